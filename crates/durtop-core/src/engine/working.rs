//! Estimates the memory that a page is worked out in.

use std::ops::Range;

use super::Engine;
use crate::question::Algorithm;
use crate::time::Interval;

/// An answer and its hit, in lists that grow by doubling.
pub(super) const ANSWER_BYTES: usize = 64;
/// For each unit of k: a core's top k, two staircases, and what ranking keeps of each of their
/// records.
const BYTES_PER_K: usize = 256;
/// For each record that S-Base sorts: itself in a list that grows by doubling, and its count.
const SORTED_RECORD_BYTES: usize = 36;
/// S-Band and S-Hop meet several records for each answer, and keep them in trees and heaps.
const MET_RECORD_BYTES: usize = 256;

impl Engine<'_> {
    /// For up to `limit` hits among the view's `rows`, if scores do not follow time.
    pub(super) fn working_bytes(&self, rows: Range<usize>, limit: usize) -> usize {
        if rows.is_empty() {
            return 0;
        }
        let table = &self.view.table;
        let times = Interval::new(table.times().at(rows.start), table.times().at(rows.end - 1));
        let window = &self.query.window;
        let middle = table.times().at(rows.start.midpoint(rows.end));
        let window_rows = table.within(window.at(middle)).len().max(1);
        let reach_rows = table.within(window.reach(times)).len();
        let groups = self.view.groups.as_ref().map_or(1, |groups| groups.count());
        let k = self.problem.k.min(reach_rows);
        // A record is among the k best of its group's part of a window by chance.
        let answers = rows.len() * k.saturating_mul(groups).min(window_rows) / window_rows;

        let found = match self.query.question.algorithm {
            Algorithm::Auto => answers.min(limit) * ANSWER_BYTES,
            Algorithm::TBase | Algorithm::THop => answers * ANSWER_BYTES,
            Algorithm::SBase => answers * ANSWER_BYTES + reach_rows * SORTED_RECORD_BYTES,
            Algorithm::SBand | Algorithm::SHop => answers * MET_RECORD_BYTES,
        };
        found + k * BYTES_PER_K + groups * size_of::<u32>()
    }
}
