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
        let drawn = || states().chain(pool.rests());
        let top = drawn().map(|s| pool.log_weight(s)).fold(f64::MIN, f64::max);
        let mut of_state = memory::filled(0.0, pool.len())?;
        drawn().for_each(|state| of_state[state] = (pool.log_weight(state) - top).exp());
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
            heaviest: states().max_by(by_p).unwrap_or(pool.rests().start),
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

/// The sizes of w and of w·f, from the count, the log w and the f of each group of draws.
pub(crate) fn importance<F: AsRef<[f64]>>(
    mut groups: impl Iterator<Item = (f64, f64, F)>,
    width: usize,
) -> Result<Importance> {
    let (mut draws, mut f) = (WeightedDraws::new(width, false)?, Vec::new());
    loop {
        let (mut counts, mut log_w) = (Vec::new(), Vec::new());
        f.clear();
        for group in groups.by_ref().take(BLOCK) {
            counts.push(group.0);
            log_w.push(group.1);
            f.try_reserve(width)?;
            f.extend_from_slice(group.2.as_ref());
        }
        if counts.is_empty() {
            return Ok(Importance {
                sizes: draws.sizes,
                mean_weight: f64::NAN,
                z_mean_weight: 0.0,
                leans_on_weights: true,
            });
        }
        draws.add_rows(&counts, &log_w, &f)?;
    }
}
