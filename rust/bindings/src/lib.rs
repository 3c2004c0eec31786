//! `sumwise._core`: arrays in, arrays out, errors mapped. The algorithms are in `sumwise-core`.

mod arrays;
mod errors;

use pyo3::prelude::*;

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    Ok(())
}
