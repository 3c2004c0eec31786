//! A set of positions in a block, as the bits of one word.
//!
//! Listing the positions is slower, since the processor makes later loads wait for a store whose
//! address is not yet known.

/// The most positions in a block.
pub(super) const SPAN: usize = u64::BITS as usize;

/// Yields its positions in order.
#[derive(Clone, Copy, Default)]
pub(super) struct Marks(u64);

impl Marks {
    /// Every position below `len`.
    pub(super) fn all(len: usize) -> Self {
        Self(u64::MAX.unbounded_shr((SPAN - len) as u32))
    }

    /// Moves every position up by one, and marks the first or not.
    #[inline(always)]
    pub(super) fn prepend(&mut self, is_marked: bool) {
        self.0 = 2 * self.0 + u64::from(is_marked);
    }

    pub(super) fn is_empty(self) -> bool {
        self.0 == 0
    }
}

impl Iterator for Marks {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let first = (!self.is_empty()).then(|| self.0.trailing_zeros() as usize);
        self.0 &= self.0.wrapping_sub(1);
        first
    }
}
