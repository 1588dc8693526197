//! What a column's stored values do not show of how its cells were written.
//!
//! How a cell is read depends on the rest of its column: `NA` is missing among numbers, and text
//! among names. A dataset keeps these facts so that it can refuse an append beside which its old
//! cells would have been read in another way.

use serde::{Deserialize, Serialize};

use crate::written::NumbersInText;

/// Manifests store these names. Values that came with types have the default.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Notation {
    /// A cell such as `NA` was read as missing, where text would keep it.
    #[serde(skip_serializing_if = "is_false")]
    pub missing_marks: bool,
    /// A cell lost spaces that text would keep.
    #[serde(skip_serializing_if = "is_false")]
    pub trimmed: bool,
    /// A value may not print as it was written, as `1,200` and the float `1.50` do not.
    #[serde(skip_serializing_if = "is_false")]
    pub respelled: bool,
    /// A number such as `007`, or one too long for its kind, is likely a code.
    #[serde(skip_serializing_if = "is_false")]
    pub codes: bool,
    /// The sign that was dropped from its numbers, such as `%` or `$`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unit: Option<String>,
    /// Absent if every cell reads the same with either decimal mark.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub decimal_mark: Option<ChosenMark>,
    /// Some values were 32-bit floats, in which the 3.1 that was meant is 3.0999999.
    #[serde(skip_serializing_if = "is_false")]
    pub single_floats: bool,
    /// For text, how its cells are read where a number is needed, if that is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub numbers: Option<NumbersInText>,
}

/// The decimal mark that a column was read with, and why.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ChosenMark {
    pub is_comma: bool,
    pub basis: Basis,
}

/// The reason for a choice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Basis {
    /// Every cell fits either way.
    Guessed,
    /// Some cell fits only this way.
    Proven,
    /// The user said so.
    Given,
}

fn is_false(flag: &bool) -> bool {
    !flag
}

impl Notation {
    /// The notation of these cells and `later` ones together.
    pub fn merged(&self, later: &Self) -> Self {
        let decimal_mark = match (self.decimal_mark, later.decimal_mark) {
            (Some(own), Some(later)) if own.is_comma == later.is_comma => {
                Some(if own.basis == Basis::Guessed {
                    later
                } else {
                    own
                })
            }
            (own, later) => own.or(later),
        };
        let numbers = match (&self.numbers, &later.numbers) {
            (Some(own), Some(later)) => Some(own.merged(later)),
            (None, Some(later)) => Some(NumbersInText {
                has_words: true,
                ..later.clone()
            }),
            (own, None) => own.clone(),
        };
        Self {
            numbers,
            single_floats: self.single_floats || later.single_floats,
            missing_marks: self.missing_marks || later.missing_marks,
            trimmed: self.trimmed || later.trimmed,
            respelled: self.respelled || later.respelled,
            codes: self.codes || later.codes,
            unit: self.unit.clone().or_else(|| later.unit.clone()),
            decimal_mark,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn later_cells_can_prove_a_guess_but_not_unprove_it() {
        let point = |basis| Notation {
            decimal_mark: Some(ChosenMark {
                is_comma: false,
                basis,
            }),
            ..Notation::default()
        };
        let (guessed, proven) = (point(Basis::Guessed), point(Basis::Proven));
        assert_eq!(guessed.merged(&proven), proven);
        assert_eq!(proven.merged(&guessed), proven);
    }
}
