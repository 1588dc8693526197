//! Turns a shard's hits into answers.
//!
//! The shard counted rivals only in the times that it holds, so its ranks are lower bounds. The
//! rest of each window is counted here, for many hits at once.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, LargeStringArray};
use arrow_select::concat::concat;
use durtop_core::Result;
use futures::{StreamExt, TryStreamExt, stream};

use super::beyond::{best_rivals, finish_ranks, keep_those_with_history};
use super::candidate::Candidate;
use super::claims::claims;
use super::counts::BestRival;
use super::durability::durability;
use super::rounds::Rounds;
use crate::request::Standing;

/// While the workers count for one part of a page, the coordinator prepares the next.
const PARTS_AT_ONCE: usize = 2;
/// A smaller part would gain less than its calls cost.
const LEAST_PART_LENGTH: usize = 1_024;

/// A page's answers, in the order of its hits.
pub struct Settled {
    pub answers: Vec<Standing>,
    /// Each one's place among the hits.
    pub places: Vec<u32>,
    /// Empty unless the query asks for them.
    pub rivals: Vec<Option<BestRival>>,
    /// `_since`, `_until` and `_group`, and then the clauses of `_claim`, as far as the query asks for them.
    pub extras: Vec<ArrayRef>,
}

/// Settles a page's hits, in parts of up to so many.
pub async fn settle(rounds: Rounds<'_>, part_length: usize) -> Result<Settled> {
    let count = rounds.hits.positions.count();
    // Even a page that fits one part is split, so that its probes take two cores.
    let part_length = part_length.min(count.div_ceil(PARTS_AT_ONCE).max(LEAST_PART_LENGTH));
    let starts = (0..count).step_by(part_length);
    // Collected first: a stream that held the closure could not be shown to be `Send`.
    let parts: Vec<_> = starts
        .map(|start| settle_part(rounds, start..count.min(start + part_length)))
        .collect();
    let mut parts = stream::iter(parts).buffered(PARTS_AT_ONCE);

    let mut all = Settled {
        answers: Vec::with_capacity(count),
        places: Vec::with_capacity(count),
        rivals: Vec::new(),
        extras: Vec::new(),
    };
    let mut extras: Vec<Vec<ArrayRef>> = Vec::new();
    while let Some(part) = parts.try_next().await? {
        all.answers.extend(part.answers);
        all.places.extend(part.places);
        all.rivals.extend(part.rivals);
        extras.push(part.extras);
    }
    for column in 0..extras.first().map_or(0, Vec::len) {
        let pieces: Vec<_> = extras.iter().map(|part| part[column].as_ref()).collect();
        all.extras.push(concat(&pieces)?);
    }
    Ok(all)
}

async fn settle_part(rounds: Rounds<'_>, places: Range<usize>) -> Result<Settled> {
    let Rounds { run, hits, .. } = rounds;
    let query = &run.query;
    let mut candidates = run.timed(|| hits.candidates(places, query));
    keep_those_with_history(rounds, &mut candidates).await?;
    finish_ranks(rounds, &mut candidates).await?;
    candidates.retain(|candidate| candidate.within_data.both() || !query.question.complete);

    let mut extras = Vec::new();
    if run.columns.extras.durability {
        extras.extend(durability(rounds, &candidates).await?);
    }
    if run.columns.extras.group {
        let name = |answer: &Candidate| query.by.name_of(hits.groups.key(answer.group));
        extras.push(Arc::new(LargeStringArray::from_iter_values(
            candidates.iter().map(name),
        )));
    }
    if run.columns.extras.claims {
        extras.extend(claims(rounds, &candidates).await?);
    }
    let mut rivals = Vec::new();
    if run.columns.extras.rival {
        rivals = best_rivals(rounds, &candidates).await?;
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
        rivals,
        extras,
    })
}
