//! Estimates from Markov chains.

use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use sumwise_core::chains::{self, ChainOptions, Memory};

use crate::accumulator::Accumulator;
use crate::arrays::items;
use crate::errors::{exception, interruptible};
use crate::estimates::to_python;

/// The order of the draws in one pooled accumulator.
#[pyclass(module = "sumwise._core")]
struct Trace {
    pooled: Py<Accumulator>,
    inner: chains::Trace,
}

#[pymethods]
impl Trace {
    #[new]
    fn new(py: Python<'_>, pooled: Py<Accumulator>) -> PyResult<Self> {
        let inner = chains::Trace::new(&*pooled.get().snapshot(py)?).map_err(exception)?;
        Ok(Self { pooled, inner })
    }

    /// Pools whole chains whose order is unknown.
    #[staticmethod]
    fn of_accumulators(py: Python<'_>, chains: Vec<Bound<Accumulator>>) -> PyResult<Self> {
        // Snapshots, so that no two locks are held at once and the samplers can carry on.
        let snapshots = chains.iter().map(|chain| chain.get().snapshot(py));
        let snapshots = snapshots.collect::<PyResult<Vec<_>>>()?;
        let (pooled, inner) = interruptible(py, |stop| chains::gather(&snapshots, stop))?;
        let pooled = Py::new(py, Accumulator::from(std::sync::Arc::new(pooled)))?;
        Ok(Self { pooled, inner })
    }

    #[getter]
    fn n_chains(&self) -> usize {
        self.inner.n_chains()
    }

    fn forget_labels(&mut self) {
        self.inner.forget_labels();
    }

    fn add(
        &mut self,
        py: Python<'_>,
        states: PyReadonlyArray1<u32>,
        counts: Option<PyReadonlyArray1<i64>>,
        labels: Option<PyReadonlyArray1<u64>>,
    ) -> PyResult<()> {
        let (pooled, states) = (self.pooled.get().snapshot(py)?, items(&states)?);
        let counts = counts.as_ref().map(items).transpose()?;
        let (counts, labels) = (
            counts.map(bytemuck::cast_slice),
            labels.as_ref().map(items).transpose()?,
        );
        interruptible(py, |stop| {
            self.inner.add(&pooled, states, counts, labels, stop)
        })
    }

    fn add_chains(
        &mut self,
        py: Python<'_>,
        states: PyReadonlyArray1<u32>,
        lengths: PyReadonlyArray1<isize>,
    ) -> PyResult<()> {
        let (pooled, states) = (self.pooled.get().snapshot(py)?, items(&states)?);
        let lengths = bytemuck::cast_slice(items(&lengths)?);
        interruptible(py, |stop| {
            self.inner.add_chains(&pooled, states, lengths, stop)
        })
    }

    fn add_unordered(&mut self, py: Python<'_>, chain: &Accumulator) -> PyResult<()> {
        let (pooled, chain) = (self.pooled.get().snapshot(py)?, chain.snapshot(py)?);
        interruptible(py, |_| self.inner.add_unordered(&pooled, &chain))
    }

    fn report(&self, py: Python<'_>, options: OptionsArg) -> PyResult<Py<PyAny>> {
        let (pooled, options) = (self.pooled.get().snapshot(py)?, options.into());
        let estimate = interruptible(py, |stop| self.inner.estimate(&pooled, &options, stop))?;
        to_python(py, estimate)
    }
}

/// The core's `ChainOptions`, read by attribute.
#[derive(FromPyObject)]
pub struct OptionsArg {
    like: Option<(usize, f64, f64)>,
    is_cut_finely: bool,
    wants_weights: bool,
    log_z_q: Option<f64>,
}

impl From<OptionsArg> for ChainOptions {
    fn from(options: OptionsArg) -> Self {
        Self {
            like: options.like.map(|(n_batches, longest, of_state)| Memory {
                n_batches,
                longest,
                of_state,
            }),
            is_cut_finely: options.is_cut_finely,
            wants_weights: options.wants_weights,
            log_z_q: options.log_z_q,
        }
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Trace>()
}
