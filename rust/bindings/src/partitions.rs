//! The steps of an estimate over partitions. Their summaries travel as bytes, between processes of
//! one release; they are never stored.

use std::num::NonZeroU32;
use std::sync::Arc;

use numpy::{PyArray1, PyArray2, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyBytes;
use serde::{Serialize, de::DeserializeOwned};
use sumwise_core as core;
use sumwise_core::partitioned::{self, Discrepancy, Profile, Solution, Totals};

use crate::accumulator::Accumulator;
use crate::arrays::{NumericArray, items};
use crate::batch::{self, DrawsArg, LayoutParts, hash_array};
use crate::errors::{exception, interruptible};
use crate::estimates::{OptionsArg, Reals, reals, to_python};
use crate::settings::Settings;

/// Some of a table's states. `f` and `scatter` hold one state's numbers after another's.
#[pyclass(frozen, get_all, module = "sumwise._core")]
struct Columns {
    hash: Py<PyArray2<u64>>,
    count: Py<PyArray1<i64>>,
    log_p: Reals,
    log_q: Option<Reals>,
    f: Reals,
    scatter: Reals,
}

#[pyfunction]
fn split_table(
    py: Python<'_>,
    table: &Accumulator,
    coarse: NonZeroU32,
    n_pieces: NonZeroU32,
) -> PyResult<Vec<Columns>> {
    let pieces = table.read(py, |inner| inner.split(coarse, n_pieces))?;
    let as_arrays = |piece: partitioned::Columns| {
        Ok(Columns {
            hash: hash_array(py, piece.hash)?.unbind(),
            count: PyArray1::from_vec(py, bytemuck::cast_vec(piece.count)).unbind(),
            log_p: reals(py, piece.log_p),
            log_q: piece.log_q.map(|log_q| reals(py, log_q)),
            f: reals(py, piece.f),
            scatter: reals(py, piece.scatter),
        })
    };
    pieces.into_iter().map(as_arrays).collect()
}

/// Draws to be joined, read by attribute.
#[derive(FromPyObject)]
struct ValuedArg<'py> {
    draws: DrawsArg<'py>,
    f: Option<(NumericArray<'py>, LayoutParts)>,
    scatter: Option<PyReadonlyArray1<'py, f64>>,
    /// From `table_discrepancy`.
    discrepancy: Option<PyBackedBytes>,
}

#[pyfunction]
fn join_batches(
    py: Python<'_>,
    batches: Vec<ValuedArg>,
    settings: &Settings,
    scale: PyReadonlyArray1<f64>,
) -> PyResult<(Accumulator, Option<LayoutParts>)> {
    let (mut settings, mut discrepancy) = (settings.0, Discrepancy::default());
    settings.threads = Some(1);
    let mut valued = Vec::new();
    for batch in &batches {
        let f = match &batch.f {
            Some((values, layout)) => Some((batch::layout(layout.clone())?, values.numbers()?)),
            None => None,
        };
        let mut draws = batch.draws.draws()?;
        if let Some(scatter) = &batch.scatter {
            draws = draws.with_scatter(items(scatter)?);
        }
        if let Some(bytes) = &batch.discrepancy {
            discrepancy.merge(&decode(bytes)?);
        }
        valued.push((draws, f));
    }
    let scale = items(&scale)?;
    let (joined, layout) = interruptible(py, |stop| {
        core::Accumulator::join(settings, &valued, scale, &discrepancy, stop)
    })?;
    let layout = layout.as_ref().map(batch::layout_parts);
    Ok((Arc::new(joined).into(), layout))
}

#[pyfunction]
fn table_discrepancy<'py>(py: Python<'py>, table: &Accumulator) -> PyResult<Bound<'py, PyBytes>> {
    encode(py, table.snapshot(py)?.summed_discrepancy())
}

#[pyfunction]
fn table_checksum(py: Python<'_>, table: &Accumulator) -> PyResult<u64> {
    table.read(py, core::Accumulator::checksum)
}

#[pyfunction]
fn table_profile<'py>(py: Python<'py>, table: &Accumulator) -> PyResult<Bound<'py, PyBytes>> {
    encode(py, &table.read(py, core::Accumulator::profile)?)
}

#[pyfunction]
fn merge_profiles(py: Python<'_>, profiles: Vec<PyBackedBytes>) -> PyResult<Bound<'_, PyBytes>> {
    let mut whole = Profile::default();
    for profile in profiles {
        whole.merge(&decode(&profile)?).map_err(exception)?;
    }
    encode(py, &whole)
}

#[pyfunction]
fn table_totals<'py>(
    py: Python<'py>,
    table: &Accumulator,
    profile: &[u8],
    options: OptionsArg,
) -> PyResult<Bound<'py, PyBytes>> {
    let solution = solve(profile, options)?;
    encode(py, &table.read(py, |inner| inner.totals(&solution))?)
}

#[pyfunction]
fn merge_totals<'py>(
    py: Python<'py>,
    first: &[u8],
    others: Vec<PyBackedBytes>,
) -> PyResult<Bound<'py, PyBytes>> {
    let mut whole: Totals = decode(first)?;
    for totals in others {
        whole.merge(decode(&totals)?).map_err(exception)?;
    }
    encode(py, &whole)
}

#[pyfunction]
fn report_totals(
    py: Python<'_>,
    profile: &[u8],
    totals: &[u8],
    options: OptionsArg,
) -> PyResult<Py<PyAny>> {
    let report = solve(profile, options)?.report(&decode(totals)?);
    to_python(py, report.map_err(exception)?)
}

fn solve(profile: &[u8], options: OptionsArg) -> PyResult<Solution> {
    Solution::new(&decode(profile)?, &options.options()?).map_err(exception)
}

fn encode<'py>(py: Python<'py>, summary: &impl Serialize) -> PyResult<Bound<'py, PyBytes>> {
    let counter = postcard::ser_flavors::Size::default();
    let size = postcard::serialize_with_flavor(summary, counter).map_err(garbled)?;
    PyBytes::new_with(py, size, |room| {
        postcard::to_slice(summary, room).map(drop).map_err(garbled)
    })
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> PyResult<T> {
    postcard::from_bytes(bytes).map_err(garbled)
}

fn garbled(error: postcard::Error) -> PyErr {
    PyValueError::new_err(format!(
        "a partition's summary is garbled ({error}): run one release of sumwise on every worker"
    ))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(split_table, module)?)?;
    module.add_class::<Columns>()?;
    module.add_function(wrap_pyfunction!(table_discrepancy, module)?)?;
    module.add_function(wrap_pyfunction!(join_batches, module)?)?;
    module.add_function(wrap_pyfunction!(table_checksum, module)?)?;
    module.add_function(wrap_pyfunction!(table_profile, module)?)?;
    module.add_function(wrap_pyfunction!(merge_profiles, module)?)?;
    module.add_function(wrap_pyfunction!(table_totals, module)?)?;
    module.add_function(wrap_pyfunction!(merge_totals, module)?)?;
    module.add_function(wrap_pyfunction!(report_totals, module)?)
}
