//! From the draws to the estimates, their error bars and their diagnostics.

use super::checks::{self, Order};
use super::error_bars::ErrorBars;
use super::ladder::Ladder;
use super::mbar::Solution;
use super::normaliser::Normaliser;
use super::precision::Precision;
use super::series::Runs;
use super::summary::Summary;
use super::sums::{self, Sums};
use super::target::Target;
use super::visits::Visits;
use crate::error::refuse;
use crate::estimators::chains::Jackknifed;
use crate::estimators::chains::jackknife::Jackknife;
use crate::{Accumulator, Interrupt, Layout, Result, memory};

/// The largest β·E. Beyond it, a mass has no correct digit.
const MAX_EXPONENT: f64 = 1e15;

/// What draws at several temperatures say about f and Z. Lists run over the β that were asked for,
/// and then over the real parts of f.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TemperedEstimate {
    /// The form of f, or `None` if there is no f.
    pub layout: Option<Layout>,
    /// The β that were asked for.
    pub at: Vec<f64>,
    /// The average of f.
    pub average: Jackknifed,
    /// MBAR's average.
    pub plain: Jackknifed,
    /// log Z: +∞, with NaN for its variance, if the folds do not meet on the same states.
    pub log_z: Jackknifed,
    /// MBAR's log Z less that at the smallest β of the ladder.
    pub log_z_ratio: Jackknifed,
    /// Those of the Student intervals.
    pub degrees_of_freedom: f64,
    /// The share of Z on states that were not visited.
    pub missing_mass: Vec<f64>,
    /// For each real part of f, whether it is the same on every state.
    pub is_constant: Vec<bool>,
    /// The step that the intervals take the lowest energies to be rounded to.
    pub energy_step: f64,
    /// What that adds to the allowances: at each β, to each real part of f and then to log Z.
    pub rounding: Vec<f64>,
    /// Likewise for the differences between repeats that the tolerance let through.
    pub discrepancy: Vec<f64>,
    /// The number of distinct states.
    pub n_states: usize,
    /// The number of runs.
    pub n_runs: usize,
    /// The number of groups or blocks of them that count as independent.
    pub n_folds: usize,
    /// Whether those are blocks.
    pub is_cut: bool,
    /// Whether the draws agree with each other and with their temperatures.
    pub agreement: Agreement,
}

/// Statistics of whether the runs are independent, and in equilibrium at their temperatures.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Agreement {
    /// The ladder, in increasing order.
    pub betas: Vec<f64>,
    /// The number of draws at each of those.
    pub sizes: Vec<f64>,
    /// How far each gap in the ladder is bridged, from 0 to 1.
    pub overlaps: Vec<f64>,
    /// Over the whole ladder, and then across each gap.
    pub orders: Vec<Order>,
    /// At each β of the ladder: Gelman and Rubin's R̂ between folds, for the energy.
    pub energy_r_hat: Vec<f64>,
    /// Likewise: MBAR's mean energy less ours, in standard errors of that difference.
    pub energy_t: Vec<f64>,
    /// At each β asked for: Kish's effective number of draws.
    pub effective_draws: Vec<f64>,
    /// Likewise, but over the energy's correlation time.
    pub independent_draws: Vec<f64>,
    /// Likewise: the effective number of folds, by their weights.
    pub effective_folds: Vec<f64>,
    /// At each β asked for and for each real part of f: R̂ between folds.
    pub r_hat: Vec<f64>,
    /// The same for the disagreement that is left once the masses have reweighted shared states.
    pub r_hat_left: Vec<f64>,
    /// Likewise: MBAR's average less ours, in standard errors of that difference.
    pub t: Vec<f64>,
    /// The share of draws on states that another fold visited too.
    pub shared_draws: f64,
    /// The root mean square of the difference between two energies given for one state.
    pub mismatch: f64,
    /// Σ β·E early in the runs less later on, in standard errors.
    pub drift: f64,
    /// Whether one run repeats another.
    pub has_copies: bool,
    /// Whether MBAR's equations were solved, in every replicate too.
    pub has_converged: bool,
}

/// The estimates at each β of `at`, or else of the ladder.
///
/// `pooled` has taken exactly the draws of `runs`, with the energy in the place of log p.
/// `energy_step` is what the energies were rounded to, if that is known.
pub fn estimate(
    pooled: &Accumulator,
    runs: &Runs,
    at: Option<&[f64]>,
    energy_step: Option<f64>,
    interrupt: &mut Interrupt,
) -> Result<TemperedEstimate> {
    if runs.n_draws() as u64 != pooled.n_draws() {
        refuse!("a batch was refused after some of it was added: start again");
    }
    if pooled.n_draws() == 0 {
        refuse!("there are no draws: give some at each temperature");
    }
    let ladder = Ladder::new(runs)?;
    let visits = Visits::new(pooled, &ladder, interrupt)?;
    let (at, n_parts) = (at.unwrap_or(ladder.betas), 1 + pooled.width());
    let range = visits.energy.iter().copied().fold(0.0, f64::max);
    let is_usable = |beta: f64| beta.abs() * range <= MAX_EXPONENT && range <= 1e140;
    if let Some(beta) = ladder
        .betas
        .iter()
        .chain(at)
        .find(|&&beta| !is_usable(beta))
    {
        refuse!(
            "beta = {beta:?} is too large for energies that span {range:e}: give beta and the \
             energy in units whose product is a pure number, and the energies below 1e140"
        );
    }
    let summaries = Summary::of_parts(&visits, n_parts)?;
    let solution = Solution::new(&ladder, &visits, interrupt)?;
    let log_d = sums::log_mixture(&solution, &visits.energy)?;

    // The ladder's own temperatures anchor log Z and are tested, for which the energy is enough.
    let unasked = ladder.betas.iter().filter(|beta| !at.contains(beta));
    let mut all_sums = memory::with_capacity(at.len() + ladder.betas.len())?;
    for (&beta, n_parts) in at
        .iter()
        .map(|b| (b, n_parts))
        .chain(unasked.map(|b| (b, 1)))
    {
        all_sums.push(Sums::new(beta, n_parts, &visits, &log_d)?);
        interrupt.poll()?;
    }
    sums::gather(&mut all_sums, &visits, &summaries, &solution, interrupt)?;
    let mut targets = memory::with_capacity(all_sums.len())?;
    for sums in all_sums {
        targets.push(Target::new(sums, &visits, &summaries, &log_d)?);
        interrupt.poll()?;
    }
    let find = |&beta: &f64| targets.iter().find(|target| target.sums.beta == beta);
    let rungs: Vec<&Target> = ladder.betas.iter().filter_map(find).collect();

    let sizes = ladder.sizes();
    let fold_sizes: Vec<u64> = sizes.iter().map(|n| n.iter().sum::<f64>() as u64).collect();
    let jackknife = Jackknife::new(&fold_sizes);
    let errors = ErrorBars {
        jackknife: &jackknife,
        normaliser: Normaliser::new(&rungs, &jackknife),
        precision: Precision::new(pooled, energy_step, &visits, &summaries, &log_d)?,
        visits: &visits,
        summaries: &summaries,
        log_d: &log_d,
        least_log_d: log_d.iter().copied().fold(f64::INFINITY, f64::min),
    };
    let (n_folds, n_values) = (sizes.len(), at.len().saturating_mul(n_parts - 1));
    let mut found = TemperedEstimate {
        layout: pooled.layout().cloned(),
        at: memory::copied(at)?,
        average: Jackknifed::with_capacity(n_values, n_folds)?,
        plain: Jackknifed::with_capacity(n_values, n_folds)?,
        degrees_of_freedom: jackknife.degrees_of_freedom(),
        is_constant: memory::collected(summaries[1..].iter().map(Summary::is_constant))?,
        energy_step: errors.precision.step(0.0),
        rounding: memory::with_capacity(n_values + at.len())?,
        discrepancy: memory::with_capacity(n_values + at.len())?,
        n_states: pooled.n_states(),
        n_runs: runs.n_runs(),
        n_folds,
        is_cut: ladder.is_cut,
        agreement: Agreement {
            betas: ladder.betas.to_vec(),
            sizes: solution.whole.sizes.clone(),
            overlaps: solution.overlaps.clone(),
            orders: checks::orders(&ladder, interrupt)?,
            r_hat: memory::with_capacity(n_values)?,
            r_hat_left: memory::with_capacity(n_values)?,
            t: memory::with_capacity(n_values)?,
            shared_draws: visits.shared_draws,
            mismatch: (2.0 * errors.precision.differing[0]).sqrt(),
            drift: checks::drift(runs)?,
            has_copies: checks::has_copies(runs)?,
            has_converged: solution.has_converged,
            ..Agreement::default()
        },
        ..TemperedEstimate::default()
    };
    for target in &targets[..at.len()] {
        errors.report(target, rungs[0], &mut found)?;
        interrupt.poll()?;
    }
    for rung in &rungs {
        errors.test_energy(rung, &mut found.agreement);
    }
    Ok(found)
}
