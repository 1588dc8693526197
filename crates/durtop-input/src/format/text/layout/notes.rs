//! Lines that are no rows of the table: units under the header, and notes or a total at the end.
//!
//! A line that could be a row with one bad cell is never taken for a note. The user is told of each
//! that is left out.

use super::sample::{Row, first_rows, is_time, is_value};
use crate::cell::is_missing_mark;
use crate::format::text::chunks::{Chunk, TAIL_BYTES, last_row_end};
use crate::format::text::grid::END_OF_FILE;
use crate::format::text::syntax::{after_line_end, count_lines};

/// Publishers put up to about this many rows of units, types and the like under a header.
pub const MOST_ROWS_UNDER_HEADER: usize = 5;
const TOTALS: [&str; 7] = [
    "total",
    "totals",
    "grand total",
    "sum",
    "summe",
    "gesamt",
    "insgesamt",
];
/// Some of these are also names, so they count only in a row without a time.
const SUMMARIES: [&str; 9] = [
    "average", "avg", "mean", "median", "min", "minimum", "max", "maximum", "count",
];

/// Where a table's rows have their values.
#[derive(Clone)]
pub struct Shape {
    width: usize,
    value_columns: Vec<usize>,
    /// The first column of times, or else of values.
    key: usize,
    key_is_time: bool,
}

/// Where the notes at the end of a file start.
pub struct Footer {
    /// In the last chunk.
    pub start: usize,
    pub line: u64,
}

fn cell(row: &Row, column: usize) -> &str {
    row.cells.get(column).map_or("", String::as_str)
}

/// Could it be a number or a time that went wrong? A sentence cannot, and nor can a type such as `20d`.
fn is_like_a_value(cell: &str) -> bool {
    let is_digit = |c: char| c.is_ascii_digit();
    let is_type = matches!(cell.trim_start_matches(is_digit), "s" | "d" | "n");
    let words = cell
        .split(' ')
        .filter(|word| word.chars().filter(|c| c.is_alphabetic()).count() > 3);
    is_value(cell) || (cell.starts_with(is_digit) && !is_type && words.count() == 0)
}

impl Shape {
    /// That of the rows below a header, and how many of them come before the data.
    pub fn of(rows: &[Row], width: usize) -> Option<(Self, usize)> {
        let top = || rows.iter().take(MOST_ROWS_UNDER_HEADER + 1);
        let first = top()
            .position(|row| row.cells.iter().any(|cell| is_time(cell)))
            .or_else(|| top().position(Row::has_value))?;
        let has_values = |&column: &usize| {
            let cells = rows[first..].iter().map(|row| cell(row, column));
            cells.take(2).any(is_value)
        };
        let value_columns: Vec<usize> = (0..width).filter(has_values).collect();
        let is_of_times = |column: &&usize| is_time(cell(&rows[first], **column));
        let time_column = value_columns.iter().find(is_of_times).copied();
        let shape = Self {
            width,
            key: time_column.or(value_columns.first().copied())?,
            key_is_time: time_column.is_some(),
            value_columns,
        };
        let are_notes = rows[..first]
            .iter()
            .all(|row| row.is_comment() || shape.describes_columns(row));
        Some((shape, if are_notes { first } else { 0 }))
    }

    fn values_in(&self, row: &Row) -> usize {
        let cells = self.value_columns.iter().map(|&column| cell(row, column));
        cells.filter(|cell| is_like_a_value(cell)).count()
    }

    /// Has it words where the data has values?
    fn describes_columns(&self, row: &Row) -> bool {
        let cells = self.value_columns.iter().map(|&column| cell(row, column));
        let words = cells
            .filter(|cell| !is_missing_mark(cell) && !is_like_a_value(cell))
            .count();
        let least_words = if self.key_is_time { 1 } else { 2 };
        // A unit can be a number, such as 1.
        words >= least_words
            && words > 2 * self.values_in(row)
            && !is_like_a_value(cell(row, self.key))
    }

    fn is_total(&self, row: &Row) -> bool {
        let label = row.cells.iter().find(|cell| !cell.is_empty());
        let label = label.map_or(String::new(), |label| {
            label.trim_end_matches(':').to_lowercase()
        });
        let is_key_taken = self.key_is_time || self.key == 0;
        if is_key_taken && is_like_a_value(cell(row, self.key)) {
            return false;
        }
        let first_word = label.split(' ').next().unwrap_or_default();
        TOTALS.contains(&label.as_str())
            || (is_key_taken && (TOTALS.contains(&first_word) || SUMMARIES.contains(&first_word)))
    }

    /// Is it a note, even right below the data? The rows of a sheet may all be short.
    fn is_note(&self, row: &Row, in_sheet: bool) -> bool {
        let is_short = !in_sheet && row.cells.len() < self.width;
        let has_no_place_as_row =
            self.key_is_time || (self.key == 0 && !is_missing_mark(cell(row, 0)));
        let is_lone_text = row.filled() == 1 && self.width > 1 && has_no_place_as_row;
        self.is_total(row) || (self.values_in(row) == 0 && (is_short || is_lone_text))
    }

    /// Is it one, if a blank line parts it from the data?
    fn may_be_note(&self, row: &Row) -> bool {
        let key = cell(row, self.key);
        let has_word_for_time = self.key_is_time && !is_missing_mark(key) && !is_like_a_value(key);
        self.is_total(row) || has_word_for_time || (self.values_in(row) == 0 && self.width > 1)
    }

    /// `chunk` is the file's last. In a `numbered` one, each row starts with its line.
    pub fn footer(&self, chunk: &Chunk, delimiter: u8, numbered: bool) -> Option<Footer> {
        let text = &chunk.text;
        let before_tail = &text[..text.len().saturating_sub(TAIL_BYTES)];
        let tail =
            last_row_end(before_tail, Some(delimiter)).map_or(0, |end| after_line_end(text, end));
        let mut rows = first_rows(&text[tail..], delimiter, usize::MAX).ok()?;
        let first_line = chunk.first_line + count_lines(&text[..tail]);
        let mut lines: Vec<u64> = rows
            .iter()
            .map(|row| first_line + row.lines_above)
            .collect();
        if numbered {
            for place in 0..rows.len() {
                lines[place] = rows[place].cells.remove(0).parse().ok()?;
                rows[place].after_blank = place > 0 && lines[place] > lines[place - 1] + 1;
            }
        }

        let mut first_note = None;
        let mut needs_blank_line = false;
        for (place, row) in rows.iter().enumerate().rev() {
            if cell(row, 0).starts_with(['#', char::from(END_OF_FILE)]) && self.values_in(row) == 0
            {
                continue;
            }
            if !self.is_note(row, numbered) {
                if !self.may_be_note(row) {
                    let first: usize = first_note?;
                    return Some(Footer {
                        start: tail + rows[first].start,
                        line: lines[first],
                    });
                }
                needs_blank_line = true;
            }
            if row.after_blank || !needs_blank_line {
                first_note = Some(place);
                needs_blank_line = false;
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::super::sample::sample_rows;
    use super::*;

    const DATA: &str = "2020-01-01,Al,1\n2020-01-02,Bo,2\n";

    fn shape(text: &str) -> (Shape, usize) {
        Shape::of(&sample_rows(text.as_bytes(), b',').unwrap(), 3).unwrap()
    }

    #[test]
    fn units_under_the_header_are_told_from_a_bad_row() {
        for (above, notes) in [
            (",,°C\n", 1),
            ("20d,15s,14n\n", 1),
            ("Ticker,Z,Z\nDate,,\n", 2),
            ("oops,Cy,1\n", 0),
            (",Cy,1\n", 0),
            ("2020-13-45,Cy,lots\n", 0),
        ] {
            assert_eq!(shape(&format!("{above}{DATA}")).1, notes, "{above}");
        }
    }

    #[test]
    fn notes_at_the_end_are_told_from_a_bad_row() {
        for (below, line) in [
            ("Total,,3\n", Some(3)),
            ("Source: the office,,\n", Some(3)),
            (
                "\n1 Provisional figure\nv,in,\"degrees,\nrounded\"\n",
                Some(4),
            ),
            ("# the end\n", None),
            ("2020-01-03,Cy\n", None),
            ("oops,Cy,1\n", None),
            ("\n,Cy,1\n", None),
            ("2020-01-03,\"a\nTotal\",\n", None),
        ] {
            let chunk = Chunk::of_text(&format!("{DATA}{below}"));
            let footer = shape(DATA).0.footer(&chunk, b',', false);
            assert_eq!(footer.map(|footer| footer.line), line, "{below}");
        }
    }
}
