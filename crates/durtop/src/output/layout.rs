//! What the formats that are made of lines have in common.

use arrow_array::RecordBatch;
use durtop_core::Result;
use durtop_core::internal::{Cells, Zone};

/// A format that is made of lines. Each method appends to `out`.
pub trait Layout {
    /// Writes one row, or keeps it to write later.
    fn row(&mut self, columns: &[Cells], row: usize, out: &mut String);

    /// Writes the rows that it has kept.
    fn flush(&mut self, _out: &mut String) {}

    /// Writes whatever comes after the last row.
    fn finish(&mut self, _out: &mut String) {}
}

/// The text for a batch of rows, with timestamps in `zone`.
pub fn lay_out(layout: &mut dyn Layout, batch: &RecordBatch, zone: &Zone) -> Result<String> {
    let mut columns = Vec::with_capacity(batch.num_columns());
    for column in batch.columns() {
        columns.push(Cells::new(column.clone(), zone)?);
    }
    let mut text = String::new();
    for row in 0..batch.num_rows() {
        layout.row(&columns, row, &mut text);
    }
    Ok(text)
}

#[cfg(test)]
pub mod tests {
    use std::sync::Arc;

    use arrow_array::{ArrayRef, Float64Array, LargeStringArray};

    use super::*;

    pub fn texts(cells: &[Option<&str>]) -> ArrayRef {
        Arc::new(LargeStringArray::from(cells.to_vec()))
    }

    pub fn floats(cells: &[Option<f64>]) -> ArrayRef {
        Arc::new(Float64Array::from(cells.to_vec()))
    }

    pub fn batch<const N: usize>(columns: [(&str, ArrayRef); N]) -> RecordBatch {
        RecordBatch::try_from_iter(columns).unwrap()
    }

    /// All that `layout` writes for an answer of one batch.
    pub fn written(mut layout: impl Layout, batch: &RecordBatch) -> String {
        let mut text = lay_out(&mut layout, batch, &Zone::utc()).unwrap();
        layout.finish(&mut text);
        text
    }
}
