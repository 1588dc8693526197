//! Counts that cross shards: "how many of this group's records in these times reach this score,
//! nearest first, up to a limit?"

use durtop_core::internal::{Direction, Interval, Rival, Shard, Time, shards_in};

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

/// What limits a count beside its times. The counts of one list all have the same of these.
#[derive(Clone, Copy, Debug, Default)]
pub struct Narrowing {
    /// A row of the page's own shard. Only the records beyond it count.
    pub anchor: Option<u32>,
    /// Only the nearest so many scored records are looked at.
    pub rows: Option<u64>,
}

/// A record in some shard's table. Higher is better, also for a query on the lowest.
#[derive(Clone, Copy, Debug)]
pub struct BestRival {
    pub shard: u32,
    pub position: u32,
    pub score: f64,
}

impl BestRival {
    pub fn new(shard: usize, Rival { position, score }: Rival) -> Self {
        Self {
            shard: shard as u32,
            position,
            score,
        }
    }
}

/// Counts that go the same way. They come group after group, and best in order of time within each.
pub struct Counts {
    pub direction: Direction,
    /// Each must find the time of the record that reaches its limit.
    pub wants_times: bool,
    /// Each looks for the best record in all its times, and raises its bar as it goes.
    pub wants_best: bool,
    /// The most shards that each may probe in the next round.
    pub reach: usize,
    pub list: Vec<Count>,
    /// These three are empty, or else have an item for each count. They are kept apart because few
    /// lists need them, and a list may have a million counts.
    pub anchors: Vec<u32>,
    pub rows_left: Vec<u64>,
    pub best: Vec<Option<BestRival>>,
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
            wants_best: false,
            reach: FIRST_REACH,
            list: Vec::new(),
            anchors: Vec::new(),
            rows_left: Vec::new(),
            best: Vec::new(),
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

    /// Searches for the best record, and the earliest of equals.
    pub fn best(direction: Direction) -> Self {
        Self {
            wants_best: true,
            ..Self::up_to(direction)
        }
    }

    /// Is it just counts over times, which can be answered without looking at rows?
    pub fn is_plain(&self) -> bool {
        !self.wants_best && self.anchors.is_empty() && self.rows_left.is_empty()
    }

    /// For counts that nearly always end in their first shard. Probing others at the same time
    /// would only make workers read them.
    pub fn nearest_shard_first(self) -> Self {
        Self { reach: 1, ..self }
    }

    /// Adds a count, unless it is plain that it finds nothing.
    #[inline]
    pub fn push(&mut self, owner: usize, group: u32, times: Interval, bar: f64, limit: u64) {
        self.push_narrowed(owner, group, times, bar, limit, Narrowing::default());
    }

    #[inline]
    pub fn push_narrowed(
        &mut self,
        owner: usize,
        group: u32,
        times: Interval,
        bar: f64,
        limit: u64,
        narrowing: Narrowing,
    ) {
        if limit == 0 || times.is_empty() || narrowing.rows == Some(0) {
            return;
        }
        self.list.push(Count {
            times,
            bar,
            limit,
            found: 0,
            group,
            owner: owner as u32,
        });
        self.anchors.extend(narrowing.anchor);
        self.rows_left.extend(narrowing.rows);
        if self.wants_best {
            self.best.push(None);
        }
    }

    /// The owners of the counts that met all the rows that they could look at.
    pub fn owners_with_all_rows(&self) -> impl Iterator<Item = usize> {
        let finished = self
            .list
            .iter()
            .zip(&self.rows_left)
            .filter(|&(_, &left)| left == 0);
        finished.map(|(count, _)| count.owner as usize)
    }

    /// Each owner for which a best record was found, with that record.
    pub fn best_found(&self) -> impl Iterator<Item = (usize, BestRival)> {
        let each = self.list.iter().zip(&self.best);
        each.filter_map(|(count, best)| Some((count.owner as usize, (*best)?)))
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
