//! The periods of `--per`. Each runs from its start up to the start of the next.

use jiff::civil::Date;

use super::{Clock, NANOS, NANOS_PER_DAY, Span, Time, day_of_date};
use crate::error::{Error, Result, quoted};
use crate::kind::Kind;

const HOUR: Time = 3_600 * NANOS;
/// The first Monday of 1970 was the fifth of January.
const FIRST_MONDAY: Time = 4 * NANOS_PER_DAY;
/// The calendar repeats after so many months, which have so many days.
const CYCLE_MONTHS: Time = 4_800;
const CYCLE_DAYS: Time = 146_097;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PeriodUnit {
    Fixed(Time),
    Day,
    /// From Monday.
    Week,
    Month,
    Quarter,
    Year,
}

#[derive(Clone, Debug)]
pub struct Period {
    pub unit: PeriodUnit,
    /// How much later than usual each starts, on the local clock.
    pub offset: Time,
    clock: Clock,
}

/// The period that some time lies in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Current {
    pub start: Time,
    /// No other period starts before this. One mostly starts just then.
    pub lasts_until: Time,
}

fn read_unit(text: &str, kind: Kind) -> Result<PeriodUnit> {
    let is_in_weeks = text.to_lowercase().contains('w');
    Ok(match Span::parse(text, kind) {
        Ok(Span::Fixed(length)) if length > 0 => PeriodUnit::Fixed(length),
        Ok(Span::Days(1)) => PeriodUnit::Day,
        Ok(Span::Days(7)) if is_in_weeks => PeriodUnit::Week,
        Ok(Span::Months(1)) => PeriodUnit::Month,
        Ok(Span::Months(3)) => PeriodUnit::Quarter,
        Ok(Span::Months(12)) => PeriodUnit::Year,
        Err(error) if !kind.is_temporal() => return Err(error),
        _ if !kind.is_temporal() => return Err(Error::invalid("a period is a number above zero")),
        _ => {
            return Err(Error::invalid(format!(
                "{} is not a period: write 1d, 1w, 1mo, 3mo, 1y, or a fixed span such as 15min or 48h",
                quoted(text)
            )));
        }
    })
}

fn read_offset(text: &str, kind: Kind) -> Result<Time> {
    if text.trim_start().starts_with('-') {
        return Err(Error::invalid(
            "periods can only start later; for days from 23:00, write 23h",
        ));
    }
    match Span::parse(text, kind)? {
        Span::Fixed(length) => Ok(length),
        Span::Days(days) => Ok(Time::from(days) * NANOS_PER_DAY),
        Span::Months(_) | Span::All => Err(Error::invalid(format!(
            "{} has no fixed length; write a span such as 9h",
            quoted(text)
        ))),
    }
}

/// A period's start becomes a cell of the time column, so that has to be able to hold it.
fn check_fits(length: Time, text: &str, kind: Kind) -> Result<()> {
    if kind.unit().is_some_and(|unit| length % unit == 0) {
        return Ok(());
    }
    let steps = match kind {
        Kind::Date => "days",
        Kind::Integer => "numbers",
        _ => "microseconds",
    };
    Err(Error::invalid(format!(
        "{} is finer than the time column, which has whole {steps}",
        quoted(text)
    )))
}

impl Period {
    /// An empty `offset` is none.
    pub fn new(period: &str, offset: &str, clock: Clock) -> Result<Self> {
        let kind = clock.kind();
        let unit = read_unit(period, kind).and_then(|unit| match unit {
            PeriodUnit::Fixed(length) => check_fits(length, period, kind).map(|()| unit),
            _ => Ok(unit),
        });
        let mut period = Self {
            unit: unit.map_err(|error| error.within("per"))?,
            offset: 0,
            clock,
        };
        if !offset.trim().is_empty() {
            let length = read_offset(offset, kind)
                .and_then(|length| check_fits(length, offset, kind).map(|()| length));
            period.offset = length.map_err(|error| error.within("per-offset"))?;
        }
        Ok(period)
    }

    /// Later times never lie in earlier periods, even where the clocks go back.
    pub fn at(&self, time: Time) -> Current {
        let zone = self.clock.zone();
        if matches!(self.unit, PeriodUnit::Fixed(length) if length <= HOUR) && !zone.is_fixed() {
            return self.short_one_at(time);
        }
        // A period starts the first time that the clock reaches its start.
        let [mut start, mut next] = self.on_the_wall(time.saturating_add(zone.offset_at(time)));
        while zone.start_of_day(next) <= time && next < Time::MAX {
            [start, next] = self.on_the_wall(next);
        }
        Current {
            start: zone.start_of_day(start),
            lasts_until: zone.start_of_day(next),
        }
    }

    /// A period of up to an hour starts each time that the clock reaches its start.
    fn short_one_at(&self, time: Time) -> Current {
        let zone = self.clock.zone();
        let offset = zone.offset_at(time);
        let [start, next] = self.on_the_wall(time + offset);
        let change = zone.change_up_to(time);
        let start = if change <= start - offset {
            start - offset
        } else if change + zone.offset_at(change - 1) <= start {
            // The clocks jumped over the start.
            change
        } else {
            self.short_one_at(change - 1).start
        };
        Current {
            start,
            lasts_until: zone.change_after(time).min(next - offset),
        }
    }

    /// The last start that is not after a wall-clock time, and the next one.
    fn on_the_wall(&self, wall: Time) -> [Time; 2] {
        let wall = wall.saturating_sub(self.offset);
        let every = |length: Time, origin: Time| {
            let start = wall.saturating_sub((wall.saturating_sub(origin)).rem_euclid(length));
            [start, start.saturating_add(length)]
        };
        let every_months = |count: Time| {
            let (year, date) = Clock::calendar_date(wall.div_euclid(NANOS_PER_DAY) as i64);
            let month = Time::from(year) * 12 + Time::from(date.month()) - 1;
            let first = month - month.rem_euclid(count);
            [first, first + count].map(start_of_month)
        };
        let starts = match self.unit {
            PeriodUnit::Fixed(length) => every(length, 0),
            PeriodUnit::Day => every(NANOS_PER_DAY, 0),
            PeriodUnit::Week => every(7 * NANOS_PER_DAY, FIRST_MONDAY),
            PeriodUnit::Month => every_months(1),
            PeriodUnit::Quarter => every_months(3),
            PeriodUnit::Year => every_months(12),
        };
        starts.map(|start| start.saturating_add(self.offset))
    }
}

/// Months are counted from January of the year zero.
fn start_of_month(month: Time) -> Time {
    let within = month.rem_euclid(CYCLE_MONTHS);
    let date = Date::new((within / 12) as i16, (within % 12 + 1) as i8, 1).unwrap_or_default();
    (Time::from(day_of_date(date)) + month.div_euclid(CYCLE_MONTHS) * CYCLE_DAYS) * NANOS_PER_DAY
}

#[cfg(test)]
mod tests {
    use super::*;

    fn start(zone: &str, period: &str, offset: &str, time: &str) -> String {
        let clock = Clock::new(Kind::TimestampMicros, zone.parse().unwrap());
        let current = Period::new(period, offset, clock.clone())
            .unwrap()
            .at(clock.parse(time).unwrap());
        clock.text(current.start)
    }

    #[test]
    fn calendar_periods_start_on_the_local_clock() {
        let tokyo = |period, offset, time| start("Asia/Tokyo", period, offset, time);
        assert_eq!(
            tokyo("1w", "", "1969-12-28T23:00"),
            "1969-12-22T00:00:00+09:00"
        );
        assert_eq!(
            tokyo("3mo", "", "2024-06-30T23:59"),
            "2024-04-01T00:00:00+09:00"
        );
        assert_eq!(
            tokyo("1d", "9h", "2024-03-01T08:59"),
            "2024-02-29T09:00:00+09:00"
        );
        assert_eq!(
            tokyo("1y", "1s", "2024-01-01T00:00"),
            "2023-01-01T00:00:01+09:00"
        );
    }

    #[test]
    fn a_repeated_hour_makes_new_periods_only_for_spans_up_to_an_hour() {
        let second_time = |period| start("America/New_York", period, "", "2024-11-03T01:10-05:00");
        assert_eq!(second_time("1h"), "2024-11-03T01:00:00-05:00");
        assert_eq!(second_time("45min"), "2024-11-03T01:30:00-04:00");
        assert_eq!(second_time("90min"), "2024-11-03T01:30:00-04:00");
    }

    #[test]
    fn a_start_that_the_clocks_skip_comes_as_they_do_so() {
        let after = |period| start("America/New_York", period, "", "2024-03-10T03:10-04:00");
        assert_eq!(after("2h"), "2024-03-10T03:00:00-04:00");
        assert_eq!(after("40min"), "2024-03-10T03:00:00-04:00");
    }

    #[test]
    fn other_periods_are_refused_with_the_cause() {
        let dates = || Clock::new(Kind::Date, "UTC".parse().unwrap());
        for (period, offset, cause) in [
            ("2d", "", "not a period"),
            ("7d", "", "not a period"),
            ("0", "", "not a period"),
            ("month", "", "not a period"),
            ("1w", "-1d", "only start later"),
            ("6h", "", "whole days"),
            ("1d", "9h", "per-offset: \"9h\" is finer"),
            ("1y", "3mo", "no fixed length"),
        ] {
            let error = Period::new(period, offset, dates())
                .unwrap_err()
                .to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
