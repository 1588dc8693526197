//! Cuts the bytes of a feed into whole records, as they arrive.

use durtop_core::{Error, Result};
use durtop_input::{Format, Header, Options};

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();
/// The starts of gzip, zstd, zip, Parquet, Arrow and UTF-16, none of which can be cut at line ends.
const BINARY_STARTS: [&[u8]; 8] = [
    b"\x1f\x8b",
    b"\x28\xb5\x2f\xfd",
    b"PK\x03\x04",
    b"PAR1",
    b"ARROW1",
    b"\xff\xff",
    b"\xff\xfe",
    b"\xfe\xff",
];
const USUAL_DELIMITERS: &[u8] = b",;\t|";

/// Where in a line of delimited text the last byte was.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    CellStart,
    Plain,
    Quoted,
    /// Just after a quote in a quoted cell, which either ends it or is the first of two.
    AfterQuote,
}

/// Records that are ready to be read as a file.
#[derive(Debug, PartialEq, Eq)]
pub struct Piece {
    /// With the header in front.
    pub text: Vec<u8>,
    /// The earlier lines of the feed that it lacks.
    pub lines_left_out: u64,
}

pub struct Records {
    /// Unknown until something other than white space has come.
    is_json: Option<bool>,
    delimiters: Vec<u8>,
    /// The lines up to the column names, and how many more are to come.
    header: Vec<u8>,
    header_lines_missing: u64,
    pending: Vec<u8>,
    /// How many of the pending bytes have been looked at, and how many are whole records.
    scanned: usize,
    whole: usize,
    place: Place,
    lines_taken: u64,
}

impl Records {
    pub fn new(options: &Options) -> Self {
        Self {
            is_json: options.format.map(|format| format == Format::Jsonl),
            delimiters: options
                .delimiter
                .map_or(USUAL_DELIMITERS.to_vec(), |delimiter| vec![delimiter]),
            header: Vec::new(),
            header_lines_missing: match options.header {
                Header::Detect => 1,
                Header::None => 0,
                Header::Line(line) => line,
            },
            pending: Vec::new(),
            scanned: 0,
            whole: 0,
            place: Place::CellStart,
            lines_taken: 0,
        }
    }

    pub fn pending_bytes(&self) -> usize {
        self.pending.len()
    }

    /// The lines that have been taken, with the header.
    pub fn lines_taken(&self) -> u64 {
        if self.lines_taken == 0 {
            0
        } else {
            self.lines_taken + line_count(&self.header)
        }
    }

    pub fn push(&mut self, bytes: &[u8]) -> Result<()> {
        self.pending.extend_from_slice(bytes);
        let is_at_start = self.lines_taken == 0 && self.header.is_empty();
        if is_at_start
            && BINARY_STARTS
                .iter()
                .any(|start| self.pending.starts_with(start))
        {
            return Err(Error::invalid(
                "--every reads CSV or JSON Lines as plain text, neither compressed nor in UTF-16",
            ));
        }
        if self.is_json.is_none() && !BYTE_ORDER_MARK.starts_with(&self.pending) {
            let text = self
                .pending
                .strip_prefix(BYTE_ORDER_MARK)
                .unwrap_or(&self.pending);
            self.is_json = text.trim_ascii_start().first().map(|&first| first == b'{');
        }
        match self.is_json {
            Some(true) => self.scan_lines(),
            Some(false) => self.scan_delimited(),
            None => {}
        }
        Ok(())
    }

    fn scan_lines(&mut self) {
        if let Some(last) = self.pending[self.scanned..]
            .iter()
            .rposition(|&byte| byte == b'\n')
        {
            self.whole = self.scanned + last + 1;
        }
        self.scanned = self.pending.len();
    }

    /// A line end within quotes ends no record.
    fn scan_delimited(&mut self) {
        while let Some(&byte) = self.pending.get(self.scanned) {
            self.scanned += 1;
            self.place = match (self.place, byte) {
                (Place::Quoted, b'"') => Place::AfterQuote,
                (Place::Quoted, _) | (Place::CellStart | Place::AfterQuote, b'"') => Place::Quoted,
                (_, b'\n') => {
                    self.end_record();
                    Place::CellStart
                }
                _ if self.delimiters.contains(&byte) => Place::CellStart,
                (Place::CellStart, b' ') => Place::CellStart,
                _ => Place::Plain,
            };
        }
    }

    fn end_record(&mut self) {
        if self.header_lines_missing == 0 {
            self.whole = self.scanned;
            return;
        }
        let record: Vec<u8> = self.pending.drain(..self.scanned).collect();
        self.scanned = 0;
        // The last of these lines has the names, and so is neither blank nor a comment.
        let has_names = !matches!(record.trim_ascii_start().first(), None | Some(b'#'));
        if has_names || self.header_lines_missing > 1 {
            self.header_lines_missing = self
                .header_lines_missing
                .saturating_sub(line_count(&record));
        }
        self.header.extend(record);
    }

    /// The whole records so far, if there are any. With `all`, a last one without its line end counts.
    pub fn take(&mut self, all: bool) -> Option<Piece> {
        let length = if all { self.pending.len() } else { self.whole };
        let records: Vec<u8> = self.pending.drain(..length).collect();
        self.scanned = self.scanned.saturating_sub(length);
        self.whole = 0;
        let lines_left_out = self.lines_taken;
        self.lines_taken += line_count(&records);
        (!records.trim_ascii().is_empty()).then(|| Piece {
            text: [&self.header[..], &records].concat(),
            lines_left_out,
        })
    }
}

fn line_count(text: &[u8]) -> u64 {
    text.iter().filter(|&&byte| byte == b'\n').count() as u64
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What is taken after each byte, and at the end.
    fn pieces(text: &str) -> Vec<(String, u64)> {
        let mut records = Records::new(&Options::default());
        let mut pieces = Vec::new();
        for byte in text.bytes() {
            records.push(&[byte]).unwrap();
            pieces.extend(records.take(false));
        }
        pieces.extend(records.take(true));
        let readable =
            |piece: Piece| (String::from_utf8(piece.text).unwrap(), piece.lines_left_out);
        pieces.into_iter().map(readable).collect()
    }

    #[test]
    fn each_piece_has_the_header_and_only_whole_records() {
        let expected = [
            ("t,x\n1,\"a\n\"\"b\"\r\n", 0),
            ("t,x\n2,5\" pipe\n", 2),
            ("t,x\n3,c", 4),
        ];
        assert_eq!(
            pieces("t,x\n1,\"a\n\"\"b\"\r\n2,5\" pipe\n\n3,c"),
            expected.map(|(text, line)| (text.to_owned(), line))
        );
    }

    #[test]
    fn json_lines_have_no_header() {
        let expected = [("\u{feff} {\"a\": \"\\\"\"}\n", 0), ("{}\n", 1)];
        assert_eq!(
            pieces("\u{feff} {\"a\": \"\\\"\"}\n{}\n"),
            expected.map(|(text, line)| (text.to_owned(), line))
        );
    }

    #[test]
    fn a_compressed_feed_is_refused() {
        assert!(
            Records::new(&Options::default())
                .push(b"\x1f\x8b\x08")
                .is_err()
        );
    }
}
