//! Looking up many states at once.

use super::{Table, index, owner};
use crate::{StateHash, memory};

/// A smaller table stays in cache.
const MIN_ROWS_TO_PREFETCH: usize = 1 << 13;

/// The hashes whose cache misses overlap.
const GROUP: usize = 64;

impl Table {
    /// Sets each place to `number(shard, row)` of its hash. `None` if one is not in the table.
    #[inline]
    pub(crate) fn locate_all(
        &self,
        hashes: &[StateHash],
        places: &mut [u32],
        number: impl Fn(usize, usize) -> u32,
    ) -> Option<()> {
        let n_shards = self.shards.len();
        let is_large = self.len() >= MIN_ROWS_TO_PREFETCH;
        let parts: Vec<_> = (self.shards.iter().map(|s| (&s.slots[..], s.rows()))).collect();
        let mut likely = [0; GROUP];
        for (hashes, places) in hashes.chunks(GROUP).zip(places.chunks_mut(GROUP)) {
            let owners = || {
                hashes
                    .iter()
                    .map(|&hash| (hash, parts[owner(hash, n_shards)]))
            };
            if is_large {
                for (hash, (slots, _)) in owners().filter(|(_, (slots, _))| !slots.is_empty()) {
                    index::prefetch_slot(slots, hash);
                }
            }
            for (row, (hash, (slots, rows))) in likely.iter_mut().zip(owners()) {
                // A shard without rows has no slots either.
                rows.first()?;
                *row = index::likely_row(slots, hash);
                memory::prefetch(rows.as_ptr().wrapping_add(*row));
            }
            for ((place, &row), &hash) in places.iter_mut().zip(&likely).zip(hashes) {
                let shard = owner(hash, n_shards);
                *place = match parts[shard].1.get(row) {
                    Some(found) if found.hash == hash => number(shard, row),
                    _ => number(shard, self.locate(hash)?.1),
                };
            }
        }
        Some(())
    }
}
