//! Takes connections, with or without TLS.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::{Extension, Router, middleware};
use durtop_cluster::{Security, Tls};
use durtop_core::{Error, Result};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;

use super::Explorer;
use super::guard::{self, Guard, OwnAddress};

/// A connection that says nothing for this long is closed.
const GREETING_TIME: Duration = Duration::from_secs(30);
/// After a failure to accept, as when files run out, so as not to spin.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub struct Listener {
    socket: TcpListener,
    address: SocketAddr,
    tls: Option<TlsAcceptor>,
    guard: Guard,
}

impl Listener {
    pub async fn bind(listen: &str, security: Security, host_names: &[String]) -> Result<Self> {
        let cannot = |cause: &dyn std::fmt::Display| format!("cannot listen on {listen}: {cause}");
        let mut found = tokio::net::lookup_host(listen)
            .await
            .map_err(|cause| Error::invalid(cannot(&cause)))?;
        let wanted = found
            .next()
            .ok_or_else(|| Error::invalid(cannot(&"it has no address")))?;
        security.check_listener(wanted)?;
        let tls = security.tls.as_ref().map(acceptor).transpose()?;
        let socket = TcpListener::bind(wanted)
            .await
            .map_err(|cause| Error::failed(cannot(&cause)))?;

        let mut host_names = host_names.to_vec();
        host_names.extend(listen.rsplit_once(':').map(|(host, _port)| host.to_owned()));
        Ok(Self {
            address: socket.local_addr().map_err(Error::failed)?,
            socket,
            tls,
            guard: Guard {
                security,
                host_names,
            },
        })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn url(&self) -> String {
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        format!("{scheme}://{}/", self.address)
    }

    /// It never ends.
    pub async fn serve(self, explorer: Explorer) {
        let guarding = middleware::from_fn_with_state(Arc::new(self.guard), guard::check);
        let router = explorer.router().layer(guarding);
        loop {
            match self.socket.accept().await {
                Ok((stream, _)) => drop(tokio::spawn(connection(
                    stream,
                    self.tls.clone(),
                    router.clone(),
                ))),
                Err(_) => tokio::time::sleep(ACCEPT_PAUSE).await,
            }
        }
    }
}

fn acceptor(tls: &Tls) -> Result<TlsAcceptor> {
    let unusable = |cause: &dyn std::fmt::Display| {
        Error::invalid(format!("cannot use --tls-cert and --tls-key: {cause}"))
    };
    let chain: std::result::Result<Vec<_>, _> =
        CertificateDer::pem_slice_iter(&tls.certificate).collect();
    let chain = chain.map_err(|cause| unusable(&cause))?;
    let key = PrivateKeyDer::from_pem_slice(&tls.key).map_err(|cause| unusable(&cause))?;
    // As for every other connection: `ring` lacks post-quantum key exchange, but needs only a C compiler.
    #[allow(deprecated)]
    let config = rustls::ServerConfig::builder_with_provider(Arc::new(
        rustls::crypto::ring::default_provider(),
    ))
    .with_safe_default_protocol_versions()
    .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key));
    Ok(Arc::new(config.map_err(|cause| unusable(&cause))?).into())
}

/// A connection that fails concerns only its caller, so nothing is reported.
async fn connection(stream: TcpStream, tls: Option<TlsAcceptor>, router: Router) {
    let Ok(own) = stream.set_nodelay(true).and_then(|()| stream.local_addr()) else {
        return;
    };
    let router = router.layer(Extension(OwnAddress(own.ip().to_canonical())));
    let Some(tls) = tls else {
        return requests(stream, router).await;
    };
    if let Ok(Ok(stream)) = tokio::time::timeout(GREETING_TIME, tls.accept(stream)).await {
        requests(stream, router).await;
    }
}

async fn requests(stream: impl AsyncRead + AsyncWrite + Unpin, router: Router) {
    let _ = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(GREETING_TIME)
        .serve_connection(TokioIo::new(stream), TowerToHyperService::new(router))
        .await;
}
