//! Conditions, as in `--where`, with SQL's rule for nulls.

mod bind;
mod cell_tests;
mod estimate;
mod like;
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

use self::like::Pattern;
use self::term::{Constant, Terms};
use crate::derived::{MOST_KEPT, Source};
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
    /// Is arithmetic on columns present and finite?
    Finite(Score),
    /// Does a text column match?
    Like(usize, Pattern),
    /// The value of a derived column of booleans.
    Flag(Source),
    /// Of the first pair whose first condition is true, the second.
    Choose(Vec<(Filter, Filter)>),
    Not(Box<Filter>),
    And(Vec<Filter>),
    Or(Vec<Filter>),
}

impl Filter {
    /// The stored columns that it reads, each once and in order.
    pub fn columns(&self) -> Vec<usize> {
        let sources = self.sources();
        let mut columns: Vec<usize> = sources.iter().flat_map(Source::columns).copied().collect();
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// The same condition, as a single derived column if it would otherwise keep many.
    pub fn with_few_derived(self) -> Self {
        let mut derived = self.sources();
        derived.retain(|source| source.stored().is_none());
        derived.sort_unstable();
        derived.dedup();
        if derived.len() <= MOST_KEPT {
            return self;
        }
        Self::Flag(Source::truth(self))
    }

    /// The columns that it reads itself.
    fn sources(&self) -> Vec<Source> {
        let stored = |columns: [Option<usize>; 2]| {
            columns.into_iter().flatten().map(Source::Stored).collect()
        };
        match self {
            Self::Constant(_) => Vec::new(),
            Self::Floats(left, _, right) => [&left.columns[..], &right.columns].concat(),
            Self::Numbers(terms, _) => terms.sources(),
            Self::Exact(column, _, right) => stored([Some(*column), right.column()]),
            Self::Text(left, _, right) => stored([left.column(), right.column()]),
            Self::TextIn(column, _)
            | Self::ExactIn(column, _)
            | Self::DigitsIn(column, _)
            | Self::Like(column, _)
            | Self::Missing(column) => vec![Source::Stored(*column)],
            Self::FloatIn(score, _) | Self::Undefined(score) | Self::Finite(score) => {
                score.columns.clone()
            }
            Self::Flag(source) => vec![source.clone()],
            Self::Choose(pairs) => pairs
                .iter()
                .flat_map(|(when, then)| [when, then])
                .flat_map(Self::sources)
                .collect(),
            Self::Not(inner) => inner.sources(),
            Self::And(parts) | Self::Or(parts) => parts.iter().flat_map(Self::sources).collect(),
        }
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
