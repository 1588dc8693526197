//! Checks every file of a dataset, and says how to mend what is wrong. It changes nothing, and can
//! run while the dataset is written to and collected.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use durtop_core::{Error, ErrorKind, Result};
use futures::{StreamExt, TryStreamExt, stream};

use crate::catalog::{Catalog, Entry};
use crate::error::{damaged, no_dataset};
use crate::manifest::Segment;
use crate::paths::{self, gaps, version_of};
use crate::reader::{CONCURRENT_READS, Reader};
use crate::versions::Purpose;

/// Manifests are small and many, so more are fetched at once than segments.
const CONCURRENT_MANIFESTS: usize = 16;

/// What a check of one dataset found.
#[derive(Debug, Default)]
pub struct Verified {
    /// The newest snapshot.
    pub version: u64,
    /// Its rows, unless the dataset is dropped or its manifest cannot be read.
    pub rows: Option<u64>,
    pub manifests: usize,
    pub segments: usize,
    pub findings: Vec<Finding>,
}

/// One thing that is wrong.
#[derive(Debug)]
pub struct Finding {
    /// Names the file.
    pub fault: String,
    /// Whether rows of the newest snapshot cannot be read.
    pub affects_rows: bool,
    pub mend: String,
}

/// A segment, and the newest snapshot that has it.
struct UsedSegment {
    segment: Segment,
    version: u64,
}

pub async fn verify(catalog: &Catalog, reader: &Reader, name: &str) -> Result<Verified> {
    let folder = paths::manifests(name)?;
    let list = async || -> Result<BTreeSet<u64>> {
        let files = catalog.backend.names(&folder).await?;
        Ok(files.iter().filter_map(|file| version_of(file)).collect())
    };
    catalog
        .versions
        .note(name, list().await?.last().copied().unwrap_or(0));
    let newest = catalog.versions.newest(name, Purpose::Writing).await?;
    // A listing can miss a file that is made during it, so gaps are judged by one that starts after
    // all these versions were committed.
    let mut listed = list().await?;
    if newest == 0 {
        return Err(no_dataset(name));
    }
    listed.retain(|&version| version <= newest);
    listed.insert(newest);

    let mut check = Check {
        catalog,
        name,
        verified: Verified {
            version: newest,
            ..Verified::default()
        },
    };
    let segments = check.manifests(&listed).await?;
    // The floor is read after the listing, so it is above whatever collection had deleted by then.
    let floor = catalog.versions.floor(name).await?.max(1);
    for gap in gaps(listed.iter().copied(), floor..newest) {
        // A listing can also miss a file that collection replaces during it.
        if !catalog.has_manifest(name, gap.start).await? {
            check.report_gap(gap)?;
        }
    }
    check.segments(reader, segments).await?;
    Ok(check.verified)
}

struct Check<'a> {
    catalog: &'a Catalog,
    name: &'a str,
    verified: Verified,
}

impl Check<'_> {
    /// Reads the manifests, and gives the segments of those that have not expired.
    async fn manifests(
        &mut self,
        versions: &BTreeSet<u64>,
    ) -> Result<BTreeMap<String, UsedSegment>> {
        let Self { catalog, name, .. } = *self;
        let read =
            |version| async move { Ok::<_, Error>((version, catalog.entry(name, version).await?)) };
        let mut entries = stream::iter(versions.iter().copied())
            .map(read)
            .buffered(CONCURRENT_MANIFESTS);
        let mut segments = BTreeMap::new();
        while let Some((version, entry)) = entries.try_next().await? {
            self.verified.manifests += 1;
            let is_newest = version == self.verified.version;
            let path = paths::manifest(name, version)?;
            match entry {
                Entry::Live(manifest) => {
                    let Some(dataset) = manifest.dataset else {
                        continue;
                    };
                    if is_newest {
                        self.verified.rows =
                            Some(dataset.segments.iter().map(|segment| segment.rows).sum());
                    }
                    for segment in dataset.segments {
                        segments.insert(segment.file.clone(), UsedSegment { segment, version });
                    }
                }
                // The newest may have been superseded and collected since it was found.
                Entry::Expired
                    if !is_newest
                        || catalog.versions.newest(name, Purpose::Writing).await? > version => {}
                Entry::Expired | Entry::Absent => {
                    self.report_manifest(version, damaged(&path, "is missing"))
                }
                Entry::Damaged(fault) => self.report_manifest(version, fault),
                Entry::Newer(fault) => {
                    self.report(fault, is_newest, "use a newer release of durtop".into())
                }
            }
        }
        Ok(segments)
    }

    async fn segments(
        &mut self,
        reader: &Reader,
        segments: BTreeMap<String, UsedSegment>,
    ) -> Result<()> {
        let name = self.name;
        let fetch = |used: UsedSegment| async move {
            let outcome = reader.fetch_intact(name, &used.segment).await;
            (used, outcome.map(drop))
        };
        let mut outcomes = stream::iter(segments.into_values())
            .map(fetch)
            .buffered(CONCURRENT_READS);
        while let Some((used, outcome)) = outcomes.next().await {
            self.verified.segments += 1;
            let fault = match outcome {
                Ok(()) => continue,
                Err(fault) if fault.kind() == ErrorKind::Damaged => fault,
                Err(error) => return Err(error),
            };
            let was_collected = matches!(
                self.catalog.entry(name, used.version).await?,
                Entry::Expired
            );
            if !was_collected {
                self.report_segment(&used, fault);
            }
        }
        Ok(())
    }

    fn report(&mut self, fault: Error, affects_rows: bool, mend: String) {
        self.verified.findings.push(Finding {
            fault: fault.to_string(),
            affects_rows,
            mend,
        });
    }

    fn report_manifest(&mut self, version: u64, fault: Error) {
        if version < self.verified.version {
            let mend = "no row is affected; delete the file, and a coordinator marks the snapshot as \
                        expired within two and a half grace periods";
            return self.report(fault, false, mend.into());
        }
        let name = self.name;
        let mut mend = format!("put the file back; or {}", start_again(name));
        if version > 1 {
            mend += &format!(
                "; or give up just the last change: stop every node, and delete the file and \
                 {name}/receipts/{version}"
            );
        }
        self.report(fault, true, mend);
    }

    fn report_gap(&mut self, gap: Range<u64>) -> Result<()> {
        let first = paths::manifest(self.name, gap.start)?;
        let fault = match gap.end - gap.start - 1 {
            0 => damaged(&first, "is missing"),
            more => damaged(
                &first,
                format_args!("is missing, and so are the next {more}"),
            ),
        };
        let mend = "no row is affected; the gap expires within two and a half grace periods; \
                    stop whatever deleted it, such as a bucket's lifecycle rule";
        self.report(fault, false, mend.into());
        Ok(())
    }

    fn report_segment(&mut self, used: &UsedSegment, fault: Error) {
        let is_current = used.version == self.verified.version;
        let mend = if is_current {
            format!(
                "it holds {} rows; copy the file of the same name from a backup; or {}",
                used.segment.rows,
                start_again(self.name)
            )
        } else {
            format!(
                "no current row is affected; only snapshots up to {} have it, and they will expire",
                used.version
            )
        };
        self.report(fault, is_current, mend);
    }
}

/// The ways to mend any damage, at the price of the changes since a backup or a load.
fn start_again(name: &str) -> String {
    format!(
        "restore the dataset, with `durtop drop {name}` and then `durtop backup --store BACKUP --to \
         STORE {name}`; or load it again with --replace"
    )
}
