//! Each row's place among the scored, filtered records, which spans in rows go by.
//!
//! With places for times, a window in rows is a window like any other. The rows without a score stay
//! where they are, so the same indexes serve.

use std::ops::Range;
use std::sync::Arc;

use super::{Indexing, scorer};
use crate::error::Result;
use crate::filter::Filter;
use crate::index::{Inputs, LEAF};
use crate::score::Score;
use crate::search::ANY_SCORE;
use crate::table::{ExactColumn, View};
use crate::time::{Direction, NANOS, Time};

#[derive(Clone)]
pub struct Places {
    /// For each of a view's rows, and for its end, the number of scored records before it.
    pub axis: ExactColumn,
    /// Tells them from other places in a cache.
    pub name: String,
}

impl Places {
    /// Builds them unless they are cached.
    pub fn new(
        score: &Score,
        filter: Option<&Filter>,
        inputs: &Inputs,
        view: &View<'_>,
    ) -> Result<Self> {
        // A sum has a score wherever it has its cells, so its places serve every weight.
        let name = match inputs.linear(score) {
            Some(_) => format!("places {:?} {filter:?}", score.columns),
            None => format!("places {:?} {:?} {filter:?}", score.columns, score.ops),
        };
        let bytes = |axis: &ExactColumn| match axis {
            ExactColumn::Scaled { values, .. } => size_of_val(&values[..]),
            _ => 0,
        };
        let build = || count_scored(score, filter, inputs, view);
        let axis: Arc<ExactColumn> = view.derived(format_args!("{name}"), bytes, build)?;
        Ok(Self {
            axis: ExactColumn::clone(&axis),
            name,
        })
    }

    #[inline]
    fn at(&self, row: usize) -> u64 {
        match &self.axis {
            ExactColumn::Scaled { values, .. } => values[row] as u64,
            _ => row as u64,
        }
    }

    /// How many of some rows are scored.
    #[inline]
    pub fn count(&self, rows: &Range<usize>) -> u64 {
        self.at(rows.end).saturating_sub(self.at(rows.start))
    }

    /// The part of `rows` that has the first so many scored records met in a direction.
    #[inline]
    pub fn nearest(&self, rows: Range<usize>, count: u64, direction: Direction) -> Range<usize> {
        if self.count(&rows) <= count {
            return rows;
        }
        let first_with = |place: u64, guess| {
            self.axis
                .first_from(rows.clone(), guess, Time::from(place) * NANOS)
        };
        match direction {
            Direction::Back => {
                first_with(self.at(rows.end) - count, rows.end - count as usize)..rows.end
            }
            Direction::Ahead => {
                rows.start..first_with(self.at(rows.start) + count, rows.start + count as usize)
            }
        }
    }
}

fn count_scored(
    score: &Score,
    filter: Option<&Filter>,
    inputs: &Inputs,
    view: &View<'_>,
) -> Result<ExactColumn> {
    let rows = view.table.rows();
    view.cache.reserve((rows + 1) * size_of::<i64>())?;
    let mut scorer = scorer(score, filter, inputs, view, Indexing::Scan)?;
    // It stays empty for as long as every row is scored.
    let mut places: Vec<i64> = Vec::new();
    let mut count = 0;
    for start in (0..rows).step_by(LEAF) {
        if view.cache.stop().is_set() {
            break;
        }
        let scores = &scorer.leaf(start / LEAF).scores[..LEAF.min(rows - start)];
        if places.is_empty()
            && scores
                .iter()
                .fold(true, |all, &score| all & (score >= ANY_SCORE))
        {
            count += scores.len() as i64;
            continue;
        }
        if places.is_empty() {
            places.reserve_exact(rows + 1);
            places.extend(0..count);
        }
        for &score in scores {
            places.push(count);
            count += i64::from(score >= ANY_SCORE);
        }
    }
    view.cache.stop().fail_if_set()?;
    if places.is_empty() {
        return Ok(ExactColumn::Steps { first: 0, step: 1 });
    }
    places.push(count);
    Ok(ExactColumn::Scaled {
        values: places.into(),
        unit: NANOS as i64,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::{dataset, score_of};

    #[test]
    fn rows_without_a_score_take_no_place() {
        let data = dataset(vec![vec![1.0, f64::NAN, 2.0, 3.0, f64::NAN]]);
        let view = View::new(&data.table, &data.cache, &[]).unwrap();
        let score = score_of("x1");
        let places =
            Places::new(&score, None, &Inputs::new(&score, &view).unwrap(), &view).unwrap();
        assert_eq!(places.count(&(1..5)), 2);
        assert_eq!(places.nearest(0..5, 1, Direction::Back), 3..5);
        assert_eq!(places.nearest(0..5, 2, Direction::Ahead), 0..3);
        assert_eq!(places.nearest(0..5, 3, Direction::Back), 0..5);
    }
}
