//! Numbers by value: 1, 1.0 and `true` are one number, and so are 0.0 and −0.0.

use super::{Kind, StateHash};

const TWO_TO_63: f64 = (1u64 << 63) as f64;

/// A number in the first of these forms that holds it exactly.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Number {
    Signed(i64),
    Unsigned(u64),
    Real(f64),
}

impl Number {
    #[inline(always)]
    pub(super) fn hash(self) -> StateHash {
        match self {
            Self::Signed(integer) => StateHash::of_word(integer as u64, true),
            Self::Unsigned(integer) => StateHash::of_word(integer, false),
            Self::Real(real) => StateHash::of_payload(&real.to_le_bytes(), Kind::F64.salt(&[])),
        }
    }

    /// The number's bits as the 64-bit `kind`, if that holds it exactly.
    #[inline(always)]
    pub(super) fn word(self, kind: Kind) -> Option<u64> {
        let exact_real = |integer: i128| {
            let real = integer as f64;
            (real as i128 == integer).then(|| real.to_bits())
        };
        match (self, kind) {
            (Self::Signed(integer), Kind::I64) => Some(integer as u64),
            (Self::Signed(integer), Kind::U64) => u64::try_from(integer).ok(),
            (Self::Signed(integer), Kind::F64) => exact_real(integer.into()),
            (Self::Unsigned(integer), Kind::U64) => Some(integer),
            (Self::Unsigned(integer), Kind::F64) => exact_real(integer.into()),
            (Self::Real(real), Kind::F64) => Some(real.to_bits()),
            _ => None,
        }
    }
}

/// A type that a state's numbers may have.
pub(super) trait Element: Copy {
    /// The value, or `None` for NaN.
    fn number(self) -> Option<Number>;

    /// The value as an `i32`, and whether that is exact. Free of branches, so that it vectorises.
    fn narrow(self) -> (i32, bool);

    /// The items' own memory, if it is already their encoding as `Kind::I8`.
    #[inline(always)]
    fn as_small_integers(_items: &[Self]) -> Option<&[u8]> {
        None
    }
}

macro_rules! integer_elements {
    ($($type:ty $({$extra:item})?),*) => {$(
        impl Element for $type {
            #[inline(always)]
            fn number(self) -> Option<Number> {
                let wide = i128::from(self);
                Some(i64::try_from(wide).map_or(Number::Unsigned(wide as u64), Number::Signed))
            }

            #[inline(always)]
            #[allow(clippy::unnecessary_cast)]
            fn narrow(self) -> (i32, bool) {
                (self as i32, i32::try_from(i128::from(self)).is_ok())
            }

            $($extra)?
        }
    )*};
}
integer_elements!(
    i8 {
        #[inline(always)]
        fn as_small_integers(items: &[Self]) -> Option<&[u8]> {
            Some(bytemuck::cast_slice(items))
        }
    },
    u8 {
        #[inline(always)]
        fn as_small_integers(items: &[Self]) -> Option<&[u8]> {
            (items.iter().fold(0, |bits, item| bits | item) < 128).then_some(items)
        }
    },
    i16, i32, i64, u16, u32, u64
);

impl Element for f64 {
    #[inline(always)]
    fn number(self) -> Option<Number> {
        if self < TWO_TO_63 && (self as i64) as f64 == self {
            Some(Number::Signed(self as i64))
        } else if (TWO_TO_63..2.0 * TWO_TO_63).contains(&self) {
            Some(Number::Unsigned(self as u64))
        } else {
            (!self.is_nan()).then_some(Number::Real(self))
        }
    }

    #[inline(always)]
    fn narrow(self) -> (i32, bool) {
        // Adding 1.5·2⁵² leaves the nearest integer in the low bits. `as` would saturate, slowly.
        let integer = (self + (3u64 << 51) as f64).to_bits() as i32;
        (integer, f64::from(integer) == self)
    }
}

impl Element for f32 {
    #[inline(always)]
    fn number(self) -> Option<Number> {
        f64::from(self).number()
    }

    #[inline(always)]
    fn narrow(self) -> (i32, bool) {
        f64::from(self).narrow()
    }
}

impl Element for Number {
    fn number(self) -> Option<Number> {
        Some(self)
    }

    fn narrow(self) -> (i32, bool) {
        match self {
            Self::Signed(integer) => integer.narrow(),
            _ => (0, false),
        }
    }
}
