//! A number for each state, and a round's optional third step: give each draw that of its state.

use std::ops::Range;

use super::gather::{Gatherer, Stretch, stretches};
use super::undo::Changes;
use crate::{Result, memory, parallel};

/// A state keeps its number while the table grows.
///
/// The low bits name the shard and the rest the row, so a few numbers go unused.
#[derive(Clone, Copy)]
pub(crate) struct Numbering {
    shard_bits: u32,
}

impl Numbering {
    pub(crate) fn new(n_shards: usize) -> Self {
        Self {
            shard_bits: n_shards.next_power_of_two().ilog2(),
        }
    }

    /// What the numbers stay below, if no shard has more rows than this. `None` if they overflow.
    pub(crate) fn bound(self, n_rows: usize) -> Option<u32> {
        u32::try_from((n_rows as u64) << self.shard_bits).ok()
    }

    #[inline(always)]
    pub(crate) fn number(self, shard: usize, row: usize) -> u32 {
        (row << self.shard_bits | shard) as u32
    }

    /// The shard and the row.
    #[inline(always)]
    pub(crate) fn place(self, number: usize) -> (usize, usize) {
        let shard = number & ((1 << self.shard_bits) - 1);
        (shard, number >> self.shard_bits)
    }
}

/// Numbers the draws of a round, from the rows that the shards found for its records.
pub(super) fn number_round(
    gatherers: &[Gatherer],
    all_changes: &[Changes],
    range: Range<usize>,
    numbers: &mut [u32],
) -> Result<()> {
    let mut found: Vec<&[u32]> = all_changes
        .iter()
        .filter_map(|l| l.rows.as_deref())
        .collect();
    let stretches = stretches(range, gatherers.len(), Some(numbers));
    let tasks = gatherers.iter().zip(stretches).map(|(gatherer, stretch)| {
        let shares = found.iter_mut().zip(&gatherer.routed);
        let rows = shares.filter_map(|(rows, records)| rows.split_off(..records.len()));
        (gatherer, rows.collect::<Vec<_>>(), stretch)
    });
    let number =
        |(gatherer, rows, stretch): (_, Vec<_>, _)| number_stretch(gatherer, &rows, stretch);
    (parallel::map(gatherers.len(), tasks, number).into_iter()).collect()
}

/// `rows` has, for each shard, the row of each record that the gatherer routed there.
fn number_stretch(gatherer: &Gatherer, rows: &[&[u32]], stretch: Stretch) -> Result<()> {
    let (numbering, numbers) = (
        Numbering::new(rows.len()),
        stretch.numbers.unwrap_or_default(),
    );
    let shards = gatherer.routed.iter().zip(rows).enumerate();
    let firsts = shards.flat_map(|(shard, (records, &rows))| {
        records.iter().zip(rows).map(move |(record, &row)| {
            let offset = record.position - stretch.range.start;
            (offset, numbering.number(shard, row as usize))
        })
    });
    if !gatherer.has_tallied {
        firsts.for_each(|(offset, number)| numbers[offset] = number);
        return Ok(());
    }
    // So far each draw has the number of its tally, and each tally has made one record.
    let mut of_tally = memory::filled(0, gatherer.n_records())?;
    firsts.for_each(|(offset, number)| of_tally[numbers[offset] as usize] = number);
    (numbers.iter_mut()).for_each(|number| *number = of_tally[*number as usize]);
    Ok(())
}
