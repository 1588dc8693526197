//! Writes the segments of one change.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use arrow_array::RecordBatch;
use durtop_core::internal::{ExactColumn, Schema, Time};
use durtop_core::{Error, Result};
use futures::{StreamExt, TryStreamExt};
use tokio::sync::mpsc;
use uuid::Uuid;

use super::cutter::{CutRules, Cutter};
use crate::catalog::Catalog;
use crate::error::try_again;
use crate::manifest::Segment;
use crate::staging::Staging;
use crate::sync::{blocking, lock};
use crate::{paths, segment};

/// Segments encoded and sent at once. More hides more of the store's latency, and holds more rows
/// in memory.
const CONCURRENT_WRITES: usize = 3;
/// Enough to place a cut within a small share of a shard.
const SAMPLES_PER_SEGMENT: usize = 16;

/// Segments that are in the store but in no manifest, and the cuts that start their new shards.
#[derive(Default)]
pub struct Written {
    pub segments: Vec<Segment>,
    pub cuts: Vec<Time>,
    /// For each segment, the times of some evenly spaced rows, from its first on.
    pub samples: Vec<Vec<Time>>,
}

/// The segments of one change, before they are committed. Their names share an id, by which
/// collection knows that they belong together.
pub struct Write<'a> {
    catalog: &'a Catalog,
    dataset: &'a str,
    id: Uuid,
    /// Which part of a parallel load it is, if any.
    part: Option<Uuid>,
    segments_named: AtomicU64,
    pub standing: Arc<Standing>,
}

/// Whether a write may still be committed, and whether it may have been. Whoever commits it, which may
/// be another task, has a share in this.
pub struct Standing {
    grace: Duration,
    /// When the newest segment that has arrived was sent.
    last_sent: Mutex<Option<SystemTime>>,
    /// A manifest with its segments may have reached the store.
    is_offered: AtomicBool,
}

impl Standing {
    pub fn new(grace: Duration, last_sent: Option<SystemTime>) -> Arc<Self> {
        Arc::new(Self {
            grace,
            last_sent: Mutex::new(last_sent),
            is_offered: AtomicBool::new(false),
        })
    }

    /// Collection spares a write until its newest segment is two grace periods old. One that has
    /// stood still for one period must therefore not go on, or it could commit segments that are
    /// gone.
    fn check_fresh(&self) -> Result<()> {
        let idle = lock(&self.last_sent).and_then(|sent| sent.elapsed().ok());
        if idle.is_some_and(|idle| idle > self.grace) {
            return Err(try_again(
                "the write stalled for longer than the grace period",
            ));
        }
        Ok(())
    }

    /// Must be called before each try to commit its segments.
    pub fn offer(&self) -> Result<()> {
        self.check_fresh()?;
        self.is_offered.store(true, Ordering::Relaxed);
        Ok(())
    }
}

impl<'a> Write<'a> {
    pub fn new(catalog: &'a Catalog, dataset: &'a str) -> Self {
        Self {
            catalog,
            dataset,
            id: Uuid::new_v4(),
            part: None,
            segments_named: AtomicU64::new(0),
            standing: Standing::new(catalog.grace, None),
        }
    }

    pub fn of_part(catalog: &'a Catalog, dataset: &'a str, upload: Uuid, part: Uuid) -> Self {
        Self {
            id: upload,
            part: Some(part),
            ..Self::new(catalog, dataset)
        }
    }

    fn file(&self, number: u64) -> String {
        match self.part {
            Some(part) => paths::part_segment_file(self.id, part, number),
            None => paths::segment_file(self.id, number),
        }
    }

    /// Removes the segments of a write that has come to nothing, rather than leave them to fill the
    /// store for two grace periods. Once it has been offered only collection can tell, since a
    /// commit that seemed to fail may still have landed.
    pub async fn remove_unless_offered(&self) {
        if self.standing.is_offered.load(Ordering::Relaxed) {
            return;
        }
        for number in 1..=self.segments_named.load(Ordering::Relaxed) {
            if let Err(error) = self.remove_segment(number).await {
                tracing::debug!(%error, "leaving the segments of a failed write to collection");
                return;
            }
        }
    }

    async fn remove_segment(&self, number: u64) -> Result<()> {
        let path = paths::segment(self.dataset, &self.file(number))?;
        self.catalog.backend.delete(&path).await
    }

    /// Stores sorted batches, none of them empty, as one segment.
    pub async fn segment(&self, schema: Arc<Schema>, batches: Vec<RecordBatch>) -> Result<Segment> {
        self.catalog.backend.ensure_conditional_writes().await?;
        let number = self.segments_named.fetch_add(1, Ordering::Relaxed) + 1;
        let file = self.file(number);
        let path = paths::segment(self.dataset, &file)?;
        let encoded = blocking(move || segment::encode(file, &schema, &batches)).await?;

        let sent = SystemTime::now();
        self.catalog
            .backend
            .put(&path, encoded.contents.into())
            .await?;
        // Checked before this segment counts: the earlier ones had to last until it arrived.
        self.standing.check_fresh()?;
        let mut last_sent = lock(&self.standing.last_sent);
        *last_sent = (*last_sent).max(Some(sent));
        Ok(encoded.segment)
    }

    /// Stores staged rows. One thread merges and cuts them while earlier segments are being sent.
    pub async fn staged(&self, staging: Staging, rules: CutRules) -> Result<Written> {
        let schema = staging.schema().clone();
        // Only one segment waits, so a slow store holds the merge back and memory stays bounded.
        let (sender, mut receiver) = mpsc::channel(1);
        let cutting = blocking(move || cut_into_segments(staging, rules, &sender));
        let writing = futures::stream::poll_fn(move |context| receiver.poll_recv(context))
            .map(|batches| self.segment(schema.clone(), batches))
            .buffered(CONCURRENT_WRITES)
            .try_collect();
        let (segments, written) = futures::future::try_join(writing, cutting).await?;
        Ok(Written {
            segments,
            ..written
        })
    }
}

/// Sends each segment's batches in turn, and returns all that is known of them before they are stored.
fn cut_into_segments(
    staging: Staging,
    rules: CutRules,
    segments: &mpsc::Sender<Vec<RecordBatch>>,
) -> Result<Written> {
    let time_column = staging.schema().time;
    let mut samples = Vec::new();
    let send = |batches: Vec<RecordBatch>| {
        samples.push(sample_times(&batches, time_column)?);
        segments
            .blocking_send(batches)
            .map_err(|_| Error::failed("the write was given up"))
    };
    let mut cutter = Cutter::new(rules, time_column, send);
    let mut sorted = staging.into_sorted()?;
    while let Some(batch) = sorted.next_batch()? {
        cutter.push(batch)?;
    }
    Ok(Written {
        segments: Vec::new(),
        cuts: cutter.finish()?,
        samples,
    })
}

fn sample_times(batches: &[RecordBatch], time_column: usize) -> Result<Vec<Time>> {
    let rows: usize = batches.iter().map(RecordBatch::num_rows).sum();
    let step = rows.div_ceil(SAMPLES_PER_SEGMENT);
    let mut samples = Vec::new();
    let mut next = 0;
    for batch in batches {
        let times = ExactColumn::of(batch.column(time_column))?;
        while next < batch.num_rows() {
            samples.push(times.at(next));
            next += step;
        }
        next -= batch.num_rows();
    }
    Ok(samples)
}
