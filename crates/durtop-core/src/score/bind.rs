//! Resolves the names in an expression and writes out its operations.

use std::cell::Cell;

use super::{Binary, Op, Program, SAFE_MAGNITUDES, Score, Unary};
use crate::bounds::Bounds;
use crate::derived::{self, DatePart, Needed, Source};
use crate::error::{Error, Result, quoted};
use crate::expr::{Arithmetic, Expr, Node, fault};
use crate::schema::{Schema, nearest};
use crate::scope::Ranges;
use crate::series;
use crate::time::Zone;

/// The functions of one number, by name.
const UNARY: &[(&str, Unary)] = &[
    ("ln", Unary::Ln),
    ("log", Unary::Ln),
    ("log2", Unary::Log2),
    ("log10", Unary::Log10),
    ("exp", Unary::Exp),
    ("sqrt", Unary::Sqrt),
    ("abs", Unary::Abs),
    ("floor", Unary::Floor),
    ("ceil", Unary::Ceil),
];

/// The other functions, which [`Binder::call`] writes out one by one.
const OTHER_FUNCTIONS: &[&str] = &["min", "max", "minmax", "cosine", "round", "if", "coalesce"];

/// `cosine` writes its first list three times, so nested ones would multiply without this limit.
const MAX_OPS: usize = 200_000;
/// A comparison compiles each side more than once, and once more for each value of an `if`. This
/// limit on all the pieces keeps nested ones from multiplying.
const MAX_STEPS: usize = 5 * MAX_OPS;
/// A derived column counts as this many, since its name spells out all that it is made of.
const STEPS_PER_DERIVED: usize = 100;

/// An expression's text, and what its names refer to.
#[derive(Clone, Copy)]
pub struct Binder<'a> {
    pub source: &'a str,
    pub schema: &'a Schema,
    pub zone: &'a Zone,
    pub ranges: Ranges<'a>,
    /// An infinite cell is a value, as in conditions and groups, rather than missing.
    pub infinity_counts: bool,
    /// The values that `if` or `coalesce` chooses from are to be numbers, even in a column of text.
    pub wants_numbers: bool,
    pub needed: Needed<&'a str>,
    /// The pieces that have been compiled so far.
    pub steps: &'a Cell<usize>,
}

/// Operations whose inputs are still numbered as they were met. Constant parts are folded as they
/// arrive.
#[derive(Default)]
struct Ops {
    list: Vec<Op>,
    inputs: Vec<Source>,
}

impl Ops {
    fn input(&mut self, source: Source) {
        self.list.push(Op::Input(self.inputs.len()));
        self.inputs.push(source);
    }

    /// Puts the distinct inputs in order, and makes each a place among them.
    fn finish(mut self) -> Score {
        let mut columns = self.inputs.clone();
        columns.sort_unstable();
        columns.dedup();
        for op in &mut self.list {
            if let Op::Input(input) = op {
                *input = columns.partition_point(|other| *other < self.inputs[*input]);
            }
        }
        Score {
            program: Program::new(&self.list),
            columns,
            ops: self.list,
            cosine: None,
        }
    }

    fn unary(&mut self, op: Unary) {
        match self.list.last_mut() {
            Some(Op::Constant(x)) => *x = op.apply(*x),
            _ => self.list.push(Op::Unary(op)),
        }
    }

    fn binary(&mut self, op: Binary) {
        match &mut self.list[..] {
            [.., Op::Constant(a), Op::Constant(b)] => {
                *a = op.apply(*a, *b);
                self.list.pop();
            }
            // A product is exactly rounded and much faster than a power.
            [.., last @ Op::Constant(2.0)] if op == Binary::Power => {
                *last = Op::Unary(Unary::Square)
            }
            _ => self.list.push(Op::Binary(op)),
        }
    }

    fn with_constant(&mut self, op: Binary, constant: f64) {
        self.list.push(Op::Constant(constant));
        self.binary(op);
    }
}

impl Binder<'_> {
    /// An error that points at a piece of the expression.
    pub fn fault(&self, expr: &Expr, message: impl std::fmt::Display) -> Error {
        fault(self.source, expr.at, message)
    }

    /// The column that `expr` calls `name`.
    pub fn column(&self, expr: &Expr, name: &str) -> Result<usize> {
        self.schema
            .find(name)
            .map_err(|error| self.fault(expr, error))
    }

    /// Fails once an expression has taken too many steps to compile.
    pub fn count_steps(&self, expr: &Expr, steps: usize) -> Result<()> {
        self.steps.set(self.steps.get() + steps);
        if self.steps.get() > MAX_STEPS {
            return Err(self.too_long(expr));
        }
        Ok(())
    }

    /// Counts the steps of one derived column.
    pub fn count_derived(&self, expr: &Expr) -> Result<()> {
        self.count_steps(expr, STEPS_PER_DERIVED)
    }

    fn too_long(&self, expr: &Expr) -> Error {
        self.fault(
            expr,
            format!("the expression is too long; the limit is {MAX_OPS} operations"),
        )
    }

    /// Compiles an expression, or its negation, for a search or a filter to run.
    pub fn score(&self, expr: &Expr, negated: bool) -> Result<Score> {
        let score = self.exact_score(expr, negated)?;
        let derived = score
            .columns
            .iter()
            .filter(|source| source.stored().is_none())
            .count();
        // A search takes an infinite input for a missing one. A derived one is a step of the
        // arithmetic instead, which matters just where a later step could make it finite again.
        let loses_infinity =
            derived > 0 && !self.infinity_counts && may_absorb_infinity(&score.ops);
        if derived <= derived::MOST_KEPT && !loses_infinity {
            return Ok(score);
        }
        let mut whole = Ops::default();
        whole.input(Source::arithmetic(score, self.infinity_counts));
        Ok(whole.finish())
    }

    /// Like [`Self::score`], with the operations as they are written.
    pub fn exact_score(&self, expr: &Expr, negated: bool) -> Result<Score> {
        let mut ops = Ops::default();
        self.emit(expr, &mut ops)?;
        if negated {
            ops.unary(Unary::Negate);
        }
        let mut score = ops.finish();
        let sign = if negated { -1.0 } else { 1.0 };
        score.cosine = self.unit_vector(expr, &score.columns, sign);
        Ok(score)
    }

    /// Appends the operations of an expression, in postfix order.
    fn emit(&self, expr: &Expr, ops: &mut Ops) -> Result<()> {
        self.count_steps(expr, 1)?;
        if ops.list.len() > MAX_OPS {
            return Err(self.too_long(expr));
        }
        match &expr.node {
            Node::Number(text) => match text.parse::<f64>() {
                Ok(number) if number.is_finite() => ops.list.push(Op::Constant(number)),
                _ => return Err(self.fault(expr, "this number is too large")),
            },
            Node::Boolean(value) => ops.list.push(Op::Constant(f64::from(*value))),
            Node::Column(name) => ops.input(self.numbers_in(expr, self.column(expr, name)?)?),
            node if node.is_condition() => self.derived_input(expr, ops)?,
            Node::Negate(inner) => {
                self.emit(inner, ops)?;
                ops.unary(Unary::Negate);
            }
            Node::Chain(first, rest) => {
                self.emit(first, ops)?;
                for (operator, operand) in rest {
                    self.emit(operand, ops)?;
                    ops.binary(operation(*operator));
                }
            }
            Node::Call(name, arguments) => self.call(expr, name, arguments, ops)?,
            Node::Text(_) => {
                return Err(self.fault(
                    expr,
                    "expected a number, not text; a column takes double quotes",
                ));
            }
            _ => return Err(self.fault(expr, "expected a number or a numeric column")),
        }
        Ok(())
    }

    fn derived_input(&self, expr: &Expr, ops: &mut Ops) -> Result<()> {
        let binder = Binder {
            wants_numbers: true,
            ..*self
        };
        let source = binder.source(expr)?;
        let kind = source.kind(self.schema);
        if !kind.is_numeric() {
            return Err(self.fault(
                expr,
                format!("expected a number, but this gives {}", kind.name()),
            ));
        }
        ops.input(source);
        Ok(())
    }

    fn numeric_column(&self, expr: &Expr) -> Result<usize> {
        let Node::Column(name) = &expr.node else {
            return Err(self.fault(expr, "expected a column"));
        };
        let column = self.column(expr, name)?;
        self.schema
            .field(column)
            .require_numeric()
            .map_err(|error| self.fault(expr, error))?;
        Ok(column)
    }

    fn call(&self, expr: &Expr, name: &str, arguments: &[Expr], ops: &mut Ops) -> Result<()> {
        let only_argument = || match arguments {
            [argument] => Ok(argument),
            _ => Err(self.fault(expr, format!("{name} takes one argument"))),
        };
        if let Some(&(_, op)) = UNARY.iter().find(|(known, _)| *known == name) {
            self.emit(only_argument()?, ops)?;
            ops.unary(op);
            return Ok(());
        }
        if let Some(cause) = series::misplaced(name, arguments) {
            return Err(self.fault(expr, cause));
        }
        match name {
            "min" => self.reduce(Binary::Min, arguments, ops),
            "max" => self.reduce(Binary::Max, arguments, ops),
            "minmax" => self.minmax(only_argument()?, ops),
            "cosine" => self.cosine(expr, arguments, ops),
            "round" => self.round(expr, arguments, ops),
            "if" | "coalesce" => self.derived_input(expr, ops),
            _ if DatePart::named(name).is_some() => self.derived_input(expr, ops),
            _ => Err(self.fault(expr, no_such_function(name))),
        }
    }

    /// `round(x, n)` is `round(x * 10^n) / 10^n`.
    fn round(&self, expr: &Expr, arguments: &[Expr], ops: &mut Ops) -> Result<()> {
        let (value, places) = match arguments {
            [value] => (value, None),
            [value, places] => (value, Some(places)),
            _ => {
                return Err(
                    self.fault(expr, "round takes a number, and perhaps its decimal places")
                );
            }
        };
        let scale = |op, ops: &mut Ops| {
            if let Some(places) = places {
                ops.list.push(Op::Constant(10.0));
                self.emit(places, ops)?;
                ops.binary(Binary::Power);
                ops.binary(op);
            }
            Result::Ok(())
        };
        self.emit(value, ops)?;
        scale(Binary::Multiply, ops)?;
        ops.unary(Unary::Round);
        scale(Binary::Divide, ops)
    }

    /// Joins the arguments with one operation, from the left.
    fn reduce(&self, op: Binary, arguments: &[Expr], ops: &mut Ops) -> Result<()> {
        for (place, argument) in arguments.iter().enumerate() {
            self.emit(argument, ops)?;
            if place > 0 {
                ops.binary(op);
            }
        }
        Ok(())
    }

    /// Scales a column to run from 0 to 1 over the dataset. A constant column is 0.
    fn minmax(&self, argument: &Expr, ops: &mut Ops) -> Result<()> {
        let column = self.numeric_column(argument)?;
        let Bounds { low, high } = (self.ranges)(column)?.unwrap_or(Bounds::new(0.0, 0.0));
        ops.input(Source::Stored(column));
        ops.with_constant(Binary::Subtract, low);
        ops.with_constant(Binary::Divide, if high > low { high - low } else { 1.0 });
        Ok(())
    }

    /// `values · weights / (|values| * |weights|)`
    fn cosine(&self, expr: &Expr, arguments: &[Expr], ops: &mut Ops) -> Result<()> {
        let Some(CosineArguments { values, weights }) = CosineArguments::of(arguments) else {
            let message = "cosine takes two lists of the same length, as in cosine([a, b], [3, 1])";
            return Err(self.fault(expr, message));
        };
        for (place, (value, weight)) in values.iter().zip(weights).enumerate() {
            self.emit(value, ops)?;
            self.emit(weight, ops)?;
            ops.binary(Binary::Multiply);
            if place > 0 {
                ops.binary(Binary::Add);
            }
        }
        self.length(values, ops)?;
        self.length(weights, ops)?;
        ops.binary(Binary::Multiply);
        ops.binary(Binary::Divide);
        Ok(())
    }

    /// The Euclidean length of a vector.
    fn length(&self, vector: &[Expr], ops: &mut Ops) -> Result<()> {
        for (place, item) in vector.iter().enumerate() {
            self.emit(item, ops)?;
            ops.unary(Unary::Square);
            if place > 0 {
                ops.binary(Binary::Add);
            }
        }
        ops.unary(Unary::Sqrt);
        Ok(())
    }

    /// The value for [`Score::cosine`], times `sign`.
    fn unit_vector(&self, expr: &Expr, columns: &[Source], sign: f64) -> Option<Vec<f64>> {
        let Node::Call(name, arguments) = &expr.node else {
            return None;
        };
        let CosineArguments { values, weights } = CosineArguments::of(arguments)?;
        if name != "cosine" || values.len() != columns.len() {
            return None;
        }
        // If a column is listed twice, another's NaN stays, and the length is refused.
        let mut vector = vec![f64::NAN; columns.len()];
        for (value, weight) in values.iter().zip(weights) {
            let weight = self.constant(weight)?;
            let column = self.numeric_column(value).ok()?;
            vector[columns.binary_search(&Source::Stored(column)).ok()?] = weight;
        }
        let length = vector
            .iter()
            .map(|weight| weight * weight)
            .sum::<f64>()
            .sqrt();
        if !SAFE_MAGNITUDES.contains(&length) {
            return None;
        }
        Some(vector.iter().map(|weight| sign * weight / length).collect())
    }

    /// The value of an expression that reads no column.
    fn constant(&self, expr: &Expr) -> Option<f64> {
        let mut ops = Ops::default();
        self.emit(expr, &mut ops).ok()?;
        match ops.list[..] {
            [Op::Constant(constant)] => Some(constant),
            _ => None,
        }
    }
}

/// Two lists of the same length.
struct CosineArguments<'a> {
    values: &'a [Expr],
    weights: &'a [Expr],
}

impl<'a> CosineArguments<'a> {
    fn of(arguments: &'a [Expr]) -> Option<Self> {
        let [first, second] = arguments else {
            return None;
        };
        let (Node::List(values), Node::List(weights)) = (&first.node, &second.node) else {
            return None;
        };
        (values.len() == weights.len()).then_some(Self { values, weights })
    }
}

pub fn operation(operator: Arithmetic) -> Binary {
    match operator {
        Arithmetic::Add => Binary::Add,
        Arithmetic::Subtract => Binary::Subtract,
        Arithmetic::Multiply => Binary::Multiply,
        Arithmetic::Divide => Binary::Divide,
        Arithmetic::Power => Binary::Power,
    }
}

/// Could any of these operations make a finite number of an infinite one?
fn may_absorb_infinity(ops: &[Op]) -> bool {
    ops.windows(2).any(|pair| match pair {
        [Op::Constant(_), Op::Binary(Binary::Divide)] => false,
        [_, Op::Binary(op)] => !matches!(op, Binary::Add | Binary::Subtract | Binary::Multiply),
        [_, op] => *op == Op::Unary(Unary::Exp),
        _ => false,
    })
}

fn no_such_function(name: &str) -> String {
    let unary = UNARY.iter().map(|(name, _)| *name);
    let date_parts = DatePart::NAMED.map(|(name, _)| name);
    let names: Vec<&str> = unary
        .chain(OTHER_FUNCTIONS.iter().copied())
        .chain(date_parts)
        .chain(series::function_names())
        .collect();
    // By its letters, `rolling_mean` is nearer to `rolling_max` than to what it means.
    let meant = name.replace("mean", "avg").replace("average", "avg");
    let hint = match nearest(names.iter().copied(), &meant) {
        Some(near) => format!("did you mean {near}?"),
        None => format!("the functions are {}", names.join(", ")),
    };
    format!("no function {}; {hint}", quoted(name))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::score_of;

    #[test]
    fn constants_are_folded_and_inputs_are_numbered_in_schema_order() {
        let score = score_of("x3 * (1 + 2) - x2");
        assert_eq!(score.columns, [1, 2].map(Source::Stored));
        assert_eq!(
            score.ops,
            [
                Op::Input(1),
                Op::Constant(3.0),
                Op::Binary(Binary::Multiply),
                Op::Input(0),
                Op::Binary(Binary::Subtract)
            ]
        );
    }

    #[test]
    fn only_a_whole_cosine_of_distinct_columns_has_a_unit_vector() {
        let unit_vector = |text| score_of(text).cosine;
        assert_eq!(
            unit_vector("cosine([x2, x1], [3, 4])"),
            Some(vec![0.8, 0.6])
        );
        assert_eq!(unit_vector("cosine([x1, x1], [3, 4])"), None);
        assert_eq!(unit_vector("2 * cosine([x1, x2], [3, 4])"), None);
    }
}
