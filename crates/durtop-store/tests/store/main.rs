//! The store's contract, its behaviour under faults, and its formats.

mod accidents;
mod backup;
mod columns;
mod contract;
mod faults;
mod faulty;
mod feeds;
mod formats;
mod parallel;
mod quirky;
mod writers;

use std::path::Path;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{ArrayRef, Int64Array, RecordBatch, UInt32Array};
use durtop_core::internal::{Field, Interval, Kind, NANOS, Schema, SelectionText, Table};
use durtop_core::{ErrorKind, Result};
use durtop_store::{Layout, Load, Loaded, Location, Mode, Snapshot, Staging, Store};

/// The numbers of the columns `t`, `v` and `_row`.
const TIME: usize = 0;
const VALUE: usize = 1;
const ROW: usize = 2;

/// A stored row. Rows sort as the store sorts them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Row {
    time: i64,
    number: i64,
    value: i64,
}

impl Row {
    fn is_within(&self, times: Interval) -> bool {
        times.contains(i128::from(self.time) * NANOS)
    }
}

/// Makes rows of pairs of time and value.
fn numbered(pairs: &[(i64, i64)], first_number: i64) -> Vec<Row> {
    let pairs = pairs.iter().zip(first_number..);
    pairs
        .map(|(&(time, value), number)| Row {
            time,
            number,
            value,
        })
        .collect()
}

/// Pairs of time and value, with the times in a scrambled order and two rows to each.
fn scrambled(count: i64) -> Vec<(i64, i64)> {
    (0..count).map(|i| (i * 37 % count / 2, i)).collect()
}

fn open(folder: &Path) -> Store {
    let location = Location {
        url: folder.display().to_string(),
        instance_credentials: false,
    };
    Store::open(&location).unwrap()
}

#[track_caller]
fn error_kind<T>(result: Result<T>) -> ErrorKind {
    result.err().expect("an error").kind()
}

/// Loads pairs of time and value, in shards of ten rows.
async fn load(
    store: &Store,
    name: &str,
    mode: Mode,
    id: &str,
    pairs: &[(i64, i64)],
) -> Result<Loaded> {
    let layout = Layout {
        shard_rows: 10,
        overlap: "3".into(),
        indexes: Vec::new(),
    };
    let load = Load {
        name: name.into(),
        mode,
        id: id.into(),
        layout,
        reading: Vec::new(),
        retain: String::new(),
    };
    if let Some(earlier) = store.begin(&load).await? {
        return Ok(earlier);
    }
    let staging = stage(&numbered(pairs, 1))?;
    store.load(&load, staging, pairs.len() as u64).await
}

/// Stages rows in runs small enough to need merging.
fn stage(rows: &[Row]) -> Result<Staging> {
    stage_in_runs(rows, 400)
}

fn stage_in_runs(rows: &[Row], run_bytes: usize) -> Result<Staging> {
    let schema = Arc::new(Schema {
        fields: vec![
            Field::new("t", Kind::Integer),
            Field::new("v", Kind::Integer),
        ],
        time: TIME,
        zone: "UTC".into(),
    });
    let mut staging = Staging::with_run_bytes(schema.clone(), run_bytes)?;
    for rows in rows.chunks(9) {
        let column = |cell: fn(&Row) -> i64| -> ArrayRef {
            Arc::new(Int64Array::from_iter_values(rows.iter().map(cell)))
        };
        let columns = vec![
            column(|row| row.time),
            column(|row| row.value),
            column(|row| row.number),
        ];
        staging.push(RecordBatch::try_new(schema.arrow(), columns)?)?;
    }
    Ok(staging)
}

/// Returns how many rows went.
async fn delete(store: &Store, name: &str, start: i64, end: i64, filter: &str) -> Result<u64> {
    let rows = SelectionText {
        start: &start.to_string(),
        end: &end.to_string(),
        filter,
        tz: "",
    };
    let (deleted, _snapshot) = store.delete(name, rows).await?;
    Ok(deleted)
}

fn rows_in(table: &Table) -> Vec<Row> {
    let all = UInt32Array::from_iter_values(0..table.rows() as u32);
    let [times, values, numbers] = [TIME, VALUE, ROW].map(|column| {
        let cells = table.take(column, &all).unwrap();
        cells.as_primitive::<Int64Type>().values().to_vec()
    });
    (0..table.rows())
        .map(|i| Row {
            time: times[i],
            number: numbers[i],
            value: values[i],
        })
        .collect()
}

/// Every shard's own rows in turn. It also checks that each shard holds its whole overlap.
async fn rows_of(store: &Store, snapshot: &Snapshot) -> Result<Vec<Row>> {
    let mut all: Vec<Row> = Vec::new();
    let mut held_by_shard = Vec::new();
    for (number, shard) in snapshot.shards.iter().enumerate() {
        let open = store.open_shard(snapshot, number).await?;
        let mut table = open.table.clone();
        for column in (0..snapshot.schema.row()).filter(|&column| !open.table.has(column)) {
            table.insert(column, store.read_column(&open, column).await?);
        }
        let held = rows_in(&table);
        all.extend(held.iter().filter(|row| row.is_within(shard.own)));
        held_by_shard.push(held);
    }
    for (held, shard) in held_by_shard.iter().zip(&snapshot.shards) {
        let expected = all.iter().filter(|row| row.is_within(shard.held));
        assert!(held.iter().eq(expected));
    }
    assert_eq!(all.len() as u64, snapshot.rows());
    Ok(all)
}

/// The rows of the latest snapshot, or none if there is no dataset.
async fn rows(store: &Store, name: &str) -> Vec<Row> {
    match store.find(name).await.unwrap() {
        Some(snapshot) => rows_of(store, &snapshot).await.unwrap(),
        None => Vec::new(),
    }
}

/// What a dataset should hold.
#[derive(Clone, Default)]
struct Model {
    rows: Vec<Row>,
    last_row: i64,
}

impl Model {
    fn append(&mut self, pairs: &[(i64, i64)]) {
        self.rows.extend(numbered(pairs, self.last_row + 1));
        self.last_row += pairs.len() as i64;
        self.rows.sort_unstable();
    }

    fn delete(&mut self, start: i64, end: i64, has_value: impl Fn(i64) -> bool) {
        let is_selected = |row: &Row| (start..=end).contains(&row.time) && has_value(row.value);
        self.rows.retain(|row| !is_selected(row));
    }
}
