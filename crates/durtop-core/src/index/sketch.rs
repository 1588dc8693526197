//! Quantised copies of columns, an eighth of their size, that bound each leaf row by row.
//!
//! A few points per leaf cannot bound a sum of many columns, nor a cosine, whose records all lie on the skyline of
//! the unit sphere. Reading one byte per cell can.

use std::f64::consts::TAU;

use rayon::prelude::*;

use super::{Feature, LEAF};
use crate::score::Linear;
use crate::simd::vectorised;

/// One feature of one leaf: 64 one-byte codes, two to a word.
type Codes = [u16; LEAF / 2];

/// For each leaf, the same number of [`Codes`].
pub struct Sketch {
    codes: Vec<Codes>,
    per_leaf: usize,
}

fn pack(codes: [u8; LEAF]) -> Codes {
    std::array::from_fn(|i| u16::from_le_bytes([codes[2 * i], codes[2 * i + 1]]))
}

/// The value of each of a leaf's rows. The last leaf repeats its last row.
fn of_leaf<T>(leaf: usize, rows: usize, value: impl Fn(usize) -> T) -> [T; LEAF] {
    std::array::from_fn(|i| value((leaf * LEAF + i).min(rows - 1)))
}

fn step(feature: &Feature<'_>) -> f64 {
    ((feature.high - feature.low) / 256.0).max(1e-200)
}

impl Sketch {
    fn build(rows: usize, per_leaf: usize, fill: impl Fn(usize, &mut [Codes]) -> bool + Sync) -> Option<Self> {
        let mut codes = vec![[0; LEAF / 2]; rows.div_ceil(LEAF) * per_leaf];
        let leaves = codes.par_chunks_mut(per_leaf).with_min_len(256).enumerate();
        leaves.all(|(leaf, codes)| fill(leaf, codes)).then_some(Self { codes, per_leaf })
    }

    /// Code `c` means that a feature is under `low + (c + 1) * step`.
    pub fn of_values(features: &[Feature<'_>], rows: usize) -> Option<Self> {
        Self::build(rows, features.len(), |leaf, codes| {
            for (codes, f) in codes.iter_mut().zip(features) {
                let scale = 1.0 / step(f);
                *codes = pack(of_leaf(leaf, rows, |row| ((f.sign * f.values[row] - f.low) * scale) as u8));
            }
            true
        })
    }

    /// Codes each record's direction: a 16-bit angle in the plane, else a byte per coordinate of its unit vector.
    /// `None` if a record is so long or short that its cosine loses precision.
    pub fn of_directions(columns: &[&[f64]], rows: usize) -> Option<Self> {
        Self::build(rows, columns.len(), |leaf, codes| {
            let lengths = of_leaf(leaf, rows, |row| columns.iter().map(|c| c[row] * c[row]).sum::<f64>().sqrt());
            if let [x, y] = columns {
                codes.as_flattened_mut().copy_from_slice(&of_leaf(leaf, rows, |row| turn(x[row], y[row])));
            } else {
                for (codes, column) in codes.iter_mut().zip(columns) {
                    *codes = pack(of_leaf(leaf, rows, |row| coordinate(column[row] / lengths[row % LEAF])));
                }
            }
            !lengths.iter().any(|&length| length > 1e100 || 0.0 < length && length < 1e-100)
        })
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.codes[..])
    }
}

fn turn(x: f64, y: f64) -> u16 {
    (y.atan2(x) * (65_536.0 / TAU)).round() as i32 as u16
}

fn coordinate(unit: f64) -> u8 {
    ((unit + 1.0) * 127.5).round() as u8
}

/// A score, prepared to be bounded from a [`Sketch`].
pub enum Reading {
    Sum { weights: Vec<u16>, unit: f64, offset: f64 },
    Angle(u16),
    Direction(Vec<u8>),
}

impl Reading {
    pub fn of_sum(linear: &Linear, features: &[Feature<'_>]) -> Self {
        let terms = || linear.weights.iter().map(|weight| weight.abs()).zip(features);
        let d = features.len() as f64;
        // The integer weights are rounded up, and still add up to less than 2^16.
        let unit = (terms().map(|(weight, f)| weight * step(f)).sum::<f64>() / (65_000.0 - d)).max(1e-300);
        let weights = terms().map(|(weight, f)| (weight * step(f) / unit).ceil() as u16).collect();
        let lowest = terms().map(|(weight, f)| weight * (f.low + 1.001 * step(f))).sum::<f64>();
        // Each product is cut to its high half, which loses less than 1.
        let offset = linear.constant + lowest + 256.0 * unit * (d + 1.0) + 8.0 * linear.error;
        Self::Sum { weights, unit: 256.0 * unit, offset }
    }

    pub fn of_cosine(unit_vector: &[f64]) -> Self {
        match *unit_vector {
            [x, y] => Self::Angle(turn(x, y)),
            _ => Self::Direction(unit_vector.iter().copied().map(coordinate).collect()),
        }
    }

    /// Bounds the leaves from `first` on, one for each slot of `bounds`.
    pub fn bound(&self, sketch: &Sketch, first: usize, bounds: &mut [f64]) {
        const ROUNDING: f64 = 1e-10;
        let leaves = sketch.codes[first * sketch.per_leaf..].chunks_exact(sketch.per_leaf);
        for (bound, codes) in bounds.iter_mut().zip(leaves) {
            // Two rounded codes that differ by n stand for values that differ by at least n - 1.
            *bound = match self {
                Self::Sum { weights, unit, offset } => offset + unit * f64::from(largest_sum(codes, weights)),
                Self::Angle(turn) => {
                    let angle = f64::from(least_turn(codes.as_flattened(), *turn).saturating_sub(1)) * (TAU / 65_536.0);
                    let square = angle * angle;
                    1.0 - square / 2.0 + square * square / 24.0 + ROUNDING
                }
                Self::Direction(aim) => 1.0 - f64::from(least_distance(codes, aim)) / (2.0 * 127.5 * 127.5) + ROUNDING,
            };
        }
    }
}

vectorised! {
    fn largest_sum(codes: &[Codes], weights: &[u16]) -> u16 {
        let high_half = |a: u16, b: u16| ((u32::from(a) * u32::from(b)) >> 16) as u16;
        let (mut even, mut odd) = ([0_u16; LEAF / 2], [0_u16; LEAF / 2]);
        for (codes, &weight) in codes.iter().zip(weights) {
            for i in 0..LEAF / 2 {
                even[i] = even[i].wrapping_add(high_half(codes[i] << 8, weight));
                odd[i] = odd[i].wrapping_add(high_half(codes[i] & 0xFF00, weight));
            }
        }
        (0..LEAF / 2).fold(0, |best, i| best.max(even[i].max(odd[i])))
    }

    fn least_turn(turns: &[u16], aim: u16) -> u16 {
        turns[..LEAF].iter().fold(u16::MAX, |least, turn| least.min((turn.wrapping_sub(aim) as i16).unsigned_abs()))
    }

    fn least_distance(codes: &[Codes], aim: &[u8]) -> u16 {
        let square = |code: u16, aim: u8| {
            let gap = code.abs_diff(aim.into()).saturating_sub(1);
            gap.wrapping_mul(gap)
        };
        let (mut even, mut odd) = ([0_u16; LEAF / 2], [0_u16; LEAF / 2]);
        for (codes, &aim) in codes.iter().zip(aim) {
            for i in 0..LEAF / 2 {
                even[i] = even[i].saturating_add(square(codes[i] & 0xFF, aim));
                odd[i] = odd[i].saturating_add(square(codes[i] >> 8, aim));
            }
        }
        (0..LEAF / 2).fold(u16::MAX, |least, i| least.min(even[i].min(odd[i])))
    }
}
