//! Estimates from Markov chains.

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use sumwise_core::chains::{self, Balance, ChainEstimate, Jackknifed};

use crate::accumulator::Accumulator;
use crate::arrays::items;
use crate::batch::{StatesArg, layout_parts};
use crate::errors::interruptible;

#[pyfunction]
fn estimate_chains<'py>(
    py: Python<'py>,
    pooled: &Accumulator,
    states: StatesArg<'py>,
    lengths: PyReadonlyArray1<'py, usize>,
) -> PyResult<Bound<'py, PyDict>> {
    let (pooled, states, lengths) = (pooled.snapshot(py)?, states.states()?, items(&lengths)?);
    let estimate = interruptible(py, |stop| chains::estimate(&pooled, &states, lengths, stop))?;
    estimate_dict(py, estimate)
}

#[pyfunction]
fn combine_chains<'py>(
    py: Python<'py>,
    chains: Vec<Bound<'py, Accumulator>>,
) -> PyResult<Bound<'py, PyDict>> {
    // Snapshots, so that no two locks are held at once and the samplers can carry on.
    let snapshots = chains.iter().map(|chain| chain.get().snapshot(py));
    let snapshots = snapshots.collect::<PyResult<Vec<_>>>()?;
    let estimate = interruptible(py, |stop| chains::combine(&snapshots, stop))?;
    estimate_dict(py, estimate)
}

fn estimate_dict(py: Python<'_>, estimate: ChainEstimate) -> PyResult<Bound<'_, PyDict>> {
    let arrays = |numbers: Jackknifed| {
        [
            numbers.value,
            numbers.variance,
            numbers.allowance,
            numbers.deviations,
        ]
        .map(|array| PyArray1::from_vec(py, array))
    };
    let agreement = &estimate.agreement;
    let log_p_then_f = |statistic: fn(&Balance) -> f64| {
        let balances = std::iter::once(&agreement.log_p).chain(&agreement.f);
        PyArray1::from_iter(py, balances.map(statistic))
    };
    let dict = PyDict::new(py);
    dict.set_item("layout", estimate.layout.as_ref().map(layout_parts))?;
    dict.set_item("average", arrays(estimate.average))?;
    dict.set_item("plain", arrays(estimate.plain))?;
    dict.set_item("log_z", arrays(estimate.log_z))?;
    dict.set_item("degrees_of_freedom", estimate.degrees_of_freedom)?;
    dict.set_item("missing_mass", estimate.missing_mass)?;
    dict.set_item("n_draws", estimate.n_draws)?;
    dict.set_item("n_states", estimate.n_states)?;
    dict.set_item("n_chains", estimate.n_chains)?;
    dict.set_item("n_folds", estimate.n_folds)?;
    dict.set_item("r_hat", log_p_then_f(|balance| balance.r_hat))?;
    dict.set_item("r_hat_left", log_p_then_f(|balance| balance.r_hat_left))?;
    dict.set_item("t", log_p_then_f(|balance| balance.t))?;
    dict.set_item("shared_draws", agreement.shared_draws)?;
    dict.set_item("least_overlap", agreement.least_overlap)?;
    dict.set_item("has_copies", agreement.has_copies)?;
    Ok(dict)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(combine_chains, module)?)?;
    module.add_function(wrap_pyfunction!(estimate_chains, module)?)
}
