//! Prefetching, and allocation that fails with an error where `vec![]` would abort the process.

use std::hint;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use bytemuck::Zeroable;

use crate::{Error, Result};

/// An empty vector with room for `capacity` items.
pub fn with_capacity<T>(capacity: usize) -> Result<Vec<T>> {
    let mut items = Vec::new();
    items.try_reserve_exact(capacity)?;
    advise_huge_pages(items.spare_capacity_mut());
    Ok(items)
}

/// Asks for huge pages for a large array, as NumPy does. Without them, `estimate_chains` on 10⁷
/// draws of 9 million states takes 1.7 times as long.
#[cfg(target_os = "linux")]
fn advise_huge_pages<T>(room: &mut [T]) {
    const PAGE: usize = 4096;
    if size_of_val(room) >= 4 << 20 {
        let start = room.as_mut_ptr().cast::<u8>();
        let skipped = start.addr().wrapping_neg() % PAGE;
        // SAFETY: the range lies within `room`, and this advice changes no contents. If it is
        // turned down, the pages stay small.
        unsafe {
            let len = size_of_val(room) - skipped;
            libc::madvise(start.add(skipped).cast(), len, libc::MADV_HUGEPAGE);
        }
    }
}

#[cfg(not(target_os = "linux"))]
fn advise_huge_pages<T>(_: &mut [T]) {}

/// Lets each call reuse the few megabytes of workspace that the last one freed.
///
/// glibc hands free memory back to the system once there is twice as much as the largest block
/// that it has seen freed, so this frees one block, untouched. In a process that has freed no array
/// as large, an estimate from 10⁵ draws otherwise spends up to half its time on page faults.
pub(crate) fn recycle_freed_blocks() {
    static IS_DONE: AtomicBool = AtomicBool::new(false);
    if !IS_DONE.swap(true, Relaxed) {
        drop(hint::black_box(with_capacity::<u8>(8 << 20)));
    }
}

/// `len` copies of `value`.
pub fn filled<T: Clone>(value: T, len: usize) -> Result<Vec<T>> {
    let mut items = with_capacity(len)?;
    items.resize(len, value);
    Ok(items)
}

/// `len` zeros. The system clears a large array as it is first used, so threads share that work.
pub(crate) fn zeros<T: Zeroable>(len: usize) -> Result<Vec<T>> {
    let mut items = bytemuck::try_zeroed_vec(len).map_err(|()| Error::OutOfMemory)?;
    advise_huge_pages(&mut items);
    Ok(items)
}

/// The items of an iterator that knows its length.
pub fn collected<T>(source: impl ExactSizeIterator<Item = T>) -> Result<Vec<T>> {
    let mut items = with_capacity(source.len())?;
    items.extend(source);
    Ok(items)
}

/// A copy of a slice.
pub fn copied<T: Copy>(items: &[T]) -> Result<Vec<T>> {
    collected(items.iter().copied())
}

/// Starts loading an address into cache. A large table is bound by cache misses, and asking
/// ahead overlaps them: without it the cold load of `benches/update.py` takes 1.3 to 1.6 times
/// as long.
#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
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

/// Starts loading the first kilobyte of a slice. The processor follows a longer one by itself.
#[inline(always)]
pub(crate) fn prefetch_start<T>(items: &[T]) {
    for offset in (0..size_of_val(items).min(1024)).step_by(64) {
        prefetch(items.as_ptr().wrapping_byte_add(offset));
    }
}
