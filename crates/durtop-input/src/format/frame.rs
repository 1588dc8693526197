//! Arrow batches that are already in memory, such as those of a data frame.

use arrow_array::RecordBatch;

/// Enough rows to be worth a task, and few enough that a query can pass over those of other times.
pub const PART_ROWS: usize = 1 << 18;

pub struct Frame {
    pub batches: Vec<RecordBatch>,
}

/// A run of the rows of one batch.
#[derive(Clone, Copy)]
pub struct FrameSlice {
    pub batch: usize,
    pub start: usize,
    pub rows: usize,
    /// In the whole frame.
    pub rows_before: u64,
}

impl Frame {
    pub fn rows(&self) -> u64 {
        self.batches
            .iter()
            .map(|batch| batch.num_rows() as u64)
            .sum()
    }

    /// All the rows in order. No slice is empty.
    pub fn slices(&self, most_rows: usize) -> Vec<FrameSlice> {
        let mut slices = Vec::new();
        let mut rows_before = 0;
        for (number, batch) in self.batches.iter().enumerate() {
            for start in (0..batch.num_rows()).step_by(most_rows) {
                let rows = most_rows.min(batch.num_rows() - start);
                slices.push(FrameSlice {
                    batch: number,
                    start,
                    rows,
                    rows_before,
                });
                rows_before += rows as u64;
            }
        }
        slices
    }
}
