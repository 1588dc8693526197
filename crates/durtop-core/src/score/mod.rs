//! Scores: from text to a list of operations, which is then run on columns, bounded and analysed.

mod bind;
mod bounds;
mod linear;
mod program;
mod trend;

pub use bind::{Binder, operation};
pub use linear::Linear;
pub use program::{BLOCK, Program, Registers};

use crate::derived::Source;

/// Magnitudes whose squares and products are far from overflow and underflow, so that their
/// rounding error is relative. An index that relies on that is not used outside this range.
pub const SAFE_MAGNITUDES: std::ops::Range<f64> = 1e-100..1e100;

/// An operation on one number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unary {
    Negate,
    Abs,
    Square,
    Sqrt,
    Ln,
    Log2,
    Log10,
    Exp,
    Floor,
    Ceil,
    /// Halves go away from zero.
    Round,
}

/// An operation on two numbers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Min,
    Max,
}

impl Unary {
    #[inline(always)]
    pub(crate) fn apply(self, x: f64) -> f64 {
        match self {
            Self::Negate => -x,
            Self::Abs => x.abs(),
            Self::Square => x * x,
            Self::Sqrt => x.sqrt(),
            Self::Ln => x.ln(),
            Self::Log2 => x.log2(),
            Self::Log10 => x.log10(),
            Self::Exp => x.exp(),
            Self::Floor => x.floor(),
            Self::Ceil => x.ceil(),
            Self::Round => x.round(),
        }
    }
}

impl Binary {
    /// A missing cell is NaN, and every operation passes NaN on, so a missing input always means no
    /// score.
    #[inline(always)]
    pub(crate) fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
            Self::Power if a.is_nan() || b.is_nan() => f64::NAN,
            Self::Power => a.powf(b),
            Self::Min if b < a || b.is_nan() => b,
            Self::Max if b > a || b.is_nan() => b,
            Self::Min | Self::Max => a,
        }
    }
}

/// One step of a score in postfix order.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Op {
    /// An index into [`Score::columns`].
    Input(usize),
    Constant(f64),
    Unary(Unary),
    Binary(Binary),
}

/// A compiled score. Higher is always better: `--lowest` negates it.
#[derive(Clone, Debug)]
pub struct Score {
    /// The columns that it reads, in a fixed order, so that `a + b` and `b + a` share an index.
    pub columns: Vec<Source>,
    /// What is bounded and analysed.
    pub ops: Vec<Op>,
    /// The same operations, as they are run on rows.
    pub program: Program,
    /// If the whole score is a cosine of distinct columns: its unit vector, in the order of
    /// `columns`.
    pub cosine: Option<Vec<f64>>,
}

impl Score {
    /// The columns of a table that it reads, itself or through a derived one. Some may be repeated.
    pub fn stored_columns(&self) -> Vec<usize> {
        self.columns
            .iter()
            .flat_map(Source::columns)
            .copied()
            .collect()
    }

    /// The stored column that is all of it, if one is.
    pub fn plain_column(&self) -> Option<usize> {
        (self.ops[..] == [Op::Input(0)]).then(|| self.columns[0].stored())?
    }

    /// Evaluates the operations on values of any kind, such as intervals. `leaf` gives the value of
    /// an input or a constant.
    fn fold<T>(
        &self,
        stack: &mut Vec<T>,
        mut leaf: impl FnMut(Op) -> T,
        mut unary: impl FnMut(Unary, T) -> T,
        mut binary: impl FnMut(Binary, T, T) -> T,
    ) -> T {
        const WELL_FORMED: &str = "the binder emits operands before their operation";
        for &op in &self.ops {
            let value = match op {
                Op::Input(_) | Op::Constant(_) => leaf(op),
                Op::Unary(op) => unary(op, stack.pop().expect(WELL_FORMED)),
                Op::Binary(op) => {
                    let right = stack.pop().expect(WELL_FORMED);
                    binary(op, stack.pop().expect(WELL_FORMED), right)
                }
            };
            stack.push(value);
        }
        stack.pop().expect(WELL_FORMED)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_missing_operand_always_gives_a_missing_result() {
        for op in [Binary::Power, Binary::Min, Binary::Max] {
            assert!(op.apply(1.0, f64::NAN).is_nan(), "{op:?}");
            assert!(op.apply(f64::NAN, 0.0).is_nan(), "{op:?}");
        }
    }
}
