//! Draws with each site's conditional chances, and the residuals of single sites.

use crate::error::refuse;
use crate::numbers::with_items;
use crate::{Numbers, Result, memory, parallel};

/// About a millisecond of work.
const ENTRIES_PER_TASK: usize = 1 << 18;

/// Draws of `count` sites, whose values are coded from 0, with their conditional chances.
///
/// A site of two values has one column of chances, that of code 1. Any other has one for each code.
#[derive(Clone, Copy)]
pub struct Sites<'a> {
    pub(super) codes: &'a [u8],
    pub(super) chances: Numbers<'a>,
    pub(super) count: usize,
    pub(super) columns_per_site: usize,
}

/// For each column of chances, sums over the draws.
pub struct Tally {
    /// How often the site had the column's value.
    pub seen: Vec<f64>,
    /// The sum of its chances.
    pub expected: Vec<f64>,
    /// How often the site took or left that value between one draw and the next.
    pub changes: Vec<f64>,
}

impl<'a> Sites<'a> {
    /// Both `codes` and `chances` have a row for each draw.
    pub fn new(codes: &'a [u8], chances: Numbers<'a>, count: usize) -> Result<Self> {
        let columns_per_site = chances.len().checked_div(codes.len()).unwrap_or(0);
        if !codes.len().is_multiple_of(count)
            || !(1..=256).contains(&columns_per_site)
            || columns_per_site * codes.len() != chances.len()
        {
            refuse!("each site of each draw needs a chance for each of its values");
        }
        Ok(Self {
            codes,
            chances,
            count,
            columns_per_site,
        })
    }

    /// The number of draws.
    pub fn draws(&self) -> usize {
        self.codes.len() / self.count
    }

    /// The number of chances in one draw.
    pub fn columns(&self) -> usize {
        self.count * self.columns_per_site
    }

    /// A code as an index among its site's columns. One past them counts as the last.
    pub(super) fn index(&self, code: u8) -> usize {
        usize::from(code).min(self.columns_per_site - 1)
    }

    /// The codes of one draw.
    pub(super) fn row(&self, draw: usize) -> &'a [u8] {
        &self.codes[draw * self.count..][..self.count]
    }

    /// The site and the code that a column of chances belongs to.
    fn owner(&self, column: usize) -> (usize, u8) {
        match self.columns_per_site {
            1 => (column, 1),
            values => (column / values, (column % values) as u8),
        }
    }

    /// Compares what was drawn with what the chances predict.
    pub fn tally(&self) -> Result<Tally> {
        let zeros = || memory::filled(0.0, self.columns());
        let (mut seen, mut expected, mut changes) = (zeros()?, zeros()?, zeros()?);
        let mut scratch = zeros()?;
        for draw in 0..self.draws() {
            let chances = self.chances_of(draw, &mut scratch);
            (expected.iter_mut().zip(chances)).for_each(|(sum, chance)| *sum += chance);
            let pairs = self.row(draw).iter().zip(self.row(draw.saturating_sub(1)));
            if self.columns_per_site == 1 {
                for ((seen, changes), (&now, &before)) in
                    seen.iter_mut().zip(&mut changes).zip(pairs)
                {
                    *seen += f64::from(now);
                    *changes += f64::from(now ^ before);
                }
                continue;
            }
            for (first, (&now, &before)) in (0..).step_by(self.columns_per_site).zip(pairs) {
                seen[first + self.index(now)] += 1.0;
                changes[first + self.index(now)] += f64::from(now != before);
                changes[first + self.index(before)] += f64::from(now != before);
            }
        }
        Ok(Tally {
            seen,
            expected,
            changes,
        })
    }

    /// The chances of one draw.
    pub(super) fn chances_of<'b>(&self, draw: usize, scratch: &'b mut [f64]) -> &'b [f64]
    where
        'a: 'b,
    {
        let first = draw * self.columns();
        self.chances.read(first..first + self.columns(), scratch)
    }

    /// The mean residual of each of `columns` over the `length` draws from each of `starts`.
    /// `means` gets a row for each start.
    #[allow(clippy::unnecessary_cast)]
    pub fn residuals(
        &self,
        columns: &[usize],
        starts: &[usize],
        length: usize,
        means: &mut [f64],
    ) -> Result<()> {
        if columns.iter().any(|&column| column >= self.columns())
            || (starts.iter()).any(|start| start.saturating_add(length) > self.draws())
            || Some(means.len()) != columns.len().checked_mul(starts.len())
        {
            refuse!("residuals were asked for outside the draws");
        }
        let owners = memory::collected(columns.iter().map(|&column| self.owner(column)))?;
        let share = 1.0 / length as f64;
        by_rows(
            means,
            columns.len(),
            columns.len() * length,
            |first, rows| {
                for (means, &start) in rows.chunks_exact_mut(columns.len()).zip(&starts[first..]) {
                    means.fill(0.0);
                    for draw in start..start + length {
                        let codes = self.row(draw);
                        with_items!(self.chances, chances => {
                                                   let chances = &chances[draw * self.columns()..][..self.columns()];
                                                   for ((mean, &column), &(site, code)) in
                                                       means.iter_mut().zip(columns).zip(&owners)
                                                   {
                                                       // 1 if they are equal. A comparison would become a branch, taken at random.
                        let drawn = f64::from(u32::from(codes[site] ^ code).wrapping_sub(1) >> 31);
                                                       *mean += (drawn - chances[column] as f64) * share;
                                                   }
                                               });
                    }
                }
                Ok(())
            },
        )
    }
}

/// Has `fill` write stretches of the rows of `output`, on several threads. It is told the first
/// row of its stretch. `cost` is the number of entries that are read for one row.
pub(super) fn by_rows(
    output: &mut [f64],
    width: usize,
    cost: usize,
    fill: impl Fn(usize, &mut [f64]) -> Result<()> + Sync,
) -> Result<()> {
    if output.is_empty() {
        return Ok(());
    }
    let rows = ENTRIES_PER_TASK.div_ceil(cost.max(1));
    let tasks = output.chunks_mut(rows * width).enumerate();
    parallel::map(parallel::default_threads(), tasks, |(task, stretch)| {
        fill(task * rows, stretch)
    })
    .into_iter()
    .collect()
}
