//! A borrowed slice of any numeric type, so that callers need not copy to convert.

use std::ops::Range;

/// Numbers of one primitive type. Make one with `.into()` from a slice.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Numbers<'a> {
    I8(&'a [i8]),
    I16(&'a [i16]),
    I32(&'a [i32]),
    I64(&'a [i64]),
    U8(&'a [u8]),
    U16(&'a [u16]),
    U32(&'a [u32]),
    U64(&'a [u64]),
    F32(&'a [f32]),
    F64(&'a [f64]),
}

/// Evaluates `$body` with `$items` bound to the slice, whatever its type.
macro_rules! with_items {
    ($numbers:expr, $items:ident => $body:expr) => {
        with_items!(@arms $numbers, $items, $body, I8 I16 I32 I64 U8 U16 U32 U64 F32 F64)
    };
    (@arms $numbers:expr, $items:ident, $body:expr, $($variant:ident)*) => {
        match $numbers {
            $(Numbers::$variant($items) => $body,)*
        }
    };
}
pub(crate) use with_items;

macro_rules! from_slices {
    ($($variant:ident $type:ty),*) => {$(
        impl<'a> From<&'a [$type]> for Numbers<'a> {
            fn from(items: &'a [$type]) -> Self {
                Self::$variant(items)
            }
        }
    )*};
}
from_slices!(I8 i8, I16 i16, I32 i32, I64 i64, U8 u8, U16 u16, U32 u32, U64 u64, F32 f32, F64 f64);

impl<'a> Numbers<'a> {
    pub(crate) fn len(self) -> usize {
        with_items!(self, items => items.len())
    }

    pub(crate) fn nbytes(self) -> usize {
        with_items!(self, items => size_of_val(items))
    }

    #[allow(clippy::unnecessary_cast)]
    pub(crate) fn get(self, index: usize) -> f64 {
        with_items!(self, items => items[index] as f64)
    }

    #[inline]
    pub(crate) fn prefetch(self, range: Range<usize>) {
        with_items!(self, items => crate::memory::prefetch_start(&items[range]));
    }

    /// Fills `reals` with the numbers from `start` on.
    #[allow(clippy::unnecessary_cast)]
    pub(crate) fn copy_into(self, start: usize, reals: &mut [f64]) {
        with_items!(self, items => {
            for (real, &item) in reals.iter_mut().zip(&items[start..]) {
                *real = item as f64;
            }
        });
    }

    /// A range as `f64`: the numbers themselves, or else converted into `scratch`.
    #[inline]
    pub(crate) fn read<'b>(self, range: Range<usize>, scratch: &'b mut [f64]) -> &'b [f64]
    where
        'a: 'b,
    {
        if let Self::F64(items) = self {
            return &items[range];
        }
        let scratch = &mut scratch[..range.len()];
        self.copy_into(range.start, scratch);
        scratch
    }
}
