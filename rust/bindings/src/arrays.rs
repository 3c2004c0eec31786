//! NumPy arrays as slices.

use numpy::ndarray::Dimension;
use numpy::prelude::*;
use numpy::{Element, PyArrayDyn, PyReadonlyArray, PyReadonlyArrayDyn, PyUntypedArray};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use sumwise_core::Numbers;

/// The array's items in row order. `as_slice` alone would accept Fortran order and scramble rows.
pub fn items<'a, T: Element, D: Dimension>(
    array: &'a PyReadonlyArray<'_, T, D>,
) -> PyResult<&'a [T]> {
    if !array.is_c_contiguous() {
        return Err(PyValueError::new_err("the array must be C-contiguous"));
    }
    Ok(array.as_slice()?)
}

macro_rules! numeric_array {
    ($($variant:ident $type:ty),*) => {
        /// A borrowed array of any dtype that the core reads in place.
        pub enum NumericArray<'py> {
            $($variant(PyReadonlyArrayDyn<'py, $type>),)*
        }

        impl<'py> NumericArray<'py> {
            /// `None` unless `object` is a plain array that can be read as it lies.
            pub fn of(object: &Bound<'py, PyAny>) -> Option<Self> {
                let array = object.cast_exact::<PyUntypedArray>().ok()?;
                if !array.is_c_contiguous() || !array.is_aligned() {
                    return None;
                }
                let dtype = array.dtype();
                let form = (dtype.kind(), dtype.itemsize());
                $(if form == (stringify!($type).as_bytes()[0], size_of::<$type>()) {
                    return Some(Self::$variant(array.cast::<PyArrayDyn<$type>>().ok()?.try_readonly().ok()?));
                })*
                None
            }

            pub fn shape(&self) -> &[usize] {
                match self {
                    $(Self::$variant(array) => array.shape(),)*
                }
            }

            pub fn numbers(&self) -> PyResult<Numbers<'_>> {
                Ok(match self {
                    $(Self::$variant(array) => items(array)?.into(),)*
                })
            }
        }
    };
}
numeric_array!(F64 f64, I64 i64, I8 i8, U8 u8, U64 u64, F32 f32, I32 i32, U32 u32, I16 i16, U16 u16);

impl<'py> FromPyObject<'_, 'py> for NumericArray<'py> {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        Self::of(&object).ok_or_else(|| PyTypeError::new_err("expected a contiguous numeric array"))
    }
}
