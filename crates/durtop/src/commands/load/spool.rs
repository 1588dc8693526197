//! A temporary copy of what can be read only once.

use std::io::{self, Read};
use std::path::Path;

use durtop_core::{Error, Result};
use tempfile::NamedTempFile;

use crate::errors::cannot_read;

pub const STANDARD_INPUT: &str = "-";

pub struct Spool {
    file: NamedTempFile,
    /// What messages should call it.
    name: String,
    /// The lines of the original that come before this copy's rows, and that it lacks.
    lines_left_out: u64,
}

impl Spool {
    /// `None` for a source that can be read again.
    pub fn of(source: &str) -> Result<Option<Self>> {
        if source == STANDARD_INPUT {
            return Self::of_standard_input(io::stdin().lock(), 0).map(Some);
        }
        let path = Path::new(source);
        if !path
            .metadata()
            .is_ok_and(|found| !found.is_file() && !found.is_dir())
        {
            return Ok(None);
        }
        let pipe = std::fs::File::open(path).map_err(|cause| cannot_read(path, &cause))?;
        Self::new(pipe, source, 0).map(Some)
    }

    pub fn of_standard_input(contents: impl Read, lines_left_out: u64) -> Result<Self> {
        Self::new(contents, "standard input", lines_left_out)
    }

    fn new(mut contents: impl Read, name: &str, lines_left_out: u64) -> Result<Self> {
        let failed =
            |cause| Error::failed(format!("cannot copy {name} to a temporary file: {cause}"));
        let mut file = NamedTempFile::with_prefix("durtop-").map_err(failed)?;
        io::copy(&mut contents, &mut file).map_err(failed)?;
        Ok(Self {
            file,
            name: name.to_owned(),
            lines_left_out,
        })
    }

    pub fn path(&self) -> String {
        self.file.path().display().to_string()
    }

    /// Has a message about the copy speak of the original, and of its lines.
    pub fn reword(&self, message: &str) -> String {
        let path = self.path();
        let mut parts = message.split(&path);
        let mut reworded = parts.next().unwrap_or_default().to_owned();
        for rest in parts {
            reworded += &self.name;
            reworded += &self.renumbered(rest).unwrap_or_else(|| rest.to_owned());
        }
        reworded
    }

    /// `rest` follows the file's name, as in `, line 3, column "x"`.
    fn renumbered(&self, rest: &str) -> Option<String> {
        let (separator, rest) = rest.split_at_checked(1)?;
        let numbered = rest.strip_prefix(" line ")?;
        let after = numbered.trim_start_matches(|c: char| c.is_ascii_digit());
        let line: u64 = numbered[..numbered.len() - after.len()].parse().ok()?;
        Some(format!(
            "{separator} line {}{after}",
            line + self.lines_left_out
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_speaks_of_the_original() {
        let spool = Spool::of_standard_input(&b""[..], 100).unwrap();
        let path = spool.path();
        assert_eq!(
            spool.reword(&format!("{path}, line 3, column x: bad; {path} is odd")),
            "standard input, line 103, column x: bad; standard input is odd"
        );
    }
}
