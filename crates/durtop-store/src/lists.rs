//! Keeps the long, settled part of a manifest in a file of its own, so that a commit writes little
//! more than what it changes.
//!
//! A **list** has the segments, cuts and load ids of one snapshot. Later manifests name it, with the
//! entries that have gone from it, and hold only the entries that have been added. Once those are
//! many, a commit writes a new list. In memory, a [`Manifest`] always has all its entries.

use std::sync::Arc;

use durtop_core::internal::Time;
use durtop_core::{Error, Result};
use quick_cache::sync::Cache;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::backend::Backend;
use crate::error::damaged;
use crate::manifest::{ListUse, Manifest, RecentLoad, Segment};
use crate::paths;

/// A manifest may always hold this many entries itself. They take a few kilobytes.
const FEW_ENTRIES: usize = 48;
/// A dataset mostly has one list in use, and two while it changes over.
const CACHED_LISTS: usize = 32;

#[derive(Default, Serialize, Deserialize)]
struct List {
    segments: Vec<Segment>,
    cuts: Vec<Time>,
    loads: Vec<RecentLoad>,
}

impl List {
    /// Takes all the entries out of a manifest.
    fn take_from(manifest: &mut Manifest) -> Self {
        let mut list = Self {
            loads: std::mem::take(&mut manifest.loads),
            ..Self::default()
        };
        if let Some(dataset) = &mut manifest.dataset {
            list.segments = std::mem::take(&mut dataset.segments);
            list.cuts = std::mem::take(&mut dataset.cuts);
        }
        list
    }

    /// Takes the entries that this list has out of a manifest, which then refers to them.
    fn subtract_from(&self, manifest: &mut Manifest) {
        if let (Some(used), Some(dataset)) = (&mut manifest.list, &mut manifest.dataset) {
            used.gone_segments = subtract(&self.segments, &mut dataset.segments);
            used.gone_cuts = subtract(&self.cuts, &mut dataset.cuts);
            used.gone_loads = subtract(&self.loads, &mut manifest.loads);
        }
    }

    /// Undoes [`Self::subtract_from`].
    fn add_to(&self, manifest: &mut Manifest) {
        if let (Some(used), Some(dataset)) = (&manifest.list, &mut manifest.dataset) {
            prepend(&self.segments, &used.gone_segments, &mut dataset.segments);
            prepend(&self.cuts, &used.gone_cuts, &mut dataset.cuts);
            prepend(&self.loads, &used.gone_loads, &mut manifest.loads);
        }
    }
}

/// Removes the start of `entries`, as far as it is made of `listed` ones in their order. Gives the
/// places of the listed ones that it lacks.
fn subtract<T: PartialEq>(listed: &[T], entries: &mut Vec<T>) -> Vec<usize> {
    let mut shared = 0;
    let mut gone = Vec::new();
    for (place, entry) in listed.iter().enumerate() {
        if entries.get(shared) == Some(entry) {
            shared += 1;
        } else {
            gone.push(place);
        }
    }
    entries.drain(..shared);
    gone
}

fn prepend<T: Clone>(listed: &[T], gone: &[usize], entries: &mut Vec<T>) {
    let kept = listed
        .iter()
        .enumerate()
        .filter(|(place, _)| gone.binary_search(place).is_err());
    entries.splice(..0, kept.map(|(_, entry)| entry.clone()));
}

fn own_entries(manifest: &Manifest) -> usize {
    let dataset = manifest.dataset.as_ref();
    manifest.loads.len() + dataset.map_or(0, |dataset| dataset.segments.len() + dataset.cuts.len())
}

/// A manifest with `changes` entries is written by every commit, and a list of `all` entries once in
/// about that many commits. This is where their sum is least.
fn is_worth_a_new_list(changes: usize, all: usize) -> bool {
    changes > FEW_ENTRIES.max((2 * all).isqrt())
}

/// The lists of every dataset.
pub struct Lists {
    backend: Backend,
    /// By their files' names, which are unique.
    cached: Cache<String, Arc<List>>,
}

impl Lists {
    pub fn new(backend: Backend) -> Self {
        Self {
            backend,
            cached: Cache::new(CACHED_LISTS),
        }
    }

    /// Gives a manifest as it was stored all its entries.
    pub async fn unpack(&self, name: &str, manifest: &mut Manifest) -> Result<()> {
        if let Some(used) = &manifest.list {
            self.read(name, used).await?.add_to(manifest);
        }
        Ok(())
    }

    /// The manifest as it is to be stored. A new list is written first, if it needs one.
    pub async fn pack(&self, name: &str, whole: &Manifest) -> Result<Manifest> {
        let all = own_entries(whole);
        let mut packed = whole.clone();
        if all <= FEW_ENTRIES || whole.dataset.is_none() {
            packed.list = None;
            return Ok(packed);
        }
        if let Some(used) = &whole.list {
            self.read(name, used).await?.subtract_from(&mut packed);
            let gone = packed.list.as_ref().map_or(0, ListUse::gone);
            if !is_worth_a_new_list(own_entries(&packed) + gone, all) {
                return Ok(packed);
            }
            packed = whole.clone();
        }
        let list = List::take_from(&mut packed);
        packed.list = Some(self.write(name, list).await?);
        Ok(packed)
    }

    async fn write(&self, name: &str, list: List) -> Result<ListUse> {
        let contents = serde_json::to_vec(&list).map_err(Error::failed)?;
        let used = ListUse {
            file: paths::list_file(Uuid::new_v4()),
            crc32: crc32fast::hash(&contents),
            ..ListUse::default()
        };
        let path = paths::list(name, &used.file)?;
        self.backend.put(&path, contents.into()).await?;
        self.cached.insert(used.file.clone(), Arc::new(list));
        Ok(used)
    }

    async fn read(&self, name: &str, used: &ListUse) -> Result<Arc<List>> {
        let fetch = async {
            let path = paths::list(name, &used.file)?;
            let Some(contents) = self.backend.get(&path).await? else {
                return Err(damaged(&path, "is missing"));
            };
            if crc32fast::hash(&contents) != used.crc32 {
                return Err(damaged(&path, "is damaged: its checksum is wrong"));
            }
            let list = serde_json::from_slice(&contents);
            list.map(Arc::new)
                .map_err(|cause| damaged(&path, format_args!("is damaged: {cause}")))
        };
        self.cached.get_or_insert_async(&used.file, fetch).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{backend, dataset, segment};

    #[test]
    fn any_entries_come_back_as_they_were() {
        let listed = [1, 2, 3, 4];
        for whole in [vec![], vec![2, 4, 9], vec![9, 1, 2], vec![1, 2, 3, 4]] {
            let mut entries = whole.clone();
            let gone = subtract(&listed, &mut entries);
            prepend(&listed, &gone, &mut entries);
            assert_eq!(entries, whole);
        }
    }

    #[tokio::test]
    async fn a_manifest_stays_short_and_lists_are_seldom_written() {
        let backend = backend();
        let lists = Lists::new(backend.clone());
        let mut whole = Manifest {
            dataset: Some(dataset(&[], Vec::new())),
            ..Manifest::default()
        };
        for number in 0..500 {
            let segments = &mut whole.dataset.as_mut().unwrap().segments;
            segments.push(segment(&format!("s{number}"), number, number));
            if number % 5 == 4 {
                segments.remove(segments.len() / 2);
            }
            let mut stored = lists.pack("d", &whole).await.unwrap();
            assert!(own_entries(&stored) <= FEW_ENTRIES);
            let elsewhere = Lists::new(backend.clone());
            elsewhere.unpack("d", &mut stored).await.unwrap();
            assert_eq!(stored.dataset, whole.dataset);
            whole = stored;
        }
        let files = backend.names(&paths::lists("d").unwrap()).await.unwrap();
        assert!((5..15).contains(&files.len()), "{}", files.len());
    }
}
