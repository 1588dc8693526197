//! What every node does to serve: listen, offer health checks and reflection, and drain.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use durtop_core::{Error, Result};
use durtop_proto::root_cause;
use durtop_store::Store;
use prometheus_client::registry::Registry;
use tokio::net::TcpListener;
use tokio::task::{JoinHandle, JoinSet};
use tokio_util::sync::{CancellationToken, DropGuard};
use tonic::service::Routes;
use tonic::transport::server::TcpIncoming;

use crate::health::{Health, StoreFault};
use crate::metrics;
use crate::middleware::Middleware;
use crate::refusals::Refusals;
use crate::security::Security;

/// HTTP/2 windows. A stream's holds a few messages, so that its sender seldom waits. The
/// connection's is far larger, so that one slow reader cannot stall the others.
pub const STREAM_WINDOW: u32 = 4 << 20;
pub const CONNECTION_WINDOW: u32 = 1 << 30;
/// Between nodes, a page with one huge row or a call with many probes must still get through.
pub const MAX_NODE_MESSAGE: usize = 1 << 30;
/// As large as a message of rows, so that one takes one write. The receiver sets it, on each side.
pub const FRAME_BYTES: u32 = 1 << 20;
/// Each cancelled query resets a stream, and the default of 20 takes a burst of them for an attack.
const PENDING_RESETS: usize = 4_096;
/// Pings find callers that have vanished. The wait is long, because a client that is paused in a
/// debugger, or busy with its rows, answers none.
const PING_EVERY: Duration = Duration::from_secs(60);
const PING_TIMEOUT: Duration = Duration::from_secs(600);

/// Lets a service take compressed requests, which must fit its limit on messages once inflated.
/// It is a macro because generated services have no trait in common.
macro_rules! accepting_compression {
    ($service:expr) => {
        $service
            .accept_compressed(tonic::codec::CompressionEncoding::Gzip)
            .accept_compressed(tonic::codec::CompressionEncoding::Deflate)
    };
}
pub(crate) use accepting_compression;

#[derive(Clone)]
pub struct Listen {
    /// `HOST:PORT`.
    pub address: String,
    /// Where to serve Prometheus metrics over plain HTTP.
    pub metrics: Option<String>,
    pub security: Security,
}

/// A node's own gRPC services.
pub(crate) struct Services {
    pub routes: Routes,
    /// Their full names, for health checks and reflection.
    pub names: &'static [&'static str],
    /// They are healthy only while this answers.
    pub store: Arc<Store>,
    pub store_fault: StoreFault,
    /// It is cancelled when the node stops taking calls.
    pub draining: CancellationToken,
}

/// A node that is serving. Dropping it closes its port.
pub struct Server {
    pub address: SocketAddr,
    pub metrics_address: Option<SocketAddr>,
    health: Arc<Health>,
    serving: JoinHandle<std::result::Result<(), tonic::transport::Error>>,
    /// Dropping it makes the server take no new calls, and end the streams that have no end.
    accepting: DropGuard,
    /// Tasks that end with the server.
    pub(crate) background: JoinSet<()>,
}

/// Refuses an unsafe address before anything listens on it.
pub(crate) async fn bind(address: &str, security: &Security) -> Result<TcpListener> {
    let found = tokio::net::lookup_host(address).await.into_iter().flatten();
    // Where a name has both, IPv4 is the one that clients and containers can be relied on to reach.
    let Some(found) = found.min_by_key(SocketAddr::is_ipv6) else {
        return Err(Error::invalid(format!(
            "cannot listen on {address}: expected HOST:PORT"
        )));
    };
    security.check_listener(found)?;
    let listener = TcpListener::bind(found).await;
    listener.map_err(|cause| Error::failed(format!("cannot listen on {address}: {cause}")))
}

fn transport(security: &Security) -> Result<tonic::transport::Server> {
    let transport = tonic::transport::Server::builder()
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_frame_size(FRAME_BYTES)
        .http2_max_pending_accept_reset_streams(Some(PENDING_RESETS))
        .http2_keepalive_interval(Some(PING_EVERY))
        .http2_keepalive_timeout(Some(PING_TIMEOUT));
    let Some(tls) = &security.tls else {
        return Ok(transport);
    };
    transport.tls_config(tls.server()).map_err(|cause| {
        Error::invalid(format!("cannot use the TLS files: {}", root_cause(&cause)))
    })
}

/// Adds both versions of reflection, since clients are split between them.
fn with_reflection(routes: Routes, names: &[&str]) -> Result<Routes> {
    let builder = || {
        let mut builder = tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(durtop_proto::DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET);
        for name in names {
            builder = builder.with_service_name(*name);
        }
        builder.with_service_name("grpc.health.v1.Health")
    };
    let v1 = builder().build_v1().map_err(Error::failed)?;
    let v1alpha = builder().build_v1alpha().map_err(Error::failed)?;
    Ok(routes
        .add_service(accepting_compression!(v1))
        .add_service(accepting_compression!(v1alpha)))
}

impl Server {
    pub(crate) async fn start(
        listener: TcpListener,
        listen: &Listen,
        services: Services,
        mut registry: Registry,
    ) -> Result<Self> {
        let address = listener.local_addr().map_err(Error::failed)?;
        let (reporter, health_service) = tonic_health::server::health_reporter();
        let health = Health::serving(reporter, services.names, services.store_fault).await;
        let routes = services
            .routes
            .add_service(accepting_compression!(health_service));
        let stop = services.draining;
        let middleware = Middleware {
            routes: with_reflection(routes, services.names)?.prepare(),
            security: listen.security.clone(),
            refusals: Refusals::new(&mut registry),
            draining: stop.clone(),
        };
        let transport = transport(&listen.security)?;

        let mut background = JoinSet::new();
        background.spawn(health.clone().keep_checking(services.store));
        let mut metrics_address = None;
        if let Some(address) = &listen.metrics {
            let listener = bind(address, &listen.security).await?;
            metrics_address = listener.local_addr().ok();
            let pages = metrics::routes(registry).merge(health.clone().routes());
            background.spawn(async {
                // It retries whatever goes wrong with a connection, and so never returns.
                let _ = axum::serve(listener, pages).await;
            });
        }

        let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
        let stopped = stop.clone().cancelled_owned();
        let middleware = Arc::new(middleware);
        let service = tower::service_fn(move |request| middleware.clone().call(request));
        let serving = transport.serve_with_incoming_shutdown(service, incoming, stopped);
        Ok(Self {
            address,
            metrics_address,
            health,
            serving: tokio::spawn(serving),
            accepting: stop.drop_guard(),
            background,
        })
    }

    /// Serves until `signal`. Then takes no new calls, and gives those under way `patience` to finish.
    pub async fn serve_until(
        mut self,
        signal: impl Future<Output = ()>,
        patience: Duration,
    ) -> Result<()> {
        tokio::select! {
            ended = &mut self.serving => {
                let served = ended.map_err(Error::failed)?;
                return served.map_err(|cause| Error::failed(root_cause(&cause)));
            }
            () = signal => {}
        }
        tracing::info!("draining");
        // Watchers of health must hear of this before their streams are ended.
        self.health.start_draining().await;
        drop(self.accepting);
        if tokio::time::timeout(patience, &mut self.serving)
            .await
            .is_err()
        {
            tracing::warn!("stopping with calls still under way");
        }
        Ok(())
    }
}
