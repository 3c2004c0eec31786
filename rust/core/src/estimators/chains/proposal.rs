//! Chains that follow a proposal q, averaged under p.
//!
//! With w = p/q, both w and w·f are functions of the state. The estimator gives the mean of each
//! under q, and the average is their ratio.

use super::pool::Pool;
use super::replicates::{Part, Replicated, Replicates};
use crate::error::refuse;
use crate::numerics::moments::BLOCK;
use crate::numerics::weighted::WeightedDraws;
use crate::{Importance, Result, memory};

/// The importance weights of the states visited.
pub(super) struct Weights {
    /// Each state's w over the estimate of its mean, which is e to the `log_mean`.
    pub(super) of_state: Vec<f64>,
    pub(super) log_mean: f64,
    /// What the visits say of those.
    pub(super) part: Part,
    /// The state of the largest p.
    pub(super) heaviest: usize,
}

impl Weights {
    pub(super) fn new(pool: &Pool, replicates: &Replicates) -> Result<Self> {
        let states = || replicates.visits.states();
        let top = states()
            .map(|s| pool.log_weight(s))
            .fold(f64::MIN, f64::max);
        let mut of_state = memory::filled(0.0, pool.len())?;
        states().for_each(|state| of_state[state] = (pool.log_weight(state) - top).exp());
        let mean = replicates.parts(|state| [of_state[state]])[0].average.whole;
        if mean <= 0.0 {
            refuse!(
                "p is 0 on every draw, so they say nothing of an average under p: check log_p, or \
                 use a proposal that visits the states where p is positive"
            );
        }
        of_state.iter_mut().for_each(|w| *w /= mean);
        let [part] = replicates.parts(|state| [of_state[state]]);
        let by_p = |&a: &usize, &b: &usize| pool.target_log_p(a).total_cmp(&pool.target_log_p(b));
        Ok(Self {
            of_state,
            log_mean: top + mean.ln(),
            part,
            heaviest: states().max_by(by_p).unwrap_or(0),
        })
    }
}

/// The mean of w·y over that of w, in the whole and in each replicate.
pub(super) fn ratio(weighted: &Replicated, weights: &Replicated) -> Replicated {
    let whole = weighted.whole / weights.whole;
    // A replicate without the one fold that has any weight says nothing.
    let least = 1e-8 * weights.whole;
    let pairs = weighted.without.iter().zip(&weights.without);
    let without = pairs.map(|(sum, weight)| whole + (sum - whole * weight) / weight.max(least));
    Replicated {
        whole,
        without: without.collect(),
    }
}

/// The sizes of w and of w·f over the draws.
pub(super) fn importance(pool: &Pool, replicates: &Replicates, width: usize) -> Result<Importance> {
    let mut totals = memory::filled(0, pool.len())?;
    for fold in &replicates.visits.folds {
        fold.entries().for_each(|(state, n)| totals[state] += n);
    }
    let (mut draws, mut states) = (
        WeightedDraws::new(width, false)?,
        replicates.visits.states(),
    );
    let mut f = memory::with_capacity(BLOCK.min(pool.len()) * width)?;
    loop {
        let block: Vec<usize> = states.by_ref().take(BLOCK).collect();
        if block.is_empty() {
            return Ok(Importance {
                sizes: draws.sizes,
                mean_weight: f64::NAN,
                z_mean_weight: 0.0,
                leans_on_weights: true,
            });
        }
        let counts: Vec<f64> = block.iter().map(|&state| totals[state] as f64).collect();
        let log_w: Vec<f64> = block.iter().map(|&state| pool.log_weight(state)).collect();
        f.clear();
        f.extend(block.iter().flat_map(|&state| pool.f(state)));
        draws.add_rows(&counts, &log_w, &f)?;
    }
}
