//! How is a file laid out? Each format turns bytes into rows of cells, and leaves what the cells
//! mean to [`crate::infer`].
//!
//! | Module | Format | Its cells are |
//! |---|---|---|
//! | [`text`] | CSV, other delimited text, and aligned columns | text |
//! | [`json`] | JSON Lines, or an array | text, through a numbered CSV file |
//! | [`workbook`] | xlsx | text, through a numbered CSV file |
//! | [`columnar`] | Parquet and Arrow | typed arrays |
//!
//! A *numbered* CSV file is a temporary one, in which each row starts with the line or row of the
//! original that it came from, so that messages can point there.
//!
//! [`Source`] is the one type that knows every format, and [`open`] makes it.

mod added;
mod columnar;
mod detect;
mod frame;
mod json;
mod json_array;
mod limits;
mod names;
mod open;
mod rows;
mod source;
mod text;
mod workbook;

pub use added::{Added, BelowYear, with_colons};
pub use columnar::{
    Declared, Parquet, Slice, first_wide_id, has_wide_ids, kind_of, normalise, normalise_as,
};
pub use frame::{FrameSlice, PART_ROWS};
pub use names::usable_names;
pub use rows::{RawColumn, Rows, TextColumn};
pub use source::{Piece, Source};
pub use text::{Head, HeadSearch};
