//! Which folds visited each state, and how often.

use super::folds::MAX_FOLDS;
use crate::error::refuse;
use crate::table::Table;
use crate::{Result, StateHash, memory};

/// A set of folds, one bit for each.
pub(super) type FoldSet = u32;
const _: () = assert!(MAX_FOLDS <= FoldSet::BITS as usize);

/// One fold's visits to one state. States are numbered through the table's shards in order.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub(super) state: usize,
    pub(super) count: u64,
}

#[derive(Default)]
pub(super) struct Fold {
    pub(super) entries: Vec<Entry>,
    pub(super) n_draws: u64,
}

#[derive(Clone, Copy, Default)]
struct Mark {
    visitors: FoldSet,
    /// The state's place among the entries of the last fold to visit it.
    entry: u32,
}

pub(super) struct Visits<'a> {
    table: &'a Table,
    /// The number of each shard's first state.
    starts: Vec<usize>,
    marks: Vec<Mark>,
    pub(super) folds: Vec<Fold>,
}

impl<'a> Visits<'a> {
    /// No visits yet to the states of this table.
    pub(super) fn new(table: &'a Table) -> Result<Self> {
        if u32::try_from(table.len()).is_err() {
            refuse!("the chains visit 2^32 states or more: thin them");
        }
        let starts = table.shards().iter().scan(0, |next, shard| {
            Some(std::mem::replace(next, *next + shard.rows().len()))
        });
        Ok(Self {
            table,
            starts: starts.collect(),
            marks: memory::filled(Mark::default(), table.len())?,
            folds: Vec::new(),
        })
    }

    pub(super) fn begin_fold(&mut self) {
        self.folds.push(Fold::default());
    }

    /// Adds visits, as hashes with counts, to the fold last begun.
    pub(super) fn add(&mut self, visits: impl Iterator<Item = (StateHash, u64)>) -> Result<()> {
        let number = self.folds.len() - 1;
        let fold = &mut self.folds[number];
        for (hash, count) in visits {
            let Some((shard, row)) = self.table.locate(hash) else {
                refuse!("states changed while the chains were read: f must leave them as they are");
            };
            let state = self.starts[shard] + row;
            let mark = &mut self.marks[state];
            if mark.visitors >> number == 0 {
                mark.visitors |= 1 << number;
                mark.entry = fold.entries.len() as u32;
                fold.entries.try_reserve(1)?;
                fold.entries.push(Entry { state, count });
            } else {
                fold.entries[mark.entry as usize].count += count;
            }
            fold.n_draws += count;
        }
        Ok(())
    }

    #[inline]
    pub(super) fn visitors(&self, state: usize) -> FoldSet {
        self.marks[state].visitors
    }

    /// The lowest and the highest of a state's visitors, if it has just one or two.
    #[inline]
    pub(super) fn few_visitors(&self, state: usize) -> Option<(usize, usize)> {
        let set = self.visitors(state);
        let but_lowest = set & set.wrapping_sub(1);
        (set != 0 && but_lowest & but_lowest.wrapping_sub(1) == 0)
            .then(|| (set.trailing_zeros() as usize, set.ilog2() as usize))
    }

    pub(super) fn n_draws(&self) -> u64 {
        self.folds.iter().map(|fold| fold.n_draws).sum()
    }
}
