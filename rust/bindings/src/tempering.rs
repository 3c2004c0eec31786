//! Estimates from draws at several temperatures.

use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use sumwise_core::tempering::{self, Question};

use crate::accumulator::Accumulator;
use crate::arrays::{NumericArray, items};
use crate::batch::StatesArg;
use crate::errors::interruptible;
use crate::estimates::to_python;

/// Which run drew which state at which temperature.
#[pyclass(module = "sumwise._core")]
struct TemperedRuns(tempering::Runs);

#[pymethods]
impl TemperedRuns {
    #[new]
    fn new() -> Self {
        Self(tempering::Runs::default())
    }

    #[getter]
    fn n_runs(&self) -> usize {
        self.0.n_runs()
    }

    fn add(
        &mut self,
        py: Python<'_>,
        states: StatesArg,
        energy: NumericArray,
        beta: PyReadonlyArray1<f64>,
        run: PyReadonlyArray1<u64>,
    ) -> PyResult<()> {
        let (states, energy) = (states.states()?, energy.numbers()?);
        let places = (items(&beta)?, items(&run)?);
        interruptible(py, |stop| self.0.add(&states, energy, places, stop))
    }

    fn report(
        &self,
        py: Python<'_>,
        pooled: &Accumulator,
        at: Option<Vec<f64>>,
        energy_step: Option<f64>,
        has_states: bool,
        wants_weights: bool,
    ) -> PyResult<Py<PyAny>> {
        let (pooled, at) = (pooled.snapshot(py)?, at.as_deref());
        let question = Question {
            at,
            energy_step,
            has_states,
            wants_weights,
        };
        let found = interruptible(py, |stop| {
            tempering::estimate(&pooled, &self.0, question, stop)
        })?;
        to_python(py, found)
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<TemperedRuns>()
}
