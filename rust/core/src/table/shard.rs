//! One thread's part of the table: rows in order of arrival, and an index to them.

use super::Row;
use super::buffer::Buffer;
use super::index::{self, Probe};
use crate::error::refuse;
use crate::{Result, StateHash, memory};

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
}

/// What it takes to put a shard back as it was. New rows are simply dropped.
pub(super) struct Undo {
    pub(super) len: usize,
    /// Pairs of a row and a count that it had, oldest first; for a batch much smaller than the shard.
    pub(super) journal: Option<Vec<(u32, u64)>>,
    /// Otherwise every row's count. Either way undoing is quick, however long the batch ran.
    counts: Vec<u64>,
    sizes: [usize; 3],
}

impl Shard {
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
        Ok(())
    }

    /// Keeps no more room for rows than a step of growth makes.
    pub(super) fn trim(&mut self) {
        self.rows
            .shrink((self.len + self.len / 8).next_multiple_of(8));
    }

    /// How many rows fit without growing.
    pub(super) fn room(&self, width: usize) -> usize {
        let room = self
            .rows
            .len()
            .min(index::room(self.slots.len()))
            .min(MAX_ROWS);
        if width > 1 {
            room.min(self.wide.len() / width)
        } else {
            room
        }
    }

    fn reindex(&mut self, n_slots: usize) -> Result<()> {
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
        let mut kept = 0;
        for number in 0..self.len {
            if keep(&rows[number]) {
                rows[kept] = rows[number];
                if width > 1 {
                    wide.copy_within(number * width..(number + 1) * width, kept * width);
                }
                kept += 1;
            }
        }
        self.len = kept;
        self.slots.fill(0);
        index::build(&mut self.slots, &self.rows[..kept]);
    }

    pub(super) fn begin(&self, expected_draws: usize) -> Result<Undo> {
        let is_small = expected_draws < self.len / 2;
        let saved = if is_small { &[] } else { self.rows() };
        Ok(Undo {
            len: self.len,
            journal: is_small.then(Vec::new),
            counts: memory::collected(saved.iter().map(|row| row.count))?,
            sizes: [self.rows.len(), self.slots.len(), self.wide.len()],
        })
    }

    pub(super) fn roll_back(&mut self, undo: &Undo) {
        let rows = &mut self.rows[..];
        for (row, &count) in rows.iter_mut().zip(&undo.counts) {
            row.count = count;
        }
        for &(row, count) in undo.journal.iter().flatten().rev() {
            rows[row as usize].count = count;
        }
        let [n_rows, n_slots, n_wide] = undo.sizes;
        let grown_len = std::mem::replace(&mut self.len, undo.len);
        if n_slots == self.slots.len() || self.reindex(n_slots).is_err() {
            for row in (undo.len..grown_len).rev() {
                index::remove_last(&mut self.slots, self.rows[row].hash, row);
            }
        }
        self.rows.shrink(n_rows);
        self.wide.shrink(n_wide);
    }

    pub(super) fn try_clone(&self) -> Result<Self> {
        Ok(Self {
            len: self.len,
            rows: self.rows.try_clone(self.rows.len())?,
            slots: self.slots.try_clone(self.slots.len())?,
            wide: self.wide.try_clone(self.wide.len())?,
        })
    }

    pub(super) fn nbytes(&self) -> usize {
        self.rows.nbytes() + self.slots.nbytes() + self.wide.nbytes()
    }
}
