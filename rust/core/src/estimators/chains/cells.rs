//! The states in cells by who visited them, and the sets H as unions of cells.
//!
//! With fold j deleted, fold k's H is every state but those visited by k alone, by j alone, or by
//! just the two. So one cell for each fold, one for each pair and one for all other states give
//! every H of every jackknife replicate.

use super::visits::Visits;
use crate::{Result, memory};

/// An H lacks at most three cells, so one of the heaviest four is always in it. The sum over the
/// lighter cells can then be taken once and subtracted from: the rounding left is small beside H.
const HEAVY: usize = 4;

pub(super) struct Cells {
    n_folds: usize,
    /// Each state's cell, and its share of that cell's mass.
    pub(super) of_state: Vec<(usize, f64)>,
    /// On its own scale for each cell, since chains far from equilibrium differ by any factor.
    log_mass: Vec<f64>,
    /// The cells that have states, heaviest first.
    ranked: Vec<usize>,
    /// The cells past the heavy ones, with their masses in units of the first of them.
    light: Vec<(usize, f64)>,
    light_total: f64,
}

/// A union of cells.
pub(super) struct Union {
    pub(super) log_mass: f64,
    /// Its mean is this combination of the cells' means and of the light cells' sum.
    terms: Vec<(usize, f64)>,
    light: f64,
}

impl Cells {
    pub(super) fn new(visits: &Visits, log_p: &[f64]) -> Result<Self> {
        let n_folds = visits.folds.len();
        let common = n_folds * n_folds;
        let mut of_state = memory::collected((0..log_p.len()).map(|state| {
            let few = visits.few_visitors(state);
            (few.map_or(common, |(j, k)| j * n_folds + k), 0.0)
        }))?;
        let (mut top, mut sum) = (vec![f64::NEG_INFINITY; common + 1], vec![0.0; common + 1]);
        for (&(cell, _), &log_p) in of_state.iter().zip(log_p) {
            top[cell] = top[cell].max(log_p);
        }
        for ((cell, share), log_p) in of_state.iter_mut().zip(log_p) {
            *share = (log_p - top[*cell]).exp();
            sum[*cell] += *share;
        }
        for (cell, share) in &mut of_state {
            *share /= sum[*cell];
        }
        let log_mass: Vec<f64> = top.iter().zip(&sum).map(|(t, s)| t + s.ln()).collect();
        let mut ranked: Vec<usize> = (0..=common).filter(|&cell| sum[cell] > 0.0).collect();
        ranked.sort_by(|&a, &b| log_mass[b].total_cmp(&log_mass[a]));
        let relative = |&cell: &usize| (cell, (log_mass[cell] - log_mass[ranked[HEAVY]]).exp());
        let light: Vec<_> = ranked.iter().skip(HEAVY).map(relative).collect();
        Ok(Self {
            n_folds,
            of_state,
            log_mass,
            ranked,
            light_total: light.iter().map(|(_, mass)| mass).sum(),
            light,
        })
    }

    pub(super) fn len(&self) -> usize {
        self.log_mass.len()
    }

    /// The states that some fold other than these two visited. The two may be the same.
    pub(super) fn seen_beyond(&self, j: usize, k: usize) -> Union {
        let cell = |j: usize, k: usize| j.min(k) * self.n_folds + j.max(k);
        let lacking = [cell(j, j), cell(k, k), cell(j, k)];
        self.all_but(&lacking[..if j == k { 1 } else { 3 }])
    }

    pub(super) fn all_but(&self, lacking: &[usize]) -> Union {
        let heavy = &self.ranked[..HEAVY.min(self.ranked.len())];
        let kept = || heavy.iter().filter(|cell| !lacking.contains(cell));
        let scale = kept().next().map_or(0.0, |&cell| self.log_mass[cell]);
        let mass = |cell: usize| (self.log_mass[cell] - scale).exp();
        let removed = lacking.iter().filter(|cell| !heavy.contains(cell));
        let mut terms: Vec<_> = kept().map(|&cell| (cell, mass(cell))).collect();
        terms.extend(removed.map(|&cell| (cell, -mass(cell))));
        let light = self.light.first().map_or(0.0, |&(cell, _)| mass(cell));
        let total = light * self.light_total + terms.iter().map(|(_, mass)| mass).sum::<f64>();
        terms.iter_mut().for_each(|(_, mass)| *mass /= total);
        Union {
            log_mass: scale + total.ln(),
            terms,
            light: light / total,
        }
    }

    /// What [`Union::mean`] needs of the light cells, given each cell's mean.
    pub(super) fn light_sum(&self, mean: impl Fn(usize) -> f64) -> f64 {
        let terms = self.light.iter();
        terms.map(|&(cell, mass)| mass * mean(cell)).sum()
    }
}

impl Union {
    /// The p-weighted mean over the union, which must not be empty, from that over each cell.
    pub(super) fn mean(&self, mean: impl Fn(usize) -> f64, light_sum: f64) -> f64 {
        let terms = self.terms.iter().map(|&(cell, share)| share * mean(cell));
        self.light * light_sum + terms.sum::<f64>()
    }
}
