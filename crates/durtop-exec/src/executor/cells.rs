//! The source columns of a shard's answers.

use arrow_array::{ArrayRef, UInt32Array};
use bytes::Bytes;
use durtop_core::internal::{Cache, Table};
use durtop_core::{Error, Result};
use durtop_proto::{ipc, v1 as pb};

use crate::data::Tables;
use crate::request::{ResultColumns, Standing};
use crate::wire::Integers;

/// In case its rows are far larger than the dataset's average, a reply is cut to this many times
/// the size that the coordinator expects, within these limits.
const TOLERATED_EXCESS: usize = 4;
const NEVER_CUT_BYTES: usize = 64 << 10;
const MOST_REPLY_BYTES: usize = 8 << 20;
/// Bounds the rows that are read for one reply, whatever a caller asks for.
const MOST_ROWS: usize = 1 << 17;

/// Where one query finds the cells of one shard.
pub struct ShardCells<'a> {
    pub data: &'a dyn Tables,
    pub shard: usize,
    /// It has the columns that the query ranks by, and `_row`.
    pub table: &'a Table,
    pub cache: &'a Cache,
    pub columns: &'a ResultColumns,
}

impl ShardCells<'_> {
    /// The first of the rows that a task asks for: all of them, unless they are very large.
    pub fn page(&self, task: &pb::CellsTask) -> Result<pb::Page> {
        let wanted = Integers::new(&task.positions);
        let mut positions = UInt32Array::from(wanted.iter().take(MOST_ROWS).collect::<Vec<_>>());
        if positions
            .values()
            .iter()
            .any(|&position| position as usize >= self.table.rows())
        {
            return Err(Error::invalid(
                "the task names a row that the shard does not have",
            ));
        }
        let mut columns = loop {
            match self.unless_too_large(&positions, wanted.count())? {
                Some(columns) => break columns,
                None => positions = positions.slice(0, positions.len() / 2),
            }
        };
        if let Some(standings) = Standing::unpack(task) {
            columns.extend(Standing::columns(&standings[..positions.len()]));
        }
        Ok(pb::Page {
            arrow: self.encode(columns)?,
            rows: positions.len() as u32,
            ..Default::default()
        })
    }

    /// The first columns of the result, as an Arrow stream.
    pub fn encode(&self, columns: Vec<ArrayRef>) -> Result<Bytes> {
        Ok(ipc::encode(&self.columns.batch(columns)?)?)
    }

    /// The selected columns and `_row`, unless they are too large for a reply that is expected to
    /// have up to so many rows. A single row never is.
    pub fn unless_too_large(
        &self,
        positions: &UInt32Array,
        expected_rows: usize,
    ) -> Result<Option<Vec<ArrayRef>>> {
        let columns = self.take(positions)?;
        // A cell takes a word in a page even if it takes nothing in the table.
        let row_bytes =
            (self.data.outline().row_bytes() as usize).max(columns.len() * size_of::<u64>());
        let most_bytes = (TOLERATED_EXCESS * expected_rows)
            .saturating_mul(row_bytes)
            .clamp(NEVER_CUT_BYTES, MOST_REPLY_BYTES);
        let bytes: usize = columns
            .iter()
            .map(|column| column.get_buffer_memory_size())
            .sum();
        Ok((positions.len() <= 1 || bytes <= most_bytes).then_some(columns))
    }

    fn take(&self, positions: &UInt32Array) -> Result<Vec<ArrayRef>> {
        let Self {
            data,
            shard,
            table,
            cache,
            ..
        } = *self;
        let wanted = self
            .columns
            .select
            .iter()
            .copied()
            .chain([table.schema().row()]);
        let absent: Vec<usize> = wanted
            .clone()
            .filter(|&column| !table.has(column))
            .collect();
        let mut fetched = Vec::new().into_iter();
        if !absent.is_empty() {
            fetched = data.cells(shard, &absent, positions, cache)?.into_iter();
        }
        let cells_of = |column| {
            let fetched = if table.has(column) {
                None
            } else {
                fetched.next()
            };
            fetched.map_or_else(|| table.take(column, positions), Ok)
        };
        wanted.map(cells_of).collect()
    }
}
