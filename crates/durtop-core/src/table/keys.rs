//! The names that groups have on every shard.

use std::cmp::Ordering;

use super::cells::Cells;
use crate::kind::Kind;

/// Neither byte occurs in UTF-8, so a key names one group only.
const NULL: u8 = 0xFE;
const SEPARATOR: u8 = 0xFF;

/// The values in a group's key, with `None` for null.
pub fn group_values(key: &[u8]) -> impl Iterator<Item = Option<&str>> {
    key.split(|&byte| byte == SEPARATOR)
        .map(|value| str::from_utf8(value).ok())
}

/// A list of keys in one buffer, since there may be millions.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Keys {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Keys {
    #[inline]
    pub fn push(&mut self, key: &[u8]) {
        self.bytes.extend_from_slice(key);
        self.ends.push(self.bytes.len());
    }

    /// Appends the key of the group that has these columns' values in `row`.
    pub(super) fn push_row(&mut self, columns: &[Cells], row: usize, text: &mut String) {
        for (place, cells) in columns.iter().enumerate() {
            if place > 0 {
                self.bytes.push(SEPARATOR);
            }
            text.clear();
            cells.write(row, text);
            if cells.is_null(row) || (cells.kind() == Kind::Float && text == "NaN") {
                self.bytes.push(NULL);
            } else if cells.kind() == Kind::Float && text == "-0.0" {
                self.bytes.extend_from_slice(b"0.0");
            } else {
                self.bytes.extend_from_slice(text.as_bytes());
            }
        }
        self.ends.push(self.bytes.len());
    }

    pub fn count(&self) -> usize {
        self.ends.len()
    }

    /// The memory that they take.
    pub fn bytes(&self) -> usize {
        self.bytes.len() + size_of_val(&self.ends[..])
    }

    #[inline]
    pub fn get(&self, place: usize) -> &[u8] {
        let start = place.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.bytes[start..self.ends[place]]
    }

    /// The first bytes of a key, as a number that sorts as they do. It settles most comparisons.
    #[inline]
    pub(super) fn prefix(&self, place: usize) -> u64 {
        prefix_of(self.get(place))
    }

    /// Where a key is among sorted ones, or else where it would be. The search goes outwards from
    /// `near`, so keys that are looked up in order cost a few steps each.
    pub(super) fn search(&self, key: &[u8], near: usize) -> Result<usize, usize> {
        let prefix = prefix_of(key);
        let mut low = 0;
        let mut high = self.count();
        let mut probe = near;
        let mut stride = 1_usize;
        while low < high {
            if !(low..high).contains(&probe) {
                probe = low.midpoint(high);
            }
            let by_prefix = self.prefix(probe).cmp(&prefix);
            match by_prefix.then_with(|| self.get(probe).cmp(key)) {
                Ordering::Equal => return Ok(probe),
                Ordering::Less => {
                    low = probe + 1;
                    probe = probe.saturating_add(stride);
                }
                Ordering::Greater => {
                    high = probe;
                    probe = probe.saturating_sub(stride);
                }
            }
            stride = stride.saturating_mul(2);
        }
        Err(low)
    }
}

#[inline]
fn prefix_of(key: &[u8]) -> u64 {
    let mut first = [0; size_of::<u64>()];
    match key.first_chunk() {
        Some(whole) => first = *whole,
        None => first.iter_mut().zip(key).for_each(|(to, &from)| *to = from),
    }
    u64::from_be_bytes(first)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_search_ends_in_the_same_place_from_any_start() {
        let mut keys = Keys::default();
        for key in ["", "a", "a\0", "station 10", "station 12", "z"] {
            keys.push(key.as_bytes());
        }
        for near in 0..9 {
            assert_eq!(keys.search(b"a\0", near), Ok(2));
            assert_eq!(keys.search(b"station 12", near), Ok(4));
            assert_eq!(keys.search(b"station 11", near), Err(4));
            assert_eq!(keys.search(b"zz", near), Err(6));
        }
    }
}
