//! The files that a parallel load has in the store.

use std::collections::{HashMap, HashSet};
use std::time::{Duration, SystemTime};

use durtop_core::{Error, Result};
use uuid::Uuid;

use super::Upload;
use crate::backend::FileInfo;
use crate::catalog::Catalog;
use crate::manifest::{Segment, unix_millis};
use crate::paths::{self, part_of, write_of};

pub struct Files<'a> {
    catalog: &'a Catalog,
    segments: Vec<FileInfo>,
    descriptions: Vec<FileInfo>,
}

impl<'a> Files<'a> {
    pub async fn list(upload: &Upload<'a>) -> Result<Self> {
        let id = upload.id.simple().to_string();
        let own_files_in = async |folder| {
            let mut files = upload.catalog.backend.list(&folder).await?;
            files.retain(|file| write_of(file.name()) == id && part_of(file.name()).is_some());
            Result::Ok(files)
        };
        Ok(Self {
            catalog: upload.catalog,
            segments: own_files_in(paths::segments(upload.dataset)?).await?,
            descriptions: own_files_in(paths::uploads(upload.dataset)?).await?,
        })
    }

    /// Fails unless the segments of the chosen parts are there, and collection cannot be about to take
    /// them. It spares an upload until its newest file is two grace periods old, so it is enough that
    /// the upload has never stood still for one. Returns when the last file was written.
    pub fn check_kept(&self, segments: &[Segment], chosen: &HashSet<Uuid>) -> Result<SystemTime> {
        let sizes: HashMap<&str, u64> = self
            .segments
            .iter()
            .map(|file| (file.name(), file.bytes))
            .collect();
        if let Some(lost) = segments
            .iter()
            .find(|segment| sizes.get(segment.file.as_str()) != Some(&segment.bytes))
        {
            return Err(Error::invalid(format!(
                "the upload has lost its file {}; load it again",
                lost.file
            )));
        }

        let all = || self.segments.iter().chain(&self.descriptions);
        let start = all()
            .filter(|file| is_among(file, chosen))
            .map(|file| file.modified)
            .min();
        let mut times: Vec<u64> = all()
            .map(|file| file.modified)
            .filter(|&time| Some(time) >= start)
            .collect();
        times.sort_unstable();
        let last = times.last().copied().unwrap_or_default();
        times.push(unix_millis(SystemTime::now()).max(last));
        let longest_pause = times.windows(2).map(|pair| pair[1] - pair[0]).max();
        if Duration::from_millis(longest_pause.unwrap_or(0)) > self.catalog.grace {
            return Err(Error::invalid(
                "the upload stood still for longer than the coordinator's --grace, and has expired; load it again",
            ));
        }
        Ok(SystemTime::UNIX_EPOCH + Duration::from_millis(last))
    }

    /// Removes every description, and the segments of the parts that are not kept. The caller holds the
    /// verdict.
    pub async fn remove_all_but(&self, kept: &HashSet<Uuid>) -> Result<()> {
        // An old segment without a description may have been committed under this id long ago, by a
        // verdict that has been collected since. Only collection can tell.
        let described: HashSet<Uuid> = self
            .descriptions
            .iter()
            .filter_map(|file| part_of(file.name()))
            .collect();
        let recently = self.catalog.grace_periods_before(SystemTime::now(), 1);
        let is_spare = |file: &&FileInfo| {
            !is_among(file, kept) && (is_among(file, &described) || file.modified >= recently)
        };

        let backend = &self.catalog.backend;
        backend
            .delete_all(&self.segments.iter().filter(is_spare).collect::<Vec<_>>())
            .await?;
        backend
            .delete_all(&self.descriptions.iter().collect::<Vec<_>>())
            .await
    }
}

fn is_among(file: &FileInfo, parts: &HashSet<Uuid>) -> bool {
    part_of(file.name()).is_some_and(|part| parts.contains(&part))
}
