//! Parquet files, read a slice of a row group at a time.

use std::os::unix::fs::FileExt;
use std::sync::OnceLock;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{DataType, FieldRef, SchemaRef, TimeUnit};
use arrow_select::concat::concat;
use durtop_arrow::parquet::{keeping_dictionaries, selection_of};
use durtop_core::{Error, Result};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader,
    ParquetRecordBatchReaderBuilder,
};
use parquet::basic::LogicalType;
use parquet::file::metadata::RowGroupMetaData;
use parquet::schema::types::TypePtr;

use super::declared::Declared;
use super::int96;
use super::page_source::PageSource;
use crate::error::unreadable;
use crate::files::Bytes;
use crate::guard::guarded;

/// About how much of a large row group is decoded at once. Less saves memory on each thread, but
/// each slice has to skip the rows before it.
const SLICE_BYTES: usize = 32 << 20;
/// The least that a decoded cell is taken to need, since an encoded one may need almost nothing.
const MIN_CELL_BYTES: usize = 8;
/// The most rows in a slice of which only a few columns are read: a usual row group.
const LONG_SLICE_ROWS: usize = 1 << 20;
/// The rows in a batch of a scan: few enough to stay in the second-level cache.
const SCANNED_ROWS: usize = 1 << 16;
/// A footer that claims more rows than this is damaged, or too large for a query on files.
const MOST_LISTED_ROWS: u64 = 1 << 40;

/// A Parquet file whose footer has been read.
pub struct Parquet {
    bytes: Bytes,
    metadata: ArrowReaderMetadata,
    /// The same, for reading text with its dictionaries. It is made on first use.
    coded_metadata: OnceLock<ArrowReaderMetadata>,
}

/// Some rows of one row group.
#[derive(Clone, Copy)]
pub struct Slice {
    group: usize,
    /// The rows of the group that come before it.
    offset: usize,
    pub rows: usize,
}

impl Slice {
    /// At most its first so many rows.
    pub fn first(self, rows: usize) -> Self {
        Self {
            rows: self.rows.min(rows),
            ..self
        }
    }
}

impl Parquet {
    pub fn open(bytes: Bytes) -> Result<Self> {
        let mut file = Self {
            metadata: load_metadata(&bytes, ArrowReaderOptions::new())?,
            bytes,
            coded_metadata: OnceLock::new(),
        };
        file.choose_int96_units()?;
        Ok(file)
    }

    fn choose_int96_units(&mut self) -> Result<()> {
        let columns = int96::columns(&self.metadata);
        if columns.is_empty() {
            return Ok(());
        }
        let with_units = |unit_of: &dyn Fn(usize) -> TimeUnit| {
            let units = columns.iter().map(|&column| (column, unit_of(column)));
            let schema = int96::retyped(self.metadata.schema(), units);
            load_metadata(
                &self.bytes,
                ArrowReaderOptions::new().with_schema(schema.into()),
            )
        };
        let in_micros = with_units(&|_| TimeUnit::Microsecond)?;
        self.metadata = with_units(&|column| {
            let needs_nanos = self
                .readable_batches(&self.metadata, column)
                .any(|batch| int96::has_finer_digits(&batch))
                && self
                    .readable_batches(&in_micros, column)
                    .all(|batch| int96::fits_nanoseconds(&batch));
            if needs_nanos {
                TimeUnit::Nanosecond
            } else {
                TimeUnit::Microsecond
            }
        })?;
        Ok(())
    }

    /// One column, up to any damage. That is reported by the read that needs it.
    fn readable_batches(
        &self,
        metadata: &ArrowReaderMetadata,
        column: usize,
    ) -> impl Iterator<Item = RecordBatch> {
        let read =
            move |slice: Slice| only(self.batches(metadata, slice, &[column], None, slice.rows)?);
        self.slices().map_while(move |slice| read(slice).ok())
    }

    /// What it says of each column.
    pub fn declared(&self) -> Vec<Declared> {
        let roots = self.metadata.parquet_schema().root_schema().get_fields();
        let declared = |(field, root): (&FieldRef, &TypePtr)| {
            let mut declared = Declared::of(field);
            declared.is_uuid |=
                root.get_basic_info().logical_type_ref() == Some(&LogicalType::Uuid);
            declared
        };
        self.metadata
            .schema()
            .fields()
            .iter()
            .zip(roots)
            .map(declared)
            .collect()
    }

    /// The least and greatest cells of a column's row groups, as far as the statistics have them.
    pub fn all_extremes(&self, column: usize) -> impl Iterator<Item = ArrayRef> {
        let whole = |group| Slice {
            group,
            offset: 0,
            rows: 0,
        };
        (0..self.row_groups().len()).filter_map(move |group| self.extremes(whole(group), column))
    }

    /// An encrypted page starts with its length, whose high bytes are zero. A plain one starts with its
    /// type and its size, which is not.
    fn has_encrypted(&self, slice: Slice, columns: &[usize]) -> bool {
        let leaves = self.metadata.parquet_schema();
        let chunks = self.row_groups()[slice.group].columns().iter().enumerate();
        let Ok(file) = self.bytes.file() else {
            return false;
        };
        let mut read =
            chunks.filter(|(leaf, _)| columns.contains(&leaves.get_column_root_idx(*leaf)));
        read.any(|(_, chunk)| {
            let start = chunk
                .dictionary_page_offset()
                .unwrap_or(chunk.data_page_offset());
            let mut head = [0; 4];
            file.read_exact_at(&mut head, start as u64).is_ok()
                && matches!(head, [1..=u8::MAX, _, 0, 0])
        })
    }

    pub fn schema(&self) -> SchemaRef {
        self.metadata.schema().clone()
    }

    fn row_groups(&self) -> &[RowGroupMetaData] {
        self.metadata.metadata().row_groups()
    }

    /// The number of rows that the footer claims. A damaged one can claim any number.
    pub fn rows(&self) -> u64 {
        let groups = self.row_groups().iter();
        let rows = groups.map(|group| group.num_rows().max(0) as u64);
        rows.fold(0, u64::saturating_add)
    }

    /// Slices that cover the file, in order.
    pub fn slices(&self) -> impl Iterator<Item = Slice> + Send {
        self.slices_of(|group| {
            let rows = group.num_rows().max(0) as usize;
            rows_per_slice(
                rows,
                group.total_byte_size().max(0) as usize,
                group.num_columns(),
            )
        })
    }

    /// Like [`Self::slices`], for a reader that wants few of the columns. `None` if there would be
    /// too many to list.
    pub fn long_slices(&self) -> Option<impl Iterator<Item = Slice>> {
        (self.rows() <= MOST_LISTED_ROWS).then(|| self.slices_of(|_| LONG_SLICE_ROWS))
    }

    fn slices_of(
        &self,
        length: fn(&RowGroupMetaData) -> usize,
    ) -> impl Iterator<Item = Slice> + Send {
        let groups = self.row_groups().iter().enumerate();
        groups.flat_map(move |(group, metadata)| {
            let rows = metadata.num_rows().max(0) as usize;
            let step = length(metadata);
            (0..rows).step_by(step).map(move |offset| Slice {
                group,
                offset,
                rows: step.min(rows - offset),
            })
        })
    }

    /// The given columns, in the file's order.
    pub fn read(&self, slice: Slice, columns: &[usize]) -> Result<RecordBatch> {
        only(self.batches(&self.metadata, slice, columns, None, slice.rows)?)
    }

    /// Like [`Self::read`], but text keeps its dictionary, and it may be for only some of the
    /// slice's rows. Those are in rising order, and there is at least one.
    pub fn read_coded(
        &self,
        slice: Slice,
        columns: &[usize],
        rows: Option<&[u32]>,
    ) -> Result<RecordBatch> {
        only(self.batches(self.coded_metadata(), slice, columns, rows, slice.rows)?)
    }

    /// Like [`Self::read_coded`] of all the rows, a few at a time.
    pub fn scan(&self, slice: Slice, columns: &[usize]) -> Result<Batches> {
        self.batches(self.coded_metadata(), slice, columns, None, SCANNED_ROWS)
    }

    fn coded_metadata(&self) -> &ArrowReaderMetadata {
        self.coded_metadata.get_or_init(|| {
            let coded =
                guarded(|| keeping_dictionaries(&self.metadata, |_| true).map_err(unreadable));
            coded.unwrap_or_else(|_| self.metadata.clone())
        })
    }

    fn batches(
        &self,
        metadata: &ArrowReaderMetadata,
        slice: Slice,
        columns: &[usize],
        rows: Option<&[u32]>,
        batch_rows: usize,
    ) -> Result<Batches> {
        guarded(|| {
            if self.has_encrypted(slice, columns) {
                return Err(encrypted());
            }
            let file = PageSource::new(self.bytes.file()?)?;
            let projection =
                ProjectionMask::roots(metadata.parquet_schema(), columns.iter().copied());
            let unread_rows = rows.map_or(slice.rows, <[u32]>::len);
            let batch_rows = batch_rows.min(unread_rows);
            let mut builder =
                ParquetRecordBatchReaderBuilder::new_with_metadata(file, metadata.clone())
                    .with_projection(projection)
                    .with_row_groups(vec![slice.group])
                    .with_batch_size(batch_rows);
            let group_rows = self.row_groups()[slice.group].num_rows() as usize;
            if let Some(rows) = rows {
                let rows = rows.iter().map(|&row| slice.offset + row as usize);
                builder = builder.with_row_selection(selection_of(rows, group_rows));
            } else if slice.rows != group_rows {
                builder = builder.with_offset(slice.offset).with_limit(slice.rows);
            }
            Ok(Batches {
                reader: builder.build().map_err(unreadable)?,
                batch_rows,
                unread_rows,
            })
        })
    }

    /// The least and greatest cell of a column in a slice's row group, if the statistics have them.
    /// Only types that every writer orders alike are trusted.
    pub fn extremes(&self, slice: Slice, column: usize) -> Option<ArrayRef> {
        let data_type = self.metadata.schema().field(column).data_type();
        let is_time = matches!(data_type, DataType::Date32 | DataType::Timestamp(..));
        let is_float = matches!(data_type, DataType::Float32 | DataType::Float64);
        if !(is_time || is_float || data_type.is_signed_integer()) {
            return None;
        }
        let statistics = self.statistics(column)?;
        let group = || [&self.row_groups()[slice.group]];
        let both = || {
            let least = statistics.row_group_mins(group()).map_err(unreadable)?;
            let greatest = statistics.row_group_maxes(group()).map_err(unreadable)?;
            Ok(concat(&[&least, &greatest])?)
        };
        guarded(both).ok()
    }

    /// False only if the statistics say that a column has no null in a slice's row group.
    pub fn may_have_nulls(&self, slice: Slice, column: usize) -> bool {
        let count = || {
            let counts = self
                .statistics(column)?
                .row_group_null_counts([&self.row_groups()[slice.group]]);
            counts.ok()?.iter().next()?
        };
        count() != Some(0)
    }

    fn statistics(&self, column: usize) -> Option<StatisticsConverter<'_>> {
        let leaves = self.metadata.parquet_schema();
        // Names may repeat, so the column is found by its place.
        let leaf =
            (0..leaves.num_columns()).find(|&leaf| leaves.get_column_root_idx(leaf) == column)?;
        let field = self.metadata.schema().field(column);
        let statistics = StatisticsConverter::from_column_index(leaf, field, leaves).ok()?;
        Some(statistics.with_missing_null_counts_as_zero(false))
    }
}

/// The batches of one read. It fails if they have fewer rows than the footer says.
pub struct Batches {
    reader: ParquetRecordBatchReader,
    batch_rows: usize,
    unread_rows: usize,
}

impl Iterator for Batches {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        let rows = self.batch_rows.min(self.unread_rows);
        self.unread_rows -= rows;
        let decode = || match self.reader.next().transpose().map_err(unreadable)? {
            Some(batch) if batch.num_rows() == rows => Ok(batch),
            _ => Err(rows_are_missing()),
        };
        (rows > 0).then(|| guarded(decode))
    }
}

fn only(mut batches: Batches) -> Result<RecordBatch> {
    batches.next().unwrap_or_else(|| Err(rows_are_missing()))
}

pub fn encrypted() -> Error {
    unreadable("this is encrypted Parquet, which is not read; save a decrypted copy")
}

fn rows_are_missing() -> Error {
    unreadable("rows are missing from the file")
}

fn load_metadata(bytes: &Bytes, options: ArrowReaderOptions) -> Result<ArrowReaderMetadata> {
    guarded(|| {
        let loaded = ArrowReaderMetadata::load(&bytes.file()?, options);
        loaded.map_err(|cause| {
            if cause.to_string().contains("encrypt") {
                encrypted()
            } else {
                unreadable(cause)
            }
        })
    })
}

/// How many rows of a row group make about [`SLICE_BYTES`].
fn rows_per_slice(rows: usize, bytes: usize, columns: usize) -> usize {
    let row_bytes = (bytes / rows.max(1)).max(MIN_CELL_BYTES * columns.max(1));
    (SLICE_BYTES / row_bytes).max(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slices_are_sized_by_the_decoded_rows() {
        // Rows of 1 KiB.
        assert_eq!(rows_per_slice(1000, 1_024_000, 4), 32_768);
        // Rows that are stored in almost nothing still take 8 bytes a cell.
        assert_eq!(rows_per_slice(1000, 10, 4), 1_048_576);
        // A row larger than a slice.
        assert_eq!(rows_per_slice(1, 1 << 30, 1), 1);
    }
}
