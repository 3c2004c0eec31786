//! The estimator at one β, on all the folds and with each deleted in turn.

use super::mixture::log_sum_of_weights;
use super::summary::Summary;
use super::sums::Sums;
use super::visits::Visits;
use crate::estimators::chains::cells::{Cells, Union};
use crate::{Result, memory};

/// The parts taken in one pass. Each needs a mean for every pair of folds.
const PARTS_PER_PASS: usize = 64;

/// A number in each slot: without each fold in turn, and last with them all.
pub(super) type Slots = Vec<f64>;

pub(super) fn whole(slots: &[f64]) -> f64 {
    slots[slots.len() - 1]
}

/// What the draws say at one β. Masses are exp(−βE), with E measured from the lowest.
pub(super) struct Target {
    pub(super) sums: Sums,
    /// The average of each part, from its origin.
    pub(super) averages: Vec<Slots>,
    /// The mass of all the states visited.
    pub(super) log_seen: f64,
    /// log Z from the visits to H, and each slot's 1/Z in units of that. `None` if there are none.
    pub(super) direct: Option<(f64, Slots)>,
    /// About how many independent meetings of folds stand behind `direct`, times a constant that
    /// is the same at every β. It is what the masses predict, not what chance brought.
    pub(super) log_meetings: f64,
    /// For each fold, the logarithm of its weight on H over the mass of H.
    pub(super) log_rates: Vec<f64>,
}

/// A fold's weight on its H in one slot, as a share of the slot's weight.
struct Overlap {
    slot: usize,
    share: f64,
    states: Union,
}

impl Overlap {
    fn log_rate(&self) -> f64 {
        self.share.ln() - self.states.log_mass
    }
}

impl Target {
    pub(super) fn new(
        sums: Sums,
        visits: &Visits,
        summaries: &[Summary],
        log_d: &[f64],
    ) -> Result<Self> {
        let (n_folds, beta) = (visits.folds.len(), sums.beta);
        let mut target = Self {
            averages: memory::with_capacity(sums.parts.len())?,
            log_seen: f64::NAN,
            direct: None,
            log_meetings: f64::NEG_INFINITY,
            log_rates: vec![f64::NEG_INFINITY; n_folds],
            sums,
        };
        if !visits.folds_meet {
            for part in 0..target.sums.parts.len() {
                target.averages.push(target.mbar(part));
            }
            return Ok(target);
        }

        let cells = Cells::new(
            n_folds,
            &visits.visitors,
            |state| -beta * visits.energy[state],
            1,
        )?;
        let mut overlaps = Vec::new();
        for (k, on_h) in target.sums.on_h.iter().enumerate() {
            for slot in (0..=n_folds).filter(|&slot| on_h[slot] > 0.0) {
                let overlap = Overlap {
                    slot,
                    share: on_h[slot] / target.sums.weight[slot],
                    states: cells.seen_beyond(if slot == n_folds { k } else { slot }, k),
                };
                if slot == n_folds {
                    target.log_rates[k] = overlap.log_rate();
                }
                overlaps.push(overlap);
            }
        }
        for (pass, parts) in target.sums.parts.chunks(PARTS_PER_PASS).enumerate() {
            let (first, width) = (pass * PARTS_PER_PASS, parts.len());
            let mut means = memory::filled(0.0, cells.len() * width)?;
            for state in 0..visits.energy.len() {
                let (cell, share) = cells.of_state(state);
                for (part, mean) in (first..).zip(&mut means[cell * width..][..width]) {
                    *mean += share * (visits.part(state, part) - summaries[part].origin);
                }
            }
            for (place, part) in parts.iter().enumerate() {
                let mean = |cell: usize| means[cell * width + place];
                let light_sum = cells.light_sum(mean);
                let mut slots = target.normalised(&part.off_h);
                for overlap in &overlaps {
                    slots[overlap.slot] += overlap.share * overlap.states.mean(mean, light_sum);
                }
                target.averages.push(slots);
            }
        }
        target.direct = direct_log_z(&overlaps, n_folds);
        target.log_seen = cells.all_but(&[]).log_mass;
        // A state's visits number D on average, and each adds its mass over D to a sum for the mass.
        let log_noise = log_sum_of_weights(2.0 * beta, &visits.energy, log_d);
        target.log_meetings = 2.0 * target.log_seen - log_noise;
        Ok(target)
    }

    /// MBAR's average of a part, from its origin.
    pub(super) fn mbar(&self, part: usize) -> Slots {
        self.normalised(&self.sums.parts[part].all)
    }

    /// MBAR's log Z, up to a constant in each slot that is the same at every β.
    pub(super) fn mbar_log_z(&self) -> Slots {
        let weights = self.sums.weight.iter();
        weights
            .map(|weight| self.sums.log_unit + weight.ln())
            .collect()
    }

    /// MBAR's log Z less that at another β.
    pub(super) fn log_ratio_to(&self, other: &Self) -> Slots {
        let pairs = self.mbar_log_z().into_iter().zip(other.mbar_log_z());
        pairs.map(|(ours, theirs)| ours - theirs).collect()
    }

    /// The share of the weight that is on states which another fold visited too.
    pub(super) fn share_on_h(&self) -> f64 {
        let of_folds = self.sums.on_h.iter().map(|slots| whole(slots));
        of_folds.sum::<f64>() / whole(&self.sums.weight)
    }

    /// Kish's effective number of draws, which takes them as independent.
    pub(super) fn effective_draws(&self) -> f64 {
        whole(&self.sums.weight).powi(2) / self.sums.squared_weight
    }

    /// The same for the squared weights, which an error bar is a sum of.
    pub(super) fn error_draws(&self) -> f64 {
        self.sums.squared_weight.powi(2) / self.sums.fourth_powers
    }

    /// The variance of a part at this β: in all, and within the folds.
    pub(super) fn variances(&self, part: usize) -> (f64, f64) {
        let (sums, weight) = (&self.sums.parts[part], whole(&self.sums.weight));
        let folds = sums.of_fold.iter().zip(&self.sums.of_fold);
        let of_means = folds
            .filter(|(_, w)| **w > 0.0)
            .map(|(sum, w)| sum * (sum / w));
        // Below this floor the differences are rounding.
        let less = |taken: f64| (sums.squares - taken).max(1e-12 * sums.squares) / weight;
        let of_mean = whole(&sums.all) * (whole(&sums.all) / weight);
        (less(of_mean), less(of_means.sum()))
    }

    fn normalised(&self, sums: &[f64]) -> Slots {
        let pairs = sums.iter().zip(&self.sums.weight);
        pairs.map(|(sum, weight)| sum / weight).collect()
    }
}

/// 1/Z is the sum over the folds of the weight on H over the mass of H.
fn direct_log_z(overlaps: &[Overlap], n_folds: usize) -> Option<(f64, Slots)> {
    // Beyond this a replicate's square would overflow, and its error bar says nothing anyway.
    const LARGEST_EXPONENT: f64 = 200.0;
    let undeleted = overlaps.iter().filter(|overlap| overlap.slot == n_folds);
    let scale = undeleted.map(Overlap::log_rate).reduce(f64::max)?;
    let mut inverse = vec![0.0; n_folds + 1];
    for overlap in overlaps {
        inverse[overlap.slot] += (overlap.log_rate() - scale).min(LARGEST_EXPONENT).exp();
    }
    let unit = whole(&inverse);
    inverse.iter_mut().for_each(|value| *value /= unit);
    Some((-scale - unit.ln(), inverse))
}
