//! Checks the types in a condition and picks how each comparison is made.

use std::collections::BTreeSet;

use super::like::Pattern;
use super::list::List;
use super::term::Terms;
use super::{Filter, Operand};
use crate::bounds::Bounds;
use crate::derived::{Branch, When, branches};
use crate::error::{Result, quoted};
use crate::expr::{Comparison, Expr, MAX_LENGTH, Node};
use crate::kind::Kind;
use crate::score::{Binder, Score};
use crate::time::{Clock, Time, Zone, parse_decimal};

/// What a test counts as among the steps of compiling: it takes more memory than an operation.
const STEPS_PER_TEST: usize = 4;

/// What one side of a comparison is, as far as that decides how to compare.
#[derive(Clone, Copy)]
enum Side<'a> {
    Column(usize, Kind),
    Text(&'a str),
    Null,
    /// A number, a boolean or arithmetic.
    Numeric,
}

impl Side<'_> {
    fn as_text(self) -> Option<Operand<String>> {
        match self {
            Self::Column(column, Kind::Text | Kind::Digits) => Some(Operand::Column(column)),
            Self::Text(text) => Some(Operand::Literal(text.to_owned())),
            _ => None,
        }
    }

    fn is_digits(self) -> bool {
        matches!(self, Self::Column(_, Kind::Digits))
    }
}

impl Filter {
    /// Compiles a condition.
    pub fn bind(mut binder: Binder<'_>, expr: &Expr) -> Result<Self> {
        binder.infinity_counts = true;
        FilterBinder { binder }.condition(expr)
    }
}

struct FilterBinder<'a> {
    binder: Binder<'a>,
}

/// Makes a condition of a value.
type Test<'a> = &'a dyn Fn(&Expr) -> Result<Filter>;

impl FilterBinder<'_> {
    fn condition(&self, expr: &Expr) -> Result<Filter> {
        self.on_each_branch(expr, &|expr| self.plain_condition(expr))
    }

    fn plain_condition(&self, expr: &Expr) -> Result<Filter> {
        Ok(match &expr.node {
            Node::And(items) => Filter::And(self.conditions(items)?),
            Node::Or(items) => Filter::Or(self.conditions(items)?),
            Node::Not(inner) => Filter::Not(self.condition(inner)?.into()),
            Node::Boolean(value) => Filter::Constant(Some(*value)),
            Node::Null => Filter::Constant(None),
            Node::Compare(left, comparison, right) => self.compare(left, *comparison, right)?,
            Node::Between(value, limits) => self.between(value, limits)?,
            Node::In(value, items) => {
                self.on_each_branch(value, &|value| self.one_of(value, items))?
            }
            Node::IsNull(value) => self.on_each_branch(value, &|value| self.null_test(value))?,
            Node::Like {
                value,
                pattern,
                ignores_case,
            } => self.on_each_branch(value, &|value| self.like(value, pattern, *ignores_case))?,
            _ => self.boolean_column(expr)?,
        })
    }

    /// Tests a value. If that is an `if` or a `coalesce`, each of its own values is tested instead,
    /// so that text, times and wide integers compare as they would alone.
    fn on_each_branch(&self, value: &Expr, test: Test<'_>) -> Result<Filter> {
        self.binder.count_steps(value, STEPS_PER_TEST)?;
        let Some(mut branches) = branches(self.binder, value)? else {
            return test(value);
        };
        let null = Expr::new(value.at, Node::Null);
        branches.push(Branch {
            when: When::Always,
            value: &null,
        });
        let pair = |Branch { when, value }| {
            let when = match when {
                When::True(condition) => self.condition(condition)?,
                When::Present => self.on_each_branch(value, &|value| self.present_test(value))?,
                When::Always => Filter::Constant(Some(true)),
            };
            Ok((when, self.on_each_branch(value, test)?))
        };
        branches
            .into_iter()
            .map(pair)
            .collect::<Result<_>>()
            .map(Filter::Choose)
    }

    /// Is a value present and finite?
    fn present_test(&self, value: &Expr) -> Result<Filter> {
        match self.side(value)? {
            Side::Numeric | Side::Column(_, Kind::Float) => {
                self.arithmetic(value).map(Filter::Finite)
            }
            _ => Ok(Filter::Not(self.null_test(value)?.into())),
        }
    }

    fn like(&self, value: &Expr, pattern: &Expr, ignores_case: bool) -> Result<Filter> {
        let pattern = match &pattern.node {
            Node::Text(text) => {
                self.binder.count_steps(pattern, text.len())?;
                Pattern::new(text, ignores_case)
            }
            _ => {
                return Err(self
                    .binder
                    .fault(pattern, "expected a pattern in single quotes, such as 'A%'"));
            }
        };
        match self.side(value)? {
            Side::Column(column, Kind::Text | Kind::Digits) => Ok(Filter::Like(column, pattern)),
            Side::Text(text) => Ok(Filter::Constant(Some(pattern.matches(text)))),
            Side::Null => Ok(Filter::Constant(None)),
            Side::Column(column, kind) => {
                let name = quoted(&self.binder.schema.field(column).name);
                let message = format!("like needs text, but column {name} holds {}", kind.name());
                Err(self.binder.fault(value, message))
            }
            Side::Numeric => Err(self.binder.fault(value, "like needs text, not a number")),
        }
    }

    fn conditions(&self, items: &[Expr]) -> Result<Vec<Filter>> {
        items.iter().map(|item| self.condition(item)).collect()
    }

    fn between(&self, value: &Expr, limits: &[Expr]) -> Result<Filter> {
        let comparisons = [Comparison::GreaterOrEqual, Comparison::LessOrEqual];
        let mut tests = Vec::new();
        for (comparison, limit) in comparisons.into_iter().zip(limits) {
            tests.push(self.compare(value, comparison, limit)?);
        }
        Ok(Filter::And(tests))
    }

    /// `value in (items)`. There is at least one item.
    fn one_of(&self, value: &Expr, items: &[Expr]) -> Result<Filter> {
        self.binder.count_steps(value, items.len())?;
        let side = self.side(value)?;
        if let Side::Column(column, Kind::Text | Kind::Digits) = side
            && let Some(texts) = all_texts(items)
        {
            return Ok(Filter::TextIn(column, texts));
        }
        // Arithmetic is compiled once for each item, so its length multiplies.
        let value_length = items[0].at - value.at;
        if matches!(side, Side::Numeric) && items.len() * value_length > MAX_LENGTH {
            let message = "this list is too long to compare with so long an expression";
            return Err(self.binder.fault(value, message));
        }
        let mut list = List::default();
        for item in items {
            let equals = self.compare(value, Comparison::Equal, item)?;
            if is_literal(item) {
                list.add(equals);
            } else {
                list.tests.push(equals);
            }
        }
        Ok(list.finish())
    }

    fn null_test(&self, value: &Expr) -> Result<Filter> {
        Ok(match self.side(value)? {
            Side::Column(column, _) => Filter::Missing(column),
            Side::Text(_) => Filter::Constant(Some(false)),
            Side::Null => Filter::Constant(Some(true)),
            Side::Numeric => Filter::Undefined(self.arithmetic(value)?),
        })
    }

    /// A boolean column is a condition on its own. No other value is.
    fn boolean_column(&self, expr: &Expr) -> Result<Filter> {
        let Side::Column(_, Kind::Boolean) = self.side(expr)? else {
            let message = "expected a condition, such as points >= 10";
            return Err(self.binder.fault(expr, message));
        };
        let truth = Expr::new(expr.at, Node::Boolean(true));
        self.compare(expr, Comparison::Equal, &truth)
    }

    fn compare(&self, left: &Expr, comparison: Comparison, right: &Expr) -> Result<Filter> {
        self.on_each_branch(left, &|left| {
            self.on_each_branch(right, &|right| self.compare_plain(left, comparison, right))
        })
    }

    fn compare_plain(&self, left: &Expr, comparison: Comparison, right: &Expr) -> Result<Filter> {
        let left_side = self.side(left)?;
        let right_side = self.side(right)?;
        self.refuse_dates_as_text(left, left_side, right_side)?;
        // Two columns of digits compare as the numbers that they are.
        if let (Some(left), Some(right)) = (left_side.as_text(), right_side.as_text())
            && !(left_side.is_digits() && right_side.is_digits())
        {
            return Ok(Filter::Text(left, comparison, right));
        }
        match (left_side, right_side) {
            (Side::Null, _) | (_, Side::Null) => Ok(Filter::Constant(None)),
            (Side::Text(_) | Side::Numeric, Side::Column(..)) => {
                self.compare_plain(right, comparison.mirrored(), left)
            }
            _ if let Some(meanings) = self.single_float_meanings(left, right) => {
                self.compare_with_either(left, comparison, right, meanings)
            }
            _ if let Some(meanings) = self.single_float_meanings(right, left) => {
                self.compare_with_either(right, comparison.mirrored(), left, meanings)
            }
            (Side::Column(column, kind), _) => match self.exact_operand(kind, right, right_side)? {
                Some(operand) => Ok(Filter::Exact(column, comparison, operand)),
                None => self.compare_numbers(left, comparison, right),
            },
            _ => self.compare_numbers(left, comparison, right),
        }
    }

    /// The two values that stand for a literal in a column with 32-bit floats: its nearest float of each
    /// size. That is so only if the literal is how such a float prints.
    fn single_float_meanings(&self, value: &Expr, literal: &Expr) -> Option<Bounds> {
        let double = float_literal(literal).filter(|_| self.is_single_float(value))?;
        let single = double as f32;
        let widened = f64::from(single);
        (widened != double && single.to_string().parse() == Ok(double))
            .then(|| Bounds::new(widened.min(double), widened.max(double)))
    }

    /// Is it the cell of a column with 32-bit floats, but for its sign?
    fn is_single_float(&self, value: &Expr) -> bool {
        match &value.node {
            Node::Column(name) => self.binder.column(value, name).is_ok_and(|column| {
                let field = self.binder.schema.field(column);
                field.kind == Kind::Float && field.has_single_floats()
            }),
            Node::Negate(inner) => self.is_single_float(inner),
            Node::Call(name, items) if matches!(name.as_str(), "abs" | "min" | "max") => {
                items.iter().all(|item| self.is_single_float(item))
            }
            _ => false,
        }
    }

    /// Compares with a literal that equals both ends of `meanings`.
    fn compare_with_either(
        &self,
        value: &Expr,
        comparison: Comparison,
        literal: &Expr,
        meanings: Bounds,
    ) -> Result<Filter> {
        let with = |number: f64| {
            let number = Expr::new(literal.at, Node::Number(format!("{number:e}")));
            Result::Ok(Filter::Floats(
                self.arithmetic(value)?,
                comparison,
                self.arithmetic(&number)?,
            ))
        };
        let Bounds { low, high } = meanings;
        match comparison {
            Comparison::Less | Comparison::GreaterOrEqual => with(low),
            Comparison::Greater | Comparison::LessOrEqual => with(high),
            Comparison::Equal => Ok(Filter::FloatIn(self.arithmetic(value)?, vec![low, high])),
            Comparison::NotEqual => Ok(Filter::And(vec![with(low)?, with(high)?])),
        }
    }

    fn compare_numbers(&self, left: &Expr, comparison: Comparison, right: &Expr) -> Result<Filter> {
        if let Some(terms) = Terms::bind(self.binder, &numeric(left), &numeric(right))? {
            return Ok(Filter::Numbers(terms, comparison));
        }
        Ok(Filter::Floats(
            self.arithmetic(left)?,
            comparison,
            self.arithmetic(right)?,
        ))
    }

    /// What a column of this kind is compared with, if that can be read as a time is. A date or
    /// timestamp can be compared in no other way.
    fn exact_operand(
        &self,
        kind: Kind,
        expr: &Expr,
        side: Side<'_>,
    ) -> Result<Option<Operand<Time>>> {
        if let Side::Column(other, other_kind) = side
            && compare_exactly(kind, other_kind)
        {
            return Ok(Some(Operand::Column(other)));
        }
        if is_exact_number(kind) {
            return Ok(exact_number(expr).map(Operand::Literal));
        }
        if !kind.is_temporal() {
            return Ok(None);
        }
        let Side::Text(text) = side else {
            let message = format!("expected a {} in quotes, such as '2024-03-31'", kind.name());
            return Err(self.binder.fault(expr, message));
        };
        let time = Clock::new(kind, self.binder.zone.clone()).parse(text);
        let time = time.map_err(|error| self.binder.fault(expr, error))?;
        Ok(Some(Operand::Literal(time)))
    }

    /// A column that one odd cell has turned into text would compare with a date letter by letter,
    /// and silently give the wrong rows.
    fn refuse_dates_as_text(&self, expr: &Expr, left: Side<'_>, right: Side<'_>) -> Result<()> {
        if let (Side::Column(column, Kind::Text), Side::Text(literal))
        | (Side::Text(literal), Side::Column(column, Kind::Text)) = (left, right)
            && let Some(note) = &self.binder.schema.field(column).note
            && Clock::new(Kind::Date, Zone::utc()).parse(literal).is_ok()
        {
            let message = format!("a column of text cannot be compared as dates ({note})");
            return Err(self.binder.fault(expr, message));
        }
        Ok(())
    }

    fn side<'e>(&self, expr: &'e Expr) -> Result<Side<'e>> {
        Ok(match &expr.node {
            Node::Column(name) => {
                let column = self.binder.column(expr, name)?;
                Side::Column(column, self.binder.schema.field(column).kind)
            }
            Node::Text(text) => Side::Text(text),
            Node::Null => Side::Null,
            _ => Side::Numeric,
        })
    }

    fn arithmetic(&self, expr: &Expr) -> Result<Score> {
        self.binder.score(&numeric(expr), false)
    }
}

/// Is it a number or text as it stands, with no arithmetic?
fn is_literal(expr: &Expr) -> bool {
    match &expr.node {
        Node::Negate(inner) => is_literal(inner),
        node => matches!(node, Node::Number(_) | Node::Text(_)),
    }
}

/// The items' texts, if they are all text in quotes.
fn all_texts(items: &[Expr]) -> Option<BTreeSet<String>> {
    let text = |item: &Expr| match &item.node {
        Node::Text(text) => Some(text.clone()),
        _ => None,
    };
    items.iter().map(text).collect()
}

fn is_exact_number(kind: Kind) -> bool {
    matches!(kind, Kind::Integer | Kind::Decimal)
}

/// A date is no instant, so it does not compare with a timestamp.
fn compare_exactly(a: Kind, b: Kind) -> bool {
    if a.is_temporal() && b.is_temporal() {
        return (a == Kind::Date) == (b == Kind::Date);
    }
    is_exact_number(a) && is_exact_number(b)
}

/// Reads `true` as 1 and `'5'` as 5, where they meet a number.
fn numeric(expr: &Expr) -> Expr {
    let node = match &expr.node {
        Node::Boolean(value) => Node::Number(u8::from(*value).to_string()),
        Node::Text(text) if text.eq_ignore_ascii_case("true") => Node::Number("1".into()),
        Node::Text(text) if text.eq_ignore_ascii_case("false") => Node::Number("0".into()),
        Node::Text(text) if parse_decimal(text.trim()).is_some() => {
            Node::Number(text.trim().into())
        }
        other => other.clone(),
    };
    Expr { at: expr.at, node }
}

fn float_literal(expr: &Expr) -> Option<f64> {
    match &numeric(expr).node {
        Node::Number(text) => text.parse().ok(),
        Node::Negate(inner) => float_literal(inner).map(|value| -value),
        _ => None,
    }
}

/// A literal number in billionths, if it has no more places than that.
fn exact_number(expr: &Expr) -> Option<i128> {
    match &numeric(expr).node {
        Node::Number(text) => parse_decimal(text),
        Node::Negate(inner) => exact_number(inner).map(|value| -value),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::schema::{Field, Schema};
    use crate::scope::Scope;
    use crate::time::{NANOS, NANOS_PER_DAY};

    fn bind(source: &str) -> Result<Filter> {
        let fields = vec![
            Field::new("n", Kind::Integer),
            Field::new("day", Kind::Date),
            Field::new("zip", Kind::Digits),
        ];
        let schema = Schema {
            fields,
            time: 0,
            zone: "UTC".into(),
        };
        let zone = Zone::utc();
        let scope = Scope::new(&schema, &zone, &|_| Ok(None));
        scope.condition(source)
    }

    #[test]
    fn an_integer_meets_a_literal_exactly_from_either_side() {
        assert!(matches!(
            bind("1 < n"),
            Ok(Filter::Exact(
                0,
                Comparison::Greater,
                Operand::Literal(NANOS)
            ))
        ));
        assert!(matches!(bind("n < n / 2"), Ok(Filter::Numbers(..))));
    }

    #[test]
    fn a_date_needs_a_date_in_quotes() {
        assert!(matches!(
            bind("day = '1970-01-02'"),
            Ok(Filter::Exact(1, _, Operand::Literal(NANOS_PER_DAY)))
        ));
        let error = bind("day = 1970").unwrap_err().to_string();
        assert!(error.starts_with("expected a date in quotes"), "{error}");
    }

    #[test]
    fn the_literals_of_a_list_become_one_set() {
        assert!(
            matches!(bind("n in (3, -1, '3')"), Ok(Filter::ExactIn(0, set)) if set == [-NANOS, 3 * NANOS])
        );
        assert!(matches!(bind("zip in (7, 8)"), Ok(Filter::DigitsIn(2, _))));
        assert!(matches!(bind("n in (1, 2, null)"), Ok(Filter::Or(tests)) if tests.len() == 2));
    }

    #[test]
    fn digits_are_text_or_numbers_according_to_what_they_meet() {
        assert!(matches!(bind("zip = '007'"), Ok(Filter::Text(..))));
        assert!(matches!(
            bind("zip in ('007', '8')"),
            Ok(Filter::TextIn(..))
        ));
        assert!(matches!(bind("zip = 7"), Ok(Filter::Numbers(..))));
    }
}
