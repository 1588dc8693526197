//! Under a feed of small appends, some of them late, queries and watches equal the brute force.

use std::collections::BTreeSet;
use std::ops::Range;

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use durtop_client::proto::query_service_client::QueryServiceClient;
use durtop_client::proto::watch_response::Part;
use durtop_client::proto::{QueryRequest, WatchRequest};
use durtop_client::{Client, Code, Load, Query, Watch};
use durtop_oracle::{Case, Data, Expected, Random, pick, seeds};
use rand::RngExt;

use crate::Cluster;
use crate::exactness::{found, question};

/// Records in order of time, but for a few that come a little late and fewer that come very late.
fn arriving(random: &mut Random, rows: usize) -> Data {
    let mut data = Data::random(random, rows);
    data.records.sort_by_key(|record| record.time);
    for place in 1..rows {
        if random.random_bool(0.1) {
            let lateness = pick(random, &[1, 2, 5, 9, rows]);
            data.records
                .swap(place, place - random.random_range(0..=lateness.min(place)));
        }
    }
    data
}

fn first_rows(data: &Data, rows: usize) -> Data {
    Data {
        axis: data.axis,
        records: data.records[..rows].to_vec(),
    }
}

/// The rows of a first load, and of each small append after it.
fn loads(random: &mut Random, rows: usize) -> Vec<Range<usize>> {
    let mut loads = Vec::new();
    let mut start = 0;
    while start < rows {
        let most = if start == 0 { rows / 2 } else { 3 };
        let end = rows.min(start + random.random_range(1..=most));
        loads.push(start..end);
        start = end;
    }
    loads
}

async fn send(client: &Client, load: Load, data: &Data, rows: &Range<usize>) -> u64 {
    let batch = data.batch().slice(rows.start, rows.len());
    let load = if rows.start == 0 {
        load.replace()
    } else {
        load.append()
    };
    let loaded = client.load(load.time("t"), batch.schema(), &[batch]).await;
    loaded.unwrap().dataset.unwrap().shards
}

fn request(case: &Case) -> Query {
    let request = QueryRequest {
        tz: case.tz.clone(),
        rival: case.rival,
        durability: true,
        ..question(case).into()
    };
    request.into()
}

/// The brute force takes the range for `minmax` and the time that `last` counts from out of all the
/// rows, and not out of those so far.
fn case(random: &mut Random, data: &Data, suits: impl Fn(&Case) -> bool) -> Case {
    loop {
        let draw = pick(
            random,
            &[
                Case::random,
                Case::random_with_more,
                Case::random_with_series,
            ],
        );
        let case = draw(random, data);
        if suits(&case) && !case.score.contains("minmax") && case.last.is_empty() {
            return case;
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn queries_equal_brute_force_as_a_tail_grows_and_joins_its_shard() {
    let cluster = Cluster::start(1 << 30, 8).await;
    let client = &cluster.client;
    let mut shard_counts = BTreeSet::new();
    for (seed, mut random) in seeds(8) {
        let data = arriving(&mut random, 120);
        let overlap = pick(&mut random, &["", "all"]);
        let layout = Load::new("data")
            .shard_rows(pick(&mut random, &[30, 90, 1_000]))
            .overlap(overlap);
        // The same question again and again meets what was cached for earlier snapshots.
        let standing = case(&mut random, &data, |_| true);
        for rows in loads(&mut random, 120) {
            shard_counts.insert(send(client, layout.clone(), &data, &rows).await);
            let so_far = first_rows(&data, rows.end);
            let fresh = case(&mut random, &data, |_| true);
            let case = pick(&mut random, &[&standing, &fresh]);
            let batches = client
                .query("data", request(case))
                .await
                .unwrap()
                .collect()
                .await;
            assert!(
                found(&batches.unwrap(), data.axis) == case.solve(&so_far),
                "seed {seed}, {rows:?}: {:?}",
                request(case)
            );
        }
    }
    assert!(shard_counts.contains(&5), "no tail grew: {shard_counts:?}");
}

/// Reads until the watch has given as many answers as are expected.
async fn read(watch: &mut Watch, expected: &[Expected]) -> Vec<RecordBatch> {
    let mut batches: Vec<RecordBatch> = Vec::new();
    while expected
        .last()
        .is_some_and(|last| watch.last_row() < last.row)
    {
        // A watch that had lost the last answer would wait for ever.
        let batch = tokio::time::timeout(std::time::Duration::from_secs(60), watch.next_batch());
        batches.push(batch.await.unwrap().unwrap());
    }
    batches
}

#[tokio::test(flavor = "multi_thread")]
async fn each_row_is_judged_on_the_snapshot_that_added_it_whether_live_or_later() {
    let cluster = Cluster::start(1 << 30, 8).await;
    let client = &cluster.client;
    let mut alerts = 0;
    for (seed, mut random) in seeds(8) {
        let data = arriving(&mut random, 80);
        let looks_back = |case: &Case| case.ahead.is_empty() && case.per.is_empty();
        let cases = [(); 4].map(|()| case(&mut random, &data, looks_back));
        let loads = loads(&mut random, 80);
        let layout = Load::new("data").shard_rows(pick(&mut random, &[10, 1_000]));
        send(client, layout.clone(), &data, &loads[0]).await;
        let mut live = Vec::new();
        for case in &cases {
            live.push(client.watch("data", request(case), None).await.unwrap());
        }
        for rows in &loads[1..] {
            send(client, layout.clone(), &data, rows).await;
        }

        for (case, mut live) in cases.iter().zip(live) {
            let judged = |rows: &Range<usize>| {
                let mut answers = case.solve(&first_rows(&data, rows.end));
                answers.retain(|answer| answer.row > rows.start as u64);
                answers.sort_by_key(|answer| answer.row);
                answers
            };
            let all: Vec<Expected> = loads.iter().flat_map(judged).collect();
            let resumed_after = random.random_range(0..60);
            let mut resumed = client
                .watch("data", request(case), Some(resumed_after))
                .await
                .unwrap();
            for (watch, after) in [
                (&mut live, loads[0].end as u64),
                (&mut resumed, resumed_after),
            ] {
                let expected = &all[all.partition_point(|answer| answer.row <= after)..];
                let batches = read(watch, expected).await;
                assert!(
                    found(&batches, data.axis) == expected,
                    "seed {seed}, after {after}: {:?}",
                    request(case)
                );
                alerts += expected.len();
            }
        }
    }
    assert!(alerts > 300, "the cases are too easy: {alerts} alerts");
}

fn numbers(rows: impl IntoIterator<Item = i64>) -> RecordBatch {
    let cells: arrow_array::ArrayRef =
        std::sync::Arc::new(arrow_array::Int64Array::from_iter_values(rows));
    RecordBatch::try_from_iter([("t", cells)]).unwrap()
}

async fn load(client: &Client, load: Load, rows: RecordBatch) {
    client
        .load(load.time("t"), rows.schema(), &[rows])
        .await
        .unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_large_append_comes_whole_and_in_order_past_a_watcher_that_reads_nothing() {
    const ROWS: i64 = 300_000;
    let cluster = Cluster::start(1 << 30, 8).await;
    let client = &cluster.client;
    let every_row = || Query::new("t").back("0");
    load(client, Load::new("d"), numbers([0])).await;
    let silent_client = Client::builder(&cluster.url).build().unwrap();
    let _silent = silent_client.watch("d", every_row(), None).await.unwrap();
    let mut watch = client.watch("d", every_row(), None).await.unwrap();
    load(client, Load::new("d").append(), numbers((1..=ROWS).rev())).await;
    load(client, Load::new("d").append(), numbers([-1])).await;
    let mut rows = Vec::new();
    while watch.last_row() < ROWS as u64 + 2 {
        let batch = watch.next_batch().await.unwrap();
        rows.extend_from_slice(batch["_row"].as_primitive::<Int64Type>().values());
    }
    assert!(rows.into_iter().eq(2..=ROWS + 2));
}

#[tokio::test]
async fn a_watch_ends_with_its_dataset_and_has_a_limit_of_its_own() {
    let cluster = Cluster::start(1 << 30, 1).await;
    let client = &cluster.client;
    let watch = async || client.watch("d", Query::new("t").back("5"), None).await;
    load(client, Load::new("d"), numbers([1])).await;
    let mut watches = Vec::new();
    for _ in 0..16 {
        watches.push(watch().await.unwrap());
    }
    assert_eq!(watch().await.err().unwrap().code(), Code::ResourceExhausted);
    client.query("d", Query::new("t").back("5")).await.unwrap();

    load(client, Load::new("d").replace(), numbers([1, 2])).await;
    for watch in &mut watches {
        let error = watch.next_batch().await.unwrap_err();
        assert!(error.to_string().ends_with("has been replaced"), "{error}");
    }
    let mut last = watch().await.unwrap();
    client.drop_dataset("d").await.unwrap();
    assert_eq!(last.next_batch().await.unwrap_err().code(), Code::NotFound);
}

#[tokio::test]
async fn generated_code_gets_typed_rows_and_cannot_resume_on_a_replacement() {
    let cluster = Cluster::start(1 << 30, 1).await;
    let client = &cluster.client;
    load(client, Load::new("d"), numbers([1, 2])).await;
    let mut service = QueryServiceClient::new(client.channel());
    let mut request = WatchRequest {
        query: Some(QueryRequest {
            dataset: "d".into(),
            ..Query::new("t").back("5").into()
        }),
        after_row: Some(1),
        identity: None,
    };
    let mut messages = service.watch(request.clone()).await.unwrap().into_inner();
    let header = messages.message().await.unwrap().unwrap();
    let rows = messages.message().await.unwrap().unwrap();
    assert!(matches!(header.part, Some(Part::Header(_))));
    assert!(matches!(rows.part, Some(Part::Rows(rows)) if rows.rows.len() == 1));
    assert_eq!([header.last_row, rows.last_row], [1, 2]);

    request.identity = Some(header.identity);
    load(client, Load::new("d").replace(), numbers([1, 2, 3])).await;
    assert_eq!(
        service.watch(request).await.unwrap_err().code(),
        Code::NotFound
    );
}
