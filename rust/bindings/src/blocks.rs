//! The review of chains whose draws are in memory.

use numpy::prelude::*;
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use sumwise_core::blocks::{self, Blocks};

use crate::arrays::items;
use crate::errors::{exception, interruptible};
use crate::estimates::to_python;

#[pyfunction]
fn review_chains(
    py: Python<'_>,
    series: PyReadonlyArray2<f64>,
    lengths: PyReadonlyArray1<u64>,
) -> PyResult<Py<PyAny>> {
    let (width, mut rows, lengths) = (series.shape()[1], items(&series)?, items(&lengths)?);
    if lengths.iter().fold(0, |sum, &n| n.saturating_add(sum)) != series.shape()[0] as u64 {
        return Err(PyValueError::new_err("lengths must add up to the rows"));
    }
    let review = interruptible(py, |_| {
        let mut blocks = Blocks::for_lengths(width, lengths)?;
        for (chain, &length) in lengths.iter().enumerate() {
            let own;
            (own, rows) = rows.split_at(length as usize * width);
            blocks.extend(chain, own, None)?;
        }
        blocks.review(0.0)
    })?;
    to_python(py, review)
}

#[pyfunction]
fn batch_means(
    py: Python<'_>,
    means: PyReadonlyArray2<f64>,
    sizes: PyReadonlyArray1<i64>,
    batches: PyReadonlyArray1<i64>,
) -> PyResult<Py<PyAny>> {
    let [sizes, batches] = [items(&sizes)?, items(&batches)?].map(bytemuck::cast_slice);
    let found = blocks::batch_means(items(&means)?, sizes, batches);
    to_python(py, found.map_err(exception)?)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(batch_means, module)?)?;
    module.add_function(wrap_pyfunction!(review_chains, module)?)
}
