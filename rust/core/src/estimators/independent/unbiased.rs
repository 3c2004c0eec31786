//! The exactly unbiased weights: each state's expected count, given which states were drawn.
//!
//! Given the set of states and N, the counts are independent Poisson counts of mean t = λp, each
//! at least 1, conditioned on their sum. Z plays no part. The conditioning is an integral of
//! their characteristic function Φ over one turn, which the trapezoid rule gives to rounding. λ
//! is chosen so that the expected sum is N, which makes Φ a narrow bump and needs few nodes.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::inclusion::poisson_repeats;
use super::profile::{self, NODES, Node, Profile};
use crate::numerics::chebyshev::{self, Nodes};

/// Nodes where |Φ| is below e to this power add nothing.
const LOG_NEGLIGIBLE: f64 = -38.0;

pub(super) struct ExpectedCounts {
    /// λ, for masses relative to the profile's origin.
    rate: f64,
    /// Each e^(iθ), with its normalised weight.
    turns: Vec<(Complex64, Complex64)>,
    /// For crowded bins, the Chebyshev coefficients of the expected count.
    curves: Vec<Option<[f64; NODES]>>,
}

impl ExpectedCounts {
    /// Needs 1 < M < N.
    pub(super) fn new(profile: &Profile, nodes: &[Node], seen_mass: f64) -> Self {
        let repeats = (profile.n_kept_draws - profile.n_states) as f64;
        let (rate, variance) = solve_rate(nodes, seen_mass, repeats);
        let half = (4.5 * variance.sqrt() + 10.0).ceil();
        let mut turns = vec![(Complex64::ONE, Complex64::ONE)];
        for k in 1..=half as u64 {
            let angle = TAU * k as f64 / (2.0 * half + 1.0);
            let log_phi = log_characteristic(nodes, rate, seen_mass, repeats, angle);
            if log_phi.re < LOG_NEGLIGIBLE {
                break;
            }
            // Twice, for the conjugate node at −θ.
            turns.push((Complex64::cis(angle), 2.0 * log_phi.exp()));
        }
        let total: f64 = turns.iter().map(|(_, weight)| weight.re).sum();
        turns.iter_mut().for_each(|(_, weight)| *weight /= total);

        let mut counts = Self {
            rate,
            turns,
            curves: Vec::new(),
        };
        let grid = Nodes::<NODES>::new();
        let curve = |bin| {
            grid.coefficients(
                &grid
                    .positions
                    .map(|x| counts.integrate(profile::depth_at(bin, x))),
            )
        };
        counts.curves = profile
            .crowded_bins()
            .enumerate()
            .map(|(bin, crowded)| crowded.then(|| curve(bin)))
            .collect();
        counts
    }

    /// The expected count of a state at this depth below the profile's origin.
    #[inline]
    pub(super) fn at(&self, depth: f64) -> f64 {
        let (bin, position) = profile::locate(depth);
        match self.curves.get(bin) {
            Some(Some(curve)) if depth >= 0.0 => chebyshev::evaluate(curve, position),
            _ => self.integrate(depth),
        }
    }

    fn integrate(&self, depth: f64) -> f64 {
        let t = self.rate * (-depth).exp();
        self.turns
            .iter()
            .map(|(turn, weight)| (weight * truncated_mean(t * turn)).re)
            .sum()
    }
}

/// The λ at which the expected repeats are those seen, and the variance of the counts' sum there.
fn solve_rate(nodes: &[Node], seen_mass: f64, repeats_seen: f64) -> (f64, f64) {
    // Expected repeats are convex in t and at least t/2, so Newton's method descends from here.
    let mut rate = 2.0 * repeats_seen / seen_mass;
    loop {
        let (mut repeats, mut variance) = (0.0, 0.0);
        for node in nodes {
            let t = rate * (-node.depth).exp();
            let extra = poisson_repeats(t);
            repeats += node.share * extra;
            variance += node.share * (1.0 + extra) * if t < 40.0 { t - extra } else { 1.0 };
        }
        // The variance is also the slope of the repeats in log λ.
        let fall = (repeats - repeats_seen) / variance;
        rate *= 1.0 - fall;
        if fall.is_nan() || fall < 1e-12 {
            return (rate, variance);
        }
    }
}

/// log Φ(θ), for the repeats less those seen.
fn log_characteristic(
    nodes: &[Node],
    rate: f64,
    seen_mass: f64,
    repeats_seen: f64,
    angle: f64,
) -> Complex64 {
    let turn = Complex64::cis(angle);
    let turn_less_one = Complex64::new(-2.0 * (angle / 2.0).sin().powi(2), turn.im);
    let mut sum = rate * seen_mass * turn_less_one - Complex64::I * repeats_seen * angle;
    for node in nodes {
        let t = rate * (-node.depth).exp();
        sum -= node.share * (log_truncated_mean(t * turn) - log_truncated_mean(t.into()).re);
    }
    sum
}

/// Below this |s|, 1 − e⁻ˢ would cancel.
const SMALL: f64 = 0.05;

/// s/(1 − e⁻ˢ): the mean of a Poisson count that is not 0, continued to complex s.
fn truncated_mean(s: Complex64) -> Complex64 {
    if s.norm_sqr() < SMALL * SMALL {
        log_truncated_mean(s).exp()
    } else if s.re < -700.0 {
        Complex64::ZERO
    } else {
        s / (1.0 - (-s).exp())
    }
}

fn log_truncated_mean(s: Complex64) -> Complex64 {
    let square = s * s;
    if s.norm_sqr() < SMALL * SMALL {
        s / 2.0 - square * (1.0 / 24.0 - square * (1.0 / 2880.0 - square / 181_440.0))
    } else if s.re < 0.0 {
        // The same function, written so that no exponential overflows.
        s + truncated_mean(-s).ln()
    } else {
        truncated_mean(s).ln()
    }
}
