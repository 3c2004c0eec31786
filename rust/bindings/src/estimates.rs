//! Options in, estimates out.

use numpy::PyArray1;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use sumwise_core::{Estimate, Fit, Listing, Method, Options, Solver, Uncertain};

use crate::batch::hash_array;

/// The fields of `sumwise._averages.independent.options.Options`.
#[derive(FromPyObject)]
pub struct OptionsArg(String, Option<f64>, String, bool, Option<Vec<usize>>);

impl OptionsArg {
    pub fn options(self) -> PyResult<Options> {
        let Self(method, log_z, solver, covariance, parts) = self;
        let unknown = |name| PyValueError::new_err(format!("unknown option {name}"));
        let mut options = Options::default();
        options.method = match (method.as_str(), log_z) {
            ("self_consistent", None) => Method::SelfConsistent,
            ("unbiased", None) => Method::Unbiased,
            ("calibrated", Some(log_z)) => Method::Calibrated { log_z },
            ("horvitz_thompson", Some(log_z)) => Method::HorvitzThompson { log_z },
            _ => return Err(unknown(method)),
        };
        options.solver = match solver.as_str() {
            "newton" => Solver::Newton,
            "picard" => Solver::Picard,
            "secant" => Solver::Secant,
            _ => return Err(unknown(solver)),
        };
        (options.covariance, options.parts) = (covariance, parts);
        Ok(options)
    }
}

/// The value, variance, allowance and covariance.
pub fn uncertain_arrays(py: Python<'_>, numbers: Uncertain) -> [Bound<'_, PyArray1<f64>>; 4] {
    [
        numbers.value,
        numbers.variance,
        numbers.allowance,
        numbers.covariance,
    ]
    .map(|array| PyArray1::from_vec(py, array))
}

pub fn estimate_dict(py: Python<'_>, estimate: Estimate) -> PyResult<Bound<'_, PyDict>> {
    let dict = PyDict::new(py);
    dict.set_item("average", uncertain_arrays(py, estimate.average))?;
    dict.set_item("plain", uncertain_arrays(py, estimate.plain))?;
    dict.set_item("log_z", uncertain_arrays(py, estimate.log_z))?;
    dict.set_item("missing_mass", estimate.missing_mass)?;
    dict.set_item("n_draws", estimate.n_draws)?;
    dict.set_item("n_states", estimate.n_states)?;
    dict.set_item("n_singletons", estimate.n_singletons)?;
    dict.set_item("steps", estimate.steps)?;
    dict.set_item("fit", fit_dict(py, estimate.fit)?)?;
    Ok(dict)
}

fn fit_dict(py: Python<'_>, fit: Fit) -> PyResult<Bound<'_, PyDict>> {
    let dict = PyDict::new(py);
    dict.set_item("expected_singletons", fit.expected_singletons)?;
    dict.set_item("z_singletons", fit.z_singletons)?;
    dict.set_item("z_temperature", fit.z_temperature)?;
    dict.set_item("z_dispersion", fit.z_dispersion)?;
    dict.set_item("z_normaliser", fit.z_normaliser)?;
    Ok(dict)
}

pub fn listing_dict(py: Python<'_>, listing: Listing) -> PyResult<Bound<'_, PyDict>> {
    let dict = PyDict::new(py);
    dict.set_item("hash", hash_array(py, listing.hash)?)?;
    dict.set_item(
        "count",
        PyArray1::<i64>::from_vec(py, bytemuck::cast_vec(listing.count)),
    )?;
    dict.set_item("log_p", PyArray1::from_vec(py, listing.log_p))?;
    dict.set_item("f", PyArray1::from_vec(py, listing.f))?;
    dict.set_item("weight", PyArray1::from_vec(py, listing.weight))?;
    Ok(dict)
}
