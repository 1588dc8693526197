//! Does tasks on shards, off the async threads.

mod cells;
mod page;
mod plans;
mod probes;
mod tasks;
#[cfg(test)]
mod tests;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::task::{Context, Poll};

use durtop_core::Error;
use durtop_core::internal::{Served, Stop, Turns};
use durtop_proto::v1 as pb;
use durtop_proto::v1::work_response::Outcome;
use futures::Stream;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use crate::data::Tables;
use crate::session::Work;
use crate::wire;
use plans::Plans;
use tasks::Tasks;

/// The threads, for each core, that calls may have beyond their first. Some wait for a cold shard,
/// so there are more than cores.
const HELPERS_PER_CORE: usize = 4;

pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

pub struct Executor {
    cores: usize,
    turns: Arc<Turns>,
    /// A call never waits for these: it does without.
    helpers: Arc<Semaphore>,
    plans: Arc<Plans>,
    tasks_done: AtomicU64,
    running_calls: AtomicU64,
}

/// What an [`Executor`] has done, and is doing.
#[derive(Clone, Copy, Debug)]
pub struct Activity {
    pub tasks_done: u64,
    pub running_calls: u64,
}

impl Executor {
    pub fn new() -> Arc<Self> {
        let cores = cores();
        Arc::new(Self {
            cores,
            turns: Turns::new(cores),
            helpers: Arc::new(Semaphore::new(HELPERS_PER_CORE * cores)),
            plans: Plans::new().into(),
            tasks_done: AtomicU64::new(0),
            running_calls: AtomicU64::new(0),
        })
    }

    pub fn activity(&self) -> Activity {
        Activity {
            tasks_done: self.tasks_done.load(Ordering::Relaxed),
            running_calls: self.running_calls.load(Ordering::Relaxed),
        }
    }

    /// Starts on the tasks at once, with up to a thread for each core. There is one reply to each
    /// task, of bounded size, so the replies need no bound of their own.
    pub fn start(self: &Arc<Self>, data: Arc<dyn Tables>, work: Work) -> Replies {
        let (sender, receiver) = mpsc::unbounded_channel();
        let stop = Stop::never();
        let helpers = work.tasks.len().min(self.cores).saturating_sub(1);
        self.running_calls.fetch_add(1, Ordering::Relaxed);
        let job = Arc::new(Job {
            executor: self.clone(),
            tasks: Tasks::new(data, work, self.plans.clone()),
            stop: stop.clone(),
            served: Served::default(),
            next: AtomicUsize::new(0),
            missing_helpers: AtomicUsize::new(helpers),
            replies: sender,
            span: tracing::Span::current(),
        });
        job.spawn_thread(None);
        job.recruit_helpers();
        Replies { receiver, stop }
    }
}

/// The tasks of one call, which several threads take in turn.
struct Job {
    executor: Arc<Executor>,
    tasks: Tasks,
    stop: Stop,
    served: Served,
    /// The first task that no thread has taken.
    next: AtomicUsize,
    /// How many more threads it could use.
    missing_helpers: AtomicUsize,
    replies: mpsc::UnboundedSender<pb::WorkResponse>,
    span: tracing::Span,
}

impl Job {
    fn spawn_thread(self: &Arc<Self>, helper: Option<OwnedSemaphorePermit>) {
        let job = self.clone();
        tokio::task::spawn_blocking(move || {
            job.work_until_done();
            drop(helper);
        });
    }

    /// Takes on the helpers that it could use and that are free.
    fn recruit_helpers(self: &Arc<Self>) {
        let one_fewer = |missing: usize| missing.checked_sub(1);
        while self.missing_helpers.load(Ordering::Relaxed) > 0
            && self.next.load(Ordering::Relaxed) < self.tasks.list.len()
            && let Ok(helper) = self.executor.helpers.clone().try_acquire_owned()
            && self
                .missing_helpers
                .try_update(Ordering::Relaxed, Ordering::Relaxed, one_fewer)
                .is_ok()
        {
            self.spawn_thread(Some(helper));
        }
    }

    fn work_until_done(self: &Arc<Self>) {
        let _entered = self.span.enter();
        let stop = self.stop.taking_turns(&self.executor.turns, &self.served);
        loop {
            let number = self.next.fetch_add(1, Ordering::Relaxed);
            let Some(task) = self.tasks.list.get(number) else {
                break;
            };
            if stop.check().is_err() {
                break;
            }
            let reply = pb::WorkResponse {
                task: number as u32,
                ..self.reply_to(task, &stop)
            };
            self.executor.tasks_done.fetch_add(1, Ordering::Relaxed);
            // If the caller has gone, the stop flag ends the loop.
            let _ = self.replies.send(reply);
            self.recruit_helpers();
        }
    }

    /// Every task gets a reply, even one that panics, or its query would wait for ever.
    fn reply_to(&self, task: &pb::Task, stop: &Stop) -> pb::WorkResponse {
        let outcome = catch_unwind(AssertUnwindSafe(|| self.tasks.perform(task, stop)))
            .unwrap_or_else(|_| Err(Error::failed("a worker hit an internal error")));
        outcome.unwrap_or_else(|error| {
            tracing::debug!(shard = task.shard, %error, "task failed");
            pb::WorkResponse {
                outcome: Some(Outcome::Failure(wire::failure(&error))),
                ..Default::default()
            }
        })
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        self.executor.running_calls.fetch_sub(1, Ordering::Relaxed);
    }
}

/// The replies to one call, in any order. Dropping it stops the work.
pub struct Replies {
    receiver: mpsc::UnboundedReceiver<pb::WorkResponse>,
    stop: Stop,
}

impl Stream for Replies {
    type Item = pb::WorkResponse;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.receiver.poll_recv(context)
    }
}

impl Drop for Replies {
    fn drop(&mut self) {
        self.stop.set();
    }
}
