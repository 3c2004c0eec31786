//! The arguments of a batch, as the Python input layer hands them over.

use numpy::prelude::*;
use numpy::{PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyList;
use sumwise_core::{Draws, Layout, Masses, StateHash, States, memory};

use crate::arrays::{NumericArray, items};
use crate::errors::exception;
use crate::objects;

/// States in one of the forms that `sumwise._inputs.states` makes.
pub enum StatesArg<'py> {
    Numbers(NumericArray<'py>),
    Hashes(PyReadonlyArray2<'py, u64>),
    Text(PyReadonlyArray2<'py, u32>),
    Bytes(PyReadonlyArray2<'py, u8>),
}

impl<'py> FromPyObject<'_, 'py> for StatesArg<'py> {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        if let Some(array) = NumericArray::of(&object) {
            return Ok(Self::Numbers(array));
        }
        let (kind, array): (String, Bound<PyAny>) = object.extract()?;
        Ok(match kind.as_str() {
            "hashes" => Self::Hashes(array.extract()?),
            "text" => Self::Text(array.extract()?),
            _ => Self::Bytes(array.extract()?),
        })
    }
}

impl StatesArg<'_> {
    pub fn states(&self) -> PyResult<States<'_>> {
        let misshapen = || PyValueError::new_err("states must have one entry for each draw");
        Ok(match self {
            Self::Numbers(array) => {
                let (&len, shape) = array.shape().split_first().ok_or_else(misshapen)?;
                States::arrays(array.numbers()?, len, shape).map_err(exception)?
            }
            Self::Hashes(array) => {
                States::hashes(bytemuck::try_cast_slice(items(array)?).map_err(|_| misshapen())?)
            }
            Self::Text(array) => States::padded_text(items(array)?, array.shape()[0]),
            Self::Bytes(array) => States::padded_bytes(items(array)?, array.shape()[0]),
        })
    }
}

/// A batch of draws, read by attribute.
#[derive(FromPyObject)]
pub struct DrawsArg<'py> {
    pub states: StatesArg<'py>,
    pub masses: NumericArray<'py>,
    pub are_logs: bool,
    pub counts: Option<PyReadonlyArray1<'py, i64>>,
    pub log_q: Option<NumericArray<'py>>,
}

impl DrawsArg<'_> {
    pub fn draws(&self) -> PyResult<Draws<'_>> {
        let Self {
            states,
            masses,
            are_logs,
            counts,
            log_q,
        } = self;
        let masses = if *are_logs {
            Masses::Log
        } else {
            Masses::Linear
        }(masses.numbers()?);
        let mut draws = Draws::new(states.states()?, masses);
        if let Some(log_q) = log_q {
            draws = draws.with_proposal(log_q.numbers()?);
        }
        Ok(match counts {
            Some(counts) => draws.with_counts(bytemuck::cast_slice(items(counts)?)),
            None => draws,
        })
    }
}

/// The fields of `sumwise._inputs.values.Layout`.
pub type LayoutParts = (Vec<usize>, bool, Option<Vec<String>>);

pub fn layout((shape, is_complex, labels): LayoutParts) -> PyResult<Layout> {
    Layout::new(shape, is_complex, labels).map_err(exception)
}

pub fn layout_parts(layout: &Layout) -> LayoutParts {
    (
        layout.shape().to_vec(),
        layout.is_complex(),
        layout.labels().map(<[String]>::to_vec),
    )
}

/// Hashes as an array of shape (n, 2), high word first.
pub fn hash_array(py: Python<'_>, hashes: Vec<StateHash>) -> PyResult<Bound<'_, PyArray2<u64>>> {
    let len = hashes.len();
    PyArray1::from_vec(py, bytemuck::cast_vec(hashes)).reshape([len, 2])
}

#[pyfunction]
fn hash_states<'py>(
    py: Python<'py>,
    states: StatesArg<'py>,
) -> PyResult<Bound<'py, PyArray2<u64>>> {
    let states = states.states()?;
    hash_array(py, py.detach(|| states.to_hashes()).map_err(exception)?)
}

#[pyfunction]
fn hash_objects<'py>(states: &Bound<'py, PyList>) -> PyResult<Bound<'py, PyArray2<u64>>> {
    hash_array(states.py(), objects::hash_all(states)?)
}

/// The hashes of strings in Arrow's form: string i is `utf8[offsets[i]..offsets[i + 1]]`.
#[pyfunction]
fn hash_texts<'py>(
    py: Python<'py>,
    offsets: PyReadonlyArray1<'py, u64>,
    utf8: PyReadonlyArray1<'py, u8>,
) -> PyResult<Bound<'py, PyArray2<u64>>> {
    let (offsets, utf8) = (items(&offsets)?, items(&utf8)?);
    let mut hashes = memory::with_capacity(offsets.len()).map_err(exception)?;
    let outcome = py.detach(|| {
        offsets.windows(2).try_for_each(|ends| {
            hashes.push(StateHash::of_text(
                utf8.get(ends[0] as usize..ends[1] as usize)?,
            ));
            Some(())
        })
    });
    outcome
        .ok_or_else(|| PyValueError::new_err("states has broken offsets: rebuild the column"))?;
    hash_array(py, hashes)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(hash_objects, module)?)?;
    module.add_function(wrap_pyfunction!(hash_texts, module)?)?;
    module.add_function(wrap_pyfunction!(hash_states, module)?)
}
