//! A fixed memory budget: keep the largest states, and only sums of the other draws.
//!
//! The table may run somewhat past the cap, so that pruning costs a constant time a draw. Readers
//! see it through [`Kept`], which hides the surplus. What they see is a function of the draws
//! alone, not of their order or of when pruning ran.

use std::cmp::Ordering;

use super::{Accumulator, Settings};
use crate::numerics::moments::{BLOCK, Moments};
use crate::table::{Row, Shard, Table};
use crate::{Result, StateHash, memory};

/// The widest f whose covariances survive a cap. They take the square of this in memory.
pub(crate) const MAX_COVARIANCE_WIDTH: usize = 256;

/// The least surplus, so that a tiny cap is not pruned at every step.
const MIN_SURPLUS: usize = 2048;

/// The draws of states that are not kept.
pub(crate) struct Overflow {
    pub(crate) n_draws: u64,
    pub(crate) moments: Moments,
}

impl Overflow {
    pub(crate) fn new(settings: &Settings, width: usize) -> Result<Self> {
        let width = if settings.max_states.is_some() {
            width
        } else {
            0
        };
        let with_products = (2..=MAX_COVARIANCE_WIDTH).contains(&width);
        Ok(Self {
            n_draws: 0,
            moments: Moments::new(width, with_products)?,
        })
    }

    pub(super) fn try_clone(&self) -> Result<Self> {
        Ok(Self {
            n_draws: self.n_draws,
            moments: self.moments.try_clone()?,
        })
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.n_draws += other.n_draws;
        self.moments.merge(&other.moments);
    }
}

#[derive(Clone, Copy)]
struct Rank(f64, StateHash);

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
        let least = self.least;
        shard
            .rows()
            .iter()
            .enumerate()
            .filter(move |(_, row)| is_kept(least, row))
    }

    /// Every kept row with its f.
    pub(crate) fn states(&self) -> impl Iterator<Item = (&Row, &[f64])> {
        self.table.shards().iter().flat_map(move |shard| {
            self.rows(shard)
                .map(move |(number, row)| (row, shard.f(number, self.table.width())))
        })
    }
}

#[inline(always)]
fn is_kept(least: Option<Rank>, row: &Row) -> bool {
    least.is_none_or(|least| Rank::of(row).order(&least).is_ge())
}

impl Accumulator {
    pub(crate) fn kept(&self) -> Result<Kept<'_>> {
        let mut kept = Kept {
            table: &self.table,
            overflow: self.overflow.try_clone()?,
            least: None,
        };
        let surplus = self.table.len() - self.n_states();
        if surplus == 0 {
            return Ok(kept);
        }
        let mut ranks = memory::with_capacity(self.table.len())?;
        for shard in self.table.shards() {
            ranks.extend(shard.rows().iter().map(Rank::of));
        }
        kept.least = Some(*ranks.select_nth_unstable_by(surplus, Rank::order).1);
        drop(ranks);

        let width = self.table.width();
        let (mut counts, mut f) = (
            Vec::with_capacity(BLOCK),
            memory::with_capacity(BLOCK.min(surplus) * width)?,
        );
        for shard in self.table.shards() {
            for (number, row) in shard.rows().iter().enumerate() {
                if !is_kept(kept.least, row) {
                    kept.overflow.n_draws += row.count;
                    counts.push(row.count as f64);
                    f.extend_from_slice(shard.f(number, width));
                }
                if counts.len() == BLOCK {
                    kept.overflow.moments.add_rows(&counts, &f)?;
                    counts.clear();
                    f.clear();
                }
            }
        }
        kept.overflow.moments.add_rows(&counts, &f)?;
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
