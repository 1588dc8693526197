//! The small questions that settle what crosses shards.

use std::ops::Range;

use super::{Engine, Mark, Rival};
use crate::error::Result;
use crate::index::LEAF;
use crate::problem::{TopK, rough_difference};
use crate::search::{ANY_SCORE, Count, Counted, SlidingBest};
use crate::time::{Direction, Interval, Length, Span, Time};

/// "How many of a group's records in these times reach this score, nearest first, up to a limit?"
#[derive(Clone, Copy, Debug)]
pub struct Probe {
    pub times: Interval,
    /// The lowest score that counts.
    pub bar: f64,
    pub limit: u64,
    /// A row of the table. Only those beyond it count, in the probe's direction.
    pub anchor: Option<u32>,
    /// For a query that counts rows: only the nearest so many scored records are looked at.
    pub most_rows: Option<u32>,
}

impl Probe {
    pub fn new(times: Interval, bar: f64, limit: u64) -> Self {
        Self {
            times,
            bar,
            limit,
            anchor: None,
            most_rows: None,
        }
    }
}

/// The answer to a [`Probe`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ProbeCount {
    pub count: u64,
    /// The time of the record that reached the limit, if one did.
    pub last: Option<Time>,
    /// With `most_rows`, how many of them there are.
    pub rows: u32,
}

/// The answer to a [`Probe`] for the best record.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct BestProbed {
    /// The earliest of equals, if any reaches the bar.
    pub best: Option<Rival>,
    /// As in [`ProbeCount`].
    pub rows: u32,
}

impl Engine<'_> {
    /// Appends the answer to each of one group's probes. A group that this table lacks has no
    /// records. It is fastest if groups come in the order of their keys, and probes in that of
    /// their times.
    pub fn probe(
        &mut self,
        key: &[u8],
        direction: Direction,
        probes: &[Probe],
        found: &mut Vec<ProbeCount>,
    ) -> Result<()> {
        let group = self.rows_of_key(key);
        if group.is_empty() {
            found.resize(found.len() + probes.len(), ProbeCount::default());
            return Ok(());
        }
        let mut near = self.likely_rows(&group, probes);
        let mut count_of = |engine: &Self, probe: &Probe| Count {
            rows: engine.probed_rows(&group, probe, direction, &mut near),
            bar: probe.bar.max(ANY_SCORE),
            limit: probe.limit,
        };
        let most_visits = |probe: &Probe| probe.limit.min(group.len() as u64);
        if self
            .tuning
            .sweep_pays(probes.iter().map(most_visits).sum(), probes.len())
        {
            let counts: Vec<Count> = probes.iter().map(|probe| count_of(self, probe)).collect();
            let counted = self.search.count_all(&counts, direction);
            let each = probes.iter().zip(&counts).zip(counted);
            found.extend(
                each.map(|((probe, count), counted)| self.reply(probe, &count.rows, counted)),
            );
        } else {
            for probe in probes {
                if let Some(reply) = self.count_at_edge(&group, probe, direction) {
                    found.push(reply);
                    continue;
                }
                let Count { rows, bar, limit } = count_of(self, probe);
                let counted = self.search.count(rows.clone(), direction, bar, limit);
                found.push(self.reply(probe, &rows, counted));
            }
        }
        self.checkpoint()
    }

    /// Most probes from a later shard reach their limit within a group's last few rows. Looking there first
    /// spares the search for their times, in which every step misses the cache. Likewise for the first rows.
    #[inline]
    fn count_at_edge(
        &mut self,
        group: &Range<usize>,
        probe: &Probe,
        direction: Direction,
    ) -> Option<ProbeCount> {
        let times = self.table.extent()?;
        let length = group.len().min(LEAF);
        let rows = match direction {
            Direction::Back if probe.times.to >= times.to => group.end - length..group.end,
            Direction::Ahead if probe.times.from <= times.from => group.start..group.start + length,
            _ => return None,
        };
        if probe.anchor.is_some() || probe.most_rows.is_some() || probe.limit > length as u64 / 2 {
            return None;
        }
        let counted = self.search.count(
            rows.clone(),
            direction,
            probe.bar.max(ANY_SCORE),
            probe.limit,
        );
        let reply = self.reply(probe, &rows, counted);
        probe.times.contains(reply.last?).then_some(reply)
    }

    /// Like [`Self::probe`], for the best record in place of a count.
    pub fn probe_best(
        &mut self,
        key: &[u8],
        direction: Direction,
        probes: &[Probe],
        found: &mut Vec<BestProbed>,
    ) -> Result<()> {
        let group = self.rows_of_key(key);
        let lowest_bar = probes
            .iter()
            .map(|probe| probe.bar)
            .fold(f64::INFINITY, f64::min);
        let mut sliding = SlidingBest::new(lowest_bar.max(ANY_SCORE));
        let mut near = self.likely_rows(&group, probes);
        for probe in probes {
            let rows = self.probed_rows(&group, probe, direction, &mut near);
            let best = sliding.of(&mut self.search, rows.clone());
            found.push(BestProbed {
                best: best
                    .filter(|best| best.score >= probe.bar)
                    .map(|best| self.rival(best)),
                rows: self.scored_rows(probe, &rows),
            });
        }
        self.checkpoint()
    }

    /// The smallest groups pass none in the search.
    fn checkpoint(&self) -> Result<()> {
        self.problem.stop.is_set();
        self.problem.stop.fail_if_set()
    }

    #[inline]
    fn reply(&self, probe: &Probe, rows: &Range<usize>, counted: Counted) -> ProbeCount {
        let last = counted.last.filter(|_| counted.count == probe.limit);
        ProbeCount {
            count: counted.count,
            last: last.map(|record| self.time_of(record)),
            rows: self.scored_rows(probe, rows),
        }
    }

    #[inline]
    fn scored_rows(&self, probe: &Probe, rows: &Range<usize>) -> u32 {
        let places = probe.most_rows.and(self.places.as_ref());
        places.map_or(0, |places| places.count(rows) as u32)
    }

    /// Where the first probe's rows would be if the group were spread evenly over the table's times.
    /// It reads none of the group's rows, each of which would miss the cache.
    #[inline]
    fn likely_rows(&self, group: &Range<usize>, probes: &[Probe]) -> Range<usize> {
        let (true, Some(probe), Some(all)) =
            (group.len() > LEAF, probes.first(), self.table.extent())
        else {
            return group.clone();
        };
        let row_at = |time: Time| {
            let share = rough_difference(time, all.from) / rough_difference(all.to, all.from);
            group.start + ((share * group.len() as f64) as usize).min(group.len())
        };
        row_at(probe.times.from)..row_at(probe.times.to)
    }

    /// Those of a group's rows that a probe looks at. The ends of its times are looked for from
    /// those of `near`, which is then moved to them.
    #[inline]
    fn probed_rows(
        &self,
        group: &Range<usize>,
        probe: &Probe,
        direction: Direction,
        near: &mut Range<usize>,
    ) -> Range<usize> {
        let start = self
            .times
            .first_from(group.clone(), near.start, probe.times.from);
        *near = start
            ..self
                .times
                .first_after(start..group.end, near.end, probe.times.to);
        let mut rows = near.clone();
        if let Some(anchor) = probe.anchor.and_then(|position| self.row_at(position)) {
            match direction {
                Direction::Back => rows.end = anchor.clamp(rows.start, rows.end),
                Direction::Ahead => rows.start = (anchor + 1).clamp(rows.start, rows.end),
            }
        }
        match (probe.most_rows, &self.places) {
            (Some(most), Some(places)) => places.nearest(rows, most.into(), direction),
            _ => rows,
        }
    }

    /// The search's number for one of the table's rows, which has a score.
    fn row_at(&self, position: u32) -> Option<usize> {
        let row = self.row_in_view(position as usize);
        match &self.view.groups {
            Some(groups) => groups.place_of(row),
            None => Some(row),
        }
    }

    fn rows_of_key(&mut self, key: &[u8]) -> Range<usize> {
        self.find_group(key)
            .map_or(0..0, |group| self.view.rows_of(group))
    }

    fn find_group(&mut self, key: &[u8]) -> Option<usize> {
        let Some(groups) = &self.view.groups else {
            return Some(0);
        };
        let found = groups.find(key, self.probed_group);
        self.probed_group = found.map_or_else(|next| next, |group| group + 1);
        found.ok()
    }

    /// The best records in `times`, best first, for a query without groups.
    pub fn top_records(&mut self, times: Interval, count: usize) -> Vec<Mark> {
        let best = self.search.top_k(self.view.table.within(times), count);
        let marks = best.into_iter().map(|record| Mark {
            time: self.time_of(record),
            score: record.score,
        });
        marks.collect()
    }

    /// From the first time with a score to the last, in a group that has a hit. Where the query does
    /// not depend on one of them, that is the table's own first or last time.
    pub fn scored_times(&mut self, group: u32) -> Interval {
        let rows = self.view.rows_of(group as usize);
        let mut times = self.view.table.extent().unwrap_or(Interval::EMPTY);
        let matters = |span| span != Span::ZERO && span != Span::All;
        let needs_history = matches!(self.query.min_history, Some(Length::Time(_)));
        if (matters(self.query.window.back) || needs_history)
            && let Some(first) = self.search.first_scored(rows.clone(), Direction::Ahead)
        {
            times.from = self.time_of(first);
        }
        if matters(self.query.window.ahead)
            && let Some(last) = self.search.first_scored(rows, Direction::Back)
        {
            times.to = self.time_of(last);
        }
        times
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::with_engine;
    use crate::time::NANOS;

    const SCORES: [f64; 5] = [f64::NAN, 5.0, 9.0, 2.0, 7.0];

    #[test]
    fn a_probe_counts_nearest_first_up_to_its_limit() {
        with_engine(&SCORES, "1", |engine| {
            let probes = [2, 9].map(|limit| Probe::new(Interval::ALL, 5.0, limit));
            let mut found = Vec::new();
            engine
                .probe(&[], Direction::Back, &probes, &mut found)
                .unwrap();
            let expected = [(2, Some(3 * NANOS)), (3, None)];
            assert_eq!(
                found,
                expected.map(|(count, last)| ProbeCount {
                    count,
                    last,
                    rows: 0
                })
            );
        });
    }

    #[test]
    fn top_records_keep_to_their_times() {
        with_engine(&SCORES, "1", |engine| {
            let best = Mark {
                time: 5 * NANOS,
                score: 7.0,
            };
            assert_eq!(engine.top_records(Interval::after(3 * NANOS), 1), [best]);
        });
    }

    #[test]
    fn the_data_starts_at_its_first_score() {
        with_engine(&SCORES, "1", |engine| {
            assert_eq!(engine.scored_times(0), Interval::new(2 * NANOS, 5 * NANOS));
        });
    }
}
