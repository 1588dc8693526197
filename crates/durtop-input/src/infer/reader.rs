//! The user's settings for reading the cells of one column.

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, BooleanArray};
use arrow_select::nullif::nullif;
use durtop_core::Result;
use durtop_core::internal::{Cells, Kind, Zone, floats, time_array};

use crate::cell::{Moment, Sentinels, TimeReader, is_missing_mark};

/// How the cells of one column are read, whatever its form turns out to be.
pub struct CellReader<'a> {
    /// The zone of times that have no offset.
    pub zone: &'a Zone,
    pub sentinels: &'a Sentinels,
    pub times: TimeReader<'a>,
    /// Some query may score the column even if it is text.
    pub may_be_scored: bool,
}

impl CellReader<'_> {
    /// Is the cell missing, in a column that is not text?
    #[inline]
    pub fn is_missing(&self, cell: &str) -> bool {
        is_missing_mark(cell) || self.sentinels.match_text(cell)
    }

    /// In text, only an empty cell or a value of `--null` is missing.
    #[inline]
    pub fn is_missing_in_text(&self, cell: &str) -> bool {
        cell.is_empty() || self.sentinels.match_in_text(cell)
    }

    /// Did the user say how this, the time column, is spelled?
    pub fn is_forced_time(&self) -> bool {
        self.times.is_time_column && (self.times.pattern.is_some() || self.times.unit.is_some())
    }

    /// An array of dates, which have no zone, or of timestamps in UTC.
    pub fn time_column(
        &self,
        kind: Kind,
        moments: impl Iterator<Item = Option<Moment>>,
    ) -> Result<ArrayRef> {
        let time = |moment: Moment| {
            if kind == Kind::Date {
                moment.as_written()
            } else {
                moment.instant(self.zone)
            }
        };
        time_array(kind, moments.map(|moment| moment.map(time)))
    }

    /// Makes the values of `--null` missing in a typed column.
    pub fn without_sentinels(&self, array: ArrayRef) -> Result<ArrayRef> {
        let sentinels = self.sentinels;
        if sentinels.is_empty() {
            return Ok(array);
        }
        let is_sentinel: BooleanArray = match Kind::of(array.data_type()) {
            Some(Kind::Text) => {
                let cells = array.as_string::<i64>().iter();
                cells
                    .map(|cell| Some(sentinels.match_in_text(cell?)))
                    .collect()
            }
            Some(Kind::Integer | Kind::Decimal) => {
                let cells = Cells::new(array.clone(), self.zone)?;
                // A float stands for several wide numbers, so the digits have the last word.
                let is_sentinel = |(row, value): (usize, Option<f64>)| {
                    Some(sentinels.match_value(value?) && sentinels.match_number(&cells.text(row)))
                };
                floats(&array).iter().enumerate().map(is_sentinel).collect()
            }
            Some(Kind::Float) => {
                let values = floats(&array);
                values
                    .iter()
                    .map(|value| Some(sentinels.match_value(value?)))
                    .collect()
            }
            _ => return Ok(array),
        };
        Ok(nullif(&array, &is_sentinel)?)
    }
}

/// Calls `test` with the reader of an ordinary column in UTC, given these values of `--null`.
#[cfg(test)]
pub fn with_reader<T>(nulls: &[String], test: impl FnOnce(&CellReader<'_>) -> T) -> T {
    test(&CellReader {
        zone: &Zone::utc(),
        sentinels: &Sentinels::new(nulls),
        times: TimeReader::default(),
        may_be_scored: true,
    })
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow_array::Int64Array;

    use super::*;

    #[test]
    fn sentinels_are_missing_in_typed_columns_too() {
        let array = Arc::new(Int64Array::from(vec![1, -999]));
        let array = with_reader(&["-999.0".into()], |reader| reader.without_sentinels(array));
        assert_eq!(
            array.unwrap().as_primitive(),
            &Int64Array::from(vec![Some(1), None])
        );
    }
}
