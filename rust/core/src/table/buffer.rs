//! A growable array that moves to huge pages when it is large, and fails with an error.

use std::ops::{Deref, DerefMut};

use bytemuck::Pod;

use crate::{Error, Result};

/// The size of a huge page on x86-64, and on ARM with 4 KiB pages.
const PAGE: usize = 2 << 20;

/// From this size on, whole huge pages waste at most a fifth of the memory.
const ROUND_FROM: usize = 5 * PAGE;

/// Like a `Vec`, but every item up to the capacity is initialised and addressable.
pub(super) struct Buffer<T>(Storage<T>);

enum Storage<T> {
    Heap(Vec<T>),
    #[cfg(target_os = "linux")]
    Pages(huge::Pages),
}

impl<T> Default for Buffer<T> {
    fn default() -> Self {
        Self(Storage::Heap(Vec::new()))
    }
}

impl<T: Pod> Buffer<T> {
    /// At least `len` zeros; exactly `len` if that many take a power of two of bytes.
    pub(super) fn zeroed(len: usize) -> Result<Self> {
        let mut buffer = Self::default();
        buffer.resize(len)?;
        Ok(buffer)
    }

    /// A copy of the first `len` items.
    pub(super) fn try_clone(&self, len: usize) -> Result<Self> {
        let mut copy = Self::zeroed(len)?;
        copy[..len].copy_from_slice(&self[..len]);
        Ok(copy)
    }

    /// Makes room for `len` items. Steps of an eighth keep the unused part small.
    #[inline]
    pub(super) fn reserve(&mut self, len: usize) -> Result<()> {
        if len <= self.len() {
            return Ok(());
        }
        self.resize(len.max(self.len() + self.len() / 8))
    }

    /// `reserve`, but a long step ends on a whole huge page, which is filled sooner than the small
    /// pages that it replaces. The caller should `trim` afterwards.
    pub(super) fn reserve_amply(&mut self, len: usize) -> Result<()> {
        let nbytes = len.saturating_mul(size_of::<T>());
        let is_long = nbytes.saturating_sub(self.nbytes()) >= PAGE / 4;
        match is_long && (PAGE..ROUND_FROM).contains(&nbytes) {
            true => self.resize_bytes(nbytes.next_multiple_of(PAGE)),
            false => self.reserve(len),
        }
    }

    /// Shrinks to the `used` items if it has grown from `earlier_len` by more than `reserve` would.
    pub(super) fn trim(&mut self, used: usize, earlier_len: usize) {
        if self.len() > earlier_len.max(used + used / 8) {
            self.shrink(used.max(earlier_len));
        }
    }

    /// Gives back the room past `len` items, where the system allows.
    pub(super) fn shrink(&mut self, len: usize) {
        if len < self.len() {
            // A buffer that cannot shrink is still whole.
            let _ = self.resize(len);
        }
    }

    pub(super) fn nbytes(&self) -> usize {
        size_of_val::<[T]>(self)
    }

    fn resize(&mut self, len: usize) -> Result<()> {
        self.resize_bytes(len.checked_mul(size_of::<T>()).ok_or(Error::OutOfMemory)?)
    }

    fn resize_bytes(&mut self, nbytes: usize) -> Result<()> {
        let len = nbytes / size_of::<T>();
        #[cfg(target_os = "linux")]
        match (&mut self.0, nbytes >= PAGE) {
            (Storage::Pages(pages), true) => return pages.resize(nbytes),
            (Storage::Heap(_), false) => {}
            (_, to_pages) => {
                let mut moved = Self(match to_pages {
                    true => Storage::Pages(huge::Pages::new(nbytes)?),
                    false => Storage::Heap(crate::memory::filled(T::zeroed(), len)?),
                });
                let kept = len.min(self.len());
                moved[..kept].copy_from_slice(&self[..kept]);
                *self = moved;
                return Ok(());
            }
        }
        #[allow(irrefutable_let_patterns)]
        if let Storage::Heap(items) = &mut self.0 {
            items.try_reserve_exact(len.saturating_sub(items.len()))?;
            items.resize(len, T::zeroed());
            items.shrink_to_fit();
        }
        Ok(())
    }
}

impl<T: Pod> Deref for Buffer<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        match &self.0 {
            Storage::Heap(items) => items,
            #[cfg(target_os = "linux")]
            Storage::Pages(pages) => {
                bytemuck::cast_slice(&pages.0[..pages.0.len() - pages.0.len() % size_of::<T>()])
            }
        }
    }
}

impl<T: Pod> DerefMut for Buffer<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        match &mut self.0 {
            Storage::Heap(items) => items,
            #[cfg(target_os = "linux")]
            Storage::Pages(pages) => {
                let whole = pages.0.len() - pages.0.len() % size_of::<T>();
                bytemuck::cast_slice_mut(&mut pages.0[..whole])
            }
        }
    }
}

#[cfg(target_os = "linux")]
mod huge {
    use memmap2::{Advice, MmapMut, RemapOptions};

    use super::{PAGE, ROUND_FROM};
    use crate::{Error, Result};

    /// Zeroed memory, in huge pages where the kernel offers them.
    pub(super) struct Pages(pub(super) MmapMut);

    impl Pages {
        pub(super) fn new(nbytes: usize) -> Result<Self> {
            let map = MmapMut::map_anon(rounded(nbytes)?).map_err(|_| Error::OutOfMemory)?;
            // Only advice: without huge pages the table is slower, and still right.
            let _ = map.advise(Advice::HugePage);
            Ok(Self(map))
        }

        /// Resizes by moving page tables. Copying would hold the rows twice, and so pass the
        /// limit of 96 bytes a state at the peak that `benches/memory.py` measures.
        pub(super) fn resize(&mut self, nbytes: usize) -> Result<()> {
            let options = RemapOptions::new().may_move(true);
            // SAFETY: `remap` is unsafe because a file's mapping may pass the file's end. This
            // mapping is anonymous, and `&mut self` shows that nothing points into it.
            unsafe { self.0.remap(rounded(nbytes)?, options) }.map_err(|_| Error::OutOfMemory)
        }
    }

    fn rounded(nbytes: usize) -> Result<usize> {
        nbytes
            .checked_next_multiple_of(if nbytes >= ROUND_FROM { PAGE } else { 1 })
            .ok_or(Error::OutOfMemory)
    }
}
