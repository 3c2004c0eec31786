//! With N_k draws at β_k, all the draws together come from D(E) = Σ N_k·exp(F_k − β_k·E).

use std::ops::Range;

use multiversion::multiversion;

use super::visits::Visits;
use crate::numerics::lanes;
use crate::{Interrupt, Result, memory};

/// How many energies are worked on at once.
pub(super) const BLOCK: usize = 256;

/// A share of D below the exponential of minus this is left out, which keeps a long ladder cheap.
const NO_SHARE: f64 = 70.0;
/// Weights below the exponential of this are 0, since products of two would be subnormal, which
/// processors are slow at.
pub(super) const LEAST_LOG_WEIGHT: f64 = -300.0;

#[derive(Clone)]
pub(super) struct Mixture<'a> {
    pub(super) betas: &'a [f64],
    pub(super) sizes: Vec<f64>,
    /// log N_k + F_k.
    pub(super) offsets: Vec<f64>,
}

impl Mixture<'_> {
    /// log D at up to [`BLOCK`] energies, and the temperatures that have any share of D there. Their
    /// shares fill the first rows of `shares`, of `BLOCK` each.
    pub(super) fn evaluate(
        &self,
        energy: &[f64],
        log_d: &mut [f64],
        shares: &mut [f64],
    ) -> Range<usize> {
        let matter = |energy: f64| {
            let terms = (self.offsets.iter().zip(self.betas)).map(move |(o, b)| o - b * energy);
            let top = terms.clone().fold(f64::NEG_INFINITY, f64::max);
            terms.map(move |term| term >= top - NO_SHARE)
        };
        let (low, high) = extremes(energy);
        let first = matter(high).position(|does| does).unwrap_or(0);
        let near = first..matter(low).rposition(|does| does).unwrap_or(0).max(first) + 1;
        let (betas, offsets) = (&self.betas[near.clone()], &self.offsets[near.clone()]);
        evaluate(
            betas,
            offsets,
            energy,
            log_d,
            &mut shares[..near.len() * BLOCK],
        );
        near
    }

    pub(super) fn log_d(&self, energy: &[f64], interrupt: &mut Interrupt) -> Result<Vec<f64>> {
        let mut log_d = memory::filled(0.0, energy.len())?;
        let mut shares = memory::filled(0.0, self.betas.len() * BLOCK)?;
        for (energy, log_d) in energy.chunks(BLOCK).zip(log_d.chunks_mut(BLOCK)) {
            self.evaluate(energy, log_d, &mut shares);
            interrupt.poll()?;
        }
        Ok(log_d)
    }
}

/// Enough of the energies drawn to find the largest weight to a few percent, in increasing order.
pub(super) struct Levels {
    energy: Vec<f64>,
    log_d: Vec<f64>,
    /// Where log D, which is convex, is least.
    bottom: usize,
}

impl Levels {
    pub(super) fn new(
        mixture: &Mixture,
        visits: &Visits,
        span: f64,
        interrupt: &mut Interrupt,
    ) -> Result<Self> {
        let (mut energy, spacing) = (Vec::<f64>::new(), span / 32.0);
        for entry in visits.folds.iter().flatten().flatten() {
            if energy
                .last()
                .is_none_or(|last| (entry.energy - last).abs() >= spacing)
            {
                energy.try_reserve(1)?;
                energy.push(entry.energy);
            }
        }
        energy.sort_by(f64::total_cmp);
        energy.dedup_by(|next, kept| *next - *kept < spacing);
        let log_d = mixture.log_d(&energy, interrupt)?;
        let bottom = (0..log_d.len()).min_by(|&a, &b| log_d[a].total_cmp(&log_d[b]));
        Ok(Self {
            energy,
            log_d,
            bottom: bottom.unwrap_or(0),
        })
    }

    pub(super) fn least_log_d(&self) -> f64 {
        self.log_d[self.bottom]
    }

    /// The largest −βE − log D, which is concave, among those whose log D is at most `limit`.
    pub(super) fn largest_log_weight(&self, beta: f64, limit: f64) -> f64 {
        let (falling, rising) = (&self.log_d[..self.bottom], &self.log_d[self.bottom + 1..]);
        let mut low = falling.partition_point(|&log_d| log_d > limit);
        let mut high = self.bottom + rising.partition_point(|&log_d| log_d <= limit);
        let log_weight = |i: usize| -beta * self.energy[i] - self.log_d[i];
        while low < high {
            let middle = low.midpoint(high);
            match log_weight(middle + 1) > log_weight(middle) {
                true => low = middle + 1,
                false => high = middle,
            }
        }
        log_weight(low)
    }
}

pub(super) fn extremes(values: &[f64]) -> (f64, f64) {
    let widen = |(low, high): (f64, f64), &x: &f64| (low.min(x), high.max(x));
    values
        .iter()
        .fold((f64::INFINITY, f64::NEG_INFINITY), widen)
}

/// log Σ exp(−βE)/D.
pub(super) fn log_sum_of_weights(beta: f64, energy: &[f64], log_d: &[f64]) -> f64 {
    let log_unit = largest_log_weight(beta, energy, log_d);
    let mut weights = [0.0; BLOCK];
    let blocks = energy.chunks(BLOCK).zip(log_d.chunks(BLOCK));
    let sums = blocks.map(|(energy, log_d)| {
        fill_weights(beta, log_unit, energy, log_d, &mut weights);
        lanes::sum(&weights[..energy.len()])
    });
    log_unit + sums.sum::<f64>().ln()
}

#[multiversion(targets("x86_64+avx2"))]
fn largest_log_weight(beta: f64, energy: &[f64], log_d: &[f64]) -> f64 {
    let mut tops = [f64::NEG_INFINITY; BLOCK];
    for (energy, log_d) in energy.chunks(BLOCK).zip(log_d.chunks(BLOCK)) {
        for ((top, energy), &log_d) in tops.iter_mut().zip(energy).zip(log_d) {
            let term = -beta * energy - log_d;
            *top = if term > *top { term } else { *top };
        }
    }
    tops.into_iter().fold(f64::NEG_INFINITY, f64::max)
}

/// exp(−βE)/D, in units of the exponential of `log_unit`.
#[multiversion(targets("x86_64+avx2"))]
pub(super) fn fill_weights(
    beta: f64,
    log_unit: f64,
    energy: &[f64],
    log_d: &[f64],
    weights: &mut [f64],
) {
    for ((weight, energy), log_d) in weights.iter_mut().zip(energy).zip(log_d) {
        *weight = bounded_exp(-beta * energy - log_d - log_unit);
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn evaluate(betas: &[f64], offsets: &[f64], energy: &[f64], log_d: &mut [f64], shares: &mut [f64]) {
    let (top, mut sums) = (&mut log_d[..energy.len()], [0.0; BLOCK]);
    top.fill(f64::NEG_INFINITY);
    for ((beta, offset), row) in betas.iter().zip(offsets).zip(shares.chunks_mut(BLOCK)) {
        for ((term, top), energy) in row.iter_mut().zip(&mut *top).zip(energy) {
            *term = offset - beta * energy;
            *top = if *term > *top { *term } else { *top };
        }
    }
    for row in shares.chunks_mut(BLOCK) {
        for ((term, sum), top) in row.iter_mut().zip(&mut sums).zip(&*top) {
            *term = bounded_exp(*term - top);
            *sum += *term;
        }
    }
    for (top, sum) in top.iter_mut().zip(&mut sums) {
        *top += sum.ln();
        *sum = sum.recip();
    }
    for row in shares.chunks_mut(BLOCK) {
        let terms = row.iter_mut().zip(&sums[..energy.len()]);
        terms.for_each(|(term, scale)| *term *= scale);
    }
}

#[inline(always)]
fn bounded_exp(x: f64) -> f64 {
    let is_zero = x < LEAST_LOG_WEIGHT;
    let value = lanes::exp(if is_zero { LEAST_LOG_WEIGHT } else { x });
    if is_zero { 0.0 } else { value }
}
