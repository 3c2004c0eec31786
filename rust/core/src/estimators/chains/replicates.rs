//! The estimator on all the folds, and with each deleted in turn.

use std::ops::Range;

use super::cells::{Cells, Union};
use super::visits::Visits;
use crate::{Result, memory};

/// A statistic of all the folds, and of all but each one.
pub(super) struct Replicated {
    pub(super) whole: f64,
    pub(super) without: Vec<f64>,
}

/// What the visits say about one real part of f. All are measured from `origin`.
pub(super) struct Part {
    /// The part at one state, so that a constant has no spread and an offset costs no digit.
    pub(super) origin: f64,
    pub(super) average: Replicated,
    pub(super) plain: Replicated,
    /// The plain mean of each fold.
    pub(super) fold_means: Vec<f64>,
    /// The variance over all draws.
    pub(super) draw_variance: f64,
    /// The mean of (f − average)² over distinct states.
    pub(super) state_spread: f64,
}

/// A fold's visits to its H.
struct Overlap {
    count: f64,
    states: Union,
}

/// All that does not depend on f.
///
/// Tables here have a slot `k * n_folds + j` for fold k with fold j deleted. Where j = k, none is.
pub(super) struct Replicates<'a> {
    visits: &'a Visits<'a>,
    cells: Cells,
    overlaps: Vec<Overlap>,
    heaviest: usize,
}

impl<'a> Replicates<'a> {
    pub(super) fn new(visits: &'a Visits, log_p: &[f64]) -> Result<Self> {
        let (n_folds, cells) = (visits.folds.len(), Cells::new(visits, log_p)?);
        let mut overlaps = Vec::new();
        for (k, fold) in visits.folds.iter().enumerate() {
            let mut only_with = vec![0; n_folds];
            for entry in &fold.entries {
                if let Some((low, high)) = visits.few_visitors(entry.state) {
                    only_with[low + high - k] += entry.count;
                }
            }
            let shared = fold.n_draws - only_with[k];
            overlaps.extend((0..n_folds).map(|j| Overlap {
                count: (shared - if j == k { 0 } else { only_with[j] }) as f64,
                states: cells.seen_beyond(j, k),
            }));
        }
        let heaviest = (0..log_p.len()).max_by(|&a, &b| log_p[a].total_cmp(&log_p[b]));
        Ok(Self {
            visits,
            cells,
            overlaps,
            heaviest: heaviest.unwrap_or(0),
        })
    }

    /// The mass of all the states visited.
    pub(super) fn log_seen(&self) -> f64 {
        self.cells.all_but(&[]).log_mass
    }

    /// The share of draws on states that another fold visited too.
    pub(super) fn shared_share(&self) -> f64 {
        self.mean(|_, slot| self.overlaps[slot].count).whole
    }

    /// log Z, and 1/Z in units of its estimate. `None` if no two folds share a state.
    pub(super) fn normaliser(&self) -> Option<(f64, Replicated)> {
        // Beyond this a replicate's square would overflow, and its error bar says nothing anyway.
        const LARGEST_EXPONENT: f64 = 200.0;
        let undeleted = self.overlaps.iter().step_by(self.visits.folds.len() + 1);
        let scale = undeleted
            .filter(|overlap| overlap.count > 0.0)
            .map(|overlap| overlap.states.log_mass)
            .reduce(f64::min)?;
        let mut inverse = self.mean(|_, slot| {
            let Overlap { count, states } = &self.overlaps[slot];
            count * (scale - states.log_mass).min(LARGEST_EXPONENT).exp()
        });
        let unit = std::mem::replace(&mut inverse.whole, 1.0);
        inverse.without.iter_mut().for_each(|value| *value /= unit);
        Some((scale - unit.ln(), inverse))
    }

    /// Some real parts of f, given each state's whole f.
    pub(super) fn parts<'f>(
        &self,
        f: impl Fn(usize) -> &'f [f64],
        range: Range<usize>,
    ) -> Result<Vec<Part>> {
        let (n_folds, width) = (self.visits.folds.len(), range.len());
        let origin = &f(self.heaviest)[range.clone()];
        let centred = |state| {
            f(state)[range.clone()]
                .iter()
                .zip(origin)
                .map(|(f, o)| f - o)
        };

        let mut cell_means = memory::filled(0.0, self.cells.len() * width)?;
        let mut over_states = vec![(0.0, 0.0); width];
        for (state, &(cell, share)) in self.cells.of_state.iter().enumerate() {
            let sums = cell_means[cell * width..].iter_mut().zip(&mut over_states);
            for ((mean, (sum, squares)), f) in sums.zip(centred(state)) {
                *mean += share * f;
                *sum += f;
                *squares += f * f;
            }
        }

        // A fold's sums over the states that it shares with each other fold alone, with none (in
        // its own place), and with several (last).
        let per_fold = (n_folds + 1) * width;
        let mut visit_sums = memory::filled(0.0, n_folds * per_fold)?;
        let mut over_draws = vec![0.0; width];
        for (k, fold) in self.visits.folds.iter().enumerate() {
            for entry in &fold.entries {
                let few = self.visits.few_visitors(entry.state);
                let j = few.map_or(n_folds, |(low, high)| low + high - k);
                let sums = visit_sums[k * per_fold + j * width..].iter_mut();
                for ((sum, squares), f) in sums.zip(&mut over_draws).zip(centred(entry.state)) {
                    *sum += entry.count as f64 * f;
                    *squares += entry.count as f64 * f * f;
                }
            }
        }

        let (n_draws, n_states) = (self.visits.n_draws(), self.cells.of_state.len());
        let part = |part: usize| {
            let cell_mean = |cell: usize| cell_means[cell * width + part];
            let visit_sum = |k: usize, j: usize| visit_sums[k * per_fold + j * width + part];
            let light_sum = self.cells.light_sum(cell_mean);
            let average = self.mean(|k, slot| {
                let (j, Overlap { count, states }) = (slot - k * n_folds, &self.overlaps[slot]);
                let kept = visit_sum(k, k) + if j == k { 0.0 } else { visit_sum(k, j) };
                match *count > 0.0 {
                    true => kept + count * states.mean(cell_mean, light_sum),
                    false => kept,
                }
            });
            let total = |k| (0..=n_folds).map(|j| visit_sum(k, j)).sum();
            let totals: Vec<f64> = (0..n_folds).map(total).collect();
            let plain = self.mean(|k, _| totals[k]);
            let (sum, squares) = over_states[part];
            let spread = (squares - 2.0 * average.whole * sum) / n_states as f64;
            let folds = totals.iter().zip(&self.visits.folds);
            Part {
                origin: origin[part],
                fold_means: folds.map(|(sum, fold)| sum / fold.n_draws as f64).collect(),
                draw_variance: (over_draws[part] / n_draws as f64 - plain.whole.powi(2)).max(0.0),
                state_spread: (spread + average.whole.powi(2)).max(0.0),
                average,
                plain,
            }
        };
        Ok((0..width).map(part).collect())
    }

    /// The mean over draws, given the total of a fold in a slot.
    fn mean(&self, total: impl Fn(usize, usize) -> f64) -> Replicated {
        let (folds, n_draws) = (&self.visits.folds, self.visits.n_draws());
        let term = |k: usize, j: usize| total(k, k * folds.len() + j);
        let without = |j: usize| {
            let others = (0..folds.len()).filter(|&k| k != j);
            others.map(|k| term(k, j)).sum::<f64>() / (n_draws - folds[j].n_draws) as f64
        };
        Replicated {
            whole: (0..folds.len()).map(|k| term(k, k)).sum::<f64>() / n_draws as f64,
            without: (0..folds.len()).map(without).collect(),
        }
    }
}
