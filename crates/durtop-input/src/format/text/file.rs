//! Delimited text whose layout is known.

use std::sync::OnceLock;

use durtop_core::Result;

use super::chunks::{Chunk, Chunks};
use super::encoding::Decoding;
use super::grid::{Grid, RowRules};
use super::layout::{Layout, Shape};
use crate::files::Bytes;

/// The user's own delimited file, or a numbered CSV file that another format was rewritten as.
pub struct TextFile {
    bytes: Bytes,
    pub decoding: Decoding,
    pub delimiter: u8,
    /// The lines above the data.
    skip_lines: u64,
    pub rules: RowRules,
    /// With one, notes below the table are left out.
    shape: Option<Shape>,
    /// The line on which those start, once they have been found.
    pub footer_line: OnceLock<u64>,
}

impl TextFile {
    pub fn new(bytes: Bytes, decoding: Decoding, layout: &Layout, pads: bool) -> Self {
        Self {
            decoding,
            delimiter: layout.delimiter,
            rules: RowRules {
                numbered: false,
                pads,
                has_wide_comments: layout.has_wide_comments,
            },
            ..Self::numbered(bytes, Some(layout))
        }
    }

    /// Without a layout, every line is a row.
    pub fn numbered(bytes: Bytes, layout: Option<&Layout>) -> Self {
        Self {
            bytes,
            decoding: Decoding::utf8(),
            delimiter: b',',
            skip_lines: layout.map_or(0, |layout| layout.skip_lines),
            rules: RowRules {
                numbered: true,
                pads: true,
                has_wide_comments: false,
            },
            shape: layout.and_then(Layout::shape_for_footer),
            footer_line: OnceLock::new(),
        }
    }

    /// Starts a pass over the data.
    pub fn chunks(&self) -> Result<Chunks<'_>> {
        Chunks::new(
            &self.bytes,
            &self.decoding,
            Some(self.delimiter),
            self.skip_lines,
        )
    }

    /// Splits a chunk into rows of so many columns, after the number if there is one.
    pub fn split(&self, mut chunk: Chunk, columns: usize) -> Result<Grid> {
        if let Some(shape) = self.shape.as_ref().filter(|_| chunk.is_last)
            && let Some(footer) = shape.footer(&chunk, self.delimiter, self.rules.numbered)
        {
            chunk.text.truncate(footer.start);
            self.footer_line.get_or_init(|| footer.line);
        }
        let width = columns + usize::from(self.rules.numbered);
        Grid::new(chunk, self.delimiter, width, self.rules)
    }
}
