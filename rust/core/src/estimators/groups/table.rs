//! The distinct states of all groups as flat columns, and sharing the groups between threads.

use std::ops::Range;

use crate::error::refuse;
use crate::{Interrupt, Result, parallel};

/// A task takes whole groups, up to about this many items.
const ITEMS_PER_TASK: u64 = 1 << 14;

/// Each group's distinct states, one group after another.
#[derive(Clone, Copy)]
pub struct GroupTable<'a> {
    pub(super) ends: &'a [u64],
    pub(super) log_pi: &'a [f64],
    pub(super) counts: &'a [u64],
}

impl<'a> GroupTable<'a> {
    /// Takes where each group's states end, and each state's log probability and count.
    pub fn new(ends: &'a [u64], log_pi: &'a [f64], counts: &'a [u64]) -> Result<Self> {
        let rises = ends.first() != Some(&0) && ends.is_sorted_by(|a, b| a < b);
        let fits = ends.last().is_some_and(|&end| end == log_pi.len() as u64);
        if !rises || !fits || counts.len() != log_pi.len() || counts.contains(&0) {
            refuse!("every group needs a state, and every state a draw");
        }
        Ok(Self {
            ends,
            log_pi,
            counts,
        })
    }
}

/// The items of a group, given where each group's end.
#[inline]
pub(super) fn span(ends: &[u64], group: usize) -> Range<usize> {
    group
        .checked_sub(1)
        .map_or(0, |before| ends[before] as usize)..ends[group] as usize
}

/// Does `work` on runs of groups, and hands the results to `collect` in order.
///
/// The runs do not depend on the number of threads, so neither does any sum.
pub(super) fn for_runs<R: Send>(
    ends: &[u64],
    threads: Option<usize>,
    interrupt: &mut Interrupt,
    work: impl Fn(Range<usize>) -> Result<R> + Sync,
    mut collect: impl FnMut(R) -> Result<()>,
) -> Result<()> {
    let threads = threads
        .unwrap_or_else(parallel::default_threads)
        .clamp(1, parallel::MAX_THREADS);
    let mut first = 0;
    let mut runs = std::iter::from_fn(|| {
        let limit =
            (first < ends.len()).then(|| span(ends, first).start as u64 + ITEMS_PER_TASK)?;
        let run = first..ends.partition_point(|&end| end <= limit).max(first + 1);
        first = run.end;
        Some(run)
    })
    .peekable();
    parallel::on_one_crew(|| {
        while runs.peek().is_some() {
            interrupt.poll()?;
            for result in parallel::map(threads, runs.by_ref().take(4 * threads), &work) {
                collect(result?)?;
            }
        }
        Ok(())
    })
}

/// `extend`, which reports a lack of memory.
pub(super) fn append<T>(items: &mut Vec<T>, more: impl ExactSizeIterator<Item = T>) -> Result<()> {
    items.try_reserve(more.len())?;
    items.extend(more);
    Ok(())
}
