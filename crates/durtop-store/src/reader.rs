//! Reads a snapshot's files, from the disk cache or the store.

use std::ops::Range;

use arrow_array::RecordBatch;
use bytes::Bytes;
use durtop_core::Result;
use object_store::path::Path;

use crate::backend::Backend;
use crate::disk_cache::DiskCache;
use crate::error::damaged;
use crate::manifest::Segment;
use crate::small_segments::SmallSegments;
use crate::snapshot::Snapshot;
use crate::sync::blocking;
use crate::{paths, segment};

/// Segments fetched at once to be checked or copied. More hides more of the store's latency, and
/// holds more files in memory.
pub const CONCURRENT_READS: usize = 4;

/// Fetches segments, checks them and decodes them.
pub struct Reader {
    pub backend: Backend,
    pub disk_cache: Option<DiskCache>,
    pub small_segments: SmallSegments,
}

impl Reader {
    /// All the rows of one of the snapshot's segments.
    pub async fn read_segment(
        &self,
        snapshot: &Snapshot,
        segment: &Segment,
    ) -> Result<RecordBatch> {
        let path = paths::segment(&snapshot.name, &segment.file)?;
        let contents = self.contents(&snapshot.name, segment).await?;
        let segment = segment.clone();
        let schema = snapshot.schema.clone();
        blocking(move || {
            segment::decode(contents, &segment, &schema)
                .map_err(|cause| damaged(&path, format_args!("is damaged: {cause}")))
        })
        .await
    }

    /// A segment's whole file, checked. The disk cache has a copy afterwards.
    pub async fn contents(&self, dataset: &str, segment: &Segment) -> Result<Bytes> {
        let path = paths::segment(dataset, &segment.file)?;
        if let Some(contents) = self.cached(&path, segment.crc32).await? {
            return Ok(contents);
        }
        let contents = self.fetch_intact(dataset, segment).await?;
        self.keep_copy(&path, contents.clone()).await?;
        Ok(contents)
    }

    /// Parts of the local copy of a file, if there is one. They are not checked.
    pub async fn copied_ranges(
        &self,
        path: &Path,
        ranges: &[Range<u64>],
    ) -> Result<Option<Vec<Bytes>>> {
        let Some(cache) = self.disk_cache.clone() else {
            return Ok(None);
        };
        let name = path.to_string();
        let ranges = ranges.to_vec();
        blocking(move || Ok(cache.read_ranges(&name, &ranges))).await
    }

    /// The local copy of a file. A damaged copy counts as none, since the store has the original.
    async fn cached(&self, path: &Path, crc32: u32) -> Result<Option<Bytes>> {
        let Some(cache) = self.disk_cache.clone() else {
            return Ok(None);
        };
        let name = path.to_string();
        blocking(move || Ok(cache.read(&name).filter(|copy| is_intact(copy, crc32)))).await
    }

    async fn keep_copy(&self, path: &Path, contents: Bytes) -> Result<()> {
        let Some(cache) = self.disk_cache.clone() else {
            return Ok(());
        };
        let name = path.to_string();
        blocking(move || {
            cache.write(name, &contents);
            Ok(())
        })
        .await
    }

    /// A segment's file from the store itself, checked against its checksum.
    pub async fn fetch_intact(&self, dataset: &str, segment: &Segment) -> Result<Bytes> {
        let path = paths::segment(dataset, &segment.file)?;
        let Some(contents) = self.backend.get(&path).await? else {
            return Err(damaged(&path, "is missing"));
        };
        let crc32 = segment.crc32;
        blocking(move || {
            if !is_intact(&contents, crc32) {
                return Err(damaged(&path, "is damaged: its checksum is wrong"));
            }
            Ok(contents)
        })
        .await
    }
}

fn is_intact(contents: &[u8], crc32: u32) -> bool {
    crc32fast::hash(contents) == crc32
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::OpenShard;
    use crate::testing::{backend, batch, schema, snapshot};

    #[tokio::test]
    async fn a_damaged_copy_is_fetched_again_and_then_serves_alone() {
        let encoded = segment::encode("a".into(), &schema(), &[batch(&[1, 2], 1)]).unwrap();
        let snapshot = snapshot(&[], vec![encoded.segment]);
        let path = paths::segment("d", "a").unwrap();
        let backend = backend();
        backend.put(&path, encoded.contents.into()).await.unwrap();

        let folder = tempfile::tempdir().unwrap();
        let cache = DiskCache::new(folder.path().into(), 1 << 20).unwrap();
        cache.write(path.to_string(), b"damaged");
        let reader = Reader {
            backend,
            disk_cache: Some(cache),
            small_segments: SmallSegments::default(),
        };
        let shard = OpenShard::open(&reader, &snapshot, 0).await.unwrap();
        assert_eq!(shard.table.rows(), 2);

        reader.backend.delete(&path).await.unwrap();
        let column = shard.read_column(&reader, 1).await.unwrap();
        assert_eq!(column.array().unwrap().len(), 2);
    }
}
