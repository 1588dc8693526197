//! The cells of a chunk, in rows of one width.

use durtop_core::Result;

use super::cells::{BadQuote, Span, extent, split};
use super::chunks::Chunk;
use super::syntax::count_lines;
use crate::error::unreadable;
use crate::format::limits::MAX_LINE;

/// No chunk of full rows has more cells. Short lines under a wide header would otherwise be padded
/// without bound.
const MAX_CELLS: usize = 2 * MAX_LINE;
/// The size of a cell for which room is reserved. Smaller cells cost a reallocation, and larger
/// ones leave room unused.
const TYPICAL_CELL_BYTES: usize = 8;
/// Ctrl-Z, with which DOS programs end a file.
pub const END_OF_FILE: u8 = 0x1A;

/// A row with too few or too many cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RaggedRow {
    pub row: usize,
    pub cells: usize,
}

/// The cells of a chunk, in rows of one width. Blank rows and comments are left out.
pub struct Grid {
    text: String,
    /// Row after row.
    spans: Vec<Span>,
    width: usize,
    first_line: u64,
    ragged: Vec<RaggedRow>,
}

/// What a file's rows may be like.
#[derive(Clone, Copy, Default)]
pub struct RowRules {
    /// The first cell says where the row came from, and a ragged row keeps it.
    pub numbered: bool,
    /// A short row is no fault.
    pub pads: bool,
    /// A row that starts with `#` is a comment, however many cells it has.
    pub has_wide_comments: bool,
}

impl Grid {
    pub fn new(chunk: Chunk, delimiter: u8, width: usize, rules: RowRules) -> Result<Self> {
        debug_assert!(width > 0);
        let Chunk {
            mut text,
            first_line,
            ..
        } = chunk;
        let mut spans = Vec::with_capacity(text.len() / TYPICAL_CELL_BYTES);
        let mut fitter = RowFitter {
            width,
            rules,
            ragged: Vec::new(),
            overfull: false,
        };
        let outcome = split(&mut text, delimiter, &mut spans, |text, spans, first| {
            fitter.fit(text, spans, first);
        });
        if fitter.overfull {
            return Err(unreadable(format!(
                "most rows after line {first_line} have far fewer cells than the {width} columns"
            )));
        }
        if let Err(BadQuote { at, problem }) = outcome {
            let line = first_line + count_lines(&text[..at]);
            return Err(unreadable(format!("line {line}: {problem}")));
        }
        debug_assert_eq!(spans.len() % width, 0);
        Ok(Self {
            text: String::from_utf8(text).map_err(unreadable)?,
            spans,
            width,
            first_line,
            ragged: fitter.ragged,
        })
    }

    pub fn rows(&self) -> usize {
        self.spans.len() / self.width
    }

    /// The rows with too few or too many cells. They stand in the grid as empty cells.
    pub fn ragged(&self) -> &[RaggedRow] {
        &self.ragged
    }

    #[inline]
    pub fn cell(&self, row: usize, column: usize) -> &str {
        &self.text[self.spans[row * self.width + column].range()]
    }

    /// The cells of one column, as bytes.
    #[inline]
    pub fn column(&self, column: usize) -> impl Iterator<Item = &[u8]> {
        let spans = self.spans.iter().skip(column).step_by(self.width);
        spans.map(|span| &self.text.as_bytes()[span.range()])
    }

    /// The line of the file on which a row starts. It is counted afresh, so only messages use it.
    pub fn line(&self, row: usize) -> u64 {
        let start = self.spans[row * self.width].start as usize;
        self.first_line + count_lines(&self.text.as_bytes()[..start])
    }
}

/// Brings each row to the grid's width as it is split.
struct RowFitter {
    width: usize,
    rules: RowRules,
    ragged: Vec<RaggedRow>,
    /// The grid has passed [`MAX_CELLS`], so further rows are dropped.
    overfull: bool,
}

impl RowFitter {
    /// Pads, cuts or drops the row whose cells are `spans[first..]`.
    #[inline]
    fn fit(&mut self, text: &[u8], spans: &mut Vec<Span>, first: usize) {
        let cells = spans.len() - first;
        let extent = extent(&spans[first..]);
        let start = spans[first].start as usize;

        // In a file of one column, `""` is how a missing value differs from a blank line.
        let is_missing_value = self.width == 1 && start > 0 && text[start - 1] == b'"';
        let is_blank = extent == 0 && !is_missing_value;
        let is_short = cells < self.width;
        let may_be_comment = (extent == 1 && is_short) || self.rules.has_wide_comments;
        let is_comment = may_be_comment && matches!(text.get(start), Some(&(b'#' | END_OF_FILE)));
        if is_blank || is_comment {
            spans.truncate(first);
            return;
        }

        // Empty cells beyond the width are only trailing delimiters.
        let is_long = extent > self.width;
        if is_long || (is_short && !self.rules.pads) {
            self.ragged.push(RaggedRow {
                row: first / self.width,
                cells: if is_long { extent } else { cells },
            });
            spans.truncate(first + usize::from(self.rules.numbered));
        }

        self.overfull |= first > MAX_CELLS;
        if self.overfull {
            spans.truncate(first);
        } else {
            // The empty cells lie at the row's start, so that an emptied row still has its line.
            spans.resize(first + self.width, Span::new(start..start));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn grid(text: &str, width: usize) -> Grid {
        Grid::new(Chunk::of_text(text), b',', width, RowRules::default()).unwrap()
    }

    fn first_cells(grid: &Grid) -> Vec<&str> {
        (0..grid.rows()).map(|row| grid.cell(row, 0)).collect()
    }

    #[test]
    fn blank_rows_and_comments_are_left_out_but_count_as_lines() {
        let grid = grid("a,1\r\n,\r\n# note\r\n#b,2\r\n\x1A", 2);
        assert_eq!(first_cells(&grid), ["a", "#b"]);
        assert_eq!(grid.line(1), 4);
    }

    #[test]
    fn a_ragged_row_is_emptied_and_a_trailing_delimiter_is_no_fault() {
        let grid = grid("a,1,\nb\nc,1,2\n", 2);
        assert_eq!(first_cells(&grid), ["a", "", ""]);
        let ragged = [
            RaggedRow { row: 1, cells: 1 },
            RaggedRow { row: 2, cells: 3 },
        ];
        assert_eq!(grid.ragged(), ragged);
    }

    #[test]
    fn in_one_column_empty_quotes_are_a_row() {
        assert_eq!(first_cells(&grid("1\n\n\"\"\n2", 1)), ["1", "", "2"]);
    }
}
