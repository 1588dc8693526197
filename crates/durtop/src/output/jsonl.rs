//! JSON Lines, and a JSON array.

use std::fmt::Write;

use arrow_schema::Schema;
use durtop_core::internal::{Cells, Kind, steers};

use super::layout::Layout;

/// Writes each row as an object, with its keys in the order of the columns.
pub struct Jsonl {
    /// All that comes before each column's value, such as `{"day":` or `,"name":`.
    prefixes: Vec<String>,
}

impl Jsonl {
    pub fn new(schema: &Schema) -> Self {
        let mut prefixes = Vec::new();
        for field in schema.fields() {
            let mut prefix = String::from(if prefixes.is_empty() { "{" } else { "," });
            write_string(field.name(), &mut prefix);
            prefix.push(':');
            prefixes.push(prefix);
        }
        Self { prefixes }
    }
}

impl Layout for Jsonl {
    fn row(&mut self, columns: &[Cells], row: usize, out: &mut String) {
        for (prefix, cells) in self.prefixes.iter().zip(columns) {
            out.push_str(prefix);
            write_value(cells, row, out);
        }
        out.push_str("}\n");
    }
}

/// Writes the same objects in one array, a line for each.
pub struct JsonArray {
    objects: Jsonl,
    has_rows: bool,
}

impl JsonArray {
    pub fn new(schema: &Schema) -> Self {
        Self {
            objects: Jsonl::new(schema),
            has_rows: false,
        }
    }
}

impl Layout for JsonArray {
    fn row(&mut self, columns: &[Cells], row: usize, out: &mut String) {
        out.push_str(if self.has_rows { ",\n" } else { "[\n" });
        self.has_rows = true;
        self.objects.row(columns, row, out);
        out.pop();
    }

    fn finish(&mut self, out: &mut String) {
        out.push_str(if self.has_rows { "\n]\n" } else { "[]\n" });
    }
}

fn write_value(cells: &Cells, row: usize, out: &mut String) {
    if cells.is_null(row) {
        out.push_str("null");
        return;
    }
    // A number is written in place. Anything else is taken back and written again as a string.
    let start = out.len();
    cells.write(row, out);
    let kind = cells.kind();
    // JSON has no infinity, so that is text too.
    if kind == Kind::Text || kind.is_temporal() || out[start..].ends_with("inf") {
        let text = out.split_off(start);
        write_string(&text, out);
    }
}

/// Escapes more than JSON requires, so that the output is safe on a terminal.
fn write_string(text: &str, out: &mut String) {
    out.push('"');
    for character in text.chars() {
        if character == '"' || character == '\\' {
            out.extend(['\\', character]);
        } else if character == '\n' {
            out.push_str("\\n");
        } else if steers(character) {
            // Writing to a string cannot fail.
            let _ = write!(out, "\\u{:04x}", u32::from(character));
        } else {
            out.push(character);
        }
    }
    out.push('"');
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::output::layout::tests::{batch, floats, texts, written};

    #[test]
    fn strings_escape_quotes_and_whatever_steers() {
        let mut out = String::new();
        write_string("é\"\\\n\t\u{202e}", &mut out);
        assert_eq!(out, r#""é\"\\\n\u0009\u202e""#);
    }

    #[test]
    fn infinity_is_a_string_and_a_missing_cell_is_null() {
        let rows = batch([
            ("a", texts(&[Some("7"), None])),
            ("v", floats(&[Some(1.5), Some(f64::NEG_INFINITY)])),
        ]);
        let text = written(Jsonl::new(&rows.schema()), &rows);
        let lines: Vec<_> = text.lines().collect();
        assert_eq!(lines, [r#"{"a":"7","v":1.5}"#, r#"{"a":null,"v":"-inf"}"#]);
    }
}
