//! The handle that puts the layers together.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use arrow_array::{ArrayRef, UInt32Array};
use durtop_core::Result;
use durtop_core::internal::{Column, SelectionText};
use object_store::ObjectStore;
use object_store::aws::AmazonS3Builder;

use crate::backend::{Backend, Location};
use crate::backup::{BackedUp, Backup};
use crate::catalog::Catalog;
use crate::change::{
    self, AppendQueues, Load, Loaded, LoadedPart, TIP_ROWS, Tail, Upload, UploadId,
};
use crate::collect::collect;
use crate::disk_cache::DiskCache;
use crate::lease::{Pin, Pins, first_with_more_rows, readable_snapshot};
use crate::open_shard::OpenShard;
use crate::reader::Reader;
use crate::small_segments::SmallSegments;
use crate::snapshot::Snapshot;
use crate::staging::Staging;
use crate::verify::{Verified, verify};

/// One node's handle on the datasets. Any number of nodes may use the same files at once.
pub struct Store {
    catalog: Catalog,
    reader: Reader,
    pins: Pins,
    appends: AppendQueues,
    tail: Tail,
    staleness: Duration,
}

/// Opening and settings.
impl Store {
    /// A longer grace period lets readers come back later and writers stall longer, and keeps
    /// garbage for longer.
    pub const DEFAULT_GRACE: Duration = Duration::from_secs(3_600);

    /// A missing directory is created. S3 takes its settings from the usual `AWS_` variables.
    pub fn open(location: &Location) -> Result<Self> {
        Backend::open(location).map(Self::new)
    }

    /// A prefix of the builder's bucket. See [`Location::instance_credentials`].
    pub fn on_s3(
        builder: AmazonS3Builder,
        prefix: &str,
        instance_credentials: bool,
    ) -> Result<Self> {
        Backend::on_s3(builder, prefix, instance_credentials).map(Self::new)
    }

    /// Any object store that can create an object only if it is absent.
    pub fn on(objects: Arc<dyn ObjectStore>) -> Self {
        Self::new(Backend::new(objects))
    }

    fn new(backend: Backend) -> Self {
        Self {
            catalog: Catalog::new(backend.clone(), Self::DEFAULT_GRACE),
            reader: Reader {
                backend,
                disk_cache: None,
                small_segments: SmallSegments::default(),
            },
            pins: Pins::default(),
            appends: AppendQueues::default(),
            tail: Tail { tip_rows: TIP_ROWS },
            staleness: Duration::ZERO,
        }
    }

    pub fn with_grace(mut self, grace: Duration) -> Self {
        self.catalog.grace = grace;
        self
    }

    /// Lets [`Self::pin`] give a snapshot that another node has superseded up to this long ago.
    pub fn with_staleness(mut self, staleness: Duration) -> Self {
        self.staleness = staleness;
        self
    }

    pub fn staleness(&self) -> Duration {
        self.staleness
    }

    /// Lets tests take a few rows down the path of a long feed.
    pub fn with_tip_rows(mut self, tip_rows: u64) -> Self {
        self.tail = Tail { tip_rows };
        self
    }

    /// Keeps copies of segments on local disk.
    pub fn with_disk_cache(mut self, directory: PathBuf, bytes: u64) -> Result<Self> {
        self.reader.disk_cache = Some(DiskCache::new(directory, bytes)?);
        Ok(self)
    }

    /// Is it anywhere but in a directory?
    pub fn is_remote(&self) -> bool {
        self.catalog.backend.is_remote()
    }

    /// How long a snapshot can still be asked for once there is a newer one.
    pub fn grace(&self) -> Duration {
        self.catalog.grace
    }
}

/// Reading.
impl Store {
    /// Fails if the store does not answer, as with a wrong bucket or key.
    pub async fn check(&self) -> Result<()> {
        self.catalog.backend.check().await
    }

    /// The names that have or once had a dataset, in order.
    pub async fn names(&self) -> Result<Vec<String>> {
        self.catalog.names().await
    }

    /// The latest snapshot, whichever node committed it, or `None` if there is no such dataset.
    pub async fn find(&self, name: &str) -> Result<Option<Arc<Snapshot>>> {
        self.catalog.find(name).await
    }

    /// The same, but it may miss what other nodes have committed after the time `since`.
    pub async fn find_since(&self, name: &str, since: Instant) -> Result<Option<Arc<Snapshot>>> {
        self.catalog.find_since(name, since).await
    }

    /// Ends when this node next learns of a newer snapshot, of any dataset.
    pub fn changed(&self) -> impl Future<Output = ()> {
        self.catalog.changed.notified()
    }

    /// The latest snapshot of a dataset that must exist.
    pub async fn latest(&self, name: &str) -> Result<Arc<Snapshot>> {
        self.catalog.latest(name).await
    }

    /// The newest snapshots that this node has seen.
    pub fn known(&self) -> Vec<Arc<Snapshot>> {
        self.catalog.known()
    }

    /// A given snapshot, for as long as its manifest is kept.
    pub async fn at(&self, name: &str, version: u64) -> Result<Arc<Snapshot>> {
        self.catalog.at(name, version).await
    }

    /// The snapshot that a query asks for, where zero is the latest, and a pin that keeps it.
    pub async fn pin(&self, name: &str, version: u64) -> Result<(Arc<Snapshot>, Pin)> {
        let snapshot = readable_snapshot(&self.catalog, name, version, self.staleness).await?;
        let pin = self.pins.pin(&snapshot, version != 0);
        Ok((snapshot, pin))
    }

    /// The snapshot that added the row after `row`, or else the oldest that is left, and a pin that
    /// keeps it. `latest` must have such a row, and the version `without` must not.
    pub async fn pin_first_with_more_rows(
        &self,
        latest: &Arc<Snapshot>,
        row: u64,
        without: u64,
    ) -> Result<(Arc<Snapshot>, Pin)> {
        let snapshot = first_with_more_rows(&self.catalog, latest, row, without).await?;
        let pin = self.pins.pin(&snapshot, false);
        Ok((snapshot, pin))
    }

    /// Reads the times and row numbers of a shard with its overlap.
    pub async fn open_shard(&self, snapshot: &Snapshot, shard: usize) -> Result<OpenShard> {
        OpenShard::open(&self.reader, snapshot, shard).await
    }

    /// One more of a shard's columns, in the order of its table.
    pub async fn read_column(&self, shard: &OpenShard, column: usize) -> Result<Column> {
        shard.read_column(&self.reader, column).await
    }

    /// The cells at some positions of a shard's table, in source columns that are each named once.
    pub async fn read_cells(
        &self,
        shard: &OpenShard,
        columns: &[usize],
        positions: &UInt32Array,
    ) -> Result<Vec<ArrayRef>> {
        shard.read_cells(&self.reader, columns, positions).await
    }
}

/// Changes.
impl Store {
    /// Fails early where the commit would, and finds a load that has been done already.
    pub async fn begin(&self, load: &Load) -> Result<Option<Loaded>> {
        load.begin(&self.catalog).await
    }

    /// The snapshot that a load which has begun is appended to, if any.
    pub async fn base_of(&self, load: &Load) -> Result<Option<Arc<Snapshot>>> {
        load.base(&self.catalog).await
    }

    /// Writes staged rows and commits them. They are numbered from 1 to `numbers`, perhaps with
    /// gaps.
    pub async fn load(&self, load: &Load, staging: Staging, numbers: u64) -> Result<Loaded> {
        self.load_then(load, staging, numbers, || {}).await
    }

    /// The same, with a call once the rows are written and take no more memory.
    pub async fn load_then(
        &self,
        load: &Load,
        staging: Staging,
        numbers: u64,
        on_written: impl FnOnce(),
    ) -> Result<Loaded> {
        load.run(
            &self.catalog,
            &self.appends,
            self.tail,
            staging,
            numbers,
            on_written,
        )
        .await
    }

    /// Writes staged rows as one part of a parallel load. Nothing changes until that is committed.
    pub async fn load_part(
        &self,
        load: &Load,
        upload: UploadId,
        staging: Staging,
        numbers: u64,
    ) -> Result<LoadedPart> {
        let upload = Upload::new(&self.catalog, &load.name, upload);
        upload.write_part(load, staging, numbers).await
    }

    /// Makes one load of the parts with these tokens, in their order, and removes the upload's others.
    pub async fn commit_parts(
        &self,
        load: &Load,
        upload: UploadId,
        tokens: &[String],
    ) -> Result<Loaded> {
        let upload = Upload::new(&self.catalog, &load.name, upload);
        upload.commit(load, tokens, &self.appends, self.tail).await
    }

    /// Removes the parts of an upload. Returns false, and removes none, if its commit has begun.
    pub async fn abort_parts(&self, name: &str, upload: UploadId) -> Result<bool> {
        Upload::new(&self.catalog, name, upload).abort().await
    }

    /// If a snapshot has rows that are overdue for its retention, removes them. Returns how many, and
    /// the snapshot without them.
    pub async fn expire(&self, snapshot: &Snapshot) -> Result<Option<(u64, Arc<Snapshot>)>> {
        let deleted = change::expire(&self.catalog, &self.reader, snapshot).await?;
        Ok(deleted.map(|deleted| (deleted.rows, deleted.snapshot)))
    }

    /// Removes the rows that lie between a start and an end and pass a filter. Returns how many,
    /// and the snapshot without them.
    pub async fn delete(
        &self,
        name: &str,
        rows: SelectionText<'_>,
    ) -> Result<(u64, Arc<Snapshot>)> {
        let deleted = change::delete(&self.catalog, &self.reader, name, rows).await?;
        Ok((deleted.rows, deleted.snapshot))
    }

    /// Removes a dataset. Its files go when they are collected.
    pub async fn drop_dataset(&self, name: &str) -> Result<()> {
        self.catalog.drop_dataset(name).await
    }
}

/// Upkeep.
impl Store {
    /// Merges the small segments of one shard, or splits one that late rows have doubled. Says
    /// whether it found any.
    pub async fn compact(&self, name: &str) -> Result<bool> {
        change::compact(&self.catalog, &self.reader, name).await
    }

    /// Renews the lease of each superseded snapshot that is in use, or has been named since the last
    /// call.
    pub async fn renew_leases(&self) -> Result<()> {
        self.pins.renew_leases(&self.catalog).await
    }

    /// Expires old snapshots and deletes the segments that none of the others has. Returns how many
    /// files went.
    pub async fn collect(&self, name: &str, now: SystemTime) -> Result<usize> {
        collect(&self.catalog, name, now).await
    }

    /// Reads every manifest and segment of a dataset, and reports what is wrong with them.
    pub async fn verify(&self, name: &str) -> Result<Verified> {
        verify(&self.catalog, &self.reader, name).await
    }

    /// Copies the latest snapshot of a dataset to another store, or gives `None` if there is none.
    pub async fn back_up(&self, name: &str, target: &Self) -> Result<Option<BackedUp>> {
        let backup = Backup {
            source: &self.catalog,
            reader: &self.reader,
            target: &target.catalog,
            name,
        };
        backup.run().await
    }
}
