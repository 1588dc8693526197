//! Which way a score moves with each input, which decides whether a skyline can bound it.

use super::bounds::leaf;
use super::{Binary, Op, Score, Unary};
use crate::bounds::Bounds;

/// How a score, as computed, can move when one input grows. Neither flag is set if it cannot move.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Trend {
    pub rises: bool,
    pub falls: bool,
}

impl Trend {
    const RISING: Self = Self {
        rises: true,
        falls: false,
    };
    const FALLING: Self = Self {
        rises: false,
        falls: true,
    };
    const EITHER: Self = Self {
        rises: true,
        falls: true,
    };

    /// The trend of multiplying by a value within these bounds.
    fn of_sign(bounds: Bounds) -> Self {
        Self {
            rises: bounds.high > 0.0,
            falls: bounds.low < 0.0,
        }
    }

    /// The chain rule.
    fn through(self, outer: Self) -> Self {
        Self {
            rises: self.rises && outer.rises || self.falls && outer.falls,
            falls: self.rises && outer.falls || self.falls && outer.rises,
        }
    }

    fn or(self, other: Self) -> Self {
        Self {
            rises: self.rises || other.rises,
            falls: self.falls || other.falls,
        }
    }
}

/// How an operation moves with an operand that lies within `x`.
fn unary_slope(op: Unary, x: Bounds) -> Trend {
    match op {
        Unary::Negate => Trend::FALLING,
        Unary::Abs | Unary::Square => Trend::of_sign(x),
        Unary::Sqrt | Unary::Ln | Unary::Log2 | Unary::Log10 | Unary::Exp => Trend::RISING,
        Unary::Floor | Unary::Ceil | Unary::Round => Trend::RISING,
    }
}

/// How an operation moves with each of its two operands.
struct Slopes {
    left: Trend,
    right: Trend,
}

fn binary_slopes(op: Binary, a: Bounds, b: Bounds) -> Slopes {
    let slopes = |left, right| Slopes { left, right };
    let is_odd = |exponent: f64| exponent > 0.0 && exponent % 2.0 == 1.0;
    match op {
        Binary::Add | Binary::Min | Binary::Max => slopes(Trend::RISING, Trend::RISING),
        Binary::Subtract => slopes(Trend::RISING, Trend::FALLING),
        Binary::Multiply => slopes(Trend::of_sign(b), Trend::of_sign(a)),
        Binary::Divide if !b.holds_zero() => {
            slopes(Trend::of_sign(b), Trend::of_sign(a).through(Trend::FALLING))
        }
        Binary::Power if a.low > 0.0 || (a.low == 0.0 && b.low > 0.0) => {
            // A power rises with its exponent where the base is above one.
            let above_one = Bounds::new(a.low - 1.0, a.high - 1.0);
            slopes(Trend::of_sign(b), Trend::of_sign(above_one))
        }
        Binary::Power if b.point().is_some_and(is_odd) => slopes(Trend::RISING, Trend::EITHER),
        Binary::Divide | Binary::Power => slopes(Trend::EITHER, Trend::EITHER),
    }
}

/// What is known about a part of a score.
struct Part {
    bounds: Bounds,
    /// One entry each time that it reads an input, and not one per input, so that the work is
    /// linear in the length of a sum.
    reads: Vec<Read>,
}

struct Read {
    input: usize,
    trend: Trend,
}

impl Part {
    fn leaf(op: Op, ranges: &[Bounds]) -> Self {
        let reads = match op {
            Op::Input(input) => vec![Read {
                input,
                trend: Trend::RISING,
            }],
            _ => Vec::new(),
        };
        Self {
            bounds: leaf(op, |input| ranges[input]),
            reads,
        }
    }

    fn unary(op: Unary, mut operand: Self) -> Self {
        operand.pass_through(unary_slope(op, operand.bounds));
        operand.bounds = Bounds::unary(op, operand.bounds);
        operand
    }

    fn binary(op: Binary, mut left: Self, mut right: Self) -> Self {
        let slopes = binary_slopes(op, left.bounds, right.bounds);
        left.pass_through(slopes.left);
        right.pass_through(slopes.right);
        left.reads.append(&mut right.reads);
        left.bounds = Bounds::binary(op, left.bounds, right.bounds);
        left
    }

    fn pass_through(&mut self, slope: Trend) {
        // This changes nothing, and is what every step of a long sum does.
        if slope == Trend::RISING {
            return;
        }
        for read in &mut self.reads {
            read.trend = read.trend.through(slope);
        }
    }
}

impl Score {
    /// The trend in each input, while the inputs stay within `ranges`.
    pub fn trends(&self, ranges: &[Bounds]) -> Vec<Trend> {
        let leaf = |op| Part::leaf(op, ranges);
        let whole = self.fold(&mut Vec::new(), leaf, Part::unary, Part::binary);
        let mut trends = vec![Trend::default(); ranges.len()];
        for Read { input, trend } in whole.reads {
            trends[input] = trends[input].or(trend);
        }
        trends
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::score_of;

    fn trends(score: &str, low: f64, high: f64) -> Vec<Trend> {
        let score = score_of(score);
        score.trends(&vec![Bounds::new(low, high); score.columns.len()])
    }

    #[test]
    fn a_ratio_of_positive_columns_falls_with_its_divisor() {
        assert_eq!(
            trends("ln(x1) / x2", 2.0, 9.0),
            [Trend::RISING, Trend::FALLING]
        );
    }

    #[test]
    fn a_square_is_monotone_only_on_one_side_of_zero() {
        assert_eq!(trends("x1^2", -9.0, -1.0), [Trend::FALLING]);
        assert_eq!(trends("x1^2", -1.0, 9.0), [Trend::EITHER]);
        assert_eq!(trends("x1^3", -1.0, 9.0), [Trend::RISING]);
    }

    #[test]
    fn rounding_can_move_a_score_that_reads_an_input_both_ways() {
        assert_eq!(trends("2*x1 - x1", 0.0, 1.0), [Trend::EITHER]);
    }
}
