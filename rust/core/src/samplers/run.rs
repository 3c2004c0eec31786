//! Long jobs, cut into tasks that each have their own random stream.

use crate::random::Seed;
use crate::{Error, Result, memory, parallel};

/// Tasks take a few milliseconds at most, so this many a thread pass between checks for a stop.
const TASKS_BETWEEN_CHECKS: usize = 64;

/// How to run a job. Only the seed affects the draws.
#[derive(Clone, Copy)]
pub struct Run<'a> {
    /// The source of every random stream.
    pub seed: Seed,
    /// The most threads to use; `None` chooses.
    pub threads: Option<usize>,
    /// Asked now and then on the calling thread. True ends the job with [`Error::Interrupted`].
    pub interrupted: &'a dyn Fn() -> bool,
}

impl Run<'_> {
    /// A run on the default number of threads that is never interrupted.
    pub fn new(seed: impl Into<Seed>) -> Self {
        Self {
            seed: seed.into(),
            threads: None,
            interrupted: &|| false,
        }
    }

    /// The results of `work` on each task and its index, in order.
    pub(super) fn map<T: Send, R: Send>(
        &self,
        tasks: impl ExactSizeIterator<Item = T>,
        work: impl Fn(u64, T) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        let count = tasks.len();
        let threads = match count {
            0 | 1 => 1,
            _ => self.threads.unwrap_or_else(parallel::default_threads),
        };
        let round = threads.clamp(1, count.max(1)) * TASKS_BETWEEN_CHECKS;
        let mut tasks = (0..).zip(tasks);
        let mut results = memory::with_capacity(count)?;
        for done in (0..count).step_by(round) {
            if done > 0 && (self.interrupted)() {
                return Err(Error::Interrupted);
            }
            let tasks = tasks.by_ref().take(round);
            for result in parallel::map(threads, tasks, |(index, task)| work(index, task)) {
                results.push(result?);
            }
        }
        Ok(results)
    }
}

/// The tasks' results end to end.
pub(super) fn joined<T>(parts: Vec<Vec<T>>) -> Result<Vec<T>> {
    let mut all = memory::with_capacity(parts.iter().map(Vec::len).sum())?;
    parts.into_iter().for_each(|part| all.extend(part));
    Ok(all)
}
