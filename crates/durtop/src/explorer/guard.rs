//! Keeps other sites, and callers without the token, away from the data.
//!
//! Any page in the user's browser can send requests to loopback. Such a request has a foreign `Origin`,
//! or, if the page has pointed its own host name at this machine, a foreign `Host`.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use durtop_cluster::{Access, Security};
use tonic::metadata::MetadataMap;

use super::assets::is_asset;
use super::failure::Failure;

/// Even if text got into the page as markup, it could run nothing and send nothing away.
const SAFETY_HEADERS: [(&str, &str); 5] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
         base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    ("x-content-type-options", "nosniff"),
    ("cross-origin-resource-policy", "same-origin"),
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
];

pub struct Guard {
    pub security: Security,
    /// The names by which it is reached, besides `localhost` and its addresses.
    pub host_names: Vec<String>,
}

/// The address on this machine that a request's connection came to.
#[derive(Clone, Copy)]
pub struct OwnAddress(pub IpAddr);

pub async fn check(State(guard): State<Arc<Guard>>, request: Request, next: Next) -> Response {
    let own_address = request.extensions().get::<OwnAddress>().map(|own| own.0);
    let verdict = guard
        .check_site(request.headers(), own_address)
        .and_then(|()| {
            // The page has no data in it, and is what asks for the token.
            if is_asset(request.uri().path()) {
                Ok(())
            } else {
                guard.check_token(request.headers())
            }
        });
    let mut response = match verdict {
        Ok(()) => next.run(request).await,
        Err(refusal) => refusal.into_response(),
    };
    if response.status() == StatusCode::UNAUTHORIZED {
        response
            .headers_mut()
            .insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    for (name, value) in SAFETY_HEADERS {
        response
            .headers_mut()
            .insert(name, HeaderValue::from_static(value));
    }
    response
}

impl Guard {
    fn check_site(&self, headers: &HeaderMap, own_address: Option<IpAddr>) -> Result<(), Failure> {
        let host = headers
            .get(header::HOST)
            .and_then(|host| host.to_str().ok())
            .unwrap_or_default();
        if !self.is_own(host, own_address) {
            return Err(Failure::new(
                StatusCode::FORBIDDEN,
                "the request is for another Host; --allow-host adds a name",
            ));
        }
        // Either scheme will do, since a proxy in front may be what serves TLS.
        let is_own_origin = |origin: &HeaderValue| {
            let mut own = ["http://", "https://"]
                .into_iter()
                .map(|scheme| format!("{scheme}{host}"));
            own.any(|own| origin.as_bytes().eq_ignore_ascii_case(own.as_bytes()))
        };
        if !headers.get_all(header::ORIGIN).iter().all(is_own_origin) {
            return Err(Failure::new(
                StatusCode::FORBIDDEN,
                "the request comes from another Origin",
            ));
        }
        Ok(())
    }

    /// The port is not looked at, since a tunnel changes it.
    fn is_own(&self, host: &str, own_address: Option<IpAddr>) -> bool {
        let Some(authority) = host
            .parse::<Authority>()
            .ok()
            .filter(|_| !host.contains('@'))
        else {
            return false;
        };
        let name = authority.host();
        let is_own_address =
            |address: IpAddr| address.is_loopback() || Some(address) == own_address;
        let mut names = self
            .host_names
            .iter()
            .map(String::as_str)
            .chain(["localhost"]);
        name.trim_matches(['[', ']'])
            .parse()
            .is_ok_and(is_own_address)
            || names.any(|own| own.eq_ignore_ascii_case(name))
    }

    fn check_token(&self, headers: &HeaderMap) -> Result<(), Failure> {
        let metadata = MetadataMap::from_headers(headers.clone());
        let refusal = |_| {
            Failure::new(
                StatusCode::UNAUTHORIZED,
                "the token is missing or wrong: send `Authorization: Bearer TOKEN`",
            )
        };
        self.security
            .authorise(&metadata, Access::Read)
            .map_err(refusal)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_its_own_names_and_addresses_are_hosts() {
        let guard = Guard {
            security: Security::default(),
            host_names: vec!["records.example".into()],
        };
        let is_own = |host| guard.is_own(host, Some([192, 0, 2, 1].into()));
        for host in [
            "localhost:1",
            "127.0.0.1",
            "[::1]:80",
            "192.0.2.1:7080",
            "Records.Example",
        ] {
            assert!(is_own(host), "{host}");
        }
        for host in [
            "",
            "192.0.2.2",
            "localhost.example",
            "127.0.0.1.example:80",
            "a@localhost",
        ] {
            assert!(!is_own(host), "{host}");
        }
    }
}
