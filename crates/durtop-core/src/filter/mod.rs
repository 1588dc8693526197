//! `--where`: a condition with SQL's rule for nulls.

mod bind;
mod cell_tests;
mod estimate;
mod limits;
mod list;
mod number;
mod pick;
mod row_filter;
mod term;
mod term_values;

pub use limits::{Limits, Scale};
pub use pick::{few_passing_rows, passing_rows};
pub use row_filter::RowFilter;

use self::term::{Constant, Terms};
use crate::expr::Comparison;
use crate::score::{Registers, Score};
use crate::time::Time;

/// One side of a comparison.
#[derive(Clone, Debug)]
pub enum Operand<T> {
    Column(usize),
    Literal(T),
}

/// A compiled condition. Each comparison is made in the type that keeps it exact.
#[derive(Clone, Debug)]
pub enum Filter {
    /// True, false or null for every row.
    Constant(Option<bool>),
    /// Arithmetic on floats.
    Floats(Score, Comparison, Score),
    /// Arithmetic on numbers that a float may not hold.
    Numbers(Terms, Comparison),
    /// Integers, decimals, dates and timestamps.
    Exact(usize, Comparison, Operand<Time>),
    Text(Operand<String>, Comparison, Operand<String>),
    /// Is a text column one of these?
    TextIn(usize, std::collections::BTreeSet<String>),
    /// Is a column of integers, decimals or times one of these? They are sorted.
    ExactIn(usize, Vec<Time>),
    /// Is arithmetic on floats one of these? They are sorted.
    FloatIn(Score, Vec<f64>),
    /// Is a column of digits one of these numbers? They are sorted by their floats.
    DigitsIn(usize, Vec<Constant>),
    /// Is a column's cell null?
    Missing(usize),
    /// Is arithmetic on columns null?
    Undefined(Score),
    Not(Box<Filter>),
    And(Vec<Filter>),
    Or(Vec<Filter>),
}

impl Filter {
    /// The columns that it reads, each once and in order.
    pub fn columns(&self) -> Vec<usize> {
        let mut columns = match self {
            Self::Constant(_) => Vec::new(),
            Self::Floats(left, _, right) => [&left.columns[..], &right.columns].concat(),
            Self::Numbers(terms, _) => terms.columns(),
            Self::Exact(column, _, right) => right.column().into_iter().chain([*column]).collect(),
            Self::Text(left, _, right) => left.column().into_iter().chain(right.column()).collect(),
            Self::TextIn(column, _)
            | Self::ExactIn(column, _)
            | Self::DigitsIn(column, _)
            | Self::Missing(column) => vec![*column],
            Self::FloatIn(score, _) | Self::Undefined(score) => score.columns.clone(),
            Self::Not(inner) => inner.columns(),
            Self::And(parts) | Self::Or(parts) => parts.iter().flat_map(Self::columns).collect(),
        };
        columns.sort_unstable();
        columns.dedup();
        columns
    }
}

impl<T> Operand<T> {
    fn column(&self) -> Option<usize> {
        match self {
            Self::Column(column) => Some(*column),
            Self::Literal(_) => None,
        }
    }
}

/// The value of arithmetic that reads no column, unless that is null.
fn constant_of(score: &Score) -> Option<f64> {
    if !score.columns.is_empty() {
        return None;
    }
    let value = score.program.run(1, |_| &[], &mut Registers::default())[0];
    (!value.is_nan()).then_some(value)
}
