//! The lines at the start of a feed that are no rows, and that each later piece needs in front of it.

use std::ops::Range;

use super::aligned::Alignment;
use super::layout::Layout;
use crate::options::Header;

/// What the first column is called in a file without a header.
const UNNAMED: &str = "column1";

/// The lines above the data.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Head {
    pub lines: u64,
    /// Those under the header, such as units, counted from 0.
    pub notes: Range<u64>,
    pub has_header: bool,
}

/// What the search for a [`Head`] goes by.
pub struct HeadSearch {
    pub delimiter: Option<u8>,
    pub header: Header,
    /// The names that the command uses, in lower case.
    pub wanted: Vec<String>,
    pub finds_notes: bool,
    /// The rows may have no cell that looks like a number or a time.
    pub may_lack_values: bool,
}

impl HeadSearch {
    /// `None` until the text reaches the data, since a title cannot be told from a header before that.
    /// With `is_all`, no more text is to come.
    pub fn find(&self, text: &[u8], is_all: bool) -> Option<Head> {
        match self.header {
            Header::None => return Some(Head::default()),
            Header::Line(line) => return Some(Head::down_to(line, true)),
            Header::Detect => {}
        }
        let wanted = &self.wanted;
        let mut layout = Layout::detect(text, self.delimiter, Header::Detect, wanted).ok()?;
        if self.delimiter.is_none()
            && let Some(alignment) = Alignment::in_place_of(&layout, Header::Detect, text, wanted)
        {
            let lines = alignment.first_line - u64::from(!alignment.has_header);
            return Some(Head::down_to(lines, alignment.has_header));
        }
        let is_wanted = |name: &String| wanted.contains(&name.to_lowercase());
        if is_wanted(&UNNAMED.to_owned()) && !layout.names.iter().any(is_wanted) {
            return Some(Head::default());
        }
        if !(is_all || layout.shows_data || (self.may_lack_values && layout.has_rows)) {
            return None;
        }
        let header_end = layout.skip_lines;
        if self.finds_notes {
            layout.leave_out_notes(wanted);
        }
        Some(Head {
            lines: layout.skip_lines,
            notes: header_end..layout.skip_lines,
            has_header: layout.has_header,
        })
    }
}

impl Head {
    fn down_to(lines: u64, has_header: bool) -> Self {
        Self {
            lines,
            notes: 0..0,
            has_header,
        }
    }
}
