//! A shard is read a column or a few cells at a time, and whatever is read is checked.

use arrow_array::UInt32Array;
use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use durtop_core::ErrorKind;
use durtop_store::{Layout, Load, Mode};

use crate::{VALUE, error_kind, numbered, open, stage_in_runs};

const ROWS: i64 = 40_000;

/// Values that do not compress, so that the column fills many pages and blocks.
fn value(time: i64) -> i64 {
    let mixed = time.wrapping_mul(0x5851_F42D_4C95_7F2D);
    (mixed ^ mixed >> 29).wrapping_mul(0x2545_F491_4F6C_DD1D)
}

#[tokio::test]
async fn damage_fails_just_the_reads_that_meet_it() {
    let folder = tempfile::tempdir().unwrap();
    let store = open(folder.path());
    let pairs: Vec<(i64, i64)> = (0..ROWS).map(|time| (time, value(time))).collect();
    let load = Load {
        reading: Vec::new(),
        retain: String::new(),
        name: "d".into(),
        mode: Mode::Create,
        id: "load".into(),
        layout: Layout::default(),
    };
    let staging = stage_in_runs(&numbered(&pairs, 1), 1 << 30).unwrap();
    store.load(&load, staging, ROWS as u64).await.unwrap();
    let snapshot = store.latest("d").await.unwrap();

    // The times and row numbers take next to nothing, so the middle of the file is among the values.
    let files = folder.path().join("d/segments").read_dir().unwrap();
    let path = files.map(|file| file.unwrap().path()).next().unwrap();
    let mut contents = std::fs::read(&path).unwrap();
    let middle = contents.len() / 2;
    contents[middle] ^= 1;
    std::fs::write(&path, contents).unwrap();

    let shard = store.open_shard(&snapshot, 0).await.unwrap();
    assert_eq!(shard.table.rows(), ROWS as usize);
    let cells = async |rows: Vec<u32>| {
        store
            .read_cells(&shard, &[VALUE], &UInt32Array::from(rows))
            .await
    };
    let far = cells(vec![39_999, 3, 39_999]).await.unwrap();
    assert_eq!(
        far[0].as_primitive::<Int64Type>().values()[..],
        [39_999, 3, 39_999].map(value)
    );

    assert_eq!(error_kind(cells(vec![20_000]).await), ErrorKind::Damaged);
    assert_eq!(
        error_kind(store.read_column(&shard, VALUE).await),
        ErrorKind::Damaged
    );
}
