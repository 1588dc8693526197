//! Rows in memory whose types say enough for them to be converted only as they are needed.

use std::sync::{Arc, OnceLock};

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, UInt32Array};
use arrow_cast::cast;
use arrow_schema::DataType;
use arrow_select::take::take;
use durtop_arrow::parquet::coded_text;
use durtop_core::Result;
use durtop_core::internal::{
    Batches, ExactColumn, Interval, NANOS, Part, Parts, Schema, Time, quoted,
};
use rayon::prelude::*;

use super::{Input, InputParts};
use crate::format::FrameSlice;

pub struct FrameParts {
    input: Input,
    schema: Arc<Schema>,
    parts: Vec<Part>,
    /// One for each part.
    slices: Vec<FrameSlice>,
    /// For each batch, the columns that are read.
    batches: Vec<Vec<FrameColumn>>,
}

/// One column of one batch.
struct FrameColumn {
    given: ArrayRef,
    /// A dictionary of text is converted once for the batch, rather than once for each of its parts.
    coded: OnceLock<Option<ArrayRef>>,
}

impl FrameColumn {
    fn cells(&self, slice: FrameSlice) -> ArrayRef {
        let coded = self.coded.get_or_init(|| as_coded_text(&self.given));
        coded
            .as_ref()
            .unwrap_or(&self.given)
            .slice(slice.start, slice.rows)
    }
}

fn as_coded_text(array: &ArrayRef) -> Option<ArrayRef> {
    let values = array.as_any_dictionary_opt()?.values();
    let is_text = matches!(
        values.data_type(),
        DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View
    );
    if !is_text || values.null_count() > 0 || values.is_empty() {
        return None;
    }
    cast(array, &coded_text()).ok()
}

impl Input {
    pub(super) fn into_frame_parts(
        self,
        part_rows: usize,
    ) -> std::result::Result<FrameParts, Box<Self>> {
        // A mark for missing cells may turn up among the times.
        let needs_passes = self.was_surveyed || !self.sentinels.is_empty();
        let Some(frame) = self.sources[0].frame().filter(|_| !needs_passes) else {
            return Err(Box::new(self));
        };
        let columns_of = |batch: &arrow_array::RecordBatch| {
            let column_at = |position| FrameColumn {
                given: batch.column(position).clone(),
                coded: OnceLock::new(),
            };
            self.positions_in(0).into_iter().map(column_at).collect()
        };
        let mut parts = FrameParts {
            schema: Arc::new(self.schema()),
            parts: Vec::new(),
            slices: frame.slices(part_rows),
            batches: frame.batches.iter().map(columns_of).collect(),
            input: self,
        };
        // A time that is missing or out of range is left to the passes, which can say where it is.
        let described = (0..parts.slices.len())
            .into_par_iter()
            .map(|part| parts.describe(part));
        match described.collect() {
            Some(described) => parts.parts = described,
            None => return Err(Box::new(parts.input)),
        }
        Ok(parts)
    }
}

impl FrameParts {
    fn describe(&self, part: usize) -> Option<Part> {
        let FrameSlice {
            rows_before, rows, ..
        } = self.slices[part];
        let first_row = rows_before + 1;
        let times = match self.input.time {
            Some(time) => extent_of(&self.column(part, time, None).ok()?)?,
            None => Interval::new(
                Time::from(first_row) * NANOS,
                Time::from(rows_before + rows as u64) * NANOS,
            ),
        };
        Some(Part {
            first_row,
            rows,
            times,
        })
    }

    fn column(&self, part: usize, column: usize, rows: Option<&UInt32Array>) -> Result<ArrayRef> {
        let slice = self.slices[part];
        let mut cells = self.batches[slice.batch][column].cells(slice);
        if let Some(rows) = rows {
            cells = take(&cells, rows, None)?;
        }
        let name = &self.input.columns[column].name;
        let settled = self.input.settled(cells, 0, column);
        settled.map_err(|error| error.within(format_args!("column {}", quoted(name))))
    }
}

/// `None` if any time is missing.
fn extent_of(times: &ArrayRef) -> Option<Interval> {
    let exact = ExactColumn::of(times)
        .ok()
        .filter(|_| times.null_count() == 0)?;
    let rows = times.len();
    if exact.is_sorted(rows) {
        return Some(Interval::new(exact.at(0), exact.at(rows - 1)));
    }
    let instants = (0..rows).map(|row| Interval::new(exact.at(row), exact.at(row)));
    instants.reduce(Interval::hull)
}

impl InputParts for FrameParts {
    fn input(&self) -> &Input {
        &self.input
    }
}

impl Parts for FrameParts {
    fn schema(&self) -> &Arc<Schema> {
        &self.schema
    }

    fn parts(&self) -> &[Part] {
        &self.parts
    }

    fn extremes(&self, _part: usize, _column: usize) -> Option<ArrayRef> {
        None
    }

    fn read(&self, part: usize, columns: &[usize], rows: Option<&[u32]>) -> Result<Vec<ArrayRef>> {
        let rows = rows.map(|rows| UInt32Array::from(rows.to_vec()));
        let read = |&column: &usize| {
            let cells = self.column(part, column, rows.as_ref())?;
            let first_row = rows.is_none().then_some(self.parts[part].first_row);
            self.input.look_for_suspects(column, &cells, 0, first_row);
            Ok(cells)
        };
        columns.iter().map(read).collect()
    }

    fn scan(&self, part: usize, columns: &[usize]) -> Result<Batches<'_>> {
        Ok(Box::new(std::iter::once(self.read(part, columns, None))))
    }
}
