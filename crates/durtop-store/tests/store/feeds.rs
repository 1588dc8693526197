//! What a long feed of small appends costs the store, and what it leaves there.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use durtop_core::ErrorKind;
use durtop_store::{Layout, Load, Mode, Store};
use futures::future::join_all;
use object_store::ObjectStoreExt;
use object_store::memory::InMemory;

use crate::faults::much_later;
use crate::quirky::{Call, Quirky, bytes_in, files_in};
use crate::{Model, error_kind, load, numbered, rows, stage};

/// Appends pairs of time and value, in shards of 400 rows.
async fn append(store: &Store, id: &str, retain: &str, pairs: &[(i64, i64)]) -> bool {
    let load = Load {
        name: "d".into(),
        mode: Mode::Append,
        id: id.into(),
        layout: Layout {
            shard_rows: 400,
            ..Layout::default()
        },
        reading: Vec::new(),
        retain: retain.into(),
    };
    let staging = stage(&numbered(pairs, 1)).unwrap();
    store
        .load(&load, staging, pairs.len() as u64)
        .await
        .unwrap()
        .repeated
}

/// A store that counts what `measure` makes of each call, and lets other tasks run at each.
fn counting(files: &Arc<InMemory>, measure: fn(Call) -> u64) -> (Store, Arc<AtomicU64>) {
    let count = Arc::new(AtomicU64::new(0));
    let shared = count.clone();
    let objects = Quirky::new(files, move |call| {
        shared.fetch_add(measure(call), Ordering::SeqCst);
        async {
            tokio::time::sleep(Duration::from_millis(1)).await;
            Ok(())
        }
    });
    (Store::on(objects), count)
}

#[tokio::test]
async fn a_feed_with_late_rows_writes_little_and_leaves_files_only_for_its_rows() {
    const APPENDS: i64 = 400;
    let files = Arc::new(InMemory::new());
    let store = Store::on(files.clone()).with_tip_rows(16);
    let mut model = Model::default();
    for number in 0..APPENDS {
        let late = if number % 10 == 9 {
            number * 7 % (2 * number)
        } else {
            2 * number
        };
        let pairs = [(2 * number + 1, number), (late, -number)];
        append(&store, &format!("{number:032}"), "", &pairs).await;
        model.append(&pairs);
        while store.compact("d").await.unwrap() {}
    }
    let each = bytes_in(&files).await / APPENDS as u64;
    assert!(each < 12 << 10, "{each} bytes for each append");

    store.collect("d", much_later()).await.unwrap();
    let left = files_in(&files).await.len();
    assert!(left < 45, "{left} files");
    let restarted = Store::on(files.clone());
    assert_eq!(rows(&restarted, "d").await, model.rows);
    assert!(
        append(&restarted, &format!("{:032}", 0), "", &[(0, 0)]).await,
        "the first id is remembered"
    );
    assert!(restarted.verify("d").await.unwrap().findings.is_empty());
}

#[tokio::test]
async fn a_lost_or_damaged_list_is_an_error_that_names_it_and_stops_collection() {
    let files = Arc::new(InMemory::new());
    let store = Store::on(files.clone());
    for number in 0..30 {
        append(&store, &number.to_string(), "", &[(number, 0)]).await;
    }
    let all = files_in(&files).await.into_iter().map(|file| file.location);
    let list = all
        .into_iter()
        .find(|path| path.as_ref().contains("/lists/"))
        .unwrap();
    files.put(&list, "{}".into()).await.unwrap();
    let damaged = Store::on(files.clone()).latest("d").await.err().unwrap();
    files.delete(&list).await.unwrap();
    let lost = store.collect("d", much_later()).await.unwrap_err();
    for error in [damaged, lost] {
        assert_eq!(error.kind(), ErrorKind::Damaged);
        assert!(error.to_string().contains(list.as_ref()), "{error}");
    }
    load(&Store::on(files.clone()), "d", Mode::Replace, "", &[(1, 1)])
        .await
        .unwrap();
    assert_eq!(rows(&Store::on(files), "d").await, numbered(&[(1, 1)], 1));
}

/// Just as it is about to create manifest 2, another node commits 2 and 3, and collects 2.
#[tokio::test]
async fn a_writer_that_stalls_until_its_number_is_free_again_is_not_acknowledged() {
    let files = Arc::new(InMemory::new());
    let other = Arc::new(Store::on(files.clone()));
    load(&other, "d", Mode::Create, "", &[(1, 1)])
        .await
        .unwrap();
    let shared = (other.clone(), Arc::new(AtomicBool::new(false)));
    let stalling = Store::on(Quirky::new(&files, move |call| {
        let (other, has_stalled) = shared.clone();
        async move {
            let is_commit =
                matches!(call, Call::Put { path, .. } if path.as_ref().contains("/manifests/"));
            if is_commit && !has_stalled.swap(true, Ordering::SeqCst) {
                for time in [2, 3] {
                    load(&other, "d", Mode::Append, "", &[(time, time)])
                        .await
                        .unwrap();
                }
                other.collect("d", much_later()).await.unwrap();
            }
            Ok(())
        }
    }));
    let append = async || load(&stalling, "d", Mode::Append, "mine", &[(4, 4)]).await;
    assert_eq!(error_kind(append().await), ErrorKind::Unavailable);
    assert!(!append().await.unwrap().repeated);
    other.collect("d", much_later()).await.unwrap();
    assert_eq!(
        rows(&stalling, "d").await,
        numbered(&[(1, 1), (2, 2), (3, 3), (4, 4)], 1)
    );
}

#[tokio::test]
async fn appends_that_arrive_together_share_commits_and_a_repeated_one_is_added_once() {
    let files = Arc::new(InMemory::new());
    let (store, _) = counting(&files, |_| 0);
    let one =
        async |number: i64| append(&store, &(number / 2).to_string(), "", &[(number / 2, 0)]).await;
    let repeated = join_all((0..40).map(one)).await;
    assert_eq!(
        repeated.into_iter().filter(|&repeated| repeated).count(),
        20
    );
    assert!(rows(&store, "d").await.iter().map(|row| row.time).eq(0..20));
    assert!(store.latest("d").await.unwrap().version < 20);
}

#[tokio::test]
async fn queries_share_a_look_at_the_store_and_only_stale_ones_go_without() {
    let files = Arc::new(InMemory::new());
    let writer = Store::on(files.clone());
    let (exact, reads) = counting(&files, |call| u64::from(matches!(call, Call::Get(_))));
    let stale = Store::on(files.clone()).with_staleness(Duration::from_secs(3_600));
    let version = async |store: &Store, asked| store.pin("d", asked).await.unwrap().0.version;
    append(&writer, "", "", &[(1, 1)]).await;
    assert_eq!([version(&exact, 0).await, version(&stale, 0).await], [1, 1]);

    append(&writer, "", "", &[(2, 2)]).await;
    reads.store(0, Ordering::SeqCst);
    assert_eq!(join_all((0..50).map(|_| version(&exact, 0))).await, [2; 50]);
    assert!(reads.load(Ordering::SeqCst) <= 6, "{reads:?}");
    assert_eq!(version(&stale, 0).await, 1);
    assert_eq!(version(&stale, 2).await, 2);
    append(&stale, "", "", &[(3, 3)]).await;
    assert_eq!(version(&stale, 0).await, 3);
}

#[tokio::test]
async fn retention_drops_whole_segments_without_writing_any() {
    let files = Arc::new(InMemory::new());
    let (store, segments_written) = counting(&files, |call| {
        u64::from(matches!(call, Call::Put { path, .. } if path.as_ref().contains("/segments/")))
    });
    for number in 0..30 {
        let pairs: Vec<_> = (10 * number..10 * number + 10)
            .map(|time| (time, 0))
            .collect();
        append(&store, "", if number == 0 { "100" } else { "" }, &pairs).await;
        store
            .expire(&store.latest("d").await.unwrap())
            .await
            .unwrap();
        let kept = rows(&store, "d").await;
        let horizon = (10 * number + 9 - 100).max(0);
        assert!((horizon - 12..=horizon).contains(&kept[0].time));
        assert!(
            kept.iter()
                .map(|row| row.time)
                .eq(kept[0].time..10 * number + 10)
        );
    }
    assert_eq!(segments_written.load(Ordering::SeqCst), 30);

    append(&store, "", "all", &[(9_000, 0)]).await;
    assert!(
        store
            .expire(&store.latest("d").await.unwrap())
            .await
            .unwrap()
            .is_none()
    );
}

#[tokio::test]
async fn a_row_is_found_in_the_snapshot_that_added_it_or_else_in_the_oldest_left() {
    let files = Arc::new(InMemory::new());
    let store = Store::on(files.clone());
    let version_with = async |row| {
        let latest = store.latest("d").await.unwrap();
        store
            .pin_first_with_more_rows(&latest, row - 1, 0)
            .await
            .unwrap()
            .0
            .version
    };
    append(&store, "", "", &[(0, 0); 9]).await;
    load(&store, "d", Mode::Replace, "", &[(1, 1)])
        .await
        .unwrap();
    for time in 2..20 {
        append(&store, "", "", &[(time, 0)]).await;
    }
    for row in 1..20 {
        assert_eq!(version_with(row).await, row + 1);
    }

    store.collect("d", much_later()).await.unwrap();
    append(&store, "", "", &[(20, 0)]).await;
    let restarted = Store::on(files);
    let latest = restarted.latest("d").await.unwrap();
    let (oldest, _pin) = restarted
        .pin_first_with_more_rows(&latest, 3, 0)
        .await
        .unwrap();
    assert_eq!([oldest.version, latest.version], [20, 21]);
}

#[tokio::test]
async fn a_lone_time_far_ahead_ages_no_rows_until_another_comes_near_it() {
    for is_in_one_segment in [false, true] {
        let store = Store::on(Arc::new(InMemory::new()));
        let kept_after = async |pairs: &[(i64, i64)]| {
            append(&store, "", "100", pairs).await;
            store
                .expire(&store.latest("d").await.unwrap())
                .await
                .unwrap();
            rows(&store, "d")
                .await
                .iter()
                .map(|row| row.time)
                .collect::<Vec<_>>()
        };
        let first = [(0, 0), (50, 0), (9_000, 0)];
        let (early, late) = first.split_at(if is_in_one_segment { 0 } else { 2 });
        if !early.is_empty() {
            kept_after(early).await;
        }
        assert_eq!(kept_after(late).await, [0, 50, 9_000]);
        assert_eq!(kept_after(&[(140, 0)]).await, [50, 140, 9_000]);
        assert_eq!(kept_after(&[(20_000, 0)]).await, [50, 140, 9_000, 20_000]);
        assert_eq!(kept_after(&[(9_010, 0)]).await, [9_000, 9_010, 20_000]);
    }
}
