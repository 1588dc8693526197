//! A zip archive, which is read like a folder.

use std::io::BufReader;
use std::path::Path;

use durtop_core::Result;
use zip::ZipArchive;

use super::bytes::Bytes;
use super::delta::is_of_a_table_log;
use super::paths::{EXTENSIONS, SKIPPED_PREFIXES, extension, may_be_data};
use crate::error::unreadable;

const MAGIC: &[u8] = b"PK\x03\x04";

/// A file of an archive, copied out of it.
pub struct Member {
    pub name: String,
    pub bytes: Bytes,
}

/// What is read of an archive, in order of name, and the other files that may be data too.
pub struct Members {
    pub read: Vec<Member>,
    pub left_out: Vec<String>,
}

/// Its files, or `None` if it is no archive, or a workbook.
pub fn members(bytes: &Bytes) -> Result<Option<Members>> {
    if bytes.compression.is_some() || bytes.head(MAGIC.len() as u64)? != MAGIC {
        return Ok(None);
    }
    let mut archive = ZipArchive::new(BufReader::new(bytes.file()?))
        .map_err(|cause| unreadable(format!("not a whole zip archive or workbook: {cause}")))?;
    let mut names = Vec::new();
    for index in 0..archive.len() {
        let member = archive.by_index_raw(index).map_err(unreadable)?;
        let name = String::from_utf8_lossy(member.name_raw()).into_owned();
        if name.starts_with("xl/") {
            return Ok(None);
        }
        if is_of_a_table_log(&name) {
            return Err(unreadable(
                "this archive has a Delta, Iceberg or Hudi table, some of whose files may have been \
                 removed from it; unpack it, and name its folder",
            ));
        }
        let is_hidden = name
            .split('/')
            .any(|part| part.starts_with(SKIPPED_PREFIXES));
        if !name.ends_with('/') && !is_hidden {
            names.push((name, index));
        }
    }
    names.sort_unstable();
    let best = names.iter().map(|(name, _)| likeness(name)).max();
    if best.is_none() || (best == Some(Likeness::Unknown) && names.len() > 1) {
        return Err(unreadable("no data files in this zip archive"));
    }
    let (names, others): (Vec<_>, Vec<_>) = names
        .into_iter()
        .partition(|(name, _)| Some(likeness(name)) == best);
    let left_out = others
        .into_iter()
        .map(|(name, _)| name)
        .filter(|name| may_be_data(name));
    let copy = |(name, index): (String, usize)| {
        let member = archive.by_index(index).map_err(unreadable);
        let bytes = member
            .and_then(Bytes::copy)
            .and_then(Bytes::with_compression);
        let bytes = bytes.map_err(|error| error.within(&name))?;
        Ok(Member { name, bytes })
    };
    Ok(Some(Members {
        read: names.into_iter().map(copy).collect::<Result<_>>()?,
        left_out: left_out.collect(),
    }))
}

/// How surely a file's name says that it is data. Only the surest are read.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Likeness {
    Unknown,
    /// Beside other data, it is more likely a licence or notes.
    PlainText,
    Data,
}

fn likeness(name: &str) -> Likeness {
    match extension(Path::new(name)).as_str() {
        "txt" | "dat" | "log" => Likeness::PlainText,
        known if EXTENSIONS.contains(&known) => Likeness::Data,
        _ => Likeness::Unknown,
    }
}
