//! Parquet files whose types and statistics say enough for them to be read in parts, with no passes.

use std::sync::Arc;

use arrow_array::{Array, ArrayRef, RecordBatch};
use durtop_core::internal::{
    self, Batches, ExactColumn, Interval, Kind, NANOS, NANOS_PER_DAY, Part, Parts, Schema, Time,
    quoted, spell_out,
};
use durtop_core::{Error, Result};

use super::columns::Column;
use super::suspects::is_like_a_mark;
use super::{Input, InputParts};
use crate::format::{Parquet, Slice};

/// The row groups of an input's files.
pub struct RowGroups {
    input: Input,
    schema: Arc<Schema>,
    parts: Vec<Part>,
    /// One for each part.
    places: Vec<Place>,
    /// For each column, whether its cells are worth a look for [`super::suspects`].
    has_suspects: Vec<bool>,
}

#[derive(Clone, Copy)]
struct Place {
    source: usize,
    slice: Slice,
}

impl Input {
    /// The input as parts, unless it needs the passes: because some cells have to be looked at, or
    /// because the statistics do not show that every row has a time.
    pub(super) fn into_row_groups(self) -> std::result::Result<RowGroups, Box<Self>> {
        match self.list_parts() {
            Some((parts, places)) => Ok(RowGroups {
                schema: Arc::new(self.schema()),
                has_suspects: (0..self.columns.len())
                    .map(|column| self.may_have_suspects(column, &places))
                    .collect(),
                input: self,
                parts,
                places,
            }),
            None => Err(Box::new(self)),
        }
    }

    fn list_parts(&self) -> Option<(Vec<Part>, Vec<Place>)> {
        // A mark for missing cells may turn up among the times.
        if self.was_surveyed || !self.sentinels.is_empty() {
            return None;
        }
        let mut parts = Vec::new();
        let mut places = Vec::new();
        let mut first_row = 1_u64;
        for source in 0..self.sources.len() {
            let file = self.sources[source].parquet()?;
            for slice in file.long_slices()? {
                let place = Place { source, slice };
                let next_row = first_row + slice.rows as u64;
                let times = match self.time {
                    Some(time) => self.times_of(file, place, time)?,
                    None => Interval::new(
                        Time::from(first_row) * NANOS,
                        Time::from(next_row - 1) * NANOS,
                    ),
                };
                parts.push(Part {
                    first_row,
                    rows: slice.rows,
                    times,
                });
                places.push(place);
                first_row = next_row;
            }
        }
        Some((parts, places))
    }

    /// False if the statistics rule out a mark for missing values.
    fn may_have_suspects(&self, column: usize, places: &[Place]) -> bool {
        let may_have_mark = |&place: &Place| {
            let file = self.sources[place.source].parquet();
            let extremes = file.and_then(|file| self.extremes(file, place, column));
            extremes.is_none_or(|cells| {
                internal::floats(&cells)
                    .iter()
                    .flatten()
                    .any(is_like_a_mark)
            })
        };
        self.time == Some(column)
            || (self.columns[column].may_be_scored && places.iter().any(may_have_mark))
    }

    fn times_of(&self, file: &Parquet, place: Place, time: usize) -> Option<Interval> {
        if file.may_have_nulls(place.slice, self.columns[time].positions[place.source]) {
            return None;
        }
        let extremes = ExactColumn::of(&self.extremes(file, place, time)?).ok()?;
        // A local time that the clocks skip moves forward, past some that follow it.
        let is_local = self.columns[time].form.kind.is_temporal() && !self.zone.is_utc();
        let margin = if is_local { NANOS_PER_DAY } else { 0 };
        let times = Interval::new(extremes.at(0) - margin, extremes.at(1) + margin);
        (!times.is_empty()).then_some(times)
    }

    fn extremes(&self, file: &Parquet, place: Place, column: usize) -> Option<ArrayRef> {
        let stored = file.extremes(place.slice, self.columns[column].positions[place.source])?;
        self.settled(stored, place.source, column)
            .ok()
            .filter(|cells| cells.null_count() == 0)
    }

    /// A column as a file has it, in its settled kind.
    pub(super) fn settled(
        &self,
        stored: ArrayRef,
        source: usize,
        column: usize,
    ) -> Result<ArrayRef> {
        let kind = self.columns[column].form.kind;
        let is_coded_text = stored.data_type() == &durtop_arrow::parquet::coded_text();
        if is_coded_text && kind == Kind::Text {
            return Ok(stored);
        }
        let stored = if is_coded_text {
            spell_out(stored)?
        } else {
            stored
        };
        let declared = self.declared(source, column).ok_or_else(not_parquet)?;
        let array = declared.normalise(&stored, &self.zone)?;
        match kind {
            Kind::Float => Ok(Arc::new(internal::floats(&array))),
            kind => internal::convert(&array, kind, &self.zone),
        }
    }
}

impl InputParts for RowGroups {
    fn input(&self) -> &Input {
        &self.input
    }
}

impl RowGroups {
    /// Where some columns are in a file. Parquet gives them in this order, whatever the order asked for.
    fn positions(&self, place: Place, columns: &[usize]) -> Vec<usize> {
        let position = |&column: &usize| self.input.columns[column].positions[place.source];
        let mut positions: Vec<usize> = columns.iter().map(position).collect();
        positions.sort_unstable();
        positions.dedup();
        positions
    }

    /// What was read of some columns, in their order and in their settled kinds.
    fn columns_of(
        &self,
        batch: Result<RecordBatch>,
        place: Place,
        columns: &[usize],
    ) -> Result<Vec<ArrayRef>> {
        let input = &self.input;
        let file_name = &input.sources[place.source].name;
        let batch = batch.map_err(|error| error.within(file_name))?;
        let positions = self.positions(place, columns);
        let settled = |&column: &usize| {
            let Column {
                name,
                positions: in_sources,
                ..
            } = &input.columns[column];
            let stored =
                batch.column(positions.partition_point(|&other| other < in_sources[place.source]));
            let cells = input
                .settled(stored.clone(), place.source, column)
                .map_err(|error| {
                    error.within(format_args!("{file_name}: column {}", quoted(name)))
                })?;
            if input.time == Some(column) && cells.null_count() > 0 {
                return Err(Error::invalid(format!(
                    "{file_name}: its statistics say that no time is missing, but one is"
                )));
            }
            if self.has_suspects[column] {
                input.look_for_suspects(column, &cells, place.source, None);
            }
            Ok(cells)
        };
        columns.iter().map(settled).collect()
    }

    fn file(&self, place: Place) -> Result<&Parquet> {
        let source = &self.input.sources[place.source];
        source.parquet().ok_or_else(not_parquet)
    }
}

fn not_parquet() -> Error {
    Error::failed("a part was given to another file")
}

impl Parts for RowGroups {
    fn schema(&self) -> &Arc<Schema> {
        &self.schema
    }

    fn parts(&self) -> &[Part] {
        &self.parts
    }

    fn extremes(&self, part: usize, column: usize) -> Option<ArrayRef> {
        let kind = self.input.columns.get(column)?.form.kind;
        // Local times do not quite keep their order as instants.
        if kind.is_temporal() && kind != Kind::Date && !self.input.zone.is_utc() {
            return None;
        }
        let place = self.places[part];
        self.input.extremes(self.file(place).ok()?, place, column)
    }

    fn read(&self, part: usize, columns: &[usize], rows: Option<&[u32]>) -> Result<Vec<ArrayRef>> {
        if columns.is_empty() {
            return Ok(Vec::new());
        }
        let place = self.places[part];
        let positions = self.positions(place, columns);
        let batch = self.file(place)?.read_coded(place.slice, &positions, rows);
        self.columns_of(batch, place, columns)
    }

    fn scan(&self, part: usize, columns: &[usize]) -> Result<Batches<'_>> {
        let place = self.places[part];
        let batches = self
            .file(place)?
            .scan(place.slice, &self.positions(place, columns));
        let batches =
            batches.map_err(|error| error.within(&self.input.sources[place.source].name))?;
        let columns = columns.to_vec();
        Ok(Box::new(
            batches.map(move |batch| self.columns_of(batch, place, &columns)),
        ))
    }
}
