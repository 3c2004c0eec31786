//! A block of a shard's states, as columns.

use super::block::Column;
use super::solution::Solution;
use crate::numerics::moments::BLOCK;
use crate::table::{Row, Shard};
use crate::{Result, memory};

pub(super) struct StateBlock<'a> {
    pub(super) shard: &'a Shard,
    /// The real parts that the table keeps of each f, and those wanted if not all.
    pub(super) stored_width: usize,
    pub(super) parts: Option<&'a [usize]>,
    pub(super) len: usize,
    pub(super) numbers: [usize; BLOCK],
    pub(super) depths: Column,
    pub(super) counts: Column,
    /// The importance weights as they are held, or ones.
    pub(super) w: Column,
    /// f, in the first if that is the one number of a row.
    scalars: Column,
    wide: Vec<f64>,
}

impl<'a> StateBlock<'a> {
    pub(super) fn new(
        shard: &'a Shard,
        stored_width: usize,
        parts: Option<&'a [usize]>,
    ) -> Result<Self> {
        let width = parts.map_or(stored_width, <[usize]>::len);
        Ok(Self {
            shard,
            stored_width,
            parts,
            len: 0,
            numbers: [0; BLOCK],
            depths: [0.0; BLOCK],
            counts: [0.0; BLOCK],
            w: [1.0; BLOCK],
            scalars: [0.0; BLOCK],
            wide: memory::filled(0.0, BLOCK.min(shard.rows().len()) * width)?,
        })
    }

    fn width(&self) -> usize {
        self.parts.map_or(self.stored_width, <[usize]>::len)
    }

    fn is_scalar(&self) -> bool {
        self.stored_width == 1 && self.parts.is_none()
    }

    pub(super) fn f(&self) -> &[f64] {
        match self.is_scalar() {
            true => &self.scalars[..self.len],
            false => &self.wide[..self.len * self.width()],
        }
    }

    /// Takes a block of the shard's rows.
    pub(super) fn read<'r>(
        &mut self,
        solution: &Solution,
        rows: impl Iterator<Item = (usize, &'r Row)>,
    ) {
        self.len = rows.fold(0, |len, (number, row)| {
            let i = len % BLOCK;
            (self.numbers[i], self.scalars[i]) = (number, row.f);
            (self.depths[i], self.counts[i]) = (solution.depth(row.log_p), row.count as i64 as f64);
            len + 1
        });
        if self.is_scalar() {
            return;
        }
        let width = self.width().max(1);
        for (f, &number) in self
            .wide
            .chunks_exact_mut(width)
            .zip(&self.numbers[..self.len])
        {
            let kept = self.shard.f(number, self.stored_width);
            match self.parts {
                None => f.copy_from_slice(kept),
                Some(parts) => (f.iter_mut().zip(parts)).for_each(|(f, &j)| *f = kept[j]),
            }
        }
    }
}
