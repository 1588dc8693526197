//! What do a column's cells mean? Type inference and conversion, the same for every format.
//!
//! 1. [`mod@survey`] reads each cell in every way that it could be meant, for [`Evidence`].
//! 2. The [`evidence`] of all the pieces of all the files is merged.
//! 3. [`mod@decide`] picks the column's [`Form`], or says which cell is wrong.
//! 4. [`mod@convert`] reads the cells in that form.

mod convert;
mod decide;
mod evidence;
mod example;
mod form;
mod hints;
mod measures;
mod notation;
mod numbers;
mod reader;
mod survey;
mod time_signs;

pub use convert::convert;
pub use decide::{DECIMAL_DOUBT, Decision, decide};
pub use evidence::Evidence;
pub use form::{Form, Role};
pub use hints::Hints;
pub use measures::{TextReading, may_have_number};
pub use notation::notation;
pub use reader::CellReader;
pub use survey::survey;
pub use time_signs::TimeSigns;
