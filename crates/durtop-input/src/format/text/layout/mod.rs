//! Finds the delimiter and the header from the start of a file.

mod delimiter;
mod header;
mod notes;
mod sample;

use std::collections::HashSet;

use durtop_core::Result;

pub use self::delimiter::NO_DELIMITER;
pub use self::notes::Shape;
pub use self::sample::is_value;

use self::delimiter::{choose_delimiter, declared_delimiter};
use self::header::{TableStart, table_start};
use self::notes::MOST_ROWS_UNDER_HEADER;
use self::sample::{Row, first_uncommented, sample_rows};
use crate::error::unreadable;
use crate::options::Header;

/// Where the table is in a delimited file, and what its columns are called.
pub struct Layout {
    pub delimiter: u8,
    /// Empty where a column has no name.
    pub names: Vec<String>,
    pub has_header: bool,
    /// The lines above the header, or above the data if there is none.
    preamble: u64,
    /// The lines above the data.
    pub skip_lines: u64,
    pub has_wide_comments: bool,
    /// Some row follows the header, and some row there cannot be one of units or the like.
    pub has_rows: bool,
    pub shows_data: bool,
    /// What the user should know of it.
    pub warning: Option<String>,
    shape: Option<Shape>,
    /// Rows between the header and the data.
    under_header: Vec<Row>,
    leaves_out_notes: bool,
}

impl Layout {
    /// `wanted` has the names that the command uses, in lower case. The row that has them is the
    /// header.
    pub fn detect(
        text: &[u8],
        delimiter: Option<u8>,
        header: Header,
        wanted: &[String],
    ) -> Result<Self> {
        let declared = declared_delimiter(text);
        let delimiter = match delimiter.or(declared) {
            Some(delimiter) => delimiter,
            None => choose_delimiter(text, wanted)?,
        };
        let mut rows = sample_rows(text, delimiter)?;
        if declared.is_some() && !rows.is_empty() {
            // The declaration is no part of the table.
            rows.remove(0);
        }
        if rows.is_empty() {
            return Err(unreadable("the file is empty"));
        }

        let mut warning = None;
        let fields_line = take_fields_line(&mut rows).filter(|_| header == Header::Detect);
        let start = match fields_line {
            Some(line) => TableStart::Header(line),
            None => {
                if header != Header::None {
                    warning = name_row_names(&mut rows, delimiter);
                }
                table_start(&rows, header, wanted)?
            }
        };
        let (TableStart::Header(first) | TableStart::Data(first)) = start;
        let has_header = matches!(start, TableStart::Header(_));
        let top = &rows[first];
        // Trailing delimiters make no columns.
        let extent = rows[first..].iter().map(Row::extent).max().unwrap_or(1);
        let width = extent.min(top.cells.len());
        let names = if has_header {
            header_names(&top.cells[..width], wanted)
        } else {
            vec![String::new(); width]
        };
        let preamble = top.lines_above;
        let skip_lines = if has_header { top.last_line } else { preamble };
        let mut body = rows.split_off(first + usize::from(has_header));
        let uncommented = || body.iter().filter(|row| !row.is_comment());
        let has_rows = uncommented().next().is_some();
        let shows_data =
            uncommented().any(Row::has_value) || uncommented().count() > MOST_ROWS_UNDER_HEADER;
        let (shape, notes) = Shape::of(&body, width).unzip();
        body.truncate(notes.filter(|_| has_header).unwrap_or(0));
        Ok(Self {
            delimiter,
            names,
            has_header,
            preamble,
            skip_lines,
            has_wide_comments: fields_line.is_some(),
            has_rows,
            shows_data,
            warning,
            shape,
            under_header: body,
            leaves_out_notes: false,
        })
    }

    /// Starts the data below any rows of units or types, and ends it above any notes.
    pub fn leave_out_notes(&mut self, wanted: &[String]) {
        self.leaves_out_notes = true;
        let Some(last) = self.under_header.last() else {
            return;
        };
        if self.under_header.iter().any(|row| !row.is_comment()) {
            self.warning = Some(format!(
                "the data is taken to start below line {}, since what is under the header has words in \
                 place of values",
                last.last_line
            ));
        }
        self.skip_lines = last.last_line;
        // Under several rows of names, pandas gives that of its index a row of its own.
        if let [_, .., index] = &self.under_header[..]
            && index.extent() == 1
            && !index.is_comment()
            && !wanted.contains(&self.names[0].to_lowercase())
        {
            self.names[0] = index.first_cell().to_owned();
        }
    }

    pub(super) fn shape_for_footer(&self) -> Option<Shape> {
        self.shape.clone().filter(|_| self.leaves_out_notes)
    }

    pub fn describe_delimiter(&self) -> String {
        match self.delimiter {
            NO_DELIMITER => "one column".into(),
            b'\t' => "delimiter tab".into(),
            other => format!("delimiter {:?}", char::from(other)),
        }
    }

    pub fn describe_header(&self) -> String {
        if self.has_header {
            format!("header on line {}", self.preamble + 1)
        } else {
            "no header".into()
        }
    }
}

/// Zeek names its columns after `#fields`, among the comments at the top. This takes that word off the
/// row, and gives the row's place.
fn take_fields_line(rows: &mut [Row]) -> Option<usize> {
    let mut comments = rows.iter().take_while(|row| row.is_comment());
    let line = comments.position(|row| row.first_cell() == "#fields" && row.cells.len() > 1)?;
    rows[line].cells.remove(0);
    Some(line)
}

/// R writes each row's name first, and nothing for it in the header. This gives the header an empty
/// name there. Without R's quotes, a header that lacks its last name looks the same, which takes a warning.
fn name_row_names(rows: &mut [Row], delimiter: u8) -> Option<String> {
    let first = first_uncommented(rows);
    let (header, data) = rows[first..].split_first_mut()?;
    let width = header.cells.len() + 1;
    let is_wider = |row: &Row| row.cells.len() == width;
    let has_shape = data.iter().all(is_wider) && data.iter().any(|row| row.extent() == width);
    if !has_shape || header.has_value() {
        return None;
    }
    let is_quoted = header.is_quoted && data.iter().all(|row| row.is_quoted);
    let names: HashSet<&str> = data.iter().map(Row::first_cell).collect();
    let is_counted = (1..)
        .zip(&*data)
        .all(|(number, row)| row.first_cell().parse() == Ok(number));
    // One more comma in each row may be a decimal mark, and a lone name may be a title.
    let is_likely = if is_quoted {
        names.len() == data.len() && (width > 2 || is_counted)
    } else {
        is_counted && delimiter != b',' && width > 2
    };
    if !is_likely {
        return None;
    }
    header.cells.insert(0, String::new());
    (!is_quoted).then(|| {
        "each row has one more cell than the header, and its first is taken for R's row name"
            .to_owned()
    })
}

/// A header may be written as a comment. Its `#` is dropped, unless it is the whole name or the
/// command spells the name with it.
fn header_names(cells: &[String], wanted: &[String]) -> Vec<String> {
    let mut names = cells.to_vec();
    if let Some(first) = names.first_mut()
        && let Some(bare) = first.strip_prefix('#').map(str::trim)
        && !bare.is_empty()
        && !wanted.contains(&first.to_lowercase())
    {
        *first = bare.to_owned();
    }
    names
}

#[cfg(test)]
mod tests {
    use super::*;

    fn detect(text: &str, wanted: &[String]) -> Layout {
        Layout::detect(text.as_bytes(), None, Header::Detect, wanted).unwrap()
    }

    #[test]
    fn a_declared_delimiter_is_used_and_its_line_skipped() {
        let layout = detect("sep=:\nt:v:\n1:2:\n", &[]);
        assert_eq!(layout.names, ["t", "v"]);
        assert_eq!(layout.describe_header(), "header on line 2");
        assert_eq!(layout.skip_lines, 2);
    }

    #[test]
    fn without_a_header_no_row_is_skipped() {
        let layout = detect("1,2\n3,4\n", &[]);
        assert_eq!(layout.names, ["", ""]);
        assert_eq!(layout.skip_lines, 0);
    }

    #[test]
    fn a_commented_header_loses_its_mark_unless_the_command_uses_it() {
        let text = "#t,v\n1,2\n3,4\n";
        assert_eq!(detect(text, &[]).names, ["t", "v"]);
        assert_eq!(detect(text, &["#t".into()]).names, ["#t", "v"]);
    }
}
