//! Gathers the records that matter to a stretch: its core's top k, and a staircase on each side.

use std::ops::Range;

use crate::problem::{Problem, Scored};
use crate::question::Ties;
use crate::search::{Best, END_VISIT, Search};
use crate::stop::sort_unless_stopped;
use crate::time::{Direction, Sides};
use crate::tuning::Tuning;

/// A stretch needs more records than [`Tuning::longest_staircase`] allows.
pub(super) struct Overrun;

/// Working memory for one stretch at a time.
pub(super) struct Staircases {
    tuning: Tuning,
    /// The top k of the core.
    core: Best,
    /// The top k of the core and of the rows that a walk has passed.
    passed: Best,
    /// The two staircases, each with its nearest step first.
    steps: Sides<Vec<Scored>>,
    /// During a walk that can meet no candidate: the candidates' scores, highest first. During any
    /// other walk it is empty.
    candidate_scores: Vec<f64>,
}

/// The rows on one side of the core, and the direction that leads away from it.
struct Side {
    rows: Range<usize>,
    direction: Direction,
}

impl Staircases {
    pub fn new(tuning: Tuning) -> Self {
        Self {
            tuning,
            core: Best::default(),
            passed: Best::default(),
            steps: Sides::default(),
            candidate_scores: Vec::new(),
        }
    }

    /// Fills the empty `records`, in time order, with every record that reaches `floor` and can be
    /// an answer in `stretch` or beat one.
    pub fn gather(
        &mut self,
        search: &mut Search<'_>,
        problem: &Problem,
        stretch: &Range<usize>,
        core: Range<usize>,
        floor: f64,
        records: &mut Vec<Scored>,
    ) -> Result<(), Overrun> {
        debug_assert!(records.is_empty());
        self.core.reset(problem.depth());
        search.top_by_bounds(core.clone(), floor, &mut self.core);
        let shared = stretch.start.max(core.start)..stretch.end.min(core.end);
        self.gather_core(search, problem, shared, floor, records)?;

        self.steps.before.clear();
        self.steps.after.clear();
        for side in sides_in_order(problem, stretch, &core) {
            self.candidate_scores.clear();
            let holds_candidates = side.rows.start < stretch.end && stretch.start < side.rows.end;
            if holds_candidates {
                self.climb(search, problem, stretch, side, floor)?;
            } else if !side.rows.is_empty() {
                self.list_candidate_scores(stretch, records);
                self.climb_among_rivals(search, problem, stretch, side, floor)?;
            }
        }
        records.splice(..0, self.steps.before.iter().rev().copied());
        records.extend_from_slice(&self.steps.after);
        Ok(())
    }

    /// Records the core's top k, and those in `shared`, the stretch's part of the core, that tie
    /// for the last place.
    fn gather_core(
        &self,
        search: &mut Search<'_>,
        problem: &Problem,
        shared: Range<usize>,
        floor: f64,
        records: &mut Vec<Scored>,
    ) -> Result<(), Overrun> {
        let kth = self.core.kth();
        if problem.ties == Ties::Share && kth >= floor && !shared.is_empty() {
            let most = self.tuning.longest_staircase(problem.depth());
            search.collect_reaching(shared.clone(), kth, most, records);
            if records.len() > most {
                return Err(Overrun);
            }
            let top = self.core.records().iter();
            records.extend(top.filter(|record| !shared.contains(&record.position)));
        } else {
            records.extend_from_slice(self.core.records());
        }
        sort_unless_stopped(records, &problem.stop, |a, b| a.position.cmp(&b.position));
        Ok(())
    }

    /// Notes the scores of the records found so far that lie in the stretch.
    fn list_candidate_scores(&mut self, stretch: &Range<usize>, from_core: &[Scored]) {
        let Sides { before, after } = &self.steps;
        let found = from_core.iter().chain(before).chain(after);
        let candidates = found.filter(|record| stretch.contains(&record.position));
        self.candidate_scores
            .extend(candidates.map(|record| record.score));
    }

    /// Climbs a side that holds none of the stretch, where only records that beat a candidate
    /// matter.
    fn climb_among_rivals(
        &mut self,
        search: &mut Search<'_>,
        problem: &Problem,
        stretch: &Range<usize>,
        side: Side,
        mut floor: f64,
    ) -> Result<(), Overrun> {
        let scores = &mut self.candidate_scores;
        if scores.is_empty() {
            return Ok(());
        }
        if scores.len() > self.tuning.max_sorted_candidates {
            // Sorting them would cost more than it saves, so the lowest stands for all.
            let lowest = scores.drain(..).fold(f64::INFINITY, f64::min);
            floor = floor.max(problem.ties.bar(lowest));
        } else {
            scores.sort_unstable_by(|a, b| b.total_cmp(a));
        }
        self.climb(search, problem, stretch, side, floor)
    }

    /// Walks away from the core, keeping each record that enters the top k of what has been passed.
    fn climb(
        &mut self,
        search: &mut Search<'_>,
        problem: &Problem,
        stretch: &Range<usize>,
        side: Side,
        floor: f64,
    ) -> Result<(), Overrun> {
        let steps = match side.direction {
            Direction::Back => &mut self.steps.before,
            Direction::Ahead => &mut self.steps.after,
        };
        let most = self.tuning.longest_staircase(problem.depth());
        let passed = &mut self.passed;
        passed.copy_from(&self.core);

        let candidate_scores = &mut self.candidate_scores;
        let only_rivals = !candidate_scores.is_empty();
        let mut bar = |kth: f64| {
            if only_rivals {
                bar_for_rivals(candidate_scores, kth, problem.ties)
            } else {
                bar_for_candidates(floor, kth, problem.ties)
            }
        };
        search.visit_reaching(side.rows, side.direction, bar(passed.kth()), |record| {
            if record.score > passed.kth() {
                passed.admit(record);
                steps.push(record);
            } else if stretch.contains(&record.position) {
                // It ties for the last place: no use as a rival, but perhaps an answer.
                steps.push(record);
            }
            if steps.len() > most {
                END_VISIT
            } else {
                bar(passed.kth())
            }
        });
        if steps.len() > most {
            Err(Overrun)
        } else {
            Ok(())
        }
    }
}

/// The side that holds part of the stretch goes first. If that leaves no candidate, the other is
/// not needed.
fn sides_in_order(problem: &Problem, stretch: &Range<usize>, core: &Range<usize>) -> [Side; 2] {
    let reach = problem.reach(stretch.clone());
    let earlier = Side {
        rows: reach.start..core.start,
        direction: Direction::Back,
    };
    let later = Side {
        rows: core.end..reach.end,
        direction: Direction::Ahead,
    };
    if stretch.end > core.end {
        [later, earlier]
    } else {
        [earlier, later]
    }
}

/// The lowest score that can still be among the k best, when the k-th best so far is `kth`.
#[inline(always)]
fn bar_for_candidates(floor: f64, kth: f64, ties: Ties) -> f64 {
    floor.max(match ties {
        Ties::Share => kth,
        Ties::Strict => kth.next_up(),
    })
}

/// The lowest score that enters the top k and beats a candidate that is still in the running.
/// Candidates under `kth` are out of it wherever their windows reach this far, and are dropped.
#[inline(always)]
fn bar_for_rivals(candidate_scores: &mut Vec<f64>, kth: f64, ties: Ties) -> f64 {
    while candidate_scores.last().is_some_and(|&lowest| lowest < kth) {
        candidate_scores.pop();
    }
    match candidate_scores.last() {
        Some(&lowest) => ties.bar(lowest).max(kth.next_up()),
        None => END_VISIT,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rival_must_beat_the_lowest_candidate_left() {
        let mut scores = vec![9.0, 6.0, 2.0];
        assert_eq!(bar_for_rivals(&mut scores, 4.0, Ties::Strict), 6.0);
        assert_eq!(scores, [9.0, 6.0]);
        assert_eq!(bar_for_rivals(&mut scores, 10.0, Ties::Strict), END_VISIT);
    }

    #[test]
    fn a_candidate_may_tie_for_the_last_place_only_if_ties_share() {
        assert_eq!(bar_for_candidates(0.0, 4.0, Ties::Share), 4.0);
        assert_eq!(
            bar_for_candidates(0.0, 4.0, Ties::Strict),
            4.0_f64.next_up()
        );
        assert_eq!(bar_for_candidates(7.0, 4.0, Ties::Share), 7.0);
    }
}
