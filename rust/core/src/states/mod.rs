//! State identity: a state is its value, whatever its type or memory layout.
//!
//! A state's hash is `XXH3-128(payload) ^ XXH3-128(kind, shape)`, where the payload is a
//! canonical encoding of the value. The kind is mixed in afterwards because XXH3's seeds do not
//! separate short inputs. Saved files hold these hashes, so the encoding may never change; it is
//! specified in `docs/file-format.md`.

mod array;
mod batch;
mod number;
mod value;

use std::fmt;

use xxhash_rust::xxh3::xxh3_128;

pub use batch::States;
pub use value::{MAX_DEPTH, Value};

use crate::{Numbers, Result};

/// The 128-bit hash that stands for a state.
///
/// Among M distinct states, two share a hash with a chance of about M²/2¹²⁹: 1.5e-15 for a
/// trillion states. The hash is not cryptographic, so this holds for states not made to collide.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    bytemuck::Pod,
    bytemuck::Zeroable,
)]
#[repr(C)]
pub struct StateHash {
    /// The high 64 bits.
    pub high: u64,
    /// The low 64 bits.
    pub low: u64,
}

/// What a payload encodes. The numbers are part of the hash.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    I8 = 0,
    I16 = 1,
    I32 = 2,
    I64 = 3,
    U64 = 4,
    F64 = 5,
    Mixed = 6,
    BigInteger = 7,
    Complex = 8,
    Text = 9,
    Bytes = 10,
    Sequence = 11,
    Set = 12,
}

impl Kind {
    /// The hash of this kind and a shape of at most `MAX_DEPTH` axes.
    #[inline]
    fn salt(self, shape: &[usize]) -> u128 {
        if shape.is_empty() {
            return xxh3_128(&(self as u64).to_le_bytes());
        }
        let mut words = [[0; 8]; MAX_DEPTH + 1];
        words[0] = (self as u64).to_le_bytes();
        for (word, &length) in words[1..].iter_mut().zip(shape) {
            *word = (length as u64).to_le_bytes();
        }
        xxh3_128(words[..=shape.len()].as_flattened())
    }
}

impl StateHash {
    #[inline(always)]
    fn of_payload(payload: &[u8], salt: u128) -> Self {
        Self::from(xxh3_128(payload) ^ salt)
    }

    /// The hash of an integer.
    #[inline]
    pub fn of_integer(integer: i64) -> Self {
        Self::of_word(integer as u64, true)
    }

    /// The hash of the integer with these 64 bits.
    #[inline(always)]
    pub(crate) fn of_word(word: u64, is_signed: bool) -> Self {
        let is_large = !is_signed && word >> 63 == 1;
        let salt = if is_large {
            Kind::U64.salt(&[])
        } else {
            Kind::I64.salt(&[])
        };
        Self::of_payload(&word.to_le_bytes(), salt)
    }

    /// The hash of a string, given as UTF-8.
    #[inline]
    pub fn of_text(utf8: impl AsRef<[u8]>) -> Self {
        Self::of_payload(utf8.as_ref(), Kind::Text.salt(&[]))
    }

    /// The hash of a byte string. It differs from that of the same bytes as text or as a row.
    #[inline]
    pub fn of_bytes(bytes: &[u8]) -> Self {
        Self::of_payload(bytes, Kind::Bytes.salt(&[]))
    }

    /// The hash of a row of numbers, such as spins or tokens. NaN is refused.
    pub fn of_row<'a>(row: impl Into<Numbers<'a>>) -> Result<Self> {
        let row = row.into();
        Self::of_array(row, &[row.len()])
    }

    /// The hash of an array of numbers in row order. NaN is refused.
    pub fn of_array<'a>(items: impl Into<Numbers<'a>>, shape: &[usize]) -> Result<Self> {
        let (items, mut hash): (Numbers, _) = (items.into(), [Self::default()]);
        States::arrays(items, 1, shape)?.hash_into(0, &mut hash)?;
        Ok(hash[0])
    }

    /// Which of `parts` equal parts the state belongs to, for routing states between machines.
    pub fn partition(self, parts: u32) -> u32 {
        // Bits that the table does not use, so that one partition still fills a table evenly.
        (((self.high & 0xffff_ffff) * u64::from(parts)) >> 32) as u32
    }

    fn to_le_bytes(self) -> [u8; 16] {
        u128::from(self).to_le_bytes()
    }
}

impl From<u128> for StateHash {
    #[inline(always)]
    fn from(bits: u128) -> Self {
        Self {
            high: (bits >> 64) as u64,
            low: bits as u64,
        }
    }
}

impl From<StateHash> for u128 {
    fn from(hash: StateHash) -> Self {
        u128::from(hash.high) << 64 | u128::from(hash.low)
    }
}

impl fmt::Display for StateHash {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:032x}", u128::from(*self))
    }
}
