//! TLS and tokens.

use std::net::SocketAddr;

use durtop_core::{Error, Result};
use subtle::ConstantTimeEq;
use tonic::Status;
use tonic::metadata::{AsciiMetadataValue, MetadataMap};
use tonic::transport::{Certificate, ClientTlsConfig, Identity, ServerTlsConfig};

/// A node's certificate and key, in PEM.
#[derive(Clone)]
pub struct Tls {
    pub certificate: Vec<u8>,
    pub key: Vec<u8>,
    /// If set, callers must show a certificate that this authority signed.
    pub client_authority: Option<Vec<u8>>,
}

impl Tls {
    fn identity(&self) -> Identity {
        Identity::from_pem(&self.certificate, &self.key)
    }

    pub(crate) fn server(&self) -> ServerTlsConfig {
        let config = ServerTlsConfig::new().identity(self.identity());
        match &self.client_authority {
            Some(pem) => config.client_ca_root(Certificate::from_pem(pem)),
            None => config,
        }
    }

    /// For calling nodes whose certificates `authority` signed, showing this node's `own` if it has
    /// one.
    pub(crate) fn client(own: Option<&Self>, authority: &[u8]) -> ClientTlsConfig {
        let config = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(authority));
        match own {
            Some(own) => config.identity(own.identity()),
            None => config,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
}

/// Why a call was refused for its token.
#[derive(Clone, Copy)]
pub enum Refusal {
    Missing,
    Wrong,
    ReadOnly,
}

impl Refusal {
    pub const ALL: [Self; 3] = [Self::Missing, Self::Wrong, Self::ReadOnly];

    /// Its name in metrics and logs.
    pub fn reason(self) -> &'static str {
        match self {
            Self::Missing => "missing_token",
            Self::Wrong => "wrong_token",
            Self::ReadOnly => "read_only_token",
        }
    }

    pub fn status(self) -> Status {
        match self {
            Self::Missing => Status::unauthenticated(
                "a token is needed: give --token, or send `authorization: Bearer TOKEN`",
            ),
            Self::Wrong => Status::unauthenticated("the token is wrong"),
            Self::ReadOnly => Status::permission_denied("this token can read but not write"),
        }
    }

    /// The refusal that a status tells of, if any.
    pub fn of(status: &Status) -> Option<Self> {
        Self::ALL.into_iter().find(|refusal| {
            let own = refusal.status();
            own.code() == status.code() && own.message() == status.message()
        })
    }
}

/// With either token set, every call but a health check or reflection needs one, and a change needs
/// the write token.
#[derive(Clone, Default)]
pub struct Security {
    pub tls: Option<Tls>,
    pub read_token: Option<String>,
    pub write_token: Option<String>,
    /// Allows listening beyond loopback without TLS and a token.
    pub insecure: bool,
}

impl Security {
    fn has_token(&self) -> bool {
        self.read_token.is_some() || self.write_token.is_some()
    }

    /// Refuses tokens that no caller could send, and an address that these settings do not protect.
    pub fn check_listener(&self, address: SocketAddr) -> Result<()> {
        for token in self.read_token.iter().chain(&self.write_token) {
            bearer(token)?;
        }
        if self.insecure || address.ip().to_canonical().is_loopback() {
            return Ok(());
        }
        let mut missing = Vec::new();
        if self.tls.is_none() {
            missing.push("TLS (--tls-cert, --tls-key)");
        }
        if !self.has_token() {
            missing.push("a token (such as --read-token)");
        }
        if missing.is_empty() {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "listening on {address}, beyond loopback, needs {}, or else --insecure",
            missing.join(" and ")
        )))
    }

    pub fn authorise(
        &self,
        metadata: &MetadataMap,
        access: Access,
    ) -> std::result::Result<(), Status> {
        if !self.has_token() {
            return Ok(());
        }
        let Some(given) = given_token(metadata) else {
            return Err(Refusal::Missing.status());
        };
        // The comparison takes the same time however much of the token is right.
        let matches = |token: &Option<String>| {
            token
                .as_ref()
                .is_some_and(|token| token.as_bytes().ct_eq(given.as_bytes()).into())
        };
        if matches(&self.write_token) {
            return Ok(());
        }
        if !matches(&self.read_token) {
            return Err(Refusal::Wrong.status());
        }
        match access {
            Access::Read => Ok(()),
            Access::Write => Err(Refusal::ReadOnly.status()),
        }
    }
}

fn given_token(metadata: &MetadataMap) -> Option<&str> {
    let header = metadata.get("authorization")?.to_str().ok()?;
    let (scheme, token) = header.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then_some(token)
}

/// The `authorization` header for a token.
pub fn bearer(token: &str) -> Result<AsciiMetadataValue> {
    let unusable =
        || Error::invalid("a token is one or more printable ASCII characters, without spaces");
    if token.is_empty() || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(unusable());
    }
    let mut header: AsciiMetadataValue =
        format!("Bearer {token}").parse().map_err(|_| unusable())?;
    header.set_sensitive(true);
    Ok(header)
}

#[cfg(test)]
mod tests {
    use tonic::Code;

    use super::*;

    fn outcome(header: &str, access: Access) -> Code {
        let security = Security {
            read_token: Some("r".into()),
            write_token: Some("w".into()),
            ..Security::default()
        };
        let mut metadata = MetadataMap::new();
        metadata.insert("authorization", header.parse().unwrap());
        let refusal = security.authorise(&metadata, access).err();
        refusal.map_or(Code::Ok, |status| status.code())
    }

    #[test]
    fn the_write_token_can_read_but_not_the_other_way_round() {
        assert_eq!(outcome("Bearer w", Access::Read), Code::Ok);
        assert_eq!(outcome("bearer w", Access::Write), Code::Ok);
        assert_eq!(outcome("Bearer r", Access::Read), Code::Ok);
        assert_eq!(outcome("Bearer r", Access::Write), Code::PermissionDenied);
        assert_eq!(outcome("Bearer x", Access::Read), Code::Unauthenticated);
        assert_eq!(outcome("Basic w", Access::Read), Code::Unauthenticated);
    }

    #[test]
    fn a_listener_beyond_loopback_is_told_what_it_lacks() {
        let security = Security {
            read_token: Some("r".into()),
            ..Security::default()
        };
        assert_eq!(
            security.check_listener("[::ffff:127.0.0.1]:1".parse().unwrap()),
            Ok(())
        );
        let error = security
            .check_listener("0.0.0.0:1".parse().unwrap())
            .unwrap_err();
        assert!(
            error
                .to_string()
                .ends_with("needs TLS (--tls-cert, --tls-key), or else --insecure")
        );
    }
}
