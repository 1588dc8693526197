//! Gives each row a number that it shares with the rows that have the same values.

use std::hash::Hash;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef};
use arrow_buffer::{NullBuffer, ScalarBuffer};
use foldhash::HashMap;
use rayon::prelude::*;

use super::ROWS_PER_TASK;
use super::cache::Cache;
use super::coded::Coded;
use super::column::Column;
use super::exact::ExactColumn;
use crate::error::Result;
use crate::kind::Kind;

/// The rows or groups between two checkpoints of a build: under a millisecond's work. The table of
/// values seen has room for this many more, so a larger step would spread a few values too thinly.
pub const ROWS_PER_STEP: usize = 4_096;

/// A number for each row.
pub struct Numbering {
    pub of_row: ScalarBuffer<u32>,
    /// Every number is below this. Some may belong to no row.
    pub limit: usize,
}

impl Numbering {
    /// Numbers the distinct combinations of the columns' values. There is at least one column.
    pub fn of(columns: &[Column], cache: &Cache) -> Result<Self> {
        let mut numbering = Self::of_column(&columns[0], cache)?;
        for column in &columns[1..] {
            let more = Self::of_column(column, cache)?;
            numbering = numbering.paired_with(&more, cache)?;
        }
        Ok(numbering)
    }

    fn paired_with(&self, more: &Self, cache: &Cache) -> Result<Self> {
        let rows = self.of_row.len();
        // If there can be few pairs, as of stations and months, each is its own number.
        let limit = self.limit.saturating_mul(more.limit);
        if limit < rows {
            let number = |row| self.of_row[row] * more.limit as u32 + more.of_row[row];
            return Self::from_fn(rows, limit, None, number, cache);
        }
        let pairs = self.of_row.iter().zip(more.of_row.iter());
        Self::by_hashing(pairs.map(|(&first, &second)| (first, second)), cache)
    }

    fn of_column(column: &Column, cache: &Cache) -> Result<Self> {
        cache.stop().check()?;
        match column {
            Column::Coded(coded) => Self::of_codes(coded, cache),
            Column::Array(array) => Self::of_array(array, cache),
            &Column::Steps { step, rows, .. } => {
                let number = |row| if step == 0 { 0 } else { row as u32 };
                Self::from_fn(rows, rows, None, number, cache)
            }
        }
    }

    fn of_codes(coded: &Coded, cache: &Cache) -> Result<Self> {
        let codes = coded.codes.values();
        let limit = coded.texts.len();
        match coded.codes.nulls() {
            None => Ok(Self {
                of_row: codes.clone(),
                limit,
            }),
            nulls => Self::from_fn(codes.len(), limit, nulls, |row| codes[row], cache),
        }
    }

    fn of_array(array: &ArrayRef, cache: &Cache) -> Result<Self> {
        match Kind::of(array.data_type()) {
            Some(Kind::Text) => Self::by_hashing(array.as_string::<i64>().iter(), cache),
            Some(Kind::Boolean) => {
                let flags = array.as_boolean();
                let number = |row| u32::from(flags.value(row));
                Self::from_fn(array.len(), 2, array.nulls(), number, cache)
            }
            Some(Kind::Float) => {
                // Adding zero makes -0.0 the same group as 0.0. In a derived column, NaN is missing.
                let cells = array.as_primitive::<Float64Type>().iter();
                Self::by_hashing(
                    cells.map(|cell| Some((cell.filter(|x| !x.is_nan())? + 0.0).to_bits())),
                    cache,
                )
            }
            _ => match ExactColumn::of(array)? {
                ExactColumn::Scaled { values, .. } => {
                    Self::of_integers(&values, array.nulls(), cache)
                }
                ExactColumn::Days(days) => Self::of_integers(&days, array.nulls(), cache),
                exact => {
                    let cell = |row| array.is_valid(row).then(|| exact.at(row));
                    Self::by_hashing((0..array.len()).map(cell), cache)
                }
            },
        }
    }

    /// Integers that lie close together, as ids mostly do, are their own numbers.
    fn of_integers<T: Copy + Into<i64> + Sync>(
        values: &[T],
        nulls: Option<&NullBuffer>,
        cache: &Cache,
    ) -> Result<Self> {
        let mut least = i64::MAX;
        let mut greatest = i64::MIN;
        for &value in values {
            least = least.min(value.into());
            greatest = greatest.max(value.into());
        }
        let spread = greatest.abs_diff(least);
        if spread < values.len() as u64 {
            let number = |row: usize| values[row].into().abs_diff(least) as u32;
            return Self::from_fn(values.len(), spread as usize + 1, nulls, number, cache);
        }
        let is_present = |row| nulls.is_none_or(|nulls| nulls.is_valid(row));
        let cells = (0..values.len()).map(|row| is_present(row).then(|| values[row].into()));
        Self::by_hashing(cells, cache)
    }

    /// `number` gives numbers below `limit`, which is then that of the nulls.
    fn from_fn(
        rows: usize,
        limit: usize,
        nulls: Option<&NullBuffer>,
        number: impl Fn(usize) -> u32 + Sync,
        cache: &Cache,
    ) -> Result<Self> {
        cache.reserve(rows * size_of::<u32>())?;
        let number_or_null = |row| match nulls {
            Some(nulls) if nulls.is_null(row) => limit as u32,
            _ => number(row),
        };
        let rows = (0..rows).into_par_iter().with_min_len(ROWS_PER_TASK);
        Ok(Self {
            of_row: rows.map(number_or_null).collect::<Vec<u32>>().into(),
            limit: limit + 1,
        })
    }

    /// Numbers the distinct values in order of first appearance.
    fn by_hashing<K: Hash + Eq>(
        mut values: impl ExactSizeIterator<Item = K>,
        cache: &Cache,
    ) -> Result<Self> {
        cache.reserve(values.len() * size_of::<u32>())?;
        let mut numbers: Vec<u32> = Vec::with_capacity(values.len());
        let mut seen = HashMap::default();
        while values.len() > 0 {
            cache.stop().check()?;
            let step = values.len().min(ROWS_PER_STEP);
            if seen.len() + step > seen.capacity() {
                // The table doubles. The room of the earlier ones covers its spare slots.
                cache.reserve(2 * seen.capacity().max(step) * size_of::<(K, u32)>())?;
                seen.reserve(step);
            }
            numbers.extend(values.by_ref().take(step).map(|value| {
                let next = seen.len() as u32;
                *seen.entry(value).or_insert(next)
            }));
        }
        Ok(Self {
            of_row: numbers.into(),
            limit: seen.len(),
        })
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow_array::Int64Array;

    use super::*;

    fn numbers(values: &[Option<i64>]) -> Vec<u32> {
        let column = Column::Array(Arc::new(Int64Array::from(values.to_vec())));
        Numbering::of(&[column], &Cache::new(0))
            .unwrap()
            .of_row
            .to_vec()
    }

    #[test]
    fn close_integers_are_their_own_numbers_and_distant_ones_are_hashed() {
        assert_eq!(numbers(&[Some(1), None, Some(-1), Some(1)]), [2, 3, 0, 2]);
        assert_eq!(
            numbers(&[Some(i64::MAX), None, Some(i64::MIN), None]),
            [0, 1, 2, 1]
        );
    }
}
