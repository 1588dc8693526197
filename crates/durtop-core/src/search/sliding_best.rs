//! The best record of each of many ranges that mostly move forwards, as the windows of a group's
//! answers do.

use std::ops::Range;

use super::{END_VISIT, Search};
use crate::index::LEAF;
use crate::problem::Scored;
use crate::time::Direction;

/// A visit in time order is given up after this many better and better records. Scores then follow
/// time, and a best-first search finds the top sooner.
const MOST_IMPROVEMENTS: usize = 24;
/// Up to this many rows are looked at sooner than the tree is descended.
const SCANNED_ROWS: usize = 4 * LEAF;

/// What the last search found. While that record stays in range, only the new rows are searched.
pub struct SlidingBest {
    floor: f64,
    rows: Range<usize>,
    best: Option<Scored>,
}

impl SlidingBest {
    /// Records under `floor` are not wanted.
    pub fn new(floor: f64) -> Self {
        Self {
            floor,
            rows: 0..0,
            best: None,
        }
    }

    /// The best record in `rows`, and the earliest of equals.
    #[inline]
    pub fn of(&mut self, search: &mut Search<'_>, rows: Range<usize>) -> Option<Scored> {
        if rows.is_empty() {
            return None;
        }
        let goes_on = (self.rows.start..=self.rows.end).contains(&rows.start)
            && rows.end >= self.rows.end
            && self.best.is_none_or(|best| best.position >= rows.start);
        if goes_on {
            let bar = self.best.map_or(self.floor, |best| best.score.next_up());
            self.best = search
                .earliest_best(self.rows.end..rows.end, bar)
                .or(self.best);
        } else {
            self.best = search.earliest_best(rows.clone(), self.floor);
        }
        self.rows = rows;
        self.best
    }
}

impl Search<'_> {
    /// The best record in `rows` that reaches `bar`, and the earliest of equals.
    fn earliest_best(&mut self, rows: Range<usize>, mut bar: f64) -> Option<Scored> {
        let mut best = None;
        if rows.len() <= SCANNED_ROWS {
            let mut start = rows.start;
            while start < rows.end {
                let end = rows.end.min((start / LEAF + 1) * LEAF);
                let scores = &self.scorer.leaf(start / LEAF).scores[start % LEAF..][..end - start];
                for (position, &score) in (start..).zip(scores) {
                    if score >= bar {
                        best = Some(Scored { position, score });
                        bar = score.next_up();
                    }
                }
                start = end;
            }
            return best;
        }
        let mut improvements = 0;
        self.visit_reaching(rows.clone(), Direction::Ahead, bar, |record| {
            best = Some(record);
            improvements += 1;
            if improvements < MOST_IMPROVEMENTS {
                record.score.next_up()
            } else {
                END_VISIT
            }
        });
        let Some(so_far) = best.filter(|_| improvements >= MOST_IMPROVEMENTS) else {
            return best;
        };
        let mut top = super::Best::default();
        top.reset(1);
        self.top(so_far.position..rows.end, so_far.score, &mut top);
        self.count(
            so_far.position..rows.end,
            Direction::Ahead,
            top.kth().max(so_far.score),
            1,
        )
        .last
    }
}
