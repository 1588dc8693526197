//! Flags for servers. Each can also be set in the environment.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use clap::builder::BoolishValueParser;
use durtop_cluster::{CoordinatorSettings, Listen, Security, Tls, WorkerNames};
use durtop_core::Result;
use durtop_store::{Location, Store};

use super::values::{bytes, duration, read};

/// What every node has.
#[derive(Args)]
#[command(next_help_heading = "Node")]
pub struct Node {
    /// Let S3 without keys ask the machine's metadata service for credentials
    #[arg(long, env = "DURTOP_INSTANCE_CREDENTIALS", value_parser = BoolishValueParser::new())]
    pub instance_credentials: bool,
    /// Serve Prometheus metrics at http://ADDR/metrics, and probes at /healthz and /livez
    #[arg(long, value_name = "ADDR", env = "DURTOP_METRICS_LISTEN")]
    metrics_listen: Option<String>,
    /// How long calls under way may take to finish after SIGTERM
    #[arg(
        long,
        value_name = "TIME",
        env = "DURTOP_DRAIN",
        default_value = "25s",
        value_parser = duration
    )]
    pub drain: Duration,
    /// error, warn, info or debug; debug logs every query with its id
    #[arg(long, value_name = "LEVEL", env = "DURTOP_LOG", default_value = "info")]
    pub log: tracing::Level,
    /// This node's certificate; with it, the node serves TLS
    #[arg(
        long,
        value_name = "PEM",
        env = "DURTOP_TLS_CERT",
        requires = "tls_key"
    )]
    tls_cert: Option<PathBuf>,
    /// Its key
    #[arg(
        long,
        value_name = "PEM",
        env = "DURTOP_TLS_KEY",
        requires = "tls_cert"
    )]
    tls_key: Option<PathBuf>,
    /// Take calls only from those with a certificate from this authority (mutual TLS)
    #[arg(
        long,
        value_name = "PEM",
        env = "DURTOP_TLS_CLIENT_CA",
        requires = "tls_cert"
    )]
    tls_client_ca: Option<PathBuf>,
    /// A token that allows queries
    #[arg(
        long,
        value_name = "TOKEN",
        env = "DURTOP_READ_TOKEN",
        hide_env_values = true
    )]
    read_token: Option<String>,
    /// A token that allows queries and changes
    #[arg(
        long,
        value_name = "TOKEN",
        env = "DURTOP_WRITE_TOKEN",
        hide_env_values = true
    )]
    write_token: Option<String>,
    /// Allow listening beyond loopback without TLS and a token
    #[arg(long, env = "DURTOP_INSECURE", value_parser = BoolishValueParser::new())]
    insecure: bool,
}

impl Node {
    /// Opens the store at `url`, which is a directory or a place on S3.
    pub fn store(&self, url: &str) -> Result<Store> {
        Store::open(&Location {
            url: url.to_owned(),
            instance_credentials: self.instance_credentials,
        })
    }

    /// The settings for listening at `address`, with the certificates read.
    pub fn listen(&self, address: &str) -> Result<Listen> {
        Ok(Listen {
            address: address.to_owned(),
            metrics: self.metrics_listen.clone(),
            security: Security {
                tls: self.tls()?,
                read_token: self.read_token.clone(),
                write_token: self.write_token.clone(),
                insecure: self.insecure,
            },
        })
    }

    fn tls(&self) -> Result<Option<Tls>> {
        let (Some(certificate), Some(key)) = (&self.tls_cert, &self.tls_key) else {
            return Ok(None);
        };
        Ok(Some(Tls {
            certificate: read(certificate)?,
            key: read(key)?,
            client_authority: self.tls_client_ca.as_deref().map(read).transpose()?,
        }))
    }
}

/// What `coordinator` and `up` have in common.
#[derive(Args)]
#[command(next_help_heading = "Coordinating")]
pub struct Coordinating {
    /// How many workers keep each shard in memory; 2 keeps a second copy warm
    #[arg(
        long,
        value_name = "N",
        env = "DURTOP_REPLICAS",
        default_value_t = 1,
        value_parser = clap::value_parser!(u16).range(1..)
    )]
    replicas: u16,
    /// Queries at once; more are refused with RESOURCE_EXHAUSTED
    #[arg(
        long,
        value_name = "N",
        env = "DURTOP_MAX_QUERIES",
        default_value_t = 128,
        value_parser = clap::value_parser!(u32).range(1..)
    )]
    max_queries: u32,
    /// Loads and deletes at once
    #[arg(
        long,
        value_name = "N",
        env = "DURTOP_MAX_LOADS",
        default_value_t = 4,
        value_parser = clap::value_parser!(u32).range(1..)
    )]
    max_loads: u32,
    /// Watches at once
    #[arg(
        long,
        value_name = "N",
        env = "DURTOP_MAX_WATCHES",
        default_value_t = 256,
        value_parser = clap::value_parser!(u32).range(1..)
    )]
    max_watches: u32,
    /// Let queries miss what other coordinators have committed within this time, so that they need not
    /// wait for a look at the store [default: none]
    #[arg(long, value_name = "TIME", env = "DURTOP_MAX_STALENESS", value_parser = duration)]
    max_staleness: Option<Duration>,
    /// The longest that a query or batch may take, reading its answer included
    #[arg(
        long,
        value_name = "TIME",
        env = "DURTOP_MAX_QUERY_TIME",
        default_value = "1h",
        value_parser = duration
    )]
    max_query_time: Duration,
    /// How long a superseded snapshot can be asked for; its files go after twice this. Set it alike
    /// everywhere
    #[arg(
        long,
        value_name = "TIME",
        env = "DURTOP_GRACE",
        default_value = "1h",
        value_parser = duration
    )]
    grace: Duration,
}

impl Coordinating {
    pub fn apply_to(&self, store: Store) -> Store {
        store
            .with_grace(self.grace)
            .with_staleness(self.max_staleness.unwrap_or_default())
    }

    /// Workers are called without TLS, and with this node's own token.
    pub fn settings(&self, listen: Listen, workers: WorkerNames) -> CoordinatorSettings {
        let security = &listen.security;
        let own_token = security
            .read_token
            .as_ref()
            .or(security.write_token.as_ref());
        CoordinatorSettings {
            worker_token: own_token.cloned(),
            worker_authority: None,
            listen,
            workers,
            replicas: self.replicas.into(),
            max_queries: self.max_queries as usize,
            max_loads: self.max_loads as usize,
            max_watches: self.max_watches as usize,
            max_query_time: self.max_query_time,
        }
    }
}

/// The flags of `durtop coordinator`.
#[derive(Args)]
#[command(
    after_help = "Example:\n  durtop coordinator --store /srv/durtop --worker 127.0.0.1:7071 --worker 127.0.0.1:7072"
)]
pub struct CoordinatorArgs {
    /// A directory that every node shares, or s3://bucket/prefix
    #[arg(long, value_name = "DIR|URL", env = "DURTOP_STORE")]
    pub store: String,
    /// Port 0 picks a free one
    #[arg(
        long,
        value_name = "ADDR",
        env = "DURTOP_LISTEN",
        default_value = "127.0.0.1:7070"
    )]
    listen: String,
    /// A worker, or a DNS name for many, which is resolved again and again; may be repeated
    #[arg(
        long,
        value_name = "HOST:PORT",
        env = "DURTOP_WORKER",
        required = true,
        value_delimiter = ','
    )]
    worker: Vec<String>,
    /// Call workers over TLS, trusting this authority and showing --tls-cert
    #[arg(long, value_name = "PEM", env = "DURTOP_WORKER_CA")]
    worker_ca: Option<PathBuf>,
    /// The token to show to workers [default: this node's read or write token]
    #[arg(
        long,
        value_name = "TOKEN",
        env = "DURTOP_WORKER_TOKEN",
        hide_env_values = true
    )]
    worker_token: Option<String>,
    #[command(flatten)]
    pub coordinating: Coordinating,
    #[command(flatten)]
    pub node: Node,
}

impl CoordinatorArgs {
    /// The coordinator's settings, with the certificates read.
    pub fn settings(&self) -> Result<CoordinatorSettings> {
        let listen = self.node.listen(&self.listen)?;
        let workers = self.worker.iter().cloned().collect();
        let mut settings = self.coordinating.settings(listen, workers);
        if let Some(authority) = &self.worker_ca {
            settings.worker_authority = Some(read(authority)?);
        }
        if let Some(token) = &self.worker_token {
            settings.worker_token = Some(token.clone());
        }
        Ok(settings)
    }
}

/// The flags of `durtop worker`.
#[derive(Args)]
#[command(
    after_help = "Example:\n  durtop worker --store /srv/durtop --listen 127.0.0.1:7071 --memory 8GiB"
)]
pub struct WorkerArgs {
    /// A directory that every node shares, or s3://bucket/prefix
    #[arg(long, value_name = "DIR|URL", env = "DURTOP_STORE")]
    pub store: String,
    /// Port 0 picks a free one
    #[arg(
        long,
        value_name = "ADDR",
        env = "DURTOP_LISTEN",
        default_value = "127.0.0.1:7071"
    )]
    pub listen: String,
    /// The budget for shards and indexes [default: 60% of the machine's or container's memory]
    #[arg(long, value_name = "SIZE", env = "DURTOP_MEMORY", value_parser = bytes)]
    pub memory: Option<u64>,
    /// Where to keep copies of segments
    /// [default: for S3, the temporary directory; for a directory, nowhere]
    #[arg(long, value_name = "DIR", env = "DURTOP_CACHE_DIR")]
    pub cache_dir: Option<PathBuf>,
    /// The budget for those copies
    #[arg(
        long,
        value_name = "SIZE",
        env = "DURTOP_CACHE_SIZE",
        default_value = "10GiB",
        value_parser = bytes
    )]
    pub cache_size: u64,
    /// Stop when standard input closes, and not on Ctrl-C, as the workers of `up` do
    #[arg(long, hide = true)]
    pub child: bool,
    #[command(flatten)]
    pub node: Node,
}

/// The flags of `durtop up`.
#[derive(Args)]
#[command(after_help = "Example:\n  durtop up --workers 3 --store durtop-data")]
pub struct UpArgs {
    /// How many worker processes
    #[arg(
        long,
        value_name = "N",
        env = "DURTOP_WORKERS",
        default_value_t = 3,
        value_parser = clap::value_parser!(u16).range(1..=256)
    )]
    pub workers: u16,
    /// A directory, or s3://bucket/prefix
    #[arg(
        long,
        value_name = "DIR|URL",
        env = "DURTOP_STORE",
        default_value = "durtop-data"
    )]
    pub store: String,
    /// The coordinator's address; port 0 picks a free one
    #[arg(
        long,
        value_name = "ADDR",
        env = "DURTOP_LISTEN",
        default_value = "127.0.0.1:7070"
    )]
    pub listen: String,
    /// Each worker's budget for shards and indexes
    /// [default: an equal part of 60% of the machine's memory]
    #[arg(long, value_name = "SIZE", env = "DURTOP_MEMORY", value_parser = bytes)]
    pub memory: Option<u64>,
    #[command(flatten)]
    pub coordinating: Coordinating,
    #[command(flatten)]
    pub node: Node,
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::args::tests::parse;

    #[test]
    fn workers_are_shown_the_weakest_token_unless_one_is_named() {
        let token = |flags: &str| {
            let args: CoordinatorArgs = parse(&format!("--store s --worker 127.0.0.1:9 {flags}"));
            args.settings().unwrap().worker_token
        };
        assert_eq!(token(""), None);
        assert_eq!(token("--write-token w").unwrap(), "w");
        assert_eq!(token("--write-token w --read-token r").unwrap(), "r");
        assert_eq!(token("--read-token r --worker-token x").unwrap(), "x");
    }
}
