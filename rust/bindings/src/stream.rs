//! Streamed chains, shared safely between Python threads.
//!
//! A change that is long, or that calls Python, is made to a copy which then takes the stream's
//! place. So no Python code runs while a stream that others can see is locked.

use std::path::PathBuf;
use std::sync::Arc;

use numpy::PyReadonlyArray1;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use sumwise_core::Quantity;
use sumwise_core::stream::{self as core, Batch};

use crate::accumulator::as_bytes;
use crate::arrays::items;
use crate::batch::{self, DrawsArg, LayoutParts};
use crate::chains::OptionsArg;
use crate::errors::{exception, interruptible};
use crate::estimates::to_python;
use crate::lock::Lock;
use crate::objects;
use crate::settings::Settings;
use crate::values::{QuantityArg, plain_number, with_plain_parts, with_quantity};

#[pyclass(frozen, module = "sumwise._core")]
struct Stream {
    /// Copies share one stream until either changes.
    shared: Lock<Arc<core::Stream>>,
}

/// A batch, read by attribute.
#[derive(FromPyObject)]
struct BatchArg<'py> {
    draws: Option<DrawsArg<'py>>,
    f: Option<QuantityArg<'py>>,
    first_chain: usize,
    lengths: Vec<usize>,
    counts: Option<PyReadonlyArray1<'py, i64>>,
    is_scored: bool,
}

impl Stream {
    fn around(inner: core::Stream) -> Self {
        Self {
            shared: Lock::new(Arc::new(inner)),
        }
    }

    fn snapshot(&self, py: Python<'_>) -> PyResult<Arc<core::Stream>> {
        Ok(Arc::clone(&*self.shared.acquire(py)?))
    }

    /// Changes the stream without the GIL.
    fn change(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut core::Stream) -> sumwise_core::Result<()> + Send,
    ) -> PyResult<()> {
        let shared = &mut *self.shared.acquire(py)?;
        let change = || match Arc::get_mut(shared) {
            Some(inner) => work(inner),
            None => {
                let mut copy = shared.try_clone()?;
                work(&mut copy).map(|()| *shared = Arc::new(copy))
            }
        };
        py.detach(change).map_err(exception)
    }
}

#[pymethods]
impl Stream {
    #[new]
    fn new(n_chains: usize, settings: &Settings) -> PyResult<Self> {
        core::Stream::new(n_chains, settings.0)
            .map(Self::around)
            .map_err(exception)
    }

    /// The numbers of chains, draws and states.
    fn sizes(&self, py: Python<'_>) -> PyResult<(usize, u64, usize)> {
        let inner = self.shared.acquire(py)?;
        Ok((inner.n_chains(), inner.n_draws(), inner.n_states()))
    }

    fn nbytes(&self, py: Python<'_>) -> PyResult<usize> {
        Ok(self.shared.acquire(py)?.nbytes())
    }

    fn settings(&self, py: Python<'_>) -> PyResult<Settings> {
        Ok(Settings(self.shared.acquire(py)?.settings()))
    }

    fn layout(&self, py: Python<'_>) -> PyResult<Option<LayoutParts>> {
        Ok(self.shared.acquire(py)?.layout().map(batch::layout_parts))
    }

    fn state_log_p_step(&self, py: Python<'_>, step: Option<f64>) -> PyResult<()> {
        self.change(py, |inner| inner.set_log_p_step(step))
    }

    fn scales(&self, py: Python<'_>) -> PyResult<Vec<f64>> {
        Ok(self.shared.acquire(py)?.scales.clone())
    }

    fn update(
        &self,
        py: Python<'_>,
        batch: BatchArg,
        features: Option<PyReadonlyArray1<f64>>,
        scales: Option<Vec<f64>>,
    ) -> PyResult<()> {
        let draws = batch.draws.as_ref().map(DrawsArg::draws).transpose()?;
        let counts = batch.counts.as_ref().map(items).transpose()?;
        let entries = Batch {
            first_chain: batch.first_chain,
            lengths: &batch.lengths,
            counts: counts.map(bytemuck::cast_slice),
            features: features
                .as_ref()
                .map(items)
                .transpose()?
                .unwrap_or_default(),
        };
        let is_scored = batch.is_scored;
        let take = |inner: &mut core::Stream, f: Quantity| match &draws {
            Some(draws) if is_scored => inner.score(draws, f, &entries),
            Some(draws) => inner.update(draws, f, &entries),
            None => inner.update_series(f, &entries),
        };
        with_quantity(batch.f, |f| {
            self.change(py, |inner| {
                f.lend(|f| take(inner, f))?;
                if let Some(scales) = scales {
                    inner.scales = scales;
                }
                Ok(())
            })
        })
    }

    /// Adds one draw if its numbers are plain and nothing is wrong, and says whether it did.
    fn try_add(&self, state: &Bound<PyAny>, f: &Bound<PyAny>, log_p: &Bound<PyAny>) -> bool {
        let attempt = || {
            let state = match log_p.is_none() {
                true => None,
                false => Some((
                    objects::hash(state, &mut Vec::new()).ok()?,
                    plain_number(log_p)?,
                )),
            };
            with_plain_parts(f, |parts, fits| {
                let mut shared = self.shared.try_briefly()?;
                let inner = Arc::get_mut(&mut shared)?;
                fits(inner.layout()).then(|| inner.try_add(state, parts).ok())?
            })
        };
        attempt() == Some(true)
    }

    fn copy(&self, py: Python<'_>) -> PyResult<Self> {
        Ok(Self {
            shared: Lock::new(self.snapshot(py)?),
        })
    }

    /// Becomes `new` if it has not changed since `old` was copied from it, and says whether it did.
    fn replace(&self, py: Python<'_>, old: &Self, new: &Self) -> PyResult<bool> {
        let (old, new) = (old.snapshot(py)?, new.snapshot(py)?);
        let mut shared = self.shared.acquire(py)?;
        let is_unchanged = Arc::ptr_eq(&shared, &old);
        if is_unchanged {
            *shared = new;
        }
        Ok(is_unchanged)
    }

    fn joined(&self, py: Python<'_>, other: &Self) -> PyResult<Self> {
        if std::ptr::eq(self, other) {
            return Err(PyValueError::new_err(
                "other is this same accumulator, whose chains would count twice: add another",
            ));
        }
        let (ours, theirs) = (self.snapshot(py)?, other.snapshot(py)?);
        interruptible(py, |stop| ours.joined(&theirs, stop)).map(Self::around)
    }

    fn report(&self, py: Python<'_>, skip: f64, options: OptionsArg) -> PyResult<Py<PyAny>> {
        let (inner, options) = (self.snapshot(py)?, options.into());
        to_python(
            py,
            interruptible(py, |stop| inner.estimate(skip, &options, stop))?,
        )
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        let inner = self.snapshot(py)?;
        py.detach(|| inner.save(&path)).map_err(exception)
    }

    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf, threads: Option<usize>) -> PyResult<Self> {
        interruptible(py, |stop| core::Stream::load(&path, threads, stop)).map(Self::around)
    }

    fn to_bytes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        let inner = self.snapshot(py)?;
        as_bytes(py, &py.detach(|| inner.to_bytes()).map_err(exception)?)
    }

    #[staticmethod]
    fn from_bytes(py: Python<'_>, bytes: &[u8], threads: Option<usize>) -> PyResult<Self> {
        let read = py.detach(|| core::Stream::from_bytes(bytes, threads));
        read.map(Self::around).map_err(exception)
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("CHAINS_VERSION", sumwise_core::CHAINS_VERSION)?;
    module.add_class::<Stream>()
}
