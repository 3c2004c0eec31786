//! One thread's part of the table: rows in order of arrival, and an index to them.

use super::buffer::Buffer;
use super::index::{self, Probe};
use super::{Annex, Row};
use crate::error::refuse;
use crate::{Result, StateHash};

/// The most states in one shard. A row's number must leave a bit of its slot for the tag.
const MAX_ROWS: usize = 1 << 30;

/// Padded to its own cache lines, because each thread writes to its shard's length.
#[derive(Default)]
#[repr(align(128))]
pub(crate) struct Shard {
    pub(super) len: usize,
    pub(super) rows: Buffer<Row>,
    pub(super) slots: Buffer<u32>,
    /// The rows' f, where that is wider than the one number that a row holds.
    pub(super) wide: Buffer<f64>,
    pub(super) annex: Annex,
    pub(super) annexes: Buffer<f64>,
}

impl Shard {
    pub(super) fn new(annex: Annex) -> Self {
        Self {
            annex,
            ..Self::default()
        }
    }

    pub(crate) fn rows(&self) -> &[Row] {
        &self.rows[..self.len]
    }

    /// The f of a row, in a table whose f has this width.
    #[inline]
    pub(crate) fn f(&self, row: usize, width: usize) -> &[f64] {
        match width {
            1 => std::slice::from_ref(&self.rows[row].f),
            _ => &self.wide[row * width..][..width],
        }
    }

    /// A row's annex.
    #[inline]
    pub(crate) fn annex(&self, row: usize) -> &[f64] {
        &self.annexes[row * self.annex.len()..][..self.annex.len()]
    }

    /// The log p under which the average is wanted. Under a proposal it is not the row's own.
    #[inline]
    pub(crate) fn target_log_p(&self, row: usize) -> f64 {
        match self.annex.has_target {
            true => self.annex(row)[0],
            false => self.rows[row].log_p,
        }
    }

    /// The logarithm of a row's importance weight p/q.
    #[inline]
    pub(crate) fn log_weight(&self, row: usize) -> f64 {
        self.target_log_p(row) - self.rows[row].log_p
    }

    /// The packed scatter of a row's f. It is empty unless the table is noisy.
    #[inline]
    pub(crate) fn scatter(&self, row: usize) -> &[f64] {
        &self.annex(row)[self.annex.first_scatter()..]
    }

    pub(super) fn set_f(&mut self, row: usize, f: &[f64]) {
        match f {
            [one] => self.rows[row].f = *one,
            _ => self.wide[row * f.len()..][..f.len()].copy_from_slice(f),
        }
    }

    #[inline]
    pub(super) fn find(&self, hash: StateHash) -> Option<usize> {
        match (self.len > 0).then(|| index::find(&self.slots, self.rows(), hash))? {
            Probe::Found { row } => Some(row),
            Probe::Vacant { .. } => None,
        }
    }

    /// Makes room for one more row at least. After `amply`, call `trim`.
    pub(super) fn make_room(&mut self, width: usize, amply: bool) -> Result<()> {
        let needed = self.len + 1;
        if needed > MAX_ROWS {
            refuse!("the table is full at 2^30 states a thread: set max_states, or use Dask");
        }
        let reserve = if amply {
            Buffer::reserve_amply
        } else {
            Buffer::reserve
        };
        reserve(&mut self.rows, needed.next_multiple_of(8))?;
        if needed > index::room(self.slots.len()) {
            self.reindex((2 * self.slots.len()).max(16))?;
        }
        if width > 1 {
            self.wide.reserve(needed * width)?;
        }
        self.annexes.reserve(needed * self.annex.len())
    }

    /// Keeps no more room for rows than a step of growth makes.
    pub(super) fn trim(&mut self) {
        self.rows
            .shrink((self.len + self.len / 8).next_multiple_of(8));
    }

    /// How many rows fit without growing.
    pub(super) fn room(&self, width: usize) -> usize {
        let fitting = |numbers: &Buffer<f64>, each| numbers.len().checked_div(each);
        let wide = fitting(&self.wide, if width > 1 { width } else { 0 });
        let room = self.rows.len().min(index::room(self.slots.len()));
        [wide, fitting(&self.annexes, self.annex.len())]
            .into_iter()
            .flatten()
            .fold(room.min(MAX_ROWS), usize::min)
    }

    pub(super) fn reindex(&mut self, n_slots: usize) -> Result<()> {
        self.slots = Buffer::zeroed(n_slots)?;
        index::build(&mut self.slots, &self.rows[..self.len]);
        Ok(())
    }

    /// Adds a row whose state is new, after `make_room`.
    pub(super) fn push(&mut self, row: Row) {
        if let Probe::Vacant { slot } = index::find(&self.slots, self.rows(), row.hash) {
            index::occupy(&mut self.slots, slot, row.hash, self.len);
            self.rows[self.len] = row;
            self.len += 1;
        }
    }

    /// Drops the rows that `keep` turns down, and keeps their room.
    pub(super) fn retain(&mut self, width: usize, keep: impl Fn(&Row) -> bool) {
        let (rows, wide) = (&mut self.rows[..], &mut self.wide[..]);
        let (mut kept, extra) = (0, self.annex.len());
        for number in 0..self.len {
            if keep(&rows[number]) {
                rows[kept] = rows[number];
                if width > 1 {
                    wide.copy_within(number * width..(number + 1) * width, kept * width);
                }
                let annex = number * extra..(number + 1) * extra;
                self.annexes.copy_within(annex, kept * extra);
                kept += 1;
            }
        }
        self.len = kept;
        self.slots.fill(0);
        index::build(&mut self.slots, &self.rows[..kept]);
    }

    pub(super) fn try_clone(&self) -> Result<Self> {
        Ok(Self {
            len: self.len,
            rows: self.rows.try_clone(self.rows.len())?,
            slots: self.slots.try_clone(self.slots.len())?,
            wide: self.wide.try_clone(self.wide.len())?,
            annex: self.annex,
            annexes: self.annexes.try_clone(self.annexes.len())?,
        })
    }

    pub(super) fn nbytes(&self) -> usize {
        self.rows.nbytes() + self.slots.nbytes() + self.wide.nbytes() + self.annexes.nbytes()
    }
}
