//! Features for control variates on discrete spaces.

use numpy::prelude::*;
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray2};
use pyo3::prelude::*;
use sumwise_core::controls::{Context, Pooling, Sites};

use crate::arrays::{NumericArray, items};
use crate::errors::exception;

/// The fields that are read from `controls._discrete.sites.Sites`.
#[derive(FromPyObject)]
struct SiteArrays<'py> {
    codes: PyReadonlyArray2<'py, u8>,
    chances: NumericArray<'py>,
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
    given_earlier: bool,
    centres: PyReadonlyArray1<'py, f64>,
    spreads: PyReadonlyArray1<'py, f64>,
    log_p: Option<PyReadonlyArray1<'py, f64>>,
}

#[pyclass(frozen, get_all, module = "sumwise._core")]
struct SiteTally {
    seen: Py<PyArray1<f64>>,
    expected: Py<PyArray1<f64>>,
    changes: Py<PyArray1<f64>>,
}

#[pyfunction]
fn tally_sites(py: Python<'_>, sites: SiteArrays) -> PyResult<SiteTally> {
    let sites = sites.sites()?;
    let tally = py.detach(|| sites.tally()).map_err(exception)?;
    Ok(SiteTally {
        seen: tally.seen.into_pyarray(py).unbind(),
        expected: tally.expected.into_pyarray(py).unbind(),
        changes: tally.changes.into_pyarray(py).unbind(),
    })
}

#[pyfunction]
fn site_residuals(
    py: Python<'_>,
    sites: SiteArrays,
    columns: PyReadonlyArray1<usize>,
    starts: PyReadonlyArray1<usize>,
    length: usize,
    mut means: PyReadwriteArray2<f64>,
) -> PyResult<()> {
    let (sites, columns, starts) = (sites.sites()?, items(&columns)?, items(&starts)?);
    let means = means.as_slice_mut()?;
    py.detach(|| sites.residuals(columns, starts, length, means))
        .map_err(exception)
}

#[pyfunction]
fn order_parameters<'py>(
    py: Python<'py>,
    sites: SiteArrays,
    weights: PyReadonlyArray2<f64>,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let pooling = Pooling::new(sites.sites()?, items(&weights)?).map_err(exception)?;
    let totals = py.detach(|| pooling.totals()).map_err(exception)?;
    Ok(totals.into_pyarray(py))
}

#[pyfunction]
fn pooled_features(
    py: Python<'_>,
    sites: SiteArrays,
    pooling: PoolingArrays,
    start: usize,
    mut features: PyReadwriteArray2<f64>,
) -> PyResult<()> {
    let context = Context {
        given_earlier: pooling.given_earlier,
        centres: items(&pooling.centres)?,
        spreads: items(&pooling.spreads)?,
        log_p: pooling.log_p.as_ref().map(items).transpose()?,
    };
    let pooled = Pooling::new(sites.sites()?, items(&pooling.weights)?).map_err(exception)?;
    let features = features.as_slice_mut()?;
    py.detach(|| pooled.fill(context, start, features))
        .map_err(exception)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<SiteTally>()?;
    module.add_function(wrap_pyfunction!(tally_sites, module)?)?;
    module.add_function(wrap_pyfunction!(site_residuals, module)?)?;
    module.add_function(wrap_pyfunction!(order_parameters, module)?)?;
    module.add_function(wrap_pyfunction!(pooled_features, module)?)
}
