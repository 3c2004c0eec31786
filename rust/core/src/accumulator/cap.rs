//! A fixed memory budget: keep the largest states, and only sums of the other draws.
//!
//! The table may run somewhat past the cap, so that pruning costs a constant time a draw. Readers
//! see it through [`Kept`], which hides the surplus. What they see is a function of the draws
//! alone, not of their order or of when pruning ran.

use std::cmp::Ordering;
use std::ops::Range;

use super::{Accumulator, Settings};
use crate::numerics::moments::{BLOCK, Moments};
use crate::numerics::scatter::MAX_PRODUCTS_WIDTH;
use crate::numerics::weighted::WeightedDraws;
use crate::table::{Row, Shard, Table};
use crate::{Result, StateHash, memory};

/// The widest f whose covariances survive a cap. They take the square of this in memory.
pub(crate) const MAX_COVARIANCE_WIDTH: usize = 256;

/// The least surplus, so that a tiny cap is not pruned at every step.
const MIN_SURPLUS: usize = 2048;

/// The draws of states that are not kept.
pub(crate) struct Overflow {
    pub(crate) n_draws: u64,
    pub(crate) sums: OverflowSums,
}

pub(crate) enum OverflowSums {
    Even(Moments),
    Weighted(WeightedDraws),
}

impl Overflow {
    pub(crate) fn new(settings: &Settings, width: usize, has_proposal: bool) -> Result<Self> {
        let width = settings.max_states.map_or(0, |_| width);
        let widest = match settings.noisy {
            true => MAX_PRODUCTS_WIDTH,
            false => MAX_COVARIANCE_WIDTH,
        };
        let with_products = (2..=widest).contains(&width);
        let sums = match has_proposal {
            true => OverflowSums::Weighted(WeightedDraws::new(width, with_products)?),
            false => OverflowSums::Even(Moments::new(width, with_products)?),
        };
        Ok(Self { n_draws: 0, sums })
    }

    pub(super) fn try_clone(&self) -> Result<Self> {
        let sums = match &self.sums {
            OverflowSums::Even(moments) => OverflowSums::Even(moments.try_clone()?),
            OverflowSums::Weighted(draws) => OverflowSums::Weighted(draws.selected(None)?),
        };
        Ok(Self { sums, ..*self })
    }

    pub(super) fn nbytes(&self) -> usize {
        match &self.sums {
            OverflowSums::Even(moments) => moments.nbytes(),
            OverflowSums::Weighted(draws) => draws.nbytes(),
        }
    }

    /// Adds the overflow of an accumulator of the same kind.
    pub(super) fn merge(&mut self, mut other: Self) {
        self.n_draws += other.n_draws;
        match (&mut self.sums, &mut other.sums) {
            (OverflowSums::Even(ours), OverflowSums::Even(theirs)) => ours.merge(theirs),
            (OverflowSums::Weighted(ours), OverflowSums::Weighted(theirs)) => ours.merge(theirs),
            _ => unreachable!("a merge first checks that both or neither have a proposal"),
        }
    }

    /// Adds the draws of at most `BLOCK` rows of a shard.
    fn add(&mut self, shard: &Shard, numbers: &[usize], width: usize) -> Result<()> {
        let row = |number: usize| &shard.rows()[number];
        let counts = memory::collected(numbers.iter().map(|&n| row(n).count as f64))?;
        let mut f = memory::with_capacity(numbers.len() * width)?;
        for &number in numbers {
            self.n_draws += row(number).count;
            f.extend_from_slice(shard.f(number, width));
        }
        let scatters = numbers.iter().map(|&number| shard.scatter(number));
        let scatters = scatters.take_while(|scatter| !scatter.is_empty());
        match &mut self.sums {
            OverflowSums::Even(moments) => {
                moments.add_rows(&counts, &f)?;
                scatters.for_each(|scatter| moments.add_scatter(1.0, scatter));
            }
            OverflowSums::Weighted(draws) => {
                let log_w = memory::collected(numbers.iter().map(|&n| shard.log_weight(n)))?;
                draws.add_rows(&counts, &log_w, &f)?;
                for (scatter, log_w) in scatters.zip(log_w) {
                    let square = draws.scaled(log_w).powi(2);
                    draws.by_square.add_scatter(square, scatter);
                }
            }
        }
        Ok(())
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Rank(pub(crate) f64, pub(crate) StateHash);

impl Rank {
    fn of(row: &Row) -> Self {
        // Adding zero turns −0.0 into 0.0, which `total_cmp` would rank apart.
        Self(row.log_p + 0.0, row.hash)
    }

    #[inline]
    fn order(&self, other: &Self) -> Ordering {
        self.0
            .total_cmp(&other.0)
            .then_with(|| self.1.cmp(&other.1))
    }
}

/// The states that an accumulator keeps, and the sums of its other draws.
pub(crate) struct Kept<'a> {
    pub(crate) table: &'a Table,
    pub(crate) overflow: Overflow,
    /// The least rank kept, if the table holds a surplus.
    least: Option<Rank>,
}

impl Kept<'_> {
    /// A shard's kept rows, each with its number.
    pub(crate) fn rows<'s>(
        &self,
        shard: &'s Shard,
    ) -> impl Iterator<Item = (usize, &'s Row)> + use<'s> {
        self.rows_in(shard, 0..shard.rows().len())
    }

    /// The same in blocks of at most `BLOCK`, some of which may be empty.
    pub(crate) fn blocks<'s>(
        &'s self,
        shard: &'s Shard,
    ) -> impl Iterator<Item = impl Iterator<Item = (usize, &'s Row)>> {
        let len = shard.rows().len();
        (0..len)
            .step_by(BLOCK)
            .map(move |first| self.rows_in(shard, first..len.min(first + BLOCK)))
    }

    #[inline(always)]
    fn rows_in<'s>(
        &self,
        shard: &'s Shard,
        range: Range<usize>,
    ) -> impl Iterator<Item = (usize, &'s Row)> + use<'s> {
        let (least, rows) = (self.least, range.clone().zip(&shard.rows()[range]));
        rows.filter(move |(_, row)| is_kept(least, row))
    }

    /// Every kept state.
    pub(crate) fn states(&self) -> impl Iterator<Item = State<'_>> {
        self.table.shards().iter().flat_map(move |shard| {
            self.rows(shard).map(move |(number, row)| State {
                row,
                f: shard.f(number, self.table.width()),
                extras: shard.extras(number),
            })
        })
    }
}

/// All that a table holds of one state.
#[derive(Clone, Copy)]
pub(crate) struct State<'a> {
    pub(crate) row: &'a Row,
    pub(crate) f: &'a [f64],
    pub(crate) extras: &'a [f64],
}

#[inline(always)]
pub(crate) fn is_kept(least: Option<Rank>, row: &Row) -> bool {
    least.is_none_or(|least| Rank::of(row).order(&least).is_ge())
}

/// The least rank among the `cap` largest states, if there are more.
pub(crate) fn least_kept(table: &Table, cap: usize) -> Result<Option<Rank>> {
    if table.len() <= cap {
        return Ok(None);
    }
    let mut ranks = memory::with_capacity(table.len())?;
    for shard in table.shards() {
        ranks.extend(shard.rows().iter().map(Rank::of));
    }
    Ok(Some(
        *ranks
            .select_nth_unstable_by(table.len() - cap, Rank::order)
            .1,
    ))
}

impl Accumulator {
    pub(crate) fn kept(&self) -> Result<Kept<'_>> {
        let mut kept = Kept {
            table: &self.table,
            overflow: self.overflow.try_clone()?,
            least: least_kept(&self.table, self.n_states())?,
        };
        if kept.least.is_none() {
            return Ok(kept);
        }

        for shard in self.table.shards() {
            let rows = shard.rows().iter().enumerate();
            let mut dropped = rows.filter_map(|(n, row)| (!is_kept(kept.least, row)).then_some(n));
            loop {
                let numbers: Vec<usize> = dropped.by_ref().take(BLOCK).collect();
                if numbers.is_empty() {
                    break;
                }
                kept.overflow.add(shard, &numbers, self.table.width())?;
            }
        }
        Ok(kept)
    }

    /// The most draws to take between chances to prune.
    pub(super) fn draws_per_step(&self) -> usize {
        self.settings
            .max_states
            .map_or(usize::MAX, |cap| (cap / 4).max(MIN_SURPLUS))
    }

    #[inline]
    pub(super) fn is_overfull(&self) -> bool {
        let limit = |cap: usize| cap.saturating_add(self.draws_per_step());
        self.settings
            .max_states
            .is_some_and(|cap| self.table.len() >= limit(cap))
    }

    /// Drops the surplus if there is much of it. Readers see no change.
    pub(super) fn prune_if_overfull(&mut self) -> Result<()> {
        if self.is_overfull() {
            let Kept {
                overflow, least, ..
            } = self.kept()?;
            self.table.retain(|row| is_kept(least, row));
            self.overflow = overflow;
        }
        Ok(())
    }
}
