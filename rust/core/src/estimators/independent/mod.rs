//! Averages over independent draws, with log Z and error bars.
//!
//! An estimate takes two passes over the states. The first makes a [`Profile`] of their masses,
//! from which a [`Solution`] finds Z and so every weight. The second makes the [`Totals`] of f under
//! those weights. Both passes add over disjoint sets of states, so they also serve tables that
//! never meet on one machine.

mod averages;
mod block;
mod fit;
mod inclusion;
mod listing;
mod noise;
mod options;
mod precision;
mod profile;
mod proposal;
mod proposal_sums;
mod report;
mod seen;
mod solution;
mod solve;
mod states;
mod totals;
mod unbiased;
mod uncertain;
mod weighing;
mod weights;

pub use averages::Importance;
pub use fit::Fit;
pub(crate) use fit::z_score;
pub(crate) use inclusion::Inclusion;
pub use listing::Listing;
pub use options::{Method, Options, Solver};
pub use precision::Precision;
pub use profile::Profile;
pub use report::Estimate;
pub use solution::Solution;
pub use totals::Totals;
pub use uncertain::Uncertain;

use crate::{Accumulator, Result, parallel};

impl Accumulator {
    /// The average of f and log Z, taking the draws as independent.
    pub fn estimate(&self, options: &Options) -> Result<Estimate> {
        let kept = self.kept()?;
        parallel::on_one_crew(|| {
            let profile = Profile::of_all(self, &kept, options.method.log_z().is_some());
            let solution = Solution::new(&profile, options)?;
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
