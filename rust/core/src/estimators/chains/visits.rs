//! Which folds visited each state, and how often.

use std::ops::Range;

use super::folds::{FoldSet, split};
use super::timeline::Timeline;
use crate::{Result, memory, parallel};

/// The distinct states of one fold, with its visits to each.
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
    /// The states in order of first visit, with one spare place.
    states: Vec<u32>,
    n_seen: usize,
}

impl FoldCounter {
    /// For states numbered below `n_states`.
    pub(crate) fn new(n_states: usize) -> Result<Self> {
        Ok(Self {
            counts: memory::filled(0, n_states)?,
            states: memory::filled(0, n_states + 1)?,
            n_seen: 0,
        })
    }

    /// Adds at least one visit. It has no branch, since first visits cannot be predicted.
    #[inline(always)]
    pub(crate) fn add(&mut self, state: u32, count: u64) {
        let total = &mut self.counts[state as usize];
        self.states[self.n_seen] = state;
        self.n_seen += usize::from(*total == 0);
        *total += count;
    }

    /// The visits since the last call.
    pub(crate) fn finish(&mut self) -> Result<Fold> {
        let states = memory::copied(&self.states[..std::mem::take(&mut self.n_seen)])?;
        let take = |&state: &u32| std::mem::take(&mut self.counts[state as usize]);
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
}

impl Visits {
    pub(crate) fn new(folds: Vec<Fold>, n_states: usize) -> Result<Self> {
        let mut visitors = memory::filled(0, n_states)?;
        for (k, fold) in folds.iter().enumerate() {
            for &state in &fold.states {
                visitors[state as usize] |= 1 << k;
            }
        }
        Ok(Self { folds, visitors })
    }

    /// The visits of the folds that are these ranges of a timeline.
    pub(super) fn along(
        timeline: &Timeline,
        folds: &[Range<usize>],
        n_states: usize,
        threads: usize,
    ) -> Result<Self> {
        // Each thread needs a counter for every state, which only several runs a state repay.
        let threads = (timeline.n_runs / n_states).clamp(1, threads.min(folds.len()));
        let count = |group: Range<usize>| -> Result<Vec<Fold>> {
            let mut counter = FoldCounter::new(n_states)?;
            let mut cursor = timeline.cursor(folds[group.start].start);
            let fold = |draws: &Range<usize>| {
                cursor.fold_until(draws.end, (), |(), state, n| counter.add(state, n));
                counter.finish()
            };
            folds[group].iter().map(fold).collect()
        };
        let groups = parallel::map(threads, split(0..folds.len(), threads), count);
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
        (0..self.visitors.len()).filter(|&state| self.visitors[state] != 0)
    }
}
