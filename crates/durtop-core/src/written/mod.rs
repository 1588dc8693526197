//! Numbers as people write them. The file reader makes columns of numbers of them, and a query reads
//! those that had to stay text.

mod duration;
mod in_text;
mod missing;
mod number;
mod suffix;

pub use duration::{Duration, read_duration};
pub use in_text::{NumbersInText, Style, TextMark};
pub use missing::is_missing_mark;
pub use number::{DecimalMark, Spelling, plain_float, plain_integer, read_number};
pub use suffix::Suffixed;
