//! Datasets and workers as the API describes them.

use std::sync::Arc;

use durtop_core::Result;
use durtop_exec::wire::describe_column;
use durtop_proto::v1 as pb;
use durtop_store::Snapshot;
use futures::future::join_all;

use super::link::{Fault, Link};
use super::roster::Roster;

pub fn describe_dataset(snapshot: &Snapshot) -> Result<pb::Dataset> {
    let schema = &snapshot.schema;
    let layout = &snapshot.dataset.layout;
    let fields = schema.fields.iter().enumerate();
    let columns = fields.map(|(column, field)| describe_column(field, snapshot.missing(column)));
    let clock = schema.clock("")?;
    let extent = snapshot.extent();
    Ok(pb::Dataset {
        name: snapshot.name.clone(),
        snapshot: snapshot.version,
        rows: snapshot.rows(),
        columns: columns.collect(),
        time: schema.field(schema.time).name.clone(),
        tz: schema.zone.clone(),
        first_time: extent.map(|all| clock.text(all.from)).unwrap_or_default(),
        last_time: extent.map(|all| clock.text(all.to)).unwrap_or_default(),
        shards: snapshot.shards.len() as u64,
        segments: snapshot.dataset.segments.len() as u64,
        bytes: snapshot.bytes(),
        shard_rows: layout.shard_rows,
        overlap: layout.overlap.clone(),
        retain: snapshot.dataset.retain.clone(),
        reading: snapshot.dataset.reading.clone(),
        indexes: layout
            .indexes
            .iter()
            .map(|columns| columns.join(","))
            .collect(),
    })
}

/// Calls every worker, and counts the shards of these snapshots that it answers for.
pub async fn describe_workers(
    roster: &Roster,
    snapshots: &[Arc<Snapshot>],
) -> Vec<pb::WorkerStatus> {
    let mut workers = join_all(roster.links.iter().map(|link| ask_worker(link))).await;
    for snapshot in snapshots {
        for (holders, shard) in roster.placement(snapshot).iter().zip(&snapshot.shards) {
            if let Some(&answering) = holders.first() {
                workers[answering].shards += 1;
                workers[answering].rows += shard.rows;
            }
        }
    }
    for (address, fault) in &roster.faults {
        workers.push(unhealthy(address, fault.clone()));
    }
    workers
}

async fn ask_worker(link: &Link) -> pb::WorkerStatus {
    match link.report().await {
        // Such a worker is still given tasks, since it can do those whose shards it has in memory.
        Ok(report) if !report.store_fault.is_empty() => unhealthy(
            &link.address,
            format!("it cannot use the store: {}", report.store_fault),
        ),
        Ok(report) => pb::WorkerStatus {
            address: link.address.to_string(),
            healthy: true,
            memory_bytes: report.memory_bytes,
            memory_budget: report.memory_budget,
            running_calls: report.running_calls,
            ..Default::default()
        },
        Err(fault) => unhealthy(&link.address, fault),
    }
}

fn unhealthy(address: &str, fault: Fault) -> pb::WorkerStatus {
    pb::WorkerStatus {
        address: address.to_owned(),
        healthy: false,
        fault,
        ..Default::default()
    }
}
