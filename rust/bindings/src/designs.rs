//! Selection and design-based variance, for `sumwise.sums`.

use numpy::{
    Element, IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2,
    PyUntypedArrayMethods,
};
use pyo3::prelude::*;
use sumwise_core::Result;
use sumwise_core::designs::{self, Labelled, Moments, Stage, Subgroups, uniform, weighted};
use sumwise_core::random::Seed;

use crate::arrays::items;
use crate::errors::exception;
use crate::estimates::to_python;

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

/// One stage of a sample, read from the attributes of a Python object.
#[derive(FromPyObject)]
struct StageArrays<'py> {
    unit_of_row: Option<PyReadonlyArray1<'py, i64>>,
    group: PyReadonlyArray1<'py, i64>,
    chance: Column<'py>,
    reach: Column<'py>,
}

/// An array's items, or only the first if a stride of 0 repeats it.
fn distinct<'a, T: Element>(array: &'a PyReadonlyArray1<T>) -> PyResult<&'a [T]> {
    match array.get([0]) {
        Some(first) if array.strides() == [0] => Ok(std::slice::from_ref(first)),
        _ => items(array),
    }
}

impl StageArrays<'_> {
    fn stage(&self) -> PyResult<Stage<'_>> {
        Ok(Stage {
            n_units: self.group.len(),
            unit_of_row: self.unit_of_row.as_ref().map(items).transpose()?,
            group: distinct(&self.group)?,
            chance: distinct(&self.chance)?,
            reach: distinct(&self.reach)?,
        })
    }
}

#[pyfunction]
fn stage_residuals<'py>(
    py: Python<'py>,
    stage: StageArrays<'py>,
    terms: PyReadonlyArray2<f64>,
) -> PyResult<Floats<'py>> {
    let stage = stage.stage()?;
    let (width, terms) = (terms.shape()[1], items(&terms)?);
    let residuals = py.detach(|| stage.residuals(terms, width));
    Ok(residuals.map_err(exception)?.into_pyarray(py))
}

#[pyfunction]
fn running_variances<'py>(
    py: Python<'py>,
    stage: StageArrays<'py>,
    rows: PyReadonlyArray1<i64>,
    labels: PyReadonlyArray1<i64>,
    terms: Column,
) -> PyResult<Floats<'py>> {
    let (stage, rows, labels, terms) = (
        stage.stage()?,
        items(&rows)?,
        items(&labels)?,
        items(&terms)?,
    );
    let found = py.detach(|| stage.running_variances(rows, labels, terms));
    Ok(found.map_err(exception)?.into_pyarray(py))
}

#[pyfunction]
fn design_moments(
    py: Python,
    stages: Vec<StageArrays>,
    members: Members,
    rows: Option<PyReadonlyArray1<i64>>,
    is_ratio: bool,
) -> PyResult<Py<PyAny>> {
    let stages = stages
        .iter()
        .map(StageArrays::stage)
        .collect::<PyResult<Vec<_>>>()?;
    let Members(terms, labels, count) = &members;
    let (rows, count) = (rows.as_ref().map(items).transpose()?, *count);
    let labels = labels.as_ref().map(items).transpose()?;
    let subgroups = labels.map(|labels| Subgroups {
        rows,
        labels,
        count,
    });
    let (width, terms) = (terms.shape()[1], items(terms)?);
    let moments = py.detach(|| Moments::of(&stages, subgroups, terms, width, is_ratio));
    to_python(py, moments.map_err(exception)?)
}

/// A matrix of subgroups' members, with each row's subgroup and the number of those.
#[derive(FromPyObject)]
struct Members<'py>(
    PyReadonlyArray2<'py, f64>,
    Option<PyReadonlyArray1<'py, i64>>,
    usize,
);

impl Members<'_> {
    fn labelled(&self) -> PyResult<Labelled<'_>> {
        let Self(values, labels, count) = self;
        let labels = labels.as_ref().map(items).transpose()?;
        Labelled::new(items(values)?, values.shape()[1], labels, *count).map_err(exception)
    }
}

#[pyfunction]
fn weighted_sums<'py>(
    py: Python<'py>,
    members: Members<'py>,
    weights: Column,
    centres: Column,
) -> PyResult<Floats<'py>> {
    let (members, weights, centres) = (members.labelled()?, items(&weights)?, items(&centres)?);
    let sums = py.detach(|| members.weighted_sums(weights, centres));
    Ok(sums.map_err(exception)?.into_pyarray(py))
}

#[pyfunction]
fn weighted_terms(
    py: Python,
    members: Members,
    weights: Column,
    centres: Column,
    terms: Floats,
) -> PyResult<()> {
    let (members, weights, centres) = (members.labelled()?, items(&weights)?, items(&centres)?);
    let mut terms = terms.try_readwrite()?;
    let terms = terms.as_slice_mut()?;
    py.detach(|| members.weighted_terms(weights, centres, terms))
        .map_err(exception)
}

/// For each column of each subgroup: the carriers of its squares, and the rows near its largest.
#[pyfunction]
fn unevenness<'py>(
    py: Python<'py>,
    members: Members<'py>,
    from_least: bool,
) -> PyResult<(Floats<'py>, Integers<'py>)> {
    let members = members.labelled()?;
    let found = py
        .detach(|| members.unevenness(from_least))
        .map_err(exception)?;
    let carriers = PyArray1::from_iter(py, found.iter().map(|column| column.carriers));
    Ok((
        carriers,
        integers(py, found.iter().map(|column| column.near_top).collect()),
    ))
}

#[pyfunction]
fn relative_spreads<'py>(py: Python<'py>, members: Members<'py>) -> PyResult<Floats<'py>> {
    let members = members.labelled()?;
    let spreads = py.detach(|| members.relative_spreads());
    Ok(spreads.map_err(exception)?.into_pyarray(py))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(select_with_replacement, module)?)?;
    module.add_function(wrap_pyfunction!(select_without_replacement, module)?)?;
    module.add_function(wrap_pyfunction!(select_independently, module)?)?;
    module.add_function(wrap_pyfunction!(inclusion_probabilities, module)?)?;
    module.add_function(wrap_pyfunction!(number_rows, module)?)?;
    module.add_function(wrap_pyfunction!(weighted_sums, module)?)?;
    module.add_function(wrap_pyfunction!(weighted_terms, module)?)?;
    module.add_function(wrap_pyfunction!(unevenness, module)?)?;
    module.add_function(wrap_pyfunction!(running_variances, module)?)?;
    module.add_function(wrap_pyfunction!(relative_spreads, module)?)?;
    module.add_function(wrap_pyfunction!(design_moments, module)?)?;
    module.add_function(wrap_pyfunction!(stage_residuals, module)?)
}
