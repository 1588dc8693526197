//! Limits that keep a damaged file from taking all the memory.

use durtop_core::Result;

use crate::error::unreadable;

/// More than the 16,384 of Excel's grid, so that any sheet fits.
pub const MAX_COLUMNS: usize = 20_000;

/// The longest row, in bytes. A row is held in memory whole, and an unclosed quote would otherwise
/// make one row of the rest of the file.
pub const MAX_LINE: usize = 16 << 20;

pub fn check_width(columns: usize) -> Result<()> {
    if columns > MAX_COLUMNS {
        return Err(unreadable(format!(
            "too many columns; the limit is {MAX_COLUMNS}"
        )));
    }
    Ok(())
}

/// A table with a column for every few rows, and hardly any values, may have this many cells. Each
/// takes memory even if it is missing.
const MAX_SPARSE_CELLS: usize = 16 << 20;
const SPARSE_ROWS_PER_COLUMN: usize = 16;
const SPARSE_CELLS_PER_VALUE: usize = 100;

/// Refuses JSON whose keys are really values, such as ids or dates.
pub fn check_sparseness(columns: usize, rows: usize, values: usize) -> Result<()> {
    let cells = columns.saturating_mul(rows);
    if cells > MAX_SPARSE_CELLS
        && rows < SPARSE_ROWS_PER_COLUMN * columns
        && cells / SPARSE_CELLS_PER_VALUE > values
    {
        return Err(unreadable(format!(
            "too many columns; the limit is {MAX_COLUMNS}, and fewer where lines keep bringing new \
             keys, as these {rows} have with {columns}"
        )));
    }
    Ok(())
}
