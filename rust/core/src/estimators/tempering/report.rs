//! What draws at several temperatures show. The limits and the wording are the Python package's.

use super::mixing::Mixing;
use super::order::Order;
use super::weights::Weights;
use crate::Layout;
use crate::report::report;

report! {
    /// The estimates. Lists run over the β that were asked for, and then over the real parts of f.
    #[derive(Default)]
    pub struct TemperedEstimate {
        pub(super) layout: Option<Layout>,
        pub(super) at: Vec<f64>,
        pub(super) average: Curve,
        /// MBAR's average.
        pub(super) plain: Curve,
        /// +∞, with NaN for its deviations, if the folds do not meet on the same states.
        pub(super) log_z: Curve,
        /// MBAR's log Z less that at the smallest β of the ladder.
        pub(super) log_z_ratio: Curve,
        pub(super) degrees_of_freedom: f64,
        /// The share of Z on states that were not visited.
        pub(super) missing_mass: Vec<f64>,
        /// For each real part of f, whether it is the same on every state.
        pub(super) is_constant: Vec<bool>,
        /// The step that the intervals take the lowest energies to be rounded to.
        pub(super) energy_step: f64,
        /// The root mean square of the difference between two energies given for one state.
        pub(super) mismatch: f64,
        pub(super) n_states: usize,
        pub(super) n_runs: usize,
        /// The number of groups or blocks of runs that count as independent.
        pub(super) n_folds: usize,
        /// Whether those are blocks.
        pub(super) is_cut: bool,
        /// The share of draws on states that another fold visited too.
        pub(super) shared_draws: f64,
        /// Whether runs hand states to each other, as the walkers of an ensemble do.
        pub(super) runs_swap_states: bool,
        /// Whether the states seem to be nothing but rounded energies.
        pub(super) states_are_energies: bool,
        /// The draws in stretches that repeat earlier ones.
        pub(super) n_repeated: usize,
        pub(super) ladder: Rungs,
        pub(super) reach: Reach,
        pub(super) order: Order,
        pub(super) mixing: Mixing,
        /// For each β and part: R̂ between folds, once the masses have reweighted shared states.
        pub(super) r_hat_left: Vec<f64>,
        pub(super) gaps: Gaps,
        /// At the first β, if they were asked for.
        pub(super) weights: Option<Weights>,
    }

    /// Numbers, and the variances that their intervals add to the jackknife's.
    #[derive(Default)]
    pub struct Curve {
        pub(super) value: Vec<f64>,
        /// A row for each number and a column for each fold. Covariances are dot products of rows.
        pub(super) deviations: Vec<f64>,
        /// For states never visited.
        pub(super) unseen: Vec<f64>,
        pub(super) rounding: Vec<f64>,
        /// For the differences between repeats that the tolerance let through.
        pub(super) discrepancy: Vec<f64>,
    }

    /// The temperatures that were sampled.
    #[derive(Default)]
    pub struct Rungs {
        /// In increasing order.
        pub(super) betas: Vec<f64>,
        pub(super) sizes: Vec<f64>,
        /// How far each gap between them is bridged, from 0 to 1.
        pub(super) overlaps: Vec<f64>,
        /// Whether MBAR's equations were solved, in every replicate too.
        pub(super) has_converged: bool,
        pub(super) energy_gaps: Gaps,
    }

    /// How many draws speak for each β that was asked for.
    #[derive(Default)]
    pub struct Reach {
        /// Kish's effective number.
        pub(super) effective_draws: Vec<f64>,
        /// That, over the energy's correlation time.
        pub(super) independent_draws: Vec<f64>,
        /// The effective number of folds, by their weights.
        pub(super) effective_folds: Vec<f64>,
        /// The effective number of draws by their squared weights, on which the error bar rests.
        pub(super) error_draws: Vec<f64>,
    }

    /// MBAR's averages less ours. They differ only by noise if the visits follow the masses.
    #[derive(Default)]
    pub struct Gaps {
        pub(super) size: Vec<f64>,
        /// The jackknife's variance of that, with the allowances.
        pub(super) variance: Vec<f64>,
        /// The variance that MBAR's average would have if the draws were independent.
        pub(super) least_variance: Vec<f64>,
    }
}
