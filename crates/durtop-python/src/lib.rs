//! The module `durtop_engine`: requests and Arrow in, Arrow out.
//!
//! It serves `clients/python`, which checks the arguments and gives frames back as they came. Requests
//! arrive as the protobuf messages that a coordinator would get.

mod answer;
mod engine;
mod reading;
mod waiting;

use durtop_core::{Error, ErrorKind};
use pyo3::exceptions::PyException;
use pyo3::prelude::*;

/// A query makes and frees many large buffers, which the system's allocator gives back at once.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

pyo3::create_exception!(
    durtop_engine,
    Failure,
    PyException,
    "Its arguments are whether the call was wrong, and the cause."
);

fn raise(error: Error) -> PyErr {
    let is_wrong_call = matches!(error.kind(), ErrorKind::Invalid | ErrorKind::NotFound);
    Failure::new_err((is_wrong_call, error.to_string()))
}

#[pymodule]
mod durtop_engine {
    use pyo3::prelude::*;

    #[pymodule_export]
    use super::Failure;
    #[pymodule_export]
    use super::engine::Engine;

    /// The names by which a query knows columns that have these.
    #[pyfunction]
    fn usable_names(names: Vec<String>) -> Vec<String> {
        durtop_input::usable_names(&names)
    }

    #[pymodule_init]
    fn init(_module: &Bound<'_, PyModule>) -> PyResult<()> {
        durtop_input::silence_decoder_panics();
        Ok(())
    }
}
