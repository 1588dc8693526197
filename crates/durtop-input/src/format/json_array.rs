//! Cuts a JSON array into its objects, in bounded memory. The whole array may be one line.

use std::io::{BufReader, Read};

use durtop_core::{Error, Result};

use super::limits::MAX_LINE;
use super::text::Decoding;
use crate::error::unreadable;
use crate::files::Bytes;

pub fn is_array(bytes: &Bytes, decoding: &Decoding) -> Result<bool> {
    let mut bytes = BufReader::new(decoding.reader(bytes)?).bytes();
    let first = bytes.find(|byte| !byte.as_ref().is_ok_and(u8::is_ascii_whitespace));
    Ok(first.transpose().map_err(unreadable)? == Some(b'['))
}

/// What comes next, between objects.
#[derive(Clone, Copy, PartialEq)]
enum Expected {
    Opening,
    ObjectOrClosing,
    CommaOrClosing,
    /// Or another array, as files that were joined have.
    End,
}

/// Finds the end of one object. The parser finds all its other faults.
#[derive(Default)]
struct Object {
    text: Vec<u8>,
    depth: usize,
    in_string: bool,
    is_escaped: bool,
}

impl Object {
    /// Returns whether that completes it.
    fn push(&mut self, byte: u8) -> bool {
        self.text.push(byte);
        match byte {
            _ if self.is_escaped => self.is_escaped = false,
            b'\\' => self.is_escaped = true,
            b'"' => self.in_string = !self.in_string,
            b'{' if !self.in_string => self.depth += 1,
            b'}' if !self.in_string => self.depth -= 1,
            _ => {}
        }
        self.depth == 0
    }
}

/// Gives each object's text, with the line that it starts on.
pub fn each_object(
    bytes: &Bytes,
    decoding: &Decoding,
    mut each: impl FnMut(u64, &str) -> Result<()>,
) -> Result<()> {
    let fault =
        |line: u64, problem: &str| -> Error { unreadable(format!("line {line}: {problem}")) };
    let mut expected = Expected::Opening;
    let mut object = Object::default();
    let mut line = 1;
    let mut first_line = 1;
    for byte in BufReader::new(decoding.reader(bytes)?).bytes() {
        let byte = byte.map_err(unreadable)?;
        line += u64::from(byte == b'\n');
        if object.depth > 0 {
            if object.text.len() > MAX_LINE {
                let problem = format!("an object is over the limit of {} MiB", MAX_LINE >> 20);
                return Err(fault(first_line, &problem));
            }
            if object.push(byte) {
                let text = decoding.to_utf8(std::mem::take(&mut object.text), first_line)?;
                each(first_line, str::from_utf8(&text).map_err(unreadable)?)?;
            }
            continue;
        }
        expected = match (expected, byte) {
            _ if byte.is_ascii_whitespace() => expected,
            (Expected::Opening | Expected::End, b'[') | (Expected::CommaOrClosing, b',') => {
                Expected::ObjectOrClosing
            }
            (Expected::ObjectOrClosing | Expected::CommaOrClosing, b']') => Expected::End,
            (Expected::ObjectOrClosing, b'{') => {
                first_line = line;
                object.push(byte);
                Expected::CommaOrClosing
            }
            _ => {
                return Err(fault(
                    line,
                    "expected a JSON array of objects, one for each row",
                ));
            }
        };
    }
    if expected != Expected::End {
        return Err(fault(line, "the JSON array is cut short"));
    }
    Ok(())
}
