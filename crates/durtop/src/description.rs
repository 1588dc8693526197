//! What a dataset holds, or would hold if it were made of some files.

use arrow_array::{Array, RecordBatch};
use durtop_core::Result;
use durtop_core::internal::{ExactColumn, Field, Interval, Kind, Numbers, Schema};
use durtop_exec::wire::describe_column;
use durtop_proto::v1 as pb;
use serde_json::{Value, json};

/// Describes rows as they are read.
pub struct Tally {
    schema: Schema,
    rows: u64,
    missing: Vec<u64>,
    period: Option<Interval>,
}

impl Tally {
    pub fn new(schema: Schema) -> Self {
        Self {
            rows: 0,
            missing: vec![0; schema.row()],
            period: None,
            schema,
        }
    }

    pub fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        self.rows += batch.num_rows() as u64;
        for (missing, column) in self.missing.iter_mut().zip(batch.columns()) {
            *missing += missing_cells(column) as u64;
        }
        self.period = widened(self.period, batch.column(self.schema.time))?;
        Ok(())
    }

    /// It has no name, and a snapshot of 0.
    pub fn finish(self) -> Result<pb::Dataset> {
        let schema = &self.schema;
        let clock = schema.clock("")?;
        let columns = schema.fields.iter().zip(self.missing);
        Ok(pb::Dataset {
            rows: self.rows,
            columns: columns
                .map(|(field, missing)| describe_column(field, missing))
                .collect(),
            time: schema.field(schema.time).name.clone(),
            tz: schema.zone.clone(),
            first_time: self
                .period
                .map(|period| clock.text(period.from))
                .unwrap_or_default(),
            last_time: self
                .period
                .map(|period| clock.text(period.to))
                .unwrap_or_default(),
            ..Default::default()
        })
    }
}

/// A float that is not finite cannot be scored, so it counts as missing too.
fn missing_cells(column: &dyn Array) -> usize {
    if Kind::of(column.data_type()) != Some(Kind::Float) {
        return column.null_count();
    }
    let numbers = Numbers::of(column).finite;
    numbers.iter().filter(|number| number.is_nan()).count()
}

/// The shortest period that covers `period` and every time in `column`.
fn widened(mut period: Option<Interval>, column: &dyn Array) -> Result<Option<Interval>> {
    let times = ExactColumn::of(column)?;
    for row in 0..column.len() {
        let time = times.at(row);
        let period = period.get_or_insert(Interval::new(time, time));
        period.from = period.from.min(time);
        period.to = period.to.max(time);
    }
    Ok(period)
}

/// A dataset's columns, as far as its description tells.
pub fn schema_of(dataset: &pb::Dataset) -> Result<Schema> {
    let field = |column: &pb::DatasetColumn| Field::new(&column.name, kind_of(column));
    let mut schema = Schema {
        fields: dataset.columns.iter().map(field).collect(),
        time: 0,
        zone: dataset.tz.clone(),
    };
    schema.time = schema.find(&dataset.time)?;
    Ok(schema)
}

fn kind_of(column: &pb::DatasetColumn) -> Kind {
    match column.r#type() {
        pb::ColumnType::Boolean => Kind::Boolean,
        pb::ColumnType::Integer => Kind::Integer,
        pb::ColumnType::Float => Kind::Float,
        pb::ColumnType::Decimal => Kind::Decimal,
        pb::ColumnType::Date => Kind::Date,
        pb::ColumnType::Timestamp => Kind::TimestampNanos,
        pb::ColumnType::Text | pb::ColumnType::Unspecified if column.numeric_text => Kind::Digits,
        pb::ColumnType::Text | pb::ColumnType::Unspecified => Kind::Text,
    }
}

pub fn type_name(column: &pb::DatasetColumn) -> String {
    let name = column.r#type().as_str_name();
    name.trim_start_matches("COLUMN_TYPE_").to_lowercase()
}

/// A dataset as `describe --json` and `datasets --json` show it.
pub fn to_json(dataset: &pb::Dataset) -> Value {
    json!({
        "name": dataset.name,
        "snapshot": dataset.snapshot,
        "rows": dataset.rows,
        "columns": dataset.columns.iter().map(column_to_json).collect::<Value>(),
        "time": dataset.time,
        "tz": dataset.tz,
        "first_time": dataset.first_time,
        "last_time": dataset.last_time,
        "shards": dataset.shards,
        "segments": dataset.segments,
        "bytes": dataset.bytes,
        "shard_rows": dataset.shard_rows,
        "overlap": dataset.overlap,
        "indexes": dataset.indexes,
        "retain": dataset.retain,
        "reading": dataset.reading,
    })
}

fn column_to_json(column: &pb::DatasetColumn) -> Value {
    json!({
        "name": column.name,
        "type": type_name(column),
        "missing": column.missing,
        "note": column.note,
    })
}

#[cfg(test)]
mod tests {
    use arrow_array::{Float64Array, Int64Array};
    use durtop_core::internal::NANOS;

    use super::*;

    #[test]
    fn nan_and_infinity_count_as_missing() {
        let cells = vec![Some(1.0), None, Some(f64::NAN), Some(f64::INFINITY)];
        assert_eq!(missing_cells(&Float64Array::from(cells)), 3);
        assert_eq!(missing_cells(&Int64Array::from(vec![Some(1), None])), 1);
    }

    #[test]
    fn the_period_covers_batches_in_any_order() {
        let period = widened(None, &Int64Array::from(vec![5, 9, 7])).unwrap();
        let period = widened(period, &Int64Array::from(vec![2])).unwrap();
        assert_eq!(period, Some(Interval::new(2 * NANOS, 9 * NANOS)));
    }
}
