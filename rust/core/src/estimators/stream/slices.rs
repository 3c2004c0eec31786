//! The visits to each state of the table, by slice: a stretch of time in a group of chains.
//!
//! All slices have one length, which doubles when some chain outgrows them. Folds are unions of
//! slices, and are chosen only for an estimate.

use std::sync::Arc;

use crate::blocks::Blocks;
use crate::chains::folds::MAX_FOLDS;
use crate::parallel::split;
use crate::{Result, StateHash, memory};

/// A set of slices, one bit for each.
pub(crate) type SliceSet = u64;

pub(crate) const MAX_GROUPS: usize = 8;
pub(crate) const MIN_LENGTH: u64 = 32;

/// Where a chain stands.
#[derive(Clone, Copy, Default)]
pub(crate) struct Walker {
    pub(crate) group: usize,
    /// Its present state, and the draw at which it came there.
    pub(crate) state: StateHash,
    pub(crate) since: u64,
    /// The draws that the states last scored belong to.
    pub(crate) scored: [u64; 2],
}

/// What is known of one state.
#[derive(Clone, Copy, Default)]
pub(crate) struct Record {
    /// Only these slices' counts are its own.
    pub(crate) visited: SliceSet,
    /// The slices that visited or scored it well away from their edges.
    pub(crate) teachers: SliceSet,
    /// The groups that scored it, a bit for each.
    pub(crate) scorers: u8,
    /// Its place in the counts, once it has been visited.
    place: u32,
}

/// One slice's visits. `high` has the upper halves, if the slice has draws enough to need them.
#[derive(Default)]
pub(crate) struct Counts {
    low: Vec<u32>,
    high: Vec<u32>,
}

impl Counts {
    #[inline(always)]
    fn get(&self, place: usize) -> u64 {
        u64::from(self.low[place])
            | self
                .high
                .get(place)
                .map_or(0, |&high| u64::from(high) << 32)
    }
}

/// The places in the counts that states hold.
#[derive(Default)]
pub(crate) struct Places {
    n_used: u32,
    free: Vec<u32>,
}

impl Record {
    /// Adds visits in the slice of this bit, whose counts have room.
    #[inline(always)]
    pub(crate) fn visit(
        &mut self,
        bit: SliceSet,
        counts: &mut Counts,
        places: &mut Places,
        n: u64,
    ) {
        if self.visited == 0 {
            self.place = places.free.pop().unwrap_or(places.n_used);
            places.n_used = places.n_used.max(self.place + 1);
        }
        let place = self.place as usize;
        let count = counts.get(place) * u64::from(self.visited & bit != 0) + n;
        counts.low[place] = count as u32;
        if let Some(high) = counts.high.get_mut(place) {
            *high = (count >> 32) as u32;
        }
        self.visited |= bit;
    }
}

pub(crate) struct Slices {
    pub(crate) length: u64,
    pub(crate) per_group: usize,
    pub(crate) walkers: Vec<Walker>,
    /// By the number of a state in the table.
    pub(crate) records: Vec<Record>,
    /// For each slice. Copies share those that neither has changed.
    pub(crate) counts: Vec<Arc<Counts>>,
    pub(crate) places: Places,
    /// The states scored, and those of them whose slice could not be told.
    pub(crate) n_scored: u64,
    pub(crate) n_unplaced: u64,
}

/// Neighbours share a group, in case they are related.
pub(super) fn first_walkers(n_chains: usize) -> Result<Vec<Walker>> {
    let mut walkers = memory::with_capacity(n_chains)?;
    for (group, chains) in split(0..n_chains, n_chains.min(MAX_GROUPS)).enumerate() {
        walkers.extend(chains.map(|_| Walker {
            group,
            ..Walker::default()
        }));
    }
    Ok(walkers)
}

/// The members of a set.
pub(crate) fn members(mut set: SliceSet) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (set != 0).then(|| set.trailing_zeros() as usize);
        set &= set.wrapping_sub(1);
        lowest
    })
}

impl Slices {
    /// Without visits, and long enough for the chains of `blocks` and for one of `longest` draws.
    pub(crate) fn new(walkers: Vec<Walker>, blocks: &Blocks, longest: u64) -> Self {
        let n_groups = walkers
            .iter()
            .map(|walker| walker.group + 1)
            .max()
            .unwrap_or(1);
        // No block may be longer than a slice.
        let per_group = (SliceSet::BITS as usize / n_groups)
            .min(MAX_FOLDS)
            .min(blocks.capacity);
        let ends = blocks.chains.iter().map(|chain| chain.n_draws);
        Self {
            length: length_for(ends.fold(longest, u64::max), per_group),
            per_group,
            walkers,
            records: Vec::new(),
            counts: (0..n_groups * per_group).map(|_| Arc::default()).collect(),
            places: Places::default(),
            n_scored: 0,
            n_unplaced: 0,
        }
    }

    pub(crate) fn n_groups(&self) -> usize {
        self.counts.len() / self.per_group
    }

    /// The slice of a chain's draw.
    #[inline(always)]
    pub(crate) fn of(&self, chain: usize, draw: u64) -> usize {
        self.walkers[chain].group * self.per_group + (draw >> self.length.trailing_zeros()) as usize
    }

    /// The draws in each slice.
    pub(crate) fn sizes(&self, blocks: &Blocks) -> Vec<u64> {
        let mut sizes = vec![0; self.counts.len()];
        for (k, chain) in blocks.chains.iter().enumerate() {
            for start in (0..chain.n_draws).step_by(self.length as usize) {
                sizes[self.of(k, start)] += self.length.min(chain.n_draws - start);
            }
        }
        sizes
    }

    /// A state's visits in one of the slices that it was visited in.
    #[inline(always)]
    pub(crate) fn count(&self, record: &Record, slice: usize) -> u64 {
        self.counts[slice].get(record.place as usize)
    }

    /// Gives a slice counts of its own, with room for the visits to a table of `n_states`, which
    /// never has more than `limit`.
    #[inline]
    pub(crate) fn make_room(&mut self, slice: usize, n_states: usize, limit: usize) -> Result<()> {
        let (needed, counts) = (
            n_states.max(self.places.n_used as usize),
            &mut self.counts[slice],
        );
        let is_long = self.length.saturating_mul(self.walkers.len() as u64) > u32::MAX.into();
        if counts.low.len() < needed || Arc::strong_count(counts) > 1 {
            let len = needed
                .next_power_of_two()
                .min(limit)
                .max(needed)
                .max(counts.low.len());
            let grown = |half: &[u32], len: usize| -> Result<Vec<u32>> {
                let mut grown = memory::zeros(len)?;
                grown[..half.len()].copy_from_slice(half);
                Ok(grown)
            };
            *counts = Arc::new(Counts {
                low: grown(&counts.low, len)?,
                high: grown(&counts.high, if is_long { len } else { 0 })?,
            });
        }
        Ok(())
    }

    /// Gives every number below `len` a record.
    #[inline]
    pub(crate) fn cover(&mut self, len: usize) -> Result<()> {
        if self.records.len() < len {
            self.records
                .try_reserve_exact(len + len / 16 - self.records.len())?;
            self.records.resize(len + len / 16, Record::default());
        }
        Ok(())
    }

    /// Adds visits, in a slice that has room.
    pub(crate) fn visit(&mut self, state: usize, slice: usize, n: u64) {
        let counts = Arc::get_mut(&mut self.counts[slice]).expect("room was made");
        self.records[state].visit(1 << slice, counts, &mut self.places, n);
    }

    /// Adds what `other` knows, for a table of `n_states`. `number` gives each of its states its
    /// number here, if it is kept, and `groups` each of its groups.
    pub(super) fn absorb(
        &mut self,
        other: &Self,
        number: impl Fn(usize) -> Option<usize>,
        groups: &[usize],
        n_states: usize,
    ) -> Result<()> {
        let ratio = (self.length / other.length).max(1) as usize;
        let place = |slice: usize| {
            let time = (slice % other.per_group / ratio).min(self.per_group - 1);
            groups[slice / other.per_group] * self.per_group + time
        };
        let slices: Vec<usize> = (0..other.counts.len()).map(place).collect();
        let visited = other
            .records
            .iter()
            .fold(0, |all, record| all | record.visited);
        members(visited).try_for_each(|slice| self.make_room(slices[slice], n_states, n_states))?;
        let is_known = |(_, r): &(usize, &Record)| r.visited | u64::from(r.scorers) != 0;
        for (state, record) in other.records.iter().enumerate().filter(is_known) {
            let Some(state) = number(state) else { continue };
            for slice in members(record.visited) {
                self.visit(state, slices[slice], other.count(record, slice));
            }
            let ours = &mut self.records[state];
            members(record.teachers).for_each(|slice| ours.teachers |= 1 << slices[slice]);
            members(record.scorers.into()).for_each(|group| ours.scorers |= 1 << groups[group]);
        }
        self.n_scored = self.n_scored.saturating_add(other.n_scored);
        self.n_unplaced = self.n_unplaced.saturating_add(other.n_unplaced);
        Ok(())
    }

    /// Makes room for `renumber` to drop every state.
    pub(super) fn prepare_to_drop(&mut self) -> Result<()> {
        let free = &mut self.places.free;
        Ok(free.try_reserve_exact(self.places.n_used as usize - free.len())?)
    }

    /// Follows a pruning of the table. No state's new number is above its old one.
    pub(super) fn renumber(&mut self, numbers: &[u32]) {
        for (old, &new) in numbers.iter().enumerate().take(self.records.len()) {
            let record = std::mem::take(&mut self.records[old]);
            match self.records.get_mut(new as usize) {
                Some(kept) => *kept = record,
                None if record.visited != 0 => self.places.free.push(record.place),
                None => {}
            }
        }
    }

    pub(super) fn nbytes(&self) -> usize {
        let counts: usize = self.counts.iter().map(|c| c.low.len() + c.high.len()).sum();
        let (records, walkers) = (
            size_of_val(&self.records[..]),
            size_of_val(&self.walkers[..]),
        );
        4 * (counts + self.places.free.capacity()) + records + walkers
    }

    pub(super) fn try_clone(&self) -> Result<Self> {
        Ok(Self {
            walkers: memory::copied(&self.walkers)?,
            records: memory::copied(&self.records)?,
            counts: self.counts.clone(),
            places: Places {
                free: memory::copied(&self.places.free)?,
                ..self.places
            },
            ..*self
        })
    }
}

/// The length of the slices that hold a chain of so many draws.
#[inline]
pub(super) fn length_for(n_draws: u64, per_group: usize) -> u64 {
    n_draws
        .div_ceil(per_group as u64)
        .next_power_of_two()
        .max(MIN_LENGTH)
}
