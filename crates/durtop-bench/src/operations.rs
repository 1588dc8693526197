//! What running a cluster costs: failures, load, slow readers, balance and size.

use std::time::{Duration, Instant};

use durtop_client::{Load, Query};
use futures::future::{try_join, try_join_all};
use tokio::time::sleep;

use crate::Outcome;
use crate::nodes::{Cluster, Node, ask, most_growth, query};
use crate::report::Target::AtMost;
use crate::report::{Report, median};

const WORKERS: usize = 3;
const ROWS: u64 = 10_000_000;
const DATASET: &str = "data";

pub async fn run(report: &mut Report) -> Outcome {
    if report.wants("failover") {
        failover(report, "KILL", "killed", 1.0).await?;
        failover(report, "STOP", "frozen", 5.0).await?;
    }
    if report.wants("slow reader") {
        slow_reader(report).await?;
    }
    if report.wants("balance") {
        balance(report).await?;
    }
    if report.wants("largest") {
        largest(report).await?;
    }
    if report.wants("soak") {
        soak(report).await?;
    }
    Ok(())
}

async fn loaded_cluster() -> Outcome<Cluster> {
    let cluster = Cluster::start(WORKERS)?;
    cluster.load(Load::new(DATASET), ROWS).await?;
    Ok(cluster)
}

/// A query that every shard, and so every worker, has a part in.
fn query_on_every_shard(seed: u64) -> Query {
    query(ROWS, seed).start(1)
}

/// Without a replica, so the shard must be read and indexed again.
async fn failover(report: &mut Report, signal: &str, state: &str, most_seconds: f64) -> Outcome {
    let cluster = loaded_cluster().await?;
    let before = ask(&cluster.client, DATASET, query_on_every_shard(0)).await?;
    cluster.workers[0].signal(signal)?;
    let after = ask(&cluster.client, DATASET, query_on_every_shard(0)).await?;
    if after.summary.rows != before.summary.rows {
        return Err("the answer changed".into());
    }
    let what = format!("seconds for the first query after a worker is {state}");
    report.check(&what, after.millis / 1e3, AtMost(most_seconds));
    Ok(())
}

async fn slow_reader(report: &mut Report) -> Outcome {
    /// Some seconds of light use, in which the allocator gives memory back.
    const SETTLING_QUERIES: u64 = 30;
    const SETTLING_PAUSE: Duration = Duration::from_millis(100);
    /// Long enough for every buffer on the way to fill. The later pauses keep them full.
    const FIRST_PAUSE: Duration = Duration::from_secs(3);
    const LATER_PAUSE: Duration = Duration::from_millis(15);

    let cluster = loaded_cluster().await?;
    // Memory that the load freed goes back to the system first, so that it cannot hide growth.
    for seed in 0..SETTLING_QUERIES {
        ask(&cluster.client, DATASET, query_on_every_shard(seed)).await?;
        sleep(SETTLING_PAUSE).await;
    }
    let before = cluster.memory()?;

    let every_row = Query::new("x1 + x2").back(0);
    let mut answers = cluster.client.query(DATASET, every_row).await?;
    let mut growth = 0.0_f64;
    let mut rows = 0;
    while let Some(batch) = answers.next_batch().await? {
        sleep(if rows == 0 { FIRST_PAUSE } else { LATER_PAUSE }).await;
        rows += batch.num_rows() as u64;
        growth = growth.max(most_growth(&before, &cluster.memory()?));
    }
    if rows != ROWS {
        return Err("the answer is short".into());
    }
    let what = "MB that a 10M-row answer to a slow reader adds on any node";
    report.check(what, growth, AtMost(100.0));
    Ok(())
}

async fn balance(report: &mut Report) -> Outcome {
    /// Placement goes by the number of shards, so this is as many as a default load of 100M rows
    /// has.
    const SHARDS: u64 = 24;

    for workers in [2, 4, 8] {
        let cluster = Cluster::start(workers)?;
        let load = Load::new(DATASET).shard_rows(ROWS.div_ceil(SHARDS));
        cluster.load(load, ROWS).await?;
        let status = cluster.client.status().await?;
        let most_rows = status.workers.iter().map(|worker| worker.rows).max();
        let imbalance = most_rows.unwrap_or(0) as f64 * workers as f64 / ROWS as f64;
        let what = format!("largest worker's rows / mean, {workers} workers");
        report.check(&what, imbalance, AtMost(1.25));
    }
    Ok(())
}

async fn largest(report: &mut Report) -> Outcome {
    const LARGE_ROWS: u64 = 500_000_000;
    const QUERIES: u64 = 300;

    let cluster = Cluster::start(WORKERS)?;
    let client = &cluster.client;
    cluster.load(Load::new("small"), ROWS).await?;
    let start = Instant::now();
    cluster.load(Load::new("large"), LARGE_ROWS).await?;
    let load_seconds = start.elapsed().as_secs_f64();
    let dataset = client.describe("large").await?;

    let mut small_times = Vec::new();
    let mut large_times = Vec::new();
    for seed in 0..QUERIES {
        small_times.push(ask(client, "small", query(ROWS, seed)).await?.millis);
        large_times.push(ask(client, "large", query(LARGE_ROWS, seed)).await?.millis);
    }
    let small = median(small_times);
    let large = median(large_times);

    let workers = client.status().await?.workers;
    let memory_bytes: u64 = workers.iter().map(|worker| worker.memory_bytes).sum();
    let stored_per_row = dataset.bytes as f64 / LARGE_ROWS as f64;
    let memory_per_row = memory_bytes as f64 / (LARGE_ROWS + ROWS) as f64;
    println!(
        "500M rows: {} shards, loaded and indexed in {load_seconds:.0} s; per row, \
         {stored_per_row:.1} bytes stored and {memory_per_row:.1} in memory; {large:.2} ms against \
         {small:.2} ms",
        dataset.shards
    );
    report.check("latency at 500M rows / at 10M", large / small, AtMost(5.0));
    Ok(())
}

const SOAK_CLIENTS: u64 = 64;
const SOAK_MINUTES: usize = 5;
const MINUTE: Duration = Duration::from_secs(60);
/// Bounds the memory that a client's own times take.
const MAX_QUERIES_PER_CLIENT: usize = 1_000_000;

/// Many clients for some minutes. Any error ends the run.
async fn soak(report: &mut Report) -> Outcome {
    let cluster = loaded_cluster().await?;
    let end = Instant::now() + MINUTE * SOAK_MINUTES as u32;
    let clients = (0..SOAK_CLIENTS).map(|number| ask_until(end, &cluster.coordinator, number));
    let (times, memory) = try_join(try_join_all(clients), memory_by_minute(&cluster)).await?;

    let times = times.concat();
    println!(
        "{SOAK_CLIENTS} clients: {} queries, no error, median {:.1} ms; MB by minute, coordinator \
         first: {memory:.0?}",
        times.len(),
        median(times)
    );
    let [first, .., last] = &memory;
    let what = "MB gained by any node from the first minute to the last";
    report.check(what, most_growth(first, last), AtMost(20.0));
    Ok(())
}

/// One client's queries, one after another. Returns the milliseconds of each.
async fn ask_until(end: Instant, coordinator: &Node, client_number: u64) -> Outcome<Vec<f64>> {
    let client = coordinator.connect()?;
    let mut times = Vec::new();
    while Instant::now() < end && times.len() < MAX_QUERIES_PER_CLIENT {
        // No two queries of the run have the same seed.
        let seed = (client_number << 32) | times.len() as u64;
        times.push(ask(&client, DATASET, query(ROWS, seed)).await?.millis);
    }
    Ok(times)
}

async fn memory_by_minute(cluster: &Cluster) -> Outcome<[Vec<f64>; SOAK_MINUTES]> {
    let mut samples: [Vec<f64>; SOAK_MINUTES] = Default::default();
    for sample in &mut samples {
        // A little early, so that the last sample is taken while the clients are still at work.
        sleep(MINUTE - Duration::from_secs(1)).await;
        *sample = cluster.memory()?;
    }
    Ok(samples)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_node_shrinking_does_not_hide_another_growing() {
        assert_eq!(most_growth(&[100.0, 10.0], &[50.0, 15.0]), 5.0);
    }
}
