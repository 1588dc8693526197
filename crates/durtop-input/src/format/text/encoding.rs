//! Finds a file's character encoding, and turns its bytes into UTF-8.

use std::io::{self, Read};
use std::sync::OnceLock;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use durtop_core::internal::quoted;
use durtop_core::{Error, Result};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::syntax::count_lines;
use crate::error::unreadable;
use crate::files::Bytes;

/// How much of a file is searched for the zero bytes of UTF-16 or of binary data: some dozens of
/// rows, so that one odd row does not decide.
const HEAD_BYTES: u64 = 4096;
const UTF_32_MARKS: [[u8; 4]; 2] = [[0xFF, 0xFE, 0, 0], [0, 0, 0xFE, 0xFF]];

/// How a file's bytes become text.
pub struct Decoding {
    /// Named by the user, or shown by a byte-order mark or the zeros of UTF-16.
    declared: Option<&'static Encoding>,
    /// Guessed at the first bytes that are not UTF-8.
    guessed: OnceLock<&'static Encoding>,
    /// The length of the byte-order mark.
    mark_length: u64,
}

impl Decoding {
    const fn new(declared: Option<&'static Encoding>, mark_length: u64) -> Self {
        Self {
            declared,
            guessed: OnceLock::new(),
            mark_length,
        }
    }

    pub const fn utf8() -> Self {
        Self::new(Some(UTF_8), 0)
    }

    /// `label` is the encoding that the user named. A byte-order mark overrules it.
    pub fn detect(bytes: &Bytes, label: Option<&str>) -> Result<Self> {
        let head = bytes.head(HEAD_BYTES)?;
        if UTF_32_MARKS.iter().any(|mark| head.starts_with(mark)) {
            return Err(unreadable(
                "UTF-32 is not supported; save the file as UTF-8",
            ));
        }
        let named = label.map(encoding_of_label).transpose()?;
        if let Some((encoding, mark_length)) = Encoding::for_bom(&head) {
            return Ok(Self::new(Some(encoding), mark_length as u64));
        }
        if named.is_some() {
            return Ok(Self::new(named, 0));
        }
        Ok(Self::new(utf16_without_mark(&head)?, 0))
    }

    pub fn name(&self) -> &'static str {
        let encoding = self.declared.or(self.guessed.get().copied());
        encoding.unwrap_or(UTF_8).name()
    }

    /// What the user should know, if the encoding of this file has had to be guessed so far.
    pub fn warning(&self, file: &str) -> Option<String> {
        let guess = self.guessed.get()?.name();
        Some(format!(
            "{file} is not UTF-8 and was read as {guess}; --encoding names another"
        ))
    }

    /// The bytes after any byte-order mark. A declared encoding is turned into UTF-8 here, and any
    /// other by [`Self::to_utf8`].
    pub fn reader(&self, bytes: &Bytes) -> Result<Box<dyn Read + Send>> {
        let mut reader = bytes.reader()?;
        let mut mark = reader.by_ref().take(self.mark_length);
        io::copy(&mut mark, &mut io::sink()).map_err(unreadable)?;
        match self.declared {
            Some(encoding) if encoding != UTF_8 => {
                let mut builder = DecodeReaderBytesBuilder::new();
                Ok(Box::new(builder.encoding(Some(encoding)).build(reader)))
            }
            _ => Ok(reader),
        }
    }

    /// Makes valid UTF-8 of a chunk from [`Self::reader`].
    ///
    /// Commas, quotes and line ends are never part of another character in a legacy code page, so a
    /// chunk can be decoded after it is cut.
    pub fn to_utf8(&self, bytes: Vec<u8>, first_line: u64) -> Result<Vec<u8>> {
        let has_guess = self.guessed.get().is_some();
        let valid = Encoding::utf8_valid_up_to(&bytes);
        if valid == bytes.len() && !has_guess {
            return Ok(bytes);
        }
        if self.declared.is_some() || (!has_guess && is_mostly_utf8(&bytes)) {
            let line = first_line + count_lines(&bytes[..valid]);
            return Err(unreadable(format!(
                "line {line} is not valid UTF-8; name the file's code page with --encoding"
            )));
        }
        let encoding = self.guessed.get_or_init(|| guess_code_page(&bytes));
        match encoding.decode_without_bom_handling_and_without_replacement(&bytes) {
            Some(text) => Ok(text.into_owned().into_bytes()),
            None => Err(unreadable(format!(
                "the text is neither UTF-8 nor {}; name it with --encoding",
                encoding.name()
            ))),
        }
    }
}

/// Also takes spellings that are not standard labels, such as `latin-1`.
fn encoding_of_label(label: &str) -> Result<&'static Encoding> {
    let lookup = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
    let known = lookup(label).or_else(|| lookup(&label.replace(['-', '_'], "")));
    known.ok_or_else(|| {
        Error::invalid(format!(
            "unknown encoding {}; try one such as windows-1252",
            quoted(label)
        ))
    })
}

/// Recognises UTF-16 by the zero in one half of each Latin character. Fails if there are zeros in
/// any other pattern.
fn utf16_without_mark(head: &[u8]) -> Result<Option<&'static Encoding>> {
    let zeros_from = |start: usize| {
        let every_other = head.iter().skip(start).step_by(2);
        every_other.filter(|&&byte| byte == 0).count()
    };
    let even_zeros = zeros_from(0);
    let odd_zeros = zeros_from(1);
    // Over half of the characters are Latin, and at most an eighth have a zero in the other half.
    let characters = head.len() / 2;
    let is_utf16 = |high: usize, low: usize| high > characters / 2 && low <= characters / 8;
    if is_utf16(odd_zeros, even_zeros) {
        Ok(Some(UTF_16LE))
    } else if is_utf16(even_zeros, odd_zeros) {
        Ok(Some(UTF_16BE))
    } else if even_zeros + odd_zeros > 0 {
        Err(unreadable(
            "it has NUL bytes, so it is not text, and it is not Parquet, Arrow or xlsx",
        ))
    } else {
        Ok(None)
    }
}

/// Are there at least as many sound characters beyond ASCII as broken bytes? The text is then
/// damaged UTF-8, which any code page would garble.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let mut sound = 0;
    let mut broken = 0;
    for run in bytes.utf8_chunks() {
        sound += run.valid().chars().filter(|c| !c.is_ascii()).count();
        broken += run.invalid().len();
    }
    sound >= broken
}

fn guess_code_page(bytes: &[u8]) -> &'static Encoding {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, true);
    detector.guess(None, Utf8Detection::Deny)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn utf16_is_told_from_binary_data_by_where_its_zeros_are() {
        assert_eq!(utf16_without_mark(b"t\0,\0v\0"), Ok(Some(UTF_16LE)));
        assert_eq!(utf16_without_mark(b"\0t\0,\0v"), Ok(Some(UTF_16BE)));
        assert_eq!(utf16_without_mark(b"t,v"), Ok(None));
        assert!(utf16_without_mark(b"t\0\0\0v\0").is_err());
    }

    #[test]
    fn a_byte_order_mark_overrules_the_user() {
        let bytes = Bytes::copy(&b"\xEF\xBB\xBFt"[..]).unwrap();
        let decoding = Decoding::detect(&bytes, Some("latin-1")).unwrap();
        assert_eq!(decoding.name(), "UTF-8");
        assert_eq!(
            io::read_to_string(decoding.reader(&bytes).unwrap()).unwrap(),
            "t"
        );
    }

    #[test]
    fn a_code_page_is_guessed_at_the_first_bytes_that_need_one() {
        let decoding = Decoding::new(None, 0);
        assert_eq!(decoding.to_utf8(b"tea".to_vec(), 1).unwrap(), b"tea");
        assert_eq!(decoding.warning("a"), None);
        let text = decoding.to_utf8(b"caf\xE9 cr\xE8me".to_vec(), 2).unwrap();
        assert_eq!(text, "café crème".as_bytes());
        assert!(decoding.warning("a").unwrap().contains("windows-1252"));
    }

    #[test]
    fn damaged_utf8_is_refused_at_its_line() {
        let outcome = Decoding::new(None, 0).to_utf8(b"\xC3\xA9\n\xE9".to_vec(), 10);
        assert!(
            outcome
                .unwrap_err()
                .to_string()
                .starts_with("line 11 is not valid UTF-8")
        );
    }
}
