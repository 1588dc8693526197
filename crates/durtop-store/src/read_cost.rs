//! The memory that it takes to read parts of a shard.

use durtop_core::internal::{Kind, Schema};

use crate::manifest::Segment;
use crate::snapshot::Snapshot;

/// The files that one read fetches and decodes at once, as far as their bytes allow. More hide more
/// of the store's latency, and with fewer than two, fetching and decoding would not overlap.
const FEWEST_FILES: u64 = 2;
const MOST_FILES: u64 = 4;
const MOST_FILE_BYTES: u64 = 64 << 20;
/// To sort a row: its key and position, its number, and its place in the order.
const SORT_BYTES_PER_ROW: u64 = 36;
/// What is read for one cell: its page, and the rest of the blocks that this touches.
const BYTES_AROUND_CELL: u64 = 64 << 10;

/// Estimates from the manifest alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReadCost {
    /// The cells, as they are decoded and then joined.
    pub kept_bytes: u64,
    /// What is freed by the end: the files in flight, or else what sorting takes.
    pub passing_bytes: u64,
}

impl ReadCost {
    /// To read a shard's times and row numbers. That may fetch its files whole.
    pub fn of_opening(snapshot: &Snapshot, shard: usize) -> Self {
        let schema = &snapshot.schema;
        let segments = snapshot.segments_in(snapshot.shards[shard].held);
        let rows = held_rows(snapshot, shard);
        let mut row_bytes = cell_bytes(snapshot, schema.time);
        if schema.time != schema.row() {
            row_bytes += cell_bytes(snapshot, schema.row());
        }
        let sort_bytes = if are_in_order(&segments) {
            0
        } else {
            rows.saturating_mul(SORT_BYTES_PER_ROW)
        };
        Self {
            kept_bytes: rows.saturating_mul(row_bytes),
            passing_bytes: bytes_in_flight(&segments).max(sort_bytes),
        }
    }

    /// To read one more column.
    pub fn of_column(snapshot: &Snapshot, shard: usize, column: usize) -> Self {
        let segments = snapshot.segments_in(snapshot.shards[shard].held);
        let kept_bytes = held_rows(snapshot, shard).saturating_mul(cell_bytes(snapshot, column));
        let passing_bytes = if are_in_order(&segments) {
            kept_bytes.min(bytes_in_flight(&segments))
        } else {
            // It is there twice while it is sorted.
            kept_bytes
        };
        Self {
            kept_bytes,
            passing_bytes,
        }
    }

    /// To read so many single cells, a file at a time.
    pub fn of_cells(snapshot: &Snapshot, shard: usize, cells: usize) -> Self {
        let segments = snapshot.segments_in(snapshot.shards[shard].held);
        Self {
            kept_bytes: 0,
            passing_bytes: largest_file(&segments).min(cells as u64 * BYTES_AROUND_CELL),
        }
    }
}

/// The bytes of one of a column's cells in memory, on average. The manifest has only those of whole
/// rows, so the columns of text are taken to have equal shares of what the others leave.
pub fn cell_bytes(snapshot: &Snapshot, column: usize) -> u64 {
    let schema: &Schema = &snapshot.schema;
    let width = |column: usize| match schema.field(column).kind {
        Kind::Text | Kind::Digits => None,
        kind => Some(kind.data_type().primitive_width().unwrap_or(1) as u64),
    };
    width(column).unwrap_or_else(|| {
        let widths = (0..=schema.row()).map(width);
        let texts = widths.clone().filter(Option::is_none).count() as u64;
        let rest = snapshot.row_bytes.saturating_sub(widths.flatten().sum());
        (rest / texts).max(size_of::<u64>() as u64)
    })
}

fn held_rows(snapshot: &Snapshot, shard: usize) -> u64 {
    snapshot.held_bytes(shard) / snapshot.row_bytes.max(1)
}

fn are_in_order(segments: &[&Segment]) -> bool {
    segments.is_sorted_by(|earlier, later| earlier.last < later.first)
}

fn bytes_in_flight(segments: &[&Segment]) -> u64 {
    largest_file(segments).saturating_mul(files_at_once(segments) as u64)
}

/// How many of these segments to have in flight. It is at least one.
pub fn files_at_once(segments: &[&Segment]) -> usize {
    let affordable = MOST_FILE_BYTES / largest_file(segments).max(1);
    (affordable.clamp(FEWEST_FILES, MOST_FILES) as usize).min(segments.len().max(1))
}

fn largest_file(segments: &[&Segment]) -> u64 {
    segments
        .iter()
        .map(|segment| segment.bytes)
        .max()
        .unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{segment, snapshot};

    #[test]
    fn late_rows_add_the_cost_of_a_sort() {
        let cost = |second_starts| {
            let segments = vec![segment("a", 0, 9), segment("b", second_starts, 19)];
            ReadCost::of_opening(&snapshot(&[], segments), 0)
        };
        assert_eq!(cost(10).kept_bytes, 20 * 16);
        assert_eq!(cost(10).passing_bytes, 2 * 240);
        assert_eq!(cost(5).passing_bytes, 20 * SORT_BYTES_PER_ROW);
    }

    #[test]
    fn fewer_large_files_are_in_flight() {
        let at_once = |bytes| {
            let file = Segment {
                bytes,
                ..segment("a", 0, 9)
            };
            files_at_once(&[&file; 9])
        };
        assert_eq!([1 << 20, 20 << 20, 99 << 20].map(at_once), [4, 3, 2]);
    }
}
