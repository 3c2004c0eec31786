//! Values that Python code gives one call at a time: those of a function f, and those of one draw.

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyInt, PyList};
use sumwise_core::{Error, Layout, Numbers, Quantity, memory};

use crate::arrays::{NumericArray, items};
use crate::batch::{self, LayoutParts};
use crate::errors::exception;

/// f as values with their layout, or as a function of positions that returns such a pair.
#[derive(FromPyObject)]
pub enum QuantityArg<'py> {
    Values(NumericArray<'py>, LayoutParts),
    Function(Py<PyAny>),
}

/// f in a form that needs no GIL. A function has a place for what it raises.
pub enum Detached<'a> {
    None,
    Values(Layout, Numbers<'a>),
    Function(&'a Py<PyAny>, &'a mut Option<PyErr>),
}

impl Detached<'_> {
    pub fn lend<T>(self, work: impl FnOnce(Quantity) -> T) -> T {
        match self {
            Self::None => work(Quantity::None),
            Self::Values(layout, values) => work(Quantity::Values(&layout, values)),
            Self::Function(function, raised) => work(Quantity::Function(&mut |positions| {
                Python::attach(|py| call_f(function.bind(py), positions)).map_err(|error| {
                    *raised = Some(error);
                    Error::Interrupted
                })
            })),
        }
    }
}

/// Runs `work`, and gives back what a function f raised in place of the error that came of it.
pub fn with_quantity(
    f: Option<QuantityArg>,
    work: impl FnOnce(Detached) -> PyResult<()>,
) -> PyResult<()> {
    match f {
        None => work(Detached::None),
        Some(QuantityArg::Values(values, layout)) => {
            work(Detached::Values(batch::layout(layout)?, values.numbers()?))
        }
        Some(QuantityArg::Function(function)) => {
            let mut raised = None;
            work(Detached::Function(&function, &mut raised))
                .map_err(|error| raised.unwrap_or(error))
        }
    }
}

/// Gives `work` one draw's f if its numbers are plain, and a test of whether they fit a layout.
#[inline]
pub fn with_plain_parts<T>(
    f: &Bound<PyAny>,
    work: impl FnOnce(&[f64], &dyn Fn(Option<&Layout>) -> bool) -> Option<T>,
) -> Option<T> {
    let (one, mut several) = (plain_number(f), Vec::new());
    if one.is_none() && !f.is_none() {
        several = plain_numbers(f)?;
    }
    let fits = |layout: Option<&Layout>| match layout {
        Some(layout) if one.is_some() => !layout.is_complex() && layout.shape().is_empty(),
        Some(layout) => !layout.is_complex() && layout.shape() == [several.len()],
        None => f.is_none(),
    };
    work(
        if one.is_some() {
            one.as_slice()
        } else {
            &several
        },
        &fits,
    )
}

/// f at these positions of a batch.
fn call_f(function: &Bound<PyAny>, positions: &[usize]) -> PyResult<(Layout, Vec<f64>)> {
    // NumPy would copy unsigned positions before it indexed by them.
    let signed: &[isize] = bytemuck::cast_slice(positions);
    let positions = PyArray1::from_vec(function.py(), copied(signed)?);
    let (values, layout): (PyReadonlyArray1<f64>, LayoutParts) =
        function.call1((positions,))?.extract()?;
    Ok((batch::layout(layout)?, copied(items(&values)?)?))
}

fn copied<T: Copy>(items: &[T]) -> PyResult<Vec<T>> {
    memory::copied(items).map_err(exception)
}

/// A `float`, NumPy's `float64` included, or an `int`.
#[inline]
pub fn plain_number(object: &Bound<PyAny>) -> Option<f64> {
    match object.cast::<PyFloat>() {
        Ok(real) => Some(real.value()),
        Err(_) => object.cast::<PyInt>().ok()?.extract().ok(),
    }
}

/// A short list or tuple of plain numbers, or a short float64 vector.
fn plain_numbers(object: &Bound<PyAny>) -> Option<Vec<f64>> {
    const LONGEST: usize = 1024;
    if let Some(NumericArray::F64(array)) = NumericArray::of(object) {
        let array = array.as_array();
        return (array.ndim() == 1 && array.len() <= LONGEST)
            .then(|| array.iter().copied().collect());
    }
    let is_sequence = object.is_exact_instance_of::<PyList>()
        || object.is_exact_instance_of::<pyo3::types::PyTuple>();
    (is_sequence && object.len().ok()? <= LONGEST).then(|| {
        object
            .try_iter()
            .ok()?
            .map(|item| plain_number(&item.ok()?))
            .collect()
    })?
}
