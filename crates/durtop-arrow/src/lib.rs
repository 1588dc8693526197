//! The sizes and copies of Arrow slices. Arrow's own figures count the whole buffers that a slice
//! points into, and for some layouts its writers send them whole.
//!
//! The engine, the store and the client all need these. They are a crate of their own so that a
//! program that uses only the client does not have to compile the engine.
//!
//! This crate serves the other durtop crates. Its items are not an API, and may change in any
//! release.

#![doc(hidden)]

mod copy;
#[cfg(feature = "parquet")]
pub mod parquet;
mod size;

pub use copy::{copy_rows, shares_values};
pub use size::{array_bytes, batch_bytes};
