//! Python objects as states.

use numpy::PyUntypedArray;
use numpy::prelude::*;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{
    PyByteArray, PyBytes, PyComplex, PyDict, PyFloat, PyFrozenSet, PyInt, PyList, PyRange,
    PySequence, PySet, PyString, PyTuple, PyType,
};
use sumwise_core::{Error, MAX_DEPTH, StateHash, Value, memory};

use crate::arrays::NumericArray;
use crate::errors::{about_draw, exception};

/// The most items in one state. Lists that share their parts can name billions in a few bytes.
const MAX_ITEMS: usize = 1 << 22;

/// Why an object is no state.
pub enum Fault {
    Value(String),
    Type(String),
    Raised(PyErr),
}

impl From<PyErr> for Fault {
    fn from(raised: PyErr) -> Self {
        Self::Raised(raised)
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        match error {
            Error::Draw { problem, .. } => Self::Value(problem),
            Error::Invalid(why) => Self::Value(format!("is refused: {why}")),
            other => Self::Raised(exception(other)),
        }
    }
}

impl Fault {
    pub fn at(self, position: usize) -> PyErr {
        match self {
            Self::Value(problem) => exception(Error::Draw {
                argument: "states",
                position,
                problem,
            }),
            Self::Type(problem) => about_draw(
                PyTypeError::new_err(format!("states[{position}] {problem}")),
                ("states", position, problem),
            ),
            Self::Raised(raised) => raised,
        }
    }
}

/// The hash of each item of a list.
pub fn hash_all(states: &Bound<'_, PyList>) -> PyResult<Vec<StateHash>> {
    let mut hashes = memory::with_capacity(states.len()).map_err(exception)?;
    let mut row = Vec::new();
    for (position, state) in states.iter().enumerate() {
        hashes.push(hash(&state, &mut row).map_err(|fault| fault.at(position))?);
        if position % 64 == 63 {
            states.py().check_signals()?;
        }
    }
    if hashes.len() != states.len() {
        return Err(PyValueError::new_err(
            "states changed while it was read: pass a copy",
        ));
    }
    Ok(hashes)
}

/// One state's hash. The common kinds skip the general walk; `row` is room for them.
#[inline]
pub fn hash(state: &Bound<'_, PyAny>, row: &mut Vec<i64>) -> Result<StateHash, Fault> {
    if let Some(integer) = small_integer(state) {
        return Ok(StateHash::of_integer(integer));
    }
    if let Some(text) = state
        .cast_exact::<PyString>()
        .ok()
        .and_then(|text| text.to_str().ok())
    {
        return Ok(StateHash::of_text(text));
    }
    let is_row = match (state.cast_exact::<PyTuple>(), state.cast_exact::<PyList>()) {
        (Ok(tuple), _) => fill(row, tuple.iter_borrowed().map(|item| small_integer(&item)))?,
        (_, Ok(list)) => fill(row, list.iter().map(|item| small_integer(&item)))?,
        _ => false,
    };
    if is_row {
        return Ok(StateHash::of_row(&row[..])?);
    }
    if let Some(array) = NumericArray::of(state) {
        return Ok(StateHash::of_array(array.numbers()?, array.shape())?);
    }
    Ok(Walk {
        items_left: MAX_ITEMS,
    }
    .value(state, 0)?
    .hash()?)
}

#[inline]
fn small_integer(object: &Bound<'_, PyAny>) -> Option<i64> {
    if let Ok(integer) = object.cast_exact::<PyInt>() {
        return integer.extract().ok();
    }
    static NUMPY_INTEGER: PyOnceLock<Py<PyType>> = PyOnceLock::new();
    let numpy_integer = NUMPY_INTEGER.import(object.py(), "numpy", "integer").ok()?;
    let is_builtin = object.is_instance_of::<PyString>()
        || object.is_instance_of::<PyTuple>()
        || object.is_instance_of::<PyList>();
    (!is_builtin && object.get_type().is_subclass(numpy_integer).ok()?)
        .then(|| object.extract().ok())?
}

/// Fills `row`, and says whether every item was an integer.
#[inline]
fn fill(
    row: &mut Vec<i64>,
    items: impl ExactSizeIterator<Item = Option<i64>>,
) -> Result<bool, Error> {
    let len = items.len();
    row.clear();
    row.try_reserve(len)?;
    row.extend(items.map_while(|item| item));
    Ok(row.len() == len)
}

struct Walk {
    items_left: usize,
}

impl Walk {
    fn value(&mut self, object: &Bound<'_, PyAny>, depth: usize) -> Result<Value, Fault> {
        if let Some(atom) = atom(object)? {
            return Ok(atom);
        }
        if depth >= MAX_DEPTH {
            return Err(Fault::Value(format!(
                "contains itself or is nested more than {MAX_DEPTH} deep: flatten it"
            )));
        }
        if object.is_instance_of::<PyList>()
            || object.is_instance_of::<PyTuple>()
            || object.is_instance_of::<PyRange>()
        {
            return Ok(Value::sequence(self.items(object, depth)?)?);
        }
        if object.is_instance_of::<PyFrozenSet>() || object.is_instance_of::<PySet>() {
            return Ok(Value::set(self.items(object, depth)?)?);
        }
        if let Ok(dict) = object.cast::<PyDict>() {
            return Ok(Value::set(self.items(dict.items().as_any(), depth)?)?);
        }
        if let Some(plain) = as_builtin(object)? {
            // Unwrapping adds no level, but an object array that holds itself must still end.
            let is_container =
                plain.is_instance_of::<PyList>() || plain.is_instance_of::<PyTuple>();
            return self.value(&plain, depth + usize::from(!is_container));
        }
        Err(Fault::Type(format!(
            "holds a {}, which is no state: use numbers, strings, bytes, or sequences, sets or dicts of them",
            object.get_type().name()?
        )))
    }

    fn items(&mut self, container: &Bound<'_, PyAny>, depth: usize) -> Result<Vec<Value>, Fault> {
        let len = container.len().unwrap_or(usize::MAX);
        self.items_left = self.items_left.checked_sub(len).ok_or_else(|| {
            Fault::Value(format!(
                "has more than {MAX_ITEMS} items: pass it as an array or as bytes"
            ))
        })?;
        let mut values = memory::with_capacity(len)?;
        for item in container.try_iter()?.take(len) {
            values.push(self.value(&item?, depth + 1)?);
        }
        Ok(values)
    }
}

/// An array, a scalar or a sequence of another library's as built-in types, if it has such a form.
fn as_builtin<'py>(object: &Bound<'py, PyAny>) -> Result<Option<Bound<'py, PyAny>>, Fault> {
    static IS_MASKED: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    static AS_ARRAY: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let (py, class) = (object.py(), object.get_type());
    if !class.hasattr(intern!(py, "__array__"))? {
        if matches!(class.name()?.to_str()?, "NAType" | "NaTType") {
            return Ok(Some(py.None().into_bound(py)));
        }
        let items = object
            .cast::<PySequence>()
            .ok()
            .map(|items| items.to_list());
        return Ok(items.transpose()?.map(Bound::into_any));
    }
    // NumPy refuses a tensor that needs gradients, and may take an Arrow null for a value.
    if class.hasattr(intern!(py, "requires_grad"))? {
        return Ok(Some(object.call_method0(intern!(py, "tolist"))?));
    }
    if class.hasattr(intern!(py, "to_pylist"))?
        && class.hasattr(intern!(py, "null_count"))?
        && object.getattr(intern!(py, "null_count"))?.is_truthy()?
        || IS_MASKED
            .import(py, "numpy.ma", "is_masked")?
            .call1((object,))?
            .is_truthy()?
    {
        return Ok(Some(py.None().into_bound(py)));
    }
    let mut array = AS_ARRAY.import(py, "numpy", "asarray")?.call1((object,))?;
    let dtype = array.cast::<PyUntypedArray>().map_err(PyErr::from)?.dtype();
    match dtype.char() {
        b'm' | b'M' => return Ok(None),
        b'g' => array = in_double_precision(&array, "float64")?,
        b'G' => array = in_double_precision(&array, "complex128")?,
        _ => {}
    }
    Ok(Some(array.call_method0(intern!(py, "tolist"))?))
}

/// Long doubles have no built-in type, so they must fit in a double. NaN is refused later.
fn in_double_precision<'py>(
    array: &Bound<'py, PyAny>,
    dtype: &str,
) -> Result<Bound<'py, PyAny>, Fault> {
    let double = array.call_method1("astype", (dtype,))?;
    let numpy = array.py().import("numpy")?;
    if !numpy
        .call_method1("array_equal", (&double, array, true))?
        .is_truthy()?
    {
        return Err(Fault::Value(
            "holds long doubles that float64 would round: pass them as text".into(),
        ));
    }
    Ok(double)
}

/// The value of an object of a built-in type that has no parts.
fn atom(object: &Bound<'_, PyAny>) -> Result<Option<Value>, Fault> {
    Ok(Some(if let Ok(integer) = object.cast::<PyInt>() {
        match integer.extract() {
            Ok(small) => Value::integer(small),
            Err(_) => big_integer(integer)?,
        }
    } else if let Ok(real) = object.cast::<PyFloat>() {
        Value::real(real.value())?
    } else if let Ok(text) = object.cast::<PyString>() {
        match text.to_str() {
            Ok(utf8) => Value::text(utf8),
            Err(_) => Value::text(
                text.call_method1("encode", ("utf-8", "surrogatepass"))?
                    .extract::<Vec<u8>>()?,
            ),
        }
    } else if let Ok(bytes) = object.cast::<PyBytes>() {
        Value::bytes(bytes.as_bytes())
    } else if let Ok(bytes) = object.cast::<PyByteArray>() {
        Value::bytes(&bytes.to_vec())
    } else if let Ok(complex) = object.cast::<PyComplex>() {
        Value::complex(complex.real(), complex.imag())?
    } else if object.is_none() {
        return Err(Fault::Value(
            "holds a missing or masked value: fill it or drop that draw".into(),
        ));
    } else {
        return Ok(None);
    }))
}

fn big_integer(integer: &Bound<'_, PyInt>) -> Result<Value, Fault> {
    let py = integer.py();
    let magnitude = integer.abs()?;
    let bits: usize = magnitude
        .call_method0(intern!(py, "bit_length"))?
        .extract()?;
    let bytes = magnitude.call_method1(
        intern!(py, "to_bytes"),
        (bits.div_ceil(8), intern!(py, "little")),
    )?;
    Ok(Value::big_integer(
        integer.lt(0)?,
        bytes.cast::<PyBytes>().map_err(PyErr::from)?.as_bytes(),
    )?)
}
