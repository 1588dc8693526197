//! The small questions that settle what crosses shards.

use std::ops::Range;

use super::{Engine, Mark};
use crate::error::Result;
use crate::problem::TopK;
use crate::search::{ANY_SCORE, Count, Counted};
use crate::table::ExactColumn;
use crate::time::{Direction, Interval, Span, Time};

/// "How many of a group's records in these times reach this score, nearest first, up to a limit?"
#[derive(Clone, Copy, Debug)]
pub struct Probe {
    pub times: Interval,
    /// The lowest score that counts.
    pub bar: f64,
    pub limit: u64,
}

/// The answer to a [`Probe`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ProbeCount {
    pub count: u64,
    /// The time of the record that reached the limit, if one did.
    pub last: Option<Time>,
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
        let group = self
            .find_group(key)
            .map_or(0..0, |group| self.view.rows_of(group));
        if group.is_empty() {
            found.resize(found.len() + probes.len(), ProbeCount::default());
            return Ok(());
        }
        let Self {
            search, problem, ..
        } = self;
        let mut near = group.clone();
        let counts = probes.iter().map(|probe| {
            near = rows_in(&problem.times, &group, probe.times, &near);
            Count {
                rows: near.clone(),
                bar: probe.bar.max(ANY_SCORE),
                limit: probe.limit,
            }
        });
        let answer = |(probe, counted): (&Probe, Counted)| ProbeCount {
            count: counted.count,
            last: (counted.last)
                .filter(|_| counted.count == probe.limit)
                .map(|record| problem.times.at(record.position)),
        };

        let most_visits = |probe: &Probe| probe.limit.min(group.len() as u64);
        let visits: u64 = probes.iter().map(most_visits).sum();
        if probes.len() > 1 && visits >= self.tuning.least_swept_limit * probes.len() as u64 {
            let counted = search.count_all(&counts.collect::<Vec<_>>(), direction);
            found.extend(probes.iter().zip(counted).map(answer));
        } else {
            let counted = counts.map(|count| match count.limit {
                0 => Counted::default(),
                limit => search.count(count.rows, direction, count.bar, limit),
            });
            found.extend(probes.iter().zip(counted).map(answer));
        }
        // A checkpoint, since the smallest groups pass none in the search.
        problem.stop.is_set();
        problem.stop.fail_if_set()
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

    /// From the first time with a score to the last, in a group that has a hit. Where the window does
    /// not depend on one of them, that is the table's own first or last time.
    pub fn scored_times(&mut self, group: u32) -> Interval {
        let rows = self.view.rows_of(group as usize);
        let mut times = self.view.table.extent().unwrap_or(Interval::EMPTY);
        let matters = |span| span != Span::ZERO && span != Span::All;
        if matters(self.query.window.back)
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

/// Those of a group's rows that lie in `times`. Each end is looked for from that of `near`.
#[inline]
fn rows_in(
    column: &ExactColumn,
    group: &Range<usize>,
    times: Interval,
    near: &Range<usize>,
) -> Range<usize> {
    let start = column.first_from(group.clone(), near.start, times.from);
    start..column.first_after(start..group.end, near.end, times.to)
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
            let probes = [2, 9].map(|limit| Probe {
                times: Interval::ALL,
                bar: 5.0,
                limit,
            });
            let mut found = Vec::new();
            engine
                .probe(&[], Direction::Back, &probes, &mut found)
                .unwrap();
            let expected = [(2, Some(3 * NANOS)), (3, None)];
            assert_eq!(
                found,
                expected.map(|(count, last)| ProbeCount { count, last })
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
