//! Options in, and estimates from independent draws out.

use numpy::{PyArray1, PyArray2, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use sumwise_core::{self as core, Method, Options, Solver};

use crate::arrays::items;
use crate::batch::hash_array;

pub type Reals = Py<PyArray1<f64>>;

/// What to estimate, read by attribute.
#[derive(FromPyObject)]
pub struct OptionsArg {
    method: String,
    log_z: Option<f64>,
    target_log_z: Option<f64>,
    solver: String,
    covariance: bool,
    parts: Option<Vec<usize>>,
}

impl OptionsArg {
    pub fn options(self) -> PyResult<Options> {
        let unknown = |name| PyValueError::new_err(format!("unknown option {name}"));
        let mut options = Options::default();
        options.method = match (self.method.as_str(), self.log_z) {
            ("self_consistent", None) => Method::SelfConsistent,
            ("unbiased", None) => Method::Unbiased,
            ("calibrated", Some(log_z)) => Method::Calibrated { log_z },
            ("horvitz_thompson", Some(log_z)) => Method::HorvitzThompson { log_z },
            _ => return Err(unknown(self.method)),
        };
        options.solver = match self.solver.as_str() {
            "newton" => Solver::Newton,
            "picard" => Solver::Picard,
            "secant" => Solver::Secant,
            _ => return Err(unknown(self.solver)),
        };
        (options.covariance, options.parts) = (self.covariance, self.parts);
        options.target_log_z = self.target_log_z;
        Ok(options)
    }
}

pub fn reals(py: Python<'_>, items: Vec<f64>) -> Reals {
    PyArray1::from_vec(py, items).unbind()
}

#[pyclass(frozen, get_all, module = "sumwise._core")]
pub struct Uncertain {
    value: Reals,
    variance: Reals,
    allowance: Reals,
    covariance: Reals,
}

impl Uncertain {
    fn new(py: Python<'_>, numbers: core::Uncertain) -> PyResult<Py<Self>> {
        let arrays = Self {
            value: reals(py, numbers.value),
            variance: reals(py, numbers.variance),
            allowance: reals(py, numbers.allowance),
            covariance: reals(py, numbers.covariance),
        };
        Py::new(py, arrays)
    }
}

#[pyclass(frozen, get_all, module = "sumwise._core")]
pub struct Sizes {
    logs: Reals,
    counts: Reals,
    effective_size: f64,
}

impl Sizes {
    pub fn new(py: Python<'_>, sizes: &core::Sizes) -> PyResult<Py<Self>> {
        let (logs, counts) = sizes.largest().into_iter().unzip();
        let arrays = Self {
            logs: reals(py, logs),
            counts: reals(py, counts),
            effective_size: sizes.effective_size(),
        };
        Py::new(py, arrays)
    }
}

#[pyclass(frozen, get_all, module = "sumwise._core")]
pub struct Importance {
    sizes: Vec<Py<Sizes>>,
    mean_weight: f64,
    z_mean_weight: f64,
    leans_on_weights: bool,
}

impl Importance {
    pub fn new(py: Python<'_>, found: core::Importance) -> PyResult<Py<Self>> {
        let sizes = found.sizes.iter().map(|sizes| Sizes::new(py, sizes));
        let fields = Self {
            sizes: sizes.collect::<PyResult<_>>()?,
            mean_weight: found.mean_weight,
            z_mean_weight: found.z_mean_weight,
            leans_on_weights: found.leans_on_weights,
        };
        Py::new(py, fields)
    }
}

#[pyclass(frozen, get_all, module = "sumwise._core")]
pub struct Report {
    average: Py<Uncertain>,
    plain: Py<Uncertain>,
    log_z: Py<Uncertain>,
    missing_mass: f64,
    n_draws: u64,
    n_states: u64,
    n_singletons: u64,
    steps: u32,
    expected_singletons: f64,
    z_singletons: f64,
    z_temperature: f64,
    z_dispersion: f64,
    z_normaliser: f64,
    is_constant: Py<PyArray1<bool>>,
    is_noisy: bool,
    lacks_noise: bool,
    lacks_products: bool,
    log_p_step: f64,
    rounding: Reals,
    discrepancy: Reals,
    importance: Option<Py<Importance>>,
}

impl Report {
    pub fn new(py: Python<'_>, estimate: core::Estimate) -> PyResult<Self> {
        let fit = estimate.fit;
        Ok(Self {
            average: Uncertain::new(py, estimate.average)?,
            plain: Uncertain::new(py, estimate.plain)?,
            log_z: Uncertain::new(py, estimate.log_z)?,
            missing_mass: estimate.missing_mass,
            n_draws: estimate.n_draws,
            n_states: estimate.n_states,
            n_singletons: estimate.n_singletons,
            steps: estimate.steps,
            expected_singletons: fit.expected_singletons,
            z_singletons: fit.z_singletons,
            z_temperature: fit.z_temperature,
            z_dispersion: fit.z_dispersion,
            z_normaliser: fit.z_normaliser,
            is_constant: PyArray1::from_vec(py, estimate.is_constant).unbind(),
            is_noisy: estimate.is_noisy,
            lacks_noise: estimate.lacks_noise,
            lacks_products: estimate.lacks_products,
            log_p_step: estimate.precision.log_p_step,
            rounding: reals(py, estimate.precision.rounding),
            discrepancy: reals(py, estimate.precision.discrepancy),
            importance: (estimate.importance.map(|found| Importance::new(py, found)))
                .transpose()?,
        })
    }
}

#[pyclass(frozen, get_all, module = "sumwise._core")]
pub struct Listing {
    hash: Py<PyArray2<u64>>,
    count: Py<PyArray1<i64>>,
    log_p: Reals,
    log_q: Option<Reals>,
    f: Reals,
    weight: Reals,
}

impl Listing {
    pub fn new(py: Python<'_>, listing: core::Listing) -> PyResult<Self> {
        Ok(Self {
            hash: hash_array(py, listing.hash)?.unbind(),
            count: PyArray1::from_vec(py, bytemuck::cast_vec(listing.count)).unbind(),
            log_p: reals(py, listing.log_p),
            log_q: listing.log_q.map(|log_q| reals(py, log_q)),
            f: reals(py, listing.f),
            weight: reals(py, listing.weight),
        })
    }
}

/// The step to which the largest of these values were rounded, or 0.
#[pyfunction]
fn find_step(values: PyReadonlyArray1<f64>) -> PyResult<f64> {
    let finite = items(&values)?.iter().copied().filter(|x| x.is_finite());
    let top = finite.clone().fold(f64::NEG_INFINITY, f64::max);
    Ok(core::Rounding::of(finite).step(top))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(find_step, module)?)?;
    module.add_class::<Sizes>()?;
    module.add_class::<Importance>()?;
    module.add_class::<Uncertain>()?;
    module.add_class::<Report>()?;
    module.add_class::<Listing>()
}
