//! Text as a dictionary and a code for each row, as Parquet stores it.

use std::sync::Arc;

use arrow_array::builder::LargeStringBuilder;
use arrow_array::cast::AsArray;
use arrow_array::types::{Int32Type, UInt32Type};
use arrow_array::{Array, ArrayRef, DictionaryArray, LargeStringArray, UInt32Array};
use arrow_buffer::NullBufferBuilder;
use arrow_select::take::take;
use foldhash::HashMap;

use crate::error::Result;

/// The form in which a reader hands over text that it has not spelled out. Its values are
/// `LargeUtf8`, and none of them is null.
type Piece = DictionaryArray<Int32Type>;

/// A column of text in which each distinct value is kept once.
#[derive(Clone, Debug)]
pub struct Coded {
    /// Each is a place in `texts`, even that of a null.
    pub codes: UInt32Array,
    /// Distinct, and never empty. Some may belong to no row.
    pub texts: LargeStringArray,
}

impl Coded {
    /// Joins pieces under one dictionary. `None` unless each of them has a dictionary of its own.
    pub fn join(pieces: &[ArrayRef]) -> Option<Self> {
        let pieces = pieces.iter().map(|piece| piece.as_dictionary_opt());
        let pieces: Vec<&Piece> = pieces.collect::<Option<_>>()?;
        let rows = pieces.iter().map(|piece| piece.len()).sum();
        let mut known: HashMap<&str, u32> = HashMap::default();
        let mut texts = LargeStringBuilder::new();
        let mut codes: Vec<u32> = Vec::with_capacity(rows);
        let mut nulls = NullBufferBuilder::new(rows);
        let mut last_dictionary: Option<&ArrayRef> = None;
        let mut new_codes: Vec<u32> = Vec::new();
        for piece in pieces {
            let code_of = |text| {
                let next = known.len() as u32;
                *known.entry(text).or_insert_with(|| {
                    texts.append_value(text);
                    next
                })
            };
            // The slices of one array share its dictionary.
            if last_dictionary
                .replace(piece.values())
                .is_none_or(|last| !Arc::ptr_eq(last, piece.values()))
            {
                let own_texts = piece.values().as_string::<i64>().iter();
                new_codes = own_texts
                    .map(Option::unwrap_or_default)
                    .map(code_of)
                    .collect();
            }
            // A null may have any code at all.
            let recode = |&old: &i32| new_codes.get(old as usize).copied().unwrap_or(0);
            codes.extend(piece.keys().values().iter().map(recode));
            match piece.nulls() {
                Some(own) => nulls.append_buffer(own),
                None => nulls.append_n_non_nulls(piece.len()),
            }
        }
        if known.is_empty() {
            texts.append_value("");
        }
        Some(Self {
            codes: UInt32Array::new(codes.into(), nulls.finish()),
            texts: texts.finish(),
        })
    }

    /// One piece in its own memory, for a filter to run on: unlike others, its texts may repeat.
    /// `None` unless it has a dictionary and no nulls, whose codes could be anything.
    pub(crate) fn borrowing(piece: &ArrayRef) -> Option<Self> {
        let piece: &Piece = piece.as_dictionary_opt()?;
        let codes = piece.keys().values().inner().clone();
        (piece.null_count() == 0 && !piece.is_empty()).then(|| Self {
            codes: UInt32Array::new(codes.into(), None),
            texts: piece.values().as_string().clone(),
        })
    }

    /// The rows at the given positions, under the same dictionary.
    pub fn subset(&self, positions: &UInt32Array) -> Result<Self> {
        let codes = take(&self.codes, positions, None)?;
        Ok(Self {
            codes: codes.as_primitive::<UInt32Type>().clone(),
            texts: self.texts.clone(),
        })
    }

    /// Each row's own text.
    pub fn spelled_out(&self) -> Result<ArrayRef> {
        Ok(take(&self.texts, &self.codes, None)?)
    }

    pub fn bytes(&self) -> usize {
        durtop_arrow::array_bytes(&self.codes) + durtop_arrow::array_bytes(&self.texts)
    }
}

/// A piece of a column as plain cells, whether or not it has a dictionary.
pub fn spell_out(piece: ArrayRef) -> Result<ArrayRef> {
    match piece.as_dictionary_opt::<Int32Type>() {
        Some(coded) => Ok(take(coded.values(), coded.keys(), None)?),
        None => Ok(Arc::clone(&piece)),
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use arrow_array::Int32Array;

    use super::*;

    pub(crate) fn piece(texts: &[&str], codes: &[Option<i32>]) -> ArrayRef {
        let texts = Arc::new(LargeStringArray::from(texts.to_vec()));
        Arc::new(Piece::new(Int32Array::from(codes.to_vec()), texts))
    }

    #[test]
    fn pieces_share_one_dictionary_and_keep_their_nulls() {
        let pieces = [
            piece(&["b", "a"], &[Some(1), Some(0)]),
            piece(&[], &[None]),
            piece(&["c", "a"], &[Some(1), Some(0)]),
        ];
        let coded = Coded::join(&pieces).unwrap();
        assert_eq!(coded.texts.len(), 3);
        let expected =
            LargeStringArray::from(vec![Some("a"), Some("b"), None, Some("a"), Some("c")]);
        assert_eq!(coded.spelled_out().unwrap().as_string(), &expected);
    }

    #[test]
    fn a_column_of_nulls_has_a_text_for_its_codes() {
        let coded = Coded::join(&[piece(&[], &[None])]).unwrap();
        assert_eq!(coded.texts.len(), 1);
        assert_eq!(coded.spelled_out().unwrap().null_count(), 1);
    }
}
