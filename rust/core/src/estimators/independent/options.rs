//! What to estimate.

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
    pub(super) fn log_z(self) -> Option<f64> {
        match self {
            Self::Calibrated { log_z } | Self::HorvitzThompson { log_z } => Some(log_z),
            Self::SelfConsistent | Self::Unbiased => None,
        }
    }

    pub(super) fn is_unbiased(self) -> bool {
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
    /// Whether to find what is certain of f, as [`Estimate::seen`](crate::Estimate) holds.
    #[doc(hidden)]
    pub is_bounded: bool,
}

/// The iteration for Z. All reach the same Z.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum Solver {
    /// Newton's method inside a bracket: a handful of steps in every case.
    #[default]
    Newton,
    /// Z ← Z·Σu. Its error shrinks by about M/N a step, so it is slow where few states repeat.
    Picard,
    /// The secant method inside a bracket.
    Secant,
}
