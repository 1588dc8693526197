//! The hits of a page that its shard could not finish alone.

use std::ops::Range;

use durtop_core::Result;
use durtop_core::internal::{Direction, Interval, Query, Sides, Time};
use durtop_proto::v1 as pb;

use super::counts::BestRival;
use crate::wire::{Floats, Groups, Integers, Rivals, Small, Times, unexpected_reply};

/// A candidate, with what is known of it so far.
pub struct Candidate {
    pub time: Time,
    pub window: Interval,
    /// Higher is better, also for a query on the lowest.
    pub score: f64,
    pub rank: u64,
    /// Its place among the page's hits.
    pub place: u32,
    /// Its place among the page's groups.
    pub group: u32,
    /// Whether its group has a scored record at or beyond each end of its window.
    pub within_data: Sides<bool>,
}

impl Candidate {
    /// Its own time, and all those beyond it in a direction.
    pub fn times_towards(&self, direction: Direction) -> Interval {
        match direction {
            Direction::Back => Interval::new(Time::MIN, self.time),
            Direction::Ahead => Interval::new(self.time, Time::MAX),
        }
    }
}

/// The candidates of each group in turn.
pub fn by_group(candidates: &[Candidate]) -> impl Iterator<Item = &[Candidate]> {
    candidates.chunk_by(|a, b| a.group == b.group)
}

/// A page's hits, whose lists are known to agree in length.
pub struct Hits<'a> {
    pub groups: Groups<'a>,
    pub positions: Integers<'a>,
    first_times: Times<'a>,
    last_times: Times<'a>,
    times: Times<'a>,
    scores: Floats<'a>,
    ranks: Small<'a>,
    /// For a query that counts rows.
    around: Option<Sides<Small<'a>>>,
    /// For a query with rivals.
    rivals: Option<Rivals<'a>>,
}

impl<'a> Hits<'a> {
    pub fn read(sent: &'a pb::Hits, query: &Query) -> Result<Self> {
        let is_whole = |hits: &Self| {
            (hits.around.is_some() || !query.counts_rows())
                && (hits.rivals.is_some() || !query.question.rival)
        };
        Self::checked(sent)
            .filter(is_whole)
            .ok_or_else(unexpected_reply)
    }

    fn checked(sent: &'a pb::Hits) -> Option<Self> {
        let positions = Integers::new(&sent.positions);
        let count = positions.count();
        let groups = Groups::read(&sent.groups, count)?;
        Some(Self {
            positions,
            first_times: Times::read(&sent.first_times, groups.count())?,
            last_times: Times::read(&sent.last_times, groups.count())?,
            times: Times::read(&sent.times, count)?,
            scores: Floats::read(&sent.scores, count)?,
            ranks: Small::read(&sent.ranks, count)?,
            around: Small::read(&sent.records_before, count)
                .zip(Small::read(&sent.records_after, count))
                .map(|(before, after)| Sides { before, after }),
            rivals: Rivals::read(&sent.rivals, count),
            groups,
        })
    }

    /// From a group's first scored record in the shard to its last, as far as the query needs them.
    #[inline]
    pub fn data(&self, group: u32) -> Interval {
        Interval::new(
            self.first_times.get(group as usize),
            self.last_times.get(group as usize),
        )
    }

    /// The scored records of its group that the shard holds on each side of a hit.
    #[inline]
    pub fn records_around(&self, place: usize) -> Sides<u64> {
        self.around.map_or(Sides::default(), |around| Sides {
            before: around.before.get(place).into(),
            after: around.after.get(place).into(),
        })
    }

    /// The best rival that the hit's own `shard` holds.
    pub fn best_rival(&self, place: usize, shard: usize) -> Option<BestRival> {
        Some(BestRival::new(shard, self.rivals?.get(place)?))
    }

    /// Some of them, with what their own shard knows.
    pub fn candidates(&self, places: Range<usize>, query: &Query) -> Vec<Candidate> {
        let mut group = self.groups.of_item(places.start);
        let candidate = |place: usize| {
            while self.groups.items(group).end <= place {
                group += 1;
            }
            let time = self.times.get(place);
            let own_window = query.window.at(time);
            Candidate {
                time,
                window: own_window,
                score: self.scores.get(place),
                rank: self.ranks.get(place).into(),
                place: place as u32,
                group,
                within_data: query.within_data(
                    own_window,
                    self.data(group),
                    self.records_around(place),
                ),
            }
        };
        places.map(candidate).collect()
    }
}
