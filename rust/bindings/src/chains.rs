//! Estimates from Markov chains.

use numpy::prelude::*;
use numpy::{PyArray1, PyArray2, PyReadonlyArray1};
use pyo3::prelude::*;
use sumwise_core::chains::{self, Balance, ChainEstimate, ChainOptions, Jackknifed};

use crate::accumulator::Accumulator;
use crate::arrays::items;
use crate::batch::{LayoutParts, layout_parts};
use crate::errors::{exception, interruptible};
use crate::estimates::Importance;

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

    fn report(&self, py: Python<'_>, log_z_q: Option<f64>, pieces: usize) -> PyResult<ChainReport> {
        let pooled = self.pooled.get().snapshot(py)?;
        let options = ChainOptions { pieces, log_z_q };
        let estimate = interruptible(py, |stop| self.inner.estimate(&pooled, &options, stop))?;
        ChainReport::new(py, estimate)
    }
}

/// The core's `Jackknifed`. `deviations` has a row for each part and a column for each fold.
#[pyclass(frozen, get_all, module = "sumwise._core", name = "Jackknifed")]
pub struct JackknifedArrays {
    value: Py<PyArray1<f64>>,
    variance: Py<PyArray1<f64>>,
    allowance: Py<PyArray1<f64>>,
    deviations: Py<PyArray2<f64>>,
}

impl JackknifedArrays {
    pub fn new(py: Python<'_>, numbers: Jackknifed) -> PyResult<Py<Self>> {
        let array = |items| PyArray1::from_vec(py, items);
        let width = numbers.value.len();
        let shape = [width, numbers.deviations.len() / width.max(1)];
        let arrays = Self {
            value: array(numbers.value).unbind(),
            variance: array(numbers.variance).unbind(),
            allowance: array(numbers.allowance).unbind(),
            deviations: array(numbers.deviations).reshape(shape)?.unbind(),
        };
        Py::new(py, arrays)
    }
}

/// The core's `ChainEstimate`. `r_hat`, `r_hat_left` and `t` are of log p, then of each part of f.
#[pyclass(frozen, get_all, module = "sumwise._core")]
struct ChainReport {
    layout: Option<LayoutParts>,
    average: Py<JackknifedArrays>,
    plain: Py<JackknifedArrays>,
    log_z: Py<JackknifedArrays>,
    degrees_of_freedom: f64,
    missing_mass: f64,
    n_draws: u64,
    n_states: usize,
    n_chains: usize,
    n_folds: usize,
    r_hat: Py<PyArray1<f64>>,
    r_hat_left: Py<PyArray1<f64>>,
    t: Py<PyArray1<f64>>,
    shared_draws: f64,
    least_overlap: f64,
    has_copies: bool,
    steepness: f64,
    steepness_error: f64,
    drift: f64,
    log_p_step: f64,
    rounding: Py<PyArray1<f64>>,
    discrepancy: Py<PyArray1<f64>>,
    is_constant: Py<PyArray1<bool>>,
    effective_draws: f64,
    importance: Option<Py<Importance>>,
    t_log_z_q: f64,
}

impl ChainReport {
    fn new(py: Python<'_>, estimate: ChainEstimate) -> PyResult<Self> {
        let agreement = &estimate.agreement;
        let log_p_then_f = |statistic: fn(&Balance) -> f64| {
            let balances = std::iter::once(&agreement.log_p).chain(&agreement.f);
            PyArray1::from_iter(py, balances.map(statistic)).unbind()
        };
        Ok(Self {
            layout: estimate.layout.as_ref().map(layout_parts),
            average: JackknifedArrays::new(py, estimate.average)?,
            plain: JackknifedArrays::new(py, estimate.plain)?,
            log_z: JackknifedArrays::new(py, estimate.log_z)?,
            degrees_of_freedom: estimate.degrees_of_freedom,
            missing_mass: estimate.missing_mass,
            n_draws: estimate.n_draws,
            n_states: estimate.n_states,
            n_chains: estimate.n_chains,
            n_folds: estimate.n_folds,
            r_hat: log_p_then_f(|balance| balance.r_hat),
            r_hat_left: log_p_then_f(|balance| balance.r_hat_left),
            t: log_p_then_f(|balance| balance.t),
            shared_draws: agreement.shared_draws,
            least_overlap: agreement.least_overlap,
            has_copies: agreement.has_copies,
            steepness: agreement.steepness.value,
            steepness_error: agreement.steepness.standard_error,
            drift: agreement.drift,
            log_p_step: estimate.precision.log_p_step,
            rounding: PyArray1::from_vec(py, estimate.precision.rounding).unbind(),
            discrepancy: PyArray1::from_vec(py, estimate.precision.discrepancy).unbind(),
            is_constant: PyArray1::from_vec(py, estimate.is_constant).unbind(),
            effective_draws: estimate.effective_draws,
            importance: (estimate.importance.map(|found| Importance::new(py, found)))
                .transpose()?,
            t_log_z_q: estimate.t_log_z_q,
        })
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<ChainReport>()?;
    module.add_class::<JackknifedArrays>()?;
    module.add_class::<Trace>()
}
