//! From the sums to the estimate and its error bars.
//!
//! Linearising the estimating equations gives, for any y on the states seen,
//! V(y) = [Σu²(1−q)·y² − (Σu·r·y)²/N]·N/(N−1). The average has variance V(f − b), where the
//! baseline b depends on the method, and log Z has V(1)/(Σd)².

use super::precision::{Precision, Sensitivity};
use super::totals::WeightSums;
use super::uncertain::{Spread, UNSEEN_DRAWS, Uncertain, per_draw};
use super::{Fit, Importance, Method, Solution, Totals};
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
        /// Whether f varies within states, and is too wide for their covariances to be kept.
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
        #[doc(hidden)]
        pub precision: Precision,
        #[doc(hidden)]
        pub importance: Option<Importance>,
    }
}

/// The part of an estimate that depends on where the draws came from.
pub(super) struct Averages {
    pub(super) average: Uncertain,
    pub(super) unseen: Spread,
    pub(super) plain: Uncertain,
    pub(super) log_z: Uncertain,
    pub(super) missing_mass: f64,
    pub(super) sensitivity: Sensitivity,
    /// What a noisy average is blended with, if not `plain`.
    pub(super) to_blend_with: Option<Uncertain>,
    pub(super) importance: Option<Importance>,
}

impl Solution {
    /// The estimate, from the totals over all the states of this solution's profile.
    pub fn report(&self, totals: &Totals) -> Result<Estimate> {
        let (n, width) = (self.profile.n_draws as f64, totals.width());
        let mut found = match &totals.proposal {
            Some(sums) => self.under_proposal(totals, sums)?,
            None => self.under_p(totals, n)?,
        };
        let mass_errors = match &totals.mass_errors {
            Some(sums) => sums.spreads(&found.sensitivity, self.options.covariance)?,
            None => Vec::new(),
        };
        let mut precision = Precision::new(self, totals, &found.sensitivity, &mass_errors);
        if let Some(noise) = &totals.noise {
            // A blend that is chosen by the draws is not exactly unbiased.
            let partner = found.to_blend_with.as_ref().unwrap_or(&found.plain);
            let partner = Some(partner).filter(|_| !self.options.method.is_unbiased());
            let shares = noise.blend(&mut found.average, partner, found.sensitivity.to_average)?;
            found.unseen.scale(&shares);
            for (j, share) in shares.iter().enumerate() {
                precision.rounding[j] *= share * share;
                precision.discrepancy[j] *= share * share;
            }
        }
        let rare_outcomes = memory::collected((0..width).map(|j| {
            let step = (totals.plain.as_ref()).map_or(0.0, |plain| indicator_step(plain, j));
            (UNSEEN_OUTCOMES * (step / n).powi(2) - found.unseen.variance[j]).max(0.0)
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
            is_constant: memory::collected((0..width).map(is_constant))?,
            is_noisy: totals.noise.is_some(),
            lacks_noise: totals.noise.as_ref().is_some_and(|noise| noise.is_absent()),
            lacks_products: totals.noise.is_some() && width > MAX_PRODUCTS_WIDTH,
            precision,
            importance: found.importance,
        })
    }

    fn under_p(&self, totals: &Totals, n: f64) -> Result<Averages> {
        let moments = &totals.moments;
        let (average, width) = (&moments.average, moments.average.width());
        let zero = Moments::new(width, false)?;
        let baseline = match self.options.method {
            Method::HorvitzThompson { .. } => &zero,
            Method::Calibrated { .. } => &moments.variance,
            Method::SelfConsistent | Method::Unbiased => &moments.slope,
        };
        // With no weight behind the baseline, the variance does not depend on it.
        let is_void = baseline.weight == 0.0 && !std::ptr::eq(baseline, &zero);
        let baseline = if is_void { average } else { baseline };
        // The weights add up to 1 unless Z is given; then the rest goes to the baseline.
        let unspent = self
            .options
            .method
            .log_z()
            .map_or(0.0, |_| 1.0 - average.weight / n);

        let (variance, once, even) = (&moments.variance, &moments.once, &moments.even);
        let covariance = |i, j| {
            let squares = variance.product(i, j)
                + variance.weight * variance.gap(baseline, i) * variance.gap(baseline, j);
            let drift = |k| once.weight * once.gap(baseline, k);
            per_draw(squares - drift(i) * (drift(j) / n), n)
        };
        let unseen = |i, j| {
            let gaps = even.gap(baseline, i) * even.gap(baseline, j);
            UNSEEN_DRAWS * (even.product(i, j) / even.weight + gaps) / (n * n)
        };
        let value = |j| average.mean(j) - unspent * average.gap(baseline, j);
        let is_solved = self.options.method.log_z().is_none();
        Ok(Averages {
            average: Uncertain::new(width, self.options.covariance, value, covariance)?,
            unseen: Spread::new(width, self.options.covariance, unseen)?,
            plain: self.plain(totals, n)?,
            missing_mass: match self.options.method.log_z() {
                Some(_) => 0.0 - (self.log_seen - self.log_z).exp_m1(),
                None if n == 1.0 => f64::NAN,
                None => totals.weights.missed / n,
            },
            log_z: self.normaliser(&totals.weights),
            sensitivity: Sensitivity {
                centres: memory::collected((0..width).map(|j| baseline.mean(j)))?,
                to_average: n.recip(),
                to_log_z: if is_solved {
                    totals.weights.slope.recip()
                } else {
                    0.0
                },
            },
            to_blend_with: None,
            importance: None,
        })
    }

    fn plain(&self, totals: &Totals, n: f64) -> Result<Uncertain> {
        let plain = totals.plain.as_ref();
        Uncertain::new(
            totals.width(),
            self.options.covariance,
            |j| plain.map_or(f64::NAN, |plain| plain.mean(j)),
            |i, j| plain.map_or(f64::NAN, |plain| per_draw(plain.product(i, j), n)),
        )
    }

    /// log Z of the masses that the draws follow.
    pub(super) fn normaliser(&self, weights: &WeightSums) -> Uncertain {
        let n = self.profile.n_draws as f64;
        if let Some(log_z) = self.options.method.log_z() {
            return Uncertain::one(log_z, 0.0, 0.0);
        }
        if self.log_z == f64::INFINITY {
            let log_z = if n == 1.0 { f64::NAN } else { f64::INFINITY };
            return Uncertain::one(log_z, f64::NAN, 0.0);
        }
        // V(1) rearranged by u²(1−q) = u·r·(1−π)/N and Σu·r + Σd = 1, so that it does not cancel
        // when almost nothing repeats.
        let variance = per_draw(weights.once * (weights.slope / n) - weights.once_pi, n);
        Uncertain::one(
            self.profile.origin + (self.log_z + (n / self.n).ln()),
            variance.max(0.0) * (n / weights.slope).powi(2),
            UNSEEN_DRAWS / (n * n),
        )
    }
}

/// The step between a part's two values, if it varies as only 0 and 1 do, or −1 and 1. Else 0.
fn indicator_step(draws: &Moments, part: usize) -> f64 {
    let (mean, variance) = (draws.mean(part), draws.squares[part] / draws.weight);
    let fits = |low: f64| ((mean - low) * (1.0 - mean) - variance).abs() < 1e-6 * variance;
    let low = [0.0, -1.0].into_iter().find(|&low| fits(low));
    low.map_or(0.0, |low| 1.0 - low)
}
