//! The lines at the start of a feed that are no rows, and that each later piece needs in front of it.

use std::ops::Range;

use super::aligned::Alignment;
use super::layout::Layout;
use super::syntax::count_lines;
use crate::options::Header;

/// What the first column is called in a file without a header.
const UNNAMED: &str = "column1";
/// A feed is taken to have no header only once it has more lines than this.
const MOST_TITLE_LINES: u64 = 5;

/// The lines above the data. A lone CR ends one too.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Head {
    pub lines: u64,
    /// Those that would pass for rows, counted from 0: units under a header, or titles without one.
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
        let layout = Layout::detect(text, self.delimiter, self.header, &self.wanted);
        let head = match self.header {
            Header::None => return Some(Head::default()),
            // A name in quotes may take the header over several lines.
            Header::Line(line) => {
                return Some(Head::down_to(
                    layout.map_or(line, |layout| layout.skip_lines),
                    true,
                ));
            }
            Header::Detect => self.detect(text, layout.ok()?, is_all)?,
        };
        // A title with a number in it looks like a row, until the header comes.
        let is_early = !is_all && count_lines(text) <= MOST_TITLE_LINES;
        (head.has_header || self.expects_no_header() || !is_early).then_some(head)
    }

    fn expects_no_header(&self) -> bool {
        self.wanted.iter().any(|name| name == UNNAMED)
    }

    fn detect(&self, text: &[u8], mut layout: Layout, is_all: bool) -> Option<Head> {
        let wanted = &self.wanted;
        if self.delimiter.is_none()
            && let Some(alignment) = Alignment::in_place_of(&layout, Header::Detect, text, wanted)
        {
            let lines = alignment.first_line - u64::from(!alignment.has_header);
            return Some(Head::down_to(lines, alignment.has_header));
        }
        let is_wanted = |name: &String| wanted.contains(&name.to_lowercase());
        let has_false_header =
            layout.has_header && self.expects_no_header() && !layout.names.iter().any(is_wanted);
        let has_any_row = layout.has_rows || has_false_header;
        if !(is_all || layout.shows_data || (self.may_lack_values && has_any_row)) {
            return None;
        }
        if has_false_header {
            return Some(Head::default());
        }
        let mut head = Head::down_to(layout.skip_lines, layout.has_header);
        if self.finds_notes && layout.has_header {
            layout.leave_out_notes(wanted);
            head.notes = head.lines..layout.skip_lines;
            head.lines = layout.skip_lines;
        }
        Some(head)
    }
}

impl Head {
    fn down_to(lines: u64, has_header: bool) -> Self {
        Self {
            lines,
            notes: if has_header { 0..0 } else { 0..lines },
            has_header,
        }
    }
}
