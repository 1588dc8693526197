//! Round places to label on a plot's axes.
//!
//! A wall time is what a clock in the plot's zone shows. In seconds, it is counted as if that zone
//! were UTC.

use std::ops::Range;

use durtop_core::internal::{Kind, NANOS, Time, Zone, civil_nanos};
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};

use super::axis::Axis;

/// An axis is cut into at most about this many steps. With more, labels of dates would touch.
const MAX_STEPS: i32 = 9;
/// How many steps are tried from the first tick. It is well over [`MAX_STEPS`], and ends the
/// search even where a step is too small to change a float.
const TRIED_STEPS: i32 = 2 * MAX_STEPS;
/// With a step in this range, numbers are short enough to write without an exponent.
const PLAIN_STEPS: Range<f64> = 1e-6..1e12;

const MINUTE: f64 = 60.0;
const HOUR: f64 = 60.0 * MINUTE;
const DAY: f64 = 24.0 * HOUR;
const MEAN_MONTH: f64 = 30.5 * DAY;

/// The steps that a calendar axis can take, each list from short to long.
const SECOND_STEPS: [f64; 5] = [1.0, 2.0, 5.0, 15.0, 30.0];
const MINUTE_STEPS: [f64; 5] = [1.0, 2.0, 5.0, 15.0, 30.0];
const HOUR_STEPS: [f64; 5] = [1.0, 2.0, 3.0, 6.0, 12.0];
const DAY_STEPS: [f64; 4] = [1.0, 2.0, 7.0, 14.0];
const MONTH_STEPS: [i32; 4] = [1, 2, 3, 6];
const YEAR_STEPS: [i32; 11] = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1_000, 2_500];
/// The step for an axis that is too long for any of those.
const LONGEST_STEP_YEARS: i32 = 5_000;
/// `jiff` panics at a span of much more than this, which is nearly its whole calendar.
const MAX_SPAN_MONTHS: i32 = 230_000;

/// A labelled place on an axis.
pub struct Tick {
    pub value: f64,
    pub label: String,
}

/// Ticks at the multiples of 1, 2 or 5 times a power of ten.
pub fn numbers(axis: Axis) -> Vec<Tick> {
    numbers_in(axis, MAX_STEPS)
}

/// The same, on an axis that has room for only so many steps.
pub fn numbers_in(axis: Axis, steps: i32) -> Vec<Tick> {
    let steps = f64::from(steps.min(MAX_STEPS));
    // `high - low` could overflow.
    let least_step = axis.high / steps - axis.low / steps;
    let decade = 10_f64.powf(least_step.log10().floor());
    let step = [decade, 2.0 * decade, 5.0 * decade]
        .into_iter()
        .find(|&step| step >= least_step)
        .unwrap_or(10.0 * decade);
    let tick = |value| Tick {
        value,
        label: number_label(value, step),
    };
    multiples(axis.low, axis.high, step).map(tick).collect()
}

/// A number with as many decimal places as `step` has.
fn number_label(value: f64, step: f64) -> String {
    if !PLAIN_STEPS.contains(&step) {
        return format!("{value:.2e}");
    }
    let places = (-step.log10().floor()).max(0.0) as usize;
    // Adding zero turns -0 into 0.
    format!("{:.places$}", value + 0.0)
}

/// The multiples of `step` from `low` to `high`.
fn multiples(low: f64, high: f64, step: f64) -> impl Iterator<Item = f64> {
    let first = (low / step).ceil();
    (0..=TRIED_STEPS)
        .map(move |steps| (first + f64::from(steps)) * step)
        .filter(move |&multiple| multiple <= high)
}

/// For an axis of seconds since 1970: years, months, days or times of day on the local calendar.
pub fn times(axis: Axis, kind: Kind, zone: &Zone) -> Vec<Tick> {
    // One offset is near enough for choosing wall times. Each is then resolved exactly.
    let offset = (zone.offset_at(axis.low as Time * NANOS) / NANOS) as f64;
    let Some(start) = wall_time(axis.low + offset) else {
        return Vec::new();
    };
    let step = Step::at_least((axis.high - axis.low) / f64::from(MAX_STEPS), kind);
    let wall_times = match step {
        Step::Seconds(seconds) => multiples(axis.low + offset, axis.high + offset, seconds)
            .filter_map(wall_time)
            .collect(),
        Step::Months(months) => month_starts(start, months),
    };

    let mut ticks = Vec::new();
    for wall in wall_times {
        let value = (zone.resolve(civil_nanos(wall)) / NANOS) as f64;
        if (axis.low..=axis.high).contains(&value) {
            let label = wall.strftime(step.pattern()).to_string();
            ticks.push(Tick { value, label });
        }
    }
    ticks
}

/// The distance between the ticks of a calendar axis.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Step {
    Seconds(f64),
    Months(i32),
}

impl Step {
    /// The shortest round step of at least `least` seconds. Dates take none shorter than a day.
    fn at_least(least: f64, kind: Kind) -> Self {
        let mut fixed = Vec::new();
        if kind != Kind::Date {
            fixed.extend(SECOND_STEPS);
            fixed.extend(MINUTE_STEPS.map(|minutes| minutes * MINUTE));
            fixed.extend(HOUR_STEPS.map(|hours| hours * HOUR));
        }
        fixed.extend(DAY_STEPS.map(|days| days * DAY));
        if let Some(seconds) = fixed.into_iter().find(|&seconds| seconds >= least) {
            return Self::Seconds(seconds);
        }
        let months = MONTH_STEPS
            .into_iter()
            .chain(YEAR_STEPS.map(|years| 12 * years))
            .find(|&months| f64::from(months) * MEAN_MONTH >= least);
        Self::Months(months.unwrap_or(12 * LONGEST_STEP_YEARS))
    }

    /// The `strftime` pattern that tells neighbouring ticks apart.
    fn pattern(self) -> &'static str {
        match self {
            Self::Months(12..) => "%Y",
            Self::Months(_) => "%Y-%m",
            Self::Seconds(DAY..) => "%Y-%m-%d",
            Self::Seconds(MINUTE..) => "%m-%d %H:%M",
            Self::Seconds(_) => "%H:%M:%S",
        }
    }
}

/// `None` if it is beyond the calendar.
fn wall_time(seconds: f64) -> Option<DateTime> {
    let timestamp = Timestamp::from_second(seconds as i64).ok()?;
    Some(TimeZone::UTC.to_datetime(timestamp))
}

/// The starts of every `step`-th month, from the last one at or before `start`. Months are counted
/// from the year 0, so that quarters and decades begin where they should.
fn month_starts(start: DateTime, step: i32) -> Vec<DateTime> {
    let month_number = i32::from(start.year()) * 12 + i32::from(start.month()) - 1;
    let months_into_step = month_number.rem_euclid(step);
    let this_month = start.first_of_month().start_of_day();
    (0..=TRIED_STEPS)
        .map(|steps| (steps * step - months_into_step).min(MAX_SPAN_MONTHS))
        .filter_map(|months| this_month.checked_add(months.months()).ok())
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(ticks: &[Tick]) -> String {
        let labels: Vec<_> = ticks.iter().map(|tick| tick.label.as_str()).collect();
        labels.join(", ")
    }

    fn number_labels(low: f64, high: f64) -> String {
        labels(&numbers(Axis { low, high }))
    }

    fn time_ticks(low: &str, high: &str, kind: Kind, zone: &str) -> Vec<Tick> {
        let seconds = |text: &str| text.parse::<Timestamp>().unwrap().as_second() as f64;
        let axis = Axis {
            low: seconds(low),
            high: seconds(high),
        };
        times(axis, kind, &zone.parse().unwrap())
    }

    fn date_labels(low: &str, high: &str) -> String {
        let midnight = |date| format!("{date}T00:00:00Z");
        labels(&time_ticks(
            &midnight(low),
            &midnight(high),
            Kind::Date,
            "UTC",
        ))
    }

    #[test]
    fn numbers_are_round_and_as_precise_as_their_step() {
        assert_eq!(number_labels(3.0, 104.0), "20, 40, 60, 80, 100");
        assert_eq!(number_labels(-0.3, 1.9), "0.0, 0.5, 1.0, 1.5");
        assert_eq!(
            number_labels(1e12, 2.1e13),
            "5.00e12, 1.00e13, 1.50e13, 2.00e13"
        );
    }

    #[test]
    fn quarters_and_decades_begin_where_they_should() {
        assert_eq!(
            date_labels("2023-02-10", "2024-09-20"),
            "2023-04, 2023-07, 2023-10, 2024-01, 2024-04, 2024-07"
        );
        assert_eq!(
            date_labels("1973-06-01", "2024-06-01"),
            "1980, 1990, 2000, 2010, 2020"
        );
    }

    #[test]
    fn dates_have_no_ticks_within_a_day() {
        assert_eq!(Step::at_least(4_000.0, Kind::Date), Step::Seconds(86_400.0));
        assert_eq!(
            Step::at_least(4_000.0, Kind::TimestampNanos),
            Step::Seconds(7_200.0)
        );
    }

    #[test]
    fn days_start_at_local_midnight_across_a_clock_change() {
        let ticks = time_ticks(
            "2024-03-28T12:00:00Z",
            "2024-04-02T12:00:00Z",
            Kind::TimestampNanos,
            "Europe/Berlin",
        );
        assert_eq!(
            labels(&ticks),
            "2024-03-29, 2024-03-30, 2024-03-31, 2024-04-01, 2024-04-02"
        );
        assert_eq!(ticks[3].value - ticks[2].value, 23.0 * HOUR);
    }
}
