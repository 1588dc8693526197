//! Readings that the files give reason to doubt. Each stands, with a warning that names the flag for the
//! other one.

use std::collections::HashSet;

use durtop_core::internal::{Kind, quoted};

use super::Input;
use super::columns::Column;
use super::time_choice::epoch_unit_of;
use crate::cell::{Order, has_number, is_zone_name, read_time};
use crate::format::{Declared, with_colons};
use crate::infer::{Evidence, Role, TimeSigns};
use crate::options::{DecimalMark, Needs, TimeUnit, ZoneUse};

/// Parts of the names of columns that may go with a date or a local time. The next column may too,
/// whatever its name.
const CLOCK_NAMES: [&str; 10] = [
    "time", "clock", "hour", "zeit", "uhrzeit", "stunde", "heure", "hora", "hhmm", "hrmn",
];
const ZONE_NAMES: [&str; 3] = ["tz", "zone", "offset"];
/// The digits between one unit of epoch times and the next.
const UNIT_DIGITS: usize = 3;
/// With fewer, a count of seconds is near 1970, and more likely a placeholder.
const LEAST_EPOCH_DIGITS: usize = 9;

impl Input {
    /// `is_time_named` tells whether the user chose the time column.
    pub(super) fn doubts(
        &self,
        evidence: &[Evidence],
        needs: &Needs,
        is_time_named: bool,
    ) -> Vec<String> {
        let mut doubts = self.doubts_of_decimal_marks(evidence);
        if needs.joining.is_some() {
            doubts.extend(self.doubts_of_thousands(evidence));
        }
        let Some(time) = self.time else {
            return doubts;
        };
        let column = &self.columns[time];
        let signs = &evidence[time].time_signs;
        if column.form.kind == Kind::Date && !is_time_named {
            doubts.extend(self.clock_beside(column));
        }
        if self.options.tz.is_empty() {
            doubts.extend(self.ignored_zone(time, signs, needs.zone_use));
            if self.has_local_times {
                doubts.extend(self.zone_beside(column));
            }
        }
        if self.options.tz.is_empty() && needs.zone_use == ZoneUse::Calendar {
            let others = (0..self.columns.len()).filter(|&other| {
                let Column { role, form, .. } = &self.columns[other];
                *role == Role::Used && form.kind.is_temporal()
            });
            let ignored = |other: usize| {
                self.ignored_zone(other, &evidence[other].time_signs, needs.zone_use)
            };
            doubts.extend(others.filter_map(ignored));
        }
        if let Some(unit) = self.options.time_unit {
            let unlike_dataset =
                || other_unit(column, signs, unit).filter(|_| needs.joins_recent_times);
            doubts.extend(changed_unit(column, signs).or_else(unlike_dataset));
        }
        let unknown_day = signs.unknown_day.as_ref();
        doubts.extend(unknown_day.map(|cell| {
            cell.says(
                &column.name,
                "has 00 for a day that is not known, and is read as the first",
            )
        }));
        doubts
    }

    /// Among commas, and in JSON, `1.004` has a decimal point even if other columns have decimal commas.
    fn doubts_of_decimal_marks(&self, evidence: &[Evidence]) -> Vec<String> {
        let is_guessed = |(column, evidence): &(&Column, &Evidence)| {
            column.may_be_scored
                && (column.form.kind, column.form.mark) == (Kind::Float, DecimalMark::Point)
                && evidence.mark_matters.is_some()
                && evidence.proven_mark().is_none()
        };
        let guessed: Vec<_> = self
            .columns
            .iter()
            .zip(evidence)
            .filter(is_guessed)
            .collect();
        if guessed.is_empty() || self.options.decimal.is_some() {
            return Vec::new();
        }
        let first = &self.sources[0];
        let all: Vec<usize> = (0..first.column_names.len()).collect();
        let are_numbers = |cells: &[String], mark| cells.iter().all(|cell| has_number(cell, mark));
        let has_commas = |cells: &Vec<String>| {
            are_numbers(cells, DecimalMark::Comma) && !are_numbers(cells, DecimalMark::Point)
        };
        let Some(other) = first.glimpse(&all, &self.zone).iter().position(has_commas) else {
            return Vec::new();
        };
        let problem = format!(
            "is read with a decimal point, although column {} has decimal commas; if its point marks \
             thousands, give --decimal comma",
            quoted(&first.column_names[other])
        );
        let doubt = |(column, evidence): (&Column, &Evidence)| {
            Some(evidence.mark_matters.as_ref()?.says(&column.name, &problem))
        };
        guessed.into_iter().filter_map(doubt).collect()
    }

    /// An append may have `--decimal comma` from its dataset, although it was saved in another way.
    fn doubts_of_thousands(&self, evidence: &[Evidence]) -> Vec<String> {
        const PROBLEM: &str = "is read with its point marking thousands, under --decimal comma; if it \
                               is a decimal point, give --decimal point";
        let suggests_commas = self.sources[0].delimiter() == Some(b';')
            || self.proven.decimal == Some(DecimalMark::Comma);
        if self.options.decimal != Some(DecimalMark::Comma) || suggests_commas {
            return Vec::new();
        }
        let doubt = |(column, evidence): (&Column, &Evidence)| {
            let cell = evidence.mark_matters.as_ref()?;
            (column.form.kind.is_numeric() && cell.value.contains('.'))
                .then(|| cell.says(&column.name, PROBLEM))
        };
        self.columns
            .iter()
            .zip(evidence)
            .filter_map(doubt)
            .collect()
    }

    /// The name and first cell of a column that goes with the time, if all its first cells pass a test.
    fn column_beside(
        &self,
        time: &Column,
        names: &[&str],
        fits: impl Fn(&str, &str) -> bool,
    ) -> Option<(&str, String)> {
        let first = &self.sources[0];
        let name_of = |column: usize| first.column_names[column].to_lowercase();
        let may_go_with_it = |&column: &usize| {
            let is_named = names.iter().any(|part| name_of(column).contains(part));
            let is_text = first
                .declared(column)
                .is_none_or(|declared| declared.kind == Kind::Text);
            let is_scored = self
                .columns
                .iter()
                .any(|own| own.positions[0] == column && own.role == Role::Numeric);
            (is_named || (is_text && column == time.positions[0] + 1))
                && column != time.positions[0]
                && !is_scored
        };
        let candidates: Vec<usize> = (0..first.column_names.len())
            .filter(may_go_with_it)
            .collect();
        let mut glimpses = candidates
            .iter()
            .zip(first.glimpse(&candidates, &self.zone));
        let (&column, mut cells) = glimpses.find(|(column, cells)| {
            !cells.is_empty() && cells.iter().all(|cell| fits(&name_of(**column), cell))
        })?;
        Some((&first.column_names[column], cells.swap_remove(0)))
    }

    fn clock_beside(&self, time: &Column) -> Option<String> {
        let (name, cell) = self.column_beside(time, &CLOCK_NAMES, is_clock)?;
        // With one row to a day, a column such as `sunrise` is more likely a reading.
        let days = self.sources[0]
            .glimpse(&time.positions[..1], &self.zone)
            .remove(0);
        let has_repeats = days.iter().collect::<HashSet<_>>().len() < days.len();
        if !has_repeats && !CLOCK_NAMES.contains(&name.to_lowercase().as_str()) {
            return None;
        }
        Some(format!(
            "{}: the time is the date alone, although column {} has cells such as {}; if those are times of \
             day, give --time {}",
            self.sources[0].name,
            quoted(name),
            quoted(&cell),
            for_shell(&format!("{},{name}", time.name)),
        ))
    }

    fn zone_beside(&self, time: &Column) -> Option<String> {
        let (name, cell) = self.column_beside(time, &ZONE_NAMES, |_, cell| is_zone_name(cell))?;
        Some(format!(
            "{}: times are read as UTC, although column {} has zones such as {}; give --time {}, or --tz",
            self.sources[0].name,
            quoted(name),
            quoted(&cell),
            for_shell(&format!("{},{name}", time.name)),
        ))
    }

    /// The files' own zone never changes the default, which is UTC.
    fn ignored_zone(&self, time: usize, signs: &TimeSigns, zone_use: ZoneUse) -> Option<String> {
        const ADVICE: &str = "but days are counted in UTC; name the zone with --tz";
        let matters = |changes: bool| {
            zone_use
                >= if changes {
                    ZoneUse::Days
                } else {
                    ZoneUse::Calendar
                }
        };
        let column = &self.columns[time].name;
        if let Some(zone) = self.declared(0, time).and_then(Declared::zone)
            && !zone.is_utc()
            && matters(!zone.is_fixed())
        {
            let file = &self.sources[0].name;
            return Some(format!(
                "{file}, column {}: its zone is {}, {ADVICE}",
                quoted(column),
                zone.name()
            ));
        }
        let (_, cell) = signs.zones.iter().find(|(zone, _)| !zone.is_empty())?;
        matters(signs.zones.len() > 1)
            .then(|| cell.says(column, &format!("is a local time, {ADVICE}")))
    }
}

/// Could a cell of the column with this name, in lower case, be a time of day? A bare number such as
/// `130` or `1.30` takes a name that says so, as "hour ending" does and "time played" does not.
fn is_clock(name: &str, cell: &str) -> bool {
    if let Ok(number) = cell.parse::<f64>() {
        let first_word = name
            .split(|c: char| !c.is_alphabetic())
            .next()
            .unwrap_or_default();
        let is_named =
            CLOCK_NAMES.contains(&first_word) && (first_word != "time" || name == "time");
        let has_minutes = |fraction: &str| fraction == "0" || fraction.len() == 2;
        let is_spelled_so = cell
            .split_once('.')
            .is_none_or(|(_, fraction)| has_minutes(fraction));
        return is_named && is_spelled_so && (0.0..=2_400.0).contains(&number);
    }
    // Of an interval, the start will do.
    let start = cell.split('-').next().unwrap_or_default().trim();
    let moment = format!("2000-01-01 {}", with_colons(start));
    start.parse::<f64>().is_err() && read_time(&moment, Order::DayFirst, false).is_some()
}

/// An append may have no time of the right unit for [`changed_unit`] to compare with.
fn other_unit(column: &Column, signs: &TimeSigns, unit: TimeUnit) -> Option<String> {
    let is_other =
        |(digits, _): &&(usize, _)| epoch_unit_of(*digits).is_some_and(|own| own != unit);
    let (_, cell) = signs.lengths.iter().find(is_other)?;
    let problem = "seems to count in another unit than the dataset's times, but is read in that of --time-unit";
    Some(cell.says(&column.name, problem))
}

/// Epoch times of one unit have no gap of a thousandfold among them.
fn changed_unit(column: &Column, signs: &TimeSigns) -> Option<String> {
    let has = |digits: usize| signs.lengths.iter().any(|(known, _)| *known == digits);
    let mut lengths = signs
        .lengths
        .iter()
        .filter(|(digits, _)| *digits >= LEAST_EPOCH_DIGITS);
    let (usual, _) = lengths.next()?;
    let (_, cell) = lengths.find(|(digits, _)| {
        digits.abs_diff(*usual) >= UNIT_DIGITS - 1 && !has(digits.midpoint(*usual))
    })?;
    let problem = "seems to count in another unit than the times above it, but all are read in that of --time-unit";
    Some(cell.says(&column.name, problem))
}

/// A flag's value, as it can be pasted.
fn for_shell(value: &str) -> String {
    if value
        .chars()
        .all(|c| c.is_alphanumeric() || "_,.-".contains(c))
    {
        value.to_owned()
    } else {
        format!("'{}'", value.replace('\'', r"'\''"))
    }
}
