//! Rows that are wanted in one order, and have to be read from files in another.

use std::ops::Range;

use arrow_array::{ArrayRef, UInt32Array, new_empty_array};

use super::column::Column;
use crate::error::Result;
use crate::kind::Kind;

/// Some rows, by their numbers in files that follow each other.
pub struct Scattered {
    /// In rising order, each once.
    rows: Vec<u64>,
    /// Where each wanted row is among them.
    places: UInt32Array,
}

impl Scattered {
    pub fn new(wanted: impl Iterator<Item = u64>) -> Self {
        let mut by_row: Vec<(u64, usize)> = wanted.zip(0..).collect();
        by_row.sort_unstable();
        let mut rows = Vec::with_capacity(by_row.len());
        let mut places = vec![0; by_row.len()];
        for (row, wanted) in by_row {
            if rows.last() != Some(&row) {
                rows.push(row);
            }
            places[wanted] = rows.len() as u32 - 1;
        }
        Self {
            rows,
            places: places.into(),
        }
    }

    /// Those that lie in one file, counted from its start.
    pub fn within(&self, file: Range<u64>) -> Vec<u32> {
        let before = |limit: u64| self.rows.partition_point(|&row| row < limit);
        let rows = self.rows[before(file.start)..before(file.end)].iter();
        rows.map(|row| (row - file.start) as u32).collect()
    }

    /// A column's cells in the wanted order, from the pieces that were read from each file in turn.
    pub fn gather(&self, pieces: Vec<ArrayRef>, kind: Kind) -> Result<ArrayRef> {
        if pieces.is_empty() {
            return Ok(new_empty_array(&kind.data_type()));
        }
        // Each piece's dictionary may be far larger than the few rows that use it.
        let plain = pieces.into_iter().map(super::coded::spell_out);
        Column::concat(plain.collect::<Result<_>>()?)?.take(&self.places)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::coded::tests::piece;
    use arrow_array::cast::AsArray;

    #[test]
    fn rows_are_read_in_order_and_given_as_they_were_wanted() {
        let rows = Scattered::new([12, 3, 12, 10].into_iter());
        assert_eq!(rows.within(0..10), [3]);
        assert_eq!(rows.within(10..20), [0, 2]);
        let pieces = vec![
            piece(&["3"], &[Some(0)]),
            piece(&["12", "10"], &[Some(1), Some(0)]),
        ];
        let cells = rows.gather(pieces, Kind::Text).unwrap();
        assert!(
            cells
                .as_string::<i64>()
                .iter()
                .flatten()
                .eq(["12", "3", "12", "10"])
        );
    }
}
