//! The files of one command, read as one table.
//!
//! [`Input::open`] matches the files' [`columns`], makes the [`first_pass`] and settles the
//! [`forms`] of the columns. [`Input::read`] makes the [`second_pass`]. Most Parquet files
//! need neither, and a query reads their [`row_groups`] as far as it has to.

mod columns;
mod first_pass;
mod forms;
mod notices;
mod piece;
mod row_groups;
mod second_pass;
#[cfg(test)]
mod tests;

use std::path::PathBuf;

use arrow_array::RecordBatch;
use durtop_core::Result;
use durtop_core::internal::{Field, ROW, Schema, Zone};

pub use self::row_groups::RowGroups;

use self::columns::Column;
use self::piece::Guess;
use crate::cell::Sentinels;
use crate::files;
use crate::format::Source;
use crate::infer::Role;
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
    /// One for each path, and never empty.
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

        let wanted = wanted_names(&options, needs);
        let paths = files::expand(sources)?;
        let mut sources = paths
            .iter()
            .map(|path| Source::open(path, &options, &wanted))
            .collect::<Result<Vec<_>>>()?;
        for source in &mut sources {
            source.expect_keys(needs.joined_fields());
        }
        let columns = columns::choose(&sources, &options, needs)?;
        let time = columns.iter().position(|column| column.role == Role::Time);

        let mut input = Self {
            paths,
            sources,
            sentinels: Sentinels::new(&options.nulls),
            options,
            zone,
            columns,
            time,
            guesses: Vec::new(),
            was_surveyed: false,
            rows: 0,
        };
        let evidence = input.first_pass(memory)?;
        input.settle_forms(&evidence, needs)?;
        Ok(input)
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

/// The column names that the command uses, in lower case.
fn wanted_names(options: &Options, needs: &Needs) -> Vec<String> {
    let joined = needs.joined_fields().iter().map(|field| &field.name);
    let names = options
        .time
        .iter()
        .chain(&needs.numeric)
        .chain(&needs.used)
        .chain(joined);
    names
        .map(|name| name.trim().to_lowercase())
        .filter(|name| name != ROW)
        .collect()
}
