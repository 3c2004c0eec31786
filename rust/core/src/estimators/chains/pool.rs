//! The states of all the chains, numbered.

use crate::error::refuse;
use crate::table::{Numbering, Row, Table};
use crate::{Accumulator, Result, StateHash, States, memory};

/// A table's states by their [`Numbering`].
pub(crate) struct Pool<'a> {
    table: &'a Table,
    rows: Vec<&'a [Row]>,
    numbering: Numbering,
    len: usize,
}

impl<'a> Pool<'a> {
    pub(crate) fn new(pooled: &'a Accumulator) -> Result<Self> {
        let table = &pooled.table;
        let rows = memory::collected(table.shards().iter().map(|shard| shard.rows()))?;
        let numbering = Numbering::new(rows.len());
        let longest = rows.iter().map(|rows| rows.len()).max().unwrap_or(0);
        let Some(len) = numbering.bound(longest) else {
            refuse!("the chains visit more than 2^31 states: thin them");
        };
        Ok(Self {
            table,
            rows,
            numbering,
            len: len as usize,
        })
    }

    /// Every number is below this.
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// Fills `states` with the number of each hash.
    pub(crate) fn number_all(&self, hashes: &[StateHash], states: &mut [u32]) -> Result<()> {
        let number = |shard, row| self.numbering.number(shard, row);
        if self.table.locate_all(hashes, states, number).is_none() {
            refuse!("states holds one that pooled has not taken: give both the same draws");
        }
        Ok(())
    }

    /// The number of each state.
    pub(super) fn number_states(&self, states: &States) -> Result<Vec<u32>> {
        const BLOCK: usize = 256;
        let (mut numbers, mut hashes) = (
            memory::filled(0, states.len())?,
            [StateHash::default(); BLOCK],
        );
        for (start, numbers) in (0..).step_by(BLOCK).zip(numbers.chunks_mut(BLOCK)) {
            let hashes = &mut hashes[..numbers.len()];
            states.hash_into(start, hashes)?;
            self.number_all(hashes, numbers)?;
        }
        Ok(numbers)
    }

    pub(super) fn hash(&self, state: usize) -> StateHash {
        let (shard, row) = self.numbering.place(state);
        self.rows[shard][row].hash
    }

    /// The log p under which the average is wanted.
    pub(super) fn target_log_p(&self, state: usize) -> f64 {
        let (shard, row) = self.numbering.place(state);
        self.table.shards()[shard].target_log_p(row)
    }

    /// The logarithm of the importance weight p/q.
    pub(super) fn log_weight(&self, state: usize) -> f64 {
        self.target_log_p(state) - self.log_p(state)
    }

    /// The logarithm of the mass that the draws follow, which under a proposal is q.
    #[inline(always)]
    pub(crate) fn log_p(&self, state: usize) -> f64 {
        let (shard, row) = self.numbering.place(state);
        self.rows[shard][row].log_p
    }

    #[inline(always)]
    pub(crate) fn f(&self, state: usize) -> &'a [f64] {
        let (shard, row) = self.numbering.place(state);
        match self.table.width() {
            1 => std::slice::from_ref(&self.rows[shard][row].f),
            width => self.table.shards()[shard].f(row, width),
        }
    }
}
