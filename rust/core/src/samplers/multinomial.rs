//! The multinomial distribution.

use super::masses::{BLOCK, Weights};
use super::sum_tree::SumTree;
use super::{Categories, Run};
use crate::error::refuse;
use crate::random::Seed;
use crate::{Result, memory};

const BLOCKS_PER_TASK: usize = 64;
const CATEGORIES_PER_TASK: usize = BLOCKS_PER_TASK * BLOCK;

/// How often each category comes up in n independent draws, for any n.
///
/// ```
/// use sumwise_core::samplers::{Categories, Multinomial, Run};
///
/// let counts = Multinomial::new(Categories::P(&[0.0, 2.0]))?.sparse(1 << 60, Run::new(1))?;
/// assert_eq!(counts, [[1, 1 << 60]]);
/// # Ok::<(), sumwise_core::Error>(())
/// ```
///
/// The count is halved down a tree of sums with exact [`binomial`](super::binomial()) draws: first
/// among blocks of categories, then within each block that got any. So the time is one pass over
/// the masses plus a term in the number of categories drawn. Both forms give the same counts.
pub struct Multinomial<'a> {
    weights: Weights<'a>,
}

impl<'a> Multinomial<'a> {
    /// Checks and sums the masses.
    pub fn new(masses: Categories<'a>) -> Result<Self> {
        let weights = masses.weights()?;
        Ok(Self { weights })
    }

    /// Adds the counts of `n` draws to `counts`, which has an entry for each category.
    pub fn add_to(&self, counts: &mut [u64], n: u64, run: Run) -> Result<()> {
        let categories = self.weights.values.len();
        if counts.len() != categories {
            refuse!("counts must have {categories} entries, one for each category");
        }
        let seed = run.seed;
        let by_block = self.block_counts(n, seed)?;
        let parts = counts.chunks_mut(CATEGORIES_PER_TASK);
        let tasks = by_block.chunks(BLOCKS_PER_TASK).zip(parts);
        run.map(tasks, |task, (by_block, part)| {
            self.split_blocks(task, by_block, seed, |category, count| {
                let slot = &mut part[category % CATEGORIES_PER_TASK];
                *slot = slot.saturating_add(count);
            })
        })?;
        Ok(())
    }

    /// `[category, count]` for each category that came up in `n` draws, in order.
    pub fn sparse(&self, n: u64, run: Run) -> Result<Vec<[u64; 2]>> {
        let seed = run.seed;
        let by_block = self.block_counts(n, seed)?;
        let parts = run.map(by_block.chunks(BLOCKS_PER_TASK), |task, by_block| {
            let most = by_block.iter().map(|&n| n.min(BLOCK as u64) as usize).sum();
            let mut part = memory::with_capacity(most)?;
            self.split_blocks(task, by_block, seed, |category, count| {
                part.push([category as u64, count]);
            })?;
            Ok(part)
        })?;
        super::run::joined(parts)
    }

    fn block_counts(&self, n: u64, seed: Seed) -> Result<Vec<u64>> {
        let mut counts = memory::filled(0, self.weights.block_sums.len())?;
        let take = |block: usize, count| counts[block] = count;
        let mut tree = SumTree::new(self.weights.block_sums.len())?;
        tree.load(self.weights.block_sums.iter().copied());
        tree.split(n, &mut seed.stream(0), take);
        Ok(counts)
    }

    fn split_blocks(
        &self,
        task: u64,
        by_block: &[u64],
        seed: Seed,
        mut take: impl FnMut(usize, u64),
    ) -> Result<()> {
        let mut rng = seed.stream(1 + task);
        let mut tree = SumTree::new(self.weights.values.len().min(BLOCK))?;
        let first = task as usize * CATEGORIES_PER_TASK;
        let blocks = self.weights.values[first..].chunks(BLOCK);
        for (i, (&n, block)) in by_block.iter().zip(blocks).enumerate() {
            if n > 0 {
                tree.load(block.iter().copied());
                tree.split(n, &mut rng, |j, count| take(first + i * BLOCK + j, count));
            }
        }
        Ok(())
    }
}
