//! The columns that a score reads, as an index sees them.

use std::sync::Arc;

use crate::bounds::Bounds;
use crate::error::Result;
use crate::score::{Linear, Score};
use crate::table::{Numbers, View};

/// A column in the direction in which it improves a score.
#[derive(Clone, Copy)]
pub struct Feature<'a> {
    pub values: &'a [f64],
    /// 1 if higher is better, else -1.
    pub sign: f64,
    /// The least and greatest of `sign * value`.
    pub low: f64,
    pub high: f64,
}

impl<'a> Feature<'a> {
    /// A column in which higher is better, and whose values lie in `range`.
    pub fn rising(values: &'a [f64], range: Bounds) -> Self {
        Self {
            values,
            sign: 1.0,
            low: range.low,
            high: range.high,
        }
    }

    /// The same column in the other direction.
    pub fn reversed(self) -> Self {
        Self {
            values: self.values,
            sign: -self.sign,
            low: -self.high,
            high: -self.low,
        }
    }

    pub fn magnitude(&self) -> f64 {
        self.low.abs().max(self.high.abs())
    }
}

/// A score's columns in one table, and what their ranges say about the score.
pub struct Inputs {
    pub numbers: Vec<Arc<Numbers>>,
    ranges: Vec<Bounds>,
}

impl Inputs {
    pub fn new(score: &Score, view: &View<'_>) -> Result<Self> {
        let numbers = score.columns.iter().map(|source| view.numbers_of(source));
        let numbers = numbers.collect::<Result<Vec<_>>>()?;
        let range = |numbers: &Arc<Numbers>| numbers.range.unwrap_or(Bounds::new(0.0, 0.0));
        let ranges = numbers.iter().map(range).collect();
        Ok(Self { numbers, ranges })
    }

    fn rising(&self, input: usize) -> Feature<'_> {
        Feature::rising(&self.numbers[input].finite, self.ranges[input])
    }

    /// Each input in its better direction, or else the first input in which the score is not
    /// monotone.
    pub fn monotone(&self, score: &Score) -> std::result::Result<Vec<Feature<'_>>, usize> {
        let mut features = Vec::with_capacity(self.numbers.len());
        for (input, trend) in score.trends(&self.ranges).into_iter().enumerate() {
            if trend.rises && trend.falls {
                return Err(input);
            }
            let feature = self.rising(input);
            features.push(if trend.falls {
                feature.reversed()
            } else {
                feature
            });
        }
        Ok(features)
    }

    /// Every input rising, and then every input falling: the best of these are the corners of a
    /// bounding box.
    pub fn in_both_directions(&self) -> Vec<Feature<'_>> {
        let rising = (0..self.numbers.len()).map(|input| self.rising(input));
        rising
            .clone()
            .chain(rising.map(Feature::reversed))
            .collect()
    }

    /// The score as a weighted sum, if it is one on these values.
    pub fn linear(&self, score: &Score) -> Option<Linear> {
        score.linear(&self.ranges)
    }

    pub fn are_never_negative(&self) -> bool {
        self.ranges.iter().all(|range| range.low >= 0.0)
    }
}
