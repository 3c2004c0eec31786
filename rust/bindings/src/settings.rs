//! An accumulator's settings, by name.

use pyo3::prelude::*;
use pyo3::types::PyDict;
use sumwise_core as core;

use crate::errors::exception;

#[pyclass(frozen, eq, module = "sumwise._core")]
#[derive(PartialEq)]
pub struct Settings(pub core::Settings);

#[pymethods]
impl Settings {
    #[new]
    #[pyo3(signature = (*, max_states, compress, tolerance, threads, noisy, log_p_step))]
    fn new(
        max_states: Option<usize>,
        compress: bool,
        tolerance: f64,
        threads: Option<usize>,
        noisy: bool,
        log_p_step: Option<f64>,
    ) -> Self {
        let mut settings = core::Settings::default();
        (settings.max_states, settings.compress) = (max_states, compress);
        (settings.tolerance, settings.threads) = (tolerance, threads);
        (settings.noisy, settings.log_p_step) = (noisy, log_p_step);
        Self(settings)
    }

    #[getter]
    fn max_states(&self) -> Option<usize> {
        self.0.max_states
    }

    #[getter]
    fn compress(&self) -> bool {
        self.0.compress
    }

    #[getter]
    fn tolerance(&self) -> f64 {
        self.0.tolerance
    }

    #[getter]
    fn threads(&self) -> Option<usize> {
        self.0.threads
    }

    #[getter]
    fn noisy(&self) -> bool {
        self.0.noisy
    }

    #[getter]
    fn log_p_step(&self) -> Option<f64> {
        self.0.log_p_step
    }

    /// Those of two partitions together, or an error if they may not be joined.
    fn joined(&self, other: &Self) -> PyResult<Self> {
        self.0.joined(&other.0).map(Self).map_err(exception)
    }

    fn __getnewargs_ex__<'py>(this: &Bound<'py, Self>) -> PyResult<((), Bound<'py, PyDict>)> {
        let keywords = PyDict::new(this.py());
        for name in [
            "max_states",
            "compress",
            "tolerance",
            "threads",
            "noisy",
            "log_p_step",
        ] {
            keywords.set_item(name, this.getattr(name)?)?;
        }
        Ok(((), keywords))
    }
}
