//! Interval arithmetic that encloses a score as computed, rounding included.
//!
//! Rounding is monotone, so `+ - * / sqrt` applied to the ends of intervals need no margin, which
//! keeps bounds exact on ties. Library functions are not correctly rounded, and are widened by a
//! few units in the last place.

use super::{Binary, Op, Score, Unary};
use crate::bounds::Bounds;

/// How many units in the last place a library function may be off by. More only loosens bounds.
const LIBRARY_ERROR_ULPS: usize = 4;

impl Bounds {
    /// The only value, if there is just one.
    pub(super) fn point(self) -> Option<f64> {
        (self.low == self.high).then_some(self.low)
    }

    pub(super) fn holds_zero(self) -> bool {
        self.low <= 0.0 && 0.0 <= self.high
    }

    /// The narrowest bounds that hold all the values.
    fn around<const N: usize>(values: [f64; N]) -> Self {
        if values.iter().any(|value| value.is_nan()) {
            return Self::ANY;
        }
        let low = values.into_iter().fold(f64::INFINITY, f64::min);
        let high = values.into_iter().fold(f64::NEG_INFINITY, f64::max);
        Self::new(low, high)
    }

    /// Allows for the error of a library function.
    fn widened(mut self) -> Self {
        for _ in 0..LIBRARY_ERROR_ULPS {
            self.low = self.low.next_down();
            self.high = self.high.next_up();
        }
        self
    }

    fn non_negative(self) -> Self {
        Self {
            low: self.low.max(0.0),
            high: self.high.max(0.0),
        }
    }

    /// The bounds of the absolute value.
    #[inline]
    fn absolute(self) -> Self {
        let least = if self.holds_zero() {
            0.0
        } else {
            self.low.abs().min(self.high.abs())
        };
        Self::new(least, self.magnitude())
    }

    /// Applies an operation that never falls within these bounds.
    #[inline]
    fn through_rising(self, op: Unary) -> Self {
        let low = op.apply(self.low);
        // A tree's points are bounded one by one, so a second logarithm would double the cost.
        let high = if self.low == self.high {
            low
        } else {
            op.apply(self.high)
        };
        Self::new(low, high)
    }

    /// Applies an operation whose extremes lie at the corners of the box `a` by `b`.
    #[inline]
    fn at_corners(op: Binary, a: Self, b: Self) -> Self {
        Self::around([
            op.apply(a.low, b.low),
            op.apply(a.low, b.high),
            op.apply(a.high, b.low),
            op.apply(a.high, b.high),
        ])
    }

    pub(super) fn unary(op: Unary, x: Self) -> Self {
        match op {
            Unary::Negate => Self::new(-x.high, -x.low),
            Unary::Abs | Unary::Square => x.absolute().through_rising(op),
            Unary::Floor | Unary::Ceil | Unary::Round => x.through_rising(op),
            Unary::Sqrt => x.non_negative().through_rising(op),
            Unary::Ln | Unary::Log2 | Unary::Log10 => x.non_negative().through_rising(op).widened(),
            Unary::Exp => x.through_rising(op).widened().non_negative(),
        }
    }

    pub(super) fn binary(op: Binary, a: Self, b: Self) -> Self {
        match op {
            Binary::Add | Binary::Min | Binary::Max => {
                Self::new(op.apply(a.low, b.low), op.apply(a.high, b.high))
            }
            Binary::Subtract => Self::new(a.low - b.high, a.high - b.low),
            Binary::Divide if b.holds_zero() => Self::ANY,
            Binary::Multiply | Binary::Divide => Self::at_corners(op, a, b),
            Binary::Power => Self::power(a, b),
        }
    }

    fn power(base: Self, exponent: Self) -> Self {
        let may_divide_by_zero = base.holds_zero() && exponent.low < 0.0;
        if may_divide_by_zero || !exponent.magnitude().is_finite() {
            return Self::ANY;
        }
        if base.low >= 0.0 {
            return Self::at_corners(Binary::Power, base, exponent).widened();
        }
        match exponent.point() {
            Some(whole) if whole.fract() == 0.0 => {
                // An even power turns at zero.
                let middle = if base.holds_zero() { 0.0 } else { base.low };
                Self::around([base.low, middle, base.high].map(|base| base.powf(whole))).widened()
            }
            // A negative base has no fractional power, unless it is infinite.
            Some(_) if base.low.is_finite() => {
                Self::at_corners(Binary::Power, base.non_negative(), exponent).widened()
            }
            _ => Self::ANY,
        }
    }
}

impl Score {
    /// Encloses the score of every record whose inputs lie within the given bounds.
    pub fn bounds(&self, stack: &mut Vec<Bounds>, input: impl Fn(usize) -> Bounds) -> Bounds {
        self.fold(stack, |op| leaf(op, &input), Bounds::unary, Bounds::binary)
    }
}

/// The bounds of an input or a constant.
pub(super) fn leaf(op: Op, input: impl Fn(usize) -> Bounds) -> Bounds {
    match op {
        Op::Input(i) => input(i),
        Op::Constant(constant) => Bounds::new(constant, constant),
        Op::Unary(_) | Op::Binary(_) => Bounds::ANY,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::score_of;

    /// The bounds of a score whose inputs all lie between -2 and 3.
    fn bounds_of(score: &str) -> Bounds {
        score_of(score).bounds(&mut Vec::new(), |_| Bounds::new(-2.0, 3.0))
    }

    #[test]
    fn correctly_rounded_operations_need_no_margin() {
        assert_eq!(bounds_of("x1 - x2"), Bounds::new(-5.0, 5.0));
        assert_eq!(bounds_of("x1 * x2"), Bounds::new(-6.0, 9.0));
        assert_eq!(bounds_of("x1^2"), Bounds::new(0.0, 9.0));
    }

    #[test]
    fn a_divisor_that_may_be_zero_allows_anything() {
        assert_eq!(bounds_of("1 / x1"), Bounds::ANY);
        assert_eq!(bounds_of("x1^-1"), Bounds::ANY);
    }

    #[test]
    fn library_functions_are_widened_a_little() {
        let Bounds { low, high } = bounds_of("x1^3");
        assert!(-8.000_001 < low && low < -8.0);
        assert!(27.0 < high && high < 27.000_001);
    }
}
