//! Work on scoped threads. A global pool would hang in a forked child.

use std::sync::{LazyLock, Mutex, PoisonError};
use std::thread;

/// The most threads that a caller may ask for.
pub(crate) const MAX_THREADS: usize = 1024;

/// More threads than this only contend for memory bandwidth.
const MOST_DEFAULT_THREADS: usize = 16;

/// The number of threads to use when the caller names none.
pub(crate) fn default_threads() -> usize {
    // Asking reads files, which takes longer than a small estimate does.
    static THREADS: LazyLock<usize> = LazyLock::new(|| {
        thread::available_parallelism().map_or(1, |cores| cores.get().min(MOST_DEFAULT_THREADS))
    });
    *THREADS
}

/// Applies `work` to every task on up to `threads` threads, and returns the results in order.
///
/// The calling thread takes part, so one thread starts none, and a thread that the system
/// refuses to start costs only time.
pub(crate) fn map<T: Send, R: Send>(
    threads: usize,
    tasks: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    if threads <= 1 {
        return tasks.into_iter().map(work).collect();
    }
    let tasks: Vec<T> = tasks.into_iter().collect();
    let helpers = threads.min(MAX_THREADS).min(tasks.len()).saturating_sub(1);
    let mut results: Vec<Option<R>> = tasks.iter().map(|_| None).collect();
    let queue = Mutex::new(tasks.into_iter().zip(&mut results));
    let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
    let drain = || {
        while let Some((task, result)) = next() {
            *result = Some(work(task));
        }
    };
    thread::scope(|scope| {
        for _ in 0..helpers {
            if thread::Builder::new().spawn_scoped(scope, drain).is_err() {
                break;
            }
        }
        drain();
    });
    results.into_iter().flatten().collect()
}
