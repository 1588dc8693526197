//! How is a file laid out? Each format turns bytes into rows of cells, and leaves what the cells
//! mean to [`crate::infer`].
//!
//! | Module | Format | Its cells are |
//! |---|---|---|
//! | [`text`] | CSV and other delimited text | text |
//! | [`json`] | JSON Lines | text, through a numbered CSV file |
//! | [`workbook`] | xlsx | text, through a numbered CSV file |
//! | [`columnar`] | Parquet and Arrow | typed arrays |
//!
//! A *numbered* CSV file is a temporary one, in which each row starts with the line or row of the
//! original that it came from, so that messages can point there.
//!
//! [`Source`] is the one place that knows every format.

mod columnar;
mod detect;
mod json;
mod limits;
mod names;
mod rows;
mod source;
mod text;
mod workbook;

pub use columnar::{Parquet, Slice, kind_of, normalise};
pub use names::usable_names;
pub use rows::{RawColumn, Rows, TextColumn};
pub use source::{Piece, Source};
