//! One thread's part of the table: rows in order of arrival, and an index to them.

use super::buffer::Buffer;
use super::index::{self, Probe};
use super::{Extent, Extras, Row, larger};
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
    pub(super) extras: Extras,
    pub(super) extra_numbers: Buffer<f64>,
}

impl Shard {
    pub(super) fn new(extras: Extras) -> Self {
        Self {
            extras,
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

    /// A row's extras.
    #[inline]
    pub(crate) fn extras(&self, row: usize) -> &[f64] {
        &self.extra_numbers[row * self.extras.len()..][..self.extras.len()]
    }

    /// The log p under which the average is wanted. Under a proposal it is not the row's own.
    #[inline]
    pub(crate) fn target_log_p(&self, row: usize) -> f64 {
        match self.extras.has_target {
            true => self.extras(row)[0],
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
        &self.extras(row)[self.extras.first_scatter()..]
    }

    #[inline]
    pub(super) fn set_f(&mut self, row: usize, f: &[f64]) {
        match f {
            [one] => self.rows[row].f = *one,
            _ => self.wide[row * f.len()..][..f.len()].copy_from_slice(f),
        }
    }

    /// Gives each row the f at its place among `f`, and widens `extent` to match.
    pub(super) fn set_all_f(
        &mut self,
        rows_and_places: impl Iterator<Item = (usize, usize)>,
        (f, width): (&[f64], usize),
        extent: &mut Extent,
    ) {
        if width == 1 {
            let rows = &mut self.rows[..];
            let largest = rows_and_places.fold(0.0, |largest, (row, place)| {
                rows[row].f = f[place];
                larger(largest, f[place].abs())
            });
            return extent.include(f64::NEG_INFINITY, &[largest]);
        }
        for (row, place) in rows_and_places {
            let f = &f[place * width..][..width];
            self.set_f(row, f);
            extent.include(f64::NEG_INFINITY, f);
        }
    }

    #[inline]
    pub(super) fn find(&self, hash: StateHash) -> Option<usize> {
        match (self.len > 0).then(|| index::find(&self.slots, self.rows(), hash))? {
            Probe::Found { row } => Some(row),
            Probe::Vacant { .. } => None,
        }
    }

    /// Makes room for one more row at least.
    pub(super) fn make_room(&mut self, width: usize) -> Result<()> {
        let needed = self.len + 1;
        if needed > MAX_ROWS {
            refuse!("the table is full at 2^30 states a thread: set max_states, or use Dask");
        }
        self.rows.reserve(needed.next_multiple_of(8))?;
        self.grow_index(needed)?;
        if width > 1 {
            self.wide.reserve(needed * width)?;
        }
        self.extra_numbers.reserve(needed * self.extras.len())
    }

    /// `make_room`, and if memory allows, for `foreseen` rows in all. Call `trim` afterwards.
    pub(super) fn make_room_for(&mut self, foreseen: usize, width: usize) -> Result<()> {
        let n_rows = foreseen.min(MAX_ROWS);
        // The numbers of a wide f are too many to take on a guess.
        let n_extra = if width > 1 {
            0
        } else {
            n_rows * self.extras.len()
        };
        let _ = (self.rows.reserve_amply(n_rows))
            .and_then(|()| self.extra_numbers.reserve_amply(n_extra))
            .and_then(|()| self.grow_index(n_rows));
        self.make_room(width)
    }

    fn grow_index(&mut self, n_rows: usize) -> Result<()> {
        match n_rows > index::room(self.slots.len()) {
            true => self.reindex(index::slots_for(n_rows)),
            false => Ok(()),
        }
    }

    /// The lengths of the rows' buffer, the index, the wide f and the extras.
    pub(super) fn sizes(&self) -> [usize; 4] {
        [
            self.rows.len(),
            self.slots.len(),
            self.wide.len(),
            self.extra_numbers.len(),
        ]
    }

    /// Gives back the room that was foreseen in vain since the shard had these `sizes`.
    pub(super) fn trim(&mut self, [n_rows, n_slots, _, n_extra]: [usize; 4]) {
        self.rows.trim(self.len.next_multiple_of(8), n_rows);
        self.extra_numbers
            .trim(self.len * self.extras.len(), n_extra);
        let enough = index::slots_for(self.len + self.len / 16).max(n_slots);
        if enough < self.slots.len() {
            // An index that cannot be replaced is still whole.
            let _ = self.reindex(enough);
        }
    }

    /// How many rows fit without growing.
    pub(super) fn room(&self, width: usize) -> usize {
        let fitting = |numbers: &Buffer<f64>, each| numbers.len().checked_div(each);
        let wide = fitting(&self.wide, if width > 1 { width } else { 0 });
        let room = self.rows.len().min(index::room(self.slots.len()));
        [wide, fitting(&self.extra_numbers, self.extras.len())]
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
        if let Probe::Vacant { group } = index::find(&self.slots, self.rows(), row.hash) {
            index::occupy(&mut self.slots, group, row.hash, self.len);
            self.rows[self.len] = row;
            self.len += 1;
        }
    }

    /// Drops the rows that `keep` turns down, and keeps their room.
    pub(super) fn retain(&mut self, width: usize, keep: impl Fn(&Row) -> bool) {
        let (rows, wide) = (&mut self.rows[..], &mut self.wide[..]);
        let (mut kept, extra) = (0, self.extras.len());
        for number in 0..self.len {
            if keep(&rows[number]) {
                rows[kept] = rows[number];
                if width > 1 {
                    wide.copy_within(number * width..(number + 1) * width, kept * width);
                }
                let extras = number * extra..(number + 1) * extra;
                self.extra_numbers.copy_within(extras, kept * extra);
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
            extras: self.extras,
            extra_numbers: self.extra_numbers.try_clone(self.extra_numbers.len())?,
        })
    }

    pub(super) fn nbytes(&self) -> usize {
        self.rows.nbytes() + self.slots.nbytes() + self.wide.nbytes() + self.extra_numbers.nbytes()
    }
}
