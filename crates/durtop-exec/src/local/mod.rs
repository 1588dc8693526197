//! Rows in this process, answered by the same code that a cluster runs.

mod in_memory;
mod in_parts;
mod opened;

use std::sync::Arc;

use durtop_core::Result;
use durtop_core::internal::{Indexing, Interval, Schema, Shard, Table};
use durtop_proto::v1 as pb;
use futures::StreamExt;

pub use self::opened::Opened;

use self::in_memory::InMemory;
use crate::answer::{Batch, Events, Run, Sink, answer, sample, spawn_answer};
use crate::data::{Outline, Tables};
use crate::executor::{Executor, cores};
use crate::session::{Call, Fleet, Reply, Session, Work};

/// Fewer rows than this are not worth a core of their own.
const LEAST_SHARD_ROWS: usize = 1 << 20;
/// A guess at the bytes of a cell, where most are not read. It only sizes pages and the cache.
const CELL_BYTES: u64 = 12;

/// Answers requests on one table. Its methods must be called within a Tokio runtime.
#[derive(Clone)]
pub struct Local {
    data: Arc<dyn Tables>,
    /// The same data.
    outline: Arc<dyn Outline>,
    executor: Arc<Executor>,
}

impl Local {
    pub fn new(table: Table, indexing: Indexing) -> Self {
        Self::of(InMemory::new(table, indexing))
    }

    fn of(data: impl Tables + Outline + 'static) -> Self {
        let data = Arc::new(data);
        Self {
            outline: data.clone(),
            data,
            executor: Executor::new(),
        }
    }

    pub fn schema(&self) -> &Schema {
        self.outline.schema()
    }

    pub fn query(&self, request: pb::QueryRequest) -> Result<Events> {
        let run = Run::new(self.session(), request)?;
        let (sink, receiver) = Sink::new(None);
        Ok(spawn_answer(receiver, answer(run, sink)))
    }

    pub fn batch(&self, request: pb::BatchRequest) -> Result<Events> {
        let batch = Batch::new(self.session(), request)?;
        let (sink, receiver) = Sink::new(None);
        Ok(spawn_answer(receiver, batch.answer(sink)))
    }

    pub async fn sample(&self, request: pb::SampleRequest) -> Result<pb::SampleResponse> {
        sample(self.session(), request).await
    }

    fn session(&self) -> Arc<Session> {
        Session::new(String::new(), self.outline.clone(), self.clone(), None)
    }
}

impl Fleet for Local {
    fn deliver(&self, session: &Arc<Session>, calls: Vec<Call>) {
        let mut replies = self.executor.start(self.data.clone(), Work::of(&calls));
        let mut waiting: Vec<Option<Call>> = calls.into_iter().map(Some).collect();
        let hand_over = async move {
            let worker: Arc<str> = "this process".into();
            while let Some(response) = replies.next().await {
                if let Some(call) = waiting
                    .get_mut(response.task as usize)
                    .and_then(Option::take)
                {
                    call.finish(Ok(Reply {
                        response,
                        worker: worker.clone(),
                    }));
                }
            }
        };
        tokio::spawn(session.ended.clone().run_until_cancelled_owned(hand_over));
    }

    fn crosses_network(&self) -> bool {
        false
    }
}

/// A shard for each core, over the times for which a table has every row.
fn shards_of(table: &Table, held: Interval) -> Vec<Shard> {
    let shard_rows = table
        .within(held)
        .len()
        .div_ceil(cores())
        .max(LEAST_SHARD_ROWS);
    cut_into_shards(table, held, shard_rows)
}

/// Shards of about `shard_rows` rows. Records with one time stay in one shard.
fn cut_into_shards(table: &Table, held: Interval, shard_rows: usize) -> Vec<Shard> {
    let times = table.times();
    let mut shards = Vec::new();
    let mut rows = table.within(held);
    while !rows.is_empty() {
        let last = (rows.start + shard_rows).min(rows.end) - 1;
        let own = Interval::new(times.at(rows.start), times.at(last));
        let end = table.within(own).end;
        shards.push(Shard {
            own,
            held,
            rows: (end - rows.start) as u64,
        });
        rows.start = end;
    }
    shards
}

#[cfg(test)]
mod tests {
    use arrow_array::cast::AsArray;
    use arrow_array::types::Int64Type;
    use arrow_array::{ArrayRef, Int64Array, RecordBatch};
    use durtop_core::internal::{Field, Kind, Schema};
    use durtop_proto::Event;
    use futures::TryStreamExt;

    use super::*;

    fn table() -> Table {
        let fields = vec![
            Field::new("t", Kind::Integer),
            Field::new("v", Kind::Integer),
        ];
        let schema = Arc::new(Schema {
            fields,
            time: 0,
            zone: "UTC".into(),
        });
        let columns = [
            [1, 2, 2, 2, 3, 4],
            [30, 10, 20, 40, 5, 25],
            [1, 2, 3, 4, 5, 6],
        ];
        let columns = columns.map(|cells| Arc::new(Int64Array::from(cells.to_vec())) as ArrayRef);
        let batch = RecordBatch::try_new(schema.arrow(), columns.to_vec()).unwrap();
        Table::new("test".into(), schema, vec![batch]).unwrap()
    }

    #[test]
    fn records_with_one_time_stay_in_one_shard() {
        assert!(
            cut_into_shards(&table(), Interval::ALL, 2)
                .iter()
                .map(|shard| shard.rows)
                .eq([4, 2])
        );
    }

    #[tokio::test]
    async fn an_answer_is_a_header_then_rows_then_a_summary() {
        let request = pb::QueryRequest {
            score: "v".into(),
            back: "1".into(),
            ..Default::default()
        };
        let events = Local::new(table(), Indexing::Scan).query(request).unwrap();
        let events: Vec<Event> = events.try_collect().await.unwrap();
        let [
            Event::Header(..),
            Event::Rows(rows),
            Event::Summary(summary),
        ] = &events[..]
        else {
            panic!("{events:?}");
        };
        assert_eq!(
            rows["_row"].as_primitive::<Int64Type>().values(),
            &[1, 4, 6]
        );
        assert_eq!(summary.rows, 3);
    }

    #[tokio::test]
    async fn a_sample_needs_no_window_and_keeps_the_sign_of_its_scores() {
        let query = pb::QueryRequest {
            score: "v".into(),
            lowest: true,
            ..Default::default()
        };
        let request = pb::SampleRequest {
            query: Some(query),
            points: 2,
            ..Default::default()
        };
        let sample = Local::new(table(), Indexing::Scan)
            .sample(request)
            .await
            .unwrap();
        assert_eq!(sample.times, [1.0, 3.0]);
        assert_eq!(sample.scores, [30.0, 5.0]);
    }
}
