//! A table as one query sees it: in time order, or rearranged by group. What it derives is cached.

use std::borrow::Cow;
use std::cell::Cell;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow_array::{Array, UInt32Array, make_array};
use arrow_buffer::{Buffer, NullBuffer};

use super::column::Column;
use super::{Cache, ExactColumn, Groups, Numbers, Table, floats};
use crate::bounds::Bounds;
use crate::derived::Source;
use crate::error::Result;
use crate::kind::Kind;

/// Columns come out of a view in its own order of rows.
pub struct View<'a> {
    /// One that it owns has only the rows that a query picked, and nothing of it is cached.
    pub table: Cow<'a, Table>,
    /// `None` for a query without `--by`.
    pub groups: Option<Arc<Groups>>,
    pub cache: &'a Cache,
    by: &'a [Source],
    building: Cell<Duration>,
}

/// A column that can be a time, and which of its cells are present.
pub struct ExactCells {
    pub values: ExactColumn,
    pub nulls: Option<NullBuffer>,
}

impl<'a> View<'a> {
    pub fn new(table: &'a Table, cache: &'a Cache, by: &'a [Source]) -> Result<Self> {
        let view = Self {
            table: Cow::Borrowed(table),
            groups: None,
            cache,
            by: &[],
            building: Cell::default(),
        };
        view.grouped(by)
    }

    /// A view of a table that is only passing through, so that nothing of it is worth caching.
    pub fn passing(table: Table, cache: &'a Cache) -> Self {
        Self {
            table: Cow::Owned(table),
            groups: None,
            cache,
            by: &[],
            building: Cell::default(),
        }
    }

    /// For a view without groups: only the rows at these positions, and only these columns.
    pub fn picked(mut self, positions: &UInt32Array, columns: &[usize]) -> Result<Self> {
        self.cache
            .reserve(positions.len() * columns.len() * size_of::<u64>())?;
        self.table = Cow::Owned(self.table.subset(positions, columns)?);
        Ok(self)
    }

    /// For a view without groups: the same rows, grouped by these columns if there are any.
    pub fn grouped(mut self, by: &'a [Source]) -> Result<Self> {
        if !by.is_empty() {
            self.groups = Some(self.groups_of(by)?);
            self.by = by;
        }
        Ok(self)
    }

    /// For a view without groups: the rows that have each value of a column.
    pub fn groups_by(&self, column: usize) -> Result<Arc<Groups>> {
        self.groups_of(&[Source::Stored(column)])
    }

    fn groups_of(&self, by: &[Source]) -> Result<Arc<Groups>> {
        debug_assert!(self.groups.is_none());
        self.derived_from(by, format_args!("groups {by:?}"), Groups::bytes, || {
            let columns = by.iter().map(|source| self.in_table_order(source));
            Groups::new(&columns.collect::<Result<Vec<_>>>()?, self.cache)
        })
    }

    /// Something computed from these rows, built on first use. `name` must tell it from everything
    /// else that is derived from them, and `bytes` weighs it for the cache. `build` asks the cache
    /// for room before it allocates much, and polls the cache's stop flag.
    pub fn derived<T: Send + Sync + 'static>(
        &self,
        name: std::fmt::Arguments<'_>,
        bytes: impl FnOnce(&T) -> usize,
        build: impl FnOnce() -> Result<T>,
    ) -> Result<Arc<T>> {
        self.cached(format_args!("{name} by {:?}", self.by), None, bytes, build)
    }

    /// Like [`Self::derived`], for something that depends only on these columns and on the groups.
    fn derived_from<T: Send + Sync + 'static>(
        &self,
        sources: &[Source],
        name: std::fmt::Arguments<'_>,
        bytes: impl FnOnce(&T) -> usize,
        build: impl FnOnce() -> Result<T>,
    ) -> Result<Arc<T>> {
        let last_column = sources
            .iter()
            .chain(self.by)
            .flat_map(Source::columns)
            .max()
            .copied();
        self.cached(
            format_args!("{name} by {:?}", self.by),
            last_column,
            bytes,
            build,
        )
    }

    /// Like [`Self::derived`], for something that does not depend on the order of the rows. If
    /// it is known to read no column after `last_column`, a prepared table may share it with its original.
    fn cached<T: Send + Sync + 'static>(
        &self,
        name: std::fmt::Arguments<'_>,
        last_column: Option<usize>,
        bytes: impl FnOnce(&T) -> usize,
        build: impl FnOnce() -> Result<T>,
    ) -> Result<Arc<T>> {
        if matches!(self.table, Cow::Owned(_)) {
            return build().map(Arc::new);
        }
        // One build may ask for another, whose time must not count twice.
        let before = self.building.get();
        let start = Instant::now();
        let name = match &self.table.variant {
            Some(variant) if last_column.is_none_or(|last| last >= variant.shared_columns) => {
                format!("{name} of {}", variant.name)
            }
            _ => name.to_string(),
        };
        let item = self.cache.get_or_build(&self.table.name, name, || {
            self.cache.stop().check()?;
            let item = build()?;
            let bytes = bytes(&item);
            Ok((item, bytes))
        });
        self.building.set(before + start.elapsed());
        item
    }

    /// The rows of each group, or all of them if there are no groups.
    pub fn groups_rows(&self) -> impl Iterator<Item = Range<usize>> {
        let count = self.groups.as_ref().map_or(1, |groups| groups.count());
        (0..count).map(|group| self.rows_of(group))
    }

    /// A view without groups has one, with number zero.
    #[inline]
    pub fn rows_of(&self, group: usize) -> Range<usize> {
        match &self.groups {
            Some(groups) => groups.rows(group),
            None => 0..self.table.rows(),
        }
    }

    /// The time spent so far on building or waiting for derived items.
    pub fn building(&self) -> Duration {
        self.building.get()
    }

    /// A column as the table has it, or would have it, whatever the view's groups.
    pub fn in_table_order(&self, source: &Source) -> Result<Column> {
        match source {
            Source::Stored(column) => self.table.column(*column).cloned(),
            Source::Derived(derived) => {
                let build = || derived.compute(&self.table, self.cache);
                let column = self.cached(
                    format_args!("derived {source:?}"),
                    source.columns().last().copied(),
                    Column::bytes,
                    build,
                )?;
                Ok(Column::clone(&column))
            }
        }
    }

    pub fn column(&self, column: usize) -> Result<Column> {
        self.column_of(&Source::Stored(column))
    }

    pub fn column_of(&self, source: &Source) -> Result<Column> {
        let Some(groups) = &self.groups else {
            return self.in_table_order(source);
        };
        let build = || {
            let stored = self.in_table_order(source)?;
            self.cache
                .reserve(stored.bytes().max(self.number_bytes()))?;
            rearranged(&stored, groups)
        };
        let rearranged = self.derived_from(
            std::slice::from_ref(source),
            format_args!("column {source:?}"),
            Column::bytes,
            build,
        )?;
        Ok(Column::clone(&rearranged))
    }

    /// The size of a column of plain numbers.
    fn number_bytes(&self) -> usize {
        self.table.rows() * size_of::<f64>()
    }

    pub fn exact(&self, column: usize) -> Result<ExactCells> {
        let column = self.column(column)?;
        Ok(ExactCells {
            values: column.exact()?,
            nulls: column.nulls().cloned(),
        })
    }

    /// A numeric column as floats.
    pub fn numbers(&self, column: usize) -> Result<Arc<Numbers>> {
        self.numbers_of(&Source::Stored(column))
    }

    pub fn numbers_of(&self, source: &Source) -> Result<Arc<Numbers>> {
        if matches!(self.table, Cow::Owned(_)) {
            return self.convert(source).map(Arc::new);
        }
        let build = || self.convert(source).map(Converted::new);
        let converted = self.derived_from(
            std::slice::from_ref(source),
            format_args!("numbers {source:?}"),
            Converted::bytes,
            build,
        )?;
        Ok(match &*converted {
            Converted::Copied(numbers) => numbers.clone(),
            Converted::Plain(range) => {
                let values = floats(&self.in_table_order(source)?.array()?)
                    .values()
                    .clone();
                Arc::new(Numbers {
                    finite: values.clone(),
                    values,
                    range: *range,
                    bytes: 0,
                })
            }
        })
    }

    fn convert(&self, source: &Source) -> Result<Numbers> {
        let stored = self.in_table_order(source)?;
        let kind = source.kind(&self.table.schema);
        let is_plain = kind == Kind::Float && stored.nulls().is_none() && self.groups.is_none();
        // Only arrays of floats and integers are read without a copy in between.
        let is_read_directly =
            matches!(stored, Column::Array(_)) && matches!(kind, Kind::Float | Kind::Integer);
        let copies = usize::from(!is_plain) + usize::from(!is_read_directly);
        self.cache.reserve(copies * self.number_bytes())?;
        let array = stored.array()?;
        Ok(match &self.groups {
            Some(groups) => Numbers::rearranged(&array, groups),
            None => Numbers::of(&array),
        })
    }
}

/// A column's rows, group after group.
fn rearranged(column: &Column, groups: &Groups) -> Result<Column> {
    let plain = match column {
        Column::Array(array) if array.null_count() == 0 => array,
        _ => return column.subset(&groups.order),
    };
    let values = match ExactColumn::of(plain) {
        Ok(ExactColumn::Scaled { values, .. }) => {
            Buffer::from_vec(groups.rearrange_64(|row| values[row] as u64))
        }
        Ok(ExactColumn::Days(days)) => {
            Buffer::from_vec(groups.rearrange_32(|row| days[row] as u32))
        }
        _ => return column.subset(&groups.order),
    };
    let data = plain.to_data().into_builder().buffers(vec![values]);
    Ok(Column::Array(make_array(data.build()?)))
}

/// What the cache keeps of a column's [`Numbers`].
enum Converted {
    /// Only the range. Plain floats are the column's own memory, and the cache must not hold them a
    /// second time, or evicting the column would free nothing.
    Plain(Option<Bounds>),
    Copied(Arc<Numbers>),
}

impl Converted {
    fn new(numbers: Numbers) -> Self {
        if numbers.bytes == 0 {
            Self::Plain(numbers.range)
        } else {
            Self::Copied(Arc::new(numbers))
        }
    }

    fn bytes(&self) -> usize {
        match self {
            Self::Plain(_) => 0,
            Self::Copied(numbers) => numbers.bytes,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::dataset;

    #[test]
    fn a_grouped_view_rearranges_its_columns() {
        let data = dataset(vec![vec![1.0, 2.0, 1.0], vec![10.0, 20.0, 30.0]]);
        let view = View::new(&data.table, &data.cache, &[Source::Stored(0)]).unwrap();
        assert_eq!(view.numbers(1).unwrap().values[..], [10.0, 30.0, 20.0]);
    }
}
