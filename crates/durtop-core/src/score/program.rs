//! Runs a score on a block of rows at a time, one vectorised loop per step.
//!
//! Steps are fused only where the result is the same to the bit: there is no regrouping and no
//! fused multiply-add.

use super::{Binary, Op, Unary};
use crate::simd::vectorised;

/// The most rows in one run. A few registers of this size stay in the first-level cache.
pub const BLOCK: usize = 512;

/// One loop over the block. Steps work on a stack of registers, each with a value per row.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Step {
    /// Pushes a constant.
    Fill(f64),
    /// Pushes `weight * input`.
    Scaled(usize, f64),
    /// Adds `weight * input` to the top register: one term of a linear score.
    AddScaled(usize, f64),
    Unary(Unary),
    /// Combines the top register with a constant right operand.
    WithConstant(Binary, f64),
    /// Combines the top two registers into one.
    Binary(Binary),
}

/// A score as steps.
#[derive(Clone, Debug)]
pub struct Program {
    steps: Vec<Step>,
    /// The most registers in use at once.
    depth: usize,
}

/// Working memory for [`Program::run`].
#[derive(Default)]
pub struct Registers {
    values: Vec<f64>,
}

/// Appends a binary operation, fused with the steps that push its operands where that saves a pass
/// over the block.
fn push_binary(steps: &mut Vec<Step>, op: Binary) {
    use Step::{AddScaled, Fill, Scaled, WithConstant};
    let (replaced, step) = match (op, &steps[..]) {
        (
            Binary::Multiply,
            &[.., Fill(weight), Scaled(input, 1.0)] | &[.., Scaled(input, 1.0), Fill(weight)],
        ) => (2, Scaled(input, weight)),
        (Binary::Add, &[.., Scaled(input, weight)]) => (1, AddScaled(input, weight)),
        (Binary::Subtract, &[.., Scaled(input, weight)]) => (1, AddScaled(input, -weight)),
        (_, &[.., Fill(constant)]) => (1, WithConstant(op, constant)),
        _ => (0, Step::Binary(op)),
    };
    steps.truncate(steps.len() - replaced);
    steps.push(step);
}

impl Program {
    pub fn new(ops: &[Op]) -> Self {
        let mut steps = Vec::with_capacity(ops.len());
        let mut height = 0;
        let mut depth = 0;
        for &op in ops {
            match op {
                Op::Constant(constant) => {
                    steps.push(Step::Fill(constant));
                    height += 1;
                }
                Op::Input(input) => {
                    steps.push(Step::Scaled(input, 1.0));
                    height += 1;
                }
                Op::Unary(op) => steps.push(Step::Unary(op)),
                Op::Binary(op) => {
                    push_binary(&mut steps, op);
                    height -= 1;
                }
            }
            depth = depth.max(height);
        }
        debug_assert_eq!(height, 1, "a score leaves one value");
        Self { steps, depth }
    }

    /// The two inputs and their weights, if the whole score is their weighted sum.
    #[inline]
    pub fn as_sum_of_two(&self) -> Option<[(usize, f64); 2]> {
        match self.steps[..] {
            [Step::Scaled(first, a), Step::AddScaled(second, b)] => Some([(first, a), (second, b)]),
            _ => None,
        }
    }

    /// The scores of `rows` rows, where `input(i)` starts with those rows of input `i`.
    #[inline]
    pub fn run<'r, 'c>(
        &self,
        rows: usize,
        input: impl Fn(usize) -> &'c [f64],
        registers: &'r mut Registers,
    ) -> &'r [f64] {
        if registers.values.len() < self.depth * rows {
            registers.values.resize(self.depth * rows, 0.0);
        }
        run(&self.steps, rows, &input, &mut registers.values);
        &registers.values[..rows]
    }
}

/// Repeats a loop once per operation, so that each copy is compiled for a known one and vectorises.
macro_rules! specialise {
    ($op:ident: $kind:ident [$($name:ident)*] $body:block) => {
        match $op { $($kind::$name => { let $op = $kind::$name; $body })* }
    };
}

vectorised! {
    fn run<'c, F: Fn(usize) -> &'c [f64]>(
        steps: &[Step],
        rows: usize,
        input: &F,
        registers: &mut [f64],
    ) {
        // Where the top register ends. Each is `rows` long.
        let mut end = 0;
        for &step in steps {
            if matches!(step, Step::Fill(_) | Step::Scaled(..)) {
                end += rows;
            }
            let (below, top) = registers[..end].split_at_mut(end - rows);
            match step {
                Step::Fill(constant) => top.fill(constant),
                Step::Scaled(i, weight) => {
                    for (out, x) in top.iter_mut().zip(&input(i)[..rows]) {
                        *out = weight * x;
                    }
                }
                Step::AddScaled(i, weight) => {
                    for (out, x) in top.iter_mut().zip(&input(i)[..rows]) {
                        *out += weight * x;
                    }
                }
                Step::Unary(op) => {
                    specialise!(op: Unary [Negate Abs Square Sqrt Ln Log2 Log10 Exp Floor Ceil Round] {
                        for x in top {
                            *x = op.apply(*x);
                        }
                    })
                }
                Step::WithConstant(op, b) => {
                    specialise!(op: Binary [Add Subtract Multiply Divide Power Min Max] {
                        for a in top {
                            *a = op.apply(*a, b);
                        }
                    })
                }
                Step::Binary(op) => {
                    end -= rows;
                    specialise!(op: Binary [Add Subtract Multiply Divide Power Min Max] {
                        for (a, b) in below[end - rows..].iter_mut().zip(&*top) {
                            *a = op.apply(*a, *b);
                        }
                    })
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::score_of;

    #[test]
    fn a_weighted_sum_takes_one_step_per_term() {
        let steps = score_of("2*x1 - x2*3").program.steps;
        assert_eq!(steps, [Step::Scaled(0, 2.0), Step::AddScaled(1, -3.0)]);
    }

    #[test]
    fn a_program_runs_on_the_rows_asked_for() {
        let inputs = [[3.0, 5.0, 7.0], [4.0, 12.0, 24.0]];
        let program = score_of("sqrt(x1^2 + x2^2) / 2").program;
        let registers = &mut Registers::default();
        assert_eq!(
            program.run(2, |input| &inputs[input], registers),
            [2.5, 6.5]
        );
    }
}
