//! Datasets as immutable Parquet segments and numbered manifests, in a directory or on S3.
//!
//! ```text
//! NAME/manifests/00000000000000000007.json   snapshot 7
//! NAME/segments/WRITE-3.parquet              rows sorted by time
//! NAME/lists/ID.json                         the settled entries of long manifests
//! NAME/receipts/7                            snapshot 7 was committed
//! NAME/receipts/floor-5                      snapshots before 5 have expired
//! NAME/leases/7                              a query still reads snapshot 7
//! NAME/uploads/WRITE-PART.json               a part of a parallel load, until that is committed
//! ```
//!
//! A change writes segments and then creates the next manifest, only if it is absent. That one call
//! is the commit.
//!
//! The modules are in layers, each of which uses only those listed before it:
//!
//! | Modules | The question that they answer |
//! |---|---|
//! | `paths`, `error`, `sync` | What is each file called, and what can go wrong? |
//! | `backend`, `disk_cache` | How are bytes kept? |
//! | `manifest`, `checksums`, `segment`, `overlap`, `snapshot` | What do the bytes mean? |
//! | `versions`, `lists`, `catalog`, `small_segments`, `reader` | Which snapshots are there, and what are their files? |
//! | `segment_file`, `read_cost`, `open_shard` | How is a shard read, a column at a time? |
//! | `staging`, `change` | How does a dataset change? |
//! | `lease`, `collect` | Which files are still needed? |
//! | `verify`, `backup` | Is it all there, and what if it is not? |
//! | `store` | All of that, behind one handle |
//!
//! This crate serves the `durtop` binary. Its items are not an API, and may change in any release;
//! its formats are.

#![doc(hidden)]

mod backend;
mod backup;
mod catalog;
mod change;
mod checksums;
mod collect;
mod disk_cache;
mod error;
mod lease;
mod lists;
mod manifest;
mod open_shard;
mod overlap;
mod paths;
mod read_cost;
mod reader;
mod segment;
mod segment_file;
mod small_segments;
mod snapshot;
mod staging;
mod store;
mod sync;
#[cfg(test)]
mod testing;
mod verify;
mod versions;

pub use backend::Location;
pub use backup::BackedUp;
pub use change::{Load, Loaded, LoadedPart, Mode, UploadId, join};
pub use lease::Pin;
pub use manifest::{Dataset, Layout, Manifest};
pub use open_shard::OpenShard;
pub use read_cost::{ReadCost, cell_bytes};
pub use snapshot::{Snapshot, dataset_of_table};
pub use staging::Staging;
pub use store::Store;
pub use sync::{blocking, lock};
pub use verify::{Finding, Verified};
