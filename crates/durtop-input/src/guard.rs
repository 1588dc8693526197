//! Runs decoders on untrusted bytes. The Arrow, Parquet and xlsx libraries panic on some damaged input, which must be
//! an error here.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use durtop_core::{Error, Result};

thread_local! {
    static DECODING: Cell<bool> = const { Cell::new(false) };
}

pub fn guarded<T>(decode: impl FnOnce() -> Result<T>) -> Result<T> {
    let outer = DECODING.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(decode));
    DECODING.set(outer);
    outcome.unwrap_or_else(|_| Err(Error::invalid("the data is damaged")))
}

/// Would a panic on this thread become an error? A panic hook then has nothing to report.
pub fn is_decoding() -> bool {
    DECODING.get()
}
