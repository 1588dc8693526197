//! Indexes that bound a score over runs of rows without reading them.
//!
//! All share one shape: a leaf is [`LEAF`] rows, and a node of each higher level has [`FANOUT`]
//! children. An index depends on the columns that a score reads and on their directions, never on
//! its weights.

mod columns;
mod durations;
mod inputs;
mod kernels;
mod quantised;
mod ranges;
mod score_index;
mod skyband;
mod skyline;
mod tree;

use std::ops::Range;

pub use columns::IndexColumns;
pub use durations::{Code, Durations, Records};
pub use inputs::{Feature, Inputs};
pub use ranges::BlockRanges;
pub use score_index::ScoreIndex;
pub use skyband::{Dominance, Skyband};

/// Whether to build the indexes that a query needs. One query on a file is faster without.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Indexing {
    Build,
    Scan,
}

/// The rows in a leaf: as many as a mask has bits. Fewer would prune more finely, and make every
/// index larger.
pub const LEAF: usize = 64;
/// The children of a node: as many bounds as fill one cache line.
pub const FANOUT: usize = 8;

/// A share of a column's magnitude that is far above rounding error and far below any real
/// difference.
pub const MARGIN: f64 = 1.0 / (1_u64 << 34) as f64;

/// The rows under one node of a level. Leaves are level 0.
#[inline]
pub const fn width(level: usize) -> usize {
    LEAF << (FANOUT.ilog2() as usize * level)
}

/// The level whose nodes, at most [`FANOUT`] of them, cover all the rows.
pub fn top_level(rows: usize) -> usize {
    let mut level = 0;
    while width(level + 1) < rows {
        level += 1;
    }
    level
}

/// Cuts the items of a parallel build into steps with two tasks for each thread. Between steps the
/// build can stop, and the shared threads are free for other builds.
fn parallel_steps(items: usize, items_per_task: usize) -> impl Iterator<Item = Range<usize>> {
    let step = 2 * rayon::current_num_threads() * items_per_task;
    (0..items)
        .step_by(step)
        .map(move |start| start..items.min(start + step))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_level_is_added_when_eight_nodes_are_too_few() {
        assert_eq!([0, 1, 2].map(width), [64, 512, 4_096]);
        assert_eq!([0, 512, 513, 4_097].map(top_level), [0, 0, 1, 2]);
    }
}
