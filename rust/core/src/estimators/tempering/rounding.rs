//! What rounded energies add to the intervals.
//!
//! An energy rounded to steps of δ is off by δ/√12, and its state's mass by β times that. More
//! draws do not average this away, and no replicate sees it. States with the same energy may have
//! errors of their own or, if they are truly degenerate, share one: both cases are allowed for.

use super::target::{Target, whole};
use super::visits::{Summary, Visits};
use crate::{Result, memory};

pub(super) struct Rounding<'a> {
    visits: &'a Visits<'a>,
    log_d: &'a [f64],
    step: f64,
    /// The states with their visits, in order of energy. Empty if the energies are exact.
    states: Vec<(usize, f64)>,
}

impl<'a> Rounding<'a> {
    pub(super) fn new(step: f64, visits: &'a Visits, log_d: &'a [f64]) -> Result<Self> {
        let mut states = Vec::new();
        if step > 0.0 {
            states = memory::collected((0..log_d.len()).map(|state| (state, 0.0)))?;
            for entry in visits.folds.iter().flatten().flatten() {
                states[entry.state].1 += entry.count;
            }
            states.sort_unstable_by(|a, b| visits.energy[a.0].total_cmp(&visits.energy[b.0]));
        }
        Ok(Self {
            visits,
            log_d,
            step,
            states,
        })
    }

    /// The variance to add to log Z, and to the average of each part.
    pub(super) fn variances(&self, target: &Target, parts: &[Summary]) -> Result<(f64, Vec<f64>)> {
        let (beta, energy) = (target.sums.beta, &self.visits.energy);
        let log_total = whole(&target.mbar_log_z());
        let means = parts.iter().zip(&target.averages);
        let means = memory::collected(means.map(|(part, mean)| part.origin + whole(mean)))?;
        let (mut of_log_z, mut of_parts) = (0.0, memory::filled(0.0, means.len())?);
        // Over the states of one energy: Σ share·(f − mean), and the sum of the terms' squares.
        let mut level_sums = memory::filled((0.0, 0.0), means.len())?;
        for level in self.states.chunk_by(|a, b| energy[a.0] == energy[b.0]) {
            let first = level[0].0;
            let weight = (-beta * energy[first] - self.log_d[first] - log_total).exp();
            let mut level_share = 0.0;
            for &(state, count) in level {
                level_share += weight * count;
                for (part, (sum, squares)) in level_sums.iter_mut().enumerate() {
                    let term = weight * count * (self.visits.part(state, part) - means[part]);
                    (*sum, *squares) = (*sum + term, *squares + term * term);
                }
            }
            of_log_z += (beta * level_share).powi(2);
            for ((variance, sums), part) in of_parts.iter_mut().zip(&mut level_sums).zip(parts) {
                let (sum, squares) = std::mem::take(sums);
                // An f that was computed from the rounded energy carries its error too.
                let own = part.slope * level_share;
                *variance += beta * beta * squares.max(sum * sum) + own * own;
            }
        }
        let variance = self.step * self.step / 12.0;
        of_parts.iter_mut().for_each(|sum| *sum *= variance);
        // exp is convex, so errors that cancel in the energy do not in the mass.
        let bias = beta * beta * variance / 2.0;
        Ok((variance * of_log_z + bias * bias, of_parts))
    }
}
