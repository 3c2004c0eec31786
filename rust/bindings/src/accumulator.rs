//! The accumulator, shared safely between Python threads.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use numpy::{PyReadonlyArray1, PyReadwriteArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyInt};
use sumwise_core::{self as core, Interrupt, Layout, Quantity};

use crate::arrays::{NumericArray, items};
use crate::batch::{self, DrawsArg, LayoutParts, StatesArg};
use crate::errors::{exception, interruptible};
use crate::estimates::{OptionsArg, to_python};
use crate::lock::Lock;
use crate::objects;
use crate::settings::Settings;
use crate::values::{QuantityArg, plain_number, with_plain_parts, with_quantity};

#[pyclass(frozen, module = "sumwise._core")]
pub struct Accumulator {
    /// Copies share one table until either changes.
    shared: Lock<Arc<core::Accumulator>>,
    /// Readable during an update, by a progress display or by f itself.
    n_draws: AtomicU64,
    n_states: AtomicUsize,
    /// That of the table which is being changed.
    address: AtomicUsize,
}

impl From<Arc<core::Accumulator>> for Accumulator {
    fn from(inner: Arc<core::Accumulator>) -> Self {
        Self {
            n_draws: inner.n_draws().into(),
            n_states: inner.n_states().into(),
            address: 0.into(),
            shared: Lock::new(inner),
        }
    }
}

impl Accumulator {
    /// The draws as they are now. While this is held, a change has to copy the table.
    pub fn snapshot(&self, py: Python<'_>) -> PyResult<Arc<core::Accumulator>> {
        Ok(Arc::clone(&*self.shared.acquire(py)?))
    }

    /// Reads without the GIL.
    pub fn read<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&core::Accumulator) -> core::Result<T> + Send,
    ) -> PyResult<T> {
        let shared = self.shared.acquire(py)?;
        py.detach(|| work(&shared)).map_err(exception)
    }

    /// `read`, which in the middle of this thread's own change sees the whole batches before it.
    fn read_committed<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&core::Accumulator) -> core::Result<T> + Send,
    ) -> PyResult<T> {
        match core::Accumulator::before_change(self.address.load(Relaxed)) {
            Some(before) => py.detach(|| work(&before?)).map_err(exception),
            None => self.read(py, work),
        }
    }

    /// Changes the accumulator that `shared` holds, without the GIL.
    fn change(
        &self,
        py: Python<'_>,
        shared: &mut Arc<core::Accumulator>,
        work: impl FnOnce(&mut core::Accumulator, &mut Interrupt) -> core::Result<()> + Send,
    ) -> PyResult<()> {
        self.address.store(shared.address(), Relaxed);
        let outcome = interruptible(py, |interrupt| {
            match Arc::get_mut(shared) {
                Some(inner) => work(inner, interrupt)?,
                None => {
                    let mut copy = shared.try_clone()?;
                    shared.while_unchanged(|| work(&mut copy, interrupt))?;
                    *shared = Arc::new(copy);
                }
            }
            self.publish(shared);
            Ok(())
        });
        self.address.store(0, Relaxed);
        outcome
    }

    fn publish(&self, inner: &core::Accumulator) {
        self.n_draws.store(inner.n_draws(), Relaxed);
        self.n_states.store(inner.n_states(), Relaxed);
    }
}

#[pymethods]
impl Accumulator {
    #[new]
    fn new(settings: &Settings) -> PyResult<Self> {
        Ok(Arc::new(core::Accumulator::new(settings.0).map_err(exception)?).into())
    }

    #[getter]
    fn n_draws(&self) -> u64 {
        self.n_draws.load(Relaxed)
    }

    #[getter]
    fn n_states(&self) -> usize {
        self.n_states.load(Relaxed)
    }

    fn nbytes(&self, py: Python<'_>) -> PyResult<usize> {
        Ok(self.shared.acquire(py)?.nbytes())
    }

    fn settings(&self, py: Python<'_>) -> PyResult<Settings> {
        match core::Accumulator::before_change(self.address.load(Relaxed)) {
            Some(before) => Ok(Settings(*before.map_err(exception)?.settings())),
            None => Ok(Settings(*self.shared.acquire(py)?.settings())),
        }
    }

    fn has_proposal(&self, py: Python<'_>) -> PyResult<bool> {
        Ok(self.shared.acquire(py)?.has_proposal())
    }

    fn state_log_p_step(&self, py: Python<'_>, step: Option<f64>) -> PyResult<()> {
        let mut shared = self.shared.acquire(py)?;
        self.change(py, &mut shared, |inner, _| inner.set_log_p_step(step))
    }

    fn layout(&self, py: Python<'_>) -> PyResult<Option<LayoutParts>> {
        Ok(self.shared.acquire(py)?.layout().map(batch::layout_parts))
    }

    /// `numbers` gets the number of each draw's state, for a `Trace`.
    #[pyo3(signature = (draws, f, numbers=None))]
    fn update(
        &self,
        py: Python<'_>,
        draws: DrawsArg,
        f: Option<QuantityArg>,
        mut numbers: Option<PyReadwriteArray1<u32>>,
    ) -> PyResult<()> {
        let draws = draws.draws()?;
        let numbers = numbers.as_mut().map(|n| n.as_slice_mut()).transpose()?;
        let mut shared = self.shared.acquire(py)?;
        with_quantity(f, |f| {
            self.change(py, &mut shared, |inner, stop| {
                f.lend(|f| inner.update_or_fault(&draws, f, numbers, stop))
            })
        })
    }

    /// `update`, if the arguments need nothing from the Python input layer, which costs more than
    /// a thousand draws do. Says whether they did.
    fn try_update(
        &self,
        py: Python<'_>,
        states: &Bound<PyAny>,
        f: &Bound<PyAny>,
        log_p: &Bound<PyAny>,
    ) -> PyResult<bool> {
        let (Some(states), Some(log_p)) = (NumericArray::of(states), NumericArray::of(log_p))
        else {
            return Ok(false);
        };
        let (leading, values) = (log_p.shape(), NumericArray::of(f));
        let f_fits = values
            .as_ref()
            .map_or(f.is_none(), |values| values.shape() == leading);
        let mut shared = self.shared.acquire(py)?;
        if !f_fits
            || states.shape().get(..1) != Some(leading)
            || shared.layout().is_some_and(Layout::is_complex)
        {
            return Ok(false);
        }
        let draws = DrawsArg {
            states: StatesArg::Numbers(states),
            masses: log_p,
            are_logs: true,
            counts: None,
            log_q: None,
        };
        let (draws, scalar) = (draws.draws()?, Layout::scalar());
        let values = values.as_ref().map(NumericArray::numbers).transpose()?;
        self.change(py, &mut shared, |inner, stop| {
            inner.update_or_fault(
                &draws,
                values.map_or(Quantity::None, |values| Quantity::Values(&scalar, values)),
                None,
                stop,
            )
        })?;
        Ok(true)
    }

    /// Adds one draw if its numbers are plain and nothing is wrong, and says whether it did.
    fn try_add(
        &self,
        state: &Bound<PyAny>,
        f: &Bound<PyAny>,
        log_p: &Bound<PyAny>,
        p: &Bound<PyAny>,
        count: &Bound<PyAny>,
    ) -> bool {
        let attempt = || {
            let log_p = match (log_p.is_none(), p.is_none()) {
                (false, true) => plain_number(log_p)?,
                (true, false) => plain_number(p)?.ln(),
                _ => return None,
            };
            let count: u64 = count.cast_exact::<PyInt>().ok()?.extract().ok()?;
            let state = objects::hash(state, &mut Vec::new()).ok()?;
            with_plain_parts(f, |parts, fits| {
                let mut shared = self.shared.try_briefly()?;
                let inner = Arc::get_mut(&mut shared)?;
                fits(inner.layout()).then(|| inner.add(state, log_p, parts, count).ok())??;
                self.publish(inner);
                Some(())
            })
        };
        attempt().is_some()
    }

    fn merge(&self, py: Python<'_>, other: &Self) -> PyResult<()> {
        if std::ptr::eq(self, other) {
            return Err(PyValueError::new_err(
                "other is this same accumulator, whose draws would count twice: merge another shard",
            ));
        }
        // One order for every thread, so that a.merge(b) and b.merge(a) cannot wait on each other.
        let (mut ours, theirs) = if std::ptr::from_ref(self) < std::ptr::from_ref(other) {
            (self.shared.acquire(py)?, other.shared.acquire(py)?)
        } else {
            let theirs = other.shared.acquire(py)?;
            (self.shared.acquire(py)?, theirs)
        };
        self.change(py, &mut ours, |inner, stop| {
            inner.merge_or_fault(&theirs, stop)
        })
    }

    fn copy(&self, py: Python<'_>) -> PyResult<Self> {
        Ok(self.snapshot(py)?.into())
    }

    fn estimate(&self, py: Python<'_>, options: OptionsArg) -> PyResult<Py<PyAny>> {
        let options = options.options()?;
        to_python(py, self.read(py, |inner| inner.estimate(&options))?)
    }

    fn weighted(
        &self,
        py: Python<'_>,
        options: OptionsArg,
        mut numbers: PyReadwriteArray1<u32>,
        counts: Option<PyReadonlyArray1<i64>>,
    ) -> PyResult<Py<PyAny>> {
        let (options, numbers) = (options.options()?, numbers.as_slice_mut()?);
        let counts = counts
            .as_ref()
            .map(items)
            .transpose()?
            .map(bytemuck::cast_slice);
        to_python(
            py,
            self.read(py, |inner| inner.weighted(&options, numbers, counts))?,
        )
    }

    fn listing(&self, py: Python<'_>, options: OptionsArg) -> PyResult<Py<PyAny>> {
        let options = options.options()?;
        to_python(py, self.read(py, |inner| inner.listing(&options))?)
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        self.read_committed(py, |inner| inner.save(&path))
    }

    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf, threads: Option<usize>) -> PyResult<Self> {
        Ok(Arc::new(interruptible(py, |stop| {
            core::Accumulator::load(&path, threads, stop)
        })?)
        .into())
    }

    fn to_bytes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        as_bytes(py, &self.read_committed(py, core::Accumulator::to_bytes)?)
    }

    #[staticmethod]
    fn from_bytes(py: Python<'_>, bytes: &[u8], threads: Option<usize>) -> PyResult<Self> {
        Ok(Arc::new(
            py.detach(|| core::Accumulator::from_bytes(bytes, threads))
                .map_err(exception)?,
        )
        .into())
    }
}

/// Unlike `PyBytes::new`, this reports a failed allocation without a panic.
pub fn as_bytes<'py>(py: Python<'py>, bytes: &[u8]) -> PyResult<Bound<'py, PyBytes>> {
    PyBytes::new_with(py, bytes.len(), |room| {
        room.copy_from_slice(bytes);
        Ok(())
    })
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("MAGIC", PyBytes::new(module.py(), &core::MAGIC))?;
    module.add_class::<Settings>()?;
    module.add_class::<Accumulator>()
}
