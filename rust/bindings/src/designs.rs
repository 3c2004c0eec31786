//! Selection and design-based variance, for `sumwise.sums`.

use numpy::{
    IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2,
    PyUntypedArrayMethods,
};
use pyo3::prelude::*;
use sumwise_core::Result;
use sumwise_core::designs::{self, Stage, uniform, weighted};
use sumwise_core::random::Seed;

use crate::arrays::items;
use crate::errors::exception;

type Integers<'py> = Bound<'py, PyArray1<i64>>;
type Floats<'py> = Bound<'py, PyArray1<f64>>;
type Column<'py> = PyReadonlyArray1<'py, f64>;

/// One expected count for all units, or one for each.
#[derive(FromPyObject)]
enum Rate<'py> {
    Each(Column<'py>),
    Same(f64),
}

fn integers(py: Python<'_>, numbers: Vec<u64>) -> Integers<'_> {
    // Collecting items of the same size reuses the allocation.
    PyArray1::from_vec(py, numbers.into_iter().map(u64::cast_signed).collect())
}

fn select(py: Python<'_>, run: impl FnOnce() -> Result<Vec<u64>> + Send) -> PyResult<Integers<'_>> {
    Ok(integers(py, py.detach(run).map_err(exception)?))
}

#[pyfunction]
fn select_with_replacement<'py>(
    py: Python<'py>,
    size: u64,
    n: usize,
    p: Option<Column<'py>>,
    seed: [u8; 32],
) -> PyResult<Integers<'py>> {
    let p = p.as_ref().map(items).transpose()?;
    select(py, || match p {
        Some(p) => weighted::with_replacement(p, n, Seed(seed)),
        None => uniform::with_replacement(size, n, &mut Seed(seed).stream(0)),
    })
}

#[pyfunction]
fn select_without_replacement<'py>(
    py: Python<'py>,
    size: u64,
    n: usize,
    chances: Option<Column<'py>>,
    seed: [u8; 32],
) -> PyResult<Integers<'py>> {
    let chances = chances.as_ref().map(items).transpose()?;
    let rng = &mut Seed(seed).stream(0);
    select(py, || match chances {
        Some(chances) => weighted::without_replacement(chances, rng),
        None => uniform::without_replacement(size, n, rng),
    })
}

#[pyfunction]
fn select_independently<'py>(
    py: Python<'py>,
    size: u64,
    q: Rate<'py>,
    repeats: bool,
    seed: [u8; 32],
) -> PyResult<Integers<'py>> {
    let rng = &mut Seed(seed).stream(0);
    match q {
        Rate::Same(q) if repeats => select(py, || uniform::poisson(size, q, rng)),
        Rate::Same(q) => select(py, || uniform::bernoulli(size, q, rng)),
        Rate::Each(q) => {
            let q = items(&q)?;
            let draw = if repeats {
                weighted::poisson
            } else {
                weighted::bernoulli
            };
            select(py, || draw(q, rng))
        }
    }
}

/// The caller brings the output, because NumPy's huge pages make a large one much quicker to fill.
#[pyfunction]
fn inclusion_probabilities(py: Python, p: Column, n: usize, chances: Floats) -> PyResult<()> {
    let p = items(&p)?;
    let mut chances = chances.try_readwrite()?;
    let chances = chances.as_slice_mut()?;
    py.detach(|| designs::inclusion_probabilities(p, n, chances))
        .map_err(exception)
}

#[pyfunction]
fn number_rows<'py>(
    py: Python<'py>,
    words: PyReadonlyArray2<u64>,
) -> PyResult<(Integers<'py>, Integers<'py>)> {
    let (width, words) = (words.shape()[1], items(&words)?);
    let found = py.detach(|| designs::number_rows(words, width));
    let found = found.map_err(exception)?;
    Ok((integers(py, found.numbers), integers(py, found.firsts)))
}

#[pyfunction]
fn stage_residuals<'py>(
    py: Python<'py>,
    terms: PyReadonlyArray2<f64>,
    unit_of_row: PyReadonlyArray1<i64>,
    group: PyReadonlyArray1<i64>,
    chance: Column,
    reach: Column,
) -> PyResult<Floats<'py>> {
    let stage = Stage {
        unit_of_row: items(&unit_of_row)?,
        group: items(&group)?,
        chance: items(&chance)?,
        reach: items(&reach)?,
    };
    let (width, terms) = (terms.shape()[1], items(&terms)?);
    let residuals = py.detach(|| stage.residuals(terms, width));
    Ok(residuals.map_err(exception)?.into_pyarray(py))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(select_with_replacement, module)?)?;
    module.add_function(wrap_pyfunction!(select_without_replacement, module)?)?;
    module.add_function(wrap_pyfunction!(select_independently, module)?)?;
    module.add_function(wrap_pyfunction!(inclusion_probabilities, module)?)?;
    module.add_function(wrap_pyfunction!(number_rows, module)?)?;
    module.add_function(wrap_pyfunction!(stage_residuals, module)?)
}
