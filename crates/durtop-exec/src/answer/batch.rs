//! Many queries in one session. They advance together, so their tasks share calls, and their rows
//! share messages.

use std::sync::Arc;

use arrow_array::{Int64Array, RecordBatch};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use arrow_select::concat::concat_batches;
use durtop_arrow::batch_bytes;
use durtop_core::internal::Zone;
use durtop_core::{Error, ErrorKind, Result};
use durtop_proto::{Event, ipc, v1 as pb};
use futures::future::join_all;
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt, TryStreamExt};

use super::merge;
use super::run::Run;
use super::sink::{Piece, Sink};
use crate::data::Outline;
use crate::request::{Compiled, Extras, ResultColumns};
use crate::session::Session;
use crate::wire;

/// Queries that start together, and so share their calls. More would delay the first rows.
const WAVE: usize = 48;
/// While one wave is merged, the next is already at the workers.
const WAVES_AT_ONCE: usize = 2;
/// A query whose turn to be sent has not come pauses once it has this much to send.
const HEAD_BYTES: usize = 64 << 10;

pub struct Batch {
    request: pb::BatchRequest,
    session: Arc<Session>,
    /// The columns of each query, then `_query`.
    schema: SchemaRef,
    zone: Zone,
}

/// A query that has its first rows ready.
struct Started {
    run: Arc<Run>,
    rows: BoxStream<'static, Result<RecordBatch>>,
}

impl Batch {
    /// Checks what holds for the whole batch.
    pub fn new(session: Arc<Session>, mut request: pb::BatchRequest) -> Result<Self> {
        if request.numbers.is_empty() {
            request.numbers = (1..=request.queries.len() as u64).collect();
        }
        if request.numbers.len() != request.queries.len() {
            return Err(Error::invalid(
                "a batch needs one number for each query, or none",
            ));
        }
        let columns = shared_columns(&request, &*session.data)?;
        let mut fields = columns.schema.fields().to_vec();
        fields.push(Arc::new(Field::new("_query", DataType::Int64, true)));
        Ok(Self {
            request,
            session,
            schema: Arc::new(Schema::new(fields)),
            zone: columns.zone,
        })
    }

    /// Sends the header, each query's rows in turn, and a summary of them all.
    pub async fn answer(mut self, mut sink: Sink) -> Result<pb::Summary> {
        sink.set_header(&self.session, self.schema.clone(), &self.zone);
        let queries = std::mem::take(&mut self.request.queries);
        let output = Output::new(sink, self.schema.clone());
        self.session.drive(self.send_waves(queries, output)).await
    }

    async fn send_waves(
        &self,
        queries: Vec<pb::QueryRequest>,
        mut output: Output,
    ) -> Result<pb::Summary> {
        let mut queries = queries.into_iter();
        let waves = std::iter::from_fn(|| {
            let wave: Vec<_> = queries
                .by_ref()
                .take(WAVE)
                .map(|query| self.start(query))
                .collect();
            (!wave.is_empty()).then(|| join_all(wave).boxed())
        });
        let mut waves = stream::iter(waves).buffered(WAVES_AT_ONCE);
        let mut numbers = self.request.numbers.chunks(WAVE);
        while let Some(wave) = waves.next().await {
            output
                .send_wave(wave, numbers.next().unwrap_or_default())
                .await?;
        }
        output
            .sink
            .send(Event::Summary(output.total.clone()))
            .await?;
        Ok(output.total)
    }

    async fn start(&self, query: pb::QueryRequest) -> Result<Started> {
        let run = Run::new(
            self.session.clone(),
            with_shared_fields(query, &self.request)?,
        )?;
        if run.columns.schema.fields()[..] != self.schema.fields()[..self.schema.fields().len() - 1]
        {
            return Err(Error::invalid(
                "a batch has one set of columns: either no query has per, or all do and share the plain columns of by",
            ));
        }
        run.set_waiting(true);
        let mut rest = merge::rows(run.clone()).map(|piece| piece?.decode()).fuse();
        let mut head = Vec::new();
        let mut head_bytes = 0;
        // A long sort gives nothing until it holds all its rows, so it waits for its turn to start.
        while head_bytes < HEAD_BYTES && run.order.is_light() {
            let Some(batch) = rest.try_next().await? else {
                break;
            };
            head_bytes += batch_bytes(&batch);
            head.push(Ok(batch));
        }
        Ok(Started {
            run,
            rows: stream::iter(head).chain(rest).boxed(),
        })
    }
}

/// The columns that each query must have. Periods have their own, so the first right query decides.
fn shared_columns(batch: &pb::BatchRequest, data: &dyn Outline) -> Result<ResultColumns> {
    if batch.queries.iter().any(|query| !query.per.is_empty()) {
        let compile = |query: &pb::QueryRequest| {
            Compiled::new(&with_shared_fields(query.clone(), batch).ok()?, data).ok()
        };
        if let Some(first) = batch.queries.iter().find_map(compile) {
            return Ok(first.columns);
        }
    }
    let source = data.schema();
    let extras = Extras {
        durability: batch.durability,
        claims: batch.claims,
        rival: batch.rival,
        group: false,
    };
    ResultColumns::new(
        source,
        source.row(),
        &batch.select,
        extras,
        source.zone_or(&batch.tz)?,
    )
}

/// A query of a batch, with the fields that hold for all of them.
fn with_shared_fields(
    query: pb::QueryRequest,
    batch: &pb::BatchRequest,
) -> Result<pb::QueryRequest> {
    let shared = [
        ("dataset", !query.dataset.is_empty()),
        ("tz", !query.tz.is_empty()),
        ("select", !query.select.is_empty()),
        ("durability", query.durability),
        ("claims", query.claims),
        ("rival", query.rival),
        ("snapshot", query.snapshot != 0),
    ];
    if let Some((field, _)) = shared.iter().find(|(_, is_set)| *is_set) {
        return Err(Error::invalid(format!(
            "{field} holds for the whole batch, so one query cannot set it"
        )));
    }
    if query.group_names {
        return Err(Error::invalid("a batch has no group_names"));
    }
    Ok(pb::QueryRequest {
        tz: batch.tz.clone(),
        select: batch.select.clone(),
        durability: batch.durability,
        claims: batch.claims,
        rival: batch.rival,
        snapshot: batch.snapshot,
        ..query
    })
}

/// Gathers the rows of many small answers into few messages.
struct Output {
    sink: Sink,
    schema: SchemaRef,
    unsent: Vec<RecordBatch>,
    unsent_bytes: usize,
    total: pb::Summary,
}

impl Output {
    fn new(sink: Sink, schema: SchemaRef) -> Self {
        Self {
            sink,
            schema,
            unsent: Vec::new(),
            unsent_bytes: 0,
            total: pb::Summary::default(),
        }
    }

    /// A wrong query is reported, and the others go on. Any other failure ends the batch.
    async fn send_wave(&mut self, wave: Vec<Result<Started>>, numbers: &[u64]) -> Result<()> {
        let mut finished = pb::Finished {
            queries: wave.len() as u64,
            failures: Vec::new(),
        };
        for (started, &number) in wave.into_iter().zip(numbers) {
            match self.send_query(started, number).await {
                Ok(summary) => add_summary(&mut self.total, summary),
                Err(error) if error.kind() == ErrorKind::Invalid => {
                    let message = wire::failure(&error).message;
                    finished.failures.push(pb::QueryFailure { number, message });
                }
                Err(error) => return Err(error),
            }
        }
        self.flush().await?;
        self.sink.send(Event::Finished(finished)).await
    }

    async fn send_query(&mut self, started: Result<Started>, number: u64) -> Result<pb::Summary> {
        let Started { run, mut rows } = started?;
        run.set_waiting(false);
        while let Some(batch) = rows.try_next().await? {
            let mut columns = batch.columns().to_vec();
            columns.push(Arc::new(Int64Array::from_value(
                number as i64,
                batch.num_rows(),
            )));
            self.unsent
                .push(RecordBatch::try_new(self.schema.clone(), columns)?);
            self.unsent_bytes += batch_bytes(&batch);
            if self.unsent_bytes >= ipc::MESSAGE_BYTES / 2 {
                self.flush().await?;
            }
        }
        Ok(run.summary())
    }

    async fn flush(&mut self) -> Result<()> {
        if self.unsent.is_empty() {
            return Ok(());
        }
        let rows = concat_batches(&self.schema, &self.unsent)?;
        self.unsent.clear();
        self.unsent_bytes = 0;
        self.sink.send_rows(Piece::Decoded(rows)).await
    }
}

/// Counts one more query in the summary of a batch.
pub fn add_summary(total: &mut pb::Summary, one: pb::Summary) {
    if total.algorithm.is_empty() {
        total.algorithm = one.algorithm;
    } else if total.algorithm != one.algorithm {
        total.algorithm = "several".into();
    }
    total.rows += one.rows;
    total.engine_ms += one.engine_ms;
    total.rows_scored += one.rows_scored;
    total.top_k_calls += one.top_k_calls;
    total.shards = total.shards.max(one.shards);
    total.boundary_rows += one.boundary_rows;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_query_takes_the_shared_fields_and_may_not_set_them() {
        let batch = pb::BatchRequest {
            tz: "Asia/Tokyo".into(),
            ..Default::default()
        };
        let filled = with_shared_fields(pb::QueryRequest::default(), &batch).unwrap();
        assert_eq!(filled.tz, "Asia/Tokyo");
        let error = with_shared_fields(filled, &batch).unwrap_err();
        assert!(
            error
                .to_string()
                .starts_with("tz holds for the whole batch")
        );
    }

    #[test]
    fn summaries_add_rows_but_not_shards() {
        let one = |algorithm: &str| pb::Summary {
            algorithm: algorithm.into(),
            rows: 5,
            shards: 3,
            ..Default::default()
        };
        let mut total = pb::Summary::default();
        add_summary(&mut total, one("auto"));
        add_summary(&mut total, one("auto"));
        assert_eq!(
            total,
            pb::Summary {
                rows: 10,
                ..one("auto")
            }
        );
        add_summary(&mut total, one("t-hop"));
        assert_eq!(total.algorithm, "several");
    }
}
