//! The core's errors as Python exceptions.

use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError, PyValueError};
use pyo3::prelude::*;
use sumwise_core::Error;

/// The exception that stands for `error`.
pub fn exception(error: Error) -> PyErr {
    match error {
        Error::Io(cause) => cause.into(),
        Error::OutOfMemory => PyMemoryError::new_err(error.to_string()),
        Error::Interrupted => PyKeyboardInterrupt::new_err(error.to_string()),
        _ => PyValueError::new_err(error.to_string()),
    }
}
