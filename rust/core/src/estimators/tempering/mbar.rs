//! MBAR's free energies F, for all the folds and with each deleted in turn.
//!
//! With N_k draws at β_k, all the draws together come from the mixture
//! D(E) = Σ N_k·exp(F_k − β_k·E). F minimises the convex Σ_draws log D(E) − Σ N_k·F_k.

use multiversion::multiversion;

use super::ladder::{self, Ladder};
use super::visits::Visits;
use crate::numerics::chebyshev::{Nodes, polynomials};
use crate::numerics::lanes;
use crate::{Interrupt, Result, memory};

/// How many energies are worked on at once.
pub(super) const BLOCK: usize = 256;

/// Over a span of 1/(β_max − β_min) in energy, these interpolate every term to about 10⁻¹³.
const NODES: usize = 12;

/// The relative error in each N_k at which the equations count as solved.
const TOLERANCE: f64 = 1e-11;
/// The same, where rounding keeps Newton's method from doing better.
const TOLERANCE_IF_STALLED: f64 = 1e-6;
const MAX_STEPS: usize = 300;

/// An energy, and the number of draws that it stands for.
type Point = (f64, f64);

#[derive(Clone)]
pub(super) struct Mixture<'a> {
    pub(super) betas: &'a [f64],
    pub(super) sizes: Vec<f64>,
    /// log N_k + F_k.
    pub(super) offsets: Vec<f64>,
}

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
            let mut points = memory::with_capacity(groups.iter().map(Vec::len).sum())?;
            let entries = groups.iter().flatten();
            points.extend(entries.map(|entry| (visits.energy[entry.state], entry.count)));
            let points = condensed(points, span)?;
            all.try_reserve(points.len())?;
            all.extend_from_slice(&points);
            of_folds.push(points);
            interrupt.poll()?;
        }
        let all = condensed(all, span)?;

        let mut whole = trapezoid_start(ladder, visits.lowest);
        let (mut has_converged, fit) = whole.solve(&all, interrupt)?;
        let mut without = Vec::new();
        for (deleted, points) in sizes.iter().zip(&of_folds) {
            let mut mixture = whole.clone();
            for (k, size) in mixture.sizes.iter_mut().enumerate() {
                mixture.offsets[k] += (-deleted[k] / *size).ln_1p();
                *size -= deleted[k];
            }
            let mut rest = memory::with_capacity(all.len() + points.len())?;
            rest.extend_from_slice(&all);
            rest.extend(points.iter().map(|&(energy, count)| (energy, -count)));
            has_converged &= mixture.solve(&rest, interrupt)?.0;
            without.push(mixture);
        }
        Ok(Self {
            overlaps: fit.overlaps(&whole.sizes),
            whole,
            without,
            has_converged,
        })
    }
}

/// Fewer points with the same sum of any function that is smooth over `span`, so that the cost of
/// solving does not grow with the draws. Each dense stretch becomes its Chebyshev nodes.
fn condensed(mut points: Vec<Point>, span: f64) -> Result<Vec<Point>> {
    points.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    points.dedup_by(|next, kept| {
        kept.1 += if next.0 == kept.0 { next.1 } else { 0.0 };
        next.0 == kept.0
    });
    let (nodes, mut fewer, mut rest) = (Nodes::<NODES>::new(), Vec::new(), &points[..]);
    while let Some(&(low, _)) = rest.first() {
        let near;
        (near, rest) = rest.split_at(rest.partition_point(|point| point.0 - low <= span));
        fewer.try_reserve(NODES)?;
        if near.len() <= NODES {
            fewer.extend_from_slice(near);
            continue;
        }
        let (radius, mut sums) = ((near[near.len() - 1].0 - low) / 2.0, [0.0; NODES]);
        for &(energy, count) in near {
            let terms = polynomials::<NODES>((energy - low) / radius - 1.0);
            sums = std::array::from_fn(|j| sums[j] + count * terms[j]);
        }
        let energies = nodes.positions.map(|x| low + radius * (x + 1.0));
        fewer.extend(energies.into_iter().zip(nodes.weights(&sums)));
    }
    Ok(fewer)
}

/// dF/dβ is the mean energy, so integrating that along the ladder comes close to F.
fn trapezoid_start<'a>(ladder: &Ladder<'a>, lowest: f64) -> Mixture<'a> {
    let (betas, mut sizes, mut offsets) = (ladder.betas, Vec::new(), Vec::new());
    let (mut free_energy, mut last_mean) = (0.0, 0.0);
    for k in 0..betas.len() {
        let rungs = || ladder.folds.iter().map(|fold| &fold[k]);
        let size = rungs().map(ladder::size).sum::<usize>() as f64;
        let energies = rungs().flat_map(ladder::energies);
        let mean = energies.map(|energy| energy - lowest).sum::<f64>() / size;
        free_energy += (betas[k] - betas[k.saturating_sub(1)]) * (mean + last_mean) / 2.0;
        last_mean = mean;
        sizes.push(size);
        offsets.push(size.ln() + free_energy);
    }
    Mixture {
        betas,
        sizes,
        offsets,
    }
}

/// The objective at one F, with its derivatives.
struct Fit {
    objective: f64,
    gradient: Vec<f64>,
    /// Σ over the draws of the shares of temperatures k and l, at `k * K + l` for l < k. The
    /// Hessian is the Laplacian of the graph with these weights.
    links: Vec<f64>,
}

impl Mixture<'_> {
    /// log D at up to [`BLOCK`] energies, and each temperature's share of D in rows of `BLOCK`.
    pub(super) fn evaluate(&self, energy: &[f64], log_d: &mut [f64], shares: &mut [f64]) {
        evaluate(self.betas, &self.offsets, energy, log_d, shares);
    }

    fn fit(&self, points: &[Point], interrupt: &mut Interrupt) -> Result<Fit> {
        let n = self.betas.len();
        let mut fit = Fit {
            objective: -lanes::dot(&self.sizes, &self.offsets),
            gradient: self.sizes.iter().map(|size| -size).collect(),
            links: memory::filled(0.0, n * n)?,
        };
        let (mut log_d, mut shares) = ([0.0; BLOCK], memory::filled(0.0, n * BLOCK)?);
        for block in points.chunks(BLOCK) {
            let (energy, counts): (Vec<f64>, Vec<f64>) = block.iter().copied().unzip();
            self.evaluate(&energy, &mut log_d, &mut shares);
            fit.objective += lanes::dot(&counts, &log_d);
            let row = |k: usize| &shares[k * BLOCK..][..block.len()];
            // The points are in order of energy, so a block matters to few temperatures.
            let matters = |&k: &usize| row(k).iter().any(|&share| share > 1e-30);
            let near: Vec<usize> = (0..n).filter(matters).collect();
            for (place, &k) in near.iter().enumerate() {
                let draws: Vec<f64> = counts.iter().zip(row(k)).map(|(c, a)| c * a).collect();
                fit.gradient[k] += lanes::sum(&draws);
                for &l in &near[..place] {
                    fit.links[k * n + l] += lanes::dot(&draws, row(l));
                }
            }
            interrupt.poll()?;
        }
        Ok(fit)
    }

    /// Newton's method, damped as Levenberg's is. Says whether it converged.
    fn solve(&mut self, points: &[Point], interrupt: &mut Interrupt) -> Result<(bool, Fit)> {
        // Some damping always stays, since F is free up to a constant.
        const LEAST_DAMPING: f64 = 1e-10;
        let (mut fit, mut damping) = (self.fit(points, interrupt)?, LEAST_DAMPING);
        for _ in 0..MAX_STEPS {
            let error = fit.error(&self.sizes);
            if error <= TOLERANCE {
                break;
            }
            let (mut trial, step) = (self.clone(), fit.step(&self.sizes, damping)?);
            let moves = trial.offsets.iter_mut().zip(step);
            moves.for_each(|(offset, step)| *offset -= step);
            let next = trial.fit(points, interrupt)?;
            // Near the solution the objective's fall is lost in its rounding.
            let is_near = error <= TOLERANCE_IF_STALLED;
            let has_halved = next.error(&self.sizes) < error / 2.0;
            if has_halved && error < 1e-3 || !is_near && next.objective < fit.objective {
                (*self, fit, damping) = (trial, next, LEAST_DAMPING.max(damping / 10.0));
            } else if is_near {
                break;
            } else {
                damping = (damping * 10.0).max(error * 1e-3);
            }
        }
        Ok((fit.error(&self.sizes) <= TOLERANCE_IF_STALLED, fit))
    }
}

impl Fit {
    fn error(&self, sizes: &[f64]) -> f64 {
        let errors = self.gradient.iter().zip(sizes).map(|(g, n)| (g / n).abs());
        errors.max_by(f64::total_cmp).unwrap_or(0.0)
    }

    /// Solves (Hessian + damping·diag N)·step = gradient, by taking the temperatures out of the
    /// graph one at a time. That only adds positive numbers, so weak links keep their digits.
    fn step(&self, sizes: &[f64], damping: f64) -> Result<Vec<f64>> {
        let n = sizes.len();
        let mut links = memory::collected(self.links.iter().map(|link| link.max(0.0)))?;
        let mut diagonal: Vec<f64> = sizes.iter().map(|size| damping * size).collect();
        let mut step = self.gradient.clone();
        for k in (0..n).rev() {
            let (earlier, row) = links.split_at_mut(k * n);
            let (row, leak) = (&row[..k], diagonal[k]);
            diagonal[k] += lanes::sum(row);
            for l in (0..k).filter(|&l| row[l] > 0.0) {
                let share = row[l] / diagonal[k];
                diagonal[l] += share * leak;
                step[l] += share * step[k];
                let pairs = earlier[l * n..][..l].iter_mut().zip(row);
                pairs.for_each(|(link, other)| *link += share * other);
            }
        }
        for k in 0..n {
            step[k] = (step[k] + lanes::dot(&step[..k], &links[k * n..])) / diagonal[k];
        }
        Ok(step)
    }

    fn overlaps(&self, sizes: &[f64]) -> Vec<f64> {
        let n = sizes.len();
        let overlap = |gap: usize| {
            let across = (gap..n).map(|k| lanes::sum(&self.links[k * n..][..gap]));
            across.sum::<f64>() * (sizes[gap - 1].recip() + sizes[gap].recip())
        };
        (1..n).map(|gap| overlap(gap).clamp(0.0, 1.0)).collect()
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

/// eˣ, or 0 so far down that products of two would be subnormal, which processors are slow at.
#[inline(always)]
pub(super) fn bounded_exp(x: f64) -> f64 {
    const LEAST: f64 = -300.0;
    let value = lanes::exp(if x < LEAST { LEAST } else { x });
    if x < LEAST { 0.0 } else { value }
}
