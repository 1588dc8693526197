//! The columns `_since` and `_until`: on each side, the time of the k-th nearest better record.

use arrow_array::ArrayRef;
use durtop_core::internal::Direction::{Ahead, Back};
use durtop_core::internal::{Interval, Time, time_array};
use durtop_core::{Result, Ties};

use super::candidate::Candidate;
use super::counts::Counts;
use super::rounds::Rounds;

pub async fn durability(rounds: Rounds<'_>, answers: &[Candidate]) -> Result<[ArrayRef; 2]> {
    let query = &rounds.run.query;
    let mut since = Counts::nth(Back);
    let mut until = Counts::nth(Ahead);
    if query.row_window.is_some() || query.question.ties_first {
        push_from_own_rows(rounds, answers, [&mut since, &mut until]).await?;
    } else {
        push_from_own_times(rounds, answers, &mut since, &mut until);
    }
    rounds.finish(&mut [&mut since, &mut until]).await?;
    let column = |counts: Counts| {
        time_array(
            query.window.clock.kind(),
            counts.times(answers.len()).into_iter(),
        )
    };
    Ok([column(since)?, column(until)?])
}

/// For a query under which the order of simultaneous records does not matter.
fn push_from_own_times(
    rounds: Rounds<'_>,
    answers: &[Candidate],
    since: &mut Counts,
    until: &mut Counts,
) {
    let question = &rounds.run.query.question;
    // Under strict ties a record meets itself first, at its own time.
    let nth = u64::from(question.k) + u64::from(question.ties == Ties::Strict);
    for (place, answer) in answers.iter().enumerate() {
        let bar = question.ties.bar(answer.score);
        since.push(
            place,
            answer.group,
            Interval::new(Time::MIN, answer.time),
            bar,
            nth,
        );
        until.push(
            place,
            answer.group,
            Interval::new(answer.time, Time::MAX),
            bar,
            nth,
        );
    }
}

async fn push_from_own_rows(
    rounds: Rounds<'_>,
    answers: &[Candidate],
    lists: [&mut Counts; 2],
) -> Result<()> {
    let query = &rounds.run.query;
    let k = u64::from(query.question.k);
    // Where time decides, the better records at an answer's own time lie on both of its sides.
    let mut other_sides = [Counts::up_to(Ahead), Counts::up_to(Back)];
    if query.row_window.is_none() {
        for counts in &mut other_sides {
            for (place, answer) in answers.iter().enumerate() {
                let bar = query.bar(answer.score, counts.direction);
                let own_time = Interval::new(answer.time, answer.time);
                // They are among its rivals, so there are fewer than its rank.
                rounds.push_beside(counts, place, answer, own_time, bar, answer.rank - 1);
            }
        }
        rounds.finish(&mut other_sides.each_mut()).await?;
    }
    for (counts, other_side) in lists.into_iter().zip(other_sides) {
        let simultaneous = other_side.totals(answers.len());
        for (place, answer) in answers.iter().enumerate() {
            let bar = query.bar(answer.score, counts.direction);
            rounds.push_beside(
                counts,
                place,
                answer,
                Interval::ALL,
                bar,
                k - simultaneous[place],
            );
        }
    }
    Ok(())
}
