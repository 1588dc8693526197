//! For short windows over steady data: one threshold for many windows at once.
//!
//! Staircases start afresh every half window, which is most of the work when windows are short.
//! Instead, pick a threshold that about 2k records per window reach, and keep those. Wherever every
//! window holds k of them, no other record can be an answer or matter to a rank. Where one does
//! not, staircases take over.

use std::ops::Range;

use super::rank::Ranker;
use crate::index::LEAF;
use crate::problem::{Durable, Problem, Scored};
use crate::search::{Best, Search};
use crate::tuning::Tuning;

/// Records kept per window beyond 2k. Each one costs ranking, but without them chance would often
/// leave a window short of a small k.
const SPARE_RECORDS: usize = 7;
/// A pass is given up once it has kept this many times the records that it expected: scores have
/// risen, and a new threshold is cheaper than ranking them all.
const TOLERATED_EXCESS: usize = 3;
/// With more leaves than this to each record that reaches the threshold, the bounds skip enough of
/// them to beat a plain scan.
const SCANNED_LEAVES_PER_RECORD: usize = 2;

/// The rows that are still to be answered.
#[derive(Clone, Copy)]
pub(super) struct Rows<'a> {
    pub rows: &'a Range<usize>,
    /// The length of the first one's window.
    pub window: usize,
    /// Lower scores are not wanted.
    pub floor: f64,
}

/// The threshold within one run of rows, and how well it has been doing.
pub(super) struct ThresholdPass {
    tuning: Tuning,
    /// `None` until it is estimated, and again after it has failed.
    threshold: Option<f64>,
    /// The stretches that are left to staircases before the next try.
    pause: usize,
    /// The length of the last pause, which doubles with each poor try. Zero after a good one.
    backoff: usize,
    sample: Best,
    /// The records that reach the threshold, in time order.
    records: Vec<Scored>,
}

impl ThresholdPass {
    pub fn new(tuning: Tuning) -> Self {
        debug_assert!(tuning.sampled_windows <= tuning.threshold_windows);
        Self {
            tuning,
            threshold: None,
            pause: 0,
            backoff: 0,
            sample: Best::default(),
            records: Vec::new(),
        }
    }

    /// Forgets what it learnt on other rows.
    pub fn restart(&mut self) {
        self.threshold = None;
        self.pause = 0;
        self.backoff = 0;
    }

    /// Appends the answers among the first of `rows`, if a threshold suits them. Returns the row to
    /// go on from.
    #[inline]
    pub fn run(
        &mut self,
        search: &mut Search<'_>,
        problem: &Problem,
        Rows {
            rows,
            window,
            floor,
        }: Rows<'_>,
        ranker: &mut Ranker,
        answers: &mut Vec<Durable>,
    ) -> usize {
        if self.pause > 0 {
            self.pause -= 1;
            return rows.start;
        }
        if !self.suits(problem, rows, window) {
            return rows.start;
        }
        let threshold = match self.threshold {
            Some(threshold) => threshold,
            None => self.estimate(search, problem, rows.start, window, floor),
        };
        self.threshold = Some(threshold);

        let stretch = rows.start..rows.start + window * self.tuning.threshold_windows;
        let mut end = stretch.start;
        if self.gather(search, problem, &stretch, window, threshold) {
            let known = answers.len();
            ranker.rank(problem, &self.records, &stretch, answers);
            // A threshold at the floor has left out nothing that is wanted.
            end = if threshold > floor {
                ranker.blocked_until(problem, &self.records, &stretch)
            } else {
                stretch.end
            };
            let proven = answers[known..].partition_point(|answer| answer.record.position < end);
            answers.truncate(known + proven);
        }
        self.adapt(&stretch, end, window);
        end
    }

    /// Is a pass worth trying on `rows`, whose windows have about `window` rows?
    fn suits(&self, problem: &Problem, rows: &Range<usize>, window: usize) -> bool {
        let per_window = records_per_window(problem);
        let windows = self.tuning.threshold_windows;
        window >= 2 * per_window
            && per_window * windows < self.tuning.max_threshold_records
            && rows.len() >= window * windows
            && problem.window.is_monotone()
    }

    /// The score that the wanted number of records reach in the first few windows from `start`.
    fn estimate(
        &mut self,
        search: &mut Search<'_>,
        problem: &Problem,
        start: usize,
        window: usize,
        floor: f64,
    ) -> f64 {
        let windows = self.tuning.sampled_windows;
        self.sample.reset(records_per_window(problem) * windows);
        search.top_by_bounds(start..start + window * windows, floor, &mut self.sample);
        self.sample.kth().max(floor)
    }

    /// Finds the records that reach the threshold in the windows of `stretch`. False if there are
    /// too many.
    fn gather(
        &mut self,
        search: &mut Search<'_>,
        problem: &Problem,
        stretch: &Range<usize>,
        window: usize,
        threshold: f64,
    ) -> bool {
        let per_window = records_per_window(problem);
        // The reach adds up to a window on each side of the stretch.
        let most = TOLERATED_EXCESS * per_window * (self.tuning.threshold_windows + 2);
        let reach = problem.reach(stretch.clone());
        let records = &mut self.records;
        records.clear();
        if window < SCANNED_LEAVES_PER_RECORD * LEAF * per_window {
            // Most leaves hold such a record, so bounds would only be in the way.
            search.scorer.scan_reaching(reach, threshold, most, records);
        } else {
            search.collect_reaching(reach, threshold, most, records);
        }
        records.len() <= most
    }

    /// Keeps the threshold if it answered the stretch up to its last window. Otherwise pauses, for
    /// twice as long as last time if this try did not get halfway.
    fn adapt(&mut self, stretch: &Range<usize>, answered_until: usize, window: usize) {
        if answered_until + window >= stretch.end {
            self.backoff = 0;
            return;
        }
        let poor_again = self.backoff > 0 && answered_until < stretch.start + stretch.len() / 2;
        self.backoff = if poor_again { self.backoff * 2 } else { 1 };
        self.pause = self.backoff + 1;
        self.threshold = None;
    }
}

/// How many records of each window the threshold aims to keep.
fn records_per_window(problem: &Problem) -> usize {
    2 * problem.k + SPARE_RECORDS
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::question::Ties;
    use crate::tests::look_back;

    #[test]
    fn pauses_grow_with_each_poor_try_until_a_good_one() {
        let mut pass = ThresholdPass::new(Tuning::SHIPPED);
        let pauses = [0, 0, 0, 2_400, 0].map(|answered_until| {
            pass.pause = 0;
            pass.adapt(&(0..2_400), answered_until, 100);
            pass.pause
        });
        assert_eq!(pauses, [2, 3, 5, 0, 2]);
    }

    #[test]
    fn a_pass_needs_many_windows_that_are_large_beside_k() {
        let pass = ThresholdPass::new(Tuning::SHIPPED);
        let suits =
            |k, rows, window| pass.suits(&look_back(1, k, 0, Ties::Share), &(0..rows), window);
        assert!(suits(10, 24_000, 1_000));
        assert!(!suits(10, 23_999, 1_000));
        assert!(!suits(10, 24_000, 50));
        assert!(!suits(100, 24_000, 1_000));
    }
}
