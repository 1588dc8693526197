//! Time as an exact integer, and the calendars, spans and windows built on it.

mod clock;
mod decimal;
mod period;
mod rows;
mod span;
mod window;
mod zone;

pub use clock::Clock;
pub use decimal::{parse_decimal, write_decimal};
pub use period::{Period, PeriodUnit};
pub use rows::{Length, RowWindow};
pub use span::Span;
pub use window::Window;
pub use zone::{Zone, civil_nanos, date_of_day, day_of_date};

use crate::kind::Kind;

/// Nanoseconds since 1970 for dates and timestamps, and billionths for numbers.
pub type Time = i128;

/// One second, or the number 1.
pub const NANOS: Time = 1_000_000_000;
pub const NANOS_PER_DAY: Time = 86_400 * NANOS;

impl Kind {
    /// Billionths in one stored unit, for the kinds that can be a time.
    pub fn unit(self) -> Option<i128> {
        match self {
            Self::Integer => Some(NANOS),
            Self::Decimal | Self::TimestampNanos => Some(1),
            Self::TimestampMicros => Some(1_000),
            Self::Date => Some(NANOS_PER_DAY),
            Self::Boolean | Self::Float | Self::Text | Self::Digits => None,
        }
    }
}

/// A closed range of times, empty when `from > to`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interval {
    pub from: Time,
    pub to: Time,
}

impl Interval {
    pub const ALL: Self = Self {
        from: Time::MIN,
        to: Time::MAX,
    };

    pub const EMPTY: Self = Self { from: 0, to: -1 };

    #[inline]
    pub fn new(from: Time, to: Time) -> Self {
        Self { from, to }
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.from > self.to
    }

    #[inline]
    pub fn contains(self, time: Time) -> bool {
        self.from <= time && time <= self.to
    }

    /// Does all of `other` lie within it?
    #[inline]
    pub fn covers(self, other: Self) -> bool {
        self.from <= other.from && other.to <= self.to
    }

    #[inline]
    pub fn intersect(self, other: Self) -> Self {
        Self {
            from: self.from.max(other.from),
            to: self.to.min(other.to),
        }
    }

    /// From the earlier start to the later end.
    #[inline]
    pub fn hull(self, other: Self) -> Self {
        Self {
            from: self.from.min(other.from),
            to: self.to.max(other.to),
        }
    }

    /// Do the two share any time?
    #[inline]
    pub fn meets(self, other: Self) -> bool {
        !self.intersect(other).is_empty()
    }

    /// Everything earlier than `time`.
    #[inline]
    pub fn before(time: Time) -> Self {
        time.checked_sub(1)
            .map_or(Self::EMPTY, |to| Self::new(Time::MIN, to))
    }

    /// Everything later than `time`.
    #[inline]
    pub fn after(time: Time) -> Self {
        time.checked_add(1)
            .map_or(Self::EMPTY, |from| Self::new(from, Time::MAX))
    }
}

/// Which way a search moves through time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// From later records to earlier ones.
    Back,
    /// From earlier records to later ones.
    Ahead,
}

/// One value for each side of a record's own time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sides<T> {
    pub before: T,
    pub after: T,
}

impl<T> Sides<T> {
    /// The side that lies in a direction.
    #[inline]
    pub fn towards(&mut self, direction: Direction) -> &mut T {
        match direction {
            Direction::Back => &mut self.before,
            Direction::Ahead => &mut self.after,
        }
    }
}

impl Sides<bool> {
    #[inline]
    pub fn both(self) -> bool {
        self.before && self.after
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intervals_include_both_ends() {
        assert!(Interval::new(1, 5).meets(Interval::new(5, 9)));
        assert!(!Interval::before(5).meets(Interval::new(5, 9)));
    }

    #[test]
    fn nothing_lies_beyond_the_ends_of_time() {
        assert!(Interval::before(Time::MIN).is_empty());
        assert!(Interval::after(Time::MAX).is_empty());
    }
}
