//! Parallel loads: each row once, whatever is retried, and nothing left by one that fails.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use durtop_core::{ErrorKind, Result};
use durtop_store::{Layout, Load, Loaded, Mode, Store, UploadId};
use futures::StreamExt;
use object_store::ObjectStore;
use object_store::memory::InMemory;
use rand::{RngExt, SeedableRng};

use crate::faults::much_later;
use crate::faulty::{Fault, Faulty};
use crate::{Model, error_kind, numbered, rows, scrambled, stage};

struct Job {
    load: Load,
    id: UploadId,
}

impl Job {
    fn new(mode: Mode, number: u128) -> Self {
        let layout = Layout {
            shard_rows: 10,
            overlap: "3".into(),
            indexes: Vec::new(),
        };
        Self {
            load: Load {
                name: "d".into(),
                mode,
                id: String::new(),
                layout,
                reading: Vec::new(),
                retain: String::new(),
            },
            id: format!("{number:032x}").parse().unwrap(),
        }
    }

    async fn part(&self, store: &Store, pairs: &[(i64, i64)]) -> String {
        let staging = stage(&numbered(pairs, 1)).unwrap();
        let part = store.load_part(&self.load, self.id, staging, pairs.len() as u64);
        part.await.unwrap().token
    }

    async fn commit(&self, store: &Store, tokens: &[String]) -> Result<Loaded> {
        store.commit_parts(&self.load, self.id, tokens).await
    }

    async fn abort(&self, store: &Store) -> bool {
        store.abort_parts("d", self.id).await.unwrap()
    }
}

fn new_store() -> (Arc<InMemory>, Store) {
    let objects = Arc::new(InMemory::new());
    (objects.clone(), Store::on(objects))
}

async fn files_in(objects: &InMemory, folder: &str) -> usize {
    objects.list(Some(&folder.into())).count().await
}

#[tokio::test]
async fn parts_add_up_in_the_order_of_the_commit_however_they_overlap() {
    for seed in 0..20 {
        let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(seed);
        let (objects, store) = new_store();
        let mut model = Model::default();
        for (number, mode) in (1..).zip([Mode::Create, Mode::Append, Mode::Replace, Mode::Append]) {
            let job = Job::new(mode, number);
            let before = model.rows.clone();
            if mode == Mode::Replace {
                model = Model::default();
            }
            let mut tokens = Vec::new();
            for _ in 0..random.random_range(1..7) {
                let first = random.random_range(0..200);
                let times = first..first + random.random_range(1..200);
                let pairs: Vec<(i64, i64)> = (0..random.random_range(0..25))
                    .map(|value| (random.random_range(times.clone()), value))
                    .collect();
                // A speculative copy, through another node.
                job.part(&Store::on(objects.clone()), &pairs).await;
                tokens.push(job.part(&store, &pairs).await);
                model.append(&pairs);
            }
            assert_eq!(rows(&store, "d").await, before);
            assert!(!job.commit(&store, &tokens).await.unwrap().repeated);
            assert!(job.commit(&store, &tokens).await.unwrap().repeated);
            assert!(!job.abort(&store).await);
            if mode != Mode::Create {
                let later = [job.part(&store, &[(1, 1)]).await];
                assert_eq!(
                    error_kind(job.commit(&store, &later).await),
                    ErrorKind::Invalid
                );
            }
            assert_eq!(rows(&store, "d").await, model.rows, "seed {seed}");
            if mode == Mode::Create {
                let segments = store.latest("d").await.unwrap().dataset.segments.len();
                assert_eq!(files_in(&objects, "d/segments").await, segments);
            }
            while store.compact("d").await.unwrap() {}
            assert_eq!(rows(&store, "d").await, model.rows, "seed {seed}");
        }
        // A verdict goes in the sweep after its upload's last parts.
        for _ in 0..2 {
            store.collect("d", much_later()).await.unwrap();
        }
        assert_eq!(files_in(&objects, "d/uploads").await, 0);
        assert_eq!(rows(&store, "d").await, model.rows, "seed {seed}");
    }
}

#[tokio::test]
async fn parts_that_each_have_all_the_times_end_in_shards_of_their_own() {
    let (_, store) = new_store();
    let job = Job::new(Mode::Create, 1);
    let mut tokens = Vec::new();
    for part in 0..8 {
        let pairs: Vec<(i64, i64)> = (0..10).map(|step| (step * 8 + part, 0)).collect();
        tokens.push(job.part(&store, &pairs).await);
    }
    assert_eq!(
        job.commit(&store, &tokens)
            .await
            .unwrap()
            .snapshot
            .shards
            .len(),
        8
    );
    while store.compact("d").await.unwrap() {}
    let snapshot = store.latest("d").await.unwrap();
    for shard in &snapshot.shards {
        assert_eq!((shard.rows, snapshot.segments_in(shard.own).len()), (10, 1));
    }
}

#[tokio::test]
async fn an_upload_that_is_aborted_or_abandoned_leaves_nothing() {
    let (objects, store) = new_store();
    let job = Job::new(Mode::Create, 1);
    let tokens = [job.part(&store, &scrambled(30)).await];
    assert!(job.abort(&store).await);
    assert_eq!(files_in(&objects, "d").await, 0);
    assert_eq!(
        error_kind(job.commit(&store, &tokens).await),
        ErrorKind::Invalid
    );

    job.part(&store, &scrambled(30)).await;
    assert_eq!(store.collect("d", SystemTime::now()).await, Ok(0));
    store.collect("d", much_later()).await.unwrap();
    assert_eq!(
        files_in(&objects, "d/segments").await + files_in(&objects, "d/uploads").await,
        0
    );
}

#[tokio::test]
async fn a_wrong_commit_is_refused_and_can_still_be_aborted() {
    let (objects, store) = new_store();
    let job = Job::new(Mode::Create, 1);
    let token = job.part(&store, &scrambled(30)).await;
    let foreign = Job::new(Mode::Create, 2).part(&store, &[]).await;
    for tokens in [
        vec![],
        vec![token.clone(); 2],
        vec![token.clone(), foreign],
        vec!["../x".into()],
    ] {
        assert_eq!(
            error_kind(job.commit(&store, &tokens).await),
            ErrorKind::Invalid,
            "{tokens:?}"
        );
    }
    let impatient = Store::on(objects.clone()).with_grace(Duration::ZERO);
    tokio::time::sleep(Duration::from_millis(5)).await;
    let refusal = job.commit(&impatient, &[token]).await.err().unwrap();
    assert!(refusal.to_string().contains("has expired"), "{refusal}");
    assert!(job.abort(&store).await);
    assert_eq!(files_in(&objects, "d/segments").await, 0);
}

#[tokio::test]
async fn a_commit_cut_at_any_call_is_whole_or_absent_whether_it_is_then_aborted_or_repeated() {
    let pairs = scrambled(30);
    let mut model = Model::default();
    model.append(&pairs);
    for fault in [Fault::DieBefore, Fault::DieAfter, Fault::Echo] {
        for call in 0.. {
            let (objects, store) = new_store();
            let job = Job::new(Mode::Append, 1);
            let tokens = [
                job.part(&store, &pairs[..12]).await,
                job.part(&store, &pairs[12..]).await,
            ];
            let faulty = Faulty::new(&objects, fault, call);
            let outcome = job
                .commit(&Store::on(Arc::new(faulty.clone())), &tokens)
                .await;
            let store = Store::on(faulty.inner.clone());
            if job.abort(&store).await {
                assert!(outcome.is_err());
                assert_eq!(rows(&store, "d").await, []);
            } else {
                job.commit(&store, &tokens).await.unwrap();
                assert_eq!(rows(&store, "d").await, model.rows);
            }
            if !faulty.has_reached_fault() {
                break;
            }
        }
    }
}
