//! The files of one command, read as one table.
//!
//! [`Input::open`] matches the files' [`columns`], makes the [`first_pass`] and settles the
//! [`forms`] of the columns. [`Input::read`] makes the [`second_pass`]. Most Parquet files
//! need neither, and a query reads their [`row_groups`] as far as it has to. Whatever may have
//! been misread is among the [`doubts`] or the [`suspects`].

mod columns;
mod doubts;
mod first_pass;
mod forms;
mod notices;
mod piece;
mod row_groups;
mod second_pass;
mod sources;
mod suspects;
#[cfg(test)]
mod tests;
mod time_choice;

use std::path::PathBuf;

use arrow_array::RecordBatch;
use durtop_core::Result;
use durtop_core::internal::{Field, Schema, Zone};

pub use self::row_groups::RowGroups;

use self::columns::Column;
use self::piece::Guess;
use crate::cell::Sentinels;
use crate::files;
use crate::format::Source;
use crate::infer::{Evidence, Role};
use crate::options::{Needs, Options};

/// Whether the first pass keeps what it converts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Memory {
    /// A clean file is parsed only once, and held in memory if it has to be surveyed.
    Keep,
    /// Every file is parsed twice, and only a few pieces are held at a time.
    Bounded,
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
    /// Warnings from before the rows are read.
    doubts: Vec<String>,
    rows: u64,
}

impl Input {
    /// Opens the sources and makes the first pass.
    pub fn open(
        sources: &[String],
        options: &Options,
        needs: &Needs,
        memory: Memory,
    ) -> Result<Self> {
        let mut options = options.clone();
        if let Some(dataset) = &needs.joining {
            options.take_defaults_from(dataset);
        }
        options.check()?;
        let zone = options.tz.parse()?;

        let found = files::expand(sources)?;
        let paths = found.files;
        let mut input = Self {
            sources: sources::open(&paths, sources, &options, needs)?,
            paths,
            sentinels: Sentinels::new(&options.nulls),
            options,
            zone,
            columns: Vec::new(),
            time: None,
            guesses: Vec::new(),
            was_surveyed: false,
            has_local_times: false,
            doubts: Vec::new(),
            rows: 0,
        };
        let is_time_named = input.options.time.is_some();
        let evidence = input.survey_with_any_time(needs, memory)?;
        let doubts = input.doubts(&evidence, needs, is_time_named);
        input.doubts.extend(doubts);
        input
            .doubts
            .extend(files::left_out_warning(&found.left_out));
        input
            .doubts
            .extend(sources::delta_warning(&input.paths, sources));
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
        self.rows = 0;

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

    /// The files being read, after folders and globs are expanded. Standard input is `-`.
    pub fn paths(&self) -> &[PathBuf] {
        &self.paths
    }

    /// The number of data rows, bad ones included.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// The second pass: gives each batch in turn, with the columns of [`Schema::arrow`]. Returns
    /// how many bad rows were skipped; they keep their row numbers, so that `_row` still points
    /// into the file.
    pub fn read(&mut self, each: impl FnMut(RecordBatch) -> Result<()>) -> Result<u64> {
        let guesses = std::mem::take(&mut self.guesses);
        self.second_pass(guesses, each)
    }
}
