//! The worker: keeps shards and their indexes in memory, and does tasks on them.

mod service;
mod shards;

use std::sync::Arc;

use durtop_core::Result;
use durtop_exec::Executor;
use durtop_proto::v1::worker_service_server::{SERVICE_NAME, WorkerServiceServer};
use durtop_store::Store;
use tonic::service::Routes;

use crate::health::{StoreFault, check_store};
use crate::metrics::{self, WorkerMetrics};
use crate::server::{Listen, MAX_NODE_MESSAGE, Server, Services, accepting_compression, bind};
use service::Service;
use shards::ShardCache;

pub struct WorkerSettings {
    pub listen: Listen,
    /// The most bytes of shards and indexes to keep in memory.
    pub memory: u64,
}

pub async fn start_worker(store: Store, settings: WorkerSettings) -> Result<Server> {
    let listener = bind(&settings.listen.address, &settings.listen.security).await?;
    check_store(&store).await?;
    let store = Arc::new(store);
    let executor = Executor::new();
    let mut registry = metrics::registry();
    let metrics = WorkerMetrics::new(&mut registry, executor.clone());
    let store_fault = StoreFault::default();
    let service = Service {
        store_fault: store_fault.clone(),
        shards: Arc::new(ShardCache::new(store.clone(), settings.memory, metrics)),
        executor,
        store: store.clone(),
        instance: uuid::Uuid::new_v4().simple().to_string(),
        security: settings.listen.security.clone(),
    };
    let service = WorkerServiceServer::new(service).max_decoding_message_size(MAX_NODE_MESSAGE);
    let services = Services {
        store_fault,
        routes: Routes::new(accepting_compression!(service)),
        names: &[SERVICE_NAME],
        store,
        draining: Default::default(),
    };
    Server::start(listener, &settings.listen, services, registry).await
}
