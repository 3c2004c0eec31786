//! The core's errors as Python exceptions, and Ctrl-C as the core's interrupt.

use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError, PyOSError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use sumwise_core::{Error, Fault, FaultKind, Interrupt};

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
        Error::Fault(fault) => about_fault(PyValueError::new_err(text), &fault),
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
pub fn about_draw(raised: PyErr, (argument, position, problem): (&str, usize, String)) -> PyErr {
    with_fields(raised, |fields| {
        fields.set_item("kind", "other")?;
        fields.set_item("argument", argument)?;
        fields.set_item("position", position)?;
        fields.set_item("problem", problem)
    })
}

fn about_fault(raised: PyErr, fault: &Fault) -> PyErr {
    with_fields(raised, |fields| {
        let kind = match fault.kind {
            FaultKind::NotFinite | FaultKind::NotAMass => "not_finite",
            FaultKind::TooLarge => "too_large",
            FaultKind::Disagrees {
                kept, tolerance, ..
            } => {
                fields.set_item("kept", kept)?;
                fields.set_item("tolerance", tolerance)?;
                "disagrees"
            }
        };
        fields.set_item("kind", kind)?;
        fields.set_item("argument", fault.argument)?;
        fields.set_item("position", fault.state.is_none().then_some(fault.position))?;
        fields.set_item("problem", fault.problem())?;
        fields.set_item("part", fault.part.map(|(part, _)| part))?;
        fields.set_item("given", fault.given)?;
        fields.set_item("state", fault.state.map(|state| state.to_string()))
    })
}

/// The fields go in a plain dict, so that the exception can be pickled between processes.
fn with_fields(raised: PyErr, fill: impl FnOnce(&Bound<PyDict>) -> PyResult<()>) -> PyErr {
    let attached = Python::attach(|py| {
        let fields = PyDict::new(py);
        fill(&fields)?;
        raised.value(py).setattr("_fault", fields)
    });
    attached.err().unwrap_or(raised)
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
