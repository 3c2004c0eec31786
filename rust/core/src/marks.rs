//! A set of positions in a block, as the bits of one word.
//!
//! Listing the positions is slower, since the processor makes later loads wait for a store whose
//! address is not yet known.

use wide::u32x8;

/// The most positions in a block.
pub(crate) const SPAN: usize = u64::BITS as usize;

/// Yields its positions in order.
#[derive(Clone, Copy)]
pub(crate) struct Marks(u64);

impl Marks {
    /// Every position below `len`.
    pub(crate) fn all(len: usize) -> Self {
        Self(u64::MAX.unbounded_shr((SPAN - len) as u32))
    }

    /// The positions below `len` that pass a test.
    #[inline(always)]
    pub(crate) fn passing(len: usize, mut test: impl FnMut(usize) -> bool) -> Self {
        let mut bits = 0u64;
        for i in 0..len {
            bits = 2 * bits + u64::from(test(i));
        }
        Self(bits.reverse_bits().unbounded_shr((SPAN - len) as u32))
    }

    /// Removes and returns the positions whose label is that of the first.
    #[inline(always)]
    pub(crate) fn take_alike(&mut self, labels: &[u32; SPAN]) -> Option<(u32, Self)> {
        let label = labels[{ *self }.next()?];
        let alike = labels.as_chunks().0.iter().rfold(0, |bits, &eight| {
            let equal = u32x8::from(eight).simd_eq(u32x8::splat(label));
            bits << 8 | u64::from(equal.to_bitmask())
        });
        let taken = Self(self.0 & alike);
        self.0 &= !alike;
        Some((label, taken))
    }

    #[inline(always)]
    pub(crate) fn insert(&mut self, position: usize) {
        self.0 |= 1 << position;
    }

    #[inline(always)]
    pub(crate) fn remove(&mut self, position: usize) {
        self.0 &= !(1 << position);
    }

    pub(crate) fn len(self) -> u32 {
        self.0.count_ones()
    }

    pub(crate) fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline(always)]
    pub(crate) fn count_below(self, position: usize) -> usize {
        (self.0 & ((1 << position) - 1)).count_ones() as usize
    }

    /// The same positions, in an iterator whose length `Vec::extend` can trust.
    #[inline(always)]
    pub(crate) fn counted(mut self) -> impl ExactSizeIterator<Item = usize> {
        (0..self.0.count_ones()).map(move |_| self.pop() % SPAN)
    }

    #[inline(always)]
    fn pop(&mut self) -> usize {
        let first = self.0.trailing_zeros() as usize;
        self.0 &= self.0.wrapping_sub(1);
        first
    }
}

impl Iterator for Marks {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        (!self.is_empty()).then(|| self.pop())
    }
}
