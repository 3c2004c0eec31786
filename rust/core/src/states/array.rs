//! The canonical encoding of a rectangular array: the narrowest type that holds every item.

use super::number::Element;
use super::{Kind, StateHash};
use crate::{Result, memory};

/// Hashes arrays of one shape.
pub(super) struct ArrayHasher<'a> {
    shape: &'a [usize],
    /// The kind of the last array, which is usually that of the next, and its salt.
    salted: (Kind, u128),
    scratch: Vec<u8>,
}

impl<'a> ArrayHasher<'a> {
    pub(super) fn new(shape: &'a [usize]) -> Self {
        Self {
            shape,
            salted: (Kind::I8, Kind::I8.salt(shape)),
            scratch: Vec::new(),
        }
    }

    /// The array's hash, or `None` if it holds NaN.
    #[inline(always)]
    pub(super) fn hash<T: Element>(&mut self, items: &[T]) -> Result<Option<StateHash>> {
        let (kind, payload) = match T::as_small_integers(items) {
            Some(bytes) => (Kind::I8, bytes),
            None => match encode(items, &mut self.scratch)? {
                Some(encoded) => encoded,
                None => return Ok(None),
            },
        };
        if kind != self.salted.0 {
            self.salted = (kind, kind.salt(self.shape));
        }
        Ok(Some(StateHash::of_payload(payload, self.salted.1)))
    }
}

#[inline(always)]
fn encode<'a, T: Element>(
    items: &[T],
    scratch: &'a mut Vec<u8>,
) -> Result<Option<(Kind, &'a [u8])>> {
    let (mut exact, mut magnitude) = (true, 0);
    for item in items {
        let (integer, fits) = item.narrow();
        exact &= fits;
        magnitude |= integer ^ (integer >> 31);
    }
    let narrow = |item: T| Some(item.narrow().0);
    if exact {
        let (kind, size) = if magnitude < 1 << 7 {
            (
                Kind::I8,
                write(items, scratch, |item| {
                    Some((narrow(item)? as i8).to_le_bytes())
                })?,
            )
        } else if magnitude < 1 << 15 {
            (
                Kind::I16,
                write(items, scratch, |item| {
                    Some((narrow(item)? as i16).to_le_bytes())
                })?,
            )
        } else {
            (
                Kind::I32,
                write(items, scratch, |item| Some(narrow(item)?.to_le_bytes()))?,
            )
        };
        return Ok(size.map(|size| (kind, &scratch[..size])));
    }
    for kind in [Kind::I64, Kind::U64, Kind::F64] {
        let word = |item: T| Some(item.number()?.word(kind)?.to_le_bytes());
        if let Some(size) = write(items, scratch, word)? {
            return Ok(Some((kind, &scratch[..size])));
        }
    }
    let size = write(items, scratch, |item| {
        Some(item.number()?.hash().to_le_bytes())
    })?;
    Ok(size.map(|size| (Kind::Mixed, &scratch[..size])))
}

/// Writes every item's bytes and returns their number, or `None` if some item has none.
#[inline(always)]
fn write<T: Copy, const N: usize>(
    items: &[T],
    scratch: &mut Vec<u8>,
    bytes_of: impl Fn(T) -> Option<[u8; N]>,
) -> Result<Option<usize>> {
    let size = items.len() * N;
    if scratch.len() < size {
        *scratch = memory::filled(0, size)?;
    }
    for (slot, &item) in scratch[..size].as_chunks_mut().0.iter_mut().zip(items) {
        let Some(bytes) = bytes_of(item) else {
            return Ok(None);
        };
        *slot = bytes;
    }
    Ok(Some(size))
}
