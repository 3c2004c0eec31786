//! The draws by fold and temperature.

use std::ops::Range;

use super::series::{Draw, Runs, SHIFTING_LADDER, Series};
use crate::error::refuse;
use crate::estimators::chains::folds::{self, MIN_FOLDS};
use crate::{Result, memory};

/// Into how many blocks all the runs are cut together, if they do not share their temperatures.
const JOINT_BLOCKS: usize = 8;

/// The largest β·E. Beyond it, a mass has no correct digit.
const MAX_EXPONENT: f64 = 1e15;
const MAX_RANGE: f64 = 1e140;
/// The exponential of minus this is 0 in double precision.
const VANISHING: f64 = 1000.0;

/// The stretches of series that make up one fold at one temperature.
pub(super) type Rung<'a> = Vec<&'a [Draw]>;

pub(super) struct Ladder<'a> {
    /// In increasing order.
    pub(super) betas: &'a [f64],
    /// For each fold, a rung for each temperature.
    pub(super) folds: Vec<Vec<Rung<'a>>>,
    /// Whether the folds are blocks of runs, and not whole ones.
    pub(super) is_cut: bool,
    /// Whether the runs have different temperatures, and so are cut as if they were one.
    pub(super) is_joint: bool,
    pub(super) lowest: f64,
    /// Energies past this have mass only at β = 0, whatever their size, so they count as this.
    pub(super) ceiling: f64,
    /// The difference in energy over which no weight changes by more than a factor of e.
    pub(super) span: f64,
}

impl<'a> Ladder<'a> {
    /// Every temperature gets draws in at least two folds, so every replicate has them all.
    pub(super) fn new(runs: &'a Runs, at: &[f64]) -> Result<Self> {
        let (n_runs, betas) = (runs.n_runs(), &runs.betas[..]);
        let groups: Vec<_> = folds::groups(n_runs).collect();
        let group_of = |run: usize| groups.partition_point(|group| group.end <= run);
        let temperature = |series: &Series| runs.rung_of(series);
        let (mut sizes, mut holders) = (vec![0; betas.len()], vec![0u64; betas.len()]);
        let mut lengths = memory::filled(0, n_runs)?;
        for series in &runs.series {
            sizes[temperature(series)] += series.draws.len();
            holders[temperature(series)] |= 1 << group_of(series.run);
            lengths[series.run] += series.draws.len();
        }
        let n_short = sizes.iter().filter(|&&size| size < MIN_FOLDS).count();
        if n_short >= 8 && (n_short < betas.len() || sizes.iter().all(|&size| size <= n_runs)) {
            refuse!(
                "{n_short} of the {} temperatures have fewer than {MIN_FOLDS} draws each. \
                 {SHIFTING_LADDER}",
                betas.len()
            );
        }
        if let Some(k) = sizes.iter().position(|&size| size < MIN_FOLDS) {
            refuse!(
                "error bars need at least {MIN_FOLDS} draws at each temperature, but beta = {:?} \
                 has {}: run for longer, or leave that temperature out",
                betas[k],
                sizes[k]
            );
        }

        // The folds that each run's series are spread over.
        let is_shared = |set: &u64| set.count_ones() as usize >= n_runs.min(MIN_FOLDS);
        let are_apart = holders.iter().all(is_shared);
        let spans = match (are_apart, n_runs >= MIN_FOLDS) {
            (true, true) => memory::collected((0..n_runs).map(group_of).map(|k| k..k + 1))?,
            (true, false) => blocks(&lengths),
            (false, _) => memory::filled(0..JOINT_BLOCKS, n_runs)?,
        };
        let mut folds = vec![vec![Rung::new(); betas.len()]; spans[n_runs - 1].end];
        for series in &runs.series {
            let (span, len) = (spans[series.run].clone(), series.draws.len());
            // Short series start in different folds, so that they do not all land in one.
            let bound = |block: usize| (block * len + series.run % span.len()) / span.len();
            for (block, fold) in folds[span.clone()].iter_mut().enumerate() {
                let rung = &mut fold[temperature(series)];
                rung.try_reserve(1)?;
                rung.push(&series.draws[bound(block)..bound(block + 1)]);
            }
        }
        folds.retain(|fold| fold.iter().any(|rung| size(rung) > 0));
        let n_holders = |k: usize| folds.iter().filter(|fold| size(&fold[k]) > 0).count();
        if folds.len() < MIN_FOLDS || (0..betas.len()).any(|k| n_holders(k) < 2) {
            refuse!("the runs are too short to be cut into blocks for error bars: run for longer");
        }
        let all_betas = || betas.iter().chain(at).copied();
        let (lowest, ceiling) = energy_range(runs, all_betas())?;
        let (hottest, coldest) = all_betas().fold((betas[0], betas[0]), |(low, high), beta| {
            (low.min(beta), high.max(beta))
        });
        Ok(Self {
            is_joint: !are_apart,
            lowest,
            ceiling,
            span: (coldest - hottest).recip().min(MAX_RANGE),
            betas,
            folds,
            is_cut: !are_apart || n_runs < MIN_FOLDS,
        })
    }

    /// An energy above the lowest, so that a constant in it costs no digit.
    #[inline]
    pub(super) fn height(&self, energy: f64) -> f64 {
        energy.min(self.ceiling) - self.lowest
    }

    /// The number of draws of each fold at each temperature.
    pub(super) fn sizes(&self) -> Vec<Vec<f64>> {
        let of_fold = |fold: &Vec<Rung>| fold.iter().map(|rung| size(rung) as f64).collect();
        self.folds.iter().map(of_fold).collect()
    }
}

/// The lowest energy and the ceiling, if every β suits the energies.
fn energy_range(runs: &Runs, betas: impl Iterator<Item = f64> + Clone) -> Result<(f64, f64)> {
    let has_negative = betas.clone().any(|beta| beta < 0.0);
    // The second is over the draws whose energy counts in full.
    let (mut lowest, mut highest) = (f64::INFINITY, f64::NEG_INFINITY);
    for series in &runs.series {
        for draw in &series.draws {
            lowest = lowest.min(draw.energy);
            if has_negative || series.beta != 0.0 {
                highest = highest.max(draw.energy);
            }
        }
    }
    if has_negative && highest > MAX_RANGE {
        refuse!("an infinite energy has an infinite mass at a negative beta: leave those beta out");
    }
    let range = highest.max(lowest) - lowest;
    let is_usable = |beta: &f64| beta.abs() * range <= MAX_EXPONENT && range <= MAX_RANGE;
    if let Some(beta) = betas.clone().find(|beta| !is_usable(beta)) {
        refuse!(
            "beta = {beta:?} is too large for energies that span {range:e}: give beta and the \
             energy in units whose product is a pure number, and the energies below 1e140"
        );
    }
    let least = betas.filter(|&beta| beta > 0.0).reduce(f64::min);
    let margin = least.map_or(MAX_RANGE, |beta| (VANISHING / beta).min(MAX_RANGE));
    Ok((lowest, (highest.max(lowest) + margin).next_up()))
}

pub(super) fn size(rung: &Rung) -> usize {
    rung.iter().map(|stretch| stretch.len()).sum()
}

pub(super) fn energies<'a>(rung: &'a Rung) -> impl Iterator<Item = f64> + Clone + 'a {
    rung.iter().copied().flatten().map(|draw| draw.energy)
}

/// The blocks of each of a few runs: as many as chains of these lengths would be cut into.
fn blocks(lengths: &[usize]) -> Vec<Range<usize>> {
    let stretches = folds::stretches(lengths);
    let before = |draw: usize| stretches.partition_point(|stretch| stretch.start < draw);
    let spans = lengths.iter().scan(0, |start, length| {
        *start += length;
        Some(before(*start - length)..before(*start))
    });
    spans.collect()
}
