//! The first rows of a file, as they would be under one delimiter.

use std::collections::BTreeMap;

use durtop_core::Result;
use memchr::{memchr, memchr2};

use crate::cell::{Order, read_number, read_time};
use crate::format::limits::{MAX_COLUMNS, check_width};
use crate::format::text::cells::{Span, extent, split};
use crate::format::text::syntax::{after_line_end, closing_quote, count_lines, opens_cell};
use crate::options::DecimalMark;

/// How many rows are sampled, apart from leading comments. More gets past longer notes above the
/// data, but the sample is split once for each delimiter.
const SAMPLE_ROWS: usize = 300;

/// A row that is not blank.
pub struct Row {
    /// Where it starts in the text.
    pub start: usize,
    pub lines_above: u64,
    /// Counted from 1. Quotes can make a row span several lines.
    pub last_line: u64,
    /// Never empty.
    pub cells: Vec<String>,
    pub after_blank: bool,
    /// Its first cell is in quotes.
    pub is_quoted: bool,
}

impl Row {
    /// The number of cells that are not empty.
    pub fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    /// The number of cells up to the last one that is not empty.
    pub fn extent(&self) -> usize {
        let last_filled = self.cells.iter().rposition(|cell| !cell.is_empty());
        last_filled.map_or(0, |last| last + 1)
    }

    pub fn first_cell(&self) -> &str {
        &self.cells[0]
    }

    pub fn is_comment(&self) -> bool {
        self.first_cell().starts_with('#') || self.first_cell().starts_with("//")
    }

    pub fn has_value(&self) -> bool {
        self.cells.iter().any(|cell| is_value(cell))
    }

    /// How many of the wanted names, which are in lower case, it has.
    pub fn count_names(&self, wanted: &[String]) -> usize {
        let has_name = |name: &str| {
            let is_name =
                |cell: &String| cell.trim_start_matches(['#', ' ']).to_lowercase() == name;
            self.cells.iter().any(is_name)
        };
        wanted.iter().filter(|name| has_name(name)).count()
    }
}

/// Is the cell a number or a time, under any decimal mark or order of day and month?
pub fn is_value(cell: &str) -> bool {
    let is_number = |mark| read_number(cell, mark, &mut String::new()).is_some();
    is_number(DecimalMark::Point) || is_number(DecimalMark::Comma) || is_time(cell)
}

pub fn is_time(cell: &str) -> bool {
    let is_time = |order| read_time(cell, order, true).is_some();
    is_time(Order::DayFirst) || is_time(Order::MonthFirst)
}

/// The first rows of the text. Blank ones are left out.
pub fn sample_rows(text: &[u8], delimiter: u8) -> Result<Vec<Row>> {
    first_rows(text, delimiter, SAMPLE_ROWS)
}

pub fn first_rows(text: &[u8], delimiter: u8, most: usize) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    let mut start = 0;
    let mut lines_above = 0;
    let mut after_blank = false;
    let mut counted = 0;
    while start < text.len() && counted < most {
        let SplitRow { cells, end } = split_row(text, start, delimiter)?;
        let last_line = lines_above + 1 + count_lines(&text[start..end]);
        let row = Row {
            start,
            is_quoted: text[start] == b'"',
            lines_above,
            last_line,
            cells,
            after_blank,
        };
        let is_blank = row.filled() == 0;
        if !is_blank {
            // However many comments lead the file, the sample reaches the rows below them.
            if counted > 0 || !row.is_comment() {
                counted += 1;
            }
            rows.push(row);
        }
        after_blank = is_blank;
        lines_above = last_line;
        start = after_line_end(text, end);
    }
    Ok(rows)
}

struct SplitRow {
    cells: Vec<String>,
    /// Where its line end is.
    end: usize,
}

/// The row at `start`. A line whose quotes are broken counts as one cell, as a title would.
fn split_row(text: &[u8], start: usize, delimiter: u8) -> Result<SplitRow> {
    let mut end = row_end(text, start, delimiter);
    // Splitting changes the text, which the other delimiters still need.
    let mut row = text[start..end].to_vec();
    let mut spans = Vec::new();
    if split(&mut row, delimiter, &mut spans, |_, _, _| {}).is_err() {
        end = line_end(text, start);
        row = text[start..end].to_vec();
        spans = vec![Span::new(0..row.len())];
    }
    check_width(extent(&spans))?;
    spans.truncate(MAX_COLUMNS);
    let cell = |span: &Span| {
        String::from_utf8_lossy(&row[span.range()])
            .trim()
            .to_owned()
    };
    let cells = spans.iter().map(cell).collect();
    Ok(SplitRow { cells, end })
}

fn line_end(text: &[u8], from: usize) -> usize {
    memchr2(b'\n', b'\r', &text[from..]).map_or(text.len(), |at| from + at)
}

/// The first line end after `start` that is outside quotes. An unclosed quote is plain text.
fn row_end(text: &[u8], start: usize, delimiter: u8) -> usize {
    let mut from = start;
    let mut end = line_end(text, start);
    while let Some(offset) = memchr(b'"', &text[from..end]) {
        let quote = from + offset;
        from = quote + 1;
        if opens_cell(text, quote, delimiter)
            && let Some(close) = closing_quote(text, quote)
        {
            from = close + 1;
        }
        if from > end {
            end = line_end(text, from);
        }
    }
    end
}

/// The rows below any leading comments, or all of them if all are comments.
pub fn below_comments(rows: &[Row]) -> &[Row] {
    &rows[first_uncommented(rows)..]
}

/// The first row that is not a comment, or else the first of all.
pub fn first_uncommented(rows: &[Row]) -> usize {
    rows.iter().position(|row| !row.is_comment()).unwrap_or(0)
}

/// The most common number of cells in a row.
pub fn usual_width(rows: &[Row]) -> usize {
    let mut rows_by_width = BTreeMap::<usize, usize>::new();
    for row in below_comments(rows) {
        *rows_by_width.entry(row.cells.len()).or_default() += 1;
    }
    let usual = rows_by_width.into_iter().max_by_key(|&(width, count)| {
        // A few rows of data under many lines of notes are still the data.
        let is_table = width > 1 && count > 1;
        (is_table, count, width)
    });
    usual.map_or(1, |(width, _)| width)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample(text: &str) -> Vec<Row> {
        sample_rows(text.as_bytes(), b',').unwrap()
    }

    #[test]
    fn a_row_knows_its_lines() {
        let rows = sample("a\r\n\r\n\"b\nc\",d\n");
        assert_eq!(rows[1].cells, ["b\nc", "d"]);
        assert_eq!(rows[1].lines_above, 2);
        assert_eq!(rows[1].last_line, 4);
        assert!(rows[1].after_blank);
    }

    #[test]
    fn a_line_with_broken_quotes_is_one_cell() {
        let rows = sample("\"Big\" sales, 2024\nt,v\n");
        assert_eq!(rows[0].cells, ["\"Big\" sales, 2024"]);
        assert_eq!(rows[1].cells, ["t", "v"]);
    }

    #[test]
    fn leading_comments_do_not_use_up_the_sample() {
        let text = "# note\n".repeat(400) + &"1,2\n".repeat(400);
        assert_eq!(sample(&text).len(), 700);
    }

    #[test]
    fn a_small_table_outweighs_many_notes() {
        assert_eq!(usual_width(&sample("a\nb\nc\nt,v\n1,2\n")), 2);
        assert_eq!(usual_width(&sample("a\nb\nc,d\n")), 1);
    }
}
