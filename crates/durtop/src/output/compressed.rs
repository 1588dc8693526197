//! An output whose name may ask for compression.

use std::io::{self, Write};

use durtop_core::Result;
use flate2::write::GzEncoder;

use super::target::Target;
use crate::args::Compression;
use crate::errors::cannot_write;

pub enum Sink {
    Plain(Target),
    Gzip(Box<GzEncoder<Target>>),
    Zstd(zstd::Encoder<'static, Target>),
}

impl Sink {
    pub fn new(target: Target, compression: Option<Compression>) -> Result<Self> {
        Ok(match compression {
            None => Self::Plain(target),
            Some(Compression::Gzip) => {
                Self::Gzip(GzEncoder::new(target, Default::default()).into())
            }
            Some(Compression::Zstd) => {
                let encoder = zstd::Encoder::new(target, zstd::DEFAULT_COMPRESSION_LEVEL);
                Self::Zstd(encoder.map_err(|cause| cannot_write(&cause))?)
            }
        })
    }

    /// Writes all of `text`.
    pub fn put(&mut self, text: &str) -> Result<()> {
        self.write_all(text.as_bytes())
            .map_err(|cause| cannot_write(&cause))
    }

    /// See [`Target::commit`].
    pub fn commit(self) -> Result<()> {
        let target = match self {
            Self::Plain(target) => Ok(target),
            Self::Gzip(encoder) => encoder.finish(),
            Self::Zstd(encoder) => encoder.finish(),
        };
        target.map_err(|cause| cannot_write(&cause))?.commit()
    }

    fn writer(&mut self) -> &mut dyn Write {
        match self {
            Self::Plain(target) => target,
            Self::Gzip(encoder) => encoder,
            Self::Zstd(encoder) => encoder,
        }
    }
}

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer().flush()
    }
}
