//! Finds what can truly be said of each answer.
//!
//! A claim covers the longest period over which the record's rank holds: its window, extended on
//! each side that the window looks to, up to the nearest record that beats it. It goes by the scores
//! as they are printed, so records that differ only in digits that are not shown are joint.

use arrow_array::ArrayRef;
use durtop_core::Result;
use durtop_core::internal::Direction::{Ahead, Back};
use durtop_core::internal::{ANY_SCORE, Direction, Interval, Sides, Span, Time};

use super::candidate::{Candidate, by_group};
use super::counts::{Counts, Narrowing};
use super::rounds::Rounds;
use super::sentence::{CLAUSES, Claim, Edge, Wording};

/// The lowest scores that print as high as an answer's, and higher.
#[derive(Clone, Copy)]
struct Bars {
    as_good: f64,
    better: f64,
}

/// A record's rank as a sentence gives it, and where that ends.
struct Reign {
    rank: u64,
    is_joint: bool,
    /// The time of the nearest record that would worsen the rank.
    nearest_better: Sides<Option<Time>>,
}

/// The answers of one part of a page, with what every search needs of them.
#[derive(Clone, Copy)]
struct Subjects<'a> {
    rounds: Rounds<'a>,
    answers: &'a [Candidate],
    bars: &'a [Bars],
    /// The sides that the window looks to.
    looks: Sides<bool>,
}

/// The clauses of each answer's sentence, which are joined once its cells are known.
pub async fn claims(rounds: Rounds<'_>, answers: &[Candidate]) -> Result<[ArrayRef; CLAUSES]> {
    let run = rounds.run;
    let bars_of = |answer: &Candidate| {
        let alike = run.query.precision.alike(answer.score);
        Bars {
            as_good: alike.low,
            better: alike.high.next_up(),
        }
    };
    let bars: Vec<Bars> = answers.iter().map(bars_of).collect();
    let looks = Sides {
        before: run.query.window.back != Span::ZERO,
        after: run.query.window.ahead != Span::ZERO,
    };
    let subjects = Subjects {
        rounds,
        answers,
        bars: &bars,
        looks,
    };
    let reigns = match run.query.row_window {
        None => subjects.reigns_in_time().await?,
        Some(_) => subjects.reigns_in_rows().await?,
    };

    let mut first = end_of_data(answers, Ahead, |i| {
        looks.before && reigns[i].nearest_better.before.is_none()
    });
    let mut last = end_of_data(answers, Back, |i| {
        looks.after && reigns[i].nearest_better.after.is_none()
    });
    rounds.finish(&mut [&mut first, &mut last]).await?;
    let first = first.times(answers.len());
    let last = last.times(answers.len());

    let mut wording = Wording::new(&run.query, run.schema(), &rounds.plan.coverage);
    let mut group_start = 0;
    for (i, (answer, reign)) in answers.iter().zip(&reigns).enumerate() {
        if answer.group != answers[group_start].group {
            group_start = i;
        }
        let claim = Claim {
            rank: reign.rank,
            is_joint: reign.is_joint,
            edges: Sides {
                before: edge(
                    reign.nearest_better.before,
                    first[group_start].filter(|_| looks.before),
                ),
                after: edge(
                    reign.nearest_better.after,
                    last[group_start].filter(|_| looks.after),
                ),
            },
        };
        wording.add(answer, rounds.hits.groups.key(answer.group), &claim);
    }
    Ok(wording.finish())
}

impl Subjects<'_> {
    fn each(&self) -> impl Iterator<Item = (usize, &Candidate, Bars)> {
        self.answers
            .iter()
            .enumerate()
            .map(|(i, answer)| (i, answer, self.bars[i]))
    }

    fn directions(mut self) -> impl Iterator<Item = Direction> {
        let looks = [Back, Ahead].map(|direction| *self.looks.towards(direction));
        [Back, Ahead]
            .into_iter()
            .zip(looks)
            .filter_map(|(direction, looks)| looks.then_some(direction))
    }

    /// Runs one list of counts for each side that the window looks to.
    async fn on_each_side(
        self,
        new: fn(Direction) -> Counts,
        push: impl Fn(&mut Counts, usize, &Candidate, Bars),
    ) -> Result<Sides<Counts>> {
        let mut lists = Sides {
            before: new(Back),
            after: new(Ahead),
        };
        for direction in self.directions() {
            for (i, answer, bars) in self.each() {
                push(lists.towards(direction), i, answer, bars);
            }
        }
        self.rounds
            .finish(&mut [&mut lists.before, &mut lists.after])
            .await?;
        Ok(lists)
    }

    fn times(self, lists: &Sides<Counts>) -> Vec<Sides<Option<Time>>> {
        let count = self.answers.len();
        let both = lists
            .before
            .times(count)
            .into_iter()
            .zip(lists.after.times(count));
        both.map(|(before, after)| Sides { before, after })
            .collect()
    }

    fn totals(self, lists: &Sides<Counts>) -> Vec<Sides<u64>> {
        let count = self.answers.len();
        let both = lists
            .before
            .totals(count)
            .into_iter()
            .zip(lists.after.totals(count));
        both.map(|(before, after)| Sides { before, after })
            .collect()
    }

    async fn reigns_in_time(self) -> Result<Vec<Reign>> {
        let Self {
            rounds, answers, ..
        } = self;
        let query = &rounds.run.query;
        // A rank may count rivals that print the same, but in plain words those make it joint. So
        // each record is ranked again by the better ones alone.
        let mut better = Counts::up_to(Back);
        for (i, answer, bars) in self.each() {
            better.push(i, answer.group, answer.window, bars.better, answer.rank - 1);
        }
        rounds.finish(&mut [&mut better]).await?;
        let better = better.totals(answers.len());

        let push_nearest = |counts: &mut Counts, i: usize, answer: &Candidate, bars: Bars| {
            let equal_beats = query.bar(answer.score, counts.direction) == answer.score;
            let is_joint_already = better[i] + 1 < answer.rank;
            let bar = if equal_beats && !is_joint_already {
                bars.as_good
            } else {
                bars.better
            };
            let times = match counts.direction {
                Back => Interval::before(answer.window.from),
                Ahead => Interval::after(answer.window.to),
            };
            counts.push(i, answer.group, times, bar, 1);
        };
        let nearest_better = self.times(&self.on_each_side(Counts::nth, push_nearest).await?);

        // The better records and the answer itself make up its rank, so one more as good is a tie.
        let mut as_good = Counts::up_to(Back);
        for (i, answer, bars) in self.each() {
            let period = unbeaten_period(answer.time, self.looks, nearest_better[i]);
            as_good.push(i, answer.group, period, bars.as_good, better[i] + 2);
        }
        rounds.finish(&mut [&mut as_good]).await?;
        let as_good = as_good.totals(answers.len());
        let reign = |i: usize| Reign {
            rank: better[i] + 1,
            is_joint: as_good[i] > better[i] + 1,
            nearest_better: nearest_better[i],
        };
        Ok((0..answers.len()).map(reign).collect())
    }

    /// Every count starts from the answer's own row, since its window does.
    async fn reigns_in_rows(self) -> Result<Vec<Reign>> {
        let rounds = self.rounds;
        let push_in_window = |counts: &mut Counts, i: usize, answer: &Candidate, bars: Bars| {
            let narrowing = Narrowing {
                rows: rounds
                    .run
                    .query
                    .row_window
                    .and_then(|window| window.side(counts.direction)),
                ..rounds.anchored_at(answer)
            };
            let times = answer.times_towards(counts.direction);
            counts.push_narrowed(
                i,
                answer.group,
                times,
                bars.better,
                answer.rank - 1,
                narrowing,
            );
        };
        let in_window = self.totals(&self.on_each_side(Counts::up_to, push_in_window).await?);
        let push_next = |counts: &mut Counts, i: usize, answer: &Candidate, bars: Bars| {
            let nth = *{ in_window[i] }.towards(counts.direction) + 1;
            rounds.push_beside(counts, i, answer, Interval::ALL, bars.better, nth);
        };
        let nearest_better = self.times(&self.on_each_side(Counts::nth, push_next).await?);

        // The period leaves out the whole time of the record that ends it, which may have others.
        let in_period = async |bar: fn(Bars) -> f64| {
            let push = |counts: &mut Counts, i: usize, answer: &Candidate, bars: Bars| {
                let mut this_side = Sides::default();
                *this_side.towards(counts.direction) = true;
                let period = unbeaten_period(answer.time, this_side, nearest_better[i]);
                rounds.push_beside(counts, i, answer, period, bar(bars), answer.rank);
            };
            Result::Ok(self.totals(&self.on_each_side(Counts::up_to, push).await?))
        };
        let better = in_period(|bars| bars.better).await?;
        let as_good = in_period(|bars| bars.as_good).await?;
        let reign = |i: usize| Reign {
            rank: better[i].before + better[i].after + 1,
            is_joint: as_good[i] != better[i],
            nearest_better: nearest_better[i],
        };
        Ok((0..self.answers.len()).map(reign).collect())
    }
}

/// The period over which the rank of a record at `time` holds: up to, but not including, the
/// nearest better record on each side that the window `looks` to.
fn unbeaten_period(
    time: Time,
    looks: Sides<bool>,
    nearest_better: Sides<Option<Time>>,
) -> Interval {
    let mut period = Interval::new(time, time);
    if looks.before {
        period.from = nearest_better.before.map_or(Time::MIN, |better| better + 1);
    }
    if looks.after {
        period.to = nearest_better.after.map_or(Time::MAX, |better| better - 1);
    }
    period
}

/// Searches for the first record met in a direction, in each group that has an answer that `needs`
/// it. The search belongs to the group's first answer.
fn end_of_data(
    answers: &[Candidate],
    direction: Direction,
    needs: impl Fn(usize) -> bool,
) -> Counts {
    let mut searches = Counts::nth(direction).nearest_shard_first();
    let mut start = 0;
    for group in by_group(answers) {
        if (start..start + group.len()).any(&needs) {
            searches.push(start, group[0].group, Interval::ALL, ANY_SCORE, 1);
        }
        start += group.len();
    }
    searches
}

fn edge(better: Option<Time>, end_of_data: Option<Time>) -> Edge {
    match (better, end_of_data) {
        (Some(time), _) => Edge::Beaten(time),
        (None, Some(time)) => Edge::EndOfData(time),
        (None, None) => Edge::OwnTime,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_period_stops_short_of_the_nearest_better_record_or_has_no_end() {
        let both_ways = Sides {
            before: true,
            after: true,
        };
        let better = Sides {
            before: Some(10),
            after: None,
        };
        assert_eq!(
            unbeaten_period(50, both_ways, better),
            Interval::new(11, Time::MAX)
        );
    }

    #[test]
    fn a_period_does_not_extend_where_the_window_does_not_look() {
        let ahead_only = Sides {
            before: false,
            after: true,
        };
        let better = Sides {
            before: None,
            after: Some(70),
        };
        assert_eq!(
            unbeaten_period(50, ahead_only, better),
            Interval::new(50, 69)
        );
    }
}
