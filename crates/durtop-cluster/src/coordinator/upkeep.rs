//! Looks after the store in the background: renews leases, compacts, removes expired rows and
//! collects.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use durtop_core::Result;
use durtop_store::Snapshot;
use futures::future::join_all;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::sleep;

use super::Coordinator;

/// A lease lasts a grace period, so several renewals can fail before one lapses.
const RENEWALS_PER_GRACE: u32 = 4;
/// More sweeps free files sooner, and each lists every dataset's files.
const SWEEPS_PER_GRACE: u32 = 2;
/// The first sweep comes early, so that a coordinator that is often restarted still makes some.
const FIRST_SWEEP_WITHIN: Duration = Duration::from_secs(60);

/// With room for one look to be slow, no query finds the last one too old.
const LOOKS_PER_STALENESS: u32 = 3;

/// The shards of one dataset that are compacted before other upkeep gets a turn.
const COMPACTIONS_PER_TURN: usize = 8;

/// Datasets that may be due for compaction.
#[derive(Default)]
pub struct Untidy {
    names: Mutex<BTreeSet<String>>,
    added: Notify,
}

impl Untidy {
    pub fn add(&self, name: String) {
        self.names.lock().insert(name);
        self.added.notify_one();
    }

    /// Waits until there are some, and takes them all.
    async fn take(&self) -> BTreeSet<String> {
        self.added.notified().await;
        std::mem::take(&mut *self.names.lock())
    }
}

impl Coordinator {
    pub(super) async fn keep_leases(self: Arc<Self>) {
        loop {
            sleep(self.store.grace() / RENEWALS_PER_GRACE).await;
            if let Err(error) = self.store.renew_leases().await {
                tracing::warn!(%error, "cannot renew leases");
            }
        }
    }

    /// Where queries may be stale, looks for new snapshots ahead of them, so that none waits for that.
    pub(super) async fn keep_fresh(self: Arc<Self>) {
        while !self.store.staleness().is_zero() {
            let names = self.in_use.lock().clone();
            // A query that finds the last look too old makes its own, and reports any fault.
            let looks = join_all(names.iter().map(|name| self.store.find(name)));
            tokio::join!(looks, sleep(self.store.staleness() / LOOKS_PER_STALENESS));
        }
    }

    /// Collects every dataset in turn. It runs apart from compaction, so that neither can hold up the
    /// other: on a full disk, collection is what makes room for the rest.
    pub(super) async fn keep_sweeping(self: Arc<Self>) {
        let sweep_every = self.store.grace() / SWEEPS_PER_GRACE;
        sleep(sweep_every.min(FIRST_SWEEP_WITHIN)).await;
        loop {
            let next_sweep = sleep(sweep_every);
            for dataset in self.store.names().await.unwrap_or_default() {
                self.collect(&dataset).await;
                self.untidy.add(dataset);
            }
            next_sweep.await;
        }
    }

    /// Sees to a dataset after an append or a sweep.
    pub(super) async fn keep_tidy(self: Arc<Self>) {
        loop {
            for dataset in &self.untidy.take().await {
                if let Err(error) = self.tidy(dataset).await {
                    tracing::warn!(dataset, %error, "cannot compact");
                }
            }
        }
    }

    /// The snapshot without the rows that were overdue in this one, if any were.
    pub(super) async fn expire(&self, snapshot: &Snapshot) -> Option<Arc<Snapshot>> {
        let dataset = &snapshot.name;
        let outcome = self.store.expire(snapshot).await;
        let outcome = outcome
            .inspect_err(|error| tracing::warn!(dataset, %error, "cannot remove expired rows"));
        let (rows, trimmed) = outcome.ok()??;
        tracing::info!(dataset, rows, snapshot = trimmed.version, "expired");
        Some(trimmed)
    }

    async fn collect(&self, dataset: &str) {
        match self.store.collect(dataset, SystemTime::now()).await {
            Ok(files) => tracing::debug!(dataset, files, "collected"),
            Err(error) => tracing::warn!(dataset, %error, "cannot collect"),
        }
    }

    /// Stops after a while even if there is more to do, since under a busy feed there always is, and
    /// other datasets must have their turn.
    async fn tidy(&self, dataset: &str) -> Result<()> {
        if let Some(latest) = self.store.find(dataset).await? {
            self.expire(&latest).await;
        }
        for _ in 0..COMPACTIONS_PER_TURN {
            if !self.store.compact(dataset).await? {
                return Ok(());
            }
            tracing::debug!(dataset, "compacted a shard");
        }
        self.untidy.add(dataset.to_owned());
        Ok(())
    }
}
