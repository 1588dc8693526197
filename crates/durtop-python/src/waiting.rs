//! Waits for work without the GIL, and gives it up at Ctrl-C.

use std::sync::OnceLock;
use std::time::Duration;

use durtop_core::{Error, ErrorKind, Result};
use pyo3::prelude::*;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::oneshot;

use crate::raise;

/// How soon Ctrl-C is noticed.
const SIGNAL_CHECK_EVERY: Duration = Duration::from_millis(50);

/// The threads, and the process that started them.
static THREADS: OnceLock<(u32, std::io::Result<Runtime>)> = OnceLock::new();

fn runtime() -> Result<&'static Runtime> {
    let start = || {
        (
            std::process::id(),
            Builder::new_multi_thread().enable_time().build(),
        )
    };
    let (process, runtime) = THREADS.get_or_init(start);
    if *process != std::process::id() {
        return Err(Error::failed(
            "this process was forked from one that had used durtop, whose threads a fork does not copy; \
             start it with multiprocessing's spawn or forkserver instead",
        ));
    }
    runtime.as_ref().map_err(Error::failed)
}

/// Dropping `work`, as an interrupt does, is what cancels a query.
pub fn wait_for<T: Send>(
    py: Python<'_>,
    work: impl Future<Output = Result<T>> + Send,
) -> PyResult<T> {
    let runtime = runtime().map_err(raise)?;
    let mut work = Box::pin(work);
    loop {
        let for_a_while = async { tokio::time::timeout(SIGNAL_CHECK_EVERY, &mut work).await };
        if let Ok(outcome) = py.detach(|| runtime.block_on(for_a_while)) {
            return outcome.map_err(raise);
        }
        py.check_signals()?;
    }
}

/// For work that blocks. After an interrupt, it goes on in the background until it next calls its
/// argument, which then fails.
pub fn wait_for_blocking<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce(&dyn Fn() -> Result<()>) -> Result<T> + Send + 'static,
) -> PyResult<T> {
    let (interest, _interested) = oneshot::channel::<()>();
    let check = move || match interest.is_closed() {
        true => Err(Error::new(ErrorKind::Cancelled, "interrupted")),
        false => Ok(()),
    };
    wait_for(py, async {
        tokio::task::spawn_blocking(move || work(&check))
            .await
            .map_err(Error::failed)?
    })
}
