//! Cells that are no plain numbers, but have one in them: `1.25M`, `12.5 °C`, `221.0*`, `2:09:41`.
//!
//! Their column stays text. This works out how a score is to read it.

use std::cmp::Ordering;

use durtop_core::internal::written::{NumbersInText, Style, Suffixed, TextMark, read_duration};

use super::example::{Example, Tally, keep_first};
use super::hints::Hints;
use super::numbers::Numbers;
use crate::cell::{Order, read_number, read_time};
use crate::options::DecimalMark;

/// A cell may count under several of these, as `5M` is both scaled and of a unit.
#[derive(Clone, Debug, Default)]
pub struct Measures {
    scaled: Tally,
    /// A multiplier that touches its number is no unit.
    has_attached_multiplier: bool,
    signs: Tally,
    letters: Tally,
    /// With colons, with several units, or in ISO 8601.
    durations: Tally,
    /// Such as `5m`.
    one_unit_durations: u64,
    /// The first suffix that may be a unit, and how many cells have it.
    unit: Option<(String, Tally)>,
    /// The first cell with another.
    pub other_unit: Option<Example>,
    /// `512B` may be bytes, unless some cell such as `1.5B` shows that `B` is billions.
    maybe_bytes: Option<Example>,
    has_fractional_billions: bool,
    /// The cells that are any of these.
    all: u64,
    /// Those that are none, and no plain number either.
    pub words: Tally,
    /// Those whose number is one only with a decimal point, or only with a comma.
    only_with_point: u64,
    only_with_comma: u64,
    mark_matters: Option<Example>,
    /// The currency of the first that has one.
    currency: Option<&'static str>,
}

/// How a column of text is read as numbers.
pub struct TextReading {
    pub numbers: NumbersInText,
    /// A cell that needs the decimal mark, if that is in doubt.
    pub doubtful: Option<Example>,
    /// A cell that is read as a number although most are not spelled like it, and how.
    pub odd: Option<(Example, &'static str)>,
}

/// A style, with the cells that need it.
struct Choice<'a> {
    style: Style,
    cells: u64,
    odd: Option<(&'a Example, &'static str)>,
}

/// Could a score read this cell, in a column of its like?
pub fn may_have_number(cell: &str) -> bool {
    let is_number = |text: &str| {
        [DecimalMark::Point, DecimalMark::Comma]
            .into_iter()
            .any(|mark| read_number(text, mark, &mut String::new()).is_some())
    };
    let has_suffix =
        |parts: Suffixed<'_>| (parts.may_be_unit() || parts.is_mark()) && is_number(parts.number);
    let is_time = |order| read_time(cell, order, true).is_some();
    is_number(cell)
        || read_duration(cell).is_some()
        || (Suffixed::split(cell).is_some_and(has_suffix)
            && !is_time(Order::DayFirst)
            && !is_time(Order::MonthFirst))
}

impl Measures {
    /// Notes a cell that is neither missing nor a plain number.
    pub fn note(&mut self, cell: &str, example: impl Fn() -> Example) {
        let duration = read_duration(cell);
        match duration {
            Some(duration) if duration.has_one_unit => self.one_unit_durations += 1,
            Some(_) => self.durations.add(1, &example),
            None => {}
        }
        let has_suffix = duration.is_none_or(|duration| duration.has_one_unit)
            && Suffixed::split(cell).is_some_and(|parts| self.note_suffixed(parts, &example));
        if has_suffix || duration.is_some() {
            self.all += 1;
        } else {
            self.words.add(1, example);
        }
    }

    pub fn has_any(&self) -> bool {
        self.all + self.words.count > 0
    }

    fn note_suffixed(&mut self, parts: Suffixed<'_>, example: &impl Fn() -> Example) -> bool {
        if !parts.may_be_unit() && !parts.is_mark() {
            return false;
        }
        let mut point = String::new();
        let mut comma = String::new();
        let with_point = read_number(parts.number, DecimalMark::Point, &mut point);
        let with_comma = read_number(parts.number, DecimalMark::Comma, &mut comma);
        let Some(spelling) = with_point.or(with_comma) else {
            return false;
        };
        self.only_with_point += u64::from(with_comma.is_none());
        self.only_with_comma += u64::from(with_point.is_none());
        if with_point.is_some() && with_comma.is_some() && point != comma {
            self.mark_matters.get_or_insert_with(example);
        }
        self.currency = self.currency.or(spelling.unit_sign());

        self.scaled.add(parts.zeros().is_some().into(), example);
        self.has_attached_multiplier |= parts.is_attached && parts.zeros().is_some();
        self.signs.add(parts.is_mark().into(), example);
        self.letters.add(parts.is_mark_letter().into(), example);
        if parts.may_be_unit() {
            self.note_unit(parts.suffix, 1, example);
        }
        if parts.suffix == "B" {
            self.has_fractional_billions |= spelling.fractional;
            self.maybe_bytes.get_or_insert_with(example);
        }
        true
    }

    fn note_unit(&mut self, suffix: &str, cells: u64, example: impl FnOnce() -> Example) {
        let (unit, tally) = self
            .unit
            .get_or_insert_with(|| (suffix.to_owned(), Tally::default()));
        if unit == suffix {
            tally.add(cells, example);
        } else {
            self.other_unit.get_or_insert_with(example);
        }
    }

    pub fn merge(&mut self, later: &Self) {
        self.scaled.merge(&later.scaled);
        self.has_attached_multiplier |= later.has_attached_multiplier;
        self.signs.merge(&later.signs);
        self.letters.merge(&later.letters);
        self.durations.merge(&later.durations);
        self.one_unit_durations += later.one_unit_durations;
        if let Some((unit, cells)) = &later.unit {
            self.note_unit(unit, cells.count, || {
                cells.first.clone().unwrap_or_default()
            });
        }
        keep_first(&mut self.other_unit, &later.other_unit);
        keep_first(&mut self.maybe_bytes, &later.maybe_bytes);
        self.has_fractional_billions |= later.has_fractional_billions;
        self.all += later.all;
        self.words.merge(&later.words);
        self.only_with_point += later.only_with_point;
        self.only_with_comma += later.only_with_comma;
        keep_first(&mut self.mark_matters, &later.mark_matters);
        self.currency = self.currency.or(later.currency);
    }

    /// The style that fits the most cells, beside so many bare numbers.
    fn choose(&self, bare: u64) -> Choice<'_> {
        if let Some((unit, cells)) = &self.unit
            && bare == 0
            && cells.count == self.all
            && !self.has_attached_multiplier
        {
            return Choice {
                style: Style::Unit(unit.clone()),
                cells: cells.count,
                odd: None,
            };
        }
        // Among bare numbers, `5m` may be anything. And a letter is a mark only on a few of them.
        let durations = self.durations.count
            + if bare == 0 {
                self.one_unit_durations
            } else {
                0
            };
        let letters = if bare > self.letters.count {
            self.letters.count
        } else {
            0
        };
        let first_marked = self.signs.first.as_ref().or(self.letters.first.as_ref());
        let odd_scaled = (self
            .scaled
            .first
            .as_ref()
            .filter(|_| bare > self.scaled.count))
        .or(self
            .maybe_bytes
            .as_ref()
            .filter(|_| !self.has_fractional_billions));
        let choices = [
            Choice {
                style: Style::Duration,
                cells: durations,
                odd: self
                    .durations
                    .first
                    .as_ref()
                    .filter(|_| bare > durations)
                    .map(|cell| (cell, "is read as seconds")),
            },
            Choice {
                style: Style::Marked,
                cells: self.signs.count + letters,
                odd: first_marked.map(|cell| (cell, "is read without the mark after its number")),
            },
            Choice {
                style: Style::Scaled,
                cells: self.scaled.count,
                odd: odd_scaled.map(|cell| (cell, "is read with its letter as a multiplier")),
            },
        ];
        let fitting = choices.into_iter().filter(|choice| choice.cells > 0);
        let plain = Choice {
            style: Style::Plain,
            cells: 0,
            odd: None,
        };
        fitting.max_by_key(|choice| choice.cells).unwrap_or(plain)
    }

    /// For a column of so many filled cells, whose plain numbers are these. `None` if none has a number.
    pub fn reading(&self, filled: u64, plain: PlainCells<'_>, hints: Hints) -> Option<TextReading> {
        let misfits_with_point = plain.point.misfits.count + self.only_with_comma;
        let misfits_with_comma = plain.comma.misfits.count + self.only_with_point;
        let proven = match misfits_with_point.cmp(&misfits_with_comma) {
            Ordering::Less => Some(DecimalMark::Point),
            Ordering::Greater => Some(DecimalMark::Comma),
            Ordering::Equal => None,
        };
        let ambiguous = plain.mark_matters.or(self.mark_matters.as_ref());
        let mark = hints.mark.or(match ambiguous {
            Some(cell) => hints.settle_mark(proven, cell.value.contains(',')),
            None => proven,
        });
        // In an append, the dataset's own mark settles it.
        let doubtful = ambiguous
            .filter(|_| mark.is_none() && !hints.appending)
            .cloned();
        let (numbers, in_other_mark) = match mark {
            Some(DecimalMark::Comma) => (plain.comma, self.only_with_point),
            _ => (plain.point, self.only_with_comma),
        };

        let bare = filled.saturating_sub(numbers.misfits.count);
        let choice = self.choose(bare);
        let fitting = bare + choice.cells;
        (fitting > 0).then(|| TextReading {
            numbers: NumbersInText {
                style: choice.style,
                mark: match mark {
                    Some(DecimalMark::Point) => TextMark::Point,
                    Some(DecimalMark::Comma) => TextMark::Comma,
                    None if doubtful.is_some() => TextMark::Disputed,
                    None => TextMark::Unknown,
                },
                sign: numbers
                    .spelling
                    .unit_sign()
                    .or(self.currency)
                    .map(str::to_owned),
                has_words: fitting < filled || in_other_mark > 0 || doubtful.is_some(),
            },
            doubtful,
            odd: choice.odd.map(|(cell, how)| (cell.clone(), how)),
        })
    }
}

/// What a column's cells show when they are read as plain numbers.
#[derive(Clone, Copy)]
pub struct PlainCells<'a> {
    pub point: &'a Numbers,
    pub comma: &'a Numbers,
    pub mark_matters: Option<&'a Example>,
}

#[cfg(test)]
mod tests {
    use super::super::survey::survey_cells;
    use super::*;

    #[test]
    fn the_whole_column_decides_what_a_suffix_means() {
        let unit = |name: &str| Style::Unit(name.to_owned());
        for (cells, style, has_words) in [
            ("300K|12K", Style::Scaled, false),
            ("300 K|12 K", unit("K"), false),
            ("1.2 M|850 K|990", Style::Scaled, false),
            ("5m|7m", unit("m"), false),
            ("5m|2h", Style::Duration, false),
            ("59.8|1:00.2", Style::Duration, false),
            ("1|2|3E|4*", Style::Marked, false),
            ("1|2|3x", Style::Plain, true),
            ("1|2|5m", Style::Plain, true),
            ("1 °C|off", unit("°C"), true),
        ] {
            let evidence = survey_cells(&cells.split('|').collect::<Vec<_>>()).evidence;
            let numbers = evidence.text_reading(Hints::default()).unwrap().numbers;
            assert_eq!(
                (numbers.style, numbers.has_words),
                (style, has_words),
                "{cells}"
            );
        }
        let mixed_units = survey_cells(&["1 °C", "2 °F"]).evidence;
        assert!(mixed_units.text_reading(Hints::default()).is_none());
    }
}
