//! The skyline tree (the paper's Algorithm 4): each node keeps points that dominate all its
//! records.
//!
//! Exact skylines can outgrow the data, so each level has a cap. Siblings are stored interleaved,
//! so that one vectorised run of a score bounds all eight.

use std::ops::Range;

use rayon::prelude::*;

use super::inputs::Feature;
use super::skyline::Reducer;
use super::{FANOUT, LEAF, parallel_steps, top_level, width};
use crate::error::Result;
use crate::simd::larger;
use crate::stop::Stop;
use crate::table::Cache;

/// The most points in a node, from the leaves up; the last serves every level above. More give
/// tighter bounds. With these, a full tree holds under 14 points per leaf, or 22% of its columns.
const SKYLINE_CAPS: &[usize] = &[8, 24, 64, 128, 256];
const HULL_CAPS: &[usize] = &[8, 32, 64, 128, 256, 512, 1024];
/// A node hands its parent up to this many times the points that it may keep itself, so that one
/// level's cap does not blur the levels above. More would slow the build.
const HANDED_UP: usize = 8;
/// Each round of pruning is a pass over a node's points, and later ones remove few.
const MOST_PRUNING_ROUNDS: usize = 32;
/// Subtrees of this level, 262,144 rows each, are built in parallel. Smaller ones would share the
/// work more evenly, and leave more to join.
const PARALLEL_LEVEL: usize = 4;
/// How many times larger a tree's columns are than the most that its build takes, which is twice
/// the tree. A sparse tree has only corners, or no leaves.
const COLUMNS_PER_FULL_BUILD: usize = 2;
const COLUMNS_PER_SPARSE_BUILD: usize = 16;

/// What each node keeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NodeSummary {
    /// The best value of each feature.
    Corner,
    /// A capped skyline.
    Skyline,
    /// The convex part of a skyline in the plane: enough for linear scores, and small even on
    /// anti-correlated data.
    Hull,
}

impl NodeSummary {
    /// The most points in a node.
    fn cap(self, level: usize) -> usize {
        let caps = match self {
            Self::Corner => return 1,
            Self::Skyline => SKYLINE_CAPS,
            Self::Hull => HULL_CAPS,
        };
        caps[level.min(caps.len() - 1)]
    }
}

/// The nodes of one level, in families of [`FANOUT`] siblings.
#[derive(Clone, Default)]
struct Level {
    /// For each family: for each feature: for each point: for each sibling: the column's value.
    values: Vec<f64>,
    families: Vec<StoredFamily>,
}

#[derive(Clone, Copy)]
struct StoredFamily {
    /// Where its values end. They start where those of the family before it end.
    end: usize,
    /// A bit for each sibling that has any record.
    occupied: u8,
}

impl Level {
    fn append(&mut self, other: Self) {
        let offset = self.values.len();
        self.values.extend(other.values);
        let moved = other.families.into_iter().map(|family| StoredFamily {
            end: offset + family.end,
            ..family
        });
        self.families.extend(moved);
    }

    fn bytes(&self) -> usize {
        size_of_val(&self.values[..]) + size_of_val(&self.families[..])
    }
}

/// A skyline tree over some features of one table.
pub struct Tree {
    summary: NodeSummary,
    /// The levels under this one are not stored.
    lowest_level: usize,
    features: usize,
    levels: Vec<Level>,
}

/// The points of [`FANOUT`] siblings. Point `i` belongs to sibling `i % FANOUT`.
pub struct FamilyPoints<'a> {
    values: &'a [f64],
    pub count: usize,
    occupied: u8,
}

impl<'a> FamilyPoints<'a> {
    /// Every point's value in one feature, as the column has it: without the feature's sign.
    #[inline]
    pub fn feature(&self, feature: usize) -> &'a [f64] {
        &self.values[feature * self.count..][..self.count]
    }

    /// The points of a sibling without any record are only padding.
    #[inline]
    pub fn is_occupied(&self, sibling: usize) -> bool {
        (self.occupied >> sibling) & 1 == 1
    }
}

impl Tree {
    pub fn build(
        features: &[Feature<'_>],
        rows: usize,
        summary: NodeSummary,
        lowest_level: usize,
        cache: &Cache,
    ) -> Result<Self> {
        let column_bytes = features.len() * rows * size_of::<f64>();
        let is_sparse = summary == NodeSummary::Corner || lowest_level > 0;
        cache.reserve(
            column_bytes
                / if is_sparse {
                    COLUMNS_PER_SPARSE_BUILD
                } else {
                    COLUMNS_PER_FULL_BUILD
                },
        )?;
        let top = top_level(rows);
        let mut builder = Builder::new(features, rows, summary, lowest_level);
        if top >= PARALLEL_LEVEL {
            builder.build_subtrees_in_parallel(cache.stop())?;
        }
        builder.family(top, 0);
        let mut levels = builder.levels;
        for level in &mut levels {
            level.values.shrink_to_fit();
        }
        Ok(Self {
            summary,
            lowest_level,
            features: features.len(),
            levels,
        })
    }

    pub fn summary(&self) -> NodeSummary {
        self.summary
    }

    pub fn features(&self) -> usize {
        self.features
    }

    /// The nodes `FANOUT * family..` of a level, if that level is stored.
    pub fn family(&self, level: usize, family: usize) -> Option<FamilyPoints<'_>> {
        if level < self.lowest_level {
            return None;
        }
        let Level { values, families } = self.levels.get(level)?;
        let StoredFamily { end, occupied } = *families.get(family)?;
        let start = if family == 0 {
            0
        } else {
            families[family - 1].end
        };
        Some(FamilyPoints {
            values: &values[start..end],
            count: (end - start) / self.features,
            occupied,
        })
    }

    pub fn bytes(&self) -> usize {
        self.levels.iter().map(Level::bytes).sum()
    }
}

/// Builds depth first, so that each level's families are stored in order.
struct Builder<'a> {
    features: &'a [Feature<'a>],
    rows: usize,
    summary: NodeSummary,
    lowest_level: usize,
    reducer: Reducer,
    levels: Vec<Level>,
    /// Buffers to use again.
    spare: Vec<Vec<f64>>,
    /// The skylines of the subtrees that were built in parallel.
    subtree_skylines: Vec<Vec<f64>>,
}

struct Subtree {
    skyline: Vec<f64>,
    levels: Vec<Level>,
}

impl<'a> Builder<'a> {
    fn new(
        features: &'a [Feature<'a>],
        rows: usize,
        summary: NodeSummary,
        lowest_level: usize,
    ) -> Self {
        Self {
            features,
            rows,
            summary,
            lowest_level,
            reducer: Reducer::new(features, summary == NodeSummary::Hull),
            levels: vec![Level::default(); top_level(rows) + 1],
            spare: Vec::new(),
            subtree_skylines: Vec::new(),
        }
    }

    /// Stores everything under the nodes of [`PARALLEL_LEVEL`].
    fn build_subtrees_in_parallel(&mut self, stop: &Stop) -> Result<()> {
        let mut subtrees: Vec<Subtree> = Vec::new();
        for nodes in parallel_steps(self.rows.div_ceil(width(PARALLEL_LEVEL)), 1) {
            stop.check()?;
            subtrees.par_extend(nodes.into_par_iter().map(|node| self.subtree(node)));
        }
        for (level, joined) in self.levels.iter_mut().enumerate() {
            let sizes = subtrees
                .iter()
                .map(|subtree| subtree.levels[level].values.len());
            joined.values.reserve_exact(sizes.sum());
        }
        for subtree in subtrees {
            self.subtree_skylines.push(subtree.skyline);
            for (joined, part) in self.levels.iter_mut().zip(subtree.levels) {
                joined.append(part);
            }
        }
        Ok(())
    }

    fn subtree(&self, node: usize) -> Subtree {
        let mut builder = Self::new(self.features, self.rows, self.summary, self.lowest_level);
        Subtree {
            skyline: builder.node(PARALLEL_LEVEL, node),
            levels: builder.levels,
        }
    }

    fn buffer(&mut self) -> Vec<f64> {
        let mut buffer = self.spare.pop().unwrap_or_default();
        buffer.clear();
        buffer
    }

    /// Stores everything under a node, and returns the skyline that it hands to its parent.
    fn node(&mut self, level: usize, node: usize) -> Vec<f64> {
        if level == PARALLEL_LEVEL
            && let Some(skyline) = self.subtree_skylines.get_mut(node)
        {
            return std::mem::take(skyline);
        }
        let start = node * width(level);
        if start >= self.rows {
            return self.buffer();
        }
        let mut points = if level == 0 {
            self.leaf(start..self.rows.min(start + LEAF))
        } else {
            self.family(level - 1, node)
        };
        if self.summary == NodeSummary::Corner {
            self.reducer.cap(&mut points, 1);
        } else {
            let cap = self.summary.cap(level);
            self.reducer
                .prune(&mut points, cap.min(MOST_PRUNING_ROUNDS));
            self.reducer.cap(&mut points, HANDED_UP * cap);
        }
        points
    }

    fn leaf(&mut self, rows: Range<usize>) -> Vec<f64> {
        match self.summary {
            NodeSummary::Corner => self.corner_of(rows),
            NodeSummary::Skyline | NodeSummary::Hull => self.points_of(rows),
        }
    }

    /// One point with the best value of each feature, or none if a feature is missing throughout.
    fn corner_of(&mut self, rows: Range<usize>) -> Vec<f64> {
        let mut corner = self.buffer();
        for feature in self.features {
            let signed = feature.values[rows.clone()]
                .iter()
                .map(|x| feature.sign * x);
            corner.push(signed.fold(f64::NEG_INFINITY, larger));
        }
        if corner.contains(&f64::NEG_INFINITY) {
            corner.clear();
        }
        corner
    }

    /// A point for each row that has all the features.
    fn points_of(&mut self, rows: Range<usize>) -> Vec<f64> {
        let dimensions = self.features.len();
        let mut points = self.buffer();
        points.resize(rows.len() * dimensions, 0.0);
        for (axis, feature) in self.features.iter().enumerate() {
            let slots = points.iter_mut().skip(axis).step_by(dimensions);
            slots
                .zip(&feature.values[rows.clone()])
                .for_each(|(slot, x)| *slot = feature.sign * x);
        }
        // Missing cells are rare, and looking for one without a branch vectorises.
        if points.iter().fold(false, |any, x| any | x.is_nan()) {
            let is_whole = |point: &&[f64]| !point.iter().any(|x| x.is_nan());
            let whole = points.chunks(dimensions).filter(is_whole);
            points = whole.flatten().copied().collect();
        }
        points
    }

    /// Stores a family of nodes, and returns all their points.
    fn family(&mut self, level: usize, family: usize) -> Vec<f64> {
        let mut skylines: [_; FANOUT] =
            std::array::from_fn(|sibling| self.node(level, family * FANOUT + sibling));
        let mut all = self.buffer();
        for skyline in &skylines {
            all.extend_from_slice(skyline);
        }
        if level >= self.lowest_level {
            for skyline in &mut skylines {
                self.reducer.cap(skyline, self.summary.cap(level));
            }
            self.store(level, &skylines);
        }
        self.spare.extend(skylines);
        all
    }

    /// Appends the points of a family to its level, interleaved.
    fn store(&mut self, level: usize, skylines: &[Vec<f64>; FANOUT]) {
        let dimensions = self.features.len();
        let longest = skylines.iter().map(Vec::len).max().unwrap_or(0);
        let Level { values, families } = &mut self.levels[level];
        for (axis, feature) in self.features.iter().enumerate() {
            for point in 0..longest / dimensions {
                // A sibling with fewer points repeats its first.
                let value = |skyline: &Vec<f64>| {
                    let own = skyline.get(point * dimensions + axis);
                    own.or(skyline.get(axis)).copied().unwrap_or(0.0)
                };
                values.extend(skylines.iter().map(|skyline| feature.sign * value(skyline)));
            }
        }
        let mut occupied = 0;
        for (sibling, skyline) in skylines.iter().enumerate() {
            occupied |= u8::from(!skyline.is_empty()) << sibling;
        }
        families.push(StoredFamily {
            end: values.len(),
            occupied,
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bounds::Bounds;

    #[test]
    fn corners_hold_the_best_of_each_leaf_in_each_direction() {
        let values: Vec<f64> = (0..100).map(f64::from).collect();
        let rising = Feature::rising(&values, Bounds::new(0.0, 99.0));
        let tree = Tree::build(
            &[rising, rising.reversed()],
            100,
            NodeSummary::Corner,
            0,
            &Cache::new(0),
        )
        .unwrap();
        let leaves = tree.family(0, 0).unwrap();
        assert_eq!(leaves.feature(0)[..2], [63.0, 99.0]);
        assert_eq!(leaves.feature(1)[..2], [0.0, 64.0]);
        assert_eq!(leaves.occupied, 0b11);
    }

    #[test]
    fn a_row_with_a_missing_cell_is_no_point() {
        let values = [[9.0, 2.0], [f64::NAN, 3.0]];
        let features = values
            .each_ref()
            .map(|values| Feature::rising(values, Bounds::new(2.0, 9.0)));
        let tree = Tree::build(&features, 2, NodeSummary::Skyline, 0, &Cache::new(0)).unwrap();
        let leaves = tree.family(0, 0).unwrap();
        assert_eq!(leaves.count, FANOUT);
        assert_eq!([leaves.feature(0)[0], leaves.feature(1)[0]], [2.0, 3.0]);
    }

    #[test]
    fn levels_under_the_lowest_are_not_stored() {
        let features = [Feature::rising(&[1.0; 600], Bounds::new(1.0, 1.0))];
        let tree = Tree::build(&features, 600, NodeSummary::Corner, 1, &Cache::new(0)).unwrap();
        assert!(tree.family(0, 0).is_none());
        assert_eq!(tree.family(1, 0).unwrap().occupied, 0b11);
    }
}
