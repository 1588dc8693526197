//! Ranks the candidates of a stretch against the records that were kept for it.
//!
//! Ranges here count places in the list of kept records, except for a stretch, which counts rows.

use std::ops::Range;

use crate::algorithms::fenwick::FenwickTree;
use crate::problem::{Durable, Problem, Scored};
use crate::question::Ties;
use crate::simd::{bits, larger, vectorised};
use crate::stop::{Stop, sort_unless_stopped};
use crate::time::{Interval, Time};
use crate::tuning::Tuning;

/// The records in a block, and the blocks in a run. Smaller blocks are skipped more often, and
/// larger ones fill the vector unit better. It is a constant so that dividing by it is a shift.
const BLOCK: usize = 32;
/// A window of up to this many records is counted faster than its blocks can be picked.
const SHORT_WINDOW: usize = 4 * BLOCK;

/// Scores are compared this many at a time, whatever the length of a window: a loop of varying length
/// would cost more in mispredicted branches than the spare lanes do.
const LANES: usize = 16;
/// For the same reason, an edge of a window is compared with this many times at once.
const SLIDE_STEP: usize = 4;

/// Working memory for ranking.
#[derive(Default)]
pub(super) struct Ranker {
    tuning: Tuning,
    /// Each record's time and score.
    times: Vec<Time>,
    scores: Vec<f64>,
    /// Each candidate's window.
    windows: Vec<Range<usize>>,
    /// For each candidate, the records in its window that reach the bar of its score.
    counts: Vec<u32>,
    /// The highest score of each block of records.
    block_maxima: Vec<f64>,
    /// The highest score of each run of blocks.
    run_maxima: Vec<f64>,
    /// The records by falling score.
    sorted: Vec<SortedRecord>,
    /// Each record's place among the distinct scores, from the highest.
    score_ranks: Vec<u32>,
}

#[derive(Clone, Copy)]
struct SortedRecord {
    score: f64,
    place: u32,
}

/// The records' scores, with the maxima that let a count skip most of them.
#[derive(Clone, Copy)]
struct Blocks<'a> {
    /// With [`LANES`] of padding.
    scores: &'a [f64],
    block_maxima: &'a [f64],
    run_maxima: &'a [f64],
}

impl Ranker {
    pub fn new(tuning: Tuning) -> Self {
        Self {
            tuning,
            ..Self::default()
        }
    }

    /// Appends the answers in `stretch`, given `records` in time order that include the top k of
    /// each of its windows.
    pub fn rank(
        &mut self,
        problem: &Problem,
        records: &[Scored],
        stretch: &Range<usize>,
        answers: &mut Vec<Durable>,
    ) {
        debug_assert!(records.is_sorted_by(|a, b| a.position < b.position));
        let candidates = places_of(records, stretch);
        self.windows.clear();
        if candidates.is_empty() {
            return;
        }
        self.scores.clear();
        self.scores
            .extend(records.iter().map(|record| record.score));
        self.find_windows(problem, records, candidates.clone());

        self.counts.clear();
        if problem.k <= self.tuning.max_counted_k
            || records.len() <= self.tuning.max_counted_records
        {
            self.count_by_blocks(candidates.start, problem);
        } else {
            self.count_sliding(candidates.start, problem);
        }
        for (&record, &count) in records[candidates].iter().zip(&self.counts) {
            let rank = problem.rank(count);
            if rank as usize <= problem.k {
                answers.push(Durable { record, rank });
            }
        }
    }

    /// After [`Self::rank`]: the first row of the stretch that is not known to have k of `records`
    /// in its window. The window's edges must never step backwards.
    pub fn blocked_until(
        &self,
        problem: &Problem,
        records: &[Scored],
        stretch: &Range<usize>,
    ) -> usize {
        let candidates = &records[places_of(records, stretch)];
        let Some(first) = candidates.first() else {
            return stretch.start;
        };
        // The rows before the first candidate have no window worked out, so their core stands in.
        let core = problem.core(stretch.start..first.position + 1);
        if first.position > stretch.start && places_of(records, &core).len() < problem.k {
            return stretch.start;
        }
        // A row between two candidates has in its window whatever is in both of theirs.
        let neighbours = self.windows.iter().zip(&self.windows[1..]);
        let blocked = neighbours
            .take_while(|(earlier, later)| earlier.end >= later.start + problem.k)
            .count();
        candidates[blocked].position + 1
    }

    fn find_windows(&mut self, problem: &Problem, records: &[Scored], candidates: Range<usize>) {
        let times = &mut self.times;
        times.clear();
        times.extend(
            records
                .iter()
                .map(|record| problem.times.at(record.position)),
        );
        let mut start = 0;
        let mut end = candidates.start;
        for candidate in candidates.clone() {
            if candidate == candidates.start || times[candidate] != times[candidate - 1] {
                let Interval { from, to } = problem.window.at(times[candidate]);
                // Calendar edges can step backwards, so both ends move either way.
                start = slide(times, start, |time| time < from);
                end = slide(times, end, |time| time <= to);
            }
            self.windows.push(start..end);
        }
    }

    /// Counts each window on its own, skipping the blocks that are too low. The candidates start at
    /// place `first`.
    fn count_by_blocks(&mut self, first: usize, problem: &Problem) {
        maxima_of_blocks(&self.scores, &mut self.block_maxima);
        maxima_of_blocks(&self.block_maxima, &mut self.run_maxima);
        self.scores.extend([f64::NEG_INFINITY; LANES]);
        let blocks = Blocks {
            scores: &self.scores,
            block_maxima: &self.block_maxima,
            run_maxima: &self.run_maxima,
        };
        let most = problem.depth();
        count_in_blocks(
            blocks,
            first,
            &self.windows,
            problem.ties,
            most,
            &mut self.counts,
        );
    }

    /// Slides a Fenwick tree of the window's scores along the records, which costs the same for
    /// any k.
    fn count_sliding(&mut self, first: usize, problem: &Problem) {
        let Problem { ties, ref stop, .. } = *problem;
        let mut in_window = FenwickTree::new(self.rank_scores(stop));
        let mut held = 0..0;
        for (candidate, window) in (first..).zip(&self.windows) {
            if stop.is_set() {
                return;
            }
            // The tree holds the records before the end less those before the start, so the ends
            // move independently.
            for (from, to, sign) in [(held.end, window.end, 1), (held.start, window.start, -1)] {
                let change = if from < to { sign } else { -sign };
                for &score_rank in &self.score_ranks[from.min(to)..from.max(to)] {
                    in_window.add(score_rank as usize, change);
                }
            }
            held = window.clone();
            let beating = self.score_ranks[candidate] as usize + usize::from(ties == Ties::Strict);
            self.counts.push(in_window.below(beating));
        }
    }

    /// Fills `score_ranks`, and returns the number of distinct scores.
    fn rank_scores(&mut self, stop: &Stop) -> usize {
        let records = self.scores.iter().zip(0..);
        self.sorted.clear();
        self.sorted
            .extend(records.map(|(&score, place)| SortedRecord { score, place }));
        sort_unless_stopped(&mut self.sorted, stop, |a, b| b.score.total_cmp(&a.score));
        self.score_ranks.resize(self.scores.len(), 0);
        let mut distinct = 0;
        for tied in self.sorted.chunk_by(|a, b| a.score == b.score) {
            for record in tied {
                self.score_ranks[record.place as usize] = distinct;
            }
            distinct += 1;
        }
        distinct as usize
    }
}

/// The places of the records that lie in `rows`.
#[inline]
fn places_of(records: &[Scored], rows: &Range<usize>) -> Range<usize> {
    let before = |row: usize| records.partition_point(|record| record.position < row);
    before(rows.start)..before(rows.end)
}

/// The first place whose time is not `early`, starting from a nearby one.
#[inline]
fn slide(times: &[Time], mut place: usize, early: impl Fn(Time) -> bool) -> usize {
    while let Some(next) = times.get(place..place + SLIDE_STEP) {
        let passed: usize = next.iter().map(|&time| usize::from(early(time))).sum();
        place += passed;
        if passed < SLIDE_STEP {
            break;
        }
    }
    while place < times.len() && early(times[place]) {
        place += 1;
    }
    while place > 0 && !early(times[place - 1]) {
        place -= 1;
    }
    place
}

fn maxima_of_blocks(scores: &[f64], maxima: &mut Vec<f64>) {
    let highest = |block: &[f64]| {
        // Four separate maxima, so that no comparison waits for the one before.
        let (fours, rest) = block.as_chunks::<4>();
        let widen = |highest: [f64; 4], four: &[f64; 4]| {
            std::array::from_fn(|i| larger(highest[i], four[i]))
        };
        let highest = fours.iter().fold([f64::NEG_INFINITY; 4], widen);
        highest
            .iter()
            .chain(rest)
            .copied()
            .fold(f64::NEG_INFINITY, larger)
    };
    maxima.clear();
    maxima.extend(scores.chunks(BLOCK).map(highest));
}

/// The blocks that hold any of `range`.
#[inline(always)]
fn blocks_over(range: &Range<usize>) -> Range<usize> {
    range.start / BLOCK..range.end.div_ceil(BLOCK)
}

/// The part of `range` that lies in one block.
#[inline(always)]
fn part_in_block(range: &Range<usize>, block: usize) -> Range<usize> {
    range.start.max(block * BLOCK)..range.end.min((block + 1) * BLOCK)
}

/// How many of the padded `scores` at `places` reach a bar.
#[inline(always)]
fn count_reaching(scores: &[f64], places: Range<usize>, bar: f64) -> usize {
    let mut counts = [0_i64; LANES];
    for start in places.clone().step_by(LANES) {
        let left = (places.end - start) as i64;
        let lanes = &scores[start..start + LANES];
        for lane in 0..LANES {
            counts[lane] += i64::from((lanes[lane] >= bar) & ((lane as i64) < left));
        }
    }
    counts.iter().sum::<i64>() as usize
}

vectorised! {
    /// Counts the records in each window that reach the bar of its candidate. A count over `most`
    /// may fall short.
    fn count_in_blocks(
        blocks: Blocks<'_>,
        first: usize,
        windows: &[Range<usize>],
        ties: Ties,
        most: usize,
        counts: &mut Vec<u32>,
    ) {
        let Blocks { scores, block_maxima, run_maxima } = blocks;
        for (&score, window) in scores[first..].iter().zip(windows) {
            let bar = ties.bar(score);
            let reaching = |places: Range<usize>| count_reaching(scores, places, bar);
            if window.len() <= SHORT_WINDOW {
                counts.push(reaching(window.clone()) as u32);
                continue;
            }
            let mut count = 0;
            let window_blocks = blocks_over(window);
            for run in blocks_over(&window_blocks).filter(|&run| run_maxima[run] >= bar) {
                let run_blocks = part_in_block(&window_blocks, run);
                let high_enough = block_maxima[run_blocks.clone()]
                    .iter()
                    .enumerate()
                    .fold(0, |mask, (bit, &highest)| mask | u64::from(highest >= bar) << bit);
                for bit in bits(high_enough) {
                    count += reaching(part_in_block(window, run_blocks.start + bit));
                }
                if count > most {
                    break;
                }
            }
            counts.push(count as u32);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::algorithms::paper::s_base;
    use crate::tests::{ScoreList, look_back, scored};

    #[test]
    fn an_edge_slides_either_way() {
        let times = [10, 20, 20, 30];
        assert_eq!(slide(&times, 0, |time| time <= 20), 3);
        assert_eq!(slide(&times, 4, |time| time < 20), 1);
    }

    #[test]
    fn rows_are_blocked_up_to_the_first_gap_between_records() {
        let problem = look_back(100, 1, 10, Ties::Share);
        let records = [8, 15, 22, 40].map(|position| scored(position, 1.0));
        let mut ranker = Ranker::new(Tuning::SHIPPED);
        ranker.rank(&problem, &records, &(10..50), &mut Vec::new());
        assert_eq!(ranker.blocked_until(&problem, &records, &(10..50)), 23);
    }

    /// The windows are shorter and longer than [`SHORT_WINDOW`], and than a run of blocks.
    #[test]
    fn both_ways_of_counting_agree_with_sorting_across_blocks_and_runs() {
        const ROWS: usize = 3 * BLOCK * BLOCK + 5;
        let always_sliding = Tuning {
            max_counted_k: 0,
            max_counted_records: 0,
            ..Tuning::SHIPPED
        };
        for (seed, mut random) in durtop_oracle::seeds(2) {
            let scores: Vec<f64> = (0..ROWS)
                .map(|_| random.random_range(0..500).into())
                .collect();
            let records: Vec<_> = (0..ROWS).map(|row| scored(row, scores[row])).collect();
            for back in [SHORT_WINDOW - 1, SHORT_WINDOW, 2 * BLOCK * BLOCK + 1] {
                for ties in [Ties::Share, Ties::Strict] {
                    let problem = look_back(ROWS, 20, back as u64, ties);
                    let expected = s_base(&mut ScoreList(&scores), &problem, 7..ROWS);
                    for tuning in [Tuning::SHIPPED, always_sliding] {
                        let mut found = Vec::new();
                        Ranker::new(tuning).rank(&problem, &records, &(7..ROWS), &mut found);
                        assert!(found == expected, "seed {seed}, back {back}, {ties:?}");
                    }
                }
            }
        }
    }
}
