//! The hits of a page that its shard could not finish alone.

use std::ops::Range;

use durtop_core::Result;
use durtop_core::internal::{Interval, Sides, Time, Window};
use durtop_proto::v1 as pb;

use crate::wire::{Floats, Groups, Integers, Small, Times, unexpected_reply};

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
}

impl<'a> Hits<'a> {
    pub fn read(sent: &'a pb::Hits) -> Result<Self> {
        Self::checked(sent).ok_or_else(unexpected_reply)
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
            groups,
        })
    }

    /// Some of them, with what their own shard knows.
    pub fn candidates(&self, places: Range<usize>, window: &Window) -> Vec<Candidate> {
        let mut group = self.groups.of_item(places.start);
        let candidate = |place: usize| {
            while self.groups.items(group).end <= place {
                group += 1;
            }
            let time = self.times.get(place);
            let own_window = window.at(time);
            let data = Interval::new(
                self.first_times.get(group as usize),
                self.last_times.get(group as usize),
            );
            Candidate {
                time,
                window: own_window,
                score: self.scores.get(place),
                rank: self.ranks.get(place).into(),
                place: place as u32,
                group,
                within_data: window.within_data(own_window, data),
            }
        };
        places.map(candidate).collect()
    }
}
