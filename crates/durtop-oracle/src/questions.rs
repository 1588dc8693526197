//! Random questions, each as text for the engine and as values for the brute force.

use std::ops::RangeInclusive;

use jiff::civil::DateTime;
use jiff::{Span, Timestamp};
use rand::RngExt;

use crate::data::{Axis, Data, Record, SECONDS_PER_DAY};
use crate::expressions::{FILTERS, Filter, NO_FILTER, SCORES, Score};
use crate::language::Row;
use crate::more::More;
use crate::window::{Reach, Window, zone};
use crate::{Random, pick};

const GROUPINGS: [&[&str]; 7] = [&[], &[], &[], &[], &["team"], &["n"], &["team", "n"]];

/// A question. Its public fields are spelled as the engine takes them.
#[derive(Clone, Debug)]
pub struct Case {
    pub score: String,
    pub k: u32,
    pub back: String,
    pub ahead: String,
    pub start: String,
    pub end: String,
    pub filter: String,
    pub by: Vec<String>,
    pub tz: String,
    pub lowest: bool,
    /// A rival with an equal score beats a record.
    pub strict: bool,
    /// It does so only if it comes earlier.
    pub first: bool,
    pub complete: bool,
    pub having: String,
    pub min_history: String,
    pub last: String,
    pub rival: bool,
    pub per: String,
    pub per_offset: String,
    pub(crate) more: More,
    axis: Axis,
    pub(crate) window: Window,
    /// The times that an answer may have.
    pub(crate) interval: RangeInclusive<i64>,
    scoring: Score,
    /// Present if the score scales column `a` first.
    scaling: Option<MinMax>,
    condition: Filter,
}

/// The least and greatest finite value of column `a`.
#[derive(Clone, Copy, Debug)]
struct MinMax {
    low: f64,
    high: f64,
}

impl MinMax {
    fn of(data: &Data) -> Option<Self> {
        let column = data.records.iter().map(
            |Record {
                 values: [a, ..], ..
             }| *a,
        );
        let finite = column.filter(|a| a.is_finite());
        Some(Self {
            low: finite.clone().reduce(f64::min)?,
            high: finite.reduce(f64::max)?,
        })
    }

    fn scale(self, value: f64) -> f64 {
        if self.low < self.high {
            (value - self.low) / (self.high - self.low)
        } else {
            0.0
        }
    }
}

/// One side of a window, with its text.
pub(crate) struct Side {
    pub text: String,
    pub reach: Reach,
}

impl Side {
    fn not_given() -> Self {
        Self {
            text: String::new(),
            reach: Reach::Units(0),
        }
    }

    /// From a sliver of the data's `extent` to more than all of it, spelled to suit the axis.
    pub fn random(random: &mut Random, data: &Data, extent: i64) -> Self {
        let share = pick(random, &[0.003, 0.02, 0.1, 0.3, 1.5]);
        let units = (extent as f64 * share) as i64 + random.random_range(0..3);
        let count = pick(random, &[1, 1, 2, 9]);
        let months = Reach::Calendar(Span::new().months(count));
        let days = Reach::Calendar(Span::new().days(count));
        let (text, reach) = match (data.axis, random.random_range(0..10)) {
            (_, 0) => ("all".into(), Reach::All),
            (Axis::Date | Axis::Seconds, 1..=3) => (format!("{count}mo"), months),
            (Axis::Date | Axis::Seconds, 4..=6) => (format!("{count}d"), days),
            (Axis::Date, _) => (format!("{}h", units * 24), Reach::Units(units)),
            (Axis::Seconds, _) => (format!("{units}s"), Reach::Units(units)),
            (Axis::Integer | Axis::Quarters, _) => (data.text(units), Reach::Units(units)),
        };
        Self { text, reach }
    }
}

/// The back and ahead sides of a window, of which at least one is given.
fn random_sides(random: &mut Random, data: &Data, extent: i64) -> [Side; 2] {
    let given = pick(
        random,
        &[[true, false], [true, false], [false, true], [true, true]],
    );
    given.map(|is_given| {
        if is_given {
            Side::random(random, data, extent)
        } else {
            Side::not_given()
        }
    })
}

/// A start and an end, in order. Each may be just outside the data, or not given.
fn random_limits(random: &mut Random, first: i64, last: i64) -> [Option<i64>; 2] {
    let mut limits: [i64; 2] = std::array::from_fn(|_| random.random_range(first - 1..=last + 1));
    limits.sort_unstable();
    limits.map(|limit| random.random_bool(0.4).then_some(limit))
}

/// Half of the plain sums become `minmax(a) + b`.
fn random_scaling(random: &mut Random, data: &Data, score: &Score) -> Option<MinMax> {
    let range = MinMax::of(data)?;
    let is_scaled = score.text == "a + b" && random.random_bool(0.5);
    is_scaled.then_some(range)
}

impl Case {
    /// A question that suits the data, with every option drawn on its own.
    pub fn random(random: &mut Random, data: &Data) -> Self {
        let times = data.records.iter().map(|record| record.time);
        let first = times.clone().min().unwrap_or(0);
        let last = times.max().unwrap_or(0);
        let [back, ahead] = random_sides(random, data, last - first);
        let [start, end] = random_limits(random, first, last);
        let scoring = pick(random, &SCORES);
        let scaling = random_scaling(random, data, &scoring);
        let score = match scaling {
            Some(_) => "minmax(a) + b",
            None => scoring.text,
        };
        let condition = if random.random_bool(0.3) {
            pick(random, &FILTERS)
        } else {
            NO_FILTER
        };
        let by = pick(random, &GROUPINGS);
        Self {
            score: score.into(),
            k: pick(random, &[1, 1, 1, 2, 3, 3, 10, 40, 100_000]),
            back: back.text,
            ahead: ahead.text,
            start: start.map(|time| data.text(time)).unwrap_or_default(),
            end: end.map(|time| data.text(time)).unwrap_or_default(),
            filter: condition.text.into(),
            by: by.iter().map(|&name| name.into()).collect(),
            tz: pick(random, &["", "America/New_York", "Pacific/Apia"]).into(),
            lowest: random.random_bool(0.3),
            strict: random.random_bool(0.4),
            complete: random.random_bool(0.2),
            window: Window {
                back: back.reach,
                ahead: ahead.reach,
            },
            interval: start.unwrap_or(i64::MIN)..=end.unwrap_or(i64::MAX),
            scoring,
            scaling,
            condition,
            axis: data.axis,
            ..Self::plain(Window {
                back: Reach::All,
                ahead: Reach::All,
            })
        }
    }

    /// The top 1 by column `a`, with no options. Its text is left empty.
    pub(crate) fn plain(window: Window) -> Self {
        Self {
            score: String::new(),
            k: 1,
            back: String::new(),
            ahead: String::new(),
            start: String::new(),
            end: String::new(),
            filter: String::new(),
            by: Vec::new(),
            tz: String::new(),
            lowest: false,
            strict: false,
            first: false,
            complete: false,
            having: String::new(),
            min_history: String::new(),
            last: String::new(),
            rival: false,
            per: String::new(),
            per_offset: String::new(),
            more: More::default(),
            axis: Axis::Integer,
            window,
            interval: i64::MIN..=i64::MAX,
            scoring: SCORES[0],
            scaling: None,
            condition: NO_FILTER,
        }
    }

    pub(crate) fn passes(&self, record: &Record) -> bool {
        match self.more.filter {
            Some(filter) => (filter.value)(self.row(record)),
            None => (self.condition.passes)(record),
        }
    }

    /// The score of a record that has one and passes the filter.
    pub fn score_of(&self, record: &Record) -> Option<f64> {
        let passes = self.passes(record);
        if let Some(score) = self.more.score {
            return Some((score.value)(self.row(record)))
                .filter(|score| passes && score.is_finite());
        }
        if !self.scoring.has_its_cells(&record.values) || !passes {
            return None;
        }
        let mut values = record.values;
        if let Some(scaling) = self.scaling {
            let [a, ..] = &mut values;
            *a = scaling.scale(*a);
        }
        let score = (self.scoring.formula)(values);
        score.is_finite().then_some(score)
    }

    /// Records with the same key are in one group. Missing cells make a group of their own.
    pub fn key_of(&self, record: &Record) -> Vec<String> {
        if let Some(keys) = &self.more.keys {
            return keys
                .iter()
                .map(|key| (key.value)(self.row(record)))
                .collect();
        }
        let of_column = |column: &String| match column.as_str() {
            "team" => format!("{:?}", record.team),
            _ => format!("{:?}", record.n),
        };
        self.by.iter().map(of_column).collect()
    }

    pub(crate) fn row<'a>(&self, record: &'a Record) -> Row<'a> {
        Row {
            record,
            local: self.local(record.time, self.axis),
        }
    }

    /// The date and time on the wall. Numbers have none.
    pub(crate) fn local(&self, time: i64, axis: Axis) -> DateTime {
        let (second, tz) = match axis {
            Axis::Seconds => (time, self.tz.as_str()),
            Axis::Date => (time * SECONDS_PER_DAY, ""),
            Axis::Integer | Axis::Quarters => return DateTime::default(),
        };
        let zoned = Timestamp::from_second(second).and_then(|timestamp| timestamp.in_tz(zone(tz)));
        zoned.expect("a time in range").datetime()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scaling_maps_the_range_to_one_and_a_constant_to_zero() {
        assert_eq!(
            MinMax {
                low: 2.0,
                high: 6.0
            }
            .scale(3.0),
            0.25
        );
        assert_eq!(
            MinMax {
                low: 2.0,
                high: 2.0
            }
            .scale(2.0),
            0.0
        );
    }
}
