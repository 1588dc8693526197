//! Benchmarks. Each figure is a ratio to a baseline in the same run; `docs/performance.md` has the
//! method.

mod case;
mod cluster;
mod engine;
mod live;
mod nodes;
mod operations;
mod paper;
mod real_data;
mod report;
mod scan;
mod targets;

use std::path::PathBuf;
use std::time::Duration;

use clap::{Parser, Subcommand};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Any error ends the run, so none needs a type of its own.
type Outcome<T = ()> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

#[derive(Parser)]
struct Cli {
    #[command(subcommand)]
    suite: Suite,
    /// Run only the cases whose name contains this
    #[arg(long, global = true, default_value = "")]
    only: String,
    /// NBA box scores, with the columns date, points, assists, rebounds, steals, blocks and threes
    #[arg(long, global = true)]
    nba: Option<PathBuf>,
    /// KDD Cup 1999 connections, with a header
    #[arg(long, global = true)]
    kdd: Option<PathBuf>,
}

#[derive(Subcommand)]
enum Suite {
    /// One warm shard on one thread, against a bare scan and the paper's algorithms
    Engine {
        /// Leave out the paper's algorithms
        #[arg(long)]
        auto_only: bool,
    },
    /// The paper's sweeps of k, window, interval, dimensions and size, as CSV
    Paper,
    /// Latency and batches on a real cluster
    Cluster,
    /// Failover, load, memory and balance on a real cluster
    Operations,
    /// Queries and watches under a feed, on a real cluster
    Live {
        /// The length of each of the two feeds
        #[arg(long, default_value_t = 300, value_parser = clap::value_parser!(u64).range(1..))]
        seconds: u64,
    },
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Outcome {
    let cli = Cli::parse();
    let mut report = report::Report::new(&cli.only);
    let real = real_data::RealData {
        nba: cli.nba,
        kdd: cli.kdd,
    };
    match cli.suite {
        Suite::Engine { auto_only } => targets::run(&mut report, &real, auto_only)?,
        Suite::Paper => paper::run(&report, &real)?,
        Suite::Cluster => cluster::run(&mut report).await?,
        Suite::Operations => operations::run(&mut report).await?,
        Suite::Live { seconds } => live::run(&mut report, Duration::from_secs(seconds)).await?,
    }
    report.finish()
}
