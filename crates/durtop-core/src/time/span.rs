//! The length of one side of a window.

use std::ops::RangeInclusive;

use super::{NANOS, NANOS_PER_DAY, Time, parse_decimal};
use crate::error::{Error, Result, quoted};
use crate::kind::Kind;

/// The calendar runs from the year -9999 to 9999, so no longer span can mean anything.
const MOST_YEARS: Time = 19_998;
const MOST_MONTHS: Time = MOST_YEARS * 12;
const MOST_DAYS: Time = MOST_YEARS * 366;

/// A value, or what is wrong with its text, as the rest of a sentence that starts with that text.
type Parsed<T> = std::result::Result<T, &'static str>;

const TOO_LONG: &str = "is too long a span; write all for no limit";

/// How far a window reaches on one side.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Span {
    /// The same length everywhere.
    Fixed(Time),
    /// Calendar days, which clock changes make longer or shorter.
    Days(i32),
    /// Calendar months.
    Months(i32),
    /// No limit.
    All,
}

/// What a unit's name stands for.
enum Unit {
    Nanos(Time),
    Days(Time),
    Months(Time),
}

fn read_unit(name: &str) -> Parsed<Unit> {
    Ok(match name.to_lowercase().as_str() {
        "m" => return Err("has an ambiguous unit: write min for minutes or mo for months"),
        "ns" | "nanosecond" | "nanoseconds" => Unit::Nanos(1),
        "us" | "µs" | "μs" | "microsecond" | "microseconds" => Unit::Nanos(1_000),
        "ms" | "millisecond" | "milliseconds" => Unit::Nanos(1_000_000),
        "s" | "sec" | "secs" | "second" | "seconds" => Unit::Nanos(NANOS),
        "min" | "mins" | "minute" | "minutes" => Unit::Nanos(60 * NANOS),
        "h" | "hr" | "hrs" | "hour" | "hours" => Unit::Nanos(3_600 * NANOS),
        "d" | "day" | "days" => Unit::Days(1),
        "w" | "week" | "weeks" => Unit::Days(7),
        "mo" | "month" | "months" => Unit::Months(1),
        "y" | "yr" | "yrs" | "year" | "years" => Unit::Months(12),
        _ => {
            return Err(
                "is not a span: write all, or a count and one of ns, us, ms, s, min, h, d, w, mo, y",
            );
        }
    })
}

/// A count, in billionths.
fn read_count(number: &str) -> Parsed<Time> {
    /// A float this large has no fraction, so only its size can be at fault.
    const HUGE: f64 = 1e18;
    if let Some(count) = parse_decimal(number) {
        return Ok(count);
    }
    Err(match number.parse::<f64>() {
        Ok(count) if count > HUGE => TOO_LONG,
        Ok(_) => "has more than 9 decimal places",
        Err(_) => "is not a span: write a number, all, or one count and unit such as 90d or 5y",
    })
}

/// The days or months in a count of units that are `each` of them long.
fn calendar_length(count: Time, each: Time, most: Time) -> Parsed<i32> {
    if count % NANOS != 0 {
        return Err("needs a whole count of days, weeks, months or years");
    }
    let total = count / NANOS * each;
    if total > most {
        return Err(TOO_LONG);
    }
    Ok(total as i32)
}

/// The nanoseconds in a count of units that are `each` of them long.
fn fixed_length(count: Time, each: Time) -> Parsed<Time> {
    let billionths = count.checked_mul(each).ok_or(TOO_LONG)?;
    if billionths / NANOS > MOST_DAYS * NANOS_PER_DAY {
        return Err(TOO_LONG);
    }
    if billionths % NANOS != 0 {
        return Err("is finer than a nanosecond");
    }
    Ok(billionths / NANOS)
}

impl Span {
    pub const ZERO: Self = Self::Fixed(0);

    /// Reads a span for a time column of the given kind.
    pub fn parse(text: &str, kind: Kind) -> Result<Self> {
        Self::read(text.trim(), kind)
            .map_err(|fault| Error::invalid(format!("{} {fault}", quoted(text))))
    }

    fn read(text: &str, kind: Kind) -> Parsed<Self> {
        if text.eq_ignore_ascii_case("all") {
            return Ok(Self::All);
        }
        if text.starts_with('-') {
            return Err(
                "is negative; a span is a length, and --back or --ahead gives its direction",
            );
        }
        let number = text.trim_end_matches(char::is_alphabetic);
        let unit = match &text[number.len()..] {
            "" => None,
            name => Some(read_unit(name)?),
        };
        let count = read_count(number.trim())?;
        // Zero is the same in every unit, and on every kind of time.
        if count == 0 {
            return Ok(Self::ZERO);
        }
        match unit {
            None if kind.is_temporal() => {
                Err("needs a unit, such as 90d or 5y, since time is dates or timestamps")
            }
            None => Ok(Self::Fixed(count)),
            Some(_) if !kind.is_temporal() => Err(
                "has a unit, but time is plain numbers: write a bare number, or load the time with \
                 --time-unit if it counts from 1970, or with --time-format %Y%m%d or the like if it is dates",
            ),
            Some(Unit::Days(each)) => calendar_length(count, each, MOST_DAYS).map(Self::Days),
            Some(Unit::Months(each)) => calendar_length(count, each, MOST_MONTHS).map(Self::Months),
            Some(Unit::Nanos(each)) => fixed_length(count, each).map(Self::Fixed),
        }
    }

    /// No window's side is shorter or longer than this, whatever its time and zone.
    pub(crate) fn lengths(self) -> RangeInclusive<u128> {
        /// One zone's offsets from UTC differ by less than this.
        const MOST_OFFSET_DAYS: Time = 2;
        /// The days in 4,800 months, after which the calendar repeats.
        const CYCLE_DAYS: Time = 146_097;
        /// Short months, leap years and month ends take a run of months less far than this from as
        /// many months of the average length.
        const MOST_DRIFT_DAYS: Time = 9;
        let nanos = |days: Time| (days.max(0) * NANOS_PER_DAY).unsigned_abs();
        let around = |days: Time, margin: Time| nanos(days - margin)..=nanos(days + margin);
        match self {
            Self::Fixed(length) => length.unsigned_abs()..=length.unsigned_abs(),
            Self::Days(days) => around(days.into(), MOST_OFFSET_DAYS),
            Self::Months(months) => around(
                Time::from(months) * CYCLE_DAYS / 4_800,
                MOST_OFFSET_DAYS + MOST_DRIFT_DAYS,
            ),
            Self::All => u128::MAX..=u128::MAX,
        }
    }

    /// Roughly how long it is, to compare the two sides of a window.
    pub(super) fn rough(self) -> Time {
        match self {
            Self::Fixed(length) => length,
            Self::Days(days) => Time::from(days) * NANOS_PER_DAY,
            Self::Months(months) => Time::from(months) * 30 * NANOS_PER_DAY,
            Self::All => Time::MAX,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn calendar_spans_keep_to_their_lengths() {
        use crate::time::{Clock, Direction};

        for zone in ["Pacific/Apia", "America/Sitka"] {
            let clock = Clock::new(Kind::TimestampMicros, zone.parse().unwrap());
            let days = (-45_000..50_000).step_by(61).map(|day| day * NANOS_PER_DAY);
            for span in [
                Span::Days(7),
                Span::Months(1),
                Span::Months(7),
                Span::Months(2_003),
            ] {
                for (time, direction) in days
                    .clone()
                    .zip([Direction::Back, Direction::Ahead].repeat(999))
                {
                    let length = clock.shift(time, span, direction).abs_diff(time);
                    assert!(span.lengths().contains(&length), "{zone} {span:?} {time}");
                }
            }
        }
    }

    #[test]
    fn spans_are_read_or_refused_with_the_cause() {
        assert_eq!(Span::parse("5 Years", Kind::Date), Ok(Span::Months(60)));
        assert_eq!(Span::parse("52w", Kind::Date), Ok(Span::Days(364)));
        assert_eq!(
            Span::parse("1.5h", Kind::Date),
            Ok(Span::Fixed(5_400 * NANOS))
        );
        assert_eq!(
            Span::parse("0.25", Kind::Decimal),
            Ok(Span::Fixed(NANOS / 4))
        );
        assert_eq!(Span::parse("0", Kind::Date), Ok(Span::ZERO));
        for (text, kind, cause) in [
            ("5m", Kind::Date, "ambiguous"),
            ("-1d", Kind::Date, "negative"),
            ("5", Kind::Date, "needs a unit"),
            ("5d", Kind::Integer, "bare number"),
            ("1.5y", Kind::Date, "whole count"),
            ("99999999y", Kind::Date, "too long"),
            ("1e40", Kind::Integer, "too long"),
            ("1y6mo", Kind::Date, "not a span"),
        ] {
            let error = Span::parse(text, kind).unwrap_err().to_string();
            assert!(error.contains(cause), "{text}");
        }
    }
}
