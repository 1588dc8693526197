//! Records in memory, column by column and in time order.

mod builder;
mod cache;
mod cells;
mod coded;
mod column;
mod convert;
mod exact;
mod groups;
mod join;
mod keys;
mod numbering;
mod numbers;
mod scattered;
mod view;

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, UInt32Array};

pub use builder::TableBuilder;
pub use cache::Cache;
pub use cells::{Cells, details};
pub use coded::{Coded, spell_out};
pub use column::Column;
pub use convert::{convert, first_rounded_as_float};
pub use exact::{ExactColumn, time_array, time_order};
pub use groups::Groups;
pub use keys::group_values;
pub use numbers::{Numbers, floats, nan_as_null};
pub use scattered::Scattered;
pub use view::{ExactCells, View};

use crate::bounds::Bounds;
use crate::error::{Error, Result};
use crate::schema::Schema;
use crate::time::Interval;

/// The fewest cells that are worth handing to another thread. Less work is done on the caller's,
/// and so never waits for the shared threads.
const ROWS_PER_TASK: usize = 1 << 18;

/// The rows of a shard with its overlap, or of a whole file, sorted by time and then by `_row`.
///
/// It may have only some of its columns. Clones share their cells.
#[derive(Clone)]
pub struct Table {
    /// Names the table in a [`Cache`]. Tables with one name hold the same rows.
    name: Arc<str>,
    /// Tells a table that was prepared from the one of that name from others.
    variant: Option<Variant>,
    schema: Arc<Schema>,
    columns: Vec<Option<Column>>,
    times: ExactColumn,
    rows: usize,
}

#[derive(Clone)]
struct Variant {
    name: Arc<str>,
    /// So many of the first columns are the original's own, and share what is cached of them.
    shared_columns: usize,
}

impl Table {
    /// See [`TableBuilder`].
    pub fn new(name: Arc<str>, schema: Arc<Schema>, batches: Vec<RecordBatch>) -> Result<Self> {
        let mut builder = TableBuilder::new(schema);
        for batch in batches {
            builder.push(batch);
        }
        builder.finish(name)
    }

    /// Columns of so many rows in any order, which is enough to run a filter on. The time of each
    /// row is its position.
    pub(crate) fn unsorted(schema: Arc<Schema>, columns: Vec<Option<Column>>, rows: usize) -> Self {
        Self {
            name: "unsorted".into(),
            variant: None,
            schema,
            columns,
            times: ExactColumn::Steps { first: 0, step: 1 },
            rows,
        }
    }

    /// The same rows under a schema that has more columns before `_row`, of which it gets these.
    pub(crate) fn extended_by(
        &self,
        schema: Arc<Schema>,
        more: &[(usize, Column)],
        variant: Arc<str>,
    ) -> Self {
        let shared_columns = self.schema.row();
        let mut table = self.clone();
        table.columns.resize(schema.row() + 1, None);
        table.columns.swap(shared_columns, schema.row());
        table.schema = schema;
        table.variant = Some(Variant {
            name: variant,
            shared_columns,
        });
        for (number, column) in more {
            table.insert(*number, column.clone());
        }
        table
    }

    /// Other rows, which were made from these. They are in order, and have a time and `_row`.
    pub(crate) fn replaced_by(
        &self,
        schema: Arc<Schema>,
        columns: &[(usize, Column)],
        variant: Arc<str>,
    ) -> Result<Self> {
        let mut table = Self::unsorted(schema.clone(), vec![None; schema.row() + 1], 0);
        for (number, column) in columns {
            table.insert(*number, column.clone());
        }
        table.name = self.name.clone();
        table.variant = Some(Variant {
            name: variant,
            shared_columns: 0,
        });
        table.times = table.column(schema.time)?.exact()?;
        table.rows = table.array(schema.time)?.len();
        Ok(table)
    }

    pub(crate) fn name(&self) -> &Arc<str> {
        &self.name
    }

    pub fn schema(&self) -> &Arc<Schema> {
        &self.schema
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn bytes(&self) -> usize {
        self.columns.iter().flatten().map(Column::bytes).sum()
    }

    pub fn times(&self) -> &ExactColumn {
        &self.times
    }

    /// The first and last time.
    pub fn extent(&self) -> Option<Interval> {
        let last = self.rows.checked_sub(1)?;
        Some(Interval::new(self.times.at(0), self.times.at(last)))
    }

    /// The rows whose times lie in `times`.
    pub fn within(&self, times: Interval) -> Range<usize> {
        self.times.within(0..self.rows, times)
    }

    pub fn has(&self, column: usize) -> bool {
        self.columns[column].is_some()
    }

    /// Fails if the table was made without it.
    pub fn column(&self, column: usize) -> Result<&Column> {
        let absent = || Error::failed(format!("column {column} has not been read"));
        self.columns[column].as_ref().ok_or_else(absent)
    }

    /// Adds a column whose rows are in the table's order.
    pub fn insert(&mut self, number: usize, column: Column) {
        self.columns[number] = Some(column);
    }

    /// The rows at some positions, which are in order, with the time and the given columns.
    fn subset(&self, positions: &UInt32Array, wanted: &[usize]) -> Result<Self> {
        let time = self.column(self.schema.time)?.subset(positions)?;
        let mut subset = Self {
            name: self.name.clone(),
            variant: None,
            schema: self.schema.clone(),
            columns: vec![None; self.columns.len()],
            times: time.exact()?,
            rows: positions.len(),
        };
        subset.insert(self.schema.time, time);
        for &column in wanted {
            if !subset.has(column) {
                subset.insert(column, self.column(column)?.subset(positions)?);
            }
        }
        Ok(subset)
    }

    /// A run of rows in some columns, which is enough to run a filter on.
    pub(crate) fn slice(&self, rows: Range<usize>, wanted: &[usize]) -> Result<Self> {
        let mut slice = Self::unsorted(
            self.schema.clone(),
            vec![None; self.columns.len()],
            rows.len(),
        );
        for &column in wanted {
            slice.insert(column, self.column(column)?.slice(rows.clone()));
        }
        Ok(slice)
    }

    /// All the cells of a column.
    pub fn array(&self, column: usize) -> Result<ArrayRef> {
        self.column(column)?.array()
    }

    /// The cells of a column at the given positions.
    pub fn take(&self, column: usize, positions: &UInt32Array) -> Result<ArrayRef> {
        self.column(column)?.take(positions)
    }

    /// The least and greatest finite value of a numeric column.
    pub fn range(&self, column: usize, cache: &Cache) -> Result<Option<Bounds>> {
        Ok(View::new(self, cache, &[])?.numbers(column)?.range)
    }
}
