//! Columns that a file does not have itself: the value in a folder's name, or a time that is joined
//! from several columns. Their cells are text, and are read like any others.

use std::fmt::Write;

use arrow_array::LargeStringArray;
use arrow_array::builder::LargeStringBuilder;
use durtop_core::Result;
use durtop_core::internal::{Cells, Zone};
use jiff::civil::Date;

use super::rows::{RawColumn, Rows};
use crate::cell::{Order, is_missing_mark, read_time};

/// Appends the text of one row's cell.
type CellWriter<'a> = Box<dyn Fn(usize, &mut String) + 'a>;

pub enum Added {
    /// Empty if it is missing.
    Constant(String),
    JoinedTime {
        /// The positions of the columns, from the year or the date downwards.
        parts: Vec<usize>,
        /// The user's pattern reads them, with a space between each two.
        as_written: bool,
        below_year: BelowYear,
        /// The last part has the hour and the minute as one number, which may lack its leading zeros.
        ends_in_hhmm: bool,
    },
}

/// What the part after a year counts.
#[derive(Clone, Copy, PartialEq)]
pub enum BelowYear {
    Month,
    Quarter,
    Day,
}

impl BelowYear {
    /// The first day of the quarter, or the day, that two cells name.
    fn date(self, year: &str, part: &str) -> Option<Date> {
        let year = year.parse().ok().filter(|_| is_digits(year, 4..=4))?;
        if self == Self::Day {
            return Date::new(year, 1, 1)
                .ok()?
                .with()
                .day_of_year(part.parse().ok()?)
                .build()
                .ok();
        }
        let quarter: i8 = part.trim_start_matches('Q').parse().ok()?;
        Date::new(year, quarter.checked_mul(3)?.checked_sub(2)?, 1).ok()
    }
}

impl Added {
    /// The columns that it is made from.
    pub fn parts(&self) -> &[usize] {
        match self {
            Self::Constant(_) => &[],
            Self::JoinedTime { parts, .. } => parts,
        }
    }

    pub fn cells(&self, rows: &Rows<'_>, zone: &Zone) -> Result<LargeStringArray> {
        let (parts, as_written, below_year, ends_in_hhmm) = match self {
            Self::Constant(value) => {
                return Ok(LargeStringArray::from_iter_values(std::iter::repeat_n(
                    value, rows.count,
                )));
            }
            Self::JoinedTime {
                parts,
                as_written,
                below_year,
                ends_in_hhmm,
            } => (parts, *as_written, *below_year, *ends_in_hhmm),
        };
        let mut texts = vec![String::new(); parts.len()];
        let mut writers: Vec<CellWriter<'_>> = Vec::new();
        for &part in parts {
            writers.push(match rows.column(part) {
                RawColumn::Text(cells) => Box::new(move |row, out| out.push_str(cells.at(row))),
                RawColumn::Typed(array) => {
                    let cells = Cells::new(array, zone)?;
                    Box::new(move |row, out| cells.write(row, out))
                }
            });
        }
        let mut times = LargeStringBuilder::new();
        for row in 0..rows.count {
            for (text, write) in texts.iter_mut().zip(&writers) {
                text.clear();
                write(row, text);
            }
            for text in &mut texts {
                // A column of whole numbers becomes floats in pandas, once a cell is missing.
                text.truncate(text.strip_suffix(".0").unwrap_or(text).len());
            }
            if let Some(last) = texts
                .last_mut()
                .filter(|last| ends_in_hhmm && is_digits(last, 1..=3))
            {
                *last = format!("{last:0>4}");
            }
            let cells: Vec<&str> = texts.iter().map(String::as_str).collect();
            times.append_value(match as_written {
                _ if cells.iter().any(|cell| is_missing_mark(cell)) => String::new(),
                true => cells.join(" "),
                false if below_year == BelowYear::Month => joined(&cells),
                false => match below_year.date(cells[0], cells[1]) {
                    Some(date) => joined(&[&[date.to_string().as_str()], &cells[2..]].concat()),
                    None => cells.join(" and "),
                },
            });
        }
        Ok(times.finish())
    }
}

fn is_digits(cell: &str, lengths: std::ops::RangeInclusive<usize>) -> bool {
    lengths.contains(&cell.len()) && cell.bytes().all(|byte| byte.is_ascii_digit())
}

/// One time, in a usual spelling if its parts make sense.
fn joined(cells: &[&str]) -> String {
    let (mut time, rest) = match cells {
        [year, month, day, rest @ ..] if is_digits(year, 4..=4) => {
            (format!("{year}-{month}-{day}"), rest)
        }
        [year, month] if is_digits(year, 4..=4) => return format!("{year}-{month}"),
        // No rule can tell the century of a short year, so it is left for a pattern.
        [year, ..] if is_digits(year, 1..=3) => return cells.join(" "),
        [date, rest @ ..] if is_digits(date, 8..=8) => (
            format!("{}-{}-{}", &date[..4], &date[4..6], &date[6..]),
            rest,
        ),
        // Spreadsheets and frames give a date its midnight.
        [date, rest @ ..] => (without_midnight(date, rest).to_owned(), rest),
        [] => return String::new(),
    };
    let (clock, rest) = rest.split_at(clock_fields(rest));
    // Writing to a string cannot fail.
    let _ = match clock {
        [hour] => write!(time, " {hour}:00"),
        [hour, minute] => write!(time, " {hour}:{minute:0>2}"),
        [hour, minute, second] => {
            let zero = if second.find('.').unwrap_or(second.len()) == 1 {
                "0"
            } else {
                ""
            };
            write!(time, " {hour}:{minute:0>2}:{zero}{second}")
        }
        _ => Ok(()),
    };
    for cell in rest {
        time.extend([" ", &with_colons(cell)]);
    }
    time
}

/// A time of day such as `18.00.00` or `1h30` in its usual spelling, and any other cell as it is.
/// An interval such as `09:00-10:00` is made unreadable, since it would pass for a time with an offset.
pub fn with_colons(cell: &str) -> String {
    let has_fields = |text: &str, separator: char, count: usize| {
        let mut fields = text.split(separator);
        fields.clone().count() == count && fields.all(|field| is_digits(field, 1..=2))
    };
    if has_fields(cell, '.', 3) || has_fields(cell, 'h', 2) {
        return cell.replace(['.', 'h'], ":");
    }
    match cell.split_once('-') {
        Some((start, end))
            if [start, end]
                .iter()
                .all(|time| has_fields(time.trim(), ':', 2)) =>
        {
            format!("{} to {}", start.trim(), end.trim())
        }
        _ => cell.to_owned(),
    }
}

/// How many of the first cells are an hour, a minute and a second.
fn clock_fields(cells: &[&str]) -> usize {
    let is_field = |cell: &&&str| {
        let (whole, fraction) = cell.split_once('.').unwrap_or((cell, ""));
        is_digits(whole, 1..=2) && !fraction.contains('.')
    };
    cells.iter().take(3).take_while(is_field).count()
}

fn without_midnight<'a>(date: &'a str, rest: &[&str]) -> &'a str {
    let has_clock = rest
        .first()
        .is_some_and(|cell| cell.starts_with(|c: char| c.is_ascii_digit()));
    match date.find("00:00:00") {
        Some(clock) if has_clock && read_time(date, Order::DayFirst, false).is_some() => {
            date[..clock].trim_end_matches(['T', ' '])
        }
        _ => date,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_make_a_time_in_a_usual_spelling() {
        for (cells, time) in [
            ("1999,12,5", "1999-12-5"),
            ("1999,Dec", "1999-Dec"),
            ("1999,12,5,7,3,9.5", "1999-12-5 7:03:09.5"),
            ("2024-03-05,18.00.30", "2024-03-05 18:00:30"),
            ("2024-03-05,1h30", "2024-03-05 1:30"),
            ("2024-03-05,09:00-10:00", "2024-03-05 09:00 to 10:00"),
            ("2024-03-05,09:00:00-10:00", "2024-03-05 09:00:00-10:00"),
            ("20240305,24", "2024-03-05 24:00"),
            ("5/3/2024,1:30 PM,EST", "5/3/2024 1:30 PM EST"),
            ("2024-03-05T00:00:00Z,0930", "2024-03-05 0930"),
            ("2024-03-05 00:00:00,EST", "2024-03-05 00:00:00 EST"),
        ] {
            assert_eq!(joined(&cells.split(',').collect::<Vec<_>>()), time);
        }
    }
}
