//! What a request asks of its workers at once, on a dataset of many shards.

use std::sync::Arc;

use durtop_core::Result;
use durtop_core::internal::{Bounds, Field, Interval, Kind, NANOS, Schema, Shard, Time};
use durtop_proto::v1 as pb;
use futures::FutureExt;
use parking_lot::Mutex;

use super::{Batch, Sink};
use crate::data::Outline;
use crate::session::{Call, Fleet, Session, Work};

const ROW_BYTES: u64 = 1_000;
const QUERIES: usize = 200;

struct ManyShards {
    schema: Schema,
    shards: Vec<Shard>,
}

impl Outline for ManyShards {
    fn schema(&self) -> &Schema {
        &self.schema
    }

    fn shards(&self) -> &[Shard] {
        &self.shards
    }

    fn range(&self, _column: usize) -> Result<Option<Bounds>> {
        Ok(None)
    }

    fn version(&self) -> u64 {
        1
    }

    fn row_bytes(&self) -> u64 {
        ROW_BYTES
    }
}

/// Keeps the calls, and never replies.
#[derive(Clone, Default)]
struct Silent(Arc<Mutex<Vec<Call>>>);

impl Fleet for Silent {
    fn deliver(&self, _session: &Arc<Session>, calls: Vec<Call>) {
        self.0.lock().extend(calls);
    }
}

/// The bytes of the replies that a long batch of one query asks for before it gets any.
fn bytes_asked_for(query: pb::QueryRequest) -> u64 {
    let shard = |number: Time| {
        let own = Interval::new(number * 10 * NANOS, (number * 10 + 9) * NANOS);
        Shard {
            own,
            held: own,
            rows: 10,
        }
    };
    let data = ManyShards {
        schema: Schema {
            fields: vec![
                Field::new("t", Kind::Integer),
                Field::new("v", Kind::Integer),
            ],
            time: 0,
            zone: "UTC".into(),
        },
        shards: (0..1_000).map(shard).collect(),
    };
    let fleet = Silent::default();
    let session = Session::new(String::new(), Arc::new(data), fleet.clone(), None);
    let request = pb::BatchRequest {
        queries: vec![query; QUERIES],
        ..Default::default()
    };
    let (sink, _receiver) = Sink::new(None);
    let mut answering = Batch::new(session, request).unwrap().answer(sink).boxed();
    // It yields now and then, but starts at least one query each time.
    for _ in 0..QUERIES {
        assert!((&mut answering).now_or_never().is_none());
    }
    let tasks = Work::of(&fleet.0.lock()).tasks;
    let bytes = |task: &pb::Task| match &task.kind {
        Some(pb::task::Kind::Hits(page)) => u64::from(page.most_hits) * ROW_BYTES,
        Some(pb::task::Kind::Summit(count)) => u64::from(*count) * 32,
        other => panic!("{other:?}"),
    };
    tasks.iter().map(bytes).sum()
}

#[test]
fn a_batch_asks_for_half_a_mebibyte_for_each_query_that_waits() {
    let plain = pb::QueryRequest {
        score: "v".into(),
        back: "1".into(),
        ..Default::default()
    };
    let grouped = pb::QueryRequest {
        by: vec!["t".into()],
        ..plain.clone()
    };
    let surveying = pb::QueryRequest {
        k: Some(500),
        back: "all".into(),
        ..plain.clone()
    };
    for query in [plain, grouped, surveying] {
        let bytes = bytes_asked_for(query);
        assert!((40 << 20..=48 << 20).contains(&bytes), "{bytes}");
    }
}
