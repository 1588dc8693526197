//! Takes a request to its rows, with no network.
//!
//! A query has two halves. [`answer()`] plans the tasks of each shard, settles what crosses shards
//! and merges the rows. An [`Executor`] does the tasks. Two traits join them to the world:
//!
//! | Trait | Question | For a table in this process | In a cluster |
//! |---|---|---|---|
//! | [`Fleet`] | Who does the tasks? | An executor in this process | Workers, over gRPC |
//! | [`Tables`] | Where are a shard's rows? | In one table | In the store, and a cache |
//!
//! [`Local`] puts both halves together for rows in this process, and [`Opened`] makes one of files or
//! a frame.
//!
//! This crate serves the other durtop crates. Its items are not an API, and may change in any
//! release.

#![doc(hidden)]

mod answer;
mod data;
mod executor;
mod local;
mod plan;
mod request;
mod session;
pub mod wire;

pub use answer::{
    Batch, Events, NewRows, Run, Sink, add_summary, answer, check_watchable, judge, sample,
    spawn_answer,
};
pub use data::{Outline, Tables};
pub use executor::{Activity, Executor, Replies};
pub use local::{Local, Opened};
pub use request::{has_span_with_unit, need_columns, needs_of, question};
pub use session::{Call, Fleet, Reply, Session, Work};
