//! A request compiled against a dataset. The coordinator and each worker compile the same text to
//! the same query, so only text has to travel.

mod columns;
mod needs;
mod order;
mod standing;

use std::cell::Cell;

use durtop_core::internal::{Query, Sampler};
use durtop_core::{Algorithm, Question, Result, Ties};
use durtop_proto::v1 as pb;

pub use columns::{Extras, ResultColumns};
pub use needs::{has_span_with_unit, need_columns, needs_of};
pub use order::{Order, SortKey};
pub use standing::Standing;

use crate::data::Outline;
use crate::wire::known;

/// What to find, and the columns to give it in.
pub struct Compiled {
    pub query: Query,
    pub columns: ResultColumns,
    /// The source columns that a table needs for the query to run on it.
    pub ranked_columns: Vec<usize>,
    /// Those that are fetched for an answer: the selected ones, `_row`, and any that `having` reads.
    pub fetched_columns: Vec<usize>,
    /// It has a range for `minmax` or the time for `last` in it, and so holds for one snapshot only.
    pub depends_on_rows: bool,
}

impl Compiled {
    pub fn new(request: &pb::QueryRequest, data: &dyn Outline) -> Result<Self> {
        let schema = data.schema();
        let depends_on_rows = Cell::new(false);
        let range = |column| {
            depends_on_rows.set(true);
            data.range(column)
        };
        let last_time = || {
            depends_on_rows.set(true);
            data.last_time()
        };
        let query = Query::new(question(request)?, schema, &range, &last_time)?;
        let extras = Extras {
            durability: request.durability,
            claims: request.claims,
            rival: request.rival,
            group: request.group_names,
        };
        let records = query.schema(schema);
        let shown = query
            .preparation
            .as_ref()
            .map_or(schema.row(), |preparation| preparation.shown);
        let columns =
            ResultColumns::new(records, shown, &request.select, extras, query.zone.clone())?;
        let mut fetched_columns = columns.select.clone();
        fetched_columns.push(records.row());
        fetched_columns.extend(query.having.iter().flat_map(|having| &having.columns));
        Ok(Self {
            ranked_columns: query.ranked_columns(schema),
            fetched_columns,
            depends_on_rows: depends_on_rows.get(),
            query,
            columns,
        })
    }

    /// Can a shard make the result's rows, once it knows the answers' standings?
    pub fn shards_finish_rows(&self) -> bool {
        !self.columns.extras.any() && self.query.having.is_none()
    }
}

/// Compiles just the parts of a request that a sample of its scores needs.
pub fn sampler(request: &pb::QueryRequest, data: &dyn Outline) -> Result<Sampler> {
    Sampler::new(
        &question(request)?,
        data.schema(),
        &|column| data.range(column),
        &|| data.last_time(),
    )
}

/// The question that a request asks, whatever dataset it is put to.
pub fn question(request: &pb::QueryRequest) -> Result<Question> {
    let mut question = Question::new(&request.score);
    question.k = request.k.unwrap_or(1);
    question.back = request.back.clone();
    question.ahead = request.ahead.clone();
    question.start = request.start.clone();
    question.end = request.end.clone();
    question.filter = request.r#where.clone();
    question.by = request.by.clone();
    question.tz = request.tz.clone();
    question.lowest = request.lowest;
    question.complete = request.complete;
    question.having = request.having.clone();
    question.min_history = request.min_history.clone();
    question.last = request.last.clone();
    question.rival = request.rival;
    question.per = request.per.clone();
    question.per_offset = request.per_offset.clone();
    match known("ties", request.ties)? {
        pb::Ties::Unspecified | pb::Ties::Share => question.ties = Ties::Share,
        pb::Ties::Strict => question.ties = Ties::Strict,
        pb::Ties::First => question.ties_first = true,
    }
    question.algorithm = match known("algorithm", request.algorithm)? {
        pb::Algorithm::Unspecified | pb::Algorithm::Auto => Algorithm::Auto,
        pb::Algorithm::TBase => Algorithm::TBase,
        pb::Algorithm::THop => Algorithm::THop,
        pb::Algorithm::SBase => Algorithm::SBase,
        pb::Algorithm::SBand => Algorithm::SBand,
        pb::Algorithm::SHop => Algorithm::SHop,
    };
    Ok(question)
}
