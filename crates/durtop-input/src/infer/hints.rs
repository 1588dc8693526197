//! What is known about a column from outside its own cells.

use crate::cell::Order;
use crate::options::DecimalMark;

/// What settles a column that its own cells leave in doubt.
#[derive(Clone, Copy, Default)]
pub struct Hints {
    /// Given by the user.
    pub mark: Option<DecimalMark>,
    /// Given by the user.
    pub order: Option<Order>,
    /// The mark that the file's other columns prove.
    pub mark_of_other_columns: Option<DecimalMark>,
    /// The delimiter, for delimited text.
    pub delimiter: Option<u8>,
    /// The files differ in delimiter or format.
    pub mixed_files: bool,
    /// The rows join others, which may have shown a mark that these do not.
    pub appending: bool,
    /// The user gave a pattern or unit for the time column.
    pub forced_time: bool,
    pub skip_bad_rows: bool,
    /// The few rows of a feed's tick may well all be bad.
    pub may_skip_all: bool,
}

impl Hints {
    /// The decimal mark of a column with a cell such as 1.234 or 1,234, or `None` if the user must
    /// say. `proven` is what the column's other cells show, and `has_comma` tells which of the two
    /// the cell is like.
    pub(super) fn settle_mark(
        self,
        proven: Option<DecimalMark>,
        has_comma: bool,
    ) -> Option<DecimalMark> {
        use DecimalMark::{Comma, Point};
        // One file's cells prove nothing about those of a file that was saved in another way.
        if self.mixed_files {
            let suggests_comma = has_comma || proven == Some(Comma) || self.delimiter == Some(b';');
            return (!suggests_comma).then_some(Point);
        }
        // JSON and workbooks write their own numbers with a point.
        if self.delimiter.is_none() && !has_comma {
            return Some(Point);
        }
        if proven.is_some() {
            return proven;
        }
        match self.delimiter {
            // Semicolons are what spreadsheets use where the comma is the decimal mark.
            Some(b';') => self.mark_of_other_columns,
            Some(b',') if !has_comma => Some(Point),
            None | Some(b',') => {
                let may_be_comma = self.mark_of_other_columns == Some(Comma) || self.appending;
                (!may_be_comma).then_some(Point)
            }
            Some(_) => self.mark_of_other_columns.or((!has_comma).then_some(Point)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::DecimalMark::{Comma, Point};
    use super::*;

    fn delimited_by(delimiter: u8) -> Hints {
        Hints {
            delimiter: Some(delimiter),
            ..Hints::default()
        }
    }

    #[test]
    fn between_semicolons_only_proof_settles_the_mark() {
        let mut hints = delimited_by(b';');
        assert_eq!(hints.settle_mark(None, false), None);
        hints.mark_of_other_columns = Some(Comma);
        assert_eq!(hints.settle_mark(None, false), Some(Comma));
        assert_eq!(hints.settle_mark(Some(Point), false), Some(Point));
    }

    #[test]
    fn between_commas_a_comma_separates_thousands_unless_rows_are_appended() {
        let mut hints = delimited_by(b',');
        assert_eq!(hints.settle_mark(None, true), Some(Point));
        hints.appending = true;
        assert_eq!(hints.settle_mark(None, true), None);
    }

    #[test]
    fn proof_does_not_carry_across_files_of_different_layouts() {
        let hints = Hints {
            mixed_files: true,
            ..delimited_by(b',')
        };
        assert_eq!(hints.settle_mark(Some(Comma), false), None);
        assert_eq!(hints.settle_mark(None, false), Some(Point));
    }
}
