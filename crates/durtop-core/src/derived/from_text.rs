//! A column of text where an expression needs numbers.
//!
//! A cell that is no number is an error if the query needs it, and otherwise missing. So a column that
//! has words for some entities and readings for others can be scored with a filter.

use arrow_array::{Array, BooleanArray, Float64Array, LargeStringArray};

use super::{Recipe, Source};
use crate::error::{Error, Result, quoted};
use crate::expr::{Expr, parse};
use crate::filter::Filter;
use crate::kind::Kind;
use crate::schema::Field;
use crate::score::Binder;
use crate::written::{NumbersInText, is_missing_mark};

/// The rows whose cells an expression needs. `F` is the query's filter.
#[derive(Clone, Copy, Debug)]
pub enum Needed<F> {
    Every,
    /// Those that pass.
    Passing(F),
    /// For the filter itself: those that it leaves undecided, with words taken as missing.
    Undecided(F),
    /// For a copy of the filter that only finds one of the above.
    Nothing,
}

#[derive(Debug)]
pub(super) struct FromText {
    pub column: usize,
    pub needed: Needed<Filter>,
    numbers: NumbersInText,
    /// For messages.
    field: Field,
}

impl Binder<'_> {
    /// The numbers of a column, which may have to be read from its text.
    pub fn numbers_in(&self, expr: &Expr, column: usize) -> Result<Source> {
        let field = self.schema.field(column);
        let Err(refusal) = field.require_numeric() else {
            return Ok(Source::Stored(column));
        };
        let known = field
            .notation
            .as_ref()
            .and_then(|notation| notation.numbers.clone());
        let may_have_words = known.as_ref().is_none_or(|numbers| numbers.has_words);
        let needed = match self.needed {
            _ if field.kind != Kind::Text => return Err(self.fault(expr, refusal)),
            // Without the filter in it, the column serves every query.
            _ if !may_have_words => Needed::Every,
            Needed::Every => return Err(self.fault(expr, refusal)),
            Needed::Passing(filter) => Needed::Passing(self.filter_of_rows(filter)?),
            Needed::Undecided(filter) => Needed::Undecided(self.filter_of_rows(filter)?),
            Needed::Nothing => Needed::Nothing,
        };
        let recipe = FromText {
            column,
            needed,
            numbers: known.unwrap_or_default(),
            field: Field {
                notation: None,
                ..field.clone()
            },
        };
        Ok(Source::derived(
            Kind::Float,
            Recipe::FromText(recipe.into()),
        ))
    }

    fn filter_of_rows(&self, source: &str) -> Result<Filter> {
        let binder = Binder {
            source,
            needed: Needed::Nothing,
            ..*self
        };
        Filter::bind(binder, &parse(source)?)
    }
}

impl FromText {
    pub fn filter(&self) -> Option<&Filter> {
        match &self.needed {
            Needed::Passing(filter) | Needed::Undecided(filter) => Some(filter),
            Needed::Every | Needed::Nothing => None,
        }
    }

    /// `verdicts` are those of [`Self::filter`], if there is one.
    pub fn read(
        &self,
        cells: &LargeStringArray,
        verdicts: Option<&BooleanArray>,
    ) -> Result<Float64Array> {
        let is_needed = |row: usize| match (&self.needed, verdicts) {
            (Needed::Nothing, _) => false,
            (Needed::Passing(_), Some(verdicts)) => verdicts.is_valid(row) && verdicts.value(row),
            (Needed::Undecided(_), Some(verdicts)) => verdicts.is_null(row),
            _ => true,
        };
        let mut plain = String::new();
        let number = |(row, cell): (usize, Option<&str>)| {
            let Some(cell) = cell.map(str::trim).filter(|cell| !is_missing_mark(cell)) else {
                return Ok(None);
            };
            match self.numbers.read(cell, &mut plain) {
                None if is_needed(row) => Err(self.no_number(cell)),
                // As anywhere else, an infinite cell has no score.
                number => Ok(number.filter(|number| number.is_finite())),
            }
        };
        cells.iter().enumerate().map(number).collect()
    }

    fn no_number(&self, cell: &str) -> Error {
        let name = quoted(&self.field.name);
        let cell = quoted(cell);
        // The note has the file and line of the column's first word.
        Error::invalid(match &self.field.note {
            Some(note) if note.contains(&cell) => {
                format!("column {name} holds text, not numbers, in a row that is needed ({note})")
            }
            _ => format!(
                "column {name} holds text, not numbers, in a row that is needed: {cell} is not a \
                 number like the others; --where can leave its row out"
            ),
        })
    }
}
