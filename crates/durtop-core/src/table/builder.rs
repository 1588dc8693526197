//! Joins batches into a table, and sorts it by time.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{ArrayRef, Int64Array, RecordBatch, UInt32Array, new_empty_array};
use rayon::prelude::*;

use super::column::Column;
use super::exact::{ExactColumn, time_order};
use super::{ROWS_PER_TASK, Table};
use crate::error::{Error, Result};
use crate::kind::Kind;
use crate::schema::Schema;

/// Gathers batches that have the columns of [`Schema::arrow`] and no missing time.
pub struct TableBuilder {
    schema: Arc<Schema>,
    /// `None` for a column that the table is made without.
    columns: Vec<Option<ColumnBuilder>>,
    rows: usize,
}

#[derive(Clone)]
struct ColumnBuilder {
    /// The first rows, for as long as they are evenly spaced integers. Their pieces are not kept.
    steps: Column,
    /// The pieces after them.
    pieces: Vec<ArrayRef>,
}

impl ColumnBuilder {
    fn push(&mut self, piece: &ArrayRef) {
        let absorbed = self.pieces.is_empty() && self.steps.extend_steps(piece);
        if !absorbed {
            self.pieces.push(piece.clone());
        }
    }

    fn push_run(&mut self, run: Range<i64>) {
        let length = run.clone().count();
        match &mut self.steps {
            Column::Steps {
                first,
                step: 1,
                rows,
            } if self.pieces.is_empty() && (*rows == 0 || *first + *rows as i64 == run.start) => {
                *first = run.start - *rows as i64;
                *rows += length;
            }
            _ => self
                .pieces
                .push(Arc::new(Int64Array::from_iter_values(run))),
        }
    }

    fn finish(mut self, kind: Kind, rows: usize) -> Result<Column> {
        if rows == 0 {
            return Ok(Column::Array(new_empty_array(&kind.data_type())));
        }
        if self.pieces.is_empty() {
            return Ok(self.steps);
        }
        if !matches!(self.steps, Column::Steps { rows: 0, .. }) {
            self.pieces.insert(0, self.steps.array()?);
        }
        Column::concat(self.pieces)
    }
}

impl TableBuilder {
    pub fn new(schema: Arc<Schema>) -> Self {
        let all: Vec<usize> = (0..schema.row()).collect();
        Self::with_columns(schema, &all)
    }

    /// For a table that has only these columns, the time and `_row`.
    pub fn with_columns(schema: Arc<Schema>, wanted: &[usize]) -> Self {
        let mut columns = vec![None; schema.row() + 1];
        for &column in wanted.iter().chain(&[schema.time, schema.row()]) {
            columns[column] = Some(ColumnBuilder {
                steps: Column::NO_STEPS,
                pieces: Vec::new(),
            });
        }
        Self {
            columns,
            schema,
            rows: 0,
        }
    }

    /// The columns that the table will have, in order. The last is `_row`.
    pub fn columns(&self) -> Vec<usize> {
        (0..self.columns.len())
            .filter(|&column| self.columns[column].is_some())
            .collect()
    }

    pub fn push(&mut self, batch: RecordBatch) {
        self.push_columns(batch.columns());
    }

    /// Takes a piece of each of [`Self::columns`]. Text may have a dictionary.
    pub fn push_columns(&mut self, pieces: &[ArrayRef]) {
        self.rows += pieces.first().map_or(0, |piece| piece.len());
        for (column, piece) in self.columns.iter_mut().flatten().zip(pieces) {
            column.push(piece);
        }
    }

    /// Like [`Self::push_columns`], with a run of row numbers in place of the last piece.
    pub fn push_numbered(&mut self, pieces: &[ArrayRef], numbers: Range<i64>) {
        self.rows += numbers.clone().count();
        let mut columns = self.columns.iter_mut().flatten();
        if let Some(row_numbers) = columns.next_back() {
            row_numbers.push_run(numbers);
        }
        for (column, piece) in columns.zip(pieces) {
            column.push(piece);
        }
    }

    /// Joins and sorts the rows.
    pub fn finish(self, name: Arc<str>) -> Result<Table> {
        Ok(self.finish_with_order(name)?.0)
    }

    /// Also says which of the rows that it was given each of the table's is, if it had to sort them.
    pub fn finish_with_order(self, name: Arc<str>) -> Result<(Table, Option<UInt32Array>)> {
        let Self {
            schema,
            columns,
            rows,
        } = self;
        // Positions are stored in 32 bits throughout.
        if rows >= u32::MAX as usize {
            return Err(Error::invalid(format!(
                "{rows} rows are too many for one shard; use a smaller --shard-rows"
            )));
        }
        let columns_per_task = (ROWS_PER_TASK / rows.max(1)).max(1);
        let join = |(column, builder): (usize, Option<ColumnBuilder>)| {
            let kind = schema.field(column).kind;
            builder
                .map(|builder| builder.finish(kind, rows))
                .transpose()
        };
        let columns = columns.into_par_iter().with_min_len(columns_per_task);
        let mut table = Table::unsorted(
            schema.clone(),
            columns.enumerate().map(join).collect::<Result<_>>()?,
            rows,
        );
        table.name = name;
        table.times = table.column(schema.time)?.exact()?;

        let order = sorting_order(&table.times, table.column(schema.row())?, rows)?;
        if let Some(order) = &order {
            let sort =
                |column: Option<Column>| column.map(|column| column.subset(order)).transpose();
            let columns = table.columns.into_par_iter().with_min_len(columns_per_task);
            table.columns = columns.map(sort).collect::<Result<_>>()?;
            table.times = table.column(schema.time)?.exact()?;
        }
        Ok((table, order))
    }
}

/// Like [`time_order`], but it writes out evenly spaced row numbers only if it has to sort.
fn sorting_order(
    times: &ExactColumn,
    row_numbers: &Column,
    rows: usize,
) -> Result<Option<UInt32Array>> {
    let known_in_order = match (times, row_numbers) {
        (ExactColumn::Steps { step: 1.., .. }, _) => true,
        (_, Column::Steps { step: 1.., .. }) => times.is_sorted(rows),
        _ => false,
    };
    if known_in_order {
        return Ok(None);
    }
    let row_numbers = row_numbers.array()?;
    Ok(time_order(
        times,
        row_numbers.as_primitive::<Int64Type>().values(),
    ))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::schema::Field;

    #[test]
    fn batches_are_joined_and_sorted_by_time() {
        let schema = Arc::new(Schema {
            fields: vec![Field::new("t", Kind::Integer)],
            time: 0,
            zone: "UTC".into(),
        });
        let batch = |times: [i64; 2], row_numbers: [i64; 2]| {
            let array = |values: [i64; 2]| Arc::new(Int64Array::from(values.to_vec())) as ArrayRef;
            RecordBatch::try_new(schema.arrow(), vec![array(times), array(row_numbers)]).unwrap()
        };
        let batches = vec![batch([10, 20], [1, 2]), batch([10, 5], [3, 4])];
        let table = Table::new("test".into(), schema, batches).unwrap();
        let row_numbers = table.array(1).unwrap();
        assert_eq!(
            row_numbers.as_primitive::<Int64Type>().values()[..],
            [4, 1, 3, 2]
        );
    }
}
