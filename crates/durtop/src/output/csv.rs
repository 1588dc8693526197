//! CSV and TSV that are safe to open in a spreadsheet.

use arrow_schema::Schema;
use durtop_core::internal::{Cells, Kind, printable};

use super::layout::Layout;

/// Writes a missing cell as nothing, and empty text as `""`.
pub struct Csv {
    delimiter: char,
    /// Put an apostrophe before a formula, which makes a spreadsheet show it as text.
    guard_formulas: bool,
    /// Escape the characters that could steer a terminal.
    escape_controls: bool,
}

impl Csv {
    /// With `raw_text`, text is quoted where CSV needs it and otherwise left as it is.
    pub fn new(delimiter: char, raw_text: bool, to_terminal: bool) -> Self {
        Self {
            delimiter,
            guard_formulas: !raw_text,
            escape_controls: to_terminal && !raw_text,
        }
    }

    /// The line of column names.
    pub fn header(&self, schema: &Schema) -> String {
        let mut line = String::new();
        for (column, field) in schema.fields().iter().enumerate() {
            if column > 0 {
                line.push(self.delimiter);
            }
            self.write_text(field.name(), &mut line);
        }
        line.push('\n');
        line
    }

    fn write_text(&self, text: &str, out: &mut String) {
        let guard = if self.guard_formulas && is_formula(text) {
            "'"
        } else {
            ""
        };
        let text = if self.escape_controls {
            printable(text)
        } else {
            text.into()
        };
        if needs_quotes(&text) {
            out.extend(["\"", guard, &text.replace('"', "\"\""), "\""]);
        } else {
            out.extend([guard, &text]);
        }
    }
}

impl Layout for Csv {
    fn row(&mut self, columns: &[Cells], row: usize, out: &mut String) {
        for (column, cells) in columns.iter().enumerate() {
            if column > 0 {
                out.push(self.delimiter);
            }
            if cells.kind() == Kind::Text && !cells.is_null(row) {
                self.write_text(&cells.text(row), out);
            } else {
                cells.write(row, out);
            }
        }
        out.push('\n');
    }
}

/// Might a spreadsheet run this cell? A lone sign and a signed number are harmless.
fn is_formula(text: &str) -> bool {
    if text.starts_with(['\t', '\r']) {
        return true;
    }
    let starts_like_one = text.len() > 1 && text.trim_start().starts_with(['=', '+', '-', '@']);
    starts_like_one && !text.parse::<f64>().is_ok_and(f64::is_finite)
}

/// Quotes go beyond what CSV requires, because readers guess the delimiter and trim cells.
fn needs_quotes(text: &str) -> bool {
    text.is_empty()
        || text.contains([',', '"', '\n', '\r', ';', '\t'])
        || text.starts_with(' ')
        || text.ends_with(' ')
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::output::layout::tests::{batch, floats, texts, written};

    fn cell(csv: &Csv, text: &str) -> String {
        let mut out = String::new();
        csv.write_text(text, &mut out);
        out
    }

    #[test]
    fn formulas_are_told_from_signed_numbers() {
        for text in ["=1+1", " @SUM(A1)", "-1+1", "-inf", "\tx"] {
            assert!(is_formula(text), "{text}");
        }
        for text in ["-", "-5", "+1e3", "a=b"] {
            assert!(!is_formula(text), "{text}");
        }
    }

    #[test]
    fn the_guard_goes_inside_the_quotes() {
        let csv = Csv::new(',', false, false);
        assert_eq!(cell(&csv, r#"=A("x")"#), r#""'=A(""x"")""#);
    }

    #[test]
    fn controls_are_escaped_only_for_a_terminal_and_never_in_raw_text() {
        assert_eq!(cell(&Csv::new(',', false, true), "=\x1b"), r"'=\u{1b}");
        assert_eq!(cell(&Csv::new(',', false, false), "=\x1b"), "'=\x1b");
        assert_eq!(cell(&Csv::new(',', true, true), "=\x1b"), "=\x1b");
    }

    #[test]
    fn empty_text_differs_from_a_missing_cell() {
        let rows = batch([
            ("a;b", texts(&[Some(""), None])),
            ("v", floats(&[Some(-1.5), None])),
        ]);
        let csv = Csv::new(',', false, false);
        assert_eq!(csv.header(&rows.schema()), "\"a;b\",v\n");
        assert_eq!(written(csv, &rows), "\"\",-1.5\n,\n");
    }
}
