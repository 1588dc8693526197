//! A query's scores, thinned for a plot.

use std::sync::Arc;

use durtop_core::internal::{NANOS, shards_in};
use durtop_core::{Error, Result};
use durtop_proto::v1 as pb;
use durtop_proto::v1::task::Kind;
use durtop_proto::v1::work_response::Outcome;
use futures::future::try_join_all;

use super::route::Route;
use crate::plan::estimate_rows;
use crate::request::sampler;
use crate::session::Session;
use crate::wire::{decode_mark, unexpected_reply};

/// The reply is one message, and this keeps it under the 4 MiB that clients take by default.
const MOST_POINTS: u32 = 100_000;
/// Each run of rows gives its first record and its best.
const POINTS_PER_RUN: f64 = 2.0;

/// About as many of a query's scores as the request has `points`, spread over its interval.
pub async fn sample(
    session: Arc<Session>,
    request: pb::SampleRequest,
) -> Result<pb::SampleResponse> {
    if !(1..=MOST_POINTS).contains(&request.points) {
        return Err(Error::invalid(format!(
            "points must be from 1 to {MOST_POINTS}"
        )));
    }
    let query = Arc::new(request.query.unwrap_or_default());
    let sampler = sampler(&query, &*session.data)?;
    let times = sampler.selection.interval;
    let route = Route::new(session.clone(), query, sampler.preparation);
    let shards = route.shards();
    let rows_of = |shard: usize| estimate_rows(&shards[shard], times);
    let all_rows: f64 = shards_in(shards, times).map(rows_of).sum();
    let rows_per_run = POINTS_PER_RUN * all_rows / f64::from(request.points);
    let asks = shards_in(shards, times).map(|shard| {
        let runs = (rows_of(shard) / rows_per_run).ceil() as u32;
        route.ask(route.source_of(shard), times, Kind::Sample(runs))
    });
    let mut points = pb::SampleResponse::default();
    for reply in session.drive(try_join_all(asks)).await? {
        let Some(Outcome::Marks(found)) = reply.response.outcome else {
            return Err(unexpected_reply());
        };
        for mark in found.marks.into_iter().map(decode_mark) {
            points.times.push(mark.time as f64 / NANOS as f64);
            points.scores.push(mark.score);
        }
    }
    Ok(points)
}
