//! Exact reading of a column that can be a time: integers, decimals, dates and timestamps.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{
    Date32Type, Decimal128Type, Int64Type, TimestampMicrosecondType, TimestampNanosecondType,
};
use arrow_array::{
    Array, ArrayRef, ArrowPrimitiveType, Decimal128Array, PrimitiveArray, UInt32Array,
};
use arrow_buffer::ScalarBuffer;
use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::kind::Kind;
use crate::time::{Clock, Interval, NANOS, NANOS_PER_DAY, Time, Zone};

/// A column in its stored width, read as [`Time`].
#[derive(Clone, Debug)]
pub enum ExactColumn {
    /// Evenly spaced integers, such as row numbers, which take no memory.
    Steps { first: i64, step: i64 },
    /// Integers and timestamps, with the billionths in one stored unit.
    Scaled {
        values: ScalarBuffer<i64>,
        unit: i64,
    },
    /// Dates.
    Days(ScalarBuffer<i32>),
    /// Decimals, which are billionths already.
    Exact(ScalarBuffer<i128>),
}

impl ExactColumn {
    /// Shares the array's memory. A missing cell reads as some time or other.
    pub fn of(array: &dyn Array) -> Result<Self> {
        let scaled = |values: &ScalarBuffer<i64>, unit| Self::Scaled {
            values: values.clone(),
            unit,
        };
        Ok(match Kind::of(array.data_type()) {
            Some(Kind::Integer) => scaled(array.as_primitive::<Int64Type>().values(), NANOS as i64),
            Some(Kind::TimestampMicros) => scaled(
                array.as_primitive::<TimestampMicrosecondType>().values(),
                1_000,
            ),
            Some(Kind::TimestampNanos) => {
                scaled(array.as_primitive::<TimestampNanosecondType>().values(), 1)
            }
            Some(Kind::Date) => Self::Days(array.as_primitive::<Date32Type>().values().clone()),
            Some(Kind::Decimal) => {
                Self::Exact(array.as_primitive::<Decimal128Type>().values().clone())
            }
            _ => {
                return Err(Error::invalid(format!(
                    "a column of {} cannot be a time",
                    array.data_type()
                )));
            }
        })
    }

    #[inline]
    pub fn at(&self, position: usize) -> Time {
        match self {
            Self::Steps { first, step } => {
                Time::from(first.wrapping_add(step.wrapping_mul(position as i64))) * NANOS
            }
            Self::Scaled { values, unit } => Time::from(values[position]) * Time::from(*unit),
            Self::Days(days) => Time::from(days[position]) * NANOS_PER_DAY,
            Self::Exact(values) => values[position],
        }
    }

    /// Are the times of the first so many rows in order?
    pub fn is_sorted(&self, rows: usize) -> bool {
        match self {
            Self::Steps { step, .. } => *step >= 0 || rows <= 1,
            Self::Scaled { values, .. } => values[..rows].is_sorted(),
            Self::Days(days) => days[..rows].is_sorted(),
            Self::Exact(values) => values[..rows].is_sorted(),
        }
    }

    /// The first position in the sorted `rows` whose time is not before `time`, searching outwards
    /// from `guess`.
    #[inline]
    pub fn first_from(&self, rows: Range<usize>, guess: usize, time: Time) -> usize {
        let guess = guess.saturating_sub(rows.start);
        let place = match self {
            &Self::Steps { first, step } => {
                let first = Time::from(first) + Time::from(step) * rows.start as Time;
                let distance = units_up(time, NANOS as i64).saturating_sub(first);
                match step {
                    _ if distance <= 0 => 0,
                    1.. => units_up(distance, step).min(rows.len() as Time) as usize,
                    // Sorted rows that do not rise all have one time.
                    _ => rows.len(),
                }
            }
            Self::Scaled { values, unit } => {
                count_below(&values[rows.clone()], guess, units_up(time, *unit))
            }
            Self::Days(days) => count_below(
                &days[rows.clone()],
                guess,
                units_up(time, NANOS_PER_DAY as i64),
            ),
            Self::Exact(values) => count_below(&values[rows.clone()], guess, time),
        };
        rows.start + place
    }

    /// Like [`Self::first_from`], for the first position whose time is after `time`.
    #[inline]
    pub fn first_after(&self, rows: Range<usize>, guess: usize, time: Time) -> usize {
        // No record has the last time of all.
        self.first_from(rows, guess, time.saturating_add(1))
    }

    /// The positions in the sorted `rows` whose times lie in `times`.
    pub fn within(&self, rows: Range<usize>, times: Interval) -> Range<usize> {
        let start = self.first_from(rows.clone(), rows.start, times.from);
        start..self.first_after(start..rows.end, rows.end, times.to)
    }
}

/// A time in stored units, rounded up. Comparing in those is faster than widening every cell.
#[inline]
fn units_up(time: Time, unit: i64) -> Time {
    let Ok(small) = i64::try_from(time) else {
        // The ends of time are the usual case, and spare a long division.
        if time.unsigned_abs() >= Time::MAX.unsigned_abs() {
            return time;
        }
        return time.div_euclid(unit.into()) + Time::from(time.rem_euclid(unit.into()) > 0);
    };
    let divided =
        |unit: i64| Time::from(small.div_euclid(unit)) + Time::from(small.rem_euclid(unit) > 0);
    // Dividing by a known number is a multiplication.
    const SECOND: i64 = NANOS as i64;
    const DAY: i64 = NANOS_PER_DAY as i64;
    match unit {
        1 => time,
        1_000 => divided(1_000),
        SECOND => divided(SECOND),
        DAY => divided(DAY),
        _ => divided(unit),
    }
}

/// How many of the sorted values are below a limit. It brackets the place by strides that double
/// from `guess`, and then halves that without a branch.
#[inline]
fn count_below<T: Copy + Ord + TryFrom<Time>>(values: &[T], guess: usize, limit: Time) -> usize {
    /// Two cache lines: a guess is seldom nearer, and each stride is a branch that is hard to predict.
    const FIRST_STRIDE: usize = 16;

    let Ok(limit) = T::try_from(limit) else {
        return if limit < 0 { 0 } else { values.len() };
    };
    let is_below = |place: usize| values[place] < limit;
    let mut low = guess.min(values.len());
    let mut high = low;
    let mut stride = FIRST_STRIDE;
    while low > 0 && !is_below(low - 1) {
        high = low - 1;
        low = low.saturating_sub(stride);
        stride *= 2;
    }
    while high < values.len() && is_below(high) {
        low = high + 1;
        high = values.len().min(high + stride);
        stride *= 2;
    }
    low + values[low..high].partition_point(|&value| value < limit)
}

/// The permutation that sorts rows by time and then by row number, or `None` if they are in that
/// order already.
pub fn time_order(times: &ExactColumn, numbers: &[i64]) -> Option<UInt32Array> {
    let key = |i: usize| (times.at(i), numbers[i]);
    if (1..numbers.len()).all(|i| key(i - 1) <= key(i)) {
        return None;
    }
    // Narrower keys sort faster, and stored values are in the same order as their times.
    let row_numbers = numbers.iter().copied();
    Some(match times {
        ExactColumn::Scaled { values, .. } => order_of(values.iter().copied().zip(row_numbers)),
        ExactColumn::Days(days) => order_of(days.iter().copied().zip(row_numbers)),
        ExactColumn::Steps { .. } | ExactColumn::Exact(_) => order_of((0..numbers.len()).map(key)),
    })
}

/// The permutation that sorts the keys.
fn order_of<K: Ord + Send>(keys: impl Iterator<Item = K>) -> UInt32Array {
    let mut keyed: Vec<(K, u32)> = keys.zip(0..).collect();
    keyed.par_sort_unstable();
    UInt32Array::from_iter_values(keyed.into_iter().map(|(_, position)| position))
}

/// A column of the given kind that holds these times. A time that the kind cannot hold exactly is
/// an error.
pub fn time_array(kind: Kind, times: impl Iterator<Item = Option<Time>>) -> Result<ArrayRef> {
    match kind {
        Kind::Integer => stored_as::<Int64Type>(kind, times),
        Kind::Date => stored_as::<Date32Type>(kind, times),
        Kind::TimestampMicros => stored_as::<TimestampMicrosecondType>(kind, times),
        Kind::TimestampNanos => stored_as::<TimestampNanosecondType>(kind, times),
        Kind::Decimal => {
            let array: Decimal128Array = times.collect();
            Ok(Arc::new(array.with_data_type(kind.data_type())))
        }
        _ => Err(Error::invalid(format!(
            "a column of {} cannot hold times",
            kind.name()
        ))),
    }
}

fn stored_as<T>(kind: Kind, times: impl Iterator<Item = Option<Time>>) -> Result<ArrayRef>
where
    T: ArrowPrimitiveType<Native: TryFrom<i128>>,
{
    let unit = kind.unit().unwrap_or(1);
    let stored = |time: Time| {
        let units = whole_units(time, unit).and_then(|units| units.try_into().ok());
        units.ok_or_else(|| does_not_fit(time, kind))
    };
    let cells = times.map(|time| time.map(stored).transpose());
    let array: PrimitiveArray<T> = cells.collect::<Result<_>>()?;
    Ok(Arc::new(array.with_data_type(kind.data_type())))
}

#[inline]
fn whole_units(time: Time, unit: Time) -> Option<i128> {
    // 128-bit division is slow, even by one.
    if unit == 1 {
        return Some(time);
    }
    (time % unit == 0).then(|| time / unit)
}

fn does_not_fit(time: Time, kind: Kind) -> Error {
    // The finest kind shows the part that does not fit.
    let shown_as = if kind.is_temporal() {
        Kind::TimestampNanos
    } else {
        kind
    };
    let time = Clock::new(shown_as, Zone::utc()).text(time);
    let limit = match kind {
        Kind::TimestampNanos => "nanosecond timestamps, which run from 1678 to 2262",
        Kind::TimestampMicros => "microsecond timestamps",
        Kind::Date => "dates",
        _ => "64-bit integers",
    };
    Error::invalid(format!("{time} does not fit a column of {limit}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn column(times: &[Time]) -> ExactColumn {
        ExactColumn::Exact(times.to_vec().into())
    }

    #[test]
    fn a_search_ends_in_the_same_place_from_any_guess() {
        let times = column(&[1, 3, 3, 3, 5, 8, 9]);
        for guess in 0..10 {
            assert_eq!(times.first_after(0..7, guess, 3), 4);
        }
        assert_eq!(times.within(0..7, Interval::new(3, 7)), 1..5);
    }

    #[test]
    fn every_stored_form_is_searched_as_its_times_are() {
        let thirds = |row: i32| row / 3 - 20;
        let columns = [
            ExactColumn::Steps {
                first: -70,
                step: 3,
            },
            ExactColumn::Steps { first: 5, step: 0 },
            ExactColumn::Days((0..200).map(thirds).collect()),
            ExactColumn::Scaled {
                values: (0..200).map(|row| i64::from(thirds(row)) << 55).collect(),
                unit: 1_000,
            },
        ];
        for column in columns {
            let near_rows = (0..200).flat_map(|row| [-1, 0, 1].map(|off| column.at(row) + off));
            for (time, guess) in near_rows
                .chain([Time::MIN, Time::MAX])
                .zip((0..230).step_by(37).cycle())
            {
                let expected = (7..190).find(|&row| column.at(row) >= time).unwrap_or(190);
                assert_eq!(column.first_from(7..190, guess, time), expected, "{time}");
            }
        }
    }

    #[test]
    fn rows_sort_by_time_and_then_by_number() {
        let order = time_order(&column(&[5, 2, 2]), &[1, 3, 2]).unwrap();
        assert_eq!(order.values()[..], [2, 1, 0]);
        assert_eq!(time_order(&column(&[2, 2, 5]), &[1, 2, 0]), None);
    }

    #[test]
    fn a_time_of_day_does_not_fit_a_date() {
        let error = time_array(Kind::Date, [Some(NANOS)].into_iter()).unwrap_err();
        assert_eq!(
            error.to_string(),
            "1970-01-01T00:00:01Z does not fit a column of dates"
        );
    }
}
