//! A shard with its overlap, read a column at a time.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, UInt32Array, new_empty_array};
use durtop_arrow::batch_bytes;
use durtop_arrow::parquet::selection_of;
use durtop_core::internal::{Column, ExactColumn, Scattered, Table, TableBuilder};
use durtop_core::{Error, Result};
use futures::{StreamExt, TryStreamExt, stream};
use parquet::arrow::arrow_reader::RowSelection;

use crate::manifest::Segment;
use crate::read_cost::files_at_once;
use crate::reader::Reader;
use crate::segment_file::SegmentFile;
use crate::small_segments::SmallSegments;
use crate::snapshot::Snapshot;
use crate::sync::blocking;

/// A shard's times and row numbers, and where the rest of each row is.
pub struct OpenShard {
    /// It has the time and `_row`.
    pub table: Table,
    /// In order of their first times.
    files: Vec<HeldRows>,
    /// Where each of the table's rows is among those of the files, unless they are in order there.
    order: Option<UInt32Array>,
    files_at_once: usize,
}

/// A segment that is ready to be read.
enum Source {
    File(Arc<SegmentFile>),
    Decoded(RecordBatch),
}

impl Source {
    async fn open(
        reader: &Reader,
        snapshot: &Snapshot,
        segment: &Segment,
        shard: usize,
    ) -> Result<Self> {
        if snapshot.is_in_tail(shard) && SmallSegments::takes(segment) {
            let read = reader.read_segment(snapshot, segment);
            return reader
                .small_segments
                .rows(snapshot, segment, read)
                .await
                .map(Self::Decoded);
        }
        Ok(Self::File(Arc::new(
            SegmentFile::open(reader, snapshot, segment).await?,
        )))
    }

    fn rows(&self) -> usize {
        match self {
            Self::File(file) => file.segment.rows as usize,
            Self::Decoded(batch) => batch.num_rows(),
        }
    }

    fn bytes(&self) -> usize {
        match self {
            Self::File(file) => file.bytes(),
            Self::Decoded(batch) => batch_bytes(batch),
        }
    }

    /// For each of the columns, the pieces that hold the selected rows.
    async fn read(
        &self,
        reader: &Reader,
        columns: &[usize],
        rows: RowSelection,
    ) -> Result<Vec<Vec<ArrayRef>>> {
        let batch = match self {
            Self::File(file) => return file.read(reader, columns, rows).await,
            Self::Decoded(batch) => batch,
        };
        let mut pieces = vec![Vec::new(); columns.len()];
        let mut start = 0;
        for run in rows.iter() {
            if !run.skip {
                for (pieces, &column) in pieces.iter_mut().zip(columns) {
                    pieces.push(batch.column(column).slice(start, run.row_count));
                }
            }
            start += run.row_count;
        }
        Ok(pieces)
    }
}

/// The rows of one segment that a shard holds.
struct HeldRows {
    file: Source,
    rows: Range<usize>,
}

impl HeldRows {
    async fn open(
        reader: &Reader,
        snapshot: &Snapshot,
        segment: &Segment,
        shard: usize,
    ) -> Result<Self> {
        let held = snapshot.shards[shard].held;
        let mut whole = Self {
            file: Source::open(reader, snapshot, segment, shard).await?,
            rows: 0..segment.rows as usize,
        };
        if !held.covers(segment.times()) {
            let pieces = whole.read(reader, &[snapshot.schema.time]).await?.concat();
            let times: ExactColumn = Column::concat(pieces)?.exact()?;
            whole.rows = times.within(whole.rows, held);
        }
        Ok(whole)
    }

    async fn read(&self, reader: &Reader, columns: &[usize]) -> Result<Vec<Vec<ArrayRef>>> {
        let ranges = std::iter::once(self.rows.clone());
        let rows = RowSelection::from_consecutive_ranges(ranges, self.file.rows());
        self.file.read(reader, columns, rows).await
    }
}

impl OpenShard {
    pub(crate) async fn open(reader: &Reader, snapshot: &Snapshot, shard: usize) -> Result<Self> {
        let Some(held) = snapshot.shards.get(shard).map(|shard| shard.held) else {
            return Err(Error::invalid("no such shard"));
        };
        let segments = snapshot.segments_in(held);
        let files_at_once = files_at_once(&segments);
        let mut table = TableBuilder::with_columns(snapshot.schema.clone(), &[]);
        let columns = table.columns();
        let open = async |segment| {
            let file = HeldRows::open(reader, snapshot, segment, shard).await?;
            let pieces = file.read(reader, &columns).await?;
            Result::Ok((file, pieces))
        };
        // Collected first: a stream that held the closure could not be shown to be `Send`.
        let opening: Vec<_> = segments.into_iter().map(&open).collect();
        let mut opened = stream::iter(opening).buffered(files_at_once);

        let mut files = Vec::new();
        while let Some((file, pieces)) = opened.try_next().await? {
            for piece in 0..pieces[0].len() {
                let columns: Vec<ArrayRef> =
                    pieces.iter().map(|column| column[piece].clone()).collect();
                table.push_columns(&columns);
            }
            files.push(file);
        }
        let name = snapshot.tables[shard].clone();
        let (table, order) = blocking(move || table.finish_with_order(name)).await?;
        Ok(Self {
            table,
            files,
            order,
            files_at_once,
        })
    }

    pub fn bytes(&self) -> usize {
        let files: usize = self.files.iter().map(|held| held.file.bytes()).sum();
        let order = self
            .order
            .as_ref()
            .map_or(0, |order| size_of_val(&order.values()[..]));
        self.table.bytes() + files + order
    }

    /// A whole column, in the table's order.
    pub(crate) async fn read_column(&self, reader: &Reader, column: usize) -> Result<Column> {
        let columns = [column];
        let reads: Vec<_> = self
            .files
            .iter()
            .map(|held| held.read(reader, &columns))
            .collect();
        let pieces: Vec<_> = stream::iter(reads)
            .buffered(self.files_at_once)
            .try_collect()
            .await?;
        let mut pieces: Vec<ArrayRef> = pieces.into_iter().flatten().flatten().collect();
        if pieces.is_empty() {
            pieces.push(new_empty_array(
                &self.table.schema().field(column).kind.data_type(),
            ));
        }
        let order = self.order.clone();
        blocking(move || {
            let stored = Column::concat(pieces)?;
            match order {
                Some(order) => stored.subset(&order),
                None => Ok(stored),
            }
        })
        .await
    }

    /// The cells at some of the table's positions. Only the pages that hold them are read.
    pub(crate) async fn read_cells(
        &self,
        reader: &Reader,
        columns: &[usize],
        positions: &UInt32Array,
    ) -> Result<Vec<ArrayRef>> {
        let stored = |&position: &u32| match &self.order {
            Some(order) => u64::from(order.value(position as usize)),
            None => position.into(),
        };
        let scattered = Scattered::new(positions.values().iter().map(stored));
        let mut in_file_order = columns.to_vec();
        in_file_order.sort_unstable();

        let mut pieces = vec![Vec::new(); self.table.schema().row()];
        let mut start = 0;
        for HeldRows { file, rows } in &self.files {
            let wanted = scattered.within(start..start + rows.len() as u64);
            start += rows.len() as u64;
            let wanted = wanted.into_iter().map(|row| rows.start + row as usize);
            let selection = selection_of(wanted, file.rows());
            let found = file.read(reader, &in_file_order, selection).await?;
            for (&column, found) in in_file_order.iter().zip(found) {
                pieces[column].extend(found);
            }
        }
        let gather = |&column: &usize| {
            let kind = self.table.schema().field(column).kind;
            scattered.gather(std::mem::take(&mut pieces[column]), kind)
        };
        columns.iter().map(gather).collect()
    }
}
