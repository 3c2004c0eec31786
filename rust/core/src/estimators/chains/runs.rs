//! Draws in order, stored as runs of one state.

use crate::Result;

/// The draws that are cut into runs at once. No run of them is too long for a byte.
const BLOCK: usize = u8::MAX as usize;

/// Each run's state and length. Only one of the two lists of lengths is in use.
#[derive(Default)]
pub(super) struct Runs {
    states: Vec<u32>,
    short: Vec<u8>,
    counts: Vec<u64>,
}

/// A draw among some runs.
#[derive(Clone, Default)]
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

    /// Adds single draws, given as their states.
    pub(super) fn add_draws(&mut self, draws: &[u32]) -> Result<()> {
        let pairs = draws.iter().zip(draws.get(1..).unwrap_or_default());
        let n_stays = pairs.filter(|(state, next)| state == next).count();
        if n_stays < draws.len() / 8 {
            // Joining so few would take more time than the shorter passes save.
            self.reserve(draws.len())?;
            self.states.extend_from_slice(draws);
            self.short.resize(self.states.len(), 1);
            return Ok(());
        }
        self.reserve(draws.len() - n_stays + draws.len() / BLOCK)?;
        let (mut states, mut starts) = ([0; BLOCK + 1], [0; BLOCK + 1]);
        for block in draws.chunks(BLOCK) {
            // No branch, since moves and stays come in no order that the processor could predict.
            let (mut n_runs, mut last) = (0u8, !block[0]);
            for (i, &state) in (0..u8::MAX).zip(block) {
                (states[usize::from(n_runs)], starts[usize::from(n_runs)]) = (state, i);
                n_runs += u8::from(state != last);
                last = state;
            }
            let n_runs = usize::from(n_runs);
            starts[n_runs] = block.len() as u8;
            let ends = starts[1..=n_runs].iter().zip(&starts);
            self.short.extend(ends.map(|(end, start)| end - start));
            self.states.extend_from_slice(&states[..n_runs]);
        }
        Ok(())
    }

    fn reserve(&mut self, n_runs: usize) -> Result<()> {
        self.states.try_reserve(n_runs)?;
        Ok(self.short.try_reserve(n_runs)?)
    }

    /// Adds states with their counts, and returns the number of draws.
    pub(super) fn add_rows(&mut self, states: &[u32], counts: &[u64]) -> Result<u64> {
        self.states.try_reserve(states.len())?;
        self.counts.try_reserve(states.len())?;
        let mut n_draws = 0u64;
        for (&state, &count) in states.iter().zip(counts).filter(|(_, count)| **count > 0) {
            self.states.push(state);
            self.counts.push(count);
            n_draws = n_draws.saturating_add(count);
        }
        Ok(n_draws)
    }

    /// Gives back the room that growing left.
    pub(super) fn trim(&mut self) {
        self.states.shrink_to_fit();
        self.short.shrink_to_fit();
        self.counts.shrink_to_fit();
    }
}

#[cfg(test)]
mod tests {
    use std::iter;

    use proptest::prelude::*;

    use super::*;

    /// Chains that seldom stay, that often do, and that stay for longer than a byte can count.
    fn chain() -> impl Strategy<Value = Vec<u32>> {
        prop_oneof![Just(1usize), Just(4), Just(700)]
            .prop_flat_map(|longest| prop::collection::vec((0..30u32, 1..=longest), 0..60))
            .prop_map(|stays| {
                let draws = stays.into_iter().map(|(state, n)| iter::repeat_n(state, n));
                draws.flatten().collect()
            })
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn runs_give_their_draws_back(chains in [chain(), chain()], step in 1..400u64) {
            let mut runs = Runs::default();
            chains.iter().for_each(|chain| runs.add_draws(chain).unwrap());
            let (draws, mut place) = (chains.concat(), Place::default());
            for expected in draws.chunks(step as usize) {
                let found = runs.fold(&mut place, step, Vec::new(), |mut found, state, n| {
                    found.extend(iter::repeat_n(state, n as usize));
                    found
                });
                prop_assert_eq!(found, expected);
            }
            prop_assert_eq!(place.run, runs.len());
        }
    }
}
