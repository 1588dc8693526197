//! Segments to and from Parquet.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, ArrayRef, RecordBatch};
use bytes::Bytes;
use durtop_arrow::batch_bytes;
use durtop_core::internal::{ExactColumn, Interval, Kind, Numbers, Schema, convert};
use durtop_core::{Error, Result};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ParquetRecordBatchReaderBuilder};
use parquet::basic::{Compression, Encoding};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::schema::types::ColumnPath;

use crate::checksums::{self, Checksums};
use crate::manifest::{ColumnStats, Footer, Segment, ValueRange};

/// A page is the least that can be decoded, so smaller ones make the cells of a few answers cheaper
/// to fetch. Larger ones compress better.
const PAGE_ROWS: usize = 4_096;

/// A segment's file, and its entry for the manifest.
pub struct Encoded {
    pub segment: Segment,
    pub contents: Bytes,
}

/// Encodes sorted batches, none of them empty.
pub fn encode(file: String, schema: &Schema, batches: &[RecordBatch]) -> Result<Encoded> {
    let times = times_of(batches, schema)?;
    let memory: usize = batches.iter().map(batch_bytes).sum();
    let buffer = Vec::with_capacity(memory);
    let mut writer = ArrowWriter::try_new(buffer, schema.arrow(), Some(properties(schema)))
        .map_err(Error::failed)?;
    let mut columns = vec![ColumnStats::default(); schema.row() + 1];
    for batch in batches {
        writer.write(batch).map_err(Error::failed)?;
        for (column, stats) in columns.iter_mut().enumerate() {
            stats.merge(&stats_of(batch.column(column), schema.field(column).kind));
        }
    }
    let (contents, footer) = finish(writer).map_err(Error::failed)?;
    let segment = Segment {
        file,
        bytes: contents.len() as u64,
        crc32: crc32fast::hash(&contents),
        rows: batches.iter().map(|batch| batch.num_rows() as u64).sum(),
        memory: memory as u64,
        first: times.from,
        last: times.to,
        row_base: 0,
        columns,
        footer: Some(footer),
    };
    Ok(Encoded { segment, contents })
}

/// Writes the last rows, and then a footer with the checksums of all that precedes it.
fn finish(mut writer: ArrowWriter<Vec<u8>>) -> parquet::errors::Result<(Bytes, Footer)> {
    writer.flush()?;
    writer.sync()?;
    let start = writer.inner().len();
    let list = Checksums::of(writer.inner()).text();
    writer.append_key_value_metadata(KeyValue::new(checksums::KEY.into(), list));
    let contents = writer.into_inner()?;
    let footer = Footer {
        start: start as u64,
        crc32: crc32fast::hash(&contents[start..]),
    };
    Ok((contents.into(), footer))
}

/// Settings that favour speed. The manifest has each segment's ranges, so Parquet's own statistics
/// would go unused.
fn properties(schema: &Schema) -> WriterProperties {
    let mut properties = WriterProperties::builder()
        .set_compression(Compression::LZ4_RAW)
        .set_statistics_enabled(EnabledStatistics::None)
        .set_data_page_row_count_limit(PAGE_ROWS)
        .set_write_batch_size(PAGE_ROWS);
    for column in 0..=schema.row() {
        let field = schema.field(column);
        // Only text is worth a dictionary.
        if matches!(field.kind, Kind::Text | Kind::Digits) {
            continue;
        }
        let path = ColumnPath::new(vec![field.name.clone()]);
        properties = properties.set_column_dictionary_enabled(path.clone(), false);
        if field.kind == Kind::Integer || field.kind.is_temporal() {
            properties = properties.set_column_encoding(path, Encoding::DELTA_BINARY_PACKED);
        }
    }
    properties.build()
}

/// The first and last time of sorted batches.
fn times_of(batches: &[RecordBatch], schema: &Schema) -> Result<Interval> {
    let (Some(first), Some(last)) = (batches.first(), batches.last()) else {
        return Err(Error::failed("a segment has no rows"));
    };
    let from = ExactColumn::of(first.column(schema.time))?.at(0);
    let to = ExactColumn::of(last.column(schema.time))?.at(last.num_rows() - 1);
    debug_assert!(from <= to);
    Ok(Interval::new(from, to))
}

fn stats_of(column: &dyn Array, kind: Kind) -> ColumnStats {
    if !kind.is_numeric() {
        return ColumnStats {
            missing: column.null_count() as u64,
            range: None,
        };
    }
    let numbers = Numbers::of(column);
    ColumnStats {
        missing: numbers.finite.iter().filter(|x| x.is_nan()).count() as u64,
        range: numbers.range.map(|bounds| ValueRange {
            low: bounds.low,
            high: bounds.high,
        }),
    }
}

/// All the rows, in one batch.
pub fn decode(contents: Bytes, segment: &Segment, schema: &Schema) -> Result<RecordBatch> {
    let metadata =
        ArrowReaderMetadata::load(&contents, Default::default()).map_err(Error::failed)?;
    check_shape(&metadata, segment, schema)?;
    let rows = segment.rows as usize;
    let file = ParquetRecordBatchReaderBuilder::new_with_metadata(contents, metadata);
    let mut batches = file.with_batch_size(rows).build().map_err(Error::failed)?;
    let stored = batches
        .next()
        .transpose()?
        .filter(|batch| batch.num_rows() == rows);
    let stored = stored.ok_or_else(not_as_in_manifest)?;

    let arrays = stored.columns().iter().enumerate();
    let columns = arrays.map(|(column, array)| as_in_schema(array, column, segment, schema));
    Ok(RecordBatch::try_new(
        schema.arrow(),
        columns.collect::<Result<_>>()?,
    )?)
}

/// Fails unless a file has as many rows and columns as the manifest says.
pub fn check_shape(file: &ArrowReaderMetadata, segment: &Segment, schema: &Schema) -> Result<()> {
    let stored_rows = file.metadata().file_metadata().num_rows();
    if stored_rows as u64 != segment.rows || file.schema().fields().len() != schema.row() + 1 {
        return Err(not_as_in_manifest());
    }
    Ok(())
}

/// Stored cells in their column's present kind, or as the true row numbers. Text keeps its
/// dictionary, if it was read with one.
pub fn as_in_schema(
    stored: &ArrayRef,
    column: usize,
    segment: &Segment,
    schema: &Schema,
) -> Result<ArrayRef> {
    let kind = schema.field(column).kind;
    let keeps_dictionary = kind == Kind::Text && stored.as_any_dictionary_opt().is_some();
    let array = if keeps_dictionary || *stored.data_type() == kind.data_type() {
        stored.clone()
    } else {
        convert(stored, kind, &schema.zone.parse()?)?
    };
    if column == schema.row() && segment.row_base > 0 {
        return Ok(add_row_base(&array, segment.row_base));
    }
    Ok(array)
}

pub fn not_as_in_manifest() -> Error {
    Error::failed("its rows or columns are not those of the manifest")
}

fn add_row_base(numbers: &ArrayRef, row_base: u64) -> ArrayRef {
    let numbers = numbers.as_primitive::<Int64Type>();
    Arc::new(numbers.unary::<_, Int64Type>(|row| row.wrapping_add(row_base as i64)))
}

#[cfg(test)]
mod tests {
    use arrow_array::Float64Array;
    use arrow_array::types::Float64Type;

    use super::*;
    use crate::testing::{ROW, VALUE, batch, cells, schema, time};

    fn encoded() -> Encoded {
        let batches = [batch(&[1, 2], 1), batch(&[5], 3)];
        encode("a".into(), &schema(), &batches).unwrap()
    }

    #[test]
    fn a_segment_is_described_over_all_its_batches() {
        let segment = encoded().segment;
        assert_eq!(segment.rows, 3);
        assert_eq!(segment.times(), Interval::new(time(1), time(5)));
        assert_eq!(
            segment.columns[VALUE].range,
            Some(ValueRange {
                low: 10.0,
                high: 50.0
            })
        );
    }

    #[test]
    fn numbers_that_are_not_finite_are_missing() {
        let column = Float64Array::from(vec![Some(2.0), None, Some(f64::INFINITY), Some(-1.0)]);
        let stats = stats_of(&column, Kind::Float);
        assert_eq!(stats.missing, 2);
        assert_eq!(
            stats.range,
            Some(ValueRange {
                low: -1.0,
                high: 2.0
            })
        );
    }

    #[test]
    fn decoding_widens_columns_and_adds_the_row_base() {
        let Encoded {
            mut segment,
            contents,
        } = encoded();
        segment.row_base = 100;
        let mut widened = schema();
        widened.fields[VALUE].kind = Kind::Float;
        let rows = decode(contents, &segment, &widened).unwrap();
        let values = rows.column(VALUE).as_primitive::<Float64Type>();
        assert_eq!(values.values(), &[10.0, 20.0, 50.0]);
        assert_eq!(cells(&[rows], ROW), [101, 102, 103]);
    }

    #[test]
    fn a_file_with_too_few_rows_is_refused() {
        let Encoded {
            mut segment,
            contents,
        } = encoded();
        segment.rows = 4;
        let error = decode(contents, &segment, &schema()).unwrap_err();
        assert_eq!(
            error.to_string(),
            "its rows or columns are not those of the manifest"
        );
    }
}
