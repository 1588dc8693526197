//! Records in memory, column by column and in time order.

mod cache;
mod cells;
mod column;
mod convert;
mod groups;
mod ticks;
mod view;

use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{ArrayRef, RecordBatch, UInt32Array, new_empty_array};
use rayon::prelude::*;

pub use cache::Cache;
pub use cells::Cells;
use column::Column;
pub use column::{Numbers, floats, nan_as_null};
pub use convert::convert;
pub use groups::{Groups, group_values};
pub use ticks::{Ticks, time_array, time_order};
pub use view::View;

use crate::error::{Error, Result};
use crate::schema::Schema;
use crate::time::Interval;

/// The rows of a shard with its overlap, or of a whole file, sorted by time and then by `_row`.
pub struct Table {
    /// Names the table in a [`Cache`]. Tables with one name hold the same rows.
    name: Arc<str>,
    schema: Arc<Schema>,
    columns: Vec<Column>,
    times: Ticks,
    rows: usize,
}

impl Table {
    /// Joins and sorts batches that have the columns of [`Schema::arrow`] and no missing time.
    pub fn new(name: Arc<str>, schema: Arc<Schema>, batches: Vec<RecordBatch>) -> Result<Self> {
        let rows: usize = batches.iter().map(RecordBatch::num_rows).sum();
        if rows >= u32::MAX as usize {
            return Err(Error::invalid(format!("{rows} rows are too many for one shard; use a smaller --shard-rows")));
        }
        let empty = |column: usize| vec![new_empty_array(&schema.field(column).kind.data_type())];
        let mut pieces: Vec<Vec<ArrayRef>> = vec![Vec::new(); schema.row() + 1];
        for batch in batches {
            pieces.iter_mut().zip(batch.columns()).for_each(|(pieces, piece)| pieces.push(piece.clone()));
        }
        let joined = pieces.into_par_iter().enumerate();
        let joined = joined.map(|(c, pieces)| Column::concat(&if pieces.is_empty() { empty(c) } else { pieces }));
        let mut columns = joined.collect::<Result<Vec<_>>>()?;
        let times = columns[schema.time].ticks()?;
        let in_order = match (&times, &columns[schema.row()]) {
            (Ticks::Steps { step: 1.., .. }, _) => true,
            (_, Column::Steps { step: 1.., .. }) => (1..rows).all(|i| times.at(i - 1) <= times.at(i)),
            _ => false,
        };
        let numbers = (!in_order).then(|| columns[schema.row()].array());
        if let Some(order) = numbers.and_then(|n| time_order(&times, n.as_primitive::<Int64Type>().values())) {
            columns = columns.into_par_iter().map(|c| Column::concat(&[c.take(&order)?])).collect::<Result<_>>()?;
        }
        Ok(Self { name, times: columns[schema.time].ticks()?, schema, columns, rows })
    }

    pub fn schema(&self) -> &Arc<Schema> {
        &self.schema
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn bytes(&self) -> usize {
        self.columns.iter().map(Column::bytes).sum()
    }

    pub fn times(&self) -> &Ticks {
        &self.times
    }

    /// The first and last time.
    pub fn extent(&self) -> Option<Interval> {
        self.rows.checked_sub(1).map(|last| Interval::new(self.times.at(0), self.times.at(last)))
    }

    pub fn within(&self, times: Interval) -> Range<usize> {
        self.times.within(0..self.rows, times)
    }

    pub fn array(&self, column: usize) -> ArrayRef {
        self.columns[column].array()
    }

    pub fn take(&self, column: usize, positions: &UInt32Array) -> Result<ArrayRef> {
        self.columns[column].take(positions)
    }

    /// The least and greatest finite value of a numeric column.
    pub fn range(&self, column: usize, cache: &Cache) -> Result<Option<(f64, f64)>> {
        Ok(View::new(self, cache, &[])?.numbers(column)?.range.map(|range| (range.low, range.high)))
    }
}
