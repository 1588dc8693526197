//! Decimals with more places than durtop's own, such as Spark's default of 18.
//!
//! They count as floats. But a time must stay exact, and so must an id, so they are first written out.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, LargeStringArray};
use arrow_schema::DataType;
use durtop_core::Result;
use durtop_core::internal::{Kind, Zone, convert, floats, parse_decimal, quoted, time_array};

use super::normalise::{DECIMAL_PLACES, normalise};
use crate::cell::Spelling;
use crate::error::unreadable;

pub fn is_wide_decimal(data_type: &DataType) -> bool {
    use DataType::*;
    match data_type {
        Decimal32(_, places)
        | Decimal64(_, places)
        | Decimal128(_, places)
        | Decimal256(_, places) => *places > DECIMAL_PLACES,
        Dictionary(_, values) => is_wide_decimal(values),
        RunEndEncoded(_, values) => is_wide_decimal(values.data_type()),
        _ => false,
    }
}

/// Written-out decimals, without the zeros that only their scale gave them.
pub(super) fn without_padding(digits: &ArrayRef) -> ArrayRef {
    let cells = digits.as_string::<i64>().iter();
    let trimmed = cells.map(|cell| Some(cell?.trim_end_matches('0').trim_end_matches('.')));
    Arc::new(trimmed.collect::<LargeStringArray>())
}

/// Among written-out decimals, the first whole number that no float holds.
pub fn first_wide_id(digits: &ArrayRef) -> Option<&str> {
    let mut cells = digits.as_string_opt::<i64>()?.iter().flatten();
    cells.find(|cell| !cell.contains('.') && Spelling::default().rounds_as_float(cell))
}

/// Is it a column of such decimals that has to be kept as its digits?
pub fn has_wide_ids(array: &ArrayRef) -> bool {
    is_wide_decimal(array.data_type())
        && normalise(array, &Zone::utc()).is_ok_and(|digits| first_wide_id(&digits).is_some())
}

/// Any column as the given kind, or an error that names a value that would change.
pub fn normalise_as(array: &ArrayRef, kind: Kind, zone: &Zone) -> Result<ArrayRef> {
    let cells = normalise(array, zone)?;
    if !is_wide_decimal(array.data_type()) {
        return convert(&cells, kind, zone);
    }
    let misfit = |cell: &str| {
        unreadable(format!(
            "{} does not fit a column of {}",
            quoted(cell),
            kind.name()
        ))
    };
    match kind {
        Kind::Float => match first_wide_id(&cells) {
            Some(cell) => Err(misfit(cell)),
            None => Ok(Arc::new(floats(&cells))),
        },
        Kind::Integer | Kind::Decimal => {
            let exact = |cell: &str| parse_decimal(cell).ok_or_else(|| misfit(cell));
            let values = cells
                .as_string::<i64>()
                .iter()
                .map(|cell| cell.map(exact).transpose());
            time_array(kind, values.collect::<Result<Vec<_>>>()?.into_iter())
        }
        _ => convert(&cells, kind, zone),
    }
}
