//! The second pass: sums over the states, under each weighting that a report needs.

use super::Solution;
use super::block::{Block, Weightings};
use super::fit::FitSums;
use crate::accumulator::cap::Kept;
use crate::accumulator::compress::{self, Bin, Compressed, NODES};
use crate::error::refuse;
use crate::numerics::chebyshev::Nodes;
use crate::numerics::lanes::{dot, sum};
use crate::numerics::moments::{BLOCK, Moments};
use crate::table::Shard;
use crate::{Accumulator, Result, memory, parallel};

/// Sums that do not involve f, in the units of [`Weightings`].
#[derive(Debug, Default, serde::Serialize, serde::Deserialize)]
pub(super) struct Totals {
    /// Σd, Σu·r, Σu·r·π and Σu·(1−q).
    pub(super) slope: f64,
    pub(super) once: f64,
    pub(super) once_pi: f64,
    pub(super) missed: f64,
}

impl Totals {
    fn of(block: &Block) -> Self {
        let once = &block.weights.once[..block.len];
        Self {
            slope: sum(&block.weights.slope[..block.len]),
            once: sum(once),
            once_pi: dot(once, &block.pi),
            missed: dot(&block.count[..block.len], &block.missed),
        }
    }

    fn merge(&mut self, other: &Self) {
        self.slope += other.slope;
        self.once += other.once;
        self.once_pi += other.once_pi;
        self.missed += other.missed;
    }
}

/// Weighted sums of f over some states. See [`Solution::report`].
#[derive(Debug, serde::Serialize, serde::Deserialize)]
pub struct Sums {
    pub(super) totals: Totals,
    pub(super) fit: FitSums,
    pub(super) moments: Weightings<Moments>,
    /// f over all draws, if that is known.
    pub(super) plain: Option<Moments>,
}

impl Sums {
    fn empty(width: usize, with_products: bool) -> Result<Self> {
        let plain = || Moments::new(width, false);
        Ok(Self {
            totals: Totals::default(),
            fit: FitSums::default(),
            moments: Weightings {
                average: plain()?,
                slope: plain()?,
                once: plain()?,
                doubt: Moments::new(width, with_products)?,
                even: plain()?,
            },
            plain: Some(Moments::new(width, with_products)?),
        })
    }

    pub(super) fn of(accumulator: &Accumulator, kept: &Kept, solution: &Solution) -> Result<Self> {
        let (width, parts) = (accumulator.width(), solution.options.parts.as_deref());
        if let Some(part) = parts.into_iter().flatten().find(|&&part| part >= width) {
            refuse!("parts holds {part}, but f has {width} real parts: count them from 0");
        }
        let table_parts = if accumulator.compressed.is_some() {
            Some(&[][..])
        } else {
            parts
        };
        let of_shard = |shard| Self::of_shard(kept, shard, solution, table_parts);
        let mut sums = Self::empty(0, false)?;
        for part in parallel::map(
            super::threads_for(kept.table),
            kept.table.shards(),
            of_shard,
        ) {
            sums.merge(part?)?;
        }
        if let Some(compressed) = &accumulator.compressed {
            sums.take_f_from(compressed, width, solution)?;
        }
        if kept.overflow.n_draws > 0 {
            sums.add_overflow(&selected(&kept.overflow.moments, parts)?);
        }
        Ok(sums)
    }

    fn of_shard(
        kept: &Kept,
        shard: &Shard,
        solution: &Solution,
        parts: Option<&[usize]>,
    ) -> Result<Self> {
        let stored = kept.table.width();
        let width = parts.map_or(stored, <[usize]>::len);
        let mut sums = Self::empty(width, solution.options.covariance && width > 1)?;
        let (mut depths, mut counts, mut block) = ([0.0; BLOCK], [0.0; BLOCK], Block::new());
        let mut f = memory::filled(0.0, BLOCK.min(shard.rows().len()) * width)?;
        let mut rows = kept.rows(shard);
        loop {
            let mut len = 0;
            for (number, row) in rows.by_ref().take(BLOCK) {
                (depths[len], counts[len]) = (solution.depth(row.log_p), row.count as i64 as f64);
                match parts {
                    None if width == 1 => f[len] = row.f,
                    None => f[len * width..][..width].copy_from_slice(shard.f(number, width)),
                    Some(parts) => {
                        for (slot, &part) in f[len * width..].iter_mut().zip(parts) {
                            *slot = shard.f(number, stored)[part];
                        }
                    }
                }
                len += 1;
            }
            if len == 0 {
                return Ok(sums);
            }
            block.weigh(solution, &depths[..len]);
            block.add_to(&mut sums.moments, &f[..len * width])?;
            sums.totals.merge(&Totals::of(&block));
            sums.fit
                .add(solution, &block, &counts[..len], &depths[..len]);
            if let Some(plain) = &mut sums.plain {
                plain.add_rows(&counts[..len], &f[..len * width])?;
            }
        }
    }

    /// Takes the moments of f from its bins, since the table does not hold it.
    fn take_f_from(
        &mut self,
        compressed: &Compressed,
        width: usize,
        solution: &Solution,
    ) -> Result<()> {
        self.moments = Self::empty(width, false)?.moments;
        let (mut block, positions) = (Block::new(), Nodes::<NODES>::new().positions);
        for (&key, bin) in &compressed.bins {
            match &**bin {
                Bin::Listed { log_p, f } => {
                    let depths: Vec<f64> =
                        log_p.iter().map(|&log_p| solution.depth(log_p)).collect();
                    block.weigh(solution, &depths);
                    block.add_to(&mut self.moments, f)?;
                }
                Bin::Folded(folded) => {
                    let middle = solution.depth(compress::centre(key));
                    block.weigh(solution, &positions.map(|position| middle - position));
                    for (moments, weights) in self
                        .moments
                        .each_mut()
                        .into_iter()
                        .zip(block.weights.each())
                    {
                        folded.weigh(&std::array::from_fn(|k| weights[k]), moments)?;
                    }
                }
            }
        }
        let parts = solution.options.parts.as_deref();
        for moments in self.moments.each_mut() {
            *moments = selected(moments, parts)?;
        }
        self.plain = compressed
            .plain
            .as_ref()
            .map(|plain| selected(plain, parts))
            .transpose()?;
        Ok(())
    }

    /// Each draw past a cap counts as a state too rare to repeat: u = 1/N, q = 0, r = 1 and d = 0.
    fn add_overflow(&mut self, draws: &Moments) {
        self.totals.once += draws.weight;
        self.totals.missed += draws.weight;
        let Weightings {
            average,
            once,
            doubt,
            even,
            ..
        } = &mut self.moments;
        for moments in [average, once, doubt, even]
            .into_iter()
            .chain(&mut self.plain)
        {
            moments.merge(draws);
        }
    }

    /// Adds the sums of other states, made with the same solution.
    pub fn merge(&mut self, other: Self) -> Result<()> {
        if self.moments.even.weight == 0.0 {
            *self = other;
            return Ok(());
        }
        if other.moments.even.weight == 0.0 {
            return Ok(());
        }
        if self.moments.even.width() != other.moments.even.width() {
            refuse!("the parts' f differ in size: give every draw an f of one shape");
        }
        self.totals.merge(&other.totals);
        self.fit.merge(&other.fit);
        for (ours, theirs) in self
            .moments
            .each_mut()
            .into_iter()
            .zip(other.moments.each())
        {
            ours.merge(theirs);
        }
        match (&mut self.plain, &other.plain) {
            (Some(ours), Some(theirs)) => ours.merge(theirs),
            _ => self.plain = None,
        }
        Ok(())
    }
}

fn selected(moments: &Moments, parts: Option<&[usize]>) -> Result<Moments> {
    parts.map_or_else(|| moments.try_clone(), |parts| moments.select(parts))
}
