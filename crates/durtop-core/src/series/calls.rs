//! Finds the calls of series functions and aggregates in a query's expressions, and puts the name of
//! a column in place of each. What is left is an expression on one record, like any other.

use super::stage::Function;
use super::tally::Summary;
use crate::error::{Error, Result, quoted};
use crate::expr::{Expr, Node, fault, parse};
use crate::schema::Schema;
use crate::time::{Clock, Length};

/// The number of rows in a period.
pub const COUNT: &str = "_count";
/// What a period's start is called where the time is the row number.
pub const PERIOD: &str = "_period";
/// Each call takes a column's memory.
const MOST_CALLS: usize = 64;

const AGGREGATES: [(&str, Summary); 7] = [
    ("sum", Summary::Sum),
    ("avg", Summary::Avg),
    ("min", Summary::Min),
    ("max", Summary::Max),
    ("count", Summary::Count),
    ("first", Summary::First),
    ("last", Summary::Last),
];
const ROLLING: [(&str, Summary); 5] = [
    ("rolling_sum", Summary::Sum),
    ("rolling_avg", Summary::Avg),
    ("rolling_min", Summary::Min),
    ("rolling_max", Summary::Max),
    ("rolling_count", Summary::Count),
];

fn named(functions: &[(&str, Summary)], name: &str) -> Option<Summary> {
    functions
        .iter()
        .find(|(known, _)| *known == name)
        .map(|&(_, summary)| summary)
}

/// `min` and `max` of several values are plain arithmetic.
fn aggregate_of(name: &str, arguments: &[Expr]) -> Option<Summary> {
    named(&AGGREGATES, name)
        .filter(|summary| arguments.len() == 1 || !matches!(summary, Summary::Min | Summary::Max))
}

fn is_series_function(name: &str) -> bool {
    matches!(name, "lag" | "streak") || named(&ROLLING, name).is_some()
}

/// The names of all these functions.
pub fn function_names() -> impl Iterator<Item = &'static str> {
    let named = ROLLING.into_iter().chain(AGGREGATES).map(|(name, _)| name);
    ["lag", "streak"]
        .into_iter()
        .chain(named.filter(|name| !matches!(*name, "min" | "max")))
}

/// Why a call that is still in an expression cannot be there, if it is one of these functions.
pub fn misplaced(name: &str, arguments: &[Expr]) -> Option<String> {
    if is_series_function(name) {
        return Some(format!(
            "{name} works only in the score and in having, since where and by are what make the series; \
             to keep only some of the answers, write the condition in --having"
        ));
    }
    let summary = aggregate_of(name, arguments)?;
    let mut message = format!(
        "{name} of one value is an aggregate: it needs periods, as in --per 1mo, and cannot be in --where, \
         which chooses rows; --having chooses periods"
    );
    if let Some((rolling, _)) = ROLLING.iter().find(|(_, rolling)| *rolling == summary) {
        message += &format!("; for a moving one, write {rolling}(x, '3d')");
    }
    if matches!(summary, Summary::Min | Summary::Max) {
        message += &format!("; within a record, {name} takes two or more arguments");
    }
    Some(message)
}

/// The first call in an expression that needs more than one record.
pub fn first_call(expr: &mut Expr) -> Option<(usize, String)> {
    if let Node::Call(name, arguments) = &expr.node
        && (is_series_function(name) || aggregate_of(name, arguments).is_some())
    {
        return Some((expr.at, name.clone()));
    }
    expr.parts().into_iter().find_map(first_call)
}

/// The spans of the rolling functions in a text, as they are written.
pub fn rolling_spans(text: &str) -> Vec<String> {
    fn collect(expr: &mut Expr, spans: &mut Vec<String>) {
        if let Node::Call(name, arguments) = &expr.node
            && named(&ROLLING, name).is_some()
            && let Some(Node::Text(span)) = arguments.get(1).map(|argument| &argument.node)
        {
            spans.push(span.clone());
        }
        expr.parts()
            .into_iter()
            .for_each(|part| collect(part, spans));
    }
    let mut spans = Vec::new();
    if let Ok(mut expr) = parse(text) {
        collect(&mut expr, &mut spans);
    }
    spans
}

/// The option that an expression is the text of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    Score,
    By,
    Having,
}

impl Place {
    pub fn name(self) -> &'static str {
        match self {
            Self::Score => "score",
            Self::By => "by",
            Self::Having => "having",
        }
    }
}

/// One distinct call.
pub struct Call<'a, F> {
    pub function: F,
    /// A series function's has its own calls replaced.
    pub argument: Expr,
    /// The name of its column.
    pub column: String,
    /// Where it was first met, for errors.
    pub place: Place,
    pub text: &'a str,
}

pub struct Calls<'a> {
    schema: &'a Schema,
    clock: &'a Clock,
    /// With periods, the dataset's columns that their records still have.
    kept: Option<Vec<usize>>,
    pub aggregates: Vec<Call<'a, Summary>>,
    /// Each comes after those that it reads.
    pub series: Vec<Call<'a, Function>>,
}

impl<'a> Calls<'a> {
    pub fn new(schema: &'a Schema, clock: &'a Clock, kept: Option<Vec<usize>>) -> Self {
        Self {
            schema,
            clock,
            kept,
            aggregates: Vec::new(),
            series: Vec::new(),
        }
    }

    /// `expr` is what `text` was parsed to, or a part of it.
    pub fn replace(&mut self, expr: &mut Expr, text: &'a str, place: Place) -> Result<()> {
        self.replace_within(expr, text, place, place == Place::Having)
    }

    fn replace_within(
        &mut self,
        expr: &mut Expr,
        text: &'a str,
        place: Place,
        sees_verdicts: bool,
    ) -> Result<()> {
        let at = expr.at;
        let here = |message: String| fault(text, at, message);
        let column = match &mut expr.node {
            Node::Column(name) => {
                return self
                    .check_column(name, sees_verdicts)
                    .map_err(|error| fault(text, at, error));
            }
            Node::Call(name, arguments) if is_series_function(name) && place != Place::By => {
                let function = self
                    .series_function(name, arguments)
                    .map_err(|error| fault(text, at, error))?;
                let mut argument = arguments[0].clone();
                self.replace_within(&mut argument, text, place, false)?;
                let column = self.next_name(name).map_err(here)?;
                enter(
                    &mut self.series,
                    Call {
                        function,
                        argument,
                        column,
                        place,
                        text,
                    },
                )
            }
            Node::Call(name, arguments)
                if self.kept.is_some() && aggregate_of(name, arguments).is_some() =>
            {
                let (Some(function), [argument]) =
                    (aggregate_of(name, arguments), &mut arguments[..])
                else {
                    return Err(here(format!("{name} takes one argument")));
                };
                if let Some((at, inner)) = first_call(argument) {
                    let message = format!(
                        "{inner} cannot be inside {name}: an aggregate takes the cells of single rows, and \
                         series functions then run over the periods, as in lag(sum(x))"
                    );
                    return Err(fault(text, at, message));
                }
                let column = self.next_name(name).map_err(here)?;
                let argument = argument.clone();
                enter(
                    &mut self.aggregates,
                    Call {
                        function,
                        argument,
                        column,
                        place,
                        text,
                    },
                )
            }
            _ => {
                let mut parts = expr.parts().into_iter();
                return parts
                    .try_for_each(|part| self.replace_within(part, text, place, sees_verdicts));
            }
        };
        expr.node = Node::Column(column);
        Ok(())
    }

    /// Names are checked here, so that an error suggests only those that the data has.
    fn check_column(&self, name: &str, sees_verdicts: bool) -> Result<()> {
        let is_one_of = |names: &[&str]| names.iter().any(|known| known.eq_ignore_ascii_case(name));
        let is_verdict = sees_verdicts && is_one_of(&["_score", "_rank", "_margin", "_margin_1"]);
        if is_verdict || (self.kept.is_some() && is_one_of(&[COUNT, PERIOD])) {
            return Ok(());
        }
        let column = self.schema.find(name)?;
        if self.kept.as_ref().is_none_or(|kept| kept.contains(&column)) {
            return Ok(());
        }
        let is_word = name.chars().all(|c| c.is_alphanumeric() || c == '_');
        let written = if is_word {
            name.to_owned()
        } else {
            quoted(name)
        };
        Err(Error::invalid(format!(
            "with per, a record is a whole period, which has no single {}; write an aggregate, such as \
             sum({written}), avg({written}), max({written}) or last({written})",
            quoted(name)
        )))
    }

    fn series_function(&self, name: &str, arguments: &[Expr]) -> Result<Function> {
        let setting = arguments.get(1).map(|argument| &argument.node);
        match (name, named(&ROLLING, name), arguments.len(), setting) {
            ("streak", _, 1, _) => Ok(Function::Streak),
            ("streak", ..) => Err(Error::invalid(
                "streak takes one condition, as in streak(tmax < 0)",
            )),
            ("lag", _, 1, _) => Ok(Function::Lag(1)),
            ("lag", _, 2, Some(Node::Number(steps))) if steps.parse::<u64>().is_ok() => {
                Ok(Function::Lag(steps.parse().unwrap_or_default()))
            }
            (_, Some(summary), 2, Some(Node::Text(span) | Node::Number(span))) => {
                match Length::parse(span, self.clock)? {
                    Length::ZERO | Length::Rows(0) => {
                        Err(Error::invalid("a span of zero holds no record"))
                    }
                    span => Ok(Function::Rolling(summary, span)),
                }
            }
            (_, Some(_), ..) => Err(Error::invalid(format!(
                "{name} takes a value and a span in quotes, as in {name}(x, '3d') or {name}(x, '5rows')"
            ))),
            _ => Err(Error::invalid(
                "lag takes a value, and perhaps a whole number of records, as in lag(x, 7)",
            )),
        }
    }

    fn next_name(&self, function: &str) -> std::result::Result<String, String> {
        let count = self.aggregates.len() + self.series.len();
        if count >= MOST_CALLS {
            return Err(format!(
                "a query may have at most {MOST_CALLS} series functions and aggregates"
            ));
        }
        let mut name = format!("{function}(...) {}", count + 1);
        while self.schema.fields.iter().any(|field| field.name == name) {
            name.push('_');
        }
        Ok(name)
    }
}

/// Adds a call unless the list has the same one, and gives the name of its column.
fn enter<'a, F: PartialEq>(calls: &mut Vec<Call<'a, F>>, call: Call<'a, F>) -> String {
    if let Some(known) = calls
        .iter()
        .find(|known| known.function == call.function && known.argument == call.argument)
    {
        return known.column.clone();
    }
    let column = call.column.clone();
    calls.push(call);
    column
}
