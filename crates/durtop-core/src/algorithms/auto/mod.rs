//! The default method: staircases around a shared core.
//!
//! Take a stretch of records about half a window long. Their windows all contain one run of rows,
//! the core. Find the core's top k, then walk outwards from it on each side, keeping only records
//! that enter the top k of what has been passed. These two staircases and the core's top k hold
//! the top k of every window in the stretch, so the stretch's answers are among them and can be
//! ranked against them alone.
//!
//! ```text
//!                                 |--stretch--|
//! |--earlier side--|-----core-----|-later side|     (a window that looks back)
//!        <- staircase     top k    staircase ->
//! ```
//!
//! That is one top-k query and two walks per stretch, whatever the number of answers, and it does
//! not matter which way the window looks or whether its edges move in order. The method changes
//! course as the data demands: a stretch whose staircases overrun is shortened, one whose windows
//! are too small to prune is ranked row by row, and many short windows go through one threshold
//! together for as long as that works.

mod by_duration;
mod rank;
mod staircases;
mod stretch;
mod threshold;
mod tiny_group;

use std::ops::Range;

pub use by_duration::ByDuration;
use rank::Ranker;
use staircases::{Overrun, Staircases};
use stretch::Stretch;
use threshold::{Rows, ThresholdPass};
use tiny_group::TinyGroup;

use crate::problem::{Durable, Problem, Scored, TopK};
use crate::search::{ANY_SCORE, Search};
use crate::time::Direction;
use crate::tuning::Tuning;

/// After an overrun, a stretch is cut to one part in this many. Cutting hard wastes few attempts,
/// and the length doubles back if that was too much.
const SHRINK_AFTER_OVERRUN: usize = 8;

/// The method's working memory, kept from stretch to stretch and from group to group.
pub struct Auto {
    tuning: Tuning,
    staircases: Staircases,
    threshold: ThresholdPass,
    ranker: Ranker,
    tiny_group: TinyGroup,
    /// All the records that matter to the current stretch, in time order.
    records: Vec<Scored>,
}

impl Auto {
    pub fn new(tuning: Tuning) -> Self {
        Self {
            tuning,
            staircases: Staircases::new(tuning),
            threshold: ThresholdPass::new(tuning),
            ranker: Ranker::new(tuning),
            tiny_group: TinyGroup::default(),
            records: Vec::new(),
        }
    }

    /// Appends the answers among `rows` that score at least `floor`, and stops soon after
    /// `answers` has `enough`. Returns the row to go on from.
    pub fn run(
        &mut self,
        search: &mut Search<'_>,
        problem: &Problem,
        mut rows: Range<usize>,
        floor: f64,
        enough: usize,
        answers: &mut Vec<Durable>,
    ) -> usize {
        if problem.group().len() <= self.tuning.tiny_group {
            let scorer = &mut search.scorer;
            self.tiny_group
                .run(scorer, problem, rows.clone(), floor, answers);
            return rows.end;
        }
        if rows.len() <= self.tuning.few_rows && are_all_beaten(search, problem, &rows) {
            return rows.end;
        }
        let staircase = self.tuning.longest_staircase(problem.depth());
        let mut longest = usize::MAX;
        self.threshold.restart();
        while !rows.is_empty() && answers.len() < enough && !problem.stop.is_set() {
            let ranker = &mut self.ranker;
            let window = problem.window(rows.start);
            let task = Rows {
                rows: &rows,
                window: window.len(),
                floor,
            };
            let answered_until = self.threshold.run(search, problem, task, ranker, answers);
            if answered_until > rows.start {
                rows.start = answered_until;
                continue;
            }

            let allowed = rows.start..rows.end.min(rows.start.saturating_add(longest));
            let stretch = Stretch::first_of(allowed, window, problem, &self.tuning);
            if self.gather(search, problem, &stretch, floor).is_err() {
                longest = length_after_overrun(stretch.rows.len(), staircase);
                continue;
            }
            if problem.stop.is_set() {
                // The records may be incomplete, and out of order.
                break;
            }
            // With this much room, a stretch twice as long is unlikely to overrun.
            if self.records.len() < staircase / 4 + problem.depth() {
                longest = longest.saturating_mul(2);
            }
            self.ranker
                .rank(problem, &self.records, &stretch.rows, answers);
            rows.start = stretch.rows.end;
        }
        rows.start
    }

    /// Fills `records` with those that can be an answer in the stretch, or beat one.
    fn gather(
        &mut self,
        search: &mut Search<'_>,
        problem: &Problem,
        stretch: &Stretch,
        floor: f64,
    ) -> Result<(), Overrun> {
        let records = &mut self.records;
        records.clear();
        if let Some(core) = stretch.core.clone() {
            return self
                .staircases
                .gather(search, problem, &stretch.rows, core, floor, records);
        }
        let reach = problem.reach(stretch.rows.clone());
        if floor == ANY_SCORE {
            // Every record is wanted, so bounds could skip nothing.
            search
                .scorer
                .scan_reaching(reach, floor, usize::MAX, records);
        } else {
            search.collect_reaching(reach, floor, usize::MAX, records);
        }
        Ok(())
    }
}

/// Do the nearest records before a few rows beat them all? They mostly do, and that shows without
/// looking for the edges of any window. So a late start costs little for each of many groups.
fn are_all_beaten(search: &mut Search<'_>, problem: &Problem, rows: &Range<usize>) -> bool {
    let scores = rows.clone().filter_map(|row| search.score(row));
    let Some(best) = scores.reduce(f64::max) else {
        return true;
    };
    let core = problem.window.core(problem.extent(rows));
    let earlier = problem.guess(core.from, rows.start).min(rows.start)..rows.start;
    let k = problem.k as u64;
    let better = search.count(earlier, Direction::Back, problem.ties.bar(best), k);
    better.count == k
        && better
            .last
            .is_some_and(|last| problem.times.at(last.position) >= core.from)
}

/// A staircase has about a step per row of the stretch at worst, so there is no need to go far
/// under its limit. The length always halves at least, which ends at one record, whose core is its
/// whole window.
fn length_after_overrun(length: usize, longest_staircase: usize) -> usize {
    (length / SHRINK_AFTER_OVERRUN)
        .max(longest_staircase / 2)
        .min(length / 2)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_overrun_cuts_a_long_stretch_hard_and_a_short_one_in_half() {
        let after = |length| length_after_overrun(length, 16_384);
        assert_eq!([800_000, 20_000, 100].map(after), [100_000, 8_192, 50]);
    }
}
