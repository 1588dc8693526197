//! Each kind of task, from its message to the engine and back.

use std::sync::{Arc, OnceLock};

use durtop_core::internal::{Cache, Engine, Interval, Shard, Stop};
use durtop_core::{Error, ErrorKind, Result};
use durtop_proto::v1 as pb;
use durtop_proto::v1::task::Kind;
use durtop_proto::v1::work_response::Outcome;

use super::cells::ShardCells;
use super::page::ShardQuery;
use super::probes::answer_probes;
use crate::data::Tables;
use crate::request::{Compiled, sampler};
use crate::session::Work;
use crate::wire;

/// Bounds the records in a reply, whatever a caller asks for.
const MOST_RECORDS: u32 = 1 << 17;

/// The tasks of one call, and what they share.
pub struct Tasks {
    pub list: Vec<pb::Task>,
    data: Arc<dyn Tables>,
    queries: Vec<LazyQuery>,
}

/// A query that is compiled by the first task that needs it.
struct LazyQuery {
    request: pb::QueryRequest,
    compiled: OnceLock<Result<Compiled>>,
}

impl LazyQuery {
    fn compiled(&self, data: &dyn Tables) -> Result<&Compiled> {
        let compile = || Compiled::new(&self.request, data.outline());
        self.compiled
            .get_or_init(compile)
            .as_ref()
            .map_err(Error::clone)
    }
}

/// The part of the data that a task is about.
#[derive(Clone, Copy)]
struct Place {
    number: usize,
    shard: Shard,
    /// Those of the shard's own times that the task asks for.
    times: Interval,
}

fn malformed() -> Error {
    Error::invalid("the task names no known shard, query or step")
}

impl Tasks {
    pub fn new(data: Arc<dyn Tables>, work: Work) -> Self {
        let lazy = |request| LazyQuery {
            request,
            compiled: OnceLock::new(),
        };
        Self {
            list: work.tasks,
            data,
            queries: work.queries.into_iter().map(lazy).collect(),
        }
    }

    pub fn perform(&self, task: &pb::Task, stop: &Stop) -> Result<pb::WorkResponse> {
        let cache = self.data.cache(stop);
        let response = cache.run(|| self.attempt(task, &cache, stop))?;
        // A search that was stopped has found only some of its records.
        stop.fail_if_set().map(|()| response)
    }

    fn attempt(&self, task: &pb::Task, cache: &Cache, stop: &Stop) -> Result<pb::WorkResponse> {
        let number = task.shard as usize;
        let shard = *self
            .data
            .outline()
            .shards()
            .get(number)
            .ok_or_else(malformed)?;
        let times = wire::interval(task.from, task.to).intersect(shard.own);
        let place = Place {
            number,
            shard,
            times,
        };
        let query = || self.queries.get(task.query as usize).ok_or_else(malformed);
        match task.kind.as_ref().ok_or_else(malformed)? {
            Kind::Warm(_) => self
                .data
                .warm(number, cache)
                .map(|()| pb::WorkResponse::default()),
            Kind::Coverage(_) => Ok(pb::WorkResponse {
                outcome: Some(Outcome::Coverage(wire::encode_coverage(
                    &*self.data.coverage(number, cache)?,
                ))),
                ..Default::default()
            }),
            Kind::Sample(runs) => self.sample(query()?, place, cache, *runs),
            Kind::Hits(ask) => self.with_engine(query()?, place, cache, stop, |shard_query| {
                shard_query.page(times, ask).map(Outcome::Page)
            }),
            Kind::Counts(ask) => self.with_engine(query()?, place, cache, stop, |shard_query| {
                let answer = |list| answer_probes(&mut shard_query.engine, list, times);
                let lists = ask.lists.iter().map(answer).collect::<Result<_>>()?;
                Ok(Outcome::Counts(pb::Counts { lists }))
            }),
            Kind::Cells(ask) => self.cells(query()?, number, cache, ask),
            // The coordinator then tries another worker, which may be of its own release.
            Kind::Page(_) | Kind::Probes(_) => Err(Error::new(
                ErrorKind::Unavailable,
                "the coordinator is of an older release than this worker; upgrade it",
            )),
            Kind::Summit(count) => self.with_engine(query()?, place, cache, stop, |shard_query| {
                let top = shard_query
                    .engine
                    .top_records(times, MOST_RECORDS.min(*count) as usize);
                Ok(Outcome::Marks(wire::encode_marks(top)))
            }),
        }
    }

    /// Runs `step` on a new engine for the query, and adds to its outcome what it cost.
    fn with_engine(
        &self,
        query: &LazyQuery,
        place: Place,
        cache: &Cache,
        stop: &Stop,
        step: impl FnOnce(&mut ShardQuery<'_>) -> Result<Outcome>,
    ) -> Result<pb::WorkResponse> {
        let data = &*self.data;
        let compiled = query.compiled(data)?;
        let table = data.table(place.number, &compiled.ranked_columns, cache)?;
        let engine = Engine::new(
            &table,
            cache,
            &compiled.query,
            data.indexing(),
            stop.clone(),
        )?;
        let mut shard_query = ShardQuery {
            engine,
            cells: ShardCells {
                data,
                shard: place.number,
                table: &table,
                cache,
                columns: &compiled.columns,
                wanted: &compiled.fetched_columns,
            },
            compiled,
            held: place.shard.held,
        };
        let outcome = step(&mut shard_query)?;
        let effort = shard_query.engine.effort();
        tracing::debug!(shard = place.number, rows_scored = effort.rows_scored, compute = ?effort.compute, "task done");
        let index = if query.request.explain {
            effort.index
        } else {
            ""
        };
        Ok(pb::WorkResponse {
            task: 0,
            outcome: Some(outcome),
            compute_nanos: effort.compute.as_nanos() as u64,
            rows_scored: effort.rows_scored,
            top_k_calls: effort.top_k_calls,
            index: index.to_owned(),
            index_bytes: effort.index_bytes as u64,
        })
    }

    fn cells(
        &self,
        query: &LazyQuery,
        shard: usize,
        cache: &Cache,
        task: &pb::CellsTask,
    ) -> Result<pb::WorkResponse> {
        let data = &*self.data;
        let compiled = query.compiled(data)?;
        let cells = ShardCells {
            data,
            shard,
            table: &data.table(shard, &compiled.ranked_columns, cache)?,
            cache,
            columns: &compiled.columns,
            wanted: if task.of_rivals {
                &compiled.columns.of_rivals
            } else {
                &compiled.fetched_columns
            },
        };
        Ok(pb::WorkResponse {
            outcome: Some(Outcome::Page(cells.page(task)?)),
            ..Default::default()
        })
    }

    fn sample(
        &self,
        query: &LazyQuery,
        place: Place,
        cache: &Cache,
        runs: u32,
    ) -> Result<pb::WorkResponse> {
        let data = &*self.data;
        let sampler = sampler(&query.request, data.outline())?;
        let columns = sampler.columns(data.outline().schema());
        let table = data.table(place.number, &columns, cache)?;
        let runs = MOST_RECORDS.min(runs) as usize;
        let marks = sampler.sample(&table, cache, data.indexing(), place.times, runs)?;
        Ok(pb::WorkResponse {
            outcome: Some(Outcome::Marks(wire::encode_marks(marks))),
            ..Default::default()
        })
    }
}
