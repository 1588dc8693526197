//! A recursive-descent parser, one method per level of precedence. From the loosest: `or`, `and`,
//! `not`, comparisons, sums, products, signs and powers.

use super::lexer::{Located, Token, tokens};
use super::{Arithmetic, Comparison, Expr, MAX_DEPTH, MAX_LENGTH, Node, fault};
use crate::error::{Error, Result};

const COMPARISONS: &[(&str, Comparison)] = &[
    ("=", Comparison::Equal),
    ("==", Comparison::Equal),
    ("<>", Comparison::NotEqual),
    ("!=", Comparison::NotEqual),
    ("<", Comparison::Less),
    ("<=", Comparison::LessOrEqual),
    (">", Comparison::Greater),
    (">=", Comparison::GreaterOrEqual),
];
/// Whether each ignores case.
const LIKE: &[(&str, bool)] = &[("like", false), ("ilike", true)];
const ADDITIVE: &[(&str, Arithmetic)] = &[("+", Arithmetic::Add), ("-", Arithmetic::Subtract)];
const MULTIPLICATIVE: &[(&str, Arithmetic)] =
    &[("*", Arithmetic::Multiply), ("/", Arithmetic::Divide)];

/// Reads a score or a condition. Names and types are checked later, against a schema.
pub fn parse(source: &str) -> Result<Expr> {
    if source.len() > MAX_LENGTH {
        return Err(Error::invalid(format!(
            "the expression is {} bytes long; the limit is {MAX_LENGTH}",
            source.len()
        )));
    }
    let mut parser = Parser {
        source,
        tokens: tokens(source)?,
        next: 0,
        depth: 0,
    };
    let expr = parser.or()?;
    match parser.peek() {
        Token::End => Ok(expr),
        Token::Word(_) => {
            let message = "expected an operator; put a column name with spaces in double quotes";
            Err(parser.fault(message))
        }
        _ => Err(parser.fault("expected an operator or the end of the expression")),
    }
}

struct Parser<'a> {
    source: &'a str,
    /// The last is [`Token::End`], which is never stepped over.
    tokens: Vec<Located<'a>>,
    next: usize,
    depth: usize,
}

/// The method that reads one level of precedence.
type Level<'a> = fn(&mut Parser<'a>) -> Result<Expr>;

impl<'a> Parser<'a> {
    fn peek(&self) -> &Token<'a> {
        &self.tokens[self.next].token
    }

    fn at(&self) -> usize {
        self.tokens[self.next].at
    }

    fn fault(&self, message: impl std::fmt::Display) -> Error {
        fault(self.source, self.at(), message)
    }

    /// Steps over a symbol or keyword if it is next.
    fn eat(&mut self, text: &str) -> bool {
        let found = match self.peek() {
            Token::Symbol(next) | Token::Word(next) => next.eq_ignore_ascii_case(text),
            _ => false,
        };
        if found {
            self.next += 1;
        }
        found
    }

    /// Steps over one of the operators if it is next, and gives its meaning.
    fn eat_operator<T: Copy>(&mut self, operators: &[(&str, T)]) -> Option<T> {
        for &(symbol, meaning) in operators {
            if self.eat(symbol) {
                return Some(meaning);
            }
        }
        None
    }

    fn expect(&mut self, text: &str) -> Result<()> {
        if self.eat(text) {
            Ok(())
        } else {
            Err(self.fault(format!("expected \"{text}\"")))
        }
    }

    /// Reads a level one step deeper. All recursion goes through here, so that depth is bounded.
    fn nested(&mut self, level: Level<'a>) -> Result<Expr> {
        if self.depth == MAX_DEPTH {
            return Err(self.fault(format!(
                "the expression is nested too deeply; the limit is {MAX_DEPTH} levels"
            )));
        }
        self.depth += 1;
        let expr = level(self);
        self.depth -= 1;
        expr
    }

    fn or(&mut self) -> Result<Expr> {
        self.joined("or", Self::and, Node::Or)
    }

    fn and(&mut self) -> Result<Expr> {
        self.joined("and", Self::not, Node::And)
    }

    /// Operands of the next level, joined by a keyword.
    fn joined(
        &mut self,
        word: &str,
        level: Level<'a>,
        node: fn(Vec<Expr>) -> Node,
    ) -> Result<Expr> {
        let first = level(self)?;
        if !self.eat(word) {
            return Ok(first);
        }
        let at = first.at;
        let mut items = vec![first, level(self)?];
        while self.eat(word) {
            items.push(level(self)?);
        }
        Ok(Expr::new(at, node(items)))
    }

    fn not(&mut self) -> Result<Expr> {
        let at = self.at();
        if !self.eat("not") {
            return self.comparison();
        }
        let inner = self.nested(Self::not)?;
        Ok(Expr::new(at, Node::Not(inner.into())))
    }

    /// A sum, perhaps followed by a comparison, `is null`, `in`, `between` or `like`.
    fn comparison(&mut self) -> Result<Expr> {
        let left = self.sum()?;
        let at = left.at;
        if let Some(comparison) = self.eat_operator(COMPARISONS) {
            let right = self.sum()?;
            return Ok(Expr::new(
                at,
                Node::Compare(left.into(), comparison, right.into()),
            ));
        }
        let is = self.eat("is");
        let negated = self.eat("not");
        let node = if is {
            self.expect("null")?;
            Node::IsNull(left.into())
        } else if self.eat("in") {
            self.expect("(")?;
            Node::In(left.into(), self.items(")")?)
        } else if self.eat("between") {
            let low = self.sum()?;
            self.expect("and")?;
            Node::Between(left.into(), [low, self.sum()?].into())
        } else if let Some(ignores_case) = self.eat_operator(LIKE) {
            Node::Like {
                value: left.into(),
                pattern: self.sum()?.into(),
                ignores_case,
            }
        } else if negated {
            return Err(self.fault("expected \"in\", \"between\" or \"like\""));
        } else {
            return Ok(left);
        };
        let test = Expr::new(at, node);
        if negated {
            return Ok(Expr::new(at, Node::Not(test.into())));
        }
        Ok(test)
    }

    fn sum(&mut self) -> Result<Expr> {
        self.chain(ADDITIVE, Self::product)
    }

    fn product(&mut self) -> Result<Expr> {
        self.chain(MULTIPLICATIVE, Self::signed)
    }

    /// Operands of the next level, joined by operators of one precedence.
    fn chain(&mut self, operators: &[(&str, Arithmetic)], level: Level<'a>) -> Result<Expr> {
        let first = level(self)?;
        let mut rest = Vec::new();
        while let Some(operator) = self.eat_operator(operators) {
            rest.push((operator, level(self)?));
        }
        if rest.is_empty() {
            return Ok(first);
        }
        Ok(Expr::new(first.at, Node::Chain(first.into(), rest)))
    }

    /// A sign binds less tightly than a power, so `-2^2` is -4; powers group from the right.
    fn signed(&mut self) -> Result<Expr> {
        let at = self.at();
        if self.eat("-") {
            let inner = self.nested(Self::signed)?;
            return Ok(Expr::new(at, Node::Negate(inner.into())));
        }
        if self.eat("+") {
            return self.nested(Self::signed);
        }
        let base = self.atom()?;
        if !self.eat("^") {
            return Ok(base);
        }
        let power = vec![(Arithmetic::Power, self.nested(Self::signed)?)];
        Ok(Expr::new(at, Node::Chain(base.into(), power)))
    }

    fn follows_bracket(&self) -> bool {
        matches!(
            self.tokens[..self.next].last(),
            Some(Located {
                token: Token::Symbol("("),
                ..
            })
        )
    }

    fn atom(&mut self) -> Result<Expr> {
        let Located { at, token } = self.tokens[self.next].clone();
        let starts_atom = match token {
            Token::End => false,
            Token::Symbol(symbol) => symbol == "(" || symbol == "[",
            _ => true,
        };
        if matches!(token, Token::Symbol("*")) && self.follows_bracket() {
            return Err(self.fault("expected a column; the number of a period's rows is _count"));
        }
        if !starts_atom {
            return Err(self.fault("expected a column, a number or \"(\""));
        }
        self.next += 1;
        let node = match token {
            Token::Number(text) => Node::Number(text.to_owned()),
            Token::Text(text) => Node::Text(text),
            Token::Name(name) => Node::Column(name),
            Token::Word(word) if self.eat("(") => Node::Call(word.to_lowercase(), self.items(")")?),
            Token::Word(word) if word.eq_ignore_ascii_case("null") => Node::Null,
            Token::Word(word) if word.eq_ignore_ascii_case("true") => Node::Boolean(true),
            Token::Word(word) if word.eq_ignore_ascii_case("false") => Node::Boolean(false),
            Token::Word(word) => Node::Column(word.to_owned()),
            Token::Symbol("[") => Node::List(self.items("]")?),
            // Only an opening bracket is left.
            Token::Symbol(_) | Token::End => {
                let inner = self.nested(Self::or)?;
                self.expect(")")?;
                return Ok(inner);
            }
        };
        Ok(Expr { at, node })
    }

    /// One or more expressions between commas, and the closing bracket.
    fn items(&mut self, close: &str) -> Result<Vec<Expr>> {
        let mut items = vec![self.nested(Self::or)?];
        while self.eat(",") {
            items.push(self.nested(Self::or)?);
        }
        self.expect(close)?;
        Ok(items)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_of_one_precedence_is_one_flat_chain() {
        let Node::Chain(_, rest) = parse("a + b * c - d").unwrap().node else {
            panic!("not a chain");
        };
        let operators: Vec<_> = rest.iter().map(|(operator, _)| *operator).collect();
        assert_eq!(operators, [Arithmetic::Add, Arithmetic::Subtract]);
    }

    #[test]
    fn the_and_of_between_is_not_a_conjunction() {
        let Node::And(items) = parse("a not between 1 and 2 AND b").unwrap().node else {
            panic!("not a conjunction");
        };
        assert_eq!(items.len(), 2);
        assert!(matches!(items[0].node, Node::Not(_)));
    }
}
