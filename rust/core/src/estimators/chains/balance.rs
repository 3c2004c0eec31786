//! Whether the folds agree, with each other and with p, on the mean of one quantity.

use super::jackknife::{Jackknife, variance};
use super::replicates::Part;
use crate::blocks::Review;

/// How well the folds agree on the mean of one quantity.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Balance {
    /// Gelman and Rubin's R̂ between the chains: near 1 if each has seen the whole distribution.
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
    /// Of log p, and then of the parts of f.
    pub(super) review: &'a Review,
    /// The least difference that counts, relative to a quantity's spread.
    pub(super) resolution: f64,
}

impl Scales<'_> {
    /// For a column of the review. `imprecision` is the variance that inexact masses give it.
    pub(super) fn balance(&self, part: &Part, column: usize, imprecision: f64) -> Balance {
        let (review, jackknife) = (self.review, self.jackknife);
        let n_compared = review.batch_counts[0] as f64;
        let within = review.variance[column] / review.r_hat[column].powi(2);
        let left = variance(&jackknife.deviations(&part.average.without)) * n_compared;
        let gap = part.plain.whole - part.average.whole;
        // A rare value of f that is due a few stays may get none, and then shows no spread. So as
        // in the score test of a count, the gap adds variance. A meeting counts for both its folds.
        let stay = review.autocorrelation_time[review.mean.len() - 1].max(1.0) / self.n_draws;
        let unseen = if column > 0 {
            gap.abs() * 2.0 * stay * part.largest
        } else {
            0.0
        };
        let t = gap / (self.gap_variance(part, column) + imprecision + unseen).sqrt();
        Balance {
            r_hat: review.r_hat[column],
            r_hat_left: match left > 1e-24 * review.variance[column] && self.n_draws > n_compared {
                true => ((1.0 + left / within) * (1.0 - n_compared / self.n_draws)).sqrt(),
                false => 1.0,
            },
            t: if t.is_finite() { t } else { 0.0 },
        }
    }

    /// The variance of the plain mean less the estimate.
    ///
    /// That is a sum of one gap for each fold. Two gaps covary by just the product of what each
    /// fold does to the other's. The jackknife counts those terms twice, and under a wrong p also
    /// takes part of the signal for noise, so it serves only as a bound from below.
    pub(super) fn gap_variance(&self, part: &Part, column: usize) -> f64 {
        let (jackknife, n_folds) = (self.jackknife, self.jackknife.shares.len());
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
        unbiased.max(least) + one_visit + self.review.variance[column] * self.resolution.powi(2)
    }
}
