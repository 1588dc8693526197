//! Answers that are too large for one page, or for one part of a page, on every layout.
//!
//! Brute force is too slow at these sizes. One shard with S-Base stands in for it: that settles no
//! rank across shards, uses no bound, and is itself compared with brute force in `exactness`.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, Int64Array, RecordBatch, StringArray};
use arrow_select::concat::concat_batches;
use durtop_client::proto::{Algorithm, BatchRequest, QueryRequest, Summary, Ties};
use durtop_client::{Client, Load};
use durtop_oracle::{Random, pick, seeds};
use rand::RngExt;

use crate::Cluster;

const ROWS: i64 = 12_000;

/// The time `t`; the scores `noise`, `rising`, `falling` and `valley`; the skewed groups `name` and
/// `id`; and so many more columns of numbers.
fn table(random: &mut Random, more_columns: usize) -> RecordBatch {
    let mut time = 0;
    let times = (0..ROWS).map(|_| {
        time += random.random_range(0..3);
        time
    });
    let mut columns: Vec<(String, ArrayRef)> =
        vec![("t".into(), Arc::new(Int64Array::from_iter_values(times)))];
    type Trend = fn(i64) -> i64;
    let shapes: [(&str, Trend); 4] = [
        ("noise", |_| 0),
        ("rising", |row| row),
        ("falling", |row| -row),
        ("valley", |row| (row - ROWS / 2).abs()),
    ];
    for (name, trend) in shapes {
        let scores = (0..ROWS).map(|row| (trend(row) + random.random_range(0..400)) as f64);
        columns.push((
            name.into(),
            Arc::new(Float64Array::from_iter_values(scores)),
        ));
    }
    let mut skewed = |groups: f64| groups.powf(random.random()) as i64;
    let names: Vec<String> = (0..ROWS)
        .map(|_| format!("name {}", skewed(30.0)))
        .collect();
    columns.push(("name".into(), Arc::new(StringArray::from(names))));
    let ids = (0..ROWS).map(|_| skewed(5_000.0));
    columns.push(("id".into(), Arc::new(Int64Array::from_iter_values(ids))));
    for column in 0..more_columns as i64 {
        let cells = (0..ROWS).map(|row| (row * 7_919 + column) % 10_007);
        columns.push((
            format!("more{column}"),
            Arc::new(Int64Array::from_iter_values(cells)),
        ));
    }
    RecordBatch::try_from_iter(columns).unwrap()
}

async fn load(client: &Client, load: Load, table: &RecordBatch) {
    client
        .load(load.time("t"), table.schema(), std::slice::from_ref(table))
        .await
        .unwrap();
}

async fn answer(client: &Client, dataset: &str, request: &QueryRequest) -> (RecordBatch, Summary) {
    let mut answers = client.query(dataset, request.clone().into()).await.unwrap();
    let batches = answers.collect().await.unwrap();
    (
        concat_batches(&answers.schema(), &batches).unwrap(),
        answers.summary().unwrap().clone(),
    )
}

/// In a batch, a query starts with the smallest pages.
async fn answer_in_batch(client: &Client, dataset: &str, request: &QueryRequest) -> RecordBatch {
    let query = QueryRequest {
        durability: false,
        claims: false,
        rival: false,
        ..request.clone()
    };
    let batch = BatchRequest {
        queries: vec![query],
        durability: request.durability,
        claims: request.claims,
        rival: request.rival,
        ..Default::default()
    };
    let mut answers = client.batch(dataset, batch.into()).await.unwrap();
    let batches = answers.collect().await.unwrap();
    let mut rows = concat_batches(&answers.schema(), &batches).unwrap();
    rows.remove_column(rows.num_columns() - 1);
    rows
}

fn nearly_every_row() -> QueryRequest {
    QueryRequest {
        score: "rising".into(),
        k: Some(200),
        back: "3000".into(),
        by: vec!["name".into()],
        explain: true,
        ..Default::default()
    }
}

fn random_request(random: &mut Random) -> QueryRequest {
    let [back, ahead] = pick(
        random,
        &[
            ["all", ""],
            ["3000", ""],
            ["", "5000"],
            ["700", "2500"],
            ["900rows", "40rows"],
        ],
    );
    let by = pick::<&[&str]>(random, &[&[], &["name"], &["id"]]);
    QueryRequest {
        score: pick(
            random,
            &[
                "noise",
                "rising",
                "falling",
                "valley",
                "rolling_avg(valley / 7, '4000') - lag(noise, 9)",
            ],
        )
        .into(),
        k: Some(pick(random, &[1, 1, 3, 40, 2_000])),
        back: back.into(),
        ahead: ahead.into(),
        by: by.iter().map(|&name| name.into()).collect(),
        start: pick(random, &["", "", "", "11500"]).into(),
        r#where: pick(
            random,
            &["", "", "", "name != 'name 1'", "id in (40, 41, 42)"],
        )
        .into(),
        ties: pick(random, &[Ties::Share, Ties::Strict, Ties::First]).into(),
        complete: random.random_bool(0.2),
        rival: random.random_bool(0.4),
        having: pick(random, &["", "", "noise > 100"]).into(),
        durability: random.random_bool(0.4),
        claims: random.random_bool(0.15),
        explain: true,
        ..Default::default()
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn skewed_groups_large_k_and_trends_give_the_same_rows_on_any_layout() {
    let cluster = Cluster::start(1 << 30, 8).await;
    let client = &cluster.client;
    let mut fetched_apart = 0;
    for (seed, mut random) in seeds(4) {
        // The cells of a wide table's answers are read from the store, and fewer fit a page.
        let table = table(&mut random, [30, 0][seed as usize % 2]);
        let shard_rows = [6_000, 4_000, 1_500, 500][seed as usize % 4];
        let layout = Load::new("cut")
            .shard_rows(shard_rows)
            .overlap(pick(&mut random, &["0", "", "900"]));
        // Every third row comes late, so that segments overlap.
        let in_turn = |late: bool| {
            let wanted = (0..ROWS)
                .map(|row| Some((row % 3 == 0 && seed >= 2) == late))
                .collect();
            arrow_select::filter::filter_record_batch(&table, &wanted).unwrap()
        };
        for (name, first) in [("whole", Load::new("whole")), ("cut", layout)] {
            load(client, first.replace(), &in_turn(false)).await;
            load(client, Load::new(name).append(), &in_turn(true)).await;
        }

        for turn in 0..8 {
            let request = match turn {
                0 => nearly_every_row(),
                _ => random_request(&mut random),
            };
            let by_sorting = QueryRequest {
                algorithm: Algorithm::SBase.into(),
                ..request.clone()
            };
            let (expected, _) = answer(client, "whole", &by_sorting).await;
            let found = if turn > 0 && random.random_bool(0.3) {
                answer_in_batch(client, "cut", &request).await
            } else {
                let (found, summary) = answer(client, "cut", &request).await;
                let mut steps = summary.plan.iter().flat_map(|shard| &shard.steps);
                fetched_apart += usize::from(steps.any(|step| step == "rows"));
                found
            };
            assert!(
                found.columns() == expected.columns(),
                "seed {seed}: {request:?}"
            );
        }
    }
    assert!(fetched_apart > 0, "the cases are too easy");
}

#[tokio::test]
async fn on_a_rising_trend_answers_do_not_each_visit_every_shard() {
    const SHARDS: u64 = 24;
    let cluster = Cluster::start(1 << 30, 8).await;
    let (_, mut random) = seeds(1).next().unwrap();
    let layout = Load::new("d").shard_rows(ROWS as u64 / SHARDS).overlap(0);
    load(&cluster.client, layout, &table(&mut random, 0)).await;
    let request = QueryRequest {
        score: "rising".into(),
        k: Some(600),
        back: "all".into(),
        ..Default::default()
    };
    let (_, summary) = answer(&cluster.client, "d", &request).await;
    assert_eq!(summary.rows, ROWS as u64);
    // Each is sent once, and probes the shards of its first round. Visiting all would make it 12.
    assert!(
        summary.boundary_rows < 6 * summary.rows,
        "{}",
        summary.boundary_rows
    );
}

#[tokio::test]
async fn a_wide_dataset_takes_about_the_memory_of_a_narrow_one() {
    let mut memory = Vec::new();
    for more_columns in [0, 93] {
        let cluster = Cluster::start(1 << 30, 8).await;
        let (_, mut random) = seeds(1).next().unwrap();
        let table = table(&mut random, more_columns);
        load(&cluster.client, Load::new("d"), &table).await;
        let request = QueryRequest {
            score: "noise".into(),
            back: "1000".into(),
            ..Default::default()
        };
        let (found, _) = answer(&cluster.client, "d", &request).await;
        let numbers = found["_row"].as_any().downcast_ref::<Int64Array>().unwrap();
        let positions: Int64Array = numbers.unary(|number| number - 1);
        let last = table.num_columns() - 1;
        let expected = arrow_select::take::take(table.column(last), &positions, None).unwrap();
        assert!(!positions.is_empty() && found.column(last) == &expected);

        let workers = cluster.client.status().await.unwrap().workers;
        memory.push(
            workers
                .iter()
                .map(|worker| worker.memory_bytes)
                .sum::<u64>(),
        );
    }
    assert!(0 < memory[1] && memory[1] <= memory[0], "{memory:?}");
}
