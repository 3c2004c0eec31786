//! The states in cells by which folds teach them, and the sets H as unions of cells.
//!
//! With fold j deleted, fold k's H is every state but those taught by k alone, by j alone, or by
//! just the two. So one cell for each fold, one for each pair and one for all other states give
//! every H of every jackknife replicate. A last cell has the states that no fold teaches.

use std::hint::select_unpredictable;

use multiversion::multiversion;

use super::folds::{FoldSet, few_visitors};
use crate::numerics::buckets::Buckets;
use crate::numerics::lanes;
use crate::{Result, memory, parallel};

/// An H lacks at most three cells, so one of the heaviest four is always in it. The sum over the
/// lighter cells can then be taken once and subtracted from: the rounding left is small beside H.
const HEAVY: usize = 4;
const MOST_LACKING: usize = HEAVY - 1;

pub(crate) struct Cells {
    n_folds: usize,
    cell_of: Vec<u16>,
    /// Each state's mass over the largest in its cell, or 0 if it has no visitor.
    weights: Vec<f64>,
    /// For each cell, one over the sum of its weights.
    normalisers: Vec<f64>,
    /// On its own scale for each cell, since chains far from equilibrium differ by any factor.
    log_mass: Vec<f64>,
    /// The heavy cells, heaviest first.
    heavy: Vec<usize>,
    /// The other cells that have states, with their masses in units of the heaviest of them.
    light: Vec<(usize, f64)>,
    light_total: f64,
}

/// A union of cells.
pub(crate) struct Union {
    pub(crate) log_mass: f64,
    /// Its mean is this combination of the cells' means and of the light cells' sum.
    terms: [(usize, f64); HEAVY + MOST_LACKING],
    light: f64,
}

impl Cells {
    /// `log_p` is asked only about states that have visitors.
    pub(crate) fn new(
        n_folds: usize,
        visitors: &[FoldSet],
        log_p: impl Fn(usize) -> f64 + Sync,
        threads: usize,
    ) -> Result<Self> {
        Self::taught_by(n_folds, visitors, visitors, log_p, threads)
    }

    /// The same, where only some of a state's visitors teach it.
    pub(super) fn taught_by(
        n_folds: usize,
        teachers: &[FoldSet],
        visitors: &[FoldSet],
        log_p: impl Fn(usize) -> f64 + Sync,
        threads: usize,
    ) -> Result<Self> {
        let (n_cells, chunk) = (
            n_folds * n_folds + 2,
            parallel::chunk_len(visitors.len(), threads),
        );
        let (mut cell_of, mut weights) = (
            memory::zeros(visitors.len())?,
            memory::zeros(visitors.len())?,
        );
        let chunks = (0..)
            .step_by(chunk)
            .zip(cell_of.chunks_mut(chunk).zip(weights.chunks_mut(chunk)));
        let tops = parallel::map(threads, chunks, |(first, (cells, logs))| {
            find_cells(cells, &teachers[first..], n_folds);
            let mut top = vec![f64::MIN / 2.0; n_cells];
            for (state, (&cell, log)) in (first..).zip(cells.iter().zip(logs)) {
                *log = if visitors[state] == 0 {
                    f64::MIN
                } else {
                    log_p(state)
                };
                if *log > top[usize::from(cell)] {
                    top[usize::from(cell)] = *log;
                }
            }
            top
        });
        let highest = |cell| tops.iter().map(|top| top[cell]).fold(f64::MIN, f64::max);
        let top: Vec<f64> = (0..n_cells).map(highest).collect();
        let chunks = cell_of.chunks(chunk).zip(weights.chunks_mut(chunk));
        let sums = parallel::map(threads, chunks, |(cells, logs)| weigh(cells, logs, &top));
        let mut sum = Buckets::totals(sums).into_flattened();

        let mut log_mass = vec![f64::NEG_INFINITY; n_cells];
        let mut ranked: Vec<usize> = (0..n_cells).filter(|&cell| sum[cell] > 0.0).collect();
        for &cell in &ranked {
            log_mass[cell] = top[cell] + sum[cell].ln();
            sum[cell] = sum[cell].recip();
        }
        ranked.retain(|&cell| cell != n_cells - 1);
        ranked.sort_by(|&a, &b| log_mass[b].total_cmp(&log_mass[a]));
        let relative = |&cell: &usize| (cell, (log_mass[cell] - log_mass[ranked[HEAVY]]).exp());
        let light: Vec<_> = ranked.iter().skip(HEAVY).map(relative).collect();
        ranked.truncate(HEAVY);
        Ok(Self {
            n_folds,
            cell_of,
            weights,
            normalisers: sum,
            log_mass,
            heavy: ranked,
            light_total: light.iter().map(|(_, mass)| mass).sum(),
            light,
        })
    }

    pub(crate) fn len(&self) -> usize {
        self.log_mass.len()
    }

    /// A state's cell, and its share of that cell's mass.
    #[inline(always)]
    pub(crate) fn of_state(&self, state: usize) -> (usize, f64) {
        let cell = usize::from(self.cell_of[state]);
        (cell, self.weights[state] * self.normalisers[cell])
    }

    /// Each state's mass over e to the `log_unit`, without an exponential for each.
    pub(crate) fn masses(&self, log_unit: f64) -> impl Fn(usize) -> f64 + Sync {
        let cells = self.log_mass.iter().zip(&self.normalisers);
        let factors: Vec<f64> = cells.map(|(mass, n)| (mass - log_unit).exp() * n).collect();
        move |state| self.weights[state] * factors[usize::from(self.cell_of[state])]
    }

    /// The mass of all the states.
    pub(super) fn log_total(&self) -> f64 {
        let (taught, other) = (self.all_but(&[]).log_mass, self.log_mass[self.len() - 1]);
        taught.max(other) + (-(taught - other).abs()).exp().ln_1p()
    }

    /// For each cell, its share of the sum of `amount` over the folds, each spread over its H.
    pub(super) fn spread(&self, amount: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut shares = vec![0.0; self.len()];
        for k in (0..self.n_folds).filter(|&k| amount(k) > 0.0) {
            let (own, log_mass) = (k * self.n_folds + k, self.seen_beyond(k, k).log_mass);
            for cell in (0..self.len() - 1).filter(|&cell| cell != own) {
                shares[cell] += amount(k) * (self.log_mass[cell] - log_mass).exp();
            }
        }
        shares
    }

    /// The states that some fold other than these two teaches. The two may be the same.
    pub(crate) fn seen_beyond(&self, j: usize, k: usize) -> Union {
        let cell = |j: usize, k: usize| j.min(k) * self.n_folds + j.max(k);
        let lacking = [cell(j, j), cell(k, k), cell(j, k)];
        self.all_but(&lacking[..if j == k { 1 } else { MOST_LACKING }])
    }

    pub(crate) fn all_but(&self, lacking: &[usize]) -> Union {
        let kept = || self.heavy.iter().filter(|cell| !lacking.contains(cell));
        let scale = kept().next().map_or(0.0, |&cell| self.log_mass[cell]);
        let mass = |cell: usize| (self.log_mass[cell] - scale).exp();
        let removed = lacking.iter().filter(|cell| !self.heavy.contains(cell));
        let signed = kept().map(|&cell| (cell, mass(cell)));
        let signed = signed.chain(removed.map(|&cell| (cell, -mass(cell))));
        let mut terms = [(0, 0.0); HEAVY + MOST_LACKING];
        terms.iter_mut().zip(signed).for_each(|(t, new)| *t = new);
        let light = self.light.first().map_or(0.0, |&(cell, _)| mass(cell));
        let total = light * self.light_total + terms.iter().map(|(_, mass)| mass).sum::<f64>();
        Union {
            log_mass: scale + total.ln(),
            terms: terms.map(|(cell, mass)| (cell, mass / total)),
            light: light / total,
        }
    }

    /// What [`Union::mean`] needs of the light cells, given each cell's mean.
    pub(crate) fn light_sum(&self, mean: impl Fn(usize) -> f64) -> f64 {
        let terms = self.light.iter();
        terms.map(|&(cell, mass)| mass * mean(cell)).sum()
    }
}

impl Union {
    /// The p-weighted mean over the union, which must not be empty, from that over each cell.
    pub(crate) fn mean(&self, mean: impl Fn(usize) -> f64, light_sum: f64) -> f64 {
        let terms = self.terms.iter().map(|&(cell, share)| share * mean(cell));
        self.light * light_sum + terms.sum::<f64>()
    }
}

/// The cell of each state, from its teachers.
#[multiversion(targets("x86_64+avx2+bmi1+lzcnt"))]
fn find_cells(cells: &mut [u16], teachers: &[FoldSet], n_folds: usize) {
    for (cell, &set) in cells.iter_mut().zip(teachers) {
        let other = n_folds * n_folds + usize::from(set == 0);
        let few = few_visitors(set);
        let (low, high) = few.unwrap_or_default();
        *cell = select_unpredictable(few.is_some(), low * n_folds + high, other) as u16;
    }
}

/// Turns each state's log p into its mass over the `top` of its cell, and sums those by cell.
#[multiversion(targets("x86_64+avx2"))]
fn weigh(cells: &[u16], logs: &mut [f64], top: &[f64]) -> Buckets<f64, 1> {
    const BLOCK: usize = 1024;
    let mut sums = Buckets::new(top.len());
    for (cells, block) in cells.chunks(BLOCK).zip(logs.chunks_mut(BLOCK)) {
        for (log, &cell) in block.iter_mut().zip(cells) {
            *log -= top[usize::from(cell)];
        }
        block.iter_mut().for_each(|log| *log = lanes::exp(*log));
        for (turn, (&weight, &cell)) in block.iter().zip(cells).enumerate() {
            sums.add(turn, cell.into(), [weight]);
        }
    }
    sums
}
