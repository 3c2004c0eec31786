//! What inexact values add to the intervals: rounded energies, and repeats that differ.
//!
//! An energy rounded to steps of δ is off by δ/√12, and its state's mass by β times that. More
//! draws do not average this away, and no replicate sees it. States with the same energy may have
//! errors of their own or, if they are truly degenerate, share one: both cases are allowed for.

use super::ladder::Ladder;
use super::summary::Summary;
use super::target::{Target, whole};
use super::visits::Visits;
use crate::numerics::rounding::Rounding;
use crate::{Accumulator, Result, memory};

/// A relative variance below this is the noise of double precision.
const NEGLIGIBLE: f64 = 1e-20;

/// The variances to add to one estimate.
#[derive(Clone, Copy, Default)]
pub(super) struct Added {
    pub(super) rounding: f64,
    pub(super) discrepancy: f64,
}

pub(super) struct Precision<'a> {
    visits: &'a Visits<'a>,
    summaries: &'a [Summary],
    rounding: Rounding,
    /// For each part, the variance that the tolerance has left in a state's value.
    pub(super) differing: Vec<f64>,
    /// The states with their visits, in order of energy. Empty if nothing is to be added.
    states: Vec<(usize, f64)>,
}

impl<'a> Precision<'a> {
    /// Without a `step`, the energies show how they were rounded.
    pub(super) fn new(
        pooled: &Accumulator,
        step: Option<f64>,
        ladder: &Ladder,
        visits: &'a Visits,
        summaries: &'a [Summary],
    ) -> Result<Self> {
        // The search goes by the largest values, and it is the lowest energies that matter.
        let rows = pooled.table.shards().iter().flat_map(|shard| shard.rows());
        let energies = rows.map(|row| row.log_p).filter(|&e| e < ladder.ceiling);
        let found = || Rounding::of(energies.map(|energy| -energy));
        let (rounding, discrepancy) = (
            step.map_or_else(found, Rounding::stated),
            pooled.discrepancy(),
        );
        let of_parts = [discrepancy.log_p].into_iter().chain(discrepancy.f);
        let mut differing = memory::filled(0.0, summaries.len())?;
        for ((kept, variance), summary) in differing.iter_mut().zip(of_parts).zip(summaries) {
            let is_noise = variance <= NEGLIGIBLE * summary.variance;
            *kept = if is_noise { 0.0 } else { variance };
        }
        let mut states = Vec::new();
        let is_rounded = !rounding.is_exact() && !averages_out(rounding, ladder, visits, summaries);
        if is_rounded || differing.iter().any(|&variance| variance > 0.0) {
            states = memory::collected((0..visits.energy.len()).map(|state| (state, 0.0)))?;
            for entry in visits.folds.iter().flatten().flatten() {
                states[entry.state].1 += entry.count;
            }
            states.sort_unstable_by(|a, b| visits.energy[a.0].total_cmp(&visits.energy[b.0]));
        }
        Ok(Self {
            visits,
            summaries,
            rounding,
            differing,
            states,
        })
    }

    /// The step of rounding at an energy above the lowest.
    pub(super) fn step(&self, energy: f64) -> f64 {
        self.rounding.step(-(self.visits.lowest + energy))
    }

    /// Whether there is anything to add.
    pub(super) fn matters(&self) -> bool {
        !self.states.is_empty()
    }

    /// Whether rounded energies seem to have been given as the states. Real states would share a
    /// rounded energy about half as often as they lie one step apart.
    pub(super) fn states_are_energies(&self) -> bool {
        const MANY: usize = 20;
        let (visits, mut n_adjacent) = (self.visits, 0);
        for pair in self.states.windows(2) {
            let (low, high) = (visits.energy[pair[0].0], visits.energy[pair[1].0]);
            if low == high && high < visits.ceiling {
                return false;
            }
            n_adjacent += usize::from(high - low < 1.5 * self.step(low) && low < high);
        }
        let n_shared = visits.visitors.iter().filter(|set| set.count_ones() > 1);
        visits.folds_meet && 2 * n_adjacent >= n_shared.count().min(2 * MANY)
    }

    /// What to add to log Z, and to the average of each part.
    pub(super) fn added(&self, target: &Target, log_d: &[f64]) -> Result<(Added, Vec<Added>)> {
        let (beta, energy, parts) = (target.sums.beta, &self.visits.energy, self.summaries);
        let log_total = whole(&target.mbar_log_z());
        let means = parts.iter().zip(&target.averages);
        let means = memory::collected(means.map(|(part, mean)| part.origin + whole(mean)))?;
        let mut of_parts = memory::filled(Added::default(), means.len())?;
        let (mut of_log_z, mut bias) = (Added::default(), 0.0);
        // Over the states of one energy: Σ share·(f − mean), and the sum of the terms' squares.
        let mut level_sums = memory::filled((0.0, 0.0), means.len())?;
        for level in self.states.chunk_by(|a, b| energy[a.0] == energy[b.0]) {
            let first = level[0].0;
            let weight = (-beta * energy[first] - log_d[first] - log_total).exp();
            let (mut share, mut squared_shares) = (0.0, 0.0);
            for &(state, count) in level {
                share += weight * count;
                squared_shares += (weight * count).powi(2);
                for (part, (sum, squares)) in level_sums.iter_mut().enumerate() {
                    let term = weight * count * (self.visits.part(state, part) - means[part]);
                    (*sum, *squares) = (*sum + term, *squares + term * term);
                }
            }
            let has_digits = energy[first] < self.visits.ceiling;
            let variance = f64::from(has_digits) * self.step(energy[first]).powi(2) / 12.0;
            let (rounded, differing) = (variance * beta * beta, self.differing[0] * beta * beta);
            of_log_z.rounding += rounded * share * share;
            of_log_z.discrepancy += differing * squared_shares;
            // exp is convex, so errors that cancel in the energy do not in the mass.
            bias += share * rounded / 2.0;
            for (part, (added, sums)) in of_parts.iter_mut().zip(&mut level_sums).enumerate() {
                let (sum, squares) = std::mem::take(sums);
                // An f that was computed from the rounded energy carries the same error.
                let own = (parts[part].slope * share).abs();
                let through_mass = beta.abs() * squares.sqrt().max(sum.abs());
                added.rounding += variance * (through_mass + own).powi(2);
                added.discrepancy += differing * squares + self.differing[part] * squared_shares;
            }
        }
        of_log_z.rounding += bias * bias;
        Ok((of_log_z, of_parts))
    }
}

/// Whether the estimate is MBAR's, and so many energies differ that their rounding adds at most a
/// few percent to its variance.
fn averages_out(rounding: Rounding, ladder: &Ladder, visits: &Visits, parts: &[Summary]) -> bool {
    if visits.folds_meet {
        return false;
    }
    let (groups, betas) = (visits.folds.iter().flatten(), ladder.betas);
    let n_levels = groups.map(|group| group.chunk_by(|a, b| a.energy == b.energy).count());
    let n_draws: f64 = ladder.sizes().iter().flatten().sum();
    let per_level = n_draws / n_levels.max().unwrap_or(1) as f64;
    let steepest = betas[0].abs().max(betas[betas.len() - 1].abs());
    let sharpness = steepest.powi(2).max(betas.len() as f64 / parts[0].variance);
    let ends = [
        ladder.lowest,
        ladder.lowest + parts[0].origin + parts[0].mean,
    ];
    let step = rounding.step(-ends[0]).max(rounding.step(-ends[1]));
    step * step / 12.0 * per_level * sharpness < 0.01
}
