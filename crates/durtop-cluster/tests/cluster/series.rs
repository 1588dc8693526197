//! Series and periods equal brute force on any layout, and after late rows and deletes.

use durtop_client::proto::{DeleteRequest, QueryRequest};
use durtop_client::{Client, Load, Query};
use durtop_oracle::{Axis, Case, Data, pick, seeds};

use crate::Cluster;
use crate::exactness::{found, load, question};

/// Returns how many answers there are.
async fn check(client: &Client, case: &Case, data: &Data, parts: u32) -> usize {
    let request = QueryRequest {
        tz: case.tz.clone(),
        rival: case.rival,
        durability: true,
        snapshot: client.describe("data").await.unwrap().snapshot,
        ..question(case).into()
    };
    let mut batches = Vec::new();
    for index in 0..parts {
        let query = Query::from(request.clone()).partition(index, parts);
        let rows = async { client.query("data", query).await?.collect().await };
        batches.extend(
            rows.await
                .unwrap_or_else(|error| panic!("{error}: {request:?}")),
        );
    }
    let expected = case.solve(data);
    assert!(found(&batches, data.axis) == expected, "{request:?}");
    expected.len()
}

#[tokio::test(flavor = "multi_thread")]
async fn series_and_periods_equal_brute_force_for_any_layout() {
    let cluster = Cluster::start(1 << 30, 8).await;
    let mut answers = 0;
    for (_, mut random) in seeds(30) {
        let rows = pick(&mut random, &[0, 3, 60, 200, 200, 200]);
        let data = Data::random(&mut random, rows);
        load(&cluster.client, &mut random, &data).await;
        for _ in 0..8 {
            let case = Case::random_with_series(&mut random, &data);
            answers += check(&cluster.client, &case, &data, pick(&mut random, &[1, 1, 3])).await;
        }
    }
    assert!(answers > 2_000, "the cases are too easy: {answers} answers");
}

/// A change to an early shard leaves the later ones' tables as they were, but not their series.
#[tokio::test(flavor = "multi_thread")]
async fn what_was_prepared_before_a_change_to_an_earlier_shard_is_not_used_after_it() {
    // The smaller budget holds only a few prepared shards.
    for memory in [1 << 30, 60_000] {
        let cluster = Cluster::start(memory, 8).await;
        let client = &cluster.client;
        let (_, mut random) = seeds(1).next().unwrap();
        let mut data = Data {
            axis: Axis::Integer,
            ..Data::random(&mut random, 130)
        };
        // The last ten rows are late.
        for (record, row) in data.records.iter_mut().zip(0..) {
            record.time = row % 120;
        }
        let before = Data {
            records: data.records[..120].to_vec(),
            ..data.clone()
        };
        let cases = std::iter::repeat_with(|| Case::random_with_series(&mut random, &data));
        let cases: Vec<Case> = cases
            .filter(|case| case.last.is_empty() && case.k > 1)
            .take(12)
            .collect();
        let check_all = async |data: &Data| {
            for case in &cases {
                check(client, case, data, 1).await;
            }
        };

        let rows = data.batch();
        let layout = Load::new("data").time("t").shard_rows(20);
        client
            .load(layout, rows.schema(), &[rows.slice(0, 120)])
            .await
            .unwrap();
        check_all(&before).await;
        client
            .load(
                Load::new("data").append(),
                rows.schema(),
                &[rows.slice(120, 10)],
            )
            .await
            .unwrap();
        check_all(&data).await;
        let newest = DeleteRequest {
            dataset: "data".into(),
            r#where: "_row > 125".into(),
            ..Default::default()
        };
        client.delete(newest).await.unwrap();
        data.records.truncate(125);
        check_all(&data).await;
    }
}
