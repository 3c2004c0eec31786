//! Draws in order, stored as runs of one state.

use std::ops::Range;

use super::pool::Pool;
use crate::{Result, StateHash, States};

/// The draws that are numbered at once. No run of them is too long for a byte.
const BLOCK: usize = u8::MAX as usize;

/// Each run's state and length. Only one of the two lists of lengths is in use.
#[derive(Default)]
pub(super) struct Runs {
    states: Vec<u32>,
    short: Vec<u8>,
    counts: Vec<u64>,
}

/// A draw among some runs.
#[derive(Default)]
pub(super) struct Place {
    pub(super) run: usize,
    /// The draws of that run that come before it.
    pub(super) used: u64,
}

impl Place {
    #[inline(always)]
    fn advance<T>(
        &mut self,
        states: &[u32],
        lengths: &[impl Copy + Into<u64>],
        mut left: u64,
        mut total: T,
        mut add: impl FnMut(T, u32, u64) -> T,
    ) -> T {
        let Self { mut run, mut used } = *self;
        for (&state, &length) in states[run..].iter().zip(&lengths[run..]) {
            let rest = length.into() - used;
            if rest > left {
                total = if left > 0 {
                    add(total, state, left)
                } else {
                    total
                };
                used += left;
                break;
            }
            total = add(total, state, rest);
            (left, run, used) = (left - rest, run + 1, 0);
        }
        *self = Self { run, used };
        total
    }
}

impl Runs {
    pub(super) fn len(&self) -> usize {
        self.states.len()
    }

    /// Whether the runs are rows that came with counts.
    pub(super) fn are_counted(&self) -> bool {
        !self.counts.is_empty()
    }

    pub(super) fn state(&self, run: usize) -> u32 {
        self.states[run]
    }

    /// Folds the next `n_draws` draws, as states with their lengths, and moves `place` past them.
    #[inline(always)]
    pub(super) fn fold<T>(
        &self,
        place: &mut Place,
        n_draws: u64,
        total: T,
        add: impl FnMut(T, u32, u64) -> T,
    ) -> T {
        match self.are_counted() {
            true => place.advance(&self.states, &self.counts, n_draws, total, add),
            false => place.advance(&self.states, &self.short, n_draws, total, add),
        }
    }

    /// Adds a range of single draws. A chain often stays put, so only its moves are looked up.
    pub(super) fn add_draws(
        &mut self,
        pool: &Pool,
        states: &States,
        range: Range<usize>,
    ) -> Result<()> {
        let (mut hashes, mut starts) = ([StateHash::default(); BLOCK], [0; BLOCK + 1]);
        for first in range.clone().step_by(BLOCK) {
            let len = BLOCK.min(range.end - first);
            states.hash_into(first, &mut hashes[..len])?;
            // No branch, since moves and stays come in no order that the processor could predict.
            let (mut n_runs, mut last) = (1, u128::from(hashes[0]));
            for i in 1..len {
                let hash = hashes[i];
                (hashes[n_runs], starts[n_runs]) = (hash, i as u8);
                n_runs += usize::from(u128::from(hash) != last);
                last = hash.into();
            }
            starts[n_runs] = len as u8;
            self.short.try_reserve(n_runs)?;
            let ends = starts[..=n_runs].windows(2);
            self.short.extend(ends.map(|ends| ends[1] - ends[0]));
            self.add_states(pool, &hashes[..n_runs])?;
        }
        Ok(())
    }

    /// Adds rows with their counts, and returns the number of draws.
    pub(super) fn add_rows(
        &mut self,
        pool: &Pool,
        rows: impl Iterator<Item = (StateHash, u64)>,
    ) -> Result<u64> {
        let (mut rows, mut n_draws) = (rows.filter(|&(_, count)| count > 0), 0u64);
        let mut hashes = [StateHash::default(); BLOCK];
        loop {
            self.counts.try_reserve(BLOCK)?;
            for (slot, (hash, count)) in hashes.iter_mut().zip(&mut rows) {
                *slot = hash;
                self.counts.push(count);
                n_draws = n_draws.saturating_add(count);
            }
            let len = self.counts.len() - self.states.len();
            self.add_states(pool, &hashes[..len])?;
            if len < BLOCK {
                return Ok(n_draws);
            }
        }
    }

    fn add_states(&mut self, pool: &Pool, hashes: &[StateHash]) -> Result<()> {
        let start = self.states.len();
        self.states.try_reserve(hashes.len())?;
        self.states.resize(start + hashes.len(), 0);
        pool.number_all(hashes, &mut self.states[start..])
    }

    /// Gives back the room that growing left.
    pub(super) fn trim(&mut self) {
        self.states.shrink_to_fit();
        self.short.shrink_to_fit();
        self.counts.shrink_to_fit();
    }
}
