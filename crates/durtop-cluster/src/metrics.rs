//! Prometheus metrics.

use std::fmt;
use std::sync::Arc;

use axum::http::header::CONTENT_TYPE;
use axum::routing::get;
use durtop_exec::Executor;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeLabelSet};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::{Metric, Registry};

/// The histogram of query times starts under the fastest query, and doubles up to half a minute.
const FIRST_BUCKET_SECONDS: f64 = 0.000_25;
const BUCKETS: u16 = 18;

pub fn registry() -> Registry {
    Registry::with_prefix("durtop")
}

/// Registers a new counter or gauge.
pub fn register<M: Metric + Clone + Default>(registry: &mut Registry, name: &str, help: &str) -> M {
    let metric = M::default();
    registry.register(name, help, metric.clone());
    metric
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
struct CallLabels {
    method: String,
    code: String,
}

pub struct CoordinatorMetrics {
    calls: Family<CallLabels, Counter>,
    pub query_seconds: Histogram,
    pub running_queries: Gauge,
    pub running_watches: Gauge,
    pub alerts: Counter,
    pub rows: Counter,
    pub boundary_rows: Counter,
    pub failovers: Counter,
    pub healthy_workers: Gauge,
}

impl CoordinatorMetrics {
    pub fn new(registry: &mut Registry) -> Self {
        let query_seconds = Histogram::new(exponential_buckets(FIRST_BUCKET_SECONDS, 2.0, BUCKETS));
        registry.register(
            "query_seconds",
            "Time from a query's arrival to its end",
            query_seconds.clone(),
        );
        Self {
            calls: register(
                registry,
                "calls",
                "Queries and changes, by method and status code",
            ),
            query_seconds,
            running_queries: register(registry, "running_queries", "Queries and batches under way"),
            running_watches: register(registry, "running_watches", "Watches under way"),
            alerts: register(registry, "alerts", "Answers that watches have found"),
            rows: register(registry, "answer_rows", "Rows sent to clients"),
            boundary_rows: register(
                registry,
                "boundary_rows",
                "Records and probes sent for long windows",
            ),
            failovers: register(
                registry,
                "failovers",
                "Calls to a worker that had to go elsewhere",
            ),
            healthy_workers: register(
                registry,
                "healthy_workers",
                "Workers that answer their checks",
            ),
        }
    }

    pub fn count_call(&self, method: &str, code: tonic::Code) {
        let labels = CallLabels {
            method: method.to_owned(),
            code: format!("{code:?}"),
        };
        self.calls.get_or_create(&labels).inc();
    }
}

pub struct WorkerMetrics {
    pub shard_reads: Counter,
    pub column_reads: Counter,
    pub memory_bytes: Gauge,
}

impl WorkerMetrics {
    pub fn new(registry: &mut Registry, executor: Arc<Executor>) -> Self {
        registry.register_collector(Box::new(ExecutorMetrics(executor)));
        Self {
            shard_reads: register(registry, "shard_reads", "Shards read into memory"),
            column_reads: register(
                registry,
                "column_reads",
                "Columns of shards read into memory",
            ),
            memory_bytes: register(registry, "memory_bytes", "Shards and indexes in memory"),
        }
    }
}

/// Reads the executor's own counts at each scrape, so that it need not know of Prometheus.
struct ExecutorMetrics(Arc<Executor>);

impl fmt::Debug for ExecutorMetrics {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.activity().fmt(formatter)
    }
}

impl Collector for ExecutorMetrics {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let activity = self.0.activity();
        let help = "Pages, probes and other tasks done.";
        encoder
            .encode_descriptor("tasks", help, None, MetricType::Counter)?
            .encode_counter::<prometheus_client::encoding::NoLabelSet, _, u64>(
                &activity.tasks_done,
                None,
            )?;
        let help = "Calls from coordinators under way.";
        encoder
            .encode_descriptor("running_calls", help, None, MetricType::Gauge)?
            .encode_gauge(&(activity.running_calls as i64))
    }
}

/// Counts something as under way for as long as it is held.
pub struct Running(Gauge);

impl Running {
    pub fn new(gauge: &Gauge) -> Self {
        gauge.inc();
        Self(gauge.clone())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.0.dec();
    }
}

fn render(registry: &Registry) -> String {
    let mut text = String::new();
    // Writing to a string cannot fail.
    let _ = prometheus_client::encoding::text::encode(&mut text, registry);
    text
}

/// `/metrics`.
pub fn routes(registry: Registry) -> axum::Router {
    const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
    let registry = Arc::new(registry);
    let metrics = move || async move { ([(CONTENT_TYPE, OPEN_METRICS)], render(&registry)) };
    axum::Router::new().route("/metrics", get(metrics))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn metrics_have_their_documented_names() {
        let mut registry = registry();
        WorkerMetrics::new(&mut registry, Executor::new());
        CoordinatorMetrics::new(&mut registry).count_call("Query", tonic::Code::NotFound);
        let text = render(&registry);
        for line in [
            "durtop_tasks_total 0",
            "durtop_running_calls 0",
            "durtop_calls_total{method=\"Query\",code=\"NotFound\"} 1",
        ] {
            assert!(text.lines().any(|found| found == line), "{line} in {text}");
        }
    }
}
