//! The rows of each series in one table, beside what earlier shards left of it.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, BooleanArray};
use rayon::prelude::*;

use super::carry::Tail;
use crate::derived::Source;
use crate::error::Result;
use crate::table::{Cache, Groups, View};

/// The rows that one thread takes at a time, unless a single series has more.
const ROWS_PER_RUN: usize = 1 << 16;
/// The runs between two checkpoints.
const RUNS_PER_STEP: usize = 16;

/// Rows are numbered as a view has them, series after series. Positions are the table's.
pub struct Members {
    groups: Option<Arc<Groups>>,
    rows: usize,
    /// Whether each row passes the filter, if there is one.
    passing: Option<BooleanArray>,
}

/// One series: its group in the table, and its place in a tail. It has one or both.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Series {
    pub own: Option<usize>,
    pub earlier: Option<usize>,
}

impl Members {
    /// The view is grouped by the series' columns, and `filter` is a column of booleans.
    pub fn new(view: &View<'_>, filter: Option<&Source>) -> Result<Self> {
        let flags = |filter| Result::Ok(view.column_of(filter)?.array()?.as_boolean().clone());
        Ok(Self {
            groups: view.groups.clone(),
            rows: view.table.rows(),
            passing: filter.map(flags).transpose()?,
        })
    }

    fn own_key(&self, group: usize) -> &[u8] {
        self.groups.as_ref().map_or(&[], |groups| groups.key(group))
    }

    pub fn key<'a>(&'a self, series: Series, tail: &'a Tail) -> &'a [u8] {
        match series {
            Series {
                own: Some(group), ..
            } => self.own_key(group),
            Series { earlier, .. } => earlier.map_or(&[], |earlier| tail.key(earlier)),
        }
    }

    /// Every series of the table or the tail, in the order of their keys.
    pub fn beside(&self, tail: &Tail) -> Vec<Series> {
        let mut own = (0..self.groups.as_ref().map_or(1, |groups| groups.count())).peekable();
        let mut earlier = (0..tail.count()).peekable();
        let next = || {
            let order = match (own.peek(), earlier.peek()) {
                (Some(&group), Some(&place)) => self.own_key(group).cmp(tail.key(place)),
                (Some(_), None) => Ordering::Less,
                (None, Some(_)) => Ordering::Greater,
                (None, None) => return None,
            };
            Some(Series {
                own: own.next_if(|_| order.is_le()),
                earlier: earlier.next_if(|_| order.is_ge()),
            })
        };
        std::iter::from_fn(next).collect()
    }

    /// A series' rows, with those that the filter leaves out.
    pub fn all_rows(&self, series: Series) -> Range<usize> {
        match (series.own, &self.groups) {
            (None, _) => 0..0,
            (Some(group), Some(groups)) => groups.rows(group),
            (Some(_), None) => 0..self.rows,
        }
    }

    /// Those of one series' `rows` that lie at some positions.
    #[inline]
    pub fn narrow(&self, rows: Range<usize>, positions: &Range<usize>) -> Range<usize> {
        match &self.groups {
            Some(groups) => groups.narrow(rows, positions),
            None => {
                positions.start.clamp(rows.start, rows.end)
                    ..positions.end.clamp(rows.start, rows.end)
            }
        }
    }

    /// Those of some rows that pass the filter.
    #[inline]
    pub fn passing(&self, rows: Range<usize>) -> impl DoubleEndedIterator<Item = usize> + Clone {
        rows.filter(|&row| {
            self.passing
                .as_ref()
                .is_none_or(|flags| flags.value(row) && flags.is_valid(row))
        })
    }

    #[inline]
    pub fn position(&self, row: usize) -> usize {
        self.groups
            .as_ref()
            .map_or(row, |groups| groups.order.value(row) as usize)
    }

    /// Does some work on runs of series side by side, and gives the results in order.
    pub fn in_runs<T: Send>(
        &self,
        all: &[Series],
        cache: &Cache,
        work: impl Fn(Range<usize>) -> Result<T> + Sync,
        bytes: impl Fn(&T) -> usize,
    ) -> Result<Vec<T>> {
        let mut runs = Vec::new();
        let mut start = 0;
        let mut rows = 0;
        for (end, &series) in (1..).zip(all) {
            rows += 1 + self.all_rows(series).len();
            if rows >= ROWS_PER_RUN || end == all.len() {
                runs.push(start..end);
                start = end;
                rows = 0;
            }
        }
        let mut results = Vec::with_capacity(runs.len());
        for step in runs.chunks(RUNS_PER_STEP) {
            cache.stop().check()?;
            let done: Vec<T> = step.par_iter().cloned().map(&work).collect::<Result<_>>()?;
            cache.reserve(done.iter().map(&bytes).sum())?;
            results.extend(done);
        }
        Ok(results)
    }

    /// A value for each of the table's rows, in its order. `fill` is given one series after another,
    /// with a slot for each of [`Self::all_rows`].
    pub fn column<T: Copy + Send + Sync, S: Default>(
        &self,
        tail: &Tail,
        blank: T,
        cache: &Cache,
        fill: impl Fn(Series, &mut [T], &mut S) -> Result<()> + Sync,
    ) -> Result<Vec<T>> {
        let mut all = self.beside(tail);
        all.retain(|series| series.own.is_some());
        let of_run = |run: Range<usize>| {
            let mut scratch = S::default();
            let mut slots = Vec::new();
            for &series in &all[run] {
                let start = slots.len();
                slots.resize(start + self.all_rows(series).len(), blank);
                fill(series, &mut slots[start..], &mut scratch)?;
            }
            Ok(slots)
        };
        // The slots are joined, and then put in the table's order.
        let rearranged = self
            .in_runs(&all, cache, of_run, |slots| 2 * size_of_val(&slots[..]))?
            .concat();
        Ok(match &self.groups {
            Some(groups) => groups.restore(&rearranged),
            None => rearranged,
        })
    }
}
