//! Aligned columns, for people.

use arrow_schema::Schema;
use durtop_core::internal::{Cells, counted, printable};
use unicode_width::UnicodeWidthStr;

use super::layout::Layout;

/// Widths come from this many rows, so that a long answer can stream. A later cell that is wider
/// pushes the rest of its own line along.
const MEASURED_ROWS: u64 = 1_000;
/// No column is padded beyond this, so that one very long cell does not widen all the others.
const MAX_WIDTH: usize = 60;
/// A table that is cut shows this many rows: a few screens.
const SHOWN_ROWS: u64 = 200;
const COLUMN_GAP: &str = "  ";

/// The side of its column that a cell keeps to.
#[derive(Clone, Copy)]
enum Align {
    Left,
    Right,
}

/// The width of each column on a terminal. All rows have the same number of cells.
fn column_widths(rows: &[Vec<String>]) -> Vec<usize> {
    let mut widths = vec![0; rows.first().map_or(0, Vec::len)];
    for row in rows {
        debug_assert_eq!(row.len(), widths.len());
        for (width, cell) in widths.iter_mut().zip(row) {
            *width = cell.width().clamp(*width, MAX_WIDTH);
        }
    }
    widths
}

fn write_line(cells: &[String], widths: &[usize], aligns: &[Align], out: &mut String) {
    for ((cell, width), align) in cells.iter().zip(widths).zip(aligns) {
        let padding = " ".repeat(width.saturating_sub(cell.width()));
        match align {
            Align::Left => out.extend([cell, &padding, COLUMN_GAP]),
            Align::Right => out.extend([&padding, cell.as_str(), COLUMN_GAP]),
        }
    }
    out.truncate(out.trim_end_matches(' ').len());
    out.push('\n');
}

/// A small report, without a last line end.
pub fn aligned<const N: usize>(rows: impl IntoIterator<Item = [String; N]>) -> String {
    let printable_row = |row: [String; N]| row.map(|cell| printable(&cell).into_owned()).to_vec();
    let rows: Vec<_> = rows.into_iter().map(printable_row).collect();
    let widths = column_widths(&rows);
    let mut out = String::new();
    for row in &rows {
        write_line(row, &widths, &[Align::Left; N], &mut out);
    }
    out.trim_end().to_owned()
}

/// A small report under a header.
pub fn headed<const N: usize>(
    header: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> String {
    aligned(std::iter::once(header.map(str::to_owned)).chain(rows))
}

/// Writes an answer under a header and a rule, and ends with its number of rows.
pub struct Table {
    /// Lines that are not written yet: the header and the first rows, until the widths are settled.
    waiting: Vec<Vec<String>>,
    /// Empty until they are settled.
    widths: Vec<usize>,
    aligns: Vec<Align>,
    rows: u64,
    /// Rows beyond the first are only counted.
    pub is_cut: bool,
}

impl Table {
    pub fn new(schema: &Schema) -> Self {
        let mut header = Vec::new();
        let mut aligns = Vec::new();
        for field in schema.fields() {
            header.push(printable(field.name()).into_owned());
            let is_numeric = field.data_type().is_numeric();
            aligns.push(if is_numeric {
                Align::Right
            } else {
                Align::Left
            });
        }
        Self {
            waiting: vec![header],
            widths: Vec::new(),
            aligns,
            rows: 0,
            is_cut: false,
        }
    }
}

impl Layout for Table {
    /// Writes the lines that are waiting. The first call settles the widths.
    fn flush(&mut self, out: &mut String) {
        if self.widths.is_empty() {
            self.widths = column_widths(&self.waiting);
            let rule = self.widths.iter().map(|&width| "-".repeat(width));
            self.waiting.insert(1, rule.collect());
        }
        for line in self.waiting.drain(..) {
            write_line(&line, &self.widths, &self.aligns, out);
        }
    }

    fn row(&mut self, columns: &[Cells], row: usize, out: &mut String) {
        self.rows += 1;
        if self.is_cut && self.rows > SHOWN_ROWS {
            return self.flush(out);
        }
        let cell = |cells: &Cells| printable(&cells.text(row)).into_owned();
        self.waiting.push(columns.iter().map(cell).collect());
        if self.rows >= MEASURED_ROWS {
            self.flush(out);
        }
    }

    fn finish(&mut self, out: &mut String) {
        self.flush(out);
        out.extend(["(", &counted(self.rows, "row")]);
        if self.is_cut && self.rows > SHOWN_ROWS {
            *out += &format!(
                ", of which {SHOWN_ROWS} are shown; --output FILE or a pipe gets them all"
            );
        }
        out.push_str(")\n");
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::output::layout::tests::{batch, floats, texts, written};

    #[test]
    fn wide_characters_take_two_places() {
        let rows = [["東京", "1"], ["Rio", ""]].map(|row| row.map(str::to_owned));
        assert_eq!(
            headed(["in", "n"], rows.into_iter()),
            "in    n\n東京  1\nRio"
        );
    }

    #[test]
    fn a_very_long_cell_widens_its_column_only_so_far() {
        let rows = [vec!["x".repeat(500), "ab".into()], vec!["x".into(); 2]];
        assert_eq!(column_widths(&rows), [60, 2]);
    }

    #[test]
    fn numbers_keep_to_the_right() {
        let rows = batch([
            ("name", texts(&[Some("Bo"), None])),
            ("v", floats(&[Some(1.5), Some(10.5)])),
        ]);
        let expected = "\
name     v
----  ----
Bo     1.5
      10.5
(2 rows)
";
        assert_eq!(written(Table::new(&rows.schema()), &rows), expected);
    }

    #[test]
    fn late_rows_do_not_change_the_widths() {
        let mut cells = vec![Some("a"); 1_000];
        cells.push(Some("longer"));
        let rows = batch([("n", texts(&cells))]);
        let text = written(Table::new(&rows.schema()), &rows);
        assert!(text.starts_with("n\n-\na\n"));
        assert!(text.ends_with("a\nlonger\n(1001 rows)\n"));
    }

    #[test]
    fn a_table_that_is_cut_still_counts_every_row() {
        let rows = batch([("v", floats(&[Some(1.0); 1_500]))]);
        let mut table = Table::new(&rows.schema());
        table.is_cut = true;
        let text = written(table, &rows);
        assert_eq!(text.matches("1.0").count() as u64, SHOWN_ROWS);
        assert!(text.contains("(1500 rows, of which 200 are shown"));
    }
}
