//! One module for each command, or for a few small ones.

mod advice;
mod batch;
mod cost;
mod describe;
mod explore;
mod generate;
mod load;
mod manage;
mod query;
mod serve;
mod store;
mod supervise;
mod watch;

use clap::CommandFactory;
use clap_complete::Shell;
use durtop_core::Result;

pub use self::cost::stats;

use crate::args::{Cli, Command};
use crate::output::say;

/// Runs a command to its end.
pub async fn run(command: Command) -> Result<()> {
    match command {
        Command::Query(args) => query::run(args).await,
        Command::Batch(args) => batch::run(args).await,
        Command::Watch(args) => watch::run(args).await,
        Command::Explore(args) => explore::run(args).await,
        Command::Describe(args) => describe::run(args).await,
        Command::Load(args) => load::run(args).await,
        Command::Delete(args) => manage::delete(args).await,
        Command::Drop(args) => manage::drop(args).await,
        Command::Datasets(args) => manage::datasets(args).await,
        Command::Status(args) => manage::status(args).await,
        Command::Health(args) => manage::health(args).await,
        Command::Up(args) => serve::up(args).await,
        Command::Coordinator(args) => serve::coordinator(args).await,
        Command::Worker(args) => serve::worker(args).await,
        Command::Backup(args) => store::backup(args).await,
        Command::Verify(args) => store::verify(args).await,
        Command::Gen(args) => generate::run(&args),
        Command::Completions { shell } => completions(shell),
    }
}

fn completions(shell: Shell) -> Result<()> {
    // The generator panics if it cannot write, so it is not given standard output itself.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "durtop", &mut script);
    say(String::from_utf8_lossy(&script).trim_end())
}
