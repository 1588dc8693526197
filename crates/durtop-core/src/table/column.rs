//! One column in memory.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, ArrayRef, Int64Array, UInt32Array};
use arrow_buffer::NullBuffer;

use super::coded::{Coded, spell_out};
use super::exact::ExactColumn;
use super::join::join;
use crate::error::Result;

/// Most integer columns are not evenly spaced, which shows within this many values and spares a
/// pass over them all.
const SPACING_SAMPLE: usize = 64;

/// The cells of one column, as an Arrow array or as the rule that gives them.
#[derive(Clone, Debug)]
pub enum Column {
    Array(ArrayRef),
    /// Text that came with a dictionary.
    Coded(Coded),
    /// Evenly spaced integers, as row numbers and many time columns are.
    Steps {
        first: i64,
        step: i64,
        rows: usize,
    },
}

impl Column {
    /// Joins the pieces of a column, of which there is at least one.
    pub fn concat(pieces: Vec<ArrayRef>) -> Result<Self> {
        let mut steps = Self::NO_STEPS;
        if pieces.iter().all(|piece| steps.extend_steps(piece)) {
            return Ok(steps);
        }
        if let Some(coded) = Coded::join(&pieces) {
            return Ok(Self::Coded(coded));
        }
        let pieces = pieces.into_iter().map(spell_out).collect::<Result<_>>()?;
        join(pieces).map(Self::Array)
    }

    /// A column without rows, for [`Self::extend_steps`] to start from.
    pub const NO_STEPS: Self = Self::Steps {
        first: 0,
        step: 1,
        rows: 0,
    };

    /// Takes in a piece if it continues the even spacing, and says whether it did.
    pub fn extend_steps(&mut self, piece: &ArrayRef) -> bool {
        let Self::Steps {
            mut first,
            mut step,
            rows,
        } = *self
        else {
            return false;
        };
        let values = match piece.as_primitive_opt::<Int64Type>() {
            Some(integers) if integers.null_count() == 0 => &integers.values()[..],
            _ => return false,
        };
        if values.is_empty() {
            return true;
        }
        if rows == 0 {
            first = values[0];
            step = values.get(1).map_or(1, |second| second.wrapping_sub(first));
        }
        // If the value after the last one fits, no arithmetic on steps can overflow.
        let span = step.checked_mul((rows + values.len()) as i64);
        let fits = span.and_then(|span| first.checked_add(span)).is_some();
        let follows = fits
            && values[0] == first + step * rows as i64
            && evenly_spaced(&values[..values.len().min(SPACING_SAMPLE)], step)
            && evenly_spaced(values, step);
        if follows {
            *self = Self::Steps {
                first,
                step,
                rows: rows + values.len(),
            };
        }
        follows
    }

    /// All the cells. Steps and codes are written out, which takes memory.
    pub fn array(&self) -> Result<ArrayRef> {
        Ok(match *self {
            Self::Array(ref array) => array.clone(),
            Self::Coded(ref coded) => coded.spelled_out()?,
            Self::Steps { first, step, rows } => Arc::new(Int64Array::from_iter_values(
                (0..rows as i64).map(|i| first + step * i),
            )),
        })
    }

    /// The cells at the given positions.
    pub fn take(&self, positions: &UInt32Array) -> Result<ArrayRef> {
        Ok(match *self {
            Self::Array(ref array) => arrow_select::take::take(array, positions, None)?,
            Self::Coded(ref coded) => coded.subset(positions)?.spelled_out()?,
            Self::Steps { first, step, .. } => {
                Arc::new(positions.unary::<_, Int64Type>(|i| first + step * i64::from(i)))
            }
        })
    }

    /// Like [`Self::take`], as a column. It keeps its dictionary, and may turn out evenly spaced.
    pub fn subset(&self, positions: &UInt32Array) -> Result<Self> {
        match self {
            Self::Coded(coded) => coded.subset(positions).map(Self::Coded),
            _ => Self::concat(vec![self.take(positions)?]),
        }
    }

    /// A run of its rows, in the same memory.
    pub fn slice(&self, rows: std::ops::Range<usize>) -> Self {
        match *self {
            Self::Array(ref array) => Self::Array(array.slice(rows.start, rows.len())),
            Self::Coded(ref coded) => Self::Coded(Coded {
                codes: coded.codes.slice(rows.start, rows.len()),
                texts: coded.texts.clone(),
            }),
            Self::Steps { first, step, .. } => Self::Steps {
                first: first + step * rows.start as i64,
                step,
                rows: rows.len(),
            },
        }
    }

    pub fn exact(&self) -> Result<ExactColumn> {
        match *self {
            Self::Array(ref array) => ExactColumn::of(array),
            Self::Coded(ref coded) => ExactColumn::of(&coded.texts),
            Self::Steps { first, step, .. } => Ok(ExactColumn::Steps { first, step }),
        }
    }

    pub fn nulls(&self) -> Option<&NullBuffer> {
        match self {
            Self::Array(array) => array.nulls(),
            Self::Coded(coded) => coded.codes.nulls(),
            Self::Steps { .. } => None,
        }
    }

    pub fn bytes(&self) -> usize {
        match self {
            Self::Array(array) => durtop_arrow::array_bytes(array),
            Self::Coded(coded) => coded.bytes(),
            Self::Steps { .. } => 0,
        }
    }
}

/// It has no early exit, so that it vectorises. There must be at least one value.
fn evenly_spaced(values: &[i64], step: i64) -> bool {
    let neighbours = values.iter().zip(&values[1..]);
    neighbours.fold(0, |uneven, (a, b)| uneven | (b.wrapping_sub(*a) ^ step)) == 0
}

#[cfg(test)]
mod tests {
    use super::*;

    fn joined(pieces: &[&[i64]]) -> Column {
        let array = |piece: &&[i64]| Arc::new(Int64Array::from(piece.to_vec())) as ArrayRef;
        Column::concat(pieces.iter().map(array).collect()).unwrap()
    }

    #[test]
    fn evenly_spaced_pieces_take_no_memory() {
        let column = joined(&[&[10, 15], &[], &[20, 25]]);
        assert!(matches!(
            column,
            Column::Steps {
                first: 10,
                step: 5,
                rows: 4
            }
        ));
    }

    #[test]
    fn a_gap_or_an_overflow_keeps_the_array() {
        assert!(matches!(joined(&[&[10, 15], &[21]]), Column::Array(_)));
        assert!(matches!(
            joined(&[&[i64::MAX - 1, i64::MAX]]),
            Column::Array(_)
        ));
    }
}
