//! What a shard needs to know of all the rows before it.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::builder::LargeBinaryBuilder;
use arrow_array::cast::AsArray;
use arrow_array::types::UInt32Type;
use arrow_array::{Array, ArrayRef, LargeBinaryArray, UInt32Array, new_empty_array};

use crate::error::{Error, Result};
use crate::kind::Kind;

/// The `Tail` of each step, one after another. It has no arrays at the start of the data.
#[derive(Clone, Debug, Default)]
pub struct Carry {
    pub arrays: Vec<ArrayRef>,
}

impl Carry {
    pub fn bytes(&self) -> usize {
        self.arrays
            .iter()
            .map(|array| durtop_arrow::array_bytes(array))
            .sum()
    }
}

/// A carry comes from another process, so everything in it is checked.
pub fn malformed() -> Error {
    Error::invalid("what was carried over from earlier shards does not fit this query")
}

/// What one step keeps of each series: a state, and its last few rows in some columns.
#[derive(Clone)]
pub struct Tail {
    /// In order.
    keys: LargeBinaryArray,
    states: LargeBinaryArray,
    /// Where each series' rows start, and then where the last one's end.
    starts: UInt32Array,
    pub columns: Vec<ArrayRef>,
}

impl Tail {
    /// Takes a tail with columns of these kinds off the start of a carry's arrays, or makes an empty
    /// one if the carry is empty.
    pub fn take(arrays: &mut &[ArrayRef], is_empty: bool, kinds: &[Kind]) -> Result<Self> {
        if is_empty {
            let columns = kinds.iter().map(|kind| new_empty_array(&kind.data_type()));
            return Ok(TailBuilder::default().finish(columns.collect()));
        }
        Self::checked(arrays, kinds).ok_or_else(malformed)
    }

    fn checked(arrays: &mut &[ArrayRef], kinds: &[Kind]) -> Option<Self> {
        let [keys, states, starts, columns @ ..] = arrays.split_off(..3 + kinds.len())? else {
            return None;
        };
        let tail = Self {
            keys: keys.as_binary_opt()?.clone(),
            states: states.as_binary_opt()?.clone(),
            starts: starts.as_primitive_opt::<UInt32Type>()?.clone(),
            columns: columns.to_vec(),
        };
        let rows = *tail.starts.values().last()? as usize;
        let fits = |(column, kind): (&ArrayRef, &Kind)| {
            column.len() == rows && *column.data_type() == kind.data_type()
        };
        let is_whole = tail.states.len() == tail.count()
            && tail.starts.len() == tail.count() + 1
            && tail.starts.values().is_sorted()
            && columns.iter().zip(kinds).all(fits);
        is_whole.then_some(tail)
    }

    pub fn append_to(self, carry: &mut Carry) {
        let own: [ArrayRef; 3] = [
            Arc::new(self.keys),
            Arc::new(self.states),
            Arc::new(self.starts),
        ];
        carry.arrays.extend(own.into_iter().chain(self.columns));
    }

    /// The number of series.
    pub fn count(&self) -> usize {
        self.keys.len()
    }

    pub fn key(&self, series: usize) -> &[u8] {
        self.keys.value(series)
    }

    pub fn state(&self, series: usize) -> &[u8] {
        self.states.value(series)
    }

    pub fn rows(&self, series: usize) -> Range<usize> {
        self.starts.value(series) as usize..self.starts.value(series + 1) as usize
    }
}

#[derive(Default)]
pub struct TailBuilder {
    keys: LargeBinaryBuilder,
    states: LargeBinaryBuilder,
    ends: Vec<u32>,
}

impl TailBuilder {
    /// Series come in the order of their keys. `end` is how many rows there are with this one's.
    pub fn push(&mut self, key: &[u8], state: &[u8], end: usize) {
        self.keys.append_value(key);
        self.states.append_value(state);
        self.ends.push(end as u32);
    }

    pub fn finish(mut self, columns: Vec<ArrayRef>) -> Tail {
        Tail {
            keys: self.keys.finish(),
            states: self.states.finish(),
            starts: [0].into_iter().chain(self.ends).collect(),
            columns,
        }
    }
}

#[cfg(test)]
mod tests {
    use arrow_array::Int64Array;

    use super::*;

    #[test]
    fn a_tail_is_read_back_only_if_it_is_whole_and_of_the_right_kinds() {
        let mut builder = TailBuilder::default();
        builder.push(b"a", b"state", 2);
        let mut carry = Carry::default();
        builder
            .finish(vec![Arc::new(Int64Array::from(vec![1, 2]))])
            .append_to(&mut carry);
        let take = |mut arrays: &[ArrayRef], kind| Tail::take(&mut arrays, false, &[kind]);
        assert_eq!(take(&carry.arrays, Kind::Integer).unwrap().rows(0), 0..2);
        assert!(take(&carry.arrays, Kind::Float).is_err());
        assert!(take(&carry.arrays[1..], Kind::Integer).is_err());
        carry.arrays[3] = carry.arrays[3].slice(0, 1);
        assert!(take(&carry.arrays, Kind::Integer).is_err());
    }
}
