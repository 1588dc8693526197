//! What the store and the file reader share in reading parts of Parquet files.

use std::sync::Arc;

use arrow_schema::{DataType, Field, Schema};
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions, RowSelection};
use parquet::basic::Encoding;
use parquet::errors::Result;
use parquet::file::metadata::ColumnChunkMetaData;

/// The type of text that has kept its dictionary.
pub fn coded_text() -> DataType {
    DataType::Dictionary(DataType::Int32.into(), DataType::LargeUtf8.into())
}

/// The same file, read so that text keeps its dictionary where it has one throughout. `is_wanted` is asked about each column of text.
pub fn keeping_dictionaries(
    file: &ArrowReaderMetadata,
    is_wanted: impl Fn(usize) -> bool,
) -> Result<ArrowReaderMetadata> {
    let mut fields: Vec<Field> = file
        .schema()
        .fields()
        .iter()
        .map(|field| Field::clone(field))
        .collect();
    for leaf in 0..file.parquet_schema().num_columns() {
        let column = file.parquet_schema().get_column_root_idx(leaf);
        let mut chunks = file
            .metadata()
            .row_groups()
            .iter()
            .map(|group| group.column(leaf));
        if let Some(field) = fields.get_mut(column)
            && is_text(field.data_type())
            && is_wanted(column)
            && chunks.all(has_dictionary_throughout)
        {
            field.set_data_type(coded_text());
        }
    }
    let options = ArrowReaderOptions::new().with_schema(Arc::new(Schema::new(fields)));
    ArrowReaderMetadata::try_new(file.metadata().clone(), options)
}

fn is_text(data_type: &DataType) -> bool {
    match data_type {
        DataType::Dictionary(_, values) => is_text(values),
        other => matches!(
            other,
            DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View
        ),
    }
}

/// A writer gives up on a dictionary that grows too large, and making one again would only cost time.
fn has_dictionary_throughout(chunk: &ColumnChunkMetaData) -> bool {
    const CODED: [Encoding; 2] = [Encoding::RLE_DICTIONARY, Encoding::PLAIN_DICTIONARY];
    match chunk.page_encoding_stats_mask() {
        Some(of_pages) => of_pages
            .encodings()
            .all(|encoding| CODED.contains(&encoding)),
        // Not every writer says how its pages are encoded.
        None => chunk.encodings().any(|encoding| CODED.contains(&encoding)),
    }
}

/// Selects rows, given in rising order, among so many.
pub fn selection_of(rows: impl Iterator<Item = usize>, total: usize) -> RowSelection {
    RowSelection::from_consecutive_ranges(rows.map(|row| row..row + 1), total)
}
