//! Where periods start, found by watching the clock tick.

use jiff::civil::DateTime;
use jiff::{SignedDuration, Timestamp};

use crate::data::{Axis, Data, SECONDS_PER_DAY};
use crate::window::zone;
use crate::{Random, pick};

/// Every clock change and every start falls on one of these ticks.
const TICK_SECONDS: i64 = 900;
const HOUR: i64 = 3_600;

#[derive(Clone, Copy, Debug)]
enum Length {
    /// In seconds, or for numbers in the unit of the axis.
    Fixed(i64),
    Week,
    Months(i64),
}

#[derive(Clone, Debug)]
pub(crate) struct Periods {
    pub text: String,
    pub offset_text: String,
    length: Length,
    /// In the unit of the length.
    offset: i64,
}

impl Periods {
    pub fn random(random: &mut Random, data: &Data) -> Self {
        let calendar = [
            ("1d", Length::Fixed(SECONDS_PER_DAY)),
            ("1w", Length::Week),
            ("1mo", Length::Months(1)),
            ("3mo", Length::Months(3)),
            ("1y", Length::Months(12)),
            ("72h", Length::Fixed(72 * HOUR)),
        ];
        let short = [
            ("45min", 2_700),
            ("1h", HOUR),
            ("90min", 5_400),
            ("6h", 6 * HOUR),
        ];
        let short = short.map(|(text, seconds)| (text, Length::Fixed(seconds)));
        let ((text, length), (offset_text, offset)) = match data.axis {
            Axis::Date => (
                pick(random, &calendar),
                pick(random, &[("", 0), ("2d", 2 * SECONDS_PER_DAY)]),
            ),
            Axis::Seconds => (
                pick(random, &[&calendar[..], &short].concat()),
                pick(
                    random,
                    &[("", 0), ("", 0), ("150min", 9_000), ("9h", 9 * HOUR)],
                ),
            ),
            Axis::Integer | Axis::Quarters => {
                let length = pick(random, &[1, 3, 25, 5_000]);
                let offset = pick(random, &[0, 2]);
                return Self {
                    text: data.text(length),
                    offset_text: data.text(offset),
                    length: Length::Fixed(length),
                    offset,
                };
            }
        };
        Self {
            text: text.into(),
            offset_text: offset_text.into(),
            length,
            offset,
        }
    }

    /// The start of each record's period.
    pub fn starts(&self, data: &Data, tz: &str) -> Vec<i64> {
        let times = data.records.iter().map(|record| record.time);
        let (unit, tick, tz) = match (data.axis, self.length) {
            (Axis::Date, _) => (SECONDS_PER_DAY, SECONDS_PER_DAY, ""),
            (Axis::Seconds, _) => (1, TICK_SECONDS, tz),
            (_, Length::Fixed(length)) => {
                return times
                    .map(|time| time - (time - self.offset).rem_euclid(length))
                    .collect();
            }
            _ => unreachable!("numbers have no calendar"),
        };
        let first = times.clone().min().unwrap_or(0) * unit - self.longest_seconds();
        let last = times.clone().max().unwrap_or(0) * unit;
        let all = self.starts_between(first.div_euclid(tick) * tick, last, tick, tz);
        times
            .map(|time| all[all.partition_point(|&start| start <= time * unit) - 1] / unit)
            .collect()
    }

    fn longest_seconds(&self) -> i64 {
        let days = match self.length {
            Length::Months(months) => 31 * months,
            Length::Week | Length::Fixed(_) => 7,
        };
        (days + 2) * SECONDS_PER_DAY
    }

    fn starts_between(&self, first: i64, last: i64, tick: i64, tz: &str) -> Vec<i64> {
        let zone = jiff::tz::TimeZone::get(zone(tz)).expect("a known zone");
        let wall = |second: i64| {
            let offset = zone.to_offset(Timestamp::from_second(second).expect("a time in range"));
            second + i64::from(offset.seconds()) - self.offset
        };
        let mut starts = Vec::new();
        let mut highest = self.number_at(wall(first));
        for second in (first + tick..=last).step_by(tick as usize) {
            let number = self.number_at(wall(second));
            let is_start = match self.length {
                Length::Fixed(length) if length <= HOUR => {
                    wall(second).rem_euclid(length) == 0
                        || number > self.number_at(wall(second - 1))
                }
                _ => number > highest,
            };
            highest = highest.max(number);
            starts.extend(is_start.then_some(second));
        }
        starts
    }

    /// Numbers the periods by the wall clock, whose seconds are counted as if it were UTC.
    fn number_at(&self, wall: i64) -> i64 {
        match self.length {
            Length::Fixed(length) => wall.div_euclid(length),
            // 1970 began on a Thursday.
            Length::Week => (wall.div_euclid(SECONDS_PER_DAY) + 3).div_euclid(7),
            Length::Months(months) => {
                let date =
                    DateTime::constant(1970, 1, 1, 0, 0, 0, 0) + SignedDuration::from_secs(wall);
                (i64::from(date.year()) * 12 + i64::from(date.month()) - 1).div_euclid(months)
            }
        }
    }
}
