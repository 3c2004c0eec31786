//! The estimator on all the folds, and with each deleted in turn.

use std::array;
use std::hint::select_unpredictable;

use super::cells::{Cells, Union};
use super::folds::{FoldSet, few_visitors};
use super::visits::{Fold, Visits};
use crate::{Result, memory, parallel};

/// A statistic of all the folds, and of all but each one.
pub(super) struct Replicated {
    pub(super) whole: f64,
    pub(super) without: Vec<f64>,
}

/// What the visits say about one real function of the state.
pub(super) struct Part {
    pub(super) average: Replicated,
    pub(super) plain: Replicated,
    /// The plain mean of each fold.
    pub(super) fold_means: Vec<f64>,
    /// In each slot, the p-weighted mean over H, or 0 if the fold made no visit there.
    pub(super) shared_means: Vec<f64>,
    /// In each slot, the sum over the fold's visits to H of the function less that mean.
    pub(super) gaps: Vec<f64>,
    /// The variance over all draws.
    pub(super) draw_variance: f64,
    /// The mean of (f − average)² over distinct states.
    pub(super) state_spread: f64,
}

/// All that does not depend on f.
///
/// Tables here have a slot `k * n_folds + j` for fold k with fold j deleted. Where j = k, none is.
pub(super) struct Replicates<'a> {
    pub(super) visits: &'a Visits,
    pub(super) cells: Cells,
    pub(super) threads: usize,
    /// For each fold and each of its states, the place that [`partner`] gives.
    partners: Vec<Vec<u8>>,
    /// In each slot, H and the fold's visits to it.
    unions: Vec<Union>,
    pub(super) shared_counts: Vec<f64>,
    sizes: Vec<u64>,
    n_draws: u64,
}

/// The other fold that visited a state of fold k: k itself if none did, and `n_folds` if several.
#[inline(always)]
fn partner(visitors: FoldSet, k: usize, n_folds: usize) -> u8 {
    let few = few_visitors(visitors);
    let (low, high) = few.unwrap_or((k, k));
    select_unpredictable(few.is_some(), low + high - k, n_folds) as u8
}

impl<'a> Replicates<'a> {
    pub(super) fn new(
        visits: &'a Visits,
        log_p: impl Fn(usize) -> f64,
        threads: usize,
    ) -> Result<Self> {
        let n_folds = visits.folds.len();
        let cells = Cells::new(n_folds, &visits.visitors, log_p)?;
        let sort = |(k, fold): (usize, &Fold)| -> Result<_> {
            let mut only_with = vec![0; n_folds + 1];
            let partners = memory::collected((0..fold.states.len()).map(|entry| {
                let j = partner(visits.visitors[fold.states[entry] as usize], k, n_folds);
                only_with[usize::from(j)] += fold.counts[entry];
                j
            }))?;
            let shared = fold.n_draws - only_with[k];
            only_with[k] = 0;
            let counts = (0..n_folds).map(move |j| (shared - only_with[j]) as f64);
            Ok((partners, counts))
        };
        let (mut partners, mut shared_counts) = (Vec::new(), Vec::new());
        for sorted in parallel::map(threads, visits.folds.iter().enumerate(), sort) {
            let (of_fold, counts) = sorted?;
            partners.push(of_fold);
            shared_counts.extend(counts);
        }
        let slots = 0..n_folds * n_folds;
        let unions = slots.map(|slot| cells.seen_beyond(slot / n_folds, slot % n_folds));
        Ok(Self {
            visits,
            unions: unions.collect(),
            cells,
            threads,
            partners,
            shared_counts,
            sizes: visits.sizes(),
            n_draws: visits.n_draws(),
        })
    }

    /// The mass of all the states visited.
    pub(super) fn log_seen(&self) -> f64 {
        self.cells.all_but(&[]).log_mass
    }

    /// The share of draws on states that another fold visited too.
    pub(super) fn shared_share(&self) -> f64 {
        self.mean(|_, slot| self.shared_counts[slot]).whole
    }

    /// The slot of each fold with none deleted.
    pub(super) fn undeleted(&self) -> impl Iterator<Item = usize> {
        (0..self.unions.len()).step_by(self.sizes.len() + 1)
    }

    /// log Z, and 1/Z in units of its estimate. `None` if no two folds share a state.
    pub(super) fn normaliser(&self) -> Option<(f64, Replicated)> {
        // Beyond this a replicate's square would overflow, and its error bar says nothing anyway.
        const LARGEST_EXPONENT: f64 = 200.0;
        let scale = self
            .undeleted()
            .filter(|&slot| self.shared_counts[slot] > 0.0)
            .map(|slot| self.unions[slot].log_mass)
            .reduce(f64::min)?;
        let mut inverse = self.mean(|_, slot| {
            let exponent = (scale - self.unions[slot].log_mass).min(LARGEST_EXPONENT);
            self.shared_counts[slot] * exponent.exp()
        });
        let unit = std::mem::replace(&mut inverse.whole, 1.0);
        inverse.without.iter_mut().for_each(|value| *value /= unit);
        Some((scale - unit.ln(), inverse))
    }

    /// `W` functions of the state, in one pass. Each should be near 0 on the likely states, so that
    /// a constant has no spread and an offset costs no digit.
    pub(super) fn parts<const W: usize>(&self, f: impl Fn(usize) -> [f64; W] + Sync) -> [Part; W] {
        let n_folds = self.sizes.len();
        let mut cell_means = vec![[0.0; W]; self.cells.len()];
        let (mut n_states, mut over_states, mut state_squares) = (0usize, [0.0; W], [0.0; W]);
        for state in self.visits.states() {
            let ((cell, share), f) = (self.cells.of_state(state), f(state));
            cell_means[cell] = array::from_fn(|i| cell_means[cell][i] + share * f[i]);
            over_states = array::from_fn(|i| over_states[i] + f[i]);
            state_squares = array::from_fn(|i| state_squares[i] + f[i] * f[i]);
            n_states += 1;
        }

        // Each fold's sums for each partner, and its sum of squares.
        let folds = self.visits.folds.iter().zip(&self.partners);
        let visit_sums = parallel::map(self.threads, folds, |(fold, partners)| {
            let (mut sums, mut squares) = (vec![[0.0; W]; n_folds + 1], [0.0; W]);
            for ((state, count), &j) in fold.entries().zip(partners) {
                let (f, count, sum) = (f(state), count as i64 as f64, &mut sums[usize::from(j)]);
                *sum = array::from_fn(|i| sum[i] + count * f[i]);
                squares = array::from_fn(|i| squares[i] + count * f[i] * f[i]);
            }
            (sums, squares)
        });

        array::from_fn(|i| {
            let mut part = self.part(|cell| cell_means[cell][i], |k, j| visit_sums[k].0[j][i]);
            let (average, plain) = (part.average.whole, part.plain.whole);
            let squares: f64 = visit_sums.iter().map(|(_, squares)| squares[i]).sum();
            let spread = (state_squares[i] - 2.0 * average * over_states[i]) / n_states as f64;
            part.draw_variance = (squares / self.n_draws as f64 - plain * plain).max(0.0);
            part.state_spread = (spread + average * average).max(0.0);
            part
        })
    }

    /// A part but for its spreads, from each cell's mean and each fold's sum for each partner.
    fn part(
        &self,
        cell_mean: impl Fn(usize) -> f64,
        visit_sum: impl Fn(usize, usize) -> f64,
    ) -> Part {
        let (n_folds, light_sum) = (self.sizes.len(), self.cells.light_sum(&cell_mean));
        let total = |k| (0..=n_folds).map(|j| visit_sum(k, j)).sum();
        let totals: Vec<f64> = (0..n_folds).map(total).collect();
        let shared_mean = |(union, &count): (&Union, &f64)| match count > 0.0 {
            true => union.mean(&cell_mean, light_sum),
            false => 0.0,
        };
        let slots = self.unions.iter().zip(&self.shared_counts);
        let shared_means: Vec<f64> = slots.map(shared_mean).collect();
        let improved = |k: usize, slot: usize| {
            let j = slot - k * n_folds;
            let outside = visit_sum(k, k) + if j == k { 0.0 } else { visit_sum(k, j) };
            outside + self.shared_counts[slot] * shared_means[slot]
        };
        let mut gaps = Vec::with_capacity(n_folds * n_folds);
        for (k, total) in totals.iter().enumerate() {
            gaps.extend((0..n_folds).map(|j| total - improved(k, k * n_folds + j)));
        }
        let folds = totals.iter().zip(&self.sizes);
        Part {
            average: self.mean(improved),
            plain: self.mean(|k, _| totals[k]),
            fold_means: folds.map(|(sum, &size)| sum / size as f64).collect(),
            shared_means,
            gaps,
            draw_variance: 0.0,
            state_spread: 0.0,
        }
    }

    /// The mean over draws, given the total of a fold in a slot.
    fn mean(&self, total: impl Fn(usize, usize) -> f64) -> Replicated {
        let n_folds = self.sizes.len();
        let term = |k: usize, j: usize| total(k, k * n_folds + j);
        let without = |j: usize| {
            let others = (0..n_folds).filter(|&k| k != j);
            others.map(|k| term(k, j)).sum::<f64>() / (self.n_draws - self.sizes[j]) as f64
        };
        Replicated {
            whole: (0..n_folds).map(|k| term(k, k)).sum::<f64>() / self.n_draws as f64,
            without: (0..n_folds).map(without).collect(),
        }
    }
}
