//! Error bars from the replicates with one fold deleted.
//!
//! Replicate j has weight 1 − w, for w the fold's share of the draws. That is the usual
//! (K − 1)/K for equal folds, and keeps the variance of a mean unbiased for unequal ones.

use crate::report::report;
use crate::{Result, memory};

report! {
    /// Numbers with their jackknife error bars.
    #[derive(Clone, Debug, Default)]
    #[non_exhaustive]
    pub struct Jackknifed {
        /// One entry for each real part.
        pub value: Vec<f64>,
        /// The squared standard errors.
        pub variance: Vec<f64>,
        /// What an interval should add to the variance, for states that were never visited.
        pub allowance: Vec<f64>,
        /// A row for each part and a column for each fold. The covariance of two parts is the dot
        /// product of their rows.
        pub deviations: Vec<f64>,
    }
}

impl Jackknifed {
    pub(crate) fn with_capacity(width: usize, n_folds: usize) -> Result<Self> {
        Ok(Self {
            value: memory::with_capacity(width)?,
            variance: memory::with_capacity(width)?,
            allowance: memory::with_capacity(width)?,
            deviations: memory::with_capacity(width * n_folds)?,
        })
    }

    pub(crate) fn push(&mut self, value: f64, deviations: &[f64], allowance: f64) {
        self.value.push(value);
        self.variance.push(variance(deviations));
        self.allowance.push(allowance);
        self.deviations.extend_from_slice(deviations);
    }
}

pub(crate) struct Jackknife {
    /// Each fold's share of the draws, w, and 1 − w.
    pub(crate) shares: Vec<f64>,
    pub(crate) weights: Vec<f64>,
}

impl Jackknife {
    /// For folds of so many draws.
    pub(crate) fn new(sizes: &[u64]) -> Self {
        let total: u64 = sizes.iter().sum();
        let share = |count: u64| count as f64 / total as f64;
        Self {
            shares: sizes.iter().map(|&size| share(size)).collect(),
            weights: sizes.iter().map(|size| share(total - size)).collect(),
        }
    }

    /// The replicates, centred and scaled so that their squares add up to the variance.
    pub(crate) fn deviations(&self, replicates: &[f64]) -> Vec<f64> {
        let pairs = || self.weights.iter().zip(replicates);
        let offsets = pairs().map(|(weight, value)| weight * (value - replicates[0]));
        let centre = replicates[0] + offsets.sum::<f64>() / (replicates.len() - 1) as f64;
        let scaled = pairs().map(|(weight, value)| weight.sqrt() * (value - centre));
        scaled.collect()
    }

    /// Satterthwaite's, for the variance of a mean: K − 1 for equal folds, and fewer otherwise.
    pub(crate) fn degrees_of_freedom(&self) -> f64 {
        let n_folds = self.shares.len();
        if self.shares.iter().all(|&share| share == self.shares[0]) {
            return (n_folds - 1) as f64;
        }
        let lever = |k: usize| self.shares[k].powi(2) / self.weights[k];
        let term = |j: usize, k: usize| match j == k {
            true => self.shares[k].powi(2),
            false => lever(j) * lever(k),
        };
        let terms = (0..n_folds).flat_map(|j| (0..n_folds).map(move |k| term(j, k)));
        terms.sum::<f64>().recip()
    }
}

pub(crate) fn variance(deviations: &[f64]) -> f64 {
    deviations.iter().map(|x| x * x).sum()
}
