//! A whole query. Shards cover separate times, so the merge takes them in turn.

use std::sync::Arc;

use durtop_core::Result;
use durtop_core::internal::{Coverage, Interval};
use durtop_proto::v1::task::Kind;
use durtop_proto::v1::work_response::Outcome;
use durtop_proto::{Event, v1 as pb};
use futures::future::{ready, try_join_all};
use futures::{FutureExt, StreamExt, TryStreamExt, stream};

use super::pager::Pager;
use super::run::Run;
use super::sink::{Pieces, Sink};
use crate::plan::{Plan, ShardTop};
use crate::wire::{decode_coverage, decode_mark, unexpected_reply};

/// Sends a query's header, rows and summary.
pub async fn answer(run: Arc<Run>, mut sink: Sink) -> Result<pb::Summary> {
    sink.set_header(&run.session, run.columns.schema.clone(), &run.columns.zone);
    let sending = async {
        let mut pieces = rows(run.clone());
        while let Some(piece) = pieces.try_next().await? {
            sink.send_rows(piece).await?;
        }
        let summary = run.summary();
        sink.send(Event::Summary(summary.clone())).await?;
        Ok(summary)
    };
    run.session.drive(sending).await
}

/// The answer in order, in pieces that are never empty. Its session must be driven meanwhile.
pub fn rows(run: Arc<Run>) -> Pieces {
    let pieces = stream::once(pieces_of_each_shard(run.clone())).try_flatten();
    let pieces = pieces.try_filter(|piece| ready(piece.rows() > 0)).boxed();
    run.order
        .apply(pieces, run.session.crosses_network())
        .inspect_ok(move |piece| run.count_answers(piece.rows()))
        .boxed()
}

async fn pieces_of_each_shard(run: Arc<Run>) -> Result<Pieces> {
    let plan = Arc::new(survey(&run).await?);
    let pager = |shard| {
        let floor = plan.floor(&run.query, run.shards(), shard)?;
        Some(Pager {
            run: run.clone(),
            plan: plan.clone(),
            shard,
            floor,
        })
    };
    let answering = plan
        .answering
        .clone()
        .filter(|&shard| !run.times_in(shard).is_empty());
    let pagers: Vec<Pager> = run.timed(|| answering.filter_map(pager).collect());
    let allowance = run.allowance();
    // A shard is not polled while an earlier one sends its rows. Settling in bulk takes many rounds,
    // so it runs by itself, and on any core.
    let runs_apart = allowance.is_in_bulk() && !allowance.is_waiting && pagers.len() > 1;
    let start = move |pager: Pager| {
        if runs_apart {
            run.session.spawn(pager.start()).boxed()
        } else {
            pager.start().boxed()
        }
    };
    let started = stream::iter(pagers)
        .map(start)
        .buffered(allowance.shards_at_once());
    Ok(started.try_flatten().boxed())
}

/// The plan, with the top records of the shards that it wants them from.
async fn survey(run: &Arc<Run>) -> Result<Plan> {
    let mut plan = Plan::new(&run.query, run.shards(), run.allowance().top_records());
    let size = plan.top_size;
    let asks = plan
        .surveyed
        .clone()
        .map(|shard| run.ask_for_marks(shard, Kind::Summit(size as u32)));
    let mut tops = Vec::new();
    for marks in try_join_all(asks).await? {
        run.count_boundary_rows(marks.len() as u64);
        tops.push(ShardTop::new(
            marks.into_iter().map(decode_mark).collect(),
            size,
        ));
    }
    plan.learn(tops);
    if run.columns.extras.claims && !plan.answering.is_empty() {
        plan.coverage = coverage(run).await?;
    }
    Ok(plan)
}

/// Whether a gap is unusual depends on all the others, so every shard is asked.
async fn coverage(run: &Arc<Run>) -> Result<Coverage> {
    let asks = (0..run.session.data.shards().len())
        .map(|shard| run.ask_source(shard, Interval::ALL, Kind::Coverage(true)));
    let mut all = Coverage::default();
    for outcome in try_join_all(asks).await? {
        let Outcome::Coverage(share) = outcome else {
            return Err(unexpected_reply());
        };
        all.extend(decode_coverage(&share));
    }
    Ok(all)
}
