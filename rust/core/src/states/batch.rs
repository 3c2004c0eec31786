//! The states of a batch of draws, hashed a block at a time.

use multiversion::multiversion;

use super::array::ArrayHasher;
use super::number::Element;
use super::{Kind, MAX_DEPTH, StateHash};
use crate::error::refuse;
use crate::numbers::with_items;
use crate::{Error, Numbers, Result, memory};

/// How many bytes ahead of the hashing to ask for arrays.
const READ_AHEAD: usize = 4096;

/// One state for each draw, borrowed from the caller.
#[derive(Clone, Copy, Debug)]
pub struct States<'a> {
    len: usize,
    source: Source<'a>,
}

#[derive(Clone, Copy, Debug)]
enum Source<'a> {
    Hashes(&'a [StateHash]),
    Scalars(Numbers<'a>),
    Arrays(Numbers<'a>, &'a [usize]),
    PaddedText(&'a [u32]),
    PaddedBytes(&'a [u8]),
}

impl<'a> States<'a> {
    /// States that are already hashed.
    pub fn hashes(hashes: &'a [StateHash]) -> Self {
        Self {
            len: hashes.len(),
            source: Source::Hashes(hashes),
        }
    }

    /// One number a draw.
    pub fn scalars(numbers: impl Into<Numbers<'a>>) -> Self {
        let numbers = numbers.into();
        Self {
            len: numbers.len(),
            source: Source::Scalars(numbers),
        }
    }

    /// `len` arrays of one shape, one after another, each in row order.
    pub fn arrays(items: impl Into<Numbers<'a>>, len: usize, shape: &'a [usize]) -> Result<Self> {
        let items = items.into();
        if shape.len() > MAX_DEPTH {
            refuse!("states has more than {MAX_DEPTH} axes a draw: flatten each state");
        }
        if shape
            .iter()
            .try_fold(len, |size, &axis| size.checked_mul(axis))
            != Some(items.len())
        {
            refuse!(
                "states has {} items, not {len} arrays of shape {shape:?}",
                items.len()
            );
        }
        // As nested lists, arrays show no axis beyond an empty one.
        let axes = shape
            .iter()
            .position(|&axis| axis == 0)
            .map_or(shape.len(), |zero| zero + 1);
        Ok(match shape {
            [] | [1] => Self::scalars(items),
            _ => Self {
                len,
                source: Source::Arrays(items, &shape[..axes]),
            },
        })
    }

    /// `len` strings as code points, padded with zeros to one length, like NumPy's `U` type.
    pub fn padded_text(code_points: &'a [u32], len: usize) -> Self {
        Self {
            len,
            source: Source::PaddedText(code_points),
        }
    }

    /// `len` byte strings, padded with zeros to one length, like NumPy's `S` type.
    pub fn padded_bytes(bytes: &'a [u8], len: usize) -> Self {
        Self {
            len,
            source: Source::PaddedBytes(bytes),
        }
    }

    /// The number of draws.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there is no draw.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Every state's hash.
    pub fn to_hashes(&self) -> Result<Vec<StateHash>> {
        let mut hashes = memory::filled(StateHash::default(), self.len)?;
        self.hash_into(0, &mut hashes)?;
        Ok(hashes)
    }

    pub(crate) fn bytes_per_state(&self) -> usize {
        let nbytes = match self.source {
            Source::Hashes(hashes) => size_of_val(hashes),
            Source::Scalars(items) | Source::Arrays(items, _) => items.nbytes(),
            Source::PaddedText(code_points) => size_of_val(code_points),
            Source::PaddedBytes(bytes) => bytes.len(),
        };
        nbytes / self.len.max(1)
    }

    /// The states as 64-bit integers, if that is what they are, and whether they are signed.
    pub(crate) fn words(&self) -> Option<(&'a [u64], bool)> {
        match self.source {
            Source::Scalars(Numbers::I64(words)) => Some((bytemuck::cast_slice(words), true)),
            Source::Scalars(Numbers::U64(words)) => Some((words, false)),
            _ => None,
        }
    }

    /// Fills `hashes` with those of the draws from `start` on.
    pub(crate) fn hash_into(&self, start: usize, hashes: &mut [StateHash]) -> Result<()> {
        let span = |total: usize| {
            let size = total / self.len.max(1);
            (start * size..(start + hashes.len()) * size, size)
        };
        let not_a_number = match self.source {
            Source::Hashes(source) => {
                hashes.copy_from_slice(&source[start..][..hashes.len()]);
                None
            }
            Source::Scalars(items) => with_items!(items, items => scalars(&items[start..], hashes)),
            Source::Arrays(items, shape) => {
                let (range, size) = span(items.len());
                with_items!(items, items => arrays(&items[range], size, shape, hashes)?)
            }
            Source::PaddedText(code_points) => {
                let (range, size) = span(code_points.len());
                texts(&code_points[range], size, hashes)?;
                None
            }
            Source::PaddedBytes(bytes) => {
                let (range, size) = span(bytes.len());
                for (i, hash) in hashes.iter_mut().enumerate() {
                    *hash = StateHash::of_bytes(unpadded(&bytes[range.start + i * size..][..size]));
                }
                None
            }
        };
        match not_a_number {
            Some(i) => Err(Error::Draw {
                argument: "states",
                position: start + i,
                problem: "holds NaN, which equals nothing: correct it or drop that draw".into(),
            }),
            None => Ok(()),
        }
    }
}

/// Hashes numbers, and returns the index of the first NaN.
fn scalars<T: Element>(items: &[T], hashes: &mut [StateHash]) -> Option<usize> {
    for (i, (hash, item)) in hashes.iter_mut().zip(items).enumerate() {
        let Some(number) = item.number() else {
            return Some(i);
        };
        *hash = number.hash();
    }
    None
}

/// Hashes arrays of `size` items, and returns the index of the first that holds NaN.
#[multiversion(targets("x86_64+avx2+bmi2"))]
fn arrays<T: Element>(
    items: &[T],
    size: usize,
    shape: &[usize],
    hashes: &mut [StateHash],
) -> Result<Option<usize>> {
    // Spins and bits are their own encoding, and a loop for them alone takes a tenth off an update.
    if let Some(bytes) = T::as_small_integers(items) {
        let salt = Kind::I8.salt(shape);
        return each_array(
            bytes,
            size,
            hashes,
            #[inline(always)]
            |array| Ok(Some(StateHash::of_payload(array, salt))),
        );
    }
    let mut hasher = ArrayHasher::new(shape);
    each_array(
        items,
        size,
        hashes,
        #[inline(always)]
        |array| hasher.hash(array),
    )
}

#[inline(always)]
fn each_array<T>(
    items: &[T],
    size: usize,
    hashes: &mut [StateHash],
    mut hash_of: impl FnMut(&[T]) -> Result<Option<StateHash>>,
) -> Result<Option<usize>> {
    // The processor's own prefetching stops at the end of each page, which short arrays feel.
    let stride = size * size_of::<T>();
    let (stride, mut asked) = (if stride <= READ_AHEAD { stride } else { 0 }, 0);
    for (i, slot) in hashes.iter_mut().enumerate() {
        while asked <= i * stride {
            memory::prefetch(items.as_ptr().wrapping_byte_add(READ_AHEAD + asked));
            asked += 64;
        }
        let Some(hash) = hash_of(&items[i * size..][..size])? else {
            return Ok(Some(i));
        };
        *slot = hash;
    }
    Ok(None)
}

fn texts(code_points: &[u32], size: usize, hashes: &mut [StateHash]) -> Result<()> {
    let mut utf8 = memory::with_capacity(4 * size)?;
    for (i, hash) in hashes.iter_mut().enumerate() {
        let text = unpadded(&code_points[i * size..][..size]);
        utf8.clear();
        if text.iter().fold(0, |bits, point| bits | point) < 0x80 {
            utf8.extend(text.iter().map(|&point| point as u8));
        } else {
            text.iter().for_each(|&point| push_utf8(point, &mut utf8));
        }
        *hash = StateHash::of_text(&utf8);
    }
    Ok(())
}

fn push_utf8(point: u32, utf8: &mut Vec<u8>) {
    match char::from_u32(point) {
        Some(letter) => utf8.extend_from_slice(letter.encode_utf8(&mut [0; 4]).as_bytes()),
        // Python strings may hold lone surrogates, which take three bytes like their neighbours.
        None => utf8.extend(
            [
                0xe0 | point >> 12,
                0x80 | (point >> 6 & 0x3f),
                0x80 | (point & 0x3f),
            ]
            .map(|byte| byte as u8),
        ),
    }
}

fn unpadded<T: Default + PartialEq>(items: &[T]) -> &[T] {
    &items[..items
        .iter()
        .rposition(|item| *item != T::default())
        .map_or(0, |last| last + 1)]
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]

        #[test]
        fn the_vector_path_equals_the_baseline(
            raw in prop::collection::vec(any::<i64>(), 2..300),
            shift in 0u32..64,
        ) {
            let integers: Vec<i64> = raw.iter().map(|item| item >> shift).collect();
            let reals: Vec<f64> = integers.iter().map(|&item| item as f64).collect();
            let shape = [raw.len()];
            let mut baseline = ArrayHasher::new(&shape);
            prop_assert_eq!(StateHash::of_row(&integers[..]).ok(), baseline.hash(&integers)?);
            let bytes: Vec<i8> = raw.iter().map(|&item| item as i8).collect();
            prop_assert_eq!(StateHash::of_row(&bytes[..]).ok(), baseline.hash(&bytes)?);
            prop_assert_eq!(StateHash::of_row(&reals[..]).ok(), baseline.hash(&reals)?);
        }
    }
}
