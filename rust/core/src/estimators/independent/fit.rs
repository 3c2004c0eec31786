//! Whether the counts fit independent draws from the given p.
//!
//! Given the set of states seen, independent draws make the counts nearly independent Poisson
//! variables without their zeros, tied only by their total. Each statistic compares a sum over the
//! states with its mean under that law, so none depends on the order of the draws. A cap chooses
//! its states without a look at their counts, so the law holds for those it keeps.

use multiversion::multiversion;

use super::block::Block;
use super::solution::Solution;
use crate::numerics::buckets::plus;
use crate::numerics::lanes::{dot, sum};
use crate::numerics::moments::BLOCK;
use crate::report::report;
use crate::table::Tolerance;

/// States with at least this expected count are compared with it one by one.
pub(super) const FREQUENT: f64 = 5.0;

/// States further down in log p never repeat, and their fourth powers must stay finite.
const DEEPEST: f64 = 100.0;

/// Rounding in log p is excused up to this size. More would spoil the estimate itself.
const MOST_ROUNDING: f64 = 0.01;

/// A state due this many draws is still missed once in 20,000 samples, and leaves no trace.
const MISSABLE_DRAWS: f64 = 10.0;

report! {
    /// Statistics of the fit between the counts and the masses.
    ///
    /// For independent draws each z-score has tails no heavier than about a standard normal's. It is 0
    /// where there is nothing to test.
    #[derive(Clone, Copy, Debug)]
    #[non_exhaustive]
    pub struct Fit {
        /// The number of states that independent draws would hit exactly once.
        pub expected_singletons: f64,
        /// Positive if more states than that were drawn once.
        pub z_singletons: f64,
        /// Positive if the counts rise with p more steeply than in proportion.
        pub z_temperature: f64,
        /// Positive if the frequent states' counts scatter too widely about their means.
        pub z_dispersion: f64,
        /// Positive if states repeat too often for the given log Z, as they do if it is too large.
        pub z_normaliser: f64,
        /// The number of frequent states.
        #[doc(hidden)]
        pub n_frequent: f64,
        /// Their χ² with nothing excused, and a little added since counts are whole numbers.
        #[doc(hidden)]
        pub chi_square: f64,
    }
}

/// The sums over states behind a [`Fit`]. They add over disjoint sets of states.
///
/// A state has count c, of mean m and variance v, chance r of c = 1, and depth x below the origin.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub(super) struct FitSums {
    /// Σr, Σr(1−r) and Σr(m−1).
    once: [f64; 3],
    /// Σ(c−m) and Σ(c−m)·x.
    surplus: [f64; 2],
    /// Σv·xᵏ.
    powers: [f64; 5],
    /// The number of frequent states, their χ², and that for the lower tail.
    frequent: [f64; 3],
    /// Σm·r, Σm²·r and Σm(1−r). Only for a given Z.
    normaliser: [f64; 3],
}

/// For each state of a block: c − m, v, x, x² and v·x².
#[multiversion(targets("x86_64+avx2"))]
fn find_terms(block: &mut Block, counts: &[f64], depths: &[f64]) {
    let [surplus, v, x, xx, vxx] = &mut block.scratch;
    for (i, (count, &depth)) in (0..BLOCK).zip(counts.iter().zip(depths)) {
        surplus[i] = count - 1.0 - block.repeats[i];
        v[i] = block.count[i] * (block.again[i] + block.pi[i] * block.once[i]);
        x[i] = if depth < DEEPEST { depth } else { DEEPEST };
        xx[i] = x[i] * x[i];
        vxx[i] = v[i] * xx[i];
    }
}

impl FitSums {
    /// Adds a block of states, given their counts and depths.
    pub(super) fn add(
        &mut self,
        solution: &Solution,
        block: &mut Block,
        counts: &[f64],
        depths: &[f64],
    ) {
        find_terms(block, counts, depths);
        let len = block.len;
        let (means, once) = (&block.count[..len], &block.once[..len]);
        let [surplus, v, x, xx, vxx] = &block.scratch;
        let (surplus, v, vxx) = (&surplus[..len], &v[..len], &vxx[..len]);
        add(
            &mut self.once,
            [
                sum(once),
                dot(once, &block.again),
                dot(once, &block.repeats),
            ],
        );
        add(&mut self.surplus, [sum(surplus), dot(surplus, x)]);
        add(
            &mut self.powers,
            [sum(v), dot(v, x), sum(vxx), dot(vxx, x), dot(vxx, xx)],
        );
        let slack = slack(solution);
        for i in (0..len).filter(|&i| means[i] >= FREQUENT) {
            // Unlike Pearson's, this denominator keeps the upper tail within that of χ².
            let excess = (surplus[i].abs() - slack * means[i]).max(0.0);
            let square = 3.0 * excess * excess / (counts[i] + 2.0 * means[i]);
            let whole = (surplus[i] * surplus[i] + 0.25) / v[i].max(means[i] / 2.0);
            add(&mut self.frequent, [1.0, square, whole]);
        }
        if solution.options.method.log_z().is_some() {
            let (once, slope) = (&block.weights.once[..len], &block.weights.slope[..len]);
            add(
                &mut self.normaliser,
                [sum(once), dot(once, means), sum(slope)],
            );
        }
    }

    /// Adds states that are sure to be drawn only once.
    pub(super) fn add_singletons(&mut self, n_states: f64) {
        self.once[0] += n_states;
    }

    pub(super) fn merge(&mut self, other: &Self) {
        add(&mut self.once, other.once);
        add(&mut self.surplus, other.surplus);
        add(&mut self.powers, other.powers);
        add(&mut self.frequent, other.frequent);
        add(&mut self.normaliser, other.normaliser);
    }

    pub(super) fn finish(&self, solution: &Solution) -> Fit {
        let finite = |z: f64| if z.is_nan() { 0.0 } else { z.clamp(-1e9, 1e9) };
        Fit {
            expected_singletons: self.once[0],
            z_singletons: finite(self.singletons(solution)),
            z_temperature: finite(self.temperature(solution)),
            z_dispersion: finite(self.dispersion()),
            z_normaliser: finite(self.normaliser(solution)),
            n_frequent: self.frequent[0],
            chi_square: self.frequent[2],
        }
    }

    /// The number of singletons, less its regression on the total count, which Z decides.
    fn singletons(&self, solution: &Solution) -> f64 {
        let [expected, variance, coupling] = self.once;
        let slope = coupling / self.powers[0];
        let gap = solution.profile.n_singletons as f64 - expected + slope * self.surplus[0];
        let excused = slack(solution) * coupling * 2.0 * (1.0 - slope).abs();
        z_score(gap, excused, variance - slope * coupling, 1.0)
    }

    /// The score for the exponent of p, less its regression on the total count.
    fn temperature(&self, solution: &Solution) -> f64 {
        let total = self.powers[0];
        let [_, mean, second, third, fourth] = self.powers.map(|sum| sum / total);
        // The floor is far above what cancellation leaves where p is flat.
        let spread = (second - mean * mean).max(0.0) + 1e-12 * (1.0 + second);
        let tails = fourth - mean * (4.0 * third - mean * (6.0 * second - 3.0 * mean * mean));
        let gap = mean * self.surplus[0] - self.surplus[1];
        let excused = slack(solution) * total * spread.sqrt();
        let step = (tails / spread).max(spread).sqrt();
        z_score(gap, excused, total * spread, step)
    }

    /// χ² as a normal deviate, by Wilson and Hilferty's cube root.
    fn dispersion(&self) -> f64 {
        let [n_states, chi_square, _] = self.frequent;
        let variance = 2.0 / (9.0 * n_states);
        ((chi_square / n_states).cbrt() - 1.0 + variance) / variance.sqrt()
    }

    /// N·(1 − Σu), whose variance is that of Horvitz and Thompson's estimate of a constant.
    fn normaliser(&self, solution: &Solution) -> f64 {
        if solution.options.method.log_z().is_none() {
            return 0.0;
        }
        let past_cap = (solution.profile.n_draws - solution.profile.n_kept_draws) as f64;
        let [once, weighted, slope] = self.normaliser;
        let (once, weighted) = (once + past_cap, weighted + past_cap);
        let excused = MISSABLE_DRAWS + slack(solution) * slope;
        let (variance, step) = (once * slope / (once + slope), (weighted / once).max(1.0));
        z_score(self.surplus[0], excused, variance.max(1.0), step)
    }
}

#[inline(always)]
fn add<const N: usize>(sums: &mut [f64; N], terms: [f64; N]) {
    *sums = plus(*sums, terms);
}

/// How far a log p may be off without blame. In 10¹² draws the counts resolve float32 rounding.
fn slack(solution: &Solution) -> f64 {
    let rounding = 4.0 * solution.step_of_drawn_masses();
    let excused = if rounding < 8.0 * MOST_ROUNDING {
        rounding.min(MOST_ROUNDING)
    } else {
        0.0
    };
    Tolerance(solution.profile.tolerance).on_log_p(solution.profile.origin) + excused
}

/// The normal deviate for a sum that is `gap` from its mean, of which `excused` does not count.
///
/// A sum of rare steps is far from normal: one step can be thirty standard deviations. So this is
/// the root of the deviance of a Poisson number of steps of this size, corrected for continuity.
pub(crate) fn z_score(gap: f64, excused: f64, variance: f64, step: f64) -> f64 {
    let steps = (gap.abs() - excused) / step - 0.5;
    if steps <= 0.0 {
        return 0.0;
    }
    let expected = (variance / (step * step)).max(1e-100);
    let ratio = steps / expected;
    let deviance = match ratio < 1e-6 {
        true => steps * ratio,
        false => 2.0 * ((expected + steps) * ratio.ln_1p() - steps),
    };
    deviance.sqrt().copysign(gap)
}
