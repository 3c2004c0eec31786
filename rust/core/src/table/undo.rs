//! What a batch has changed in a shard, and putting the shard back as it was.

use super::shard::Shard;
use super::{Discrepancy, Extent, Extras, index};
use crate::{Result, memory};

/// What one shard keeps during a transaction. Padded, because its thread writes to it.
#[repr(align(128))]
pub(super) struct Changes {
    pub(super) undo: Undo,
    pub(super) extent: Extent,
    pub(super) discrepancy: Discrepancy,
    /// The positions of the new rows, if the caller asked for them.
    pub(super) arrivals: Option<Vec<usize>>,
    /// The row of each of this round's records, if the caller asked for the draws' numbers.
    pub(super) rows: Option<Vec<u32>>,
}

/// What it takes to put a shard back. New rows are simply dropped.
pub(super) struct Undo {
    len: usize,
    /// Pairs of a row and a count that it had, oldest first; for a batch much smaller than the shard.
    journal: Option<Vec<(u32, u64)>>,
    /// Otherwise every row's count. Either way undoing is quick, however long the batch ran.
    counts: Vec<u64>,
    /// In a noisy table, the f and the extras that go with each of those counts.
    f: Vec<f64>,
    extra_numbers: Vec<f64>,
    pub(super) sizes: [usize; 4],
}

impl Undo {
    /// Makes room to `note` this many changes.
    pub(super) fn reserve(&mut self, n_changes: usize, width: usize, extras: Extras) -> Result<()> {
        if let Some(journal) = &mut self.journal {
            journal.try_reserve(n_changes)?;
            if extras.is_noisy() {
                self.f.try_reserve(n_changes.saturating_mul(width))?;
                self.extra_numbers
                    .try_reserve(n_changes.saturating_mul(extras.len()))?;
            }
        }
        Ok(())
    }

    /// Call before a repeat changes a row, with its f and extras if those change too.
    #[inline(always)]
    pub(super) fn note(&mut self, row: usize, count: u64, noisy: Option<(&[f64], &[f64])>) {
        if let Some(journal) = &mut self.journal {
            journal.push((row as u32, count));
            if let Some((f, extra_numbers)) = noisy {
                self.f.extend_from_slice(f);
                self.extra_numbers.extend_from_slice(extra_numbers);
            }
        }
    }
}

impl Shard {
    pub(super) fn begin(&self, expected_draws: usize, width: usize) -> Result<Undo> {
        let is_small = expected_draws < self.len / 2;
        let saved = if is_small { &[] } else { self.rows() };
        let noisy = if self.extras.is_noisy() { saved } else { &[] };
        Ok(Undo {
            len: self.len,
            journal: is_small.then(Vec::new),
            counts: memory::collected(saved.iter().map(|row| row.count))?,
            f: match width {
                1 => memory::collected(noisy.iter().map(|row| row.f))?,
                _ => memory::copied(&self.wide[..noisy.len() * width])?,
            },
            extra_numbers: memory::copied(&self.extra_numbers[..noisy.len() * self.extras.len()])?,
            sizes: self.sizes(),
        })
    }

    pub(super) fn roll_back(&mut self, undo: &Undo, width: usize) {
        let journal = undo.journal.iter().flatten().copied();
        let saved = (0..undo.counts.len() as u32).zip(undo.counts.iter().copied());
        let extra = self.extras.len();
        let mut values =
            (undo.f.rchunks(width.max(1))).zip(undo.extra_numbers.rchunks(extra.max(1)));
        for (row, count) in saved.chain(journal).rev() {
            let row = row as usize;
            self.rows[row].count = count;
            if let Some((f, extras)) = values.next() {
                self.set_f(row, f);
                self.extra_numbers[row * extra..][..extra].copy_from_slice(extras);
            }
        }
        let [n_rows, n_slots, n_wide, n_extra] = undo.sizes;
        let grown_len = std::mem::replace(&mut self.len, undo.len);
        if n_slots == self.slots.len() || self.reindex(n_slots).is_err() {
            for row in (undo.len..grown_len).rev() {
                index::remove_last(&mut self.slots, self.rows[row].hash, row);
            }
        }
        self.rows.shrink(n_rows);
        self.wide.shrink(n_wide);
        self.extra_numbers.shrink(n_extra);
    }
}
