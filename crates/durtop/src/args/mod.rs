//! The command line. Help and completions come from these definitions.
//!
//! The doc comments on commands, flags and their values are the text of `--help`.

mod connect;
mod dataset;
mod explore;
mod generate;
mod input;
mod misnamed;
mod output;
mod query;
mod serve;
mod store;
mod values;

use clap::{Parser, Subcommand};

pub use connect::Connect;
pub use dataset::{DeleteArgs, DescribeArgs, DropArgs, LoadArgs, ReportArgs};
pub use explore::ExploreArgs;
pub use generate::GenArgs;
pub use input::Reading;
pub use misnamed::with_better_tip;
pub use output::{Compression, Format, Output};
pub use query::{BatchArgs, QueryArgs, Shared, WatchArgs};
pub use serve::{CoordinatorArgs, UpArgs, WorkerArgs};
pub use store::{BackupArgs, StoreArgs, VerifyArgs};
pub use values::names;

const EXAMPLES: &str = "\
Examples:
  durtop query examples/seattle-weather.csv --score temp_max --back 1y --complete --format claims
  durtop up --store durtop-data
  durtop load examples/seattle-weather.csv --dataset seattle --server http://127.0.0.1:7070";

/// Finds the records that were among the k best of the window around their own time.
#[derive(Parser)]
#[command(name = "durtop", version, after_help = EXAMPLES)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

// There is only ever one of these, so its size does not matter.
#[derive(Subcommand)]
#[allow(clippy::large_enum_variant)]
pub enum Command {
    /// Answer a durable top-k query, on files or on a cluster
    Query(QueryArgs),
    /// Answer a file of queries on one snapshot
    Batch(BatchArgs),
    /// Print the answers among a dataset's rows as they are appended
    Watch(WatchArgs),
    /// Try out questions in a browser, and answer them over HTTP
    Explore(ExploreArgs),
    /// Show the columns, types and times of files or of a dataset
    Describe(DescribeArgs),
    /// Put files into a cluster as a dataset
    Load(LoadArgs),
    /// Remove a dataset's rows by time or by a condition
    Delete(DeleteArgs),
    /// Remove a dataset
    Drop(DropArgs),
    /// List a cluster's datasets
    Datasets(ReportArgs),
    /// Show a cluster's workers
    Status(ReportArgs),
    /// Exit with 0 if a coordinator or worker is serving
    Health(Connect),
    /// Run a coordinator and worker processes on this machine
    Up(UpArgs),
    /// Run a coordinator
    Coordinator(CoordinatorArgs),
    /// Run a worker
    Worker(WorkerArgs),
    /// Copy a store's datasets to another store, while its cluster runs
    Backup(BackupArgs),
    /// Check every file of a store, and say how to mend what is wrong
    Verify(VerifyArgs),
    /// Make seeded test data
    Gen(GenArgs),
    /// Print a shell's completions
    #[command(
        after_help = "Example:\n  durtop completions bash > ~/.local/share/bash-completion/completions/durtop"
    )]
    Completions { shell: clap_complete::Shell },
}

impl Command {
    /// Does it run a server until it is told to stop?
    pub fn serves(&self) -> bool {
        matches!(
            self,
            Self::Up(_) | Self::Coordinator(_) | Self::Worker(_) | Self::Explore(_)
        )
    }
}

#[cfg(test)]
pub mod tests {
    use clap::CommandFactory;

    use super::*;

    /// The flags of `T` from a line whose words are separated by spaces, whatever the environment.
    pub fn parse<T: clap::Args>(line: &str) -> T {
        let command = T::augment_args(clap::Command::new("test"))
            .no_binary_name(true)
            .mut_args(|flag| flag.env(None));
        let matches = command.try_get_matches_from(line.split_whitespace());
        T::from_arg_matches(&matches.unwrap()).unwrap()
    }

    #[test]
    fn the_flags_of_every_command_are_consistent() {
        Cli::command().debug_assert();
    }
}
