//! The draws by fold and temperature.

use std::ops::Range;

use super::series::{Draw, Runs, Series};
use crate::error::refuse;
use crate::estimators::chains::folds::{self, MIN_FOLDS};
use crate::{Result, memory};

/// Into how many blocks all the runs are cut together, if they do not share their temperatures.
const JOINT_BLOCKS: usize = 8;

/// The stretches of series that make up one fold at one temperature.
pub(super) type Rung<'a> = Vec<&'a [Draw]>;

pub(super) struct Ladder<'a> {
    /// In increasing order.
    pub(super) betas: &'a [f64],
    /// For each fold, a rung for each temperature.
    pub(super) folds: Vec<Vec<Rung<'a>>>,
    /// Whether the folds are blocks of runs, and not whole ones.
    pub(super) is_cut: bool,
}

impl<'a> Ladder<'a> {
    /// Every temperature gets draws in at least two folds, so every replicate has them all.
    pub(super) fn new(runs: &'a Runs) -> Result<Self> {
        let (n_runs, betas) = (runs.n_runs(), &runs.betas[..]);
        let groups: Vec<_> = folds::groups(n_runs).collect();
        let group_of = |run: usize| groups.partition_point(|group| group.end <= run);
        let temperature = |series: &Series| betas.partition_point(|&beta| beta < series.beta);
        let (mut sizes, mut holders) = (vec![0; betas.len()], vec![0u64; betas.len()]);
        let mut lengths = memory::filled(0, n_runs)?;
        for series in &runs.series {
            sizes[temperature(series)] += series.draws.len();
            holders[temperature(series)] |= 1 << group_of(series.run);
            lengths[series.run] += series.draws.len();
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
        Ok(Self {
            betas,
            folds,
            is_cut: !are_apart || n_runs < MIN_FOLDS,
        })
    }

    /// The number of draws of each fold at each temperature.
    pub(super) fn sizes(&self) -> Vec<Vec<f64>> {
        let of_fold = |fold: &Vec<Rung>| fold.iter().map(|rung| size(rung) as f64).collect();
        self.folds.iter().map(of_fold).collect()
    }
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
