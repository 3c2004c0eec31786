//! One pass over the visits: their sums under MBAR's weights, for each β and each replicate.
//!
//! A draw's weight is exp(−βE)/D(E). A replicate's D differs from that of all the folds by a factor
//! that does not depend on β, so a block of draws needs one row for each β and one for each
//! replicate, and every sum is a dot product of two such rows.

use multiversion::multiversion;

use super::mbar::{BLOCK, Solution, bounded_exp};
use super::summary::Summary;
use super::visits::{Entry, Visits};
use crate::numerics::lanes;
use crate::{Interrupt, Result, memory};

/// The sums at one β. A *slot* j stands for the replicate without fold j, and the last for all.
pub(super) struct Sums {
    pub(super) beta: f64,
    /// The weights are in units of the exponential of this, the largest.
    pub(super) log_unit: f64,
    /// Σ weight in each slot, and Σ weight² over all the folds.
    pub(super) weight: Vec<f64>,
    pub(super) squared_weight: f64,
    /// Over the visits to states that no other fold visited: Σ weight, and Σ weight·visits.
    pub(super) alone: (f64, f64),
    /// For each fold, its weight, and that on its H in each slot.
    pub(super) of_fold: Vec<f64>,
    pub(super) on_h: Vec<Vec<f64>>,
    pub(super) parts: Vec<PartSums>,
}

/// Σ weight·part, with the part measured from its origin.
pub(super) struct PartSums {
    /// In each slot: over all the visits, and over those outside their fold's H.
    pub(super) all: Vec<f64>,
    pub(super) off_h: Vec<f64>,
    pub(super) of_fold: Vec<f64>,
    /// Σ weight·part².
    pub(super) squares: f64,
}

impl Sums {
    /// Empty sums of the first `n_parts` parts. `log_d` is of each state.
    pub(super) fn new(beta: f64, n_parts: usize, visits: &Visits, log_d: &[f64]) -> Result<Self> {
        let n_folds = visits.folds.len();
        let mut parts = memory::with_capacity(n_parts)?;
        for _ in 0..n_parts {
            parts.push(PartSums {
                all: memory::filled(0.0, n_folds + 1)?,
                off_h: memory::filled(0.0, n_folds + 1)?,
                of_fold: memory::filled(0.0, n_folds)?,
                squares: 0.0,
            });
        }
        Ok(Self {
            beta,
            log_unit: largest_log_weight(beta, &visits.energy, log_d, f64::INFINITY),
            weight: vec![0.0; n_folds + 1],
            squared_weight: 0.0,
            alone: (0.0, 0.0),
            of_fold: vec![0.0; n_folds],
            on_h: vec![vec![0.0; n_folds + 1]; n_folds],
            parts,
        })
    }

    fn add(&mut self, block: &Block, fold: usize, partner: usize) {
        let (len, n_folds) = (block.energy.len(), self.of_fold.len());
        let (single, weights) = (&mut [0.0; BLOCK][..len], &mut [0.0; BLOCK][..len]);
        fill_weights(
            self.beta,
            self.log_unit,
            &block.energy,
            &block.log_d,
            single,
        );
        multiply(single, &block.counts, weights);
        self.squared_weight += lanes::dot(weights, single);
        self.of_fold[fold] += lanes::sum(weights);
        if partner == fold {
            self.alone.0 += lanes::sum(weights);
            self.alone.1 += lanes::dot(weights, &block.counts);
        }

        let slots = || (0..=n_folds).filter(|&slot| slot != fold);
        let is_on_h = |slot: usize| partner == n_folds || partner != fold && partner != slot;
        for slot in slots() {
            let sum = lanes::dot(weights, &block.factors[slot * BLOCK..]);
            self.weight[slot] += sum;
            self.on_h[fold][slot] += if is_on_h(slot) { sum } else { 0.0 };
        }
        let terms = single;
        for (sums, values) in self.parts.iter_mut().zip(block.parts.chunks(BLOCK)) {
            multiply(weights, values, terms);
            sums.squares += lanes::dot(terms, values);
            sums.of_fold[fold] += lanes::sum(terms);
            for slot in slots() {
                let sum = lanes::dot(terms, &block.factors[slot * BLOCK..]);
                sums.all[slot] += sum;
                sums.off_h[slot] += if is_on_h(slot) { 0.0 } else { sum };
            }
        }
    }
}

/// What every β needs of some entries. The last two hold rows of [`BLOCK`].
struct Block {
    energy: Vec<f64>,
    counts: Vec<f64>,
    log_d: [f64; BLOCK],
    /// D over each slot's D.
    factors: Vec<f64>,
    parts: Vec<f64>,
}

impl Block {
    fn load(&mut self, entries: &[Entry], visits: &Visits, summaries: &[Summary]) {
        self.energy.clear();
        self.counts.clear();
        for (i, &Entry { state, count }) in entries.iter().enumerate() {
            self.energy.push(visits.energy[state]);
            self.counts.push(count);
            for (part, summary) in summaries.iter().enumerate() {
                self.parts[part * BLOCK + i] = visits.part(state, part) - summary.origin;
            }
        }
    }
}

/// Adds every visit to each of `targets`.
pub(super) fn gather(
    targets: &mut [Sums],
    visits: &Visits,
    summaries: &[Summary],
    solution: &Solution,
    interrupt: &mut Interrupt,
) -> Result<()> {
    // F moves this far only across a gap with no overlap, and the error bar then says nothing.
    const LARGEST_MOVE: f64 = 100.0;
    let (whole, n_folds) = (&solution.whole, visits.folds.len());
    let mut scales = Vec::new();
    for mixture in &solution.without {
        let moves = mixture.offsets.iter().zip(&whole.offsets);
        let moves = moves.map(|(its, all)| (its - all).clamp(-LARGEST_MOVE, LARGEST_MOVE));
        scales.push(moves.map(f64::exp).collect::<Vec<_>>());
    }
    let mut shares = memory::filled(0.0, whole.betas.len() * BLOCK)?;
    let mut block = Block {
        energy: Vec::new(),
        counts: Vec::new(),
        log_d: [0.0; BLOCK],
        factors: vec![1.0; (n_folds + 1) * BLOCK],
        parts: memory::filled(0.0, summaries.len() * BLOCK)?,
    };
    for (fold, groups) in visits.folds.iter().enumerate() {
        for (partner, group) in groups.iter().enumerate() {
            for entries in group.chunks(BLOCK) {
                block.load(entries, visits, summaries);
                whole.evaluate(&block.energy, &mut block.log_d, &mut shares);
                for (scales, row) in scales.iter().zip(block.factors.chunks_mut(BLOCK)) {
                    fill_factors(scales, &shares, &mut row[..entries.len()]);
                }
                for sums in &mut *targets {
                    sums.add(&block, fold, partner);
                }
                interrupt.poll()?;
            }
        }
    }
    Ok(())
}

/// log D of each state.
pub(super) fn log_mixture(solution: &Solution, energy: &[f64]) -> Result<Vec<f64>> {
    let mut log_d = memory::filled(0.0, energy.len())?;
    let mut shares = memory::filled(0.0, solution.whole.betas.len() * BLOCK)?;
    for (energy, log_d) in energy.chunks(BLOCK).zip(log_d.chunks_mut(BLOCK)) {
        solution.whole.evaluate(energy, log_d, &mut shares);
    }
    Ok(log_d)
}

/// The largest −βE − log D among the states whose log D is at most `limit`.
#[multiversion(targets("x86_64+avx2"))]
pub(super) fn largest_log_weight(beta: f64, energy: &[f64], log_d: &[f64], limit: f64) -> f64 {
    let mut tops = [f64::NEG_INFINITY; BLOCK];
    for (energy, log_d) in energy.chunks(BLOCK).zip(log_d.chunks(BLOCK)) {
        for ((top, energy), &log_d) in tops.iter_mut().zip(energy).zip(log_d) {
            let term = -beta * energy - log_d;
            *top = if (term > *top) & (log_d <= limit) {
                term
            } else {
                *top
            };
        }
    }
    tops.into_iter().fold(f64::NEG_INFINITY, f64::max)
}

/// log Σ exp(−βE)/D over the states.
pub(super) fn log_sum_of_weights(beta: f64, energy: &[f64], log_d: &[f64]) -> f64 {
    let log_unit = largest_log_weight(beta, energy, log_d, f64::INFINITY);
    let mut weights = [0.0; BLOCK];
    let blocks = energy.chunks(BLOCK).zip(log_d.chunks(BLOCK));
    let sums = blocks.map(|(energy, log_d)| {
        fill_weights(beta, log_unit, energy, log_d, &mut weights);
        lanes::sum(&weights[..energy.len()])
    });
    log_unit + sums.sum::<f64>().ln()
}

#[multiversion(targets("x86_64+avx2"))]
fn fill_weights(beta: f64, log_unit: f64, energy: &[f64], log_d: &[f64], weights: &mut [f64]) {
    for ((weight, energy), log_d) in weights.iter_mut().zip(energy).zip(log_d) {
        *weight = bounded_exp(-beta * energy - log_d - log_unit);
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn fill_factors(scales: &[f64], shares: &[f64], factors: &mut [f64]) {
    factors.fill(0.0);
    for (scale, row) in scales.iter().zip(shares.chunks(BLOCK)) {
        for (sum, share) in factors.iter_mut().zip(row) {
            *sum += scale * share;
        }
    }
    factors.iter_mut().for_each(|sum| *sum = sum.recip());
}

fn multiply(a: &[f64], b: &[f64], products: &mut [f64]) {
    for ((product, a), b) in products.iter_mut().zip(a).zip(b) {
        *product = a * b;
    }
}
