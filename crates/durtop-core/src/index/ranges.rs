//! The least and greatest value of a column under each node, by which a filter skips nodes.

use std::sync::Arc;

use super::{FANOUT, LEAF, top_level};
use crate::bounds::Bounds;
use crate::error::Result;
use crate::filter::Scale;
use crate::simd::larger;
use crate::table::{ExactCells, View};

/// The range of no value at all.
const EMPTY: Bounds = Bounds {
    low: f64::INFINITY,
    high: f64::NEG_INFINITY,
};

pub struct BlockRanges {
    /// From the leaves up.
    levels: Vec<Vec<Bounds>>,
}

impl BlockRanges {
    /// Builds them unless they are cached.
    pub fn of(scale: Scale, view: &View<'_>) -> Result<Arc<Self>> {
        view.derived(format_args!("ranges {scale:?}"), Self::bytes, || {
            let rows = view.table.rows();
            view.cache
                .reserve(2 * rows.div_ceil(LEAF) * size_of::<Bounds>())?;
            let leaves = match scale {
                Scale::Float(column) => {
                    let range_of = |leaf: &[f64]| {
                        let points = leaf.iter().map(|&x| Bounds { low: x, high: x });
                        points.fold(EMPTY, union)
                    };
                    view.numbers(column)?
                        .values
                        .chunks(LEAF)
                        .map(range_of)
                        .collect()
                }
                Scale::Exact(column) => exact_leaves(&view.exact(column)?, rows),
            };
            Ok(Self::above(leaves, rows))
        })
    }

    fn above(leaves: Vec<Bounds>, rows: usize) -> Self {
        let mut levels = vec![leaves];
        for below in 0..top_level(rows) {
            let families = levels[below].chunks(FANOUT);
            let parents = families.map(|family| family.iter().copied().fold(EMPTY, union));
            levels.push(parents.collect());
        }
        Self { levels }
    }

    #[inline]
    pub fn get(&self, level: usize, node: usize) -> Option<Bounds> {
        self.levels.get(level)?.get(node).copied()
    }

    fn bytes(&self) -> usize {
        self.levels
            .iter()
            .map(|level| size_of_val(&level[..]))
            .sum()
    }
}

/// NaN in `more` is left out.
#[inline]
fn union(range: Bounds, more: Bounds) -> Bounds {
    Bounds {
        low: -larger(-range.low, -more.low),
        high: larger(range.high, more.high),
    }
}

fn exact_leaves(cells: &ExactCells, rows: usize) -> Vec<Bounds> {
    let is_present = |&row: &usize| cells.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
    let range_from = |start: usize| {
        let present = (start..rows.min(start + LEAF)).filter(is_present);
        let values = present.map(|row| cells.values.at(row));
        match (values.clone().min(), values.max()) {
            (Some(low), Some(high)) => Bounds::new(low as f64, high as f64),
            _ => EMPTY,
        }
    };
    (0..rows).step_by(LEAF).map(range_from).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::dataset;

    #[test]
    fn a_node_covers_its_rows_and_leaves_out_missing_cells() {
        let mut values: Vec<f64> = (0..600).map(f64::from).collect();
        values[..LEAF].fill(f64::NAN);
        values[599] = f64::INFINITY;
        let data = dataset(vec![values]);
        let view = View::new(&data.table, &data.cache, &[]).unwrap();
        let ranges = BlockRanges::of(Scale::Float(0), &view).unwrap();
        assert_eq!(ranges.get(0, 0), Some(EMPTY));
        assert_eq!(ranges.get(1, 0), Some(Bounds::new(64.0, 511.0)));
        assert_eq!(ranges.get(1, 1), Some(Bounds::new(512.0, f64::INFINITY)));
    }
}
