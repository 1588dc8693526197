//! Ctrl-C and SIGTERM, for the commands that run until they are stopped.

use durtop_core::{Error, Result};
use tokio::signal::unix::{Signal, SignalKind, signal};

pub struct Signals {
    terminate: Signal,
    interrupt: Signal,
}

impl Signals {
    /// From now on, neither signal ends the process by itself.
    pub fn listen() -> Result<Self> {
        Ok(Self {
            terminate: signal(SignalKind::terminate()).map_err(Error::failed)?,
            interrupt: signal(SignalKind::interrupt()).map_err(Error::failed)?,
        })
    }

    /// Waits for either.
    pub async fn stop(&mut self) {
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
        }
    }

    /// Waits for SIGTERM alone.
    pub async fn terminate(&mut self) {
        self.terminate.recv().await;
    }
}
