//! The numbers in a column of text.
//!
//! Cells such as `1.25M` or `2:09:41` stay text, so that they are shown and compared as they were
//! written. Where an expression needs a number, it reads them in the way that is described here.

use serde::{Deserialize, Serialize};

use super::duration::read_duration;
use super::number::{DecimalMark, read_number};
use super::suffix::Suffixed;

/// Manifests store these names. The default is for a column of which nothing is known.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct NumbersInText {
    pub style: Style,
    pub mark: TextMark,
    /// The currency or percent sign that its numbers may have.
    pub sign: Option<String>,
    /// Some cell is known to be neither such a number nor missing.
    pub has_words: bool,
}

/// What a cell may be, besides a number with nothing after it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Style {
    #[default]
    Plain,
    /// `1.25M`
    Scaled,
    /// `221.0*`
    Marked,
    /// `12.5 °C`
    Unit(String),
    /// `2:09:41`, which counts as its seconds.
    Duration,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TextMark {
    /// No cell has shown it.
    #[default]
    Unknown,
    Point,
    Comma,
    /// It is in doubt, or loads differ in it. A cell that needs it cannot be read.
    Disputed,
}

impl Style {
    /// A few cells such as `5h` seem to have a unit, until others such as `30min` join them.
    fn merged(&self, later: &Self) -> Self {
        match (self, later) {
            (Self::Plain, style) | (style, Self::Plain) => style.clone(),
            _ if self == later => self.clone(),
            _ => {
                let mut wider = [Self::Duration, Self::Scaled].into_iter();
                wider
                    .find(|wide| wide.takes_in(self) && wide.takes_in(later))
                    .unwrap_or(self.clone())
            }
        }
    }

    fn takes_in(&self, other: &Self) -> bool {
        let Self::Unit(unit) = other else {
            return self == other;
        };
        let numbers = NumbersInText {
            style: self.clone(),
            ..NumbersInText::default()
        };
        numbers
            .read(&format!("1 {unit}"), &mut String::new())
            .is_some()
    }
}

impl NumbersInText {
    /// The number in a cell that is not missing. `plain` is room to work in.
    pub fn read(&self, cell: &str, plain: &mut String) -> Option<f64> {
        if self.spell_plainly(cell, plain).is_some() {
            return fast_float2::parse(&*plain).ok();
        }
        if self.style == Style::Duration {
            return read_duration(cell).map(|duration| duration.seconds);
        }
        let parts = Suffixed::split(cell)?;
        self.spell_plainly(parts.number, plain)?;
        match &self.style {
            // An exponent scales it without rounding twice.
            Style::Scaled => plain.push_str(&format!("e{}", parts.zeros()?)),
            Style::Marked if parts.is_mark() || parts.is_mark_letter() => {}
            Style::Unit(unit) if unit == parts.suffix => {}
            _ => return None,
        }
        fast_float2::parse(&*plain).ok()
    }

    fn spell_plainly(&self, number: &str, plain: &mut String) -> Option<()> {
        let spelling = match self.mark {
            TextMark::Point => read_number(number, DecimalMark::Point, plain)?,
            TextMark::Comma => read_number(number, DecimalMark::Comma, plain)?,
            TextMark::Unknown if !number.contains(',') => {
                read_number(number, DecimalMark::Point, plain)?
            }
            TextMark::Unknown | TextMark::Disputed => {
                let mut with_comma = String::new();
                let comma = read_number(number, DecimalMark::Comma, &mut with_comma);
                match (read_number(number, DecimalMark::Point, plain), comma) {
                    (Some(_), Some(_)) if *plain != with_comma => return None,
                    (Some(spelling), _) => spelling,
                    (None, spelling) => {
                        *plain = with_comma;
                        spelling?
                    }
                }
            }
        };
        let sign = spelling.unit_sign();
        (sign.is_none() || sign == self.sign.as_deref()).then_some(())
    }

    /// For these cells and `later` ones together. Where their styles or signs differ, the later cells
    /// are words.
    pub fn merged(&self, later: &Self) -> Self {
        Self {
            style: self.style.merged(&later.style),
            mark: match (self.mark, later.mark) {
                (TextMark::Unknown, mark) | (mark, TextMark::Unknown) => mark,
                (own, later) if own == later => own,
                _ => TextMark::Disputed,
            },
            sign: self.sign.clone().or_else(|| later.sign.clone()),
            has_words: self.has_words || later.has_words,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(style: Style, mark: TextMark, cell: &str) -> Option<f64> {
        let numbers = NumbersInText {
            style,
            mark,
            ..NumbersInText::default()
        };
        numbers.read(cell, &mut String::new())
    }

    #[test]
    fn a_style_reads_bare_numbers_and_its_own_cells_only() {
        let cells = ["7", "4.35M", "2*", "3 °C", "1:01", "$5"];
        let styles = [
            (Style::Scaled, 4_350_000.0),
            (Style::Marked, 2.0),
            (Style::Unit("°C".into()), 3.0),
            (Style::Duration, 61.0),
        ];
        for (own, (style, value)) in (1..).zip(styles) {
            let mut expected = [Some(7.0), None, None, None, None, None];
            expected[own] = Some(value);
            assert_eq!(
                cells.map(|cell| read(style.clone(), TextMark::Point, cell)),
                expected
            );
        }
    }

    #[test]
    fn units_that_turn_out_to_be_durations_or_multipliers_become_those() {
        let unit = |name: &str| Style::Unit(name.to_owned());
        assert_eq!(unit("h").merged(&unit("min")), Style::Duration);
        assert_eq!(Style::Scaled.merged(&unit("K")), Style::Scaled);
        assert_eq!(unit("°C").merged(&unit("°F")), unit("°C"));
    }

    #[test]
    fn a_cell_that_needs_a_disputed_mark_is_not_guessed_at() {
        let read = |mark, cell| read(Style::Plain, mark, cell);
        assert_eq!(read(TextMark::Comma, "1.234"), Some(1_234.0));
        assert_eq!(read(TextMark::Unknown, "1.234"), Some(1.234));
        assert_eq!(read(TextMark::Unknown, "1,234"), None);
        assert_eq!(read(TextMark::Disputed, "1.234"), None);
        assert_eq!(read(TextMark::Disputed, "1,5"), Some(1.5));
    }
}
