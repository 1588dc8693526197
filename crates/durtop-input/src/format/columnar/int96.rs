//! Spark's and Hive's INT96 timestamps, which have both nanoseconds and any year.
//!
//! No column here has both. They are read as microseconds, unless some have finer digits and all lie
//! within the years 1678 to 2262.

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_array::types::{TimestampMicrosecondType, TimestampNanosecondType};
use arrow_schema::{DataType, Field, Schema, TimeUnit};
use parquet::arrow::arrow_reader::ArrowReaderMetadata;
use parquet::basic::Type as PhysicalType;

const NANOS_PER_MICRO: i64 = 1_000;

/// The columns whose unit has to be chosen.
pub fn columns(metadata: &ArrowReaderMetadata) -> Vec<usize> {
    // A file that Arrow wrote says what its timestamps are.
    let pairs = metadata.metadata().file_metadata().key_value_metadata();
    if pairs.is_some_and(|pairs| pairs.iter().any(|pair| pair.key == "ARROW:schema")) {
        return Vec::new();
    }
    let leaves = metadata.parquet_schema();
    let is_int96 = |&leaf: &usize| {
        let column = leaves.column(leaf);
        column.physical_type() == PhysicalType::INT96
            && column.path().parts().len() == 1
            && column.max_rep_level() == 0
    };
    let int96 = (0..leaves.num_columns()).filter(is_int96);
    int96.map(|leaf| leaves.get_column_root_idx(leaf)).collect()
}

/// The schema with these columns as instants in these units.
pub fn retyped(schema: &Schema, units: impl Iterator<Item = (usize, TimeUnit)>) -> Schema {
    let mut fields: Vec<Field> = schema
        .fields()
        .iter()
        .map(|field| Field::clone(field))
        .collect();
    for (column, unit) in units {
        fields[column].set_data_type(DataType::Timestamp(unit, Some("UTC".into())));
    }
    Schema::new(fields)
}

/// Of one column that was read as nanoseconds. A year out of range wraps around, and may pass too.
pub fn has_finer_digits(batch: &RecordBatch) -> bool {
    let times = batch
        .column(0)
        .as_primitive_opt::<TimestampNanosecondType>();
    times.is_some_and(|times| {
        times
            .iter()
            .flatten()
            .any(|nanos| nanos % NANOS_PER_MICRO != 0)
    })
}

/// Of one column that was read as microseconds.
pub fn fits_nanoseconds(batch: &RecordBatch) -> bool {
    let times = batch
        .column(0)
        .as_primitive_opt::<TimestampMicrosecondType>();
    let fits = |micros: i64| micros.saturating_abs() < i64::MAX / NANOS_PER_MICRO;
    times.is_some_and(|times| times.iter().flatten().all(fits))
}
