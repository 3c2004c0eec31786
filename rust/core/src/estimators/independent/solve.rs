//! The normaliser Z that makes the weights add up to 1.
//!
//! Σu = 1 cancels when almost nothing repeats, so it is solved as Σ(N·u − 1) = N − M: the repeats
//! that Z predicts equal the repeats seen. The map Z ↦ Z·Σu is increasing and convex (Braams 2025).

use super::block::Block;
use super::options::Solver;
use super::profile::Node;
use crate::Result;
use crate::error::refuse;
use crate::numerics::lanes::dot;
use crate::numerics::moments::BLOCK;

const RELATIVE_ERROR: f64 = 1e-13;
const MAX_STEPS: u32 = 50_000;

/// The equation for Z, in units of the profile's origin. Needs 1 < M < N.
pub(super) struct Equation<'a> {
    pub(super) nodes: &'a [Node],
    pub(super) seen_mass: f64,
    pub(super) n_draws: u64,
    pub(super) n_states: u64,
    pub(super) n_singletons: u64,
}

impl Equation<'_> {
    /// Z and the number of steps taken.
    pub(super) fn solve(&self, solver: Solver) -> Result<(f64, u32)> {
        let n = self.n_draws as f64;
        let repeats_seen = (self.n_draws - self.n_states) as f64;
        let masses: Vec<f64> = self.nodes.iter().map(|node| (-node.depth).exp()).collect();
        let shares: Vec<f64> = self.nodes.iter().map(|node| node.share).collect();
        let mut block = Block::new();
        // A state's expected repeats are at most (N − 1)π, which bounds Z from above.
        let (mut low, mut high) = (self.seen_mass, self.seen_mass * ((n - 1.0) / repeats_seen));
        let good_turing = self.seen_mass * (n / (self.n_draws - self.n_singletons) as f64);
        let mut z = good_turing.min(high).max(low);
        let mut previous: Option<(f64, f64)> = None;
        for step in 1..=MAX_STEPS {
            let (mut repeats, mut slope) = (0.0, 0.0);
            for (masses, shares) in masses.chunks(BLOCK).zip(shares.chunks(BLOCK)) {
                for (pi, mass) in block.pi.iter_mut().zip(masses) {
                    *pi = mass / z;
                }
                block.include(masses.len(), n);
                repeats += dot(shares, &block.repeats);
                slope += dot(shares, &block.weights.slope);
            }
            let surplus = repeats - repeats_seen;
            if surplus.abs() <= RELATIVE_ERROR * slope || high - low <= RELATIVE_ERROR * low {
                return Ok((z * (1.0 + surplus / slope), step));
            }
            *(if surplus > 0.0 { &mut low } else { &mut high }) = z;
            let next = match (solver, previous) {
                (Solver::Newton, _) => z * slope / (slope - surplus),
                (Solver::Secant, Some((z0, h0))) => z - z * surplus * (z - z0) / (z * surplus - h0),
                // Exact if no state were likely to repeat twice, and far enough for a secant.
                (Solver::Secant, None) => z * repeats / repeats_seen,
                (Solver::Picard, _) => z * (1.0 + surplus / n),
            };
            previous = Some((z, z * surplus));
            z = if (low..=high).contains(&next) {
                next
            } else {
                (low * high).sqrt()
            };
        }
        refuse!(
            "solver {solver:?} has not converged after {MAX_STEPS} steps, because only \
             {repeats_seen} of {n} draws repeat a state: use the default solver"
        )
    }
}
