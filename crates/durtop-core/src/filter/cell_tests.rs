//! Tests of one column against literals, which are most filters, each in the column's stored form.

use std::ops::{Range, RangeInclusive};

use arrow_array::cast::AsArray;
use arrow_array::{Array, LargeStringArray};

use arrow_buffer::ScalarBuffer;

use crate::error::Result;
use crate::expr::Comparison;
use crate::index::LEAF;
use crate::simd::vectorised;
use crate::table::{Column, ExactColumn};
use crate::time::{NANOS_PER_DAY, Time};

/// A bit for each of up to 64 rows whose cell passes. Those of nulls mean nothing.
pub type CellTest<'a> = Box<dyn FnMut(Range<usize>) -> u64 + 'a>;

/// Bit `i` is flag `i`.
#[inline(always)]
pub fn mask(flags: impl Iterator<Item = bool>) -> u64 {
    flags
        .enumerate()
        .fold(0, |mask, (bit, flag)| mask | u64::from(flag) << bit)
}

/// A dictionary of up to this many texts is tested whole, which makes the test of each row simpler.
const MOST_TEXTS_TESTED_AT_ONCE: usize = 4_096;
/// That pays only in a column with this many rows for each of them.
const LEAST_ROWS_PER_TEXT: usize = 16;

/// With a dictionary, each distinct text is tested only once.
pub fn text_test<'a>(column: Column, passes: impl Fn(&str) -> bool + 'a) -> Result<CellTest<'a>> {
    const UNTESTED: u8 = 0;
    const FAILS: u8 = 1;
    const PASSES: u8 = 2;

    let Column::Coded(coded) = column else {
        let texts: LargeStringArray = column.array()?.as_string().clone();
        return Ok(Box::new(move |rows| {
            mask(rows.map(|row| passes(texts.value(row))))
        }));
    };
    if coded.texts.len() <= MOST_TEXTS_TESTED_AT_ONCE.min(coded.codes.len() / LEAST_ROWS_PER_TEXT) {
        let verdicts = (0..coded.texts.len()).map(|code| passes(coded.texts.value(code)));
        return Ok(code_test(coded.codes.values().clone(), verdicts.collect()));
    }
    let mut verdicts = vec![UNTESTED; coded.texts.len()];
    Ok(Box::new(move |rows| {
        let code_passes = |&code: &u32| {
            let verdict = &mut verdicts[code as usize];
            if *verdict == UNTESTED {
                let text = coded.texts.value(code as usize);
                *verdict = if passes(text) { PASSES } else { FAILS };
            }
            *verdict == PASSES
        };
        mask(coded.codes.values()[rows].iter().map(code_passes))
    }))
}

fn code_test<'a>(codes: ScalarBuffer<u32>, verdicts: Vec<bool>) -> CellTest<'a> {
    // Mostly just one text passes, or just one fails, and comparing with its code vectorises.
    for (verdict, flip) in [(true, 0), (false, u64::MAX)] {
        let mut with_verdict =
            (0..verdicts.len() as i64).filter(|&code| verdicts[code as usize] == verdict);
        let only = with_verdict.next().unwrap_or(-1);
        if with_verdict.next().is_none() {
            return Box::new(move |rows| flip ^ within(&codes[rows], &(only..=only)));
        }
    }
    Box::new(move |rows| mask(codes[rows].iter().map(|&code| verdicts[code as usize])))
}

/// Compares a column with a literal.
pub fn exact_test<'a>(column: ExactColumn, comparison: Comparison, literal: Time) -> CellTest<'a> {
    let wanted = match comparison {
        Comparison::Equal | Comparison::NotEqual => literal..=literal,
        Comparison::Less | Comparison::GreaterOrEqual => literal..=Time::MAX,
        Comparison::Greater | Comparison::LessOrEqual => Time::MIN..=literal,
    };
    let flip = match comparison {
        Comparison::NotEqual | Comparison::Less | Comparison::Greater => u64::MAX,
        _ => 0,
    };
    match column {
        ExactColumn::Scaled { values, unit } => {
            let wanted = in_units(wanted, unit.into());
            Box::new(move |rows| flip ^ within(&values[rows], &wanted))
        }
        ExactColumn::Days(days) => {
            let wanted = in_units(wanted, NANOS_PER_DAY);
            Box::new(move |rows| flip ^ within(&days[rows], &wanted))
        }
        _ => Box::new(move |rows| flip ^ mask(rows.map(|row| wanted.contains(&column.at(row))))),
    }
}

/// The stored values whose times lie in a range. It is empty if there are none.
fn in_units(times: RangeInclusive<Time>, unit: Time) -> RangeInclusive<i64> {
    let (from, to) = times.into_inner();
    let first = from.div_euclid(unit) + Time::from(from.rem_euclid(unit) > 0);
    let last = to.div_euclid(unit);
    match (
        first.max(i64::MIN.into()).try_into(),
        last.min(i64::MAX.into()).try_into(),
    ) {
        (Ok(first), Ok(last)) => first..=last,
        _ => RangeInclusive::new(1, 0),
    }
}

vectorised! {
    fn within<T: Copy + Into<i64>>(values: &[T], wanted: &RangeInclusive<i64>) -> u64 {
        let first = *wanted.start();
        let last = *wanted.end();
        let is_within = |value: T| (first <= value.into()) & (value.into() <= last);
        match <&[T; LEAF]>::try_from(values) {
            Ok(leaf) => (0..LEAF).fold(0, |mask, i| mask | u64::from(is_within(leaf[i])) << i),
            Err(_) => mask(values.iter().map(|&value| is_within(value))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::NANOS;

    fn passing(comparison: Comparison, literal: Time) -> u64 {
        let column = ExactColumn::Scaled {
            values: vec![i64::MIN, -2, -1, i64::MAX].into(),
            unit: NANOS as i64,
        };
        exact_test(column, comparison, literal)(0..4) & 0b1111
    }

    #[test]
    fn a_literal_between_two_integers_equals_neither() {
        let literal = -3 * NANOS / 2;
        assert_eq!(passing(Comparison::Equal, literal), 0);
        assert_eq!(passing(Comparison::Less, literal), 0b0011);
        assert_eq!(passing(Comparison::LessOrEqual, literal), 0b0011);
        assert_eq!(passing(Comparison::Greater, literal), 0b1100);
    }

    #[test]
    fn a_literal_beyond_64_bits_is_beyond_every_cell() {
        let huge = (Time::from(i64::MAX) + 1) * NANOS;
        assert_eq!(passing(Comparison::GreaterOrEqual, huge), 0);
        assert_eq!(passing(Comparison::NotEqual, huge), 0b1111);
        assert_eq!(passing(Comparison::Greater, -2 * huge), 0b1111);
    }
}
