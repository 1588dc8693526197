//! A manifest, with the shards that follow from it.

use std::hash::{Hash, Hasher};
use std::ops::RangeInclusive;
use std::sync::Arc;

use durtop_core::Result;
use durtop_core::internal::{Bounds, Interval, Schema, Shard, Time, shards_in};

use crate::manifest::{Dataset, Segment, ValueRange};
use crate::overlap::{add_overlaps, keep_tail_apart};

/// One version of a dataset. It never changes.
pub struct Snapshot {
    pub name: String,
    pub version: u64,
    /// The id of its commit.
    pub id: String,
    /// The time of its commit, in milliseconds since 1970.
    pub committed: u64,
    pub dataset: Dataset,
    pub schema: Arc<Schema>,
    pub shards: Vec<Shard>,
    /// For each shard, the last cut up to its start. Appends leave it unchanged, so placement goes by
    /// it. The shards of the tail share theirs with the shard that they will join.
    pub starts: Vec<Time>,
    /// For each shard, a name for the rows that it holds. A change elsewhere leaves it, and so the
    /// caches, intact.
    pub tables: Vec<Arc<str>>,
    /// The bytes of a row in memory, on average.
    pub row_bytes: u64,
    /// For each shard, the positions of the segments that may have its own rows.
    own_segments: Vec<Vec<usize>>,
    /// For each column, with `_row` last.
    ranges: Vec<Option<Bounds>>,
}

/// The times from one cut up to the next. It makes a shard if any segment reaches into it.
struct Slot {
    times: Interval,
    /// The positions of the segments that reach into it.
    segments: Vec<usize>,
}

impl Snapshot {
    pub fn new(name: String, version: u64, id: String, dataset: Dataset) -> Result<Self> {
        let slots = occupied_slots(&dataset);
        let shards = shards_of(&dataset, &slots)?;
        let memory = sum(dataset.segments.iter().map(|segment| segment.memory));
        let rows = sum(dataset.segments.iter().map(|segment| segment.rows));
        let columns = 0..=dataset.schema.row();
        let mut snapshot = Self {
            name,
            version,
            id,
            schema: Arc::new(dataset.schema.clone()),
            shards,
            committed: 0,
            starts: slots
                .iter()
                .map(|slot| cut_up_to(&dataset, slot.times.from))
                .collect(),
            tables: Vec::new(),
            row_bytes: memory / rows.max(1),
            own_segments: slots.into_iter().map(|slot| slot.segments).collect(),
            ranges: columns
                .map(|column| column_range(&dataset, column))
                .collect(),
            dataset,
        };
        // The names come last, because they look up segments by shard.
        let shards = snapshot.shards.iter();
        snapshot.tables = shards.map(|shard| snapshot.table_name(shard)).collect();
        Ok(snapshot)
    }

    /// The dataset's name, and a hash of all that decides the shard's rows. [`dataset_of_table`]
    /// takes it apart.
    fn table_name(&self, shard: &Shard) -> Arc<str> {
        let mut hasher = twox_hash::XxHash64::with_seed(0);
        // Widening a column changes what the same files are read as.
        for field in &self.schema.fields {
            (field.kind as u8).hash(&mut hasher);
        }
        for segment in self.segments_in(shard.held) {
            // Times in which it holds no row are left out: they shrink when a tail is added.
            let Interval { from, to } = segment.times().intersect(shard.held);
            hasher.write(segment.file.as_bytes());
            hasher.write(&from.to_le_bytes());
            hasher.write(&to.to_le_bytes());
        }
        format!("{}/{:016x}", self.name, hasher.finish()).into()
    }

    /// Is it one of the small shards of the newest rows?
    pub fn is_in_tail(&self, shard: usize) -> bool {
        is_in_tail(&self.dataset, &self.shards[shard])
    }

    /// For each shard, times that cover its rows with these numbers. Most are empty.
    pub fn times_of_rows(&self, numbers: &RangeInclusive<u64>) -> Vec<Interval> {
        let has_some = |segment: &&Segment| {
            let own = segment.row_numbers().unwrap_or(0..=u64::MAX);
            own.start().max(numbers.start()) <= own.end().min(numbers.end())
        };
        let times_in = |positions: &Vec<usize>| {
            let segments = positions
                .iter()
                .map(|&position| &self.dataset.segments[position]);
            extent(segments.filter(has_some))
        };
        self.own_segments.iter().map(times_in).collect()
    }

    /// The segments that may have rows in `times`, in order of their first time.
    pub fn segments_in(&self, times: Interval) -> Vec<&Segment> {
        let segments = &self.dataset.segments;
        let mut positions = self.own_segments[shards_in(&self.shards, times)].concat();
        positions.sort_unstable_by_key(|&position| (segments[position].first, position));
        // A segment that crosses a cut is listed under each of its shards.
        positions.dedup();
        positions
            .into_iter()
            .map(|position| &segments[position])
            .filter(|segment| segment.times().meets(times))
            .collect()
    }

    /// About the memory that a shard takes with its overlap, if rows are spread evenly within each
    /// segment.
    pub fn held_bytes(&self, shard: usize) -> u64 {
        let held = self.shards[shard].held;
        let segments = self.segments_in(held).into_iter();
        sum(segments.map(|segment| memory_within(segment, held)))
    }

    pub fn rows(&self) -> u64 {
        sum(self.dataset.segments.iter().map(|segment| segment.rows))
    }

    /// The size of its segments in the store.
    pub fn bytes(&self) -> u64 {
        sum(self.dataset.segments.iter().map(|segment| segment.bytes))
    }

    /// How many of a column's cells are null, or numbers that are not finite.
    pub fn missing(&self, column: usize) -> u64 {
        let segments = self.dataset.segments.iter();
        sum(segments.map(|segment| segment.columns[column].missing))
    }

    /// The least and greatest finite value of a numeric column.
    pub fn range(&self, column: usize) -> Option<Bounds> {
        self.ranges[column]
    }

    /// The first and last time.
    pub fn extent(&self) -> Option<Interval> {
        let first = self.shards.first()?;
        let last = self.shards.last()?;
        Some(Interval::new(first.own.from, last.own.to))
    }
}

/// The dataset that one of [`Snapshot::tables`] belongs to, or `None` if this is no such name.
pub fn dataset_of_table(table: &str) -> Option<&str> {
    let (dataset, _hash) = table.split_once('/')?;
    Some(dataset)
}

fn is_in_tail(dataset: &Dataset, shard: &Shard) -> bool {
    dataset
        .tail
        .first()
        .is_some_and(|&start| start <= shard.own.from)
}

fn cut_up_to(dataset: &Dataset, time: Time) -> Time {
    let cuts = &dataset.cuts[..dataset.cuts.partition_point(|&cut| cut <= time)];
    cuts.last().copied().unwrap_or(Time::MIN)
}

/// The slots that have segments, in order of time.
fn occupied_slots(dataset: &Dataset) -> Vec<Slot> {
    let cuts = dataset.all_cuts();
    let starts = [Time::MIN].into_iter().chain(cuts.iter().copied());
    let ends = cuts.iter().map(|cut| cut - 1).chain([Time::MAX]);
    let mut slots: Vec<Slot> = starts
        .zip(ends)
        .map(|(from, to)| Slot {
            times: Interval::new(from, to),
            segments: Vec::new(),
        })
        .collect();

    let slot_of = |time: Time| cuts.partition_point(|&cut| cut <= time);
    for (position, segment) in dataset.segments.iter().enumerate() {
        for slot in &mut slots[slot_of(segment.first)..=slot_of(segment.last)] {
            slot.segments.push(position);
        }
    }
    slots.retain(|slot| !slot.segments.is_empty());
    slots
}

/// A shard for each occupied slot.
fn shards_of(dataset: &Dataset, slots: &[Slot]) -> Result<Vec<Shard>> {
    let mut shards = Vec::with_capacity(slots.len());
    for slot in slots {
        let segments = slot
            .segments
            .iter()
            .map(|&position| &dataset.segments[position]);
        let own = extent(segments.clone()).intersect(slot.times);
        debug_assert!(!own.is_empty());
        let rows = sum(segments.map(|segment| rows_within(segment, own)));
        shards.push(Shard {
            own,
            held: own,
            rows,
        });
    }
    let settled = shards.partition_point(|shard| !is_in_tail(dataset, shard));
    add_overlaps(
        &mut shards[..settled],
        &dataset.layout.overlap,
        &dataset.schema.clock("")?,
    )?;
    keep_tail_apart(&mut shards, settled);
    Ok(shards)
}

/// From the first time of any of the segments to the last.
fn extent<'a>(segments: impl Iterator<Item = &'a Segment>) -> Interval {
    let mut extent = Interval::new(Time::MAX, Time::MIN);
    for segment in segments {
        extent.from = extent.from.min(segment.first);
        extent.to = extent.to.max(segment.last);
    }
    extent
}

fn column_range(dataset: &Dataset, column: usize) -> Option<Bounds> {
    let range_in = |segment: &Segment| {
        let mut range = segment.columns[column].range?;
        if column == dataset.schema.row() {
            range.low += segment.row_base as f64;
            range.high += segment.row_base as f64;
        }
        Some(range)
    };
    let ranges = dataset.segments.iter().filter_map(range_in);
    let range = ranges.reduce(ValueRange::union)?;
    Some(Bounds::new(range.low, range.high))
}

/// The rows of a segment within times that meet its own, if they are spread evenly. The shares of
/// adjoining times add up exactly.
fn rows_within(segment: &Segment, times: Interval) -> u64 {
    let rows_before = |time: Time| {
        if time > segment.last {
            return segment.rows;
        }
        let share =
            (time - segment.first).max(0) as f64 / (segment.last - segment.first + 1) as f64;
        ((segment.rows as f64 * share) as u64).min(segment.rows)
    };
    rows_before(times.to + 1) - rows_before(times.from)
}

/// The part of a segment's memory that falls within `times`, if its rows are spread evenly.
fn memory_within(segment: &Segment, times: Interval) -> u64 {
    let length = |times: Interval| (times.to - times.from + 1) as f64;
    let shared = segment.times().intersect(times);
    (segment.memory as f64 * length(shared) / length(segment.times())) as u64
}

fn sum(counts: impl Iterator<Item = u64>) -> u64 {
    counts.fold(0, u64::saturating_add)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{ROW, VALUE, segment, snapshot, time};

    fn between(from: i64, to: i64) -> Interval {
        Interval::new(time(from), time(to))
    }

    fn three_segments() -> Vec<Segment> {
        vec![
            segment("a", 0, 90),
            segment("b", 100, 190),
            segment("c", 200, 290),
        ]
    }

    #[test]
    fn a_shard_holds_a_tenth_more_on_each_side_and_all_beyond_the_ends() {
        let shards = snapshot(&[100, 200], three_segments()).shards;
        assert_eq!(shards[1].own, between(100, 190));
        assert_eq!(shards[1].held, between(91, 199));
        assert_eq!(shards[0].held, Interval::new(Time::MIN, time(99)));
        assert_eq!(shards[2].held, Interval::new(time(191), Time::MAX));
    }

    #[test]
    fn cuts_with_nothing_between_them_make_no_shard() {
        let snapshot = snapshot(&[10, 20], vec![segment("a", 0, 5), segment("b", 25, 30)]);
        assert_eq!(snapshot.starts, [Time::MIN, time(20)]);
    }

    #[test]
    fn a_segment_across_a_cut_is_in_both_shards_which_share_its_rows() {
        let snapshot = snapshot(&[10], vec![segment("a", 0, 19)]);
        let rows: Vec<u64> = snapshot.shards.iter().map(|shard| shard.rows).collect();
        assert_eq!(rows, [5, 5]);
        assert_eq!(snapshot.shards[1].own, between(10, 19));
        assert_eq!(snapshot.segments_in(Interval::ALL).len(), 1);
    }

    #[test]
    fn a_late_row_renames_only_the_table_that_holds_it() {
        let before = snapshot(&[100, 200], three_segments()).tables;
        let mut segments = three_segments();
        segments.push(segment("late", 150, 150));
        let after = snapshot(&[100, 200], segments).tables;
        let same: Vec<bool> = before.iter().zip(&after).map(|(a, b)| a == b).collect();
        assert_eq!(same, [true, false, true]);
    }

    #[test]
    fn a_tail_renames_no_other_table_and_holds_only_its_own_rows() {
        let before = snapshot(&[100, 200], three_segments());
        let mut dataset = before.dataset.clone();
        dataset.tail = vec![time(290) + 1];
        dataset.segments.push(segment("new", 295, 299));
        let after = Snapshot::new("d".into(), 2, String::new(), dataset).unwrap();
        assert_eq!(after.tables[..3], before.tables);
        assert_eq!(after.shards[2].held.to, time(295) - 1);
        assert_eq!(after.shards[3].held, Interval::after(time(290)));
        assert_eq!(after.starts[3], after.starts[2]);
    }

    #[test]
    fn a_table_names_its_dataset() {
        let tables = snapshot(&[], three_segments()).tables;
        assert_eq!(dataset_of_table(&tables[0]), Some("d"));
        assert_eq!(dataset_of_table("delete"), None);
    }

    #[test]
    fn only_the_range_of_row_numbers_moves_with_the_base() {
        let mut appended = segment("a", 0, 9);
        appended.row_base = 100;
        for column in &mut appended.columns {
            column.range = Some(ValueRange {
                low: 1.0,
                high: 10.0,
            });
        }
        let snapshot = snapshot(&[], vec![appended]);
        assert_eq!(snapshot.range(VALUE), Some(Bounds::new(1.0, 10.0)));
        assert_eq!(snapshot.range(ROW), Some(Bounds::new(101.0, 110.0)));
    }

    #[test]
    fn memory_is_shared_out_by_time() {
        assert_eq!(memory_within(&segment("a", 0, 100), between(75, 500)), 60);
    }
}
