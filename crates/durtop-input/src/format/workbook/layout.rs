//! Finds the header of a rewritten sheet, by laying out its first rows as the CSV file that Excel
//! would save. A sheet and its CSV export then have the same header.

use durtop_core::Result;

use crate::error::unreadable;
use crate::files::Bytes;
use crate::format::text::{Chunk, Decoding, Layout, Span, count_lines, split, write_cell};
use crate::options::Options;

/// How many rows are laid out: a few more than the search for a header samples.
const TOP_ROWS: usize = 400;
/// Skips every line of a file, and leaves room to count the line after them.
const ALL_LINES: u64 = u64::MAX - 1;

/// The layout of a rewritten sheet, with `skip_lines` counting lines of the rewritten file.
pub fn detect_layout(rewritten: &Bytes, options: &Options, wanted: &[String]) -> Result<Layout> {
    let Some(chunk) = Chunk::first(rewritten, &Decoding::utf8(), Some(b','))? else {
        return Err(unreadable("the sheet is empty"));
    };
    let rows = top_rows(chunk);
    let mut layout = Layout::detect(&as_saved(&rows), Some(b','), options.header, wanted)?;
    if options.finds_notes() {
        layout.leave_out_notes(wanted);
    }
    layout.skip_lines = lines_through(&rows, layout.skip_lines);
    Ok(layout)
}

/// A row that has a value.
struct SheetRow {
    /// Counted from 1.
    number: u64,
    cells: Vec<String>,
}

fn top_rows(mut chunk: Chunk) -> Vec<SheetRow> {
    let mut rows = Vec::new();
    let keep_row = |text: &[u8], spans: &mut Vec<Span>, first: usize| {
        let cell = |span: &Span| String::from_utf8_lossy(&text[span.range()]).into_owned();
        if rows.len() < TOP_ROWS
            && let Ok(number) = cell(&spans[first]).parse()
        {
            let cells = spans[first + 1..].iter().map(cell).collect();
            rows.push(SheetRow { number, cells });
        }
        spans.truncate(first);
    };
    // The quotes of a rewritten file are sound, and reading it would report any that are not.
    let _ = split(&mut chunk.text, b',', &mut Vec::new(), keep_row);
    rows
}

/// The rows as a spreadsheet would save them: one line per row of the sheet, all of one width.
fn as_saved(rows: &[SheetRow]) -> Vec<u8> {
    let width = rows.iter().map(|row| row.cells.len()).max().unwrap_or(0);
    let mut text = Vec::new();
    let mut previous_number = 1;
    for row in rows {
        let line_ends = row.number.saturating_sub(previous_number) as usize;
        text.resize(text.len() + line_ends, b'\n');
        previous_number = row.number;

        let mut line = Vec::new();
        for column in 0..width {
            let cell = row.cells.get(column).map_or("", String::as_str);
            write_cell(&mut line, &cell.replace(['\r', '\n'], " "));
        }
        // The first cell needs no comma before it.
        text.extend(line.iter().skip(1));
    }
    text
}

/// How many lines of the rewritten file hold the sheet's rows up to number `last_row`. An empty row
/// takes none, and a row with line breaks in its cells takes several.
fn lines_through(rows: &[SheetRow], last_row: u64) -> u64 {
    let mut lines = 0;
    for row in rows {
        if row.number > last_row {
            return lines;
        }
        let breaks = row.cells.iter().map(|cell| count_lines(cell.as_bytes()));
        lines += 1 + breaks.sum::<u64>();
    }
    ALL_LINES
}

#[cfg(test)]
mod tests {
    use super::*;

    const REWRITTEN: &str = "1,\"A\ntitle\"\n3,t,v\n4,1,2";

    #[test]
    fn a_saved_sheet_has_a_line_for_every_row() {
        let rows = top_rows(Chunk::of_text(REWRITTEN));
        assert_eq!(as_saved(&rows), b"\"A title\",\n\nt,v\n1,2");
    }

    #[test]
    fn rows_of_the_sheet_map_to_lines_of_the_rewritten_file() {
        let rows = top_rows(Chunk::of_text(REWRITTEN));
        let lines = [0, 1, 2, 3, 4].map(|last_row| lines_through(&rows, last_row));
        assert_eq!(lines, [0, 2, 2, 3, ALL_LINES]);
    }
}
