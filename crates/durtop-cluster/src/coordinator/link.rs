//! The connection to one worker.

use std::collections::HashSet;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use durtop_exec::Work;
use durtop_proto::v1::worker_service_client::WorkerServiceClient;
use durtop_proto::{root_cause, v1 as pb};
use durtop_store::Snapshot;
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;
use tonic::Request;
use tonic::metadata::AsciiMetadataValue;
use tonic::transport::{Channel, ClientTlsConfig, Endpoint};

use crate::server::{CONNECTION_WINDOW, FRAME_BYTES, MAX_NODE_MESSAGE, STREAM_WINDOW};
use crate::status::reason;

/// A worker that takes longer to answer a check is taken for frozen or cut off. Checks never wait
/// for its CPU work, so this only has to outlast the network and a pause of the process.
pub const CHECK_TIMEOUT: Duration = Duration::from_secs(2);
/// Pings close a connection whose other end has vanished.
const PING_EVERY: Duration = Duration::from_secs(10);

/// Why a name or an address gave no healthy worker.
pub type Fault = String;

/// What a coordinator shows to workers, and asks of them.
pub struct Credentials {
    pub tls: Option<ClientTlsConfig>,
    pub token: Option<AsciiMetadataValue>,
}

/// A worker that was healthy when last seen. Once lost, a link stays lost, and a new one replaces it.
pub struct Link {
    pub address: Arc<str>,
    pub client: WorkerServiceClient<Channel>,
    /// Checks have a connection of their own. Behind a large call they could time out, and the
    /// worker would be taken for lost each time that call was sent.
    checks: WorkerServiceClient<Channel>,
    token: Option<AsciiMetadataValue>,
    /// Names one run of the worker's process.
    pub instance: String,
    pub lost: CancellationToken,
    /// The tables that the worker is believed to have in memory.
    pub warm: Mutex<HashSet<Arc<str>>>,
}

impl Link {
    /// A worker is called at its address, and its certificate must be for the `name` that gave that
    /// address.
    pub async fn connect(
        address: SocketAddr,
        name: &str,
        credentials: &Credentials,
    ) -> Result<Self, Fault> {
        let endpoint = endpoint(address, name, credentials).map_err(|cause| root_cause(&cause))?;
        let client = WorkerServiceClient::new(endpoint.connect_lazy());
        let mut link = Self {
            address: address.to_string().into(),
            client: client.max_decoding_message_size(MAX_NODE_MESSAGE),
            checks: WorkerServiceClient::new(endpoint.connect_lazy()),
            token: credentials.token.clone(),
            instance: String::new(),
            lost: CancellationToken::new(),
            warm: Mutex::default(),
        };
        link.instance = link.report().await?.instance;
        Ok(link)
    }

    pub fn is_live(&self) -> bool {
        !self.lost.is_cancelled()
    }

    pub fn is_warm(&self, table: &str) -> bool {
        self.warm.lock().contains(table)
    }

    /// A message with the token.
    pub fn request<T>(&self, message: T) -> Request<T> {
        let mut request = Request::new(message);
        if let Some(token) = &self.token {
            request
                .metadata_mut()
                .insert("authorization", token.clone());
        }
        request
    }

    pub fn work_request(
        &self,
        snapshot: &Snapshot,
        query_id: &str,
        work: Work,
    ) -> Request<pb::WorkRequest> {
        self.request(pb::WorkRequest {
            query_id: query_id.to_owned(),
            dataset: snapshot.name.clone(),
            snapshot: snapshot.version,
            commit: snapshot.id.clone(),
            queries: work.queries,
            tasks: work.tasks,
        })
    }

    /// The health check.
    pub async fn report(&self) -> Result<pb::ReportResponse, Fault> {
        let mut client = self.checks.clone();
        let call = client.report(self.request(pb::ReportRequest {}));
        match tokio::time::timeout(CHECK_TIMEOUT, call).await {
            Ok(Ok(reply)) => Ok(reply.into_inner()),
            Ok(Err(status)) => Err(reason(&status)),
            Err(_) => Err(format!("no answer in {CHECK_TIMEOUT:?}")),
        }
    }
}

fn endpoint(
    address: SocketAddr,
    name: &str,
    credentials: &Credentials,
) -> Result<Endpoint, tonic::transport::Error> {
    let scheme = if credentials.tls.is_some() {
        "https"
    } else {
        "http"
    };
    let endpoint = Endpoint::from_shared(format!("{scheme}://{address}"))?
        .connect_timeout(CHECK_TIMEOUT)
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_frame_size(FRAME_BYTES)
        .http2_keep_alive_interval(PING_EVERY);
    match &credentials.tls {
        Some(tls) => endpoint.tls_config(tls.clone().domain_name(host_of(name).unwrap_or(name))),
        None => Ok(endpoint),
    }
}

/// The host of `HOST:PORT`, or `None` if the text is not of that form.
pub fn host_of(name: &str) -> Option<&str> {
    let (host, port) = name.rsplit_once(':')?;
    let is_well_formed = !host.contains('/') && port.parse::<u16>().is_ok();
    is_well_formed.then(|| host.trim_matches(['[', ']']))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_worker_is_named_by_host_and_port() {
        assert_eq!(host_of("workers:7071"), Some("workers"));
        assert_eq!(host_of("[::1]:7071"), Some("::1"));
        assert_eq!(
            ["workers", "workers:grpc", "http://workers:7071"].map(host_of),
            [None; 3]
        );
    }
}
