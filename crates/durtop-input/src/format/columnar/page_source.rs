//! A file as the Parquet reader wants it: any range, from any place.
//!
//! The library's own way with a `File` takes eight system calls for each page, and most pages of a
//! selective read are only skipped. This takes one for the header, and one for the page.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use bytes::Bytes;
use durtop_core::Result;
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, Length};

use crate::error::unreadable;

/// Enough for the header of a page, unless it has long statistics.
const HEADER_BYTES: usize = 512;

pub struct PageSource {
    file: Arc<File>,
    length: u64,
}

/// Reads on from a place of its own, whatever other readers of the file do.
pub struct ReaderAt {
    file: Arc<File>,
    place: u64,
}

impl PageSource {
    pub fn new(file: File) -> Result<Self> {
        Ok(Self {
            length: file.metadata().map_err(unreadable)?.len(),
            file: Arc::new(file),
        })
    }
}

impl Length for PageSource {
    fn len(&self) -> u64 {
        self.length
    }
}

impl ChunkReader for PageSource {
    type T = BufReader<ReaderAt>;

    fn get_read(&self, place: u64) -> parquet::errors::Result<Self::T> {
        let file = self.file.clone();
        Ok(BufReader::with_capacity(
            HEADER_BYTES,
            ReaderAt { file, place },
        ))
    }

    fn get_bytes(&self, start: u64, length: usize) -> parquet::errors::Result<Bytes> {
        // A damaged header can claim any length.
        if length as u64 > self.length.saturating_sub(start) {
            return Err(ParquetError::EOF(
                "a page reaches beyond the end of the file".into(),
            ));
        }
        let mut bytes = vec![0; length];
        self.file.read_exact_at(&mut bytes, start)?;
        Ok(bytes.into())
    }
}

impl Read for ReaderAt {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read_at(buffer, self.place)?;
        self.place += count as u64;
        Ok(count)
    }
}
