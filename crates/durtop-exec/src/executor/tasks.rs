//! Each kind of task, from its message to the engine and back.

use std::sync::{Arc, OnceLock};

use durtop_core::internal::{
    Cache, Engine, Interval, Placed, Preparation, Prepared, SCATTER_LEVELS, Stop, Table, Task,
    Tuning,
};
use durtop_core::{Error, ErrorKind, Result};
use durtop_proto::v1 as pb;
use durtop_proto::v1::task::Kind;
use durtop_proto::v1::work_response::Outcome;

use super::cells::ShardCells;
use super::page::ShardQuery;
use super::plans::Plans;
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
    plans: Arc<Plans>,
}

/// A query that is compiled by the first task that needs it.
struct LazyQuery {
    request: pb::QueryRequest,
    compiled: OnceLock<Result<Arc<Compiled>>>,
}

impl LazyQuery {
    fn compiled(&self, plans: &Plans, data: &dyn Tables) -> Result<&Compiled> {
        let compile = || plans.compiled(&self.request, data.outline());
        self.compiled
            .get_or_init(compile)
            .as_deref()
            .map_err(Error::clone)
    }
}

/// The records that a task is about.
struct Records {
    /// That of their shard, among the dataset's.
    number: usize,
    table: Table,
    /// The times for which the table has every record.
    held: Interval,
    /// Those of the shard's own times that the task asks for.
    times: Interval,
    /// For a query with series or periods.
    prepared: Option<Prepared>,
}

fn reply(outcome: Outcome) -> pb::WorkResponse {
    pb::WorkResponse {
        outcome: Some(outcome),
        ..Default::default()
    }
}

fn malformed() -> Error {
    Error::invalid("the task names no known shard, query or step")
}

impl Tasks {
    pub fn new(data: Arc<dyn Tables>, work: Work, plans: Arc<Plans>) -> Self {
        let lazy = |request| LazyQuery {
            request,
            compiled: OnceLock::new(),
        };
        Self {
            list: work.tasks,
            plans,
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
        let data = &*self.data;
        let number = task.shard as usize;
        if number >= data.outline().shards().len() {
            return Err(malformed());
        }
        let query = || self.queries.get(task.query as usize).ok_or_else(malformed);
        let kind = task.kind.as_ref().ok_or_else(malformed)?;
        match kind {
            Kind::Warm(_) => {
                return data
                    .warm(number, cache)
                    .map(|()| pb::WorkResponse::default());
            }
            Kind::Coverage(_) => {
                return Ok(reply(Outcome::Coverage(wire::encode_coverage(
                    &*data.coverage(number, cache)?,
                ))));
            }
            Kind::Sample(_) | Kind::Scatter(_) => return self.sample(query()?, task, cache),
            Kind::MakeCarry(_) => return self.make_carry(query()?, task, cache),
            // The coordinator then tries another worker, which may be of its own release.
            Kind::Page(_) | Kind::Probes(_) => {
                let message = "the coordinator is of an older release than this worker; upgrade it";
                return Err(Error::new(ErrorKind::Unavailable, message));
            }
            Kind::Hits(_) | Kind::Counts(_) | Kind::Summit(_) | Kind::Cells(_) => {}
        }

        let compiled = query()?.compiled(&self.plans, data)?;
        let preparation = compiled.query.preparation.as_deref();
        let Some(records) = self.records(task, &compiled.ranked_columns, preparation, cache)?
        else {
            return Ok(reply(Outcome::NeedsCarry(true)));
        };
        let mut cells = ShardCells {
            data,
            shard: records.number,
            table: &records.table,
            cache,
            columns: &compiled.columns,
            wanted: &compiled.fetched_columns,
        };
        if let Kind::Cells(ask) = kind {
            if ask.of_rivals {
                cells.wanted = &compiled.columns.of_rivals;
            }
            return cells.page(ask).map(|page| reply(Outcome::Page(page)));
        }
        let own_task = match kind {
            Kind::Hits(_) => Task::Page(records.table.within(records.times).len()),
            Kind::Counts(ask) => Task::Probes(
                ask.lists
                    .iter()
                    .map(|list| wire::Floats::new(&list.bars).count())
                    .sum(),
            ),
            _ => Task::Any,
        };
        let shard_query = ShardQuery {
            engine: Engine::for_task(
                &records.table,
                cache,
                &compiled.query,
                data.indexing(),
                stop.clone(),
                Tuning::SHIPPED,
                own_task,
            )?,
            cells,
            compiled,
            held: records.held,
        };
        search(shard_query, kind, records.times, query()?.request.explain)
    }

    /// A shard's table with these columns, or what is prepared from it. `None` if that needs a carry
    /// which the task lacks.
    fn records(
        &self,
        task: &pb::Task,
        columns: &[usize],
        preparation: Option<&Preparation>,
        cache: &Cache,
    ) -> Result<Option<Records>> {
        let number = task.shard as usize;
        let shards = self.data.outline().shards();
        let mut shard = shards[number];
        let mut table = self.data.table(number, columns, cache)?;
        let mut prepared = None;
        if let Some(preparation) = preparation {
            let place = Placed {
                shards,
                number,
                lineage: &self.data.lineage(number),
            };
            let carry = || task.carry.as_ref().map(wire::decode_carry).transpose();
            let Some(records) = preparation.prepare(&table, place, &carry, cache)? else {
                return Ok(None);
            };
            shard = preparation.shard(shards, number);
            table = records.table.clone();
            prepared = Some(records);
        }
        Ok(Some(Records {
            number,
            table,
            held: shard.held,
            times: wire::interval(task.from, task.to).intersect(shard.own),
            prepared,
        }))
    }

    /// A plot's request may have no window, so only its score is compiled.
    fn make_carry(
        &self,
        query: &LazyQuery,
        task: &pb::Task,
        cache: &Cache,
    ) -> Result<pb::WorkResponse> {
        let outline = self.data.outline();
        let sampler = sampler(&query.request, outline)?;
        let preparation = sampler.preparation.as_deref().ok_or_else(malformed)?;
        let records = self.records(
            task,
            &sampler.columns(outline.schema()),
            Some(preparation),
            cache,
        )?;
        let Some(prepared) = records.and_then(|records| records.prepared) else {
            return Ok(reply(Outcome::NeedsCarry(true)));
        };
        let carry = preparation.carry(&prepared, wire::time(task.to), cache)?;
        Ok(reply(Outcome::Carry(wire::encode_carry(carry)?)))
    }

    fn sample(
        &self,
        query: &LazyQuery,
        task: &pb::Task,
        cache: &Cache,
    ) -> Result<pb::WorkResponse> {
        let data = &*self.data;
        let sampler = sampler(&query.request, data.outline())?;
        let columns = sampler.columns(data.outline().schema());
        let Some(records) = self.records(task, &columns, sampler.preparation.as_deref(), cache)?
        else {
            return Ok(reply(Outcome::NeedsCarry(true)));
        };
        let Records { table, times, .. } = &records;
        let marks = match &task.kind {
            Some(Kind::Sample(runs)) => {
                let runs = MOST_RECORDS.min(*runs) as usize;
                wire::encode_marks(sampler.sample(table, cache, data.indexing(), *times, runs)?)
            }
            Some(Kind::Scatter(pb::ScatterTask { columns, groups })) => {
                let most_columns = MOST_RECORDS as usize / SCATTER_LEVELS / groups.len().max(1);
                let columns = most_columns.min(*columns as usize);
                let scatters = sampler.scatter(table, cache, *times, groups, columns)?;
                let places = (0..).zip(&scatters).take(groups.len());
                pb::Marks {
                    groups: places
                        .flat_map(|(place, marks)| vec![place; marks.len()])
                        .collect(),
                    ..wire::encode_marks(scatters.concat())
                }
            }
            _ => return Err(malformed()),
        };
        Ok(reply(Outcome::Marks(marks)))
    }
}

/// Does a task that takes an engine, and adds to its outcome what it cost.
fn search(
    mut shard_query: ShardQuery<'_>,
    kind: &Kind,
    times: Interval,
    explains: bool,
) -> Result<pb::WorkResponse> {
    let outcome = match kind {
        Kind::Hits(ask) => Outcome::Page(shard_query.page(times, ask)?),
        Kind::Counts(ask) => {
            let answer = |list| answer_probes(&mut shard_query.engine, list, times);
            let lists = ask.lists.iter().map(answer).collect::<Result<_>>()?;
            Outcome::Counts(pb::Counts { lists })
        }
        Kind::Summit(count) => {
            let top = shard_query
                .engine
                .top_records(times, MOST_RECORDS.min(*count) as usize);
            Outcome::Marks(wire::encode_marks(top))
        }
        _ => return Err(malformed()),
    };
    let effort = shard_query.engine.effort();
    tracing::debug!(shard = shard_query.cells.shard, rows_scored = effort.rows_scored, compute = ?effort.compute, "task done");
    Ok(pb::WorkResponse {
        task: 0,
        outcome: Some(outcome),
        compute_nanos: effort.compute.as_nanos() as u64,
        rows_scored: effort.rows_scored,
        top_k_calls: effort.top_k_calls,
        index: if explains { effort.index } else { "" }.to_owned(),
        index_bytes: effort.index_bytes as u64,
    })
}
