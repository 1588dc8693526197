//! Removes, truncates and corrupts each file, and fills the disk. The result must be every
//! acknowledged row, or an error that names the file.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use durtop_core::{Error, ErrorKind, Result};
use durtop_store::{Mode, Store};
use object_store::ObjectStoreExt;
use object_store::memory::InMemory;
use object_store::path::Path;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::faults::{Change, changes, much_later};
use crate::quirky::{Quirky, bytes_in, files_in};
use crate::{Model, Row, load, open, rows, rows_of, scrambled};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Accident {
    Remove,
    Truncate,
    Corrupt,
}

impl Accident {
    async fn befall(self, files: &InMemory, path: &Path, random: &mut Xoshiro256PlusPlus) {
        let mut bytes = files
            .get(path)
            .await
            .unwrap()
            .bytes()
            .await
            .unwrap()
            .to_vec();
        // The last byte of an expired manifest is only its newline.
        let place = random.random_range(0..bytes.len().saturating_sub(1).max(1));
        match self {
            Self::Remove => return files.delete(path).await.unwrap(),
            Self::Truncate => bytes.truncate(place),
            Self::Corrupt => {
                bytes.resize(bytes.len().max(1), 0);
                bytes[place] ^= 0x80;
            }
        }
        files.put(path, bytes.into()).await.unwrap();
    }
}

/// A dataset with every kind of file: manifests expired, old and newest, segments in use and not,
/// receipts and a lease.
async fn dataset_with_a_past(seed: u64) -> (Arc<InMemory>, Model) {
    let files = Arc::new(InMemory::new());
    let store = Store::on(files.clone());
    let mut model = Model::default();
    let [create, append, late, compact, delete, collect, ..] = changes(seed);
    let last = Change::Load(Mode::Append, scrambled(4));
    for change in [create, append, collect, late, compact, delete] {
        change.apply(&store, "").await.unwrap();
        change.apply_to_model(&mut model);
    }
    let _reading = store.pin("d", 0).await.unwrap();
    last.apply(&store, "").await.unwrap();
    last.apply_to_model(&mut model);
    store.renew_leases().await.unwrap();
    (files, model)
}

/// The rows as a new node finds them.
async fn read(files: &Arc<InMemory>) -> Result<Vec<Row>> {
    let store = Store::on(files.clone());
    rows_of(&store, &*store.latest("d").await?).await
}

#[track_caller]
fn assert_names(error: &Error, path: &Path, place: &str) {
    assert_eq!(error.kind(), ErrorKind::Damaged, "{place}: {error}");
    assert!(
        error.to_string().contains(path.as_ref()),
        "{place}: {error}"
    );
}

/// Goes on using a store after an accident to one file, and then puts that file back.
async fn check_life_after(
    intact: &InMemory,
    files: &Arc<InMemory>,
    path: &Path,
    mut model: Model,
    place: &str,
) -> bool {
    let store = Store::on(files.clone());
    let is_readable = match read(files).await {
        Ok(found) => {
            assert_eq!(found, model.rows, "{place}");
            true
        }
        Err(error) => {
            assert_names(&error, path, place);
            false
        }
    };
    let findings = store.verify("d").await.unwrap().findings;
    // Receipts and leases hold nothing, so nothing can be wrong with them.
    let is_empty_kind = path.as_ref().contains("/receipts/") || path.as_ref().contains("/leases/");
    // The first manifest has expired, and so is no more missed than the others that collection deleted.
    let is_needless = is_empty_kind || path.as_ref().ends_with("00001.json");
    assert_eq!(
        findings.len(),
        usize::from(!is_needless),
        "{place}: {findings:?}"
    );
    for finding in findings {
        assert!(
            finding.fault.contains(path.as_ref()),
            "{place}: {finding:?}"
        );
        assert_eq!(finding.affects_rows, !is_readable, "{place}: {finding:?}");
    }

    if let Err(error) = store.collect("d", SystemTime::now()).await {
        assert_names(&error, path, place);
    }
    match load(&store, "d", Mode::Append, "", &[(500, 1)]).await {
        Ok(_) => model.append(&[(500, 1)]),
        Err(error) => assert_names(&error, path, place),
    }
    if let Err(error) = store.collect("d", much_later()).await {
        assert!(!is_readable, "{place}: {error}");
        assert_names(&error, path, place);
    }
    if !is_readable {
        let original = intact.get(path).await.unwrap().bytes().await.unwrap();
        files.put(path, original.into()).await.unwrap();
    }
    assert_eq!(read(files).await, Ok(model.rows), "{place}");
    is_readable
}

#[tokio::test]
async fn an_accident_to_any_file_leaves_every_row_or_an_error_that_names_it() {
    for seed in 0..2 {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let (intact, model) = dataset_with_a_past(seed).await;
        let mut harmless = BTreeSet::new();
        let mut harmful = BTreeSet::new();
        for file in files_in(&intact).await {
            let path = file.location;
            for accident in [Accident::Remove, Accident::Truncate, Accident::Corrupt] {
                let files = Arc::new(intact.fork());
                accident.befall(&files, &path, &mut random).await;
                let place = format!("seed {seed}, {accident:?} {path}");
                let is_readable =
                    check_life_after(&intact, &files, &path, model.clone(), &place).await;
                let kinds = if is_readable {
                    &mut harmless
                } else {
                    &mut harmful
                };
                kinds.insert(path.as_ref().split('/').nth(1).unwrap().to_owned());
            }
        }
        assert!(
            harmless
                .iter()
                .eq(["leases", "manifests", "receipts", "segments"])
        );
        assert!(harmful.iter().eq(["manifests", "segments"]));
    }
}

#[tokio::test]
async fn a_node_that_has_fallen_behind_sees_past_a_lost_manifest() {
    let folder = tempfile::tempdir().unwrap();
    let idle = open(folder.path());
    let busy = open(folder.path());
    let mut model = Model::default();
    for (store, time) in [(&idle, 1), (&busy, 2), (&busy, 3), (&busy, 4)] {
        load(store, "d", Mode::Append, "", &[(time, 0)])
            .await
            .unwrap();
        model.append(&[(time, 0)]);
    }
    std::fs::remove_file(folder.path().join("d/manifests/00000000000000000002.json")).unwrap();
    assert_eq!(rows(&idle, "d").await, model.rows);
    let appended = load(&idle, "d", Mode::Append, "", &[(5, 0)]).await.unwrap();
    assert_eq!(appended.snapshot.version, 5);
}

#[tokio::test]
async fn a_dataset_whose_newest_manifest_is_lost_or_damaged_can_be_dropped_or_replaced() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
    let (intact, _) = dataset_with_a_past(0).await;
    let newest = Store::on(intact.clone()).latest("d").await.unwrap().version;
    let path = Path::from(format!("d/manifests/{newest:020}.json"));
    for accident in [Accident::Remove, Accident::Corrupt] {
        for replaces in [false, true] {
            let files = Arc::new(intact.fork());
            accident.befall(&files, &path, &mut random).await;
            let store = Store::on(files.clone());
            let mut model = Model::default();
            if replaces {
                load(&store, "d", Mode::Replace, "", &[(1, 1)])
                    .await
                    .unwrap();
                model.append(&[(1, 1)]);
            } else {
                store.drop_dataset("d").await.unwrap();
            }
            store.collect("d", much_later()).await.unwrap();
            assert_eq!(rows(&Store::on(files), "d").await, model.rows);
            let verified = store.verify("d").await.unwrap();
            assert!(verified.findings.is_empty(), "{verified:?}");
            assert_eq!(verified.segments, usize::from(replaces));
        }
    }
}

#[tokio::test]
async fn a_manifest_of_a_newer_format_is_not_dropped_as_damage() {
    let files = Arc::new(InMemory::new());
    let path = Path::from("d/manifests/00000000000000000001.json");
    files.put(&path, r#"{"format": 3}"#.into()).await.unwrap();
    let error = Store::on(files).drop_dataset("d").await.unwrap_err();
    assert!(error.to_string().contains("a newer release"), "{error}");
}

#[tokio::test]
async fn a_change_that_does_not_fit_names_its_file_and_loses_nothing() {
    let (intact, before) = dataset_with_a_past(0).await;
    let used = bytes_in(&intact).await;
    for change in [
        Change::Load(Mode::Append, scrambled(30)),
        Change::Delete { start: 31, end: 45 },
    ] {
        let mut after = before.clone();
        change.apply_to_model(&mut after);
        let mut outcomes = BTreeSet::new();
        for room in (0..16_000).step_by(800) {
            let files = Arc::new(intact.fork());
            let store = Store::on(Quirky::with_capacity(&files, used + 100 + room));
            let Err(error) = change.apply(&store, "").await else {
                assert_eq!(read(&files).await.unwrap(), after.rows);
                outcomes.insert("done");
                continue;
            };
            assert_eq!(read(&files).await.unwrap(), before.rows);
            let message = error.to_string();
            assert!(message.contains("No space left"), "{message}");
            if message.starts_with("cannot write d/segments/") {
                assert_eq!(bytes_in(&files).await, used, "the room is given back");
                outcomes.insert("no room for a segment");
            } else {
                assert!(
                    message.starts_with("cannot write d/manifests/"),
                    "{message}"
                );
                outcomes.insert("no room for the manifest");
            }
        }
        assert_eq!(outcomes.len(), 3, "{change:?}: {outcomes:?}");
    }
}

#[tokio::test]
async fn collection_frees_a_disk_that_is_quite_full() {
    let (files, mut model) = dataset_with_a_past(1).await;
    let store = Store::on(Quirky::with_capacity(&files, bytes_in(&files).await));
    assert!(
        load(&store, "d", Mode::Append, "", &[(1, 1)])
            .await
            .is_err()
    );
    assert!(store.collect("d", much_later()).await.unwrap() > 0);
    load(&store, "d", Mode::Append, "", &[(1, 1)])
        .await
        .unwrap();
    model.append(&[(1, 1)]);
    assert_eq!(read(&files).await, Ok(model.rows));
    assert!(store.verify("d").await.unwrap().findings.is_empty());
}

#[tokio::test]
async fn collection_removes_the_temporary_files_of_writes_that_were_cut_short() {
    let folder = tempfile::tempdir().unwrap();
    let store = open(folder.path()).with_grace(Duration::from_secs(60));
    load(&store, "d", Mode::Create, "", &[(1, 1)])
        .await
        .unwrap();
    let left = [
        "segments/cut-1.parquet#1",
        "manifests/00000000000000000002.json#1",
    ];
    let left = left.map(|file| folder.path().join("d").join(file));
    for file in &left {
        std::fs::write(file, "half").unwrap();
    }
    assert_eq!(store.collect("d", SystemTime::now()).await, Ok(0));
    assert_eq!(store.collect("d", much_later()).await, Ok(2));
    assert!(!left.iter().any(|file| file.exists()));
}
