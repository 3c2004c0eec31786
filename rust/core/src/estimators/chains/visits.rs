//! Which folds visited each state, and how often.

use std::mem;
use std::ops::Range;

use super::folds::FoldSet;
use super::timeline::Timeline;
use crate::marks::{Marks, SPAN};
use crate::{Result, memory, parallel};

/// The distinct states of one fold, with its visits to each. They are in order of number, so that
/// a pass over them reads memory in order too.
pub(crate) struct Fold {
    pub(crate) states: Vec<u32>,
    pub(crate) counts: Vec<u64>,
    pub(crate) n_draws: u64,
}

impl Fold {
    #[inline(always)]
    pub(crate) fn entries(&self) -> impl Iterator<Item = (usize, u64)> {
        let pairs = self.states.iter().zip(&self.counts);
        pairs.map(|(&state, &count)| (state as usize, count))
    }
}

/// Sums the visits of one fold after another.
pub(crate) struct FoldCounter {
    counts: Vec<u64>,
    /// The states that have a count, by blocks.
    seen: Vec<Marks>,
}

impl FoldCounter {
    /// For states numbered below `n_states`.
    pub(crate) fn new(n_states: usize) -> Result<Self> {
        Ok(Self {
            counts: memory::zeros(n_states)?,
            seen: memory::filled(Marks::all(0), n_states.div_ceil(SPAN))?,
        })
    }

    /// Adds at least one visit.
    #[inline(always)]
    pub(crate) fn add(&mut self, state: u32, count: u64) {
        self.counts[state as usize] += count;
        self.seen[state as usize / SPAN].insert(state as usize % SPAN);
    }

    /// The visits since the last call.
    pub(crate) fn finish(&mut self) -> Result<Fold> {
        let len = self.seen.iter().map(|marks| marks.counted().len()).sum();
        let mut states = memory::with_capacity(len)?;
        for (block, marks) in self.seen.iter_mut().enumerate() {
            let marks = mem::replace(marks, Marks::all(0));
            states.extend(marks.counted().map(|i| (block * SPAN + i) as u32));
        }
        let take = |&state: &u32| mem::take(&mut self.counts[state as usize]);
        let counts = memory::collected(states.iter().map(take))?;
        Ok(Fold {
            n_draws: counts.iter().sum(),
            states,
            counts,
        })
    }
}

pub(crate) struct Visits {
    pub(crate) folds: Vec<Fold>,
    /// For each state. A number that is unused has none.
    pub(crate) visitors: Vec<FoldSet>,
    /// The states that have some.
    pub(crate) n_states: usize,
}

impl Visits {
    pub(crate) fn new(folds: Vec<Fold>, n_states: usize) -> Result<Self> {
        let mut visitors: Vec<FoldSet> = memory::zeros(n_states)?;
        for (k, fold) in folds.iter().enumerate() {
            for &state in &fold.states {
                visitors[state as usize] |= 1 << k;
            }
        }
        let n_states = visitors.iter().filter(|&&set| set != 0).count();
        Ok(Self {
            folds,
            visitors,
            n_states,
        })
    }

    /// The visits of the folds that are these ranges of a timeline.
    pub(super) fn along(
        timeline: &Timeline,
        folds: &[Range<usize>],
        n_states: usize,
        threads: usize,
    ) -> Result<Self> {
        // Each thread needs a counter for every state, which only several runs a state repay.
        let threads = (1 + timeline.n_runs.div_ceil(n_states))
            .min(threads)
            .min(folds.len());
        let count = |group: Range<usize>| -> Result<Vec<Fold>> {
            let mut counter = FoldCounter::new(n_states)?;
            let mut cursor = timeline.cursor(folds[group.start].start);
            let fold = |draws: &Range<usize>| {
                cursor.fold_until(draws.end, (), |(), state, n| counter.add(state, n));
                counter.finish()
            };
            folds[group].iter().map(fold).collect()
        };
        let groups = parallel::map(threads, parallel::split(0..folds.len(), threads), count);
        let groups = groups.into_iter().collect::<Result<Vec<_>>>()?;
        Self::new(groups.into_iter().flatten().collect(), n_states)
    }

    pub(crate) fn sizes(&self) -> Vec<u64> {
        self.folds.iter().map(|fold| fold.n_draws).collect()
    }

    pub(crate) fn n_draws(&self) -> u64 {
        self.folds.iter().map(|fold| fold.n_draws).sum()
    }

    /// The states that have visitors.
    #[inline(always)]
    pub(crate) fn states(&self) -> impl Iterator<Item = usize> {
        self.states_in(0..self.visitors.len())
    }

    #[inline(always)]
    pub(crate) fn states_in(&self, range: Range<usize>) -> impl Iterator<Item = usize> {
        let sets = range.clone().zip(&self.visitors[range]);
        sets.filter(|(_, set)| **set != 0).map(|(state, _)| state)
    }
}
