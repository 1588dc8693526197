//! From an expression to the column of its values.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, Int64Array, LargeStringArray};

use super::{Case, DatePart, Recipe, Source};
use crate::error::{Result, quoted};
use crate::expr::{Expr, Node};
use crate::filter::Filter;
use crate::kind::Kind;
use crate::score::{Binder, Op};

/// One of the values that `if` or `coalesce` chooses from.
#[derive(Clone, Copy)]
pub struct Branch<'a> {
    /// When it is taken, unless an earlier one is.
    pub when: When<'a>,
    pub value: &'a Expr,
}

#[derive(Clone, Copy)]
pub enum When<'a> {
    True(&'a Expr),
    /// Its value is present and finite.
    Present,
    Always,
}

/// The branches of an `if` or a `coalesce`, or `None` for any other expression.
pub fn branches<'a>(binder: Binder<'_>, expr: &'a Expr) -> Result<Option<Vec<Branch<'a>>>> {
    let Node::Call(name, arguments) = &expr.node else {
        return Ok(None);
    };
    let branch = |when, value| Branch { when, value };
    Ok(Some(match (name.as_str(), &arguments[..]) {
        ("if", [condition, value]) => vec![branch(When::True(condition), value)],
        ("if", [condition, value, otherwise]) => vec![
            branch(When::True(condition), value),
            branch(When::Always, otherwise),
        ],
        ("if", _) => {
            let message = "if takes a condition and one or two values, as in if(home, points, 0)";
            return Err(binder.fault(expr, message));
        }
        ("coalesce", values) => values
            .iter()
            .map(|value| branch(When::Present, value))
            .collect(),
        _ => return Ok(None),
    }))
}

impl Binder<'_> {
    /// The column with an expression's values, which may be of any kind.
    pub fn source(&self, expr: &Expr) -> Result<Source> {
        self.count_derived(expr)?;
        if let Some(branches) = branches(*self, expr)? {
            return self.choice(&branches);
        }
        match &expr.node {
            Node::Column(name) => {
                let column = self.column(expr, name)?;
                if self.wants_numbers && self.schema.field(column).kind == Kind::Text {
                    return self.numbers_in(expr, column);
                }
                Ok(Source::Stored(column))
            }
            Node::Text(text) => Ok(literal(
                Kind::Text,
                LargeStringArray::from(vec![text.as_str()]),
            )),
            Node::Null => Ok(literal(Kind::Float, Float64Array::new_null(1))),
            Node::Call(name, arguments) if DatePart::named(name).is_some() => {
                self.date_part(expr, name, arguments)
            }
            node if node.is_condition() => Filter::bind(*self, expr).map(Source::truth),
            _ => match whole_number(expr) {
                Some(number) => Ok(literal(Kind::Integer, Int64Array::from(vec![number]))),
                None => self.arithmetic(expr),
            },
        }
    }

    fn arithmetic(&self, expr: &Expr) -> Result<Source> {
        let mut score = self.exact_score(expr, false)?;
        if score.ops[..] == [Op::Input(0)] && score.columns[0].stored().is_none() {
            return Ok(score.columns.remove(0));
        }
        Ok(Source::arithmetic(score, self.infinity_counts))
    }

    fn date_part(&self, expr: &Expr, name: &str, arguments: &[Expr]) -> Result<Source> {
        let (Some(part), [argument]) = (DatePart::named(name), arguments) else {
            return Err(self.fault(expr, format!("{name} takes one date or timestamp column")));
        };
        let binder = Binder {
            wants_numbers: false,
            ..*self
        };
        let of = binder.source(argument)?;
        let kind = of.kind(self.schema);
        if !kind.is_temporal() {
            let what = match of.stored().map(|column| self.schema.field(column)) {
                Some(field) => format!("column {} holds {}", quoted(&field.name), kind.name()),
                None => format!("this is {}", kind.name()),
            };
            let message = format!("{name} needs a date or timestamp column, but {what}");
            return Err(self.fault(argument, message));
        }
        let zone = self.zone.clone();
        Ok(Source::derived(
            Kind::Integer,
            Recipe::DatePart { part, of, zone },
        ))
    }

    /// Values of one kind keep it, so that text can be chosen, and wide integers stay apart.
    fn choice(&self, branches: &[Branch<'_>]) -> Result<Source> {
        let mut cases = Vec::new();
        let mut kinds = Vec::new();
        for &Branch { when, value } in branches {
            let condition = match when {
                When::True(condition) => Some(Filter::bind(*self, condition)?),
                When::Present => None,
                When::Always => Some(Filter::Constant(Some(true))),
            };
            let mut source = self.source(value)?;
            let kind = source.kind(self.schema);
            if kind == Kind::Float && source.stored().is_some() {
                // That is where an infinite cell becomes missing.
                source = self.arithmetic(value)?;
            }
            if !matches!(value.node, Node::Null) {
                kinds.push((kind, value));
            }
            cases.push(Case {
                condition,
                value: source,
            });
        }
        Ok(Source::derived(
            self.common_kind(&kinds)?,
            Recipe::Choice(cases),
        ))
    }

    fn common_kind(&self, values: &[(Kind, &Expr)]) -> Result<Kind> {
        let mut common = values.first().map_or(Kind::Float, |&(kind, _)| kind);
        for &(kind, value) in values {
            common = match (common, kind) {
                _ if kind == common => common,
                (Kind::Text, Kind::Digits) | (Kind::Digits, Kind::Text) => Kind::Text,
                _ if common.is_numeric() && kind.is_numeric() => Kind::Float,
                _ => {
                    let message = format!(
                        "the values to choose from must be alike, but this is {} and another is {}",
                        kind.name(),
                        common.name()
                    );
                    return Err(self.fault(value, message));
                }
            };
        }
        Ok(common)
    }
}

fn literal(kind: Kind, cell: impl arrow_array::Array + 'static) -> Source {
    Source::derived(kind, Recipe::Literal(Arc::new(cell) as ArrayRef))
}

/// An integer as it is written, with or without a sign. Minus zero is no integer.
fn whole_number(expr: &Expr) -> Option<i64> {
    match &expr.node {
        Node::Number(text) => text.parse().ok(),
        Node::Negate(inner) => whole_number(inner)?
            .checked_neg()
            .filter(|&number| number != 0),
        _ => None,
    }
}
