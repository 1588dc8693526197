//! The usual marks for a missing value.

/// Matched in any case.
const MARKS: [&str; 17] = [
    "na", "n/a", "n.a.", "nan", "-nan", "nat", "<na>", "null", "(null)", "none", "nil", "\\n",
    "#n/a", "missing", "?", "–", "—",
];
const SPREADSHEET_ERRORS: [&str; 5] = ["#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NULL!"];

/// Is the cell empty, or one of the usual marks for a missing number or time? In a column of text
/// the marks are text: `NA` is also Namibia.
pub fn is_missing_mark(cell: &str) -> bool {
    // Most cells start with a digit and no mark does, so this spares them the comparisons.
    if cell.starts_with(|c: char| c.is_ascii_digit()) {
        return false;
    }
    let is_run_of = |mark: u8| cell.bytes().all(|byte| byte == mark);
    is_run_of(b'-')
        || is_run_of(b'*')
        || is_run_of(b'.')
        || MARKS.iter().any(|mark| mark.eq_ignore_ascii_case(cell))
        || SPREADSHEET_ERRORS.contains(&cell)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_marks_are_missing_and_values_are_not() {
        for cell in ["", "NA", "n/a", "---", "...", "#DIV/0!", "\\N"] {
            assert!(is_missing_mark(cell), "{cell}");
        }
        for cell in ["0", "-1", "-.", "nab", "#1"] {
            assert!(!is_missing_mark(cell), "{cell}");
        }
    }
}
