//! Small values for the unit tests. The dataset has an integer time `t` and an integer `v`.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{ArrayRef, Int64Array, RecordBatch};
use durtop_core::internal::{Field, Kind, NANOS, Schema, Time};
use object_store::memory::InMemory;

use crate::backend::Backend;
use crate::manifest::{ColumnStats, Dataset, Layout, Segment};
use crate::snapshot::Snapshot;

pub const TIME: usize = 0;
pub const VALUE: usize = 1;
pub const ROW: usize = 2;

pub fn backend() -> Backend {
    Backend::new(Arc::new(InMemory::new()))
}

pub fn schema() -> Schema {
    Schema {
        fields: vec![
            Field::new("t", Kind::Integer),
            Field::new("v", Kind::Integer),
        ],
        time: TIME,
        zone: "UTC".into(),
    }
}

/// The time that a cell of `t` stands for.
pub fn time(cell: i64) -> Time {
    Time::from(cell) * NANOS
}

/// Rows at these times, numbered from `first_row`. Each value is ten times its time.
pub fn batch(times: &[i64], first_row: i64) -> RecordBatch {
    let columns: [Int64Array; 3] = [
        times.iter().copied().collect(),
        times.iter().map(|time| 10 * time).collect(),
        (first_row..).take(times.len()).collect(),
    ];
    let columns = columns.map(|column| Arc::new(column) as ArrayRef);
    RecordBatch::try_new(schema().arrow(), columns.to_vec()).unwrap()
}

/// The cells of one column, over all the batches.
pub fn cells(batches: &[RecordBatch], column: usize) -> Vec<i64> {
    let arrays = batches
        .iter()
        .map(|batch| batch.column(column).as_primitive::<Int64Type>());
    arrays.flat_map(|array| array.values().to_vec()).collect()
}

/// The description of a segment of ten rows and 240 bytes, from one time to another.
pub fn segment(file: &str, first: i64, last: i64) -> Segment {
    Segment {
        file: file.into(),
        bytes: 240,
        crc32: 0,
        rows: 10,
        memory: 240,
        first: time(first),
        last: time(last),
        row_base: 0,
        columns: vec![ColumnStats::default(); 3],
        footer: None,
    }
}

/// A dataset with the default overlap, in shards of ten rows.
pub fn dataset(cuts: &[i64], segments: Vec<Segment>) -> Dataset {
    Dataset {
        schema: schema(),
        layout: Layout {
            shard_rows: 10,
            ..Layout::default()
        },
        dropped_at: 0,
        last_row: segments.iter().map(|segment| segment.rows).sum(),
        cuts: cuts.iter().copied().map(time).collect(),
        segments,
        tail: Vec::new(),
        identity: String::new(),
        retain: String::new(),
        reading: Vec::new(),
    }
}

pub fn snapshot(cuts: &[i64], segments: Vec<Segment>) -> Snapshot {
    Snapshot::new("d".into(), 1, String::new(), dataset(cuts, segments)).unwrap()
}
