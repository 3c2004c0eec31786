//! The open-addressing index from a hash to its row.
//!
//! A slot is 32 bits: the row number plus one in the low bits, and above it as many bits of the
//! hash as fit, so that few probes need to read a row. Probing is linear.

use super::Row;
use crate::StateHash;

/// How many states an index of this many slots may hold.
pub(super) fn room(slots: usize) -> usize {
    slots / 16 * 9
}

/// Where a search ended.
pub(super) enum Probe {
    Found { row: usize },
    Vacant { slot: usize },
}

/// The slot where a hash's search starts, and its tag. The slots number a power of two.
#[inline(always)]
fn home_and_tag(slots: &[u32], hash: StateHash) -> (usize, u32) {
    let mask = slots.len() - 1;
    let bits = (hash.low >> 32) as u32;
    (bits as usize & mask, bits & !(mask as u32))
}

/// The row that a slot names if the tag is its own. Otherwise a number past every row.
#[inline(always)]
fn tagged_row(entry: u32, tag: u32) -> usize {
    (entry ^ tag).wrapping_sub(1) as usize
}

#[inline(always)]
pub(super) fn find(slots: &[u32], rows: &[Row], hash: StateHash) -> Probe {
    let (mut slot, tag) = home_and_tag(slots, hash);
    loop {
        let entry = slots[slot];
        let row = tagged_row(entry, tag);
        if rows.get(row).is_some_and(|found| found.hash == hash) {
            return Probe::Found { row };
        }
        if entry == 0 {
            return Probe::Vacant { slot };
        }
        slot = (slot + 1) & (slots.len() - 1);
    }
}

#[inline(always)]
pub(super) fn occupy(slots: &mut [u32], slot: usize, hash: StateHash, row: usize) {
    slots[slot] = home_and_tag(slots, hash).1 | (row as u32 + 1);
}

/// Enters every row into empty slots, in order.
pub(super) fn build(slots: &mut [u32], rows: &[Row]) {
    for (number, row) in rows.iter().enumerate() {
        if let Some(coming) = rows.get(number + 32) {
            prefetch_slot(slots, coming.hash);
        }
        let mut slot = home_and_tag(slots, row.hash).0;
        while slots[slot] != 0 {
            slot = (slot + 1) & (slots.len() - 1);
        }
        occupy(slots, slot, row.hash, number);
    }
}

/// Removes the row that was entered last. No later entry can have probed past its slot.
pub(super) fn remove_last(slots: &mut [u32], hash: StateHash, row: usize) {
    let (mut slot, tag) = home_and_tag(slots, hash);
    while tagged_row(slots[slot], tag) != row {
        slot = (slot + 1) & (slots.len() - 1);
    }
    slots[slot] = 0;
}

#[inline(always)]
pub(super) fn prefetch_slot(slots: &[u32], hash: StateHash) {
    prefetch(slots.as_ptr().wrapping_add(home_and_tag(slots, hash).0));
}

/// The hash's likely row, read from slots that should already be in cache.
#[inline(always)]
pub(super) fn likely_row(slots: &[u32], n_rows: usize, hash: StateHash) -> usize {
    let (home, tag) = home_and_tag(slots, hash);
    let row_at = |step: usize| tagged_row(slots[(home + step) & (slots.len() - 1)], tag);
    let row = row_at(0).min(row_at(1)).min(row_at(2));
    if row < n_rows { row } else { 0 }
}

/// Starts loading an address into cache. A large table is bound by cache misses, and asking
/// ahead overlaps them: it makes the cold load of `benches/update.py` about twice as fast.
#[inline(always)]
pub(super) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is a hint that never faults, and SSE is part of every x86-64 processor.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch is a hint that never faults and changes no register or memory.
    unsafe {
        std::arch::asm!(
            "prfm pldl1keep, [{0}]", in(reg) address, options(nostack, readonly, preserves_flags)
        );
    }
    let _ = address;
}
