//! Makes a time of what is not plainly one: several columns, numbers, or text of a looser kind.

use std::ops::RangeInclusive;

use durtop_core::internal::{Kind, parse_decimal, quoted};
use durtop_core::{Error, Result};

use super::Input;
use crate::cell::{Order, TimeReader, read_number};
use crate::format::{Added, BelowYear, Source};
use crate::infer::TimeSigns;
use crate::options::{DecimalMark, TimeUnit};

/// The names of a time's parts, from the year downwards, in lower case.
const PART_NAMES: [&[&str]; 6] = [
    &["year", "yr", "yyyy", "yy", "jahr", "année", "año", "ano"],
    &["month", "mo", "mon", "mm", "monat", "mois", "mes", "mês"],
    &["day", "dy", "da", "dd", "tag", "jour", "día", "dia"],
    &["hour", "hr", "hh", "stunde", "heure", "hora"],
    &["minute", "min", "mn", "mi", "mm"],
    &["second", "sec", "ss"],
];
/// Columns in which 15 is a quarter past midnight.
const HHMM_NAMES: [&str; 2] = ["hhmm", "hrmn"];
/// Of the parts, the year, the month and the day.
const DATE_PARTS: usize = 3;

/// What a time column of numbers may count.
#[derive(Clone, Copy)]
enum Counting {
    Dates,
    Epoch(TimeUnit),
}

/// With so many digits, a count since 1970 falls between 1973 and 2286.
const COUNTINGS: [(RangeInclusive<usize>, Counting); 5] = [
    (8..=8, Counting::Dates),
    (9..=10, Counting::Epoch(TimeUnit::Seconds)),
    (12..=13, Counting::Epoch(TimeUnit::Millis)),
    (15..=16, Counting::Epoch(TimeUnit::Micros)),
    (18..=19, Counting::Epoch(TimeUnit::Nanos)),
];
/// Dates with a time of day that have as many digits as such a count.
const LONG_PATTERNS: [(usize, &str); 2] = [(10, "%Y%m%d%H"), (12, "%Y%m%d%H%M")];

/// The unit in which a count of so many digits is a time of these centuries.
pub fn epoch_unit_of(digits: usize) -> Option<TimeUnit> {
    COUNTINGS.into_iter().find_map(|counting| match counting {
        (lengths, Counting::Epoch(unit)) if lengths.contains(&digits) => Some(unit),
        _ => None,
    })
}

fn date_part(name: &str) -> Option<usize> {
    let name = name.to_lowercase();
    PART_NAMES[..DATE_PARTS]
        .iter()
        .position(|names| names.contains(&name.as_str()))
}

/// `Year,Month,Day` or the like, with any hour, minute and second that follow the day.
fn named_parts(source: &Source) -> Option<String> {
    let names = &source.column_names;
    let find = |part: usize| names.iter().position(|name| date_part(name) == Some(part));
    let mut parts = vec![find(0)?, find(1)?];
    if let Some(day) = find(2) {
        parts.push(day);
        let after = parts.iter().max()? + 1;
        let later = (after..names.len()).zip(&PART_NAMES[DATE_PARTS..]);
        let clock = later
            .take_while(|(column, known)| known.contains(&names[*column].to_lowercase().as_str()));
        parts.extend(clock.map(|(column, _)| column));
    }
    let parts: Vec<&str> = parts.into_iter().map(|part| names[part].as_str()).collect();
    Some(parts.join(","))
}

/// Is it like `2010-11`, which may be a season and not a month?
fn is_season(cell: &str) -> bool {
    let years = cell
        .split_once(['-', '/'])
        .and_then(|(first, next)| Some((first.parse::<u32>().ok()?, next.parse::<u32>().ok()?)));
    years.is_some_and(|(first, next)| (first % 100 + 1) % 100 == next)
}

/// What the second of these columns counts. Any number up to 12 would pass for a month.
fn below_year(names: Vec<&str>) -> Result<BelowYear> {
    let [year, second, ref rest @ ..] = names[..] else {
        return Ok(BelowYear::Month);
    };
    let has_day = rest
        .first()
        .is_some_and(|third| date_part(third) == Some(2));
    if date_part(year) != Some(0) || date_part(second) == Some(1) || has_day {
        return Ok(BelowYear::Month);
    }
    match second.to_lowercase().replace(['_', ' '], "").as_str() {
        "quarter" | "qtr" | "q" => Ok(BelowYear::Quarter),
        "doy" | "dayofyear" | "yday" | "jday" | "day" => Ok(BelowYear::Day),
        name if name.contains("month") => Ok(BelowYear::Month),
        _ => Err(Error::invalid(format!(
            "--time: say what part of a year {} is with --time-format, such as '%Y %m' for months or '%Y %j' for days",
            quoted(second)
        ))),
    }
}

impl Input {
    /// Adds the column that `--time` names, if that is several others with commas between them.
    pub(super) fn join_time(&mut self) -> Result<()> {
        let Some(time) = self.options.time_column().filter(|time| time.contains(',')) else {
            return Ok(());
        };
        let as_written = self.options.time_pattern().is_some();
        for source in self
            .sources
            .iter_mut()
            .filter(|source| source.position(time).is_err())
        {
            let parts = time.split(',').map(|part| source.position(part));
            let mut parts = parts
                .collect::<Result<Vec<_>>>()
                .map_err(|error| error.within("--time"))?;
            // `Day,Month,Year` says which is which.
            let part_of = |&column: &usize| date_part(&source.column_names[column]);
            let named = parts
                .iter()
                .take_while(|column| part_of(column).is_some())
                .count();
            if !as_written {
                parts[..named].sort_by_key(part_of);
            }
            let below_year = match as_written {
                true => BelowYear::Month,
                false => below_year(
                    parts
                        .iter()
                        .map(|&part| source.column_names[part].as_str())
                        .collect(),
                )?,
            };
            let last_name = parts
                .last()
                .map(|&last| source.column_names[last].to_lowercase());
            let ends_in_hhmm = last_name.is_some_and(|name| HHMM_NAMES.contains(&name.as_str()));
            source.add_column(
                time,
                Added::JoinedTime {
                    parts,
                    as_written,
                    below_year,
                    ends_in_hhmm,
                },
            );
        }
        Ok(())
    }

    /// What `--time` could name, in files where no column is plainly the time.
    pub(super) fn likely_time(&self) -> Option<String> {
        let first = &self.sources[0];
        let kind_of = |column: usize| {
            first
                .declared(column)
                .map_or(Kind::Text, |declared| declared.kind)
        };
        let columns = 0..first.column_names.len();
        if columns.clone().any(|column| kind_of(column).is_temporal()) {
            return None;
        }
        let texts: Vec<usize> = columns
            .filter(|&column| kind_of(column) == Kind::Text)
            .collect();
        let reader = TimeReader {
            pattern: self.options.time_pattern(),
            is_time_column: true,
            zone: Some(&self.zone),
            ..TimeReader::default()
        };
        let is_time = |cell: &&String| {
            read_number(cell, DecimalMark::Point, &mut String::new()).is_none()
                && [Order::DayFirst, Order::MonthFirst]
                    .into_iter()
                    .any(|order| reader.read(cell, order).is_some())
        };
        let glimpses = first.glimpse(&texts, &self.zone);
        let mut candidates = texts.iter().zip(glimpses).filter(|(_, cells)| {
            2 * cells.iter().filter(is_time).count() > cells.len()
                && !cells.iter().all(|cell| is_season(cell))
        });
        match (candidates.next(), candidates.next()) {
            (Some((&only, _)), None) => Some(first.column_names[only].clone()),
            (None, _) => named_parts(first),
            _ => None,
        }
    }

    /// Has a time column of numbers read as dates or epoch times, as its first cells suggest. Returns the
    /// digits that all its cells must then have.
    pub(super) fn read_numbers_as_times(&mut self) -> Result<Option<RangeInclusive<usize>>> {
        let options = &self.options;
        let first = &self.sources[0];
        let is_spelled_out = options.time_unit.is_some() || options.time_pattern().is_some();
        let Some(Ok(column)) = options
            .time_column()
            .filter(|_| !is_spelled_out)
            .map(|time| first.position(time))
        else {
            return Ok(None);
        };
        if first
            .declared(column)
            .is_some_and(|declared| declared.kind.is_temporal())
        {
            return Ok(None);
        }
        let cells = first.glimpse(&[column], &self.zone).remove(0);
        let Some(cell) = cells.first().filter(|cell| parse_decimal(cell).is_some()) else {
            return Ok(None);
        };
        let digits = cell.bytes().take_while(u8::is_ascii_digit).count();
        let Some((lengths, counting)) = COUNTINGS
            .into_iter()
            .find(|(lengths, _)| lengths.contains(&digits))
        else {
            return Ok(None);
        };
        for (_, pattern) in LONG_PATTERNS
            .into_iter()
            .filter(|&(length, _)| length == digits)
        {
            let reader = TimeReader {
                pattern: Some(pattern),
                is_time_column: true,
                ..TimeReader::default()
            };
            // No data is from the years that most epoch times start with.
            let fits = |cell: &String| {
                cell.as_str() >= "18" && reader.read(cell, Order::DayFirst).is_some()
            };
            if cells.iter().all(fits) {
                return Err(Error::invalid(format!(
                    "{}: a time such as {cell} could be a date or a count since 1970; give --time-format \
                     {pattern} or --time-unit",
                    first.name
                )));
            }
        }
        match counting {
            Counting::Dates => self.options.time_format = Some("%Y%m%d".to_owned()),
            Counting::Epoch(unit) => self.options.time_unit = Some(unit),
        }
        Ok(Some(lengths))
    }
}

/// Fails unless the whole column bears out what its first cell suggested.
pub fn check_lengths(
    signs: &TimeSigns,
    lengths: &RangeInclusive<usize>,
    column: &str,
) -> Result<()> {
    match signs.lengths.iter().find(|(digits, _)| !lengths.contains(digits)) {
        Some((_, cell)) => Err(Error::invalid(cell.says(
            column,
            "is too unlike the first time for the column to be read as dates or as one unit since 1970; say \
             which it is with --time-unit or --time-format",
        ))),
        None => Ok(()),
    }
}
