//! A round's first step: hash a stretch of draws, sum its repeats, and route it to the shards.

use std::ops::Range;

use super::tally::Tallies;
use super::{Batch, Record, Row, owner};
use crate::{Masses, Result, StateHash};

/// Draws are read in blocks that stay in the first-level cache.
const BLOCK: usize = 256;

/// A shorter stretch does not repay clearing `recent`.
const MIN_STRETCH_TO_TALLY: usize = 1 << 13;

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
        let share = range.len() / self.routed.len();
        for records in &mut self.routed {
            records.try_reserve_exact(share + share / 8)?;
        }
        let mut hashes = [StateHash::default(); BLOCK];
        for_each_block(batch, width == 1, range, |start, masses, f| {
            let hashes = &mut hashes[..masses.len()];
            batch.states.hash_into(start, hashes)?;
            let columns = hashes.iter().zip(masses).zip(f).enumerate();
            let records = columns.map(|(i, ((&hash, &log_p), &f))| Record {
                row: Row {
                    hash,
                    count: 1,
                    log_p,
                    f,
                },
                position: start + i,
            });
            route(&mut self.routed, records)
        })?;
        if let Some(counts) = batch.counts {
            for records in &mut self.routed {
                records.retain_mut(|record| {
                    record.row.count = counts[record.position];
                    record.row.count > 0
                });
            }
        }
        Ok(())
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
            return route(&mut self.routed, self.by_word.records(first, hash_of));
        }
        let mut hashes = [StateHash::default(); BLOCK];
        self.by_hash.reset()?;
        for_each_block(batch, true, range, |start, masses, f| {
            let hashes = &mut hashes[..masses.len()];
            batch.states.hash_into(start, hashes)?;
            self.by_hash.add(start - first, hashes, masses, f)
        })?;
        route(&mut self.routed, self.by_hash.records(first, |hash| hash))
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
#[inline(always)]
fn route(routed: &mut [Vec<Record>], records: impl ExactSizeIterator<Item = Record>) -> Result<()> {
    if let [only] = routed {
        only.try_reserve(records.len())?;
        only.extend(records);
        return Ok(());
    }
    for record in records {
        let share = &mut routed[owner(record.row.hash, routed.len())];
        share.try_reserve(1)?;
        share.push(record);
    }
    Ok(())
}
