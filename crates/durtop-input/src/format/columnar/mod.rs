//! Parquet and Arrow IPC: the formats whose columns declare their types.

mod ipc;
mod normalise;
mod page_source;
mod parquet;

pub use self::ipc::IpcReader;
pub use self::normalise::{kind_of, may_overflow, normalise};
pub use self::parquet::{Parquet, Slice};
