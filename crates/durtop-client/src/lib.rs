//! The Rust client of durtop: exact durable top-k queries on a cluster.
//!
//! ```no_run
//! use std::time::Duration;
//! use durtop_client::{Client, Query};
//!
//! # async fn run() -> durtop_client::Result<()> {
//! let client = Client::builder("http://127.0.0.1:7070")
//!     .deadline(Duration::from_secs(10))
//!     .build()?;
//! let query = Query::new("temp_min").lowest().back("1y");
//! let mut answers = client.query("seattle", query).await?;
//! while let Some(batch) = answers.next_batch().await? {
//!     println!("{} more of the coldest nights in a year", batch.num_rows());
//! }
//! # Ok(())
//! # }
//! ```
//!
//! Calls are retried while the cluster is unavailable or busy, and only where that is safe: a query
//! goes on from the same snapshot with no row lost or repeated, and a load carries an id, so it is
//! never applied twice.

#![warn(missing_docs)]

mod answers;
mod batch;
mod builder;
mod call;
mod client;
mod error;
mod load;
mod parallel;
mod progress;
mod query;
mod unary;
mod watch;

pub use answers::Answers;
pub use batch::Batch;
pub use builder::Builder;
pub use client::Client;
pub use durtop_proto::v1 as proto;
pub use error::{Error, Result};
pub use load::Load;
pub use parallel::ParallelLoad;
pub use query::Query;
pub use tonic::Code;
pub use watch::{Watch, WatchEvent};
