//! Flags for describing, loading and changing datasets.

use std::time::Duration;

use clap::Args;

use super::connect::Connect;
use super::input::Reading;
use super::values::{count, duration};

/// The flags of `durtop describe`.
#[derive(Args)]
#[command(after_help = "Example:\n  durtop describe examples/seattle-weather.csv")]
pub struct DescribeArgs {
    /// Files, folders, globs or - for standard input; with --server, a dataset's name
    #[arg(required = true)]
    pub source: Vec<String>,
    /// The zone of timestamps without an offset [default: UTC]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    pub tz: Option<String>,
    #[command(flatten)]
    pub report: ReportArgs,
    #[command(flatten)]
    pub reading: Reading,
}

/// The flags of a command that prints a report.
#[derive(Args)]
pub struct ReportArgs {
    /// Print JSON, for programs
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub connect: Connect,
}

/// The flags of `durtop load`.
#[derive(Args)]
#[command(after_help = "Example:
  durtop load examples/seattle-weather.csv --dataset seattle --replace --overlap 1y --server http://127.0.0.1:7070")]
pub struct LoadArgs {
    /// Files, folders, globs or - for standard input
    #[arg(required = true)]
    pub files: Vec<String>,
    /// The dataset's name
    #[arg(long, value_name = "NAME")]
    pub dataset: String,
    /// Add rows, early or late, to the dataset if it exists; its layout stays
    #[arg(long, conflicts_with = "replace")]
    pub append: bool,
    /// Replace the dataset if it exists
    #[arg(long)]
    pub replace: bool,
    /// Rows in each shard [default: up to 4,194,304 rows or 256 MiB]
    #[arg(long, value_name = "N", value_parser = count)]
    pub shard_rows: Option<u64>,
    /// The span that each shard also holds on both sides [default: up to a tenth of its own]
    #[arg(long, value_name = "SPAN", allow_hyphen_values = true)]
    pub overlap: Option<String>,
    /// Build the tree for these columns now, with - before those where lower is better; may be
    /// repeated
    #[arg(long, value_name = "COLS", allow_hyphen_values = true)]
    pub index: Vec<String>,
    /// The dataset's zone, and that of timestamps without an offset [default: UTC]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    pub tz: Option<String>,
    /// Makes running this again harmless: a load with the id of a recent one is not repeated
    #[arg(long, value_name = "ID")]
    pub load_id: Option<String>,
    /// Send the files in this many parts at once, with one commit; --server may then list several coordinators,
    /// with commas between them [default: one for each coordinator]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..), conflicts_with = "every")]
    pub parallel: Option<u16>,
    /// Keep reading CSV or JSON Lines from standard input, and append what has arrived this often, such as 1s
    #[arg(long, value_name = "TIME", value_parser = duration, requires = "append", conflicts_with = "load_id")]
    pub every: Option<Duration>,
    /// From now on, keep only the dataset's last span of time, such as 90d, or else all
    #[arg(long, value_name = "SPAN", allow_hyphen_values = true)]
    pub retain: Option<String>,
    #[command(flatten)]
    pub reading: Reading,
    #[command(flatten)]
    pub connect: Connect,
}

/// The flags of `durtop delete`.
#[derive(Args)]
#[command(
    after_help = "Example:\n  durtop delete seattle --end 2012-06-30 --server http://127.0.0.1:7070"
)]
pub struct DeleteArgs {
    pub dataset: String,
    /// The earliest time to remove
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    pub start: Option<String>,
    /// The latest time to remove; a bare date covers that whole day
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    pub end: Option<String>,
    /// Remove only the rows that meet this condition
    #[arg(long = "where", value_name = "EXPR", allow_hyphen_values = true)]
    pub filter: Option<String>,
    /// The zone of times without an offset [default: the dataset's]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    pub tz: Option<String>,
    #[command(flatten)]
    pub connect: Connect,
}

/// The flags of `durtop drop`.
#[derive(Args)]
pub struct DropArgs {
    pub dataset: String,
    #[command(flatten)]
    pub connect: Connect,
}
