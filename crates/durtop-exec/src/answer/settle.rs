//! Turns a shard's hits into answers.
//!
//! The shard counted rivals only in the times that it holds, so its ranks are lower bounds. The
//! rest of each window is counted here, for many hits at once.

use std::ops::Range;

use arrow_array::ArrayRef;
use arrow_select::concat::concat;
use durtop_core::internal::Direction::{Ahead, Back};
use durtop_core::internal::{Interval, Time, time_array};
use durtop_core::{Result, Ties};
use futures::{StreamExt, TryStreamExt, stream};

use super::candidate::{Candidate, Hits};
use super::claims::claims;
use super::completeness::DataSearch;
use super::counts::Counts;
use super::rounds::Rounds;
use crate::request::Standing;

/// While the workers count for one part of a page, the coordinator prepares the next.
const PARTS_AT_ONCE: usize = 2;

/// A page's answers, in the order of its hits.
pub struct Settled {
    pub answers: Vec<Standing>,
    /// Each one's place among the hits.
    pub places: Vec<u32>,
    /// Those of `_since`, `_until` and `_claim` that the query asks for.
    pub extras: Vec<ArrayRef>,
}

/// Settles the hits of a shard that holds the times `held`, in parts of up to so many.
pub async fn settle(
    rounds: Rounds<'_>,
    hits: &Hits<'_>,
    held: Interval,
    part_length: usize,
) -> Result<Settled> {
    let count = hits.positions.count();
    let starts = (0..count).step_by(part_length);
    // Collected first: a stream that held the closure could not be shown to be `Send`.
    let parts: Vec<_> = starts
        .map(|start| settle_part(rounds, hits, held, start..count.min(start + part_length)))
        .collect();
    let mut parts = stream::iter(parts).buffered(PARTS_AT_ONCE);

    let mut all = Settled {
        answers: Vec::with_capacity(count),
        places: Vec::with_capacity(count),
        extras: Vec::new(),
    };
    let mut extras: Vec<Vec<ArrayRef>> = Vec::new();
    while let Some(part) = parts.try_next().await? {
        all.answers.extend(part.answers);
        all.places.extend(part.places);
        extras.push(part.extras);
    }
    for column in 0..extras.first().map_or(0, Vec::len) {
        let pieces: Vec<_> = extras.iter().map(|part| part[column].as_ref()).collect();
        all.extras.push(concat(&pieces)?);
    }
    Ok(all)
}

async fn settle_part(
    rounds: Rounds<'_>,
    hits: &Hits<'_>,
    held: Interval,
    places: Range<usize>,
) -> Result<Settled> {
    let run = rounds.run;
    let query = &run.query;
    let mut candidates = run.timed(|| hits.candidates(places, &query.window));
    look_beyond(rounds, held, &mut candidates).await?;
    candidates.retain(|candidate| {
        candidate.rank <= query.question.k.into()
            && (candidate.within_data.both() || !query.question.complete)
    });

    let mut extras = Vec::new();
    if run.columns.extras.durability {
        extras.extend(durability(rounds, &candidates).await?);
    }
    if run.columns.extras.claims {
        extras.push(claims(rounds, &candidates).await?);
    }
    let standing = |answer: &Candidate| Standing {
        position: hits.positions.get(answer.place as usize),
        rank: answer.rank as u32,
        score: query.shown(answer.score),
        complete: answer.within_data.both(),
    };
    Ok(Settled {
        answers: candidates.iter().map(standing).collect(),
        places: candidates.iter().map(|answer| answer.place).collect(),
        extras,
    })
}

/// Adds the rivals beyond the held times to each rank, and looks there for data beyond each window.
async fn look_beyond(
    rounds: Rounds<'_>,
    held: Interval,
    candidates: &mut [Candidate],
) -> Result<()> {
    let run = rounds.run;
    let question = &run.query.question;
    let mut earlier = Counts::up_to(Back);
    let mut later = Counts::up_to(Ahead);
    let mut crossing = 0;
    let [mut before, mut after] = run.timed(|| {
        for (place, candidate) in candidates.iter().enumerate() {
            let &Candidate { window, group, .. } = candidate;
            if held.covers(window) {
                continue;
            }
            crossing += 1;
            let bar = question.ties.bar(candidate.score);
            // So many more rivals put it out of the top k.
            let fatal = (u64::from(question.k) + 1).saturating_sub(candidate.rank);
            earlier.push(
                place,
                group,
                window.intersect(Interval::before(held.from)),
                bar,
                fatal,
            );
            later.push(
                place,
                group,
                window.intersect(Interval::after(held.to)),
                bar,
                fatal,
            );
        }
        [Back, Ahead].map(|outwards| DataSearch::new(candidates, held, outwards))
    });

    let mut lists = [
        &mut earlier,
        &mut later,
        &mut before.beyond,
        &mut before.among,
        &mut after.beyond,
        &mut after.among,
    ];
    rounds.finish(&mut lists).await?;
    if crossing > 0 {
        run.count_boundary_rows(crossing + lists.iter().map(|counts| counts.probes).sum::<u64>());
    }

    for rivals in [earlier, later]
        .iter()
        .filter(|rivals| !rivals.list.is_empty())
    {
        let totals = rivals.totals(candidates.len());
        for (candidate, total) in candidates.iter_mut().zip(totals) {
            candidate.rank += total;
        }
    }
    before.apply(candidates);
    after.apply(candidates);
    Ok(())
}

/// The columns `_since` and `_until`: on each side, the time of the k-th nearest better record.
async fn durability(rounds: Rounds<'_>, answers: &[Candidate]) -> Result<[ArrayRef; 2]> {
    let query = &rounds.run.query;
    let question = &query.question;
    // Under strict ties a record meets itself first, at its own time.
    let nth = u64::from(question.k) + u64::from(question.ties == Ties::Strict);
    let mut since = Counts::nth(Back);
    let mut until = Counts::nth(Ahead);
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
    rounds.finish(&mut [&mut since, &mut until]).await?;
    let column = |counts: Counts| {
        time_array(
            query.window.clock.kind(),
            counts.times(answers.len()).into_iter(),
        )
    };
    Ok([column(since)?, column(until)?])
}
