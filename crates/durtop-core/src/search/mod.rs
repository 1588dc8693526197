//! Searches one table for one score: range top-k, and visits in time order that skip what is under
//! a bar.
//!
//! A search grows its own tree of bounds, only where it goes. Bounds come from the index, or from
//! scanning if there is none, and each one is replaced by the true maximum once its leaf is scored.
//! So an index that prunes badly costs one scan at most, however often a range is searched.

mod best;
mod family;
mod scorer;
mod sliding_best;
mod sweep;
mod top_by_bounds;

use std::collections::BinaryHeap;
use std::ops::Range;

pub use best::Best;
use family::{Family, Node, QueuedNode, ROOT, tighten};
pub use scorer::{Scorer, UNSCORED};
pub use sliding_best::SlidingBest;
pub use sweep::Count;

use crate::index::{FANOUT, LEAF, ScoreIndex, top_level, width};
use crate::problem::{Scored, TopK};
use crate::score::Score;
use crate::simd::{bit_range, bits, larger};
use crate::stop::{Stop, sort_unless_stopped};
use crate::time::Direction;

/// The lowest bar: every scored record reaches it.
pub const ANY_SCORE: f64 = f64::MIN;
/// A bar that no record reaches, which ends [`Search::visit_reaching`].
pub const END_VISIT: f64 = f64::INFINITY;

/// The families and queued nodes that room is made for at the start, so that a query which prunes
/// well never has to grow them.
const EXPECTED_NODES: usize = 448;

/// One score on one table, with all that has been learnt about its bounds so far.
pub struct Search<'a> {
    score: &'a Score,
    pub index: ScoreIndex,
    pub scorer: Scorer<'a>,
    rows: usize,
    /// The root comes first.
    families: Vec<Family>,
    /// Working memory for [`Self::top`].
    queue: BinaryHeap<QueuedNode>,
    /// Working memory for [`Self::top_by_bounds`].
    level_bounds: Vec<f64>,
    pub top_k_calls: u64,
    /// Once it is set, searches end early with only some of their records.
    stop: Stop,
}

/// What [`Search::count`] found.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Counted {
    pub count: u64,
    /// The last record that was counted.
    pub last: Option<Scored>,
}

/// A leaf that a search has come to.
struct OpenLeaf<'a> {
    scores: &'a [f64; LEAF],
    /// Its first row.
    start: usize,
    /// A bit for each row that is in range, and reached the bar when the leaf was opened.
    matches: u64,
}

impl OpenLeaf<'_> {
    #[inline(always)]
    fn record(&self, row: usize) -> Scored {
        Scored {
            position: self.start + row,
            score: self.scores[row],
        }
    }
}

impl<'a> Search<'a> {
    pub fn new(
        score: &'a Score,
        index: ScoreIndex,
        scorer: Scorer<'a>,
        rows: usize,
        stop: Stop,
    ) -> Self {
        let mut search = Self {
            score,
            index,
            scorer,
            rows,
            families: Vec::with_capacity(EXPECTED_NODES),
            queue: BinaryHeap::with_capacity(EXPECTED_NODES),
            level_bounds: Vec::new(),
            top_k_calls: 0,
            stop,
        };
        search.grow(top_level(rows), 0, ROOT);
        search
    }

    /// Makes the family whose first row is `start`, and returns its number.
    fn grow(&mut self, level: usize, start: usize, parent: usize) -> usize {
        let family = self.families.len();
        let siblings = (self.rows - start).div_ceil(width(level)).min(FANOUT);
        let indexed = self
            .index
            .bound_family(self.score, level, start / width(level + 1));
        let mut bounds = indexed.unwrap_or([UNSCORED; FANOUT]);
        bounds[siblings..].fill(UNSCORED);
        if indexed.is_none() && siblings > 0 {
            if level == 0 {
                self.scorer
                    .score_leaves(start / LEAF, &mut bounds[..siblings]);
            } else {
                bounds[..siblings].fill(f64::INFINITY);
            }
        }
        self.scorer
            .rule_out(level, start / width(level), &mut bounds[..siblings]);
        self.families.push(Family {
            bounds,
            children: [ROOT as u32; FANOUT],
            parent: parent as u32,
            level: level as u32,
            start,
        });
        // Without an index, the lowest two levels are filled in at once, so that a scan reads long
        // runs of rows.
        if level == 1 && indexed.is_none() {
            for sibling in 0..siblings {
                let child = self.grow(0, start + sibling * width(1), family);
                self.families[family].children[sibling] = child as u32;
                self.families[family].bounds[sibling] = self.families[child].highest();
            }
        }
        family
    }

    /// The family under a node, which is made on first use.
    #[inline]
    fn children(&mut self, node: Node) -> usize {
        let family = &self.families[node.family];
        let known = family.children[node.sibling] as usize;
        if known != ROOT {
            return known;
        }
        let level = family.level as usize;
        let start = family.start + node.sibling * width(level);
        let children = self.grow(level - 1, start, node.family);
        self.families[node.family].children[node.sibling] = children as u32;
        let highest = self.families[children].highest();
        tighten(&mut self.families, node, highest);
        children
    }

    /// Scores a leaf, and finds those of `rows` in it that reach `bar`.
    #[inline]
    fn open_leaf(&mut self, node: Node, rows: &Range<usize>, bar: f64) -> OpenLeaf<'_> {
        let start = self.families[node.family].start + node.sibling * LEAF;
        let leaf = self.scorer.leaf(start / LEAF);
        if let Some(maximum) = leaf.new_maximum {
            tighten(&mut self.families, node, maximum);
        }
        let first = rows.start.saturating_sub(start);
        let last = (rows.end - 1 - start).min(LEAF - 1);
        OpenLeaf {
            scores: leaf.scores,
            start,
            matches: scorer::reaching(leaf.scores, bar) & bit_range(first, last),
        }
    }

    /// Adds to `best` the best records in `rows` that reach `floor`: the paper's Algorithm 5.
    pub fn top(&mut self, rows: Range<usize>, floor: f64, best: &mut Best) {
        self.top_k_calls += 1;
        if rows.is_empty() {
            return;
        }
        let mut bar = floor.max(best.kth().next_up());
        self.queue.clear();
        self.enqueue(ROOT, &rows, bar);
        while let Some(queued) = self.queue.pop()
            && queued.bound() >= bar
            && !self.stop.is_set()
        {
            let node = queued.node();
            if self.families[node.family].level > 0 {
                let children = self.children(node);
                self.enqueue(children, &rows, bar);
                continue;
            }
            let leaf = self.open_leaf(node, &rows, bar);
            for row in bits(leaf.matches) {
                // The bar may have risen since the leaf was opened.
                if leaf.scores[row] >= bar {
                    best.admit(leaf.record(row));
                    bar = larger(bar, best.kth().next_up());
                }
            }
        }
        best.trim();
    }

    /// Queues the promising nodes of a family.
    fn enqueue(&mut self, mut family: usize, rows: &Range<usize>, bar: f64) {
        let mut promising = self.families[family].promising(rows, bar);
        // While only one way leads down, no queue is needed to choose it.
        while self.queue.is_empty()
            && promising.is_power_of_two()
            && self.families[family].level > 0
        {
            let sibling = promising.trailing_zeros() as usize;
            family = self.children(Node { family, sibling });
            promising = self.families[family].promising(rows, bar);
        }
        let Family { bounds, level, .. } = &self.families[family];
        for sibling in bits(promising) {
            let node = Node { family, sibling };
            self.queue
                .push(QueuedNode::new(node, *level, bounds[sibling]));
        }
    }

    /// Visits the records in `rows` that reach `bar`, in a direction. Each visit returns a bar for
    /// the rest, no lower than the last, or [`END_VISIT`].
    #[inline]
    pub fn visit_reaching(
        &mut self,
        rows: Range<usize>,
        direction: Direction,
        mut bar: f64,
        mut visit: impl FnMut(Scored) -> f64,
    ) {
        if !rows.is_empty() {
            self.visit_family(ROOT, &rows, direction, &mut bar, &mut visit);
        }
    }

    fn visit_family(
        &mut self,
        family: usize,
        rows: &Range<usize>,
        direction: Direction,
        bar: &mut f64,
        visit: &mut impl FnMut(Scored) -> f64,
    ) {
        if self.stop.is_set() {
            return;
        }
        let mut promising = self.families[family].promising(rows, *bar);
        while let Some(sibling) = take_next_bit(&mut promising, direction)
            && *bar < END_VISIT
        {
            // Earlier visits may have raised the bar.
            if self.families[family].bounds[sibling] < *bar {
                continue;
            }
            let node = Node { family, sibling };
            if self.families[family].level > 0 {
                let children = self.children(node);
                self.visit_family(children, rows, direction, bar, visit);
                continue;
            }
            let mut leaf = self.open_leaf(node, rows, *bar);
            while let Some(row) = take_next_bit(&mut leaf.matches, direction) {
                if leaf.scores[row] >= *bar {
                    *bar = visit(leaf.record(row));
                }
            }
        }
    }

    /// Appends the records in `rows` that reach `bar`, in time order, until `found` has more than
    /// `most`.
    #[inline]
    pub fn collect_reaching(
        &mut self,
        rows: Range<usize>,
        bar: f64,
        most: usize,
        found: &mut Vec<Scored>,
    ) {
        self.visit_reaching(rows, Direction::Ahead, bar, |record| {
            found.push(record);
            if found.len() > most { END_VISIT } else { bar }
        });
    }

    /// Counts the records in `rows` that reach `bar`, nearest first and up to `limit`.
    pub fn count(
        &mut self,
        rows: Range<usize>,
        direction: Direction,
        bar: f64,
        limit: u64,
    ) -> Counted {
        let mut counted = Counted::default();
        if limit == 0 {
            return counted;
        }
        let mut visit = |record| {
            counted.count += 1;
            counted.last = Some(record);
            if counted.count < limit {
                bar
            } else {
                END_VISIT
            }
        };
        if rows.len() > LEAF {
            self.visit_reaching(rows, direction, bar, visit);
            return counted;
        }
        // So few rows are scored sooner than the tree is descended.
        let mut rows = rows;
        while let Some(position) = match direction {
            Direction::Back => rows.next_back(),
            Direction::Ahead => rows.next(),
        } {
            let score = self.scorer.leaf(position / LEAF).scores[position % LEAF];
            if score >= bar && visit(Scored { position, score }) == END_VISIT {
                break;
            }
        }
        counted
    }

    /// The first record with a score that is met in `rows`, going in a direction.
    pub fn first_scored(&mut self, rows: Range<usize>, direction: Direction) -> Option<Scored> {
        // Mostly it is the very first row, which takes no descent of the tree.
        let nearest = match direction {
            Direction::Back => rows.clone().next_back(),
            Direction::Ahead => rows.clone().next(),
        }?;
        match TopK::score(self, nearest) {
            Some(score) => Some(Scored {
                position: nearest,
                score,
            }),
            None => self.count(rows, direction, ANY_SCORE, 1).last,
        }
    }
}

impl TopK for Search<'_> {
    #[inline]
    fn score(&mut self, position: usize) -> Option<f64> {
        let score = self.scorer.leaf(position / LEAF).scores[position % LEAF];
        (score > UNSCORED).then_some(score)
    }

    fn top_k(&mut self, rows: Range<usize>, k: usize) -> Vec<Scored> {
        let mut best = Best::default();
        best.reset(k.max(1));
        self.top(rows, ANY_SCORE, &mut best);
        let mut records = best.records().to_vec();
        sort_unless_stopped(&mut records, &self.stop, |a, b| b.score.total_cmp(&a.score));
        records.truncate(k);
        records
    }

    fn first_reaching(
        &mut self,
        rows: Range<usize>,
        direction: Direction,
        bar: f64,
    ) -> Option<usize> {
        self.top_k_calls += 1;
        let first = self.count(rows, direction, bar.max(ANY_SCORE), 1).last?;
        Some(first.position)
    }
}

/// Removes and returns the set bit that comes next in a direction.
#[inline(always)]
fn take_next_bit(mask: &mut u64, direction: Direction) -> Option<usize> {
    if *mask == 0 {
        return None;
    }
    let bit = if direction == Direction::Ahead {
        mask.trailing_zeros()
    } else {
        mask.ilog2()
    };
    *mask ^= 1 << bit;
    Some(bit as usize)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bits_are_taken_from_either_end() {
        let mut mask = 0b10110;
        assert_eq!(take_next_bit(&mut mask, Direction::Back), Some(4));
        assert_eq!(take_next_bit(&mut mask, Direction::Ahead), Some(1));
        assert_eq!(mask, 0b100);
    }
}
