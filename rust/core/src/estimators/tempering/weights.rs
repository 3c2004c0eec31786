//! Each draw's weight in the average at one β, which does not depend on f.

use super::series::Runs;
use super::target::{Target, whole};
use super::visits::Visits;
use crate::report::report;
use crate::{Result, memory};

report! {
    /// Draws are in the order of their series.
    pub struct Weights {
        /// Each draw's state.
        numbers: Vec<u64>,
        /// Each state's first draw.
        firsts: Vec<u64>,
        /// For each state, the weight of one of its draws.
        of_states: Vec<f64>,
    }
}

impl Weights {
    /// MBAR's, unless the average `uses_masses`.
    pub(super) fn new(
        runs: &Runs,
        visits: &Visits,
        (target, uses_masses): (&Target, bool),
        log_d: &[f64],
    ) -> Result<Self> {
        let mut numbers = memory::with_capacity(runs.n_draws())?;
        let (mut firsts, mut counts) = (
            memory::filled(0, log_d.len())?,
            memory::filled(0.0, log_d.len())?,
        );
        for series in &runs.series {
            visits.number(&series.draws, &mut numbers)?;
        }
        for (row, &state) in numbers.iter().enumerate().rev() {
            firsts[state as usize] = row as u64;
            counts[state as usize] += 1.0;
        }

        // A state gets its mass times weight(H)/mass(H), from each fold whose H holds it.
        let log_rate_without = |fold: usize| {
            let rates = target
                .log_rates
                .iter()
                .enumerate()
                .filter(|(k, _)| *k != fold);
            let top = rates
                .clone()
                .map(|(_, rate)| *rate)
                .fold(f64::MIN, f64::max);
            top + rates.map(|(_, rate)| (rate - top).exp()).sum::<f64>().ln()
        };
        let n_folds = visits.folds.len();
        let log_rates: Vec<f64> = (0..=n_folds).map(log_rate_without).collect();
        let log_total = whole(&target.mbar_log_z());
        let weight = |state: usize| {
            let (log_mass, visitors) = (
                -target.sums.beta * visits.energy[state],
                visits.visitors[state],
            );
            let own = (log_mass - log_d[state] - log_total).exp();
            let shared = |without: usize| (log_mass + log_rates[without]).exp() / counts[state];
            match (uses_masses, visitors.count_ones()) {
                (false, _) => own,
                (true, 1) => own + shared(visitors.trailing_zeros() as usize),
                (true, _) => shared(n_folds),
            }
        };
        Ok(Self {
            of_states: memory::collected((0..log_d.len()).map(weight))?,
            numbers,
            firsts,
        })
    }
}
