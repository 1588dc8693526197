//! What does one cell say? Readers of numbers, times, booleans and marks of a missing value.
//!
//! Both sides of the crate use them: the formats, to tell a header from data, and type inference,
//! to read whole columns. They depend on neither.

mod missing;
mod moment;
mod time;
mod time_scanner;
mod zone_names;

use crate::options::DecimalMark;

pub use durtop_core::internal::written::{
    Spelling, is_missing_mark, plain_float, plain_integer, read_number,
};
pub use missing::Sentinels;
pub use moment::{Moment, Order};
pub use time::TimeReader;
pub use time_scanner::read_time;
pub use zone_names::{is_zone_name, written_zone};

/// Reads `true` or `false`, in any case.
pub fn read_boolean(cell: &str) -> Option<bool> {
    if cell.eq_ignore_ascii_case("false") {
        Some(false)
    } else if cell.eq_ignore_ascii_case("true") {
        Some(true)
    } else {
        None
    }
}

/// Is the cell a number under this mark, with or without a suffix such as `M` or `°C`?
pub fn has_number(cell: &str, mark: DecimalMark) -> bool {
    let without_suffix = cell.trim_end_matches(|c: char| !c.is_ascii_digit());
    // A unit may end in a digit, as `m3` does.
    let before_unit = cell.split(char::is_alphabetic).next().unwrap_or_default();
    let before_unit = before_unit.trim_end_matches(|c: char| !c.is_ascii_digit());
    [cell, without_suffix, before_unit]
        .into_iter()
        .any(|text| read_number(text, mark, &mut String::new()).is_some())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_true_and_false_are_booleans() {
        assert_eq!(read_boolean("TRUE"), Some(true));
        assert_eq!(read_boolean("False"), Some(false));
        assert_eq!(read_boolean("yes"), None);
        assert_eq!(read_boolean("1"), None);
    }
}
