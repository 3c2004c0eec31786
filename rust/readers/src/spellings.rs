//! A watch for one number written in two ways: `1.1` and `1.10` may be meant as two states.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use sumwise_core::{Result, StateHash, memory};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::fault::excerpt;

/// The watch ends after this many distinct numbers, so that its memory is fixed.
const MOST_NUMBERS: usize = 1 << 15;
const SLOTS: usize = 4 * MOST_NUMBERS;
const SMALL_COLUMNS: usize = 1 << 14;

/// The first spelling of each number in each column of one file. Threads share it.
pub(crate) struct Spellings {
    /// An open-addressed set of the accepted spellings' fingerprints, read without the lock.
    accepted: Vec<AtomicU64>,
    /// For each column, a bit for each plain integer from -32 to 31 that is accepted.
    small: Vec<AtomicU64>,
    first: Mutex<HashMap<(usize, StateHash), String>>,
    is_full: AtomicBool,
}

impl Spellings {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self {
            accepted: memory::collected((0..SLOTS).map(|_| AtomicU64::new(0)))?,
            small: memory::collected((0..SMALL_COLUMNS).map(|_| AtomicU64::new(0)))?,
            first: Mutex::default(),
            is_full: AtomicBool::new(false),
        })
    }

    /// The word and the bit that say if a small plain integer is accepted, without hashing it.
    #[inline(always)]
    pub(crate) fn flag(&self, column: usize, integer: i64) -> Option<(&AtomicU64, u64)> {
        let word = self.small.get(column)?;
        (-32..32)
            .contains(&integer)
            .then(|| (word, 1 << (integer + 32)))
    }

    /// Whether this spelling has yet to be shown to `earlier`.
    #[inline(always)]
    pub(crate) fn is_new(&self, column: usize, spelling: &[u8]) -> bool {
        !self.is_full.load(Relaxed) && self.vacancy(column, spelling).is_some()
    }

    /// Accepts the spelling, or returns another that this number had before.
    #[cold]
    pub(crate) fn earlier(
        &self,
        column: usize,
        spelling: &[u8],
        number: StateHash,
    ) -> Option<String> {
        let mut first = self.first.lock().unwrap_or_else(PoisonError::into_inner);
        let (slot, fingerprint) = self.vacancy(column, spelling)?;
        if let Some(earlier) = first.get(&(column, number)) {
            return Some(earlier.clone());
        }
        if first.len() == MOST_NUMBERS || first.try_reserve(1).is_err() {
            self.is_full.store(true, Relaxed);
            return None;
        }
        first.insert((column, number), excerpt(spelling));
        slot.store(fingerprint, Relaxed);
        None
    }

    /// Where the spelling's fingerprint belongs, if it is not in the set.
    #[inline(always)]
    fn vacancy(&self, column: usize, spelling: &[u8]) -> Option<(&AtomicU64, u64)> {
        let seed = (column as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let fingerprint = xxh3_64_with_seed(spelling, seed) | 1 << 63;
        let mut index = fingerprint as usize;
        loop {
            let slot = &self.accepted[index % SLOTS];
            match slot.load(Relaxed) {
                found if found == fingerprint => return None,
                0 => return Some((slot, fingerprint)),
                _ => index = index.wrapping_add(1),
            }
        }
    }
}
