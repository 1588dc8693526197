//! The one syntax of scores, conditions and groups.

mod lexer;
mod list;
mod parser;

pub use list::split_list;
pub use parser::parse;

use crate::derived::DatePart;
use crate::error::Error;

/// The longest expression, in bytes.
pub const MAX_LENGTH: usize = 65_536;
/// The deepest nesting of brackets, calls, signs and powers. It bounds the stack of everything that
/// walks an expression.
pub const MAX_DEPTH: usize = 64;

/// An operator between two numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
}

/// An operator that makes a condition of two values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Comparison {
    /// The comparison that means the same once its two sides are swapped.
    pub fn mirrored(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
            Self::Equal | Self::NotEqual => self,
        }
    }
}

/// A piece of an expression, and the byte at which it starts.
#[derive(Clone, Debug)]
pub struct Expr {
    pub at: usize,
    pub node: Node,
}

/// Where it was written makes no difference.
impl PartialEq for Expr {
    fn eq(&self, other: &Self) -> bool {
        self.node == other.node
    }
}

/// Runs of one operator are lists, not nested pairs, so that depth is bounded by [`MAX_DEPTH`].
#[derive(Clone, Debug, PartialEq)]
pub enum Node {
    /// Kept as written, so that a filter can compare it exactly.
    Number(String),
    Text(String),
    Boolean(bool),
    Null,
    Column(String),
    Negate(Box<Expr>),
    /// The first operand, then each operator with the next, to be worked out from the left.
    Chain(Box<Expr>, Vec<(Arithmetic, Expr)>),
    /// A function's name in lower case, and its arguments.
    Call(String, Vec<Expr>),
    List(Vec<Expr>),
    Compare(Box<Expr>, Comparison, Box<Expr>),
    In(Box<Expr>, Vec<Expr>),
    /// The value, then its two limits.
    Between(Box<Expr>, Vec<Expr>),
    IsNull(Box<Expr>),
    Like {
        value: Box<Expr>,
        pattern: Box<Expr>,
        ignores_case: bool,
    },
    Not(Box<Expr>),
    And(Vec<Expr>),
    Or(Vec<Expr>),
}

impl Node {
    /// Is it true, false or null by its very form?
    pub fn is_condition(&self) -> bool {
        matches!(
            self,
            Self::Boolean(_)
                | Self::Compare(..)
                | Self::In(..)
                | Self::Between(..)
                | Self::IsNull(_)
                | Self::Like { .. }
                | Self::Not(_)
                | Self::And(_)
                | Self::Or(_)
        )
    }
}

impl Expr {
    pub fn new(at: usize, node: Node) -> Self {
        Self { at, node }
    }

    /// The expressions that it is directly made of.
    pub fn parts(&mut self) -> Vec<&mut Self> {
        match &mut self.node {
            Node::Number(_) | Node::Text(_) | Node::Boolean(_) | Node::Null | Node::Column(_) => {
                Vec::new()
            }
            Node::Negate(inner) | Node::IsNull(inner) | Node::Not(inner) => vec![inner],
            Node::Compare(left, _, right)
            | Node::Like {
                value: left,
                pattern: right,
                ..
            } => vec![left, right],
            Node::Chain(first, rest) => [&mut **first]
                .into_iter()
                .chain(rest.iter_mut().map(|(_, operand)| operand))
                .collect(),
            Node::In(first, items) | Node::Between(first, items) => {
                [&mut **first].into_iter().chain(items).collect()
            }
            Node::Call(_, items) | Node::List(items) | Node::And(items) | Node::Or(items) => {
                items.iter_mut().collect()
            }
        }
    }

    /// Visits each column name, and says whether it is used as a number.
    pub fn columns(&self, numeric: bool, visit: &mut impl FnMut(&str, bool)) {
        match &self.node {
            Node::Number(_) | Node::Text(_) | Node::Boolean(_) | Node::Null => {}
            Node::Column(name) => visit(name, numeric),
            Node::Negate(inner) => inner.columns(true, visit),
            Node::IsNull(inner) | Node::Not(inner) | Node::Like { value: inner, .. } => {
                inner.columns(false, visit)
            }
            Node::Call(name, items) if name == "if" || name == "coalesce" => {
                let is_number = numeric || self.is_number();
                for (place, item) in items.iter().enumerate() {
                    item.columns(is_number && (place > 0 || name != "if"), visit);
                }
            }
            Node::Call(name, items) if name == "lag" => items[0].columns(numeric, visit),
            Node::Call(name, items)
                if DatePart::named(name).is_some()
                    || ["streak", "count", "rolling_count"].contains(&name.as_str()) =>
            {
                items.iter().for_each(|item| item.columns(false, visit));
            }
            Node::Chain(first, rest) => {
                first.columns(true, visit);
                for (_, operand) in rest {
                    operand.columns(true, visit);
                }
            }
            Node::Call(_, items) | Node::List(items) => {
                for item in items {
                    item.columns(true, visit);
                }
            }
            Node::And(items) | Node::Or(items) => {
                for item in items {
                    item.columns(false, visit);
                }
            }
            // A column is a number if it is compared with one.
            Node::Compare(left, _, right) => {
                left.columns(right.is_number(), visit);
                right.columns(left.is_number(), visit);
            }
            Node::In(left, items) | Node::Between(left, items) => {
                left.columns(items.iter().any(Self::is_number), visit);
                for item in items {
                    item.columns(left.is_number(), visit);
                }
            }
        }
    }

    /// Is it a number whatever its columns hold?
    fn is_number(&self) -> bool {
        match &self.node {
            Node::Call(name, items) if name == "if" => items[1..].iter().any(Self::is_number),
            Node::Call(name, items) if name == "coalesce" => items.iter().any(Self::is_number),
            Node::Call(name, items) if name == "lag" => items[0].is_number(),
            Node::Number(_) | Node::Negate(_) | Node::Chain(..) | Node::Call(..) => true,
            _ => false,
        }
    }
}

/// An expression on one line, with single spaces.
pub fn tidied(source: &str) -> String {
    source.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// The name in double quotes, if that is all of the text.
pub fn quoted_name(text: &str) -> Option<String> {
    match parse(text).ok()?.node {
        Node::Column(name) if text.trim_start().starts_with('"') => Some(name),
        _ => None,
    }
}

/// An error that shows the expression around byte `at`, with a caret under the place.
pub fn fault(source: &str, at: usize, message: impl std::fmt::Display) -> Error {
    /// The characters shown on each side, so that the whole fits a line.
    const CONTEXT: usize = 40;
    let plain = |c: char| if c.is_control() { ' ' } else { c };
    let (before, after) = source.split_at_checked(at).unwrap_or((source, ""));
    let place = before.chars().count();
    let shown: String = before
        .chars()
        .skip(place.saturating_sub(CONTEXT))
        .map(plain)
        .collect();
    let rest: String = after.chars().take(CONTEXT).map(plain).collect();
    let pad = " ".repeat(place.min(CONTEXT));
    Error::invalid(format!(
        "{message} (at character {})\n  {shown}{rest}\n  {pad}^",
        place + 1
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_column_is_numeric_where_it_meets_a_number() {
        let mut found = Vec::new();
        let expr = parse("a > 1 and b = 'x' and c in (2, 3) and d is null").unwrap();
        expr.columns(false, &mut |name, numeric| {
            found.push(format!("{name} {numeric}"))
        });
        assert_eq!(found, ["a true", "b false", "c true", "d false"]);
    }

    #[test]
    fn the_caret_counts_characters_and_not_bytes() {
        let error = fault("é + ?", 5, "odd");
        assert_eq!(error.to_string(), "odd (at character 5)\n  é + ?\n      ^");
    }
}
