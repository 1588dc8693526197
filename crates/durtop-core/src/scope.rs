//! What the names in a query's expressions refer to.

use std::cell::Cell;

use crate::bounds::Bounds;
use crate::derived::Needed;
use crate::error::Result;
use crate::expr::{Expr, parse};
use crate::filter::Filter;
use crate::schema::Schema;
use crate::score::{Binder, Score};
use crate::time::Zone;

/// The least and greatest finite value of a column over the whole dataset, for `minmax`.
pub type Ranges<'a> = &'a dyn Fn(usize) -> Result<Option<Bounds>>;

#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub schema: &'a Schema,
    /// That of date parts, and of times without an offset.
    pub zone: &'a Zone,
    pub ranges: Ranges<'a>,
    /// Texts that stand for other expressions than they parse to: see [`crate::series`].
    pub replaced: &'a [(String, Expr)],
    /// The rows in which a column of text must have numbers, if it is used as numbers.
    pub needed: Needed<&'a str>,
}

impl<'a> Scope<'a> {
    pub fn new(schema: &'a Schema, zone: &'a Zone, ranges: Ranges<'a>) -> Self {
        Self {
            schema,
            zone,
            ranges,
            replaced: &[],
            needed: Needed::Every,
        }
    }

    /// The scope of expressions that matter only in the rows that pass a filter, if one is given.
    pub fn behind(self, filter: &'a str) -> Self {
        if filter.trim().is_empty() {
            return self;
        }
        Self {
            needed: Needed::Passing(filter),
            ..self
        }
    }

    /// Compiles `--where`.
    pub fn filter(self, source: &str) -> Result<Filter> {
        let needed = Needed::Undecided(source);
        Scope { needed, ..self }.condition(source)
    }

    /// Parses an expression, and compiles it in the way of `bind`.
    pub fn compile<T>(
        self,
        source: &str,
        bind: impl FnOnce(Binder<'_>, &Expr) -> Result<T>,
    ) -> Result<T> {
        match self.replaced.iter().find(|(text, _)| text == source) {
            Some((_, expr)) => self.bind(source, expr, bind),
            None => self.bind(source, &parse(source)?, bind),
        }
    }

    /// Compiles an expression that was parsed from `source`, or from a part of it.
    pub fn bind<T>(
        self,
        source: &str,
        expr: &Expr,
        bind: impl FnOnce(Binder<'_>, &Expr) -> Result<T>,
    ) -> Result<T> {
        let binder = Binder {
            source,
            schema: self.schema,
            zone: self.zone,
            ranges: self.ranges,
            infinity_counts: false,
            wants_numbers: false,
            needed: self.needed,
            steps: &Cell::new(0),
        };
        bind(binder, expr)
    }

    /// Compiles a score, or its negation.
    pub fn score(self, source: &str, negated: bool) -> Result<Score> {
        self.compile(source, |binder, expr| binder.score(expr, negated))
    }

    pub fn condition(self, source: &str) -> Result<Filter> {
        self.compile(source, Filter::bind)
            .map(Filter::with_few_derived)
    }
}
