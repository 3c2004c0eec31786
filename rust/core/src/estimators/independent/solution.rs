//! Z, and with it the weight of a state of any mass.

use multiversion::multiversion;

use super::block::{Block, Column};
use super::options::{Method, Options};
use super::profile::Profile;
use super::solve::Equation;
use super::unbiased::ExpectedCounts;
use crate::Result;
use crate::error::refuse;
use crate::numerics::lanes;
use crate::numerics::rounding::Rounding;
use crate::table::{Discrepancy, Tolerance};

/// The weights for some draws, found from their [`Profile`].
///
/// Weights here are N times those of the estimate, so that a lone rare draw has weight 1.
pub struct Solution {
    pub(super) options: Options,
    pub(super) profile: Profile,
    /// The mass of the states kept, and Z, both as logarithms relative to the profile's origin.
    pub(super) log_seen: f64,
    pub(super) log_z: f64,
    /// The draws that Z accounts for. Under a cap, an unknown Z is that of the kept states' draws.
    pub(super) n: f64,
    pub(super) steps: u32,
    pub(super) rounding: Rounding,
    /// The largest of the target's log p.
    pub(super) top: f64,
    /// The variances that the tolerance has left in each state's values.
    pub(super) discrepancy: Discrepancy,
    /// The weights of `Method::Unbiased`. Every other method weighs a state by N·u.
    pub(super) expected_counts: Option<ExpectedCounts>,
}

impl Solution {
    /// Solves for Z, or checks the one given.
    pub fn new(profile: &Profile, options: &Options) -> Result<Self> {
        let &Profile {
            n_kept_draws: n_draws,
            n_states,
            n_singletons,
            origin,
            ..
        } = profile;
        if n_states == 0 {
            refuse!("nothing was drawn: add at least one draw before asking for an estimate");
        }
        let Some(&(top, _)) = profile.levels.sorted().first() else {
            refuse!("p is 0 on every draw kept: draw more, or from a proposal that is closer to p");
        };
        let nodes = profile.nodes();
        let seen_mass: f64 = nodes
            .iter()
            .map(|node| node.share * (-node.depth).exp())
            .sum();
        let mut solution = Self {
            options: options.clone(),
            profile: profile.clone(),
            log_seen: seen_mass.ln(),
            log_z: seen_mass.ln(),
            n: n_draws as f64,
            steps: 0,
            rounding: (profile.log_p_step)
                .map_or_else(|| Rounding::find(&profile.levels), Rounding::stated),
            top,
            discrepancy: profile.discrepancy.variances(profile.n_draws - n_states),
            expected_counts: None,
        };
        if let Some(log_z) = options.method.log_z() {
            let log_seen = origin + solution.log_seen;
            if !log_z.is_finite() || log_seen - log_z > solution.slack_on_log_z(log_z) {
                let (name, scale) = match profile.top_log_weight {
                    Some(_) => ("log_z_q", "log_q"),
                    None => ("log_z", "log_p"),
                };
                refuse!(
                    "{name} is {log_z:?}, but the states seen already have log mass {log_seen:?}: \
                     give a finite {name} on the same scale as {scale}, or leave it out"
                );
            }
            solution.log_z = solution.log_seen.max(log_z - origin);
            solution.n = profile.n_draws as f64;
        } else if n_states == n_draws {
            solution.log_z = f64::INFINITY;
        } else if n_states > 1 {
            let equation = Equation {
                nodes: &nodes,
                seen_mass,
                n_draws,
                n_states,
                n_singletons,
            };
            let (z, steps) = equation.solve(options.solver)?;
            (solution.log_z, solution.steps) = (z.max(seen_mass).ln(), steps);
            if options.method == Method::Unbiased {
                solution.expected_counts = Some(ExpectedCounts::new(profile, &nodes, seen_mass));
            }
        }
        Ok(solution)
    }

    /// How far a given normaliser may lie below the mass seen, as rounding can make it.
    fn slack_on_log_z(&self, log_z: f64) -> f64 {
        let tolerance = Tolerance(self.profile.tolerance);
        // Four steps, since a float32 model rounds more than once.
        let step = self.step_of_drawn_masses();
        let rounding = (step / 2.0).max((4.0 * step).min(0.01));
        let single = f64::from(log_z as f32) == log_z && log_z.fract() != 0.0;
        let own = if single {
            f64::from(f32::EPSILON) * log_z.abs()
        } else {
            0.0
        };
        tolerance.on_log_p(log_z) + rounding + own
    }

    /// The rounding in the largest of the masses that the draws follow, as far as it is known.
    pub(super) fn step_of_drawn_masses(&self) -> f64 {
        match self.profile.top_log_weight {
            Some(_) => 0.0,
            None => self.rounding.step(self.top),
        }
    }

    /// The variance of the error in a log p of this size.
    #[inline]
    pub(super) fn mass_variance(&self, log_p: f64) -> f64 {
        self.rounding.step(log_p).powi(2) / 12.0 + self.discrepancy.log_p
    }

    /// Fills a block with the states at these depths.
    pub(super) fn weigh(&self, block: &mut Block, depths: &[f64]) {
        find_probabilities(&mut block.pi, self, depths);
        block.include(depths.len(), self.n);
        match &self.expected_counts {
            None => block.weights.average = block.count,
            Some(counts) => {
                for (weight, &depth) in block.weights.average.iter_mut().zip(depths) {
                    *weight = counts.at(depth);
                }
            }
        }
    }

    /// Whether every draw has the weight 1/N, as when no state repeated and Z is not given.
    pub(super) fn is_plain(&self) -> bool {
        self.log_z == f64::INFINITY && self.profile.top_log_weight.is_none()
    }

    /// The target's log Z, if it is given.
    pub(super) fn known_target_log_z(&self) -> Option<f64> {
        match self.profile.top_log_weight {
            Some(_) => self.options.target_log_z,
            None => self.options.method.log_z(),
        }
    }

    /// How far a log p lies below the profile's origin.
    #[inline(always)]
    pub(super) fn depth(&self, log_p: f64) -> f64 {
        self.profile.origin - log_p
    }

    /// π for a state at this depth.
    #[inline(always)]
    pub(super) fn probability(&self, depth: f64) -> f64 {
        if self.profile.n_states == 1 && self.log_z == self.log_seen {
            // Exactly, so that a lone state's error is exactly 0.
            return 1.0;
        }
        lanes::exp(-depth - self.log_z)
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn find_probabilities(pi: &mut Column, solution: &Solution, depths: &[f64]) {
    for (pi, &depth) in pi.iter_mut().zip(depths) {
        *pi = solution.probability(depth);
    }
}
