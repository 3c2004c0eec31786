//! A small private table, which spares the shards most draws of the frequent states.

use super::marks::{Marks, SPAN};
use super::{Record, Row};
use crate::{Result, StateHash, memory};

/// The bits that number a stretch's draws. The rest of a `recent` entry is a tag.
const OFFSET_BITS: u32 = 19;
pub(super) const MAX_STRETCH: usize = 1 << OFFSET_BITS;

const RECENT_BITS: u32 = 15;

pub(super) trait Key: Copy {
    fn bits(self) -> u32;

    /// 0 if the two are equal.
    fn difference(self, other: Self) -> u64;
}

impl Key for u64 {
    #[inline(always)]
    fn bits(self) -> u32 {
        // Poor mixing would only cost speed: a repeat that is missed here meets its row later.
        ((self ^ self >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32
    }

    #[inline(always)]
    fn difference(self, other: Self) -> u64 {
        self ^ other
    }
}

impl Key for StateHash {
    #[inline(always)]
    fn bits(self) -> u32 {
        self.high as u32
    }

    #[inline(always)]
    fn difference(self, other: Self) -> u64 {
        (self.high ^ other.high) | (self.low ^ other.low)
    }
}

struct Tally<K> {
    key: K,
    mass: u64,
    f: u64,
    count: u32,
    offset: u32,
}

impl<K: Key> Tally<K> {
    #[inline(always)]
    fn is_of(&self, key: K, mass: f64, f: f64) -> bool {
        self.key.difference(key) | (self.mass ^ mass.to_bits()) | (self.f ^ f.to_bits()) == 0
    }
}

/// The entry of `recent` that a key uses, and its tag.
#[inline(always)]
fn slot_and_tag(key: impl Key) -> (usize, u32) {
    let bits = key.bits();
    ((bits >> (32 - RECENT_BITS)) as usize, bits << OFFSET_BITS)
}

/// Counts of draws that are equal bit for bit, in order of their first positions.
#[derive(Default)]
pub(super) struct Tallies<K> {
    tallies: Vec<Tally<K>>,
    /// For each slot, the tag and the number of the last tally made there.
    recent: Vec<u32>,
}

impl<K: Key> Tallies<K> {
    /// Stale entries of `recent` may stay: a tally is used only if it equals the draw.
    pub(super) fn reset(&mut self) -> Result<()> {
        self.tallies.clear();
        if self.recent.is_empty() {
            self.recent = memory::filled(0, 1 << RECENT_BITS)?;
        }
        Ok(())
    }

    /// Adds draws that start `offset` into the stretch.
    #[inline(never)]
    pub(super) fn add(
        &mut self,
        offset: usize,
        keys: &[K],
        masses: &[f64],
        f: &[f64],
    ) -> Result<()> {
        self.tallies.try_reserve(keys.len())?;
        for start in (0..keys.len()).step_by(SPAN) {
            let (keys, masses, f) = (&keys[start..], &masses[start..], &f[start..]);
            let misses = match (keys.first_chunk(), masses.first_chunk(), f.first_chunk()) {
                (Some(keys), Some(masses), Some(f)) => self.count_hits(keys, masses, f),
                _ => Marks::all(keys.len()),
            };
            for i in misses {
                self.add_one(offset + start + i, keys[i], masses[i], f[i]);
            }
        }
        Ok(())
    }

    /// Counts the draws that have a tally, and returns the others. It has no branch, since hits
    /// and misses come in no order that the processor could predict.
    #[inline(always)]
    fn count_hits(&mut self, keys: &[K; SPAN], masses: &[f64; SPAN], f: &[f64; SPAN]) -> Marks {
        let (tallies, recent) = (&mut self.tallies[..], &self.recent[..1 << RECENT_BITS]);
        let Some(last) = tallies.len().checked_sub(1) else {
            return Marks::all(SPAN);
        };
        let mut numbers = [0; SPAN];
        for (number, &key) in numbers.iter_mut().zip(keys) {
            let (slot, tag) = slot_and_tag(key);
            *number = recent[slot] ^ tag;
        }
        let mut misses = Marks::default();
        for i in (0..SPAN).rev() {
            let tally = &mut tallies[last.min(numbers[i] as usize)];
            let is_hit = tally.is_of(keys[i], masses[i], f[i]);
            tally.count += u32::from(is_hit);
            misses.prepend(!is_hit);
        }
        misses
    }

    #[inline(always)]
    fn add_one(&mut self, offset: usize, key: K, mass: f64, f: f64) {
        let (slot, tag) = slot_and_tag(key);
        let entry = &mut self.recent[slot];
        match self.tallies.get_mut((*entry ^ tag) as usize) {
            Some(tally) if tally.is_of(key, mass, f) => tally.count += 1,
            _ => {
                *entry = tag | self.tallies.len() as u32;
                self.tallies.push(Tally {
                    key,
                    mass: mass.to_bits(),
                    f: f.to_bits(),
                    count: 1,
                    offset: offset as u32,
                });
            }
        }
    }

    /// A record for each tally, in a stretch that starts at position `first`.
    pub(super) fn records(
        &self,
        first: usize,
        hash_of: impl Fn(K) -> StateHash,
    ) -> impl ExactSizeIterator<Item = Record> {
        self.tallies.iter().map(move |tally| Record {
            row: Row {
                hash: hash_of(tally.key),
                count: tally.count.into(),
                log_p: f64::from_bits(tally.mass),
                f: f64::from_bits(tally.f),
            },
            position: first + tally.offset as usize,
        })
    }
}
