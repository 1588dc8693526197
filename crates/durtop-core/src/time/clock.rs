//! A time axis: reads and writes times, and moves them by spans.

use std::fmt::Write;

use jiff::civil::Date;
use jiff::fmt::temporal::{DateTimeParser, Pieces, PiecesOffset};

use super::zone::{UnitsAndRest, civil_of, divide};
use super::{Direction, civil_nanos, date_of_day, day_of_date, parse_decimal, write_decimal};
use super::{NANOS, NANOS_PER_DAY, Span, Time, Zone};
use crate::error::{Error, Result, quoted};
use crate::kind::Kind;

const NANOS_PER_MINUTE: Time = 60 * NANOS;

/// The calendar repeats every 400 years. That gives a date to times beyond the year 9999, which a
/// zone or a window can reach from a record within it.
const CYCLE_YEARS: i64 = 400;
const CYCLE_MONTHS: i32 = 4_800;
const CYCLE_DAYS: i64 = 146_097;

/// The kind of a time column, with the zone that its calendar follows.
#[derive(Clone, Debug)]
pub struct Clock {
    kind: Kind,
    zone: Zone,
}

impl Clock {
    /// Only timestamps have a zone: for dates and numbers, `zone` is ignored.
    pub fn new(kind: Kind, zone: Zone) -> Self {
        let zoned = matches!(kind, Kind::TimestampMicros | Kind::TimestampNanos);
        Self {
            kind,
            zone: if zoned { zone } else { Zone::utc() },
        }
    }

    pub fn kind(&self) -> Kind {
        self.kind
    }

    pub(super) fn zone(&self) -> &Zone {
        &self.zone
    }

    /// Reads a time. A bare date is the start of that day.
    pub fn parse(&self, text: &str) -> Result<Time> {
        self.parse_edge(text, Direction::Back)
    }

    /// Reads the start of a range, which may also be a year or a month.
    pub fn parse_start(&self, text: &str) -> Result<Time> {
        self.parse_limit(text, Direction::Back)
    }

    /// Reads the end of a range. A bare date, month or year covers all of itself.
    pub fn parse_end(&self, text: &str) -> Result<Time> {
        self.parse_limit(text, Direction::Ahead)
    }

    fn parse_limit(&self, text: &str, side: Direction) -> Result<Time> {
        match outermost_day(text.trim(), side).filter(|_| self.kind.is_temporal()) {
            Some(day) => self.parse_edge(&day.to_string(), side),
            None => self.parse_edge(text, side),
        }
    }

    /// Reads the end of a range that lies in the direction `side`.
    fn parse_edge(&self, text: &str, side: Direction) -> Result<Time> {
        let text = text.trim();
        if !self.kind.is_temporal() {
            return parse_decimal(text).ok_or_else(|| {
                Error::invalid(format!(
                    "{} is not a number of at most 9 places, as the column needs",
                    quoted(text)
                ))
            });
        }
        let pieces = parse_iso_8601(text)?;
        let wall = civil_nanos(pieces.date().to_datetime(pieces.time().unwrap_or_default()));
        Ok(match (pieces.offset(), pieces.time(), side) {
            (Some(PiecesOffset::Zulu), ..) => wall,
            (Some(offset), ..) => wall - Time::from(offset.to_numeric_offset().seconds()) * NANOS,
            (None, None, Direction::Ahead) => self.zone.end_of_day(wall),
            (None, None, Direction::Back) => self.zone.start_of_day(wall),
            (None, Some(_), _) => self.zone.resolve(wall),
        })
    }

    /// Writes a time as ISO 8601, or as the number that it is.
    pub fn write(&self, time: Time, out: &mut String) {
        if !self.kind.is_temporal() {
            return write_decimal(time, out);
        }
        let offset = self.zone.offset_at(time);
        // ISO 8601 offsets have no seconds, which local mean times do. Those are written in UTC,
        // and so is a time whose local date is beyond the calendar.
        let local = civil_of(time.saturating_add(offset));
        let (wall, offset) = match local {
            Some(wall) if offset % NANOS_PER_MINUTE == 0 => (wall, offset),
            _ => match civil_of(time) {
                Some(wall) => (wall, 0),
                None => return write_beyond_calendar(time, out),
            },
        };
        let minutes = offset.abs() / NANOS_PER_MINUTE;
        let sign = if offset < 0 { '-' } else { '+' };
        // Writing to a string cannot fail.
        let _ = match (self.kind, offset) {
            (Kind::Date, _) => write!(out, "{}", wall.date()),
            (_, 0) => write!(out, "{wall}Z"),
            _ => write!(out, "{wall}{sign}{:02}:{:02}", minutes / 60, minutes % 60),
        };
    }

    pub fn text(&self, time: Time) -> String {
        let mut text = String::new();
        self.write(time, &mut text);
        text
    }

    /// The local year, for a date or timestamp.
    pub fn year(&self, time: Time) -> Option<i16> {
        if !self.kind.is_temporal() {
            return None;
        }
        let wall = CyclicTime::of(time.saturating_add(self.zone.offset_at(time)))?;
        wall.year().try_into().ok()
    }

    /// The local day, counted from 1970, and the nanoseconds that its wall clock shows.
    #[inline]
    pub fn local_day(&self, time: Time) -> Option<(i64, i64)> {
        let wall = time.saturating_add(self.zone.offset_at(time));
        divide(wall, NANOS_PER_DAY as i64).map(|day| (day.units, day.rest))
    }

    /// The year of any day, and a date with its month, day and weekday.
    pub fn calendar_date(day: i64) -> (i64, Date) {
        let date = date_of_day(day.rem_euclid(CYCLE_DAYS)).unwrap_or_default();
        (
            i64::from(date.year()) + day.div_euclid(CYCLE_DAYS) * CYCLE_YEARS,
            date,
        )
    }

    /// The time one span away.
    #[inline]
    pub fn shift(&self, time: Time, span: Span, direction: Direction) -> Time {
        match (span, direction) {
            (Span::Fixed(length), Direction::Back) => time.saturating_sub(length),
            (Span::Fixed(length), Direction::Ahead) => time.saturating_add(length),
            // In a repeated hour the wall clock can lead past `time`, but a window always holds its
            // own record.
            (_, Direction::Back) => self
                .shift_calendar(time, span, -1)
                .map_or(Time::MIN, |edge| edge.min(time)),
            (_, Direction::Ahead) => self
                .shift_calendar(time, span, 1)
                .map_or(Time::MAX, |edge| edge.max(time)),
        }
    }

    /// Moves the wall clock by days or months. `None` at the ends of time, and for `all`.
    fn shift_calendar(&self, time: Time, span: Span, sign: i32) -> Option<Time> {
        let wall = || time.checked_add(self.zone.offset_at(time));
        let wall = match span {
            Span::Days(days) => wall()?.checked_add(Time::from(sign * days) * NANOS_PER_DAY)?,
            Span::Months(months) => add_months(wall()?, sign * months)?,
            Span::Fixed(_) | Span::All => return None,
        };
        Some(self.zone.resolve(wall))
    }

    /// The most by which an edge near this one can be out of order: month ends and clock changes
    /// make edges step backwards as time advances.
    #[inline]
    pub(super) fn margin(&self, time: Time, edge: Time, span: Span) -> Time {
        let changes = || self.zone.changes_near(time) + self.zone.changes_near(edge);
        match span {
            Span::Fixed(_) | Span::All => 0,
            Span::Months(_) if self.kind == Kind::Date => 0,
            Span::Months(_) => NANOS_PER_DAY + changes(),
            Span::Days(_) => changes(),
        }
    }

    /// Reads a span for this axis.
    pub fn span(&self, text: &str) -> Result<Span> {
        Ok(match Span::parse(text, self.kind)? {
            // Without clock changes all days are equally long, and fixed spans are much faster.
            Span::Days(days) if self.zone.is_fixed() => {
                Span::Fixed(Time::from(days) * NANOS_PER_DAY)
            }
            span => span,
        })
    }
}

/// The first or last day of a year such as `2010`, or of a month such as `2010-06`.
fn outermost_day(text: &str, side: Direction) -> Option<Date> {
    let (year, month) = text
        .split_once('-')
        .map_or((text, None), |(year, month)| (year, Some(month)));
    let has_digits =
        |part: &str, count| part.len() == count && part.bytes().all(|byte| byte.is_ascii_digit());
    if !has_digits(year, 4) || !month.is_none_or(|month| has_digits(month, 2)) {
        return None;
    }
    let first = Date::new(year.parse().ok()?, month.unwrap_or("1").parse().ok()?, 1).ok()?;
    Some(match (side, month) {
        (Direction::Back, _) => first,
        (Direction::Ahead, Some(_)) => first.last_of_month(),
        (Direction::Ahead, None) => first.last_of_year(),
    })
}

/// A date, perhaps with a time and an offset, but not with the name of a zone.
fn parse_iso_8601(text: &str) -> Result<Pieces<'_>> {
    match DateTimeParser::new().parse_pieces(text) {
        Ok(pieces) if pieces.time_zone_annotation().is_none() => Ok(pieces),
        _ => Err(Error::invalid(format!(
            "{} is not a date or time such as 2024-03-31 or 2024-03-31T12:00:00Z",
            quoted(text)
        ))),
    }
}

/// A wall-clock time of any year, as its like in the 400 years from 1970.
struct CyclicTime {
    /// How many times 400 years later it really is.
    cycles: i64,
    date: Date,
    time_of_day: Time,
}

impl CyclicTime {
    fn of(wall: Time) -> Option<Self> {
        let UnitsAndRest { units: day, rest } = divide(wall, NANOS_PER_DAY as i64)?;
        Some(Self {
            cycles: day.div_euclid(CYCLE_DAYS),
            date: date_of_day(day.rem_euclid(CYCLE_DAYS))?,
            time_of_day: rest.into(),
        })
    }

    fn year(&self) -> i64 {
        i64::from(self.date.year()) + self.cycles * CYCLE_YEARS
    }
}

/// Writes a time in UTC with ISO 8601's expanded year, such as `+010000`.
fn write_beyond_calendar(time: Time, out: &mut String) {
    let Some(wall) = CyclicTime::of(time) else {
        return write_decimal(time, out);
    };
    let time_of_day = civil_of(wall.time_of_day).unwrap_or_default().time();
    let month_and_day = wall.date.strftime("%m-%d");
    // Writing to a string cannot fail.
    let _ = write!(out, "{:+07}-{month_and_day}T{time_of_day}Z", wall.year());
}

/// Keeps the time of day, and the day of the month or else the month's last.
fn add_months(wall: Time, months: i32) -> Option<Time> {
    let wall = CyclicTime::of(wall)?;
    let cycles = Time::from(wall.cycles) + Time::from(months / CYCLE_MONTHS);
    let months = jiff::Span::new().try_months(months % CYCLE_MONTHS).ok()?;
    let date = wall.date.checked_add(months).ok()?;
    let day = cycles * Time::from(CYCLE_DAYS) + Time::from(day_of_date(date));
    // Days that fit 64 bits are far from overflowing as nanoseconds.
    Some(day * NANOS_PER_DAY + wall.time_of_day)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn back(zone: &str, time: &str, span: &str) -> String {
        let clock = Clock::new(Kind::TimestampNanos, zone.parse().unwrap());
        let time = clock.parse(time).unwrap();
        let span = clock.span(span).unwrap();
        clock.text(clock.shift(time, span, Direction::Back))
    }

    #[test]
    fn calendar_spans_follow_month_ends_and_clock_changes() {
        assert_eq!(
            back("UTC", "2024-03-31T01:00", "1mo"),
            "2024-02-29T01:00:00Z"
        );
        assert_eq!(back("UTC", "1500-03-31", "2 years"), "1498-03-31T00:00:00Z");
        assert_eq!(
            back("America/New_York", "2024-03-10T12:00", "1d"),
            "2024-03-09T12:00:00-05:00"
        );
        assert_eq!(
            back("America/New_York", "2024-03-10T12:00", "24h"),
            "2024-03-09T11:00:00-05:00"
        );
        assert_eq!(
            back("America/New_York", "2024-03-11T02:30", "1d"),
            "2024-03-10T03:30:00-04:00"
        );
        assert_eq!(
            back("America/New_York", "2024-11-04T01:30", "1d"),
            "2024-11-03T01:30:00-04:00"
        );
        assert_eq!(
            back("America/New_York", "2024-11-03T01:30-05:00", "0d"),
            "2024-11-03T01:30:00-05:00"
        );
        assert_eq!(
            back("+05:30", "2024-01-02", "1ns"),
            "2024-01-01T23:59:59.999999999+05:30"
        );
    }

    #[test]
    fn a_year_or_a_month_runs_from_its_first_instant_to_its_last() {
        let clock = Clock::new(Kind::TimestampNanos, "Asia/Tokyo".parse().unwrap());
        assert_eq!(clock.parse_start("2010"), clock.parse("2010-01-01"));
        assert_eq!(clock.parse_end("2010"), clock.parse_end("2010-12-31"));
        assert_eq!(clock.parse_end("2012-02"), clock.parse_end("2012-02-29"));
        assert!(clock.parse_start("2012-13").is_err());
        assert_eq!(
            Clock::new(Kind::Integer, Zone::utc()).parse_end("2010"),
            Ok(2_010 * NANOS)
        );
    }

    #[test]
    fn a_bare_end_date_covers_its_day() {
        let clock = Clock::new(Kind::TimestampNanos, "America/New_York".parse().unwrap());
        assert_eq!(
            clock.text(clock.parse_end("2024-11-03").unwrap()),
            "2024-11-03T23:59:59.999999999-05:00"
        );
        assert!("Mars/Olympus".parse::<Zone>().is_err());
    }
}
