//! Reads a column's times in the way that the user asked: as epoch numbers, by a pattern, or in any
//! common spelling.

use durtop_core::internal::{
    NANOS, NANOS_PER_DAY, Time, Zone, civil_nanos, date_of_day, parse_decimal,
};
use jiff::fmt::strtime::BrokenDownTime;

use super::moment::{Moment, Order};
use super::time_scanner::read_time;
use super::zone_names::instant_in_named_zone;
use crate::options::TimeUnit;

/// How one column's times are spelled.
#[derive(Clone, Copy, Default)]
pub struct TimeReader<'a> {
    /// A strftime pattern.
    pub pattern: Option<&'a str>,
    /// The cells are epoch numbers in this unit.
    pub unit: Option<TimeUnit>,
    /// This is the time column: it must follow `pattern`, a bare month means its first day, and a zone may
    /// be named by its abbreviation.
    pub is_time_column: bool,
    /// The user's zone, which settles an abbreviation that several zones have.
    pub zone: Option<&'a Zone>,
}

impl TimeReader<'_> {
    pub fn read(&self, cell: &str, order: Order) -> Option<Moment> {
        if let Some(unit) = self.unit {
            return read_epoch(cell, unit);
        }
        if let Some(pattern) = self.pattern {
            let moment = read_by_pattern(cell, pattern).or_else(|| read_hour_24(cell, pattern));
            if moment.is_some() || self.is_time_column {
                return moment;
            }
        }
        let moment = read_time(cell, order, self.is_time_column);
        if moment.is_some() || !self.is_time_column {
            return moment;
        }
        let (local, name) = cell.rsplit_once(' ')?;
        let Moment::Wall(wall) = read_time(local, order, false)? else {
            return None;
        };
        instant_in_named_zone(wall, name, self.zone).map(Moment::Instant)
    }
}

/// Reads a count of `unit` since 1970, which must be whole nanoseconds and within the calendar.
fn read_epoch(cell: &str, unit: TimeUnit) -> Option<Moment> {
    let billionths_per_nanosecond = match unit {
        TimeUnit::Seconds => 1,
        TimeUnit::Millis => 1_000,
        TimeUnit::Micros => 1_000_000,
        TimeUnit::Nanos => NANOS,
    };
    let billionths = parse_decimal(cell)?;
    if billionths % billionths_per_nanosecond != 0 {
        return None;
    }
    let time = billionths / billionths_per_nanosecond;
    let day = (time / NANOS_PER_DAY).try_into().ok()?;
    let is_in_calendar = date_of_day(day).is_some();
    is_in_calendar.then_some(Moment::Instant(time))
}

/// A `*` at the end of the pattern matches the rest of the cell.
fn fields_by_pattern(cell: &str, pattern: &str) -> Option<BrokenDownTime> {
    match pattern.strip_suffix('*') {
        Some(start) => Some(BrokenDownTime::parse_prefix(start, cell).ok()?.0),
        None => BrokenDownTime::parse(pattern, cell).ok(),
    }
}

/// Reads the end of a day, which `jiff` refuses, as an hour after 23:00.
fn read_hour_24(cell: &str, pattern: &str) -> Option<Moment> {
    const HOUR: Time = 3_600 * NANOS;
    cell.match_indices("24").find_map(|(at, _)| {
        let with_hour = |hour: i8| format!("{}{hour}{}", &cell[..at], &cell[at + 2..]);
        // Only the hour's own digits make both of these so.
        let is_the_hour = [22, 23].into_iter().all(|hour| {
            let time = fields_by_pattern(&with_hour(hour), pattern)
                .and_then(|fields| fields.to_time().ok());
            time == Some(jiff::civil::time(hour, 0, 0, 0))
        });
        match read_by_pattern(&with_hour(23), pattern).filter(|_| is_the_hour)? {
            Moment::Wall(wall) => Some(Moment::Wall(wall + HOUR)),
            Moment::Instant(time) => Some(Moment::Instant(time + HOUR)),
            Moment::Date(_) => None,
        }
    })
}

fn read_by_pattern(cell: &str, pattern: &str) -> Option<Moment> {
    let mut fields = fields_by_pattern(cell, pattern)?;
    // `jiff`'s own timestamps stop a day short of the end of the calendar.
    if let (None, Some(offset), Ok(wall)) =
        (fields.timestamp(), fields.offset(), fields.to_datetime())
    {
        let offset = Time::from(offset.seconds()) * NANOS;
        return Some(Moment::Instant(civil_nanos(wall) - offset));
    }
    if fields.timestamp().is_some() || fields.offset().is_some() {
        let timestamp = fields.to_timestamp().ok()?;
        return Some(Moment::Instant(timestamp.as_nanosecond()));
    }
    if fields.iana_time_zone().is_some() {
        let timestamp = fields.to_zoned_datetime().ok()?.timestamp();
        return Some(Moment::Instant(timestamp.as_nanosecond()));
    }
    // A pattern that stops at the year or the month means its first day.
    if fields.day().is_none() && fields.to_date().is_err() && fields.weekday().is_none() {
        fields.set_month(fields.month().or(Some(1))).ok()?;
        fields.set_day(Some(1)).ok()?;
    }
    let wall = civil_nanos(fields.to_datetime().ok()?);
    if fields.hour().is_some() {
        Some(Moment::Wall(wall))
    } else {
        Some(Moment::Date(wall))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_epoch_number_is_whole_nanoseconds_within_the_calendar() {
        let read = read_epoch;
        assert_eq!(
            read("1.5", TimeUnit::Millis),
            Some(Moment::Instant(1_500_000))
        );
        assert_eq!(read("1.5", TimeUnit::Nanos), None);
        assert_eq!(read("1703775845123", TimeUnit::Seconds), None);
    }

    #[test]
    fn a_pattern_without_a_day_means_the_first() {
        assert_eq!(read_by_pattern("1970", "%Y"), Some(Moment::Date(0)));
        let february = Moment::Date(31 * NANOS_PER_DAY);
        assert_eq!(read_by_pattern("02 1970", "%m %Y"), Some(february));
    }

    #[test]
    fn hour_24_ends_its_day_and_a_star_takes_the_rest() {
        let end_of_24th = Some(Moment::Wall(24 * NANOS_PER_DAY));
        assert_eq!(read_hour_24("1970012424", "%Y%m%d%H"), end_of_24th);
        assert_eq!(
            read_hour_24("24.1.1970 24:00", "%d.%m.%Y %H:%M"),
            end_of_24th
        );
        assert_eq!(read_hour_24("24.1.1970 24:01", "%d.%m.%Y %H:%M"), None);
        assert_eq!(
            read_by_pattern("197001010AAA", "%Y%m%d*"),
            Some(Moment::Date(0))
        );
    }

    #[test]
    fn only_the_time_column_is_held_to_the_pattern() {
        let read = |is_time_column| {
            let reader = TimeReader {
                pattern: Some("%d.%m.%y"),
                unit: None,
                is_time_column,
                zone: None,
            };
            reader.read("1970-01-01", Order::DayFirst)
        };
        assert_eq!(read(false), Some(Moment::Date(0)));
        assert_eq!(read(true), None);
    }
}
