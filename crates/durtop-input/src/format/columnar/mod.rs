//! Parquet and Arrow IPC: the formats whose columns declare their types.

mod declared;
mod int96;
mod ipc;
mod normalise;
mod page_source;
mod parquet;
mod wide_decimal;

pub use self::declared::Declared;
pub use self::ipc::IpcReader;
pub use self::normalise::{kind_of, may_overflow, normalise};
pub use self::parquet::{Parquet, Slice, encrypted};
pub use self::wide_decimal::{first_wide_id, has_wide_ids, normalise_as};
