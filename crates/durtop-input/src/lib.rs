//! Files in, Arrow batches out: the one reader behind `durtop query` and `durtop load`.
//!
//! Reading takes two passes. The first surveys every cell, because a column's form is decided by
//! all of its rows; the second converts. A query keeps what the first pass guessed, so a clean file
//! is parsed once. A load keeps nothing, so its memory is bounded.
//!
//! Each folder uses only those above it:
//!
//! | Folder | The question that it answers |
//! |---|---|
//! | `files` | Which files does the user mean, and what are their bytes? |
//! | `cell` | What does one cell say? |
//! | `format` | How is a file laid out in rows and cells? |
//! | `infer` | What do a column's cells mean, taken together? |
//! | `input` | How do the two passes make one table of all the files? |
//!
//! This crate serves the command and the Python engine. Its items are not an API, and may change in any release.

#![doc(hidden)]

mod cell;
mod error;
mod files;
mod format;
mod guard;
mod infer;
mod input;
mod options;
pub mod synthetic;

pub use cell::{Moment, Order, read_number, read_time};
pub use format::{Head, HeadSearch, has_wide_ids, kind_of, normalise, normalise_as, usable_names};
pub use guard::{guarded, silence_decoder_panics};
pub use input::{Input, InputParts, Memory, Proven, head_search};
pub use options::{
    DecimalMark, Format, Header, Needs, Options, TimeUnit, ZoneUse, parse_delimiter,
};
