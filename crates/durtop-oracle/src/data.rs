//! Data of every awkward shape: ties, crowded times, gaps, trends and missing cells.

use std::sync::Arc;

use arrow_array::{
    ArrayRef, Date32Array, Decimal128Array, Float64Array, Int64Array, LargeStringArray,
    RecordBatch, TimestampMicrosecondArray,
};
use rand::RngExt;
use rand::seq::SliceRandom;

use crate::{Random, pick};

/// The numeric columns.
pub const NAMES: [&str; 7] = ["a", "b", "c", "d", "e", "f", "g"];

pub(crate) const SECONDS_PER_DAY: i64 = 86_400;

/// What the time column `t` holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Axis {
    /// Integers.
    Integer,
    /// Decimals, counted here in quarters.
    Quarters,
    /// Dates, counted in days.
    Date,
    /// Timestamps, counted in seconds.
    Seconds,
}

/// One row.
#[derive(Clone, Debug)]
pub struct Record {
    /// In the unit of the [`Axis`].
    pub time: i64,
    /// The columns `a` to `g`, with NaN for a missing cell.
    pub values: [f64; NAMES.len()],
    /// The text column `team`.
    pub team: Option<String>,
    /// The integer column `n`.
    pub n: Option<i64>,
}

/// Rows in load order.
#[derive(Clone, Debug)]
pub struct Data {
    /// The kind of time.
    pub axis: Axis,
    /// The rows.
    pub records: Vec<Record>,
}

/// How a numeric column moves from row to row.
#[derive(Clone, Copy)]
enum Shape {
    FewValues,
    /// Values that floats cannot hold exactly, and both zeros.
    SignedTenths,
    Rising,
    FallingWithSpikes,
    Walk,
    /// Each tooth is a little lower than the last.
    Sawtooth,
    /// Flat for longer than a leaf of an index.
    Plateaus,
    /// So large that a sum with them is rounded.
    Huge,
    Uniform,
}

const SHAPES: [Shape; 10] = [
    Shape::FewValues,
    Shape::SignedTenths,
    Shape::Rising,
    Shape::FallingWithSpikes,
    Shape::Walk,
    Shape::Sawtooth,
    Shape::Plateaus,
    Shape::Huge,
    Shape::Uniform,
    Shape::Uniform,
];

/// One numeric column, with NaN for a missing cell.
fn random_column(random: &mut Random, rows: usize) -> Vec<f64> {
    let shape = pick(random, &SHAPES);
    let share_missing = pick(random, &[0.0, 0.0, 0.0, 0.05, 0.7]);
    let mut walk = 0.0;
    let mut values = Vec::with_capacity(rows);
    for row in 0..rows {
        let noise = random.random::<f64>();
        walk += noise - 0.5;
        if random.random_bool(share_missing) {
            let unscorable = [f64::NAN, f64::NAN, f64::INFINITY, f64::NEG_INFINITY];
            values.push(pick(random, &unscorable));
            continue;
        }
        let row = row as f64;
        values.push(match shape {
            Shape::FewValues => (noise * 4.0).floor(),
            Shape::SignedTenths => (noise * 7.0).floor() * pick(random, &[0.1, -0.1]),
            Shape::Rising => row + 3.0 * noise,
            Shape::FallingWithSpikes => -row + if noise > 0.98 { noise * 200.0 } else { 0.0 },
            Shape::Walk => walk,
            Shape::Sawtooth => row % 97.0 - (row / 97.0).floor(),
            Shape::Plateaus => (row / 150.0).floor() % 3.0,
            Shape::Huge => 1e15 + (noise * 50.0).floor(),
            Shape::Uniform => noise,
        });
    }
    values
}

/// The columns `a` to `g`.
fn random_columns(random: &mut Random, rows: usize) -> [Vec<f64>; NAMES.len()] {
    let mut columns = NAMES.map(|_| random_column(random, rows));
    // On a line or a circle, every point is on the skyline.
    if random.random_bool(0.2) {
        let opposite = pick::<fn(f64) -> f64>(random, &[|a| 1.0 - a, |a| (1.0 - a * a).sqrt()]);
        let [a, b, ..] = &mut columns;
        *b = a.iter().copied().map(opposite).collect();
    }
    columns
}

/// Draws times that never go back.
struct Timeline {
    time: i64,
    unit: i64,
    /// The choices for each step, in units.
    steps: &'static [i64],
}

impl Timeline {
    /// Even, often tied, crowded, with gaps, and all at one time.
    const STEPS: [&[i64]; 5] = [
        &[1],
        &[0, 1],
        &[0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1],
        &[0, 1, 1, 2, 3, 40],
        &[0],
    ];

    fn random(random: &mut Random, axis: Axis) -> Self {
        let starts = match axis {
            // Shortly before month ends and the clock changes of New York and Apia.
            Axis::Seconds => [1_706_400_000, 1_727_600_000, 1_322_400_000],
            Axis::Date => [19_700, -200_000, 150_000],
            Axis::Integer | Axis::Quarters => [0, -500, 1 << 50],
        };
        let time = pick(random, &starts);
        let unit = match axis {
            Axis::Seconds => pick(random, &[1_800, 9_000]),
            Axis::Date | Axis::Integer | Axis::Quarters => 1,
        };
        let steps = pick(random, &Self::STEPS);
        Self { time, unit, steps }
    }

    fn advance(&mut self, random: &mut Random) -> i64 {
        self.time += self.unit * pick(random, self.steps);
        self.time
    }
}

impl Data {
    /// Random rows, not always in time order.
    pub fn random(random: &mut Random, rows: usize) -> Self {
        use Axis::{Date, Integer, Quarters, Seconds};

        let axis = pick(
            random,
            &[Integer, Integer, Quarters, Date, Seconds, Seconds],
        );
        let mut timeline = Timeline::random(random, axis);
        let columns = random_columns(random, rows);
        let teams = pick(random, &[1, 3, 40, 200]);
        // With the higher power, a few teams have most of the rows.
        let skew = pick(random, &[1, 4]);
        let mut records = Vec::with_capacity(rows);
        for row in 0..rows {
            let time = timeline.advance(random);
            let has_team = random.random_bool(0.9);
            let team = has_team.then(|| {
                let number = f64::from(teams) * random.random::<f64>().powi(skew);
                format!("T{}", number as u32)
            });
            let has_n = random.random_bool(0.9);
            let n = has_n.then(|| random.random_range(0..4));
            let values = columns.each_ref().map(|column| column[row]);
            records.push(Record {
                time,
                values,
                team,
                n,
            });
        }
        if random.random_bool(0.3) {
            records.shuffle(random);
        }
        Self { axis, records }
    }

    /// The columns `t`, `a` to `g`, `team` and `n`.
    pub fn batch(&self) -> RecordBatch {
        let records = self.records.iter();
        let teams: LargeStringArray = records
            .clone()
            .map(|record| record.team.as_deref())
            .collect();
        let n: Int64Array = records.map(|record| record.n).collect();

        let mut columns = vec![("t", self.time_array())];
        for (column, name) in NAMES.into_iter().enumerate() {
            columns.push((name, self.float_array(column)));
        }
        columns.push(("team", Arc::new(teams)));
        columns.push(("n", Arc::new(n)));
        let nullable = columns.into_iter().map(|(name, array)| (name, array, true));
        RecordBatch::try_from_iter_with_nullable(nullable).expect("columns of one length")
    }

    fn time_array(&self) -> ArrayRef {
        let times = self.records.iter().map(|record| record.time);
        match self.axis {
            Axis::Integer => Arc::new(Int64Array::from_iter_values(times)),
            Axis::Date => Arc::new(Date32Array::from_iter_values(times.map(|day| day as i32))),
            Axis::Seconds => {
                let micros = times.map(|second| second * 1_000_000);
                Arc::new(TimestampMicrosecondArray::from_iter_values(micros).with_timezone("UTC"))
            }
            Axis::Quarters => {
                let billionths = times.map(|quarters| i128::from(quarters) * 250_000_000);
                let decimals = Decimal128Array::from_iter_values(billionths)
                    .with_precision_and_scale(38, 9)
                    .expect("a valid decimal type");
                Arc::new(decimals)
            }
        }
    }

    /// NaN becomes null, and infinities stay as they are.
    fn float_array(&self, column: usize) -> ArrayRef {
        let values = self.records.iter().map(|record| record.values[column]);
        let cells = values.map(|value| (!value.is_nan()).then_some(value));
        Arc::new(cells.collect::<Float64Array>())
    }

    /// From the first time to the last.
    pub(crate) fn extent(&self) -> i64 {
        let times = || self.records.iter().map(|record| record.time);
        times().max().unwrap_or(0) - times().min().unwrap_or(0)
    }

    /// A time as a query spells it.
    pub fn text(&self, time: i64) -> String {
        match self.axis {
            Axis::Integer => time.to_string(),
            Axis::Quarters => format!("{}e-2", time * 25),
            Axis::Date => timestamp_text(time * SECONDS_PER_DAY)[.."YYYY-MM-DD".len()].to_owned(),
            Axis::Seconds => timestamp_text(time),
        }
    }
}

fn timestamp_text(second: i64) -> String {
    let timestamp = jiff::Timestamp::from_second(second).expect("a time in range");
    timestamp.to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_spelled_to_suit_its_axis() {
        let text = |axis| {
            Data {
                axis,
                records: Vec::new(),
            }
            .text(31)
        };
        assert_eq!(text(Axis::Integer), "31");
        assert_eq!(text(Axis::Quarters), "775e-2");
        assert_eq!(text(Axis::Date), "1970-02-01");
        assert_eq!(text(Axis::Seconds), "1970-01-01T00:00:31Z");
    }
}
