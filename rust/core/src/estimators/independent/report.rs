//! From the sums to the estimate and its error bars.
//!
//! Linearising the estimating equations gives, for any y on the states seen,
//! V(y) = [Σu²(1−q)·y² − (Σu·r·y)²/N]·N/(N−1). The average has variance V(f − b), where the
//! baseline b depends on the method, and log Z has V(1)/(Σd)².

use super::{Fit, Method, Solution, Sums};
use crate::numerics::moments::Moments;
use crate::{Result, memory};

/// A state never drawn leaves no trace in V. So intervals add this many imagined draws of rare
/// states, with the spread of f over the states seen. Four is about the square of the 95%
/// quantile, as in Agresti and Coull's interval; with one, concentrated cases fall to 80% coverage.
const UNSEEN_DRAWS: f64 = 4.0;

/// Numbers with their error bars. NaN stands for what cannot be known.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Uncertain {
    /// One entry for each real part.
    pub value: Vec<f64>,
    /// The squared standard errors.
    pub variance: Vec<f64>,
    /// What an interval should add to the variance, for states that were never drawn.
    pub allowance: Vec<f64>,
    /// The covariance matrix in row order, or nothing if it was not asked for.
    pub covariance: Vec<f64>,
}

/// What independent draws say about f and Z.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Estimate {
    /// The average of f.
    pub average: Uncertain,
    /// The sample mean of the same draws.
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
}

impl Solution {
    /// The estimate, from the sums over all the states of this solution's profile.
    pub fn report(&self, sums: &Sums) -> Result<Estimate> {
        let n = self.profile.n_draws as f64;
        let missing_mass = match self.options.method.log_z() {
            Some(_) => 0.0 - (self.log_seen - self.log_z).exp_m1(),
            None if n == 1.0 => f64::NAN,
            None => sums.totals.missed / n,
        };
        Ok(Estimate {
            average: self.average(sums, n)?,
            plain: self.plain(sums, n)?,
            log_z: self.normaliser(sums, n),
            missing_mass,
            n_draws: self.profile.n_draws,
            n_states: self.profile.n_states,
            n_singletons: self.profile.n_singletons,
            steps: self.steps,
            fit: sums.fit.finish(self),
        })
    }

    fn average(&self, sums: &Sums, n: f64) -> Result<Uncertain> {
        let moments = &sums.moments;
        let (average, width) = (&moments.average, moments.average.width());
        let zero = Moments::new(width, false)?;
        let baseline = match self.options.method {
            Method::HorvitzThompson { .. } => &zero,
            Method::Calibrated { .. } => &moments.doubt,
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

        let (doubt, once, even) = (&moments.doubt, &moments.once, &moments.even);
        let covariance = |i, j| {
            let squares = doubt.product(i, j)
                + doubt.weight * doubt.gap(baseline, i) * doubt.gap(baseline, j);
            let drift = |k| once.weight * once.gap(baseline, k);
            per_draw(squares - drift(i) * (drift(j) / n), n)
        };
        let spread = |j: usize| even.squares[j] / even.weight + even.gap(baseline, j).powi(2);
        let value = |j| average.mean(j) - unspent * average.gap(baseline, j);
        self.uncertain(width, value, covariance, |j| {
            UNSEEN_DRAWS * spread(j) / (n * n)
        })
    }

    fn plain(&self, sums: &Sums, n: f64) -> Result<Uncertain> {
        let width = sums.moments.average.width();
        match &sums.plain {
            Some(plain) => self.uncertain(
                width,
                |j| plain.mean(j),
                |i, j| per_draw(plain.product(i, j), n),
                |_| 0.0,
            ),
            None => self.uncertain(width, |_| f64::NAN, |_, _| f64::NAN, |_| 0.0),
        }
    }

    fn normaliser(&self, sums: &Sums, n: f64) -> Uncertain {
        let one = |value, variance, allowance| Uncertain {
            value: vec![value],
            variance: vec![variance],
            allowance: vec![allowance],
            covariance: Vec::new(),
        };
        if let Some(log_z) = self.options.method.log_z() {
            return one(log_z, 0.0, 0.0);
        }
        if self.log_z == f64::INFINITY {
            return one(
                if n == 1.0 { f64::NAN } else { f64::INFINITY },
                f64::NAN,
                0.0,
            );
        }
        // V(1) rearranged by u²(1−q) = u·r·(1−π)/N and Σu·r + Σd = 1, so that it does not cancel
        // when almost nothing repeats.
        let totals = &sums.totals;
        let variance = per_draw(totals.once * (totals.slope / n) - totals.once_pi, n);
        let log_z = self.profile.origin + (self.log_z + (n / self.n).ln());
        one(
            log_z,
            variance.max(0.0) * (n / totals.slope).powi(2),
            UNSEEN_DRAWS / (n * n),
        )
    }

    fn uncertain(
        &self,
        width: usize,
        value: impl Fn(usize) -> f64,
        covariance: impl Fn(usize, usize) -> f64,
        allowance: impl Fn(usize) -> f64,
    ) -> Result<Uncertain> {
        let clipped = |i, j| match covariance(i, j) {
            variance if i == j && variance < 0.0 => 0.0,
            entry => entry,
        };
        let entries = if self.options.covariance {
            width * width
        } else {
            0
        };
        Ok(Uncertain {
            value: memory::collected((0..width).map(value))?,
            variance: memory::collected((0..width).map(|j| clipped(j, j)))?,
            allowance: memory::collected((0..width).map(allowance))?,
            covariance: memory::collected((0..entries).map(|at| clipped(at / width, at % width)))?,
        })
    }
}

/// A sum of squares over N draws as the variance of their mean. One draw gives none.
fn per_draw(squares: f64, n: f64) -> f64 {
    if n > 1.0 {
        squares / (n * (n - 1.0))
    } else {
        f64::NAN
    }
}
