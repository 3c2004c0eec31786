//! Options in, and estimates from independent draws out.

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::PyType;
use sumwise_core::report::Field;
use sumwise_core::{self as core, Method, Options, Solver};

use crate::arrays::items;
use crate::batch::{hash_array, layout_parts};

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
    is_bounded: bool,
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
        (options.target_log_z, options.is_bounded) = (self.target_log_z, self.is_bounded);
        Ok(options)
    }
}

pub fn reals(py: Python<'_>, items: Vec<f64>) -> Reals {
    PyArray1::from_vec(py, items).unbind()
}

/// A report of the core as a `SimpleNamespace`, whose arrays take over the core's memory.
pub fn to_python(py: Python<'_>, report: impl Into<Field>) -> PyResult<Py<PyAny>> {
    match report.into() {
        Field::Absent => Ok(py.None()),
        Field::Flag(flag) => flag.into_py_any(py),
        Field::Count(count) => count.into_py_any(py),
        Field::Real(real) => real.into_py_any(py),
        Field::Text(text) => text.into_py_any(py),
        Field::Flags(flags) => PyArray1::from_vec(py, flags).into_py_any(py),
        Field::Counts(counts) => {
            PyArray1::<i64>::from_vec(py, bytemuck::cast_vec(counts)).into_py_any(py)
        }
        Field::Reals(reals) => PyArray1::from_vec(py, reals).into_py_any(py),
        Field::Hashes(hashes) => hash_array(py, hashes)?.into_py_any(py),
        Field::Layout(layout) => layout_parts(&layout).into_py_any(py),
        Field::List(items) => {
            let items = items.into_iter().map(|item| to_python(py, item));
            items.collect::<PyResult<Vec<_>>>()?.into_py_any(py)
        }
        Field::Record(fields) => {
            let record = namespace(py)?.call0()?;
            for (name, field) in fields {
                record.setattr(name, to_python(py, field)?)?;
            }
            Ok(record.unbind())
        }
    }
}

fn namespace(py: Python<'_>) -> PyResult<&Bound<'_, PyType>> {
    static NAMESPACE: PyOnceLock<Py<PyType>> = PyOnceLock::new();
    NAMESPACE.import(py, "types", "SimpleNamespace")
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
    module.add("Report", namespace(module.py())?)
}
