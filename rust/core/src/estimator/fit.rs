//! Whether the counts fit independent draws from the given p.

use super::{Inclusion, Solution};

/// Statistics of the fit between the counts and the masses.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Fit {
    /// The number of states that independent draws would hit exactly once.
    pub expected_singletons: f64,
}

/// The sums over states behind a [`Fit`]. They add over disjoint sets of states.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub(super) struct FitSums {
    once: f64,
}

impl FitSums {
    /// Adds a block of states, given their counts, their probabilities and what those imply.
    pub(super) fn add(
        &mut self,
        _solution: &Solution,
        _counts: &[f64],
        _pi: &[f64],
        states: &[Inclusion],
    ) {
        self.once += states.iter().map(|state| state.once).sum::<f64>();
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.once += other.once;
    }

    pub(super) fn finish(&self, _solution: &Solution) -> Fit {
        Fit {
            expected_singletons: self.once,
        }
    }
}
