//! Looks in other shards for data beyond the ends of windows, which is what `_complete` tells.
//!
//! It takes two counts for each group, however many candidates that has: one for any record beyond
//! all their windows, and one for the outermost record among their windows' ends.

use durtop_core::internal::Direction::{Ahead, Back};
use durtop_core::internal::{ANY_SCORE, Direction, Interval, Time};

use super::candidate::{Candidate, by_group};
use super::counts::Counts;

/// The search on one side of the windows.
pub struct DataSearch {
    outwards: Direction,
    pub beyond: Counts,
    pub among: Counts,
}

impl DataSearch {
    /// `held` has the times that the candidates' own shard has searched already.
    pub fn new(candidates: &[Candidate], held: Interval, outwards: Direction) -> Self {
        let (inwards, unsearched) = match outwards {
            Back => (Ahead, Interval::before(held.from)),
            Ahead => (Back, Interval::after(held.to)),
        };
        let mut search = Self {
            outwards,
            beyond: Counts::up_to(outwards).nearest_shard_first(),
            among: Counts::nth(inwards).nearest_shard_first(),
        };
        if unsearched.is_empty() {
            return search;
        }
        for (owner, candidates) in by_group(candidates).enumerate() {
            let open_ends = candidates.iter().filter_map(|candidate| match outwards {
                Back => (!candidate.within_data.before).then_some(candidate.window.from),
                Ahead => (!candidate.within_data.after).then_some(candidate.window.to),
            });
            let Some(ends) = open_ends
                .map(|end| Interval::new(end, end))
                .reduce(Interval::hull)
            else {
                continue;
            };
            let (beyond, not_beyond) = match outwards {
                Back => (
                    Interval::new(Time::MIN, ends.from),
                    Interval::after(ends.from),
                ),
                Ahead => (Interval::new(ends.to, Time::MAX), Interval::before(ends.to)),
            };
            let among = ends.intersect(not_beyond);
            let group = candidates[0].group;
            search
                .beyond
                .push(owner, group, beyond.intersect(unsearched), ANY_SCORE, 1);
            search
                .among
                .push(owner, group, among.intersect(unsearched), ANY_SCORE, 1);
        }
        search
    }

    /// Once its counts are finished, tells the same candidates what they found.
    pub fn apply(&self, candidates: &mut [Candidate]) {
        if self.beyond.list.is_empty() && self.among.list.is_empty() {
            return;
        }
        let groups = by_group(candidates).count();
        let found = self
            .beyond
            .totals(groups)
            .into_iter()
            .zip(self.among.times(groups));
        let each_group = candidates.chunk_by_mut(|a, b| a.group == b.group);
        for (candidates, (beyond, outermost)) in each_group.zip(found) {
            for Candidate {
                window,
                within_data,
                ..
            } in candidates
            {
                match self.outwards {
                    Back => {
                        within_data.before |=
                            beyond > 0 || outermost.is_some_and(|time| time <= window.from)
                    }
                    Ahead => {
                        within_data.after |=
                            beyond > 0 || outermost.is_some_and(|time| time >= window.to)
                    }
                }
            }
        }
    }
}
