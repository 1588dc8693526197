//! A query's scores, thinned for a plot.

use std::sync::Arc;

use durtop_core::internal::{Interval, NANOS, SCATTER_LEVELS, shards_in};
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
const MOST_GROUPS: usize = 100;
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
    if request.groups.len() > MOST_GROUPS || !(request.scatter || request.groups.is_empty()) {
        return Err(Error::invalid(format!(
            "groups need scatter, and there can be at most {MOST_GROUPS}"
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
    let length = |times: Interval| (times.to - times.from + 1).max(0) as f64;
    let length_of = |shard: usize| length(shards[shard].own.intersect(times));
    let whole_length: f64 = shards_in(shards, times).map(length_of).sum();
    let columns = f64::from(request.points) / (SCATTER_LEVELS * request.groups.len().max(1)) as f64;
    let asks = shards_in(shards, times).map(|shard| {
        let kind = if request.scatter {
            Kind::Scatter(pb::ScatterTask {
                columns: (columns * length_of(shard) / whole_length).ceil() as u32,
                groups: request.groups.clone(),
            })
        } else {
            Kind::Sample((rows_of(shard) / rows_per_run).ceil() as u32)
        };
        route.ask(route.source_of(shard), times, kind)
    });
    let mut points = pb::SampleResponse::default();
    for reply in session.drive(try_join_all(asks)).await? {
        let Some(Outcome::Marks(found)) = reply.response.outcome else {
            return Err(unexpected_reply());
        };
        points.groups.extend(found.groups);
        for mark in found.marks.into_iter().map(decode_mark) {
            points.times.push(mark.time as f64 / NANOS as f64);
            points.scores.push(mark.score);
        }
    }
    Ok(points)
}
