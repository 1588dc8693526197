//! Cuts sorted rows into shards and segments.

use arrow_array::RecordBatch;
use durtop_arrow::batch_bytes;
use durtop_core::Result;
use durtop_core::internal::{ExactColumn, Time};

/// A segment ends at either of these. Larger segments mean fewer calls on the store, and more to
/// rewrite for a delete or to read for the sake of an overlap.
pub const SEGMENT_ROWS: u64 = 1 << 20;
pub const SEGMENT_BYTES: u64 = 32 << 20;

/// Where shards end.
#[derive(Debug, PartialEq, Eq)]
pub struct CutRules {
    /// The dataset's cuts, which no segment should cross.
    pub existing: Vec<Time>,
    /// New shards start only after this time.
    pub after: Time,
    /// The rows that the last shard has already.
    pub last_shard_rows: u64,
    pub shard_rows: u64,
}

impl CutRules {
    /// A new shard after every `shard_rows` rows.
    pub fn every(shard_rows: u64) -> Self {
        Self {
            existing: Vec::new(),
            after: Time::MIN,
            last_shard_rows: 0,
            shard_rows,
        }
    }

    /// As few shards as hold `rows`, and equal ones rather than full ones and a stub.
    pub fn evenly(rows: u64, max_shard_rows: u64) -> Self {
        let shards = rows.div_ceil(max_shard_rows);
        Self::every(rows.div_ceil(shards))
    }

    /// No new shards.
    pub fn only_at(existing: Vec<Time>) -> Self {
        Self {
            existing,
            ..Self::every(u64::MAX)
        }
    }

    fn existing_cut_after(&self, time: Time) -> Option<Time> {
        let next = self.existing.partition_point(|&cut| cut <= time);
        self.existing.get(next).copied()
    }
}

/// The rows gathered for the next segment.
#[derive(Default)]
struct OpenSegment {
    batches: Vec<RecordBatch>,
    rows: u64,
    bytes: u64,
}

/// Takes sorted rows, and hands each segment's batches to `emit` as it is closed.
pub struct Cutter<Emit> {
    rules: CutRules,
    time_column: usize,
    emit: Emit,
    segment: OpenSegment,
    new_cuts: Vec<Time>,
    last_shard_rows: u64,
    /// The time of the last row taken.
    last_time: Option<Time>,
}

impl<Emit: FnMut(Vec<RecordBatch>) -> Result<()>> Cutter<Emit> {
    pub fn new(rules: CutRules, time_column: usize, emit: Emit) -> Self {
        Self {
            last_shard_rows: rules.last_shard_rows,
            rules,
            time_column,
            emit,
            segment: OpenSegment::default(),
            new_cuts: Vec::new(),
            last_time: None,
        }
    }

    pub fn push(&mut self, mut batch: RecordBatch) -> Result<()> {
        while batch.num_rows() > 0 {
            let taken = self.take_first_rows(&batch)?;
            batch = batch.slice(taken, batch.num_rows() - taken);
        }
        Ok(())
    }

    /// Closes the last segment, and returns the cuts that start new shards.
    pub fn finish(mut self) -> Result<Vec<Time>> {
        self.close_segment()?;
        Ok(self.new_cuts)
    }

    /// Takes as many of the batch's first rows as belong in one segment, and says how many.
    fn take_first_rows(&mut self, batch: &RecordBatch) -> Result<usize> {
        let times = ExactColumn::of(batch.column(self.time_column))?;
        let first = times.at(0);
        debug_assert!(self.last_time.is_none_or(|last| last <= first));

        let starts_shard = self.starts_shard(first);
        let is_full = self.segment.rows >= SEGMENT_ROWS || self.segment.bytes >= SEGMENT_BYTES;
        if starts_shard || is_full || self.crosses_existing_cut(first) {
            self.close_segment()?;
        }
        if starts_shard {
            self.new_cuts.push(first);
            self.last_shard_rows = 0;
        }

        let count = self.rows_that_fit(&times, batch.num_rows());
        debug_assert!(count > 0);
        // Rows before an existing cut go to an earlier shard.
        if self.rules.existing_cut_after(first).is_none() {
            self.last_shard_rows += count as u64;
        }
        let taken = batch.slice(0, count);
        self.segment.rows += count as u64;
        self.segment.bytes += batch_bytes(&taken) as u64;
        self.segment.batches.push(taken);
        self.last_time = Some(times.at(count - 1));
        Ok(count)
    }

    /// Records with one time stay together, so a full shard ends only when the time moves on.
    fn starts_shard(&self, time: Time) -> bool {
        self.last_shard_rows >= self.rules.shard_rows
            && time > self.rules.after
            && self.last_time.is_none_or(|last| last < time)
    }

    /// Is there a cut between the last row taken and a row at this time?
    fn crosses_existing_cut(&self, time: Time) -> bool {
        let next_cut = self
            .last_time
            .and_then(|last| self.rules.existing_cut_after(last));
        next_cut.is_some_and(|cut| cut <= time)
    }

    /// How many of the first rows can go before the shard or the segment might have to end.
    fn rows_that_fit(&self, times: &ExactColumn, rows: usize) -> usize {
        let first = times.at(0);
        let rows_before = |limit: Time| times.first_from(0..rows, rows, limit);

        let shard_room = self.rules.shard_rows.saturating_sub(self.last_shard_rows);
        // However full the shard is, no new one can start among these rows.
        let inseparable = rows_before(first.max(self.rules.after) + 1);
        let mut count = (shard_room.min(rows as u64) as usize).max(inseparable);
        if let Some(cut) = self.rules.existing_cut_after(first) {
            count = count.min(rows_before(cut));
        }
        count.min((SEGMENT_ROWS - self.segment.rows) as usize)
    }

    fn close_segment(&mut self) -> Result<()> {
        let segment = std::mem::take(&mut self.segment);
        if segment.batches.is_empty() {
            return Ok(());
        }
        (self.emit)(segment.batches)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{TIME, batch, cells, time};

    /// Checks the times in each segment, and the new cuts.
    #[track_caller]
    fn check(rules: CutRules, batches: &[&[i64]], segments: &[&[i64]], cuts: &[i64]) {
        let mut found = Vec::new();
        let mut cutter = Cutter::new(rules, TIME, |segment: Vec<RecordBatch>| {
            found.push(cells(&segment, TIME));
            Ok(())
        });
        for times in batches {
            cutter.push(batch(times, 1)).unwrap();
        }
        let cuts: Vec<Time> = cuts.iter().copied().map(time).collect();
        assert_eq!(cutter.finish(), Ok(cuts));
        assert_eq!(found, segments);
    }

    #[test]
    fn a_full_shard_ends_wherever_the_batches_do() {
        let segments: &[&[i64]] = &[&[1, 2], &[3, 4], &[5]];
        check(
            CutRules::every(2),
            &[&[1], &[2, 3, 4, 5]],
            segments,
            &[3, 5],
        );
    }

    #[test]
    fn rows_with_one_time_stay_in_one_shard() {
        let segments: &[&[i64]] = &[&[1, 2, 2, 2], &[3]];
        check(CutRules::every(2), &[&[1, 2, 2], &[2, 3]], segments, &[3]);
    }

    #[test]
    fn no_segment_crosses_an_existing_cut() {
        let rules = CutRules::only_at(vec![time(3), time(10)]);
        check(rules, &[&[1, 2, 3, 4, 20]], &[&[1, 2], &[3, 4], &[20]], &[]);
    }

    #[test]
    fn an_append_fills_the_last_shard_and_cuts_only_after_its_rows() {
        let rules = CutRules {
            existing: vec![time(10)],
            after: time(15),
            last_shard_rows: 2,
            shard_rows: 3,
        };
        let segments: &[&[i64]] = &[&[5], &[11, 12], &[16, 17]];
        check(rules, &[&[5, 11, 12, 16, 17]], segments, &[16]);
    }

    #[test]
    fn even_shards_leave_no_stub() {
        assert_eq!(CutRules::evenly(21, 10).shard_rows, 7);
        assert_eq!(CutRules::evenly(20, 10).shard_rows, 10);
    }
}
