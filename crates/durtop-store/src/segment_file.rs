//! Reads some columns and rows of one segment, and only the bytes that hold them.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch};
use bytes::Bytes;
use durtop_arrow::parquet::keeping_dictionaries;
use durtop_core::internal::{Kind, Schema};
use durtop_core::{Error, Result};
use object_store::path::Path;
use parquet::DecodeResult;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, RowSelection, RowSelectionPolicy};
use parquet::arrow::push_decoder::ParquetPushDecoderBuilder;
use parquet::file::metadata::{PageIndexPolicy, ParquetMetaData, ParquetMetaDataPushDecoder};

use crate::checksums::{self, Checksums};
use crate::error::damaged;
use crate::manifest::Segment;
use crate::reader::Reader;
use crate::snapshot::Snapshot;
use crate::sync::blocking;
use crate::{paths, segment};

/// A segment whose footer has been read.
pub struct SegmentFile {
    dataset: String,
    path: Path,
    pub segment: Segment,
    schema: Arc<Schema>,
    metadata: ArrowReaderMetadata,
    checksums: Checksums,
}

impl SegmentFile {
    pub async fn open(reader: &Reader, snapshot: &Snapshot, segment: &Segment) -> Result<Self> {
        let path = paths::segment(&snapshot.name, &segment.file)?;
        let (metadata, checksums) = match read_footer(reader, &path, segment).await {
            Some(footer) => footer,
            None => {
                let contents = reader.contents(&snapshot.name, segment).await?;
                let path = path.clone();
                blocking(move || {
                    let metadata = parse_footer(contents.clone(), 0);
                    Ok((
                        metadata.map_err(|cause| is_damaged(&path, cause))?,
                        Checksums::of(&contents),
                    ))
                })
                .await?
            }
        };
        let schema = snapshot.schema.clone();
        let metadata =
            for_reading(metadata, segment, &schema).map_err(|cause| is_damaged(&path, cause))?;
        Ok(Self {
            dataset: snapshot.name.clone(),
            path,
            segment: segment.clone(),
            schema,
            metadata,
            checksums,
        })
    }

    pub fn bytes(&self) -> usize {
        self.metadata.metadata().memory_size()
            + self.checksums.memory()
            + size_of_val(&self.segment.columns[..])
    }

    /// For each of the columns, which are in order, the pieces that hold the selected rows. Text may
    /// come with its dictionary.
    pub async fn read(
        self: &Arc<Self>,
        reader: &Reader,
        columns: &[usize],
        rows: RowSelection,
    ) -> Result<Vec<Vec<ArrayRef>>> {
        let damaged = |cause| is_damaged(&self.path, cause);
        let expected_rows = rows.row_count();
        let mut pieces = vec![Vec::new(); columns.len()];
        if expected_rows == 0 {
            return Ok(pieces);
        }
        let projection =
            ProjectionMask::roots(self.metadata.parquet_schema(), columns.iter().copied());
        let builder = ParquetPushDecoderBuilder::new_with_metadata(self.metadata.clone())
            .with_projection(projection)
            .with_batch_size(expected_rows)
            .with_row_selection(rows)
            // The other way decodes the rows in between too.
            .with_row_selection_policy(RowSelectionPolicy::Selectors);
        let mut decoder = builder.build().map_err(damaged)?;

        let mut found_rows = 0;
        loop {
            match decoder.try_next_reader().map_err(damaged)? {
                DecodeResult::NeedsData(ranges) => {
                    for (run, contents) in self.fetch(reader, &ranges).await? {
                        decoder.push_range(run, contents).map_err(damaged)?;
                    }
                }
                DecodeResult::Data(batches) => {
                    let file = self.clone();
                    let columns = columns.to_vec();
                    let decoding = blocking(move || {
                        let convert = |batch| file.convert(&batch?, &columns);
                        let decoded: Result<Vec<_>> = batches.map(convert).collect();
                        decoded.map_err(|cause| is_damaged(&file.path, cause))
                    });
                    for batch in decoding.await? {
                        found_rows += batch[0].len();
                        pieces
                            .iter_mut()
                            .zip(batch)
                            .for_each(|(pieces, piece)| pieces.push(piece));
                    }
                }
                DecodeResult::Finished if found_rows == expected_rows => return Ok(pieces),
                DecodeResult::Finished => {
                    return Err(is_damaged(&self.path, segment::not_as_in_manifest()));
                }
            }
        }
    }

    fn convert(&self, batch: &RecordBatch, columns: &[usize]) -> Result<Vec<ArrayRef>> {
        let arrays = columns.iter().zip(batch.columns());
        arrays
            .map(|(&column, array)| {
                segment::as_in_schema(array, column, &self.segment, &self.schema)
            })
            .collect()
    }

    /// Checked bytes that hold the ranges, from the first place that has them intact.
    async fn fetch(
        self: &Arc<Self>,
        reader: &Reader,
        ranges: &[Range<u64>],
    ) -> Result<Vec<(Range<u64>, Bytes)>> {
        let Some(runs) = self.checksums.blocks_over(ranges) else {
            return Err(is_damaged(&self.path, "its footer points beyond its rows"));
        };
        if let Some(found) = self
            .confirmed(&runs, reader.copied_ranges(&self.path, &runs).await?)
            .await?
        {
            return Ok(found);
        }
        if let Some(found) = self
            .confirmed(&runs, reader.backend.get_ranges(&self.path, &runs).await)
            .await?
        {
            return Ok(found);
        }
        // Reading the whole file tells a missing or damaged one from a store that is away.
        let contents = reader.fetch_intact(&self.dataset, &self.segment).await?;
        Ok(vec![(0..contents.len() as u64, contents)])
    }

    async fn confirmed(
        self: &Arc<Self>,
        runs: &[Range<u64>],
        contents: Option<Vec<Bytes>>,
    ) -> Result<Option<Vec<(Range<u64>, Bytes)>>> {
        let Some(contents) = contents.filter(|contents| contents.len() == runs.len()) else {
            return Ok(None);
        };
        let found: Vec<_> = runs.iter().cloned().zip(contents).collect();
        let file = self.clone();
        blocking(move || {
            let is_intact = found
                .iter()
                .all(|(run, contents)| file.checksums.confirm(run, contents));
            Ok(is_intact.then_some(found))
        })
        .await
    }
}

/// Reads the footer alone. `None` if that does not work, or if the whole file is wanted for the disk
/// cache. A segment of the first release has no checksum for its footer.
async fn read_footer(
    reader: &Reader,
    path: &Path,
    segment: &Segment,
) -> Option<(ParquetMetaData, Checksums)> {
    let footer = segment.footer.filter(|_| reader.disk_cache.is_none())?;
    let range = footer.start..segment.bytes;
    let contents = reader.backend.get_ranges(path, &[range]).await?.pop()?;
    if crc32fast::hash(&contents) != footer.crc32 {
        return None;
    }
    let metadata = parse_footer(contents, footer.start).ok()?;
    let pairs = metadata.file_metadata().key_value_metadata()?;
    let list = pairs.iter().find(|pair| pair.key == checksums::KEY)?;
    let checksums = Checksums::parse(list.value.as_ref()?, footer.start)?;
    Some((metadata, checksums))
}

/// `contents` is the file from byte `start` to its end.
fn parse_footer(contents: Bytes, start: u64) -> Result<ParquetMetaData> {
    let end = start + contents.len() as u64;
    let mut decoder = ParquetMetaDataPushDecoder::try_new(end)
        .map_err(Error::failed)?
        .with_column_index_policy(PageIndexPolicy::Skip)
        .with_offset_index_policy(PageIndexPolicy::Optional);
    decoder
        .push_range(start..end, contents)
        .map_err(Error::failed)?;
    match decoder.try_decode().map_err(Error::failed)? {
        DecodeResult::Data(metadata) => Ok(metadata),
        _ => Err(Error::failed("its footer is not whole")),
    }
}

fn for_reading(
    metadata: ParquetMetaData,
    segment: &Segment,
    schema: &Schema,
) -> Result<ArrowReaderMetadata> {
    let metadata =
        ArrowReaderMetadata::try_new(metadata.into(), Default::default()).map_err(Error::failed)?;
    segment::check_shape(&metadata, segment, schema)?;
    let is_text = |column| schema.field(column).kind == Kind::Text;
    keeping_dictionaries(&metadata, is_text).map_err(Error::failed)
}

fn is_damaged(path: &Path, cause: impl std::fmt::Display) -> Error {
    damaged(path, format_args!("is damaged: {cause}"))
}
