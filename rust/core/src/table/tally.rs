//! A small private table, which spares the shards most draws of the frequent states.

use super::agreement::MAX_F;
use super::pace::RECORDS_PER_STRETCH;
use super::route::route;
use super::{Record, Row};
use crate::marks::{Marks, SPAN};
use crate::{Result, StateHash, memory};

/// The bits that number a stretch's draws. The rest of a `recent` entry is a tag.
const OFFSET_BITS: u32 = 19;
pub(super) const MAX_STRETCH: usize = 1 << OFFSET_BITS;

const RECENT_BITS: u32 = 15;

/// After a block with no more misses than this, a branch for each draw will be predicted.
const FEW_MISSES: u32 = 5;

pub(super) trait Key: Copy + PartialEq {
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
    fn is_of<const NOISY: bool>(&self, key: K, mass: f64, f: f64) -> bool {
        // An unsound f gets a tally of its own, so that the error names its position.
        let unlike = match NOISY {
            true => 1 - u64::from(self.gap(f).abs() <= MAX_F),
            false => self.f ^ f.to_bits(),
        };
        self.key.difference(key) | (self.mass ^ mass.to_bits()) | unlike == 0
    }

    #[inline(always)]
    fn gap(&self, f: f64) -> f64 {
        f - f64::from_bits(self.f)
    }
}

#[inline(always)]
fn add_gap([sum, squares]: &mut [f64; 2], gap: f64) {
    *sum += gap;
    *squares += gap * gap;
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
    /// For a noisy f, the sum and the squares of each tally's gaps from its first f.
    gaps: Vec<[f64; 2]>,
    /// For each slot, the tag and the number of the last tally made there.
    recent: Vec<u32>,
    /// Whether nearly all draws of the last block had a tally.
    expects_hits: bool,
}

impl<K: Key> Tallies<K> {
    /// Stale entries of `recent` may stay: a tally is used only if it equals the draw.
    pub(super) fn reset(&mut self) -> Result<()> {
        self.tallies.clear();
        self.gaps.clear();
        if self.recent.is_empty() {
            self.tallies.try_reserve(RECORDS_PER_STRETCH)?;
            self.recent = memory::filled(0, 1 << RECENT_BITS)?;
        }
        Ok(())
    }

    /// Adds draws that start `offset` into the stretch. `noted` gets the number of each one's tally.
    #[inline(never)]
    pub(super) fn add<const NOISY: bool>(
        &mut self,
        offset: usize,
        (keys, masses, f): (&[K], &[f64], &[f64]),
        mut noted: Option<&mut [u32]>,
    ) -> Result<()> {
        self.tallies.try_reserve(keys.len())?;
        self.gaps.try_reserve(if NOISY { keys.len() } else { 0 })?;
        let mut numbers = [0; SPAN];
        for start in (0..keys.len()).step_by(SPAN) {
            let (keys, masses, f) = (&keys[start..], &masses[start..], &f[start..]);
            let misses = match (keys.first_chunk(), masses.first_chunk(), f.first_chunk()) {
                (Some(keys), Some(masses), Some(f)) if self.expects_hits && !NOISY => {
                    self.count_expected_hits(keys, masses, f, &mut numbers)
                }
                (Some(keys), Some(masses), Some(f)) => {
                    self.count_hits::<NOISY>(keys, masses, f, &mut numbers)
                }
                _ => Marks::all(keys.len()),
            };
            self.expects_hits = misses.len() <= FEW_MISSES;
            for i in misses {
                numbers[i] = self.add_one::<NOISY>(offset + start + i, keys[i], masses[i], f[i]);
            }
            if let Some(noted) = &mut noted {
                let len = keys.len().min(SPAN);
                noted[offset + start..][..len].copy_from_slice(&numbers[..len]);
            }
        }
        Ok(())
    }

    /// Counts the draws that have a tally, and returns the others. It has no branch, since hits
    /// and misses come in no order that the processor could predict.
    #[inline(always)]
    fn count_hits<const NOISY: bool>(
        &mut self,
        keys: &[K; SPAN],
        masses: &[f64; SPAN],
        f: &[f64; SPAN],
        numbers: &mut [u32; SPAN],
    ) -> Marks {
        let (tallies, recent) = (&mut self.tallies[..], &self.recent[..1 << RECENT_BITS]);
        let Some(last) = tallies.len().checked_sub(1) else {
            return Marks::all(SPAN);
        };
        for (number, &key) in numbers.iter_mut().zip(keys) {
            let (slot, tag) = slot_and_tag(key);
            *number = (recent[slot] ^ tag).min(last as u32);
        }
        let gaps = &mut self.gaps[..if NOISY { tallies.len() } else { 0 }];
        Marks::passing(SPAN, |i| {
            let number = last.min(numbers[i] as usize);
            let tally = &mut tallies[number];
            let is_hit = tally.is_of::<NOISY>(keys[i], masses[i], f[i]);
            if NOISY {
                let gap = tally.gap(f[i]).to_bits() & u64::from(is_hit).wrapping_neg();
                add_gap(&mut gaps[number], f64::from_bits(gap));
            }
            tally.count += u32::from(is_hit);
            !is_hit
        })
    }

    /// The same with branches, which takes half the instructions.
    #[inline(never)]
    fn count_expected_hits(
        &mut self,
        keys: &[K; SPAN],
        masses: &[f64; SPAN],
        f: &[f64; SPAN],
        numbers: &mut [u32; SPAN],
    ) -> Marks {
        let (tallies, recent) = (&mut self.tallies[..], &self.recent[..1 << RECENT_BITS]);
        let mut misses = Marks::all(0);
        for first in (0..SPAN).step_by(8) {
            for i in first..first + 8 {
                numbers[i] = recent[slot_and_tag(keys[i]).0] % MAX_STRETCH as u32;
                match tallies.get_mut(numbers[i] as usize) {
                    Some(tally)
                        if tally.key == keys[i]
                            && tally.mass == masses[i].to_bits()
                            && tally.f == f[i].to_bits() =>
                    {
                        tally.count += 1
                    }
                    _ => misses.insert(i),
                }
            }
        }
        misses
    }

    /// Returns the number of the draw's tally.
    #[inline(always)]
    fn add_one<const NOISY: bool>(&mut self, offset: usize, key: K, mass: f64, f: f64) -> u32 {
        let (slot, tag) = slot_and_tag(key);
        let entry = &mut self.recent[slot];
        let number = (*entry ^ tag) as usize;
        match self.tallies.get_mut(number) {
            Some(tally) if tally.is_of::<NOISY>(key, mass, f) => {
                tally.count += 1;
                if NOISY {
                    add_gap(&mut self.gaps[number], tally.gap(f));
                }
                number as u32
            }
            _ => {
                if NOISY {
                    self.gaps.push([0.0; 2]);
                }
                let number = self.tallies.len() as u32;
                *entry = tag | number;
                self.tallies.push(Tally {
                    key,
                    mass: mass.to_bits(),
                    f: f.to_bits(),
                    count: 1,
                    offset: offset as u32,
                });
                number
            }
        }
    }

    /// Turns each noisy tally's f into its mean, and writes its scatter at its offset.
    pub(super) fn average(&mut self, scatter: &mut [f64]) {
        for (tally, [sum, squares]) in self.tallies.iter_mut().zip(&self.gaps) {
            let shift = sum / f64::from(tally.count);
            tally.f = (f64::from_bits(tally.f) + shift).to_bits();
            scatter[tally.offset as usize] = (squares - shift * sum).max(0.0);
        }
    }

    /// Routes a record for each tally, in a stretch that starts at position `first`.
    pub(super) fn route(
        &self,
        routed: &mut [Vec<Record>],
        first: usize,
        hash_of: impl Fn(K) -> StateHash,
    ) -> Result<()> {
        let mut hashes = [StateHash::default(); SPAN];
        for tallies in self.tallies.chunks(SPAN) {
            for (hash, tally) in hashes.iter_mut().zip(tallies) {
                *hash = hash_of(tally.key);
            }
            route(routed, &hashes[..tallies.len()], |i| Record {
                row: Row {
                    hash: hashes[i],
                    count: tallies[i].count.into(),
                    log_p: f64::from_bits(tallies[i].mass),
                    f: f64::from_bits(tallies[i].f),
                },
                position: first + tallies[i].offset as usize,
            })?;
        }
        Ok(())
    }
}
