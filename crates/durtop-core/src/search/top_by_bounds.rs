//! A range top-k without a queue, for an index whose bounds are true maxima.
//!
//! The k-th highest bound among the nodes of one level is then a score that k records reach, and
//! few more do. So one visit in time order finds them, and reads memory in order too.

use std::ops::Range;

use super::family::{Node, ROOT};
use super::{Best, END_VISIT, Search};
use crate::index::{top_level, width};
use crate::simd::bits;
use crate::time::Direction;

/// The visit is given up after taking in this many records for each of the k, and a leaf's worth.
/// Scores then follow time, and a best-first search finds the top sooner.
const ADMITTED_PER_K: usize = 8;

impl Search<'_> {
    /// The same as [`Self::top`] for an empty `best`, and faster where the index allows.
    pub fn top_by_bounds(&mut self, rows: Range<usize>, floor: f64, best: &mut Best) {
        if !self.index.has_true_maxima() || self.scorer.has_filter() {
            return self.top(rows, floor, best);
        }
        let k = best.k();
        let guess = self.kth_bound(&rows, k, floor);
        let mut allowed = ADMITTED_PER_K * k + width(0);
        self.visit_reaching(rows.clone(), Direction::Ahead, guess, |record| {
            best.admit(record);
            allowed -= 1;
            if allowed == 0 {
                END_VISIT
            } else {
                guess.max(best.kth().next_up())
            }
        });
        // If some bounds were no true maxima after all, the guess may have been too high.
        let is_whole = allowed > 0 && (guess == floor || best.records().len() >= k);
        if is_whole {
            self.top_k_calls += 1;
            best.trim();
        } else {
            best.reset(k);
            self.top(rows, floor, best);
        }
    }

    /// The k-th highest bound of the largest nodes of which `rows` has somewhat more than k, or else
    /// `floor`. With barely k, the lowest of them would be reached by many records.
    fn kth_bound(&mut self, rows: &Range<usize>, k: usize, floor: f64) -> f64 {
        let wanted = k + k / 4 + 2;
        let mut levels = (0..=top_level(self.rows)).rev();
        let Some(level) = levels.find(|&level| rows.len() / width(level) >= wanted) else {
            return floor;
        };
        let whole_nodes =
            rows.start.next_multiple_of(width(level))..rows.end / width(level) * width(level);
        let mut bounds = std::mem::take(&mut self.level_bounds);
        bounds.clear();
        self.list_bounds(ROOT, &whole_nodes, level, floor, &mut bounds);
        let mut kth = floor;
        if bounds.len() >= k {
            kth = *bounds
                .select_nth_unstable_by(k - 1, |a, b| b.total_cmp(a))
                .1;
        }
        self.level_bounds = bounds;
        kth
    }

    /// Appends the bounds that reach `floor`, of a level's nodes in `rows` and under a family.
    fn list_bounds(
        &mut self,
        family: usize,
        rows: &Range<usize>,
        level: usize,
        floor: f64,
        bounds: &mut Vec<f64>,
    ) {
        for sibling in bits(self.families[family].promising(rows, floor)) {
            if self.families[family].level as usize == level {
                bounds.push(self.families[family].bounds[sibling]);
            } else {
                let children = self.children(Node { family, sibling });
                self.list_bounds(children, rows, level, floor, bounds);
            }
        }
    }
}
