//! Copies of remote segments on local disk. The files have no names, so they vanish however the
//! process ends.

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use durtop_core::{Error, Result};
use quick_cache::sync::{Cache, DefaultLifecycle};
use quick_cache::{DefaultHashBuilder, OptionsBuilder, Weighter};

/// Each copy holds a file descriptor, and a process is often allowed only 1,024 of those.
const MAX_FILES: u64 = 512;
/// More than any disk, and little enough that sums of weights cannot overflow.
const MAX_CAPACITY: u64 = 1 << 60;

#[derive(Clone)]
struct CachedFile {
    file: Arc<File>,
    bytes: u64,
}

impl CachedFile {
    fn read(&self, range: &Range<u64>) -> Option<Bytes> {
        let mut contents = vec![0; (range.end - range.start) as usize];
        self.file.read_exact_at(&mut contents, range.start).ok()?;
        Some(contents.into())
    }
}

/// Weighs a copy by its size. The least weight keeps small copies within [`MAX_FILES`].
#[derive(Clone)]
struct BySize {
    least_weight: u64,
}

impl Weighter<String, CachedFile> for BySize {
    fn weight(&self, _: &String, copy: &CachedFile) -> u64 {
        copy.bytes.max(self.least_weight)
    }
}

/// Files by name, up to a total size. Its calls block. Clones share it.
#[derive(Clone)]
pub struct DiskCache {
    directory: PathBuf,
    copies: Arc<Cache<String, CachedFile, BySize>>,
}

impl DiskCache {
    /// Fails at once if no file can be made in the directory.
    pub fn new(directory: PathBuf, bytes: u64) -> Result<Self> {
        let trial =
            std::fs::create_dir_all(&directory).and_then(|()| tempfile::tempfile_in(&directory));
        if let Err(cause) = trial {
            let directory = directory.display();
            return Err(Error::invalid(format!(
                "cannot cache in {directory}: {cause}"
            )));
        }
        // The capacity is divided among the cache's shards, and one segment may need most of it.
        let options = OptionsBuilder::new()
            .shards(1)
            .estimated_items_capacity(MAX_FILES as usize)
            .weight_capacity(bytes.clamp(1, MAX_CAPACITY))
            .build()
            .map_err(Error::failed)?;
        let least_weight = bytes / MAX_FILES + 1;
        let copies = Cache::with_options(
            options,
            BySize { least_weight },
            DefaultHashBuilder::default(),
            DefaultLifecycle::default(),
        );
        Ok(Self {
            directory,
            copies: Arc::new(copies),
        })
    }

    /// `None` if there is no copy, or it cannot be read.
    pub fn read(&self, name: &str) -> Option<Bytes> {
        let copy = self.copies.get(name)?;
        copy.read(&(0..copy.bytes))
    }

    /// Like [`Self::read`], for parts of a file.
    pub fn read_ranges(&self, name: &str, ranges: &[Range<u64>]) -> Option<Vec<Bytes>> {
        let copy = self.copies.get(name)?;
        ranges.iter().map(|range| copy.read(range)).collect()
    }

    /// A full disk only means that there is no copy.
    pub fn write(&self, name: String, contents: &[u8]) {
        match self.make_copy(contents) {
            Ok(copy) => self.copies.insert(name, copy),
            Err(cause) => tracing::warn!(%cause, "cannot write to the disk cache"),
        }
    }

    fn make_copy(&self, contents: &[u8]) -> io::Result<CachedFile> {
        let mut file = tempfile::tempfile_in(&self.directory)?;
        file.write_all(contents)?;
        Ok(CachedFile {
            file: Arc::new(file),
            bytes: contents.len() as u64,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_can_be_read_more_than_once() {
        let folder = tempfile::tempdir().unwrap();
        let cache = DiskCache::new(folder.path().into(), 100).unwrap();
        assert_eq!(cache.read("a"), None);
        cache.write("a".into(), b"rows");
        assert_eq!(cache.read("a"), Some("rows".into()));
        assert_eq!(cache.read("a"), Some("rows".into()));
    }

    #[test]
    fn a_file_larger_than_the_cache_is_not_kept() {
        let folder = tempfile::tempdir().unwrap();
        let cache = DiskCache::new(folder.path().into(), 100).unwrap();
        cache.write("a".into(), &[0; 101]);
        assert_eq!(cache.read("a"), None);
    }
}
