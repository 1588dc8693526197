//! How a dataset's columns change to take in new rows.

use durtop_core::internal::{Basis, Field, Kind, Notation, Schema, quoted};
use durtop_core::{Error, Result};

use crate::error::try_again;
use crate::manifest::Dataset;

/// Integers below this, which is a little under 2^53, are exact as floats.
const EXACT_FLOAT_LIMIT: f64 = 9e15;

/// What to do about rows that cannot be appended.
const LOAD_TOGETHER: &str = "load all the files together with --replace";

/// A dataset's column once it has taken in `new`. Fails if the cells of either would have been read
/// differently, had they been loaded together.
pub fn join(dataset: &Dataset, column: usize, new: &Field) -> Result<Field> {
    let old = dataset.schema.field(column);
    let kind = widen(dataset, column, new.kind);
    let mut old_notation = stored_notation(dataset, column);
    if kind == Kind::Text && old.kind == Kind::Digits {
        // Its old cells are all plain numbers.
        old_notation.numbers = Some(Default::default());
    }
    let joint = Joint {
        kind,
        old_kind: old.kind,
        old: old_notation,
        new_kind: new.kind,
        new: new.notation.clone().unwrap_or_default(),
    };
    let mut objection = joint.clash_of_numbers();
    if column != dataset.schema.time {
        objection = objection.or_else(|| {
            joint
                .loss_in_old_cells()
                .or_else(|| joint.loss_in_new_cells())
        });
    }
    if let Some(objection) = objection {
        return Err(Error::invalid(format!(
            "column {}: {objection}",
            quoted(&old.name)
        )));
    }
    Ok(Field {
        name: old.name.clone(),
        kind,
        note: if kind == old.kind {
            &old.note
        } else {
            &new.note
        }
        .clone(),
        notation: Some(joint.old.merged(&joint.new)),
    })
}

/// How the cells that a column still has were written.
fn stored_notation(dataset: &Dataset, column: usize) -> Notation {
    let notation = dataset.schema.field(column).notation.clone();
    // Where nothing was recorded, gaps among values may have been marks. A column without any value
    // is taken to have been left empty.
    let mut notation = notation.unwrap_or_else(|| Notation {
        missing_marks: !is_all_missing(dataset, column),
        ..Notation::default()
    });
    let mut segments = dataset.segments.iter();
    notation.missing_marks &= segments.any(|segment| segment.columns[column].missing > 0);
    notation
}

/// A column's old and new cells, and the kind that both are to have. Each method gives a reason to
/// refuse the new ones, if it finds any.
struct Joint {
    kind: Kind,
    old_kind: Kind,
    old: Notation,
    new_kind: Kind,
    new: Notation,
}

impl Joint {
    fn clash_of_numbers(&self) -> Option<String> {
        if let (Some(old), Some(new)) = (&self.old.unit, &self.new.unit)
            && old != new
        {
            return Some(format!(
                "the new numbers are in {new}, and the dataset's in {old}; a column has one unit"
            ));
        }
        let old = self.old.decimal_mark?;
        let new = self.new.decimal_mark?;
        let is_in_doubt = new.basis == Basis::Guessed
            || (old.basis == Basis::Guessed && new.basis == Basis::Proven);
        let name = |is_comma| if is_comma { "comma" } else { "point" };
        (old.is_comma != new.is_comma && is_in_doubt).then(|| {
            format!(
                "the dataset was read with a decimal {}, and the new cells seem to have a decimal \
                 {}; say which they have with --decimal, or {LOAD_TOGETHER}",
                name(old.is_comma),
                name(new.is_comma)
            )
        })
    }

    fn loss_in_old_cells(&self) -> Option<String> {
        let loss = loss(&self.old, self.old_kind, self.kind)?;
        Some(format!(
            "the new cells make it text, but {loss} when the old ones were loaded; {LOAD_TOGETHER}"
        ))
    }

    fn loss_in_new_cells(&self) -> Option<String> {
        let kind = self.kind.name();
        let has_new_codes = self.new.codes && !self.old.codes;
        let problem = match (self.kind, self.new_kind) {
            (Kind::Float | Kind::Decimal, Kind::Digits) | (Kind::Integer, Kind::Integer)
                if has_new_codes =>
            {
                format!(
                    "the new cells have leading zeros, plus signs or long whole numbers, which a column \
                 of {kind} would lose"
                )
            }
            (Kind::Integer, Kind::Float) if self.new.respelled => {
                "the new numbers have fractions or exponents, and floats would round the dataset's \
                 integers"
                    .to_owned()
            }
            (Kind::Digits, Kind::Digits) if self.new.respelled && !self.old.respelled => {
                "its numbers are kept as they are written, and the new ones have separators, \
                 brackets or units"
                    .to_owned()
            }
            // The command reads cells as the dataset's kind, so only a race gets this far.
            _ => {
                let loss = loss(&self.new, self.new_kind, self.kind)?;
                return Some(format!(
                    "it became text while the files were read, and {loss}; try again"
                ));
            }
        };
        Some(format!(
            "{problem}; write them as the others are, or {LOAD_TOGETHER}"
        ))
    }
}

/// What cells that were read as one kind have lost, and would have kept as the other.
fn loss(notation: &Notation, read_as: Kind, kind: Kind) -> Option<&'static str> {
    if read_as == kind {
        return None;
    }
    match kind {
        Kind::Text | Kind::Digits if notation.respelled => {
            Some("spellings such as 1,200 were not kept")
        }
        Kind::Text if notation.missing_marks => Some("marks such as NA were read as missing"),
        Kind::Text if notation.trimmed => Some("spaces around cells were dropped"),
        _ => None,
    }
}

/// The kind that holds both a dataset's column and new rows of it. Old segments are converted as
/// they are read. Where no wider kind would keep the old cells intact, the kind stays.
fn widen(dataset: &Dataset, column: usize, new: Kind) -> Kind {
    let old = dataset.schema.field(column).kind;
    if column == dataset.schema.time {
        // A time never passes through a float.
        return match (old, new) {
            (Kind::Integer, Kind::Float | Kind::Decimal) => Kind::Decimal,
            _ => old,
        };
    }
    match (old, new) {
        (Kind::Digits, _) if is_all_missing(dataset, column) => new,
        (Kind::Digits, Kind::Integer | Kind::Float | Kind::Decimal | Kind::Digits) => old,
        (Kind::Digits, _) => Kind::Text,
        (Kind::Integer, Kind::Float) if fits_floats(dataset, column) => new,
        (Kind::Integer, Kind::Decimal | Kind::Digits) => new,
        _ => old,
    }
}

fn is_all_missing(dataset: &Dataset, column: usize) -> bool {
    let mut segments = dataset.segments.iter();
    segments.all(|segment| segment.columns[column].missing == segment.rows)
}

fn fits_floats(dataset: &Dataset, column: usize) -> bool {
    dataset
        .segments
        .iter()
        .filter_map(|segment| segment.columns[column].range)
        .all(|range| range.low.abs().max(range.high.abs()) < EXACT_FLOAT_LIMIT)
}

/// Brings a dataset's schema up to that of new rows, which another writer's change may have made
/// impossible.
pub fn widen_schema(dataset: &mut Dataset, new: &Schema) -> Result<()> {
    let changed = || try_again("the dataset's columns changed during the load");
    let old_names = dataset.schema.fields.iter().map(|field| &field.name);
    let new_names = new.fields.iter().map(|field| &field.name);
    if !old_names.eq(new_names) || dataset.schema.time != new.time {
        return Err(changed());
    }
    for (column, field) in new.fields.iter().enumerate() {
        if widen(dataset, column, field.kind) != field.kind {
            return Err(changed());
        }
        dataset.schema.fields[column] = join(dataset, column, field)?;
    }
    dataset.layout.validate(&dataset.schema)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::manifest::ValueRange;
    use crate::testing::{TIME, VALUE, dataset, schema, segment};

    fn with_values(kind: Kind) -> Dataset {
        let mut dataset = dataset(&[], vec![segment("a", 0, 9)]);
        dataset.schema.fields[VALUE].kind = kind;
        dataset
    }

    #[test]
    fn an_integer_time_widens_to_a_decimal_and_never_a_float() {
        let dataset = with_values(Kind::Integer);
        assert_eq!(widen(&dataset, TIME, Kind::Float), Kind::Decimal);
        assert_eq!(widen(&dataset, TIME, Kind::Digits), Kind::Integer);
    }

    #[test]
    fn integers_become_floats_only_if_none_would_be_rounded() {
        let mut dataset = with_values(Kind::Integer);
        assert_eq!(widen(&dataset, VALUE, Kind::Float), Kind::Float);
        dataset.segments[0].columns[VALUE].range = Some(ValueRange {
            low: -1e16,
            high: 0.0,
        });
        assert_eq!(widen(&dataset, VALUE, Kind::Float), Kind::Integer);
    }

    #[test]
    fn digits_take_any_kind_only_while_every_cell_is_missing() {
        let mut dataset = with_values(Kind::Digits);
        assert_eq!(widen(&dataset, VALUE, Kind::Float), Kind::Digits);
        assert_eq!(widen(&dataset, VALUE, Kind::Date), Kind::Text);
        dataset.segments[0].columns[VALUE].missing = 10;
        assert_eq!(widen(&dataset, VALUE, Kind::Date), Kind::Date);
    }

    fn with_marks(kind: Kind) -> Field {
        let notation = Notation {
            missing_marks: true,
            ..Notation::default()
        };
        Field {
            notation: Some(notation),
            ..Field::new("v", kind)
        }
    }

    #[test]
    fn digits_become_text_only_if_no_missing_cell_can_have_been_a_mark() {
        let text = Field::new("v", Kind::Text);
        let mut dataset = with_values(Kind::Digits);
        assert_eq!(join(&dataset, VALUE, &text).unwrap().kind, Kind::Text);
        dataset.segments[0].columns[VALUE].missing = 1;
        assert!(join(&dataset, VALUE, &text).is_err());
        dataset.schema.fields[VALUE].notation = Some(Notation::default());
        assert_eq!(join(&dataset, VALUE, &text).unwrap().kind, Kind::Text);
    }

    #[test]
    fn marks_that_another_writer_added_stop_a_commit_of_text() {
        let mut dataset = with_values(Kind::Digits);
        dataset.schema.fields[VALUE] = with_marks(Kind::Digits);
        dataset.segments[0].columns[VALUE].missing = 1;
        let error = widen_schema(&mut dataset, &with_values(Kind::Text).schema).unwrap_err();
        assert!(error.to_string().contains("marks such as NA"), "{error}");
    }

    #[test]
    fn numbers_with_marks_cannot_join_text() {
        let error = join(&with_values(Kind::Text), VALUE, &with_marks(Kind::Integer)).unwrap_err();
        assert!(error.to_string().ends_with("try again"), "{error}");
    }

    #[test]
    fn rows_cannot_join_a_column_that_has_grown_wider_than_theirs() {
        let error = widen_schema(&mut with_values(Kind::Float), &schema()).unwrap_err();
        assert_eq!(
            error.to_string(),
            "the dataset's columns changed during the load; try again"
        );
    }
}
