//! The blocks' means, put into batches that count as independent, and the error bar from those.

use super::review::Review;
use super::sums::Blocks;
use crate::chains::Jackknifed;
use crate::chains::jackknife::Jackknife;
use crate::error::refuse;
use crate::parallel::split;
use crate::report::report;
use crate::{Result, memory};

/// The error bar is then known to 4%.
const MAX_BATCHES: usize = 256;
/// From this many on, halving them costs less than their being a little short does.
const MANY_BATCHES: usize = 64;

report! {
    /// The blocks of all the chains, one after another.
    pub struct BlockMeans {
        /// Each one's draws.
        pub sizes: Vec<u64>,
        /// A row for each, with the mean of every column.
        pub means: Vec<f64>,
        /// The batch of each, counted from 0.
        pub batches: Vec<u64>,
        /// How many each chain has, of those that have some.
        pub per_chain: Vec<u64>,
    }
}

impl Blocks {
    /// The means, with the batches as fine as the review allows.
    pub(crate) fn means(&self, review: &Review) -> Result<BlockMeans> {
        let n_blocks = self.chains.iter().map(|chain| chain.n_blocks()).sum();
        let mut found = BlockMeans {
            sizes: memory::with_capacity(n_blocks)?,
            means: memory::with_capacity(n_blocks * self.width)?,
            batches: memory::with_capacity(n_blocks)?,
            per_chain: memory::with_capacity(self.chains.len())?,
        };
        let allowed = review.n_batches >> usize::from(review.n_batches >= MANY_BATCHES);
        let mut n_batches = 0;
        for chain in self.chains.iter().filter(|chain| chain.n_draws > 0) {
            found.per_chain.push(chain.n_blocks() as u64);
            let share = chain.n_draws as f64 / review.n_draws as f64;
            let pieces = (allowed.min(MAX_BATCHES) as f64 * share).round() as usize;
            for blocks in split(0..chain.n_blocks(), pieces.clamp(1, chain.n_blocks())) {
                found.batches.extend(blocks.map(|_| n_batches));
                n_batches += 1;
            }
            for (block, row) in chain.cells.chunks_exact(self.width).enumerate() {
                let size = chain.size(block);
                found.sizes.push(size);
                (found.means).extend(row.iter().map(|cell| cell.origin + cell.sum / size as f64));
            }
        }
        let joined = (n_batches / MAX_BATCHES as u64).max(1);
        found.batches.iter_mut().for_each(|batch| *batch /= joined);
        Ok(found)
    }
}

report! {
    /// A mean over batches.
    pub struct BatchMeans {
        /// The mean of each column.
        pub mean: Jackknifed,
        /// Those of its Student interval.
        pub degrees_of_freedom: f64,
    }
}

/// The mean of each column of `means`, which has a row for each block.
pub fn batch_means(means: &[f64], sizes: &[u64], batches: &[u64]) -> Result<BatchMeans> {
    let (n_blocks, width) = (sizes.len(), means.len() / sizes.len().max(1));
    let n_batches = batches.iter().max().map_or(0, |&last| last as usize + 1);
    if batches.len() != n_blocks
        || width * n_blocks != means.len()
        || !(2..=n_blocks).contains(&n_batches)
    {
        refuse!("give a size, a batch and a row of means for each block, in two batches or more");
    }
    let (mut draws, mut sums) = (vec![0; n_batches], vec![0.0; n_batches]);
    batches
        .iter()
        .zip(sizes)
        .for_each(|(&batch, size)| draws[batch as usize] += size);
    let (jackknife, n_draws) = (Jackknife::new(&draws), draws.iter().sum::<u64>());
    let mut mean = Jackknifed::with_capacity(width, n_batches)?;
    for (column, &origin) in means[..width].iter().enumerate() {
        sums.fill(0.0);
        for (block, (&batch, &size)) in batches.iter().zip(sizes).enumerate() {
            sums[batch as usize] += size as f64 * (means[block * width + column] - origin);
        }
        let total: f64 = sums.iter().sum();
        let without = |(sum, own): (&f64, &u64)| (total - sum) / (n_draws - own) as f64;
        let replicates: Vec<f64> = sums.iter().zip(&draws).map(without).collect();
        mean.push(
            origin + total / n_draws as f64,
            &jackknife.deviations(&replicates),
            0.0,
        );
    }
    Ok(BatchMeans {
        mean,
        degrees_of_freedom: jackknife.degrees_of_freedom(),
    })
}
