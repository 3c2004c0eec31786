//! Which folds visited each state, and how often.

use std::mem;
use std::ops::Range;

use super::folds::FoldSet;
use crate::marks::{Marks, SPAN};
use crate::{Result, memory};

/// The distinct states of one fold, with its visits to each. They are in order of number, so that
/// a pass over them reads memory in order too.
pub(crate) struct Fold {
    pub(crate) states: Vec<u32>,
    pub(crate) counts: Vec<u64>,
    pub(crate) n_draws: u64,
}

impl Fold {
    /// Adds visits to the last state or a later one. It leaves `n_draws` as it is.
    pub(crate) fn add(&mut self, state: u32, count: u64) -> Result<()> {
        match self.counts.last_mut() {
            Some(last) if self.states.last() == Some(&state) => *last += count,
            _ => {
                self.states.try_reserve(1)?;
                self.counts.try_reserve(1)?;
                self.states.push(state);
                self.counts.push(count);
            }
        }
        Ok(())
    }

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

    /// Those of some visits' states that have had no other visit.
    pub(super) fn only_in(&mut self, some: &[(u32, u64)]) -> Result<Vec<u32>> {
        let shift = |by: fn(u64, u64) -> u64, counts: &mut [u64]| {
            (some.iter()).for_each(|&(s, n)| counts[s as usize] = by(counts[s as usize], n));
        };
        shift(u64::wrapping_sub, &mut self.counts);
        let states = some.iter().map(|&(state, _)| state);
        let mut found = memory::with_capacity(some.len())?;
        found.extend(states.filter(|&state| self.counts[state as usize] as i64 <= 0));
        shift(u64::wrapping_add, &mut self.counts);
        Ok(found)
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
    /// The folds that put each state into the sets H of the others, if they are not its visitors.
    pub(crate) teachers: Option<Vec<FoldSet>>,
    /// The states that have visitors.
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
            teachers: None,
            n_states,
        })
    }

    pub(crate) fn teachers(&self) -> &[FoldSet] {
        self.teachers.as_ref().unwrap_or(&self.visitors)
    }

    /// Has no state teach, unless some fold visited one that a fold not next to it teaches.
    ///
    /// `follows` has the folds that go on from the one before. Those meet at their common edge
    /// however large the space is, which alone says nothing of Z.
    pub(crate) fn ignore_mere_neighbours(&mut self, follows: FoldSet) {
        let Some(teachers) = &mut self.teachers else {
            return;
        };
        let meets = |(k, fold): (usize, &Fold)| {
            let own: FoldSet = 1 << k;
            let near = own | (follows & own) >> 1 | follows & own << 1;
            (fold.entries()).any(|(state, _)| teachers[state] & !near != 0)
        };
        if !self.folds.iter().enumerate().any(meets) {
            teachers.fill(0);
        }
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
