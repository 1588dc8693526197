//! Finds the newest version of a dataset, even if files have been lost.
//!
//! Manifests are numbered without gaps, so the newest is the one whose successor is absent. But a
//! lost manifest looks just like that, and the dataset would silently go back in time. So each
//! commit also leaves a receipt: an empty file that is named by its version. Only the last two are
//! kept, so listing them is cheap however long the history is.
//!
//! | Lost | What shows the newest version |
//! |---|---|
//! | An older manifest | The receipt, which is beyond the gap |
//! | The newest manifest | The receipt; reading that manifest then fails, and names it |
//! | A receipt | The manifests after the receipt before it |
//! | All receipts, or none written yet | A listing of all the manifests |
//!
//! Expired manifests are deleted, which frees their numbers. A writer that had stalled could then
//! create one of them again, and believe that it had committed. So collection first raises the
//! **floor**, an empty file among the receipts, and a writer looks at the floor after it has created
//! its manifest. If the number was free because of a deletion, the floor is above it by then.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use durtop_core::{Error, Result};
use object_store::PutPayload;
use object_store::path::Path;

use crate::backend::Backend;
use crate::paths::{self, floor_of, version_of};
use crate::sync::lock;

/// On S3 a listing is slower than a look at one file and costs twelve times as much, so readers
/// list the receipts no more often than this. It matters only if a manifest is lost this soon after
/// its commit, and then only delays the error.
const REMOTE_LISTING_EVERY: Duration = Duration::from_secs(1);

/// A commit removes the receipt this far back. The one between stays, so that there is never a
/// moment with none.
pub const RECEIPTS_KEPT: u64 = 2;

/// What the newest version is wanted for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Reading,
    /// To commit or to delete files. A mistake would last, so no call is spared.
    Writing,
}

#[derive(Clone, Copy, Default)]
struct Seen {
    version: u64,
    receipts_listed: Option<Instant>,
    /// When the latest search that found it began.
    searched: Option<Instant>,
}

/// A search that failed, and when it began.
struct Failure {
    began: Instant,
    error: Error,
}

/// Readers take turns to search, and leave a failure in it for those who waited.
type Turn = Arc<tokio::sync::Mutex<Option<Failure>>>;

pub struct Versions {
    backend: Backend,
    /// Only for names that have had a commit, so that made-up names take no memory.
    seen: Mutex<HashMap<String, (Seen, Turn)>>,
}

impl Versions {
    pub fn new(backend: Backend) -> Self {
        Self {
            backend,
            seen: Mutex::default(),
        }
    }

    fn seen(&self, name: &str) -> Option<(Seen, Turn)> {
        lock(&self.seen).get(name).cloned()
    }

    /// A version that is no older than any that had been committed by the time `since`.
    ///
    /// A search shows that only if it began after then. So those who arrive during one search all
    /// share the next.
    pub async fn newest_since(&self, name: &str, since: Instant) -> Result<u64> {
        let if_recent = |seen: Seen| (seen.searched > Some(since)).then_some(seen.version);
        let Some((seen, turn)) = self.seen(name) else {
            return self.newest(name, Purpose::Reading).await;
        };
        if let Some(version) = if_recent(seen) {
            return Ok(version);
        }
        let mut failure = turn.lock().await;
        if let Some(version) = self.seen(name).and_then(|(seen, _)| if_recent(seen)) {
            return Ok(version);
        }
        if let Some(failure) = failure.as_ref().filter(|failure| failure.began > since) {
            return Err(failure.error.clone());
        }
        let began = Instant::now();
        let outcome = self.newest(name, Purpose::Reading).await;
        *failure = outcome.clone().err().map(|error| Failure { began, error });
        outcome
    }

    /// The highest version that has been committed, or zero. Its manifest may be missing.
    pub async fn newest(&self, name: &str, purpose: Purpose) -> Result<u64> {
        let searched = Some(Instant::now());
        let seen = self.seen(name).map(|(seen, _)| seen);
        let mut known = seen.map_or(0, |seen| seen.version);
        let listed_lately = seen
            .and_then(|seen| seen.receipts_listed)
            .is_some_and(|listed| listed.elapsed() < REMOTE_LISTING_EVERY);
        let may_skip_listing =
            purpose == Purpose::Reading && self.backend.is_remote() && listed_lately;
        let mut receipts_listed = None;
        let mut lacks_receipts = false;
        if !may_skip_listing {
            receipts_listed = Some(Instant::now());
            let receipts = self.backend.names_in_small(&paths::receipts(name)?).await?;
            known = known
                .max(highest_version(&receipts))
                .max(highest_floor(&receipts));
            lacks_receipts = receipts.is_empty();
        }
        if known == 0 || (lacks_receipts && purpose == Purpose::Writing) {
            let manifests = self.backend.names(&paths::manifests(name)?).await?;
            known = known.max(highest_version(&manifests));
        }
        // A commit has its manifest before its receipt, and may never get the receipt.
        let version = self.last_in_run(name, known).await?;
        self.update(
            name,
            Seen {
                version,
                receipts_listed,
                searched,
            },
        );
        Ok(version)
    }

    /// The last of the unbroken run of manifests after `known`, by a galloping search. It takes one
    /// call if there is none.
    async fn last_in_run(&self, name: &str, mut known: u64) -> Result<u64> {
        let mut stride = 1;
        while self
            .backend
            .exists(&paths::manifest(name, known + stride)?)
            .await?
        {
            known += stride;
            stride *= 2;
        }
        // Throughout, `known + stride` is a version that was absent.
        while stride > 1 {
            stride /= 2;
            if self
                .backend
                .exists(&paths::manifest(name, known + stride)?)
                .await?
            {
                known += stride;
            }
        }
        Ok(known)
    }

    /// Takes note of a version whose manifest has been seen, so that no search ends before it.
    pub fn note(&self, name: &str, version: u64) {
        self.update(
            name,
            Seen {
                version,
                ..Seen::default()
            },
        );
    }

    fn update(&self, name: &str, now: Seen) {
        let mut all = lock(&self.seen);
        match all.get_mut(name) {
            Some((seen, _)) => {
                seen.searched = seen.searched.max(now.searched);
                seen.version = seen.version.max(now.version);
                seen.receipts_listed = seen.receipts_listed.max(now.receipts_listed);
            }
            None if now.version > 0 => {
                all.insert(name.to_owned(), (now, Turn::default()));
            }
            None => {}
        }
    }

    /// Every version before this has expired. It is zero if none has been deleted.
    pub async fn floor(&self, name: &str) -> Result<u64> {
        let files = self.backend.names_in_small(&paths::receipts(name)?).await?;
        Ok(highest_floor(&files))
    }

    /// Must have succeeded before any manifest below `version` is deleted. The floor before it stays,
    /// so that a listing made meanwhile cannot miss both.
    pub async fn raise_floor(&self, name: &str, version: u64) -> Result<()> {
        let files = self.backend.names(&paths::receipts(name)?).await?;
        let previous = highest_floor(&files);
        if version <= previous.max(1) {
            return Ok(());
        }
        self.backend
            .put(&paths::floor(name, version)?, PutPayload::new())
            .await?;
        for older in files
            .iter()
            .filter_map(|file| floor_of(file))
            .filter(|&floor| floor < previous)
        {
            self.backend.delete(&paths::floor(name, older)?).await?;
        }
        Ok(())
    }

    /// Leaves the receipt of a commit. The commit stands whether or not this works, and collection
    /// makes up for a receipt that is lacking or left over.
    pub async fn leave_receipt(&self, name: &str, version: u64) {
        self.note(name, version);
        let (written, removed) = tokio::join!(
            self.write_receipt(name, version),
            self.remove_receipt_before(name, version)
        );
        if let Err(error) = written.and(removed) {
            tracing::warn!(dataset = name, %error, "cannot bring the receipts up to date");
        }
    }

    pub async fn write_receipt(&self, name: &str, version: u64) -> Result<()> {
        let path: Path = paths::receipt(name, version)?;
        self.backend.put(&path, PutPayload::new()).await
    }

    async fn remove_receipt_before(&self, name: &str, version: u64) -> Result<()> {
        if version <= RECEIPTS_KEPT {
            return Ok(());
        }
        self.backend
            .delete(&paths::receipt(name, version - RECEIPTS_KEPT)?)
            .await
    }
}

/// The highest version among the names of files, or zero.
fn highest_version(files: &[String]) -> u64 {
    let versions = files.iter().filter_map(|file| version_of(file));
    versions.max().unwrap_or(0)
}

fn highest_floor(files: &[String]) -> u64 {
    files
        .iter()
        .filter_map(|file| floor_of(file))
        .max()
        .unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::backend;

    /// The newest version as a new node finds it, given the files that there are.
    async fn newest(manifests: &[u64], receipts: &[u64]) -> u64 {
        let backend = backend();
        let manifests = manifests
            .iter()
            .map(|&version| paths::manifest("d", version));
        let receipts = receipts.iter().map(|&version| paths::receipt("d", version));
        for path in manifests.chain(receipts) {
            backend
                .put(&path.unwrap(), PutPayload::new())
                .await
                .unwrap();
        }
        Versions::new(backend)
            .newest("d", Purpose::Reading)
            .await
            .unwrap()
    }

    #[tokio::test]
    async fn manifests_without_receipts_are_found_however_many_there_are() {
        for count in 0..20 {
            let manifests: Vec<u64> = (1..=count).collect();
            assert_eq!(newest(&manifests, &[]).await, count);
            assert_eq!(
                newest(&manifests, &manifests[..count.min(1) as usize]).await,
                count
            );
        }
    }

    #[tokio::test]
    async fn a_lost_manifest_does_not_hide_the_newest_version() {
        assert_eq!(newest(&[1, 2, 4, 5], &[4, 5]).await, 5);
        assert_eq!(newest(&[2, 3, 5], &[]).await, 5);
        assert_eq!(newest(&[1, 2, 3, 4], &[4, 5]).await, 5);
    }

    #[tokio::test]
    async fn only_the_last_two_receipts_are_kept() {
        let backend = backend();
        let versions = Versions::new(backend.clone());
        for version in 1..=5 {
            versions.leave_receipt("d", version).await;
        }
        assert_eq!(
            backend.names(&paths::receipts("d").unwrap()).await.unwrap(),
            ["4", "5"]
        );
    }
}
