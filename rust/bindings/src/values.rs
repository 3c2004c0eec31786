//! Values that Python code gives one call at a time: those of a function f, and those of one draw.

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyInt, PyList};
use sumwise_core::{Layout, memory};

use crate::arrays::{NumericArray, items};
use crate::batch::{self, LayoutParts};
use crate::errors::exception;

/// f at these positions of a batch.
pub fn call_f(function: &Bound<PyAny>, positions: &[usize]) -> PyResult<(Layout, Vec<f64>)> {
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
pub fn plain_numbers(object: &Bound<PyAny>) -> Option<Vec<f64>> {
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
