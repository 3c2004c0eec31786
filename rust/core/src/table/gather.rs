//! A round's first step: hash a stretch of draws, sum its repeats, and route it to the shards.

use std::ops::Range;

use super::extras::Scatters;
use super::pace::RECORDS_PER_STRETCH;
use super::route::route;
use super::tally::Tallies;
use super::{Batch, Extras, Record, Row};
use crate::marks::SPAN;
use crate::{Masses, Result, StateHash, parallel};

/// Draws are read in blocks that stay in the first-level cache.
const BLOCK: usize = 4 * SPAN;

/// A shorter stretch does not repay clearing `recent`.
const MIN_STRETCH_TO_TALLY: usize = 1 << 13;

/// One thread's draws in a round, with their numbers if those are wanted.
pub(super) struct Stretch<'a> {
    pub(super) range: Range<usize>,
    pub(super) numbers: Option<&'a mut [u32]>,
}

/// A range in equal stretches. `numbers` has a place for each draw of the batch.
pub(super) fn stretches(
    range: Range<usize>,
    n_stretches: usize,
    numbers: Option<&mut [u32]>,
) -> impl Iterator<Item = Stretch<'_>> {
    let mut rest = numbers.map(|numbers| &mut numbers[range.clone()]);
    parallel::split(range, n_stretches).map(move |range| Stretch {
        numbers: (rest.as_mut()).and_then(|rest| rest.split_off_mut(..range.len())),
        range,
    })
}

/// One thread's workspace. Padded, because it writes to the lengths of its vectors.
#[repr(align(128))]
pub(super) struct Gatherer {
    /// The stretch's records for each shard, in order of position.
    pub(super) routed: Vec<Vec<Record>>,
    /// The draws that they stand for.
    pub(super) n_draws: u64,
    /// Whether each is a tally of several draws, and not a copy of one entry.
    pub(super) has_tallied: bool,
    /// The scatter of f in the tallies of a noisy table, by offset in the stretch.
    scatter: Vec<f64>,
    /// Where the stretch starts, if it has such tallies.
    scatter_from: Option<usize>,
    by_word: Tallies<u64>,
    by_hash: Tallies<StateHash>,
}

impl Gatherer {
    pub(super) fn new(n_shards: usize) -> Self {
        // The spare room keeps another thread's lengths off these cache lines.
        let mut routed = Vec::with_capacity(n_shards + 6);
        routed.resize_with(n_shards, Vec::new);
        Self {
            routed,
            n_draws: 0,
            has_tallied: false,
            scatter: Vec::new(),
            scatter_from: None,
            by_word: Tallies::default(),
            by_hash: Tallies::default(),
        }
    }

    pub(super) fn n_records(&self) -> usize {
        self.routed.iter().map(Vec::len).sum()
    }

    pub(super) fn scatters<'a>(&'a self, batch: &Batch<'a>) -> Scatters<'a> {
        let (numbers, first) = match self.scatter_from {
            Some(first) => (&self.scatter[..], first),
            None => (batch.draws.scatter.unwrap_or_default(), 0),
        };
        Scatters { numbers, first }
    }

    pub(super) fn gather(
        &mut self,
        batch: &Batch,
        width: usize,
        extras: Extras,
        stretch: Stretch,
        tallies: bool,
    ) -> Result<()> {
        let range = stretch.range.clone();
        let share = range.len().min(RECORDS_PER_STRETCH) / self.routed.len();
        for records in &mut self.routed {
            records.clear();
            records.try_reserve_exact(share + share / 8)?;
        }
        (self.n_draws, self.scatter_from) = (range.len() as u64, None);
        let can_tally = range.len() >= MIN_STRETCH_TO_TALLY
            && batch.draws.counts.is_none()
            && !extras.has_target
            && (width == 1 || batch.f.is_none());
        self.has_tallied = can_tally && tallies;
        if self.has_tallied {
            match extras.is_noisy() {
                true => self.tally::<true>(batch, stretch)?,
                false => self.tally::<false>(batch, stretch)?,
            }
        } else {
            self.copy(batch, width, range)?;
        }
        if let Masses::Linear(_) = batch.draws.masses {
            for record in self.routed.iter_mut().flatten() {
                record.row.log_p = record.row.log_p.ln();
            }
        }
        Ok(())
    }

    /// One record a draw.
    fn copy(&mut self, batch: &Batch, width: usize, range: Range<usize>) -> Result<()> {
        let mut hashes = [StateHash::default(); BLOCK];
        for_each_block(batch, width == 1, range, |start, masses, f| {
            let hashes = &mut hashes[..masses.len()];
            batch.draws.states.hash_into(start, hashes)?;
            for first in (0..hashes.len()).step_by(SPAN) {
                let span = first..hashes.len().min(first + SPAN);
                let (hashes, masses, f) = (&hashes[span.clone()], &masses[span.clone()], &f[span]);
                route(&mut self.routed, hashes, |i| Record {
                    row: Row {
                        hash: hashes[i],
                        count: 1,
                        log_p: masses[i],
                        f: f[i],
                    },
                    position: start + first + i,
                })?;
            }
            Ok(())
        })?;
        if let Some(counts) = batch.draws.counts {
            self.n_draws = 0;
            for records in &mut self.routed {
                records.retain_mut(|record| {
                    record.row.count = counts[record.position];
                    self.n_draws = self.n_draws.saturating_add(record.row.count);
                    record.row.count > 0
                });
            }
        }
        Ok(())
    }

    /// One record for each set of draws that are close together and equal bit for bit, but for
    /// their f if that is `NOISY`.
    fn tally<const NOISY: bool>(&mut self, batch: &Batch, stretch: Stretch) -> Result<()> {
        let Stretch { range, mut numbers } = stretch;
        let first = range.start;
        if NOISY {
            let more = range.len().saturating_sub(self.scatter.len());
            self.scatter.try_reserve(more)?;
            self.scatter.resize(self.scatter.len() + more, 0.0);
            self.scatter_from = Some(first);
        }
        if let Some((words, is_signed)) = batch.draws.states.words() {
            // Integers are their own keys, so that repeats are never hashed.
            self.by_word.reset()?;
            for_each_block(batch, true, range, |start, masses, f| {
                let draws = (&words[start..][..masses.len()], masses, f);
                (self.by_word).add::<NOISY>(start - first, draws, numbers.as_deref_mut())
            })?;
            self.by_word.average(&mut self.scatter);
            let hash_of = |word| StateHash::of_word(word, is_signed);
            return self.by_word.route(&mut self.routed, first, hash_of);
        }
        let mut hashes = [StateHash::default(); BLOCK];
        self.by_hash.reset()?;
        for_each_block(batch, true, range, |start, masses, f| {
            let hashes = &mut hashes[..masses.len()];
            batch.draws.states.hash_into(start, hashes)?;
            let draws = (&*hashes, masses, f);
            (self.by_hash).add::<NOISY>(start - first, draws, numbers.as_deref_mut())
        })?;
        self.by_hash.average(&mut self.scatter);
        self.by_hash.route(&mut self.routed, first, |hash| hash)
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
            .draws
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
