//! log Z: of the masses that the chains follow, and of p where those are a proposal's.

use super::jackknife::{Jackknife, variance};
use super::proposal::Weights;
use super::replicates::Replicates;
use crate::Result;
use crate::error::refuse;

/// An estimate of log Z. Its logarithms count from the largest log p that the chains follow.
pub(super) struct Normaliser {
    pub(super) log_z: f64,
    pub(super) deviations: Vec<f64>,
    /// The mass of the states visited.
    pub(super) log_seen: f64,
}

impl Normaliser {
    /// +∞, without an error bar, if no two folds share a state.
    pub(super) fn new(replicates: &Replicates, jackknife: &Jackknife) -> Self {
        let log_seen = replicates.log_seen();
        let (log_z, deviations) = match replicates.normaliser() {
            Some((log_z, inverse)) => (log_z, jackknife.deviations(&inverse.without)),
            None => (f64::INFINITY, vec![f64::NAN; jackknife.shares.len()]),
        };
        Self {
            // Z cannot be less than the mass in hand.
            log_z: log_z.max(log_seen),
            deviations: deviations.iter().map(|of_inverse| -of_inverse).collect(),
            log_seen,
        }
    }

    /// A proposal's log Z as the user states it, and the estimate less that in standard errors.
    /// `slack` is how far the masses, and the mass never visited, may put the estimate off.
    pub(super) fn stated(&self, log_z: f64, slack: f64) -> Result<(Self, f64)> {
        if !log_z.is_finite() {
            refuse!("log_z_q is {log_z}: it must be finite");
        }
        if log_z < self.log_seen - slack {
            refuse!(
                "log_z_q is too small by at least {:.3e}, since the states visited alone have more \
                 mass: give it on the scale of log_q, or leave it out",
                self.log_seen - log_z
            );
        }
        let stated = Self {
            log_z,
            deviations: vec![0.0; self.deviations.len()],
            log_seen: self.log_seen,
        };
        let noise = variance(&self.deviations) + slack * slack;
        Ok((stated, (self.log_z - log_z) / noise.sqrt()))
    }

    /// That of p, which is that of q times the mean weight.
    pub(super) fn of_target(
        &self,
        weights: &Weights,
        replicates: &Replicates,
        jackknife: &Jackknife,
    ) -> Self {
        let share = replicates.cells.masses(self.log_seen);
        let weighted = |state| share(state) * weights.of_state[state];
        let seen_weight: f64 = replicates.visits.states().map(weighted).sum();
        let log_seen = self.log_seen + weights.log_mean + seen_weight.ln();
        let of_weights = jackknife.deviations(&weights.part.average.without);
        let pairs = self.deviations.iter().zip(of_weights);
        Self {
            log_z: (self.log_z + weights.log_mean).max(log_seen),
            deviations: pairs.map(|(of_q, of_weights)| of_q + of_weights).collect(),
            log_seen,
        }
    }

    /// The share of Z on states that were not visited.
    pub(super) fn missing_mass(&self) -> f64 {
        0.0 - (self.log_seen - self.log_z).exp_m1()
    }
}
