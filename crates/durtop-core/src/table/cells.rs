//! Cells as the text that users see.

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::{Array, ArrayRef};

use super::exact::ExactColumn;
use crate::error::{Error, Result};
use crate::kind::Kind;
use crate::printed;
use crate::time::{Clock, Zone};

/// Writes the cells of one column: times as ISO 8601, and floats so that they read back equal.
pub struct Cells {
    array: ArrayRef,
    kind: Kind,
    /// For the kinds that can be a time.
    times: Option<Times>,
}

struct Times {
    values: ExactColumn,
    clock: Clock,
}

impl Cells {
    pub fn new(array: ArrayRef, zone: &Zone) -> Result<Self> {
        let Some(kind) = Kind::of(array.data_type()) else {
            let message = format!("unexpected column type {}", array.data_type());
            return Err(Error::invalid(message));
        };
        let times = ExactColumn::of(&array).ok().map(|values| Times {
            values,
            clock: Clock::new(kind, zone.clone()),
        });
        Ok(Self { array, kind, times })
    }

    pub fn kind(&self) -> Kind {
        self.kind
    }

    pub fn is_null(&self, row: usize) -> bool {
        self.array.is_null(row)
    }

    /// Appends a cell. A null one appends nothing.
    pub fn write(&self, row: usize, out: &mut String) {
        if self.is_null(row) {
            return;
        }
        match (self.kind, &self.times) {
            // The clock would write the same, but through 128-bit division.
            (Kind::Integer, _) => {
                let value = self.array.as_primitive::<Int64Type>().value(row);
                out.push_str(itoa::Buffer::new().format(value));
            }
            (_, Some(times)) => times.clock.write(times.values.at(row), out),
            (Kind::Boolean, _) => {
                let value = self.array.as_boolean().value(row);
                out.push_str(if value { "true" } else { "false" });
            }
            (Kind::Float, _) => {
                let value = self.array.as_primitive::<Float64Type>().value(row);
                out.push_str(ryu::Buffer::new().format(value));
            }
            _ => out.push_str(self.array.as_string::<i64>().value(row)),
        }
    }

    pub fn text(&self, row: usize) -> String {
        let mut text = String::new();
        self.write(row, &mut text);
        text
    }
}

/// A row's cells as a sentence mentions them, such as " (team LAL, shirt 8)". Missing ones are left
/// out, and so is the tail of digits that a 32-bit float has.
pub fn details<'a>(columns: impl Iterator<Item = (&'a str, &'a Cells)>, row: usize) -> String {
    let mention = |(name, cells): (&str, &Cells)| {
        let floats = cells.array.as_primitive_opt::<Float64Type>();
        match floats.and_then(|floats| printed::narrowed(floats.value(row))) {
            Some(short) => format!("{name} {short}"),
            None => format!("{name} {}", cells.text(row)),
        }
    };
    let mentions: Vec<String> = columns
        .filter(|(_, cells)| !cells.is_null(row))
        .map(mention)
        .collect();
    if mentions.is_empty() {
        return String::new();
    }
    format!(" ({})", mentions.join(", "))
}

#[cfg(test)]
mod tests {
    use super::*;
    use arrow_array::{Date32Array, Float64Array};
    use std::sync::Arc;

    #[test]
    fn dates_are_iso_floats_read_back_and_nulls_are_empty() {
        let cells = |array: ArrayRef| Cells::new(array, &Zone::utc()).unwrap();
        assert_eq!(
            cells(Arc::new(Date32Array::from(vec![31]))).text(0),
            "1970-02-01"
        );
        let floats = cells(Arc::new(Float64Array::from(vec![Some(0.1 + 0.2), None])));
        assert_eq!(floats.text(0), "0.30000000000000004");
        assert_eq!(floats.text(1), "");
    }
}
