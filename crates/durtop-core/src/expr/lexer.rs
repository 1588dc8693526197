//! Splits an expression into tokens.

use super::fault;
use crate::error::Result;

#[derive(Clone, Debug, PartialEq)]
pub enum Token<'a> {
    Number(&'a str),
    /// A keyword, or the bare name of a column or function.
    Word(&'a str),
    /// `"Adj Close"`
    Name(String),
    /// `'LAL'`
    Text(String),
    Symbol(&'static str),
    End,
}

/// Longer symbols come first, so that `<=` is not read as `<`.
const SYMBOLS: [&str; 18] = [
    "<=", ">=", "<>", "!=", "==", "<", ">", "=", "+", "-", "*", "/", "^", "(", ")", "[", "]", ",",
];

/// A token, and the byte at which it starts.
#[derive(Clone, Debug)]
pub struct Located<'a> {
    pub at: usize,
    pub token: Token<'a>,
}

/// The tokens of an expression, closed by [`Token::End`].
pub fn tokens(source: &str) -> Result<Vec<Located<'_>>> {
    let mut tokens = Vec::new();
    let mut rest = source.trim_start();
    while let Some(first) = rest.chars().next() {
        let at = source.len() - rest.len();
        let token = take_token(&mut rest, first).map_err(|message| fault(source, at, message))?;
        tokens.push(Located { at, token });
        rest = rest.trim_start();
    }
    tokens.push(Located {
        at: source.len(),
        token: Token::End,
    });
    Ok(tokens)
}

/// Takes a token off the start of `rest`, whose first character is `first`.
fn take_token<'a>(rest: &mut &'a str, first: char) -> std::result::Result<Token<'a>, String> {
    const UNCLOSED: &str = "this quote is not closed";
    if first.is_ascii_digit() || first == '.' {
        let number = take(rest, number_length(rest));
        return match number.parse::<f64>() {
            Ok(_) => Ok(Token::Number(number)),
            Err(_) => Err(format!(
                "{number} is not a number; put a column's name in double quotes, and a span in single ones"
            )),
        };
    }
    if first == '"' {
        return Ok(Token::Name(take_quoted(rest, first).ok_or(UNCLOSED)?));
    }
    if first == '\'' {
        return Ok(Token::Text(take_quoted(rest, first).ok_or(UNCLOSED)?));
    }
    if is_word(first) {
        let length = rest.find(|c| !is_word(c) && c != '.').unwrap_or(rest.len());
        return Ok(Token::Word(take(rest, length)));
    }
    let Some(symbol) = SYMBOLS.into_iter().find(|symbol| rest.starts_with(symbol)) else {
        return Err(format!(
            "unexpected {first:?}; put a column's name in double quotes if it has one"
        ));
    };
    take(rest, symbol.len());
    Ok(Token::Symbol(symbol))
}

fn take<'a>(rest: &mut &'a str, length: usize) -> &'a str {
    let (taken, after) = rest.split_at(length);
    *rest = after;
    taken
}

fn is_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

/// Takes in trailing letters too, so that `2x` is refused as a whole.
fn number_length(text: &str) -> usize {
    let mut previous = ' ';
    for (at, c) in text.char_indices() {
        let signs_exponent = matches!(previous, 'e' | 'E') && matches!(c, '+' | '-');
        if !(is_word(c) || c == '.' || signs_exponent) {
            return at;
        }
        previous = c;
    }
    text.len()
}

/// Takes the text between quotes, where a doubled quote stands for one. `None` if it is not closed.
fn take_quoted(rest: &mut &str, quote: char) -> Option<String> {
    let mut text = String::new();
    loop {
        let (piece, after) = rest.strip_prefix(quote)?.split_once(quote)?;
        text.push_str(piece);
        *rest = after;
        if !after.starts_with(quote) {
            return Some(text);
        }
        text.push(quote);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn kinds(source: &str) -> Vec<Token<'_>> {
        let tokens = tokens(source).unwrap().into_iter();
        tokens.map(|located| located.token).collect()
    }

    #[test]
    fn a_sign_belongs_to_a_number_only_in_its_exponent() {
        assert_eq!(
            kinds("1e-3-a.b"),
            [
                Token::Number("1e-3"),
                Token::Symbol("-"),
                Token::Word("a.b"),
                Token::End
            ]
        );
    }

    #[test]
    fn a_doubled_quote_stands_for_one() {
        assert_eq!(
            kinds("\"a b\"<='it''s'"),
            [
                Token::Name("a b".into()),
                Token::Symbol("<="),
                Token::Text("it's".into()),
                Token::End
            ]
        );
        assert!(tokens("'it''").is_err());
    }
}
