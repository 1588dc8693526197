//! Finds the rows that pass a filter, where they are few enough to be worth working on alone.
//!
//! An index bounds the scores of all rows, so it cannot lead a search to the best of a few. These
//! are picked out instead: from a posting list for `=` and `in`, or else from the blocks whose
//! ranges allow it. Both serve every filter on their column, and the rows themselves are not kept.

use std::ops::Range;
use std::sync::Arc;

use super::{Filter, Operand, RowFilter};
use crate::error::Result;
use crate::expr::Comparison;
use crate::index::{FANOUT, Indexing, LEAF, top_level, width};
use crate::kind::Kind;
use crate::simd::{bit_range, bits};
use crate::stop::Stop;
use crate::table::{Groups, View};
use crate::time::{Clock, Time, Zone};

/// The leaves that are tried to tell whether few rows pass. More would guess wrong less often, and
/// slow every query that has a filter.
const SAMPLED_LEAVES: usize = 32;

/// The positions of the rows that pass, in order, unless it seems that more than one in
/// `rows_per_picked_row` does. The view has no groups.
pub fn few_passing_rows(
    filter: &Filter,
    view: &View<'_>,
    indexing: Indexing,
    rows_per_picked_row: usize,
) -> Result<Option<Vec<u32>>> {
    let rows = view.table.rows();
    let mut row_filter = RowFilter::new(filter, view, Indexing::Scan)?;
    if rows == 0 || !seems_rare(&mut row_filter, rows, rows_per_picked_row) {
        return Ok(None);
    }
    // Twice the share, so that the work is seldom wasted on a sample that was a little off.
    let most = 2 * rows / rows_per_picked_row;
    if indexing == Indexing::Build {
        if let Some(postings) = shortest_postings(filter, view)?
            && postings.rows() <= most
        {
            let mut positions = postings.positions();
            if !postings.are_exact {
                positions
                    .retain(|&row| row_filter.passing(row as usize..row as usize + 1) & 1 == 1);
            }
            return Ok(Some(positions));
        }
        row_filter = RowFilter::new(filter, view, indexing)?;
    }
    passing_rows(&mut row_filter, rows, most, view.cache.stop())
}

fn seems_rare(filter: &mut RowFilter<'_>, rows: usize, rows_per_picked_row: usize) -> bool {
    let spacing = rows.div_ceil(LEAF).div_ceil(SAMPLED_LEAVES) * LEAF;
    let mut tried = 0;
    let mut passed = 0;
    for start in (0..rows).step_by(spacing) {
        let leaf = start..rows.min(start + LEAF);
        tried += leaf.len();
        passed += passing_in(filter, leaf).count_ones() as usize;
    }
    passed * rows_per_picked_row <= tried
}

/// A bit for each of a leaf's rows that passes, and no other.
fn passing_in(filter: &mut RowFilter<'_>, leaf: Range<usize>) -> u64 {
    bit_range(0, leaf.len() - 1) & filter.passing(leaf)
}

/// Those of the first so many rows that pass, unless there are more than `most`.
pub fn passing_rows(
    filter: &mut RowFilter<'_>,
    rows: usize,
    most: usize,
    stop: &Stop,
) -> Result<Option<Vec<u32>>> {
    let mut passing = Vec::new();
    let mut start = 0;
    while start < rows {
        if stop.is_set() || passing.len() > most {
            return stop.fail_if_set().map(|()| None);
        }
        // The largest node that starts here and can be skipped, if there is one.
        let levels_starting_here = (start / LEAF).trailing_zeros() / FANOUT.ilog2();
        let mut levels = (0..=(levels_starting_here as usize).min(top_level(rows))).rev();
        if let Some(level) = levels.find(|&level| !filter.may_pass(level, start / width(level))) {
            start += width(level);
            continue;
        }
        let mask = passing_in(filter, start..rows.min(start + LEAF));
        passing.extend(bits(mask).map(|bit| (start + bit) as u32));
        start += LEAF;
    }
    Ok((passing.len() <= most).then_some(passing))
}

/// The rows that have any of some values in one column.
struct Postings {
    groups: Arc<Groups>,
    /// The values' groups, each once.
    listed: Vec<usize>,
    /// All these rows pass the filter. If not, it has further conditions.
    are_exact: bool,
}

impl Postings {
    fn rows(&self) -> usize {
        self.listed
            .iter()
            .map(|&group| self.groups.rows(group).len())
            .sum()
    }

    fn positions(&self) -> Vec<u32> {
        let lists = self
            .listed
            .iter()
            .map(|&group| self.groups.positions(group));
        let mut positions = lists.collect::<Vec<_>>().concat();
        // A stable sort merges the sorted lists.
        positions.sort();
        positions
    }
}

/// The shortest list that holds every row that passes, if the filter names one.
fn shortest_postings(filter: &Filter, view: &View<'_>) -> Result<Option<Postings>> {
    if let Filter::And(parts) = filter {
        let each = parts.iter().map(|part| shortest_postings(part, view));
        let each = each.collect::<Result<Vec<_>>>()?;
        let shortest = each.into_iter().flatten().min_by_key(Postings::rows);
        return Ok(shortest.map(|postings| Postings {
            are_exact: false,
            ..postings
        }));
    }
    let Some(Listed { column, keys }) = Listed::of(filter, view) else {
        return Ok(None);
    };
    let groups = view.groups_by(column)?;
    let found = keys
        .iter()
        .filter_map(|key| groups.find(key.as_bytes(), 0).ok());
    let mut listed: Vec<usize> = found.collect();
    listed.sort_unstable();
    listed.dedup();
    Ok(Some(Postings {
        groups,
        listed,
        are_exact: true,
    }))
}

/// A condition that holds just where a column has one of some values.
struct Listed {
    column: usize,
    /// The values, written as the keys of groups are.
    keys: Vec<String>,
}

impl Listed {
    fn of(filter: &Filter, view: &View<'_>) -> Option<Self> {
        use Comparison::Equal;
        use Operand::{Column, Literal};

        let texts = |column: &usize, keys| {
            Some(Self {
                column: *column,
                keys,
            })
        };
        match filter {
            Filter::Text(Column(column), Equal, Literal(text))
            | Filter::Text(Literal(text), Equal, Column(column)) => {
                texts(column, vec![text.clone()])
            }
            Filter::TextIn(column, wanted) => texts(column, wanted.iter().cloned().collect()),
            Filter::Exact(column, Equal, Literal(value)) => {
                Self::of_exact(*column, &[*value], view)
            }
            Filter::ExactIn(column, values) => Self::of_exact(*column, values, view),
            Filter::Or(parts) => {
                let mut parts = parts.iter().map(|part| Self::of(part, view));
                let mut all = parts.next()??;
                for part in parts {
                    all.keys
                        .extend(part.filter(|part| part.column == all.column)?.keys);
                }
                Some(all)
            }
            _ => None,
        }
    }

    /// Times have too many values to list, and mostly follow the rows, so their ranges serve better.
    fn of_exact(column: usize, values: &[Time], view: &View<'_>) -> Option<Self> {
        let schema = view.table.schema();
        let kind = schema.field(column).kind;
        if kind.is_temporal() || column == schema.time || column == schema.row() {
            return None;
        }
        // An integer is written as the decimal of the same value is.
        let clock = Clock::new(Kind::Decimal, Zone::utc());
        Some(Self {
            column,
            keys: values.iter().map(|&value| clock.text(value)).collect(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::{dataset, filter_of};

    fn picked(condition: &str) -> Option<Vec<u32>> {
        let data = dataset(vec![(0..5_000).map(f64::from).collect(); 3]);
        let view = View::new(&data.table, &data.cache, &[]).unwrap();
        few_passing_rows(&filter_of(condition), &view, Indexing::Build, 32).unwrap()
    }

    #[test]
    fn rows_are_picked_across_skipped_nodes_and_only_if_they_are_few() {
        assert_eq!(
            picked("x1 in (511, 512) or x2 > 4998"),
            Some(vec![511, 512, 4_999])
        );
        assert_eq!(picked("x1 < 0"), Some(vec![]));
        assert_eq!(picked("x1 > 4000"), None);
    }
}
