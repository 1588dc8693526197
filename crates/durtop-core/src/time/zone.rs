//! Time zones, and conversion between instants and wall-clock times.

use std::str::FromStr;

use jiff::civil::{Date, DateTime};
use jiff::fmt::temporal::DateTimeParser;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};

use super::{Interval, NANOS, NANOS_PER_DAY, Time};
use crate::error::{Error, Result, quoted};

const EPOCH: Date = Date::constant(1970, 1, 1);
const SECONDS_PER_DAY: i64 = 86_400;

/// How far away a clock change can still put the edges of windows out of order. No change has been
/// longer than a day, so this is ample; more would only shrink cores for longer.
const NEARBY: Time = 7 * NANOS_PER_DAY;

/// Days since 1970.
pub fn day_of_date(date: Date) -> i32 {
    (date.duration_since(EPOCH).as_secs() / SECONDS_PER_DAY) as i32
}

/// The date so many days after 1970, within the years -9999 to 9999.
pub fn date_of_day(day: i64) -> Option<Date> {
    EPOCH
        .checked_add(SignedDuration::from_secs(day.checked_mul(SECONDS_PER_DAY)?))
        .ok()
}

/// A wall-clock time, counted as if it were UTC.
pub fn civil_nanos(civil: DateTime) -> Time {
    let of_day = civil
        .time()
        .duration_since(jiff::civil::Time::midnight())
        .as_nanos();
    Time::from(day_of_date(civil.date())) * NANOS_PER_DAY + of_day
}

/// The inverse of [`civil_nanos`].
pub(super) fn civil_of(time: Time) -> Option<DateTime> {
    let UnitsAndRest { units: day, rest } = divide(time, NANOS_PER_DAY as i64)?;
    let time_of_day = jiff::civil::Time::midnight().wrapping_add(SignedDuration::from_nanos(rest));
    Some(date_of_day(day)?.to_datetime(time_of_day))
}

/// A time as whole units, rounded down, and the nanoseconds left over.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct UnitsAndRest {
    pub units: i64,
    pub rest: i64,
}

/// `None` if the units do not fit 64 bits.
#[inline]
pub(super) fn divide(time: Time, unit: i64) -> Option<UnitsAndRest> {
    // Most times fit 64 bits, where division is many times cheaper.
    if let Ok(time) = i64::try_from(time) {
        return Some(UnitsAndRest {
            units: time.div_euclid(unit),
            rest: time.rem_euclid(unit),
        });
    }
    Some(UnitsAndRest {
        units: time.div_euclid(unit.into()).try_into().ok()?,
        rest: time.rem_euclid(unit.into()) as i64,
    })
}

/// The second that holds `time`, or the nearest one that the zone database knows.
fn instant(time: Time) -> Timestamp {
    if let Some(seconds) = divide(time, NANOS as i64)
        && let Ok(instant) = Timestamp::from_second(seconds.units)
    {
        return instant;
    }
    if time < 0 {
        Timestamp::MIN
    } else {
        Timestamp::MAX
    }
}

fn nanos(offset: Offset) -> Time {
    Time::from(offset.seconds()) * NANOS
}

/// An IANA zone or a fixed offset.
#[derive(Clone)]
pub struct Zone {
    name: String,
    rules: TimeZone,
    /// The offset, if it never changes. It spares a look-up in the rules.
    fixed: Option<Time>,
}

/// Its name alone, which tells it from every other.
impl std::fmt::Debug for Zone {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.name)
    }
}

impl FromStr for Zone {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let name = name.trim();
        if name.is_empty() || name == "Z" || name.eq_ignore_ascii_case("utc") {
            return Ok(Self::utc());
        }
        Self::look_up(name).ok_or_else(|| {
            Error::invalid(format!(
                "unknown time zone {}; use a name such as UTC or America/New_York",
                quoted(name)
            ))
        })
    }
}

impl Zone {
    /// An IANA name, or an offset in whole minutes. Either is given its standard spelling.
    fn look_up(name: &str) -> Option<Self> {
        let rules = DateTimeParser::new().parse_time_zone(name).ok()?;
        if rules.is_unknown() {
            return None;
        }
        if let Some(name) = rules.iana_name() {
            return Some(Self {
                name: name.to_owned(),
                rules,
                fixed: None,
            });
        }
        let offset = rules.to_fixed_offset().ok()?;
        if !name.starts_with(['+', '-']) || offset.seconds() % 60 != 0 {
            return None;
        }
        let sign = &name[..1];
        let minutes = offset.seconds().abs() / 60;
        Some(Self {
            name: format!("{sign}{:02}:{:02}", minutes / 60, minutes % 60),
            rules,
            fixed: Some(nanos(offset)),
        })
    }

    pub fn utc() -> Self {
        Self {
            name: "UTC".to_owned(),
            rules: TimeZone::UTC,
            fixed: Some(0),
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn is_utc(&self) -> bool {
        self.fixed == Some(0)
    }

    pub fn is_fixed(&self) -> bool {
        self.fixed.is_some()
    }

    /// How far the wall clock is ahead of UTC at an instant.
    pub fn offset_at(&self, time: Time) -> Time {
        self.fixed
            .unwrap_or_else(|| nanos(self.rules.to_offset(instant(time))))
    }

    /// The instant of a wall-clock time. A skipped time moves forward; a repeated one takes its
    /// earlier instant.
    pub fn resolve(&self, wall: Time) -> Time {
        let offset = self.fixed.unwrap_or_else(|| match self.offsets_of(wall) {
            AmbiguousOffset::Unambiguous { offset } => nanos(offset),
            AmbiguousOffset::Gap { before, .. } | AmbiguousOffset::Fold { before, .. } => {
                nanos(before)
            }
        });
        wall.saturating_sub(offset)
    }

    /// The instant of a wall-clock time at which this zone is called `abbreviation`, such as `EST`.
    pub fn resolve_named(&self, wall: Time, abbreviation: &str) -> Option<Time> {
        let offsets = match self.offsets_of(wall) {
            AmbiguousOffset::Unambiguous { offset } => [offset; 2],
            AmbiguousOffset::Gap { before, after } | AmbiguousOffset::Fold { before, after } => {
                [before, after]
            }
        };
        let mut times = offsets.into_iter().map(|offset| wall - nanos(offset));
        times.find(|&time| self.rules.to_offset_info(instant(time)).abbreviation() == abbreviation)
    }

    /// The times between the clock changes around `time`, and the last of them, whose wall-clock times
    /// come again. There are none of those unless the next change sets the clocks back.
    pub fn until_next_change(&self, time: Time) -> (Interval, Interval) {
        let change = self.change_after(time);
        let steady = Interval::new(self.change_up_to(time), change - 1);
        let set_back = self.offset_at(time) - self.offset_at(change);
        (
            steady,
            Interval::new(change.saturating_sub(set_back), change - 1),
        )
    }

    /// The first instant of the day that starts at the wall-clock time `midnight`. If the clocks
    /// skip that time, it is the instant at which they do so.
    pub fn start_of_day(&self, midnight: Time) -> Time {
        if let Some(offset) = self.fixed {
            return midnight.saturating_sub(offset);
        }
        match self.offsets_of(midnight) {
            AmbiguousOffset::Gap { after, .. } => self.change_after(midnight - nanos(after)),
            _ => self.resolve(midnight),
        }
    }

    /// The last instant of the day that starts at the wall-clock time `midnight`. If the clocks go
    /// back into that day from the next, it is the second time that the day ends.
    pub fn end_of_day(&self, midnight: Time) -> Time {
        // Clocks change on whole seconds.
        let last_second = midnight + NANOS_PER_DAY - NANOS;
        let next_day = match self.offsets_of(last_second) {
            AmbiguousOffset::Unambiguous { offset }
            | AmbiguousOffset::Fold { after: offset, .. } => last_second - nanos(offset) + NANOS,
            AmbiguousOffset::Gap { after, .. } => self.change_after(last_second - nanos(after)),
        };
        next_day - 1
    }

    /// The offsets that a wall-clock time may have. Beyond the calendar, the clocks stay as they
    /// were at its end.
    fn offsets_of(&self, wall: Time) -> AmbiguousOffset {
        match civil_of(wall) {
            Some(civil) => self.rules.to_ambiguous_timestamp(civil).offset(),
            None => AmbiguousOffset::Unambiguous {
                offset: self.rules.to_offset(instant(wall)),
            },
        }
    }

    /// The instant of the first clock change after `time`.
    pub(super) fn change_after(&self, time: Time) -> Time {
        let change = self.rules.following(instant(time)).next();
        change.map_or(Time::MAX, |change| change.timestamp().as_nanosecond())
    }

    /// The instant of the last clock change at or before `time`.
    pub(super) fn change_up_to(&self, time: Time) -> Time {
        let change = self
            .rules
            .preceding(instant(time.saturating_add(NANOS)))
            .next();
        change.map_or(Time::MIN, |change| change.timestamp().as_nanosecond())
    }

    /// The summed size of the clock changes within a week of an instant.
    pub(super) fn changes_near(&self, time: Time) -> Time {
        if self.is_fixed() {
            return 0;
        }
        let from = time.saturating_sub(NEARBY);
        let to = instant(time.saturating_add(NEARBY));
        let mut offset = self.offset_at(from);
        let mut total = 0;
        for change in self.rules.following(instant(from)) {
            if change.timestamp() > to {
                break;
            }
            let next = nanos(change.offset());
            total += (next - offset).abs();
            offset = next;
        }
        total
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn division_rounds_down_before_1970_too() {
        assert_eq!(divide(-1, 10), Some(UnitsAndRest { units: -1, rest: 9 }));
        assert_eq!(divide(Time::MAX, 10), None);
    }

    #[test]
    fn names_get_their_standard_spelling() {
        let name = |text: &str| text.parse::<Zone>().unwrap().name().to_owned();
        assert_eq!(name("europe/paris"), "Europe/Paris");
        assert_eq!(name("-0330"), "-03:30");
        assert_eq!(name(""), "UTC");
    }

    #[test]
    fn a_clock_change_counts_for_a_week() {
        let zone: Zone = "America/New_York".parse().unwrap();
        let march = |day| civil_nanos(DateTime::constant(2024, 3, day, 12, 0, 0, 0));
        assert_eq!(zone.changes_near(march(15)), 3_600 * NANOS);
        assert_eq!(zone.changes_near(march(20)), 0);
    }
}
