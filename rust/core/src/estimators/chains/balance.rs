//! Whether the folds agree, with each other and with p, on the mean of one quantity.

use super::jackknife::{Jackknife, variance};
use super::replicates::Part;

/// How well the folds agree on the mean of one quantity.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Balance {
    /// Gelman and Rubin's R̂ between the folds: near 1 if each has seen the whole distribution.
    pub r_hat: f64,
    /// R̂ with the estimate's spread between folds in place of the plain mean's: the disagreement
    /// that the masses leave.
    pub r_hat_left: f64,
    /// The plain mean less the estimate, in standard errors of that difference. Both are unbiased
    /// for chains in equilibrium with p, so it then follows Student's t.
    pub t: f64,
}

/// Weighs the parts of one set of folds.
pub(super) struct Scales<'a> {
    pub(super) jackknife: &'a Jackknife,
    pub(super) n_draws: f64,
    /// The least difference that counts, relative to a quantity's spread.
    pub(super) resolution: f64,
}

impl Scales<'_> {
    /// `imprecision` is the variance that inexact masses give the estimate.
    pub(super) fn balance(&self, part: &Part, imprecision: f64) -> Balance {
        let (jackknife, n_draws) = (self.jackknife, self.n_draws);
        let (plain, average) = (&part.plain, &part.average);
        let n_folds = part.fold_means.len() as f64;
        let means = jackknife.shares.iter().zip(&part.fold_means);
        let between: f64 = means
            .map(|(w, mean)| w * (mean - plain.whole).powi(2))
            .sum();
        let within = (part.draw_variance - between).max(0.0);
        let r_hat = |squared_error: f64| {
            let pooled = within + squared_error * n_folds;
            match pooled > 0.0 && n_draws > n_folds {
                true => (pooled / within * (1.0 - n_folds / n_draws)).sqrt(),
                false => 1.0,
            }
        };
        let t = (plain.whole - average.whole) / (self.gap_variance(part) + imprecision).sqrt();
        Balance {
            r_hat: r_hat(between / (n_folds - 1.0)),
            r_hat_left: r_hat(variance(&jackknife.deviations(&average.without))),
            t: if t.is_finite() { t } else { 0.0 },
        }
    }

    /// The number of independent draws that would give a part's plain mean as precisely.
    pub(super) fn effective_draws(&self, part: &Part) -> f64 {
        let noise = variance(&self.jackknife.deviations(&part.plain.without));
        // For a constant the ratio is NaN, which `min` passes over.
        (part.draw_variance / noise).min(self.n_draws).max(1.0)
    }

    /// The variance of the plain mean less the estimate.
    ///
    /// That is a sum of one gap for each fold. Two gaps covary by just the product of what each
    /// fold does to the other's. The jackknife counts those terms twice, and under a wrong p also
    /// takes part of the signal for noise, so it serves only as a bound from below.
    pub(super) fn gap_variance(&self, part: &Part) -> f64 {
        let (jackknife, n_folds) = (self.jackknife, part.fold_means.len());
        let gap = |k: usize, j: usize| part.gaps[k * n_folds + j] / self.n_draws;
        let total = part.plain.whole - part.average.whole;
        let own = |k| (gap(k, k) - jackknife.shares[k] * total).powi(2) / jackknife.weights[k];
        let effect = |k: usize, j: usize| gap(k, k) - gap(k, j);
        let pairs = || (0..n_folds).flat_map(|k| (0..k).map(move |j| (effect(k, j), effect(j, k))));
        let others = (n_folds - 1) as f64;
        let mean = pairs().map(|(a, b)| a + b).sum::<f64>() / (n_folds as f64 * others);
        let mutual: f64 = pairs().map(|(a, b)| 2.0 * (a - mean) * (b - mean)).sum();
        let unbiased = (0..n_folds).map(own).sum::<f64>() + mutual * n_folds as f64 / others;

        let replicates = part.plain.without.iter().zip(&part.average.without);
        let replicates: Vec<f64> = replicates.map(|(plain, ours)| plain - ours).collect();
        let least = variance(&jackknife.deviations(&replicates)) / 2.0;
        let one_visit = part.state_spread / self.n_draws.powi(2);
        unbiased.max(least) + one_visit + part.draw_variance * self.resolution.powi(2)
    }
}
