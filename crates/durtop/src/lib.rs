//! The `durtop` command: flags in, output out.
//!
//! `args` defines the flags, and `commands` has the code of each command. A query takes its rows from
//! a `source`, and gives them to `output` and perhaps to a `plot`. The `explorer` serves them over HTTP.
//!
//! This is a library so that the Python engine's build can name it. It is not an API.

#![doc(hidden)]

mod allocator;
mod args;
mod commands;
mod description;
mod errors;
mod explorer;
mod files;
mod memory;
mod output;
mod plot;
mod request_json;
mod signals;
mod source;

use std::process::ExitCode;

use clap::Parser;
use durtop_core::{Error, Result};

use crate::allocator::Allocator;
use crate::args::{Cli, Command};
use crate::output::tell;

/// The freed memory that a worker keeps for reuse: one part in so many of `--memory`, within these
/// limits. It comes on top of that, but without it each large query would fault its pages in anew.
const BUDGET_PER_IDLE_BYTE: u64 = 24;
const LEAST_WORKER_IDLE_BYTES: u64 = 16 << 20;
const MOST_WORKER_IDLE_BYTES: u64 = 512 << 20;
/// A coordinator's lets a load reuse the buffers of its runs and segments.
const COORDINATOR_IDLE_BYTES: usize = 128 << 20;
/// Huge pages make reading and searching shards faster, but waste up to a gigabyte under a few
/// hundred threads. Only a worker with this budget can spare that.
const LEAST_BUDGET_FOR_HUGE_PAGES: u64 = 4 << 30;
/// Each call on a worker has a thread, and one that reads a shard waits for further threads. So
/// they must not run out, as Tokio's 512 would under a coordinator's full load.
const MOST_THREADS: usize = 1 << 15;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator::new();

pub fn main() -> ExitCode {
    durtop_input::silence_decoder_panics();
    let cli = Cli::try_parse().unwrap_or_else(|error| args::with_better_tip(error).exit());
    match run(cli.command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error == errors::closed_pipe() => ExitCode::SUCCESS,
        Err(error) => {
            tell(format_args!("error: {error}"));
            errors::exit_code(&error).into()
        }
    }
}

fn set_up_allocator(command: &Command) {
    if let Command::Worker(worker) = command {
        let budget = worker.memory.unwrap_or_else(memory::default_memory);
        let idle_bytes =
            (budget / BUDGET_PER_IDLE_BYTE).clamp(LEAST_WORKER_IDLE_BYTES, MOST_WORKER_IDLE_BYTES);
        ALLOCATOR.keep_at_most(idle_bytes as usize);
        if budget < LEAST_BUDGET_FOR_HUGE_PAGES {
            allocator::avoid_huge_pages();
        }
    } else if matches!(command, Command::Up(_) | Command::Coordinator(_)) {
        ALLOCATOR.keep_at_most(COORDINATOR_IDLE_BYTES);
    }
}

fn run(command: Command) -> Result<()> {
    set_up_allocator(&command);
    // Only a server has enough calls at once to be worth starting more async threads.
    let mut builder = if command.serves() {
        tokio::runtime::Builder::new_multi_thread()
    } else {
        tokio::runtime::Builder::new_current_thread()
    };
    builder.max_blocking_threads(MOST_THREADS);
    let runtime = builder.enable_all().build().map_err(Error::failed)?;
    let outcome = runtime.block_on(commands::run(command));
    // Dropping the runtime would wait for blocking tasks, and a read of standard input may not end.
    runtime.shutdown_background();
    outcome
}
