//! One query under way: it asks for tasks, and keeps count of what they cost.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use durtop_core::internal::{Interval, Query, Schema, Shard, shards_in};
use durtop_core::{Error, Result};
use durtop_proto::v1 as pb;
use durtop_proto::v1::task::Kind;
use durtop_proto::v1::work_response::Outcome;
use futures::FutureExt;
use futures::future::BoxFuture;
use parking_lot::Mutex;

use super::allowance::Allowance;
use super::partition::part_of;
use super::route::Route;
use crate::request::{Compiled, Order, ResultColumns};
use crate::session::{Reply, Session};
use crate::wire::unexpected_reply;

/// What `_row`, `_score` and `_rank` add to a source row.
const RESULT_ROW_BYTES: u64 = 24;

/// The only rows that are to be answers.
pub struct NewRows {
    /// Their values of `_row`.
    pub numbers: RangeInclusive<u64>,
    /// For each shard, times that cover those of them that it has.
    pub times: Vec<Interval>,
}

pub struct Run {
    pub(super) session: Arc<Session>,
    pub(super) query: Query,
    pub(super) columns: ResultColumns,
    /// As in [`Compiled`].
    pub(super) fetched_columns: Vec<usize>,
    pub(super) shards_finish_rows: bool,
    pub(super) order: Order,
    new_rows: Option<NewRows>,
    route: Route,
    costs: Mutex<Costs>,
    is_waiting: AtomicBool,
}

#[derive(Default)]
struct Costs {
    total: pb::Summary,
    /// An entry for each shard that was called. It is filled in only for `--explain`.
    by_shard: BTreeMap<usize, pb::ShardPlan>,
}

impl Run {
    /// Compiles the request. Nothing is asked of any shard yet.
    pub fn new(session: Arc<Session>, request: pb::QueryRequest) -> Result<Arc<Self>> {
        Self::among(session, request, None)
    }

    pub(super) fn among(
        session: Arc<Session>,
        request: pb::QueryRequest,
        new_rows: Option<NewRows>,
    ) -> Result<Arc<Self>> {
        let compiled = Compiled::new(&request, &*session.data)?;
        let shards_finish_rows = compiled.shards_finish_rows();
        let Compiled {
            mut query,
            columns,
            fetched_columns,
            ..
        } = compiled;
        let order = Order::new(&request, &columns)?;
        let request = Arc::new(request);
        let route = Route::new(session.clone(), request.clone(), query.preparation.clone());
        if let Some(partition) = request.partition {
            // Even a compaction moves the limits of the parts, so unpinned parts could lose or
            // repeat rows.
            if partition.count > 1 && request.snapshot == 0 {
                return Err(Error::invalid(
                    "a partition needs a snapshot, the same for every part",
                ));
            }
            query.interval = part_of(query.interval, route.shards(), partition)?;
        }
        if let Some(NewRows { times, .. }) = &new_rows {
            let occupied = times.iter().copied().filter(|times| !times.is_empty());
            query.interval = query
                .interval
                .intersect(occupied.reduce(Interval::hull).unwrap_or(Interval::EMPTY));
        }
        Ok(Arc::new(Self {
            new_rows,
            session,
            query,
            columns,
            fetched_columns,
            shards_finish_rows,
            order,
            route,
            costs: Mutex::default(),
            is_waiting: AtomicBool::new(false),
        }))
    }

    /// Says whether it waits for its turn in a batch.
    pub(super) fn set_waiting(&self, is_waiting: bool) {
        self.is_waiting.store(is_waiting, Ordering::Relaxed);
    }

    pub(super) fn allowance(&self) -> Allowance {
        Allowance {
            is_waiting: self.is_waiting.load(Ordering::Relaxed),
            crosses_network: self.session.crosses_network(),
            is_grouped: !self.query.by.is_empty(),
            has_claims: self.columns.extras.claims,
            k: self.query.question.k as usize,
            shards: shards_in(self.shards(), self.query.interval).len(),
            row_bytes: self.session.data.row_bytes() + RESULT_ROW_BYTES,
        }
    }

    pub(super) fn shards(&self) -> &[Shard] {
        self.route.shards()
    }

    /// The times of a shard that may have answers.
    pub(super) fn times_in(&self, shard: usize) -> Interval {
        let new = self
            .new_rows
            .as_ref()
            .map_or(Interval::ALL, |rows| rows.times[shard]);
        self.shards()[shard]
            .own
            .intersect(self.query.interval)
            .intersect(new)
    }

    pub(super) fn row_numbers(&self) -> Option<pb::RowNumbers> {
        self.new_rows.as_ref().map(|rows| pb::RowNumbers {
            first: *rows.numbers.start(),
            last: *rows.numbers.end(),
        })
    }

    /// That of the records that it ranks.
    pub(super) fn schema(&self) -> &Schema {
        self.query.schema(self.session.data.schema())
    }

    /// Queues a task at once, whether or not the result is awaited.
    pub(super) fn ask(
        self: &Arc<Self>,
        shard: usize,
        times: Interval,
        kind: Kind,
    ) -> BoxFuture<'static, Result<Outcome>> {
        self.ask_source(self.route.source_of(shard), times, kind)
    }

    /// Like [`Self::ask`], for a shard as the dataset numbers them.
    pub(super) fn ask_source(
        self: &Arc<Self>,
        shard: usize,
        times: Interval,
        kind: Kind,
    ) -> BoxFuture<'static, Result<Outcome>> {
        let step = step_name(&kind);
        let reply = self.route.ask(shard, times, kind);
        let run = self.clone();
        async move {
            let reply = reply.await?;
            run.count_task(shard, step, &reply);
            reply.response.outcome.ok_or_else(unexpected_reply)
        }
        .boxed()
    }

    /// Queues a task on the whole of a shard, whose outcome is marks.
    pub(super) fn ask_for_marks(
        self: &Arc<Self>,
        shard: usize,
        kind: Kind,
    ) -> impl Future<Output = Result<Vec<pb::Mark>>> + use<> {
        self.ask(shard, Interval::ALL, kind)
            .map(|outcome| match outcome? {
                Outcome::Marks(marks) => Ok(marks.marks),
                _ => Err(unexpected_reply()),
            })
    }

    fn count_task(&self, shard: usize, step: &str, reply: &Reply) {
        let Costs { total, by_shard } = &mut *self.costs.lock();
        let response = &reply.response;
        let millis = response.compute_nanos as f64 / 1e6;
        total.engine_ms += millis;
        total.rows_scored += response.rows_scored;
        total.top_k_calls += response.top_k_calls;
        let plan = by_shard.entry(shard).or_default();
        if self.route.request().explain {
            plan.worker = reply.worker.to_string();
            // Fetching rows uses no index.
            if !response.index.is_empty() {
                plan.index = response.index.clone();
                plan.index_bytes = response.index_bytes;
            }
            plan.rows_scored += response.rows_scored;
            plan.engine_ms += millis;
            if !plan.steps.iter().any(|known| known == step) {
                plan.steps.push(step.to_owned());
            }
        }
    }

    pub(super) fn count_answers(&self, rows: usize) {
        self.costs.lock().total.rows += rows as u64;
    }

    /// Counts records and probes that were sent because a window is longer than the overlap.
    pub(super) fn count_boundary_rows(&self, rows: u64) {
        self.costs.lock().total.boundary_rows += rows;
    }

    /// Counts the coordinator's own compute as part of the engine's.
    pub(super) fn timed<T>(&self, work: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let result = work();
        self.costs.lock().total.engine_ms += start.elapsed().as_secs_f64() * 1e3;
        result
    }

    /// What the query has cost so far.
    pub(super) fn summary(&self) -> pb::Summary {
        let Costs { total, by_shard } = &*self.costs.lock();
        let mut summary = pb::Summary {
            algorithm: self.query.question.algorithm.to_string(),
            shards: by_shard.len() as u64,
            ..total.clone()
        };
        if self.route.request().explain {
            let plans = by_shard
                .iter()
                .map(|(&shard, costs)| self.describe(shard, costs));
            summary.plan = plans.collect();
        }
        summary
    }

    fn describe(&self, shard: usize, costs: &pb::ShardPlan) -> pb::ShardPlan {
        let Shard { own, rows, .. } = self.session.data.shards()[shard];
        let clock = &self.query.window.clock;
        pb::ShardPlan {
            shard: shard as u32,
            first_time: clock.text(own.from),
            last_time: clock.text(own.to),
            rows,
            ..costs.clone()
        }
    }
}

/// What `--explain` calls a kind of task.
fn step_name(kind: &Kind) -> &'static str {
    match kind {
        Kind::Summit(_) => "summit",
        Kind::Hits(_) | Kind::Page(_) => "answers",
        Kind::Counts(_) | Kind::Probes(_) => "probes",
        Kind::Cells(_) => "rows",
        Kind::Coverage(_) => "gaps",
        Kind::MakeCarry(_) => "carry",
        Kind::Sample(_) | Kind::Scatter(_) => "sample",
        Kind::Warm(_) => "warm",
    }
}
