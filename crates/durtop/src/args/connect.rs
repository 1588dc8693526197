//! Flags for reaching a coordinator.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use durtop_client::Client;
use durtop_core::{Error, Result};

use super::values::{duration, read};
use crate::errors::from_client;

/// How to reach a coordinator, and how to be trusted by it.
#[derive(Args)]
#[command(next_help_heading = "Cluster")]
pub struct Connect {
    /// The coordinator, as http://HOST:PORT or https://HOST:PORT [env: DURTOP_SERVER]
    // The variable is read in `url`, because it means less than the flag does: see `dataset`.
    #[arg(long, value_name = "URL")]
    server: Option<String>,
    /// The read or write token
    #[arg(long, env = "DURTOP_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// The authority that signed the server's certificate [default: the system's]
    #[arg(long, value_name = "PEM", env = "DURTOP_TLS_CA")]
    tls_ca: Option<PathBuf>,
    /// A certificate to show, for mutual TLS
    #[arg(
        long,
        value_name = "PEM",
        env = "DURTOP_CLIENT_CERT",
        requires = "tls_key"
    )]
    tls_cert: Option<PathBuf>,
    /// Its key
    #[arg(
        long,
        value_name = "PEM",
        env = "DURTOP_CLIENT_KEY",
        requires = "tls_cert"
    )]
    tls_key: Option<PathBuf>,
    /// Give up after this long, such as 30s
    #[arg(long, value_name = "TIME", env = "DURTOP_TIMEOUT", value_parser = duration)]
    pub timeout: Option<Duration>,
}

impl Connect {
    pub fn url(&self) -> Option<String> {
        if self.server.is_some() {
            return self.server.clone();
        }
        let from_environment = std::env::var("DURTOP_SERVER").ok();
        from_environment.filter(|url| !url.is_empty())
    }

    /// The dataset that `sources` name, or `None` if they are files.
    ///
    /// With `--server` they must name a dataset. A server in the environment leaves files as files.
    pub fn dataset<'a>(&self, sources: &'a [String]) -> Result<Option<&'a str>> {
        if self.server.is_some() {
            return match sources {
                [name] => Ok(Some(name)),
                _ => Err(Error::invalid("with --server, name one dataset")),
            };
        }
        match sources {
            [name] if self.url().is_some() && !looks_like_path(name) => Ok(Some(name)),
            _ => Ok(None),
        }
    }

    /// A client that connects on its first call.
    pub fn client(&self) -> Result<Client> {
        self.client_of(&self.required_url()?)
    }

    /// One for each of the URLs, which have commas between them.
    pub fn clients(&self) -> Result<Vec<Client>> {
        let urls = self.required_url()?;
        urls.split(',')
            .map(|url| self.client_of(url.trim()))
            .collect()
    }

    fn required_url(&self) -> Result<String> {
        let missing = || Error::invalid("name the coordinator with --server URL or DURTOP_SERVER");
        self.url().ok_or_else(missing)
    }

    fn client_of(&self, url: &str) -> Result<Client> {
        let mut builder = Client::builder(url);
        if let Some(token) = &self.token
            && !token.is_empty()
        {
            builder = builder.token(token);
        }
        if let Some(authority) = &self.tls_ca {
            builder = builder.tls_authority(read(authority)?);
        }
        if let (Some(certificate), Some(key)) = (&self.tls_cert, &self.tls_key) {
            builder = builder.tls_identity(read(certificate)?, read(key)?);
        }
        if let Some(timeout) = self.timeout {
            builder = builder.deadline(timeout);
        }
        builder.build().map_err(from_client)
    }
}

/// Is it standard input, a path, a glob, or the name of something in this folder?
fn looks_like_path(name: &str) -> bool {
    name == "-" || name.contains(['/', '*', '?', '[']) || Path::new(name).exists()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::args::tests::parse;

    #[test]
    fn the_server_flag_makes_a_dataset_of_even_a_path() {
        let connect: Connect = parse("--server http://127.0.0.1:9");
        assert_eq!(connect.dataset(&["a/b".into()]), Ok(Some("a/b")));
        assert!(connect.dataset(&["a".into(), "b".into()]).is_err());
    }

    #[test]
    fn a_plain_name_is_a_path_only_if_it_exists() {
        for name in ["-", "data/2024", "*.csv", "Cargo.toml"] {
            assert!(looks_like_path(name), "{name}");
        }
        assert!(!looks_like_path("seattle.csv"));
    }
}
