//! The first pass: gathers the evidence of every cell, in parallel over pieces.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;
use durtop_core::Result;
use durtop_core::internal::{Kind, floats};
use rayon::prelude::*;

use super::piece::{Guess, GuessedColumn, PieceColumn};
use super::{Input, Memory};
use crate::format::{Piece, Rows, TextColumn};
use crate::infer::{Evidence, Form, Hints, Role, convert, decide, may_have_number, survey};

/// How many pieces are surveyed before their evidence is merged in file order. More leaves threads
/// idle less often, and fewer bounds the evidence that waits.
const PIECES_PER_ROUND: usize = 256;

struct SurveyedPiece {
    /// One for each column.
    evidence: Vec<Evidence>,
    guess: Guess,
}

struct SurveyedColumn {
    evidence: Evidence,
    guess: Option<GuessedColumn>,
}

impl Input {
    /// Counts the rows, makes the guesses, and returns the evidence for each column.
    pub(super) fn first_pass(&mut self, memory: Memory) -> Result<Vec<Evidence>> {
        let mut evidence = vec![Evidence::default(); self.columns.len()];
        for source in 0..self.sources.len() {
            let types_suffice = self.merge_declared_kinds(source, &mut evidence);
            let known_rows = self.sources[source].known_rows(&self.positions_in(source));
            let needs_reading = known_rows.is_none() || !types_suffice;
            self.was_surveyed |= needs_reading;
            let guesses = if needs_reading {
                self.survey_source(source, memory, &mut evidence)?
            } else {
                Vec::new()
            };
            let counted_rows = guesses.iter().map(|guess| guess.rows as u64).sum();
            self.source_rows.push(known_rows.unwrap_or(counted_rows));
            self.guesses.push(guesses);
        }
        Ok(evidence)
    }

    /// Most typed text needs no survey. That which starts like numbers does, if it may be scored later.
    pub(super) fn find_typed_text_with_numbers(&mut self) {
        let is_candidate = |&column: &usize| {
            self.columns[column].may_be_scored
                && self.declared_kind(0, column) == Some(Kind::Text)
                && !self.reads_as_text(column, Kind::Text)
        };
        let candidates: Vec<usize> = (0..self.columns.len()).filter(is_candidate).collect();
        let positions: Vec<usize> = candidates
            .iter()
            .map(|&column| self.columns[column].positions[0])
            .collect();
        for (column, cells) in candidates
            .into_iter()
            .zip(self.sources[0].glimpse(&positions, &self.zone))
        {
            if !cells.is_empty()
                && 2 * cells.iter().filter(|cell| may_have_number(cell)).count() > cells.len()
            {
                self.columns[column].is_text_with_numbers = true;
                self.columns[column].role = Role::Text;
            }
        }
    }

    fn declared_kind(&self, source: usize, column: usize) -> Option<Kind> {
        Some(self.declared(source, column)?.kind)
    }

    /// Adds what a source's types say to the evidence. Returns whether they speak for every column.
    fn merge_declared_kinds(&self, source: usize, evidence: &mut [Evidence]) -> bool {
        let mut types_suffice = true;
        for (column, evidence) in evidence.iter_mut().enumerate() {
            match self.declared_kind(source, column) {
                Some(Kind::Text) if self.columns[column].is_text_with_numbers => {
                    types_suffice = false
                }
                Some(kind) if !self.reads_as_text(column, kind) => {
                    evidence.merge(&Evidence::of_kind(kind, &self.sources[source].name));
                    // Only the values show whether they can be floats, as another file's may be.
                    let is_exact = matches!(kind, Kind::Integer | Kind::Decimal);
                    types_suffice &= !(is_exact && self.columns[column].has_mixed_types);
                }
                _ => types_suffice = false,
            }
        }
        types_suffice
    }

    /// Adds what a source's cells say to the evidence. Returns a guess for each piece.
    fn survey_source(
        &self,
        source: usize,
        memory: Memory,
        evidence: &mut [Evidence],
    ) -> Result<Vec<Guess>> {
        let file = &self.sources[source];
        let pieces = file.pieces().map_err(|error| error.within(&file.name))?;
        let mut pieces = pieces.peekable();
        let mut guesses = Vec::new();
        while pieces.peek().is_some() {
            let round = pieces.by_ref().take(PIECES_PER_ROUND);
            for piece in self.survey_round(source, round, memory)? {
                for (all, found) in evidence.iter_mut().zip(&piece.evidence) {
                    all.merge(found);
                }
                guesses.push(piece.guess);
            }
        }
        Ok(guesses)
    }

    /// Surveys pieces in parallel. The results are in file order, and an error is the earliest.
    fn survey_round(
        &self,
        source: usize,
        pieces: impl Iterator<Item = Result<Piece>> + Send,
        memory: Memory,
    ) -> Result<Vec<SurveyedPiece>> {
        // Pieces are taken in order, so all those before a failed one are already under way.
        let failed = AtomicBool::new(false);
        let pieces = pieces.take_while(|_| !failed.load(Ordering::Relaxed));
        let survey_one = |(index, piece): (usize, Result<Piece>)| {
            let outcome = piece
                .map_err(|error| error.within(&self.sources[source].name))
                .and_then(|piece| self.survey_piece(source, piece, memory));
            failed.fetch_or(outcome.is_err(), Ordering::Relaxed);
            (index, outcome)
        };
        let mut outcomes: Vec<_> = pieces.enumerate().par_bridge().map(survey_one).collect();
        outcomes.sort_unstable_by_key(|(index, _)| *index);
        outcomes.into_iter().map(|(_, outcome)| outcome).collect()
    }

    fn survey_piece(&self, source: usize, piece: Piece, memory: Memory) -> Result<SurveyedPiece> {
        let rows = self.decode(source, piece)?;
        // A guess has no place for bad rows, so ragged ones are left to the second pass.
        let keep = memory == Memory::Keep && rows.ragged().next().is_none();
        let mut evidence = Vec::new();
        let mut columns = Vec::new();
        for column in 0..self.columns.len() {
            let values = self
                .piece_column(&rows, source, column)
                .map_err(|error| self.within_column(error, source, column))?;
            let surveyed = match values {
                PieceColumn::Text(cells) => self.survey_text(&rows, cells, column, keep),
                PieceColumn::TypedAsText(texts) => {
                    self.survey_text(&rows, TextColumn::Array(&texts), column, keep)
                }
                PieceColumn::Typed {
                    array,
                    kind: Kind::Text,
                } if self.columns[column].is_text_with_numbers => {
                    let cells = TextColumn::Array(array.as_string());
                    SurveyedColumn {
                        evidence: survey(&rows, cells, &self.reader(column)).evidence,
                        guess: Some(GuessedColumn {
                            form: Form::of(Kind::Text),
                            array,
                        }),
                    }
                }
                PieceColumn::Typed { array, kind } => {
                    self.survey_typed(array, kind, source, column)
                }
            };
            evidence.push(surveyed.evidence);
            columns.push(if keep { surveyed.guess } else { None });
        }
        let guess = Guess {
            rows: rows.count,
            columns,
        };
        Ok(SurveyedPiece { evidence, guess })
    }

    /// Without `keep`, no work is spent on a guess.
    fn survey_text(
        &self,
        rows: &Rows<'_>,
        cells: TextColumn<'_>,
        column: usize,
        keep: bool,
    ) -> SurveyedColumn {
        let found = survey(rows, cells, &self.reader(column));
        let guess = match found.plain {
            Some(array) => Kind::of(array.data_type()).map(|kind| GuessedColumn {
                form: Form::of(kind),
                array,
            }),
            None if keep => self.guess_column(cells, column, &found.evidence),
            None => None,
        };
        SurveyedColumn {
            evidence: found.evidence,
            guess,
        }
    }

    /// Converts a piece of a column as if it were all there is.
    fn guess_column(
        &self,
        cells: TextColumn<'_>,
        column: usize,
        evidence: &Evidence,
    ) -> Option<GuessedColumn> {
        let reader = self.reader(column);
        let hints = Hints {
            forced_time: reader.is_forced_time(),
            ..Hints::default()
        };
        let form = decide(evidence, "", self.columns[column].role, hints)
            .ok()?
            .form;
        let array = convert(cells, &reader, form, &mut Vec::new()).ok()?;
        Some(GuessedColumn { form, array })
    }

    fn survey_typed(
        &self,
        array: ArrayRef,
        kind: Kind,
        source: usize,
        column: usize,
    ) -> SurveyedColumn {
        // The declared kind is already counted. Another one means that some value overflowed it.
        let mut evidence = if self.declared_kind(source, column) == Some(kind) {
            Evidence::default()
        } else {
            Evidence::of_kind(kind, &self.sources[source].name)
        };
        let is_written_out = *array.data_type() != kind.data_type();
        if self.columns[column].has_mixed_types || is_written_out {
            evidence.note_width(&array);
        }
        let array = if is_written_out {
            Arc::new(floats(&array))
        } else {
            array
        };
        let form = Form::of(kind);
        SurveyedColumn {
            evidence,
            guess: Some(GuessedColumn { form, array }),
        }
    }
}
