//! Features for control variates on discrete spaces.

use numpy::prelude::*;
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray2};
use pyo3::prelude::*;
use sumwise_core::controls::{self, Context, Pooling, Sites, Windows};

use crate::arrays::{NumericArray, items};
use crate::errors::exception;
use crate::estimates::to_python;

/// The fields that are read from `controls._discrete.sites.Sites`.
#[derive(FromPyObject)]
struct SiteArrays<'py> {
    codes: PyReadonlyArray2<'py, u8>,
    chances: NumericArray<'py>,
    given_earlier: bool,
}

impl SiteArrays<'_> {
    fn sites(&self) -> PyResult<Sites<'_>> {
        let count = self.codes.shape()[1];
        Sites::new(items(&self.codes)?, self.chances.numbers()?, count).map_err(exception)
    }
}

/// The fields of `controls._discrete.pooled.Pooling`.
#[derive(FromPyObject)]
struct PoolingArrays<'py> {
    weights: PyReadonlyArray2<'py, f64>,
    value_terms: usize,
    centres: PyReadonlyArray1<'py, f64>,
    spreads: PyReadonlyArray1<'py, f64>,
}

/// The fields of `controls._fitting.windows.Windows`.
#[derive(FromPyObject)]
struct WindowArrays<'py> {
    starts: PyReadonlyArray1<'py, usize>,
    taper: PyReadonlyArray1<'py, f64>,
}

impl WindowArrays<'_> {
    fn windows(&self) -> PyResult<Windows<'_>> {
        let (starts, taper) = (items(&self.starts)?, items(&self.taper)?);
        Ok(Windows { starts, taper })
    }
}

#[pyfunction]
fn column_moments(py: Python<'_>, series: PyReadonlyArray2<f64>) -> PyResult<Py<PyAny>> {
    let (width, series) = (series.shape()[1], items(&series)?);
    let moments = py.detach(|| controls::moments(series, width));
    to_python(py, moments.map_err(exception)?)
}

#[pyfunction]
fn window_sums(
    py: Python<'_>,
    series: NumericArray,
    windows: WindowArrays,
    mut sums: PyReadwriteArray2<f64>,
) -> PyResult<()> {
    let (series, windows, width) = (series.numbers()?, windows.windows()?, sums.shape()[1]);
    let sums = sums.as_slice_mut()?;
    py.detach(|| windows.of_series(series, width, sums))
        .map_err(exception)
}

#[pyfunction]
fn site_residuals(
    py: Python<'_>,
    sites: SiteArrays,
    columns: PyReadonlyArray1<usize>,
    windows: WindowArrays,
    mut sums: PyReadwriteArray2<f64>,
) -> PyResult<()> {
    let (sites, columns, windows) = (sites.sites()?, items(&columns)?, windows.windows()?);
    let sums = sums.as_slice_mut()?;
    py.detach(|| sites.residuals(columns, windows, sums))
        .map_err(exception)
}

#[pyfunction]
fn order_parameters<'py>(
    py: Python<'py>,
    codes: PyReadonlyArray2<u8>,
    values: usize,
    weights: PyReadonlyArray2<f64>,
    by_value: bool,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let (count, codes, weights) = (codes.shape()[1], items(&codes)?, items(&weights)?);
    let totals = py.detach(|| controls::order_parameters(codes, count, values, weights, by_value));
    Ok(totals.map_err(exception)?.into_pyarray(py))
}

#[pyfunction]
fn pooled_features(
    py: Python<'_>,
    sites: SiteArrays,
    pooling: PoolingArrays,
    log_p: Option<PyReadonlyArray1<f64>>,
    start: usize,
    mut features: PyReadwriteArray2<f64>,
) -> PyResult<Py<PyAny>> {
    let context = Context {
        given_earlier: sites.given_earlier,
        centres: items(&pooling.centres)?,
        spreads: items(&pooling.spreads)?,
        log_p: log_p.as_ref().map(items).transpose()?,
    };
    let pooled = Pooling {
        weights: items(&pooling.weights)?,
        value_terms: pooling.value_terms,
    };
    let (sites, features) = (sites.sites()?, features.as_slice_mut()?);
    let tally = py.detach(|| pooled.fill(sites, context, start, features));
    to_python(py, tally.map_err(exception)?)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(column_moments, module)?)?;
    module.add_function(wrap_pyfunction!(window_sums, module)?)?;
    module.add_function(wrap_pyfunction!(site_residuals, module)?)?;
    module.add_function(wrap_pyfunction!(order_parameters, module)?)?;
    module.add_function(wrap_pyfunction!(pooled_features, module)?)
}
