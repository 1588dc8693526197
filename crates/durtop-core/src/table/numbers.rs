//! A column read as floats, for scores and filters.

use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Float64Type, Int64Type};
use arrow_array::{Array, Float64Array};
use arrow_buffer::{Buffer, NullBuffer, ScalarBuffer};
use rayon::prelude::*;

use super::groups::Groups;
use crate::bounds::Bounds;
use crate::kind::Kind;
use crate::simd::{larger, vectorised};
use crate::time::{NANOS, write_decimal};

/// The values that one thread searches for their extremes: about a millisecond's work, which is
/// worth handing over.
const VALUES_PER_TASK: usize = 1 << 20;

/// A numeric column as floats, with NaN for a missing cell.
pub struct Numbers {
    /// What a filter compares.
    pub values: ScalarBuffer<f64>,
    /// What a score reads: infinities are missing too.
    pub finite: ScalarBuffer<f64>,
    /// The least and greatest finite value.
    pub range: Option<Bounds>,
    /// The memory that it keeps alive, or zero if that is all the column's own.
    pub bytes: usize,
}

impl Numbers {
    /// Copies the values only if they are not plain, finite floats already.
    pub fn of(array: &dyn Array) -> Self {
        if let Some(plain) = array.as_primitive_opt::<Float64Type>()
            && plain.null_count() == 0
        {
            let mut numbers = Self::of_values(plain.values().clone());
            if numbers.finite.ptr_eq(&numbers.values) {
                numbers.bytes = 0;
            }
            return numbers;
        }
        let cells = FloatCells::of(array);
        let rows = (0..array.len())
            .into_par_iter()
            .with_min_len(VALUES_PER_TASK);
        Self::of_values(rows.map(|row| cells.at(row)).collect::<Vec<f64>>().into())
    }

    /// The numbers of a column's rows once they are rearranged by group.
    pub fn rearranged(array: &dyn Array, groups: &Groups) -> Self {
        let cells = FloatCells::of(array);
        let bits = groups.rearrange_64(|row| cells.at(row).to_bits());
        Self::of_values(Buffer::from_vec(bits).into())
    }

    fn of_values(values: ScalarBuffer<f64>) -> Self {
        let bytes = size_of_val(&values[..]);
        let range = extremes(&values);
        if range.is_some_and(|range| !range.magnitude().is_finite()) {
            let finite_or_nan = |&x: &f64| if x.is_finite() { x } else { f64::NAN };
            let finite: ScalarBuffer<f64> = values.iter().map(finite_or_nan).collect();
            return Self {
                range: extremes(&finite),
                values,
                finite,
                bytes: 2 * bytes,
            };
        }
        Self {
            finite: values.clone(),
            values,
            range,
            bytes,
        }
    }
}

/// Reads a column's cells as floats one by one, so that integers need no copy in between.
struct FloatCells {
    values: FloatSource,
    nulls: Option<NullBuffer>,
}

enum FloatSource {
    Integers(ScalarBuffer<i64>),
    Floats(ScalarBuffer<f64>),
}

impl FloatCells {
    fn of(array: &dyn Array) -> Self {
        if let Some(integers) = array.as_primitive_opt::<Int64Type>() {
            return Self {
                values: FloatSource::Integers(integers.values().clone()),
                nulls: integers.nulls().cloned(),
            };
        }
        let (_, values, nulls) = floats(array).into_parts();
        Self {
            values: FloatSource::Floats(values),
            nulls,
        }
    }

    /// NaN for a missing cell.
    #[inline(always)]
    fn at(&self, row: usize) -> f64 {
        match (&self.nulls, &self.values) {
            (Some(nulls), _) if nulls.is_null(row) => f64::NAN,
            (_, FloatSource::Integers(values)) => values[row] as f64,
            (_, FloatSource::Floats(values)) => values[row],
        }
    }
}

/// The nearest float to each cell. A cell that is no number is null.
pub fn floats(array: &dyn Array) -> Float64Array {
    match Kind::of(array.data_type()) {
        Some(Kind::Float) => array.as_primitive::<Float64Type>().clone(),
        Some(Kind::Integer) => array.as_primitive::<Int64Type>().unary(|x| x as f64),
        Some(Kind::Boolean) => {
            let cells = array.as_boolean().iter();
            cells.map(|cell| cell.map(f64::from)).collect()
        }
        Some(Kind::Text) => {
            let cells = array.as_string::<i64>().iter();
            cells.map(|cell| fast_float2::parse(cell?).ok()).collect()
        }
        Some(Kind::Decimal) => {
            let mut buffer = String::new();
            let cells = array.as_primitive::<Decimal128Type>().iter();
            cells
                .map(|cell| nearest_float(cell?, &mut buffer))
                .collect()
        }
        _ => Float64Array::new_null(array.len()),
    }
}

/// One division rounds correctly if its operands are exact. A larger decimal would be rounded
/// twice, so it goes through its text.
#[inline]
fn nearest_float(billionths: i128, buffer: &mut String) -> Option<f64> {
    if billionths.unsigned_abs() < 1 << f64::MANTISSA_DIGITS {
        return Some(billionths as i64 as f64 / NANOS as f64);
    }
    buffer.clear();
    write_decimal(billionths, buffer);
    fast_float2::parse(&*buffer).ok()
}

/// Makes NaN a missing cell, which is how every reader stores it.
pub fn nan_as_null(array: &Float64Array) -> Float64Array {
    // NaN is rare, and looking for it without a branch vectorises.
    if !array.values().iter().fold(false, |any, x| any | x.is_nan()) {
        return array.clone();
    }
    array
        .iter()
        .map(|value| value.filter(|x| !x.is_nan()))
        .collect()
}

/// The least and greatest value other than NaN, if there is one.
fn extremes(values: &[f64]) -> Option<Bounds> {
    let runs = values.par_chunks(VALUES_PER_TASK).map(extremes_of_run);
    let bounds = runs.reduce_with(|a, b| Bounds::new(a.low.min(b.low), a.high.max(b.high)))?;
    (bounds.low <= bounds.high).then_some(bounds)
}

vectorised! {
    /// If there is nothing but NaN, the low end is above the high one.
    fn extremes_of_run(values: &[f64]) -> Bounds {
        let mut negated_low = [f64::NEG_INFINITY; 8];
        let mut high = [f64::NEG_INFINITY; 8];
        let (lanes, rest) = values.as_chunks::<8>();
        let mut last = [f64::NAN; 8];
        last[..rest.len()].copy_from_slice(rest);
        for lane in lanes.iter().chain([&last]) {
            for i in 0..8 {
                negated_low[i] = larger(negated_low[i], -lane[i]);
                high[i] = larger(high[i], lane[i]);
            }
        }
        let largest = |lanes: [f64; 8]| lanes.into_iter().fold(f64::NEG_INFINITY, larger);
        Bounds::new(-largest(negated_low), largest(high))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_filter_sees_an_infinity_and_a_score_does_not() {
        let numbers = Numbers::of(&Float64Array::from(vec![3.0, f64::INFINITY, -1.0]));
        assert_eq!(numbers.values[1], f64::INFINITY);
        assert!(numbers.finite[1].is_nan());
        assert_eq!(numbers.range, Some(Bounds::new(-1.0, 3.0)));
    }

    #[test]
    fn missing_cells_have_no_range() {
        assert_eq!(extremes(&[f64::NAN; 9]), None);
        assert_eq!(extremes(&[]), None);
    }

    #[test]
    fn a_decimal_becomes_the_float_that_its_text_would() {
        let nearest = |billionths| nearest_float(billionths, &mut String::new());
        assert_eq!(nearest(100_000_000), Some(0.1));
        assert_eq!(
            nearest(123_456_789_012_300_000_000),
            Some(123_456_789_012.3)
        );
    }
}
