//! What a condition demands of single columns, as ranges. Rows whose least and greatest values lie
//! outside them need not be looked at, be they a block in memory or a row group in a file.

use super::term::{Step, Terms};
use super::{Filter, Operand, constant_of};
use crate::bounds::Bounds;
use crate::expr::Comparison;
use crate::kind::Kind;
use crate::time::Time;

/// A column, and how its values become floats. Either way keeps their order, though it may make
/// two of them equal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scale {
    /// As a score reads them, but with infinities.
    Float(usize),
    /// As billionths, rounded.
    Exact(usize),
}

/// Every row that passes a condition meets its limits. `C` stands for a column.
#[derive(Clone, Debug, PartialEq)]
pub enum Limits<C = Scale> {
    /// Any row may pass.
    None,
    Within(C, Bounds),
    All(Vec<Self>),
    Any(Vec<Self>),
}

impl Limits {
    pub fn of(filter: &Filter) -> Self {
        limits(filter, false)
    }
}

impl<C> Limits<C> {
    /// Can a row pass, if `range` gives the least and greatest value of each column, or `None`
    /// where that is not known?
    pub fn admit(&self, range: &impl Fn(&C) -> Option<Bounds>) -> bool {
        match self {
            Self::None => true,
            Self::Within(column, wanted) => range(column)
                .is_none_or(|range| wanted.low <= range.high && range.low <= wanted.high),
            Self::All(limits) => limits.iter().all(|limits| limits.admit(range)),
            Self::Any(limits) => limits.iter().any(|limits| limits.admit(range)),
        }
    }

    /// The same limits, with something else to stand for each column.
    pub fn try_map<D, E>(&self, map: &impl Fn(&C) -> Result<D, E>) -> Result<Limits<D>, E> {
        let each = |limits: &[Self]| -> Result<Vec<_>, E> {
            limits.iter().map(|limits| limits.try_map(map)).collect()
        };
        Ok(match self {
            Self::None => Limits::None,
            Self::Within(column, wanted) => Limits::Within(map(column)?, *wanted),
            Self::All(limits) => Limits::All(each(limits)?),
            Self::Any(limits) => Limits::Any(each(limits)?),
        })
    }
}

/// The limits of the rows for which a condition is true or, if `negated`, false.
fn limits(filter: &Filter, negated: bool) -> Limits {
    let meant = |comparison: Comparison| {
        if negated {
            opposite(comparison)
        } else {
            comparison
        }
    };
    match filter {
        Filter::Not(inner) => limits(inner, !negated),
        Filter::And(parts) | Filter::Or(parts) => {
            let mut parts: Vec<Limits> = parts.iter().map(|part| limits(part, negated)).collect();
            if matches!(filter, Filter::And(_)) != negated {
                parts.retain(|part| *part != Limits::None);
                if parts.is_empty() {
                    Limits::None
                } else {
                    Limits::All(parts)
                }
            } else if parts.contains(&Limits::None) {
                Limits::None
            } else {
                Limits::Any(parts)
            }
        }
        &Filter::Exact(column, comparison, Operand::Literal(value)) => {
            let near = |offset: Time| value.saturating_add(offset) as f64;
            compared(
                Scale::Exact(column),
                meant(comparison),
                [-1, 0, 1].map(near),
            )
        }
        Filter::Floats(left, comparison, right) => {
            match (left.plain_column(), constant_of(right)) {
                (Some(column), Some(value)) => {
                    let near = [value.next_down(), value, value.next_up()];
                    compared(Scale::Float(column), meant(*comparison), near)
                }
                _ => Limits::None,
            }
        }
        Filter::Numbers(terms, comparison) => of_terms(terms, meant(*comparison)),
        Filter::ExactIn(column, values) if !negated => between(
            Scale::Exact(*column),
            values.iter().map(|&value| value as f64),
        ),
        Filter::FloatIn(score, values) if !negated => match score.plain_column() {
            Some(column) => between(Scale::Float(column), values.iter().copied()),
            None => Limits::None,
        },
        _ => Limits::None,
    }
}

/// A boolean column compared with zero or one, as in `--where is_error`.
fn of_terms(terms: &Terms, comparison: Comparison) -> Limits {
    match (&terms.left.steps[..], &terms.right.steps[..]) {
        (&[Step::Column(column, Kind::Boolean)], [Step::Constant(constant)])
            if constant.is_plain_integer() =>
        {
            let value = constant.estimate.value;
            let near = [value.next_down(), value, value.next_up()];
            compared(Scale::Float(column), comparison, near)
        }
        _ => Limits::None,
    }
}

/// `near` has the nearest value below the literal, the literal, and the nearest above it.
fn compared(scale: Scale, comparison: Comparison, near: [f64; 3]) -> Limits {
    let [below, literal, above] = near;
    let up_to = |high| Limits::Within(scale, Bounds::new(f64::NEG_INFINITY, high));
    let from = |low| Limits::Within(scale, Bounds::new(low, f64::INFINITY));
    match comparison {
        Comparison::Equal => Limits::Within(scale, Bounds::new(literal, literal)),
        Comparison::NotEqual => Limits::Any(vec![up_to(below), from(above)]),
        Comparison::Less => up_to(below),
        Comparison::LessOrEqual => up_to(literal),
        Comparison::Greater => from(above),
        Comparison::GreaterOrEqual => from(literal),
    }
}

/// From the first of the sorted values to the last.
fn between(scale: Scale, values: impl DoubleEndedIterator<Item = f64> + Clone) -> Limits {
    match (values.clone().next(), values.clone().next_back()) {
        (Some(low), Some(high)) => Limits::Within(scale, Bounds::new(low, high)),
        _ => Limits::None,
    }
}

/// It holds wherever the other is false, which is not where a cell is null.
fn opposite(comparison: Comparison) -> Comparison {
    match comparison {
        Comparison::Equal => Comparison::NotEqual,
        Comparison::NotEqual => Comparison::Equal,
        Comparison::Less => Comparison::GreaterOrEqual,
        Comparison::LessOrEqual => Comparison::Greater,
        Comparison::Greater => Comparison::LessOrEqual,
        Comparison::GreaterOrEqual => Comparison::Less,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::filter_of;

    /// Might a row pass, if every column lies between 2 and 5?
    fn admits(condition: &str) -> bool {
        Limits::of(&filter_of(condition)).admit(&|_| Some(Bounds::new(2.0, 5.0)))
    }

    #[test]
    fn a_range_that_cannot_pass_is_refused() {
        for condition in [
            "x1 > 5",
            "1 >= x1",
            "not x1 <= 5",
            "x1 in (0, 1, -7)",
            "x1 > 3 and x2 between 6 and 7",
            "x1 < 2 or x2 = 9",
            "not (x1 >= 2 or x2 + x3 = 1)",
        ] {
            assert!(!admits(condition), "{condition}");
        }
    }

    #[test]
    fn a_range_that_might_pass_is_admitted() {
        for condition in [
            "x1 >= 5",
            "x1 != 5",
            "x1 not in (0, 1)",
            "x1 > 9 or x2 + x3 = 1",
            "-x1 < -4",
            "x1 is null",
        ] {
            assert!(admits(condition), "{condition}");
        }
    }
}
