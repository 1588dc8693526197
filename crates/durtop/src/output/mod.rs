//! Rows and reports for people and for programs.
//!
//! A [`Printer`] writes an answer to a [`Target`], in a binary format or through the [`Layout`] of
//! a format that is made of lines. Cells, names and messages may hold anything, so text that is
//! meant for a terminal goes through [`printable`].

mod claims;
mod compressed;
mod console;
mod csv;
mod jsonl;
mod layout;
mod printer;
mod table;
mod target;
mod xlsx;

pub use console::{Activity, progress, say, set_total, size, tell};
pub use csv::Csv;
pub use durtop_core::internal::{counted, printable};
pub use jsonl::JsonArray;
pub use layout::{Layout, lay_out};
pub use printer::Printer;
pub use table::{aligned, headed};
pub use target::Target;
