//! Numbers with their variances and covariances.

use crate::report::report;
use crate::{Result, memory};

/// A state never drawn leaves no trace in a variance. So intervals add this many imagined draws of
/// rare states, with the spread of f over the states seen. With four, small rings of spins fall short.
pub(crate) const UNSEEN_DRAWS: f64 = 9.0;

report! {
    /// Numbers with their error bars. NaN stands for what cannot be known.
    #[derive(Clone, Debug, Default)]
    #[non_exhaustive]
    pub struct Uncertain {
        /// One entry for each real part.
        pub value: Vec<f64>,
        /// The squared standard errors.
        pub variance: Vec<f64>,
        /// What an interval should add to the variance, for states that were never drawn and for
        /// rounding in the values given.
        pub allowance: Vec<f64>,
        /// The covariance matrix in row order, or nothing if it was not asked for.
        pub covariance: Vec<f64>,
    }

    /// One source of error in the real parts of f.
    #[derive(Clone, Debug, Default)]
    pub struct Spread {
        /// One entry for each real part.
        pub variance: Vec<f64>,
        /// The matrix in row order, or nothing if it was not asked for.
        pub covariance: Vec<f64>,
    }
}

impl Spread {
    pub(super) fn new(
        width: usize,
        with_covariance: bool,
        covariance: impl Fn(usize, usize) -> f64,
    ) -> Result<Self> {
        let clipped = |i, j| match covariance(i, j) {
            variance if i == j && variance < 0.0 => 0.0,
            entry => entry,
        };
        let entries = if with_covariance { width * width } else { 0 };
        Ok(Self {
            variance: memory::collected((0..width).map(|j| clipped(j, j)))?,
            covariance: memory::collected((0..entries).map(|at| clipped(at / width, at % width)))?,
        })
    }

    /// Multiplies each part's error by its factor.
    pub(super) fn scale(&mut self, factors: &[f64]) {
        for (variance, factor) in self.variance.iter_mut().zip(factors) {
            *variance *= factor * factor;
        }
        for (at, entry) in self.covariance.iter_mut().enumerate() {
            *entry *= factors[at / factors.len()] * factors[at % factors.len()];
        }
    }
}

impl Uncertain {
    /// With no allowance yet.
    pub(super) fn new(
        width: usize,
        with_covariance: bool,
        value: impl Fn(usize) -> f64,
        covariance: impl Fn(usize, usize) -> f64,
    ) -> Result<Self> {
        let errors = Spread::new(width, with_covariance, covariance)?;
        Ok(Self {
            value: memory::collected((0..width).map(value))?,
            variance: errors.variance,
            allowance: memory::filled(0.0, width)?,
            covariance: errors.covariance,
        })
    }

    pub(super) fn one(value: f64, variance: f64, allowance: f64) -> Self {
        Self {
            value: vec![value],
            variance: vec![variance],
            allowance: vec![allowance],
            covariance: Vec::new(),
        }
    }

    /// The covariance of two parts.
    pub(super) fn entry(&self, i: usize, j: usize) -> f64 {
        match i == j {
            true => self.variance[i],
            false => self.covariance[i * self.value.len() + j],
        }
    }
}

/// A sum of squares over N draws as the variance of their mean. One draw gives none.
pub(super) fn per_draw(squares: f64, n: f64) -> f64 {
    if n > 1.0 {
        squares / (n * (n - 1.0))
    } else {
        f64::NAN
    }
}
