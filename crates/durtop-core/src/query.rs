//! A question that has been checked against a schema and compiled.

use std::sync::Arc;

use crate::error::{Error, Result};
use crate::expr::{Expr, Node, parse, split_list, tidied};
use crate::filter::Filter;
use crate::grouping::Grouping;
use crate::having::{Having, MARGIN};
use crate::printed::Precision;
use crate::question::{Question, Ties, given};
use crate::schema::{RESERVED, Schema};
use crate::scope::{Ranges, Scope};
use crate::score::Score;
use crate::selection::{LastTime, Selection};
use crate::series::Preparation;
use crate::time::{Clock, Direction, Interval, Length, RowWindow, Sides, Span, Time, Window, Zone};

/// A [`Question`] with its names resolved and its text compiled. It serves every table of a
/// dataset.
#[derive(Clone, Debug)]
pub struct Query {
    /// With `ties_first`, its `ties` are shared: that is how the search runs.
    pub question: Question,
    /// For a window in rows, all the times that it may reach.
    pub window: Window,
    pub row_window: Option<RowWindow>,
    /// The times that answers may have.
    pub interval: Interval,
    pub by: Grouping,
    pub min_history: Option<Length>,
    pub having: Option<Having>,
    /// The zone in which timestamps are read and shown.
    pub zone: Zone,
    /// How a sentence prints its scores.
    pub precision: Precision,
    /// With one, the columns of everything else here are those of its records.
    pub preparation: Option<Arc<Preparation>>,
    pub(crate) score: Score,
    pub(crate) filter: Option<Filter>,
}

/// The records that a question ranks, and their score: all that a plot needs of it too.
#[derive(Clone, Debug)]
pub(crate) struct Scoring {
    pub selection: Selection,
    pub preparation: Option<Arc<Preparation>>,
    /// Negated if the lowest is best.
    pub score: Score,
    /// A plain sample has no use for groups, and so does not fail with them.
    pub by: Result<Grouping>,
}

impl Scoring {
    pub fn new(
        question: &Question,
        schema: &Schema,
        ranges: Ranges<'_>,
        last_time: LastTime<'_>,
    ) -> Result<Self> {
        let zone = schema.zone_or(&question.tz)?;
        let source = Scope::new(schema, &zone, ranges).behind(&question.filter);
        let preparation = Preparation::new(question, source)?.map(Arc::new);
        let score = in_scope(&preparation, source, |scope| {
            scope.score(&question.score, question.lowest)
        });
        let score = score.map_err(|error| error.within("score"))?;
        let mut selection = Selection::of(question, schema, ranges, last_time)?;
        if let Some(preparation) = &preparation {
            // Periods are made of the rows that pass, so each of them does.
            let text = if preparation.period().is_some() {
                ""
            } else {
                &question.filter
            };
            selection.filter = preparation.in_scope(source, |scope| {
                given("where", text, |text| scope.filter(text))
            })?;
        }
        let entries = preparation
            .as_ref()
            .map_or(&question.by, |preparation| &preparation.by_entries);
        let by = in_scope(&preparation, source, |scope| Grouping::new(entries, scope));
        Ok(Self {
            selection,
            preparation,
            score,
            by: by.map_err(|error| error.within("by")),
        })
    }
}

/// Compiles something that runs on the records that a question ranks.
fn in_scope<T>(
    preparation: &Option<Arc<Preparation>>,
    source: Scope<'_>,
    compile: impl FnOnce(Scope<'_>) -> T,
) -> T {
    match preparation {
        Some(preparation) => preparation.in_scope(source, compile),
        None => compile(source),
    }
}

/// The dataset's columns that it takes for records to have their time and these, each once.
pub(crate) fn source_columns(
    mut wanted: Vec<usize>,
    preparation: Option<&Preparation>,
    dataset: &Schema,
) -> Vec<usize> {
    if let Some(preparation) = preparation {
        return preparation.source_columns(&wanted, dataset);
    }
    wanted.push(dataset.time);
    wanted.sort_unstable();
    wanted.dedup();
    wanted
}

/// A question's window in time, and in rows if it is given so.
fn window_of(question: &Question, clock: Clock) -> Result<(Window, Option<RowWindow>)> {
    let side = |name, text| given(name, text, |text| Length::parse(text, &clock));
    let back = side("back", &question.back)?.unwrap_or(Length::ZERO);
    let ahead = side("ahead", &question.ahead)?.unwrap_or(Length::ZERO);
    if let (Length::Time(back), Length::Time(ahead)) = (back, ahead) {
        return Ok((Window { clock, back, ahead }, None));
    }
    let rows = RowWindow::new(back, ahead)?;
    Ok((rows.enclosing(clock), Some(rows)))
}

fn min_history_of(question: &Question, clock: &Clock) -> Result<Option<Length>> {
    let length = given(
        "min-history",
        &question.min_history,
        |text| match Length::parse(text, clock)? {
            Length::Time(Span::All) => Err(Error::invalid(
                "no record has all of history before it; give a length",
            )),
            length => Ok(length),
        },
    )?;
    // Every record has that much.
    Ok(length.filter(|&length| length != Length::ZERO && length != Length::Rows(0)))
}

/// A score is no more precise than the columns that it is worked out from. Those that it only tests
/// do not count.
fn precision_of(score: &str, dataset: &Schema) -> Precision {
    fn reads_single_floats(expr: &mut Expr, dataset: &Schema) -> bool {
        match &expr.node {
            Node::Column(name) => dataset
                .find(name)
                .is_ok_and(|column| dataset.field(column).has_single_floats()),
            node if node.is_condition() => false,
            _ => expr
                .parts()
                .into_iter()
                .any(|part| reads_single_floats(part, dataset)),
        }
    }
    match parse(score).is_ok_and(|mut expr| reads_single_floats(&mut expr, dataset)) {
        true => Precision::Single,
        false => Precision::Double,
    }
}

impl Query {
    /// `ranges` is asked only for the columns under `minmax`.
    pub fn new(
        mut question: Question,
        schema: &Schema,
        ranges: Ranges<'_>,
        last_time: LastTime<'_>,
    ) -> Result<Self> {
        question.check()?;
        question.quote_score_if_a_name(schema);
        if question.ties_first {
            question.ties = Ties::Share;
        }
        let (window, row_window) = window_of(&question, schema.clock(&question.tz)?)?;
        let Scoring {
            selection:
                Selection {
                    interval,
                    zone,
                    filter,
                },
            preparation,
            score,
            by,
        } = Scoring::new(&question, schema, ranges, last_time)?;
        let source = Scope::new(schema, &zone, ranges).behind(&question.filter);
        let having = in_scope(&preparation, source, |scope| {
            given("having", &question.having, |text| {
                Having::new(text, scope, question.rival)
            })
        });
        Ok(Self {
            by: by?,
            precision: precision_of(&question.score, schema),
            min_history: min_history_of(&question, &window.clock)?,
            having: having?,
            question,
            window,
            row_window,
            interval,
            zone,
            preparation,
            score,
            filter,
        })
    }

    /// The schema of the records that it ranks, given that of the dataset.
    pub fn schema<'a>(&'a self, dataset: &'a Schema) -> &'a Schema {
        self.preparation
            .as_ref()
            .map_or(dataset, |preparation| &preparation.schema)
    }

    /// The dataset's columns that decide which records are answers, each once: the time, and those
    /// of the score, the filter and the groups.
    pub fn ranked_columns(&self, dataset: &Schema) -> Vec<usize> {
        let mut columns = self.score.stored_columns();
        columns.extend(self.filter.iter().flat_map(Filter::columns));
        columns.extend(self.by.columns());
        source_columns(columns, self.preparation.as_deref(), dataset)
    }

    /// `--where`, on the dataset's own columns.
    pub(crate) fn source_filter(&self) -> Option<&Filter> {
        self.preparation
            .as_ref()
            .map_or(self.filter.as_ref(), |preparation| {
                preparation.source_filter.as_ref()
            })
    }

    /// Does it go by the places of records in their groups?
    pub fn counts_rows(&self) -> bool {
        self.row_window.is_some() || matches!(self.min_history, Some(Length::Rows(_)))
    }

    /// The lowest score with which a record beats one of `score`, if it lies in that direction
    /// from it.
    #[inline]
    pub fn bar(&self, score: f64, direction: Direction) -> f64 {
        if self.question.ties_first && direction == Direction::Back {
            return score;
        }
        self.question.ties.bar(score)
    }

    /// Does a record's group reach each end of its `window`, if it has records from the first time of
    /// `data` to the last, and so many `around` this one?
    #[inline]
    pub fn within_data(&self, window: Interval, data: Interval, around: Sides<u64>) -> Sides<bool> {
        match self.row_window {
            None => self.window.within_data(window, data),
            Some(rows) => Sides {
                before: rows.back.is_none_or(|back| back <= around.before),
                after: rows.ahead.is_none_or(|ahead| ahead <= around.after),
            },
        }
    }

    /// Has a record at `time` the history that is asked for, if its group starts at `first_time`
    /// and has so many records before it?
    #[inline]
    pub fn has_history(&self, time: Time, first_time: Time, records_before: u64) -> bool {
        match self.min_history {
            None => true,
            Some(Length::Rows(rows)) => records_before >= rows,
            Some(Length::Time(span)) => {
                first_time <= self.window.clock.shift(time, span, Direction::Back)
            }
        }
    }

    /// What a sentence calls the score: a column's name, or else the expression.
    pub fn label(&self, schema: &Schema) -> String {
        let text = &self.question.score;
        let is_column = parse(text).is_ok_and(|expr| matches!(expr.node, Node::Column(_)));
        if is_column && let [column] = self.score.stored_columns()[..] {
            return schema.field(column).name.clone();
        }
        tidied(text)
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
        if !self.start.trim().is_empty() && !self.last.trim().is_empty() {
            return Err(Error::invalid(
                "last takes the place of start, so give only one of them",
            ));
        }
        if self.per.trim().is_empty() && !self.per_offset.trim().is_empty() {
            return Err(Error::invalid(
                "per-offset moves the periods of per, so it needs per too",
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

    /// Takes a score such as `Adj Close` or `Close/Last` as a column's name, if there is such a column
    /// and the text fails as an expression.
    pub(crate) fn quote_score_if_a_name(&mut self, schema: &Schema) {
        let is_sound = parse(&self.score).is_ok_and(|expr| {
            let mut has_its_columns = true;
            expr.columns(true, &mut |name, _| {
                has_its_columns &= schema.find(name).is_ok()
            });
            has_its_columns
        });
        if !is_sound && let Ok(column) = schema.find(&self.score) {
            self.score = format!("\"{}\"", schema.field(column).name.replace('"', "\"\""));
        }
    }

    /// Visits the name of each column that it reads, and says whether it must hold numbers.
    #[doc(hidden)]
    pub fn columns(&self, mut visit: impl FnMut(&str, bool)) -> Result<()> {
        match parse(&self.score) {
            Ok(score) => score.columns(true, &mut visit),
            // Only the data tells whether it is a mistake or a name.
            Err(_) => visit(&self.score, true),
        }
        if let Some(filter) = given("where", &self.filter, parse)? {
            filter.columns(false, &mut visit);
        }
        if let Some(having) = given("having", &self.having, parse)? {
            having.columns(false, &mut |name, numeric| {
                if !(RESERVED.contains(&name) || self.rival && name == MARGIN) {
                    visit(name, numeric);
                }
            });
        }
        // Only the data tells whether an entry is a name, so it stands for that and for its parts.
        for entry in &self.by {
            visit(entry, false);
            for part in split_list(entry) {
                visit(part, false);
                if let Ok(expr) = parse(part) {
                    expr.columns(false, &mut |name, _| visit(name, false));
                }
            }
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
