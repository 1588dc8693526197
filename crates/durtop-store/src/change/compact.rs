//! Compaction: merges a shard's small segments, splits a shard that late rows have swollen, or cuts up
//! segments that sprawl over many shards. The rows stay the same.

use durtop_core::Result;
use durtop_core::internal::Shard;

use super::cutter::{CutRules, SEGMENT_BYTES, SEGMENT_ROWS};
use super::replacement::Replacement;
use super::writer::Write;
use crate::catalog::Catalog;
use crate::manifest::Segment;
use crate::paths::run_of;
use crate::reader::Reader;
use crate::snapshot::Snapshot;
use crate::staging::Staging;
use crate::sync::blocking;

/// A segment is small below a quarter of the full size. A higher limit would rewrite more rows to
/// save fewer files.
const SMALL_SEGMENT_ROWS: u64 = SEGMENT_ROWS / 4;
const SMALL_SEGMENT_BYTES: u64 = SEGMENT_BYTES / 4;
/// A shard's small segments are merged once it has this many. Fewer would make the shard quicker to
/// read, and rewrite each row more often.
const MIN_SEGMENTS_TO_MERGE: usize = 8;
/// A segment is merged only into one with this many times its rows. So each row is rewritten just a
/// few times, however long a feed of small appends goes on.
const LEAST_GROWTH: u64 = 3;
/// A shard is split once it has over this many times its intended rows. The slack keeps a few late
/// rows from rewriting a full shard.
const SPLIT_FACTOR: u64 = 2;
/// A segment across one cut is merely read twice. Across more, as the parts of a parallel load are if
/// each has all the times, every shard would have to open every file.
const LEAST_CUTS_TO_ALIGN: usize = 2;
/// The segments that are cut up at once. More makes larger pieces, and takes more temporary disk.
const MOST_SEGMENTS_TO_ALIGN: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Action {
    Merge,
    Split,
    Align,
}

/// Segments that are due to be written again.
struct Compaction<'a> {
    action: Action,
    segments: Vec<&'a Segment>,
}

/// Compacts the first shard that needs it, and says whether there was one.
pub async fn compact(catalog: &Catalog, reader: &Reader, name: &str) -> Result<bool> {
    let Some(base) = catalog.find(name).await? else {
        return Ok(false);
    };
    let of_a_shard = || base.shards.iter().find_map(|shard| plan(&base, shard));
    // Until segments are aligned, the sizes of shards are only guesses.
    let Some(compaction) = plan_alignment(&base).or_else(of_a_shard) else {
        return Ok(false);
    };

    let mut staging = Staging::new(base.schema.clone())?;
    for segment in &compaction.segments {
        let batch = reader.read_segment(&base, segment).await?;
        staging = blocking(move || staging.push(batch).map(|()| staging)).await?;
    }
    let rules = match compaction.action {
        Action::Merge | Action::Align => CutRules::only_at(base.dataset.all_cuts()),
        Action::Split => CutRules::evenly(staging.rows, base.dataset.layout.shard_rows),
    };
    let write = Write::new(catalog, name);
    let rewrite = async {
        let files = compaction
            .segments
            .iter()
            .map(|segment| segment.file.as_str());
        let replacement = Replacement {
            base: &base,
            removed: files.collect(),
            added: write.staged(staging, rules).await?,
        };
        // Losing to another writer does no harm: the next call plans again from its snapshot.
        replacement.commit(catalog, &write).await
    };
    let outcome = rewrite.await;
    write.remove_unless_offered().await;
    outcome.map(|_| true)
}

fn plan_alignment(snapshot: &Snapshot) -> Option<Compaction<'_>> {
    let cuts_up_to = |time| snapshot.dataset.cuts.partition_point(|&cut| cut <= time);
    let sprawls = |segment: &&Segment| {
        cuts_up_to(segment.last) - cuts_up_to(segment.first) >= LEAST_CUTS_TO_ALIGN
    };
    let mut segments: Vec<&Segment> = snapshot.dataset.segments.iter().filter(sprawls).collect();
    segments.sort_by_key(|segment| segment.first);
    segments.truncate(MOST_SEGMENTS_TO_ALIGN);
    (!segments.is_empty()).then_some(Compaction {
        action: Action::Align,
        segments,
    })
}

/// What a shard needs, if anything.
fn plan<'a>(snapshot: &'a Snapshot, shard: &Shard) -> Option<Compaction<'a>> {
    let mut segments = snapshot.segments_in(shard.own);
    let is_oversized = shard.rows / SPLIT_FACTOR > snapshot.dataset.layout.shard_rows;
    let has_several_times = shard.own.from < shard.own.to;
    if is_oversized && has_several_times && are_from_several_writes(&segments) {
        return Some(Compaction {
            action: Action::Split,
            segments,
        });
    }
    segments.retain(|segment| is_small(segment));
    leave_out_large_ones(&mut segments);
    if segments.len() >= MIN_SEGMENTS_TO_MERGE && are_from_several_writes(&segments) {
        return Some(Compaction {
            action: Action::Merge,
            segments,
        });
    }
    None
}

fn leave_out_large_ones(segments: &mut Vec<&Segment>) {
    segments.sort_by_key(|segment| segment.rows);
    let mut rows: u64 = segments.iter().map(|segment| segment.rows).sum();
    while let Some(largest) = segments.pop_if(|largest| largest.rows * LEAST_GROWTH > rows) {
        rows -= largest.rows;
    }
    // Rows that come in order need no sort.
    segments.sort_by_key(|segment| segment.first);
}

fn is_small(segment: &Segment) -> bool {
    segment.rows < SMALL_SEGMENT_ROWS && segment.memory < SMALL_SEGMENT_BYTES
}

/// One write cuts wherever it can, so if it left a shard too large, those rows share one time.
/// Writing its segments again would change nothing, and compaction would never come to an end.
fn are_from_several_writes(segments: &[&Segment]) -> bool {
    let mut writes = segments.iter().map(|segment| run_of(&segment.file));
    let first = writes.next();
    writes.any(|write| Some(write) != first)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{segment, snapshot};

    /// The action for one shard with a segment of ten rows from each of these writes.
    fn action(writes: &str, last_time: i64, shard_rows: u64) -> Option<Action> {
        let segments = writes
            .char_indices()
            .map(|(number, write)| segment(&format!("{write}-{number}"), 0, last_time));
        let mut snapshot = snapshot(&[], segments.collect());
        snapshot.dataset.layout.shard_rows = shard_rows;
        plan(&snapshot, &snapshot.shards[0]).map(|compaction| compaction.action)
    }

    #[test]
    fn eight_small_segments_are_merged() {
        assert_eq!(action("abcdefg", 9, 100), None);
        assert_eq!(action("abcdefgh", 9, 100), Some(Action::Merge));
    }

    #[test]
    fn a_shard_of_over_twice_its_size_is_split_unless_it_has_one_time() {
        assert_eq!(action("ab", 9, 10), None);
        assert_eq!(action("abc", 9, 10), Some(Action::Split));
        assert_eq!(action("abc", 0, 10), None);
    }

    #[test]
    fn a_segment_waits_for_others_of_about_its_size() {
        let merged = |largest_rows| {
            let mut segments: Vec<_> = (0..9)
                .map(|write| segment(&format!("{write}-1"), 0, 9))
                .collect();
            segments[0].rows = largest_rows;
            let mut snapshot = snapshot(&[], segments);
            snapshot.dataset.layout.shard_rows = 1_000;
            plan(&snapshot, &snapshot.shards[0]).unwrap().segments.len()
        };
        assert_eq!([40, 41].map(merged), [9, 8]);
    }

    #[test]
    fn the_work_of_a_single_write_is_left_alone() {
        assert_eq!(action("aaaaaaaa", 9, 10), None);
    }
}
