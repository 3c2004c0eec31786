//! The estimate with its allowances, and all else that is known of the draws.

use super::averages::{Averages, Importance};
use super::fit::Fit;
use super::precision::Precision;
use super::seen::Seen;
use super::solution::Solution;
use super::totals::Totals;
use super::uncertain::{Spread, UNSEEN_DRAWS, Uncertain};
use crate::accumulator::cap::MAX_COVARIANCE_WIDTH;
use crate::numerics::moments::Moments;
use crate::numerics::scatter::MAX_PRODUCTS_WIDTH;
use crate::report::report;
use crate::{Result, memory};

/// The few 1s of a rare 0/1 outcome hardly show in the spread of f over the states, and their count
/// is skewed. So its intervals add at least this many.
const UNSEEN_OUTCOMES: f64 = 3.0;

/// With Z known, less mass than this is unseen only through rounding.
const NO_MASS: f64 = 1e-12;

report! {
    /// What independent draws say about f and Z.
    #[derive(Clone, Debug)]
    #[non_exhaustive]
    pub struct Estimate {
        /// The average of f.
        pub average: Uncertain,
        /// The sample mean of the same draws, or their ordinary importance-sampling estimate.
        pub plain: Uncertain,
        /// log Z: NaN after one draw, and +∞ if no state repeated.
        pub log_z: Uncertain,
        /// The share of Z on states that are not in the table.
        pub missing_mass: f64,
        /// N.
        pub n_draws: u64,
        /// M.
        pub n_states: u64,
        /// The number of states drawn exactly once.
        pub n_singletons: u64,
        /// The steps that the solver took.
        pub steps: u32,
        /// Whether the counts fit independent draws from the given p.
        pub fit: Fit,
        /// For each real part of f, whether it was the same on every draw, and yet could differ.
        #[doc(hidden)]
        pub is_constant: Vec<bool>,
        /// Whether f was allowed to vary within a state.
        #[doc(hidden)]
        pub is_noisy: bool,
        /// Whether f was allowed to vary within a state and never did, although states repeated.
        #[doc(hidden)]
        pub lacks_noise: bool,
        /// Whether f is too wide for its covariances to be kept within states, or past a cap.
        #[doc(hidden)]
        pub lacks_products: bool,
        /// The average's allowance for states never drawn.
        #[doc(hidden)]
        pub unseen: Spread,
        /// What it adds to that for an indicator, in each real part.
        #[doc(hidden)]
        pub rare_outcomes: Vec<f64>,
        /// The error from inexact masses if each state's is its own, and if equal masses share
        /// theirs. Empty if the masses are exact.
        #[doc(hidden)]
        pub mass_errors: Vec<Spread>,
        /// For a noisy f, the degrees of freedom of each real part.
        #[doc(hidden)]
        pub freedom: Option<Vec<f64>>,
        /// What is certain, if the options ask for it.
        #[doc(hidden)]
        pub seen: Option<Seen>,
        #[doc(hidden)]
        pub precision: Precision,
        #[doc(hidden)]
        pub importance: Option<Importance>,
    }
}

impl Solution {
    /// The estimate, from the totals over all the states of this solution's profile.
    pub fn report(&self, totals: &Totals) -> Result<Estimate> {
        self.completed(totals, self.averages(totals)?)
    }

    pub(super) fn averages(&self, totals: &Totals) -> Result<Averages> {
        match &totals.proposal {
            Some(sums) => self.under_proposal(totals, sums),
            None => self.under_p(totals, self.profile.n_draws as f64),
        }
    }

    pub(super) fn completed(&self, totals: &Totals, mut found: Averages) -> Result<Estimate> {
        let (n, width) = (self.profile.n_draws as f64, totals.width());
        let mass_errors = match &totals.mass_errors {
            Some(sums) => sums.spreads(&found.sensitivity, self.options.covariance)?,
            None => Vec::new(),
        };
        let mut precision = Precision::new(
            self,
            totals.mass_errors.as_ref(),
            totals.squared_weights,
            &found.sensitivity,
            &mass_errors,
        );
        let mut freedom = None;
        if let Some(noise) = &totals.noise {
            let between = (0..width).map(|j| found.average.variance[j] + found.unseen.variance[j]);
            let (between, unit) = (memory::collected(between)?, found.sensitivity.to_average);
            // A blend that is chosen by the draws is not exactly unbiased.
            let partner = found.to_blend_with.as_ref().unwrap_or(&found.plain);
            let partner = Some(partner).filter(|_| !self.options.method.is_unbiased());
            let shares = noise.blend(&mut found.average, partner, unit)?;
            found.unseen.scale(&shares);
            found.average.allowance.clone_from(&found.unseen.variance);
            let scale = (unit, self.profile.n_singletons);
            freedom = Some(noise.freedom(&found.average, &between, &shares, scale)?);
            for (j, share) in shares.iter().enumerate() {
                precision.rounding[j] *= share * share;
                precision.discrepancy[j] *= share * share;
            }
        }
        let rare_outcomes = memory::collected((0..width).map(|j| {
            let least = (totals.plain.as_ref()).map_or(0.0, |plain| least_allowance(plain, j));
            (least / (n * n) - found.unseen.variance[j]).max(0.0)
        }))?;
        for (j, allowance) in found.average.allowance.iter_mut().enumerate() {
            *allowance = found.unseen.variance[j] + rare_outcomes[j];
        }
        let allowances = found
            .average
            .allowance
            .iter_mut()
            .chain(&mut found.log_z.allowance);
        for (j, allowance) in allowances.enumerate() {
            *allowance += precision.rounding[j] + precision.discrepancy[j];
        }
        let of_proposal = totals.proposal.as_ref().map(|sums| &sums.draws.by_square);
        let over_draws = (totals.plain.as_ref().or(of_proposal)).unwrap_or(&totals.moments.even);
        let is_exhaustive = self.options.method.log_z().is_some()
            && found.missing_mass < NO_MASS
            && totals.noise.is_none();
        let is_capped = self.profile.n_kept_draws < self.profile.n_draws;
        let is_constant = |j: usize| over_draws.squares[j] == 0.0 && !is_exhaustive;
        Ok(Estimate {
            average: found.average,
            plain: found.plain,
            log_z: found.log_z,
            missing_mass: found.missing_mass,
            n_draws: self.profile.n_draws,
            n_states: self.profile.n_states,
            n_singletons: self.profile.n_singletons,
            steps: self.steps,
            fit: totals.fit.finish(self),
            unseen: found.unseen,
            rare_outcomes,
            mass_errors,
            freedom,
            seen: totals.seen.as_ref().map(|sums| sums.finish()).transpose()?,
            is_constant: memory::collected((0..width).map(is_constant))?,
            is_noisy: totals.noise.is_some(),
            lacks_noise: totals.noise.as_ref().is_some_and(|noise| noise.is_absent()),
            lacks_products: (totals.noise.is_some() && width > MAX_PRODUCTS_WIDTH)
                || (is_capped && width > MAX_COVARIANCE_WIDTH),
            precision,
            importance: found.importance,
        })
    }
}

/// N² times the least allowance of a part that varies as only 0 and 1 do, or −1 and 1. Else 0.
fn least_allowance(draws: &Moments, part: usize) -> f64 {
    let (mean, variance) = (draws.mean(part), draws.squares[part] / draws.weight);
    let fits = |low: f64| ((mean - low) * (1.0 - mean) - variance).abs() < 1e-6 * variance;
    // A spin that is seldom flipped gets what one that often is has anyway.
    let kinds = [(0.0, UNSEEN_OUTCOMES), (-1.0, UNSEEN_DRAWS)];
    (kinds.into_iter().find(|kind| fits(kind.0))).map_or(0.0, |kind| kind.1)
}
