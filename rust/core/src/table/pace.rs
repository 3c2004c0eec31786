//! How to take the next round of a batch, judged from the last.

/// The draws that a thread takes in the first round, which shows how often states repeat.
const FIRST_STRETCH: usize = 1 << 10;

/// The most records that a thread should gather in a later round, so that they stay in cache.
pub(super) const RECORDS_PER_STRETCH: usize = 1 << 14;

/// Tallying gains from a long stretch. Without it, this many records for each shard are enough.
const RECORDS_PER_DELIVERY: usize = 1 << 11;

/// The rounds to go without tallying, after it has found few repeats.
const REST: u32 = 127;

/// A shard grows at most this many times over at once, since a batch may change its ways.
const MOST_GROWTH: usize = 3;

/// What a round did, over all threads.
#[derive(Clone, Copy)]
pub(super) struct Round {
    pub(super) n_entries: usize,
    pub(super) n_records: usize,
}

pub(super) struct Pace {
    /// The entries of the batch that each thread should take.
    pub(super) stretch: usize,
    n_shards: usize,
    /// The entries still to come in this transaction.
    n_left: usize,
    /// The new states for each entry of the last round.
    novelty: Option<f64>,
    resting: u32,
}

impl Pace {
    pub(super) fn new(n_entries: usize, n_shards: usize) -> Self {
        Self {
            stretch: FIRST_STRETCH,
            n_shards,
            n_left: n_entries,
            novelty: None,
            resting: 1,
        }
    }

    /// Whether summing each stretch's repeats first is likely to pay.
    pub(super) fn tallies(&self) -> bool {
        self.resting == 0
    }

    /// Whether enough records repeat a state that a pass of their own is likely to pay.
    pub(super) fn expects_repeats(&self) -> bool {
        self.novelty.is_none_or(|novelty| novelty < 0.93)
    }

    /// The rows that a shard will have at the end, if it has `len` before this round's `n_records`.
    /// Growing to that at once spares most of the copying and indexing that small steps take.
    pub(super) fn foresee(&self, round: Round, len: usize, n_records: usize) -> usize {
        let Some(novelty) = self.novelty else {
            return len + n_records;
        };
        let novelty = novelty.min(round.n_records as f64 / round.n_entries as f64);
        let coming = novelty * self.n_left as f64 / self.n_shards as f64;
        // The shards' shares differ by chance.
        let coming = (coming + 4.0 * coming.sqrt()) as usize;
        len.saturating_add(coming)
            .min(MOST_GROWTH * (len + n_records.max(RECORDS_PER_STRETCH)))
    }

    pub(super) fn learn(&mut self, round: Round, n_new: usize) {
        let per_entry = |n: usize| n as f64 / round.n_entries as f64;
        self.resting = match self.resting {
            0 if per_entry(round.n_records) > 0.5 => REST,
            0 | 1 => u32::from(per_entry(n_new) > 0.99),
            rounds => rounds - 1,
        };
        self.stretch = match self.tallies() {
            true => (RECORDS_PER_STRETCH as f64 / per_entry(round.n_records)) as usize,
            false => RECORDS_PER_STRETCH.min(RECORDS_PER_DELIVERY * self.n_shards),
        };
        self.n_left = self.n_left.saturating_sub(round.n_entries);
        self.novelty = Some(per_entry(n_new));
    }
}
