//! The flags of `durtop explore`.

use std::path::PathBuf;

use clap::Args;
use clap::builder::BoolishValueParser;
use durtop_cluster::{Security, Tls};
use durtop_core::Result;

use super::connect::Connect;
use super::input::Reading;
use super::values::read;

// As for every server, --tls-cert is its own certificate. So the one that it shows a cluster has another name.
#[derive(Args)]
#[command(
    after_help = "Examples:
  durtop explore examples/seattle-weather.csv
  durtop explore --server http://127.0.0.1:7070",
    mut_arg("tls_cert", |flag| flag.long("client-cert")),
    mut_arg("tls_key", |flag| flag.long("client-key"))
)]
pub struct ExploreArgs {
    /// Files, folders, globs or - for standard input; with --server, the dataset to open first
    pub source: Vec<String>,
    /// The zone of timestamps without an offset, and of calendar spans [default: UTC, or the dataset's]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    pub tz: Option<String>,
    #[command(flatten)]
    pub serving: Serving,
    #[command(flatten)]
    pub reading: Reading,
    #[command(flatten)]
    pub connect: Connect,
}

#[derive(Args)]
#[command(next_help_heading = "Serving")]
pub struct Serving {
    /// Where to listen; beyond loopback, it needs TLS and a token
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:7080")]
    pub listen: String,
    /// A host name by which it is reached, besides its own addresses; may be repeated
    #[arg(long, value_name = "NAME")]
    pub allow_host: Vec<String>,
    /// A token that requests must have; the page asks for it
    #[arg(
        long,
        value_name = "TOKEN",
        env = "DURTOP_READ_TOKEN",
        hide_env_values = true
    )]
    read_token: Option<String>,
    /// Its certificate; with it, it serves TLS
    #[arg(
        long = "tls-cert",
        value_name = "PEM",
        env = "DURTOP_TLS_CERT",
        requires = "key"
    )]
    certificate: Option<PathBuf>,
    /// Its key
    #[arg(
        long = "tls-key",
        value_name = "PEM",
        env = "DURTOP_TLS_KEY",
        requires = "certificate"
    )]
    key: Option<PathBuf>,
    /// Allow listening beyond loopback without TLS and a token
    #[arg(long, env = "DURTOP_INSECURE", value_parser = BoolishValueParser::new())]
    insecure: bool,
}

impl Serving {
    pub fn security(&self) -> Result<Security> {
        let tls = match (&self.certificate, &self.key) {
            (Some(certificate), Some(key)) => Some(Tls {
                certificate: read(certificate)?,
                key: read(key)?,
                client_authority: None,
            }),
            _ => None,
        };
        Ok(Security {
            tls,
            read_token: self.read_token.clone(),
            write_token: None,
            insecure: self.insecure,
        })
    }
}
