//! Averages over independent draws, with log Z and error bars.
//!
//! An estimate takes two passes over the states. The first makes a [`Profile`] of their masses,
//! from which a [`Solution`] finds Z and so every weight. The second makes the [`Totals`] of f under
//! those weights. Both passes add over disjoint sets of states, so they also serve tables that
//! never meet on one machine.

mod block;
mod fit;
mod inclusion;
mod listing;
mod noise;
mod precision;
mod profile;
mod proposal;
mod report;
mod solution;
mod solve;
mod totals;
mod unbiased;
mod uncertain;
mod weighing;

pub use fit::Fit;
pub(crate) use inclusion::Inclusion;
pub use listing::Listing;
pub use precision::Precision;
pub use profile::Profile;
pub use proposal::Importance;
pub use report::Estimate;
pub use solution::Solution;
pub use solve::Solver;
pub use totals::Totals;
pub use uncertain::Uncertain;

use crate::{Accumulator, Result, parallel};

/// How the states are weighted. Under a proposal, Z here is the proposal's normaliser.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum Method {
    /// By p over the chance of being drawn, at the Z that makes the weights add up to 1.
    #[default]
    SelfConsistent,
    /// By the expected count given the set of states: exactly unbiased, and never of higher
    /// variance than the sample mean.
    Unbiased,
    /// For a known Z, handing the unseen mass to states like the rarest ones seen.
    Calibrated {
        /// The natural logarithm of Z.
        log_z: f64,
    },
    /// For a known Z: exactly unbiased, but not exact on constants.
    HorvitzThompson {
        /// The natural logarithm of Z.
        log_z: f64,
    },
}

impl Method {
    fn log_z(self) -> Option<f64> {
        match self {
            Self::Calibrated { log_z } | Self::HorvitzThompson { log_z } => Some(log_z),
            Self::SelfConsistent | Self::Unbiased => None,
        }
    }

    fn is_unbiased(self) -> bool {
        matches!(self, Self::Unbiased | Self::HorvitzThompson { .. })
    }
}

/// What to estimate. Start from `Options::default()` and set fields.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Options {
    /// The weights.
    pub method: Method,
    /// The iteration for Z.
    pub solver: Solver,
    /// Whether to find the covariances between the parts of f, at a cost in its width squared.
    pub covariance: bool,
    /// Only these real parts of f.
    pub parts: Option<Vec<usize>>,
    /// For draws from a proposal, the target's log Z if that is known.
    pub target_log_z: Option<f64>,
}

impl Accumulator {
    /// The average of f and log Z, taking the draws as independent.
    pub fn estimate(&self, options: &Options) -> Result<Estimate> {
        let kept = self.kept()?;
        parallel::on_one_crew(|| {
            let solution = Solution::new(&Profile::of(self, &kept), options)?;
            solution.report(&Totals::of(self, &kept, &solution)?)
        })
    }

    /// The first pass of an estimate over several accumulators that share no state.
    pub fn profile(&self) -> Result<Profile> {
        Ok(Profile::of(self, &self.kept()?))
    }

    /// The second pass, given the solution for all their profiles merged.
    pub fn totals(&self, solution: &Solution) -> Result<Totals> {
        Totals::of(self, &self.kept()?, solution)
    }
}
