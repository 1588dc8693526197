//! Brings the columns of a load to those of its dataset, and stages the rows.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, ArrayRef, Int64Array, RecordBatch};
use arrow_schema::{DataType, FieldRef, SchemaRef};
use bytes::Bytes;
use durtop_core::internal::{
    Field, Kind, Notation, ROW, Schema, Zone, find_column, listed, quoted,
};
use durtop_core::{Error, Result};
use durtop_input::{guarded, has_wide_ids, kind_of, normalise_as, usable_names};
use durtop_proto::{ipc, v1 as pb};
use durtop_store::{Snapshot, Staging, join};

/// A load's own row numbers stay under this, so that no sum of them can overflow.
const ROW_NUMBER_LIMIT: u64 = 1 << 48;

/// A load that is being received.
pub struct Intake {
    /// The columns as the caller sends them.
    sent: SchemaRef,
    /// Where each of the dataset's columns is among those sent.
    places: Vec<usize>,
    /// The zone of timestamps that have none.
    zone: Zone,
    /// The caller's last column holds each row's number.
    numbered: bool,
    last_row: u64,
    staging: Staging,
}

/// A load that has been received whole.
pub struct Staged {
    pub staging: Staging,
    /// How many row numbers it uses up, counting those of rows that the caller left out.
    pub row_numbers: u64,
}

/// A dataset's columns, and where each of them is among those sent.
struct Matched {
    schema: Schema,
    places: Vec<usize>,
}

impl Intake {
    /// Settles the columns by the first message, and stages its rows.
    pub fn start(begin: &pb::LoadBegin, base: Option<&Snapshot>, first: Bytes) -> Result<Self> {
        let (sent, batches) = decode(first)?;
        let source_columns = sent.fields().len().saturating_sub(begin.numbered.into());
        let mut fields = source_fields(&sent.fields()[..source_columns])?;
        for (column, field) in fields.iter_mut().enumerate() {
            let is_time = find_column([field.name.as_str()].into_iter(), &begin.time).is_ok();
            if base.is_none()
                && !is_time
                && batches
                    .iter()
                    .any(|batch| has_wide_ids(batch.column(column)))
            {
                field.kind = Kind::Digits;
            }
        }
        let zone = match base {
            Some(base) => base.schema.zone_or(&begin.tz)?,
            None => begin.tz.parse()?,
        };
        let Matched { schema, places } = match base {
            Some(base) => match_dataset(base, fields, sent.fields(), &begin.time)?,
            None => new_dataset(fields, &begin.time, &zone)?,
        };
        schema.validate()?;
        let staging = Staging::new(Arc::new(schema))?;
        let mut intake = Self {
            sent,
            places,
            zone,
            numbered: begin.numbered,
            last_row: 0,
            staging,
        };
        batches.iter().try_for_each(|batch| intake.stage(batch))?;
        Ok(intake)
    }

    pub fn schema(&self) -> &Schema {
        self.staging.schema()
    }

    /// Stages the rows of a later message.
    pub fn take(mut self, bytes: Bytes) -> Result<Self> {
        let (sent, batches) = decode(bytes)?;
        if !have_same_columns(&sent, &self.sent) {
            return Err(Error::invalid(
                "every message of a load must have the same columns",
            ));
        }
        batches.iter().try_for_each(|batch| self.stage(batch))?;
        Ok(self)
    }

    /// Checks the count that the commit gives against what has arrived.
    pub fn finish(self, rows: u64) -> Result<Staged> {
        // A numbered load may have left out its last rows.
        let may_skip_to = self.numbered && (self.last_row..ROW_NUMBER_LIMIT).contains(&rows);
        if rows != self.last_row && !may_skip_to {
            return Err(Error::invalid(format!(
                "the commit is for {rows} rows, but {} arrived",
                self.last_row
            )));
        }
        Ok(Staged {
            staging: self.staging,
            row_numbers: rows,
        })
    }

    fn stage(&mut self, batch: &RecordBatch) -> Result<()> {
        let schema = self.staging.schema().clone();
        let mut columns = Vec::with_capacity(self.places.len() + 1);
        for (field, &place) in schema.fields.iter().zip(&self.places) {
            let column = normalise_as(batch.column(place), field.kind, &self.zone)
                .map_err(|error| error.within(format_args!("column {}", quoted(&field.name))))?;
            columns.push(column);
        }
        let numbers = self.row_numbers(batch)?;
        let last_row = numbers
            .values()
            .last()
            .map_or(self.last_row, |last| *last as u64);
        columns.push(Arc::new(numbers));
        if let Some(row) = first_null(&columns[schema.time]) {
            let row = self.last_row + row as u64 + 1;
            let name = quoted(&schema.field(schema.time).name);
            return Err(Error::invalid(format!(
                "row {row}, column {name}: the time is missing"
            )));
        }
        self.last_row = last_row;
        self.staging
            .push(RecordBatch::try_new(schema.arrow(), columns)?)
    }

    /// The caller's own numbers for a batch's rows, or else the next ones in turn.
    fn row_numbers(&self, batch: &RecordBatch) -> Result<Int64Array> {
        let first = self.last_row as i64 + 1;
        match batch.columns().last() {
            Some(sent) if self.numbered => rising_numbers(sent, first).ok_or_else(|| {
                Error::invalid("row numbers must be 64-bit integers that rise from 1")
            }),
            _ => Ok(Int64Array::from_iter_values(
                first..first + batch.num_rows() as i64,
            )),
        }
    }
}

fn decode(bytes: Bytes) -> Result<(SchemaRef, Vec<RecordBatch>)> {
    let invalid = |cause| Error::invalid(format!("the rows are not valid Arrow IPC: {cause}"));
    guarded(|| ipc::decode(bytes).map_err(invalid))
}

/// Only names and types count: metadata and nullability may differ from message to message.
fn have_same_columns(one: &SchemaRef, other: &SchemaRef) -> bool {
    let is_same =
        |(a, b): (&FieldRef, &FieldRef)| a.name() == b.name() && a.data_type() == b.data_type();
    one.fields().len() == other.fields().len()
        && one.fields().iter().zip(other.fields()).all(is_same)
}

fn first_null(column: &ArrayRef) -> Option<usize> {
    column.nulls()?.iter().position(|is_valid| !is_valid)
}

/// The column, if it holds integers that rise from `first` on.
fn rising_numbers(column: &ArrayRef, first: i64) -> Option<Int64Array> {
    let numbers = column.as_primitive_opt::<Int64Type>()?;
    let allowed = first..ROW_NUMBER_LIMIT as i64;
    let is_sound = numbers.null_count() == 0
        && numbers.values().is_sorted_by(|a, b| a < b)
        && numbers
            .values()
            .iter()
            .all(|number| allowed.contains(number));
    is_sound.then(|| numbers.clone())
}

/// The caller's columns, under names that a dataset can have.
fn source_fields(sent: &[FieldRef]) -> Result<Vec<Field>> {
    let names: Vec<String> = sent.iter().map(|field| field.name().clone()).collect();
    let source_field = |(field, name): (&FieldRef, String)| {
        let kind = match kind_of(field.data_type()) {
            Kind::Text if field.metadata().contains_key(ipc::NUMERIC_TEXT) => Kind::Digits,
            kind => kind,
        };
        Ok(Field {
            name,
            kind,
            note: field.metadata().get(ipc::NOTE).cloned(),
            notation: Some(notation_of(field)?),
        })
    };
    sent.iter()
        .zip(usable_names(&names))
        .map(source_field)
        .collect()
}

fn notation_of(field: &FieldRef) -> Result<Notation> {
    let Some(json) = field.metadata().get(ipc::NOTATION) else {
        return Ok(Notation {
            single_floats: *field.data_type() == DataType::Float32,
            ..Notation::default()
        });
    };
    serde_json::from_str(json).map_err(|cause| {
        let name = quoted(field.name());
        Error::invalid(format!(
            "column {name}: the metadata {} is not valid: {cause}",
            ipc::NOTATION
        ))
    })
}

fn new_dataset(fields: Vec<Field>, time: &str, zone: &Zone) -> Result<Matched> {
    let places = (0..fields.len()).collect();
    let mut schema = Schema {
        fields,
        time: 0,
        zone: zone.name().to_owned(),
    };
    schema.time = if time.is_empty() {
        only_temporal_column(&schema.fields)?
    } else {
        schema.find(time).map_err(|error| error.within("time"))?
    };
    // Time never passes through a float.
    if let Some(field) = schema.fields.get_mut(schema.time)
        && field.kind == Kind::Float
    {
        field.kind = Kind::Decimal;
    }
    Ok(Matched { schema, places })
}

/// The only date or timestamp column, or an error that lists the columns that could be the time.
fn only_temporal_column(fields: &[Field]) -> Result<usize> {
    let columns_where = |fits: fn(Kind) -> bool| -> Vec<usize> {
        (0..fields.len())
            .filter(|&column| fits(fields[column].kind))
            .collect()
    };
    let temporal = columns_where(Kind::is_temporal);
    let candidates = match temporal[..] {
        [only] => return Ok(only),
        [] => columns_where(Kind::is_numeric),
        _ => temporal,
    };
    let names = candidates
        .iter()
        .map(|&column| fields[column].name.as_str());
    Err(Error::invalid(format!(
        "name the time column; it could be {}",
        listed(names.chain([ROW]))
    )))
}

/// Finds each of a dataset's columns among those of an append, and widens it if need be.
fn match_dataset(
    base: &Snapshot,
    sent: Vec<Field>,
    types: &[FieldRef],
    time: &str,
) -> Result<Matched> {
    let dataset = &base.name;
    let mut schema = Schema::clone(&base.schema);
    if !time.is_empty() && schema.find(time) != Ok(schema.time) {
        let own = quoted(&schema.field(schema.time).name);
        return Err(Error::invalid(format!(
            "the time column of {dataset} is {own}"
        )));
    }
    let mut places = Vec::new();
    for (column, field) in schema.fields.iter_mut().enumerate() {
        let place = find_column(sent.iter().map(|field| field.name.as_str()), &field.name)
            .map_err(|error| error.within(format_args!("the new rows do not match {dataset}")))?;
        // A column of nulls has no kind to widen to.
        if !types[place].data_type().is_null() {
            *field = join(&base.dataset, column, &sent[place])?;
        }
        places.push(place);
    }
    if let Some(extra) = (0..sent.len()).find(|place| !places.contains(place)) {
        let name = quoted(&sent[extra].name);
        return Err(Error::invalid(format!(
            "{dataset} has no column {name}, and an append cannot add one"
        )));
    }
    // Names are found regardless of case, so two of the dataset's can have matched one of the caller's.
    if places.len() > sent.len() {
        return Err(Error::invalid(format!(
            "the new rows have fewer columns than {dataset}"
        )));
    }
    Ok(Matched { schema, places })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_time_is_the_only_temporal_column_or_must_be_named() {
        let day = Field::new("day", Kind::Date);
        let rain = Field::new("rain", Kind::Float);
        assert_eq!(only_temporal_column(&[rain.clone(), day]), Ok(1));
        let error = only_temporal_column(&[rain, Field::new("city", Kind::Text)]).unwrap_err();
        assert_eq!(
            error.to_string(),
            r#"name the time column; it could be "rain", "_row""#
        );
    }

    #[test]
    fn a_float_time_becomes_a_decimal() {
        let matched = new_dataset(vec![Field::new("t", Kind::Float)], "t", &Zone::utc()).unwrap();
        assert_eq!(matched.schema.time_kind(), Kind::Decimal);
    }

    #[test]
    fn row_numbers_may_skip_but_must_rise() {
        let are_sound = |numbers: Vec<i64>| {
            let column: ArrayRef = Arc::new(Int64Array::from(numbers));
            rising_numbers(&column, 5).is_some()
        };
        assert!(are_sound(vec![5, 9]));
        assert!(!are_sound(vec![4, 9]));
        assert!(!are_sound(vec![6, 6]));
        assert!(!are_sound(vec![1 << 48]));
    }
}
