//! A round's first step: hash a stretch of draws, sum its repeats, and route it to the shards.

use std::ops::Range;

use super::{Batch, Row, owner};
use crate::{Masses, Result, StateHash, memory};

/// Draws are read in blocks that stay in the first-level cache.
const BLOCK: usize = 256;

/// The bits that number a stretch's draws. The rest of a `recent` entry is a tag.
const OFFSET_BITS: u32 = 19;
pub(super) const MAX_STRETCH: usize = 1 << OFFSET_BITS;

const RECENT_BITS: u32 = 15;

/// A shorter stretch does not repay clearing `recent`.
const MIN_STRETCH_TO_TALLY: usize = 1 << 13;

/// One or more equal draws, and the position of the first.
#[derive(Clone, Copy)]
pub(super) struct Record {
    pub(super) row: Row,
    pub(super) position: usize,
}

/// One thread's workspace. Padded, because it writes to the lengths of its vectors.
#[repr(align(128))]
pub(super) struct Gatherer {
    /// The stretch's records for each shard, in order of position.
    pub(super) routed: Vec<Vec<Record>>,
    by_word: Tallies<u64>,
    by_hash: Tallies<StateHash>,
    /// Stretches to go without tallying, since the last try found few repeats.
    resting: u32,
}

impl Gatherer {
    pub(super) fn new(n_shards: usize) -> Self {
        // The spare room keeps another thread's lengths off these cache lines.
        let mut routed = Vec::with_capacity(n_shards + 6);
        routed.resize_with(n_shards, Vec::new);
        Self {
            routed,
            by_word: Tallies::default(),
            by_hash: Tallies::default(),
            resting: 0,
        }
    }

    pub(super) fn n_records(&self) -> usize {
        self.routed.iter().map(Vec::len).sum()
    }

    pub(super) fn gather(
        &mut self,
        batch: &Batch,
        width: usize,
        range: Range<usize>,
    ) -> Result<()> {
        self.routed.iter_mut().for_each(Vec::clear);
        let can_tally = range.len() >= MIN_STRETCH_TO_TALLY
            && batch.counts.is_none()
            && (width == 1 || batch.f.is_none());
        if can_tally && self.resting == 0 {
            self.tally(batch, range.clone())?;
            self.resting = if self.n_records() > range.len() / 8 * 7 {
                15
            } else {
                0
            };
        } else {
            self.resting = self.resting.saturating_sub(1);
            self.copy(batch, width, range)?;
        }
        if let Masses::Linear(_) = batch.masses {
            for record in self.routed.iter_mut().flatten() {
                record.row.log_p = record.row.log_p.ln();
            }
        }
        Ok(())
    }

    /// One record a draw.
    fn copy(&mut self, batch: &Batch, width: usize, range: Range<usize>) -> Result<()> {
        let mut router = Router::new(&mut self.routed, range.len())?;
        let mut hashes = [StateHash::default(); BLOCK];
        for_each_block(batch, width == 1, range, |start, masses, f| {
            let hashes = &mut hashes[..masses.len()];
            batch.states.hash_into(start, hashes)?;
            for (position, ((&hash, &log_p), &f)) in (start..).zip(hashes.iter().zip(masses).zip(f))
            {
                let count = batch.counts.map_or(1, |counts| counts[position]);
                if count > 0 {
                    router.send(Record {
                        row: Row {
                            hash,
                            count,
                            log_p,
                            f,
                        },
                        position,
                    })?;
                }
            }
            Ok(())
        })
    }

    /// One record for each run of draws that are equal bit for bit and close together.
    fn tally(&mut self, batch: &Batch, range: Range<usize>) -> Result<()> {
        let first = range.start;
        if let Some((words, is_signed)) = batch.states.words() {
            // Integers are their own keys, so that repeats are never hashed.
            self.by_word.reset()?;
            for_each_block(batch, true, range, |start, masses, f| {
                self.by_word
                    .add(start - first, &words[start..][..masses.len()], masses, f)
            })?;
            let hash_of = |word| StateHash::of_word(word, is_signed);
            return self.by_word.route(first, &mut self.routed, hash_of);
        }
        let mut hashes = [StateHash::default(); BLOCK];
        self.by_hash.reset()?;
        for_each_block(batch, true, range, |start, masses, f| {
            let hashes = &mut hashes[..masses.len()];
            batch.states.hash_into(start, hashes)?;
            self.by_hash.add(start - first, hashes, masses, f)
        })?;
        self.by_hash.route(first, &mut self.routed, |hash| hash)
    }
}

/// Calls `visit` with each block's start, masses and scalar f (zeros if there is none).
#[inline(always)]
fn for_each_block(
    batch: &Batch,
    f_is_scalar: bool,
    range: Range<usize>,
    mut visit: impl FnMut(usize, &[f64], &[f64]) -> Result<()>,
) -> Result<()> {
    let (mut mass_scratch, mut f_scratch) = ([0.0; BLOCK], [0.0; BLOCK]);
    for start in range.clone().step_by(BLOCK) {
        let block = start..range.end.min(start + BLOCK);
        let masses = batch
            .masses
            .numbers()
            .read(block.clone(), &mut mass_scratch);
        let f = match batch.f.filter(|_| f_is_scalar) {
            Some(f) => f.read(block, &mut f_scratch),
            None => &f_scratch[..block.len()],
        };
        visit(start, masses, f)?;
    }
    Ok(())
}

/// Sends records to their shards.
struct Router<'a>(&'a mut [Vec<Record>]);

impl<'a> Router<'a> {
    fn new(routed: &'a mut [Vec<Record>], n_records: usize) -> Result<Self> {
        let share = n_records / routed.len();
        for records in routed.iter_mut() {
            records.try_reserve_exact(share + share / 8)?;
        }
        Ok(Self(routed))
    }

    #[inline(always)]
    fn send(&mut self, record: Record) -> Result<()> {
        let records = &mut self.0[owner(record.row.hash, self.0.len())];
        records.try_reserve(1)?;
        records.push(record);
        Ok(())
    }
}

trait Key: Copy {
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

/// A small private table, which spares the shards most draws of the frequent states.
struct Tallies<K> {
    tallies: Vec<Tally<K>>,
    /// For each slot, the tag and the number of the last tally made there.
    recent: Vec<u32>,
}

impl<K> Default for Tallies<K> {
    fn default() -> Self {
        Self {
            tallies: Vec::new(),
            recent: Vec::new(),
        }
    }
}

impl<K: Key> Tallies<K> {
    /// Stale entries of `recent` may stay: a tally is used only if it equals the draw.
    fn reset(&mut self) -> Result<()> {
        self.tallies.clear();
        if self.recent.is_empty() {
            self.recent = memory::filled(0, 1 << RECENT_BITS)?;
        }
        Ok(())
    }

    /// Counts a block's repeats without a branch, since hits and misses come in no order that the
    /// processor could predict. Then goes through the misses, which nearly all miss again.
    #[inline(never)]
    fn add(&mut self, first_offset: usize, keys: &[K], masses: &[f64], f: &[f64]) -> Result<()> {
        self.tallies.try_reserve(keys.len())?;
        let recent = &mut self.recent[..1 << RECENT_BITS];
        let slot_and_tag = |key: K| {
            let bits = key.bits();
            ((bits >> (32 - RECENT_BITS)) as usize, bits << OFFSET_BITS)
        };
        let (mut misses, mut n_misses) = ([0u8; BLOCK], 0);
        let tallies = &mut self.tallies[..];
        if let Some(last) = tallies.len().checked_sub(1) {
            for (i, ((&key, &mass), &f)) in keys.iter().zip(masses).zip(f).enumerate() {
                let (slot, tag) = slot_and_tag(key);
                let tally = &mut tallies[last.min((recent[slot] ^ tag) as usize)];
                let is_hit = tally.is_of(key, mass, f);
                tally.count += u32::from(is_hit);
                misses[n_misses % BLOCK] = i as u8;
                n_misses += usize::from(!is_hit);
            }
        } else {
            (misses, n_misses) = (std::array::from_fn(|i| i as u8), keys.len());
        }
        for i in misses[..n_misses].iter().map(|&i| usize::from(i)) {
            let (slot, tag) = slot_and_tag(keys[i]);
            match self.tallies.get_mut((recent[slot] ^ tag) as usize) {
                Some(tally) if tally.is_of(keys[i], masses[i], f[i]) => tally.count += 1,
                _ => {
                    recent[slot] = tag | self.tallies.len() as u32;
                    self.tallies.push(Tally {
                        key: keys[i],
                        mass: masses[i].to_bits(),
                        f: f[i].to_bits(),
                        count: 1,
                        offset: (first_offset + i) as u32,
                    });
                }
            }
        }
        Ok(())
    }

    fn route(
        &self,
        first: usize,
        routed: &mut [Vec<Record>],
        hash_of: impl Fn(K) -> StateHash,
    ) -> Result<()> {
        let mut router = Router::new(routed, self.tallies.len())?;
        for tally in &self.tallies {
            let row = Row {
                hash: hash_of(tally.key),
                count: tally.count.into(),
                log_p: f64::from_bits(tally.mass),
                f: f64::from_bits(tally.f),
            };
            router.send(Record {
                row,
                position: first + tally.offset as usize,
            })?;
        }
        Ok(())
    }
}
