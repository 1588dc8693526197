//! Compiles the two sides of a comparison so that each can be both estimated and worked out exactly.

use std::cmp::Ordering;

use super::estimate::{Estimate, rounding_error};
use super::number::Number;
use crate::derived::Source;
use crate::error::Result;
use crate::expr::{Expr, Node};
use crate::kind::Kind;
use crate::score::{Binary, Binder, Score, Unary, operation};

/// The two sides of a comparison of numbers.
#[derive(Clone, Debug)]
pub struct Terms {
    pub left: Term,
    pub right: Term,
    /// Rows without a wide number are compared exactly too. If not, floats decide those.
    pub always_exact: bool,
}

/// One side, in postfix order. Constant parts are folded as they arrive.
#[derive(Clone, Debug, Default)]
pub struct Term {
    pub steps: Vec<Step>,
    /// Some number is written with a point or an exponent.
    has_float_literal: bool,
}

#[derive(Clone, Debug)]
pub enum Step {
    /// Booleans, integers, decimals or digits.
    Column(usize, Kind),
    /// A float column, or a function such as `ln`.
    Float(Score),
    Constant(Constant),
    Unary(Unary),
    Binary(Binary),
}

/// A number that is the same in every row.
#[derive(Clone, Debug)]
pub struct Constant {
    pub estimate: Estimate,
    pub exact: Number,
}

impl Constant {
    fn new(estimate: Estimate, exact: Number) -> Self {
        let float = estimate.value;
        // A float column holds 1e23 as nearly as it can, and so must equal it.
        let meanings = [
            Some(Number::of_float(float)),
            Number::parse(&format!("{float:e}")),
        ];
        let mut meanings = meanings.iter().flatten();
        let names_a_float = meanings.any(|meant| meant.compare(&exact) == Some(Ordering::Equal));
        let nearest = exact.to_float();
        let estimate = Estimate {
            error: (float - nearest).abs() * 2.0 + rounding_error(nearest),
            is_wide: estimate.is_wide && !names_a_float,
            ..estimate
        };
        Self { estimate, exact }
    }

    /// Is it whole, and its estimate the very same number?
    pub(super) fn is_plain_integer(&self) -> bool {
        let estimate = Number::of_float(self.estimate.value);
        self.exact.is_whole() && estimate.compare(&self.exact) == Some(Ordering::Equal)
    }
}

impl Terms {
    /// The columns that either side reads.
    pub fn sources(&self) -> Vec<Source> {
        let mut columns = Vec::new();
        for step in self.left.steps.iter().chain(&self.right.steps) {
            match step {
                Step::Column(column, _) => columns.push(Source::Stored(*column)),
                Step::Float(score) => columns.extend(score.columns.iter().cloned()),
                Step::Constant(_) | Step::Unary(_) | Step::Binary(_) => {}
            }
        }
        columns
    }

    /// `None` if the comparison is one of floats, which has no more exact answer.
    pub fn bind(binder: Binder<'_>, left: &Expr, right: &Expr) -> Result<Option<Self>> {
        let left = Term::bind(binder, left)?;
        let right = Term::bind(binder, right)?;
        let any = |test: fn(&Step) -> bool| left.steps.iter().chain(&right.steps).any(test);

        let has_floats = any(|step| matches!(step, Step::Float(_)));
        if has_floats && !any(|step| matches!(step, Step::Column(..))) {
            let has_wide_constant =
                any(|step| matches!(step, Step::Constant(c) if c.estimate.is_wide));
            if !has_wide_constant || left.has_float_literal || right.has_float_literal {
                return Ok(None);
            }
        }
        let has_decimals =
            any(|step| matches!(step, Step::Column(_, Kind::Decimal | Kind::Digits)));
        // A ratio of small integers must equal the score that was printed for it. And on whole
        // numbers that are not wide, floats are exact as it is.
        let floats_decide = left.makes_fractions()
            || right.makes_fractions()
            || !any(|step| matches!(step, Step::Constant(c) if !c.is_plain_integer()));
        Ok(Some(Self {
            always_exact: !has_floats && (has_decimals || !floats_decide),
            left,
            right,
        }))
    }
}

impl Term {
    fn bind(binder: Binder<'_>, expr: &Expr) -> Result<Self> {
        let mut term = Self::default();
        term.emit(binder, expr)?;
        Ok(term)
    }

    /// Can its arithmetic make a fraction out of columns of integers?
    fn makes_fractions(&self) -> bool {
        let is_fractional = |step: &Step| match step {
            Step::Constant(constant) => !constant.exact.is_whole(),
            step => matches!(step, Step::Binary(Binary::Divide | Binary::Power)),
        };
        self.steps.len() > 1 && self.steps.iter().any(is_fractional)
    }

    fn emit(&mut self, binder: Binder<'_>, expr: &Expr) -> Result<()> {
        match &expr.node {
            Node::Number(text) => self.literal(binder, expr, text)?,
            Node::Column(name) => {
                let column = binder.column(expr, name)?;
                self.steps.push(match binder.schema.field(column).kind {
                    kind if kind.is_numeric() && kind != Kind::Float => Step::Column(column, kind),
                    _ => Step::Float(binder.score(expr, false)?),
                });
            }
            Node::Negate(inner) => {
                self.emit(binder, inner)?;
                self.unary(Unary::Negate);
            }
            Node::Chain(first, rest) => {
                self.emit(binder, first)?;
                for (operator, operand) in rest {
                    self.emit(binder, operand)?;
                    self.binary(operation(*operator));
                }
            }
            Node::Call(name, arguments) if name == "abs" && arguments.len() == 1 => {
                self.emit(binder, &arguments[0])?;
                self.unary(Unary::Abs);
            }
            Node::Call(name, arguments) if name == "min" && arguments.len() > 1 => {
                self.reduce(binder, Binary::Min, arguments)?;
            }
            Node::Call(name, arguments) if name == "max" && arguments.len() > 1 => {
                self.reduce(binder, Binary::Max, arguments)?;
            }
            // This also reports whatever is no number.
            _ => self.steps.push(Step::Float(binder.score(expr, false)?)),
        }
        Ok(())
    }

    fn literal(&mut self, binder: Binder<'_>, expr: &Expr, text: &str) -> Result<()> {
        let (Some(exact), Ok(float)) = (Number::parse(text), text.parse()) else {
            let message = "this number is too large or too small; write a shorter exponent";
            return Err(binder.fault(expr, message));
        };
        self.has_float_literal |= text.contains(['.', 'e', 'E']);
        let constant = Constant::new(Estimate::new(float, false), exact);
        self.steps.push(Step::Constant(constant));
        Ok(())
    }

    /// Joins the arguments with one operation, from the left.
    fn reduce(&mut self, binder: Binder<'_>, op: Binary, arguments: &[Expr]) -> Result<()> {
        for (place, argument) in arguments.iter().enumerate() {
            self.emit(binder, argument)?;
            if place > 0 {
                self.binary(op);
            }
        }
        Ok(())
    }

    fn unary(&mut self, op: Unary) {
        match self.steps.last_mut() {
            Some(Step::Constant(x)) => {
                *x = Constant::new(x.estimate.unary(op), x.exact.clone().unary(op));
            }
            _ => self.steps.push(Step::Unary(op)),
        }
    }

    fn binary(&mut self, op: Binary) {
        let is_two = |x: &Constant| x.estimate.value == 2.0 && x.is_plain_integer();
        match &mut self.steps[..] {
            [.., Step::Constant(a), Step::Constant(b)] => {
                let exact = a.exact.clone().binary(op, b.exact.clone());
                *a = Constant::new(a.estimate.binary(op, b.estimate), exact);
                self.steps.pop();
            }
            // As in a score, a square is a product.
            [.., Step::Constant(exponent)] if op == Binary::Power && is_two(exponent) => {
                self.steps.pop();
                self.steps.push(Step::Unary(Unary::Square));
            }
            _ => self.steps.push(Step::Binary(op)),
        }
    }
}
