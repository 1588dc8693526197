//! The rows that a query reads, wherever they are kept.

use std::sync::Arc;

use arrow_array::{ArrayRef, UInt32Array};
use durtop_core::Result;
use durtop_core::internal::{Bounds, Cache, Coverage, Indexing, Schema, Shard, Stop, Table, Time};

/// What it takes to compile and plan a query. A coordinator knows this much, and holds no rows.
pub trait Outline: Send + Sync {
    fn schema(&self) -> &Schema;

    /// In time order.
    fn shards(&self) -> &[Shard];

    /// The least and greatest finite value of a numeric column, over all the shards.
    fn range(&self, column: usize) -> Result<Option<Bounds>>;

    /// The time of the last row, whatever a query filters.
    fn last_time(&self) -> Result<Option<Time>> {
        Ok(self.shards().last().map(|shard| shard.own.to))
    }

    /// The number of the snapshot, or zero for rows that are not stored.
    fn version(&self) -> u64;

    /// The bytes of a row in memory, on average.
    fn row_bytes(&self) -> u64;
}

/// What it takes to do a query's tasks. The calls may block, and are made off the async threads.
pub trait Tables: Send + Sync {
    fn outline(&self) -> &dyn Outline;

    /// One task's handle on where the tables, and the things derived from them, are kept.
    fn cache(&self, stop: &Stop) -> Cache;

    /// A table with every row of the times that a shard holds, and at least these columns and `_row`.
    /// Its rows are in the same order whoever asks, and whatever the columns.
    fn table(&self, shard: usize, columns: &[usize], cache: &Cache) -> Result<Table>;

    /// Some rows of that table, in columns that it was made without.
    fn cells(
        &self,
        shard: usize,
        columns: &[usize],
        positions: &UInt32Array,
        cache: &Cache,
    ) -> Result<Vec<ArrayRef>>;

    /// One shard's share of the dataset's coverage. In order, the shares add up to it.
    fn coverage(&self, shard: usize, cache: &Cache) -> Result<Arc<Coverage>>;

    /// Something that changes whenever the rows of the shards before this one do.
    fn lineage(&self, _shard: usize) -> String {
        String::new()
    }

    fn indexing(&self) -> Indexing;

    /// Gets a shard ready for queries that have not come yet, if there is anything to get ready.
    fn warm(&self, _shard: usize, _cache: &Cache) -> Result<()> {
        Ok(())
    }
}
