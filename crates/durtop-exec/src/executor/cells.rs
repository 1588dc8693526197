//! The source columns of a shard's answers.

use arrow_array::{ArrayRef, RecordBatch, UInt32Array};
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
    /// The source columns to fetch. One may be named twice.
    pub wanted: &'a [usize],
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
        let columns = loop {
            match self.unless_too_large(&positions, wanted.count())? {
                Some(columns) => break columns,
                None => positions = positions.slice(0, positions.len() / 2),
            }
        };
        let arrow = match Standing::unpack(task) {
            Some(standings) => self.encode_rows(columns, &standings[..positions.len()])?,
            None => encode_cells(columns)?,
        };
        Ok(pb::Page {
            arrow,
            rows: positions.len() as u32,
            ..Default::default()
        })
    }

    /// Finished rows, as an Arrow stream.
    pub fn encode_rows(&self, mut cells: Vec<ArrayRef>, answers: &[Standing]) -> Result<Bytes> {
        cells.extend(Standing::columns(answers));
        Ok(ipc::encode(&self.columns.batch(cells)?)?)
    }

    /// The wanted columns, unless they are too large for a reply that is expected to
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
        let mut absent: Vec<usize> = self
            .wanted
            .iter()
            .copied()
            .filter(|&column| !table.has(column))
            .collect();
        absent.sort_unstable();
        absent.dedup();
        let mut fetched = Vec::new();
        if !absent.is_empty() {
            fetched = data.cells(shard, &absent, positions, cache)?;
        }
        let cells_of = |column: &usize| match absent.binary_search(column) {
            Ok(place) => Ok(fetched[place].clone()),
            Err(_) => table.take(*column, positions),
        };
        self.wanted.iter().map(cells_of).collect()
    }
}

/// Cells for the coordinator to finish, as an Arrow stream. It knows them by their order.
pub fn encode_cells(cells: Vec<ArrayRef>) -> Result<Bytes> {
    let fields = cells.into_iter().map(|cells| ("", cells, true));
    Ok(ipc::encode(&RecordBatch::try_from_iter_with_nullable(
        fields,
    )?)?)
}
