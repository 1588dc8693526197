//! Works out the arithmetic of a filter on the rows of one table.

use std::ops::Range;

use arrow_array::LargeStringArray;
use arrow_array::cast::AsArray;
use arrow_buffer::ScalarBuffer;

use super::estimate::Estimate;
use super::number::Number;
use super::term::{Constant, Step, Term};
use crate::error::Result;
use crate::kind::Kind;
use crate::score::{Binary, Registers, Score, Unary};
use crate::table::{ExactColumn, View};
use crate::time::NANOS;

/// Arithmetic on columns in floats, with NaN for null.
pub struct Formula<'a> {
    score: &'a Score,
    inputs: Vec<ScalarBuffer<f64>>,
    registers: Registers,
}

impl<'a> Formula<'a> {
    pub fn new(score: &'a Score, view: &View<'_>) -> Result<Self> {
        let inputs = score
            .columns
            .iter()
            .map(|source| Ok(view.numbers_of(source)?.values.clone()))
            .collect::<Result<_>>()?;
        Ok(Self {
            score,
            inputs,
            registers: Registers::default(),
        })
    }

    pub fn values(&mut self, rows: &Range<usize>) -> &[f64] {
        self.score.program.run(
            rows.len(),
            |i| &self.inputs[i][rows.start..],
            &mut self.registers,
        )
    }
}

/// A column of exact numbers.
struct NumberColumn {
    /// The nearest float to each cell, or NaN if it is missing.
    floats: ScalarBuffer<f64>,
    stored: Stored,
}

enum Stored {
    Billionths(ExactColumn),
    Digits(LargeStringArray),
    /// Booleans, which floats hold exactly.
    AsFloats,
}

impl NumberColumn {
    fn new(column: usize, kind: Kind, view: &View<'_>) -> Result<Self> {
        let stored = match kind {
            Kind::Integer | Kind::Decimal => Stored::Billionths(view.exact(column)?.values),
            Kind::Digits => Stored::Digits(view.column(column)?.array()?.as_string().clone()),
            _ => Stored::AsFloats,
        };
        Ok(Self {
            floats: view.numbers(column)?.values.clone(),
            stored,
        })
    }

    fn exact(&self, row: usize) -> Number {
        let float = self.floats[row];
        if float.is_nan() {
            return Number::NULL;
        }
        let exact = match &self.stored {
            Stored::Billionths(values) => Some(Number::ratio(values.at(row), NANOS)),
            Stored::Digits(texts) => Number::parse(texts.value(row)),
            Stored::AsFloats => None,
        };
        exact.unwrap_or_else(|| Number::of_float(float))
    }
}

/// A [`Step`] with its columns.
enum Attached<'a> {
    Column(NumberColumn),
    Float(Formula<'a>),
    Constant(&'a Constant),
    Unary(Unary),
    Binary(Binary),
}

/// A [`Term`] attached to the columns of one table.
pub struct TermValues<'a> {
    steps: Vec<Attached<'a>>,
    /// The operands that wait for their operation, each as one estimate for each row.
    stack: Vec<Estimate>,
}

impl<'a> TermValues<'a> {
    pub fn new(term: &'a Term, view: &View<'_>) -> Result<Self> {
        let attach = |step: &'a Step| {
            Ok(match step {
                Step::Column(column, kind) => {
                    Attached::Column(NumberColumn::new(*column, *kind, view)?)
                }
                Step::Float(score) => Attached::Float(Formula::new(score, view)?),
                Step::Constant(constant) => Attached::Constant(constant),
                Step::Unary(op) => Attached::Unary(*op),
                Step::Binary(op) => Attached::Binary(*op),
            })
        };
        Ok(Self {
            steps: term.steps.iter().map(attach).collect::<Result<_>>()?,
            stack: Vec::new(),
        })
    }

    /// One for each row.
    pub fn estimates(&mut self, rows: &Range<usize>) -> &[Estimate] {
        let stack = &mut self.stack;
        stack.clear();
        for step in &mut self.steps {
            let top = stack.len().saturating_sub(rows.len());
            match step {
                Attached::Column(column) => {
                    let floats = column.floats[rows.clone()].iter();
                    stack.extend(floats.map(|&value| Estimate::new(value, false)));
                }
                Attached::Float(formula) => {
                    let floats = formula.values(rows).iter();
                    stack.extend(floats.map(|&value| Estimate::new(value, true)));
                }
                Attached::Constant(constant) => {
                    stack.extend(std::iter::repeat_n(constant.estimate, rows.len()));
                }
                Attached::Unary(op) => {
                    for x in &mut stack[top..] {
                        *x = x.unary(*op);
                    }
                }
                Attached::Binary(op) => {
                    let (left, right) = stack[top - rows.len()..].split_at_mut(rows.len());
                    for (a, b) in left.iter_mut().zip(right) {
                        *a = a.binary(*op, *b);
                    }
                    stack.truncate(top);
                }
            }
        }
        stack
    }

    pub fn exact(&mut self, row: usize) -> Number {
        const WELL_FORMED: &str = "a term has its operands before their operation";
        let mut stack: Vec<Number> = Vec::new();
        for step in &mut self.steps {
            let value = match step {
                Attached::Column(column) => column.exact(row),
                Attached::Float(formula) => Number::of_float(formula.values(&(row..row + 1))[0]),
                Attached::Constant(constant) => constant.exact.clone(),
                Attached::Unary(op) => stack.pop().expect(WELL_FORMED).unary(*op),
                Attached::Binary(op) => {
                    let right = stack.pop().expect(WELL_FORMED);
                    stack.pop().expect(WELL_FORMED).binary(*op, right)
                }
            };
            // Every operation passes null on.
            if matches!(value, Number::NotFinite(float) if float.is_nan()) {
                return value;
            }
            stack.push(value);
        }
        stack.pop().expect(WELL_FORMED)
    }
}
