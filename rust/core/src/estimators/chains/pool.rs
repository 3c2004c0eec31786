//! The states of all the chains, numbered.

use crate::error::refuse;
use crate::table::{Row, Table};
use crate::{Accumulator, Result, StateHash, memory};

/// A table's states by number. A state keeps its number while the table grows.
///
/// The low bits of a number name the shard and the rest the row, so a few numbers go unused.
pub(crate) struct Pool<'a> {
    table: &'a Table,
    rows: Vec<&'a [Row]>,
    shard_bits: u32,
    len: usize,
}

impl<'a> Pool<'a> {
    pub(crate) fn new(pooled: &'a Accumulator) -> Result<Self> {
        let table = &pooled.table;
        let rows = memory::collected(table.shards().iter().map(|shard| shard.rows()))?;
        let shard_bits = rows.len().next_power_of_two().ilog2();
        let longest = rows.iter().map(|rows| rows.len()).max().unwrap_or(0);
        let Ok(len) = u32::try_from((longest as u64) << shard_bits) else {
            refuse!("the chains visit more than 2^31 states: thin them");
        };
        Ok(Self {
            table,
            rows,
            shard_bits,
            len: len as usize,
        })
    }

    /// Every number is below this.
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// Fills `states` with the number of each hash.
    pub(crate) fn number_all(&self, hashes: &[StateHash], states: &mut [u32]) -> Result<()> {
        let number = |shard, row| (row << self.shard_bits | shard) as u32;
        if self.table.locate_all(hashes, states, number).is_none() {
            refuse!("states changed while the chains were read: f must leave them as they are");
        }
        Ok(())
    }

    #[inline(always)]
    fn place(&self, state: usize) -> (usize, usize) {
        (
            state & ((1 << self.shard_bits) - 1),
            state >> self.shard_bits,
        )
    }

    pub(super) fn hash(&self, state: usize) -> StateHash {
        let (shard, row) = self.place(state);
        self.rows[shard][row].hash
    }

    /// The log p under which the average is wanted.
    pub(super) fn target_log_p(&self, state: usize) -> f64 {
        let (shard, row) = self.place(state);
        self.table.shards()[shard].target_log_p(row)
    }

    /// The logarithm of the importance weight p/q.
    pub(super) fn log_weight(&self, state: usize) -> f64 {
        self.target_log_p(state) - self.log_p(state)
    }

    /// The logarithm of the mass that the draws follow, which under a proposal is q.
    #[inline(always)]
    pub(crate) fn log_p(&self, state: usize) -> f64 {
        let (shard, row) = self.place(state);
        self.rows[shard][row].log_p
    }

    #[inline(always)]
    pub(crate) fn f(&self, state: usize) -> &'a [f64] {
        let (shard, row) = self.place(state);
        match self.table.width() {
            1 => std::slice::from_ref(&self.rows[shard][row].f),
            width => self.table.shards()[shard].f(row, width),
        }
    }
}
