//! The blocks that are left after a warm-up, laid end to end, and one column of them at a time.

use std::ops::Range;

use super::series::{Cell, Series};
use super::sums::Blocks;
use crate::{Result, memory};

/// A spread below this share of the mean is rounding.
const RESOLUTION: f64 = 1e-14;

pub(super) struct View<'a> {
    pub(super) width: usize,
    pub(super) is_ordered: bool,
    /// Those that have draws left.
    pub(super) chains: Vec<Chain<'a>>,
    /// The draws before each block, and then all.
    starts: Vec<f64>,
}

pub(super) struct Chain<'a> {
    pub(super) series: &'a Series,
    /// A row for each of its blocks.
    pub(super) cells: &'a [Cell],
    pub(super) blocks: Range<usize>,
}

/// Consecutive blocks of one chain.
pub(super) struct Stretch {
    pub(super) blocks: Range<usize>,
    pub(super) n_draws: f64,
}

/// One column, in units of a draw's standard deviation about the mean.
#[derive(Default)]
pub(super) struct Column {
    pub(super) mean: f64,
    /// Of one draw, dividing by their number. It is 0 if the column never varied.
    pub(super) variance: f64,
    /// The sum before each block, and then that of all.
    totals: Vec<f64>,
}

impl Column {
    pub(super) fn sum(&self, stretch: &Stretch) -> f64 {
        self.totals[stretch.blocks.end] - self.totals[stretch.blocks.start]
    }

    pub(super) fn mean_over(&self, stretch: &Stretch) -> f64 {
        self.sum(stretch) / stretch.n_draws
    }

    /// The sum of squares between stretches that tile the draws. That of single draws is their number.
    pub(super) fn between(&self, stretches: &[Stretch]) -> f64 {
        let term = |stretch| self.sum(stretch) * self.mean_over(stretch);
        stretches.iter().map(term).sum()
    }
}

impl<'a> View<'a> {
    pub(super) fn new(blocks: &'a Blocks, skip: f64) -> Result<Self> {
        let n_blocks: usize = blocks.chains.iter().map(Series::n_blocks).sum();
        let mut chains = memory::with_capacity(blocks.chains.len())?;
        let (mut starts, mut total) = (memory::with_capacity(n_blocks + 1)?, 0.0);
        for series in &blocks.chains {
            let (kept, first) = (series.first_after(skip)..series.n_blocks(), starts.len());
            if !kept.is_empty() {
                chains.push(Chain {
                    series,
                    cells: &series.cells[kept.start * blocks.width..],
                    blocks: first..first + kept.len(),
                });
            }
            for block in kept {
                starts.push(total);
                total += series.size(block) as f64;
            }
        }
        starts.push(total);
        Ok(Self {
            width: blocks.width,
            is_ordered: blocks.is_ordered,
            chains,
            starts,
        })
    }

    pub(super) fn n_draws(&self) -> f64 {
        self.starts[self.starts.len() - 1]
    }

    pub(super) fn stretch(&self, blocks: Range<usize>) -> Stretch {
        Stretch {
            n_draws: self.starts[blocks.end] - self.starts[blocks.start],
            blocks,
        }
    }

    /// Each chain cut into the number of nearly equal stretches asked for, or into its blocks.
    pub(super) fn cut(&self, pieces: impl Fn(&Chain) -> usize) -> Result<Vec<Stretch>> {
        let pieces = |chain: &Chain| match self.is_ordered {
            true => pieces(chain).clamp(1, chain.blocks.len()),
            false => 1,
        };
        let mut stretches = memory::with_capacity(self.chains.iter().map(pieces).sum())?;
        for chain in &self.chains {
            let (n, mut start) = (pieces(chain), chain.blocks.start);
            stretches.extend((1..=n).map(|piece| {
                let end = chain.blocks.start + chain.blocks.len() * piece / n;
                self.stretch(std::mem::replace(&mut start, end)..end)
            }));
        }
        Ok(stretches)
    }

    /// Fills `column` with the one of that number. There must be draws.
    pub(super) fn read(&self, number: usize, column: &mut Column) -> Result<()> {
        let (origin, n) = (self.chains[0].cells[number].origin, self.n_draws());
        let totals = &mut column.totals;
        totals.clear();
        totals.try_reserve(self.starts.len())?;
        let mut all = Cell {
            origin,
            ..Cell::default()
        };
        for chain in &self.chains {
            let rows = chain.cells.chunks_exact(self.width);
            for (row, ends) in rows.zip(self.starts[chain.blocks.start..].windows(2)) {
                totals.push(all.sum);
                all = all.joined(row[number], ends[1] - ends[0]);
            }
        }
        totals.push(all.sum);
        let offset = all.sum / n;
        let (mean, variance) = (origin + offset, all.squares / n - offset * offset);
        let varies = variance.is_normal() && variance.sqrt() > RESOLUTION * mean.abs();
        let scale = if varies { variance.sqrt().recip() } else { 0.0 };
        for (total, start) in totals.iter_mut().zip(&self.starts) {
            *total = (*total - offset * start) * scale;
        }
        (column.mean, column.variance) = (mean, if varies { variance } else { 0.0 });
        Ok(())
    }
}
