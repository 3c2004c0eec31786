//! `sumwise._core`: arrays in, arrays out, errors mapped. The algorithms are in `sumwise-core`.

mod accumulator;
mod arrays;
mod batch;
mod blocks;
mod chains;
mod controls;
mod designs;
mod errors;
mod estimates;
mod failures;
mod groups;
mod lock;
mod objects;
mod partitions;
mod readers;
mod samplers;
mod settings;
mod stream;
mod tempering;
mod theory;
mod values;

use pyo3::prelude::*;

// Nothing tests the module on a free-threaded Python, so it does not claim to run there.
#[pymodule(gil_used = true)]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    lock::watch_forks(module)?;
    accumulator::register(module)?;
    batch::register(module)?;
    estimates::register(module)?;
    blocks::register(module)?;
    chains::register(module)?;
    controls::register(module)?;
    readers::register(module)?;
    tempering::register(module)?;
    partitions::register(module)?;
    samplers::register(module)?;
    theory::register(module)?;
    designs::register(module)?;
    failures::register(module)?;
    groups::register(module)?;
    stream::register(module)?;
    // PyO3 lists every name there, and none is public.
    module.delattr("__all__")
}
