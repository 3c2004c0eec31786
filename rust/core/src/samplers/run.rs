//! Long jobs, cut into tasks that each have their own random stream.

use crate::random::Seed;
use crate::{Interrupt, Result, memory, parallel};

/// Tasks take a few milliseconds at most, so this many a thread pass between checks for a stop.
const TASKS_BETWEEN_CHECKS: usize = 64;

/// How to run a job. Only the seed affects the draws.
pub struct Run<'a, 'b> {
    /// The source of every random stream.
    pub seed: Seed,
    /// The most threads to use; `None` chooses.
    pub threads: Option<usize>,
    /// A way to stop the job part way.
    pub interrupt: Option<&'a mut Interrupt<'b>>,
}

impl Run<'_, '_> {
    /// A run on the default number of threads that is never interrupted.
    pub fn new(seed: impl Into<Seed>) -> Self {
        Self {
            seed: seed.into(),
            threads: None,
            interrupt: None,
        }
    }

    /// The results of `work` on each task and its index, in order.
    pub(super) fn map<T: Send, R: Send>(
        mut self,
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
        for _ in (0..count).step_by(round) {
            if let Some(interrupt) = &mut self.interrupt {
                interrupt.poll()?;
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
