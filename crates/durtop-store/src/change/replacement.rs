//! Commits new segments in the place of old ones, for deletes and compaction.

use std::collections::HashSet;
use std::sync::Arc;

use durtop_core::Result;

use super::writer::{Write, Written};
use crate::catalog::{Catalog, Edit, OnDamage};
use crate::manifest::{Dataset, Manifest};
use crate::snapshot::Snapshot;

/// Some segments of a snapshot, and what is to take their place.
pub struct Replacement<'a> {
    pub base: &'a Snapshot,
    /// The names of the files.
    pub removed: HashSet<&'a str>,
    pub added: Written,
}

impl Replacement<'_> {
    /// `None` if another writer has since replaced one of the same segments or widened a column.
    /// Rows appended meanwhile simply stay.
    pub async fn commit(
        &self,
        catalog: &Catalog,
        write: &Write<'_>,
    ) -> Result<Option<Arc<Snapshot>>> {
        let mut edit = Edit::Discard;
        let replace = |next: &mut Manifest| {
            edit = match &mut next.dataset {
                Some(dataset) => self.apply(dataset),
                None => Edit::Discard,
            };
            if edit == Edit::Commit {
                write.standing.offer()?;
            }
            Ok(edit)
        };
        let snapshot = catalog
            .commit(&self.base.name, OnDamage::Fail, replace)
            .await?;
        Ok(match edit {
            Edit::Commit => snapshot,
            Edit::Discard => None,
        })
    }

    fn apply(&self, dataset: &mut Dataset) -> Edit {
        if dataset.schema != *self.base.schema {
            return Edit::Discard;
        }
        let segments = &mut dataset.segments;
        let count_before = segments.len();
        segments.retain(|segment| !self.removed.contains(segment.file.as_str()));
        if count_before - segments.len() != self.removed.len() {
            return Edit::Discard;
        }
        segments.extend_from_slice(&self.added.segments);
        dataset.cuts.extend_from_slice(&self.added.cuts);
        dataset.cuts.sort_unstable();
        dataset.cuts.dedup();
        let last_cut = dataset.cuts.last().copied();
        dataset.tail.retain(|&cut| Some(cut) >= last_cut);
        if !dataset.retain.is_empty() {
            forget_expired_cuts(dataset);
        }
        Edit::Commit
    }
}

/// They would otherwise pile up for as long as a feed runs. The first shard keeps its own, and so its
/// worker.
fn forget_expired_cuts(dataset: &mut Dataset) {
    if let Some(first) = dataset.segments.iter().map(|segment| segment.first).min() {
        let passed = dataset.cuts.partition_point(|&cut| cut <= first);
        dataset.cuts.drain(..passed.saturating_sub(1));
    }
}

#[cfg(test)]
mod tests {
    use durtop_core::internal::Kind;

    use super::*;
    use crate::testing::{VALUE, dataset, segment, snapshot, time};

    /// Replaces the segment `a` with `b`, and adds a cut.
    fn replace_in(dataset: &mut Dataset) -> Edit {
        let replacement = Replacement {
            base: &snapshot(&[], vec![segment("a", 0, 9)]),
            removed: HashSet::from(["a"]),
            added: Written {
                samples: Vec::new(),
                segments: vec![segment("b", 5, 9)],
                cuts: vec![time(5)],
            },
        };
        replacement.apply(dataset)
    }

    #[test]
    fn rows_appended_meanwhile_stay() {
        let mut dataset = dataset(&[10], vec![segment("a", 0, 9), segment("appended", 10, 19)]);
        assert_eq!(replace_in(&mut dataset), Edit::Commit);
        let files: Vec<_> = dataset
            .segments
            .iter()
            .map(|segment| &segment.file)
            .collect();
        assert_eq!(files, ["appended", "b"]);
        assert_eq!(dataset.cuts, [time(5), time(10)]);
    }

    #[test]
    fn a_rival_replacement_or_a_wider_column_is_a_conflict() {
        let mut replaced = dataset(&[], vec![segment("rival", 0, 9)]);
        assert_eq!(replace_in(&mut replaced), Edit::Discard);

        let mut widened = dataset(&[], vec![segment("a", 0, 9)]);
        widened.schema.fields[VALUE].kind = Kind::Float;
        assert_eq!(replace_in(&mut widened), Edit::Discard);
    }
}
