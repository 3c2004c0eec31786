//! What inexact values add to the intervals: rounded energies, and repeats that differ.
//!
//! An energy rounded to steps of δ is off by δ/√12, and its state's mass by β times that. More
//! draws do not average this away, and no replicate sees it. States with the same energy may have
//! errors of their own or, if they are truly degenerate, share one: both cases are allowed for.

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
    log_d: &'a [f64],
    rounding: Rounding,
    /// For each part, the variance that the tolerance has left in a state's value.
    pub(super) differing: Vec<f64>,
    /// The states with their visits, in order of energy. Empty if all is exact.
    states: Vec<(usize, f64)>,
}

impl<'a> Precision<'a> {
    /// Without a `step`, the energies show how they were rounded.
    pub(super) fn new(
        pooled: &Accumulator,
        step: Option<f64>,
        visits: &'a Visits,
        summaries: &'a [Summary],
        log_d: &'a [f64],
    ) -> Result<Self> {
        // The search goes by the largest values, and it is the lowest energies that matter.
        let rows = pooled.table.shards().iter().flat_map(|shard| shard.rows());
        let found = || Rounding::of(rows.map(|row| -row.log_p));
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
        if !rounding.is_exact() || differing.iter().any(|&variance| variance > 0.0) {
            states = memory::collected((0..log_d.len()).map(|state| (state, 0.0)))?;
            for entry in visits.folds.iter().flatten().flatten() {
                states[entry.state].1 += entry.count;
            }
            states.sort_unstable_by(|a, b| visits.energy[a.0].total_cmp(&visits.energy[b.0]));
        }
        Ok(Self {
            visits,
            summaries,
            log_d,
            rounding,
            differing,
            states,
        })
    }

    /// The step of rounding at an energy above the lowest.
    pub(super) fn step(&self, energy: f64) -> f64 {
        self.rounding.step(-(self.visits.lowest + energy))
    }

    /// What to add to log Z, and to the average of each part.
    pub(super) fn added(&self, target: &Target) -> Result<(Added, Vec<Added>)> {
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
            let weight = (-beta * energy[first] - self.log_d[first] - log_total).exp();
            let (mut share, mut squared_shares) = (0.0, 0.0);
            for &(state, count) in level {
                share += weight * count;
                squared_shares += (weight * count).powi(2);
                for (part, (sum, squares)) in level_sums.iter_mut().enumerate() {
                    let term = weight * count * (self.visits.part(state, part) - means[part]);
                    (*sum, *squares) = (*sum + term, *squares + term * term);
                }
            }
            let variance = self.step(energy[first]).powi(2) / 12.0;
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
