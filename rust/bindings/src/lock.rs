//! A lock for Python threads, which neither holds the GIL while it waits nor waits for ever.

use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::IntoPyDict;

pub struct Lock<T> {
    inner: Mutex<T>,
    /// The thread and the process that hold it across Python code, or 0.
    thread: AtomicUsize,
    process: AtomicU32,
}

pub struct Guard<'a, T> {
    inner: MutexGuard<'a, T>,
    lock: &'a Lock<T>,
}

/// How many forks led to this process. That tells it from its ancestors without a system call.
static FORKS: AtomicU32 = AtomicU32::new(0);

#[pyfunction]
fn count_fork() {
    FORKS.fetch_add(1, Relaxed);
}

pub fn watch_forks(module: &Bound<'_, PyModule>) -> PyResult<()> {
    let py = module.py();
    if let Some(register) = py.import("os")?.getattr_opt("register_at_fork")? {
        let hooks = [("after_in_child", wrap_pyfunction!(count_fork, module)?)];
        register.call((), Some(&hooks.into_py_dict(py)?))?;
    }
    Ok(())
}

/// Nonzero, and distinct among running threads.
fn this_thread() -> usize {
    thread_local!(static MARK: u8 = const { 0 });
    MARK.with(|mark| std::ptr::from_ref(mark) as usize)
}

impl<T: Send> Lock<T> {
    pub fn new(value: T) -> Self {
        Self {
            inner: Mutex::new(value),
            thread: AtomicUsize::new(0),
            process: AtomicU32::new(0),
        }
    }

    /// The lock if it is free, for work that neither runs Python code nor releases the GIL.
    #[inline]
    pub fn try_briefly(&self) -> Option<MutexGuard<'_, T>> {
        self.inner.try_lock()
    }

    pub fn acquire(&self, py: Python<'_>) -> PyResult<Guard<'_, T>> {
        let (thread, process) = (this_thread(), FORKS.load(Relaxed));
        let claim = |inner| {
            self.process.store(process, Relaxed);
            self.thread.store(thread, Relaxed);
            Guard { inner, lock: self }
        };
        if let Some(inner) = self.inner.try_lock() {
            return Ok(claim(inner));
        }
        loop {
            let holder = self.thread.load(Relaxed);
            if holder == thread {
                return Err(PyRuntimeError::new_err(
                    "the accumulator was used during its own update, from f or a signal handler: \
                     only save it or read n_draws and n_states there, and do the rest afterwards",
                ));
            }
            if holder != 0 && self.process.load(Relaxed) != process {
                return Err(PyRuntimeError::new_err(
                    "this process was forked while another thread was using the accumulator, so \
                     its copy may be half changed: fork between calls, or pass a pickled copy",
                ));
            }
            if let Some(guard) = py.detach(|| {
                self.inner
                    .try_lock_for(Duration::from_millis(50))
                    .map(claim)
            }) {
                return Ok(guard);
            }
            py.check_signals()?;
        }
    }
}

impl<T> Drop for Guard<'_, T> {
    fn drop(&mut self) {
        self.lock.thread.store(0, Relaxed);
    }
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.inner
    }
}

impl<T> DerefMut for Guard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.inner
    }
}
