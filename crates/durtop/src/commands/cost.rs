//! `--stats` and `--explain`: what an answer cost, on standard error.

use durtop_core::Algorithm;
use durtop_proto::v1 as pb;
use serde_json::{Value, json};

use crate::output::{headed, size, tell};

/// Writes the cost as one line of JSON.
pub fn tell_stats(summary: &pb::Summary, header: &pb::Header, skipped_rows: u64) {
    tell(stats(summary, header, skipped_rows));
}

pub fn stats(summary: &pb::Summary, header: &pb::Header, skipped_rows: u64) -> Value {
    let mut stats = json!({
        "rows": summary.rows,
        "algorithm": summary.algorithm,
        "engine_ms": summary.engine_ms,
        "rows_scored": summary.rows_scored,
        "top_k_calls": summary.top_k_calls,
        "shards": summary.shards,
        "boundary_rows": summary.boundary_rows,
        "skipped_rows": skipped_rows,
    });
    // Snapshots count from 1. Files have none, and no logs in which to look for an id.
    if header.snapshot > 0 {
        stats["snapshot"] = header.snapshot.into();
        stats["query_id"] = header.query_id.as_str().into();
    }
    stats
}

/// Writes the method, and a table of what each shard did.
pub fn tell_plan(summary: &pb::Summary, algorithm: Algorithm) {
    let method = match algorithm {
        Algorithm::Auto => {
            "auto: the top k of each half window, and a staircase on either side of it".to_owned()
        }
        fixed => fixed.to_string(),
    };
    let shards = headed(SHARD_COLUMNS, summary.plan.iter().map(shard_row));
    tell(format_args!("method {method}\n{shards}"));
}

const SHARD_COLUMNS: [&str; 9] = [
    "shard",
    "from",
    "to",
    "rows",
    "worker",
    "index",
    "asked for",
    "rows scored",
    "ms",
];

fn shard_row(shard: &pb::ShardPlan) -> [String; 9] {
    let index = if shard.index_bytes > 0 {
        format!("{}, {}", shard.index, size(shard.index_bytes))
    } else {
        shard.index.clone()
    };
    [
        shard.shard.to_string(),
        shard.first_time.clone(),
        shard.last_time.clone(),
        shard.rows.to_string(),
        shard.worker.clone(),
        index,
        shard.steps.join(", "),
        shard.rows_scored.to_string(),
        format!("{:.3}", shard.engine_ms),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_dataset_has_a_snapshot_and_a_query_id() {
        let stats_at = |snapshot| {
            let header = pb::Header {
                snapshot,
                query_id: "abc".into(),
                ..Default::default()
            };
            stats(&pb::Summary::default(), &header, 0)
        };
        assert_eq!(stats_at(7)["snapshot"], 7);
        assert_eq!(stats_at(7)["query_id"], "abc");
        assert_eq!(stats_at(0).get("query_id"), None);
    }
}
