//! Working space that vector instructions can read whole.

use std::ops::{Deref, DerefMut};

use crate::{Result, memory};

/// The numbers that are worked on side by side. They fill a cache line.
pub(super) const LANES: usize = 8;

/// Zeros, rounded up to a multiple of [`LANES`], and placed so that no vector straddles two lines.
pub(super) struct Padded {
    items: Vec<f64>,
    start: usize,
}

impl Padded {
    pub(super) fn new(len: usize) -> Result<Self> {
        let len = len.next_multiple_of(LANES);
        let mut items = memory::filled(0.0, len + LANES)?;
        let start = items
            .as_ptr()
            .align_offset(size_of::<[f64; LANES]>())
            .min(LANES);
        items.truncate(start + len);
        Ok(Self { items, start })
    }
}

impl Deref for Padded {
    type Target = [f64];

    #[inline]
    fn deref(&self) -> &[f64] {
        &self.items[self.start..]
    }
}

impl DerefMut for Padded {
    #[inline]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.items[self.start..]
    }
}
