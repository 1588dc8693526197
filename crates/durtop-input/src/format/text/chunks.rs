//! Cuts a file into runs of whole rows, as UTF-8, so that they can be parsed in parallel.

use std::io::Read;
use std::ops::Range;

use durtop_core::Result;
use memchr::{memchr, memchr2_iter, memrchr2};

use super::encoding::Decoding;
use super::syntax::{after_line_end, closing_quote, count_lines, opens_cell};
use crate::error::unreadable;
use crate::files::Bytes;
use crate::format::limits::MAX_LINE;

/// The usual size of a chunk. Larger ones cost less to hand to a thread, and smaller ones share the
/// work more evenly and stay in the cache.
const CHUNK_BYTES: usize = 1 << 20;
/// The last chunk has at least this much of the file, so that notes at its end are all in it.
pub const TAIL_BYTES: usize = 8 << 10;

/// Whole rows of valid UTF-8.
pub struct Chunk {
    pub text: Vec<u8>,
    /// Counted from 1.
    pub first_line: u64,
    pub is_last: bool,
}

impl Chunk {
    /// The first chunk of a file, unless it is empty.
    pub fn first(
        bytes: &Bytes,
        decoding: &Decoding,
        delimiter: Option<u8>,
    ) -> Result<Option<Self>> {
        Chunks::new(bytes, decoding, delimiter, 0)?
            .next()
            .transpose()
    }

    #[cfg(test)]
    pub fn of_text(text: &str) -> Self {
        Self {
            text: text.into(),
            first_line: 1,
            is_last: true,
        }
    }
}

/// A file's chunks, in order. Nothing follows an error.
pub struct Chunks<'a> {
    reader: Box<dyn Read + Send>,
    decoding: &'a Decoding,
    /// `None` if quotes mean nothing, so that any line end is a place to cut.
    delimiter: Option<u8>,
    /// What was read beyond the last cut.
    rest: Vec<u8>,
    /// The line on which `rest` starts.
    line: u64,
    /// The reader has no more to give.
    done: bool,
}

impl<'a> Chunks<'a> {
    /// Starts after the first `skip_lines` lines.
    pub fn new(
        bytes: &Bytes,
        decoding: &'a Decoding,
        delimiter: Option<u8>,
        skip_lines: u64,
    ) -> Result<Self> {
        let mut chunks = Self {
            reader: decoding.reader(bytes)?,
            decoding,
            // Titles and comments may hold a stray quote, so they are skipped as plain lines.
            delimiter: None,
            rest: Vec::new(),
            line: 1,
            done: false,
        };
        chunks.skip_through(skip_lines)?;
        chunks.delimiter = delimiter;
        Ok(chunks)
    }

    /// Drops everything up to the end of this line.
    fn skip_through(&mut self, last_line: u64) -> Result<()> {
        while self.line <= last_line {
            let first_line = self.line;
            let Some(text) = self.cut()? else { break };
            if let Some(end) = line_ends(&text).nth((last_line - first_line) as usize) {
                // The cut went too far, so what follows the line is put back.
                self.rest.splice(..0, text[end + 1..].iter().copied());
                self.line = last_line + 1;
            }
        }
        Ok(())
    }

    /// The next run of whole rows, not yet checked to be UTF-8.
    fn cut(&mut self) -> Result<Option<Vec<u8>>> {
        let mut text = std::mem::take(&mut self.rest);
        while !self.done {
            self.read_more(&mut text)?;
            // This also keeps the two halves of a CR LF together.
            let settled = &text[..text.len().saturating_sub(TAIL_BYTES)];
            let end = last_row_end(settled, self.delimiter);
            if end.is_none() && settled.len() >= MAX_LINE {
                return Err(unreadable(format!(
                    "line {} is over the limit of {} MiB; is a quote not closed?",
                    self.line,
                    MAX_LINE >> 20
                )));
            }
            if !self.done
                && let Some(end) = end
            {
                self.rest = text.split_off(after_line_end(&text, end));
                break;
            }
        }
        self.line += count_lines(&text);
        Ok((!text.is_empty()).then_some(text))
    }

    /// At least doubles the text, so that a long row is searched only a few times.
    fn read_more(&mut self, text: &mut Vec<u8>) -> Result<()> {
        let wanted = CHUNK_BYTES.max(text.len());
        text.reserve_exact(wanted);
        let mut reader = self.reader.by_ref().take(wanted as u64);
        let read = reader.read_to_end(text).map_err(unreadable)?;
        self.done = read < wanted;
        Ok(())
    }
}

impl Iterator for Chunks<'_> {
    type Item = Result<Chunk>;

    fn next(&mut self) -> Option<Result<Chunk>> {
        let first_line = self.line;
        let bytes = self.cut().transpose()?;
        let text = bytes.and_then(|bytes| self.decoding.to_utf8(bytes, first_line));
        if text.is_err() {
            self.done = true;
            self.rest = Vec::new();
        }
        let is_last = self.done && self.rest.is_empty();
        Some(text.map(|text| Chunk {
            text,
            first_line,
            is_last,
        }))
    }
}

/// The last byte of each line end.
fn line_ends(text: &[u8]) -> impl Iterator<Item = usize> {
    memchr2_iter(b'\n', b'\r', text).filter(|&at| !text[at..].starts_with(b"\r\n"))
}

/// The last line end that is outside quotes. Without a delimiter, quotes mean nothing.
pub fn last_row_end(text: &[u8], delimiter: Option<u8>) -> Option<usize> {
    let last_in = |range: Range<usize>| {
        let start = range.start;
        memrchr2(b'\n', b'\r', &text[range]).map(|at| start + at)
    };
    let Some(delimiter) = delimiter else {
        return last_in(0..text.len());
    };
    let mut row_end = None;
    // Always outside quotes.
    let mut from = 0;
    while let Some(offset) = memchr(b'"', &text[from..]) {
        let quote = from + offset;
        row_end = last_in(from..quote).or(row_end);
        if !opens_cell(text, quote, delimiter) {
            from = quote + 1;
        } else if let Some(close) = closing_quote(text, quote) {
            from = close + 1;
        } else {
            return row_end;
        }
    }
    last_in(from..text.len()).or(row_end)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chunks(text: &str, skip_lines: u64) -> Vec<Chunk> {
        let bytes = Bytes::copy(text.as_bytes()).unwrap();
        let decoding = Decoding::utf8();
        let chunks = Chunks::new(&bytes, &decoding, Some(b','), skip_lines).unwrap();
        chunks.map(Result::unwrap).collect()
    }

    #[test]
    fn a_line_end_inside_quotes_ends_no_row() {
        assert_eq!(last_row_end(b"a\n\"b\nc\",d", Some(b',')), Some(1));
        assert_eq!(last_row_end(b"a\n\"b\nc", Some(b',')), Some(1));
        assert_eq!(last_row_end(b"a\n5\"\nc", Some(b',')), Some(4));
        assert_eq!(last_row_end(b"a\n\"b\nc", None), Some(4));
    }

    #[test]
    fn skipped_lines_may_have_a_stray_quote() {
        let chunks = chunks("\"Title\r\nt,v\r1,2\n", 2);
        assert_eq!(chunks[0].text, b"1,2\n");
        assert_eq!(chunks[0].first_line, 3);
    }

    #[test]
    fn a_cut_never_parts_a_cr_from_its_lf() {
        // What the first read settles ends on the CR.
        let long_row = "x".repeat(CHUNK_BYTES - TAIL_BYTES - 1);
        let tail = "y".repeat(TAIL_BYTES);
        let chunks = chunks(&format!("{long_row}\r\n{tail}"), 0);
        assert_eq!(chunks[1].text, tail.as_bytes());
        assert_eq!(chunks[1].first_line, 2);
    }
}
