//! One pass over the visits: their sums under MBAR's weights, for each β and each replicate.
//!
//! A draw's weight is exp(−βE)/D(E). A replicate's D differs from that of all the folds by a factor
//! that does not depend on β, so a block of draws needs one row for each β and one for each
//! replicate, and every sum is a dot product of two such rows.

use multiversion::multiversion;

use super::condense::Points;
use super::mbar::Solution;
use super::mixture::{BLOCK, LEAST_LOG_WEIGHT, Levels, extremes, fill_weights};
use super::summary::Summary;
use super::visits::{Entry, Visits};
use crate::numerics::lanes;
use crate::{Interrupt, Result, memory};

/// The sums at one β. A *slot* j stands for the replicate without fold j, and the last for all.
pub(super) struct Sums {
    pub(super) beta: f64,
    /// The weights are in units of the exponential of this, the largest.
    pub(super) log_unit: f64,
    /// Σ weight in each slot, and Σ weight² and Σ weight⁴ over all the folds.
    pub(super) weight: Vec<f64>,
    pub(super) squared_weight: f64,
    pub(super) fourth_powers: f64,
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
    /// Empty sums of the first `n_parts` parts.
    pub(super) fn new(beta: f64, n_parts: usize, n_folds: usize, levels: &Levels) -> Result<Self> {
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
            log_unit: levels.largest_log_weight(beta, f64::INFINITY),
            weight: vec![0.0; n_folds + 1],
            squared_weight: 0.0,
            fourth_powers: 0.0,
            alone: (0.0, 0.0),
            of_fold: vec![0.0; n_folds],
            on_h: vec![vec![0.0; n_folds + 1]; n_folds],
            parts,
        })
    }

    fn add(&mut self, block: &Block, fold: usize, partner: usize) {
        let (len, n_folds) = (block.energy.len(), self.of_fold.len());
        let (single, terms) = (&mut [0.0; BLOCK][..len], &mut [0.0; BLOCK][..len]);
        fill_weights(self.beta, self.log_unit, block.energy, block.log_d, single);
        let squares = &mut [0.0; BLOCK][..len];
        // Smaller ones would have subnormal squares, which processors are slow at.
        let square = |weight: f64| if weight > 1e-60 { weight * weight } else { 0.0 };
        (squares.iter_mut().zip(&*single)).for_each(|(new, &weight)| *new = square(weight));
        multiply(squares, block.column(COUNT), terms);
        self.squared_weight += lanes::sum(terms);
        self.fourth_powers += lanes::dot(terms, squares);

        multiply(single, block.column(COUNT), terms);
        self.of_fold[fold] += lanes::sum(terms);
        if partner == fold {
            self.alone.0 += lanes::sum(terms);
            self.alone.1 += lanes::dot(single, block.column(COUNT + 1));
        }
        let slots = || (0..=n_folds).filter(|&slot| slot != fold);
        let is_on_h = |slot: usize| partner == n_folds || partner != fold && partner != slot;
        for slot in slots() {
            let sum = lanes::dot(terms, &block.factors[slot * BLOCK..]);
            self.weight[slot] += sum;
            self.on_h[fold][slot] += if is_on_h(slot) { sum } else { 0.0 };
        }
        for (sums, column) in self.parts.iter_mut().zip((FIRST_PART..).step_by(2)) {
            multiply(single, block.column(column), terms);
            sums.squares += lanes::dot(single, block.column(column + 1));
            sums.of_fold[fold] += lanes::sum(terms);
            for slot in slots() {
                let sum = lanes::dot(terms, &block.factors[slot * BLOCK..]);
                sums.all[slot] += sum;
                sums.off_h[slot] += if is_on_h(slot) { 0.0 } else { sum };
            }
        }
    }
}

/// A point's terms come in pairs, Σ visits·x and Σ visits·x²: for x = 1 (where the second is
/// Σ visits²), and then for each part.
const COUNT: usize = 0;
const FIRST_PART: usize = 2;

fn fill_terms(entry: &Entry, (visits, summaries): (&Visits, &[Summary]), row: &mut [f64]) {
    let (pairs, count) = (row.as_chunks_mut().0, entry.count);
    pairs[0] = [count, count * count];
    for (part, (pair, summary)) in pairs[1..].iter_mut().zip(summaries).enumerate() {
        let value = if part == 0 {
            entry.energy
        } else {
            visits.part(entry.state, part)
        } - summary.origin;
        *pair = [count * value, count * value * value];
    }
}

/// What every β needs of some points. The last two hold rows of [`BLOCK`].
struct Block<'a> {
    energy: &'a [f64],
    log_d: &'a [f64],
    /// D over each slot's D.
    factors: &'a [f64],
    columns: &'a [f64],
}

impl Block<'_> {
    fn column(&self, number: usize) -> &[f64] {
        &self.columns[number * BLOCK..][..self.energy.len()]
    }
}

/// Adds every visit to each of `targets`.
pub(super) fn gather(
    targets: &mut [Sums],
    (visits, summaries): (&Visits, &[Summary]),
    solution: &Solution,
    span: f64,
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
    let (mut log_d, mut factors) = ([0.0; BLOCK], vec![1.0; (n_folds + 1) * BLOCK]);
    let mut points = Points::new(FIRST_PART + 2 * summaries.len());
    let mut columns = memory::filled(0.0, points.width * BLOCK)?;
    for (fold, groups) in visits.folds.iter().enumerate() {
        for (partner, group) in groups.iter().enumerate() {
            let mut rest = &group[..];
            // In order of energy, the states' values lie all over memory.
            let f_from = |skipped| {
                group
                    .iter()
                    .skip(skipped)
                    .filter_map(|e| visits.f.get(e.state))
            };
            let (mut far, mut next) = (f_from(32), f_from(16));
            let mut fill = |entry: &Entry, row: &mut [f64]| {
                if !visits.f.is_empty() {
                    far.next().inspect(|&f| memory::prefetch(f));
                    next.next().inspect(|f| memory::prefetch_start(f));
                }
                fill_terms(entry, (visits, summaries), row);
            };
            while !rest.is_empty() {
                points.clear();
                while !rest.is_empty() && points.has_room(BLOCK) {
                    rest = points.take_stretch(rest, span, |entry| entry.energy, &mut fill)?;
                }
                for (i, row) in points.rows.chunks(points.width).enumerate() {
                    (columns.chunks_mut(BLOCK).zip(row)).for_each(|(column, &x)| column[i] = x);
                }
                let near = whole.evaluate(&points.energy, &mut log_d, &mut shares);
                for (scales, row) in scales.iter().zip(factors.chunks_mut(BLOCK)) {
                    fill_factors(
                        &scales[near.clone()],
                        &shares,
                        &mut row[..points.energy.len()],
                    );
                }
                let block = Block {
                    energy: &points.energy,
                    log_d: &log_d,
                    factors: &factors,
                    columns: &columns,
                };
                // Any one term of D bounds the weights, and is linear in the energy.
                let k = near.start.midpoint(near.end - 1);
                let (low, high) = extremes(&points.energy);
                for sums in &mut *targets {
                    let slope = whole.betas[k] - sums.beta;
                    let most = (slope * low).max(slope * high) - whole.offsets[k];
                    if most - sums.log_unit >= LEAST_LOG_WEIGHT {
                        sums.add(&block, fold, partner);
                    }
                }
                interrupt.poll()?;
            }
        }
    }
    Ok(())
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
