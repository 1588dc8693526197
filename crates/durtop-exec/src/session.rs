//! Gathers the tasks of a query, or of a whole batch, into as few calls as possible.
//!
//! Asking only queues a task. The queue is sent when the query can make no more progress, so
//! everything that was asked for in the meantime shares one call to each worker.

use std::collections::HashMap;
use std::pin::pin;
use std::sync::Arc;

use durtop_core::internal::Interval;
use durtop_core::{Error, ErrorKind, Result};
use durtop_proto::v1 as pb;
use durtop_proto::v1::work_response::Outcome;
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use crate::data::Outline;
use crate::wire;

/// Whoever does a session's tasks.
pub trait Fleet: Send + Sync {
    /// Starts on the calls, and returns at once. Each must be finished in time, unless the session
    /// ends first.
    fn deliver(&self, session: &Arc<Session>, calls: Vec<Call>);

    /// False if the tasks are done in this process, where replies are not copied.
    fn crosses_network(&self) -> bool {
        true
    }
}

/// The reply to one task.
pub struct Reply {
    pub response: pb::WorkResponse,
    /// Who gave it, for `--explain`.
    pub worker: Arc<str>,
}

/// A task that waits for its reply.
pub struct Call {
    query: Arc<pb::QueryRequest>,
    task: pb::Task,
    /// How often it has been sent without getting a reply. The fleet keeps the count.
    pub attempts: u32,
    reply: oneshot::Sender<Result<Reply>>,
}

impl Call {
    pub fn shard(&self) -> usize {
        self.task.shard as usize
    }

    /// Hands over the reply. One that reports a failure becomes that error.
    pub fn finish(self, reply: Result<Reply>) {
        let reply = reply.and_then(|reply| match &reply.response.outcome {
            Some(Outcome::Failure(failure)) => Err(wire::error(failure.code, &failure.message)),
            _ => Ok(reply),
        });
        // The query may have failed or been cancelled meanwhile, and then nobody is waiting.
        let _ = self.reply.send(reply);
    }
}

/// What one worker is asked to do at once. Each task names its query by its place in `queries`.
#[derive(Default)]
pub struct Work {
    pub queries: Vec<pb::QueryRequest>,
    pub tasks: Vec<pb::Task>,
}

impl Work {
    /// The calls' tasks, in order. Each query is listed, and so compiled, only once.
    pub fn of(calls: &[Call]) -> Self {
        let mut work = Self::default();
        let mut places = HashMap::new();
        for call in calls {
            let query = *places.entry(Arc::as_ptr(&call.query)).or_insert_with(|| {
                work.queries.push(pb::QueryRequest::clone(&call.query));
                work.queries.len() as u32 - 1
            });
            work.tasks.push(pb::Task {
                query,
                ..call.task.clone()
            });
        }
        work
    }
}

/// One query, batch or sample, on one snapshot.
pub struct Session {
    /// Names it in every node's logs.
    pub id: String,
    pub data: Arc<dyn Outline>,
    pub deadline: Option<Instant>,
    /// Set when the session's answer is done or given up, which ends its calls.
    pub ended: CancellationToken,
    fleet: Box<dyn Fleet>,
    queue: Mutex<Vec<Call>>,
}

impl Session {
    pub fn new(
        id: String,
        data: Arc<dyn Outline>,
        fleet: impl Fleet + 'static,
        deadline: Option<Instant>,
    ) -> Arc<Self> {
        Arc::new(Self {
            id,
            data,
            deadline,
            ended: CancellationToken::new(),
            fleet: Box::new(fleet),
            queue: Mutex::default(),
        })
    }

    pub(crate) fn crosses_network(&self) -> bool {
        self.fleet.crosses_network()
    }

    /// Queues a task on some of a shard's times at once, whether or not the result is awaited.
    pub(crate) fn ask(
        &self,
        query: &Arc<pb::QueryRequest>,
        shard: usize,
        times: Interval,
        kind: pb::task::Kind,
        carry: Option<pb::Carry>,
    ) -> impl Future<Output = Result<Reply>> + use<> {
        let task = pb::Task {
            shard: shard as u32,
            query: 0,
            from: wire::instant(times.from),
            to: wire::instant(times.to),
            kind: Some(kind),
            carry,
        };
        let (reply, receiver) = oneshot::channel();
        self.queue.lock().push(Call {
            query: query.clone(),
            task,
            attempts: 0,
            reply,
        });
        async {
            receiver
                .await
                .map_err(|_| Error::failed("a task got no reply"))?
        }
    }

    /// Runs the work of the session, sending its tasks whenever it waits. Calls end with it, even if
    /// it is dropped.
    pub(crate) async fn drive<T>(self: &Arc<Self>, work: impl Future<Output = T>) -> T {
        let _ends_calls = self.ended.clone().drop_guard();
        self.sending_tasks(work).await
    }

    /// Runs a part of the session's work by itself, whether or not the result is awaited. It ends
    /// with the session.
    pub(crate) fn spawn<T: Send + 'static, W: Future<Output = Result<T>> + Send + 'static>(
        self: &Arc<Self>,
        work: W,
    ) -> impl Future<Output = Result<T>> + use<T, W> {
        let session = self.clone();
        let running = async move {
            session
                .ended
                .run_until_cancelled(session.sending_tasks(work))
                .await
        };
        let running = tokio::spawn(running.in_current_span());
        async {
            let ended = || Error::new(ErrorKind::Cancelled, "the query has ended");
            running.await.map_err(Error::failed)?.ok_or_else(ended)?
        }
    }

    async fn sending_tasks<T>(self: &Arc<Self>, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        std::future::poll_fn(|context| {
            let polled = work.as_mut().poll(context);
            if polled.is_pending() {
                self.send_queue();
            }
            polled
        })
        .await
    }

    fn send_queue(self: &Arc<Self>) {
        let calls = std::mem::take(&mut *self.queue.lock());
        if !calls.is_empty() {
            self.fleet.deliver(self, calls);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tasks_of_one_query_share_its_text() {
        let [first, second] = ["a", "b"].map(|score| {
            Arc::new(pb::QueryRequest {
                score: score.into(),
                ..Default::default()
            })
        });
        let calls = [&first, &second, &first].map(|query| Call {
            query: query.clone(),
            task: pb::Task::default(),
            attempts: 0,
            reply: oneshot::channel().0,
        });
        let work = Work::of(&calls);
        assert!(work.queries.iter().map(|query| &query.score).eq(["a", "b"]));
        assert!(work.tasks.iter().map(|task| task.query).eq([0, 1, 0]));
    }
}
