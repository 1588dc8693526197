//! Runs decoders on untrusted bytes. The Arrow, Parquet and xlsx libraries panic on some damaged
//! input, which must be an error here.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use durtop_core::{Error, Result};

thread_local! {
    static DECODING: Cell<bool> = const { Cell::new(false) };
}

/// Runs a decoder, and turns a panic in it into an error. Calls may nest.
pub fn guarded<T>(decode: impl FnOnce() -> Result<T>) -> Result<T> {
    let was_decoding = DECODING.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(decode));
    DECODING.set(was_decoding);
    outcome.unwrap_or_else(|_| Err(Error::invalid("the data is damaged")))
}

/// The panics that [`guarded`] catches are reported as errors, so they should print nothing.
pub fn silence_decoder_panics() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !is_decoding() {
            report(panic);
        }
    }));
}

/// Would a panic on this thread become an error? A panic hook then has nothing to report.
fn is_decoding() -> bool {
    DECODING.get()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_an_error_and_leaves_an_outer_guard_in_place() {
        let still_decoding = guarded(|| {
            let inner = guarded::<()>(|| panic!("index out of bounds"));
            assert_eq!(inner, Err(Error::invalid("the data is damaged")));
            Ok(is_decoding())
        });
        assert_eq!(still_decoding, Ok(true));
        assert!(!is_decoding());
    }
}
