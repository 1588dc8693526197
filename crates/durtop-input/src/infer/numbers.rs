//! What the cells of a column show when they are read as plain numbers.

use super::example::{Example, Tally, keep_first};
use crate::cell::Spelling;

/// A column read as numbers with one decimal mark.
#[derive(Clone, Debug, Default)]
pub struct Numbers {
    pub misfits: Tally,
    /// Every trait that any cell has.
    pub spelling: Spelling,
    /// Some whole number needs more than 64 bits.
    pub huge: bool,
    /// Some whole number would be rounded as a float.
    pub wide: bool,
    /// Some cell is `-0`, which an integer cannot tell from `0`.
    pub negative_zero: bool,
    /// A cell with a second unit.
    pub other_unit: Option<Example>,
    /// The first cell with a unit, which becomes `other_unit` if an earlier piece has another.
    first_unit: Option<Example>,
}

impl Numbers {
    /// Adds the traits of a cell's spelling.
    pub fn note(&mut self, spelling: Spelling, example: impl FnOnce() -> Example) {
        let all = &mut self.spelling;
        let has_new_unit = spelling.unit & !all.unit != 0;
        if has_new_unit {
            if all.unit == 0 {
                self.first_unit.get_or_insert_with(example);
            } else {
                self.other_unit.get_or_insert_with(example);
            }
        }
        all.fractional |= spelling.fractional;
        all.padded |= spelling.padded;
        all.formatted |= spelling.formatted;
        all.unit |= spelling.unit;
    }

    /// Would both integers and floats lose a digit of some whole number?
    pub fn needs_digits(&self) -> bool {
        if self.spelling.fractional {
            self.wide
        } else {
            self.huge
        }
    }

    pub fn merge(&mut self, later: &Self) {
        self.misfits.merge(&later.misfits);
        self.huge |= later.huge;
        self.wide |= later.wide;
        self.negative_zero |= later.negative_zero;
        keep_first(&mut self.other_unit, &later.other_unit);
        self.note(later.spelling, || {
            later.first_unit.clone().unwrap_or_default()
        });
    }
}
