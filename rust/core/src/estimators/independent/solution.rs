//! Z, and with it the weight of a state of any mass.

use super::solve::Equation;
use super::unbiased::ExpectedCounts;
use super::{Method, Options, Profile};
use crate::Result;
use crate::error::refuse;
use crate::numerics::lanes;
use crate::table::Tolerance;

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
            expected_counts: None,
        };
        if let Some(log_z) = options.method.log_z() {
            let log_seen = origin + solution.log_seen;
            if !log_z.is_finite() || log_seen - log_z > Tolerance(profile.tolerance).on_log_p(log_z)
            {
                refuse!(
                    "log_z is {log_z:?}, but the states seen already have log mass {log_seen:?}: \
                     give a finite log_z on the same scale as log_p, or leave it out"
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
