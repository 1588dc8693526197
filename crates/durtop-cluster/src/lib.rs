//! The coordinator and the worker, and the same two in one process for a query on a file.
//!
//! This crate serves the `durtop` binary. Its items are not an API, and may change in any release.

#![doc(hidden)]

mod answer;
mod coordinator;
mod data;
mod local;
mod metrics;
mod request;
mod security;
mod server;
mod wire;
mod worker;

pub use answer::add_summary;
pub use coordinator::{CoordinatorSettings, start_coordinator};
pub use local::Local;
pub use security::{Security, Tls};
pub use server::{Listen, Server};
pub use wire::{describe_column, question};
pub use worker::{WorkerSettings, start_worker};
