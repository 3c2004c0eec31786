//! Putting a shard back as it was before a batch.

use super::index;
use super::shard::Shard;
use crate::{Result, memory};

/// What it takes to put a shard back. New rows are simply dropped.
pub(super) struct Undo {
    pub(super) len: usize,
    /// Pairs of a row and a count that it had, oldest first; for a batch much smaller than the shard.
    pub(super) journal: Option<Vec<(u32, u64)>>,
    /// Otherwise every row's count. Either way undoing is quick, however long the batch ran.
    counts: Vec<u64>,
    /// In a noisy table, the f and the annex that go with each of those counts.
    pub(super) values: Vec<f64>,
    sizes: [usize; 4],
}

impl Shard {
    pub(super) fn begin(&self, expected_draws: usize, width: usize) -> Result<Undo> {
        let is_small = expected_draws < self.len / 2;
        let saved = if is_small { &[] } else { self.rows() };
        let mut values = Vec::new();
        if self.annex.is_noisy() {
            values.try_reserve_exact(saved.len() * (width + self.annex.len()))?;
            for row in 0..saved.len() {
                values.extend(self.f(row, width).iter().chain(self.annex(row)));
            }
        }
        Ok(Undo {
            len: self.len,
            journal: is_small.then(Vec::new),
            counts: memory::collected(saved.iter().map(|row| row.count))?,
            values,
            sizes: [
                self.rows.len(),
                self.slots.len(),
                self.wide.len(),
                self.annexes.len(),
            ],
        })
    }

    pub(super) fn roll_back(&mut self, undo: &Undo, width: usize) {
        let journal = undo.journal.iter().flatten().copied();
        let saved = (0..undo.counts.len() as u32).zip(undo.counts.iter().copied());
        let extra = self.annex.len();
        let mut values = undo.values.rchunks_exact((width + extra).max(1));
        for (row, count) in saved.chain(journal).rev() {
            let row = row as usize;
            self.rows[row].count = count;
            if let Some((f, annex)) = values.next().map(|both| both.split_at(width)) {
                self.set_f(row, f);
                self.annexes[row * extra..][..extra].copy_from_slice(annex);
            }
        }
        let [n_rows, n_slots, n_wide, n_annexed] = undo.sizes;
        let grown_len = std::mem::replace(&mut self.len, undo.len);
        if n_slots == self.slots.len() || self.reindex(n_slots).is_err() {
            for row in (undo.len..grown_len).rev() {
                index::remove_last(&mut self.slots, self.rows[row].hash, row);
            }
        }
        self.rows.shrink(n_rows);
        self.wide.shrink(n_wide);
        self.annexes.shrink(n_annexed);
    }
}
