//! Which files does the user mean, and what are their bytes?

mod archive;
mod bytes;
mod delta;
mod partitions;
mod paths;

pub use archive::members;
pub use bytes::Bytes;
pub use delta::enclosing_table;
pub use partitions::folder_columns;
pub use paths::{STANDARD_INPUT, expand, left_out_warning};
