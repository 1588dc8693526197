//! The small commands that talk to a cluster.

use std::time::Duration;

use durtop_core::{Error, Result};
use durtop_proto::v1 as pb;
use serde_json::{Value, json};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use crate::args::{Connect, DeleteArgs, DropArgs, ReportArgs};
use crate::description::to_json;
use crate::errors::from_client;
use crate::output::{counted, headed, say, size, tell};

/// How long `health` waits without `--timeout`. A busy node has time to answer, and a frozen one
/// does not hang the script that asks.
const HEALTH_TIMEOUT: Duration = Duration::from_secs(5);

pub async fn delete(args: DeleteArgs) -> Result<()> {
    let request = pb::DeleteRequest {
        dataset: args.dataset.clone(),
        start: args.start.unwrap_or_default(),
        end: args.end.unwrap_or_default(),
        r#where: args.filter.unwrap_or_default(),
        tz: args.tz.unwrap_or_default(),
    };
    let client = args.connect.client()?;
    let deleted = client.delete(request).await.map_err(from_client)?;
    say(format_args!(
        "deleted {}; {} is at snapshot {}",
        counted(deleted.rows, "row"),
        args.dataset,
        deleted.snapshot
    ))
}

pub async fn drop(args: DropArgs) -> Result<()> {
    let client = args.connect.client()?;
    let name = &args.dataset;
    client.drop_dataset(name).await.map_err(from_client)?;
    say(format_args!("dropped {name}"))
}

pub async fn datasets(args: ReportArgs) -> Result<()> {
    let client = args.connect.client()?;
    let pb::ListResponse { datasets, damaged } = client.list().await.map_err(from_client)?;
    for pb::DamagedDataset { name, fault } in damaged {
        tell(format_args!(
            "warning: {name} is damaged: {fault}; `durtop verify` says how to mend it"
        ));
    }
    if args.json {
        return say(datasets.iter().map(to_json).collect::<Value>());
    }
    let header = [
        "dataset", "rows", "time", "from", "to", "shards", "stored", "snapshot",
    ];
    say(headed(header, datasets.into_iter().map(dataset_row)))
}

fn dataset_row(dataset: pb::Dataset) -> [String; 8] {
    [
        dataset.name,
        dataset.rows.to_string(),
        dataset.time,
        dataset.first_time,
        dataset.last_time,
        dataset.shards.to_string(),
        size(dataset.bytes),
        dataset.snapshot.to_string(),
    ]
}

/// Prints the report in any case, and then fails if no worker is healthy.
pub async fn status(args: ReportArgs) -> Result<()> {
    let client = args.connect.client()?;
    let status = client.status().await.map_err(from_client)?;
    if args.json {
        say(status_to_json(&status))?;
    } else {
        say(status_report(&status))?;
    }
    if healthy_workers(&status) == 0 {
        return Err(Error::failed("no worker is healthy"));
    }
    Ok(())
}

fn healthy_workers(status: &pb::StatusResponse) -> usize {
    let workers = status.workers.iter();
    workers.filter(|worker| worker.healthy).count()
}

fn status_to_json(status: &pb::StatusResponse) -> Value {
    json!({
        "version": status.version,
        "running_queries": status.running_queries,
        "workers": status.workers.iter().map(worker_to_json).collect::<Value>(),
    })
}

fn worker_to_json(worker: &pb::WorkerStatus) -> Value {
    json!({
        "address": worker.address,
        "healthy": worker.healthy,
        "fault": worker.fault,
        "shards": worker.shards,
        "rows": worker.rows,
        "memory_bytes": worker.memory_bytes,
        "memory_budget": worker.memory_budget,
        "running_calls": worker.running_calls,
    })
}

fn status_report(status: &pb::StatusResponse) -> String {
    let header = ["worker", "shards", "rows", "memory", "state"];
    let table = headed(header, status.workers.iter().map(worker_row));
    format!(
        "durtop {}, {} of {} workers healthy, queries running: {}\n\n{table}",
        status.version,
        healthy_workers(status),
        status.workers.len(),
        status.running_queries,
    )
}

fn worker_row(worker: &pb::WorkerStatus) -> [String; 5] {
    let memory = if worker.healthy {
        let used = size(worker.memory_bytes);
        format!("{used} of {}", size(worker.memory_budget))
    } else {
        String::new()
    };
    let state = if worker.healthy {
        "healthy".to_owned()
    } else {
        format!("down: {}", worker.fault)
    };
    [
        worker.address.clone(),
        worker.shards.to_string(),
        worker.rows.to_string(),
        memory,
        state,
    ]
}

/// Asks gRPC's standard health service, which workers have too.
pub async fn health(args: Connect) -> Result<()> {
    let mut client = HealthClient::new(args.client()?.channel());
    let timeout = args.timeout.unwrap_or(HEALTH_TIMEOUT);
    let check = client.check(HealthCheckRequest::default());
    let Ok(reply) = tokio::time::timeout(timeout, check).await else {
        return Err(Error::failed("no answer in time"));
    };
    let reply = reply.map_err(|status| from_client(status.into()))?;
    if reply.into_inner().status() != ServingStatus::Serving {
        return Err(Error::failed("not serving"));
    }
    say("serving")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_worker_that_is_down_shows_its_fault_and_no_memory() {
        let up = pb::WorkerStatus {
            address: "a:1".into(),
            healthy: true,
            shards: 2,
            rows: 10,
            memory_bytes: 5,
            memory_budget: 9,
            ..Default::default()
        };
        let down = pb::WorkerStatus {
            address: "b:1".into(),
            fault: "refused".into(),
            ..Default::default()
        };
        let status = pb::StatusResponse {
            version: "1.2.3".into(),
            running_queries: 4,
            workers: vec![up, down],
        };
        let expected = "\
durtop 1.2.3, 1 of 2 workers healthy, queries running: 4

worker  shards  rows  memory      state
a:1     2       10    5 B of 9 B  healthy
b:1     0       0                 down: refused";
        assert_eq!(status_report(&status), expected);
    }
}
