//! The table as columns, with each state's weight.

use super::block::Block;
use super::options::Options;
use super::profile::Profile;
use super::solution::Solution;
use crate::accumulator::columns::Columns;
use crate::numerics::moments::BLOCK;
use crate::report::report;
use crate::{Accumulator, Result, StateHash, memory};

report! {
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
        /// Its log q, if the draws came from a proposal.
        pub log_q: Option<Vec<f64>>,
        /// The real parts of its f (if noisy, their means), one state after another. Empty under `compress`.
        pub f: Vec<f64>,
        /// Its weight under the method. `Calibrated` adds its baseline to the weighted sum.
        /// Under a proposal, this is its share of q.
        pub weight: Vec<f64>,
    }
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
        states.extend(kept.states());
        states.sort_unstable_by_key(|state| state.row.hash);
        let mut columns = Columns::new(kept.table, states.len())?;
        states.into_iter().for_each(|state| columns.push(state));
        Ok(Listing {
            weight: weights(&solution, columns.log_q.as_ref().unwrap_or(&columns.log_p))?,
            hash: columns.hash,
            count: columns.count,
            log_p: columns.log_p,
            log_q: columns.log_q,
            f: if self.settings().compress {
                Vec::new()
            } else {
                columns.f
            },
        })
    }
}

fn weights(solution: &Solution, log_p: &[f64]) -> Result<Vec<f64>> {
    let mut weights = memory::collected(log_p.iter().map(|&log_p| solution.depth(log_p)))?;
    let mut block = Block::new();
    for chunk in weights.chunks_mut(BLOCK) {
        solution.weigh(&mut block, chunk);
        for (weight, count) in chunk.iter_mut().zip(&block.weights.average) {
            *weight = count / solution.profile.n_draws as f64;
        }
    }
    Ok(weights)
}
