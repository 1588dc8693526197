//! The second pass: converts each piece to the settled forms, in parallel, and hands the batches
//! over in order. A piece whose guess holds is not parsed again.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, BooleanArray, Int64Array, RecordBatch};
use arrow_schema::SchemaRef;
use arrow_select::filter::filter_record_batch;
use durtop_core::internal::{self, Kind, floats, quoted};
use durtop_core::{Error, Result};
use rayon::prelude::*;

use super::Input;
use super::piece::{Guess, GuessedColumn, PieceColumn};
use crate::error::SKIP_HINT;
use crate::format::{Piece, Rows, TextColumn};
use crate::infer::convert;

/// The pieces in a round for each thread. More evens out their work, and takes more memory.
const PIECES_PER_THREAD: usize = 2;
/// The most threads that a round is sized for, so that memory stays bounded on a large machine.
const MAX_THREADS: usize = 8;

/// A piece's columns in their final forms.
struct Converted {
    rows: usize,
    columns: Vec<ArrayRef>,
    /// In any order, and perhaps repeated.
    bad_rows: Vec<usize>,
}

/// Numbers the rows of converted pieces, drops the bad ones, and hands over the rest.
struct Emitter<F> {
    schema: SchemaRef,
    each: F,
    numbered: i64,
    skipped: u64,
}

impl<F: FnMut(RecordBatch) -> Result<()>> Emitter<F> {
    fn emit(&mut self, piece: Converted) -> Result<()> {
        let Converted {
            rows,
            mut columns,
            bad_rows,
        } = piece;
        let first = self.numbered + 1;
        self.numbered += rows as i64;
        columns.push(Arc::new(Int64Array::from_iter_values(
            first..first + rows as i64,
        )));
        let mut batch = RecordBatch::try_new(self.schema.clone(), columns)?;
        if !bad_rows.is_empty() {
            let mut is_good = vec![true; rows];
            for row in bad_rows {
                is_good[row] = false;
            }
            batch = filter_record_batch(&batch, &BooleanArray::from(is_good))?;
            self.skipped += (rows - batch.num_rows()) as u64;
        }
        (self.each)(batch)
    }
}

impl Input {
    /// Returns how many bad rows were skipped. `guesses` may be empty.
    pub(super) fn second_pass(
        &self,
        sources: Range<usize>,
        guesses: Vec<Vec<Guess>>,
        each: impl FnMut(RecordBatch) -> Result<()>,
    ) -> Result<u64> {
        let rows = self.rows_in(sources.clone());
        if rows == 0 {
            return Ok(0);
        }
        let mut emitter = Emitter {
            schema: self.schema().arrow(),
            each,
            numbered: 0,
            skipped: 0,
        };
        let mut guesses = guesses.into_iter();
        for source in sources {
            let guesses = guesses.next().unwrap_or_default();
            let mut first_row = 1;
            self.convert_source(source, guesses, |piece| {
                for (column, cells) in piece.columns.iter().enumerate() {
                    self.look_for_suspects(column, cells, source, Some(first_row));
                }
                first_row += piece.rows as u64;
                emitter.emit(piece)
            })?;
        }
        if emitter.numbered as u64 != rows {
            return Err(Error::invalid("a file changed while it was read"));
        }
        Ok(emitter.skipped)
    }

    fn convert_source(
        &self,
        source: usize,
        guesses: Vec<Guess>,
        mut emit: impl FnMut(Converted) -> Result<()>,
    ) -> Result<()> {
        let confirmed: Vec<Option<Converted>> = guesses
            .into_iter()
            .map(|guess| self.confirm(guess))
            .collect();
        if !confirmed.is_empty() && confirmed.iter().all(Option::is_some) {
            return confirmed.into_iter().flatten().try_for_each(emit);
        }

        // The file is cut just as in the first pass, so its pieces line up with the guesses.
        let file = &self.sources[source];
        let within_file = |error: Error| error.within(&file.name);
        let confirmed = confirmed.into_iter().chain(std::iter::repeat_with(|| None));
        let mut pieces = file.pieces().map_err(within_file)?.zip(confirmed);
        let convert_one = |(piece, confirmed): (Result<Piece>, Option<Converted>)| match confirmed {
            Some(converted) => Ok(converted),
            None => self.convert_piece(source, piece.map_err(within_file)?),
        };
        let round_size = rayon::current_num_threads().min(MAX_THREADS) * PIECES_PER_THREAD;
        loop {
            let round: Vec<_> = pieces.by_ref().take(round_size).collect();
            if round.is_empty() {
                return Ok(());
            }
            let outcomes: Vec<_> = round.into_par_iter().map(convert_one).collect();
            for outcome in outcomes {
                emit(outcome?)?;
            }
        }
    }

    /// A guess as the final columns, if every one of them can be used.
    fn confirm(&self, guess: Guess) -> Option<Converted> {
        debug_assert_eq!(guess.columns.len(), self.columns.len());
        let mut columns = Vec::new();
        for (column, guessed) in guess.columns.into_iter().enumerate() {
            columns.push(self.confirm_column(column, guessed?)?);
        }
        Some(Converted {
            rows: guess.rows,
            columns,
            bad_rows: Vec::new(),
        })
    }

    fn confirm_column(&self, column: usize, guessed: GuessedColumn) -> Option<ArrayRef> {
        let GuessedColumn { form, array } = guessed;
        // A row without a time is bad, and only the file can say which line it is on.
        if self.time == Some(column) && array.null_count() > 0 {
            return None;
        }
        let settled = self.columns[column].form;
        if form == settled {
            return Some(array);
        }
        // A piece of a column of floats may happen to have only whole numbers.
        if form.kind == Kind::Integer && settled.kind == Kind::Float && form.mark == settled.mark {
            return Some(Arc::new(floats(&array)));
        }
        None
    }

    fn convert_piece(&self, source: usize, piece: Piece) -> Result<Converted> {
        let rows = self.decode(source, piece)?;
        let mut bad_rows: Vec<usize> = rows.ragged().map(|ragged| ragged.row).collect();
        let mut columns = Vec::new();
        for column in 0..self.columns.len() {
            let array = self
                .convert_column(&rows, source, column, &mut bad_rows)
                .map_err(|error| self.within_column(error, source, column))?;
            if self.time == Some(column) && array.null_count() > 0 {
                bad_rows.extend((0..rows.count).filter(|&row| array.is_null(row)));
            }
            if !self.options.skip_bad_rows
                && let Some(&row) = bad_rows.first()
            {
                return Err(self.bad_row_error(&rows, row, column));
            }
            columns.push(array);
        }
        Ok(Converted {
            rows: rows.count,
            columns,
            bad_rows,
        })
    }

    fn convert_column(
        &self,
        rows: &Rows<'_>,
        source: usize,
        column: usize,
        bad_rows: &mut Vec<usize>,
    ) -> Result<ArrayRef> {
        let reader = self.reader(column);
        let form = self.columns[column].form;
        match self.piece_column(rows, source, column)? {
            PieceColumn::Text(cells) => convert(cells, &reader, form, bad_rows),
            PieceColumn::TypedAsText(texts) => {
                convert(TextColumn::Array(&texts), &reader, form, bad_rows)
            }
            PieceColumn::Typed { array, .. } => match form.kind {
                Kind::Float => Ok(Arc::new(floats(&array))),
                kind => internal::convert(&array, kind, &self.zone),
            },
        }
    }

    fn bad_row_error(&self, rows: &Rows<'_>, row: usize, column: usize) -> Error {
        // The first pass has already refused every other kind of bad cell that it saw.
        let problem = if self.time == Some(column) {
            "the time is missing"
        } else {
            "the file changed while it was read"
        };
        let place = rows.place(row);
        let name = quoted(&self.columns[column].name);
        Error::invalid(format!("{place}, column {name}: {problem}; {SKIP_HINT}"))
    }
}
