//! Dates and times as people write them. A scanner finds the fields, and `jiff` judges them.

use durtop_core::internal::{NANOS, NANOS_PER_DAY, Time, day_of_date};
use jiff::civil::Date;

use super::moment::{Moment, Order};

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];
/// Three letters tell every month and weekday apart.
const SHORTEST_NAME: usize = 3;
/// The digits of a date without separators, such as `20231228`.
const COMPACT_DATE_DIGITS: usize = 8;
/// The decimal places of a nanosecond.
const FRACTION_DIGITS: usize = 9;

/// Reads a date, with a time and an offset if it has them. With `months`, a bare month is its first
/// day, and so is one whose day is 00, for unknown. A year needs four digits, since no rule can tell 1938 from 2038.
pub fn read_time(cell: &str, order: Order, months: bool) -> Option<Moment> {
    let mut scanner = Scanner {
        rest: cell.as_bytes(),
    };
    let date = scanner.date(order, months)?;
    let midnight = Time::from(day_of_date(date)) * NANOS_PER_DAY;
    if scanner.rest.is_empty() {
        return Some(Moment::Date(midnight));
    }
    if !(scanner.eat("T") || scanner.eat(" at ") || scanner.eat(",") || scanner.eat(" ")) {
        return None;
    }
    scanner.skip_spaces();
    let wall = midnight + scanner.time_of_day()?;
    let moment = scanner.apply_offset(wall)?;
    scanner.rest.is_empty().then_some(moment)
}

/// A field of a date.
#[derive(Clone, Copy)]
enum Part {
    Year(i64),
    /// A month by name, counted from 1.
    Month(i64),
    /// A day, or a month by number.
    Small(i64),
}

/// A run of digits.
struct Digits {
    value: i64,
    count: usize,
}

/// The date with these fields, if it exists. No field has more than four digits, and only a year
/// has more than two, so the casts lose nothing.
#[inline]
fn civil_date(year: i64, month: i64, day: i64) -> Option<Date> {
    Date::new(year as i16, month as i8, day as i8).ok()
}

/// The date that three fields spell. `order` counts only where the fields leave it open.
#[inline]
fn date_of_parts(parts: [Part; 3], order: Order, months: bool) -> Option<Date> {
    use Part::{Month, Small, Year};
    // All zeros are no year at all.
    let civil_date = |year, month: i64, day| match day {
        0 if months && year > 0 => civil_date(year, month.max(1), 1),
        _ => civil_date(year, month, day),
    };
    match parts {
        [Year(year), Small(month) | Month(month), Small(day)]
        | [Small(day), Month(month), Year(year)]
        | [Month(month), Small(day), Year(year)] => civil_date(year, month, day),
        [Small(first), Small(second), Year(year)] => match order {
            Order::DayFirst => civil_date(year, second, first),
            Order::MonthFirst => civil_date(year, first, second),
        },
        _ => None,
    }
}

/// The first day of the month that two fields spell.
fn first_of_month(parts: [Part; 2]) -> Option<Date> {
    use Part::{Month, Small, Year};
    match parts {
        [Year(year), Small(month) | Month(month)] | [Small(month) | Month(month), Year(year)] => {
            civil_date(year, month, 1)
        }
        _ => None,
    }
}

/// A cursor in a cell. Each method takes what it reads off the front.
struct Scanner<'a> {
    rest: &'a [u8],
}

impl Scanner<'_> {
    /// Takes `text`, in any case, if it comes next.
    #[inline]
    fn eat(&mut self, text: &str) -> bool {
        match self.rest.split_at_checked(text.len()) {
            Some((head, rest)) if head.eq_ignore_ascii_case(text.as_bytes()) => {
                self.rest = rest;
                true
            }
            _ => false,
        }
    }

    fn skip_spaces(&mut self) {
        while self.eat(" ") || self.eat("\u{202f}") || self.eat("\u{a0}") {}
    }

    /// Skips what stands between the fields of a date: up to two characters, as in `28, 2023`.
    #[inline]
    fn skip_separator(&mut self) {
        let next_two = self.rest.iter().take(2);
        let count = next_two.take_while(|byte| b"-/., ".contains(byte)).count();
        self.rest = &self.rest[count..];
    }

    #[inline]
    fn at_digit(&self) -> bool {
        self.rest.first().is_some_and(u8::is_ascii_digit)
    }

    /// At least one digit, and up to `most`.
    #[inline]
    fn digits(&mut self, most: usize) -> Option<Digits> {
        let next = self.rest.iter().take(most);
        let count = next.take_while(|byte| byte.is_ascii_digit()).count();
        if count == 0 {
            return None;
        }
        let (digits, rest) = self.rest.split_at(count);
        self.rest = rest;
        let mut value = 0;
        for byte in digits {
            value = value * 10 + i64::from(byte - b'0');
        }
        Some(Digits { value, count })
    }

    #[inline]
    fn two_digits(&mut self) -> Option<i64> {
        let digits = self.digits(2)?;
        (digits.count == 2).then_some(digits.value)
    }

    /// The index of one of the names, written whole or cut short.
    fn name(&mut self, names: &[&str]) -> Option<usize> {
        let is_letter = |byte: &&u8| byte.is_ascii_alphabetic();
        let letters = self.rest.iter().take_while(is_letter).count();
        if letters < SHORTEST_NAME {
            return None;
        }
        let (word, rest) = self.rest.split_at(letters);
        let index = names.iter().position(|name| {
            let head = name.as_bytes().get(..letters);
            head.is_some_and(|head| head.eq_ignore_ascii_case(word))
        })?;
        self.rest = rest;
        Some(index)
    }

    #[inline]
    fn part(&mut self) -> Option<Part> {
        let Some(digits) = self.digits(COMPACT_DATE_DIGITS) else {
            let month = self.name(&MONTHS)?;
            return Some(Part::Month(month as i64 + 1));
        };
        match digits.count {
            4 => Some(Part::Year(digits.value)),
            1 | 2 => {
                self.skip_ordinal_suffix();
                Some(Part::Small(digits.value))
            }
            _ => None,
        }
    }

    /// Skips the `th` of `28th`.
    #[inline]
    fn skip_ordinal_suffix(&mut self) {
        if !self.rest.first().is_some_and(u8::is_ascii_lowercase) {
            return;
        }
        for suffix in ["st", "nd", "rd", "th"] {
            if self.eat(suffix) {
                return;
            }
        }
    }

    fn date(&mut self, order: Order, months: bool) -> Option<Date> {
        // Eight digits are a date only before a `T`. Alone, they are a number.
        let is_compact = self.rest.get(COMPACT_DATE_DIGITS) == Some(&b'T')
            && self.rest[..COMPACT_DATE_DIGITS]
                .iter()
                .all(u8::is_ascii_digit);
        if is_compact {
            let year = self.digits(4)?.value;
            let month = self.two_digits()?;
            let day = self.two_digits()?;
            return civil_date(year, month, day);
        }

        let weekday = self.name(&WEEKDAYS);
        if weekday.is_some() {
            self.skip_separator();
        }
        let first = self.part()?;
        self.skip_separator();
        let second = self.part()?;
        self.skip_separator();
        let date = if !self.rest.is_empty() {
            date_of_parts([first, second, self.part()?], order, months)?
        } else if months {
            first_of_month([first, second])?
        } else {
            return None;
        };
        let weekday_agrees =
            weekday.is_none_or(|day| day == date.weekday().to_monday_zero_offset() as usize);
        weekday_agrees.then_some(date)
    }

    /// Nanoseconds since midnight, from `13:05:09.5`, `130509` or `1 PM`. `24:00` ends the day.
    fn time_of_day(&mut self) -> Option<Time> {
        let mut hour = self.digits(2)?.value;
        let mut minute = 0;
        let mut second = 0;
        let mut nanos = 0;
        let has_colons = self.eat(":");
        let has_minute = has_colons || self.at_digit();
        if has_minute {
            minute = self.two_digits()?;
            let has_second = if has_colons {
                self.eat(":")
            } else {
                self.at_digit()
            };
            if has_second {
                second = self.two_digits()?;
                nanos = self.fraction_of_second()?;
            }
        }

        self.skip_spaces();
        if let Some(first_hour) = self.half_of_day() {
            if !(1..=12).contains(&hour) {
                return None;
            }
            hour = hour % 12 + first_hour;
        } else if !has_minute {
            // A lone number is an hour only with AM or PM.
            return None;
        }
        let time = Time::from((hour * 60 + minute) * 60 + second) * NANOS + Time::from(nanos);
        (minute < 60 && second < 60 && time <= NANOS_PER_DAY).then_some(time)
    }

    /// In nanoseconds, and 0 if there is none.
    #[inline]
    fn fraction_of_second(&mut self) -> Option<i64> {
        if !(self.eat(".") || self.eat(",")) {
            return Some(0);
        }
        let digits = self.digits(FRACTION_DIGITS)?;
        // Further zeros lose nothing. Any other digit is left over, and so refuses the cell.
        while self.eat("0") {}
        Some(digits.value * 10_i64.pow((FRACTION_DIGITS - digits.count) as u32))
    }

    /// Takes AM or PM, and gives the hour at which that half of the day starts.
    #[inline]
    fn half_of_day(&mut self) -> Option<i64> {
        if self.eat("am") || self.eat("a.m.") {
            Some(0)
        } else if self.eat("pm") || self.eat("p.m.") {
            Some(12)
        } else {
            None
        }
    }

    /// Makes an instant of `wall` if an offset follows. `None` if the offset is malformed.
    fn apply_offset(&mut self, wall: Time) -> Option<Moment> {
        self.skip_spaces();
        let names_utc = self.eat("z") || self.eat("utc") || self.eat("gmt");
        let sign = if self.eat("+") {
            1
        } else if self.eat("-") {
            -1
        } else if names_utc {
            return Some(Moment::Instant(wall));
        } else {
            return Some(Moment::Wall(wall));
        };
        let hours = self.digits(2)?.value;
        let minutes = self.offset_field()?;
        let seconds = self.offset_field()?;
        let offset = Time::from(sign * ((hours * 60 + minutes) * 60 + seconds)) * NANOS;
        (hours < 24).then_some(Moment::Instant(wall - offset))
    }

    /// The minutes or seconds of an offset, which are 0 if the cell ends before them.
    fn offset_field(&mut self) -> Option<i64> {
        if self.rest.is_empty() {
            return Some(0);
        }
        // The colon is optional.
        self.eat(":");
        self.two_digits().filter(|&value| value < 60)
    }
}

#[cfg(test)]
mod tests {
    use durtop_core::internal::{Clock, Kind, Zone};

    use super::*;

    fn read(cell: &str, order: Order) -> Option<String> {
        let zone = "Europe/Berlin".parse().unwrap();
        Some(match read_time(cell, order, true)? {
            Moment::Date(time) => Clock::new(Kind::Date, Zone::utc()).text(time),
            moment => Clock::new(Kind::TimestampNanos, Zone::utc()).text(moment.instant(&zone)),
        })
    }

    #[test]
    fn common_spellings_are_read() {
        for cell in [
            "2023-12-28",
            "2023/12/28",
            "2023.12.28",
            "28.12.2023",
            "28 Dec 2023",
            "28-DEC-2023",
            "Thu, December 28th, 2023",
        ] {
            assert_eq!(
                read(cell, Order::DayFirst).as_deref(),
                Some("2023-12-28"),
                "{cell}"
            );
        }
        for (cell, time) in [
            ("1/2/2023", "2023-01-02"),
            ("1500-03", "1500-03-01"),
            ("12/28/2023 12:05 AM", "2023-12-27T23:05:00Z"),
            ("Dec 28, 2023, 3\u{202f}PM", "2023-12-28T14:00:00Z"),
            ("2023-12-28 24:00", "2023-12-28T23:00:00Z"),
            (
                "2023-12-28T01:02:03.000000004+05:30",
                "2023-12-27T19:32:03.000000004Z",
            ),
            ("2023-12-28 01:02:03-05", "2023-12-28T06:02:03Z"),
            ("20231228T010203Z", "2023-12-28T01:02:03Z"),
            ("Thu, 28 Dec 2023 01:02:03 GMT", "2023-12-28T01:02:03Z"),
        ] {
            assert_eq!(
                read(cell, Order::MonthFirst).as_deref(),
                Some(time),
                "{cell}"
            );
        }
    }

    #[test]
    fn doubtful_spellings_are_refused() {
        for cell in [
            "28/12/2023",
            "1/2/23",
            "2023-02-30",
            "2023-12-28 13:00 PM",
            "2023-12-28 1:00 EST",
            "Fri 28 Dec 2023",
            "2023-12-28T00:00:00.0000000001",
        ] {
            assert_eq!(read(cell, Order::MonthFirst), None, "{cell}");
        }
    }

    #[test]
    fn a_bare_month_is_read_only_on_request() {
        assert_eq!(
            read_time("Jan 1970", Order::DayFirst, true),
            Some(Moment::Date(0))
        );
        assert_eq!(read_time("Jan 1970", Order::DayFirst, false), None);
    }

    #[test]
    fn the_order_counts_only_where_the_fields_leave_it_open() {
        assert_eq!(read("1/2/2023", Order::DayFirst).unwrap(), "2023-02-01");
        assert_eq!(read("Jan 2 2023", Order::DayFirst).unwrap(), "2023-01-02");
        assert_eq!(read("2023/1/2", Order::DayFirst).unwrap(), "2023-01-02");
    }

    #[test]
    fn an_offset_has_optional_colons_and_is_under_a_day() {
        let apply = |text: &str| {
            Scanner {
                rest: text.as_bytes(),
            }
            .apply_offset(0)
        };
        assert_eq!(apply(""), Some(Moment::Wall(0)));
        assert_eq!(apply(" UTC"), Some(Moment::Instant(0)));
        assert_eq!(apply("-0130"), Some(Moment::Instant(5_400 * NANOS)));
        assert_eq!(apply("+01:"), None);
        assert_eq!(apply("+24:00"), None);
    }
}
