//! `QueryService`: admission, deadlines and streaming around the code that answers.

use std::sync::Arc;

use durtop_core::{Error, ErrorKind, Result};
use durtop_exec::wire::known;
use durtop_exec::{Batch, Run, Session, Sink, answer, sample, spawn_answer};
use durtop_proto::v1 as pb;
use durtop_proto::v1::batch_response::Part;
use durtop_proto::v1::query_service_server::QueryService;
use durtop_store::Pin;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, timeout_at};
use tonic::metadata::MetadataMap;
use tonic::{Request, Response, Status};
use tracing::Instrument;

use super::deliver::Workers;
use super::{Coordinator, encode};
use crate::metrics::Running;
use crate::security::Access;
use crate::status::{Reply, status, timeout, too_late};
use crate::stored::Stored;

/// A caller's own id for a query goes into every node's logs, so it is kept short.
const MOST_QUERY_ID_BYTES: usize = 64;

type Messages<T> = BoxStream<'static, std::result::Result<T, Status>>;

/// Answers run in tasks of their own, which need a share of the coordinator.
pub struct Service(pub(super) Arc<Coordinator>);

/// What a query holds while it runs.
struct Admitted {
    session: Arc<Session>,
    arrived: Instant,
    deadline: Instant,
    _place: OwnedSemaphorePermit,
    _snapshot: Pin,
    _running: Running,
}

/// The caller's id if it is fit for a log, or else a new one.
pub(super) fn query_id(metadata: &MetadataMap) -> String {
    let given = metadata
        .get("x-query-id")
        .and_then(|id| id.to_str().ok())
        .unwrap_or_default();
    let is_plain = given.bytes().all(|byte| byte.is_ascii_graphic());
    if is_plain && (1..=MOST_QUERY_ID_BYTES).contains(&given.len()) {
        given.to_owned()
    } else {
        uuid::Uuid::new_v4().simple().to_string()
    }
}

impl Coordinator {
    async fn admit(&self, metadata: &MetadataMap, dataset: &str, version: u64) -> Result<Admitted> {
        let arrived = Instant::now();
        let place = self.queries.enter()?;
        let asked = timeout(metadata).unwrap_or(self.max_query_time);
        let deadline = arrived + asked.min(self.max_query_time);
        let (snapshot, pin) = self.store.pin(dataset, version).await?;
        self.mark_in_use(dataset);
        let data = Arc::new(Stored(snapshot.clone()));
        let workers = Workers {
            members: self.members.clone(),
            snapshot,
        };
        Ok(Admitted {
            session: Session::new(query_id(metadata), data, workers, Some(deadline)),
            arrived,
            deadline,
            _place: place,
            _snapshot: pin,
            _running: Running::new(&self.metrics.running_queries),
        })
    }

    async fn start_query(
        self: &Arc<Self>,
        metadata: &MetadataMap,
        request: pb::QueryRequest,
    ) -> Result<Messages<pb::QueryResponse>> {
        let admitted = self
            .admit(metadata, &request.dataset, request.snapshot)
            .await?;
        let encoding = known("encoding", request.encoding)?;
        let run = Run::new(admitted.session.clone(), request)?;
        let parts = self.stream("Query", admitted, encoding, |sink| answer(run, sink));
        Ok(parts.map_ok(encode::query_response).boxed())
    }

    async fn start_batch(
        self: &Arc<Self>,
        metadata: &MetadataMap,
        request: pb::BatchRequest,
    ) -> Result<Messages<pb::BatchResponse>> {
        let admitted = self
            .admit(metadata, &request.dataset, request.snapshot)
            .await?;
        let encoding = known("encoding", request.encoding)?;
        let batch = Batch::new(admitted.session.clone(), request)?;
        let parts = self.stream("Batch", admitted, encoding, |sink| batch.answer(sink));
        Ok(parts
            .map_ok(|part| pb::BatchResponse { part: Some(part) })
            .boxed())
    }

    async fn take_sample(
        &self,
        metadata: &MetadataMap,
        request: pb::SampleRequest,
    ) -> Result<pb::SampleResponse> {
        let Some(query) = &request.query else {
            return Err(Error::invalid("a query is needed"));
        };
        let admitted = self.admit(metadata, &query.dataset, query.snapshot).await?;
        let sampling = sample(admitted.session.clone(), request);
        timeout_at(admitted.deadline, sampling)
            .await
            .map_err(|_| too_late())?
    }

    /// Runs `work` in a task of its own, so that its deadline holds even while the caller reads
    /// nothing.
    fn stream<Work: Future<Output = Result<pb::Summary>> + Send + 'static>(
        self: &Arc<Self>,
        method: &'static str,
        admitted: Admitted,
        encoding: pb::Encoding,
        work: impl FnOnce(Sink) -> Work,
    ) -> Messages<Part> {
        let span = tracing::info_span!("query", query_id = admitted.session.id);
        let coordinator = self.clone();
        let (sink, receiver) = Sink::new(Some(encoding));
        let caller_gone = sink.closed();
        let work = timeout_at(admitted.deadline, work(sink));
        let running = async move {
            let outcome = tokio::select! {
                biased;
                outcome = work => outcome.unwrap_or_else(|_| Err(too_late())),
                () = caller_gone => Err(Error::new(ErrorKind::Cancelled, "the caller has gone")),
            };
            coordinator.finish(method, admitted, &outcome);
            outcome
        };
        spawn_answer(receiver, running.instrument(span))
            .and_then(move |event| encode::part(event, encoding))
            .map_err(status)
            .boxed()
    }

    /// Counts a query that has ended, and frees what it held.
    fn finish(&self, method: &str, admitted: Admitted, outcome: &Result<pb::Summary>) {
        self.record(method, outcome);
        self.metrics
            .query_seconds
            .observe(admitted.arrived.elapsed().as_secs_f64());
        if let Ok(summary) = outcome {
            self.metrics.rows.inc_by(summary.rows);
            self.metrics.boundary_rows.inc_by(summary.boundary_rows);
        }
    }

    /// A call that starts is counted when it ends; one that is refused, here.
    fn started<T>(&self, method: &str, outcome: Result<T>) -> Reply<T> {
        match outcome {
            Ok(stream) => Ok(Response::new(stream)),
            refused => self.reply(method, refused),
        }
    }
}

#[tonic::async_trait]
impl QueryService for Service {
    type QueryStream = Messages<pb::QueryResponse>;
    type BatchStream = Messages<pb::BatchResponse>;
    type WatchStream = Messages<pb::WatchResponse>;

    async fn query(&self, request: Request<pb::QueryRequest>) -> Reply<Self::QueryStream> {
        let Self(coordinator) = self;
        let (metadata, _, request) = request.into_parts();
        coordinator.security.authorise(&metadata, Access::Read)?;
        coordinator.started("Query", coordinator.start_query(&metadata, request).await)
    }

    async fn batch(&self, request: Request<pb::BatchRequest>) -> Reply<Self::BatchStream> {
        let Self(coordinator) = self;
        let (metadata, _, request) = request.into_parts();
        coordinator.security.authorise(&metadata, Access::Read)?;
        coordinator.started("Batch", coordinator.start_batch(&metadata, request).await)
    }

    async fn watch(&self, request: Request<pb::WatchRequest>) -> Reply<Self::WatchStream> {
        let Self(coordinator) = self;
        let (metadata, _, request) = request.into_parts();
        coordinator.security.authorise(&metadata, Access::Read)?;
        let messages = coordinator.start_watch(&metadata, request).await;
        coordinator.started(
            "Watch",
            messages.map(|messages| messages.map_err(status).boxed()),
        )
    }

    async fn sample(&self, request: Request<pb::SampleRequest>) -> Reply<pb::SampleResponse> {
        let Self(coordinator) = self;
        let (metadata, _, request) = request.into_parts();
        coordinator.security.authorise(&metadata, Access::Read)?;
        coordinator.reply("Sample", coordinator.take_sample(&metadata, request).await)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_short_plain_id_reaches_the_logs() {
        let id_for = |given: &str| {
            let mut metadata = MetadataMap::new();
            metadata.insert("x-query-id", given.parse().unwrap());
            query_id(&metadata)
        };
        assert_eq!(id_for("nightly-42"), "nightly-42");
        for unfit in ["", "two words", &"x".repeat(65)] {
            assert!(uuid::Uuid::try_parse(&id_for(unfit)).is_ok());
        }
    }
}
