//! Counts that cross shards: "how many of this group's records in these times reach this score,
//! nearest first, up to a limit?"

use durtop_core::internal::{Direction, Interval, Shard, Time, shards_in};

/// The shards that a count probes in its first round, if there are few counts. Most end in the
/// nearest shards, and the others should not take a round for each.
const FIRST_REACH: usize = 4;

/// One count, on its way through the shards.
#[derive(Clone, Debug)]
pub struct Count {
    /// The times that are still to be searched. Once the limit is reached in a list that wants
    /// times, it is just that of the last record.
    pub times: Interval,
    /// The lowest score that counts.
    pub bar: f64,
    pub limit: u64,
    pub found: u64,
    /// Its place among the page's groups.
    pub group: u32,
    /// The place of whatever it is counted for, in a list of the caller's.
    owner: u32,
}

/// Counts that go the same way. They come group after group, and best in order of time within each.
pub struct Counts {
    pub direction: Direction,
    /// Each must find the time of the record that reaches its limit.
    pub wants_times: bool,
    /// The most shards that each may probe in the next round.
    pub reach: usize,
    pub list: Vec<Count>,
    /// How many probes they have taken.
    pub probes: u64,
}

impl Count {
    #[inline]
    pub fn missing(&self) -> u64 {
        self.limit - self.found
    }

    #[inline]
    pub fn is_open(&self) -> bool {
        self.found < self.limit && !self.times.is_empty()
    }

    /// The shards that it has yet to search, nearest first.
    #[inline]
    pub fn route(
        &self,
        shards: &[Shard],
        direction: Direction,
    ) -> impl ExactSizeIterator<Item = usize> + use<> {
        let ahead = shards_in(shards, self.times);
        (0..ahead.len()).map(move |step| match direction {
            Direction::Back => ahead.end - 1 - step,
            Direction::Ahead => ahead.start + step,
        })
    }

    /// Leaves out the times that come before `time` in a direction.
    pub fn skip_to(&mut self, time: Time, direction: Direction) {
        match direction {
            Direction::Back => self.times.to = self.times.to.min(time),
            Direction::Ahead => self.times.from = self.times.from.max(time),
        }
    }
}

impl Counts {
    /// Counts up to a limit.
    pub fn up_to(direction: Direction) -> Self {
        Self {
            direction,
            wants_times: false,
            reach: FIRST_REACH,
            list: Vec::new(),
            probes: 0,
        }
    }

    /// Searches for the n-th record.
    pub fn nth(direction: Direction) -> Self {
        Self {
            wants_times: true,
            ..Self::up_to(direction)
        }
    }

    /// For counts that nearly always end in their first shard. Probing others at the same time
    /// would only make workers read them.
    pub fn nearest_shard_first(self) -> Self {
        Self { reach: 1, ..self }
    }

    /// Adds a count, unless it is plain that it finds nothing.
    #[inline]
    pub fn push(&mut self, owner: usize, group: u32, times: Interval, bar: f64, limit: u64) {
        if limit > 0 && !times.is_empty() {
            self.list.push(Count {
                times,
                bar,
                limit,
                found: 0,
                group,
                owner: owner as u32,
            });
        }
    }

    /// What was found for each of so many owners.
    pub fn totals(&self, owners: usize) -> Vec<u64> {
        let mut totals = vec![0; owners];
        for count in &self.list {
            totals[count.owner as usize] = count.found;
        }
        totals
    }

    /// For each of so many owners, the time of the n-th record if there is one.
    pub fn times(&self, owners: usize) -> Vec<Option<Time>> {
        debug_assert!(self.wants_times);
        let mut times = vec![None; owners];
        for count in self.list.iter().filter(|count| count.missing() == 0) {
            times[count.owner as usize] = Some(count.times.from);
        }
        times
    }
}
