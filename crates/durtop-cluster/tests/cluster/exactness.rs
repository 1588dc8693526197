use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::{Array, RecordBatch};
use durtop_client::proto::{self, Algorithm, QueryRequest};
use durtop_client::{Batch, Client, Code, Load, Query};
use durtop_core::internal::{ExactColumn, NANOS, NANOS_PER_DAY};
use durtop_oracle::{Axis, Case, Data, Expected, Random, Record, Rival, pick, seeds};
use rand::RngExt;

use crate::Cluster;

pub fn question(case: &Case) -> Query {
    let Case {
        score,
        k,
        back,
        ahead,
        start,
        end,
        filter,
        by,
        lowest,
        complete,
        having,
        min_history,
        last,
        per,
        per_offset,
        ..
    } = case.clone();
    let ties = match (case.strict, case.first) {
        (true, _) => proto::Ties::Strict,
        (_, true) => proto::Ties::First,
        _ => proto::Ties::Share,
    };
    QueryRequest {
        score,
        k: Some(k),
        back,
        ahead,
        start,
        end,
        r#where: filter,
        by,
        lowest,
        complete,
        having,
        min_history,
        last,
        per,
        per_offset,
        ties: ties.into(),
        ..Default::default()
    }
    .into()
}

pub fn found(batches: &[RecordBatch], axis: Axis) -> Vec<Expected> {
    let unit = match axis {
        Axis::Quarters => NANOS / 4,
        Axis::Date => NANOS_PER_DAY,
        Axis::Integer | Axis::Seconds => NANOS,
    };
    let row = |batch: &RecordBatch, row: usize| {
        let integer = |name: &str| batch[name].as_primitive::<Int64Type>().value(row);
        let time = |name| {
            batch
                .column_by_name(name)
                .filter(|c| c.is_valid(row))
                .map(|c| (ExactColumn::of(c).unwrap().at(row) / unit) as i64)
        };
        let (score, complete) = (
            batch["_score"].as_primitive::<Float64Type>().value(row),
            batch["_complete"].as_boolean().value(row),
        );
        Expected {
            row: integer("_row") as u64,
            score,
            rank: integer("_rank") as u32,
            complete,
            since: time("_since"),
            until: time("_until"),
            rival: time("_rival_time").map(|time| Rival {
                row: integer("_rival_row") as u64,
                time,
                score: batch["_rival_score"]
                    .as_primitive::<Float64Type>()
                    .value(row),
                margin: batch["_margin"].as_primitive::<Float64Type>().value(row),
            }),
        }
    };
    batches
        .iter()
        .flat_map(|batch| (0..batch.num_rows()).map(move |i| row(batch, i)))
        .collect()
}

/// Mostly neither a sort nor a limit. Either is applied to the right answer too.
fn sort_at_random(
    random: &mut Random,
    data: &Data,
    expected: &mut Vec<Expected>,
) -> (&'static str, Option<u32>) {
    let record = |answer: &Expected| &data.records[answer.row as usize - 1];
    let sort = pick(
        random,
        &["", "", "", "_score desc", "n DESC, \"team\", _rank"],
    );
    match sort {
        "" => {}
        "_score desc" => expected.sort_by(|a, b| b.score.partial_cmp(&a.score).unwrap()),
        _ => expected.sort_by_key(|answer| {
            let Record { n, team, .. } = record(answer);
            (
                std::cmp::Reverse(*n),
                team.is_none(),
                team.clone(),
                answer.rank,
            )
        }),
    }
    let limit = pick(
        random,
        &[None, None, None, None, Some(0), Some(1), Some(12)],
    );
    expected.truncate(limit.map_or(usize::MAX, |limit| limit as usize));
    (sort, limit)
}

fn assert_rivals_have_their_cells(batches: &[RecordBatch], data: &Data) {
    for batch in batches {
        let Some(teams) = batch.column_by_name("_rival_team") else {
            continue;
        };
        let rows = batch["_rival_row"].as_primitive::<Int64Type>().iter();
        let expected = rows.map(|row| data.records[row? as usize - 1].team.as_deref());
        assert!(teams.as_string::<i64>().iter().eq(expected));
    }
}

/// Loads the data in a random layout, sometimes in several appends.
pub async fn load(client: &Client, random: &mut Random, data: &Data) {
    let (batch, times) = (data.batch(), || {
        data.records.iter().map(|record| record.time)
    });
    let span = (times().max().unwrap_or(0) - times().min().unwrap_or(0))
        / pick(random, &[1, 5, 30, 1_000_000]);
    let overlap = match data.axis {
        _ if random.random_bool(0.2) => pick(random, &["", "all", "0"]).to_owned(),
        Axis::Date => format!("{span}d"),
        Axis::Seconds => format!("{span}s"),
        Axis::Integer | Axis::Quarters => data.text(span),
    };
    let shard_rows = batch.num_rows() as u64 / pick(random, &[1, 2, 5, 13, 30]) + 1;
    let step = batch.num_rows() / pick(random, &[1, 1, 3]) + 1;
    for start in (0..batch.num_rows().max(1)).step_by(step) {
        let load = Load::new("data")
            .time("t")
            .shard_rows(shard_rows)
            .overlap(&overlap);
        let piece = [batch.slice(start, step.min(batch.num_rows() - start))];
        client
            .load(
                if start == 0 {
                    load.replace()
                } else {
                    load.append()
                },
                batch.schema(),
                &piece,
            )
            .await
            .unwrap();
    }
}

#[tokio::test]
async fn the_cluster_equals_brute_force_for_any_layout() {
    let cluster = Cluster::start(1 << 30, 8).await;
    let (client, mut crossing, mut surveyed) = (&cluster.client, 0, 0);
    for (seed, mut random) in seeds(80) {
        let rows = pick(&mut random, &[0, 3, 60, 300, 300, 700]);
        let data = Data::random(&mut random, rows);
        load(client, &mut random, &data).await;
        for turn in 0..10 {
            let draw = if turn < 4 {
                Case::random
            } else {
                Case::random_with_more
            };
            let case = draw(&mut random, &data);
            let durability = random.random_bool(0.5);
            let mut expected = case.solve(&data);
            expected
                .iter_mut()
                .filter(|_| !durability)
                .for_each(|answer| (answer.since, answer.until) = (None, None));
            let algorithm = pick(&mut random, &[1, 1, 1, 2, 3, 4, 5, 6]);
            let count = pick(&mut random, &[1, 1, 4]);
            let (sort, limit) = match count {
                1 => sort_at_random(&mut random, &data, &mut expected),
                _ => ("", None),
            };
            let request = QueryRequest {
                tz: case.tz.clone(),
                rival: case.rival,
                select: pick::<&[&str]>(&mut random, &[&[], &["n", "team"]])
                    .iter()
                    .map(|&name| name.into())
                    .collect(),
                sort: sort.into(),
                limit,
                durability,
                algorithm,
                explain: true,
                ..question(&case).into()
            };
            let mut batches = Vec::new();
            let parts = async {
                let request = QueryRequest {
                    snapshot: client.describe("data").await?.snapshot,
                    ..request.clone()
                };
                for index in 0..count {
                    let mut answers = client
                        .query("data", Query::from(request.clone()).partition(index, count))
                        .await?;
                    batches.extend(answers.collect().await?);
                    let summary = answers.summary().unwrap();
                    crossing += usize::from(summary.boundary_rows > 0);
                    surveyed +=
                        usize::from(summary.plan.iter().any(|shard| shard.steps[0] == "summit"));
                }
                Ok::<_, durtop_client::Error>(())
            };
            match parts.await {
                Ok(()) => {
                    assert!(
                        found(&batches, data.axis) == expected,
                        "seed {seed}: {request:?}"
                    );
                    assert_rivals_have_their_cells(&batches, &data);
                }
                Err(error) => {
                    assert!(
                        algorithm == Algorithm::SBand as i32
                            && error.to_string().contains("monotone"),
                        "{error}"
                    )
                }
            }
        }
    }
    assert!(
        crossing > 150 && surveyed > 30,
        "the cases are too easy: {crossing} crossed shards, {surveyed} were surveyed"
    );
}

#[tokio::test]
async fn a_batch_equals_its_queries_and_outlives_a_wrong_one() {
    let cluster = Cluster::start(1 << 30, 8).await;
    for (_, mut random) in seeds(3) {
        let data = Data::random(&mut random, 300);
        load(&cluster.client, &mut random, &data).await;
        let mut cases: Vec<Case> =
            std::iter::repeat_with(|| Case::random_with_more(&mut random, &data))
                .filter(|case| case.tz.is_empty())
                .take(120)
                .collect();
        cases.iter_mut().for_each(|case| case.rival = true);
        let mut queries: Vec<Query> = cases.iter().map(question).collect();
        queries[70] = Query::new("nothing").back(0);
        let mut answers = cluster
            .client
            .batch(
                "data",
                Batch::new(queries).select(["t"]).durability().rival(),
            )
            .await
            .unwrap();
        let batches = answers.collect().await.unwrap();
        let numbers = batches.iter().flat_map(|batch| {
            batch["_query"]
                .as_primitive::<Int64Type>()
                .values()
                .to_vec()
        });
        let expected = cases
            .iter()
            .zip(1..)
            .filter(|(_, n)| *n != 71)
            .flat_map(|(case, n)| case.solve(&data).into_iter().map(move |e| (n, e)));
        assert!(numbers.zip(found(&batches, data.axis)).eq(expected));
        assert!(
            matches!(answers.failures(), [failure] if failure.number == 71 && failure.message.contains("no column"))
        );
    }
}

#[tokio::test]
async fn the_parts_of_a_sorted_or_limited_answer_are_refused() {
    let cluster = Cluster::start(1 << 30, 8).await;
    let (_, mut random) = seeds(1).next().unwrap();
    let data = Data::random(&mut random, 9);
    load(&cluster.client, &mut random, &data).await;
    let snapshot = cluster.client.describe("data").await.unwrap().snapshot;
    let half = || Query::new("a").back(0).snapshot(snapshot).partition(0, 2);
    for query in [half().sort("_score"), half().limit(5)] {
        let error = cluster.client.query("data", query).await.err().unwrap();
        assert!(error.to_string().contains("whole answer"), "{error}");
    }
}

#[tokio::test]
async fn data_beyond_the_memory_budget_is_read_again_and_a_shard_beyond_it_is_refused() {
    const BUDGET: u64 = 60_000;
    let (cluster, (_, mut random)) = (Cluster::start(BUDGET, 8).await, seeds(1).next().unwrap());
    let mut data = Data {
        axis: Axis::Integer,
        ..Data::random(&mut random, 4_000)
    };
    data.records
        .iter_mut()
        .zip(0..)
        .for_each(|(record, time)| record.time = time);
    let (client, batch) = (&cluster.client, [data.batch()]);
    client
        .load(
            Load::new("data").time("t").shard_rows(200),
            batch[0].schema(),
            &batch,
        )
        .await
        .unwrap();
    for case in (0..6).map(|_| Case::random(&mut random, &data)) {
        let batches = client
            .query("data", question(&case).durability())
            .await
            .unwrap()
            .collect()
            .await
            .unwrap();
        assert!(found(&batches, data.axis) == case.solve(&data));
        assert!(
            client
                .status()
                .await
                .unwrap()
                .workers
                .iter()
                .all(|worker| worker.memory_bytes <= BUDGET)
        );
    }
    client
        .load(Load::new("whole").time("t"), batch[0].schema(), &batch)
        .await
        .unwrap();
    let error = client
        .query("whole", Query::new("a").back(5))
        .await
        .err()
        .unwrap();
    assert!(
        error.code() == Code::ResourceExhausted && error.to_string().contains("--memory"),
        "{error}"
    );
}
