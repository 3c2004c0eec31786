//! What the second pass yields: sums over the states, under each weighting that a report needs.

use super::block::{Block, Weightings};
use super::fit::FitSums;
use super::noise::NoiseSums;
use super::precision::MassErrors;
use super::proposal_sums::ProposalSums;
use super::seen::SeenSums;
use super::solution::Solution;
use crate::Result;
use crate::error::refuse;
use crate::numerics::lanes::{dot, sum};
use crate::numerics::moments::Moments;

/// Sums that involve neither f nor importance weights, in the units of [`Weightings`].
#[derive(Debug, Default, serde::Serialize, serde::Deserialize)]
pub(super) struct WeightSums {
    /// Σu, Σd, Σu·r, Σu²(1−q) and Σ1.
    pub(super) average: f64,
    pub(super) slope: f64,
    pub(super) once: f64,
    pub(super) variance: f64,
    pub(super) even: f64,
    /// Σu·r·π and Σu·(1−q).
    pub(super) once_pi: f64,
    pub(super) missed: f64,
}

impl WeightSums {
    pub(super) fn of(block: &Block) -> Self {
        let (weights, len) = (&block.weights, block.len);
        Self {
            average: sum(&weights.average[..len]),
            slope: sum(&weights.slope[..len]),
            once: sum(&weights.once[..len]),
            variance: sum(&weights.variance[..len]),
            even: len as f64,
            once_pi: dot(&weights.once[..len], &block.pi),
            missed: dot(&block.count[..len], &block.missed),
        }
    }

    /// Those of states too rare to repeat: u = 1/N, q = 0, r = 1 and d = 0.
    pub(super) fn unrepeatable(n_draws: f64) -> Self {
        Self {
            average: n_draws,
            once: n_draws,
            variance: n_draws,
            even: n_draws,
            missed: n_draws,
            ..Self::default()
        }
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.average += other.average;
        self.slope += other.slope;
        self.once += other.once;
        self.variance += other.variance;
        self.even += other.even;
        self.once_pi += other.once_pi;
        self.missed += other.missed;
    }
}

/// Weighted sums of f over some states. See [`Solution::report`].
#[derive(Debug, serde::Serialize, serde::Deserialize)]
pub struct Totals {
    pub(super) weights: WeightSums,
    pub(super) fit: FitSums,
    pub(super) moments: Weightings<Moments>,
    /// The squares of the average's weights.
    pub(super) squared_weights: f64,
    /// f over all draws, if that is known and they come from p.
    pub(super) plain: Option<Moments>,
    /// Each of these is there only if the draws call for it.
    pub(super) mass_errors: Option<MassErrors>,
    pub(super) noise: Option<NoiseSums>,
    pub(super) proposal: Option<ProposalSums>,
    pub(super) seen: Option<SeenSums>,
}

impl Totals {
    pub(super) fn empty(solution: &Solution, width: usize, is_noisy: bool) -> Result<Self> {
        let with_products = solution.options.covariance && width > 1;
        let plain = || Moments::new(width, false);
        let top_log_weight = solution.profile.top_log_weight;
        Ok(Self {
            weights: WeightSums::default(),
            fit: FitSums::default(),
            moments: Weightings {
                average: plain()?,
                slope: plain()?,
                once: plain()?,
                variance: Moments::new(width, with_products)?,
                even: Moments::new(width, with_products)?,
            },
            squared_weights: 0.0,
            plain: match top_log_weight {
                Some(_) => None,
                None => Some(Moments::new(width, with_products)?),
            },
            mass_errors: MassErrors::new(solution, width, with_products)?,
            noise: (is_noisy.then(|| NoiseSums::new(width, with_products))).transpose()?,
            seen: (solution.options.is_bounded.then(|| SeenSums::new(width))).transpose()?,
            proposal: top_log_weight
                .map(|top| ProposalSums::new(width, with_products, top))
                .transpose()?,
        })
    }

    pub(super) fn width(&self) -> usize {
        self.moments.average.width()
    }

    /// Adds the sums of other states, made with the same solution.
    pub fn merge(&mut self, mut other: Self) -> Result<()> {
        if self.weights.even == 0.0 {
            *self = other;
            return Ok(());
        }
        if other.weights.even == 0.0 {
            return Ok(());
        }
        if self.width() != other.width() {
            refuse!("the parts' f differ in size: give every draw an f of one shape");
        }
        self.weights.merge(&other.weights);
        self.fit.merge(&other.fit);
        self.squared_weights += other.squared_weights;
        let pairs = self
            .moments
            .each_mut()
            .into_iter()
            .zip(other.moments.each());
        pairs.for_each(|(ours, theirs)| ours.merge(theirs));
        match (&mut self.plain, &other.plain) {
            (Some(ours), Some(theirs)) => ours.merge(theirs),
            _ => self.plain = None,
        }
        if let (Some(ours), Some(theirs)) = (&mut self.mass_errors, &other.mass_errors) {
            ours.merge(theirs);
        }
        if let (Some(ours), Some(theirs)) = (&mut self.seen, &other.seen) {
            ours.merge(theirs);
        }
        if let (Some(ours), Some(theirs)) = (&mut self.noise, &other.noise) {
            ours.merge(theirs)?;
        }
        if let (Some(ours), Some(theirs)) = (&mut self.proposal, &mut other.proposal) {
            ours.merge(theirs)?;
        }
        Ok(())
    }
}
