//! The changes to a dataset. Each writes its segments first, and then commits a manifest.

mod compact;
mod cutter;
mod delete;
mod group;
mod load;
mod parallel;
mod replacement;
mod retain;
mod tail;
mod widen;
mod writer;

pub use compact::compact;
pub use delete::delete;
pub use group::AppendQueues;
pub use load::{Load, Loaded, Mode};
pub use parallel::{LoadedPart, Upload, UploadId};
pub use retain::expire;
pub use tail::{TIP_ROWS, Tail};
pub use widen::join;
