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
        let is_large = self.shards.iter().all(|s| s.len >= MIN_ROWS_TO_PREFETCH);
        let shard_of = |hash| &self.shards[owner(hash, self.shards.len())];
        for (hashes, places) in hashes.chunks(GROUP).zip(places.chunks_mut(GROUP)) {
            if is_large {
                for &hash in hashes {
                    index::prefetch_slot(&shard_of(hash).slots, hash);
                }
                for &hash in hashes {
                    let shard = shard_of(hash);
                    let row = index::likely_row(&shard.slots, hash);
                    memory::prefetch(shard.rows.as_ptr().wrapping_add(row));
                }
            }
            for (place, &hash) in places.iter_mut().zip(hashes) {
                let (shard, row) = self.locate(hash)?;
                *place = number(shard, row);
            }
        }
        Some(())
    }
}
