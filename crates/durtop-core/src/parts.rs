//! Makes a query's table from rows that can be read in parts, such as Parquet's row groups.
//!
//! Only the parts that can matter are read, only the columns that the query ranks by, and only the
//! rows that pass its filter. The other columns are read for the answers alone.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, ArrayRef, Int64Array, UInt32Array, new_empty_array};
use arrow_select::take::take;
use rayon::prelude::*;

use crate::bounds::Bounds;
use crate::error::Result;
use crate::filter::{Filter, Limits, RowFilter, Scale, passing_rows};
use crate::index::Indexing;
use crate::query::Query;
use crate::schema::Schema;
use crate::stop::Stop;
use crate::table::{
    Cache, Coded, Column, ExactColumn, Numbers, Scattered, Table, TableBuilder, View, floats,
    spell_out,
};
use crate::time::{Interval, Time};

/// If more than one in so many of a part's rows pass, leaving out the others costs more than it saves.
const ROWS_PER_KEPT_ROW: usize = 2;

/// A run of rows.
#[derive(Clone, Copy, Debug)]
pub struct Part {
    /// The `_row` of the first.
    pub first_row: u64,
    pub rows: usize,
    /// None of them has a time outside these.
    pub times: Interval,
}

/// A piece of each of some columns, for one run of rows after another.
pub type Batches<'a> = Box<dyn Iterator<Item = Result<Vec<ArrayRef>>> + 'a>;

/// Rows that can be read by part, column and row. Every row has a time.
pub trait Parts: Send + Sync {
    fn schema(&self) -> &Arc<Schema>;

    /// In order of `_row`. None is empty.
    fn parts(&self) -> &[Part];

    /// Two cells, the least and the greatest of a part's, if the source knows them without reading.
    fn extremes(&self, part: usize, column: usize) -> Option<ArrayRef>;

    /// Source columns of a part: all its rows, or those given in rising order. Text may come with
    /// a dictionary.
    fn read(&self, part: usize, columns: &[usize], rows: Option<&[u32]>) -> Result<Vec<ArrayRef>>;

    /// Like [`Self::read`] of all the rows, in batches that fit the processor's cache. There is at
    /// least one column.
    fn scan(&self, part: usize, columns: &[usize]) -> Result<Batches<'_>>;
}

/// A table that was read from parts.
pub struct PartsTable {
    pub table: Table,
    /// Its rows are in another order than the parts have them in.
    pub is_reordered: bool,
}

/// What was read of one part.
struct Piece {
    /// The table's columns but `_row`.
    columns: Vec<ArrayRef>,
    /// The part's rows that they hold, unless that is all of them.
    rows: Option<Vec<u32>>,
}

/// The rows of a part that pass a filter.
struct Passing {
    rows: Vec<u32>,
    /// Each of the filter's source columns, with its cells in those rows.
    cells: Vec<(usize, ArrayRef)>,
}

impl Part {
    fn row_numbers(&self, rows: impl Iterator<Item = u32>) -> ArrayRef {
        let numbers = rows.map(|row| self.first_row as i64 + i64::from(row));
        Arc::new(Int64Array::from_iter_values(numbers))
    }
}

impl dyn Parts {
    /// A table with every row in `times` that passes the query's filter, and perhaps with others.
    pub fn table(&self, query: &Query, times: Interval, name: Arc<str>) -> Result<PartsTable> {
        let columns = query.ranked_columns(self.schema());
        self.read_table(&columns, query.source_filter(), times, name)
    }

    /// A table with the time of every row in `times`, and perhaps of others.
    pub fn times(&self, times: Interval) -> Result<Table> {
        Ok(self
            .read_table(&[self.schema().time], None, times, "times".into())?
            .table)
    }

    /// A source column of all the parts, in order of `_row`.
    pub fn column(&self, column: usize) -> Result<Column> {
        let parts = (0..self.parts().len()).into_par_iter();
        let pieces = parts.map(|part| Ok(self.read(part, &[column], None)?.remove(0)));
        let pieces: Vec<ArrayRef> = pieces.collect::<Result<_>>()?;
        if pieces.is_empty() {
            let kind = self.schema().field(column).kind;
            return Ok(Column::Array(new_empty_array(&kind.data_type())));
        }
        Column::concat(pieces)
    }

    /// Statistics only bound the times, so it reads those of the last parts.
    pub fn last_time(&self) -> Result<Option<Time>> {
        let Some(latest_start) = self.parts().iter().map(|part| part.times.from).max() else {
            return Ok(None);
        };
        let latest = self.times(Interval::new(latest_start, Time::MAX))?;
        Ok(latest.extent().map(|extent| extent.to))
    }

    fn read_table(
        &self,
        columns: &[usize],
        filter: Option<&Filter>,
        times: Interval,
        name: Arc<str>,
    ) -> Result<PartsTable> {
        let mut builder = TableBuilder::with_columns(self.schema().clone(), columns);
        let mut columns = builder.columns();
        columns.pop();

        let limits = filter.map_or(Limits::None, Limits::of);
        let can_matter = |&part: &usize| {
            self.parts()[part].times.meets(times)
                && limits.admit(&|&scale| self.bounds(part, scale))
        };
        let parts: Vec<usize> = (0..self.parts().len()).filter(can_matter).collect();
        let read = |&part: &usize| self.read_passing(part, &columns, filter);
        // Collected before the errors are looked at, so that the one reported is the earliest.
        let pieces: Vec<Result<Piece>> = parts.par_iter().with_max_len(1).map(read).collect();

        for (&part, piece) in parts.iter().zip(pieces) {
            let part = self.parts()[part];
            let Piece { mut columns, rows } = piece?;
            match rows {
                None => {
                    let first = part.first_row as i64;
                    builder.push_numbered(&columns, first..first + part.rows as i64);
                }
                Some(rows) if rows.is_empty() => {}
                Some(rows) => {
                    columns.push(part.row_numbers(rows.into_iter()));
                    builder.push_columns(&columns);
                }
            }
        }
        let (table, order) = builder.finish_with_order(name)?;
        Ok(PartsTable {
            table,
            is_reordered: order.is_some(),
        })
    }

    /// The cells of source columns in the rows that have these values of `_row`.
    pub fn cells(&self, columns: &[usize], row_numbers: &ArrayRef) -> Result<Vec<ArrayRef>> {
        let numbers = row_numbers.as_primitive::<Int64Type>().values();
        let scattered = Scattered::new(numbers.iter().map(|&number| number as u64));
        let read = |(number, part): (usize, &Part)| {
            let rows = scattered.within(part.first_row..part.first_row + part.rows as u64);
            (!rows.is_empty()).then(|| self.read(number, columns, Some(&rows)))
        };
        let parts = self.parts().par_iter().enumerate().with_max_len(1);
        let pieces = parts.filter_map(read).collect::<Result<Vec<_>>>()?;
        let gather = |(place, &column): (usize, &usize)| {
            let pieces = pieces.iter().map(|piece| piece[place].clone()).collect();
            scattered.gather(pieces, self.schema().field(column).kind)
        };
        columns.iter().enumerate().map(gather).collect()
    }

    /// The least and greatest finite value of a numeric column, over all the parts.
    pub fn range(&self, column: usize) -> Result<Option<Bounds>> {
        let range_of = |part: usize| {
            let Part { rows, .. } = self.parts()[part];
            let cells = if column == self.schema().row() {
                self.parts()[part].row_numbers([0, rows as u32 - 1].into_iter())
            } else {
                self.read(part, &[column], None)?.remove(0)
            };
            Ok(Numbers::of(&cells).range)
        };
        let ranges = (0..self.parts().len()).into_par_iter().map(range_of);
        let ranges = ranges.collect::<Result<Vec<_>>>()?.into_iter().flatten();
        Ok(ranges.reduce(|a, b| Bounds::new(a.low.min(b.low), a.high.max(b.high))))
    }

    fn bounds(&self, part: usize, scale: Scale) -> Option<Bounds> {
        let (Scale::Exact(column) | Scale::Float(column)) = scale;
        let extremes = self
            .extremes(part, column)
            .filter(|cells| cells.null_count() == 0)?;
        Some(match scale {
            Scale::Exact(_) => {
                let exact = ExactColumn::of(&extremes).ok()?;
                Bounds::new(exact.at(0) as f64, exact.at(1) as f64)
            }
            Scale::Float(_) => {
                let floats = floats(&extremes);
                Bounds::new(floats.value(0), floats.value(1))
            }
        })
    }

    /// Runs the filter on its own columns, and then reads the others for the rows that pass.
    fn read_passing(
        &self,
        part: usize,
        columns: &[usize],
        filter: Option<&Filter>,
    ) -> Result<Piece> {
        let passing = filter
            .map(|filter| self.passing(part, filter))
            .transpose()?;
        let Some(Passing { rows, mut cells }) = passing.flatten() else {
            let columns = self.read(part, columns, None)?;
            return Ok(Piece {
                columns,
                rows: None,
            });
        };
        if !rows.is_empty() {
            let is_unread = |column: &usize| cells.iter().all(|(known, _)| known != column);
            let others: Vec<usize> = columns.iter().copied().filter(is_unread).collect();
            let other_cells = self.read(part, &others, Some(&rows))?;
            cells.extend(others.into_iter().zip(other_cells));
            cells.sort_unstable_by_key(|(column, _)| *column);
        }
        Ok(Piece {
            columns: cells.into_iter().map(|(_, cells)| cells).collect(),
            rows: Some(rows),
        })
    }

    /// `None` as soon as too many rows have passed, or if the filter reads no source column.
    fn passing(&self, part: usize, filter: &Filter) -> Result<Option<Passing>> {
        let mut columns = filter.columns();
        columns.retain(|&column| column != self.schema().row());
        if columns.is_empty() {
            return Ok(None);
        }
        let mut rows = Vec::new();
        let mut pieces = vec![Vec::new(); columns.len()];
        let mut start = 0;
        for batch in self.scan(part, &columns)? {
            let batch = batch?;
            let first_row = self.parts()[part].first_row + start as u64;
            let passing = self.passing_in(filter, &columns, &batch, first_row)?;
            rows.extend(passing.values().iter().map(|row| start as u32 + row));
            start += batch[0].len();
            if rows.len() > start / ROWS_PER_KEPT_ROW {
                return Ok(None);
            }
            for (pieces, cells) in pieces.iter_mut().zip(&batch) {
                pieces.push(spell_out(take(cells, &passing, None)?)?);
            }
        }
        let join = |(column, pieces)| Ok((column, Column::concat(pieces)?.array()?));
        let cells = columns
            .into_iter()
            .zip(pieces)
            .map(join)
            .collect::<Result<_>>()?;
        Ok(Some(Passing { rows, cells }))
    }

    /// The rows of one batch that pass.
    fn passing_in(
        &self,
        filter: &Filter,
        columns: &[usize],
        batch: &[ArrayRef],
        first_row: u64,
    ) -> Result<UInt32Array> {
        let schema = self.schema();
        let rows = batch[0].len();
        let mut table = Table::unsorted(schema.clone(), vec![None; schema.row() + 1], rows);
        for (&column, cells) in columns.iter().zip(batch) {
            let cells = match Coded::borrowing(cells) {
                Some(coded) => Column::Coded(coded),
                None => Column::concat(vec![cells.clone()])?,
            };
            table.insert(column, cells);
        }
        let first = first_row as i64;
        table.insert(
            schema.row(),
            Column::Steps {
                first,
                step: 1,
                rows,
            },
        );

        let cache = Cache::new(u64::MAX);
        let mut filter = RowFilter::new(filter, &View::new(&table, &cache, &[])?, Indexing::Scan)?;
        let passing = passing_rows(&mut filter, rows, rows, &Stop::never())?;
        Ok(passing.unwrap_or_default().into())
    }
}
