//! Tells the formats apart. This goes by content, since names mislead and standard input has none.

use durtop_core::Result;

use super::columnar::encrypted;
use crate::error::unreadable;
use crate::files::Bytes;
use crate::options::Format;

/// How much of a file is looked at: enough to get past the blank space before a JSON object.
const HEAD_BYTES: u64 = 4096;

pub fn detect_format(bytes: &Bytes) -> Result<Format> {
    if let Some(format) = format_of_content(&bytes.head(HEAD_BYTES)?)? {
        return Ok(format);
    }
    // A damaged file is best explained by the reader of the format that it claims to have.
    Ok(match bytes.extension().as_str() {
        "parquet" => Format::Parquet,
        "jsonl" | "ndjson" => Format::Jsonl,
        _ => Format::Csv,
    })
}

/// The format that a file's first bytes prove, if any. Fails for formats that are known but not
/// read.
fn format_of_content(head: &[u8]) -> Result<Option<Format>> {
    match head {
        // The fifth byte starts a Thrift field, which tells Parquet from a column named `PAR1`.
        [b'P', b'A', b'R', b'1', 0x15 | 0x19 | 0x26, ..] => Ok(Some(Format::Parquet)),
        // An encrypted page starts with its length instead.
        [b'P', b'A', b'R', b'1', _, _, 0, 0, ..] => Ok(Some(Format::Parquet)),
        [b'P', b'A', b'R', b'E', 0x15, ..] | [b'P', b'A', b'R', b'E', _, _, 0, 0, ..] => {
            Err(encrypted())
        }
        // An Arrow file, or an Arrow stream.
        [b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] | [0xFF, 0xFF, 0xFF, 0xFF, ..] => {
            Ok(Some(Format::Arrow))
        }
        [b'P', b'K', 3, 4, ..] => Ok(Some(Format::Xlsx)),
        [0xD0, 0xCF, 0x11, 0xE0, ..] => Err(unreadable(
            "this is an old or password-protected workbook; save it as xlsx or CSV",
        )),
        _ => format_of_text(head),
    }
}

fn format_of_text(head: &[u8]) -> Result<Option<Format>> {
    // This skips white space, byte-order marks and the zeros of UTF-16 alike.
    let mut visible = head.iter().filter(|byte| byte.is_ascii_graphic());
    match [visible.next(), visible.next()] {
        [Some(b'['), Some(b'{')] => Ok(Some(Format::Jsonl)),
        [Some(b'{'), Some(b'"' | b'}')] => Ok(Some(Format::Jsonl)),
        _ => Ok(None),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_column_named_like_a_magic_number_proves_nothing() {
        assert_eq!(format_of_content(b"PAR1\x15"), Ok(Some(Format::Parquet)));
        assert_eq!(format_of_content(b"PAR1,PAR2\n"), Ok(None));
    }

    #[test]
    fn json_lines_are_found_in_any_encoding() {
        assert_eq!(
            format_of_content(b"\n { \"t\": 1}"),
            Ok(Some(Format::Jsonl))
        );
        assert_eq!(
            format_of_content(b"\xFF\xFE{\0\"\0"),
            Ok(Some(Format::Jsonl))
        );
        assert_eq!(format_of_content(b"{id},v"), Ok(None));
    }

    #[test]
    fn a_json_array_is_json_too() {
        assert_eq!(format_of_content(b"[\n{"), Ok(Some(Format::Jsonl)));
    }
}
