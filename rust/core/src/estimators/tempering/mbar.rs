//! MBAR's free energies F, for all the folds and with each deleted in turn.
//!
//! F minimises the convex Σ_draws log D(E) − Σ N_k·F_k, where D is the [`Mixture`].

use std::ops::Range;

use super::condense::Points;
use super::ladder::{self, Ladder};
use super::mixture::{BLOCK, Mixture, extremes};
use super::visits::Visits;
use crate::numerics::lanes;
use crate::{Interrupt, Result, memory};

/// The relative error in each N_k at which the equations count as solved, if F has so many digits.
const TOLERANCE: f64 = 1e-11;
/// The same, where rounding keeps Newton's method from doing better.
const TOLERANCE_IF_STALLED: f64 = 1e-6;
const MAX_STEPS: usize = 300;
/// Some damping always stays, since F is free up to a constant.
const LEAST_DAMPING: f64 = 1e-10;

pub(super) struct Solution<'a> {
    pub(super) whole: Mixture<'a>,
    pub(super) without: Vec<Mixture<'a>>,
    /// For each gap in the ladder, how many draws could have come from either side of it, over the
    /// number if its two temperatures were equal and alone.
    pub(super) overlaps: Vec<f64>,
    pub(super) has_converged: bool,
}

impl<'a> Solution<'a> {
    pub(super) fn new(
        ladder: &Ladder<'a>,
        visits: &Visits,
        interrupt: &mut Interrupt,
    ) -> Result<Self> {
        let (betas, sizes) = (ladder.betas, ladder.sizes());
        let span = (betas[betas.len() - 1] - betas[0]).recip();
        let (mut of_folds, mut all) = (Vec::new(), Vec::new());
        for groups in &visits.folds {
            let mut pairs = memory::with_capacity(groups.iter().map(Vec::len).sum())?;
            pairs.extend(groups.iter().flatten().map(|e| (e.energy, e.count)));
            let points = Points::counted(pairs, span)?;
            all.try_reserve(points.energy.len())?;
            all.extend(points.pairs());
            of_folds.push(points);
            interrupt.poll()?;
        }
        let all = Points::counted(all, span)?;

        let (mut whole, mut hessian) = (first_guess(ladder), None);
        let mut has_converged = solve(&mut whole, &[(&all, 1.0)], &mut hessian, interrupt)?;
        let mut without = Vec::new();
        for (deleted, points) in sizes.iter().zip(&of_folds) {
            let mut mixture = whole.clone();
            for (k, size) in mixture.sizes.iter_mut().enumerate() {
                mixture.offsets[k] += (-deleted[k] / *size).ln_1p();
                *size -= deleted[k];
            }
            let rest = [(&all, 1.0), (points, -1.0)];
            has_converged &= solve(&mut mixture, &rest, &mut hessian, interrupt)?;
            without.push(mixture);
        }
        Ok(Self {
            overlaps: overlaps(&whole, &[(&all, 1.0)], interrupt)?,
            whole,
            without,
            has_converged,
        })
    }
}

/// dF/dβ is the mean energy, so integrating that along the ladder comes close to F.
fn first_guess<'a>(ladder: &Ladder<'a>) -> Mixture<'a> {
    // A step past this comes from a heavy tail, such as a prior's, which has no mass further on.
    const STEEP: f64 = 10.0;
    let (betas, mut sizes, mut offsets) = (ladder.betas, Vec::<f64>::new(), Vec::new());
    let (mut free_energy, mut last_mean) = (0.0, 0.0);
    let heights = |k: usize| {
        let rungs = ladder.folds.iter().map(move |fold| &fold[k]);
        rungs.flat_map(ladder::energies).map(|e| ladder.height(e))
    };
    for k in 0..betas.len() {
        let (size, gap) = (heights(k).count() as f64, betas[k] - betas[k.max(1) - 1]);
        let mean = heights(k).sum::<f64>() / size;
        let mut step = gap * (mean + last_mean) / 2.0;
        if gap * (last_mean - mean) > STEEP {
            let masses = heights(k - 1).map(|e| (gap * (mean - e)).min(700.0).exp());
            step = step.min(gap * mean - (masses.sum::<f64>() / sizes[k - 1]).ln());
        }
        (free_energy, last_mean) = (free_energy + step, mean);
        sizes.push(size);
        offsets.push(size.ln() + free_energy);
    }
    Mixture {
        betas,
        sizes,
        offsets,
    }
}

/// Sets of points, each with the sign with which its draws count.
type Draws<'a> = [(&'a Points, f64)];

/// Calls `visit` with the counts of each block of points, their log D, the temperatures that
/// matter to them, and a row of shares for each of those.
fn for_each_block(
    mixture: &Mixture,
    draws: &Draws,
    interrupt: &mut Interrupt,
    mut visit: impl FnMut(&[f64], &[f64], Range<usize>, &[f64]),
) -> Result<()> {
    let mut shares = memory::filled(0.0, mixture.betas.len() * BLOCK)?;
    let mut log_d = [0.0; BLOCK];
    for (points, sign) in draws {
        for (energy, counts) in points.energy.chunks(BLOCK).zip(points.rows.chunks(BLOCK)) {
            let near = mixture.evaluate(energy, &mut log_d, &mut shares);
            let counts: Vec<f64> = counts.iter().map(|count| sign * count).collect();
            visit(&counts, &log_d, near, &shares);
            interrupt.poll()?;
        }
    }
    Ok(())
}

/// The objective at one F, with its gradient.
struct Fit {
    objective: f64,
    gradient: Vec<f64>,
    /// The largest relative error in an N_k.
    error: f64,
}

impl Fit {
    fn new(mixture: &Mixture, draws: &Draws, interrupt: &mut Interrupt) -> Result<Self> {
        let mut objective = -lanes::dot(&mixture.sizes, &mixture.offsets);
        let mut gradient: Vec<f64> = mixture.sizes.iter().map(|size| -size).collect();
        for_each_block(mixture, draws, interrupt, |counts, log_d, near, shares| {
            objective += lanes::dot(counts, log_d);
            for (slope, row) in gradient[near].iter_mut().zip(shares.chunks(BLOCK)) {
                *slope += lanes::dot(counts, row);
            }
        })?;
        let errors = gradient
            .iter()
            .zip(&mixture.sizes)
            .map(|(g, n)| (g / n).abs());
        Ok(Self {
            error: errors.max_by(f64::total_cmp).unwrap_or(0.0),
            objective,
            gradient,
        })
    }
}

/// Newton's method, damped as Levenberg's is. Says whether it converged.
///
/// A Hessian costs the cube of the temperatures, so one is kept for as long as it serves.
fn solve(
    mixture: &mut Mixture,
    draws: &Draws,
    kept: &mut Option<Hessian>,
    interrupt: &mut Interrupt,
) -> Result<bool> {
    let (mut fit, mut damping) = (Fit::new(mixture, draws, interrupt)?, LEAST_DAMPING);
    let (low, high) = extremes(&mixture.offsets);
    let tolerance = (4.0 * f64::EPSILON * (high - low)).clamp(TOLERANCE, 1e-8);
    for _ in 0..MAX_STEPS {
        if fit.error <= tolerance {
            break;
        }
        let is_fresh = kept.is_none();
        let hessian = match kept.take() {
            Some(hessian) => hessian,
            None => Hessian::new(mixture, draws, damping, interrupt)?,
        };
        let (mut trial, step) = (mixture.clone(), hessian.step(&fit.gradient, &mixture.sizes));
        (trial.offsets.iter_mut().zip(step)).for_each(|(offset, step)| *offset -= step);
        let next = Fit::new(&trial, draws, interrupt)?;
        // Near the solution the objective's fall is lost in its rounding.
        let is_near = fit.error <= TOLERANCE_IF_STALLED;
        let has_halved = next.error < fit.error / 2.0;
        if has_halved && fit.error < 1e-3 || !is_near && next.objective < fit.objective {
            *kept = (next.error < fit.error / 3.0).then_some(hessian);
            (*mixture, fit, damping) = (trial, next, LEAST_DAMPING.max(damping / 10.0));
        } else if is_fresh && is_near {
            break;
        } else if is_fresh {
            damping = (damping * 10.0).max(fit.error * 1e-3);
        }
    }
    Ok(fit.error <= TOLERANCE_IF_STALLED)
}

/// The Hessian is the Laplacian of a graph, whose link between two temperatures is the sum over the
/// draws of their shares' product. Here the temperatures have been taken out of it one at a time.
/// That only adds positive numbers, so weak links keep their digits.
struct Hessian {
    /// At `k * K + l` for l < k.
    links: Vec<f64>,
    diagonal: Vec<f64>,
    n_draws: f64,
}

impl Hessian {
    /// With damping·N_k added to the diagonal.
    fn new(
        mixture: &Mixture,
        draws: &Draws,
        damping: f64,
        interrupt: &mut Interrupt,
    ) -> Result<Self> {
        let n = mixture.betas.len();
        let mut links = memory::filled(0.0, n * n)?;
        for_each_block(mixture, draws, interrupt, |counts, _, near, shares| {
            for (k, row) in near.clone().zip(shares.chunks(BLOCK)) {
                let draws: Vec<f64> = counts.iter().zip(row).map(|(c, a)| c * a).collect();
                for (l, other) in (near.start..k).zip(shares.chunks(BLOCK)) {
                    links[k * n + l] += lanes::dot(&draws, other);
                }
            }
        })?;
        links.iter_mut().for_each(|link| *link = link.max(0.0));
        let mut diagonal: Vec<f64> = mixture.sizes.iter().map(|size| damping * size).collect();
        for k in (0..n).rev() {
            let (earlier, row) = links.split_at_mut(k * n);
            let (row, leak) = (&row[..k], diagonal[k]);
            diagonal[k] += lanes::sum(row);
            for l in (0..k).filter(|&l| row[l] > 0.0) {
                let share = row[l] / diagonal[k];
                diagonal[l] += share * leak;
                let pairs = earlier[l * n..][..l].iter_mut().zip(row);
                pairs.for_each(|(link, other)| *link += share * other);
            }
        }
        Ok(Self {
            links,
            diagonal,
            n_draws: lanes::sum(&mixture.sizes),
        })
    }

    /// Solves Hessian·step = gradient, with the Hessian scaled to so many draws.
    fn step(&self, gradient: &[f64], sizes: &[f64]) -> Vec<f64> {
        let (n, scale) = (sizes.len(), self.n_draws / lanes::sum(sizes));
        let mut step: Vec<f64> = gradient.iter().map(|slope| slope * scale).collect();
        for k in (0..n).rev() {
            let passed = step[k] / self.diagonal[k];
            (step[..k].iter_mut().zip(&self.links[k * n..]))
                .for_each(|(x, link)| *x += passed * link);
        }
        for k in 0..n {
            step[k] = (step[k] + lanes::dot(&step[..k], &self.links[k * n..])) / self.diagonal[k];
        }
        step
    }
}

/// See [`Solution::overlaps`].
fn overlaps(mixture: &Mixture, draws: &Draws, interrupt: &mut Interrupt) -> Result<Vec<f64>> {
    let (n, sizes) = (mixture.betas.len(), &mixture.sizes);
    let (mut across, mut colder) = (vec![0.0; n - 1], memory::filled([0.0; BLOCK], n + 1)?);
    for_each_block(mixture, draws, interrupt, |counts, _, near, shares| {
        let add = |sums: &mut [f64; BLOCK], k: usize| {
            let row = &shares[k * BLOCK..][..counts.len()];
            sums.iter_mut()
                .zip(row)
                .for_each(|(sum, share)| *sum += share);
        };
        colder[near.len()] = [0.0; BLOCK];
        for k in (1..near.len()).rev() {
            colder[k] = colder[k + 1];
            add(&mut colder[k], k);
        }
        let mut hotter = [0.0; BLOCK];
        for (k, sum) in across[near.start..near.end - 1].iter_mut().enumerate() {
            add(&mut hotter, k);
            let terms = counts.iter().zip(hotter).zip(colder[k + 1]);
            *sum += terms.map(|((count, a), b)| count * a * b).sum::<f64>();
        }
    })?;
    let scaled = |k: usize| across[k] * (sizes[k].recip() + sizes[k + 1].recip());
    Ok((0..n - 1).map(|k| scaled(k).clamp(0.0, 1.0)).collect())
}
