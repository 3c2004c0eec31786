//! `sumwise._core`: arrays in, arrays out, errors mapped. The algorithms are in `sumwise-core`.

mod accumulator;
mod arrays;
mod batch;
mod chains;
mod errors;
mod estimates;
mod files;
mod lock;
mod objects;
mod partitions;
mod samplers;
mod sums;
mod theory;

use pyo3::prelude::*;

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    lock::watch_forks(module)?;
    accumulator::register(module)?;
    batch::register(module)?;
    chains::register(module)?;
    files::register(module)?;
    partitions::register(module)?;
    samplers::register(module)?;
    theory::register(module)?;
    sums::register(module)?;
    // PyO3 lists every name there, and none is public.
    module.delattr("__all__")
}
