//! Finds what can truly be said of each answer.
//!
//! A claim covers the longest period over which the record's rank holds: its window, extended on
//! each side that the window looks to, up to the nearest record that beats it.

use std::sync::Arc;

use arrow_array::{ArrayRef, LargeStringArray};
use durtop_core::internal::Direction::{Ahead, Back};
use durtop_core::internal::{ANY_SCORE, Direction, Interval, Sides, Span, Time};
use durtop_core::{Result, Ties};

use super::candidate::{Candidate, by_group};
use super::counts::Counts;
use super::rounds::Rounds;
use super::sentence::{Claim, Edge, Wording};

/// The column `_claim`.
pub async fn claims(rounds: Rounds<'_>, answers: &[Candidate]) -> Result<ArrayRef> {
    let run = rounds.run;
    let window = &run.query.window;
    let looks = Sides {
        before: window.back != Span::ZERO,
        after: window.ahead != Span::ZERO,
    };
    let standings = standings(rounds, answers).await?;
    let nearest_better = nearest_better(rounds, answers, &standings, looks).await?;
    let periods: Vec<Interval> = (answers.iter().zip(&nearest_better))
        .map(|(answer, &better)| unbeaten_period(answer.time, looks, better))
        .collect();

    // The better records and the answer itself make up its rank, so one more as good is a tie.
    let mut as_good = Counts::up_to(Back);
    for (i, answer) in answers.iter().enumerate() {
        as_good.push(
            i,
            answer.group,
            periods[i],
            answer.score,
            standings[i].rank + 1,
        );
    }
    let mut first = end_of_data(answers, Ahead, |i| periods[i].from == Time::MIN);
    let mut last = end_of_data(answers, Back, |i| periods[i].to == Time::MAX);
    rounds
        .finish(&mut [&mut as_good, &mut first, &mut last])
        .await?;
    let as_good = as_good.totals(answers.len());
    let first = first.times(answers.len());
    let last = last.times(answers.len());

    let wording = Wording::new(&run.query, run.session.data.schema());
    let mut group_start = 0;
    let sentences = answers.iter().enumerate().map(|(i, answer)| {
        if answer.group != answers[group_start].group {
            group_start = i;
        }
        let claim = Claim {
            rank: standings[i].rank,
            is_joint: as_good[i] > standings[i].rank,
            edges: Sides {
                before: edge(
                    nearest_better[i].before,
                    first[group_start].filter(|_| looks.before),
                ),
                after: edge(
                    nearest_better[i].after,
                    last[group_start].filter(|_| looks.after),
                ),
            },
        };
        wording.sentence(answer, rounds.groups.key(answer.group), &claim)
    });
    Ok(Arc::new(LargeStringArray::from_iter_values(sentences)))
}

/// A record's rank as a sentence gives it.
#[derive(Clone, Copy)]
struct Standing {
    rank: u64,
    /// The lowest score that would worsen that rank.
    bar: f64,
}

/// A strict rank counts equal rivals too, but in plain words they make it joint. So a record that
/// has equals in its window is ranked again by the better rivals alone.
async fn standings(rounds: Rounds<'_>, answers: &[Candidate]) -> Result<Vec<Standing>> {
    let ties = rounds.run.query.question.ties;
    let as_ranked = |answer: &Candidate| Standing {
        rank: answer.rank,
        bar: ties.bar(answer.score),
    };
    let mut standings: Vec<Standing> = answers.iter().map(as_ranked).collect();
    if ties == Ties::Share {
        return Ok(standings);
    }
    let mut better = Counts::up_to(Back);
    for (i, answer) in answers.iter().enumerate() {
        let bar = Ties::Share.bar(answer.score);
        better.push(i, answer.group, answer.window, bar, answer.rank - 1);
    }
    rounds.finish(&mut [&mut better]).await?;
    let better = better.totals(answers.len());
    for (i, answer) in answers.iter().enumerate() {
        let rank = better[i] + 1;
        if rank < answer.rank {
            standings[i] = Standing {
                rank,
                bar: Ties::Share.bar(answer.score),
            };
        }
    }
    Ok(standings)
}

/// The time of the nearest record beyond each answer's window that would worsen its rank, on the
/// sides that the window `looks` to.
async fn nearest_better(
    rounds: Rounds<'_>,
    answers: &[Candidate],
    standings: &[Standing],
    looks: Sides<bool>,
) -> Result<Vec<Sides<Option<Time>>>> {
    let mut earlier = Counts::nth(Back);
    let mut later = Counts::nth(Ahead);
    for (i, (answer, standing)) in answers.iter().zip(standings).enumerate() {
        let &Candidate { group, window, .. } = answer;
        if looks.before {
            earlier.push(i, group, Interval::before(window.from), standing.bar, 1);
        }
        if looks.after {
            later.push(i, group, Interval::after(window.to), standing.bar, 1);
        }
    }
    rounds.finish(&mut [&mut earlier, &mut later]).await?;
    let both = earlier
        .times(answers.len())
        .into_iter()
        .zip(later.times(answers.len()));
    Ok(both
        .map(|(before, after)| Sides { before, after })
        .collect())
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
