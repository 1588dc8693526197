//! Lengths of time, as a race result or a log has them: `2:09:41`, `1h 30min` or `PT1.5S`.

use crate::time::{NANOS, Time, parse_decimal, write_decimal};

const MINUTE: Time = 60 * NANOS;
const HOUR: Time = 60 * MINUTE;
const DAY: Time = 24 * HOUR;

/// From long to short, which is the order that a cell must have them in.
const UNITS: [(&[&str], Time); 5] = [
    (&["d", "day", "days"], DAY),
    (&["h", "hr", "hrs", "hour", "hours"], HOUR),
    (&["m", "min", "mins", "minute", "minutes"], MINUTE),
    (&["s", "sec", "secs", "second", "seconds"], NANOS),
    (&["ms"], NANOS / 1_000),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Duration {
    pub seconds: f64,
    /// It is one number and one unit, such as `5m`, which need not be a duration at all.
    pub has_one_unit: bool,
}

/// Two fields with a colon between them are minutes and seconds.
pub fn read_duration(cell: &str) -> Option<Duration> {
    let (sign, text) = match cell.strip_prefix('-') {
        Some(rest) => (-1, rest),
        None => (1, cell.strip_prefix('+').unwrap_or(cell)),
    };
    let mut has_one_unit = false;
    let nanos = if let Some(iso) = text.strip_prefix('P') {
        let (days, time) = iso.split_once('T').unwrap_or((iso, ""));
        // Before the `T`, an `M` is months, which have no fixed length.
        if !days.is_empty() && !days.ends_with('D') || days.contains('M') {
            return None;
        }
        with_units(&[days, time].concat().to_lowercase())?.nanos
    } else if text.contains(':') {
        match text.rsplit_once(' ') {
            // Python counts the time of day forwards even from a negative number of days.
            Some((days, time)) => {
                let days = with_units(days.trim_end_matches(','))?.nanos;
                days.checked_add(sign * with_colons(time.trim_start_matches('+'))?)?
            }
            None => with_colons(text)?,
        }
    } else {
        let sum = with_units(text)?;
        has_one_unit = sum.terms == 1;
        sum.nanos
    };
    // Through its digits, so that it is rounded once.
    let mut seconds = String::new();
    write_decimal(sign * nanos, &mut seconds);
    Some(Duration {
        seconds: seconds.parse().ok()?,
        has_one_unit,
    })
}

/// In billionths. No duration has thousands separators, so a comma is a decimal mark.
fn count(digits: &str) -> Option<Time> {
    let is_plain = |byte: u8| byte.is_ascii_digit() || byte == b'.' || byte == b',';
    if !digits.starts_with(|c: char| c.is_ascii_digit()) || !digits.bytes().all(is_plain) {
        return None;
    }
    parse_decimal(&digits.replace(',', "."))
}

fn with_colons(text: &str) -> Option<Time> {
    let (mut nanos, mut rest) = text
        .split_once(':')
        .and_then(|(first, rest)| Some((count(first)?, rest)))?;
    for _ in 0..2 {
        let (field, later) = rest.split_once(':').unwrap_or((rest, ""));
        let has_two_digits = field.split(['.', ',']).next()?.len() == 2;
        let value = count(field).filter(|&value| has_two_digits && value < MINUTE)?;
        if nanos % NANOS != 0 {
            return None;
        }
        nanos = nanos.checked_mul(60)?.checked_add(value)?;
        if field.len() == rest.len() {
            return Some(nanos);
        }
        rest = later;
    }
    None
}

struct Sum {
    nanos: Time,
    terms: usize,
}

fn with_units(mut text: &str) -> Option<Sum> {
    let mut units = UNITS.iter();
    let mut sum = Sum { nanos: 0, terms: 0 };
    while !text.is_empty() {
        let (digits, rest) = text.split_at(text.find(|c: char| c.is_ascii_alphabetic())?);
        let after = rest.trim_start_matches(|c: char| c.is_ascii_alphabetic());
        let name = &rest[..rest.len() - after.len()];
        // `1,200 ms` is no fraction.
        if digits
            .rsplit_once(',')
            .is_some_and(|(_, last)| last.trim().len() == 3)
        {
            return None;
        }
        let (_, unit) = units.find(|(names, _)| names.contains(&name))?;
        let nanos = count(digits.trim())?.checked_mul(*unit)? / NANOS;
        sum.nanos = sum.nanos.checked_add(nanos)?;
        sum.terms += 1;
        text = after.trim_start();
    }
    (sum.terms > 0).then_some(sum)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_spelling_gives_seconds() {
        for (cell, seconds) in [
            ("2:09:41", 7_781.0),
            ("1:43.25", 103.25),
            ("1:43,25", 103.25),
            ("100:00:00", 360_000.0),
            ("-0:01.5", -1.5),
            ("1 day, 0:00:01", 86_401.0),
            ("0 days 02:09:41", 7_781.0),
            ("-1 days +23:59:59", -1.0),
            ("1h 30min", 5_400.0),
            ("2h09m41s", 7_781.0),
            ("350ms", 0.35),
            ("PT103.25S", 103.25),
            ("P1DT1M", 86_460.0),
        ] {
            assert_eq!(read_duration(cell).unwrap().seconds, seconds, "{cell}");
        }
        for cell in [
            "3:1",
            "1:60",
            "1:02:03:04",
            "1:02:",
            "1.5:00",
            "P1M",
            "P",
            "5",
            "1s 1h",
            "",
        ] {
            assert_eq!(read_duration(cell), None, "{cell}");
        }
    }
}
