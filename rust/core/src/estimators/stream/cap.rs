//! Dropping the lightest states, from the table and the slices together.

use super::Stream;
use super::walk::DROPPED;
use crate::accumulator::cap::{Rank, is_kept, least_kept};
use crate::chains::pool::Pool;
use crate::table::Numbering;
use crate::{Result, memory};

impl Stream {
    pub(super) fn cap(&self) -> usize {
        self.max_states.unwrap_or(usize::MAX)
    }

    /// The states that the table may reach before it is pruned, so that pruning costs little.
    pub(super) fn limit(&self) -> usize {
        self.cap().saturating_add((self.cap() / 8).max(1024))
    }

    /// Drops any great surplus, and gives `states` their new numbers. Every state left gets a
    /// record. No estimate changes.
    pub(super) fn prune<'a>(&mut self, states: impl Iterator<Item = &'a mut u32>) -> Result<()> {
        let table = &self.table.table;
        if table.len() >= self.limit() {
            self.slices.prepare_to_drop()?;
            let least = least_kept(table, self.cap())?;
            let mut numbers = memory::filled(DROPPED, Pool::new(&self.table)?.len())?;
            let numbering = Numbering::new(table.shards().len());
            for (k, shard) in table.shards().iter().enumerate() {
                let kept = shard
                    .rows()
                    .iter()
                    .enumerate()
                    .filter(|(_, row)| is_kept(least, row));
                for (new, (old, _)) in kept.enumerate() {
                    numbers[numbering.number(k, old) as usize] = numbering.number(k, new);
                }
            }
            self.keep_only(least);
            self.slices.renumber(&numbers);
            states.for_each(|state| *state = *numbers.get(*state as usize).unwrap_or(&DROPPED));
        }
        self.slices.cover(Pool::new(&self.table)?.len())
    }

    /// Drops the table's states below a rank, with their draws.
    pub(super) fn keep_only(&mut self, least: Option<Rank>) {
        self.floor = least.or(self.floor);
        let table = &mut self.table.table;
        table.retain(|row| is_kept(least, row));
        let rows = table.shards().iter().flat_map(|shard| shard.rows());
        self.table.n_draws = rows.map(|row| row.count).sum();
    }
}
