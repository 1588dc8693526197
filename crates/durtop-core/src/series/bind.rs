//! From a question to its [`Preparation`].

use std::sync::Arc;

use super::Preparation;
use super::calls::{COUNT, Call, Calls, PERIOD, Place, first_call};
use super::periods::Periods;
use super::stage::{Function, Stage};
use super::tally::Summary;
use crate::bounds::Bounds;
use crate::derived::{Needed, Source};
use crate::error::{Error, Result};
use crate::expr::{Expr, Node, parse};
use crate::filter::Filter;
use crate::grouping::{Grouping, plain_column};
use crate::kind::Kind;
use crate::notation::Notation;
use crate::question::{Question, given};
use crate::schema::{Field, Schema};
use crate::scope::Scope;
use crate::score::Binder;
use crate::time::Period;

/// Does a score or a condition need more than one record?
fn has_calls(text: &str) -> bool {
    text.contains('(') && parse(text).is_ok_and(|mut expr| first_call(&mut expr).is_some())
}

impl Preparation {
    /// `None` for a question on the dataset's rows as they are. `source` is the scope of those.
    pub fn new(question: &Question, source: Scope<'_>) -> Result<Option<Self>> {
        let has_periods = !question.per.trim().is_empty();
        if !has_periods && !has_calls(&question.score) && !has_calls(&question.having) {
            return Ok(None);
        }
        let dataset = source.schema;
        let clock = dataset.clock(&question.tz)?;
        let period = has_periods
            .then(|| Period::new(&question.per, &question.per_offset, clock.clone()))
            .transpose()?;
        let entries = Grouping::entries(&question.by, dataset);
        let mut plain: Vec<usize> = Vec::new();
        for column in entries
            .iter()
            .filter_map(|entry| plain_column(entry, dataset))
        {
            if !plain.contains(&column) {
                plain.push(column);
            }
        }
        if has_periods {
            plain.sort_unstable();
            if plain.contains(&dataset.time) || plain.contains(&dataset.row()) {
                return Err(Error::invalid(
                    "by: a period has many times and rows, so neither can make its series",
                ));
            }
        }

        let kept = has_periods.then(|| [&plain[..], &[dataset.time, dataset.row()]].concat());
        let mut calls = Calls::new(dataset, &clock, kept);
        let expressions = entries
            .iter()
            .filter(|entry| plain_column(entry, dataset).is_none());
        let texts = [
            (Place::Score, &*question.score),
            (Place::Having, &*question.having),
        ];
        let mut replaced = Vec::new();
        for (place, text) in texts
            .into_iter()
            .chain(expressions.map(|&entry| (Place::By, entry)))
        {
            // What does not parse is reported when it is compiled.
            if let Ok(mut expr) = parse(text) {
                calls
                    .replace(&mut expr, text, place)
                    .map_err(|error| error.within(place.name()))?;
                replaced.push((text.to_owned(), expr));
            }
        }

        let mut schema = if has_periods {
            schema_of_periods(dataset, &plain)
        } else {
            dataset.clone()
        };
        let shown = schema.fields.len();
        let names = calls
            .aggregates
            .iter()
            .map(|call| &call.column)
            .chain(calls.series.iter().map(|call| &call.column));
        schema
            .fields
            .extend(names.map(|name| Field::new(name, Kind::Float)));
        if !has_periods && dataset.time == dataset.row() {
            schema.time = schema.row();
        }
        let row = schema.row();
        let number_of = |column: usize| match plain.iter().position(|&known| known == column) {
            Some(place) if has_periods => 1 + place,
            _ if column == dataset.row() => row,
            _ => column,
        };
        let name_of = |entry: &&str| match plain_column(entry, dataset) {
            Some(column) => schema.field(number_of(column)).name.clone(),
            None => (*entry).to_owned(),
        };
        let by_entries = entries.iter().map(name_of).collect();
        let source_filter = given("where", &question.filter, |text| source.filter(text))?;
        let aggregates = calls.aggregates.iter().map(|call| {
            let argument = call.bind(source, |binder, expr| {
                summarised(call.function, binder, expr)
            })?;
            Ok((call.function, argument))
        });
        let aggregates = aggregates.collect::<Result<Vec<_>>>()?;
        for (column, (summary, argument)) in (shown..).zip(&aggregates) {
            schema.fields[column].notation = picked_notation(*summary, argument, dataset);
        }
        let mut preparation = Self {
            by_entries,
            by: plain
                .iter()
                .map(|&column| Source::Stored(number_of(column)))
                .collect(),
            periods: period.map(|period| Periods {
                period,
                by: plain.iter().map(|&column| Source::Stored(column)).collect(),
                filter: source_filter.clone().map(Source::truth),
                aggregates,
            }),
            schema: Arc::new(schema),
            shown,
            source_row: dataset.row(),
            clock: clock.clone(),
            filter: None,
            source_filter,
            stages: Vec::new(),
            replaced,
            name: String::new(),
        };
        preparation.bind_stages(&calls.series, question, source)?;
        Ok(Some(preparation))
    }

    /// The kind of a `lag` is known only once its argument is compiled, and later calls may read it.
    fn bind_stages(
        &mut self,
        calls: &[Call<'_, Function>],
        question: &Question,
        source: Scope<'_>,
    ) -> Result<()> {
        let first_column = self.schema.row() - calls.len();
        for (column, call) in (first_column..).zip(calls) {
            let argument = self.in_scope(source, |scope| {
                call.bind(scope, |binder, expr| match call.function {
                    Function::Lag(_) => binder.source(expr),
                    Function::Rolling(summary, _) => summarised(summary, binder, expr),
                    Function::Streak => Filter::bind(binder, expr).map(Source::truth),
                })
            })?;
            let stage = Stage {
                function: call.function,
                argument,
            };
            let kind = stage.kind(&self.schema);
            let notation = match (stage.function, stage.argument.stored()) {
                (Function::Lag(_), Some(own)) => self.schema.field(own).notation.clone(),
                (Function::Rolling(summary, _), _) => {
                    picked_notation(summary, &stage.argument, &self.schema)
                }
                _ => None,
            };
            let field = &mut Arc::make_mut(&mut self.schema).fields[column];
            field.kind = kind;
            field.notation = notation;
            self.stages.push(stage);
        }
        if self.periods.is_none() {
            let filter = self.in_scope(source, |scope| {
                given("where", &question.filter, |text| scope.filter(text))
            })?;
            self.filter = filter.map(Source::truth);
        }
        let Self {
            periods,
            by,
            filter,
            stages,
            clock,
            ..
        } = &*self;
        self.name = format!("{periods:?} {by:?} {filter:?} {stages:?} {clock:?}");
        Ok(())
    }

    /// Compiles something that runs on the prepared records.
    pub fn in_scope<T>(&self, source: Scope<'_>, compile: impl FnOnce(Scope<'_>) -> T) -> T {
        let ranges = |column: usize| -> Result<Option<Bounds>> {
            match self.source_column(column) {
                Some(column) => (source.ranges)(column),
                None => Err(Error::invalid(
                    "minmax takes a column of the data's own rows, as in avg(minmax(x))",
                )),
            }
        };
        compile(Scope {
            schema: &self.schema,
            ranges: &ranges,
            replaced: &self.replaced,
            // Periods are made of the rows that pass.
            needed: match self.periods {
                Some(_) => Needed::Every,
                None => source.needed,
            },
            ..source
        })
    }
}

impl<F> Call<'_, F> {
    fn bind(
        &self,
        scope: Scope<'_>,
        bind: impl FnOnce(Binder<'_>, &Expr) -> Result<Source>,
    ) -> Result<Source> {
        scope
            .bind(self.text, &self.argument, bind)
            .map_err(|error| error.within(self.place.name()))
    }
}

/// A summary that picks one of a column's 32-bit floats compares with a literal as they do.
fn picked_notation(summary: Summary, argument: &Source, schema: &Schema) -> Option<Notation> {
    let picks_a_cell = matches!(
        summary,
        Summary::Min | Summary::Max | Summary::First | Summary::Last
    );
    (picks_a_cell && schema.field(argument.stored()?).has_single_floats()).then(|| Notation {
        single_floats: true,
        ..Notation::default()
    })
}

/// The argument of a sum, a count or the like. Anything can be counted, and the others need numbers.
fn summarised(summary: Summary, binder: Binder<'_>, expr: &Expr) -> Result<Source> {
    let source = binder.source(expr)?;
    if source.kind(binder.schema).is_numeric() {
        return Ok(source);
    }
    if summary != Summary::Count {
        // This reads the numbers in text, or else says what the values are instead.
        return binder
            .score(expr, false)
            .map(|score| Source::arithmetic(score, false));
    }
    let at = |node| Expr::new(expr.at, node);
    let is_present = at(Node::Not(at(Node::IsNull(expr.clone().into())).into()));
    binder.source(&at(Node::Call(
        "if".into(),
        vec![is_present, at(Node::Number("1".into()))],
    )))
}

/// The time, the columns that make the series, and the number of rows.
fn schema_of_periods(dataset: &Schema, by: &[usize]) -> Schema {
    let kept = |column: usize| {
        let mut field = dataset.field(column).clone();
        if column == dataset.row() {
            field.name = PERIOD.into();
        } else if field.name == COUNT || (field.name == PERIOD && dataset.time == dataset.row()) {
            field.name = dataset.unused_name(&field.name);
        }
        field
    };
    let mut fields: Vec<Field> = [dataset.time].iter().chain(by).copied().map(kept).collect();
    fields.push(Field::new(COUNT, Kind::Integer));
    Schema {
        fields,
        time: 0,
        zone: dataset.zone.clone(),
    }
}
