//! Turns settings into a client.

use std::time::Duration;

use durtop_proto::root_cause;
use tonic::Code;
use tonic::metadata::AsciiMetadataValue;
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint, Identity};

use crate::client::Client;
use crate::error::{Error, Result};

/// Enough to ride out a server's restart, without a long wait for one that is gone.
const DEFAULT_RETRIES: u32 = 5;
/// Long enough for a few lost packets, and much less than the system would wait.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// How much of an answer a server may send ahead of the reader. More keeps a long link busy, and
/// takes memory while the reader is slow.
const STREAM_WINDOW_BYTES: u32 = 4 << 20;
/// Far more than one stream's, so that answers which lie unread do not stall the other calls.
const CONNECTION_WINDOW_BYTES: u32 = 1 << 30;
/// As large as a message of rows. Under HTTP/2's default, one would take 64 writes.
const FRAME_BYTES: u32 = 1 << 20;
/// Pings find a dead server during a silent call. More frequent ones would find it sooner, at the
/// cost of traffic.
const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(10);

/// Settings for a [`Client`].
#[derive(Clone)]
#[must_use]
pub struct Builder {
    url: String,
    token: Option<String>,
    authority: Option<Certificate>,
    identity: Option<Identity>,
    deadline: Option<Duration>,
    retries: u32,
}

impl Client {
    /// Settings for the coordinator at `http://HOST:PORT` or `https://HOST:PORT`.
    pub fn builder(url: impl Into<String>) -> Builder {
        Builder {
            url: url.into(),
            token: None,
            authority: None,
            identity: None,
            deadline: None,
            retries: DEFAULT_RETRIES,
        }
    }

    /// A client with the default settings.
    pub fn new(url: impl Into<String>) -> Result<Self> {
        Self::builder(url).build()
    }
}

impl Builder {
    /// The read or write token.
    pub fn token(mut self, token: impl Into<String>) -> Self {
        self.token = Some(token.into());
        self
    }

    /// The authority, in PEM, that signed an `https` server's certificate. The default is the
    /// system's authorities.
    pub fn tls_authority(mut self, pem: impl AsRef<[u8]>) -> Self {
        self.authority = Some(Certificate::from_pem(pem));
        self
    }

    /// A certificate and key, in PEM, for a server that asks for mutual TLS.
    pub fn tls_identity(mut self, certificate: impl AsRef<[u8]>, key: impl AsRef<[u8]>) -> Self {
        self.identity = Some(Identity::from_pem(certificate, key));
        self
    }

    /// How long each call may take, with its retries and all of its rows. The default is no limit.
    pub fn deadline(mut self, deadline: Duration) -> Self {
        self.deadline = Some(deadline);
        self
    }

    /// How often a call is tried again while the cluster is unavailable or busy. The default is 5,
    /// over 1.5 seconds.
    pub fn retries(mut self, retries: u32) -> Self {
        self.retries = retries;
        self
    }

    /// Makes the client, which connects on first use. It must be called within a Tokio runtime.
    pub fn build(self) -> Result<Client> {
        let endpoint = self.endpoint()?;
        let authorization = self.authorization()?;
        Ok(Client {
            channel: endpoint.connect_lazy(),
            authorization,
            deadline: self.deadline,
            retries: self.retries,
        })
    }

    fn endpoint(&self) -> Result<Endpoint> {
        let url = if self.url.contains("://") {
            self.url.clone()
        } else {
            format!("http://{}", self.url)
        };
        let endpoint = Endpoint::from_shared(url)
            .map_err(|_| self.unusable("expected a URL such as http://127.0.0.1:7070"))?
            .connect_timeout(CONNECT_TIMEOUT)
            .initial_stream_window_size(STREAM_WINDOW_BYTES)
            .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
            .max_frame_size(FRAME_BYTES)
            .http2_keep_alive_interval(KEEP_ALIVE_INTERVAL);
        let has_tls_settings = self.authority.is_some() || self.identity.is_some();
        match endpoint.uri().scheme_str() {
            Some("https") => endpoint
                .tls_config(self.tls())
                .map_err(|cause| self.unusable(&root_cause(&cause))),
            // Ignoring them would send in the clear what the caller meant to protect.
            Some("http") if has_tls_settings => {
                Err(self.unusable("TLS settings need an https URL"))
            }
            Some("http") => Ok(endpoint),
            _ => Err(self.unusable("expected an http or https URL")),
        }
    }

    fn tls(&self) -> ClientTlsConfig {
        let tls = match &self.authority {
            Some(authority) => ClientTlsConfig::new().ca_certificate(authority.clone()),
            None => ClientTlsConfig::new().with_native_roots(),
        };
        match &self.identity {
            Some(identity) => tls.identity(identity.clone()),
            None => tls,
        }
    }

    fn authorization(&self) -> Result<Option<AsciiMetadataValue>> {
        let Some(token) = &self.token else {
            return Ok(None);
        };
        let mut header: AsciiMetadataValue = format!("Bearer {token}")
            .parse()
            .map_err(|_| self.unusable("a token is printable ASCII"))?;
        // Keeps the token out of logs and out of HTTP/2's table of headers.
        header.set_sensitive(true);
        Ok(Some(header))
    }

    fn unusable(&self, fault: &str) -> Error {
        let message = format!("cannot use the server {}: {fault}", self.url);
        Error::new(Code::InvalidArgument, message)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bare_address_is_http() {
        let endpoint = Client::builder("127.0.0.1:7070").endpoint().unwrap();
        assert_eq!(endpoint.uri(), "http://127.0.0.1:7070/");
    }

    #[test]
    fn tls_settings_are_not_ignored_on_plain_http() {
        let builder = Client::builder("http://127.0.0.1").tls_authority("PEM");
        assert_eq!(
            builder.endpoint().unwrap_err().to_string(),
            "cannot use the server http://127.0.0.1: TLS settings need an https URL"
        );
    }

    #[test]
    fn a_token_is_a_sensitive_header_on_one_line() {
        let header = |token| Client::builder("127.0.0.1").token(token).authorization();
        let bearer = header("dummy").unwrap().unwrap();
        assert_eq!(bearer, "Bearer dummy");
        assert!(bearer.is_sensitive());
        assert_eq!(header("a\nb").unwrap_err().code(), Code::InvalidArgument);
    }
}
