//! What to expect from N independent draws on a space that is given in full.
//!
//! The covariances are eqs. 5 and 7 of Braams (2025), "A better linear unbiased estimator for
//! averages over discrete structures".

use crate::error::refuse;
use crate::estimators::independent::Inclusion;
use crate::samplers::Categories;
use crate::{Result, memory};

/// At most 16 states are likelier than this. Among the others, a series sums all pairs at once.
const HEAVY: f64 = 1.0 / 16.0;
/// Beside the variances, term k of that series is below 14⁻ᵏ.
const SERIES_TERMS: usize = 14;

/// An estimator of the mean of f.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Estimator {
    /// The sample mean.
    Plain,
    /// Weights π/q, with Z known.
    HorvitzThompson,
    /// Weights π/q, with the Z that makes them sum to 1. The variance is to first order.
    SelfConsistent,
    /// Weights π/q with Z known, and the rest given to rare states. The variance is to first order.
    Calibrated,
}

/// States that share a probability.
struct Row {
    copies: f64,
    pi: f64,
    inclusion: Inclusion,
}

impl Row {
    /// The probability of all the copies together.
    fn mass(&self) -> f64 {
        self.copies * self.pi
    }

    fn odds(&self) -> f64 {
        self.pi / (1.0 - self.pi)
    }

    /// N·u·(1−q).
    fn missed_count(&self) -> f64 {
        self.inclusion.count() * self.inclusion.missed
    }

    /// N times the variance of one state's weight: u²q(1−q), where u·q = π.
    fn variance(&self) -> f64 {
        self.pi * self.missed_count()
    }

    /// N times the covariance of the weights of two different states.
    fn covariance(&self, other: &Self, n: f64) -> f64 {
        let both = self.missed_count() * other.missed_count();
        if both == 0.0 {
            return 0.0;
        }
        // 1 − π₁ − π₂ = (1−π₁)(1−π₂)(1 − odds₁·odds₂), which takes the cancellation out of eq. 7.
        let odds = (self.odds() * other.odds()).min(1.0);
        both * (n * (-odds).ln_1p()).exp_m1() / n
    }
}

/// Every state's probability, and a number of draws.
pub struct Space {
    rows: Vec<Row>,
    n: f64,
}

impl Space {
    /// Entry i stands for `copies[i]` different states, each with that mass. `n` is at least 1.
    pub fn new(masses: Categories, copies: &[f64], n: u64) -> Result<Self> {
        let weights = masses.weights()?;
        if n == 0 || copies.len() != weights.values.len() {
            refuse!("n must be at least 1, and copies must have an entry for each mass");
        }
        let n = n as f64;
        let shares = weights.values.iter().map(|weight| weight / weights.total);
        let total: f64 = shares.clone().zip(copies).map(|(p, c)| p * c).sum();
        let rows = memory::collected(shares.zip(copies).map(|(share, &copies)| {
            let pi = share / total;
            let inclusion = Inclusion::new(pi, n);
            Row {
                copies,
                pi,
                inclusion,
            }
        }))?;
        Ok(Self { rows, n })
    }

    /// The expected number of distinct states drawn.
    pub fn expected_states(&self) -> f64 {
        self.sum(|row| self.n * row.mass() / row.inclusion.count())
    }

    /// The expected probability of the states not drawn.
    pub fn expected_missing_mass(&self) -> f64 {
        self.sum(|row| row.mass() * row.inclusion.missed)
    }

    /// The effective number of states that are drawn but might not have been. The first-order
    /// variance of [`Estimator::Calibrated`] needs it to be large.
    pub fn uncertain_states(&self) -> f64 {
        let total = self.n * self.sum(|row| row.copies * row.variance());
        let squares =
            self.n * self.sum(|row| row.copies * row.variance() * row.inclusion.variance_weight());
        if squares > 0.0 {
            total * total / squares
        } else {
            0.0
        }
    }

    /// The covariance of state `i`'s weight with each state's, for one copy of each: eq. 5 for
    /// the sample mean if `plain`, and otherwise eq. 7 for the Horvitz–Thompson estimator.
    pub fn covariances(&self, i: usize, plain: bool) -> Result<Vec<f64>> {
        let Some(own) = self.rows.get(i) else {
            refuse!("there is no state {i}: there are {}", self.rows.len());
        };
        memory::collected(self.rows.iter().enumerate().map(|(j, other)| {
            let scaled = match (plain, i == j) {
                (true, true) => own.pi * (1.0 - own.pi),
                (true, false) => -own.pi * other.pi,
                (false, true) => own.variance(),
                (false, false) => own.covariance(other, self.n),
            };
            scaled / self.n
        }))
    }

    /// The variance of an estimate of the mean of `f`, in time linear in the number of entries.
    pub fn variance(&self, f: &[f64], estimator: Estimator) -> Result<f64> {
        if f.len() != self.rows.len() {
            refuse!("f must have a value for each mass");
        }
        // To first order, an estimator that is exact on constants errs as Horvitz–Thompson does on
        // f − b. Its b is a weighted mean over the states drawn; here each weight is times q.
        let y = match estimator {
            Estimator::HorvitzThompson => memory::collected(f.iter().copied()),
            Estimator::Plain => self.centred(f, Row::mass),
            Estimator::SelfConsistent => self.centred(f, |row| row.mass() * row.inclusion.again),
            Estimator::Calibrated => self.centred(f, |row| row.copies * row.variance()),
        }?;
        let pairs = self.rows.iter().zip(&y);
        let scaled: f64 = if estimator == Estimator::Plain {
            pairs.map(|(row, y)| row.mass() * y * y).sum()
        } else {
            let own: f64 = pairs
                .map(|(row, y)| row.copies * row.variance() * y * y)
                .sum();
            own + self.light_pairs(&y) + self.heavy_pairs(&y)
        };
        Ok(scaled.clamp(0.0, f64::INFINITY) / self.n)
    }

    fn sum(&self, term: impl Fn(&Row) -> f64) -> f64 {
        self.rows.iter().map(term).sum()
    }

    /// `f` less its weighted mean; exactly zero for a constant.
    fn centred(&self, f: &[f64], weight: impl Fn(&Row) -> f64) -> Result<Vec<f64>> {
        let total = self.sum(&weight);
        let pairs = || self.rows.iter().zip(f);
        let likeliest = pairs().max_by(|a, b| a.0.pi.total_cmp(&b.0.pi));
        let origin = likeliest.map_or(0.0, |(_, &f)| f);
        let moment: f64 = pairs().map(|(row, f)| weight(row) * (f - origin)).sum();
        let mean = if total > 0.0 { moment / total } else { 0.0 };
        memory::collected(f.iter().map(|f| f - origin - mean))
    }

    /// N·Σ covariance·y₁·y₂ over ordered pairs of different states, neither of them heavy.
    ///
    /// The binomial series of (1 − odds₁·odds₂)ᴺ − 1 splits each covariance into products.
    fn light_pairs(&self, y: &[f64]) -> f64 {
        // The factors carry √(N choose k), a step at a time, so that nothing overflows.
        let steps: [f64; SERIES_TERMS] =
            std::array::from_fn(|k| ((self.n - k as f64).max(0.0) / (k + 1) as f64).sqrt());
        let (mut before, mut products) = ([0.0; SERIES_TERMS], [0.0; SERIES_TERMS]);
        for (row, y) in self.rows.iter().zip(y).filter(|(row, _)| row.pi <= HEAVY) {
            let mut factor = row.missed_count() * y;
            for ((step, before), products) in steps.iter().zip(&mut before).zip(&mut products) {
                factor *= step * row.odds();
                let all = row.copies * factor;
                *products += all * (2.0 * *before + (all - factor));
                *before += all;
            }
        }
        products.iter().rev().fold(0.0, |later, term| -term - later) / self.n
    }

    /// The same over the pairs with a heavy state.
    fn heavy_pairs(&self, y: &[f64]) -> f64 {
        let entries = || self.rows.iter().zip(y).enumerate();
        let mut total = 0.0;
        for (i, (heavy, heavy_y)) in entries().filter(|(_, (row, _))| row.pi > HEAVY) {
            for (j, (other, other_y)) in entries() {
                let partners = other.copies - f64::from(i == j);
                let orders = if other.pi > HEAVY { 1.0 } else { 2.0 };
                let pairs = orders * heavy.copies * partners;
                total += pairs * heavy.covariance(other, self.n) * heavy_y * other_y;
            }
        }
        total
    }
}
