//! A coordinator and workers in this process, over real gRPC on loopback.

mod bulk;
mod claims;
mod exactness;
mod live;
mod memory;
mod protocol;
mod series;
mod serving;

use std::time::Duration;

use durtop_client::Client;
use durtop_cluster::{
    CoordinatorSettings, Listen, Security, Server, WorkerSettings, start_coordinator, start_worker,
};
use durtop_store::{Location, Store};

/// So few that small appends make a tail.
const TIP_ROWS: u64 = 4;

struct Cluster {
    client: Client,
    url: String,
    _nodes: Vec<Server>,
    _store: tempfile::TempDir,
}

impl Cluster {
    async fn start(memory: u64, max_queries: usize) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let store = || {
            Store::open(&Location {
                url: folder.path().display().to_string(),
                instance_credentials: false,
            })
            .unwrap()
            .with_tip_rows(TIP_ROWS)
        };
        let listen = || Listen {
            address: "127.0.0.1:0".into(),
            metrics: None,
            security: Security::default(),
        };
        let mut nodes = Vec::new();
        for _ in 0..3 {
            nodes.push(
                start_worker(
                    store(),
                    WorkerSettings {
                        listen: listen(),
                        memory,
                    },
                )
                .await
                .unwrap(),
            );
        }
        let settings = CoordinatorSettings {
            listen: listen(),
            workers: nodes.iter().map(|node| node.address.to_string()).collect(),
            worker_authority: None,
            worker_token: None,
            replicas: 1,
            max_queries,
            max_loads: 4,
            max_watches: 16,
            max_query_time: Duration::from_secs(600),
        };
        nodes.push(start_coordinator(store(), settings).await.unwrap());
        let url = format!("http://{}", nodes[3].address);
        Self {
            client: Client::builder(&url).retries(0).build().unwrap(),
            url,
            _nodes: nodes,
            _store: folder,
        }
    }
}
