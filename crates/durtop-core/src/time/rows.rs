//! Spans that are counted in records rather than in time.

use super::{Clock, Direction, NANOS, Span, Time, Window, Zone, parse_decimal};
use crate::error::{Error, Result, quoted};
use crate::kind::Kind;

/// No dataset has this many rows, so a larger count means the same.
const MOST_ROWS: Time = 1 << 60;

/// A span as a query gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Length {
    Time(Span),
    /// So many of a group's scored, filtered records.
    Rows(u64),
}

impl Length {
    pub const ZERO: Self = Self::Time(Span::ZERO);

    pub fn parse(text: &str, clock: &Clock) -> Result<Self> {
        let Some(count) = Self::count_of_rows(text) else {
            return clock.span(text).map(Self::Time);
        };
        match parse_decimal(count) {
            Some(count) if count >= 0 && count % NANOS == 0 => {
                Ok(Self::Rows((count / NANOS).min(MOST_ROWS) as u64))
            }
            _ => Err(Error::invalid(format!(
                "{} needs a whole count of rows, such as 251rows",
                quoted(text)
            ))),
        }
    }

    /// The number in a span whose unit is rows.
    pub fn count_of_rows(text: &str) -> Option<&str> {
        let text = text.trim();
        let count = text.trim_end_matches(char::is_alphabetic);
        let unit = &text[count.len()..];
        (unit.eq_ignore_ascii_case("rows") || unit.eq_ignore_ascii_case("row"))
            .then(|| count.trim())
    }
}

/// A window in rows. A side without a limit is `None`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RowWindow {
    pub back: Option<u64>,
    pub ahead: Option<u64>,
}

impl RowWindow {
    /// For two sides of which at least one is in rows.
    pub fn new(back: Length, ahead: Length) -> Result<Self> {
        let side = |length| match length {
            Length::Rows(count) => Ok(Some(count)),
            Length::ZERO => Ok(Some(0)),
            Length::Time(Span::All) => Ok(None),
            Length::Time(_) => Err(Error::invalid(
                "one side of the window is in rows, so the other must be in rows too, or 0 or all",
            )),
        };
        Ok(Self {
            back: side(back)?,
            ahead: side(ahead)?,
        })
    }

    pub fn side(self, direction: Direction) -> Option<u64> {
        match direction {
            Direction::Back => self.back,
            Direction::Ahead => self.ahead,
        }
    }

    /// The window on an axis on which each record's time is its place in its group.
    pub fn over_places(self) -> Window {
        let span = |side: Option<u64>| {
            side.map_or(Span::All, |rows| Span::Fixed(Time::from(rows) * NANOS))
        };
        Window {
            clock: Clock::new(Kind::Integer, Zone::utc()),
            back: span(self.back),
            ahead: span(self.ahead),
        }
    }

    /// The times that it may reach, however far apart the records are.
    pub fn enclosing(self, clock: Clock) -> Window {
        let span = |side| {
            if side == Some(0) {
                Span::ZERO
            } else {
                Span::All
            }
        };
        Window {
            clock,
            back: span(self.back),
            ahead: span(self.ahead),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_are_whole_and_go_only_with_rows_zero_or_all() {
        let dates = Clock::new(Kind::Date, Zone::utc());
        let length = |text| Length::parse(text, &dates);
        assert_eq!(length("251 Rows"), Ok(Length::Rows(251)));
        for text in ["1.5rows", "-1rows", "rows"] {
            assert!(
                length(text)
                    .unwrap_err()
                    .to_string()
                    .contains("whole count"),
                "{text}"
            );
        }
        let beside = |text| {
            RowWindow::new(Length::Rows(1), length(text).unwrap()).map(|window| window.ahead)
        };
        assert_eq!(beside("0"), Ok(Some(0)));
        assert_eq!(beside("all"), Ok(None));
        assert!(beside("1d").is_err());
    }
}
