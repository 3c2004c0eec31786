//! The sums over blocks of several chains, and the ways to fill them.

use super::series::Series;
use crate::error::refuse;
use crate::{Result, memory};

/// The blocks that a stream's chains share.
const STREAM_BLOCKS: usize = 1024;
/// Those for draws in memory, which only need reviewing. The review's cost goes with it.
const REVIEW_BLOCKS: usize = 128;

/// For each chain, the sums of some columns over consecutive blocks of draws.
#[derive(Clone, Debug)]
pub struct Blocks {
    pub(crate) width: usize,
    pub(crate) chains: Vec<Series>,
    /// The most blocks that a chain keeps. It is even.
    pub(crate) capacity: usize,
    pub(super) is_ordered: bool,
}

/// A chain's share of `total` blocks. A drift shows only if each has some, but many need few.
fn capacity(total: usize, n_chains: usize) -> usize {
    let n_chains = n_chains.max(1).next_power_of_two();
    (total / n_chains).max((8192 / n_chains).clamp(4, 32))
}

impl Blocks {
    /// For these chains, which may grow without end.
    pub(crate) fn of_stream(width: usize, mut chains: Vec<Series>) -> Self {
        let capacity = capacity(STREAM_BLOCKS, chains.len());
        for chain in &mut chains {
            while chain.n_blocks() > capacity {
                chain.halve(width);
            }
            chain.cells.shrink_to_fit();
        }
        Self {
            width,
            chains,
            capacity,
            is_ordered: true,
        }
    }

    /// Empty, for chains that will have these lengths. There must be at least one column.
    pub fn for_lengths(width: usize, lengths: &[u64]) -> Result<Self> {
        if width == 0 {
            refuse!("a review of chains needs at least one column");
        }
        let capacity = capacity(REVIEW_BLOCKS, lengths.len());
        let empty = |&n: &u64| Series::new(n.div_ceil(capacity as u64).max(1));
        Ok(Self {
            width,
            chains: memory::collected(lengths.iter().map(empty))?,
            capacity,
            is_ordered: true,
        })
    }

    /// A copy of the first `width` columns, without the blocks of each chain before its `first`.
    pub(crate) fn part(&self, width: usize, first: impl Fn(usize) -> usize) -> Result<Self> {
        let mut chains = memory::with_capacity(self.chains.len())?;
        for (chain, series) in self.chains.iter().enumerate() {
            let first = first(chain).min(series.n_blocks());
            let mut cells = memory::with_capacity((series.n_blocks() - first) * width)?;
            for row in series.cells.chunks_exact(self.width.max(1)).skip(first) {
                cells.extend_from_slice(&row[..width]);
            }
            let n_draws = series.n_draws - series.start(first);
            chains.push(Series {
                n_draws,
                cells,
                ..*series
            });
        }
        Ok(Self {
            width,
            chains,
            ..*self
        })
    }

    /// Adds rows to a chain in order, each `counts` times.
    pub fn extend(&mut self, chain: usize, rows: &[f64], counts: Option<&[u64]>) -> Result<()> {
        let n_rows = rows.len() / self.width;
        if n_rows * self.width != rows.len() || counts.is_some_and(|c| c.len() != n_rows) {
            refuse!("the rows and their counts differ in length: give one count for each row");
        }
        let series = &mut self.chains[chain];
        let n_draws = counts.map_or(n_rows as u64, |counts| counts.iter().sum());
        series.reserve(n_draws, self.width, self.capacity)?;
        series.extend(rows, counts, self.width, self.capacity);
        Ok(())
    }

    /// Has the review compare whole chains only, since their draws are in no order of time.
    pub fn forget_order(&mut self) {
        self.is_ordered = false;
    }
}
