//! The samplers. Large outputs are arrays that Python allocated, and are filled without the GIL.

use bytemuck::{cast_slice, cast_slice_mut};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray1};
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use sumwise_core::random::Seed;
use sumwise_core::samplers::{self, Categories, Multinomial, Run};

use crate::arrays::items;
use crate::errors::{exception, interruptible};

/// The fields of `samplers._arguments.RunSettings`.
#[derive(FromPyObject)]
struct RunSettings {
    seed: [u8; 32],
    threads: Option<usize>,
}

type Column<'py, T> = Bound<'py, PyArray1<T>>;

/// Runs `job` without the GIL, until it ends or a signal handler raises.
fn detached<T: Send>(
    py: Python<'_>,
    RunSettings { seed, threads }: RunSettings,
    job: impl FnOnce(Run) -> sumwise_core::Result<T> + Send,
) -> PyResult<T> {
    interruptible(py, |interrupt| {
        job(Run {
            seed: Seed(seed),
            threads,
            interrupt: Some(interrupt),
        })
    })
}

/// `values` as p or as log p.
pub fn masses<'a>(values: &'a PyReadonlyArray1<'_, f64>, is_log: bool) -> PyResult<Categories<'a>> {
    Ok(if is_log {
        Categories::LogP
    } else {
        Categories::P
    }(items(values)?))
}

/// One field of every row, as an array.
fn column<'py, R, T: numpy::Element>(
    py: Python<'py>,
    rows: &[R],
    field: impl Fn(&R) -> T,
) -> PyResult<Column<'py, T>> {
    let mut values = Vec::new();
    values
        .try_reserve_exact(rows.len())
        .map_err(|error| PyMemoryError::new_err(error.to_string()))?;
    values.extend(rows.iter().map(field));
    Ok(values.into_pyarray(py))
}

#[pyclass(frozen, module = "sumwise._core")]
struct Categorical(samplers::Categorical);

#[pymethods]
impl Categorical {
    #[new]
    fn new(py: Python<'_>, values: PyReadonlyArray1<f64>, is_log: bool) -> PyResult<Self> {
        let masses = masses(&values, is_log)?;
        let table = py.detach(|| samplers::Categorical::new(masses));
        table.map(Self).map_err(exception)
    }

    fn fill(
        &self,
        py: Python<'_>,
        mut draws: PyReadwriteArray1<i64>,
        settings: RunSettings,
    ) -> PyResult<()> {
        let draws = cast_slice_mut(draws.as_slice_mut()?);
        detached(py, settings, |run| self.0.fill(draws, run))
    }
}

#[pyfunction]
fn multinomial_dense(
    py: Python<'_>,
    n: u64,
    values: PyReadonlyArray1<f64>,
    is_log: bool,
    mut counts: PyReadwriteArray1<i64>,
    settings: RunSettings,
) -> PyResult<()> {
    let masses = masses(&values, is_log)?;
    let counts = cast_slice_mut(counts.as_slice_mut()?);
    detached(py, settings, |run| {
        Multinomial::new(masses)?.add_to(counts, n, run)
    })
}

#[pyfunction]
fn multinomial_sparse<'py>(
    py: Python<'py>,
    n: u64,
    values: PyReadonlyArray1<f64>,
    is_log: bool,
    settings: RunSettings,
) -> PyResult<(Column<'py, i64>, Column<'py, i64>)> {
    let masses = masses(&values, is_log)?;
    let drawn = detached(py, settings, |run| Multinomial::new(masses)?.sparse(n, run))?;
    Ok((
        column(py, &drawn, |&[category, _]| category as i64)?,
        column(py, &drawn, |&[_, count]| count as i64)?,
    ))
}

/// The fields of `samplers::Branch`, each as an array over the branches.
#[pyclass(frozen, get_all, module = "sumwise._core")]
struct Branches {
    prefixes: Py<PyArray1<i64>>,
    symbols: Py<PyArray1<i64>>,
    counts: Py<PyArray1<i64>>,
    log_p: Py<PyArray1<f64>>,
}

#[pyfunction]
fn branch(
    py: Python<'_>,
    log_p: PyReadonlyArray2<f64>,
    counts: PyReadonlyArray1<i64>,
    first: u64,
    settings: RunSettings,
) -> PyResult<Branches> {
    let (log_p, counts) = (items(&log_p)?, cast_slice(items(&counts)?));
    let branches = detached(py, settings, |run| {
        samplers::branch(log_p, counts, first, run)
    })?;
    Ok(Branches {
        prefixes: column(py, &branches, |branch| branch.prefix as i64)?.unbind(),
        symbols: column(py, &branches, |branch| branch.symbol as i64)?.unbind(),
        counts: column(py, &branches, |branch| branch.count as i64)?.unbind(),
        log_p: column(py, &branches, |branch| branch.log_p)?.unbind(),
    })
}

#[pyclass(frozen, module = "sumwise._core")]
struct PowerLaw(samplers::PowerLaw);

/// States cross as flat arrays of words, three to a state.
#[pymethods]
impl PowerLaw {
    #[new]
    fn new(a: f64, b: f64) -> PyResult<Self> {
        samplers::PowerLaw::new(a, b).map(Self).map_err(exception)
    }

    fn log_z(&self) -> f64 {
        self.0.log_z()
    }

    fn log_p<'py>(
        &self,
        py: Python<'py>,
        words: PyReadonlyArray1<u32>,
    ) -> PyResult<Column<'py, f64>> {
        column(py, items(&words)?.as_chunks::<3>().0, |words| {
            let join = |state, &word| (state << 32) | u128::from(word);
            self.0.log_p(words.iter().fold(0, join))
        })
    }

    fn fill(
        &self,
        py: Python<'_>,
        mut words: PyReadwriteArray1<u32>,
        mut log_p: PyReadwriteArray1<f64>,
        settings: RunSettings,
    ) -> PyResult<()> {
        let states = words.as_slice_mut()?.as_chunks_mut().0;
        let log_p = log_p.as_slice_mut()?;
        detached(py, settings, |run| self.0.fill(states, log_p, run))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Branches>()?;
    module.add_class::<Categorical>()?;
    module.add_class::<PowerLaw>()?;
    module.add_function(wrap_pyfunction!(multinomial_dense, module)?)?;
    module.add_function(wrap_pyfunction!(multinomial_sparse, module)?)?;
    module.add_function(wrap_pyfunction!(branch, module)?)
}
