//! From the sums to the average and its variance, for draws that follow p.
//!
//! Linearising the estimating equations gives, for any y on the states seen,
//! V(y) = [Σu²(1−q)·y² − (Σu·r·y)²/N]·N/(N−1). The average has variance V(f − b), where the
//! baseline b depends on the method, and log Z has V(1)/(Σd)².

use super::options::Method;
use super::precision::Sensitivity;
use super::solution::Solution;
use super::totals::{Totals, WeightSums};
use super::uncertain::{Spread, UNSEEN_DRAWS, Uncertain, per_draw};
use crate::numerics::moments::Moments;
use crate::numerics::weighted::Sizes;
use crate::report::report;
use crate::{Result, memory};

report! {
    /// What the importance weights say of the proposal.
    #[derive(Clone, Debug)]
    pub struct Importance {
        /// The sizes of w over the draws, and then of w·f for each part that is watched.
        pub sizes: Vec<Sizes>,
        /// With both normalisers, the mean of w over what they make it. Otherwise NaN.
        pub mean_weight: f64,
        /// That less 1, in standard errors; or 0.
        pub z_mean_weight: f64,
        /// Whether the error in the mean of w reaches the average.
        pub leans_on_weights: bool,
    }
}

/// Under a proposal, the value κ from which f counts.
#[derive(Clone, Copy)]
pub(super) enum Centre {
    /// The average itself.
    Ratio,
    Zero,
    /// The slope of w·f on w.
    Slope,
    /// f where w is largest.
    Heaviest,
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
    /// Under a proposal, κ and the mean W of the weights as they are held.
    pub(super) centre: Option<(Centre, f64)>,
}

impl Solution {
    pub(super) fn under_p(&self, totals: &Totals, n: f64) -> Result<Averages> {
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
            centre: None,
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
