//! Opens a file through any compression, in a way that allows a second pass.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use durtop_core::Result;
use flate2::bufread::MultiGzDecoder;
use tempfile::{NamedTempFile, TempPath};

use super::paths::{self, STANDARD_INPUT};
use crate::error::{no_room, unreadable};

/// The write buffer of a temporary file. Rows are written one at a time, so a larger one means
/// fewer system calls.
const SPOOL_BUFFER_BYTES: usize = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compression {
    Gzip,
    Zstd,
}

impl Compression {
    /// The length of the longest magic number.
    const MAGIC_BYTES: u64 = 4;

    fn of_magic(magic: &[u8]) -> Option<Self> {
        match magic {
            [0x1F, 0x8B, ..] => Some(Self::Gzip),
            // A zstd file starts with either an ordinary frame or a skippable one.
            [0x28, 0xB5, 0x2F, 0xFD] | [0x50..=0x5F, 0x2A, 0x4D, 0x18] => Some(Self::Zstd),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Zstd => "zstd",
        }
    }
}

/// Bytes that can be read more than once.
pub struct Bytes {
    path: PathBuf,
    pub compression: Option<Compression>,
    /// Keeps a temporary file alive.
    _spool: Option<TempPath>,
}

impl Bytes {
    /// Standard input and pipes can be read only once, so they are copied to a temporary file.
    pub fn open(path: &Path) -> Result<Self> {
        let bytes = if path == Path::new(STANDARD_INPUT) {
            Self::copy(io::stdin().lock())?
        } else if path.is_file() {
            Self {
                path: path.to_owned(),
                compression: None,
                _spool: None,
            }
        } else {
            Self::copy(File::open(path).map_err(unreadable)?)?
        };
        bytes.with_compression()
    }

    /// Finds out whether the bytes are compressed.
    pub(super) fn with_compression(mut self) -> Result<Self> {
        self.compression = Compression::of_magic(&self.head(Compression::MAGIC_BYTES)?);
        Ok(self)
    }

    /// A temporary file with whatever `fill` writes.
    pub fn spool(fill: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<Self> {
        let file = NamedTempFile::new().map_err(no_room)?;
        let mut writer = BufWriter::with_capacity(SPOOL_BUFFER_BYTES, file);
        fill(&mut writer)?;
        let flushed = writer.into_inner();
        let file = flushed.map_err(|error| no_room(error.into_error()))?;
        let path = file.into_temp_path();
        Ok(Self {
            path: path.to_path_buf(),
            compression: None,
            _spool: Some(path),
        })
    }

    /// A temporary file with everything that `from` gives.
    pub fn copy(mut from: impl Read) -> Result<Self> {
        Self::spool(|out| match io::copy(&mut from, out) {
            Ok(_) => Ok(()),
            Err(cause) if cause.kind() == io::ErrorKind::StorageFull => Err(no_room(cause)),
            Err(cause) => Err(unreadable(cause)),
        })
    }

    /// The file as it is stored, still compressed.
    pub fn file(&self) -> Result<File> {
        File::open(&self.path).map_err(unreadable)
    }

    /// The decompressed bytes, from the start.
    pub fn reader(&self) -> Result<Box<dyn Read + Send>> {
        let file = self.file()?;
        Ok(match self.compression {
            None => Box::new(file),
            Some(Compression::Gzip) => Box::new(MultiGzDecoder::new(BufReader::new(file))),
            Some(Compression::Zstd) => Box::new(zstd::Decoder::new(file).map_err(unreadable)?),
        })
    }

    /// The same bytes in a file that allows seeking.
    pub fn unpacked(self) -> Result<Self> {
        if self.compression.is_some() {
            Self::copy(self.reader()?)
        } else {
            Ok(self)
        }
    }

    /// The first `length` decompressed bytes, or all of them if there are fewer.
    pub fn head(&self, length: u64) -> Result<Vec<u8>> {
        let mut head = Vec::new();
        let mut reader = self.reader()?.take(length);
        reader.read_to_end(&mut head).map_err(unreadable)?;
        Ok(head)
    }

    /// The file's extension in lower case, looking past that of a compression.
    pub fn extension(&self) -> String {
        paths::extension(&self.path)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn compression_is_found_by_content_and_read_through() {
        let file = NamedTempFile::new().unwrap();
        std::fs::write(&file, zstd::encode_all(&b"t,v\n"[..], 0).unwrap()).unwrap();
        let bytes = Bytes::open(file.path()).unwrap();
        assert_eq!(bytes.compression, Some(Compression::Zstd));
        assert_eq!(bytes.head(3).unwrap(), b"t,v");

        let unpacked = bytes.unpacked().unwrap();
        assert_eq!(std::fs::read(&unpacked.path).unwrap(), b"t,v\n");
    }
}
