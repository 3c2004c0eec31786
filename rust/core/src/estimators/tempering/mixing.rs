//! The runs as the [review of chains](crate::estimators::blocks) takes them.

use super::ladder::Ladder;
use super::series::{Runs, Series};
use super::visits::Visits;
use crate::estimators::blocks::{Blocks, Review};
use crate::report::report;
use crate::{Interrupt, Result, memory};

/// About how many numbers are reviewed at once.
const BLOCK: usize = 4096;

report! {
    /// How the runs mix.
    #[derive(Default)]
    pub struct Mixing {
        /// The first column is of `totals`. Then each temperature has one for the energy and, if it
        /// is among `nearest`, one for each real part of f.
        review: Review,
        /// For each β asked for, the place of the nearest in the ladder.
        nearest: Vec<u64>,
        /// Σ β·E over the temperatures at each time, less its mean, for one run after another.
        /// Swaps hardly change it, so it shows what is slow.
        totals: Vec<f64>,
        lengths: Vec<u64>,
        /// Whether some run changed its state at some temperature.
        has_moved: bool,
    }
}

impl Mixing {
    pub(super) fn new(
        visits: &Visits,
        runs: &Runs,
        ladder: &Ladder,
        at: &[f64],
        interrupt: &mut Interrupt,
    ) -> Result<Self> {
        let (rungs, width) = (runs.by_rung()?, visits.f.first().map_or(0, |f| f.len()));
        let nearest = memory::collected(at.iter().map(|&beta| nearest(ladder.betas, beta)))?;
        let (totals, lengths) = totals(&rungs, ladder, runs.n_runs())?;
        let (mut blocks, mut rest) = (Blocks::for_lengths(1, &lengths)?, &totals[..]);
        for (run, &length) in lengths.iter().enumerate() {
            let own;
            (own, rest) = rest.split_at(length as usize);
            blocks.extend(run, own, None)?;
        }
        let mut review = blocks.review(0.0)?;
        for (k, rung) in (0..).zip(&rungs) {
            let n_parts = if nearest.contains(&k) { width } else { 0 };
            review.append(review_of(rung, ladder, visits, n_parts, interrupt)?);
        }
        let moves = |series: &Series| series.draws.iter().any(|d| d.hash != series.draws[0].hash);
        Ok(Self {
            review,
            nearest,
            totals,
            lengths,
            has_moved: runs.series.iter().any(moves) || runs.series.len() == runs.n_draws(),
        })
    }
}

fn nearest(betas: &[f64], beta: f64) -> u64 {
    let above = betas.partition_point(|&b| b < beta).min(betas.len() - 1);
    let is_below_nearer = above > 0 && beta - betas[above - 1] < betas[above] - beta;
    (above - usize::from(is_below_nearer)) as u64
}

/// The draws of a run's shorter series are spread over the length of its longest.
fn totals(rungs: &[Vec<&Series>], ladder: &Ladder, n_runs: usize) -> Result<(Vec<f64>, Vec<u64>)> {
    let run_of = |series: &Series| if ladder.is_joint { 0 } else { series.run };
    let mut lengths = memory::filled(0, if ladder.is_joint { 1 } else { n_runs })?;
    for series in rungs.iter().flatten() {
        lengths[run_of(series)] = series.draws.len().max(lengths[run_of(series)]);
    }
    let mut end = 0;
    let ends = memory::collected(lengths.iter().map(|length| {
        end += length;
        end
    }))?;
    let mut totals = memory::filled(0.0, end)?;
    for rung in rungs {
        let draws = || rung.iter().flat_map(|series| &series.draws);
        let mean = draws().map(|d| ladder.height(d.energy)).sum::<f64>() / draws().count() as f64;
        for series in rung {
            let (end, length) = (ends[run_of(series)], lengths[run_of(series)]);
            let pace = length as f64 / series.draws.len() as f64;
            for (i, draw) in series.draws.iter().enumerate() {
                let total = &mut totals[end - length + ((i as f64 + 0.5) * pace) as usize];
                *total += series.beta * (ladder.height(draw.energy) - mean);
            }
        }
    }
    Ok((
        totals,
        memory::collected(lengths.iter().map(|&n| n as u64))?,
    ))
}

/// Of the energy and the first `n_parts` parts of f, at one temperature.
fn review_of(
    rung: &[&Series],
    ladder: &Ladder,
    visits: &Visits,
    n_parts: usize,
    interrupt: &mut Interrupt,
) -> Result<Review> {
    let lengths = memory::collected(rung.iter().map(|series| series.draws.len() as u64))?;
    let mut blocks = Blocks::for_lengths(1 + n_parts, &lengths)?;
    let (mut rows, mut states) = (memory::with_capacity(BLOCK + 1 + n_parts)?, Vec::new());
    for (run, series) in rung.iter().enumerate() {
        for draws in series.draws.chunks(BLOCK.div_ceil(1 + n_parts)) {
            rows.clear();
            states.clear();
            match n_parts {
                0 => rows.extend(draws.iter().map(|draw| ladder.height(draw.energy))),
                _ => visits.number(draws, &mut states)?,
            }
            for (draw, &state) in draws.iter().zip(&states) {
                rows.push(ladder.height(draw.energy));
                rows.extend_from_slice(visits.f[state as usize]);
            }
            blocks.extend(run, &rows, None)?;
            interrupt.poll()?;
        }
    }
    blocks.review(0.0)
}
