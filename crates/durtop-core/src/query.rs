//! A question that has been checked against a schema and compiled.

use crate::error::{Error, Result};
use crate::expr::{Node, parse};
use crate::filter::Filter;
use crate::question::{Question, given};
use crate::schema::Schema;
use crate::score::{Binder, Ranges, Score};
use crate::selection::Selection;
use crate::time::{Interval, Span, Window, Zone};

/// A [`Question`] with its names resolved and its text compiled. It serves every table of a
/// dataset.
#[derive(Clone, Debug)]
pub struct Query {
    pub question: Question,
    pub window: Window,
    /// The times that answers may have.
    pub interval: Interval,
    /// The distinct columns that make groups.
    pub by: Vec<usize>,
    /// The zone in which timestamps are read and shown.
    pub zone: Zone,
    pub(crate) score: Score,
    pub(crate) filter: Option<Filter>,
}

/// Compiles a question's score, negated if the lowest is best.
pub(crate) fn bind_score(
    question: &Question,
    schema: &Schema,
    ranges: Ranges<'_>,
) -> Result<Score> {
    let binder = Binder {
        source: &question.score,
        schema,
        ranges,
    };
    parse(&question.score)
        .and_then(|expr| binder.score(&expr, question.lowest))
        .map_err(|error| error.within("score"))
}

/// The time, and the columns of a score and a filter.
pub(crate) fn ranked_columns(
    score: &Score,
    filter: Option<&Filter>,
    schema: &Schema,
) -> Vec<usize> {
    let mut columns = filter.map(Filter::columns).unwrap_or_default();
    columns.push(schema.time);
    columns.extend(&score.columns);
    columns.sort_unstable();
    columns.dedup();
    columns
}

impl Query {
    /// `ranges` is asked only for the columns under `minmax`.
    pub fn new(question: Question, schema: &Schema, ranges: Ranges<'_>) -> Result<Self> {
        question.check()?;
        let clock = schema.clock(&question.tz)?;
        let back = given("back", &question.back, |text| clock.span(text))?.unwrap_or(Span::ZERO);
        let ahead = given("ahead", &question.ahead, |text| clock.span(text))?.unwrap_or(Span::ZERO);
        let score = bind_score(&question, schema, ranges)?;
        let Selection {
            interval,
            zone,
            filter,
        } = Selection::new((&question).into(), schema, ranges)?;
        let mut by = Vec::new();
        for name in &question.by {
            let column = schema.find(name).map_err(|error| error.within("by"))?;
            if !by.contains(&column) {
                by.push(column);
            }
        }
        Ok(Self {
            question,
            window: Window { clock, back, ahead },
            interval,
            by,
            zone,
            score,
            filter,
        })
    }

    /// The columns that decide which records are answers, each once: the time, and those of the
    /// score, the filter and the groups.
    pub fn ranked_columns(&self, schema: &Schema) -> Vec<usize> {
        let mut columns = ranked_columns(&self.score, self.filter.as_ref(), schema);
        columns.extend(&self.by);
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// What a sentence calls the score: a column's name, or else the expression.
    pub fn label(&self, schema: &Schema) -> String {
        let text = &self.question.score;
        let is_column = parse(text).is_ok_and(|expr| matches!(expr.node, Node::Column(_)));
        if is_column && let [column] = self.score.columns[..] {
            return schema.field(column).name.clone();
        }
        text.split_whitespace().collect::<Vec<_>>().join(" ")
    }

    /// The score as users see it. The engine negates it for `lowest`, so that higher is always
    /// better.
    pub fn shown(&self, score: f64) -> f64 {
        if self.question.lowest { -score } else { score }
    }
}

impl Question {
    /// Finds the mistakes that show without any data, so that they are reported before a file is
    /// read.
    #[doc(hidden)]
    pub fn check(&self) -> Result<()> {
        if self.k == 0 {
            return Err(Error::invalid("k must be at least 1"));
        }
        self.check_score()?;
        if self.back.trim().is_empty() && self.ahead.trim().is_empty() {
            return Err(Error::invalid(
                "a window is needed: give back or ahead, as in --back 5y or --back all",
            ));
        }
        self.tz.parse::<Zone>()?;
        Ok(())
    }

    pub(crate) fn check_score(&self) -> Result<()> {
        if self.score.trim().is_empty() {
            return Err(Error::invalid("a score is needed, such as a column's name"));
        }
        Ok(())
    }

    /// Visits the name of each column that it reads, and says whether it must hold numbers.
    #[doc(hidden)]
    pub fn columns(&self, mut visit: impl FnMut(&str, bool)) -> Result<()> {
        if let Some(score) = given("score", &self.score, parse)? {
            score.columns(true, &mut visit);
        }
        if let Some(filter) = given("where", &self.filter, parse)? {
            filter.columns(false, &mut visit);
        }
        for name in &self.by {
            visit(name, false);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::{compile, dataset};

    #[test]
    fn a_label_is_the_name_of_a_column_or_else_the_tidied_expression() {
        let data = dataset(vec![vec![1.0]]);
        let label = |score| {
            let question = Question {
                back: "1".into(),
                ..Question::new(score)
            };
            compile(&data, &question)
                .unwrap()
                .label(data.table.schema())
        };
        assert_eq!(label(" \"X1\" "), "x1");
        assert_eq!(label("2 *\n  x1"), "2 * x1");
    }

    #[test]
    fn a_question_needs_a_window() {
        let error = Question::new("x1").check().unwrap_err().to_string();
        assert!(error.starts_with("a window is needed"), "{error}");
    }
}
