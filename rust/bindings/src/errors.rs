//! The core's errors as Python exceptions, and Ctrl-C as the core's interrupt.

use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError, PyOSError, PyValueError};
use pyo3::prelude::*;
use sumwise_core::{Error, Interrupt};

/// The exception that stands for `error`.
pub fn exception(error: Error) -> PyErr {
    let text = error.to_string();
    match error {
        Error::OutOfMemory => PyMemoryError::new_err(text),
        Error::Interrupted => PyKeyboardInterrupt::new_err(text),
        Error::Draw {
            argument,
            position,
            problem,
        } => about_draw(PyValueError::new_err(text), (argument, position, problem)),
        Error::Io(cause) => match cause.raw_os_error().filter(|_| cfg!(unix)) {
            // From an errno, Python picks the subclass and sets the attribute that callers test.
            Some(errno) => PyOSError::new_err((errno, text.split(" (os").next().map(String::from))),
            None => cause.into(),
        },
        _ => PyValueError::new_err(text),
    }
}

/// Attaches the argument, the position and the problem, so that callers can restate the position
/// as a chain's draw or a file's line.
pub fn about_draw(raised: PyErr, parts: (&str, usize, String)) -> PyErr {
    Python::attach(|py| raised.value(py).setattr("_draw", parts).err()).unwrap_or(raised)
}

/// Runs `work` without the GIL. A signal handler that raises stops it, with that exception.
pub fn interruptible<T: Send>(
    py: Python<'_>,
    work: impl FnOnce(&mut Interrupt) -> sumwise_core::Result<T> + Send,
) -> PyResult<T> {
    let mut raised = None;
    let mut should_stop = || {
        raised = Python::attach(|py| py.check_signals()).err();
        raised.is_some()
    };
    let outcome = py.detach(|| work(&mut Interrupt::when(&mut should_stop)));
    outcome.map_err(|error| raised.unwrap_or_else(|| exception(error)))
}
