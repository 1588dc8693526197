//! Garbage collection: removes the files that no snapshot needs. [`crate::lease`] explains why that
//! never takes a file from a running query.
//!
//! Nothing is deleted on the strength of a history that has not been verified: the manifest of every
//! snapshot that stays must be intact, and every segment of the newest must be there.

use std::collections::{HashMap, HashSet};
use std::time::SystemTime;

use durtop_core::Result;
use futures::{StreamExt, TryStreamExt, stream};
use uuid::Uuid;

use crate::backend::FileInfo;
use crate::catalog::Catalog;
use crate::error::damaged;
use crate::manifest::{EXPIRED, Manifest, Segment};
use crate::paths::{self, is_list_file, is_segment_file, version_of, write_of};
use crate::versions::{Purpose, RECEIPTS_KEPT};

/// Readers and writers keep to one grace period. The second is the margin for their delays.
const GRACE_PERIODS_KEPT: u64 = 2;
/// A feed leaves tens of thousands of small manifests for each sweep to read.
const CONCURRENT_CALLS: usize = 16;

/// The snapshots that stay. They are an unbroken run up to the newest.
#[derive(Default)]
struct History {
    newest: u64,
    oldest: u64,
    /// The segment and list files of any of them.
    live_files: HashSet<String>,
    newest_segments: Vec<Segment>,
    newest_list: Option<String>,
}

/// Expires old snapshots and deletes the segments that none of the others has. Returns how many
/// files went.
pub async fn collect(catalog: &Catalog, name: &str, now: SystemTime) -> Result<usize> {
    let backend = &catalog.backend;
    let cutoff = catalog.grace_periods_before(now, GRACE_PERIODS_KEPT);
    let mut temporary_files = 0;
    for folder in [
        paths::segments,
        paths::manifests,
        paths::lists,
        paths::receipts,
        paths::leases,
        paths::uploads,
    ] {
        temporary_files += backend
            .remove_temporary_files(folder(name)?, cutoff)
            .await?;
    }

    // The listing comes before the manifests. A write that commits after they are read was fresh at
    // that moment, so it is fresh in the listing too.
    let segments = backend.list(&paths::segments(name)?).await?;
    let leases = backend.list(&paths::leases(name)?).await?;
    let lists = backend.list(&paths::lists(name)?).await?;
    let uploads = backend.list(&paths::uploads(name)?).await?;
    let manifests = list_manifests(catalog, name).await?;
    let history = read_history(catalog, name, cutoff, oldest_leased(&leases, cutoff)).await?;
    check_present(catalog, name, &history.newest_segments, &segments).await?;
    check_list_is_present(catalog, name, &history).await?;

    // On a full disk this fails, and deleting is what will make room for it. That is safe, since
    // these snapshots have long been too old to be asked for.
    let is_raised = catalog
        .versions
        .raise_floor(name, history.oldest)
        .await
        .is_ok();
    let fresh_writes = fresh_writes(segments.iter().chain(&uploads), cutoff);
    let mut garbage = unused_segments(&segments, &history.live_files, &fresh_writes);
    garbage.extend(stale_upload_files(&uploads, &fresh_writes));
    garbage.extend(leases.iter().filter(|lease| lease.modified < cutoff));
    garbage.extend(lists.iter().filter(|list| {
        list.modified < cutoff
            && is_list_file(list.name())
            && !history.live_files.contains(list.name())
    }));
    backend.delete_all(&garbage).await?;
    if !is_raised {
        catalog.versions.raise_floor(name, history.oldest).await?;
    }
    delete_manifests_before(catalog, name, history.oldest, &manifests).await?;
    tidy_receipts(catalog, name, history.newest).await?;
    Ok(temporary_files + garbage.len())
}

async fn list_manifests(catalog: &Catalog, name: &str) -> Result<Vec<FileInfo>> {
    let files = catalog.backend.list(&paths::manifests(name)?).await?;
    // Whatever the receipts say, the history reaches at least this far.
    if let Some(last) = files
        .iter()
        .filter_map(|file| version_of(file.name()))
        .max()
    {
        catalog.versions.note(name, last);
    }
    Ok(files)
}

/// The oldest version whose lease has been renewed since the cutoff.
fn oldest_leased(leases: &[FileInfo], cutoff: u64) -> Option<u64> {
    leases
        .iter()
        .filter(|lease| lease.modified >= cutoff)
        .filter_map(|lease| version_of(lease.name()))
        .min()
}

/// Walks back from the newest manifest for as long as snapshots are needed. It fails at one that is
/// missing or damaged, since nothing else tells which files that snapshot has. Once such a snapshot
/// is too old to be needed, the walk no longer reaches it.
async fn read_history(
    catalog: &Catalog,
    name: &str,
    cutoff: u64,
    oldest_leased: Option<u64>,
) -> Result<History> {
    let mut history = History::default();
    let mut next = catalog.newest_manifest(name, Purpose::Writing).await?;
    let newest = next.as_ref().map_or(0, |manifest| manifest.version);
    // A manifest below the floor may be one that a stalled writer created again.
    let floor = catalog.versions.floor(name).await?.max(1);
    let mut older = stream::iter((floor..newest).rev())
        .map(|version| catalog.manifest(name, version))
        .buffered(CONCURRENT_CALLS);
    while let Some(Manifest {
        version,
        committed,
        dataset,
        list,
        ..
    }) = next.take()
    {
        let segments = dataset.map(|dataset| dataset.segments).unwrap_or_default();
        let list = list.map(|list| list.file);
        for file in segments.iter().map(|segment| &segment.file).chain(&list) {
            if !history.live_files.contains(file) {
                history.live_files.insert(file.clone());
            }
        }
        if version == newest {
            history.newest = version;
            history.newest_segments = segments;
            history.newest_list = list;
        }
        history.oldest = version;

        // This commit is what superseded the previous snapshot.
        if committed >= cutoff || oldest_leased.is_some_and(|leased| leased < version) {
            next = older.try_next().await?.flatten();
        }
    }
    Ok(history)
}

/// This node may have the list in memory, and so not have noticed its loss.
async fn check_list_is_present(catalog: &Catalog, name: &str, history: &History) -> Result<()> {
    if let Some(file) = &history.newest_list {
        let path = paths::list(name, file)?;
        if !catalog.backend.exists(&path).await? {
            return Err(damaged(&path, "is missing"));
        }
    }
    Ok(())
}

/// Fails if a segment is missing or cut short. The files that it was compacted from, which are due
/// to go, may then hold the only copy of its rows.
async fn check_present(
    catalog: &Catalog,
    name: &str,
    segments: &[Segment],
    listed: &[FileInfo],
) -> Result<()> {
    let sizes: HashMap<&str, u64> = listed
        .iter()
        .map(|file| (file.name(), file.bytes))
        .collect();
    for segment in segments {
        if sizes.get(segment.file.as_str()) == Some(&segment.bytes) {
            continue;
        }
        // It may have been written since the listing.
        let path = paths::segment(name, &segment.file)?;
        match catalog.backend.info(&path).await? {
            Some(file) if file.bytes == segment.bytes => {}
            Some(_) => return Err(damaged(&path, "is damaged: its size is wrong")),
            None => return Err(damaged(&path, "is missing")),
        }
    }
    Ok(())
}

/// The first is not deleted, but replaced by [`EXPIRED`].
async fn delete_manifests_before(
    catalog: &Catalog,
    name: &str,
    oldest: u64,
    manifests: &[FileInfo],
) -> Result<()> {
    let is_marker =
        |file: &FileInfo| version_of(file.name()) == Some(1) && file.bytes == EXPIRED.len() as u64;
    if oldest > 1 && !manifests.iter().any(is_marker) {
        catalog
            .backend
            .put(&paths::manifest(name, 1)?, EXPIRED.into())
            .await?;
    }
    let has_expired = |file: &&FileInfo| {
        version_of(file.name()).is_some_and(|version| 1 < version && version < oldest)
    };
    let expired: Vec<&FileInfo> = manifests.iter().filter(has_expired).collect();
    catalog.backend.delete_all(&expired).await
}

/// Does what a commit left undone if it was cut short, or made by a release without receipts.
async fn tidy_receipts(catalog: &Catalog, name: &str, newest: u64) -> Result<()> {
    let files = catalog.backend.names(&paths::receipts(name)?).await?;
    let receipts: Vec<u64> = files.iter().filter_map(|file| version_of(file)).collect();
    if receipts.iter().copied().max().unwrap_or(0) < newest {
        catalog.versions.write_receipt(name, newest).await?;
    }
    for version in receipts {
        if version + RECEIPTS_KEPT <= newest {
            catalog
                .backend
                .delete(&paths::receipt(name, version)?)
                .await?;
        }
    }
    Ok(())
}

/// The writes that could still be committed. A long one keeps all its files for as long as its newest
/// is fresh.
fn fresh_writes<'a>(files: impl Iterator<Item = &'a FileInfo>, cutoff: u64) -> HashSet<&'a str> {
    files
        .filter(|file| file.modified >= cutoff)
        .map(|file| write_of(file.name()))
        .collect()
}

/// What parallel loads have left. A verdict stays until a sweep finds its parts gone, since without it
/// an abort would take them to be uncommitted.
fn stale_upload_files<'a>(
    files: &'a [FileInfo],
    fresh_writes: &HashSet<&str>,
) -> Vec<&'a FileInfo> {
    let is_part = |file: &&FileInfo| paths::part_of(file.name()).is_some();
    let with_parts: HashSet<&str> = files
        .iter()
        .filter(is_part)
        .map(|file| write_of(file.name()))
        .collect();
    let is_stale = |file: &&FileInfo| {
        let upload = write_of(file.name());
        Uuid::try_parse(upload).is_ok()
            && !fresh_writes.contains(upload)
            && (is_part(file) || !with_parts.contains(upload))
    };
    files.iter().filter(is_stale).collect()
}

/// The segments that are in no live snapshot, and that no write could still commit.
fn unused_segments<'a>(
    segments: &'a [FileInfo],
    live_files: &HashSet<String>,
    fresh_writes: &HashSet<&str>,
) -> Vec<&'a FileInfo> {
    let is_unused = |file: &str| {
        is_segment_file(file)
            && !live_files.contains(file)
            && !fresh_writes.contains(write_of(file))
    };
    segments
        .iter()
        .filter(|segment| is_unused(segment.name()))
        .collect()
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::catalog::{Edit, OnDamage};
    use crate::testing::backend;

    fn file(name: &str, modified: u64) -> FileInfo {
        FileInfo {
            path: name.into(),
            bytes: 0,
            modified,
        }
    }

    #[test]
    fn stale_leases_and_strange_files_hold_nothing() {
        let leases = [
            file("3", 99),
            file("5", 100),
            file("8", 200),
            file("notes", 200),
        ];
        assert_eq!(oldest_leased(&leases, 100), Some(5));
        assert_eq!(oldest_leased(&leases, 201), None);
    }

    #[test]
    fn live_segments_fresh_writes_and_strange_files_are_spared() {
        let name = |write, number| paths::segment_file(Uuid::from_u128(write), number);
        let live = name(1, 1);
        let unused = name(1, 2);
        let segments = [
            file(&live, 0),
            file(&unused, 0),
            file(&name(2, 1), 0),
            file(&name(2, 2), 100),
            file("backup.parquet", 0),
        ];
        let fresh_writes = fresh_writes(segments.iter(), 100);
        let garbage = unused_segments(&segments, &HashSet::from([live]), &fresh_writes);
        let garbage: Vec<&str> = garbage.into_iter().map(FileInfo::name).collect();
        assert_eq!(garbage, [unused]);
    }

    #[tokio::test]
    async fn a_snapshot_expires_by_the_time_of_its_successor_unless_it_is_leased() {
        let catalog = Catalog::new(backend(), Duration::ZERO);
        for committed in [10, 20, 30, 40] {
            let backdate = |next: &mut Manifest| {
                next.committed = committed;
                Ok(Edit::Commit)
            };
            catalog.commit("d", OnDamage::Fail, backdate).await.unwrap();
        }
        let oldest_kept = async |cutoff, leased| {
            let history = read_history(&catalog, "d", cutoff, leased).await;
            history.map(|history| history.oldest)
        };
        assert_eq!(oldest_kept(30, None).await, Ok(2));
        assert_eq!(oldest_kept(99, None).await, Ok(4));
        assert_eq!(oldest_kept(99, Some(2)).await, Ok(2));

        // A lost manifest stops collection only for as long as its snapshot is needed.
        let lost = paths::manifest("d", 2).unwrap();
        catalog.backend.delete(&lost).await.unwrap();
        assert_eq!(
            oldest_kept(30, None).await,
            Err(damaged(&lost, "is missing"))
        );
        assert_eq!(oldest_kept(31, None).await, Ok(3));
    }
}
