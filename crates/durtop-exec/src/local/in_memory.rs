//! One table with all its columns.

use std::sync::Arc;

use arrow_array::{ArrayRef, UInt32Array};
use durtop_core::Result;
use durtop_core::internal::{
    Bounds, Cache, Coverage, Indexing, Interval, Schema, Shard, Stop, Table,
};

use super::shards_of;
use crate::data::{Outline, Tables};

/// Indexes may take as much memory as the table, or this much if that is more.
const LEAST_INDEX_BYTES: usize = 1 << 30;

/// Its shards are ranges of one table, so each of them holds everything.
pub struct InMemory {
    table: Table,
    shards: Vec<Shard>,
    cache: Arc<Cache>,
    indexing: Indexing,
}

impl InMemory {
    pub fn new(table: Table, indexing: Indexing) -> Self {
        Self {
            shards: shards_of(&table, Interval::ALL),
            cache: Cache::new(table.bytes().max(LEAST_INDEX_BYTES) as u64),
            table,
            indexing,
        }
    }
}

impl Outline for InMemory {
    fn schema(&self) -> &Schema {
        self.table.schema()
    }

    fn shards(&self) -> &[Shard] {
        &self.shards
    }

    fn range(&self, column: usize) -> Result<Option<Bounds>> {
        self.table.range(column, &self.cache)
    }

    fn version(&self) -> u64 {
        0
    }

    fn row_bytes(&self) -> u64 {
        (self.table.bytes() / self.table.rows().max(1)) as u64
    }
}

impl Tables for InMemory {
    fn outline(&self) -> &dyn Outline {
        self
    }

    fn table(&self, _shard: usize, _columns: &[usize], _cache: &Cache) -> Result<Table> {
        Ok(self.table.clone())
    }

    fn cells(
        &self,
        _shard: usize,
        columns: &[usize],
        positions: &UInt32Array,
        _cache: &Cache,
    ) -> Result<Vec<ArrayRef>> {
        columns
            .iter()
            .map(|&column| self.table.take(column, positions))
            .collect()
    }

    fn coverage(&self, shard: usize, cache: &Cache) -> Result<Arc<Coverage>> {
        let build = || Ok((Coverage::of(&self.table, self.shards[shard].own), 0));
        cache.get_or_build(&"coverage".into(), shard.to_string(), build)
    }

    /// The tasks share one table, so making them wait for room would free little.
    fn cache(&self, _stop: &Stop) -> Cache {
        self.cache.without_task()
    }

    fn indexing(&self) -> Indexing {
        self.indexing
    }
}
