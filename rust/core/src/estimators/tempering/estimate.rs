//! From the draws to the estimates, their error bars and their diagnostics.

use super::error_bars::ErrorBars;
use super::ladder::Ladder;
use super::mbar::Solution;
use super::mixing::Mixing;
use super::mixture::Levels;
use super::normaliser::Normaliser;
use super::order::Order;
use super::precision::Precision;
use super::repeats::n_repeated;
use super::report::{Rungs, TemperedEstimate};
use super::series::Runs;
use super::summary::Summary;
use super::sums::{self, Sums};
use super::target::Target;
use super::visits::Visits;
use super::weights::Weights;
use crate::error::refuse;
use crate::estimators::chains::jackknife::Jackknife;
use crate::{Accumulator, Interrupt, Result, memory};

/// What to estimate.
#[derive(Clone, Copy)]
pub struct Question<'a> {
    /// The β, by default those of the ladder.
    pub at: Option<&'a [f64]>,
    /// What the energies were rounded to, if that is known.
    pub energy_step: Option<f64>,
    /// False if each draw was given a state of its own.
    pub has_states: bool,
    /// Whether to give each draw's weight at the first β.
    pub wants_weights: bool,
}

/// `pooled` has taken exactly the draws of `runs`, with the energy in the place of log p.
pub fn estimate(
    pooled: &Accumulator,
    runs: &Runs,
    question: Question,
    interrupt: &mut Interrupt,
) -> Result<TemperedEstimate> {
    if runs.n_draws() as u64 != pooled.n_draws() {
        refuse!("a batch was refused after some of it was added: start again");
    }
    if pooled.n_draws() == 0 {
        refuse!("there are no draws: give some at each temperature");
    }
    let at = question.at.unwrap_or(&runs.betas);
    let ladder = Ladder::new(runs, at)?;
    let n_repeated = n_repeated(runs, question.has_states, interrupt)?;
    let visits = Visits::new(pooled, &ladder, n_repeated, interrupt)?;
    let summaries = Summary::of_parts(&visits, 1 + pooled.width())?;
    let solution = Solution::new(&ladder, &visits, interrupt)?;
    let precision = Precision::new(pooled, question.energy_step, &ladder, &visits, &summaries)?;
    let levels = Levels::new(&solution.whole, &visits, ladder.span, interrupt)?;
    let log_d = match visits.folds_meet || precision.matters() || question.wants_weights {
        true => solution.whole.log_d(&visits.energy, interrupt)?,
        false => Vec::new(),
    };

    // The ladder's own temperatures anchor log Z and are tested, for which the energy is enough.
    let unasked = ladder.betas.iter().filter(|beta| !at.contains(beta));
    let asked = at.iter().map(|beta| (beta, summaries.len()));
    let mut all_sums = memory::with_capacity(at.len() + ladder.betas.len())?;
    for (&beta, n_parts) in asked.chain(unasked.map(|beta| (beta, 1))) {
        all_sums.push(Sums::new(beta, n_parts, ladder.folds.len(), &levels)?);
        interrupt.poll()?;
    }
    sums::gather(
        &mut all_sums,
        (&visits, &summaries),
        &solution,
        ladder.span,
        interrupt,
    )?;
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
    let mut found = TemperedEstimate {
        layout: pooled.layout().cloned(),
        at: memory::copied(at)?,
        degrees_of_freedom: jackknife.degrees_of_freedom(),
        is_constant: memory::collected(summaries[1..].iter().map(Summary::is_constant))?,
        energy_step: precision.step(0.0),
        mismatch: (2.0 * precision.differing[0]).sqrt(),
        n_states: pooled.n_states(),
        n_runs: runs.n_runs(),
        n_folds: sizes.len(),
        is_cut: ladder.is_cut,
        shared_draws: visits.shared_draws,
        runs_swap_states: visits.runs_swap_states,
        states_are_energies: precision.states_are_energies(),
        n_repeated,
        ladder: Rungs {
            betas: ladder.betas.to_vec(),
            sizes: solution.whole.sizes.clone(),
            overlaps: solution.overlaps.clone(),
            has_converged: solution.has_converged,
            ..Rungs::default()
        },
        order: Order::new(&ladder, interrupt)?,
        mixing: Mixing::new(&visits, runs, &ladder, at, interrupt)?,
        ..TemperedEstimate::default()
    };
    let errors = ErrorBars {
        jackknife: &jackknife,
        normaliser: Normaliser::new(&rungs, &jackknife),
        precision,
        visits: &visits,
        summaries: &summaries,
        levels: &levels,
        log_d: &log_d,
    };
    for target in &targets[..at.len()] {
        errors.report(target, rungs[0], &mut found)?;
        interrupt.poll()?;
    }
    for rung in &rungs {
        errors.test_energy(rung, &mut found.ladder.energy_gaps)?;
    }
    if question.wants_weights {
        let first = (&targets[0], errors.uses_masses(&targets[0]));
        found.weights = Some(Weights::new(runs, &visits, first, &log_d)?);
    }
    Ok(found)
}
