//! What the cells of a column say about its form. Evidence is gathered a piece at a time, and
//! merged in file order so that each message names the first cell at fault.

use arrow_array::ArrayRef;
use durtop_core::internal::{Kind, NANOS_PER_DAY, Time, first_rounded_as_float};

use super::example::{Example, Tally, keep_first};
use super::hints::Hints;
use super::measures::{Measures, PlainCells, TextReading};
use super::numbers::Numbers;
use super::time_signs::TimeSigns;
use crate::cell::{Moment, Order};
use crate::format::first_wide_id;
use crate::options::DecimalMark;

/// How well a column's cells fit each way of reading them.
#[derive(Clone, Debug, Default)]
pub struct Evidence {
    /// Cells that are neither empty nor marked as missing.
    pub filled: u64,
    /// The column as numbers with a decimal point.
    pub point: Numbers,
    /// The column as numbers with a decimal comma.
    pub comma: Numbers,
    /// A cell that is a different number under each mark.
    pub mark_matters: Option<Example>,
    /// The cells that are not times with the day first.
    pub day_first: Tally,
    /// The cells that are not times with the month first.
    pub month_first: Tally,
    /// A cell that is a different time under each order.
    pub order_matters: Option<Example>,
    /// Some time is more than a date.
    pub has_time_of_day: bool,
    /// Some time is outside the years that 64 bits of nanoseconds reach.
    pub beyond_nanos: bool,
    pub not_boolean: bool,
    /// Some value was read from text, and did not come with a type.
    pub has_written_values: bool,
    /// Some cell, such as `NA`, is missing unless the column is text.
    pub has_missing_marks: bool,
    /// Some filled cell starts or ends with a space.
    pub has_outer_spaces: bool,
    /// The kinds that files with types declare.
    pub declared: Vec<Kind>,
    pub measures: Measures,
    pub time_signs: TimeSigns,
}

impl Evidence {
    /// A column whose type is declared, and is taken at its word. It counts as one cell.
    pub fn of_kind(kind: Kind, file: &str) -> Self {
        let mut evidence = Self {
            declared: vec![kind],
            ..Self::default()
        };
        // This is the kind of a column without values, which fits every reading.
        if kind == Kind::Digits {
            return evidence;
        }
        let example = || Example {
            place: file.to_owned(),
            value: format!("a column of {}", kind.name()),
        };
        evidence.filled = 1;
        if !matches!(kind, Kind::Integer | Kind::Float | Kind::Decimal) {
            evidence.add_non_numbers(1, example);
        }
        if !kind.is_temporal() {
            evidence.add_non_times(1, example);
        }
        evidence.point.spelling.fractional = kind == Kind::Float;
        evidence.comma.spelling.fractional = kind == Kind::Float;
        evidence.has_time_of_day = kind.is_temporal() && kind != Kind::Date;
        evidence.not_boolean = kind != Kind::Boolean;
        evidence
    }

    /// Adds the evidence of rows further on.
    pub fn merge(&mut self, later: &Self) {
        self.filled += later.filled;
        self.point.merge(&later.point);
        self.comma.merge(&later.comma);
        keep_first(&mut self.mark_matters, &later.mark_matters);
        self.day_first.merge(&later.day_first);
        self.month_first.merge(&later.month_first);
        keep_first(&mut self.order_matters, &later.order_matters);
        self.has_time_of_day |= later.has_time_of_day;
        self.beyond_nanos |= later.beyond_nanos;
        self.not_boolean |= later.not_boolean;
        self.has_written_values |= later.has_written_values;
        self.has_missing_marks |= later.has_missing_marks;
        self.has_outer_spaces |= later.has_outer_spaces;
        self.measures.merge(&later.measures);
        self.time_signs.merge(&later.time_signs);
        for kind in &later.declared {
            if !self.declared.contains(kind) {
                self.declared.push(*kind);
            }
        }
    }

    /// Notes whether floats would round a whole number in a column of integers or decimals.
    pub fn note_width(&mut self, numbers: &ArrayRef) {
        let is_wide = first_rounded_as_float(numbers).is_some() || first_wide_id(numbers).is_some();
        self.point.wide |= is_wide;
        self.comma.wide |= is_wide;
    }

    /// Counts cells that are numbers under neither mark.
    pub(super) fn add_non_numbers(&mut self, count: u64, example: impl Fn() -> Example) {
        self.point.misfits.add(count, &example);
        self.comma.misfits.add(count, &example);
    }

    /// Counts cells that are times under neither order.
    pub(super) fn add_non_times(&mut self, count: u64, example: impl Fn() -> Example) {
        self.day_first.add(count, &example);
        self.month_first.add(count, &example);
    }

    #[inline]
    pub(super) fn note_time(&mut self, moment: Moment) {
        self.has_time_of_day |= !matches!(moment, Moment::Date(_));
        self.time_signs.has_local_times |= matches!(moment, Moment::Wall(_));
        self.beyond_nanos |= !fits_nanos(moment.as_written());
    }

    pub(super) fn numbers(&self, mark: DecimalMark) -> &Numbers {
        match mark {
            DecimalMark::Point => &self.point,
            DecimalMark::Comma => &self.comma,
        }
    }

    pub fn time_misfits(&self, order: Order) -> &Tally {
        match order {
            Order::DayFirst => &self.day_first,
            Order::MonthFirst => &self.month_first,
        }
    }

    /// The decimal mark under which every cell is a number, if there is just one.
    pub fn proven_mark(&self) -> Option<DecimalMark> {
        match (self.point.misfits.count, self.comma.misfits.count) {
            (0, 1..) => Some(DecimalMark::Point),
            (1.., 0) => Some(DecimalMark::Comma),
            _ => None,
        }
    }

    /// Is some cell a plain number under neither mark?
    pub fn has_non_numbers(&self) -> bool {
        self.measures.has_any()
    }

    /// How a score would read the column if it stayed text.
    pub fn text_reading(&self, hints: Hints) -> Option<TextReading> {
        let plain = PlainCells {
            point: &self.point,
            comma: &self.comma,
            mark_matters: self.mark_matters.as_ref(),
        };
        self.measures.reading(self.filled, plain, hints)
    }

    /// Do most of the cells fit a reading with so many misfits?
    pub(super) fn mostly_fits(&self, misfits: u64) -> bool {
        2 * misfits < self.filled
    }

    /// Are most of its cells dates or timestamps?
    pub fn is_mostly_times(&self) -> bool {
        self.mostly_fits(self.day_first.count) || self.mostly_fits(self.month_first.count)
    }

    /// The kind that holds all of its times.
    pub(super) fn time_kind(&self) -> Kind {
        // The range of a declared column is not looked at, so microseconds stay as they are.
        let is_declared_micros = self.declared.contains(&Kind::TimestampMicros)
            && !self.declared.contains(&Kind::TimestampNanos);
        if !self.has_time_of_day {
            Kind::Date
        } else if self.beyond_nanos || is_declared_micros {
            Kind::TimestampMicros
        } else {
            Kind::TimestampNanos
        }
    }
}

/// Leaves a day of room for the zone.
fn fits_nanos(time: Time) -> bool {
    time.abs() < Time::from(i64::MAX) - NANOS_PER_DAY
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cell::Spelling;

    fn declared(kinds: &[Kind]) -> Evidence {
        let mut evidence = Evidence::default();
        for (file, &kind) in kinds.iter().enumerate() {
            evidence.merge(&Evidence::of_kind(kind, &format!("file {file}")));
        }
        evidence
    }

    #[test]
    fn merging_counts_every_misfit_and_keeps_the_first() {
        let misfits = declared(&[Kind::Integer, Kind::Text, Kind::Digits, Kind::Date])
            .point
            .misfits;
        assert_eq!(misfits.count, 2);
        assert_eq!(misfits.first.unwrap().place, "file 1");
    }

    #[test]
    fn a_second_unit_is_found_across_pieces() {
        let piece = |unit, value: &str| {
            let mut numbers = Numbers::default();
            let example = Example {
                value: value.into(),
                ..Example::default()
            };
            numbers.note(
                Spelling {
                    unit,
                    ..Spelling::default()
                },
                || example,
            );
            numbers
        };
        let mut numbers = piece(1, "5%");
        numbers.merge(&piece(1, "6%"));
        assert!(numbers.other_unit.is_none());
        numbers.merge(&piece(8, "$7"));
        assert_eq!(numbers.other_unit.unwrap().value, "$7");
    }

    #[test]
    fn times_take_the_finest_kind_that_reaches_them_all() {
        use Kind::{Date, TimestampMicros, TimestampNanos};
        assert_eq!(declared(&[Date]).time_kind(), Date);
        assert_eq!(
            declared(&[Date, TimestampMicros]).time_kind(),
            TimestampMicros
        );
        let mut evidence = declared(&[TimestampMicros, TimestampNanos]);
        assert_eq!(evidence.time_kind(), TimestampNanos);
        evidence.note_time(Moment::Date(200_000 * NANOS_PER_DAY));
        assert_eq!(evidence.time_kind(), TimestampMicros);
    }
}
