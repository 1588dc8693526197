//! Expressions with conditions, choices, rounding and parts of dates, each as text and as Rust.

use jiff::civil::DateTime;

use crate::data::Record;

/// A record with its local date and time, if its axis has them.
#[derive(Clone, Copy)]
pub(crate) struct Row<'a> {
    pub record: &'a Record,
    pub local: DateTime,
}

impl Row<'_> {
    /// The cells `a` to `g` as conditions and groups see them: NaN for a missing one.
    fn cells(self) -> [f64; 7] {
        self.record.values
    }

    /// The same as arithmetic sees them, for which an infinity is missing too.
    fn numbers(self) -> [f64; 7] {
        self.cells()
            .map(|cell| if cell.is_finite() { cell } else { f64::NAN })
    }

    fn team(&self) -> Option<&str> {
        self.record.team.as_deref()
    }

    fn n(self) -> f64 {
        self.record.n.map_or(f64::NAN, |n| n as f64)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Expression<T> {
    pub text: &'static str,
    pub value: fn(Row<'_>) -> T,
}

impl<T> Expression<T> {
    /// It takes a part of the time, which must then be a date or a timestamp.
    pub fn needs_dates(&self) -> bool {
        self.text.contains("(t)")
    }
}

const fn expression<T>(text: &'static str, value: fn(Row<'_>) -> T) -> Expression<T> {
    Expression { text, value }
}

/// A comparison as a number: 1, 0, or NaN if it is unknown.
fn is_above(value: f64, limit: f64) -> f64 {
    if value.is_nan() || limit.is_nan() {
        f64::NAN
    } else {
        f64::from(value > limit)
    }
}

fn first_finite(values: &[f64]) -> f64 {
    values
        .iter()
        .copied()
        .find(|value| value.is_finite())
        .unwrap_or(f64::NAN)
}

fn choose(condition: bool, then: f64, otherwise: f64) -> f64 {
    if condition { then } else { otherwise }
}

/// NaN stands for no score.
pub(crate) const SCORES: [Expression<f64>; 12] = [
    expression("if(a > 0.5, b, c)", |row| {
        let [_, b, c, ..] = row.numbers();
        choose(row.cells()[0] > 0.5, b, c)
    }),
    expression("if(team like 'T1%' or n = 2, a)", |row| {
        let holds = row.team().is_some_and(|team| team.starts_with("T1")) || row.n() == 2.0;
        choose(holds, row.numbers()[0], f64::NAN)
    }),
    expression("coalesce(a, ln(b), n, -1) + 2*c", |row| {
        let [a, b, c, ..] = row.numbers();
        first_finite(&[a, b.ln(), row.n(), -1.0]) + 2.0 * c
    }),
    expression("(a > b) + (c > 1) + (team is null)", |row| {
        let [a, b, c, ..] = row.cells();
        is_above(a, b) + is_above(c, 1.0) + f64::from(row.team().is_none())
    }),
    expression("floor(a) - ceil(b / 3)", |row| {
        let [a, b, ..] = row.numbers();
        a.floor() - (b / 3.0).ceil()
    }),
    expression("round(a + b, 1)", |row| {
        let [a, b, ..] = row.numbers();
        ((a + b) * 10.0).round() / 10.0
    }),
    expression("round(5*a)", |row| (5.0 * row.numbers()[0]).round()),
    // The quotient may be infinite on the way to a finite score.
    expression("min(if(n > 0, a / b, null), 7)", |row| {
        let [a, b, ..] = row.numbers();
        let chosen = choose(row.n() > 0.0, a / b, f64::NAN);
        choose(chosen > 7.0, 7.0, chosen)
    }),
    expression("if(n = 0, 1, if(coalesce(d, 0) > e, n, 0.5))", |row| {
        let [_, _, _, d, e, ..] = row.cells();
        choose(
            row.n() == 0.0,
            1.0,
            choose(first_finite(&[d, 0.0]) > e, row.n(), 0.5),
        )
    }),
    expression(
        "(a>0)+(a>1)+(a>2)+(a>3)+(a>4)+(a>5)+(a>6)+(a>7)+(a>8)",
        |row| {
            (0..9)
                .map(|limit| is_above(row.cells()[0], limit.into()))
                .sum()
        },
    ),
    expression("a + day(t) - hour(t)", |row| {
        row.numbers()[0] + f64::from(row.local.day()) - f64::from(row.local.hour())
    }),
    expression("if(weekday(t) < 6, b)", |row| {
        choose(
            row.local.weekday().to_monday_one_offset() < 6,
            row.numbers()[1],
            f64::NAN,
        )
    }),
];

/// Only a condition that is true passes.
pub(crate) const CONDITIONS: [Expression<bool>; 8] = [
    expression("team like 'T_'", |row| {
        row.team().is_some_and(|team| team.len() == 2)
    }),
    expression("team not ilike 't%1'", |row| {
        row.team().is_some_and(|team| !team.ends_with('1'))
    }),
    expression("coalesce(team, 'T2') in ('T2', 'T0')", |row| {
        matches!(row.team(), None | Some("T2" | "T0"))
    }),
    expression("not if(n > 1, a, b) <= 0.5", |row| {
        let [a, b, ..] = row.cells();
        choose(row.n() > 1.0, a, b) > 0.5
    }),
    expression("if(n = 1, c) is null and coalesce(g > 0, true)", |row| {
        let [_, _, c, .., g] = row.cells();
        (row.n() != 1.0 || c.is_nan()) && (g > 0.0 || g.is_nan())
    }),
    expression("(e > 0) + (n > 1) >= 1", |row| {
        is_above(row.cells()[4], 0.0) + is_above(row.n(), 1.0) >= 1.0
    }),
    expression("floor(d) = 0", |row| row.cells()[3].floor() == 0.0),
    expression("month(t) <> 2 and hour(t) < 20", |row| {
        row.local.month() != 2 && row.local.hour() < 20
    }),
];

/// A group's key, in which the two zeros are the same and so are all missing values.
fn key(value: f64) -> String {
    (value + 0.0).to_string()
}

pub(crate) const KEYS: [Expression<String>; 8] = [
    expression("team", |row| format!("{:?}", row.team())),
    expression("floor(a / 40)", |row| key((row.cells()[0] / 40.0).floor())),
    expression("b > 0.3", |row| key(is_above(row.cells()[1], 0.3))),
    expression("if(n > 1, 'many', team)", |row| {
        format!(
            "{:?}",
            if row.n() > 1.0 {
                Some("many")
            } else {
                row.team()
            }
        )
    }),
    expression("coalesce(n, 1)", |row| key(first_finite(&[row.n(), 1.0]))),
    expression("year(t)", |row| row.local.year().to_string()),
    expression("month(t)", |row| row.local.month().to_string()),
    expression("weekday(t)", |row| format!("{:?}", row.local.weekday())),
];

/// What `--having` can see of an answer.
#[derive(Clone, Copy)]
pub(crate) struct Verdict<'a> {
    pub row: Row<'a>,
    pub number: u64,
    pub score: f64,
    pub rank: u32,
    /// NaN without a rival.
    pub margin: f64,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Having {
    pub text: &'static str,
    pub passes: fn(Verdict<'_>) -> bool,
}

pub(crate) const HAVINGS: [Having; 5] = [
    Having {
        text: "_rank = 1 or _score > 2",
        passes: |answer| answer.rank == 1 || answer.score > 2.0,
    },
    Having {
        text: "team like 'T%' and g > 0",
        passes: |answer| answer.row.team().is_some() && answer.row.cells()[6] > 0.0,
    },
    Having {
        text: "_row > 20 and coalesce(n, 1) + (f > 0) < 3",
        passes: |Verdict { row, number, .. }| {
            number > 20 && first_finite(&[row.n(), 1.0]) + is_above(row.cells()[5], 0.0) < 3.0
        },
    },
    Having {
        text: "_margin > 0",
        passes: |answer| answer.margin > 0.0,
    },
    Having {
        text: "_margin is null or floor(_margin) <= -1",
        passes: |answer| answer.margin.is_nan() || answer.margin.floor() <= -1.0,
    },
];
