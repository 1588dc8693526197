//! Flags for queries.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use durtop_proto::v1 as pb;

use super::connect::Connect;
use super::input::Reading;
use super::output::{Format, Output};
use super::values::{entries, names};

/// [`pb::Ties`] as the command line spells it.
#[derive(Clone, Copy, ValueEnum)]
enum Ties {
    /// Tied records share a rank
    Share,
    /// An equal score beats a record
    Strict,
    /// An equal score beats a record only if it comes earlier
    First,
}

impl From<Ties> for pb::Ties {
    fn from(ties: Ties) -> Self {
        match ties {
            Ties::Share => Self::Share,
            Ties::Strict => Self::Strict,
            Ties::First => Self::First,
        }
    }
}

/// [`pb::Algorithm`] as the command line spells it.
#[derive(Clone, Copy, ValueEnum)]
enum Algorithm {
    Auto,
    TBase,
    THop,
    SBase,
    SBand,
    SHop,
}

impl From<Algorithm> for pb::Algorithm {
    fn from(algorithm: Algorithm) -> Self {
        match algorithm {
            Algorithm::Auto => Self::Auto,
            Algorithm::TBase => Self::TBase,
            Algorithm::THop => Self::THop,
            Algorithm::SBase => Self::SBase,
            Algorithm::SBand => Self::SBand,
            Algorithm::SHop => Self::SHop,
        }
    }
}

/// What `query` and `batch` have in common.
#[derive(Args)]
pub struct Shared {
    /// Files, folders, globs or - for standard input; with --server, a dataset's name
    #[arg(required = true)]
    pub source: Vec<String>,
    /// The zone of calendar spans and of times without an offset [default: UTC, or the dataset's]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    pub tz: Option<String>,
    /// The source columns to show [default: all]
    #[arg(long, value_name = "COLS")]
    pub select: Vec<String>,
    /// Add _since and _until: the time of the k-th nearest record that beats each answer
    #[arg(long)]
    pub durability: bool,
    /// Add the best rival in each answer's window, and the _margin over it
    #[arg(long)]
    pub rival: bool,
    /// Read this snapshot of the dataset, as --stats reported it
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    pub snapshot: Option<u64>,
    /// Write the cost as JSON, on the last line of standard error
    #[arg(long)]
    pub stats: bool,
    #[command(flatten)]
    pub output: Output,
    #[command(flatten)]
    pub reading: Reading,
    #[command(flatten)]
    pub connect: Connect,
}

impl Shared {
    /// The format of the answer.
    pub fn format(&self) -> Format {
        self.output.format_or(Format::Table)
    }
}

/// The flags of `durtop query`.
#[derive(Args)]
#[command(after_help = "Examples:
  durtop query examples/seattle-weather.csv --score temp_min --lowest --back 2y --complete --format claims
  durtop query examples/seattle-weather.csv --score 'temp_max - temp_min' -k 3 --back 6mo --ahead 6mo --by weather
  durtop query examples/seattle-weather.csv --score temp_max --back all --by 'month(date)' --rival --last 6mo --format claims
  durtop query seattle --score precipitation --back all --durability --server http://127.0.0.1:7070")]
pub struct QueryArgs {
    /// What to rank by, such as '2*points + assists' or "rolling_sum(rain, '3d')"
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    score: String,
    /// The worst rank that is still an answer
    #[arg(short, long, default_value_t = 1, allow_negative_numbers = true)]
    k: u32,
    /// How far the window reaches back, such as 5y, 90d, 1000, 251rows or all
    #[arg(long, value_name = "SPAN", allow_hyphen_values = true)]
    back: Option<String>,
    /// How far the window reaches ahead
    #[arg(long, value_name = "SPAN", allow_hyphen_values = true)]
    ahead: Option<String>,
    /// The earliest time of an answer; earlier records are still rivals
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    start: Option<String>,
    /// The latest time of an answer; a bare date, month or year covers all of itself
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    end: Option<String>,
    /// In place of --start: only answers within this span of the data's last time
    #[arg(long, value_name = "SPAN", allow_hyphen_values = true)]
    last: Option<String>,
    /// Rank the smallest score first
    #[arg(long)]
    lowest: bool,
    #[arg(long, default_value = "share")]
    ties: Ties,
    /// Rank each record only against those with the same values in these columns or expressions,
    /// such as 'station, month(date)'
    #[arg(long, value_name = "COLS")]
    by: Vec<String>,
    /// A condition that answers and rivals must meet, such as "team = 'LAL'"
    #[arg(long = "where", value_name = "EXPR", allow_hyphen_values = true)]
    filter: Option<String>,
    /// First make one record of each series and period: 1d, 1w, 1mo, 3mo, 1y, a fixed span or a number.
    /// The score then takes aggregates, such as 'sum(rain)'
    #[arg(long, value_name = "PERIOD", allow_hyphen_values = true)]
    per: Option<String>,
    /// Start every period this much later on the local clock, such as 9h
    #[arg(long, value_name = "SPAN", allow_hyphen_values = true)]
    per_offset: Option<String>,
    /// A condition that answers must meet and rivals need not, such as '_margin >= 5'
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    having: Option<String>,
    /// Keep only the records whose group has one at least this long before, such as 30y or 100rows
    #[arg(long, value_name = "SPAN", allow_hyphen_values = true)]
    min_history: Option<String>,
    /// Order the answer by its result columns, such as '_margin desc, date'
    #[arg(long, value_name = "COLS")]
    sort: Option<String>,
    /// Keep only the first so many rows
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    limit: Option<u32>,
    /// Keep only the records whose window lies within the data
    #[arg(long)]
    complete: bool,
    /// Every choice gives the same answer
    #[arg(long, default_value = "auto")]
    algorithm: Algorithm,
    /// On files, build the skyline tree first, as a worker does; one query is faster without
    #[arg(long)]
    pub build_index: bool,
    /// Write the shards, index and method to standard error
    #[arg(long)]
    explain: bool,
    /// Also draw the scores and the answers, as .svg or .png
    #[arg(long, value_name = "FILE")]
    pub plot: Option<PathBuf>,
    #[command(flatten)]
    pub shared: Shared,
}

impl QueryArgs {
    /// The request has an empty string or a zero for each flag that was not given.
    pub fn request(&self) -> pb::QueryRequest {
        let shared = &self.shared;
        pb::QueryRequest {
            score: self.score.clone(),
            k: Some(self.k),
            back: self.back.clone().unwrap_or_default(),
            ahead: self.ahead.clone().unwrap_or_default(),
            start: self.start.clone().unwrap_or_default(),
            end: self.end.clone().unwrap_or_default(),
            r#where: self.filter.clone().unwrap_or_default(),
            tz: shared.tz.clone().unwrap_or_default(),
            lowest: self.lowest,
            complete: self.complete,
            durability: shared.durability,
            rival: shared.rival,
            having: self.having.clone().unwrap_or_default(),
            min_history: self.min_history.clone().unwrap_or_default(),
            last: self.last.clone().unwrap_or_default(),
            sort: self.sort.clone().unwrap_or_default(),
            limit: self.limit,
            per: self.per.clone().unwrap_or_default(),
            per_offset: self.per_offset.clone().unwrap_or_default(),
            by: entries(&self.by),
            select: names(&shared.select),
            ties: pb::Ties::from(self.ties).into(),
            algorithm: pb::Algorithm::from(self.algorithm).into(),
            snapshot: shared.snapshot.unwrap_or_default(),
            claims: shared.format() == Format::Claims,
            explain: self.explain,
            ..Default::default()
        }
    }
}

/// The flags of `query` that make no sense for a watch. They are still parsed, so that it can say why.
const NOT_FOR_WATCHES: [&str; 10] = [
    "ahead",
    "per",
    "per_offset",
    "sort",
    "limit",
    "snapshot",
    "stats",
    "explain",
    "plot",
    "build_index",
];

fn as_for_a_watch(flag: clap::Arg) -> clap::Arg {
    let id = flag.get_id().as_str();
    if NOT_FOR_WATCHES.contains(&id) || flag.get_help_heading() == Some("Reading files") {
        return flag.hide(true);
    }
    match id {
        "source" => flag.value_name("DATASET").help("The dataset's name"),
        "file" => flag.help("Write to this file, as the answers come"),
        "timeout" => flag.help("Give up after this long without a connection, such as 30s"),
        _ => flag,
    }
}

/// The flags of `durtop watch`.
#[derive(Args)]
#[command(
    mut_args = as_for_a_watch,
    after_help = "Example:
  durtop watch seattle --score temp_max --back 1y --rival --format claims --server http://127.0.0.1:7070"
)]
pub struct WatchArgs {
    /// Judge the rows after this _row, to resume an earlier watch [default: the last so far]
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    pub after_row: Option<u64>,
    #[command(flatten)]
    pub query: QueryArgs,
}

/// The flags of `durtop batch`.
#[derive(Args)]
#[command(
    after_help = "Example:\n  durtop batch examples/seattle-weather.csv --queries examples/queries.jsonl --format claims"
)]
pub struct BatchArgs {
    /// One query per line, as in {"score": "2*points + assists", "k": 10, "back": "7y"}; - for
    /// standard input
    #[arg(long, value_name = "FILE")]
    pub queries: PathBuf,
    #[command(flatten)]
    pub shared: Shared,
}

impl BatchArgs {
    /// A request with what holds for the whole batch, and no queries yet.
    pub fn empty_request(&self) -> pb::BatchRequest {
        let shared = &self.shared;
        pb::BatchRequest {
            tz: shared.tz.clone().unwrap_or_default(),
            select: names(&shared.select),
            durability: shared.durability,
            rival: shared.rival,
            claims: shared.format() == Format::Claims,
            snapshot: shared.snapshot.unwrap_or_default(),
            ..Default::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::args::tests::parse;

    #[test]
    fn flags_become_a_request() {
        let args: QueryArgs =
            parse("d.csv --score -v --back 1y --by a,b --algorithm s-hop --format claims");
        let expected = pb::QueryRequest {
            score: "-v".into(),
            k: Some(1),
            back: "1y".into(),
            by: vec!["a".into(), "b".into()],
            ties: pb::Ties::Share.into(),
            algorithm: pb::Algorithm::SHop.into(),
            claims: true,
            ..Default::default()
        };
        assert_eq!(args.request(), expected);
    }
}
