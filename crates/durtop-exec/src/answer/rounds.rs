//! Takes counts through the shards, a round of probes at a time.
//!
//! A round probes the next few shards of every open count, in one task per shard, and rounds reach
//! farther and farther. Where there are few counts, the shards' top records answer for some shards.
//! Where there are many, a scout for each group finds the shards that none of them need visit.

use std::collections::BTreeMap;
use std::sync::Arc;

use durtop_core::Result;
use durtop_core::internal::{Direction, Interval, Shard, Time};
use durtop_proto::v1 as pb;
use durtop_proto::v1::task::Kind;
use durtop_proto::v1::work_response::Outcome;
use futures::future::try_join_all;

use super::candidate::{Candidate, Hits};
use super::counts::{BestRival, Count, Counts, Narrowing};
use super::run::Run;
use crate::plan::{NEIGHBOURHOOD, Plan};
use crate::wire::{
    Rivals, Small, Times, pack_floats, pack_groups, pack_integers, pack_small, pack_times,
    unexpected_reply,
};

/// The factor by which the shards that a count may probe grow from round to round.
const REACH_GROWTH: usize = 4;
/// A probe beyond a count's next shard may be wasted, so a list gets only about this many for each
/// shard of its reach: as many as cost less than another round would.
const PROBES_PER_REACH: usize = 512;
/// Shards that top records answer for need no probe, but their steps take memory too.
const STEPS_PER_PROBE: usize = 8;
/// Top records are gone through for each count, which for more counts than this is slower than
/// probing in bulk.
const MOST_COUNTS_FOR_TOPS: usize = 2_048;
/// A scout takes a round of its own, so it is sent only for this many counts of one group, and only
/// if they have this many shards to go.
const LEAST_SCOUTED_COUNTS: usize = 8;
const LEAST_SCOUTED_SHARDS: usize = 3;

/// What the counts for one page go by.
#[derive(Clone, Copy)]
pub struct Rounds<'a> {
    pub run: &'a Arc<Run>,
    pub plan: &'a Plan,
    /// The one that the page came from.
    pub shard: usize,
    pub hits: &'a Hits<'a>,
    /// The most probes of one list in one round, unless it has more counts than that.
    pub most_probes: usize,
}

/// What one list of counts needs of one shard in a round.
#[derive(Default)]
struct Visit {
    /// The counts that probe it, by their places in the list.
    probing: Vec<Asked>,
    /// The counts that its top records answer for.
    known: Vec<Known>,
}

struct Asked {
    place: u32,
    group: u32,
    limit: u32,
}

struct Known {
    place: usize,
    count: u64,
}

/// One list's round: its visit to each shard, and then the replies.
#[derive(Default)]
struct Round {
    visits: BTreeMap<usize, Visit>,
    replies: BTreeMap<usize, pb::CountList>,
}

impl Rounds<'_> {
    pub fn anchored_at(self, candidate: &Candidate) -> Narrowing {
        Narrowing {
            anchor: Some(self.hits.positions.get(candidate.place as usize)),
            rows: None,
        }
    }

    /// Adds a count of the records in `times` that lie beyond a candidate's own row, on the side
    /// that the list goes to.
    pub fn push_beside(
        self,
        counts: &mut Counts,
        owner: usize,
        candidate: &Candidate,
        times: Interval,
        bar: f64,
        limit: u64,
    ) {
        let times = times.intersect(candidate.times_towards(counts.direction));
        counts.push_narrowed(
            owner,
            candidate.group,
            times,
            bar,
            limit,
            self.anchored_at(candidate),
        );
    }

    /// Runs rounds until no count is open. The lists share their calls.
    pub async fn finish(self, lists: &mut [&mut Counts]) -> Result<()> {
        while self.round(lists).await? {
            self.scout(lists).await?;
        }
        Ok(())
    }

    /// False if there was nothing left to do.
    async fn round(self, lists: &mut [&mut Counts]) -> Result<bool> {
        let run = self.run;
        let mut rounds: Vec<Round> = run.timed(|| {
            lists
                .iter_mut()
                .map(|counts| self.plan_round(counts))
                .collect()
        });
        if rounds.iter().all(|round| round.visits.is_empty()) {
            return Ok(false);
        }

        let mut tasks: BTreeMap<usize, pb::CountsTask> = BTreeMap::new();
        for (counts, round) in lists.iter_mut().zip(&rounds) {
            for (shard, probing) in round.probed() {
                counts.probes += probing.len() as u64;
                let list = run.timed(|| self.pack(counts, shard, probing));
                tasks.entry(shard).or_default().lists.push(list);
            }
        }
        let asks = tasks.into_iter().map(async |(shard, task)| {
            match run.ask(shard, Interval::ALL, Kind::Counts(task)).await? {
                Outcome::Counts(reply) => Ok((shard, reply.lists.into_iter())),
                _ => Err(unexpected_reply()),
            }
        });
        let mut replies: BTreeMap<_, _> = try_join_all(asks).await?.into_iter().collect();

        for (counts, round) in lists.iter_mut().zip(&mut rounds) {
            let reply = |(shard, _)| Some((shard, replies.get_mut(&shard)?.next()?));
            let own: Option<_> = round.probed().map(reply).collect();
            round.replies = own.ok_or_else(unexpected_reply)?;
            run.timed(|| round.apply(counts, run.shards()))?;
        }
        Ok(true)
    }

    /// Plans each open count's next probes, with the shards between them that top records answer for.
    fn plan_round(self, counts: &mut Counts) -> Round {
        let shards = self.run.shards();
        let mut round = Round::default();
        let open = counts.list.iter().filter(|count| count.is_open()).count();
        let affordable = counts
            .reach
            .saturating_mul(PROBES_PER_REACH)
            .min(self.most_probes);
        let reach = counts.reach.min(affordable / open.max(1)).max(1);
        counts.reach = counts.reach.saturating_mul(REACH_GROWTH);
        let uses_tops =
            open <= MOST_COUNTS_FOR_TOPS && !self.plan.surveyed.is_empty() && counts.is_plain();

        let Counts {
            direction,
            wants_times,
            ..
        } = *counts;
        for (place, count) in counts.list.iter_mut().enumerate() {
            if !count.is_open() {
                continue;
            }
            if uses_tops && !wants_times && self.tops_suffice(count, direction) {
                count.found = count.limit;
                continue;
            }
            let route = count.route(shards, direction);
            if route.len() == 0 {
                count.times = Interval::EMPTY;
            }
            let mut probes_left = reach;
            for shard in route.take(reach * STEPS_PER_PROBE) {
                let top = uses_tops.then(|| self.plan.top(shard)).flatten();
                match top.and_then(|top| top.exact_count(count.times, count.bar)) {
                    // Only a probe tells the time of the record that reaches the limit.
                    Some(known) if !wants_times || known < count.missing() => {
                        let visit = round.visits.entry(shard).or_default();
                        visit.known.push(Known {
                            place,
                            count: known,
                        });
                    }
                    _ if probes_left == 0 => break,
                    _ => {
                        probes_left -= 1;
                        round.visits.entry(shard).or_default().probing.push(Asked {
                            place: place as u32,
                            group: count.group,
                            // No shard has this many rows.
                            limit: count.missing().try_into().unwrap_or(u32::MAX),
                        });
                    }
                }
            }
        }
        round
    }

    /// Do the top records of the nearest shards show that a count reaches its limit?
    fn tops_suffice(self, count: &Count, direction: Direction) -> bool {
        let route = count
            .route(self.run.shards(), direction)
            .take(NEIGHBOURHOOD);
        let mut seen = 0;
        route.map_while(|shard| self.plan.top(shard)).any(|top| {
            seen += top.least_count(count.times, count.bar);
            seen >= count.missing()
        })
    }

    fn pack(self, counts: &Counts, shard: usize, probing: &[Asked]) -> pb::ProbeList {
        let own = self.run.shards()[shard].own;
        let count = |asked: &Asked| &counts.list[asked.place as usize];
        let by_group = probing.chunk_by(|a, b| a.group == b.group);
        let groups = by_group.map(|run| (self.hits.groups.key(run[0].group), run.len()));
        let probes = || probing.iter().map(count);
        let places = || probing.iter().map(|asked| asked.place as usize);
        let anchors = places().filter_map(|place| counts.anchors.get(place).copied());
        // No shard has as many rows as 32 bits can count.
        let most_rows = places().filter_map(|place| counts.rows_left.get(place));
        let most_rows = most_rows.map(|&rows| rows.try_into().unwrap_or(u32::MAX));
        pb::ProbeList {
            anchors: if shard == self.shard {
                pack_integers(anchors)
            } else {
                Default::default()
            },
            most_rows: pack_small(most_rows),
            wants_best: counts.wants_best,
            backwards: counts.direction == Direction::Back,
            wants_times: counts.wants_times,
            groups: pack_groups(groups),
            // Cut to the shard, an end that all the counts reach beyond is the same for each.
            from: pack_times(probes().map(|count| count.times.from.max(own.from)), own),
            to: pack_times(probes().map(|count| count.times.to.min(own.to)), own),
            bars: pack_floats(probes().map(|count| count.bar)),
            limits: pack_small(probing.iter().map(|asked| asked.limit)),
        }
    }

    /// Moves each group's counts on to the nearest record that could matter to any of them. On a
    /// rising trend there is none, and they would otherwise all visit every shard.
    async fn scout(self, lists: &mut [&mut Counts]) -> Result<()> {
        let shards = self.run.shards();
        let mut scouts: Vec<Counts> = lists
            .iter()
            .map(|counts| scouts_for(counts, shards))
            .collect();
        while self
            .round(&mut scouts.iter_mut().collect::<Vec<_>>())
            .await?
        {}

        for (counts, scouts) in lists.iter_mut().zip(scouts) {
            counts.probes += scouts.probes;
            let mut scouts = scouts.list.iter().peekable();
            for group in counts.list.chunk_by_mut(|a, b| a.group == b.group) {
                let Some(scout) = scouts.next_if(|scout| scout.group == group[0].group) else {
                    continue;
                };
                for count in group.iter_mut().filter(|count| count.is_open()) {
                    match scout.found {
                        0 => count.times = Interval::EMPTY,
                        _ => count.skip_to(scout.times.from, counts.direction),
                    }
                }
            }
        }
        Ok(())
    }
}

/// For each group that is worth it, a search for the first record that any of its counts may find.
fn scouts_for(counts: &Counts, shards: &[Shard]) -> Counts {
    let mut scouts = Counts::nth(counts.direction);
    // A count that looks at so many rows has to meet each of them.
    if shards.len() <= LEAST_SCOUTED_SHARDS || !counts.rows_left.is_empty() {
        return scouts;
    }
    for group in counts.list.chunk_by(|a, b| a.group == b.group) {
        let open = || group.iter().filter(|count| count.is_open());
        let is_far =
            |count: &&Count| count.route(shards, counts.direction).len() >= LEAST_SCOUTED_SHARDS;
        if open()
            .filter(is_far)
            .nth(LEAST_SCOUTED_COUNTS - 1)
            .is_none()
        {
            continue;
        }
        let mut times = Interval::new(Time::MAX, Time::MIN);
        let mut bar = f64::INFINITY;
        for count in open() {
            times = times.hull(count.times);
            bar = bar.min(count.bar);
        }
        scouts.push(0, group[0].group, times, bar, 1);
    }
    scouts
}

impl Round {
    /// The shards that get probes.
    fn probed(&self) -> impl Iterator<Item = (usize, &[Asked])> {
        let visits = self
            .visits
            .iter()
            .map(|(&shard, visit)| (shard, &visit.probing[..]));
        visits.filter(|(_, probing)| !probing.is_empty())
    }

    /// Takes in what was found, shard by shard in the counts' direction.
    fn apply(&self, counts: &mut Counts, shards: &[Shard]) -> Result<()> {
        let mut visits: Vec<_> = self.visits.iter().collect();
        if counts.direction == Direction::Back {
            visits.reverse();
        }
        for (shard, visit) in visits {
            let own = shards[*shard].own;
            for known in &visit.known {
                add(counts, known.place, own, known.count, None);
            }
            if let Some(reply) = self.replies.get(shard) {
                let reply =
                    Reply::read(reply, counts, visit.probing.len()).ok_or_else(unexpected_reply)?;
                for (i, asked) in visit.probing.iter().enumerate() {
                    reply.apply(i, asked, counts, *shard, own);
                }
            }
        }
        Ok(())
    }
}

/// One shard's reply to one list, which is known to have all that the list needs.
struct Reply<'a> {
    found: Option<Small<'a>>,
    times: Option<Times<'a>>,
    rows: Option<Small<'a>>,
    best: Option<Rivals<'a>>,
}

impl<'a> Reply<'a> {
    fn read(sent: &'a pb::CountList, counts: &Counts, probes: usize) -> Option<Self> {
        let reply = Self {
            found: Small::read(&sent.counts, probes),
            times: Times::read(&sent.times, probes),
            rows: Small::read(&sent.rows, probes),
            best: Rivals::read(&sent.best, probes),
        };
        let is_whole = reply.found.is_some() != counts.wants_best
            && reply.best.is_some() == counts.wants_best
            && reply.times.is_some() == counts.wants_times
            && reply.rows.is_some() != counts.rows_left.is_empty();
        is_whole.then_some(reply)
    }

    /// Takes in the answer to probe `i`, from a shard with the times `own`.
    #[inline]
    fn apply(&self, i: usize, asked: &Asked, counts: &mut Counts, shard: usize, own: Interval) {
        let place = asked.place as usize;
        let count = &mut counts.list[place];
        if !count.is_open() || !count.times.meets(own) {
            return;
        }
        let mut has_all_rows = false;
        if let Some(rows) = self.rows {
            let Some(left) = counts.rows_left[place].checked_sub(rows.get(i).into()) else {
                // Nearer shards have used up rows since it was asked, so it looked too far. The
                // count ends in this shard, which the next round asks again.
                count.times = count.times.intersect(own);
                return;
            };
            counts.rows_left[place] = left;
            has_all_rows = left == 0;
        }
        if let Some(best) = self.best.and_then(|best| best.get(i))
            && best.score >= count.bar
        {
            counts.best[place] = Some(BestRival::new(shard, best));
            // An equal record is better just if it is earlier.
            count.bar = match counts.direction {
                Direction::Back => best.score,
                Direction::Ahead => best.score.next_up(),
            };
        }
        // The time is that of the wanted record only if nearer shards added nothing.
        let is_wanted = u64::from(asked.limit) == count.missing();
        let time = self.times.filter(|_| is_wanted).map(|times| times.get(i));
        add(
            counts,
            place,
            own,
            self.found.map_or(0, |found| found.get(i).into()),
            time,
        );
        if has_all_rows {
            counts.list[place].times = Interval::EMPTY;
        }
    }
}

/// Adds what a shard with the times `own` has to one count, unless that has ended at a nearer one.
#[inline]
fn add(counts: &mut Counts, place: usize, own: Interval, found: u64, last: Option<Time>) {
    let count = &mut counts.list[place];
    if !count.is_open() || !count.times.meets(own) {
        return;
    }
    if found < count.missing() {
        count.found += found;
        count.times = count.times.intersect(match counts.direction {
            Direction::Back => Interval::before(own.from),
            Direction::Ahead => Interval::after(own.to),
        });
    } else if let Some(last) = last {
        count.found = count.limit;
        count.times = Interval::new(last, last);
    } else if counts.wants_times {
        // The record is in this shard, and the next round asks which it is.
        count.times = count.times.intersect(own);
    } else {
        count.found = count.limit;
    }
}
