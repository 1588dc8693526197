//! The window around a record's time.

use jiff::{Span, Timestamp};

use crate::data::{Axis, SECONDS_PER_DAY};

/// How far one side of a window reaches.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Reach {
    /// In the unit of the [`Axis`].
    Units(i64),
    Calendar(Span),
    All,
}

/// Both sides of a window.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Window {
    pub back: Reach,
    pub ahead: Reach,
}

/// The first and last time in one record's window, or `None` for a side without a limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Edges {
    pub from: Option<i64>,
    pub to: Option<i64>,
}

impl Edges {
    pub fn contains(&self, time: i64) -> bool {
        self.from.is_none_or(|from| from <= time) && self.to.is_none_or(|to| time <= to)
    }
}

impl Window {
    /// An empty `tz` is UTC.
    pub fn around(&self, time: i64, axis: Axis, tz: &str) -> Edges {
        Edges {
            from: self.back.edge(time, -1, axis, tz),
            to: self.ahead.edge(time, 1, axis, tz),
        }
    }
}

impl Reach {
    /// `sign` is -1 to reach back, and 1 to reach ahead.
    pub fn edge(self, time: i64, sign: i64, axis: Axis, tz: &str) -> Option<i64> {
        match self {
            Self::All => None,
            Self::Units(units) => Some(time + sign * units),
            // A date has no zone.
            Self::Calendar(span) if axis == Axis::Date => {
                Some(add_span(time * SECONDS_PER_DAY, span * sign, "") / SECONDS_PER_DAY)
            }
            Self::Calendar(span) => Some(add_span(time, span * sign, tz)),
        }
    }
}

/// An empty name is UTC.
pub(crate) fn zone(tz: &str) -> &str {
    if tz.is_empty() { "UTC" } else { tz }
}

fn add_span(second: i64, span: Span, tz: &str) -> i64 {
    let zoned = Timestamp::from_second(second)
        .and_then(|timestamp| timestamp.in_tz(zone(tz))?.checked_add(span))
        .expect("a time in range");
    zoned.timestamp().as_second()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_month_back_from_the_31st_of_march_is_the_end_of_february() {
        let window = Window {
            back: Reach::Calendar(Span::new().months(1)),
            ahead: Reach::All,
        };
        // Days 89 and 58 of 1970.
        let edges = window.around(89, Axis::Date, "Pacific/Apia");
        assert_eq!(
            edges,
            Edges {
                from: Some(58),
                to: None
            }
        );
    }

    #[test]
    fn a_calendar_day_is_23_hours_when_the_clocks_go_forward() {
        let window = Window {
            back: Reach::Units(5),
            ahead: Reach::Calendar(Span::new().days(1)),
        };
        let noon: Timestamp = "2024-03-09T12:00-05:00".parse().unwrap();
        let noon = noon.as_second();
        let edges = window.around(noon, Axis::Seconds, "America/New_York");
        assert_eq!(edges.from, Some(noon - 5));
        assert_eq!(edges.to, Some(noon + 23 * 3_600));
    }
}
