//! Cuts the bytes of a feed into whole records, as they arrive.

use durtop_core::{Error, Result};
use durtop_input::{Format, HeadSearch, Header};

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

/// What follows the bytes that have arrived.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    MoreToCome,
    /// The rest will not be read, so a last record without its line end may be cut short.
    Stopped,
    EndOfInput,
}

pub struct Records {
    /// Unknown until something other than white space has come.
    is_json: Option<bool>,
    delimiters: Vec<u8>,
    /// It is over once it has found where the data starts.
    search: Option<HeadSearch>,
    /// The lines above the data.
    header: Vec<u8>,
    /// How each piece is to be read. Left to itself, a piece of one row may take that for names.
    header_option: Header,
    pending: Vec<u8>,
    /// How many of the pending bytes have been looked at, and how many are whole records.
    scanned: usize,
    whole: usize,
    place: Place,
    lines_taken: u64,
}

impl Records {
    pub fn new(format: Option<Format>, search: HeadSearch) -> Self {
        Self {
            is_json: format.map(|format| format == Format::Jsonl),
            delimiters: search
                .delimiter
                .map_or(USUAL_DELIMITERS.to_vec(), |delimiter| vec![delimiter]),
            header_option: search.header,
            search: Some(search),
            header: Vec::new(),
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
                    self.whole = self.scanned;
                    Place::CellStart
                }
                _ if self.delimiters.contains(&byte) => Place::CellStart,
                (Place::CellStart, b' ') => Place::CellStart,
                _ => Place::Plain,
            };
        }
    }

    pub fn header_option(&self) -> Header {
        self.header_option
    }

    /// Sets aside the lines above the data, if the first so many bytes show which they are.
    fn find_header(&mut self, available: usize, is_all: bool) {
        let in_brackets = self.pending.trim_ascii_start().strip_prefix(b"[");
        let is_json_array =
            in_brackets.is_some_and(|rest| rest.trim_ascii_start().starts_with(b"{"));
        if self.is_json == Some(true) || is_json_array {
            self.search = None;
        }
        let Some(search) = &self.search else {
            return;
        };
        let text = &self.pending[..available];
        let unmarked = text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(text);
        let Some(head) = search.find(unmarked, is_all) else {
            return;
        };
        if (lines_of(text).count() as u64) < head.lines && !is_all {
            return;
        }
        let mut length = 0;
        for (number, line) in (0..head.lines).zip(lines_of(text)) {
            length += line.len();
            // A blank line in place of each note keeps the numbers of the others.
            self.header.extend(if head.notes.contains(&number) {
                b"\n"
            } else {
                line
            });
        }
        self.pending.drain(..length);
        self.scanned = self.scanned.saturating_sub(length);
        self.whole = self.whole.saturating_sub(length);
        if !head.has_header {
            self.header_option = Header::None;
        }
        self.search = None;
    }

    /// The whole records so far, if there are any.
    pub fn take(&mut self, ending: Ending) -> Option<Piece> {
        let available = |own: &Self| match ending {
            Ending::EndOfInput => own.pending.len(),
            Ending::MoreToCome | Ending::Stopped => own.whole,
        };
        self.find_header(available(self), ending != Ending::MoreToCome);
        if self.search.is_some() && ending == Ending::MoreToCome {
            return None;
        }
        let length = available(self);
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

/// Each with its end, as the reader counts them: LF, CR LF or a lone CR.
fn lines_of(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.chunk_by(|&byte, &next| byte != b'\n' && (byte != b'\r' || next == b'\n'))
}

fn line_count(text: &[u8]) -> u64 {
    text.iter().filter(|&&byte| byte == b'\n').count() as u64
}

#[cfg(test)]
mod tests {
    use super::*;

    fn records() -> Records {
        let search = durtop_input::head_search(&Default::default(), &Default::default());
        Records::new(None, search.unwrap())
    }

    /// What is taken after each byte, and at the end.
    fn pieces(text: &str) -> Vec<(String, u64)> {
        let mut records = records();
        let mut pieces = Vec::new();
        for byte in text.bytes() {
            records.push(&[byte]).unwrap();
            pieces.extend(records.take(Ending::MoreToCome));
        }
        pieces.extend(records.take(Ending::EndOfInput));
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
    fn only_what_is_above_the_data_comes_again() {
        for (above, repeated, delimiter) in [
            (
                "Exported 2024-01-01\nt,v\n",
                "Exported 2024-01-01\nt,v\n",
                ",",
            ),
            ("t,\"v\rx\"\n", "t,\"v\rx\"\n", ","),
            ("# t,v\n", "# t,v\n", ","),
            (
                "#path\tx\n#fields\tt\tv\n",
                "#path\tx\n#fields\tt\tv\n",
                "\t",
            ),
            ("Rain by day\n\nt,v\n", "Rain by day\n\nt,v\n", ","),
            ("sep=;\nt;v\n", "sep=;\nt;v\n", ";"),
            ("t,v\nday,mm\n", "t,v\n\n", ","),
            ("t  v\n", "t  v\n", "  "),
        ] {
            let rows = ["2024-01-01", "2024-01-02"].map(|day| format!("{day}{delimiter}5\n"));
            let expected = [0, 1].map(|row| (format!("{repeated}{}", rows[row]), row as u64));
            assert_eq!(pieces(&format!("{above}{}", rows.concat())), expected);
        }
    }

    #[test]
    fn no_row_is_taken_for_part_of_the_header() {
        let rows = |end: &str| {
            (1..=8)
                .map(|day| format!("2024-01-0{day},5{end}"))
                .collect::<String>()
        };
        for text in [
            rows("\n"),
            format!("Title\n\n{}", rows("\n")),
            format!("t,v\r{}", rows("\r")),
            format!("# note\r\r\nt,v\r\r\n{}", rows("\r\r\n")),
            format!("[{{\"t\": \"{}\"}}]", rows("")),
        ] {
            let taken: String = pieces(&text).into_iter().map(|(text, _)| text).collect();
            assert_eq!(taken.matches("2024-01-").count(), 8, "{text}");
        }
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
        assert!(records().push(b"\x1f\x8b\x08").is_err());
    }
}
