//! Whether the chains depend on each other: as copies, or as steps of one chain on the wrong axis.

use super::drift::normal_score;
use super::series::{Cell, mixed};
use super::view::{Chain, Column, Stretch, View};
use crate::{Result, memory};

/// Whether two chains open with the same moves, or have met and stayed together.
pub(super) fn has_copies(view: &View) -> Result<bool> {
    if !view.is_ordered || view.chains.len() < 2 {
        return Ok(false);
    }
    let mut prints = memory::with_capacity(2 * view.chains.len())?;
    let openings = view.chains.iter().map(|chain| chain.series.opening);
    prints.extend(openings.filter(|o| o.is_complete()).map(|o| o.print));
    // Independent chains match by chance over a few different stretches, but not over this many.
    let least = 8 + view.chains.len().ilog2() as usize;
    let endings = view.chains.iter().map(|c| ending(c, view.width, least));
    prints.extend(endings.flatten());
    prints.sort_unstable();
    Ok(prints.windows(2).any(|pair| pair[0] == pair[1]))
}

/// A fingerprint of a chain's later half, if it has `least` stretches that differ.
fn ending(chain: &Chain, width: usize, least: usize) -> Option<u64> {
    const STRETCHES: usize = 32;
    let n_blocks = chain.blocks.len();
    let n_late = n_blocks.div_ceil(2).max(n_blocks.min(STRETCHES / 2));
    let late = &chain.cells[(n_blocks - n_late) * width..];
    let mut hashes = [0; STRETCHES];
    let stretches = late.chunks(n_late.div_ceil(STRETCHES) * width);
    let hashes = &mut hashes[..stretches.len()];
    for (hash, cells) in hashes.iter_mut().zip(stretches) {
        let add = |hash, cell: &Cell| mixed(mixed(hash, cell.origin.to_bits()), cell.sum.to_bits());
        *hash = cells.iter().fold(1, add);
    }
    let print = hashes.iter().copied().fold(chain.series.n_draws, mixed);
    hashes.sort_unstable();
    (hashes.chunk_by(|a, b| a == b).count() >= least).then_some(print)
}

/// Chains of one length, cut at the same times.
pub(super) struct Grid {
    stretches: Vec<Stretch>,
    per_chain: usize,
}

impl Grid {
    const MIN_CHAINS: usize = 8;
    const STRETCHES: usize = 16;

    /// `None` unless the chains could be an array with its axes swapped.
    pub(super) fn new(view: &View) -> Result<Option<Self>> {
        let is_alike = |pair: &[Chain]| pair[0].series.n_draws == pair[1].series.n_draws;
        if view.chains.len() < Self::MIN_CHAINS || !view.chains.windows(2).all(is_alike) {
            return Ok(None);
        }
        let stretches = view.cut(|_| Self::STRETCHES)?;
        let per_chain = stretches.len() / view.chains.len();
        Ok(Some(Self {
            stretches,
            per_chain,
        }))
    }

    /// How far each chain resembles the next at equal times, as a normal score.
    pub(super) fn resemblance(&self, column: &Column) -> f64 {
        let chains = || self.stretches.chunks_exact(self.per_chain);
        let n_pairs = chains().len() as f64 - 1.0;
        // What all chains do at one time, such as warming up, is no resemblance of neighbours.
        let mut common = [0.0; Self::STRETCHES];
        for chain in chains() {
            for (mean, stretch) in common.iter_mut().zip(chain) {
                *mean += column.sum(stretch) / (n_pairs + 1.0);
            }
        }
        let (mut total, mut of_pairs, mut of_terms) = (0.0, 0.0, 0.0);
        for (chain, next) in chains().zip(chains().skip(1)) {
            let mut pair = 0.0;
            for ((a, b), mean) in chain.iter().zip(next).zip(common) {
                let term = (column.sum(a) - mean) * (column.sum(b) - mean);
                (pair, of_terms) = (pair + term, of_terms + term * term);
            }
            (total, of_pairs) = (total + pair, of_pairs + pair * pair);
        }
        let variance = (of_pairs - total * total / n_pairs).max(of_terms);
        match variance > 1e-20 {
            true => normal_score(total / variance.sqrt(), n_pairs - 1.0),
            false => 0.0,
        }
    }
}
