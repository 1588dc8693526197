//! A range of time that one worker answers for.

use std::ops::Range;

use crate::time::Interval;

/// Shards are in time order, and records with one time are always in one shard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    /// The times that it answers for.
    pub own: Interval,
    /// The times for which it holds every record: its own and the overlap.
    pub held: Interval,
    pub rows: u64,
}

/// The shards whose own times meet `times`.
#[inline]
pub fn shards_in(shards: &[Shard], times: Interval) -> Range<usize> {
    let first = shards.partition_point(|shard| shard.own.to < times.from);
    if times.is_empty() {
        return first..first;
    }
    first..shards.partition_point(|shard| shard.own.from <= times.to)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shard_is_needed_for_its_own_times_and_not_for_its_overlap() {
        let shards = [0, 10, 20].map(|from| Shard {
            own: Interval::new(from, from + 9),
            held: Interval::ALL,
            rows: 10,
        });
        assert_eq!(shards_in(&shards, Interval::new(9, 19)), 0..2);
        assert!(shards_in(&shards, Interval::new(15, 12)).is_empty());
    }
}
