//! Calls of made-up tasks: one on shard 0 ends at once, and one on shard 1 runs until it is stopped.

use std::time::Duration;

use arrow_array::{ArrayRef, UInt32Array};
use durtop_core::Result;
use durtop_core::internal::{Bounds, Cache, Indexing, Interval, Schema, Shard, Table};
use futures::StreamExt;

use super::*;
use crate::data::Outline;

/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(60);
const SHARD: Shard = Shard {
    own: Interval::ALL,
    held: Interval::ALL,
    rows: 0,
};

struct MadeUp;

impl Outline for MadeUp {
    fn schema(&self) -> &Schema {
        unreachable!("warming compiles no query")
    }

    fn shards(&self) -> &[Shard] {
        &[SHARD; 2]
    }

    fn range(&self, _column: usize) -> Result<Option<Bounds>> {
        Ok(None)
    }

    fn version(&self) -> u64 {
        0
    }

    fn row_bytes(&self) -> u64 {
        0
    }
}

impl Tables for MadeUp {
    fn outline(&self) -> &dyn Outline {
        self
    }

    fn cache(&self, stop: &Stop) -> Cache {
        Cache::new(0).for_task(stop.clone())
    }

    fn table(&self, _shard: usize, _columns: &[usize], _cache: &Cache) -> Result<Table> {
        Err(Error::failed("there are no rows"))
    }

    fn cells(&self, _: usize, _: &[usize], _: &UInt32Array, _: &Cache) -> Result<Vec<ArrayRef>> {
        Err(Error::failed("there are no rows"))
    }

    fn coverage(
        &self,
        _shard: usize,
        _cache: &Cache,
    ) -> Result<Arc<durtop_core::internal::Coverage>> {
        Ok(Arc::default())
    }

    fn indexing(&self) -> Indexing {
        Indexing::Scan
    }

    fn warm(&self, shard: usize, cache: &Cache) -> Result<()> {
        while shard == 1 && !cache.stop().is_set() {}
        Ok(())
    }
}

#[tokio::test]
async fn a_short_call_is_answered_beside_any_number_of_endless_ones() {
    let executor = Executor::new();
    let call = |shard, tasks| {
        let task = pb::Task {
            shard,
            kind: Some(pb::task::Kind::Warm(Default::default())),
            ..Default::default()
        };
        let work = Work {
            queries: Vec::new(),
            tasks: vec![task; tasks],
        };
        executor.start(Arc::new(MadeUp), work)
    };
    let endless: Vec<Replies> = (0..128).map(|_| call(1, 2)).collect();
    let replies = tokio::time::timeout(PATIENCE, call(0, 3).collect::<Vec<_>>()).await;
    assert!(
        replies
            .unwrap()
            .iter()
            .map(|reply| &reply.outcome)
            .eq([&None; 3])
    );

    drop(endless);
    let all_ended = async {
        while executor.activity().running_calls > 0 {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    };
    tokio::time::timeout(PATIENCE, all_ended).await.unwrap();
}
