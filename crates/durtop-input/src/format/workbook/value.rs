//! A workbook's cell as text.

use std::ops::Range;

use calamine::{DataRef, ExcelDateTime};

/// The counts of days that are written as dates. Excel's last day, in the year 9999, is just under
/// three million.
const CALENDAR_DAYS: Range<f64> = 0.0..3e6;

/// The value as a CSV file would have it. An error, such as `#DIV/0!`, is empty.
pub fn cell_text(value: &DataRef<'_>) -> String {
    match value {
        DataRef::Empty | DataRef::Error(_) => String::new(),
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(value) => value.to_string(),
        DataRef::SharedString(text) => text.trim().to_owned(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            text.trim().to_owned()
        }
        DataRef::DateTime(time) => time_text(time),
    }
}

/// Excel stores dates, times of day and durations alike as a count of days.
fn time_text(time: &ExcelDateTime) -> String {
    let days = time.as_f64();
    if time.is_duration() || (0.0..1.0).contains(&days) {
        return clock_text(days);
    }
    if !CALENDAR_DAYS.contains(&days) {
        return days.to_string();
    }
    let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
    if hour == 0 && minute == 0 && second == 0 && milli == 0 {
        format!("{year:04}-{month:02}-{day:02}")
    } else {
        format!("{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{milli:03}")
    }
}

/// Hours, minutes and seconds, to the millisecond that a workbook keeps.
fn clock_text(days: f64) -> String {
    let millis = (days.abs() * 86_400_000.0).round() as u64;
    let seconds = millis / 1_000;
    let sign = if days < 0.0 { "-" } else { "" };
    let text = format!(
        "{sign}{:02}:{:02}:{:02}",
        seconds / 3_600,
        seconds / 60 % 60,
        seconds % 60
    );
    match millis % 1_000 {
        0 => text,
        fraction => format!("{text}.{fraction:03}"),
    }
}

#[cfg(test)]
mod tests {
    use calamine::ExcelDateTimeType::{DateTime, TimeDelta};

    use super::*;

    #[test]
    fn a_count_of_days_is_a_date_a_timestamp_a_time_or_a_number() {
        let text = |days, kind| time_text(&ExcelDateTime::new(days, kind, false));
        assert_eq!(text(45_292.0, DateTime), "2024-01-01");
        assert_eq!(text(45_292.5, DateTime), "2024-01-01T12:00:00.000");
        assert_eq!(text(0.25, DateTime), "06:00:00");
        assert_eq!(text(1.5, TimeDelta), "36:00:00");
        assert_eq!(text(-1.0, DateTime), "-1");
    }
}
