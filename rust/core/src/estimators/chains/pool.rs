//! The states of all the chains, numbered.

use std::ops::Range;

use crate::error::refuse;
use crate::table::{Numbering, Row, Shard, Table};
use crate::{Accumulator, Result, StateHash, States, memory};

/// How large a log p can count as a function of the state, so that its square stays finite.
pub(super) const MAX_LOG_P: f64 = 1e50;

/// What the review of chains reads of a state: log p, the parts of f, and last its *mark*. That is
/// a number made of its hash, which shows a chain that is slow where the others are flat.
#[inline(always)]
pub(crate) fn columns(hash: StateHash, log_p: f64, f: &[f64], room: &mut [f64]) {
    if let [first, parts @ .., mark] = room {
        *first = log_p.clamp(-MAX_LOG_P, MAX_LOG_P);
        *mark = (hash.high >> 12) as i64 as f64;
        match parts {
            [] => {}
            [only] => *only = f[0],
            _ => parts.copy_from_slice(f),
        }
    }
}

/// A table's states by their [`Numbering`].
pub(crate) struct Pool<'a> {
    table: &'a Table,
    rows: Vec<&'a [Row]>,
    numbering: Numbering,
    len: usize,
    /// They take the last numbers.
    rests: &'a [Rest],
}

/// Stands for a fold's draws of the states that a cap left out, as one state of no mass.
pub(crate) struct Rest {
    pub(crate) log_p: f64,
    pub(crate) log_weight: f64,
    pub(crate) f: Vec<f64>,
}

impl<'a> Pool<'a> {
    pub(crate) fn new(pooled: &'a Accumulator) -> Result<Self> {
        let table = &pooled.table;
        let numbering = Numbering::new(table.shards().len());
        // A rest's number may name a shard that is not there.
        let of_shard = |shard| table.shards().get(shard).map_or(&[][..], Shard::rows);
        let rows = memory::collected((0..table.shards().len().next_power_of_two()).map(of_shard))?;
        let longest = rows.iter().map(|rows| rows.len()).max().unwrap_or(0);
        let Some(len) = numbering.bound(longest) else {
            refuse!("the chains visit more than 2^31 states: thin them");
        };
        Ok(Self {
            table,
            rows,
            numbering,
            len: len as usize,
            rests: &[],
        })
    }

    pub(crate) fn with_rests(self, rests: &'a [Rest]) -> Self {
        Self {
            len: self.len + rests.len(),
            rests,
            ..self
        }
    }

    /// The numbers of the rests.
    pub(super) fn rests(&self) -> Range<usize> {
        self.len - self.rests.len()..self.len
    }

    #[cold]
    fn rest(&self, state: usize) -> &'a Rest {
        &self.rests[state - self.rests().start]
    }

    /// Every state's number, and its row.
    pub(crate) fn rows(&self) -> impl Iterator<Item = (usize, &'a Row)> {
        self.rows.iter().enumerate().flat_map(move |(shard, rows)| {
            let number = move |row| self.numbering.number(shard, row) as usize;
            (0..).map(number).zip(*rows)
        })
    }

    pub(crate) fn number(&self, hash: StateHash) -> Option<u32> {
        let (shard, row) = self.table.locate(hash)?;
        Some(self.numbering.number(shard, row))
    }

    /// A state's [`columns`].
    #[inline(always)]
    pub(crate) fn columns(&self, state: usize, room: &mut [f64]) {
        let (shard, number) = self.numbering.place(state);
        let row = &self.rows[shard][number];
        let f = if room.len() > 3 {
            self.f(state)
        } else {
            std::slice::from_ref(&row.f)
        };
        columns(row.hash, row.log_p, f, room);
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

    pub(crate) fn hash(&self, state: usize) -> StateHash {
        let (shard, row) = self.numbering.place(state);
        self.rows[shard][row].hash
    }

    /// The log p under which the average is wanted.
    pub(super) fn target_log_p(&self, state: usize) -> f64 {
        let (shard, row) = self.numbering.place(state);
        self.table.shards()[shard].target_log_p(row)
    }

    /// The logarithm of the importance weight p/q.
    pub(crate) fn log_weight(&self, state: usize) -> f64 {
        match self.rests().contains(&state) {
            true => self.rest(state).log_weight,
            false => self.target_log_p(state) - self.log_p(state),
        }
    }

    /// The logarithm of the mass that the draws follow, which under a proposal is q.
    #[inline(always)]
    pub(crate) fn log_p(&self, state: usize) -> f64 {
        let (shard, number) = self.numbering.place(state);
        match self.rows[shard].get(number) {
            Some(row) => row.log_p,
            None => self.rest(state).log_p,
        }
    }

    #[inline(always)]
    pub(crate) fn f(&self, state: usize) -> &'a [f64] {
        let (shard, number) = self.numbering.place(state);
        match (self.rows[shard].get(number), self.table.width()) {
            (Some(row), 1) => std::slice::from_ref(&row.f),
            (Some(_), width) => self.table.shards()[shard].f(number, width),
            (None, _) => &self.rest(state).f,
        }
    }
}
