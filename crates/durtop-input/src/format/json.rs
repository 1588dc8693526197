//! JSON Lines or an array of objects, rewritten as a numbered CSV file so that its cells are read like any others.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt;
use std::io::{self, Write};

use durtop_core::internal::quoted;
use durtop_core::{Error, Result};
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::json_array;
use super::limits::{check_sparseness, check_width};
use super::text::{Chunks, Decoding, write_cell};
use crate::cell::has_number;
use crate::error::{no_room, unreadable};
use crate::files::Bytes;
use crate::options::DecimalMark;

/// The deepest nesting of arrays and objects in a line. It is `serde_json`'s own limit, which that
/// does not apply to raw values.
const MAX_DEPTH: usize = 128;

/// What Python writes for numbers that JSON lacks, and the JSON that means the same here.
const PYTHON_WORDS: [(&str, &str); 3] = [
    ("NaN", "null"),
    ("Infinity", "\"inf\""),
    ("-Infinity", "\"-inf\""),
];

/// A rewritten file.
pub struct Table {
    /// Numbered CSV. A row ends at the last column that its object has.
    pub rows: Bytes,
    /// The keys, in order of first appearance.
    pub names: Vec<String>,
    /// Some string is a number with a point or a comma, which may be either mark.
    pub has_marks_in_strings: bool,
}

pub fn transcode(bytes: &Bytes, decoding: &Decoding) -> Result<Table> {
    let mut columns = Columns::default();
    let rows = Bytes::spool(|out| {
        let mut cells = Vec::new();
        let mut add_object = |number: u64, text: &str| {
            cells.clear();
            columns
                .write_cells(text, &mut cells)
                .map_err(|error| error.within(format_args!("line {number}")))?;
            write_row(out, number, &cells).map_err(no_room)
        };
        if json_array::is_array(bytes, decoding)? {
            return json_array::each_object(bytes, decoding, add_object);
        }
        for chunk in Chunks::new(bytes, decoding, None, 0)? {
            let chunk = chunk?;
            let text = str::from_utf8(&chunk.text).map_err(unreadable)?;
            // `lines` knows LF and CR LF, but not a lone CR.
            let lines = text.lines().flat_map(|line| line.split('\r'));
            for (number, line) in (chunk.first_line..).zip(lines) {
                if !line.trim().is_empty() {
                    add_object(number, line)?;
                }
            }
        }
        Ok(())
    })?;
    Ok(Table {
        rows,
        names: columns.names,
        has_marks_in_strings: columns.has_marks_in_strings,
    })
}

fn write_row(out: &mut dyn Write, line_number: u64, cells: &[u8]) -> io::Result<()> {
    write!(out, "{line_number}")?;
    out.write_all(cells)?;
    writeln!(out)
}

/// The keys seen so far, each of which is a column.
#[derive(Default)]
struct Columns {
    names: Vec<String>,
    positions: HashMap<String, usize>,
    /// The objects so far, and their members.
    rows: usize,
    values: usize,
    has_marks_in_strings: bool,
}

impl Columns {
    /// The column of a key. A new key is added at the end.
    fn position_of(&mut self, key: &str) -> Result<usize> {
        if let Some(&column) = self.positions.get(key) {
            return Ok(column);
        }
        let column = self.names.len();
        check_width(column + 1)?;
        check_sparseness(column + 1, self.rows, self.values)?;
        self.names.push(key.to_owned());
        self.positions.insert(key.to_owned(), column);
        Ok(column)
    }

    /// Writes the values of one line's object as cells, in the order of the columns.
    fn write_cells(&mut self, line: &str, out: &mut Vec<u8>) -> Result<()> {
        let line = prepare(line)?;
        let object: Object<'_> = serde_json::from_str(&line).map_err(syntax_error)?;
        let mut cells: Vec<Option<&RawValue>> = Vec::new();
        self.rows += 1;
        self.values += object.members.len();
        for Member { key, value } in object.members {
            let column = self.position_of(&key)?;
            if cells.len() <= column {
                cells.resize(column + 1, None);
            }
            if cells[column].is_some() {
                let key = quoted(&key);
                return Err(unreadable(format!("the key {key} appears twice")));
            }
            cells[column] = Some(value);
        }
        for cell in cells {
            let json = cell.map_or("null", RawValue::get);
            if json == "null" {
                write_cell(out, "");
            } else if json.starts_with('"') {
                let Text(text) = serde_json::from_str(json).map_err(syntax_error)?;
                self.has_marks_in_strings = self.has_marks_in_strings || is_number_with_mark(&text);
                write_cell(out, &text);
            } else {
                write_cell(out, json);
            }
        }
        Ok(())
    }
}

fn is_number_with_mark(text: &str) -> bool {
    let marks = [DecimalMark::Point, DecimalMark::Comma];
    text.contains(['.', ',']) && marks.into_iter().any(|mark| has_number(text.trim(), mark))
}

/// The parser sees one line at a time, so its own line number is always 1.
fn syntax_error(error: serde_json::Error) -> Error {
    let message = error.to_string();
    unreadable(message.replace(" at line 1 column", " at character"))
}

/// Refuses deep nesting, and replaces the [`PYTHON_WORDS`] outside strings.
fn prepare(line: &str) -> Result<Cow<'_, str>> {
    let mut depth = 0_usize;
    let mut in_string = false;
    let mut escaped = false;
    // `fixed` stands for the first `copied` bytes of the line.
    let mut fixed = String::new();
    let mut copied = 0;
    for (at, byte) in line.bytes().enumerate() {
        if escaped {
            escaped = false;
            continue;
        }
        match byte {
            b'\\' => escaped = true,
            b'"' => in_string = !in_string,
            _ => {}
        }
        if in_string || at < copied {
            continue;
        }
        match byte {
            b'[' | b'{' if depth == MAX_DEPTH => {
                return Err(unreadable(format!(
                    "the JSON is nested too deeply; the limit is {MAX_DEPTH} levels"
                )));
            }
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth = depth.saturating_sub(1),
            b'N' | b'I' | b'-' => {
                for (word, json) in PYTHON_WORDS {
                    if line[at..].starts_with(word) {
                        fixed.extend([&line[copied..at], json]);
                        copied = at + word.len();
                        break;
                    }
                }
            }
            _ => {}
        }
    }
    if copied == 0 {
        return Ok(Cow::Borrowed(line));
    }
    fixed.push_str(&line[copied..]);
    Ok(Cow::Owned(fixed))
}

/// A JSON object, with its members in order and repeated keys kept. It is its own [`Visitor`].
#[derive(Default)]
struct Object<'a> {
    members: Vec<Member<'a>>,
}

struct Member<'a> {
    key: Cow<'a, str>,
    /// As written, so that no number passes through a float.
    value: &'a RawValue,
}

/// A JSON string, borrowed from the line unless it has escapes.
#[derive(serde::Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'a> Deserialize<'a> for Object<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'a> Visitor<'a> for Object<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("one JSON object on each line")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> std::result::Result<Self, A::Error> {
        while let Some((Text(key), value)) = map.next_entry()? {
            self.members.push(Member { key, value });
        }
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rewrite(text: &str) -> Result<Table> {
        transcode(&Bytes::copy(text.as_bytes())?, &Decoding::utf8())
    }

    #[test]
    fn keys_become_columns_and_numbers_keep_their_spelling() {
        let table = rewrite("{\"t\": 1.10}\n\n{\"v\": \"a b\", \"t\": null}\n").unwrap();
        assert_eq!(table.names, ["t", "v"]);
        assert_eq!(table.rows.head(100).unwrap(), b"1,1.10\n3,,\"a b\"\n");
    }

    #[test]
    fn a_repeated_key_is_refused() {
        let error = rewrite(r#"{"t": 1, "t": 2}"#).err().unwrap();
        assert_eq!(error.to_string(), r#"line 1: the key "t" appears twice"#);
    }

    #[test]
    fn pythons_words_are_replaced_outside_strings() {
        let line = prepare(r#"[NaN, -Infinity, "\"NaN"]"#).unwrap();
        assert_eq!(line, r#"[null, "-inf", "\"NaN"]"#);
    }

    #[test]
    fn nesting_is_limited() {
        assert!(prepare(&"[".repeat(128)).is_ok());
        assert!(prepare(&"[".repeat(129)).is_err());
    }
}
