//! Estimates from draws at several temperatures.

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use sumwise_core::tempering::{self, Agreement, Order, TemperedEstimate};

use crate::accumulator::Accumulator;
use crate::arrays::{NumericArray, items};
use crate::batch::{LayoutParts, StatesArg, layout_parts};
use crate::chains::JackknifedArrays;
use crate::errors::interruptible;

type Floats = Py<PyArray1<f64>>;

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
    ) -> PyResult<TemperedReport> {
        let (pooled, at) = (pooled.snapshot(py)?, at.as_deref());
        let found = interruptible(py, |stop| {
            tempering::estimate(&pooled, &self.0, at, energy_step, stop)
        })?;
        TemperedReport::new(py, found)
    }
}

/// The core's `TemperedEstimate`.
#[pyclass(frozen, get_all, module = "sumwise._core")]
struct TemperedReport {
    layout: Option<LayoutParts>,
    at: Floats,
    average: Py<JackknifedArrays>,
    plain: Py<JackknifedArrays>,
    log_z: Py<JackknifedArrays>,
    log_z_ratio: Py<JackknifedArrays>,
    degrees_of_freedom: f64,
    missing_mass: Floats,
    is_constant: Py<PyArray1<bool>>,
    energy_step: f64,
    rounding: Floats,
    discrepancy: Floats,
    n_states: usize,
    n_runs: usize,
    n_folds: usize,
    is_cut: bool,
    agreement: Py<TemperedAgreement>,
}

impl TemperedReport {
    fn new(py: Python<'_>, found: TemperedEstimate) -> PyResult<Self> {
        Ok(Self {
            layout: found.layout.as_ref().map(layout_parts),
            at: PyArray1::from_vec(py, found.at).unbind(),
            average: JackknifedArrays::new(py, found.average)?,
            plain: JackknifedArrays::new(py, found.plain)?,
            log_z: JackknifedArrays::new(py, found.log_z)?,
            log_z_ratio: JackknifedArrays::new(py, found.log_z_ratio)?,
            degrees_of_freedom: found.degrees_of_freedom,
            missing_mass: PyArray1::from_vec(py, found.missing_mass).unbind(),
            is_constant: PyArray1::from_vec(py, found.is_constant).unbind(),
            energy_step: found.energy_step,
            rounding: PyArray1::from_vec(py, found.rounding).unbind(),
            discrepancy: PyArray1::from_vec(py, found.discrepancy).unbind(),
            n_states: found.n_states,
            n_runs: found.n_runs,
            n_folds: found.n_folds,
            is_cut: found.is_cut,
            agreement: Py::new(py, TemperedAgreement::new(py, found.agreement))?,
        })
    }
}

/// The core's `Agreement`, with an array for each field of its orders.
#[pyclass(frozen, get_all, module = "sumwise._core")]
struct TemperedAgreement {
    betas: Floats,
    sizes: Floats,
    overlaps: Floats,
    order_ratio: Floats,
    order_t: Floats,
    order_degrees_of_freedom: Floats,
    energy_r_hat: Floats,
    energy_t: Floats,
    effective_draws: Floats,
    independent_draws: Floats,
    effective_folds: Floats,
    r_hat: Floats,
    r_hat_left: Floats,
    t: Floats,
    shared_draws: f64,
    mismatch: f64,
    drift: f64,
    has_copies: bool,
    has_converged: bool,
}

impl TemperedAgreement {
    fn new(py: Python<'_>, found: Agreement) -> Self {
        let array = |items| PyArray1::from_vec(py, items).unbind();
        let of_orders = |field: fn(&Order) -> f64| array(found.orders.iter().map(field).collect());
        Self {
            order_ratio: of_orders(|order| order.ratio),
            order_t: of_orders(|order| order.t),
            order_degrees_of_freedom: of_orders(|order| order.degrees_of_freedom),
            betas: array(found.betas),
            sizes: array(found.sizes),
            overlaps: array(found.overlaps),
            energy_r_hat: array(found.energy_r_hat),
            energy_t: array(found.energy_t),
            effective_draws: array(found.effective_draws),
            independent_draws: array(found.independent_draws),
            effective_folds: array(found.effective_folds),
            r_hat: array(found.r_hat),
            r_hat_left: array(found.r_hat_left),
            t: array(found.t),
            shared_draws: found.shared_draws,
            mismatch: found.mismatch,
            drift: found.drift,
            has_copies: found.has_copies,
            has_converged: found.has_converged,
        }
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<TemperedAgreement>()?;
    module.add_class::<TemperedReport>()?;
    module.add_class::<TemperedRuns>()
}
