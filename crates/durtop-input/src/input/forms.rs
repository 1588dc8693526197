//! Between the passes: finds the time column, and settles each column's form.

use durtop_core::internal::written::{NumbersInText, Style};
use durtop_core::internal::{Kind, listed};
use durtop_core::{Error, Result};

use super::Input;
use super::columns::Column;
use crate::cell::Order;
use crate::format::{Declared, Source};
use crate::infer::{DECIMAL_DOUBT, Decision, Evidence, Hints, Role, TextReading, decide, notation};
use crate::options::{DAY_FIRST, DecimalMark, MONTH_FIRST, Needs};

/// The spellings that some cell has left in no doubt. They settle later rows from the same source.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Proven {
    pub decimal: Option<DecimalMark>,
    /// The order of day and month in the time column, as `--time-format` names it.
    pub order: Option<&'static str>,
}

impl Input {
    /// `evidence` has an entry for each column.
    pub(super) fn settle_forms(&mut self, evidence: &[Evidence], needs: &Needs) -> Result<()> {
        debug_assert_eq!(evidence.len(), self.columns.len());
        let hints = self.hints(evidence, needs);
        if self.options.time.is_none() {
            self.time = self.find_time(evidence, needs, hints)?;
            if let Some(time) = self.time {
                self.columns[time].role = Role::Time;
            }
        }
        for (index, evidence) in evidence.iter().enumerate() {
            let hints = Hints {
                forced_time: self.reader(index).is_forced_time(),
                ..hints
            };
            let in_text = self
                .reader(index)
                .may_be_scored
                .then(|| evidence.text_reading(hints))
                .flatten();
            let decision = decision(
                &self.columns[index],
                evidence,
                in_text.as_ref(),
                needs,
                hints,
            )?;
            let mut sources = 0..self.sources.len();
            let single_floats = sources.any(|source| {
                self.declared(source, index)
                    .is_some_and(Declared::has_single_floats)
            });

            let column = &mut self.columns[index];
            column.form = decision.form;
            column.note = decision.note;
            column.notation = notation(evidence, decision.form, hints);
            column.notation.single_floats = single_floats;
            if column.form.kind == Kind::Text {
                self.doubts
                    .extend(settle_numbers_in_text(column, evidence, in_text));
            }
        }
        self.proven.decimal = hints.mark_of_other_columns;
        if let Some(time) = self.time {
            let misfits = |order| evidence[time].time_misfits(order).count;
            self.proven.order = match (misfits(Order::DayFirst), misfits(Order::MonthFirst)) {
                (0, 1..) => Some(DAY_FIRST),
                (1.., 0) => Some(MONTH_FIRST),
                _ => None,
            };
            let mut declared =
                (0..self.sources.len()).filter_map(|source| self.declared(source, time));
            self.has_local_times = declared.any(Declared::has_local_times)
                || evidence[time].time_signs.has_local_times;
        }
        Ok(())
    }

    /// The time column when the user names none, or `None` for the row number.
    fn find_time(
        &self,
        evidence: &[Evidence],
        needs: &Needs,
        hints: Hints,
    ) -> Result<Option<usize>> {
        let all_columns = 0..self.columns.len();
        let mut candidates: Vec<usize> = all_columns
            .clone()
            .filter(|&column| {
                evidence[column].is_mostly_times() && !self.columns[column].is_text_with_numbers
            })
            .collect();
        // A folder's date is the time only if the files have none.
        let is_own =
            |&column: &usize| self.columns[column].positions[0] < self.sources[0].own_columns();
        if candidates.iter().any(is_own) {
            candidates.retain(is_own);
        }
        if let [only] = candidates[..] {
            let is_unreadable = || decide(&evidence[only], "", Role::Time, hints).is_err();
            if needs.time_optional && is_unreadable() {
                return Ok(None);
            }
            return Ok(Some(only));
        }
        if needs.time_optional {
            return Ok(None);
        }

        let file = &self.sources[0].name;
        let name = |column: usize| self.columns[column].name.as_str();
        if !candidates.is_empty() {
            return Err(Error::invalid(format!(
                "{file} has several time columns: {}; pick one with --time",
                listed(candidates.into_iter().map(name))
            )));
        }
        // No row shows which column is the time, and no answer depends on it.
        if self.rows() == 0 && !needs.all_numbers {
            let mut roles = self.columns.iter().map(|column| column.role);
            return Ok(roles.position(|role| role == Role::Free));
        }
        Err(Error::invalid(format!(
            "{file} has no column that is plainly dates or timestamps; name the time with --time, \
             and its spelling with --time-format if need be, or use --time _row for the row \
             number. The columns are {}",
            listed(all_columns.map(name))
        )))
    }

    /// The hints that all the columns share.
    fn hints(&self, evidence: &[Evidence], needs: &Needs) -> Hints {
        let delimiters: Vec<Option<u8>> = self.sources.iter().map(Source::delimiter).collect();
        let mixed_files = delimiters
            .iter()
            .any(|delimiter| *delimiter != delimiters[0]);
        // Of several delimiters a semicolon counts, since it suggests a decimal comma.
        let delimiter = delimiters
            .into_iter()
            .flatten()
            .max_by_key(|&delimiter| delimiter == b';');
        let order = match self.options.time_format.as_deref() {
            Some(DAY_FIRST) => Some(Order::DayFirst),
            Some(MONTH_FIRST) => Some(Order::MonthFirst),
            _ => None,
        };
        Hints {
            mark: self.options.decimal,
            order,
            mark_of_other_columns: agreed_mark(evidence),
            delimiter,
            mixed_files,
            appending: needs.joining.is_some(),
            forced_time: false,
            skip_bad_rows: self.options.skip_bad_rows,
            may_skip_all: self.options.skip_bad_rows
                && self.options.is_excerpt
                && needs.joining.is_some(),
        }
    }
}

/// `in_text` is how a score would read the column if it stayed text.
fn decision(
    column: &Column,
    evidence: &Evidence,
    in_text: Option<&TextReading>,
    needs: &Needs,
    hints: Hints,
) -> Result<Decision> {
    if column.role == Role::Time && evidence.filled == 0 {
        // A time column without any value is whatever the command expects.
        let is_calendar = needs.calendar || hints.forced_time;
        return Ok(Decision::plain(if is_calendar {
            Kind::TimestampNanos
        } else {
            Kind::Integer
        }));
    }
    let refusal = match (
        decide(evidence, &column.name, column.role, hints),
        column.joins,
    ) {
        (Ok(decision), Some(kind)) if column.role != Role::Time => {
            return Ok(decision.joining(kind, evidence));
        }
        (Ok(decision), _) => return Ok(decision),
        (Err(refusal), _) => refusal,
    };
    // A load needs numbers only for an index, or beside those of its dataset. Neither takes text.
    let may_stay_text =
        column.role == Role::Numeric && !needs.all_numbers && evidence.has_non_numbers();
    let refusal = match &evidence.measures.other_unit {
        Some(cell) if may_stay_text && evidence.measures.words.count == 0 => {
            Error::invalid(cell.says(
                &column.name,
                "has another unit or suffix than the cells above it, and a score needs one",
            ))
        }
        _ => refusal,
    };
    let Some(in_text) = in_text.filter(|_| may_stay_text) else {
        return Err(refusal);
    };
    let refusal = match (&in_text.doubtful, &evidence.measures.words.first) {
        (Some(cell), _) => return Err(Error::invalid(cell.says(&column.name, DECIMAL_DOUBT))),
        (_, Some(word)) if in_text.numbers.style != Style::Plain => Error::invalid(word.says(
            &column.name,
            "is not a number like the others; --null marks a value as missing",
        )),
        _ => refusal,
    };
    if in_text.numbers.has_words && !needs.has_filter {
        return Err(refusal);
    }
    Ok(Decision {
        note: Some(refusal.to_string()),
        ..Decision::plain(Kind::Text)
    })
}

/// Records how a score reads a column of text. Returns a warning, if one is due.
fn settle_numbers_in_text(
    column: &mut Column,
    evidence: &Evidence,
    in_text: Option<TextReading>,
) -> Option<String> {
    let Some(TextReading { numbers, odd, .. }) = in_text else {
        // The dataset's cells may all be numbers, as these are not.
        let adds_words = column.joins.is_some() && evidence.measures.words.count > 0;
        column.notation.numbers = adds_words.then(|| NumbersInText {
            has_words: true,
            ..NumbersInText::default()
        });
        return None;
    };
    if !numbers.has_words {
        column.note = None;
    }
    column.notation.numbers = Some(numbers);
    let (cell, how) = odd.filter(|_| column.may_be_scored)?;
    Some(cell.says(
        &column.name,
        &format!("{how} where it is scored, and so is each like it"),
    ))
}

/// The decimal mark that some column proves and no column contradicts.
fn agreed_mark(evidence: &[Evidence]) -> Option<DecimalMark> {
    let mut marks = evidence.iter().filter_map(Evidence::proven_mark);
    let first = marks.next()?;
    marks.all(|mark| mark == first).then_some(first)
}
