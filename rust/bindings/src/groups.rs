//! Many small groups: their states, their estimates and the test of their counts.

use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use sumwise_core::groups::{self, GroupTable};

use crate::arrays::items;
use crate::batch::DrawsArg;
use crate::errors::{exception, interruptible};
use crate::estimates::to_python;
use crate::settings::Settings;

/// The groups' states, read by attribute.
#[derive(FromPyObject)]
struct TableArg<'py> {
    ends: PyReadonlyArray1<'py, i64>,
    log_pi: PyReadonlyArray1<'py, f64>,
    counts: PyReadonlyArray1<'py, i64>,
    threads: Option<usize>,
}

impl TableArg<'_> {
    fn table(&self) -> PyResult<GroupTable<'_>> {
        let (ends, counts) = (unsigned(&self.ends)?, unsigned(&self.counts)?);
        GroupTable::new(ends, items(&self.log_pi)?, counts).map_err(exception)
    }
}

fn unsigned<'a>(array: &'a PyReadonlyArray1<'_, i64>) -> PyResult<&'a [u64]> {
    items(array).map(bytemuck::cast_slice)
}

#[pyfunction]
fn gather_groups(
    py: Python<'_>,
    draws: DrawsArg,
    groups: PyReadonlyArray1<i64>,
    n_groups: usize,
    settings: &Settings,
) -> PyResult<Py<PyAny>> {
    let (draws, groups, settings) = (draws.draws()?, (unsigned(&groups)?, n_groups), settings.0);
    to_python(
        py,
        interruptible(py, |stop| groups::gather(&draws, groups, &settings, stop))?,
    )
}

#[pyfunction]
fn weigh_groups(py: Python<'_>, table: TableArg, f: PyReadonlyArray2<f64>) -> PyResult<Py<PyAny>> {
    let (threads, table, f) = (table.threads, table.table()?, items(&f)?);
    to_python(py, interruptible(py, |stop| table.weigh(f, threads, stop))?)
}

#[pyfunction]
fn fit_groups(
    py: Python<'_>,
    table: TableArg,
    slack: PyReadonlyArray1<f64>,
) -> PyResult<Py<PyAny>> {
    let (threads, table, slack) = (table.threads, table.table()?, items(&slack)?);
    to_python(
        py,
        interruptible(py, |stop| table.fit(slack, threads, stop))?,
    )
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(gather_groups, module)?)?;
    module.add_function(wrap_pyfunction!(weigh_groups, module)?)?;
    module.add_function(wrap_pyfunction!(fit_groups, module)?)
}
