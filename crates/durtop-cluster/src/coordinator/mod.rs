//! The coordinator: serves clients, knows the workers, and looks after the store. It keeps nothing
//! that it cannot rebuild, so any number can run, and any can die.

mod admission;
mod dataset_service;
mod deliver;
mod describe;
mod encode;
mod feeds;
mod ingest;
mod intake;
mod link;
mod members;
mod placement;
mod query_service;
mod roster;
mod upkeep;
mod warm;
mod watch;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use durtop_core::{ErrorKind, Result};
use durtop_proto::MAX_MESSAGE;
use durtop_proto::v1::dataset_service_server::{self, DatasetServiceServer};
use durtop_proto::v1::query_service_server::{self, QueryServiceServer};
use durtop_store::Store;
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;
use tonic::service::Routes;
use tonic::{Code, Response};

use crate::health::{StoreFault, check_store};
use crate::metrics::{self, CoordinatorMetrics};
use crate::security::{Security, Tls, bearer};
use crate::server::{Listen, Server, Services, accepting_compression, bind};
use crate::status::{Reply, status};
use admission::Gate;
use feeds::Feeds;
use link::Credentials;
use members::Members;
pub use members::WorkerNames;
use upkeep::Untidy;

pub struct CoordinatorSettings {
    pub listen: Listen,
    pub workers: WorkerNames,
    /// The authority that signed the workers' certificates, in PEM. With it, calls to workers use TLS.
    pub worker_authority: Option<Vec<u8>>,
    pub worker_token: Option<String>,
    /// How many workers keep each shard in memory.
    pub replicas: usize,
    pub max_queries: usize,
    pub max_loads: usize,
    pub max_watches: usize,
    /// The longest that a query may run, whatever its own deadline.
    pub max_query_time: Duration,
}

impl CoordinatorSettings {
    fn worker_credentials(&self) -> Result<Credentials> {
        let own = self.listen.security.tls.as_ref();
        Ok(Credentials {
            tls: self
                .worker_authority
                .as_ref()
                .map(|authority| Tls::client(own, authority)),
            token: self.worker_token.as_deref().map(bearer).transpose()?,
        })
    }
}

/// What the services and the background work share.
struct Coordinator {
    store: Arc<Store>,
    store_fault: StoreFault,
    members: Arc<Members>,
    security: Security,
    metrics: Arc<CoordinatorMetrics>,
    queries: Gate,
    changes: Gate,
    watches: Gate,
    feeds: Feeds,
    draining: CancellationToken,
    max_query_time: Duration,
    /// Datasets that have been queried here.
    in_use: Mutex<BTreeSet<String>>,
    untidy: Untidy,
}

impl Coordinator {
    /// Counts a call's outcome, and logs a failure that is not the caller's doing.
    fn record<T>(&self, method: &str, outcome: &Result<T>) {
        let Err(error) = outcome else {
            self.metrics.count_call(method, Code::Ok);
            tracing::debug!(method, "done");
            return;
        };
        self.metrics
            .count_call(method, status(error.clone()).code());
        match error.kind() {
            ErrorKind::Unavailable | ErrorKind::Damaged | ErrorKind::Failed => {
                tracing::warn!(method, %error, "failed")
            }
            _ => tracing::debug!(method, %error, "refused"),
        }
    }

    fn reply<T>(&self, method: &str, outcome: Result<T>) -> Reply<T> {
        self.record(method, &outcome);
        outcome.map(Response::new).map_err(status)
    }
}

pub async fn start_coordinator(store: Store, settings: CoordinatorSettings) -> Result<Server> {
    let listener = bind(&settings.listen.address, &settings.listen.security).await?;
    let mut registry = metrics::registry();
    let metrics = Arc::new(CoordinatorMetrics::new(&mut registry));
    let members = Members::new(
        settings.workers.clone(),
        settings.worker_credentials()?,
        settings.replicas,
        metrics.clone(),
    )?;
    check_store(&store).await?;
    // The first query should find the workers known.
    let mut checker = members.checker();
    checker.check_all().await;
    let coordinator = Arc::new(Coordinator {
        store: Arc::new(store),
        members,
        security: settings.listen.security.clone(),
        metrics,
        queries: Gate::new(settings.max_queries, "queries", "--max-queries"),
        changes: Gate::new(settings.max_loads, "loads and deletes", "--max-loads"),
        watches: Gate::new(settings.max_watches, "watches", "--max-watches"),
        feeds: Feeds::default(),
        draining: CancellationToken::new(),
        max_query_time: settings.max_query_time,
        in_use: Mutex::default(),
        untidy: Untidy::default(),
        store_fault: StoreFault::default(),
    });
    let queries = QueryServiceServer::new(query_service::Service(coordinator.clone()))
        .max_decoding_message_size(MAX_MESSAGE);
    let datasets =
        DatasetServiceServer::from_arc(coordinator.clone()).max_decoding_message_size(MAX_MESSAGE);
    let services = Services {
        store_fault: coordinator.store_fault.clone(),
        routes: Routes::new(accepting_compression!(queries))
            .add_service(accepting_compression!(datasets)),
        names: &[
            query_service_server::SERVICE_NAME,
            dataset_service_server::SERVICE_NAME,
        ],
        store: coordinator.store.clone(),
        draining: coordinator.draining.clone(),
    };
    let mut server = Server::start(listener, &settings.listen, services, registry).await?;
    server.background.spawn(checker.keep_checking());
    server.background.spawn(coordinator.clone().keep_warm());
    server.background.spawn(coordinator.clone().keep_leases());
    server.background.spawn(coordinator.clone().keep_fresh());
    server.background.spawn(coordinator.clone().keep_sweeping());
    server.background.spawn(coordinator.keep_tidy());
    Ok(server)
}
