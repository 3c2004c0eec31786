//! Variances on a space that is given in full.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use sumwise_core::theory::{self, Estimator};

use crate::arrays::items;
use crate::errors::exception;
use crate::samplers::masses;

#[pyclass(frozen, module = "sumwise._core")]
struct Space(theory::Space);

#[pymethods]
impl Space {
    #[new]
    fn new(
        py: Python<'_>,
        values: PyReadonlyArray1<f64>,
        is_log: bool,
        copies: PyReadonlyArray1<f64>,
        n: u64,
    ) -> PyResult<Self> {
        let (masses, copies) = (masses(&values, is_log)?, items(&copies)?);
        let space = py.detach(|| theory::Space::new(masses, copies, n));
        space.map(Self).map_err(exception)
    }

    fn expected_states(&self) -> f64 {
        self.0.expected_states()
    }

    fn expected_missing_mass(&self) -> f64 {
        self.0.expected_missing_mass()
    }

    fn uncertain_states(&self) -> f64 {
        self.0.uncertain_states()
    }

    fn covariances<'py>(
        &self,
        py: Python<'py>,
        state: usize,
        plain: bool,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let row = self.0.covariances(state, plain).map_err(exception)?;
        Ok(row.into_pyarray(py))
    }

    fn variance(&self, py: Python<'_>, f: PyReadonlyArray1<f64>, method: &str) -> PyResult<f64> {
        let estimator = match method {
            "plain" => Estimator::Plain,
            "horvitz_thompson" => Estimator::HorvitzThompson,
            // Conditioning on the states drawn agrees with solving for Z, to first order.
            "self_consistent" | "unbiased" => Estimator::SelfConsistent,
            "calibrated" => Estimator::Calibrated,
            _ => return Err(PyValueError::new_err(format!("unknown method {method:?}"))),
        };
        let f = items(&f)?;
        py.detach(|| self.0.variance(f, estimator))
            .map_err(exception)
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Space>()
}
