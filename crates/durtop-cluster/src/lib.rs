//! The coordinator and the worker: membership, placement, the gRPC services, security and upkeep.
//! What a query does on either of them is in `durtop-exec`.
//!
//! This crate serves the `durtop` binary. Its items are not an API, and may change in any release.

#![doc(hidden)]

mod coordinator;
mod deadline;
mod health;
mod metrics;
mod middleware;
mod refusals;
mod security;
mod server;
mod status;
mod stored;
mod worker;

pub use coordinator::{CoordinatorSettings, WorkerNames, start_coordinator};
pub use health::check_store;
pub use security::{Access, Security, Tls};
pub use server::{Listen, Server};
pub use worker::{WorkerSettings, start_worker};
