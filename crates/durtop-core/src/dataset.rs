//! The engine for programs that embed it.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, Float64Array, Int64Array, LargeStringArray, RecordBatch, UInt32Array};
use arrow_schema::DataType;

use crate::engine::{Cursor, Engine, Indexing};
use crate::error::{Error, Result, quoted};
use crate::having::{Having, Verdicts};
use crate::kind::Kind;
use crate::query::Query;
use crate::question::Question;
use crate::schema::{Field, Schema};
use crate::search::ANY_SCORE;
use crate::series::Placed;
use crate::shard::Shard;
use crate::stop::Stop;
use crate::table::{Cache, Table, nan_as_null};
use crate::time::{Interval, NANOS};
use crate::tuning::Tuning;

/// The memory that indexes may take however small the data is, so that the indexes of a few
/// different scores do not evict each other.
const LEAST_CACHE_BYTES: usize = 256 << 20;

/// Records in memory. Each index is built by the first query that needs it, and kept.
pub struct Dataset {
    pub(crate) table: Table,
    pub(crate) cache: Arc<Cache>,
}

/// A record that is among the k best of its window.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Answer {
    /// The record's row in the batch, counted from 1. For a period, it is the least of its rows.
    pub row: u64,
    /// Its score.
    pub score: f64,
    /// One plus the number of rivals that beat it.
    pub rank: u32,
    /// Whether its window lies within the data.
    pub complete: bool,
    /// If the question asks for it, and the window holds one.
    pub rival: Option<BestRival>,
}

/// The best other record in an answer's window, and the earliest of equals.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct BestRival {
    /// Its row in the batch, counted from 1.
    pub row: u64,
    /// Its score.
    pub score: f64,
    /// The difference between the two scores, which is positive if the answer is the better.
    pub margin: f64,
}

impl Dataset {
    /// Takes rows in any order. `time` names the time column, or is `_row`.
    ///
    /// Columns are booleans, `Int64`, `Float64`, `Decimal128(38, 9)`, strings, `Date32`, or
    /// timestamps with a zone in microseconds or nanoseconds. Indexes may take as much memory as
    /// the columns, or 256 MiB if that is more.
    pub fn new(batch: &RecordBatch, time: &str) -> Result<Self> {
        let mut schema = Schema {
            fields: Vec::new(),
            time: 0,
            zone: "UTC".into(),
        };
        let mut columns: Vec<ArrayRef> = Vec::new();
        for (field, column) in batch.schema().fields().iter().zip(batch.columns()) {
            let column = normalised(column);
            let Some(kind) = Kind::of(column.data_type()) else {
                return Err(Error::invalid(format!(
                    "column {} has the unsupported type {}",
                    quoted(field.name()),
                    column.data_type()
                )));
            };
            schema.fields.push(Field::new(field.name(), kind));
            columns.push(labelled_as(kind, &column)?);
        }
        let row_numbers = Int64Array::from_iter_values(1..=batch.num_rows() as i64);
        columns.push(Arc::new(row_numbers));
        schema.time = schema.find(time)?;
        schema.validate()?;
        if columns[schema.time].null_count() > 0 {
            return Err(Error::invalid(format!(
                "the time column {} has missing cells",
                quoted(time)
            )));
        }
        let batch = RecordBatch::try_new(schema.arrow(), columns)?;
        let table = Table::new("embedded".into(), Arc::new(schema), vec![batch])?;
        Ok(Self {
            cache: Cache::new(table.bytes().max(LEAST_CACHE_BYTES) as u64),
            table,
        })
    }

    /// The answers, ordered by time and then by row.
    pub fn query(&self, question: &Question) -> Result<Vec<Answer>> {
        self.query_with(question, Tuning::SHIPPED)
    }

    pub(crate) fn query_with(&self, question: &Question, tuning: Tuning) -> Result<Vec<Answer>> {
        let Self { table, cache } = self;
        let ranges = |column| table.range(column, cache);
        let last_time = || Ok(table.extent().map(|extent| extent.to));
        let query = Query::new(question.clone(), table.schema(), &ranges, &last_time)?;
        let table = &self.records_of(&query)?;
        let mut engine =
            Engine::with_tuning(table, cache, &query, Indexing::Build, Stop::never(), tuning)?;
        let hits = engine
            .page(query.interval, Cursor::default(), ANY_SCORE, usize::MAX)?
            .hits;
        let rivals = if question.rival {
            engine.best_rivals(&hits)?
        } else {
            Vec::new()
        };

        let row_numbers = table.column(table.schema().row())?.exact()?;
        let row_at = |position: u32| (row_numbers.at(position as usize) / NANOS) as u64;
        let mut rivals = rivals.into_iter();
        let mut placed = Vec::with_capacity(hits.len());
        for hits in hits.chunk_by(|a, b| a.group == b.group) {
            let data = engine.scored_times(hits[0].group);
            for hit in hits {
                let time = engine.time_of_hit(hit);
                let around = engine.records_around(hit);
                let answer = Answer {
                    row: row_at(hit.position),
                    score: query.shown(hit.score),
                    rank: hit.rank,
                    complete: query
                        .within_data(query.window.at(time), data, around)
                        .both(),
                    rival: rivals.next().flatten().map(|rival| BestRival {
                        row: row_at(rival.position),
                        score: query.shown(rival.score),
                        margin: hit.score - rival.score,
                    }),
                };
                if (answer.complete || !question.complete)
                    && query.has_history(time, data.from, around.before)
                {
                    placed.push((hit.position, answer));
                }
            }
        }
        placed.sort_unstable_by_key(|(position, _)| *position);
        let (positions, answers): (Vec<u32>, Vec<Answer>) = placed.into_iter().unzip();
        match &query.having {
            Some(having) => Self::those_having(having, table, &positions.into(), answers),
            None => Ok(answers),
        }
    }

    /// The table that a query ranks: the rows themselves, or else their series or periods.
    fn records_of(&self, query: &Query) -> Result<Table> {
        let Some(preparation) = &query.preparation else {
            return Ok(self.table.clone());
        };
        let whole = Shard {
            own: self.table.extent().unwrap_or(Interval::new(0, 0)),
            held: Interval::ALL,
            rows: self.table.rows() as u64,
        };
        let place = Placed {
            shards: &[whole],
            number: 0,
            lineage: "",
        };
        let prepared = preparation.prepare(&self.table, place, &|| Ok(None), &self.cache)?;
        Ok(prepared
            .ok_or_else(|| Error::failed("the only shard needs a carry"))?
            .table)
    }

    fn those_having(
        having: &Having,
        table: &Table,
        positions: &UInt32Array,
        answers: Vec<Answer>,
    ) -> Result<Vec<Answer>> {
        let cells = having
            .columns
            .iter()
            .map(|&column| table.take(column, positions));
        let each = || answers.iter();
        let verdicts = Verdicts {
            scores: Arc::new(Float64Array::from_iter_values(
                each().map(|answer| answer.score),
            )),
            ranks: Arc::new(Int64Array::from_iter_values(
                each().map(|answer| answer.rank.into()),
            )),
            margins: Some(Arc::new(Float64Array::from_iter(
                each().map(|answer| Some(answer.rival?.margin)),
            ))),
        };
        let passing = having.passing(&cells.collect::<Result<Vec<_>>>()?, verdicts)?;
        Ok(passing
            .values()
            .set_indices()
            .map(|place| answers[place])
            .collect())
    }
}

/// A column as tables store it: strings with 64-bit offsets, and NaN as null.
fn normalised(column: &ArrayRef) -> ArrayRef {
    match column.data_type() {
        DataType::Utf8 => Arc::new(LargeStringArray::from_iter(column.as_string::<i32>())),
        DataType::Float64 => Arc::new(nan_as_null(column.as_primitive())),
        _ => column.clone(),
    }
}

/// The same cells with exactly the kind's Arrow type, which for timestamps names UTC as the zone.
fn labelled_as(kind: Kind, column: &ArrayRef) -> Result<ArrayRef> {
    let data = column.to_data().into_builder().data_type(kind.data_type());
    Ok(arrow_array::make_array(data.build()?))
}
