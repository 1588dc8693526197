//! `durtop worker`, `durtop coordinator` and `durtop up`.

use std::time::Duration;

use durtop_cluster::{Server, WorkerSettings, check_store, start_coordinator, start_worker};
use durtop_core::Result;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use super::supervise::{READY, Workers};
use crate::args::{CoordinatorArgs, UpArgs, WorkerArgs};
use crate::memory::default_memory;
use crate::output::say;
use crate::signals::Signals;

pub async fn worker(args: WorkerArgs) -> Result<()> {
    start_logging(args.node.log);
    let mut shutdown = Shutdown::listen()?;
    shutdown.follows_parent = args.child;

    let mut store = args.node.store(&args.store)?;
    if let Some(directory) = args.cache_dir {
        store = store.with_disk_cache(directory, args.cache_size)?;
    } else if store.is_remote() {
        store = store.with_disk_cache(std::env::temp_dir(), args.cache_size)?;
    }
    let settings = WorkerSettings {
        listen: args.node.listen(&args.listen)?,
        memory: args.memory.unwrap_or_else(default_memory),
    };
    serve(start_worker(store, settings), shutdown, args.node.drain).await
}

pub async fn coordinator(args: CoordinatorArgs) -> Result<()> {
    start_logging(args.node.log);
    let shutdown = Shutdown::listen()?;
    let store = args.node.store(&args.store)?;
    let store = args.coordinating.apply_to(store);
    let starting = start_coordinator(store, args.settings()?);
    serve(starting, shutdown, args.node.drain).await
}

/// Runs a coordinator in this process, and each worker in a child process.
pub async fn up(args: UpArgs) -> Result<()> {
    start_logging(args.node.log);
    let shutdown = Shutdown::listen()?;
    let store = args.node.store(&args.store)?;
    let store = args.coordinating.apply_to(store);
    let listen = args.node.listen(&args.listen)?;

    let mut workers = Workers::new(&args)?;

    let starting = async {
        // Each worker would find the same fault, and this process could not say which it was.
        check_store(&store).await?;
        let mut settings = args.coordinating.settings(listen, workers.start().await?);
        settings.worker_token = Some(workers.token());
        start_coordinator(store, settings).await
    };
    let outcome = serve(starting, shutdown, args.node.drain).await;
    workers.stop().await;
    outcome
}

/// Logs to standard error at `level`. Libraries log nothing finer than warnings.
fn start_logging(level: Level) {
    let levels = Targets::new()
        .with_target("durtop", level)
        .with_default(level.min(Level::WARN));
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    tracing_subscriber::registry()
        .with(lines)
        .with(levels)
        .init();
}

/// Announces the server once it has started, and runs it until it is told to stop and has had
/// `drain` to finish.
async fn serve(
    starting: impl Future<Output = Result<Server>>,
    shutdown: Shutdown,
    drain: Duration,
) -> Result<()> {
    let mut requested = std::pin::pin!(shutdown.requested());
    // A store that does not answer makes starting slow, and Ctrl-C must work meanwhile.
    let server = tokio::select! {
        started = starting => started?,
        () = &mut requested => return Ok(()),
    };
    if let Some(address) = server.metrics_address {
        tracing::info!("metrics at http://{address}/metrics");
    }
    // A server is of use even if nobody reads its standard output.
    let _ = say(format_args!("{READY}{}", server.address));
    server.serve_until(requested, drain).await
}

/// The things that tell a node to stop.
struct Shutdown {
    signals: Signals,
    /// A child of `up` leaves Ctrl-C to its parent, which drains first. It ends with the parent,
    /// however that ends.
    follows_parent: bool,
}

impl Shutdown {
    /// Call this before the node is ready, so that no signal is missed.
    fn listen() -> Result<Self> {
        Ok(Self {
            signals: Signals::listen()?,
            follows_parent: false,
        })
    }

    async fn requested(mut self) {
        if !self.follows_parent {
            return self.signals.stop().await;
        }
        tokio::select! {
            () = self.signals.terminate() => {}
            () = parent_ended() => {}
        }
    }
}

/// The parent holds the other end of standard input, which closes even if the parent is killed.
async fn parent_ended() {
    let _ = tokio::io::copy(&mut tokio::io::stdin(), &mut tokio::io::sink()).await;
}
