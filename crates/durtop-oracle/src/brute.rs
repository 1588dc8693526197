//! The definition, record against record.

use std::collections::BTreeMap;

use crate::data::{Axis, Data, Record};
use crate::language::Verdict;
use crate::more::History;
use crate::questions::Case;

/// One row of the right answer.
#[derive(Clone, Debug, PartialEq)]
pub struct Expected {
    /// Counted from 1, in load order.
    pub row: u64,
    pub score: f64,
    /// One more than the number of rivals in its window that beat it.
    pub rank: u32,
    /// Its group has a scored record at or beyond each limited edge of its window.
    pub complete: bool,
    /// The time of the k-th nearest rival that beats it, looking back without limit.
    pub since: Option<i64>,
    /// The same, looking ahead.
    pub until: Option<i64>,
    /// If the question asks for it, and the window holds one.
    pub rival: Option<Rival>,
}

/// The best other record in a window, and the earliest of equals.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rival {
    pub row: u64,
    pub time: i64,
    pub score: f64,
    /// Positive if the answer is the better.
    pub margin: f64,
}

/// A record that has a score and passes the filter. No other is an answer or a rival.
pub(crate) struct Ranked {
    pub record: Record,
    pub row: u64,
    pub score: f64,
}

/// The same, in its group.
struct Scored<'a> {
    record: &'a Record,
    row: u64,
    score: f64,
    /// Its place in its group, in order of time and then of row.
    place: usize,
}

impl Case {
    /// The answer, in order of time and then of row.
    pub fn solve(&self, data: &Data) -> Vec<Expected> {
        if let Some(question) = &self.more.series {
            return self.solve_series(question, data);
        }
        let ranked = |(record, row): (&Record, u64)| {
            let score = self.score_of(record)?;
            let record = record.clone();
            Some(Ranked { record, row, score })
        };
        let all: Vec<Ranked> = data.records.iter().zip(1..).filter_map(ranked).collect();
        self.rank(&all, data.axis)
    }

    pub(crate) fn rank(&self, all: &[Ranked], axis: Axis) -> Vec<Expected> {
        let mut answers = Vec::new();
        for group in self.groups(all) {
            for candidate in group
                .iter()
                .filter(|candidate| self.interval.contains(&candidate.record.time))
            {
                let answer = self.judge(candidate, &group, axis);
                answers.extend(answer.map(|answer| (candidate.record.time, answer)));
            }
        }
        answers.sort_by_key(|(time, answer)| (*time, answer.row));
        answers.into_iter().map(|(_, answer)| answer).collect()
    }

    fn groups<'a>(&self, all: &'a [Ranked]) -> Vec<Vec<Scored<'a>>> {
        let mut in_order: Vec<&Ranked> = all.iter().collect();
        in_order.sort_by_key(|ranked| (ranked.record.time, ranked.row));
        let mut groups: BTreeMap<_, Vec<Scored<'_>>> = BTreeMap::new();
        for &Ranked {
            ref record,
            row,
            score,
        } in in_order
        {
            let group = groups.entry(self.key_of(record)).or_default();
            let place = group.len();
            group.push(Scored {
                record,
                row,
                score,
                place,
            });
        }
        groups.into_values().collect()
    }

    /// Where a record lies for the purposes of a window: its time, or else its place.
    fn location(&self, scored: &Scored<'_>) -> i64 {
        if self.more.is_in_rows {
            scored.place as i64
        } else {
            scored.record.time
        }
    }

    /// The candidate's row of the answer, if it has one.
    fn judge(&self, candidate: &Scored<'_>, group: &[Scored<'_>], axis: Axis) -> Option<Expected> {
        let k = self.k as usize;
        let own = self.location(candidate);
        let window = self.window.around(own, axis, &self.tz);
        let better = || group.iter().filter(|rival| self.beats(rival, candidate));

        let better_in_window = better().filter(|rival| window.contains(self.location(rival)));
        let rank = 1 + better_in_window.take(k).count() as u32;
        if rank > self.k || !self.has_history(candidate, group, axis) {
            return None;
        }

        let reaches_back = |from| group.iter().any(|other| self.location(other) <= from);
        let reaches_ahead = |to| group.iter().any(|other| self.location(other) >= to);
        let complete = window.from.is_none_or(reaches_back) && window.to.is_none_or(reaches_ahead);
        if self.complete && !complete {
            return None;
        }

        let rivals = group
            .iter()
            .filter(|rival| self.rival && rival.row != candidate.row);
        let rival = self.best_of(
            rivals.filter(|rival| window.contains(self.location(rival))),
            candidate,
        );
        let verdict = || Verdict {
            row: self.row(candidate.record),
            number: candidate.row,
            score: candidate.score,
            rank,
            margin: rival.map_or(f64::NAN, |rival| rival.margin),
        };
        if self
            .more
            .having
            .is_some_and(|having| !(having.passes)(verdict()))
        {
            return None;
        }

        let mut earlier = better().rev().filter(|rival| self.location(rival) <= own);
        let mut later = better().filter(|rival| self.location(rival) >= own);
        Some(Expected {
            row: candidate.row,
            score: candidate.score,
            rank,
            complete,
            since: earlier.nth(k - 1).map(|rival| rival.record.time),
            until: later.nth(k - 1).map(|rival| rival.record.time),
            rival,
        })
    }

    fn has_history(&self, candidate: &Scored<'_>, group: &[Scored<'_>], axis: Axis) -> bool {
        match self.more.history {
            None => true,
            Some(History::Rows(count)) => candidate.place >= count,
            Some(History::Time(reach)) => {
                let edge = reach.edge(candidate.record.time, -1, axis, &self.tz);
                edge.is_some_and(|edge| group[0].record.time <= edge)
            }
        }
    }

    fn best_of<'a>(
        &self,
        rivals: impl Iterator<Item = &'a Scored<'a>>,
        answer: &Scored<'_>,
    ) -> Option<Rival> {
        let best = rivals.reduce(|best, rival| {
            if self.lead(rival, best) > 0.0 {
                rival
            } else {
                best
            }
        })?;
        Some(Rival {
            row: best.row,
            time: best.record.time,
            score: best.score,
            margin: self.lead(answer, best),
        })
    }

    /// By how much one score is better than another.
    fn lead(&self, one: &Scored<'_>, other: &Scored<'_>) -> f64 {
        if self.lowest {
            other.score - one.score
        } else {
            one.score - other.score
        }
    }

    fn beats(&self, rival: &Scored<'_>, candidate: &Scored<'_>) -> bool {
        if rival.score != candidate.score {
            return self.lead(rival, candidate) > 0.0;
        }
        (self.strict && rival.row != candidate.row) || (self.first && rival.place < candidate.place)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::window::{Reach, Window};

    /// Six records, whose times are their row numbers and whose `n` is 1 for the odd ones.
    fn solve(adjust: impl FnOnce(&mut Case)) -> Vec<Expected> {
        let records = [5.0, 3.0, 3.0, 1.0, 3.0, 9.0]
            .into_iter()
            .zip(1..)
            .map(|(a, time)| Record {
                time,
                values: [a; 7],
                team: None,
                n: Some(time % 2),
            });
        let mut case = Case::plain(Window {
            back: Reach::Units(2),
            ahead: Reach::Units(0),
        });
        adjust(&mut case);
        case.solve(&Data {
            axis: Axis::Integer,
            records: records.collect(),
        })
    }

    fn rows(adjust: impl FnOnce(&mut Case)) -> Vec<u64> {
        solve(adjust).iter().map(|answer| answer.row).collect()
    }

    #[test]
    fn a_tie_beats_a_record_only_if_ties_are_strict() {
        assert_eq!(rows(|_| ()), [1, 5, 6]);
        assert_eq!(rows(|case| case.strict = true), [1, 6]);
    }

    #[test]
    fn under_first_ties_only_an_earlier_equal_beats_a_record() {
        let ahead = |case: &mut Case| {
            case.window = Window {
                back: Reach::Units(1),
                ahead: Reach::Units(1),
            }
        };
        assert_eq!(
            rows(|case| {
                ahead(case);
                case.k = 2;
                case.strict = true
            }),
            [1, 3, 5, 6]
        );
        assert_eq!(
            rows(|case| {
                ahead(case);
                case.k = 2;
                case.first = true
            }),
            [1, 2, 3, 5, 6]
        );
        assert_eq!(
            rows(|case| {
                ahead(case);
                case.first = true
            }),
            [1, 6]
        );
    }

    #[test]
    fn the_best_rival_is_the_earliest_of_equals() {
        let answers = solve(|case| {
            case.rival = true;
            case.lowest = true
        });
        let rival = Rival {
            row: 2,
            time: 2,
            score: 3.0,
            margin: 2.0,
        };
        assert_eq!([answers[0].rival, answers[3].rival], [None, Some(rival)]);
    }

    #[test]
    fn a_window_in_rows_counts_only_those_of_the_group() {
        let by_n = |case: &mut Case| case.by = vec!["n".into()];
        assert_eq!(
            rows(|case| {
                by_n(case);
                case.more.is_in_rows = true
            }),
            [1, 2, 6]
        );
        assert_eq!(
            rows(|case| {
                by_n(case);
                case.more.history = Some(History::Rows(2))
            }),
            [5, 6]
        );
    }

    #[test]
    fn a_larger_k_admits_lower_ranks() {
        assert_eq!(rows(|case| case.k = 2), [1, 2, 3, 5, 6]);
    }

    #[test]
    fn lowest_turns_the_order_round() {
        assert_eq!(rows(|case| case.lowest = true), [1, 2, 3, 4]);
    }

    #[test]
    fn rivals_come_only_from_the_same_group() {
        assert_eq!(rows(|case| case.by = vec!["n".into()]), [1, 2, 5, 6]);
    }

    #[test]
    fn a_window_that_starts_before_the_data_is_not_complete() {
        assert_eq!(rows(|case| case.complete = true), [5, 6]);
    }

    #[test]
    fn since_and_until_look_beyond_the_window_and_the_interval() {
        let expected = Expected {
            row: 5,
            score: 3.0,
            rank: 1,
            complete: true,
            since: Some(1),
            until: Some(6),
            rival: None,
        };
        assert_eq!(solve(|case| case.interval = 5..=5), [expected]);
    }
}
