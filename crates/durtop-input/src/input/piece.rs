//! What both passes do with a piece: decode it, and get at its columns.

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, LargeStringArray};
use durtop_core::internal::{Kind, convert, quoted};
use durtop_core::{Error, Result};

use super::Input;
use crate::cell::TimeReader;
use crate::error::SKIP_HINT;
use crate::format::{Declared, Piece, RawColumn, Rows, TextColumn};
use crate::infer::{CellReader, Form, Role};

/// A piece's columns in the forms that the piece alone suggested. The first pass makes them, and
/// the second uses them if the whole input agrees.
pub struct Guess {
    pub rows: usize,
    /// `None` where there was no guess, or it was not kept.
    pub columns: Vec<Option<GuessedColumn>>,
}

pub struct GuessedColumn {
    pub form: Form,
    pub array: ArrayRef,
}

/// One column of a piece, ready to be surveyed or converted.
pub enum PieceColumn<'a> {
    Text(TextColumn<'a>),
    /// A typed column written out, to be read like the cells of a CSV file.
    TypedAsText(LargeStringArray),
    /// A typed column that is taken at its word. The floats of wide decimals are still their digits.
    Typed {
        array: ArrayRef,
        kind: Kind,
    },
}

impl Input {
    pub(super) fn reader(&self, column: usize) -> CellReader<'_> {
        // A time column that was found rather than named was surveyed as an ordinary one, and must
        // be converted as it was surveyed.
        let is_time_column = self.options.time.is_some() && self.time == Some(column);
        let unit = if is_time_column {
            self.options.time_unit
        } else {
            None
        };
        CellReader {
            zone: &self.zone,
            sentinels: &self.sentinels,
            times: TimeReader {
                pattern: self.options.time_pattern(),
                unit,
                is_time_column,
                zone: Some(&self.zone),
            },
            may_be_scored: self.columns[column].may_be_scored
                || self.columns[column].role == Role::Used,
        }
    }

    /// Must a typed column be read as text, because its type is not the one that is needed?
    pub(super) fn reads_as_text(&self, column: usize, kind: Kind) -> bool {
        let reader = self.reader(column);
        if reader.times.is_time_column {
            let is_exact_number = kind.unit().is_some();
            return !kind.is_temporal() && (reader.is_forced_time() || !is_exact_number);
        }
        kind == Kind::Text && matches!(self.columns[column].role, Role::Numeric | Role::Temporal)
    }

    pub(super) fn declared(&self, source: usize, column: usize) -> Option<&Declared> {
        self.sources[source].declared(self.columns[column].positions[source])
    }

    /// Where the columns that are read are in a source.
    pub(super) fn positions_in(&self, source: usize) -> Vec<usize> {
        self.columns
            .iter()
            .map(|column| column.positions[source])
            .collect()
    }

    /// Decodes a piece of a source. A ragged row is an error, unless bad rows are skipped.
    pub(super) fn decode(&self, source: usize, piece: Piece) -> Result<Rows<'_>> {
        let file = &self.sources[source];
        let rows = file
            .decode(piece, &self.positions_in(source), &self.zone)
            .map_err(|error| error.within(&file.name))?;
        if !self.options.skip_bad_rows
            && let Some(ragged) = rows.ragged().next()
        {
            let width = file.own_columns();
            let padding = if ragged.cells < width {
                "--pad-rows reads the rest as missing, "
            } else {
                ""
            };
            return Err(Error::invalid(format!(
                "{}: {} cells in a table of {width} columns; {padding}--header-line or --no-header \
                 corrects the header, and {SKIP_HINT}",
                rows.place(ragged.row),
                ragged.cells,
            )));
        }
        Ok(rows)
    }

    pub(super) fn piece_column<'a>(
        &self,
        rows: &'a Rows<'_>,
        source: usize,
        column: usize,
    ) -> Result<PieceColumn<'a>> {
        let array = match rows.column(self.columns[column].positions[source]) {
            RawColumn::Text(cells) => return Ok(PieceColumn::Text(cells)),
            RawColumn::Typed(array) => array,
        };
        let kind = match self.declared(source, column) {
            Some(declared) if declared.is_wide_decimal() => Kind::Float,
            _ => Kind::of(array.data_type()).unwrap_or(Kind::Text),
        };
        if self.reads_as_text(column, kind) {
            let texts = convert(&array, Kind::Text, &self.zone)?;
            return Ok(PieceColumn::TypedAsText(texts.as_string().clone()));
        }
        let array = self.reader(column).without_sentinels(array)?;
        Ok(PieceColumn::Typed { array, kind })
    }

    /// The error, with the file and column in which it happened.
    pub(super) fn within_column(&self, error: Error, source: usize, column: usize) -> Error {
        let file = &self.sources[source].name;
        let name = quoted(&self.columns[column].name);
        error.within(format_args!("{file}, column {name}"))
    }
}
