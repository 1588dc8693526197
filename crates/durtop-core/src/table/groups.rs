//! A table's rows rearranged for `--by`: group after group, each in time order.
//!
//! One tree over the rearranged rows then serves every group, whether there are three or a million.
//! The groups of one column are also its posting lists, which filters look values up in.

use std::ops::Range;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use arrow_array::UInt32Array;
use rayon::prelude::*;

use super::ROWS_PER_TASK;
use super::cache::Cache;
use super::cells::Cells;
use super::column::Column;
use super::keys::Keys;
use super::numbering::{Numbering, ROWS_PER_STEP};
use crate::error::Result;
use crate::stop::sort_unless_stopped;
use crate::time::Zone;

/// With more rows than this to each group, most groups are among them, and finding out which would
/// not pay.
const ROWS_TO_MEET_MOST_GROUPS: usize = 4;
/// Nor would it among more than one in so many of the table's rows, however small the groups.
const TABLE_PER_SHORT_RUN: usize = 16;
/// What a build needs for each group beside its key: the key's place in a sort, and its start.
const GROUP_BUILD_BYTES: usize = 28;

/// Groups are numbered in the order of their keys. That is the same on every shard, so one shard
/// reads its rows in order when it is asked about the groups of another.
pub struct Groups {
    /// The table's position of each rearranged row.
    pub order: UInt32Array,
    /// The inverse: where each of the table's rows goes.
    places: Vec<u32>,
    /// Where each group's rearranged rows start, and then where the last group's end.
    starts: Vec<u32>,
    keys: Keys,
}

/// What one run of rows has of one number.
#[derive(Clone, Copy, Default)]
struct Tally {
    /// At first how many rows, and then where the next of them goes.
    rows: u32,
    /// Any one of them.
    example: u32,
}

/// A counting sort, which keeps each group's rows in time order. Each thread takes a run of rows.
struct CountingSort {
    numbering: Numbering,
    run_length: usize,
    /// For each run, for each number.
    tallies: Vec<Vec<Tally>>,
}

/// A number that some row has, and one such row.
#[derive(Clone, Copy)]
struct Example {
    number: u32,
    row: u32,
}

impl CountingSort {
    fn count(numbering: Numbering, cache: &Cache) -> Result<Self> {
        let Numbering { of_row, limit } = &numbering;
        // A run is never shorter than its tallies.
        let run_length = (of_row.len().div_ceil(rayon::current_num_threads()))
            .max(ROWS_PER_TASK)
            .max(*limit);
        cache.reserve(of_row.len().div_ceil(run_length) * limit * size_of::<Tally>())?;
        let count_run = |(run, numbers): (usize, &[u32])| {
            let mut tallies = vec![Tally::default(); *limit];
            for (&number, row) in numbers.iter().zip((run * run_length) as u32..) {
                let tally = &mut tallies[number as usize];
                tally.rows += 1;
                tally.example = row;
            }
            tallies
        };
        let tallies = of_row
            .par_chunks(run_length)
            .enumerate()
            .map(count_run)
            .collect();
        Ok(Self {
            numbering,
            run_length,
            tallies,
        })
    }

    fn examples(&self) -> Vec<Example> {
        let example = |number: usize| {
            let mut tallies = self.tallies.iter().map(|run| run[number]);
            Some(Example {
                number: number as u32,
                row: tallies.find(|tally| tally.rows > 0)?.example,
            })
        };
        (0..self.numbering.limit).filter_map(example).collect()
    }

    /// Lays the numbers out in the given order. Returns where each starts, and where the last ends.
    fn lay_out(&mut self, numbers: impl Iterator<Item = u32>) -> Vec<u32> {
        let mut next = 0;
        let mut starts = vec![0];
        for number in numbers {
            for run in &mut self.tallies {
                next += std::mem::replace(&mut run[number as usize].rows, next);
            }
            starts.push(next);
        }
        starts
    }

    /// After [`Self::lay_out`]: where each row goes.
    fn places(self) -> Vec<u32> {
        let of_row = &self.numbering.of_row;
        let mut places = vec![0; of_row.len()];
        let runs = places
            .par_chunks_mut(self.run_length)
            .zip(of_row.par_chunks(self.run_length));
        runs.zip(self.tallies)
            .for_each(|((places, numbers), mut tallies)| {
                for (place, &number) in places.iter_mut().zip(numbers) {
                    let next = &mut tallies[number as usize].rows;
                    *place = *next;
                    *next += 1;
                }
            });
        places
    }
}

/// The key of each example's group. Keys are written in UTC, so that they do not depend on the
/// query's zone.
fn keys_of(columns: &[Column], examples: &[Example], cache: &Cache) -> Result<Keys> {
    let mut keys = Keys::default();
    let mut text = String::new();
    for examples in examples.chunks(ROWS_PER_STEP) {
        cache.stop().check()?;
        let rows = UInt32Array::from_iter_values(examples.iter().map(|example| example.row));
        let cells = columns
            .iter()
            .map(|column| Cells::new(column.take(&rows)?, &Zone::utc()));
        let cells = cells.collect::<Result<Vec<_>>>()?;
        let known_bytes = keys.bytes();
        for row in 0..rows.len() {
            keys.push_row(&cells, row, &mut text);
        }
        // Their size is known only now, and one step's keys are few. They are copied once, in order.
        cache.reserve(2 * (keys.bytes() - known_bytes) + rows.len() * GROUP_BUILD_BYTES)?;
    }
    Ok(keys)
}

/// The places of the keys, in their order.
fn order_of(keys: &Keys, cache: &Cache) -> Result<Vec<usize>> {
    let places = 0..keys.count();
    let mut prefixed: Vec<(u64, usize)> = places.map(|place| (keys.prefix(place), place)).collect();
    sort_unless_stopped(&mut prefixed, cache.stop(), |a, b| {
        a.0.cmp(&b.0).then_with(|| keys.get(a.1).cmp(keys.get(b.1)))
    });
    cache.stop().check()?;
    Ok(prefixed.into_iter().map(|(_, place)| place).collect())
}

/// Defines a function that puts `value(row)` at each row's place.
///
/// Reading in order and writing far apart is several times faster than the reverse. The threads
/// write to different places, so the atomics cost nothing: they only let them share one list.
macro_rules! scatter {
    ($name:ident, $atomic:ty, $plain:ty) => {
        fn $name(places: &[u32], value: impl Fn(usize) -> $plain + Sync) -> Vec<$plain> {
            let zeros = (0..places.len())
                .into_par_iter()
                .with_min_len(ROWS_PER_TASK);
            let scattered: Vec<$atomic> = zeros.map(|_| <$atomic>::new(0)).collect();
            let runs = places.par_chunks(ROWS_PER_TASK).enumerate();
            runs.for_each(|(run, places)| {
                for (row, &place) in (run * ROWS_PER_TASK..).zip(places) {
                    scattered[place as usize].store(value(row), Relaxed);
                }
            });
            scattered.into_iter().map(<$atomic>::into_inner).collect()
        }
    };
}
scatter!(scatter_32, AtomicU32, u32);
scatter!(scatter_64, AtomicU64, u64);

impl Groups {
    /// Groups rows by their values in the given columns, of which there is at least one.
    pub fn new(columns: &[Column], cache: &Cache) -> Result<Self> {
        let mut sort = CountingSort::count(Numbering::of(columns, cache)?, cache)?;
        let examples = sort.examples();
        let unsorted_keys = keys_of(columns, &examples, cache)?;
        let by_key = order_of(&unsorted_keys, cache)?;
        let mut keys = Keys::default();
        for &place in &by_key {
            keys.push(unsorted_keys.get(place));
        }
        let starts = sort.lay_out(by_key.iter().map(|&place| examples[place].number));

        cache.reserve(2 * size_of_val(&sort.numbering.of_row[..]))?;
        let places = sort.places();
        cache.stop().check()?;
        Ok(Self {
            order: scatter_32(&places, |row| row as u32).into(),
            places,
            starts,
            keys,
        })
    }

    pub fn bytes(&self) -> usize {
        2 * size_of_val(&self.places[..]) + size_of_val(&self.starts[..]) + self.keys.bytes()
    }

    pub fn key_bytes(&self) -> usize {
        self.keys.bytes()
    }

    pub fn count(&self) -> usize {
        self.keys.count()
    }

    pub fn key(&self, group: usize) -> &[u8] {
        self.keys.get(group)
    }

    /// The group with this key, or else the one that would follow it. It is looked for from `near`.
    pub fn find(&self, key: &[u8], near: usize) -> std::result::Result<usize, usize> {
        self.keys.search(key, near)
    }

    /// Where one of the table's rows goes, if it has that row.
    #[inline]
    pub fn place_of(&self, position: usize) -> Option<usize> {
        self.places.get(position).map(|&place| place as usize)
    }

    /// A group's rearranged rows.
    #[inline]
    pub fn rows(&self, group: usize) -> Range<usize> {
        self.starts[group] as usize..self.starts[group + 1] as usize
    }

    /// The table's positions of a group's rows, in order.
    #[inline]
    pub fn positions(&self, group: usize) -> &[u32] {
        &self.order.values()[self.rows(group)]
    }

    /// Those of one group's rearranged rows that come from the table's `rows`.
    #[inline]
    pub fn narrow(&self, rearranged: Range<usize>, rows: &Range<usize>) -> Range<usize> {
        let positions = &self.order.values()[rearranged.clone()];
        let before = |limit: usize| match positions {
            [first, ..] if *first as usize >= limit => 0,
            [.., last] if (*last as usize) < limit => positions.len(),
            _ => positions.partition_point(|&row| (row as usize) < limit),
        };
        rearranged.start + before(rows.start)..rearranged.start + before(rows.end)
    }

    /// In order, each group that has any of the table's `rows`, with rearranged rows that include
    /// those. It may give other groups too.
    pub fn among(
        &self,
        rows: &Range<usize>,
    ) -> impl Iterator<Item = (usize, Range<usize>)> + use<'_> {
        let is_short = rows.len() <= ROWS_TO_MEET_MOST_GROUPS * self.count()
            && rows.len() <= self.places.len().div_ceil(TABLE_PER_SHORT_RUN);
        let mut found: Vec<(usize, Range<usize>)> = Vec::new();
        let mut all = 0..self.count();
        if is_short {
            all = 0..0;
            let mut places = self.places[rows.clone()].to_vec();
            places.sort_unstable();
            for place in places {
                match found.last_mut() {
                    Some((group, run)) if place < self.starts[*group + 1] => run.end += 1,
                    _ => {
                        let group = self.starts.partition_point(|&start| start <= place) - 1;
                        found.push((group, place as usize..place as usize + 1));
                    }
                }
            }
        }
        found
            .into_iter()
            .chain(all.map(|group| (group, self.rows(group))))
    }

    /// The value of each of the table's rows, rearranged.
    pub fn rearrange_32(&self, value: impl Fn(usize) -> u32 + Sync) -> Vec<u32> {
        scatter_32(&self.places, value)
    }

    /// The inverse: the value of each rearranged row, in the table's order.
    pub fn restore<T: Copy + Send + Sync>(&self, rearranged: &[T]) -> Vec<T> {
        let places = self.places.par_iter().with_min_len(ROWS_PER_TASK);
        places.map(|&place| rearranged[place as usize]).collect()
    }

    /// Like [`Self::rearrange_32`], for wider values.
    pub fn rearrange_64(&self, value: impl Fn(usize) -> u64 + Sync) -> Vec<u64> {
        scatter_64(&self.places, value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::coded::tests::piece;
    use crate::table::group_values;
    use arrow_array::{ArrayRef, Float64Array, Int64Array, LargeStringArray};
    use std::sync::Arc;

    fn groups_of(piece: ArrayRef) -> Groups {
        Groups::new(&[Column::concat(vec![piece]).unwrap()], &Cache::new(0)).unwrap()
    }

    fn teams() -> Groups {
        let names = vec![Some("b"), Some("a"), None, Some("b"), Some("a")];
        groups_of(Arc::new(LargeStringArray::from(names)))
    }

    #[test]
    fn rows_are_rearranged_in_the_order_of_their_keys() {
        let groups = teams();
        assert_eq!(groups.order.values()[..], [1, 4, 0, 3, 2]);
        assert_eq!(groups.rows(1), 2..4);
        assert_eq!(groups.narrow(2..4, &(2..5)), 3..4);
        assert!(groups.among(&(3..4)).eq([(1, 3..4)]));
    }

    #[test]
    fn a_dictionary_gives_the_same_groups_without_its_unused_texts() {
        let codes = [Some(0), Some(2), None, Some(0), Some(2)];
        let groups = groups_of(piece(&["b", "unused", "a"], &codes));
        assert_eq!(groups.order, teams().order);
        assert_eq!(groups.keys, teams().keys);
    }

    #[test]
    fn a_key_finds_its_group_whatever_the_guess() {
        let groups = teams();
        assert_eq!(groups.find(b"a", 2), Ok(0));
        assert_eq!(groups.find(b"c", 0), Err(2));
        assert_eq!(group_values(groups.key(2)).collect::<Vec<_>>(), [None]);
    }

    #[test]
    fn both_zeros_are_one_group() {
        let groups = groups_of(Arc::new(Float64Array::from(vec![-0.0, 0.0])));
        assert_eq!(groups.count(), 1);
        assert_eq!(groups.key(0), b"0.0");
    }

    #[test]
    fn runs_that_are_counted_apart_keep_each_group_in_order() {
        let rows = 2 * ROWS_PER_TASK as u32 + 5;
        let value = |row: u32| i64::from(row % 1_000 * (row % 7) % 10);
        let groups = groups_of(Arc::new(Int64Array::from_iter_values((0..rows).map(value))));
        let mut expected: Vec<u32> = (0..rows).collect();
        expected.sort_by_key(|&row| value(row));
        assert!(groups.order.values()[..] == expected[..]);
    }
}
