//! The estimator on all the folds, and with each deleted in turn.

use std::array;
use std::ops::Range;

use multiversion::multiversion;

use super::cells::{Cells, Union};
use super::folds::partner;
use super::visits::{Fold, Visits};
use crate::numerics::buckets::{Buckets, plus};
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
    /// In each slot, the p-weighted mean over H, or 0 if the fold made no visit there.
    pub(super) shared_means: Vec<f64>,
    /// In each slot, the sum over the fold's visits to H of the function less that mean.
    pub(super) gaps: Vec<f64>,
    /// The mean of (f − average)² over distinct states.
    pub(super) state_spread: f64,
    /// The largest size of the function on any of them.
    pub(super) largest: f64,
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
    /// For each two folds j ≤ k, the H of either with the other deleted.
    unions: Vec<Union>,
    /// In each slot, the fold's visits to H.
    pub(super) shared_counts: Vec<f64>,
    sizes: Vec<u64>,
    n_draws: u64,
}

/// The [`partner`] of each state of fold k, and the fold's visits to the states of each partner.
#[multiversion(targets("x86_64+bmi1+lzcnt"))]
fn find_partners(visits: &Visits, k: usize) -> Result<(Vec<u8>, Buckets<u64, 1>)> {
    let (fold, n_folds) = (&visits.folds[k], visits.folds.len());
    let (mut partners, teachers) = (memory::zeros(fold.states.len())?, visits.teachers());
    for (j, &state) in partners.iter_mut().zip(&fold.states) {
        *j = partner(teachers[state as usize], k, n_folds) as u8;
    }
    let mut sums = Buckets::new(n_folds + 1);
    for (turn, (&j, &count)) in partners.iter().zip(&fold.counts).enumerate() {
        sums.add(turn, j.into(), [count]);
    }
    Ok((partners, sums))
}

impl<'a> Replicates<'a> {
    pub(super) fn new(
        visits: &'a Visits,
        log_p: impl Fn(usize) -> f64 + Sync,
        threads: usize,
    ) -> Result<Self> {
        let n_folds = visits.folds.len();
        let cells = Cells::taught_by(n_folds, visits.teachers(), &visits.visitors, log_p, threads)?;
        let sort = |(k, fold): (usize, &Fold)| -> Result<_> {
            let (partners, by_partner) = find_partners(visits, k)?;
            let mut only_with = Buckets::totals([by_partner]).into_flattened();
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
        let pairs = (0..n_folds).flat_map(|k| (0..=k).map(move |j| (j, k)));
        let unions = pairs.map(|(j, k)| cells.seen_beyond(j, k));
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
        self.cells.log_total()
    }

    /// The share of draws on states that another fold visited too.
    pub(super) fn shared_share(&self) -> f64 {
        self.mean(|_, slot| self.shared_counts[slot]).whole
    }

    /// The slot of each fold with none deleted.
    pub(super) fn undeleted(&self) -> impl Iterator<Item = usize> {
        (0..self.shared_counts.len()).step_by(self.sizes.len() + 1)
    }

    /// The place in `unions` of the H of a slot.
    fn pair(&self, slot: usize) -> usize {
        let (j, k) = (slot / self.sizes.len(), slot % self.sizes.len());
        j.max(k) * (j.max(k) + 1) / 2 + j.min(k)
    }

    /// Each state's weight in the average.
    pub(super) fn weights(&self) -> Result<Vec<f64>> {
        let n_draws = self.n_draws as f64;
        let shared = |k: usize| self.shared_counts[k * self.sizes.len() + k] / n_draws;
        let (of_cell, states) = (self.cells.spread(shared), 0..self.visits.visitors.len());
        let cells = states.map(|state| self.cells.of_state(state));
        let mut weights = memory::collected(cells.map(|(cell, share)| of_cell[cell] * share))?;
        for (k, (fold, partners)) in self.visits.folds.iter().zip(&self.partners).enumerate() {
            let own = fold
                .entries()
                .zip(partners)
                .filter(|(_, j)| usize::from(**j) == k);
            own.for_each(|((state, count), _)| weights[state] += count as f64 / n_draws);
        }
        Ok(weights)
    }

    /// log Z, and 1/Z in units of its estimate. `None` if no two folds share a state.
    pub(super) fn normaliser(&self) -> Option<(f64, Replicated)> {
        // Beyond this a replicate's square would overflow, and its error bar says nothing anyway.
        const LARGEST_EXPONENT: f64 = 200.0;
        let scale = self
            .undeleted()
            .filter(|&slot| self.shared_counts[slot] > 0.0)
            .map(|slot| self.unions[self.pair(slot)].log_mass)
            .reduce(f64::min)?;
        let inverse_mass = |union: &Union| (scale - union.log_mass).min(LARGEST_EXPONENT).exp();
        let inverses: Vec<f64> = self.unions.iter().map(inverse_mass).collect();
        let mut inverse = self.mean(|_, slot| self.shared_counts[slot] * inverses[self.pair(slot)]);
        let unit = std::mem::replace(&mut inverse.whole, 1.0);
        inverse.without.iter_mut().for_each(|value| *value /= unit);
        Some((scale - unit.ln(), inverse))
    }

    /// `W` functions of the state, in one pass. Each should be near 0 on the likely states, so that
    /// a constant has no spread and an offset costs no digit.
    pub(super) fn parts<const W: usize>(
        &self,
        f: impl Fn(usize) -> [f64; W] + Copy + Sync,
    ) -> [Part; W] {
        let shares = parallel::split(0..self.visits.visitors.len(), self.threads);
        let by_state = parallel::map(self.threads, shares, |states| self.state_sums(states, f));
        let (cell_means, powers): (Vec<_>, Vec<_>) = by_state.into_iter().unzip();
        let (cell_means, n_states) = (Buckets::totals(cell_means), self.visits.n_states.max(1));
        let power = |k: usize| powers.iter().fold([0.0; W], |sum, part| plus(sum, part[k]));
        let (over_states, state_squares) = (power(0), power(1));
        let visit_sums =
            parallel::map(self.threads, 0..self.sizes.len(), |k| self.visit_sums(k, f));
        array::from_fn(|i| {
            let mut part = self.part(|cell| cell_means[cell][i], |k, j| visit_sums[k][j][i]);
            let average = part.average.whole;
            let spread = (state_squares[i] - 2.0 * average * over_states[i]) / n_states as f64;
            part.largest = powers
                .iter()
                .map(|of_share| of_share[2][i])
                .fold(0.0, f64::max);
            part.state_spread = (spread + average * average).max(0.0);
            part
        })
    }

    /// Over a range of states: their share of each cell's mean, the sums of f and of f², and the largest |f|.
    fn state_sums<const W: usize>(
        &self,
        states: Range<usize>,
        f: impl Fn(usize) -> [f64; W],
    ) -> (Buckets<f64, W>, [[f64; W]; 3]) {
        let mut largest = [0.0; W];
        let (mut means, mut sums, mut squares) =
            (Buckets::new(self.cells.len()), [0.0; W], [0.0; W]);
        for state in self.visits.states_in(states) {
            let ((cell, share), f) = (self.cells.of_state(state), f(state));
            means.add(state, cell, f.map(|f| share * f));
            (sums, squares) = (plus(sums, f), plus(squares, f.map(|f| f * f)));
            largest = array::from_fn(|i| {
                if f[i].abs() > largest[i] {
                    f[i].abs()
                } else {
                    largest[i]
                }
            });
        }
        (means, [sums, squares, largest])
    }

    /// Over the visits of fold k: the sum of f for each partner.
    fn visit_sums<const W: usize>(&self, k: usize, f: impl Fn(usize) -> [f64; W]) -> Vec<[f64; W]> {
        let mut sums = Buckets::new(self.sizes.len() + 1);
        let entries = self.visits.folds[k].entries().zip(&self.partners[k]);
        for (turn, ((state, count), &j)) in entries.enumerate() {
            let (f, count) = (f(state), count as i64 as f64);
            sums.add(turn, j.into(), f.map(|f| count * f));
        }
        Buckets::totals([sums])
    }

    /// A part but for its spread, from each cell's mean and each fold's sum for each partner.
    fn part(
        &self,
        cell_mean: impl Fn(usize) -> f64,
        visit_sum: impl Fn(usize, usize) -> f64,
    ) -> Part {
        let (n_folds, light_sum) = (self.sizes.len(), self.cells.light_sum(&cell_mean));
        let total = |k| (0..=n_folds).map(|j| visit_sum(k, j)).sum();
        let totals: Vec<f64> = (0..n_folds).map(total).collect();
        let means: Vec<f64> = (self.unions.iter().map(|h| h.mean(&cell_mean, light_sum))).collect();
        let shared_mean = |(slot, &count): (usize, &f64)| match count > 0.0 {
            true => means[self.pair(slot)],
            false => 0.0,
        };
        let slots = self.shared_counts.iter().enumerate();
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
        Part {
            average: self.mean(improved),
            plain: self.mean(|k, _| totals[k]),
            shared_means,
            gaps,
            state_spread: 0.0,
            largest: 0.0,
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
