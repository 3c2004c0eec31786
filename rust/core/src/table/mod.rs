//! The streaming hash table of (state hash, count, log p, f).
//!
//! Each thread owns one shard, a fixed share of the hashes. A batch goes in by rounds of two
//! steps. First each thread takes a stretch of the draws, sums the repeats within it and routes
//! the rest by hash (`gather`). Then each thread enters what was routed to its shard (`insert`).
//! A shard sees its draws in their order, so the values kept are always the first ones given.
//! Each round shows how to take the next (`pace`). Chains also ask which state each draw was
//! (`numbering`).

mod agreement;
mod arrivals;
mod buffer;
mod entry;
mod extras;
mod gather;
mod index;
mod insert;
mod locate;
mod numbering;
mod pace;
mod route;
mod shard;
mod tally;
mod transaction;
mod undo;

pub use agreement::Discrepancy;
pub(crate) use agreement::{Tolerance, check_f, is_sound_f};
pub(crate) use arrivals::Arrivals;
pub(crate) use extras::Extras;
pub(crate) use numbering::Numbering;
pub(crate) use shard::Shard;
pub(crate) use transaction::Transaction;

use std::sync::OnceLock;

use crate::{Draws, Numbers, Result, StateHash, memory};

/// One state's entry.
#[derive(Clone, Copy, Debug, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Row {
    pub(crate) hash: StateHash,
    pub(crate) count: u64,
    pub(crate) log_p: f64,
    /// f, if it is one real number.
    pub(crate) f: f64,
}

/// One or more draws of a state on their way to its shard, and the position of the first.
#[derive(Clone, Copy)]
struct Record {
    row: Row,
    position: usize,
}

/// Draws on their way into the table. All columns have one length.
pub(crate) struct Batch<'a> {
    pub(crate) draws: Draws<'a>,
    /// `None` if the table has no f, or if the new rows get theirs afterwards.
    pub(crate) f: Option<Numbers<'a>>,
    /// The scale of f, found when a check first needs it. `None` inside if memory ran out.
    scale: OnceLock<Option<Vec<f64>>>,
}

impl<'a> Batch<'a> {
    pub(crate) fn new(draws: &Draws<'a>, f: Option<Numbers<'a>>) -> Self {
        Self {
            draws: *draws,
            f,
            scale: OnceLock::new(),
        }
    }
}

/// The largest values that have entered a table.
#[derive(Clone, Debug)]
pub(crate) struct Extent {
    pub(crate) log_p: f64,
    /// The size of each real part of f.
    pub(crate) f: Vec<f64>,
}

impl Extent {
    fn empty(width: usize) -> Result<Self> {
        Ok(Self {
            log_p: f64::NEG_INFINITY,
            f: memory::filled(0.0, width)?,
        })
    }

    #[inline(always)]
    fn include(&mut self, log_p: f64, f: &[f64]) {
        self.log_p = larger(self.log_p, log_p);
        for (size, part) in self.f.iter_mut().zip(f) {
            *size = larger(*size, part.abs());
        }
    }
}

/// `f64::max` without its slow care for NaN.
#[inline(always)]
fn larger(known: f64, other: f64) -> f64 {
    if other > known { other } else { known }
}

pub(crate) struct Table {
    shards: Vec<Shard>,
    width: usize,
    extent: Extent,
    pub(crate) discrepancy: Discrepancy,
}

impl Table {
    /// An empty table for this many threads, whose f has `width` real parts.
    pub(crate) fn new(threads: usize, width: usize, extras: Extras) -> Result<Self> {
        Ok(Self {
            shards: memory::collected((0..threads).map(|_| Shard::new(extras)))?,
            width,
            extent: Extent::empty(width)?,
            discrepancy: Discrepancy::none(width)?,
        })
    }

    pub(crate) fn len(&self) -> usize {
        self.shards.iter().map(|shard| shard.len).sum()
    }

    pub(crate) fn width(&self) -> usize {
        self.width
    }

    pub(crate) fn extras(&self) -> Extras {
        self.shards[0].extras
    }

    pub(crate) fn extent(&self) -> &Extent {
        &self.extent
    }

    pub(crate) fn shards(&self) -> &[Shard] {
        &self.shards
    }

    /// The threads worth starting for a pass over so many rows.
    pub(crate) fn threads_for(&self, n_rows: usize) -> usize {
        const NUMBERS_PER_THREAD: usize = 1 << 16;
        (1 + n_rows * (4 + self.width) / NUMBERS_PER_THREAD).min(self.shards.len())
    }

    /// The shard and the row that hold a state.
    #[inline]
    pub(crate) fn locate(&self, hash: StateHash) -> Option<(usize, usize)> {
        let shard = owner(hash, self.shards.len());
        Some((shard, self.shards[shard].find(hash)?))
    }

    pub(crate) fn nbytes(&self) -> usize {
        size_of_val(&self.shards[..]) + self.shards.iter().map(Shard::nbytes).sum::<usize>()
    }

    /// Enters one draw if that is plainly right, and says whether it did. Anything that needs a
    /// closer look or an error message is left to a transaction.
    #[inline]
    pub(crate) fn try_add(&mut self, draw: Row, tolerance: Tolerance) -> Result<bool> {
        debug_assert!(self.width <= 1 && self.extras().len() == 0);
        let number = owner(draw.hash, self.shards.len());
        let shard = &mut self.shards[number];
        if let Some(row) = shard.find(draw.hash) {
            let row = &mut shard.rows[row];
            let agrees = tolerance.log_p_plainly_agrees(row.log_p, draw.log_p)
                & tolerance.f_plainly_agrees(&[row.f], &[draw.f]);
            if agrees {
                row.count += draw.count;
                self.discrepancy
                    .add_log_p(draw.count, row.log_p, draw.log_p);
                self.discrepancy.add_f(draw.count, &[row.f], &[draw.f]);
            }
            return Ok(agrees);
        }
        if !agreement::is_sound(&draw) {
            return Ok(false);
        }
        shard.make_room(self.width)?;
        shard.push(draw);
        self.extent.include(draw.log_p, &[draw.f]);
        Ok(true)
    }

    pub(crate) fn retain(&mut self, keep: impl Fn(&Row) -> bool) {
        for shard in &mut self.shards {
            shard.retain(self.width, &keep);
        }
    }

    pub(crate) fn try_clone(&self) -> Result<Self> {
        Ok(Self {
            shards: self
                .shards
                .iter()
                .map(Shard::try_clone)
                .collect::<Result<_>>()?,
            width: self.width,
            extent: self.extent.clone(),
            discrepancy: self.discrepancy.clone(),
        })
    }
}

/// The shard that owns a hash, from bits that the index does not use.
#[inline(always)]
fn owner(hash: StateHash, n_shards: usize) -> usize {
    (((hash.low & 0xffff_ffff) * n_shards as u64) >> 32) as usize
}
