//! Keeps the snapshots that queries read. A pin tells this node that a snapshot is in use, and a
//! lease, which is an empty file in the store, tells every other node.
//!
//! A snapshot can be asked for until one grace period after it was superseded or its lease was last
//! renewed, and is collected after two. Coordinators renew leases every quarter period. So a query
//! that starts at the last moment has its lease in the store long before a collector, on any node,
//! could take its files.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use durtop_core::{ErrorKind, Result};
use object_store::PutPayload;

use crate::catalog::{Catalog, Entry, SnapshotKey};
use crate::error::{no_dataset, no_snapshot};
use crate::paths;
use crate::snapshot::Snapshot;
use crate::sync::lock;
use crate::versions::Purpose;

/// Keeps a snapshot from being collected for as long as it is held.
#[derive(Clone, Default)]
pub struct Pin {
    /// Only its count of references matters.
    holders: Arc<()>,
}

/// The snapshots that have been read since leases were last renewed.
#[derive(Default)]
pub struct Pins {
    by_snapshot: Mutex<HashMap<SnapshotKey, Use>>,
}

#[derive(Default)]
struct Use {
    pin: Pin,
    /// It was asked for by its number, and so may well be again. Under a feed, most snapshots are read
    /// only while they are the latest, and a lease for each would be so many more files.
    was_named: bool,
}

impl Pins {
    pub fn pin(&self, snapshot: &Snapshot, is_named: bool) -> Pin {
        let key = SnapshotKey {
            name: snapshot.name.clone(),
            version: snapshot.version,
        };
        let mut pins = lock(&self.by_snapshot);
        let used = pins.entry(key).or_default();
        used.was_named |= is_named;
        used.pin.clone()
    }

    /// Renews the lease of each superseded snapshot that is in use, or has been named since the last
    /// call. The latest snapshot is never collected, and so needs none.
    pub async fn renew_leases(&self, catalog: &Catalog) -> Result<()> {
        // One dataset's failure must not cost the others their leases.
        let mut outcome = Ok(());
        for key in self.take_used() {
            outcome = outcome.and(renew_lease(catalog, key).await);
        }
        outcome
    }

    /// The snapshots that need a lease. Those no longer held are forgotten.
    fn take_used(&self) -> Vec<SnapshotKey> {
        let mut needing = Vec::new();
        lock(&self.by_snapshot).retain(|key, used| {
            // One of the references is the map's own.
            let is_held = Arc::strong_count(&used.pin.holders) > 1;
            if is_held || used.was_named {
                needing.push(key.clone());
            }
            is_held
        });
        needing
    }
}

async fn renew_lease(catalog: &Catalog, SnapshotKey { name, version }: SnapshotKey) -> Result<()> {
    if catalog.versions.newest(&name, Purpose::Reading).await? > version {
        let lease = paths::lease(&name, version)?;
        catalog.backend.put(&lease, PutPayload::new()).await?;
    }
    Ok(())
}

/// The snapshot that a query asks for, where zero is the latest, if it is still safe to pin. The latest
/// may lack what other nodes have committed within `staleness`.
pub async fn readable_snapshot(
    catalog: &Catalog,
    name: &str,
    version: u64,
    staleness: Duration,
) -> Result<Arc<Snapshot>> {
    let now = Instant::now();
    let since = now
        .checked_sub(staleness)
        .filter(|_| version == 0)
        .unwrap_or(now);
    let latest = catalog
        .find_since(name, since)
        .await?
        .ok_or_else(|| no_dataset(name))?;
    if version == 0 || version == latest.version {
        return Ok(latest);
    }
    let is_of_this_dataset = latest.dataset.dropped_at < version && version < latest.version;
    if !is_of_this_dataset || !is_within_grace(catalog, name, version).await? {
        return Err(no_snapshot(name, version));
    }
    catalog.at(name, version).await
}

/// The snapshot that added the row after `row`, or else the oldest with it that is still safe to pin.
/// It is one of those after the version `without`, and `latest` is the last of them.
pub async fn first_with_more_rows(
    catalog: &Catalog,
    latest: &Arc<Snapshot>,
    row: u64,
    mut without: u64,
) -> Result<Arc<Snapshot>> {
    let has_more = |snapshot: &Arc<Snapshot>| {
        snapshot.dataset.identity == latest.dataset.identity && snapshot.dataset.last_row > row
    };
    without = without.max(latest.dataset.dropped_at);
    let mut found = latest.clone();
    // It is mostly the very next one, so the search gallops before it halves.
    let mut stride = 1;
    while without + 1 < found.version {
        let version = without + stride.min((found.version - without) / 2);
        match superseded_if_readable(catalog, &latest.name, version)
            .await?
            .filter(has_more)
        {
            Some(snapshot) => found = snapshot,
            None => without = version,
        }
        stride = stride.saturating_mul(2);
    }
    Ok(found)
}

async fn superseded_if_readable(
    catalog: &Catalog,
    name: &str,
    version: u64,
) -> Result<Option<Arc<Snapshot>>> {
    let snapshot = match catalog.at(name, version).await {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        snapshot => snapshot?,
    };
    // What superseded it is younger still, and need not be read.
    let is_young = snapshot.committed >= catalog.grace_periods_before(SystemTime::now(), 1);
    Ok((is_young || is_within_grace(catalog, name, version).await?).then_some(snapshot))
}

/// Was the snapshot superseded, or its lease renewed, within the last grace period?
async fn is_within_grace(catalog: &Catalog, name: &str, version: u64) -> Result<bool> {
    let cutoff = catalog.grace_periods_before(SystemTime::now(), 1);
    let successor = catalog.entry(name, version + 1).await?;
    if matches!(successor, Entry::Live(successor) if successor.committed >= cutoff) {
        return Ok(true);
    }
    let lease = catalog.backend.info(&paths::lease(name, version)?).await?;
    Ok(lease.is_some_and(|lease| lease.modified >= cutoff))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::snapshot;

    #[test]
    fn a_pin_counts_while_it_is_held_and_once_more_if_it_was_named() {
        let pins = Pins::default();
        drop(pins.pin(&snapshot(&[], Vec::new()), false));
        assert_eq!(pins.take_used().len(), 0);
        let pin = pins.pin(&snapshot(&[], Vec::new()), true);
        assert_eq!(pins.take_used().len(), 1);
        assert_eq!(pins.take_used().len(), 1);
        drop(pin);
        assert_eq!(pins.take_used().len(), 1);
        assert_eq!(pins.take_used().len(), 0);
    }
}
