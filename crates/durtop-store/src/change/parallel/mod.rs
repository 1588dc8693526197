//! A parallel load: parts that any nodes write at once, and one commit that names those that count.
//!
//! A part is some segments and a file that describes them. No node remembers anything between calls.
//! A part that is written twice, as by a retried task, has two tokens, and the commit names one.
//!
//! An abort may race with a commit that its caller has given up on. So each first creates the
//! upload's **verdict**, only if it is absent, and the loser touches nothing.

mod cuts;
mod files;
mod part;

use std::collections::HashSet;
use std::str::FromStr;

use durtop_core::internal::quoted;
use durtop_core::{Error, Result};
use futures::{StreamExt, TryStreamExt, stream};
use uuid::Uuid;

use self::cuts::choose_cuts;
use self::files::Files;
use self::part::{Part, Token};
use super::cutter::CutRules;
use super::group::AppendQueues;
use super::load::{Load, Loaded, Ready, continue_last_shard, size_shards, within_shards};
use super::tail::Tail;
use super::writer::{Standing, Write};
use crate::backend::Creation;
use crate::catalog::Catalog;
use crate::error::try_again;
use crate::manifest::Dataset;
use crate::paths;
use crate::staging::Staging;

/// A large load has thousands of parts, each described by a small file.
const CONCURRENT_READS: usize = 16;
const ABORTED: &str = "abort";

/// What the parts of one parallel load share.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UploadId(Uuid);

impl FromStr for UploadId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let wrong = |_| {
            Error::invalid(format!(
                "the upload's id must be a UUID, not {}",
                quoted(text)
            ))
        };
        Uuid::try_parse(text).map(Self).map_err(wrong)
    }
}

/// A part that is in the store.
pub struct LoadedPart {
    pub token: String,
    pub rows: u64,
}

/// One parallel load of one dataset.
pub struct Upload<'a> {
    catalog: &'a Catalog,
    dataset: &'a str,
    id: Uuid,
}

impl<'a> Upload<'a> {
    pub fn new(catalog: &'a Catalog, dataset: &'a str, UploadId(id): UploadId) -> Self {
        Self {
            catalog,
            dataset,
            id,
        }
    }

    /// The rows are numbered from 1 to `last_row`.
    pub async fn write_part(
        &self,
        load: &Load,
        staging: Staging,
        last_row: u64,
    ) -> Result<LoadedPart> {
        let base = load.base(self.catalog).await?;
        let mut dataset = load.empty_dataset((**staging.schema()).clone(), base.as_deref())?;
        let rows = staging.rows;
        // The commit makes the cuts. These rules only keep each segment within the size of a shard.
        let rules = CutRules {
            existing: base.map_or(Vec::new(), |base| within_shards(&base).existing),
            ..size_shards(&mut dataset.layout, rows, staging.bytes)?
        };

        let id = Uuid::new_v4();
        let write = Write::of_part(self.catalog, self.dataset, self.id, id);
        let write_and_describe = async {
            let written = write.staged(staging, rules).await?;
            let part = Part {
                dataset: Dataset {
                    last_row,
                    segments: written.segments,
                    ..dataset
                },
                samples: written.samples,
            };
            let (contents, token) = part.encode(id)?;
            write.standing.offer()?;
            let path = paths::part(self.dataset, self.id, id)?;
            self.catalog.backend.put(&path, contents.into()).await?;
            Ok(LoadedPart {
                token: token.to_string(),
                rows,
            })
        };
        let outcome = write_and_describe.await;
        write.remove_unless_offered().await;
        outcome
    }

    pub async fn commit(
        &self,
        load: &Load,
        tokens: &[String],
        queues: &AppendQueues,
        tail: Tail,
    ) -> Result<Loaded> {
        let parsed = tokens
            .iter()
            .map(|token| token.parse())
            .collect::<Result<Vec<Token>>>()?;
        let chosen: HashSet<Uuid> = parsed.iter().map(|token| token.part).collect();
        if chosen.len() < tokens.len() {
            return Err(Error::invalid("the commit names a part twice"));
        }
        // The id is what makes it safe to repeat a commit, so there always is one. A commit of other parts
        // is no repeat, and must not be acknowledged as one.
        let parts = twox_hash::XxHash64::oneshot(0, tokens.join(" ").as_bytes());
        let mut load = load.clone();
        if load.id.is_empty() {
            load.id = format!("{}-{parts:016x}", self.id.simple());
        }
        let verdict = format!("commit {parts:016x} {}", load.id);

        let loaded = match load.begin(self.catalog).await? {
            Some(earlier) => earlier,
            None => match self.prepare(&load, &parsed, &verdict, tail).await {
                Ok(ready) => ready.commit(self.catalog, queues).await?,
                // Another try of this commit may have landed meanwhile, and tidied up.
                Err(error) => load.begin(self.catalog).await?.ok_or(error)?,
            },
        };
        if let Err(error) = self.tidy(&verdict, &chosen).await {
            tracing::debug!(%error, "leaving the spare parts of a load to collection");
        }
        Ok(loaded)
    }

    /// Whatever can refuse the parts comes before the verdict, so that an abort can still remove them.
    async fn prepare(
        &self,
        load: &Load,
        tokens: &[Token],
        verdict: &str,
        tail: Tail,
    ) -> Result<Ready> {
        let reads: Vec<_> = tokens.iter().map(|&token| self.read_part(token)).collect();
        let parts = stream::iter(reads)
            .buffered(CONCURRENT_READS)
            .try_collect()
            .await?;
        let Part {
            dataset: all,
            samples,
        } = Part::join(parts)?;

        let base = load.base(self.catalog).await?;
        let mut new = load.empty_dataset(all.schema, base.as_deref())?;
        let rows = all.segments.iter().map(|segment| segment.rows).sum();
        let bytes = all.segments.iter().map(|segment| segment.memory).sum();
        let mut rules = size_shards(&mut new.layout, rows, bytes)?;
        match &base {
            Some(base) if tail.takes(&base.dataset, rows) => rules = within_shards(base),
            Some(base) => continue_last_shard(&mut rules, base, &new.schema),
            None => {}
        }
        new.cuts = choose_cuts(&all.segments, &samples, &rules);
        new.segments = all.segments;
        new.last_row = all.last_row;

        let chosen: HashSet<Uuid> = tokens.iter().map(|token| token.part).collect();
        Files::list(self)
            .await?
            .check_kept(&new.segments, &chosen)?;
        if self.decide(verdict).await? != verdict {
            return Err(Error::invalid(
                "this upload has been aborted, or committed with other parts; each load needs a new one",
            ));
        }
        // An abort may have come and gone before the verdict.
        let last_written = Files::list(self)
            .await?
            .check_kept(&new.segments, &chosen)?;
        Ok(Ready {
            load: load.clone(),
            new,
            rows,
            tail,
            standing: Standing::new(self.catalog.grace, Some(last_written)),
        })
    }

    async fn read_part(&self, token: Token) -> Result<Part> {
        let path = paths::part(self.dataset, self.id, token.part)?;
        match self.catalog.backend.get(&path).await? {
            Some(contents) => Part::decode(&contents, token, &path),
            None => Err(Error::invalid(format!(
                "this upload has no part {token}: it is another upload's, or was aborted or has expired"
            ))),
        }
    }

    /// The verdict that stands, which is this one unless there was another.
    async fn decide(&self, verdict: &str) -> Result<String> {
        let backend = &self.catalog.backend;
        let path = paths::verdict(self.dataset, self.id)?;
        if backend.create(&path, verdict.to_owned().into()).await? == Creation::Created {
            return Ok(verdict.to_owned());
        }
        let earlier = backend.get(&path).await?;
        let earlier = earlier.ok_or_else(|| try_again("the upload was being aborted"))?;
        Ok(String::from_utf8_lossy(&earlier).into_owned())
    }

    /// Removes what a commit has no use for. That is everything, if its load had been done before by
    /// another upload.
    async fn tidy(&self, verdict: &str, chosen: &HashSet<Uuid>) -> Result<()> {
        let path = paths::verdict(self.dataset, self.id)?;
        let standing = self.catalog.backend.get(&path).await?;
        if standing.is_some_and(|standing| standing == verdict) {
            Files::list(self).await?.remove_all_but(chosen).await
        } else {
            self.abort().await.map(drop)
        }
    }

    /// Returns false if a commit came first.
    pub async fn abort(&self) -> Result<bool> {
        self.catalog.backend.ensure_conditional_writes().await?;
        if self.decide(ABORTED).await? != ABORTED {
            return Ok(false);
        }
        Files::list(self)
            .await?
            .remove_all_but(&HashSet::new())
            .await?;
        let verdict = paths::verdict(self.dataset, self.id)?;
        self.catalog.backend.delete(&verdict).await?;
        Ok(true)
    }
}
