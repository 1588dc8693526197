//! Scores and filters, each as text for the engine and as Rust for the brute force.

use crate::data::{NAMES, Record};

/// The cells `a` to `g` of a record.
type Values = [f64; NAMES.len()];

#[derive(Clone, Copy, Debug)]
pub(crate) struct Score {
    pub text: &'static str,
    /// The letters of the columns that the text names.
    columns: &'static str,
    /// Takes the same steps in the same order as the text, so that it rounds the same way.
    pub formula: fn(Values) -> f64,
}

impl Score {
    /// A record has no score if a column in the text is missing, even one that makes no difference.
    pub fn has_its_cells(&self, values: &Values) -> bool {
        let mut columns = self
            .columns
            .bytes()
            .map(|letter| usize::from(letter - b'a'));
        columns.all(|column| values[column].is_finite())
    }
}

const fn score(text: &'static str, columns: &'static str, formula: fn(Values) -> f64) -> Score {
    Score {
        text,
        columns,
        formula,
    }
}

/// Linear, monotone and other scores, so that every kind of index is used.
pub(crate) const SCORES: [Score; 24] = [
    score("a", "a", |[a, ..]| a),
    score("0 - b", "b", |[_, b, ..]| 0.0 - b),
    score("a + b", "ab", |[a, b, ..]| a + b),
    score("0.3*a + b*0.7", "ab", |[a, b, ..]| 0.3 * a + b * 0.7),
    score("0.1*a - 0.2*b + 5", "ab", |[a, b, ..]| {
        0.1 * a - 0.2 * b + 5.0
    }),
    score("a + 1e14 + b", "ab", |[a, b, ..]| a + 1e14 + b),
    score("0*a + b/3", "ab", |[a, b, ..]| 0.0 * a + b / 3.0),
    score("a - 2*b + 0.5*c", "abc", |[a, b, c, ..]| {
        a - 2.0 * b + 0.5 * c
    }),
    score(
        "(a + b + c)/7 - d + 0.1*e",
        "abcde",
        |[a, b, c, d, e, ..]| (a + b + c) / 7.0 - d + 0.1 * e,
    ),
    score(
        "a + b - c + d + 3*e + f - g",
        "abcdefg",
        |[a, b, c, d, e, f, g]| a + b - c + d + 3.0 * e + f - g,
    ),
    score("1.1*a - a + b", "ab", |[a, b, ..]| 1.1 * a - a + b),
    score("2*ln(a) + log10(b + 1)", "ab", |[a, b, ..]| {
        2.0 * a.ln() + (b + 1.0).log10()
    }),
    score("sqrt(a) - log2(b) + exp(c)", "abc", |[a, b, c, ..]| {
        a.sqrt() - b.log2() + c.exp()
    }),
    score("min(a, b, 2)", "ab", |[a, b, ..]| a.min(b).min(2.0)),
    score("max(a, -b) * c", "abc", |[a, b, c, ..]| a.max(-b) * c),
    score("a * b", "ab", |[a, b, ..]| a * b),
    score("a / b", "ab", |[a, b, ..]| a / b),
    score("1 / (1 / a + 1 / b)", "ab", |[a, b, ..]| {
        1.0 / (1.0 / a + 1.0 / b)
    }),
    score("-abs(a - b)^2", "ab", |[a, b, ..]| {
        -((a - b).abs() * (a - b).abs())
    }),
    score("a^3 + b^0 + c^-1 + d^1.5", "abcd", |[a, _, c, d, ..]| {
        pow(a, 3.0) + 1.0 + pow(c, -1.0) + pow(d, 1.5)
    }),
    score("2^a + abs(b)^c", "abc", |[a, b, c, ..]| {
        pow(2.0, a) + pow(b.abs(), c)
    }),
    score("cosine([b, a], [3, -1])", "ab", |[a, b, ..]| {
        cosine(&[b, a], &[3.0, -1.0])
    }),
    score("cosine([a, b, c], [1, 2, 0.5])", "abc", |[a, b, c, ..]| {
        cosine(&[a, b, c], &[1.0, 2.0, 0.5])
    }),
    score("7", "", |_| 7.0),
];

/// Keeps the compiler from rewriting a power with a constant in it.
fn pow(base: f64, exponent: f64) -> f64 {
    std::hint::black_box(base).powf(std::hint::black_box(exponent))
}

fn cosine(x: &[f64], u: &[f64]) -> f64 {
    dot(x, u) / (dot(x, x).sqrt() * dot(u, u).sqrt())
}

fn dot(x: &[f64], y: &[f64]) -> f64 {
    x.iter().zip(y).map(|(x, y)| x * y).sum()
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Filter {
    pub text: &'static str,
    /// As in SQL, a comparison with a missing cell is unknown, and so is its negation. Only a
    /// condition that is true passes.
    pub passes: fn(&Record) -> bool,
}

pub(crate) const NO_FILTER: Filter = Filter {
    text: "",
    passes: |_| true,
};

pub(crate) const FILTERS: [Filter; 11] = [
    Filter {
        text: "team = 'T7'",
        passes: |record| record.team.as_deref() == Some("T7"),
    },
    Filter {
        text: "n in (3, 2.5, -1) and (team = 'T0' or team in ('T9', 'T0'))",
        passes: |record| record.n == Some(3) && matches!(record.team.as_deref(), Some("T0" | "T9")),
    },
    Filter {
        text: "d in (-0.0, 1, 0.1) or not c <= 150",
        passes: |record| {
            let [_, _, c, d, ..] = record.values;
            [0.0, 1.0, 0.1].contains(&d) || c > 150.0
        },
    },
    Filter {
        text: "f != 0 and n != 1",
        passes: |record| {
            let [.., f, _] = record.values;
            f != 0.0 && !f.is_nan() && record.n.is_some_and(|n| n != 1)
        },
    },
    Filter {
        text: "team in ('T0', 'T2')",
        passes: |record| matches!(record.team.as_deref(), Some("T0" | "T2")),
    },
    Filter {
        text: "not (team = 'T1' or n > 2)",
        passes: |record| {
            let team = record.team.as_deref();
            team.is_some_and(|team| team != "T1") && record.n.is_some_and(|n| n <= 2)
        },
    },
    Filter {
        text: "team is null or 1 <= n and c + d > 0.5",
        passes: |record| {
            let [_, _, c, d, ..] = record.values;
            record.team.is_none() || (record.n >= Some(1) && c + d > 0.5)
        },
    },
    Filter {
        text: "n not in (1, 3) and g is not null",
        passes: |record| {
            let [.., g] = record.values;
            matches!(record.n, Some(0 | 2)) && !g.is_nan()
        },
    },
    Filter {
        text: "not (n = 0 and f > 0)",
        passes: |record| {
            let [.., f, _] = record.values;
            record.n.is_some_and(|n| n != 0) || f <= 0.0
        },
    },
    Filter {
        text: "n not in (1, null) or team > 'T1'",
        // The first half is never true, because of the null.
        passes: |record| record.team.as_deref() > Some("T1"),
    },
    Filter {
        text: "e between 0 and 0.02",
        passes: |record| {
            let [.., e, _, _] = record.values;
            (0.0..=0.02).contains(&e)
        },
    },
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_score_lists_the_columns_in_its_text() {
        for score in SCORES {
            let words: Vec<&str> = score.text.split(|c: char| !c.is_alphanumeric()).collect();
            let named: String = NAMES
                .into_iter()
                .filter(|name| words.contains(name))
                .collect();
            assert_eq!(named, score.columns, "{}", score.text);
        }
    }

    #[test]
    fn a_column_with_no_weight_is_still_needed() {
        let score = SCORES
            .iter()
            .find(|score| score.text == "0*a + b/3")
            .unwrap();
        let missing = f64::NAN;
        assert!(score.has_its_cells(&[1.0, 1.0, missing, 1.0, 1.0, 1.0, 1.0]));
        assert!(!score.has_its_cells(&[missing, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0]));
    }
}
