//! Picks the indexes that suit a score, and turns them into bounds on it.

use std::sync::Arc;

use super::inputs::{Feature, Inputs};
use super::quantised::{AngleRange, QuantisedColumns, QuantisedScore};
use super::tree::{FamilyPoints, NodeSummary, Tree};
use super::{FANOUT, MARGIN};
use crate::bounds::Bounds;
use crate::error::Result;
use crate::score::{BLOCK, Linear, Registers, Score};
use crate::simd::{larger, vectorised};
use crate::table::View;

/// Beyond this many columns nearly every record is on the skyline, and a node keeps only its
/// corner.
const MOST_SKYLINE_COLUMNS: usize = 5;
/// Above quantised columns, the tree starts at nodes of 4,096 rows, so that both fit in a quarter
/// of their columns' size.
const LEVEL_ABOVE_QUANTISED: usize = 2;

/// The indexes that bound one score. The default has none, and the search scans.
#[derive(Default)]
pub struct ScoreIndex {
    tree: Option<TreeIndex>,
    /// It takes the place of the tree's lowest two levels.
    quantised: Option<QuantisedIndex>,
    /// Working memory for running the score on points, and on intervals.
    registers: Registers,
    stack: Vec<Bounds>,
}

/// A tree, which many scores may share, and how this score is bounded from it.
struct TreeIndex {
    tree: Arc<Tree>,
    method: BoundMethod,
}

/// Quantised columns, which many scores may share, and this score in their terms.
struct QuantisedIndex {
    /// `None` if the values cannot be quantised. That is cached too, so it is found out only once.
    columns: Arc<Option<QuantisedColumns>>,
    score: QuantisedScore,
}

/// How the points of a node give a bound.
#[derive(Clone, Copy)]
enum BoundMethod {
    /// The score itself is run on them, and the padding added. With none, ties are pruned too.
    RunScore { padding: f64 },
    /// Interval arithmetic on each point.
    IntervalsOnPoints,
    /// Interval arithmetic on a box: the highest value of each input, then the lowest.
    IntervalsOnBox,
}

impl ScoreIndex {
    /// Builds the indexes that are not cached yet.
    pub fn new(score: &Score, inputs: &Inputs, view: &View<'_>) -> Result<Self> {
        let mut index = Self::default();
        let dimensions = score.columns.len();
        if view.table.rows() == 0 || dimensions == 0 {
            return Ok(index);
        }
        if let Some(target) = &score.cosine {
            index.quantised = Some(QuantisedIndex::of_cosine(score, target, inputs, view)?);
            return Ok(index);
        }
        let tree = |features: &[Feature<'_>], summary, lowest_level, method| {
            let tree = cached_tree(score, features, summary, lowest_level, view)?;
            Result::Ok(Some(TreeIndex { tree, method }))
        };
        let Ok(features) = inputs.monotone(score) else {
            let features = inputs.in_both_directions();
            index.tree = tree(
                &features,
                NodeSummary::Corner,
                0,
                BoundMethod::IntervalsOnBox,
            )?;
            return Ok(index);
        };

        let summary = match dimensions {
            2..=MOST_SKYLINE_COLUMNS => NodeSummary::Skyline,
            _ => NodeSummary::Corner,
        };
        let exact = BoundMethod::RunScore { padding: 0.0 };
        index.tree = match (inputs.linear(score), dimensions) {
            (None, _) => tree(&features, summary, 0, BoundMethod::IntervalsOnPoints)?,
            (Some(_), 1) => tree(&features, summary, 0, exact)?,
            (Some(linear), 2) => {
                let padding = hull_padding(&linear, &features);
                tree(
                    &features,
                    NodeSummary::Hull,
                    0,
                    BoundMethod::RunScore { padding },
                )?
            }
            (Some(linear), _) => {
                index.quantised = Some(QuantisedIndex::of_sum(score, &linear, &features, view)?);
                tree(&features, summary, LEVEL_ABOVE_QUANTISED, exact)?
            }
        };
        Ok(index)
    }

    fn quantised_columns(&self) -> Option<&QuantisedColumns> {
        Option::as_ref(&self.quantised.as_ref()?.columns)
    }

    /// Is nearly every bound the score of some record? A hull's is, unless it had to be capped.
    pub fn has_true_maxima(&self) -> bool {
        self.tree
            .as_ref()
            .is_some_and(|TreeIndex { tree, method }| {
                let runs_score = matches!(method, BoundMethod::RunScore { padding: 0.0 });
                runs_score && (tree.summary() == NodeSummary::Hull || tree.features() == 1)
            })
    }

    /// What `--explain` calls these indexes.
    pub fn name(&self) -> &'static str {
        let quantised = self.quantised_columns().is_some();
        let Some(TreeIndex { tree, method }) = &self.tree else {
            return if quantised {
                "quantised unit vectors"
            } else {
                "none (scan)"
            };
        };
        if matches!(method, BoundMethod::IntervalsOnBox) {
            "tree of minima and maxima"
        } else if tree.summary() == NodeSummary::Hull {
            "skyline tree (convex hulls)"
        } else if quantised {
            "skyline tree over quantised columns"
        } else {
            "skyline tree"
        }
    }

    pub fn bytes(&self) -> usize {
        let tree = self.tree.as_ref().map_or(0, |index| index.tree.bytes());
        tree + self.quantised_columns().map_or(0, QuantisedColumns::bytes)
    }

    /// Bounds the nodes `FANOUT * family..` of a level, if an index has that level.
    pub fn bound_family(
        &mut self,
        score: &Score,
        level: usize,
        family: usize,
    ) -> Option<[f64; FANOUT]> {
        if let Some(quantised) = &self.quantised
            && let Some(columns) = &*quantised.columns
        {
            let first_node = family * FANOUT;
            match level {
                0 => return Some(quantised.score.bound::<1>(columns, first_node)),
                1 => {
                    return Some(
                        quantised
                            .score
                            .bound::<FANOUT>(columns, first_node * FANOUT),
                    );
                }
                _ => {}
            }
        }
        let TreeIndex { tree, method } = self.tree.as_ref()?;
        let points = tree.family(level, family)?;
        let bounds = match *method {
            BoundMethod::RunScore { padding } => {
                highest_scores(score, &points, &mut self.registers).map(|bound| bound + padding)
            }
            BoundMethod::IntervalsOnPoints => highest_intervals(score, &points, 0, &mut self.stack),
            BoundMethod::IntervalsOnBox => {
                highest_intervals(score, &points, score.columns.len(), &mut self.stack)
            }
        };
        Some(std::array::from_fn(|sibling| {
            if points.is_occupied(sibling) {
                bounds[sibling]
            } else {
                f64::NEG_INFINITY
            }
        }))
    }
}

impl QuantisedIndex {
    /// For a cosine with the unit vector `target`.
    fn of_cosine(score: &Score, target: &[f64], inputs: &Inputs, view: &View<'_>) -> Result<Self> {
        let values: Vec<&[f64]> = inputs
            .numbers
            .iter()
            .map(|numbers| &numbers.finite[..])
            .collect();
        let angles = if inputs.are_never_negative() {
            AngleRange::Quadrant
        } else {
            AngleRange::Circle
        };
        let build =
            || QuantisedColumns::of_directions(&values, view.table.rows(), angles, view.cache);
        let name = format_args!("directions {:?}", score.columns);
        Ok(Self {
            columns: view.derived(name, quantised_bytes, build)?,
            score: QuantisedScore::of_cosine(target, angles),
        })
    }

    fn of_sum(
        score: &Score,
        linear: &Linear,
        features: &[Feature<'_>],
        view: &View<'_>,
    ) -> Result<Self> {
        let build = || QuantisedColumns::of_values(features, view.table.rows(), view.cache);
        let signs = signs(features);
        let name = format_args!("quantised {:?} {signs}", score.columns);
        Ok(Self {
            columns: view.derived(name, quantised_bytes, build)?,
            score: QuantisedScore::of_sum(linear, features),
        })
    }
}

fn quantised_bytes(columns: &Option<QuantisedColumns>) -> usize {
    columns.as_ref().map_or(0, QuantisedColumns::bytes)
}

fn cached_tree(
    score: &Score,
    features: &[Feature<'_>],
    summary: NodeSummary,
    lowest_level: usize,
    view: &View<'_>,
) -> Result<Arc<Tree>> {
    let build = || {
        Tree::build(
            features,
            view.table.rows(),
            summary,
            lowest_level,
            view.cache,
        )
    };
    let signs = signs(features);
    let name = format_args!(
        "tree {:?} {signs} {summary:?} {lowest_level}",
        score.columns
    );
    view.derived(name, Tree::bytes, build)
}

/// The features' directions, as part of an index's name in the cache.
fn signs(features: &[Feature<'_>]) -> String {
    let sign = |feature: &Feature<'_>| if feature.sign > 0.0 { '+' } else { '-' };
    features.iter().map(sign).collect()
}

/// The highest score among each sibling's points.
#[inline]
fn highest_scores(
    score: &Score,
    points: &FamilyPoints<'_>,
    registers: &mut Registers,
) -> [f64; FANOUT] {
    if let Some([(first, a), (second, b)]) = score.program.as_sum_of_two() {
        return highest_sums(points.feature(first), a, points.feature(second), b);
    }
    let mut highest = [f64::NEG_INFINITY; FANOUT];
    for start in (0..points.count).step_by(BLOCK) {
        let count = BLOCK.min(points.count - start);
        let input = |input| &points.feature(input)[start..];
        let (scores, _) = score
            .program
            .run(count, input, registers)
            .as_chunks::<FANOUT>();
        for siblings in scores {
            for i in 0..FANOUT {
                highest[i] = larger(highest[i], siblings[i]);
            }
        }
    }
    highest
}

vectorised! {
    /// The same for the score `a * x + b * y`, in one pass rather than three. It rounds as the
    /// score's program does.
    fn highest_sums(x: &[f64], a: f64, y: &[f64], b: f64) -> [f64; FANOUT] {
        let mut highest = [f64::NEG_INFINITY; FANOUT];
        for (x, y) in x.as_chunks::<FANOUT>().0.iter().zip(y.as_chunks::<FANOUT>().0) {
            for i in 0..FANOUT {
                highest[i] = larger(highest[i], a * x[i] + b * y[i]);
            }
        }
        highest
    }
}

/// The highest bound that interval arithmetic gives among each sibling's points. The inputs' high
/// ends are the first features, and their low ends start at feature `first_low`.
#[inline]
fn highest_intervals(
    score: &Score,
    points: &FamilyPoints<'_>,
    first_low: usize,
    stack: &mut Vec<Bounds>,
) -> [f64; FANOUT] {
    let mut highest = [f64::NEG_INFINITY; FANOUT];
    for point in 0..points.count {
        let value = |feature| points.feature(feature)[point];
        let bounds = score.bounds(stack, |input| {
            Bounds::new(value(first_low + input), value(input))
        });
        highest[point % FANOUT] = larger(highest[point % FANOUT], bounds.high);
    }
    highest
}

/// A point left out of a hull scores less than a kept one by a known margin. Only a score whose
/// rounding could outweigh that, such as one with a huge constant, needs padding.
fn hull_padding(linear: &Linear, features: &[Feature<'_>]) -> f64 {
    let terms = linear.weights.iter().zip(features);
    let margin: f64 = terms
        .map(|(weight, feature)| weight.abs() * feature.magnitude() * MARGIN)
        .sum();
    // Both points are rounded, so their scores can move twice the error towards each other.
    if margin > 2.0 * linear.error {
        0.0
    } else {
        4.0 * linear.error
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::{dataset, score_of};

    fn index_of(score: &Score) -> ScoreIndex {
        let data = dataset(vec![vec![1.0, 4.0], vec![3.0, 2.0], vec![5.0, 6.0]]);
        let view = View::new(&data.table, &data.cache, &[]).unwrap();
        ScoreIndex::new(score, &Inputs::new(score, &view).unwrap(), &view).unwrap()
    }

    #[test]
    fn each_shape_of_score_gets_its_own_kind_of_index() {
        for (score, name) in [
            ("7", "none (scan)"),
            ("x1", "skyline tree"),
            ("x1 * x2", "skyline tree"),
            ("x1 - x2", "skyline tree (convex hulls)"),
            ("x1 + x2 + x3", "skyline tree over quantised columns"),
            ("cosine([x1, x2], [1, 1])", "quantised unit vectors"),
            ("abs(x1 - x2)", "tree of minima and maxima"),
        ] {
            assert_eq!(index_of(&score_of(score)).name(), name, "{score}");
        }
    }

    #[test]
    fn a_hull_bounds_a_sum_exactly_and_a_box_bounds_loosely() {
        let first_leaves = |text| {
            let score = score_of(text);
            index_of(&score).bound_family(&score, 0, 0).unwrap()
        };
        assert_eq!(first_leaves("x1 + x2")[..2], [6.0, f64::NEG_INFINITY]);
        assert_eq!(first_leaves("abs(x1 - 2) + x2")[0], 5.0);
    }
}
