//! Finds a dataset's snapshots, and commits the next one.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use durtop_core::internal::quoted;
use durtop_core::{Error, ErrorKind, Result};
use object_store::PutPayload;
use object_store::path::Path;
use quick_cache::Weighter;
use quick_cache::sync::Cache;
use tokio::sync::Notify;
use uuid::Uuid;

use crate::backend::{Backend, Creation};
use crate::error::{damaged, no_dataset, no_snapshot, try_again};
use crate::lists::Lists;
use crate::manifest::{Manifest, unix_millis};
use crate::paths;
use crate::snapshot::Snapshot;
use crate::sync::lock;
use crate::versions::{Purpose, Versions};

/// How often a commit is tried while it loses to other writers. Each loss is another's progress, so
/// this only bounds the wait, to some seconds.
const COMMIT_ATTEMPTS: u32 = 200;
/// The longest pause after a lost commit grows by this much with each attempt, which spreads a
/// crowd of writers out without delaying a pair of them.
const BACKOFF_STEP_MILLIS: u64 = 4;
const MAX_BACKOFF_STEPS: u32 = 16;
/// Long enough to cover the steps of a small append.
const LATELY: Duration = Duration::from_secs(1);
/// Snapshots kept for those who ask by version. Each saves a read of its manifest, and takes memory
/// in proportion to its segments.
const CACHED_SNAPSHOTS: usize = 256;
/// One with more segments than this counts as several, up to a limit that leaves room for a few.
const SEGMENTS_PER_WEIGHT: usize = 1_024;
const MOST_WEIGHT: usize = 16;

#[derive(Clone)]
struct BySegments;

impl Weighter<SnapshotKey, Arc<Snapshot>> for BySegments {
    fn weight(&self, _key: &SnapshotKey, snapshot: &Arc<Snapshot>) -> u64 {
        (snapshot.dataset.segments.len() / SEGMENTS_PER_WEIGHT).clamp(1, MOST_WEIGHT) as u64
    }
}

/// Names a snapshot.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct SnapshotKey {
    pub name: String,
    pub version: u64,
}

/// The newest version seen of a name.
#[derive(Clone)]
struct Newest {
    version: u64,
    /// `None` if the dataset is dropped.
    snapshot: Option<Arc<Snapshot>>,
}

/// What a change made of the manifest that it was given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Edit {
    Commit,
    /// There is nothing to commit. Whatever was done to the manifest is forgotten.
    Discard,
}

/// What a change does if the newest manifest is missing or damaged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnDamage {
    Fail,
    /// It needs nothing of the old dataset, and goes on as if that had been dropped.
    StartAfresh,
}

/// What the store has under the number of a version.
pub enum Entry {
    Live(Box<Manifest>),
    Expired,
    Absent,
    Damaged(Error),
    /// A manifest in a later format. It is not damage, so nothing may replace it.
    Newer(Error),
}

/// The manifests of every dataset. It caches only what cannot change, so it sees the commits of
/// other nodes at once.
pub struct Catalog {
    pub backend: Backend,
    /// How long a snapshot can still be asked for once there is a newer one.
    pub grace: Duration,
    pub versions: Versions,
    /// Wakes its waiters whenever this node learns of a newer snapshot, of any dataset.
    pub changed: Notify,
    lists: Lists,
    newest: Mutex<HashMap<String, Newest>>,
    by_version: Cache<SnapshotKey, Arc<Snapshot>, BySegments>,
}

impl Catalog {
    pub fn new(backend: Backend, grace: Duration) -> Self {
        Self {
            versions: Versions::new(backend.clone()),
            lists: Lists::new(backend.clone()),
            changed: Notify::new(),
            backend,
            grace,
            newest: Mutex::default(),
            by_version: Cache::with_weighter(CACHED_SNAPSHOTS, CACHED_SNAPSHOTS as u64, BySegments),
        }
    }

    /// The time so many grace periods before `now`, in milliseconds since 1970.
    pub fn grace_periods_before(&self, now: SystemTime, periods: u64) -> u64 {
        let grace = u64::try_from(self.grace.as_millis()).unwrap_or(u64::MAX);
        unix_millis(now).saturating_sub(grace.saturating_mul(periods))
    }

    /// The names that have or once had a dataset, in order.
    pub async fn names(&self) -> Result<Vec<String>> {
        let folders = self.backend.top_folders().await?;
        let mut names: Vec<String> = folders.iter().map(Path::to_string).collect();
        names.retain(|name| paths::is_plain(name));
        names.sort_unstable();
        Ok(names)
    }

    /// Is there a file for this version, expired or not?
    pub async fn has_manifest(&self, name: &str, version: u64) -> Result<bool> {
        self.backend.exists(&paths::manifest(name, version)?).await
    }

    /// It fails only if the store does.
    pub async fn entry(&self, name: &str, version: u64) -> Result<Entry> {
        Ok(match self.stored_entry(name, version).await? {
            // Its list may have been collected while it was being read.
            Entry::Absent | Entry::Damaged(_) if version < self.versions.floor(name).await? => {
                Entry::Expired
            }
            entry => entry,
        })
    }

    async fn stored_entry(&self, name: &str, version: u64) -> Result<Entry> {
        let path = paths::manifest(name, version)?;
        let bytes = match self.backend.get(&path).await {
            Ok(Some(bytes)) => bytes,
            Ok(None) => return Ok(Entry::Absent),
            Err(error) if error.kind() == ErrorKind::Damaged => return Ok(Entry::Damaged(error)),
            Err(error) => return Err(error),
        };
        Ok(match Manifest::decode(&bytes) {
            Ok(Some(manifest)) if manifest.version == version => {
                self.with_its_list(name, manifest).await?
            }
            Ok(Some(_)) => Entry::Damaged(damaged(&path, "is the manifest of another snapshot")),
            Ok(None) => Entry::Expired,
            Err(fault) if Manifest::is_of_newer_format(&bytes) => {
                Entry::Newer(damaged(&path, fault))
            }
            Err(fault) => Entry::Damaged(damaged(&path, fault)),
        })
    }

    async fn with_its_list(&self, name: &str, mut manifest: Manifest) -> Result<Entry> {
        match self.lists.unpack(name, &mut manifest).await {
            Err(error) if error.kind() == ErrorKind::Damaged => return Ok(Entry::Damaged(error)),
            outcome => outcome?,
        }
        Ok(match manifest.check() {
            Ok(()) => Entry::Live(manifest.into()),
            Err(fault) => Entry::Damaged(damaged(&paths::manifest(name, manifest.version)?, fault)),
        })
    }

    /// The manifest of a version that is known to have been committed, or `None` if it has expired.
    pub async fn manifest(&self, name: &str, version: u64) -> Result<Option<Manifest>> {
        match self.entry(name, version).await? {
            Entry::Live(manifest) => Ok(Some(*manifest)),
            Entry::Expired => Ok(None),
            Entry::Absent => Err(missing(name, version)),
            Entry::Damaged(error) | Entry::Newer(error) => Err(error),
        }
    }

    fn newest_seen(&self, name: &str) -> Option<Newest> {
        lock(&self.newest).get(name).cloned()
    }

    /// `None` if nothing was ever committed under the name.
    pub async fn newest_manifest(&self, name: &str, purpose: Purpose) -> Result<Option<Manifest>> {
        let manifest = self.newest_or_empty(name, purpose, OnDamage::Fail).await?;
        Ok((manifest.version > 0).then_some(manifest))
    }

    /// The manifest that the next commit follows.
    pub async fn base(&self, name: &str, on_damage: OnDamage) -> Result<Manifest> {
        self.newest_or_empty(name, Purpose::Writing, on_damage)
            .await
    }

    async fn newest_or_empty(
        &self,
        name: &str,
        purpose: Purpose,
        on_damage: OnDamage,
    ) -> Result<Manifest> {
        let mut found_expired = None;
        loop {
            let version = self.versions.newest(name, purpose).await?;
            let empty = Manifest {
                version,
                ..Manifest::default()
            };
            if version == 0 {
                return Ok(empty);
            }
            let damage = match self.entry(name, version).await? {
                Entry::Live(manifest) => return Ok(*manifest),
                // It may have been superseded and collected between the two calls. But then the next
                // search finds a newer one, since the newest is never collected.
                Entry::Expired if found_expired != Some(version) => {
                    found_expired = Some(version);
                    continue;
                }
                Entry::Expired | Entry::Absent => missing(name, version),
                Entry::Damaged(error) => error,
                Entry::Newer(error) => return Err(error),
            };
            return match on_damage {
                OnDamage::Fail => Err(damage),
                OnDamage::StartAfresh => Ok(empty),
            };
        }
    }

    /// The manifest's snapshot, which is noted as the newest unless a newer one has been seen.
    fn remember(&self, name: &str, manifest: Manifest) -> Result<Option<Arc<Snapshot>>> {
        let version = manifest.version;
        let snapshot = snapshot_of(name, manifest)?;
        if let Some(snapshot) = &snapshot {
            let name = name.to_owned();
            self.by_version
                .insert(SnapshotKey { name, version }, snapshot.clone());
        }
        self.note_newest(name, version, snapshot.clone());
        Ok(snapshot)
    }

    fn note_newest(&self, name: &str, version: u64, snapshot: Option<Arc<Snapshot>>) {
        let mut newest = lock(&self.newest);
        if newest.get(name).is_none_or(|seen| seen.version < version) {
            newest.insert(name.to_owned(), Newest { version, snapshot });
            self.changed.notify_waiters();
        }
    }

    /// The latest snapshot, whichever node committed it, or `None` if there is no such dataset.
    pub async fn find(&self, name: &str) -> Result<Option<Arc<Snapshot>>> {
        self.find_since(name, Instant::now()).await
    }

    /// The same, as of this node's last look at the store, if that was just now.
    pub async fn find_lately(&self, name: &str) -> Result<Option<Arc<Snapshot>>> {
        let now = Instant::now();
        self.find_since(name, now.checked_sub(LATELY).unwrap_or(now))
            .await
    }

    /// The same, but it may miss what other nodes have committed after the time `since`.
    pub async fn find_since(&self, name: &str, since: Instant) -> Result<Option<Arc<Snapshot>>> {
        let version = self.versions.newest_since(name, since).await?;
        if version == 0 {
            return Ok(None);
        }
        if let Some(seen) = self.newest_seen(name)
            && seen.version >= version
        {
            return Ok(seen.snapshot);
        }
        // Those who ask at once share this read. If it fails, the longer way tells why.
        if let Ok(snapshot) = self.at(name, version).await {
            self.note_newest(name, version, Some(snapshot.clone()));
            return Ok(Some(snapshot));
        }
        match self.newest_manifest(name, Purpose::Reading).await? {
            Some(manifest) => self.remember(name, manifest),
            None => Ok(None),
        }
    }

    /// The latest snapshot of a dataset that must exist.
    pub async fn latest(&self, name: &str) -> Result<Arc<Snapshot>> {
        self.find(name).await?.ok_or_else(|| no_dataset(name))
    }

    /// The newest snapshots that this node has seen.
    pub fn known(&self) -> Vec<Arc<Snapshot>> {
        let newest = lock(&self.newest);
        newest
            .values()
            .filter_map(|seen| seen.snapshot.clone())
            .collect()
    }

    /// A given snapshot, for as long as its manifest is kept.
    pub async fn at(&self, name: &str, version: u64) -> Result<Arc<Snapshot>> {
        let key = SnapshotKey {
            name: name.to_owned(),
            version,
        };
        let read = self.read_snapshot(name, version);
        self.by_version.get_or_insert_async(&key, read).await
    }

    async fn read_snapshot(&self, name: &str, version: u64) -> Result<Arc<Snapshot>> {
        let absent = || no_snapshot(name, version);
        let manifest = match self.manifest(name, version).await {
            Ok(manifest) => manifest.ok_or_else(absent)?,
            // A manifest that this store never had is not missing from it.
            Err(error)
                if error.kind() == ErrorKind::Damaged
                    && self.versions.newest(name, Purpose::Writing).await? < version =>
            {
                return Err(absent());
            }
            Err(error) => return Err(error),
        };
        snapshot_of(name, manifest)?.ok_or_else(absent)
    }

    /// Applies `change` to the newest manifest and creates the next, starting over if another
    /// writer gets there first. Returns the snapshot that results, unless there is no dataset.
    pub async fn commit(
        &self,
        name: &str,
        on_damage: OnDamage,
        mut change: impl FnMut(&mut Manifest) -> Result<Edit>,
    ) -> Result<Option<Arc<Snapshot>>> {
        self.backend.ensure_conditional_writes().await?;
        for attempt in 0..COMMIT_ATTEMPTS {
            let base = self.base(name, on_damage).await?;
            let id = Uuid::new_v4();
            let mut next = Manifest {
                version: base.version + 1,
                id: id.simple().to_string(),
                committed: unix_millis(SystemTime::now()),
                ..base.clone()
            };
            if change(&mut next)? == Edit::Discard {
                return self.remember(name, base);
            }
            // A manifest that could not be read back would leave the dataset damaged.
            if let Some(dataset) = &next.dataset {
                dataset.validate()?;
            }
            let stored = self.lists.pack(name, &next).await?;
            if self.try_create(name, &stored).await? {
                // The receipt is written meanwhile, so that watches need not wait for it.
                let (snapshot, ()) = tokio::join!(
                    self.confirm(name, next),
                    self.versions.leave_receipt(name, stored.version)
                );
                return snapshot;
            }
            let [random, ..] = id.into_bytes();
            tokio::time::sleep(backoff(attempt, random)).await;
        }
        Err(try_again(format!(
            "other writers keep changing {}",
            quoted(name)
        )))
    }

    /// Takes a manifest that has been created as committed, unless its number was only free again.
    async fn confirm(&self, name: &str, manifest: Manifest) -> Result<Option<Arc<Snapshot>>> {
        if manifest.version < self.versions.floor(name).await? {
            return Err(try_again(
                "the commit stalled for longer than the grace period",
            ));
        }
        self.remember(name, manifest)
    }

    /// Says whether this manifest, and not a rival's, has taken its version.
    async fn try_create(&self, name: &str, manifest: &Manifest) -> Result<bool> {
        let path = paths::manifest(name, manifest.version)?;
        let contents = PutPayload::from(manifest.encode()?);
        for attempt in 0..COMMIT_ATTEMPTS {
            if self.backend.create(&path, contents.clone()).await? == Creation::Created {
                return Ok(true);
            }
            match self.entry(name, manifest.version).await? {
                // The conflict may be with this very write, so the id decides.
                Entry::Live(winner) => return Ok(winner.id == manifest.id),
                // The conflict was with a write that is still under way, which may be an earlier try
                // of this one. Were the change made afresh, it could be committed twice.
                Entry::Absent => tokio::time::sleep(backoff(attempt, u8::MAX)).await,
                Entry::Expired => return Ok(false),
                Entry::Damaged(error) | Entry::Newer(error) => return Err(error),
            }
        }
        Err(try_again(format!(
            "the store will neither create nor show {path}"
        )))
    }

    /// Commits a manifest without a dataset. The files go when they are collected.
    pub async fn drop_dataset(&self, name: &str) -> Result<()> {
        let is_damaged = match self.newest_manifest(name, Purpose::Writing).await {
            Ok(_) => false,
            Err(error) if error.kind() == ErrorKind::Damaged => true,
            Err(error) => return Err(error),
        };
        let remove = |next: &mut Manifest| {
            if next.dataset.is_none() && !is_damaged {
                return Err(no_dataset(name));
            }
            next.dataset = None;
            next.loads.clear();
            Ok(Edit::Commit)
        };
        self.commit(name, OnDamage::StartAfresh, remove).await?;
        Ok(())
    }
}

fn missing(name: &str, version: u64) -> Error {
    match paths::manifest(name, version) {
        Ok(path) => damaged(&path, "is missing"),
        Err(invalid_name) => invalid_name,
    }
}

/// `None` if the dataset is dropped.
fn snapshot_of(name: &str, manifest: Manifest) -> Result<Option<Arc<Snapshot>>> {
    let Some(dataset) = manifest.dataset else {
        return Ok(None);
    };
    let mut snapshot = Snapshot::new(name.to_owned(), manifest.version, manifest.id, dataset)?;
    snapshot.committed = manifest.committed;
    Ok(Some(Arc::new(snapshot)))
}

/// The pause after a lost commit: a random part, `random / 256`, of the longest for the attempt.
fn backoff(attempt: u32, random: u8) -> Duration {
    let longest = BACKOFF_STEP_MILLIS * u64::from(attempt.min(MAX_BACKOFF_STEPS));
    Duration::from_millis(longest * u64::from(random) / 256)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::manifest::EXPIRED;
    use crate::testing::backend;

    fn catalog(backend: &Backend) -> Catalog {
        Catalog::new(backend.clone(), Duration::from_secs(1))
    }

    #[tokio::test]
    async fn a_manifest_that_could_not_be_read_back_is_not_committed() {
        let catalog = catalog(&backend());
        let overflow = |next: &mut Manifest| {
            let mut dataset = crate::testing::dataset(&[], Vec::new());
            dataset.last_row = 1 << 56;
            next.dataset = Some(dataset);
            Ok(Edit::Commit)
        };
        assert!(catalog.commit("d", OnDamage::Fail, overflow).await.is_err());
        assert_eq!(catalog.has_manifest("d", 1).await, Ok(false));
    }

    #[tokio::test]
    async fn a_discarded_edit_takes_no_version() {
        let catalog = catalog(&backend());
        catalog
            .commit("d", OnDamage::Fail, |_| Ok(Edit::Discard))
            .await
            .unwrap();
        assert_eq!(catalog.has_manifest("d", 1).await, Ok(false));
    }

    #[tokio::test]
    async fn a_conflict_with_ones_own_manifest_is_a_win() {
        let catalog = catalog(&backend());
        let manifest = |id: &str| Manifest {
            version: 1,
            id: id.into(),
            ..Manifest::default()
        };
        assert_eq!(catalog.try_create("d", &manifest("own")).await, Ok(true));
        assert_eq!(catalog.try_create("d", &manifest("own")).await, Ok(true));
        assert_eq!(catalog.try_create("d", &manifest("rival")).await, Ok(false));
    }

    #[tokio::test]
    async fn an_expired_newest_manifest_is_damage() {
        let backend = backend();
        let path = paths::manifest("d", 1).unwrap();
        backend.put(&path, EXPIRED.into()).await.unwrap();
        let error = catalog(&backend)
            .newest_manifest("d", Purpose::Reading)
            .await
            .unwrap_err();
        assert_eq!(error, damaged(&path, "is missing"));
    }

    #[test]
    fn the_backoff_grows_up_to_a_limit() {
        let pauses = [0, 1, 16, 100].map(|attempt| backoff(attempt, 128).as_millis());
        assert_eq!(pauses, [0, 2, 32, 32]);
    }

    #[test]
    fn an_endless_grace_period_reaches_back_to_1970() {
        let now = SystemTime::UNIX_EPOCH + Duration::from_secs(10);
        assert_eq!(catalog(&backend()).grace_periods_before(now, 2), 8_000);
        let endless = Catalog::new(backend(), Duration::MAX);
        assert_eq!(endless.grace_periods_before(now, 2), 0);
    }
}
