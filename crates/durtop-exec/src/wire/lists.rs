//! Long lists of numbers, times and groups, packed so that a million cost few bytes and no allocations.
//!
//! They come from another process, so reading one checks its length first.

use std::ops::Range;

use bytes::Bytes;
use durtop_core::internal::{Interval, Rival, Time};
use durtop_proto::v1 as pb;

use super::{instant, time};

const NARROW: usize = size_of::<u64>();
const WIDE: usize = size_of::<u128>();

pub fn pack_integers(integers: impl Iterator<Item = u32>) -> Bytes {
    integers
        .map(u32::to_le_bytes)
        .collect::<Vec<_>>()
        .into_flattened()
        .into()
}

/// One byte each if all of them fit that, or else four. They are read with [`Small`].
pub fn pack_small(integers: impl Iterator<Item = u32> + Clone) -> Bytes {
    let mut all_bits = 0;
    let bytes: Vec<u8> = integers
        .clone()
        .inspect(|integer| all_bits |= integer)
        .map(|integer| integer as u8)
        .collect();
    if all_bits <= u8::MAX.into() {
        bytes.into()
    } else {
        pack_integers(integers)
    }
}

/// Integers that are mostly small.
#[derive(Clone, Copy)]
pub enum Small<'a> {
    Bytes(&'a [u8]),
    Words(Integers<'a>),
}

impl<'a> Small<'a> {
    /// `None` unless there are `count` of them.
    pub fn read(bytes: &'a [u8], count: usize) -> Option<Self> {
        if bytes.len() == count {
            return Some(Self::Bytes(bytes));
        }
        Integers::read(bytes, count).map(Self::Words)
    }

    #[inline]
    pub fn get(self, place: usize) -> u32 {
        match self {
            Self::Bytes(bytes) => bytes[place].into(),
            Self::Words(integers) => integers.get(place),
        }
    }
}

pub fn pack_floats(floats: impl Iterator<Item = f64>) -> Bytes {
    floats
        .map(f64::to_le_bytes)
        .collect::<Vec<_>>()
        .into_flattened()
        .into()
}

/// Packed numbers of so many bytes each.
#[derive(Clone, Copy)]
pub struct List<'a, const BYTES: usize>(&'a [[u8; BYTES]]);

pub type Integers<'a> = List<'a, { size_of::<u32>() }>;
pub type Floats<'a> = List<'a, { size_of::<f64>() }>;

impl<'a, const BYTES: usize> List<'a, BYTES> {
    /// As many as there are.
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes.as_chunks().0)
    }

    /// `None` unless there are `count` of them.
    pub fn read(bytes: &'a [u8], count: usize) -> Option<Self> {
        (bytes.len() == count * BYTES).then(|| Self::new(bytes))
    }

    pub fn count(self) -> usize {
        self.0.len()
    }
}

impl<'a> Integers<'a> {
    #[inline]
    pub fn get(self, place: usize) -> u32 {
        u32::from_le_bytes(self.0[place])
    }

    pub fn iter(self) -> impl Iterator<Item = u32> + 'a {
        self.0.iter().copied().map(u32::from_le_bytes)
    }
}

impl Floats<'_> {
    #[inline]
    pub fn get(self, place: usize) -> f64 {
        f64::from_le_bytes(self.0[place])
    }
}

pub fn pack_rivals(rivals: impl Iterator<Item = Option<Rival>> + Clone) -> Option<pb::Rivals> {
    Some(pb::Rivals {
        positions: pack_integers(
            rivals
                .clone()
                .map(|rival| rival.map_or(0, |rival| rival.position)),
        ),
        scores: pack_floats(rivals.map(|rival| rival.map_or(f64::NAN, |rival| rival.score))),
    })
}

/// A record or none, for each item of a list.
#[derive(Clone, Copy)]
pub struct Rivals<'a> {
    positions: Integers<'a>,
    scores: Floats<'a>,
}

impl<'a> Rivals<'a> {
    /// `None` unless there are `count` of them.
    pub fn read(packed: &'a Option<pb::Rivals>, count: usize) -> Option<Self> {
        let packed = packed.as_ref()?;
        Some(Self {
            positions: Integers::read(&packed.positions, count)?,
            scores: Floats::read(&packed.scores, count)?,
        })
    }

    #[inline]
    pub fn get(self, place: usize) -> Option<Rival> {
        let rival = Rival {
            position: self.positions.get(place),
            score: self.scores.get(place),
        };
        (!rival.score.is_nan()).then_some(rival)
    }
}

/// Each time as its distance from the start of a range that holds them all, in eight bytes or
/// sixteen. If they are all the same, they take none.
pub fn pack_times(times: impl Iterator<Item = Time>, range: Interval) -> Option<pb::Times> {
    let distances = times.map(|time| time.abs_diff(range.from));
    let mut origin = range.from;
    let bytes = if range.to.abs_diff(range.from) > u64::MAX.into() {
        distances
            .map(u128::to_le_bytes)
            .collect::<Vec<_>>()
            .into_flattened()
    } else {
        let narrow: Vec<_> = distances
            .map(|distance| (distance as u64).to_le_bytes())
            .collect();
        match narrow[..] {
            [first, ..] if narrow.iter().all(|&distance| distance == first) => {
                origin += Time::from(u64::from_le_bytes(first));
                Vec::new()
            }
            _ => narrow.into_flattened(),
        }
    };
    Some(pb::Times {
        origin: instant(origin),
        distances: bytes.into(),
    })
}

/// Packed times that are known to be as many as their reader expects.
#[derive(Clone, Copy)]
pub struct Times<'a> {
    origin: Time,
    distances: Distances<'a>,
}

#[derive(Clone, Copy)]
enum Distances<'a> {
    Zero,
    Narrow(&'a [[u8; NARROW]]),
    Wide(&'a [[u8; WIDE]]),
}

impl<'a> Times<'a> {
    /// `None` unless there are `count` of them.
    pub fn read(packed: &'a Option<pb::Times>, count: usize) -> Option<Self> {
        let packed = packed.as_ref()?;
        let bytes = &packed.distances[..];
        let distances = match bytes.len() {
            0 => Distances::Zero,
            length if length == count * NARROW => Distances::Narrow(bytes.as_chunks().0),
            length if length == count * WIDE => Distances::Wide(bytes.as_chunks().0),
            _ => return None,
        };
        Some(Self {
            origin: time(packed.origin),
            distances,
        })
    }

    #[inline]
    pub fn get(&self, place: usize) -> Time {
        self.origin.wrapping_add_unsigned(match self.distances {
            Distances::Zero => 0,
            Distances::Narrow(distances) => u64::from_le_bytes(distances[place]).into(),
            Distances::Wide(distances) => u128::from_le_bytes(distances[place]),
        })
    }
}

/// Each group's key, and how many items of a list belong to it.
pub fn pack_groups<'a>(groups: impl Iterator<Item = (&'a [u8], usize)>) -> Option<pb::Groups> {
    let mut keys = Vec::new();
    let mut key_lengths = Vec::new();
    let mut sizes = Vec::new();
    for (key, size) in groups {
        keys.extend_from_slice(key);
        key_lengths.push(key.len() as u32);
        sizes.push(size as u32);
    }
    Some(pb::Groups {
        keys: keys.into(),
        key_lengths: pack_small(key_lengths.iter().copied()),
        sizes: pack_small(sizes.iter().copied()),
        count: sizes.len() as u32,
    })
}

/// The groups of a list whose items come group after group.
pub struct Groups<'a> {
    keys: &'a [u8],
    /// Where each group's key and items start, and then where the last ones end.
    key_starts: Vec<u32>,
    item_starts: Vec<u32>,
}

impl<'a> Groups<'a> {
    /// `None` unless they have `items` in all.
    pub fn read(packed: &'a Option<pb::Groups>, items: usize) -> Option<Self> {
        let packed = packed.as_ref()?;
        let count = packed.count as usize;
        Some(Self {
            keys: &packed.keys,
            key_starts: starts(&packed.key_lengths, count, packed.keys.len())?,
            item_starts: starts(&packed.sizes, count, items)?,
        })
    }

    pub fn count(&self) -> usize {
        self.item_starts.len() - 1
    }

    #[inline]
    pub fn key(&self, group: u32) -> &'a [u8] {
        let group = group as usize;
        &self.keys[self.key_starts[group] as usize..self.key_starts[group + 1] as usize]
    }

    #[inline]
    pub fn items(&self, group: u32) -> Range<usize> {
        let group = group as usize;
        self.item_starts[group] as usize..self.item_starts[group + 1] as usize
    }

    pub fn of_item(&self, item: usize) -> u32 {
        self.item_starts
            .partition_point(|&start| start as usize <= item) as u32
            - 1
    }
}

/// Zero and the running sums of some lengths, if they add up to `total`.
fn starts(lengths: &[u8], count: usize, total: usize) -> Option<Vec<u32>> {
    let lengths = Small::read(lengths, count)?;
    let mut starts = Vec::with_capacity(count + 1);
    let mut sum = 0_u32;
    starts.push(sum);
    for place in 0..count {
        sum = sum.checked_add(lengths.get(place))?;
        starts.push(sum);
    }
    (sum as usize == total).then_some(starts)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_take_as_few_bytes_as_their_range_allows() {
        let far = Time::from(u64::MAX) - 5;
        for (times, range, bytes) in [
            ([7, 7], Interval::new(0, 9), 0),
            ([far, -5], Interval::new(-5, far), 16),
            ([far, -6], Interval::new(-6, far), 32),
            ([Time::MAX, Time::MIN], Interval::ALL, 32),
        ] {
            let packed = pack_times(times.into_iter(), range);
            assert_eq!(packed.as_ref().unwrap().distances.len(), bytes);
            let read = Times::read(&packed, 2).unwrap();
            assert_eq!([read.get(0), read.get(1)], times);
        }
    }

    #[test]
    fn one_large_integer_widens_a_list_of_small_ones() {
        for (integers, bytes) in [([1, 255], 2), ([1, 256], 8)] {
            let packed = pack_small(integers.into_iter());
            assert_eq!(packed.len(), bytes);
            assert_eq!(Small::read(&packed, 2).unwrap().get(1), integers[1]);
        }
    }

    #[test]
    fn a_list_of_the_wrong_length_is_refused() {
        assert!(Times::read(&pack_times([1, 2].into_iter(), Interval::new(1, 2)), 3).is_none());
        assert!(Floats::read(&pack_floats([1.0].into_iter()), 2).is_none());
        let mut groups = pack_groups([(&b"ab"[..], 2), (b"", 1)].into_iter());
        assert_eq!(Groups::read(&groups, 3).unwrap().key(0), b"ab");
        assert_eq!(Groups::read(&groups, 3).unwrap().of_item(2), 1);
        assert!(Groups::read(&groups, 4).is_none());
        groups.as_mut().unwrap().keys.truncate(1);
        assert!(Groups::read(&groups, 3).is_none());
    }
}
