//! The open-addressing index from a hash to its row.
//!
//! A slot is 32 bits: the row number plus one in the low bits, and above it as many bits of the
//! hash as fit, so that few probes need to read a row. Probing is linear by groups of eight slots,
//! which are compared at once: a branch for each slot would often be mispredicted. A new entry goes
//! last in its group and moves the others down, so that no store's address waits for a comparison.

use wide::u32x8;

use super::Row;
use crate::StateHash;
use crate::memory::prefetch;

const GROUP: usize = 8;

/// How many states an index of this many slots may hold.
pub(super) fn room(slots: usize) -> usize {
    slots / 16 * 9
}

/// The fewest slots that may hold this many states.
pub(super) fn slots_for(n_rows: usize) -> usize {
    (n_rows.div_ceil(9) * 16).next_power_of_two().max(16)
}

/// Where a search ended. A group is named by its first slot.
pub(super) enum Probe {
    Found { row: usize },
    Vacant { group: usize },
}

/// The first slot of the group where a hash's search starts, and its tag. The slots number a power
/// of two.
#[inline(always)]
fn home_and_tag(slots: &[u32], hash: StateHash) -> (usize, u32) {
    let mask = slots.len() - 1;
    let bits = (hash.low >> 32) as u32;
    (bits as usize & mask & !(GROUP - 1), bits & !(mask as u32))
}

/// The row that a slot names if the tag is its own. Otherwise a number past every row.
#[inline(always)]
fn tagged_row(entry: u32, tag: u32) -> usize {
    (entry ^ tag).wrapping_sub(1) as usize
}

#[inline(always)]
fn group_at(slots: &[u32], first: usize) -> &[u32; GROUP] {
    &slots.as_chunks().0[first / GROUP]
}

#[inline(always)]
fn next_group(slots: &[u32], first: usize) -> usize {
    (first + GROUP) & (slots.len() - 1)
}

/// A bit for each slot of a group that has this tag. Vacant ones have the tag 0.
#[inline(always)]
fn tagged(slots: &[u32], first: usize, tag: u32) -> u32 {
    let tags = u32x8::from(*group_at(slots, first)) & u32x8::splat(!(slots.len() as u32 - 1));
    tags.simd_eq(u32x8::splat(tag)).to_bitmask()
}

#[inline(always)]
fn has_vacancy(slots: &[u32], first: usize) -> bool {
    group_at(slots, first)[0] == 0
}

#[inline(always)]
pub(super) fn find(slots: &[u32], rows: &[Row], hash: StateHash) -> Probe {
    let (mut first, tag) = home_and_tag(slots, hash);
    loop {
        let mut candidates = tagged(slots, first, tag);
        while candidates != 0 {
            let entry = group_at(slots, first)[candidates.trailing_zeros() as usize % GROUP];
            let row = tagged_row(entry, tag);
            if rows.get(row).is_some_and(|found| found.hash == hash) {
                return Probe::Found { row };
            }
            candidates &= candidates - 1;
        }
        if has_vacancy(slots, first) {
            return Probe::Vacant { group: first };
        }
        first = next_group(slots, first);
    }
}

#[inline(always)]
pub(super) fn occupy(slots: &mut [u32], first: usize, hash: StateHash, row: usize) {
    let entry = home_and_tag(slots, hash).1 | (row as u32 + 1);
    let group = &mut slots.as_chunks_mut::<GROUP>().0[first / GROUP];
    group.copy_within(1.., 0);
    group[GROUP - 1] = entry;
}

/// Enters every row into empty slots, in order.
pub(super) fn build(slots: &mut [u32], rows: &[Row]) {
    for (number, row) in rows.iter().enumerate() {
        if let Some(coming) = rows.get(number + 32) {
            prefetch_slot(slots, coming.hash);
        }
        let mut first = home_and_tag(slots, row.hash).0;
        while !has_vacancy(slots, first) {
            first = next_group(slots, first);
        }
        occupy(slots, first, row.hash, number);
    }
}

/// Removes the row that was entered last. No later entry can have probed past its group.
pub(super) fn remove_last(slots: &mut [u32], hash: StateHash, row: usize) {
    let (mut first, tag) = home_and_tag(slots, hash);
    while tagged_row(slots[first + GROUP - 1], tag) != row {
        first = next_group(slots, first);
    }
    slots.copy_within(first..first + GROUP - 1, first + 1);
    slots[first] = 0;
}

#[inline(always)]
pub(super) fn prefetch_slot(slots: &[u32], hash: StateHash) {
    prefetch(slots.as_ptr().wrapping_add(home_and_tag(slots, hash).0));
}

/// The hash's row, nearly always, if it has one. Otherwise any number.
#[inline(always)]
pub(super) fn likely_row(slots: &[u32], hash: StateHash) -> usize {
    let (home, tag) = home_and_tag(slots, hash);
    let slot = (tagged(slots, home, tag) | 1 << GROUP).trailing_zeros() as usize % GROUP;
    tagged_row(group_at(slots, home)[slot], tag)
}
