//! The files of one command, read as one table.
//!
//! [`Input::open`] matches the files' [`columns`], makes the [`first_pass`] and settles the
//! [`forms`] of the columns. [`Input::read`] makes the [`second_pass`]. Most Parquet files
//! need neither, and a query reads their [`row_groups`] as far as it has to. So it is with the
//! [`frame_parts`] of rows in memory. Whatever may have
//! been misread is among the [`doubts`] or the [`suspects`].

mod columns;
mod doubts;
mod first_pass;
mod forms;
mod frame_parts;
mod notices;
mod piece;
mod row_groups;
mod second_pass;
mod sources;
mod suspects;
#[cfg(test)]
mod tests;
mod time_choice;

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::DataType;
use durtop_core::Result;
use durtop_core::internal::{Field, Parts, Schema, Zone, quoted};

pub use self::forms::Proven;
pub use self::sources::head_search;

use self::columns::Column;
use self::piece::Guess;
use crate::cell::Sentinels;
use crate::files;
use crate::format::{Declared, PART_ROWS, Source};
use crate::infer::{Evidence, Role};
use crate::options::{DecimalMark, Needs, Options};

/// Whether the first pass keeps what it converts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Memory {
    /// A clean file is parsed only once, and held in memory if it has to be surveyed.
    Keep,
    /// Every file is parsed twice, and only a few pieces are held at a time.
    Bounded,
}

/// Parts, with the input that knows what was guessed in reading them.
pub trait InputParts: Parts {
    fn input(&self) -> &Input;
}

/// Files that have been surveyed, so that their schema is known, and are ready to be read.
pub struct Input {
    paths: Vec<PathBuf>,
    /// One for each path or member of an archive, and never empty.
    sources: Vec<Source>,
    options: Options,
    zone: Zone,
    sentinels: Sentinels,
    columns: Vec<Column>,
    /// The index in `columns` of the time, or `None` for the row number.
    time: Option<usize>,
    /// For each source, what the first pass made of each of its pieces.
    guesses: Vec<Vec<Guess>>,
    /// The first pass had to read some file, since its types did not settle the forms.
    was_surveyed: bool,
    /// Some of the time column's cells have a time of day, but no offset.
    has_local_times: bool,
    proven: Proven,
    /// Warnings from before the rows are read.
    doubts: Vec<String>,
    /// The data rows of each source, bad ones included.
    source_rows: Vec<u64>,
}

impl Input {
    /// Opens the sources and makes the first pass.
    pub fn open(
        sources: &[String],
        options: &Options,
        needs: &Needs,
        memory: Memory,
    ) -> Result<Self> {
        let options = options.checked_for(needs)?;
        let found = files::expand(sources)?;
        let opened = sources::open(&found.files, sources, &options, needs)?;
        let mut input = Self::surveyed(opened, options, needs, memory)?;
        input
            .doubts
            .extend(files::left_out_warning(&found.left_out));
        input
            .doubts
            .extend(sources::delta_warning(&found.files, sources));
        input.paths = found.files;
        Ok(input)
    }

    /// The same for rows in memory, which are read as a file with these types would be.
    pub fn of_frame(
        schema: &arrow_schema::Schema,
        batches: Vec<RecordBatch>,
        options: &Options,
        needs: &Needs,
    ) -> Result<Self> {
        let source = Source::of_frame(schema, batches)?;
        Self::surveyed(
            vec![source],
            options.checked_for(needs)?,
            needs,
            Memory::Keep,
        )
    }

    fn surveyed(
        sources: Vec<Source>,
        options: Options,
        needs: &Needs,
        memory: Memory,
    ) -> Result<Self> {
        let zone = options.tz.parse()?;
        let mut options = options;
        if sources.iter().all(|source| source.has_only_json_numbers) {
            options.decimal = Some(DecimalMark::Point);
        }
        let mut input = Self {
            sources,
            paths: Vec::new(),
            sentinels: Sentinels::new(&options.nulls),
            options,
            zone,
            columns: Vec::new(),
            time: None,
            guesses: Vec::new(),
            was_surveyed: false,
            has_local_times: false,
            proven: Proven::default(),
            doubts: Vec::new(),
            source_rows: Vec::new(),
        };
        let is_time_named = input.options.time.is_some();
        let evidence = input.survey_with_any_time(needs, memory)?;
        let doubts = input.doubts(&evidence, needs, is_time_named);
        input.doubts.extend(doubts);
        Ok(input)
    }

    /// Where no column is plainly the time, it tries once more with the likeliest.
    fn survey_with_any_time(&mut self, needs: &Needs, memory: Memory) -> Result<Vec<Evidence>> {
        let outcome = self.survey(needs, memory);
        if self.options.time.is_some() || (outcome.is_ok() && self.time.is_some()) {
            return outcome;
        }
        self.options.time = self.likely_time();
        if self.options.time.is_none() {
            return outcome;
        }
        match self.survey(needs, memory) {
            // The command can do without a time.
            Err(_) if outcome.is_ok() => {
                self.options.time = None;
                self.sources.iter_mut().for_each(Source::remove_joined_time);
                self.survey(needs, memory)
            }
            second => second,
        }
    }

    /// Chooses the columns, makes the first pass, and settles their forms. It starts afresh each time.
    fn survey(&mut self, needs: &Needs, memory: Memory) -> Result<Vec<Evidence>> {
        self.guesses.clear();
        self.doubts.clear();
        self.was_surveyed = false;
        self.source_rows.clear();

        self.join_time()?;
        for source in &mut self.sources {
            source.expect_keys(needs.joined_fields());
        }
        let lengths = if needs.has_span_with_unit {
            self.read_numbers_as_times()?
        } else {
            None
        };
        self.columns = columns::choose(&self.sources, &self.options, needs)?;
        self.leave_out_new_keys(needs);
        self.time = self
            .columns
            .iter()
            .position(|column| column.role == Role::Time);
        self.find_typed_text_with_numbers();

        let evidence = self.first_pass(memory)?;
        if let (Some(lengths), Some(time)) = (&lengths, self.time) {
            time_choice::check_lengths(
                &evidence[time].time_signs,
                lengths,
                &self.columns[time].name,
            )?;
        }
        self.settle_forms(&evidence, needs)?;
        Ok(evidence)
    }

    /// A feed that skips bad rows must outlive an event with a key that its dataset lacks.
    fn leave_out_new_keys(&mut self, needs: &Needs) {
        let Self {
            options, sources, ..
        } = &*self;
        let is_lenient_feed = options.is_excerpt && options.skip_bad_rows && sources[0].is_json;
        let Some(dataset) = needs.joining.as_ref().filter(|_| is_lenient_feed) else {
            return;
        };
        let is_new = |column: &mut Column| dataset.find(&column.name).is_err();
        for column in self.columns.extract_if(.., is_new) {
            self.doubts.push(format!(
                "the dataset has no column {}, so that key is left out of its rows",
                quoted(&column.name)
            ));
        }
    }

    pub fn schema(&self) -> Schema {
        let field = |column: &Column| Field {
            name: column.name.clone(),
            kind: column.form.kind,
            note: column.note.clone(),
            notation: Some(column.notation.clone()),
        };
        let fields: Vec<Field> = self.columns.iter().map(field).collect();
        Schema {
            // The row number comes after the last field.
            time: self.time.unwrap_or(fields.len()),
            fields,
            zone: self.zone.name().to_owned(),
        }
    }

    pub fn proven(&self) -> Proven {
        self.proven
    }

    /// The files being read, after folders and globs are expanded. Standard input is `-`.
    pub fn paths(&self) -> &[PathBuf] {
        &self.paths
    }

    /// The number of data rows, bad ones included.
    pub fn rows(&self) -> u64 {
        self.rows_in(0..self.sources.len())
    }

    /// The same for each file or member of an archive.
    pub fn source_rows(&self) -> &[u64] {
        &self.source_rows
    }

    fn rows_in(&self, sources: Range<usize>) -> u64 {
        // A damaged footer can claim any number of rows, which the second pass then refutes.
        self.source_rows[sources]
            .iter()
            .copied()
            .fold(0, u64::saturating_add)
    }

    /// The second pass: gives each batch in turn, with the columns of [`Schema::arrow`]. Returns
    /// how many bad rows were skipped; they keep their row numbers, so that `_row` still points
    /// into the file.
    pub fn read(&mut self, each: impl FnMut(RecordBatch) -> Result<()>) -> Result<u64> {
        let guesses = std::mem::take(&mut self.guesses);
        self.second_pass(0..self.sources.len(), guesses, each)
    }

    /// The same for a run of the sources, whose rows are numbered from 1. Several runs may be read at once.
    pub fn read_sources(
        &self,
        sources: Range<usize>,
        each: impl FnMut(RecordBatch) -> Result<()>,
    ) -> Result<u64> {
        self.second_pass(sources, Vec::new(), each)
    }

    /// The types that the columns came in, where the source has any. A time column of text without offsets
    /// counts as timestamps without a zone.
    pub fn source_types(&self) -> arrow_schema::Schema {
        let source_type = |(number, column): (usize, &Column)| {
            let declared = self.declared(0, number).filter(|_| !column.has_mixed_types);
            let data_type = match column.form.kind.data_type() {
                DataType::Timestamp(unit, _)
                    if self.time == Some(number)
                        && self.has_local_times
                        && !declared.is_some_and(Declared::has_local_times) =>
                {
                    DataType::Timestamp(unit, None)
                }
                _ => declared?.values.clone(),
            };
            Some(arrow_schema::Field::new(&column.name, data_type, true))
        };
        arrow_schema::Schema::new(
            self.columns
                .iter()
                .enumerate()
                .filter_map(source_type)
                .collect::<Vec<_>>(),
        )
    }

    /// The input as parts that are read only as far as they are needed, unless it needs the passes.
    pub fn into_parts(self) -> std::result::Result<Arc<dyn InputParts>, Box<Self>> {
        if self.sources[0].frame().is_some() {
            return self
                .into_frame_parts(PART_ROWS)
                .map(|parts| Arc::new(parts) as _);
        }
        self.into_row_groups().map(|parts| Arc::new(parts) as _)
    }

    /// The same for a frame only, in the largest parts that it has. A column of one part is never copied.
    pub fn into_columns(self) -> std::result::Result<Arc<dyn InputParts>, Box<Self>> {
        self.into_frame_parts(u32::MAX as usize)
            .map(|parts| Arc::new(parts) as _)
    }
}
