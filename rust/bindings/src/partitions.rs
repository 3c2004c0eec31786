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
use sumwise_core::partitioned::{Profile, Solution, Sums};
use sumwise_core::{self as core, Settings};

use crate::accumulator::Accumulator;
use crate::arrays::{NumericArray, items};
use crate::batch::{self, DrawsArg, LayoutParts, hash_array};
use crate::errors::{exception, interruptible};
use crate::estimates::{OptionsArg, Report};

type Columns<'py> = (
    Bound<'py, PyArray2<u64>>,
    Bound<'py, PyArray1<i64>>,
    Bound<'py, PyArray1<f64>>,
    Bound<'py, PyArray1<f64>>,
);

/// Each piece's hashes, counts, log p and f.
#[pyfunction]
fn split_table<'py>(
    py: Python<'py>,
    table: &Accumulator,
    coarse: NonZeroU32,
    n_pieces: NonZeroU32,
) -> PyResult<Vec<Columns<'py>>> {
    let pieces = table.read(py, |inner| inner.split(coarse, n_pieces))?;
    pieces
        .into_iter()
        .map(|piece| {
            Ok((
                hash_array(py, piece.hash)?,
                PyArray1::from_vec(py, bytemuck::cast_vec(piece.count)),
                PyArray1::from_vec(py, piece.log_p),
                PyArray1::from_vec(py, piece.f),
            ))
        })
        .collect()
}

#[pyfunction]
fn join_batches(
    py: Python<'_>,
    batches: Vec<(DrawsArg, Option<(NumericArray, LayoutParts)>)>,
    tolerance: f64,
    scale: PyReadonlyArray1<f64>,
) -> PyResult<(Accumulator, Option<LayoutParts>)> {
    let mut settings = Settings::default();
    (settings.tolerance, settings.threads) = (tolerance, Some(1));
    let mut valued = Vec::new();
    for (draws, f) in &batches {
        let f = match f {
            Some((values, layout)) => Some((batch::layout(layout.clone())?, values.numbers()?)),
            None => None,
        };
        valued.push((draws.draws()?, f));
    }
    let scale = items(&scale)?;
    let (joined, layout) = interruptible(py, |stop| {
        core::Accumulator::join(settings, &valued, scale, stop)
    })?;
    let layout = layout.as_ref().map(batch::layout_parts);
    Ok((Arc::new(joined).into(), layout))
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
fn table_sums<'py>(
    py: Python<'py>,
    table: &Accumulator,
    profile: &[u8],
    options: OptionsArg,
) -> PyResult<Bound<'py, PyBytes>> {
    let solution = solve(profile, options)?;
    encode(py, &table.read(py, |inner| inner.sums(&solution))?)
}

#[pyfunction]
fn merge_sums<'py>(
    py: Python<'py>,
    first: &[u8],
    others: Vec<PyBackedBytes>,
) -> PyResult<Bound<'py, PyBytes>> {
    let mut whole: Sums = decode(first)?;
    for sums in others {
        whole.merge(decode(&sums)?).map_err(exception)?;
    }
    encode(py, &whole)
}

#[pyfunction]
fn report_sums(
    py: Python<'_>,
    profile: &[u8],
    sums: &[u8],
    options: OptionsArg,
) -> PyResult<Report> {
    let report = solve(profile, options)?.report(&decode(sums)?);
    Report::new(py, report.map_err(exception)?)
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
    module.add_function(wrap_pyfunction!(join_batches, module)?)?;
    module.add_function(wrap_pyfunction!(table_checksum, module)?)?;
    module.add_function(wrap_pyfunction!(table_profile, module)?)?;
    module.add_function(wrap_pyfunction!(merge_profiles, module)?)?;
    module.add_function(wrap_pyfunction!(table_sums, module)?)?;
    module.add_function(wrap_pyfunction!(merge_sums, module)?)?;
    module.add_function(wrap_pyfunction!(report_sums, module)?)
}
