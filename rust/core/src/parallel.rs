//! Work on threads that end with the call. A global pool would hang in a forked child.

use std::cell::Cell;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Mutex, PoisonError, RwLock};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::{hint, mem, process};

/// The most threads that a caller may ask for.
pub(crate) const MAX_THREADS: usize = 1024;

/// More threads than this only contend for memory bandwidth.
const MOST_DEFAULT_THREADS: usize = 16;

/// A thread spins for this long before it sleeps, since waking it takes about as long.
const PATIENCE: Duration = Duration::from_micros(100);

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
    let Some(mut crew) = CREW.take() else {
        return Crew::default().map(threads, tasks, work);
    };
    let results = crew.map(threads, tasks, work);
    CREW.set(Some(crew));
    results
}

/// `range` in `parts` nearly equal pieces.
pub(crate) fn split(range: Range<usize>, parts: usize) -> impl Iterator<Item = Range<usize>> {
    let (whole, rest) = (range.len() / parts, range.len() % parts);
    let bound = move |part: usize| range.start + part * whole + part * rest / parts;
    (0..parts).map(move |part| bound(part)..bound(part + 1))
}

/// The length of the chunks that share `len` items between threads.
pub(crate) fn chunk_len(len: usize, threads: usize) -> usize {
    len.div_ceil(threads).max(1)
}

/// Runs a series of steps whose calls of [`map`] share their threads, which end with the series.
pub(crate) fn on_one_crew<R>(steps: impl FnOnce() -> R) -> R {
    struct Restore(Option<Crew>);
    impl Drop for Restore {
        fn drop(&mut self) {
            CREW.set(self.0.take());
        }
    }
    let _earlier = Restore(CREW.replace(Some(Crew::default())));
    steps()
}

thread_local! {
    /// The crew of this thread's series of steps, between two of them.
    static CREW: Cell<Option<Crew>> = const { Cell::new(None) };
}

/// Helper threads, which start when first needed, and end on drop.
#[derive(Default)]
struct Crew {
    board: Option<Arc<Board>>,
    helpers: Vec<JoinHandle<()>>,
}

type Job<'a> = &'a (dyn Fn() + Sync);

/// Where the helpers find their work.
struct Board {
    /// A helper holds this for reading while it runs the job.
    job: RwLock<Option<Job<'static>>>,
    /// How many jobs have been posted, or `DISMISSED`.
    posted: AtomicU64,
    process: u32,
}

const DISMISSED: u64 = u64::MAX;

impl Crew {
    fn map<T: Send, R: Send>(
        &mut self,
        threads: usize,
        tasks: impl IntoIterator<Item = T>,
        work: impl Fn(T) -> R + Sync,
    ) -> Vec<R> {
        let tasks: Vec<T> = tasks.into_iter().collect();
        let n_helpers = threads.min(MAX_THREADS).min(tasks.len()).saturating_sub(1);
        let mut results: Vec<Option<R>> = tasks.iter().map(|_| None).collect();
        let queue = Mutex::new(tasks.into_iter().zip(&mut results));
        let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
        self.run(n_helpers, &|| {
            while let Some((task, result)) = next() {
                *result = Some(work(task));
            }
        });
        let done = |result: Option<R>| result.expect("a helper thread panicked");
        results.into_iter().map(done).collect()
    }

    /// Runs `job` here, and on each helper that is ready before it ends here.
    fn run(&mut self, n_helpers: usize, job: Job) {
        let board = self.board.get_or_insert_with(|| {
            Arc::new(Board {
                job: RwLock::new(None),
                posted: AtomicU64::new(0),
                process: process::id(),
            })
        });
        // SAFETY: helpers use the job only under the read lock, and `_posting` takes it back under
        // the write lock before this function returns or unwinds. Scoped threads would need no
        // `unsafe`, but an update of 10⁵ draws takes twice as long if each step starts its own.
        let _posting = board.post(unsafe { mem::transmute::<Job, Job<'static>>(job) });
        for helper in self.helpers.iter().take(n_helpers) {
            helper.thread().unpark();
        }
        while self.helpers.len() < n_helpers {
            let board = Arc::clone(board);
            match thread::Builder::new().spawn(move || board.serve()) {
                Ok(helper) => self.helpers.push(helper),
                Err(_) => break,
            }
        }
        job();
    }
}

impl Drop for Crew {
    fn drop(&mut self) {
        let Some(board) = &self.board else { return };
        if board.process != process::id() {
            // A signal handler forked between two steps, and the helpers stayed in the parent.
            return mem::forget(mem::take(&mut self.helpers));
        }
        board.posted.store(DISMISSED, Relaxed);
        for helper in &self.helpers {
            helper.thread().unpark();
        }
        for helper in self.helpers.drain(..) {
            // `map` has already passed on any panic.
            let _ = helper.join();
        }
    }
}

/// A job on the board. Dropping it waits for the helpers that have taken it up.
struct Posting<'a>(&'a Board);

impl Drop for Posting<'_> {
    fn drop(&mut self) {
        self.0.set(None);
    }
}

impl Board {
    fn post(&self, job: Job<'static>) -> Posting<'_> {
        self.set(Some(job));
        self.posted.fetch_add(1, Relaxed);
        Posting(self)
    }

    fn set(&self, job: Option<Job<'static>>) {
        let sleep = || self.job.write().unwrap_or_else(PoisonError::into_inner);
        *spin_for(|| self.job.try_write().ok()).unwrap_or_else(sleep) = job;
    }

    /// A helper's life.
    fn serve(&self) {
        let mut seen = 0;
        loop {
            match spin_for(|| Some(self.posted.load(Relaxed)).filter(|&posted| posted != seen)) {
                None => thread::park(),
                Some(DISMISSED) => return,
                Some(posted) => {
                    seen = posted;
                    let job = self.job.read().unwrap_or_else(PoisonError::into_inner);
                    if let Some(job) = *job {
                        job();
                    }
                }
            }
        }
    }
}

/// Tries until it succeeds or patience runs out.
fn spin_for<T>(mut attempt: impl FnMut() -> Option<T>) -> Option<T> {
    let start = Instant::now();
    loop {
        match attempt() {
            None if start.elapsed() < PATIENCE => hint::spin_loop(),
            outcome => return outcome,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;
    use std::sync::Barrier;

    use super::*;

    #[test]
    fn a_crew_keeps_its_threads_through_sleep() {
        let mut names = HashSet::new();
        let step = |pause: u32| {
            thread::sleep(PATIENCE * pause);
            let all_here = Barrier::new(3);
            let results = map(3, 0..3, |task| {
                all_here.wait();
                (task, thread::current().id())
            });
            assert!(results.iter().map(|result| result.0).eq(0..3));
            names.extend(results.iter().map(|result| result.1));
        };
        on_one_crew(|| [0, 0, 20, 0].map(step));
        assert!(CREW.take().is_none());
        assert_eq!(names.len(), 3);
    }

    #[test]
    #[should_panic(expected = "a helper thread panicked")]
    fn a_helpers_panic_reaches_the_caller() {
        let (caller, both_here) = (thread::current().id(), Barrier::new(2));
        map(2, 0..2, |_| {
            both_here.wait();
            assert_eq!(thread::current().id(), caller);
        });
    }
}
