//! An accumulator's settings, by name.

use pyo3::prelude::*;
use sumwise_core as core;

#[pyclass(frozen, eq, module = "sumwise._core")]
#[derive(PartialEq)]
pub struct Settings(pub core::Settings);

#[pymethods]
impl Settings {
    #[new]
    #[pyo3(signature = (*, max_states, compress, tolerance, threads))]
    fn new(
        max_states: Option<usize>,
        compress: bool,
        tolerance: f64,
        threads: Option<usize>,
    ) -> Self {
        let mut settings = core::Settings::default();
        (settings.max_states, settings.compress) = (max_states, compress);
        (settings.tolerance, settings.threads) = (tolerance, threads);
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

    fn __getitem__<'py>(&self, py: Python<'py>, index: usize) -> PyResult<Bound<'py, PyAny>> {
        let s = self.0;
        (s.max_states, s.compress, s.tolerance, s.threads)
            .into_pyobject(py)?
            .get_item(index)
    }

    fn __iter__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, pyo3::types::PyIterator>> {
        let s = self.0;
        (s.max_states, s.compress, s.tolerance, s.threads)
            .into_pyobject(py)?
            .try_iter()
    }
}
