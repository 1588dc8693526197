//! Columns that are worked out from others: conditions as numbers, parts of dates, `if`,
//! `coalesce`, and the numbers in text.
//!
//! A score's program only does arithmetic. Whatever else an expression needs becomes such a column,
//! which is an input like any other. So it is cached and indexed, and the engine knows nothing of it.

mod bind;
mod compute;
mod date_part;
mod from_text;

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use arrow_array::ArrayRef;

pub use bind::{Branch, When, branches};
pub use date_part::DatePart;
pub use from_text::Needed;

use self::from_text::FromText;
use crate::filter::Filter;
use crate::kind::Kind;
use crate::schema::Schema;
use crate::score::Score;
use crate::time::Zone;

/// An expression with more derived columns than this becomes a single one, so that they do not all
/// take memory at once.
pub const MOST_KEPT: usize = 8;

/// A column of a table, or one that is derived from them.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Source {
    Stored(usize),
    Derived(Arc<Derived>),
}

/// Each cell depends only on its own row.
pub struct Derived {
    /// It spells out the recipe, so columns with one name have the same cells.
    name: String,
    kind: Kind,
    /// The stored columns that it reads, each once and in order.
    columns: Vec<usize>,
    recipe: Recipe,
}

#[derive(Debug)]
enum Recipe {
    /// True, false or null.
    Truth(Filter),
    DatePart {
        part: DatePart,
        of: Source,
        zone: Zone,
    },
    /// Floats, with NaN for a missing one. A stored infinity is missing too, unless it `counts`.
    Arithmetic {
        score: Score,
        infinity_counts: bool,
    },
    /// The value of the first case that applies, or else null.
    Choice(Vec<Case>),
    /// The one cell that every row has.
    Literal(ArrayRef),
    FromText(Box<FromText>),
}

#[derive(Debug)]
struct Case {
    /// Without one, it applies where its value is present and finite.
    condition: Option<Filter>,
    value: Source,
}

impl Source {
    fn derived(kind: Kind, recipe: Recipe) -> Self {
        let mut columns = match &recipe {
            Recipe::Truth(filter) => filter.columns(),
            Recipe::DatePart { of, .. } => of.columns().to_vec(),
            Recipe::Arithmetic { score, .. } => score.stored_columns(),
            Recipe::Choice(cases) => cases.iter().flat_map(Case::columns).collect(),
            Recipe::Literal(_) => Vec::new(),
            Recipe::FromText(text) => {
                let of_filter = text.filter().map_or(Vec::new(), Filter::columns);
                [vec![text.column], of_filter].concat()
            }
        };
        columns.sort_unstable();
        columns.dedup();
        Self::Derived(Arc::new(Derived {
            name: format!("{kind:?} {recipe:?}"),
            kind,
            columns,
            recipe,
        }))
    }

    /// Whether a condition holds.
    pub fn truth(filter: Filter) -> Self {
        Self::derived(Kind::Boolean, Recipe::Truth(filter))
    }

    /// The values of a piece of arithmetic.
    pub fn arithmetic(score: Score, infinity_counts: bool) -> Self {
        let recipe = Recipe::Arithmetic {
            score,
            infinity_counts,
        };
        Self::derived(Kind::Float, recipe)
    }

    pub fn kind(&self, schema: &Schema) -> Kind {
        match self {
            Self::Stored(column) => schema.field(*column).kind,
            Self::Derived(derived) => derived.kind,
        }
    }

    /// Its number, unless it is derived.
    pub fn stored(&self) -> Option<usize> {
        match self {
            Self::Stored(column) => Some(*column),
            Self::Derived(_) => None,
        }
    }

    /// The stored columns that it reads.
    pub fn columns(&self) -> &[usize] {
        match self {
            Self::Stored(column) => std::slice::from_ref(column),
            Self::Derived(derived) => &derived.columns,
        }
    }

    /// The part of a date that it is, if it is just that.
    pub fn date_part(&self) -> Option<DatePart> {
        match self {
            Self::Derived(derived) => match derived.recipe {
                Recipe::DatePart { part, .. } => Some(part),
                _ => None,
            },
            Self::Stored(_) => None,
        }
    }
}

impl Case {
    fn columns(&self) -> Vec<usize> {
        let mut columns = self.condition.as_ref().map_or(Vec::new(), Filter::columns);
        columns.extend(self.value.columns());
        columns
    }
}

/// What is built from a column is cached under a name that has this in it.
impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stored(column) => write!(f, "{column}"),
            Self::Derived(derived) => f.write_str(&derived.name),
        }
    }
}

impl PartialEq for Derived {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Derived {}

impl PartialOrd for Derived {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Derived {
    fn cmp(&self, other: &Self) -> Ordering {
        self.name.cmp(&other.name)
    }
}
