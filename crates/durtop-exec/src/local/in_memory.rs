//! One table, which has all its columns or reads each as it is first needed.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{ArrayRef, UInt32Array};
use durtop_core::Result;
use durtop_core::internal::{
    Bounds, Cache, Column, Coverage, Indexing, Interval, Parts, Schema, Shard, Stop, Table,
};
use parking_lot::Mutex;

use super::{CELL_BYTES, shards_of};
use crate::data::{Outline, Tables};

/// Indexes may take as much memory as the table, or this much if that is more.
const LEAST_INDEX_BYTES: u64 = 1 << 30;

/// Its shards are ranges of one table, so each of them holds everything.
pub struct InMemory {
    table: Table,
    shards: Vec<Shard>,
    cache: Arc<Cache>,
    indexing: Indexing,
    row_bytes: u64,
    unread: Option<Unread>,
}

/// Where the columns come from that the table was made without.
struct Unread {
    source: Arc<dyn Parts>,
    /// The place in the source of each of the table's rows, unless they are in order there.
    order: Option<UInt32Array>,
    columns: Vec<Mutex<Option<Column>>>,
}

impl Unread {
    fn column(&self, column: usize) -> Result<Column> {
        let mut kept = self.columns[column].lock();
        if let Some(cells) = &*kept {
            return Ok(cells.clone());
        }
        let mut cells = self.source.column(column)?;
        if let Some(order) = &self.order {
            cells = cells.subset(order)?;
        }
        Ok(kept.insert(cells).clone())
    }
}

impl InMemory {
    pub fn new(table: Table, indexing: Indexing) -> Self {
        let bytes = table.bytes() as u64;
        Self::of_size(table, bytes, indexing)
    }

    /// Only the times are read now.
    pub fn by_column(source: Arc<dyn Parts>, indexing: Indexing) -> Result<Self> {
        let table = source.times(Interval::ALL)?;
        let row = table.schema().row();
        let order = match table.column(row)? {
            Column::Steps { step: 1, .. } => None,
            numbers => Some(
                numbers
                    .array()?
                    .as_primitive::<Int64Type>()
                    .unary(|number| number as u32 - 1),
            ),
        };
        let bytes = CELL_BYTES * (row * table.rows()) as u64;
        Ok(Self {
            unread: Some(Unread {
                source,
                order,
                columns: (0..row).map(|_| Mutex::default()).collect(),
            }),
            ..Self::of_size(table, bytes, indexing)
        })
    }

    fn of_size(table: Table, bytes: u64, indexing: Indexing) -> Self {
        Self {
            shards: shards_of(&table, Interval::ALL),
            cache: Cache::new(bytes.max(LEAST_INDEX_BYTES)),
            row_bytes: bytes / table.rows().max(1) as u64,
            table,
            indexing,
            unread: None,
        }
    }

    fn with_columns(&self, columns: &[usize]) -> Result<Table> {
        let mut table = self.table.clone();
        if let Some(unread) = &self.unread {
            for &column in columns.iter().filter(|&&column| !self.table.has(column)) {
                table.insert(column, unread.column(column)?);
            }
        }
        Ok(table)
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
        self.with_columns(&[column])?.range(column, &self.cache)
    }

    fn version(&self) -> u64 {
        0
    }

    fn row_bytes(&self) -> u64 {
        self.row_bytes
    }
}

impl Tables for InMemory {
    fn outline(&self) -> &dyn Outline {
        self
    }

    fn table(&self, _shard: usize, columns: &[usize], _cache: &Cache) -> Result<Table> {
        self.with_columns(columns)
    }

    fn cells(
        &self,
        _shard: usize,
        columns: &[usize],
        positions: &UInt32Array,
        _cache: &Cache,
    ) -> Result<Vec<ArrayRef>> {
        if let Some(unread) = &self.unread {
            let row_numbers = self.table.take(self.schema().row(), positions)?;
            return unread.source.cells(columns, &row_numbers);
        }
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
