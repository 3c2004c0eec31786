//! The states that a batch added, in the order in which they first came.

use std::ops::Range;

use super::insert::Ledger;
use crate::{Result, memory};

/// Each new state's first position and its shard. A shard's own rows are in this order already.
#[derive(Default)]
pub(crate) struct Arrivals {
    pub(crate) positions: Vec<usize>,
    pub(crate) shards: Vec<u16>,
}

impl Arrivals {
    /// Takes over the positions that the shards noted in a round over this range.
    ///
    /// A bit for each position gives its rank among them, several times as fast as sorting does.
    pub(super) fn collect(&mut self, range: Range<usize>, ledgers: &mut [Ledger]) -> Result<()> {
        let word_and_bit = |position: usize| {
            let offset = position - range.start;
            (offset / 64, 1u64 << (offset % 64))
        };
        let mut words = memory::filled(0, range.len().div_ceil(64))?;
        for &position in ledgers
            .iter()
            .flat_map(|ledger| ledger.arrivals.iter().flatten())
        {
            let (word, bit) = word_and_bit(position);
            words[word] |= bit;
        }
        let mut len = self.positions.len();
        let ranks = memory::collected(words.iter().map(|word| {
            let first = len;
            len += word.count_ones() as usize;
            first
        }))?;
        self.positions.try_reserve(len - self.positions.len())?;
        self.shards.try_reserve(len - self.shards.len())?;
        self.positions.resize(len, 0);
        self.shards.resize(len, 0);
        let (positions, shards) = (&mut self.positions[..], &mut self.shards[..]);
        for (shard, ledger) in (0..).zip(ledgers) {
            for position in ledger.arrivals.iter_mut().flat_map(|noted| noted.drain(..)) {
                let (word, bit) = word_and_bit(position);
                let rank = ranks[word] + (words[word] & (bit - 1)).count_ones() as usize;
                (positions[rank], shards[rank]) = (position, shard);
            }
        }
        Ok(())
    }
}
