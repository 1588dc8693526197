//! Gathers the evidence of one piece of a column of text.

use std::sync::Arc;

use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::{Array, ArrayRef, ArrowPrimitiveType, PrimitiveArray};
use arrow_buffer::NullBufferBuilder;
use durtop_core::internal::{parse_decimal, quoted};

use super::evidence::Evidence;
use super::example::Example;
use super::numbers::Numbers;
use super::reader::CellReader;
use crate::cell::{
    Moment, Order, Spelling, plain_float, plain_integer, read_boolean, read_number, written_zone,
};
use crate::format::{Rows, TextColumn};
use crate::options::DecimalMark;

/// The last characters of `inf`, `infinity` and `∞`, the only numbers without a digit.
const INFINITY_ENDINGS: [char; 5] = ['f', 'F', 'y', 'Y', '∞'];

/// What a piece of a column showed.
pub struct Survey {
    pub evidence: Evidence,
    /// A column of plain numbers or ISO times, which was converted on the way.
    pub plain: Option<ArrayRef>,
}

/// Surveys `cells`, which are a column of `rows`.
pub fn survey(rows: &Rows<'_>, cells: TextColumn<'_>, reader: &CellReader<'_>) -> Survey {
    let surveyor = Surveyor {
        rows,
        cells,
        reader,
    };
    surveyor.survey_plain().unwrap_or_else(|| Survey {
        evidence: surveyor.survey_every_reading(),
        plain: None,
    })
}

/// A cell's plain spelling under each mark. The strings are reused from cell to cell.
#[derive(Default)]
struct PlainSpellings {
    point: String,
    comma: String,
}

struct Surveyor<'a> {
    rows: &'a Rows<'a>,
    cells: TextColumn<'a>,
    reader: &'a CellReader<'a>,
}

impl Surveyor<'_> {
    fn example(&self, row: usize) -> Example {
        Example {
            place: self.rows.place(row),
            value: quoted(self.cells.at(row)),
        }
    }

    /// The fast path for clean files: each cell is read once, in the one way that fits them all.
    fn survey_plain(&self) -> Option<Survey> {
        if !self.reader.sentinels.is_empty() || self.reader.is_forced_time() {
            return None;
        }
        let is_filled = |&row: &usize| !self.reader.is_missing(self.cells.at(row));
        let first_filled = (0..self.rows.count).find(is_filled)?;
        let example = || self.example(first_filled);

        let mut evidence = Evidence::default();
        let array = if let Some(integers) = self.read_all::<Int64Type>(plain_integer) {
            evidence.add_non_times(filled(&integers), example);
            evidence.note_width(&integers);
            integers
        } else if let Some(floats) = self.read_floats() {
            // Unless some cell rules out the decimal comma, 1.234 needs a closer look.
            let proof = self.row_that_rules_out_comma(&floats)?;
            evidence.point.spelling.fractional = true;
            evidence
                .comma
                .misfits
                .add(filled(&floats), || self.example(proof));
            evidence.add_non_times(filled(&floats), example);
            floats
        } else {
            let times = self.read_iso_times(&mut evidence)?;
            evidence.add_non_numbers(filled(&times), example);
            times
        };
        evidence.filled = filled(&array);
        evidence.not_boolean = true;
        evidence.has_written_values = true;
        evidence.has_missing_marks = array.null_count() > 0
            && (0..array.len()).any(|row| array.is_null(row) && !self.cells.at(row).is_empty());
        Some(Survey {
            evidence,
            plain: Some(array),
        })
    }

    /// The column as an array, if it is in a grid and `read` takes every cell that is not missing.
    #[inline]
    fn read_all<T: ArrowPrimitiveType>(
        &self,
        read: impl Fn(&[u8]) -> Option<T::Native>,
    ) -> Option<ArrayRef> {
        let TextColumn::Grid { grid, column } = self.cells else {
            return None;
        };
        let mut values = Vec::with_capacity(self.rows.count);
        let mut nulls = NullBufferBuilder::new(self.rows.count);
        for (row, cell) in grid.column(column).enumerate() {
            let value = read(cell);
            if value.is_none() && !self.reader.is_missing(grid.cell(row, column)) {
                return None;
            }
            nulls.append(value.is_some());
            values.push(value.unwrap_or_default());
        }
        Some(Arc::new(PrimitiveArray::<T>::new(
            values.into(),
            nulls.finish(),
        )))
    }

    fn read_floats(&self) -> Option<ArrayRef> {
        // A time never passes through a float.
        if self.reader.times.is_time_column {
            return None;
        }
        self.read_all::<Float64Type>(plain_float)
    }

    fn row_that_rules_out_comma(&self, floats: &ArrayRef) -> Option<usize> {
        let mut plain = String::new();
        (0..self.rows.count).find(|&row| {
            floats.is_valid(row)
                && read_number(self.cells.at(row), DecimalMark::Comma, &mut plain).is_none()
        })
    }

    /// The column as times, if each starts with its year, so that day and month are in no doubt.
    fn read_iso_times(&self, evidence: &mut Evidence) -> Option<ArrayRef> {
        let mut moments = Vec::with_capacity(self.rows.count);
        for row in 0..self.rows.count {
            let cell = self.cells.at(row);
            let starts_with_year = cell.as_bytes().get("2024".len()) == Some(&b'-');
            if starts_with_year && let Some(moment) = self.reader.times.read(cell, Order::DayFirst)
            {
                evidence.note_time(moment);
                self.note_signs(row, cell, moment, evidence);
                moments.push(Some(moment));
            } else if self.reader.is_missing(cell) {
                moments.push(None);
            } else {
                return None;
            }
        }
        self.reader
            .time_column(evidence.time_kind(), moments.into_iter())
            .ok()
    }

    /// The slow path: each cell is read as a boolean, under both marks and in both orders.
    fn survey_every_reading(&self) -> Evidence {
        let mut evidence = Evidence::default();
        let mut plain = PlainSpellings::default();
        for row in 0..self.rows.count {
            let written = self.cells.at(row);
            let cell = written.trim();
            if self.reader.is_missing(cell) {
                evidence.has_missing_marks |= !self.reader.is_missing_in_text(written);
                continue;
            }
            evidence.filled += 1;
            evidence.has_written_values = true;
            evidence.has_outer_spaces |= cell.len() < written.len();
            evidence.not_boolean = evidence.not_boolean || read_boolean(cell).is_none();

            // No number or time lacks digits, except infinity. This spares most text the readers.
            let has_digit = cell.bytes().any(|byte| byte.is_ascii_digit());
            let mut is_number = false;
            if has_digit || cell.ends_with(INFINITY_ENDINGS) {
                is_number = self.try_as_number(row, cell, &mut plain, &mut evidence);
            } else {
                evidence.add_non_numbers(1, || self.example(row));
            }
            // A number is a time only if the user says how.
            let mut is_time = false;
            if has_digit && (!is_number || self.reader.is_forced_time()) {
                is_time = self.try_as_time(row, cell, &mut evidence);
            } else {
                evidence.add_non_times(1, || self.example(row));
            }
            if self.reader.may_be_scored && !is_number {
                if has_digit && !is_time {
                    evidence.measures.note(cell, || self.example(row));
                } else {
                    evidence.measures.words.add(1, || self.example(row));
                }
            }
        }
        evidence
    }

    /// Notes the cell under both marks. Returns whether it is a number under either.
    #[inline]
    fn try_as_number(
        &self,
        row: usize,
        cell: &str,
        plain: &mut PlainSpellings,
        evidence: &mut Evidence,
    ) -> bool {
        let with_point = read_number(cell, DecimalMark::Point, &mut plain.point);
        let with_comma = read_number(cell, DecimalMark::Comma, &mut plain.comma);
        self.note_number(row, with_point, &plain.point, &mut evidence.point);
        self.note_number(row, with_comma, &plain.comma, &mut evidence.comma);
        let sentinels = self.reader.sentinels;
        evidence.has_missing_marks |= (with_point.is_some()
            && sentinels.match_number(&plain.point))
            || (with_comma.is_some() && sentinels.match_number(&plain.comma));
        if with_point.is_some() && with_comma.is_some() && plain.point != plain.comma {
            evidence
                .mark_matters
                .get_or_insert_with(|| self.example(row));
        }
        with_point.is_some() || with_comma.is_some()
    }

    /// Notes what [`read_number`] made of a cell under one mark.
    #[inline]
    fn note_number(
        &self,
        row: usize,
        spelling: Option<Spelling>,
        plain: &str,
        numbers: &mut Numbers,
    ) {
        // A number in the time column must be exact.
        let suits_column = || !self.reader.times.is_time_column || parse_decimal(plain).is_some();
        match spelling {
            Some(spelling) if suits_column() => {
                if !self.reader.sentinels.match_number(plain) {
                    numbers.note(spelling, || self.example(row));
                    numbers.huge |= spelling.overflows_integer(plain);
                    numbers.wide = numbers.wide || spelling.rounds_as_float(plain);
                    numbers.negative_zero |= plain == "-0";
                }
            }
            _ => numbers.misfits.add(1, || self.example(row)),
        }
    }

    /// Notes what may call for a warning about the time column.
    #[inline]
    fn note_signs(&self, row: usize, cell: &str, moment: Moment, evidence: &mut Evidence) {
        let signs = &mut evidence.time_signs;
        let times = &self.reader.times;
        if self.reader.is_forced_time() {
            let digits = cell.bytes().take_while(u8::is_ascii_digit).count();
            signs.note_length(digits, || self.example(row));
        }
        match moment {
            Moment::Instant(_) if times.unit.is_none() => {
                signs.note_zone(written_zone(cell), || self.example(row));
            }
            Moment::Date(_) if times.is_time_column && signs.unknown_day.is_none() => {
                let has_zero_field = cell
                    .as_bytes()
                    .split(|byte| !byte.is_ascii_digit())
                    .any(|field| field == b"00");
                if has_zero_field && times.pattern.is_none() {
                    signs.unknown_day = Some(self.example(row));
                }
            }
            _ => {}
        }
    }

    /// Notes the cell in both orders. Returns whether it is a time in either.
    #[inline]
    fn try_as_time(&self, row: usize, cell: &str, evidence: &mut Evidence) -> bool {
        let day_first = self.reader.times.read(cell, Order::DayFirst);
        let month_first = self.reader.times.read(cell, Order::MonthFirst);
        match day_first {
            Some(moment) => evidence.note_time(moment),
            None => evidence.day_first.add(1, || self.example(row)),
        }
        match month_first {
            Some(moment) => evidence.note_time(moment),
            None => evidence.month_first.add(1, || self.example(row)),
        }
        if day_first.is_some() && month_first.is_some() && day_first != month_first {
            evidence
                .order_matters
                .get_or_insert_with(|| self.example(row));
        }
        let moment = day_first.or(month_first);
        moment
            .inspect(|&moment| self.note_signs(row, cell, moment, evidence))
            .is_some()
    }
}

fn filled(array: &ArrayRef) -> u64 {
    (array.len() - array.null_count()) as u64
}

/// Surveys a file of one column, which has these cells.
#[cfg(test)]
pub fn survey_cells(cells: &[&str]) -> Survey {
    let rows = Rows::of_text(&cells.join("\n"), 1);
    super::reader::with_reader(&[], |reader| survey(&rows, rows.first_column(), reader))
}

#[cfg(test)]
mod tests {
    use durtop_core::internal::Kind;

    use super::*;

    fn plain_kind(cells: &[&str]) -> Option<Kind> {
        Kind::of(survey_cells(cells).plain?.data_type())
    }

    #[test]
    fn plain_columns_are_converted_on_the_way() {
        assert_eq!(plain_kind(&["1", "NA", "-2"]), Some(Kind::Integer));
        assert_eq!(plain_kind(&["1", "2.5"]), Some(Kind::Float));
        assert_eq!(plain_kind(&["2024-01-02"]), Some(Kind::Date));
        assert_eq!(plain_kind(&["1", "$2"]), None);
    }

    #[test]
    fn floats_that_could_be_thousands_take_the_slow_path() {
        let Survey { evidence, plain } = survey_cells(&["1", "1.234"]);
        assert!(plain.is_none());
        assert_eq!(evidence.proven_mark(), None);
        assert_eq!(evidence.mark_matters.unwrap().place, "a.csv, line 2");
    }

    #[test]
    fn each_order_counts_its_own_misfits() {
        let evidence = survey_cells(&["1/1/2024", "1/2/2024", "13/2/2024", "?"]).evidence;
        assert_eq!(evidence.filled, 3);
        assert_eq!(evidence.day_first.count, 0);
        assert_eq!(evidence.month_first.count, 1);
        assert_eq!(evidence.order_matters.unwrap().value, "\"1/2/2024\"");
    }
}
