//! Delimited text. A file is decoded ([`encoding`]) and cut into [`chunks`] of whole rows. The
//! first chunk shows the [`layout`], and then each is split into [`cells`] and laid in a [`grid`].

mod aligned;
mod cells;
mod chunks;
mod encoding;
mod file;
mod grid;
mod head;
mod layout;
mod syntax;

pub use aligned::Alignment;
pub use cells::{Span, split};
pub use chunks::{Chunk, Chunks};
pub use encoding::Decoding;
pub use file::TextFile;
#[cfg(test)]
pub use grid::RowRules;
pub use grid::{Grid, RaggedRow};
pub use head::{Head, HeadSearch};
pub use layout::Layout;
pub use syntax::{count_lines, write_cell};
