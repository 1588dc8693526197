//! `year`, `month`, `day`, `weekday` and `hour`.

use arrow_array::{Array, ArrayRef, Int64Array};

use crate::error::{Error, Result};
use crate::kind::Kind;
use crate::table::ExactColumn;
use crate::time::{Clock, NANOS, Zone};

const NANOS_PER_HOUR: i64 = 3_600 * NANOS as i64;

/// A part of a date or timestamp, on the local calendar and clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DatePart {
    Year,
    Month,
    Day,
    /// Monday is 1, and Sunday 7.
    Weekday,
    Hour,
}

impl DatePart {
    pub const NAMED: [(&str, Self); 5] = [
        ("year", Self::Year),
        ("month", Self::Month),
        ("day", Self::Day),
        ("weekday", Self::Weekday),
        ("hour", Self::Hour),
    ];

    pub fn named(name: &str) -> Option<Self> {
        let found = Self::NAMED.iter().find(|(known, _)| *known == name);
        found.map(|&(_, part)| part)
    }

    pub(super) fn of_each(self, cells: &ArrayRef, zone: &Zone) -> Result<Int64Array> {
        let times = ExactColumn::of(cells)?;
        let kind =
            Kind::of(cells.data_type()).ok_or_else(|| Error::failed("a time has no kind"))?;
        let clock = Clock::new(kind, zone.clone());
        // Neighbouring rows mostly share their day, and the calendar is the slow step.
        let mut latest = None;
        let part_of = |row| {
            let (day, nanos) = clock.local_day(times.at(row)).unwrap_or_default();
            if self == Self::Hour {
                return nanos / NANOS_PER_HOUR;
            }
            match latest {
                Some((known_day, part)) if known_day == day => part,
                _ => latest.insert((day, self.of_day(day))).1,
            }
        };
        let parts: Vec<i64> = (0..cells.len()).map(part_of).collect();
        Ok(Int64Array::new(parts.into(), cells.nulls().cloned()))
    }

    fn of_day(self, day: i64) -> i64 {
        let (year, date) = Clock::calendar_date(day);
        match self {
            Self::Year => year,
            Self::Month => date.month().into(),
            Self::Day => date.day().into(),
            Self::Weekday => date.weekday().to_monday_one_offset().into(),
            Self::Hour => 0,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow_array::{Date32Array, TimestampMicrosecondArray};

    use super::*;

    fn parts(cells: ArrayRef, zone: &str) -> [i64; 5] {
        DatePart::NAMED.map(|(_, part)| {
            part.of_each(&cells, &zone.parse().unwrap())
                .unwrap()
                .value(0)
        })
    }

    #[test]
    fn a_timestamp_follows_the_zone_and_a_date_has_none() {
        let epoch = TimestampMicrosecondArray::from(vec![0]).with_timezone("UTC");
        assert_eq!(
            parts(Arc::new(epoch), "America/New_York"),
            [1969, 12, 31, 3, 19]
        );
        let far = Date32Array::from(vec![-200_000]);
        assert_eq!(parts(Arc::new(far), "America/New_York"), [1422, 6, 3, 1, 0]);
    }
}
