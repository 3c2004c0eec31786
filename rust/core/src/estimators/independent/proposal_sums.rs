//! What the second pass adds up for draws from a proposal.

use super::block::Block;
use super::states::StateBlock;
use crate::Result;
use crate::numerics::moments::{BLOCK, Moments};
use crate::numerics::weighted::WeightedDraws;

/// Values of log w this close count as equal.
pub(super) const TIE: f64 = 1e-6;

#[derive(Debug, serde::Serialize, serde::Deserialize)]
pub(super) struct ProposalSums {
    /// f under u²(1−q)·w.
    pub(super) variance: Moments,
    pub(super) draws: WeightedDraws,
    /// Σu·(1−q)·w.
    pub(super) missed: f64,
    /// The largest log w of a state in the table, and f over the states that have it.
    pub(super) heaviest: (f64, Moments),
}

impl ProposalSums {
    pub(super) fn new(width: usize, with_products: bool, top_log_weight: f64) -> Result<Self> {
        let mut draws = WeightedDraws::new(width, with_products)?;
        draws.raise_scale(top_log_weight);
        let variance = Moments::new(width, false)?;
        Ok(Self {
            variance,
            draws,
            missed: 0.0,
            heaviest: (f64::NEG_INFINITY, Moments::new(width, false)?),
        })
    }

    /// Adds a block that is not yet reweighed, and gives its states their weights.
    pub(super) fn add(&mut self, states: &mut StateBlock, block: &Block) -> Result<()> {
        let (len, [mut log_w, mut variance_weights]) = (states.len, [[0.0; BLOCK]; 2]);
        for i in 0..len {
            log_w[i] = states.shard.log_weight(states.numbers[i]);
            states.w[i] = self.draws.scaled(log_w[i]);
            self.missed += block.count[i] * block.missed[i] * states.w[i];
            variance_weights[i] = block.weights.variance[i] * states.w[i];
        }
        self.raise_heaviest(log_w[..len].iter().copied().fold(f64::MIN, f64::max))?;
        let are_heaviest = log_w.map(|log_w| f64::from(log_w >= self.heaviest.0 - TIE));
        (self.heaviest.1).add_rows(&are_heaviest[..len], states.f())?;
        self.variance
            .add_rows(&variance_weights[..len], states.f())?;
        (self.draws).add_rows(&states.counts[..len], &log_w[..len], states.f())
    }

    pub(super) fn merge(&mut self, other: &mut Self) -> Result<()> {
        self.variance.merge(&other.variance);
        self.missed += other.missed;
        self.draws.merge(&mut other.draws);
        self.raise_heaviest(other.heaviest.0)?;
        if other.heaviest.0 >= self.heaviest.0 - TIE {
            self.heaviest.1.merge(&other.heaviest.1);
        }
        Ok(())
    }

    fn raise_heaviest(&mut self, log_w: f64) -> Result<()> {
        if log_w > self.heaviest.0 + TIE {
            self.heaviest = (log_w, Moments::new(self.variance.width(), false)?);
        }
        Ok(())
    }
}
