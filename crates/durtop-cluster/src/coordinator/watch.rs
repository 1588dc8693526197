//! A watch: each new row is judged once, on the snapshot that added it.
//!
//! All that a watch has to remember is the last `_row` that it has judged. Every message tells the
//! client that number, so any coordinator can take over. A snapshot is pinned only while its answers
//! are found, and not while they wait for the client.

use std::sync::Arc;
use std::time::Duration;

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_schema::SchemaRef;
use durtop_core::internal::ROW;
use durtop_core::{Error, ErrorKind, Result};
use durtop_exec::wire::known;
use durtop_exec::{NewRows, Session, check_watchable, judge};
use durtop_proto::{Event, v1 as pb};
use durtop_store::Snapshot;
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use tokio::sync::mpsc;
use tokio::time::Instant;
use tonic::metadata::MetadataMap;

use super::feeds::{Feed, ended};
use super::query_service::query_id;
use super::{Coordinator, encode};
use crate::deadline::Deadline;
use crate::metrics::Running;
use crate::status::too_late;
use crate::stored::Stored;

/// A large append is judged in steps, each of which holds about this much if every row is an answer.
const STEP_BYTES: u64 = 16 << 20;
/// What the result's own columns, with a rival or a claim, may add to a row.
const ADDED_BYTES_PER_ROW: u64 = 128;
/// Rows without an answer are reported within this time. A message for each append would take the cores from
/// the watches that do have an answer.
const PROGRESS_DELAY: Duration = Duration::from_millis(250);

type Messages = BoxStream<'static, Result<pb::WatchResponse>>;

struct Watch {
    coordinator: Arc<Coordinator>,
    feed: Arc<Feed>,
    id: String,
    query: pb::QueryRequest,
    identity: String,
    /// Rows up to this one have been judged.
    last_row: u64,
    /// When the client is to be told of that, if it has not been.
    progress_due: Option<Instant>,
    /// Snapshots up to this one have no later row.
    finished_version: u64,
    /// That of the last header. A column that widens calls for another.
    schema: Option<SchemaRef>,
    sender: mpsc::Sender<pb::WatchResponse>,
}

impl Coordinator {
    pub(super) async fn start_watch(
        self: &Arc<Self>,
        metadata: &MetadataMap,
        request: pb::WatchRequest,
    ) -> Result<Messages> {
        let deadline = Deadline::of(metadata);
        let query = request
            .query
            .ok_or_else(|| Error::invalid("a query is needed"))?;
        check_watchable(&query)?;
        let place = self.watches.enter()?;
        let latest = self.store.latest(&query.dataset).await?;
        let last_row = starting_row(&latest, request.after_row, request.identity)?;
        self.mark_in_use(&query.dataset);

        let (sender, mut receiver) = mpsc::channel(1);
        let mut watch = Watch {
            coordinator: self.clone(),
            feed: self.feeds.join(&self.store, &latest),
            id: query_id(metadata),
            query,
            identity: latest.dataset.identity.clone(),
            last_row,
            progress_due: None,
            finished_version: 0,
            schema: None,
            sender: sender.clone(),
        };
        // With no rows to judge, this checks the query and gives the header.
        let opening = watch.judge(&latest, last_row).await?;

        let coordinator = self.clone();
        let running = Running::new(&self.metrics.running_watches);
        let watching = tokio::spawn(async move {
            let _held = (place, running);
            let outcome = tokio::select! {
                outcome = watch.run(opening, latest.version) => outcome,
                () = sender.closed() => Ok(()),
                () = deadline.passed() => Err(too_late()),
                () = coordinator.draining.cancelled() => Err(Error::new(ErrorKind::Unavailable, "the coordinator is stopping")),
            };
            coordinator.record("Watch", &outcome);
            outcome
        });
        let failure = async {
            watching
                .await
                .map_err(Error::failed)
                .flatten()
                .err()
                .map(Err)
        };
        let messages = stream::poll_fn(move |context| receiver.poll_recv(context));
        Ok(messages
            .map(Ok)
            .chain(stream::once(failure).filter_map(std::future::ready))
            .boxed())
    }
}

fn starting_row(
    latest: &Snapshot,
    after_row: Option<u64>,
    identity: Option<String>,
) -> Result<u64> {
    if identity.is_some_and(|identity| identity != latest.dataset.identity) {
        return Err(ended(&latest.name, "replaced"));
    }
    let last_row = latest.dataset.last_row;
    match after_row {
        Some(row) if row > last_row => Err(Error::invalid(format!(
            "cannot watch after row {row}: the dataset's last is {last_row}, so it may have been replaced"
        ))),
        row => Ok(row.unwrap_or(last_row)),
    }
}

impl Watch {
    /// It ends only with an error, or when the client has gone.
    async fn run(&mut self, opening: Vec<Event>, mut version: u64) -> Result<()> {
        let mut events = opening;
        let mut through = self.last_row;
        while self.send(events, through).await? {
            if let Some(due) = self.progress_due {
                let has_rows = Instant::now() < due
                    && tokio::time::timeout_at(due, self.wait_for_rows(version))
                        .await
                        .is_ok();
                if !has_rows && !self.send_progress().await {
                    break;
                }
            }
            let latest = self.wait_for_rows(version).await?;
            version = latest.version;
            let store = &self.coordinator.store;
            let (snapshot, _pin) = store
                .pin_first_with_more_rows(&latest, self.last_row, self.finished_version)
                .await?;
            let step_rows = (STEP_BYTES / (snapshot.row_bytes + ADDED_BYTES_PER_ROW)).max(1);
            through = snapshot.dataset.last_row.min(self.last_row + step_rows);
            self.finished_version =
                snapshot.version - u64::from(through < snapshot.dataset.last_row);
            events = self.judge(&snapshot, through).await?;
        }
        Ok(())
    }

    /// The latest snapshot, from this version on, once it has rows that have not been judged.
    async fn wait_for_rows(&mut self, mut version: u64) -> Result<Arc<Snapshot>> {
        loop {
            let latest = self.feed.latest_from(version).await?;
            if latest.dataset.identity != self.identity || latest.dataset.last_row < self.last_row {
                return Err(ended(&latest.name, "replaced"));
            }
            if latest.dataset.last_row > self.last_row {
                return Ok(latest);
            }
            self.finished_version = latest.version;
            version = latest.version + 1;
        }
    }

    /// Judges the rows after the last, up to `through`.
    async fn judge(&self, snapshot: &Arc<Snapshot>, through: u64) -> Result<Vec<Event>> {
        let Coordinator {
            members,
            max_query_time,
            ..
        } = &*self.coordinator;
        let numbers = self.last_row + 1..=through;
        let rows = NewRows {
            times: snapshot.times_of_rows(&numbers),
            numbers,
        };
        let fleet = self.feed.fleet(members, snapshot);
        let session = Session::new(
            self.id.clone(),
            Arc::new(Stored(snapshot.clone())),
            fleet,
            None,
        );
        let judging = tokio::time::timeout(*max_query_time, judge(session, &self.query, rows));
        judging.await.map_err(|_| too_late())?
    }

    /// Sends what was found among the rows up to `through`. False if the client has gone.
    async fn send(&mut self, events: Vec<Event>, through: u64) -> Result<bool> {
        let encoding = known("encoding", self.query.encoding)?;
        let mut messages = Vec::new();
        for event in events {
            let mut message = pb::WatchResponse::default();
            match &event {
                Event::Header(_, schema) if self.schema.as_ref() != Some(schema) => {
                    self.schema = Some(schema.clone());
                    message.identity.clone_from(&self.identity);
                }
                Event::Rows(batch) => {
                    self.last_row = last_row_of(batch)?;
                    self.coordinator
                        .metrics
                        .alerts
                        .inc_by(batch.num_rows() as u64);
                }
                _ => continue,
            }
            message.last_row = self.last_row;
            message.part = encode::watch_part(encode::part(event, encoding).await?);
            messages.push(message);
        }
        for message in messages {
            self.progress_due = None;
            if self.sender.send(message).await.is_err() {
                return Ok(false);
            }
        }
        if self.last_row < through {
            self.last_row = through;
            self.progress_due
                .get_or_insert(Instant::now() + PROGRESS_DELAY);
        }
        Ok(true)
    }

    /// The client hears even of rows without an answer, so that it does not ask for them again when it
    /// resumes. False if it has gone.
    async fn send_progress(&mut self) -> bool {
        self.progress_due = None;
        let message = pb::WatchResponse {
            last_row: self.last_row,
            ..Default::default()
        };
        self.sender.send(message).await.is_ok()
    }
}

fn last_row_of(batch: &RecordBatch) -> Result<u64> {
    let numbers = batch
        .column_by_name(ROW)
        .and_then(|column| column.as_primitive_opt::<Int64Type>());
    let last = numbers.and_then(|numbers| numbers.values().last());
    last.map(|&row| row as u64)
        .ok_or_else(|| Error::failed("an answer has no _row"))
}
