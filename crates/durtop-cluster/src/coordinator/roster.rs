//! The workers as of one round of checks, and which of them does what.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use durtop_store::Snapshot;
use parking_lot::Mutex;

use super::link::{Fault, Link};
use super::placement::{Placement, ShardSize, place};

#[derive(Default)]
pub struct Roster {
    /// A [`Placement`] numbers the workers in this order.
    pub links: Vec<Arc<Link>>,
    /// Each name or address that gave no worker, and why.
    pub faults: BTreeMap<String, Fault>,
    replicas: usize,
    /// For each dataset, the placement that was last asked for.
    placements: Mutex<HashMap<String, KnownPlacement>>,
}

struct KnownPlacement {
    version: u64,
    placement: Arc<Placement>,
}

impl Roster {
    pub fn new(links: Vec<Arc<Link>>, faults: BTreeMap<String, Fault>, replicas: usize) -> Self {
        Self {
            links,
            faults,
            replicas,
            placements: Mutex::default(),
        }
    }

    /// Does it have the very same connections, and the same faults?
    pub fn is_same(&self, other: &Self) -> bool {
        let own_links = self.links.iter().map(Arc::as_ptr);
        self.faults == other.faults && own_links.eq(other.links.iter().map(Arc::as_ptr))
    }

    /// Is there a live worker besides those at the addresses `passed_over`?
    pub fn has_worker(&self, passed_over: &[Arc<str>]) -> bool {
        self.links.iter().any(|link| is_usable(link, passed_over))
    }

    pub fn placement(&self, snapshot: &Snapshot) -> Arc<Placement> {
        let mut placements = self.placements.lock();
        if let Some(known) = placements.get(&snapshot.name)
            && known.version == snapshot.version
        {
            return known.placement.clone();
        }
        // The tail goes with the shard that it will join, which spares a query calls to other workers.
        let shards: Vec<_> = snapshot.starts.iter().zip(&snapshot.shards).collect();
        let together = || shards.chunk_by(|(one, _), (other, _)| one == other);
        let sizes: Vec<ShardSize> = together()
            .map(|shards| ShardSize {
                start: *shards[0].0,
                rows: shards.iter().map(|(_, shard)| shard.rows).sum(),
            })
            .collect();
        let workers: Vec<&str> = self.links.iter().map(|link| &*link.address).collect();
        let holders = place(&snapshot.name, &sizes, &workers, self.replicas);
        let each = together()
            .zip(holders)
            .flat_map(|(shards, holders)| vec![holders; shards.len()]);
        let placement: Arc<Placement> = Arc::new(each.collect());
        let known = KnownPlacement {
            version: snapshot.version,
            placement: placement.clone(),
        };
        placements.insert(snapshot.name.clone(), known);
        placement
    }

    /// The worker for a shard: one of its `holders` with it in memory, then anyone with it in
    /// memory, then a holder, then anyone. So a shard that moves is served by its old worker until
    /// the new one has read it.
    pub fn route(
        &self,
        snapshot: &Snapshot,
        shard: usize,
        holders: &[usize],
        passed_over: &[Arc<str>],
    ) -> Option<usize> {
        // Starting at the shard's number spreads the shards of a lost worker over all the others.
        let workers = self.links.len();
        let anyone = (0..workers).map(|offset| (shard + offset) % workers);
        let preferred = holders.iter().copied().chain(anyone);
        let mut live = preferred.filter(|&worker| is_usable(&self.links[worker], passed_over));
        let warm = live
            .clone()
            .find(|&worker| self.links[worker].is_warm(&snapshot.tables[shard]));
        warm.or_else(|| live.next())
    }
}

fn is_usable(link: &Link, passed_over: &[Arc<str>]) -> bool {
    link.is_live() && !passed_over.contains(&link.address)
}
