//! Series functions and periods, worked out afresh for each record.

use std::collections::BTreeMap;

use num_bigint::BigInt;
use rand::RngExt;

use crate::brute::{Expected, Ranked};
use crate::data::{Axis, Data, Record};
use crate::periods::Periods;
use crate::questions::{Case, Side};
use crate::window::Reach;
use crate::{Random, pick};

/// The sum of finite floats, rounded once: it is written out in decimal, and then parsed.
pub fn exact_sum(values: &[f64]) -> f64 {
    let parts = |value: &f64| {
        let biased = (value.abs().to_bits() >> 52) as i64;
        let fraction = (value.to_bits() & ((1 << 52) - 1)) as i64;
        let mantissa = if biased == 0 {
            fraction
        } else {
            fraction + (1 << 52)
        };
        (
            if *value < 0.0 { -mantissa } else { mantissa },
            biased.max(1) - 1_075,
        )
    };
    let parts: Vec<_> = values
        .iter()
        .filter(|&&value| value != 0.0)
        .map(parts)
        .collect();
    let places = parts
        .iter()
        .map(|&(_, exponent)| -exponent)
        .max()
        .unwrap_or(0)
        .max(0);
    let total: BigInt = parts
        .iter()
        .map(|&(mantissa, exponent)| BigInt::from(mantissa) << (exponent + places))
        .sum();
    let digits = total * BigInt::from(5).pow(places as u32);
    format!("{digits}e-{places}").parse().expect("a decimal")
}

/// One value for each record of a series, with NaN for a missing one.
type Values = Vec<f64>;

#[derive(Clone, Copy)]
enum Of {
    Sum,
    Avg,
    Min,
    Max,
    Count,
    First,
    Last,
}

fn summarise(of: Of, values: impl Iterator<Item = f64>) -> f64 {
    let present: Values = values.filter(|value| value.is_finite()).collect();
    match (of, &present[..]) {
        (Of::Count, _) => present.len() as f64,
        (_, []) => f64::NAN,
        (Of::Sum, _) => exact_sum(&present),
        (Of::Avg, _) => exact_sum(&present) / present.len() as f64,
        (Of::Min, _) => present.iter().copied().fold(f64::INFINITY, f64::min),
        (Of::Max, _) => present.iter().copied().fold(f64::NEG_INFINITY, f64::max),
        (Of::First, [first, ..]) => *first,
        (Of::Last, [.., last]) => *last,
    }
}

/// The span that `SPAN` stands for in a text.
#[derive(Clone, Copy, Debug)]
enum RollingSpan {
    Rows(usize),
    Time(Reach),
}

/// One series. Each of its records is a row, or all the rows of a period.
struct Series<'a> {
    times: Vec<i64>,
    rows: Vec<Vec<&'a Record>>,
    span: RollingSpan,
    axis: Axis,
    tz: &'a str,
}

impl Series<'_> {
    /// A column from `a` to `g`, in which an infinity is missing.
    fn column(&self, name: char) -> Values {
        self.aggregate(Of::First, name)
    }

    fn aggregate(&self, of: Of, name: char) -> Values {
        self.aggregate_of(of, |record| record.values[name as usize - 'a' as usize])
    }

    fn aggregate_of(&self, of: Of, value: impl Fn(&Record) -> f64) -> Values {
        self.rows
            .iter()
            .map(|rows| summarise(of, rows.iter().map(|row| value(row))))
            .collect()
    }

    fn rolling(&self, of: Of, values: &[f64]) -> Values {
        let at = |place: usize| match self.span {
            RollingSpan::Rows(count) if place + 1 < count => f64::NAN,
            RollingSpan::Rows(count) => {
                summarise(of, values[place + 1 - count..=place].iter().copied())
            }
            RollingSpan::Time(reach) => {
                let own = self.times[place];
                let edge = reach.edge(own, -1, self.axis, self.tz);
                let is_within = |time: i64| time <= own && edge.is_none_or(|edge| edge < time);
                let within = self
                    .times
                    .iter()
                    .zip(values)
                    .filter(|&(&time, _)| is_within(time));
                summarise(of, within.map(|(_, &value)| value))
            }
        };
        (0..values.len()).map(at).collect()
    }
}

fn lag(values: &[f64], steps: usize) -> Values {
    (0..values.len())
        .map(|place| {
            place
                .checked_sub(steps)
                .map_or(f64::NAN, |earlier| values[earlier])
        })
        .collect()
}

/// The condition is met where its value is 1.
fn streak(holds: &[f64]) -> Values {
    let ending_at = |place: usize| {
        holds[..=place]
            .iter()
            .rev()
            .take_while(|&&holds| holds == 1.0)
            .count() as f64
    };
    (0..holds.len()).map(ending_at).collect()
}

fn combine(left: &[f64], right: &[f64], combine: fn(f64, f64) -> f64) -> Values {
    left.iter()
        .zip(right)
        .map(|(&left, &right)| combine(left, right))
        .collect()
}

fn exceeds(left: &[f64], right: &[f64]) -> Values {
    combine(left, right, |left, right| f64::from(left > right))
}

#[derive(Clone, Copy, Debug)]
struct Formula {
    text: &'static str,
    values: fn(&Series<'_>) -> Values,
}

const fn formula(text: &'static str, values: fn(&Series<'_>) -> Values) -> Formula {
    Formula { text, values }
}

const ON_ROWS: [Formula; 11] = [
    formula("a - lag(a)", |s| {
        combine(&s.column('a'), &lag(&s.column('a'), 1), |a, b| a - b)
    }),
    formula("lag(b, 40) + lag(b, 0)", |s| {
        combine(&lag(&s.column('b'), 40), &s.column('b'), |a, b| a + b)
    }),
    formula("rolling_sum(a, SPAN)", |s| {
        s.rolling(Of::Sum, &s.column('a'))
    }),
    formula("rolling_avg(a * b, SPAN)", |s| {
        s.rolling(
            Of::Avg,
            &combine(&s.column('a'), &s.column('b'), |a, b| a * b),
        )
    }),
    formula("rolling_max(c, SPAN) - rolling_min(c, SPAN)", |s| {
        combine(
            &s.rolling(Of::Max, &s.column('c')),
            &s.rolling(Of::Min, &s.column('c')),
            |a, b| a - b,
        )
    }),
    formula("rolling_count(team, SPAN)", |s| {
        s.rolling(
            Of::Count,
            &s.aggregate_of(
                Of::First,
                |row| if row.team.is_some() { 1.0 } else { f64::NAN },
            ),
        )
    }),
    formula("streak(n <> 2)", |s| {
        streak(&s.aggregate_of(Of::First, |row| f64::from(row.n.is_some_and(|n| n != 2))))
    }),
    formula("streak(t is not null)", |s| {
        (1..=s.times.len()).map(|length| length as f64).collect()
    }),
    formula("streak(team = lag(team))", |s| {
        let team = |place: usize| s.rows[place][0].team.as_ref();
        let is_same = |place: usize| {
            f64::from(place > 0 && team(place).is_some() && team(place) == team(place - 1))
        };
        streak(&(0..s.times.len()).map(is_same).collect::<Values>())
    }),
    formula("lag(rolling_sum(d - lag(d, 2), SPAN), 3)", |s| {
        lag(
            &s.rolling(
                Of::Sum,
                &combine(&s.column('d'), &lag(&s.column('d'), 2), |a, b| a - b),
            ),
            3,
        )
    }),
    formula(
        "rolling_max(streak(rolling_min(e, SPAN) > lag(rolling_avg(e, SPAN), 5)), SPAN)",
        |s| {
            let e = s.column('e');
            s.rolling(
                Of::Max,
                &streak(&exceeds(
                    &s.rolling(Of::Min, &e),
                    &lag(&s.rolling(Of::Avg, &e), 5),
                )),
            )
        },
    ),
];

const ON_PERIODS: [Formula; 7] = [
    formula("sum(a)", |s| s.aggregate(Of::Sum, 'a')),
    formula("max(b) - min(b)", |s| {
        combine(
            &s.aggregate(Of::Max, 'b'),
            &s.aggregate(Of::Min, 'b'),
            |a, b| a - b,
        )
    }),
    formula("if(count(c) >= 2, avg(c))", |s| {
        let enough = |count, average| if count >= 2.0 { average } else { f64::NAN };
        combine(
            &s.aggregate(Of::Count, 'c'),
            &s.aggregate(Of::Avg, 'c'),
            enough,
        )
    }),
    formula("last(a) - lag(first(a))", |s| {
        combine(
            &s.aggregate(Of::Last, 'a'),
            &lag(&s.aggregate(Of::First, 'a'), 1),
            |a, b| a - b,
        )
    }),
    formula("_count - sum(d > 0.5)", |s| {
        let above = |row: &Record| {
            if row.values[3].is_nan() {
                f64::NAN
            } else {
                f64::from(row.values[3] > 0.5)
            }
        };
        combine(
            &s.aggregate_of(Of::Count, |_| 1.0),
            &s.aggregate_of(Of::Sum, above),
            |a, b| a - b,
        )
    }),
    formula("rolling_avg(sum(e), SPAN)", |s| {
        s.rolling(Of::Avg, &s.aggregate(Of::Sum, 'e'))
    }),
    formula("streak(max(f) > lag(max(f)))", |s| {
        streak(&exceeds(
            &s.aggregate(Of::Max, 'f'),
            &lag(&s.aggregate(Of::Max, 'f'), 1),
        ))
    }),
];

/// A condition for `--having` is met where its value is 1.
const HAVING_ON_ROWS: Formula = formula("rolling_min(g, SPAN) > lag(rolling_min(g, SPAN))", |s| {
    let least = s.rolling(Of::Min, &s.column('g'));
    exceeds(&least, &lag(&least, 1))
});
const HAVING_ON_PERIODS: Formula = formula("max(g) > lag(avg(g))", |s| {
    exceeds(
        &s.aggregate(Of::Max, 'g'),
        &lag(&s.aggregate(Of::Avg, 'g'), 1),
    )
});

/// The values behind the text of a question with series or periods.
#[derive(Clone, Debug)]
pub(crate) struct SeriesQuestion {
    score: Formula,
    having: Option<Formula>,
    span: RollingSpan,
    periods: Option<Periods>,
}

impl Case {
    /// Like [`Self::random_with_more`], with a score that is made from several rows.
    pub fn random_with_series(random: &mut Random, data: &Data) -> Self {
        let periods = random
            .random_bool(0.45)
            .then(|| Periods::random(random, data));
        // A period has no cells of its own but its time and those that make its series.
        let suits_periods = |case: &Self| {
            let is_kept =
                |entry: &String| ["team", "n"].contains(&entry.as_str()) || entry.ends_with("(t)");
            case.by.iter().all(is_kept)
                && (case.having.is_empty() || case.having.contains("_margin"))
        };
        let mut cases = std::iter::repeat_with(|| Self::random_with_more(random, data));
        let mut case = cases
            .find(|case| periods.is_none() || suits_periods(case))
            .expect("an endless list");

        let side = Side::random(random, data, data.extent());
        let (span_text, span) = match side.reach {
            Reach::All | Reach::Calendar(_) | Reach::Units(1..) if random.random_bool(0.6) => {
                (side.text, RollingSpan::Time(side.reach))
            }
            _ => {
                let count = pick(random, &[1, 3, 30]);
                (format!("{count}rows"), RollingSpan::Rows(count))
            }
        };
        let spelled = |formula: Formula| formula.text.replace("SPAN", &format!("'{span_text}'"));
        let (score, having) = match &periods {
            Some(_) => (pick(random, &ON_PERIODS), HAVING_ON_PERIODS),
            None => (pick(random, &ON_ROWS), HAVING_ON_ROWS),
        };
        let having = (case.having.is_empty() && random.random_bool(0.2)).then_some(having);
        case.score = spelled(score);
        case.having = having.map_or(case.having, spelled);
        if let Some(periods) = &periods {
            case.per = periods.text.clone();
            case.per_offset = periods.offset_text.clone();
        }
        case.more.series = Some(SeriesQuestion {
            score,
            having,
            span,
            periods,
        });
        case
    }

    pub(crate) fn solve_series(&self, question: &SeriesQuestion, data: &Data) -> Vec<Expected> {
        let mut ranked = Vec::new();
        let mut kept_by_having = Vec::new();
        for records in self.series_of(question, data) {
            let series = Series {
                times: records.iter().map(|rows| rows[0].time).collect(),
                rows: records
                    .iter()
                    .map(|rows| rows.iter().map(|member| member.record).collect())
                    .collect(),
                span: question.span,
                axis: data.axis,
                tz: &self.tz,
            };
            let holds = question.having.map(|having| (having.values)(&series));
            for (place, score) in (question.score.values)(&series).into_iter().enumerate() {
                let rows = &records[place];
                let row = rows
                    .iter()
                    .map(|member| member.row)
                    .min()
                    .expect("a period has rows");
                let record = Record {
                    time: rows[0].time,
                    ..rows[0].record.clone()
                };
                ranked.extend(score.is_finite().then_some(Ranked { record, row, score }));
                kept_by_having.extend(
                    holds
                        .as_ref()
                        .is_none_or(|holds| holds[place] == 1.0)
                        .then_some(row),
                );
            }
        }
        let mut answers = self.rank(&ranked, data.axis);
        answers.retain(|answer| kept_by_having.contains(&answer.row));
        answers
    }

    /// Each series, as its records in order, each as its rows in order.
    fn series_of<'a>(
        &self,
        question: &SeriesQuestion,
        data: &'a Data,
    ) -> Vec<Vec<Vec<Member<'a>>>> {
        let starts = question
            .periods
            .as_ref()
            .map(|periods| periods.starts(data, &self.tz));
        let mut places: Vec<usize> = (0..data.records.len())
            .filter(|&place| self.passes(&data.records[place]))
            .collect();
        places.sort_by_key(|&place| data.records[place].time);

        let mut all: BTreeMap<_, Vec<Vec<Member<'_>>>> = BTreeMap::new();
        for place in places {
            let record = &data.records[place];
            let is_by = |column: &str| self.by.iter().any(|entry| entry == column);
            let key = (
                is_by("team").then_some(&record.team),
                is_by("n").then_some(record.n),
            );
            let member = Member {
                record,
                row: place as u64 + 1,
                time: starts.as_ref().map_or(record.time, |starts| starts[place]),
            };
            let series = all.entry(key).or_default();
            match series.last_mut() {
                Some(period) if starts.is_some() && period[0].time == member.time => {
                    period.push(member)
                }
                _ => series.push(vec![member]),
            }
        }
        all.into_values().collect()
    }
}

/// A row of a series.
struct Member<'a> {
    record: &'a Record,
    row: u64,
    /// Its own, or the start of its period.
    time: i64,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sum_is_rounded_once() {
        assert_eq!(exact_sum(&[0.1; 10]), 1.0);
        assert_eq!(exact_sum(&[1e300, 1.5, -1e300]), 1.5);
        assert_eq!(exact_sum(&[]), 0.0);
    }

    #[test]
    fn a_streak_starts_again_after_a_miss() {
        assert_eq!(streak(&[1.0, 1.0, f64::NAN, 1.0]), [1.0, 2.0, 0.0, 1.0]);
    }
}
