//! The table as columns, with each state's weight.

use super::block::Block;
use super::{Options, Profile, Solution};
use crate::numerics::moments::BLOCK;
use crate::{Accumulator, Result, StateHash, memory};

/// The kept states in order of hash.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Listing {
    /// Each state's hash.
    pub hash: Vec<StateHash>,
    /// How often it was drawn.
    pub count: Vec<u64>,
    /// Its log p, as first given.
    pub log_p: Vec<f64>,
    /// The real parts of its f, one state after another. Empty under `compress`.
    pub f: Vec<f64>,
    /// Its weight under the method. `Calibrated` adds its baseline to the weighted sum.
    pub weight: Vec<f64>,
}

impl Accumulator {
    /// Lists the kept states.
    pub fn listing(&self, options: &Options) -> Result<Listing> {
        if self.n_draws() == 0 {
            return Ok(Listing::default());
        }
        let kept = self.kept()?;
        let solution = Solution::new(&Profile::of(self, &kept), options)?;
        let mut states = memory::with_capacity(self.n_states())?;
        states.extend(kept.states().map(|(row, f)| (*row, f)));
        states.sort_unstable_by_key(|(row, _)| row.hash);
        let width = if self.settings().compress {
            0
        } else {
            self.width()
        };
        let mut f = memory::with_capacity(states.len() * width)?;
        states
            .iter()
            .for_each(|state| f.extend_from_slice(&state.1[..width]));
        let log_p = memory::collected(states.iter().map(|(row, _)| row.log_p))?;
        Ok(Listing {
            hash: memory::collected(states.iter().map(|(row, _)| row.hash))?,
            count: memory::collected(states.iter().map(|(row, _)| row.count))?,
            weight: weights(&solution, &log_p)?,
            log_p,
            f,
        })
    }
}

fn weights(solution: &Solution, log_p: &[f64]) -> Result<Vec<f64>> {
    let mut weights = memory::collected(log_p.iter().map(|&log_p| solution.depth(log_p)))?;
    let mut block = Block::new();
    for chunk in weights.chunks_mut(BLOCK) {
        block.weigh(solution, chunk);
        for (weight, count) in chunk.iter_mut().zip(&block.weights.average) {
            *weight = count / solution.profile.n_draws as f64;
        }
    }
    Ok(weights)
}
