//! Values that read well, but may not mean what they say: a number that marks a missing value, and a
//! local time that the clocks show twice. They are looked for as the columns are converted.

use std::sync::{LazyLock, Mutex, PoisonError};

use arrow_array::{Array, ArrayRef};
use durtop_core::internal::{Clock, ExactColumn, Interval, Kind, Numbers, Time, printed, quoted};

use super::Input;

/// Besides runs of nines, these stand for a missing value in common formats.
const OTHER_MARKS: [f64; 10] = [
    1e20,
    1e20_f32 as f64,
    -9.99e8,
    -32_768.0,
    -32_767.0,
    32_767.0,
    -8_888.0,
    -7_777.0,
    -888.0,
    -999.25,
];
/// From here on, a value is a fill value, such as netCDF's.
const HUGE: f64 = 1e30;

/// Sorted, and in both sizes of float.
static MARKS: LazyLock<Vec<f64>> = LazyLock::new(|| {
    let nines = (2..=9).flat_map(|whole| {
        (0..=3).map(move |places| format!("{}.{}0", "9".repeat(whole), "9".repeat(places)))
    });
    let nines = nines
        .filter_map(|text| text.parse::<f64>().ok())
        .flat_map(|mark| [mark, -mark]);
    let mut marks: Vec<f64> = nines.chain(OTHER_MARKS).collect();
    let fractions = marks
        .iter()
        .filter(|mark| mark.fract() != 0.0 && mark.abs() < 1e5);
    marks.extend(
        fractions
            .map(|&mark| f64::from(mark as f32))
            .collect::<Vec<_>>(),
    );
    marks.sort_unstable_by(f64::total_cmp);
    marks
});

pub fn is_like_a_mark(value: f64) -> bool {
    value.abs() >= 99.0
        && (value.abs() >= HUGE
            || MARKS
                .binary_search_by(|mark| mark.total_cmp(&value))
                .is_ok())
}

/// What has been seen of one column.
#[derive(Default)]
pub struct Suspects(Mutex<Seen>);

#[derive(Default)]
struct Seen {
    /// The lowest and the highest value that is like a mark.
    lowest: Option<Located<f64>>,
    highest: Option<Located<f64>>,
    /// How often the highest has come.
    highest_count: u64,
    /// The range of the other values.
    others: Option<[f64; 2]>,
    repeated_time: Option<Located<Time>>,
}

#[derive(Clone, Copy)]
struct Located<T> {
    value: T,
    source: usize,
    /// Counted from 1 in its file, if it is known.
    row: Option<u64>,
}

impl Seen {
    fn add_other(&mut self, value: f64) {
        let [low, high] = self.others.unwrap_or([value; 2]);
        self.others = Some([low.min(value), high.max(value)]);
    }

    fn add_mark(&mut self, mark: Located<f64>) {
        if self.lowest.is_none_or(|lowest| mark.value < lowest.value) {
            self.lowest = Some(mark);
        }
        if self
            .highest
            .is_none_or(|highest| mark.value > highest.value)
        {
            self.highest = Some(mark);
            self.highest_count = 0;
        }
        self.highest_count += u64::from(
            self.highest
                .is_some_and(|highest| highest.value == mark.value),
        );
    }

    /// The marks that lie well outside the other values. If `joins_others`, most of those are not here
    /// to be seen.
    fn outlying_marks(&self, joins_others: bool) -> impl Iterator<Item = Located<f64>> {
        let [low, high] = self.others.unwrap_or([f64::NAN; 2]);
        let range = high - low;
        let is_alone = joins_others && self.others.is_none();
        let is_far_below = move |mark: &Located<f64>| {
            let is_far = low >= 0.0 || low - mark.value > range / 2.0;
            (mark.value < 0.0 && is_far) || (is_alone && mark.value <= -999.0)
        };
        // A real value of 99 or 999 is common, so it has to come again, and to stand further apart.
        let is_repeated = self.highest_count > 1;
        let is_far_above = move |mark: &Located<f64>| {
            mark.value > 0.0
                && mark.value - high > range.max(high)
                && (is_repeated || mark.value > 999.0)
        };
        self.lowest
            .filter(is_far_below)
            .into_iter()
            .chain(self.highest.filter(is_far_above))
    }
}

impl Input {
    /// Looks through some of a column's cells, in their settled kind. With `first_row`, they are a run of
    /// their file's rows.
    pub(super) fn look_for_suspects(
        &self,
        column: usize,
        cells: &ArrayRef,
        source: usize,
        first_row: Option<u64>,
    ) {
        let own = &self.columns[column];
        let seen = || {
            own.suspects
                .0
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
        };
        let row_at = |place: usize| first_row.map(|first| first + place as u64);
        if self.time == Some(column) {
            if self.has_local_times && !self.zone.is_fixed() && seen().repeated_time.is_none() {
                let found = self.first_repeated_time(cells);
                seen().repeated_time = found.map(|(place, value)| Located {
                    value,
                    source,
                    row: row_at(place),
                });
            }
        } else if own.may_be_scored
            && matches!(own.form.kind, Kind::Integer | Kind::Float | Kind::Decimal)
        {
            let numbers = Numbers::of(cells);
            let Some(range) = numbers.range else { return };
            let mut seen = seen();
            if !is_like_a_mark(range.low) && !is_like_a_mark(range.high) {
                seen.add_other(range.low);
                return seen.add_other(range.high);
            }
            for (place, &value) in numbers
                .finite
                .iter()
                .enumerate()
                .filter(|(_, value)| !value.is_nan())
            {
                if is_like_a_mark(value) {
                    seen.add_mark(Located {
                        value,
                        source,
                        row: row_at(place),
                    });
                } else {
                    seen.add_other(value);
                }
            }
        }
    }

    fn first_repeated_time(&self, cells: &ArrayRef) -> Option<(usize, Time)> {
        let times = ExactColumn::of(cells).ok()?;
        let mut steady = Interval::EMPTY;
        let mut repeated = Interval::EMPTY;
        let present = (0..cells.len()).filter(|&row| cells.is_valid(row));
        present.map(|row| (row, times.at(row))).find(|&(_, time)| {
            if !steady.contains(time) {
                (steady, repeated) = self.zone.until_next_change(time);
            }
            repeated.contains(time)
        })
    }

    pub(super) fn suspect_warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        for column in &self.columns {
            let place = |source: usize, row: Option<u64>| {
                let row = row.map_or(String::new(), |row| format!(", row {row}"));
                format!(
                    "{}{row}, column {}",
                    self.sources[source].name,
                    quoted(&column.name)
                )
            };
            let seen = column
                .suspects
                .0
                .lock()
                .unwrap_or_else(PoisonError::into_inner);
            for Located { value, source, row } in seen.outlying_marks(column.joins.is_some()) {
                let value = printed::text(value);
                warnings.push(format!(
                    "{}: {value} is far from the other values, and counts as one; if it marks a missing \
                     value, give --null {value}",
                    place(source, row)
                ));
            }
            if let Some(Located { value, source, row }) = seen.repeated_time {
                warnings.push(format!(
                    "{}: the clocks of --tz repeat an hour, and its times, which have no offset, are all read \
                     as the earlier, such as {}; write offsets, or join a column of zones with --time COL,ZONE",
                    place(source, row),
                    Clock::new(column.form.kind, self.zone.clone()).text(value),
                ));
            }
        }
        warnings
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_are_runs_of_nines_and_fill_values() {
        for value in [-999.0, 9_999.9, f64::from(-99.9_f32), -32_768.0, 9.96921e36] {
            assert!(is_like_a_mark(value), "{value}");
        }
        for value in [9.0, -9.9, 998.0, 1_999.0, 1e8] {
            assert!(!is_like_a_mark(value), "{value}");
        }
    }
}
