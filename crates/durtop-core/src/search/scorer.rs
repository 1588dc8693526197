//! Scores leaves, and remembers the recent ones.

use std::ops::Range;
use std::sync::Arc;

use crate::error::Result;
use crate::filter::RowFilter;
use crate::index::LEAF;
use crate::problem::Scored;
use crate::score::{BLOCK, Op, Registers, Score};
use crate::simd::{bits, larger, vectorised};
use crate::stop::Stop;
use crate::table::Numbers;

/// The score of a record that has none, or that the filter leaves out. It loses to everything.
pub const UNSCORED: f64 = f64::NEG_INFINITY;

/// Leaves remembered at once: enough for short windows to score each row only once, and few enough
/// to stay in the second-level cache.
const SLOTS: usize = 256;
/// The leaves that room is made for at the start. A query that prunes well needs no more.
const EXPECTED_LEAVES: usize = 112;

/// Runs one score, and the query's filter, on the rows of one table.
pub struct Scorer<'a> {
    score: &'a Score,
    inputs: Vec<Arc<Numbers>>,
    filter: Option<RowFilter<'a>>,
    rows: usize,
    /// The scores are the column itself, so nothing has to be computed or remembered.
    is_plain_column: bool,
    /// The leaf of it that was read last, whose rows are not counted again.
    last_plain_leaf: usize,
    registers: Registers,
    /// A direct-mapped cache: leaf `i` can only be in slot `i % SLOTS`.
    slots: [Slot; SLOTS],
    /// The scores in the slots. It grows only as slots come into use, so a short search does not
    /// pay for them all.
    leaves: Vec<[f64; LEAF]>,
    pub rows_scored: u64,
}

#[derive(Clone, Copy)]
struct Slot {
    leaf: u32,
    /// Where its scores are in [`Scorer::leaves`].
    place: u8,
}

impl Slot {
    const FREE: Self = Self {
        leaf: u32::MAX,
        place: 0,
    };
}

/// The scores of one leaf, with [`UNSCORED`] or NaN for each row that has none. Neither reaches
/// any bar.
pub struct LeafScores<'a> {
    pub scores: &'a [f64; LEAF],
    /// Their maximum, if they had to be computed and were not remembered.
    pub new_maximum: Option<f64>,
}

impl<'a> Scorer<'a> {
    pub fn new(
        score: &'a Score,
        inputs: Vec<Arc<Numbers>>,
        filter: Option<RowFilter<'a>>,
        rows: usize,
    ) -> Self {
        Self {
            is_plain_column: score.ops[..] == [Op::Input(0)] && filter.is_none(),
            last_plain_leaf: usize::MAX,
            score,
            inputs,
            filter,
            rows,
            registers: Registers::default(),
            slots: [Slot::FREE; SLOTS],
            leaves: Vec::with_capacity(EXPECTED_LEAVES),
            rows_scored: 0,
        }
    }

    #[inline]
    pub fn leaf(&mut self, leaf: usize) -> LeafScores<'_> {
        if self.is_plain_column && (leaf + 1) * LEAF <= self.rows {
            self.rows_scored +=
                LEAF as u64 * u64::from(std::mem::replace(&mut self.last_plain_leaf, leaf) != leaf);
            return LeafScores {
                scores: &self.inputs[0].finite.as_chunks().0[leaf],
                new_maximum: None,
            };
        }
        let mut new_maximum = None;
        if self.slots[leaf % SLOTS].leaf != leaf as u32 {
            let mut maximum = UNSCORED;
            self.score_leaves(leaf, std::slice::from_mut(&mut maximum));
            new_maximum = Some(maximum);
        }
        LeafScores {
            scores: &self.leaves[usize::from(self.slots[leaf % SLOTS].place)],
            new_maximum,
        }
    }

    pub fn has_filter(&self) -> bool {
        self.filter.is_some()
    }

    /// Gives [`UNSCORED`] as the bound of each node, from `first` on, in which the filter passes
    /// nothing.
    #[inline]
    pub fn rule_out(&self, level: usize, first: usize, bounds: &mut [f64]) {
        let Some(filter) = &self.filter else {
            return;
        };
        for (node, bound) in (first..).zip(bounds) {
            if !filter.may_pass(level, node) {
                *bound = UNSCORED;
            }
        }
    }

    /// Appends the scores of a few rows.
    #[inline]
    pub fn append_scores(&mut self, mut rows: Range<usize>, scores: &mut Vec<f64>) {
        while !rows.is_empty() {
            let first = rows.start % LEAF;
            let count = rows.len().min(LEAF - first);
            scores.extend_from_slice(&self.leaf(rows.start / LEAF).scores[first..first + count]);
            rows.start += count;
        }
    }

    /// Every row's score.
    pub fn all_scores(&mut self, stop: &Stop) -> Result<Vec<f64>> {
        let leaves = self.rows.div_ceil(LEAF);
        let mut scores = Vec::with_capacity(leaves * LEAF);
        for leaf in 0..leaves {
            if stop.is_set() {
                break;
            }
            scores.extend(self.leaf(leaf).scores.map(|score| larger(UNSCORED, score)));
        }
        scores.truncate(self.rows);
        stop.check().map(|()| scores)
    }

    /// Scans `rows` for the records that reach `bar`, and stops soon after `found` has more than
    /// `most`. It uses no bounds, and remembers no scores.
    pub fn scan_reaching(
        &mut self,
        rows: Range<usize>,
        bar: f64,
        most: usize,
        found: &mut Vec<Scored>,
    ) {
        for start in rows.clone().step_by(BLOCK) {
            let count = BLOCK.min(rows.end - start);
            self.rows_scored += count as u64;
            let input = |input: usize| &self.inputs[input].finite[start..];
            let scores = self.score.program.run(count, input, &mut self.registers);
            for (first, scores) in (start..).step_by(LEAF).zip(scores.chunks(LEAF)) {
                let mut wanted = match scores.try_into() {
                    Ok(whole_leaf) => reaching(whole_leaf, bar),
                    Err(_) => reaching_in_part(scores, bar),
                };
                if let Some(filter) = &mut self.filter
                    && wanted != 0
                {
                    wanted &= filter.passing(first..first + scores.len());
                }
                let records = bits(wanted).map(|row| Scored {
                    position: first + row,
                    score: scores[row],
                });
                found.extend(records.filter(|record| record.score < f64::INFINITY));
            }
            if found.len() > most {
                return;
            }
        }
    }

    /// Scores and remembers a leaf for each of `maxima`, from `first` on, and gives their maxima.
    pub fn score_leaves(&mut self, first: usize, maxima: &mut [f64]) {
        let rows = first * LEAF..self.rows.min((first + maxima.len()) * LEAF);
        debug_assert!(rows.len() <= BLOCK);
        self.rows_scored += rows.len() as u64;
        let input = |input: usize| &self.inputs[input].finite[rows.start..];
        let scores = self
            .score
            .program
            .run(rows.len(), input, &mut self.registers);
        for ((leaf, scores), maximum) in (first..).zip(scores.chunks(LEAF)).zip(maxima) {
            let slot = &mut self.slots[leaf % SLOTS];
            if slot.leaf == Slot::FREE.leaf {
                slot.place = self.leaves.len() as u8;
                self.leaves.push([UNSCORED; LEAF]);
            }
            slot.leaf = leaf as u32;
            let remembered = &mut self.leaves[usize::from(slot.place)];

            // Only the last leaf and filtered ones need a copy to work on.
            let mut padded;
            let scores = match (<&[f64; LEAF]>::try_from(scores), &mut self.filter) {
                (Ok(whole_leaf), None) => whole_leaf,
                (_, filter) => {
                    padded = [UNSCORED; LEAF];
                    padded[..scores.len()].copy_from_slice(scores);
                    if let Some(filter) = filter {
                        let start = leaf * LEAF;
                        for row in bits(!filter.passing(start..start + scores.len())) {
                            padded[row] = UNSCORED;
                        }
                    }
                    &padded
                }
            };
            *maximum = keep_finite(scores, remembered);
        }
    }
}

/// Like [`reaching`], for less than a whole leaf.
#[inline]
fn reaching_in_part(scores: &[f64], bar: f64) -> u64 {
    let last_first = scores.iter().rev();
    last_first.fold(0, |mask, &score| mask << 1 | u64::from(score >= bar))
}

vectorised! {
    /// Copies the scores, with [`UNSCORED`] for those that are not finite, and returns the maximum.
    fn keep_finite(scores: &[f64; LEAF], kept: &mut [f64; LEAF]) -> f64 {
        // Eight separate maxima, so that no comparison waits for the one before.
        let mut highest = [UNSCORED; 8];
        let (scores, _) = scores.as_chunks::<8>();
        let (kept, _) = kept.as_chunks_mut::<8>();
        for (scores, kept) in scores.iter().zip(kept) {
            for i in 0..8 {
                kept[i] = if scores[i] < f64::INFINITY { scores[i] } else { UNSCORED };
                highest[i] = larger(highest[i], kept[i]);
            }
        }
        let half: [f64; 4] = std::array::from_fn(|i| larger(highest[i], highest[i + 4]));
        larger(larger(half[0], half[2]), larger(half[1], half[3]))
    }

    /// Bit `i` is set if `scores[i]` is at least `bar`.
    pub fn reaching(scores: &[f64; LEAF], bar: f64) -> u64 {
        (0..LEAF).fold(0, |mask, i| mask | u64::from(scores[i] >= bar) << i)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn infinities_and_nan_are_no_scores() {
        let mut scores = [1.0; LEAF];
        scores[..3].copy_from_slice(&[f64::NAN, f64::INFINITY, 5.0]);
        let mut kept = [0.0; LEAF];
        assert_eq!(keep_finite(&scores, &mut kept), 5.0);
        assert_eq!(kept[..4], [UNSCORED, UNSCORED, 5.0, 1.0]);
    }

    #[test]
    fn the_first_row_is_the_lowest_bit() {
        let mut scores = [0.0; LEAF];
        scores[..4].copy_from_slice(&[2.0, 1.0, 3.0, 4.0]);
        assert_eq!(reaching(&scores, 2.0), 0b1101);
        assert_eq!(reaching_in_part(&scores[..3], 2.0), 0b101);
    }
}
