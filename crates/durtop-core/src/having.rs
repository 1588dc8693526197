//! `--having`: a condition on finished answers.

use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray};
use arrow_buffer::BooleanBuffer;

use crate::error::{Error, Result};
use crate::filter::{Filter, RowFilter, passing_rows};
use crate::index::Indexing;
use crate::kind::Kind;
use crate::schema::{Field, ROW, Schema};
use crate::scope::Scope;
use crate::stop::Stop;
use crate::table::{Cache, Column, Table, View};

/// The name of the difference between an answer's score and its best rival's.
pub const MARGIN: &str = "_margin";

#[derive(Clone, Debug)]
pub struct Having {
    filter: Filter,
    /// The dataset's columns and `_row`, under their own numbers, and then those of [`Verdicts`].
    schema: Arc<Schema>,
    /// The dataset's columns that it reads, which may include `_row`.
    pub columns: Vec<usize>,
    /// The number of `_score`.
    first_verdict: usize,
}

/// What a query has found out about some answers.
pub struct Verdicts {
    pub scores: ArrayRef,
    pub ranks: ArrayRef,
    /// If the query asks for rivals.
    pub margins: Option<ArrayRef>,
}

impl Having {
    pub fn new(condition: &str, scope: Scope<'_>, has_rivals: bool) -> Result<Self> {
        let mut schema = scope.schema.clone();
        let first_verdict = schema.row() + 1;
        if has_rivals && let Some(own) = schema.fields.iter().position(|field| field.name == MARGIN)
        {
            schema.fields[own].name = scope.schema.unused_name(MARGIN);
        }
        schema.fields.push(Field::new(ROW, Kind::Integer));
        schema.fields.push(Field::new("_score", Kind::Float));
        schema.fields.push(Field::new("_rank", Kind::Integer));
        if has_rivals {
            schema.fields.push(Field::new(MARGIN, Kind::Float));
        }
        let ranges = |column| match column < first_verdict {
            true => (scope.ranges)(column),
            false => Err(Error::invalid("minmax takes a column of the data")),
        };
        let scope = Scope {
            schema: &schema,
            ranges: &ranges,
            ..scope
        };
        let filter = scope.condition(condition).map_err(|error| {
            if !has_rivals && error.to_string().starts_with("no column \"_margin\"") {
                return Error::invalid("_margin needs rival, as in --rival");
            }
            error
        })?;
        let mut columns = filter.columns();
        columns.retain(|&column| column < first_verdict);
        Ok(Self {
            filter,
            schema: Arc::new(schema),
            columns,
            first_verdict,
        })
    }

    /// Which of some answers meet it, given their cells in each of [`Self::columns`].
    pub fn passing(&self, cells: &[ArrayRef], verdicts: Verdicts) -> Result<BooleanArray> {
        let rows = verdicts.scores.len();
        let mut table =
            Table::unsorted(self.schema.clone(), vec![None; self.schema.row() + 1], rows);
        let verdicts = [verdicts.scores, verdicts.ranks]
            .into_iter()
            .chain(verdicts.margins);
        let own = self.columns.iter().copied().zip(cells.iter().cloned());
        for (column, cells) in own.chain((self.first_verdict..).zip(verdicts)) {
            table.insert(column, Column::Array(cells));
        }
        let cache = Cache::new(u64::MAX);
        let mut filter =
            RowFilter::new(&self.filter, &View::passing(table, &cache), Indexing::Scan)?;
        let passing = passing_rows(&mut filter, rows, rows, &Stop::never())?.unwrap_or_default();
        let mut passing = passing.into_iter().peekable();
        let flags =
            BooleanBuffer::collect_bool(rows, |row| passing.next_if_eq(&(row as u32)).is_some());
        Ok(flags.into())
    }
}
