//! Sets of faults among independent components.

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use sumwise_core::failures;
use sumwise_core::random::Seed;

use crate::arrays::items;
use crate::errors::interruptible;

#[pyclass(frozen, module = "sumwise._core")]
struct FaultSampler(failures::FaultSampler);

#[pymethods]
impl FaultSampler {
    #[new]
    fn new(py: Python<'_>, chances: PyReadonlyArray1<f64>) -> PyResult<Self> {
        let chances = items(&chances)?;
        interruptible(py, |stop| failures::FaultSampler::new(chances, stop)).map(Self)
    }

    fn count_chances<'py>(&self, py: Python<'py>) -> (usize, Bound<'py, PyArray1<f64>>) {
        let (fewest, chances) = self.0.count_chances();
        (fewest, PyArray1::from_slice(py, chances))
    }

    fn draw<'py>(
        &self,
        py: Python<'py>,
        counts: PyReadonlyArray1<u32>,
        seed: [u8; 32],
    ) -> PyResult<Bound<'py, PyArray1<u32>>> {
        let (counts, mut rng) = (items(&counts)?, Seed(seed).stream(0));
        let faults = interruptible(py, |stop| self.0.draw(counts, &mut rng, stop))?;
        Ok(PyArray1::from_vec(py, faults))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<FaultSampler>()
}
