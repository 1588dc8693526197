//! Keeps the small segments of tails decoded. A tip is rebuilt after every append, and then only the
//! new segment has to be read.

use arrow_array::RecordBatch;
use durtop_arrow::batch_bytes;
use durtop_core::Result;
use quick_cache::Weighter;
use quick_cache::sync::Cache;

use crate::manifest::Segment;
use crate::snapshot::Snapshot;

/// Enough for the tips of a dozen feeds.
const BUDGET_BYTES: u64 = 16 << 20;
const LARGEST_BYTES: u64 = 1 << 20;
/// What Arrow's own structures take for each array.
const BYTES_PER_COLUMN: usize = 256;
/// With so few, the cache is not split into parts that a large segment would not fit.
const EXPECTED_SEGMENTS: usize = 64;

#[derive(Clone)]
struct ByMemory;

impl Weighter<String, RecordBatch> for ByMemory {
    fn weight(&self, _file: &String, rows: &RecordBatch) -> u64 {
        (batch_bytes(rows) + BYTES_PER_COLUMN * rows.num_columns()) as u64
    }
}

pub struct SmallSegments(Cache<String, RecordBatch, ByMemory>);

impl Default for SmallSegments {
    fn default() -> Self {
        Self(Cache::with_weighter(
            EXPECTED_SEGMENTS,
            BUDGET_BYTES,
            ByMemory,
        ))
    }
}

impl SmallSegments {
    pub fn takes(segment: &Segment) -> bool {
        segment.memory <= LARGEST_BYTES
    }

    /// A segment's rows, which `read` gives if they are not kept.
    pub async fn rows(
        &self,
        snapshot: &Snapshot,
        segment: &Segment,
        read: impl Future<Output = Result<RecordBatch>>,
    ) -> Result<RecordBatch> {
        // Widening a column changes what the same file is read as.
        let kinds: Vec<u8> = snapshot
            .schema
            .fields
            .iter()
            .map(|field| field.kind as u8)
            .collect();
        let key = format!(
            "{}/{} {:x}",
            snapshot.name,
            segment.file,
            twox_hash::XxHash64::oneshot(0, &kinds)
        );
        self.0.get_or_insert_async(&key, read).await
    }
}
