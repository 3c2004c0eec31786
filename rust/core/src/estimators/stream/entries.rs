//! Reading draws that have masses, and entering their states into the table.

use std::borrow::Cow;

use super::Stream;
use super::walk::DROPPED;
use crate::accumulator::cap::Rank;
use crate::chains::pool::{self, Pool};
use crate::table::is_sound_f;
use crate::{
    Draws, Interrupt, Masses, Numbers, Quantity, Result, StateHash, States, memory, parallel,
};

/// Fewer bytes of states than this do not repay a thread to hash them.
const MIN_BYTES_PER_THREAD: usize = 1 << 18;

/// What each entry of a batch brings. Those whose count is 0 may hold anything.
pub(super) struct Entries<'a> {
    pub(super) hashes: Vec<StateHash>,
    /// In the table, or [`DROPPED`].
    pub(super) numbers: Vec<u32>,
    /// The log masses that the chains follow.
    log_p: Cow<'a, [f64]>,
    /// Under a proposal, the log of p/q.
    pub(super) log_weights: Vec<f64>,
    f: Cow<'a, [f64]>,
}

impl Entries<'_> {
    /// An entry's columns but for the features.
    #[inline(always)]
    pub(super) fn columns(&self, entry: usize, row: &mut [f64], width: usize, log_scale: f64) {
        let (f, (reviewed, weighted)) = (
            &self.f[entry * width..][..width],
            row.split_at_mut(width + 2),
        );
        pool::columns(self.hashes[entry], self.log_p[entry], f, reviewed);
        weighted_columns(|| self.log_weights[entry] - log_scale, f, weighted);
    }
}

/// w and w·f, if there is room for them.
#[inline(always)]
pub(super) fn weighted_columns(log_weight: impl FnOnce() -> f64, f: &[f64], room: &mut [f64]) {
    if let [w, terms @ ..] = room {
        *w = log_weight().exp();
        terms.iter_mut().zip(f).for_each(|(term, f)| *term = *w * f);
    }
}

/// Numbers as `f64`, without a copy if they are.
pub(super) fn reals(numbers: Numbers<'_>) -> Result<Cow<'_, [f64]>> {
    if let Numbers::F64(reals) = numbers {
        return Ok(reals.into());
    }
    let mut reals = memory::zeros(numbers.len())?;
    numbers.copy_into(0, &mut reals);
    Ok(reals.into())
}

fn logs(masses: Masses<'_>) -> Result<Cow<'_, [f64]>> {
    let mut logs = reals(masses.numbers())?;
    if let Masses::Linear(_) = masses {
        logs = memory::collected(logs.iter().map(|mass| mass.ln()))?.into();
    }
    Ok(logs)
}

impl Stream {
    /// Has the table check the draws and take their states. If that fails, nothing has changed.
    pub(super) fn enter<'a, 'f: 'a>(
        &mut self,
        draws: &Draws<'a>,
        f: Quantity<'f>,
    ) -> Result<Entries<'a>> {
        draws.checked_total(self.n_draws)?;
        let (hashes, log_p) = (self.hashes_of(&draws.states)?, logs(draws.masses)?);
        let mut log_weights = Vec::new();
        if let Some(target) = draws.target {
            log_weights = memory::collected(logs(target)?.iter().zip(&*log_p).map(|(p, q)| p - q))?;
        }
        let values = match f {
            Quantity::Values(_, values) => Some(reals(values)?),
            Quantity::None => Some(Cow::default()),
            Quantity::Function(_) => None,
        };
        // Most draws of a long run are of states that the cap would only drop again. They pass the
        // table by, unless it has a fault to find in them or a function to call.
        let is_sound = |f: &Cow<[f64]>| {
            is_sound_f(f)
                && is_sound_f(&log_p)
                && log_weights.iter().all(|&log| log < f64::INFINITY)
        };
        let mut entering = None;
        if self.floor.is_some() && values.as_ref().is_some_and(is_sound) {
            let count = |i: usize| draws.counts.map_or(1, |counts| counts[i]);
            let kept = |i: usize| count(i) * u64::from(!self.is_below_floor(hashes[i], log_p[i]));
            entering = Some(memory::collected((0..hashes.len()).map(kept))?);
        }
        let counts = entering.as_deref().or(draws.counts);
        let mut numbers = memory::zeros(hashes.len())?;
        let hashed = Draws {
            states: States::hashes(&hashes),
            counts,
            ..*draws
        };
        (self.table).update_or_fault(&hashed, f, Some(&mut numbers), &mut Interrupt::never())?;
        for (number, &count) in numbers.iter_mut().zip(counts.unwrap_or_default()) {
            *number = if count > 0 { *number } else { DROPPED };
        }
        let f = values.map_or_else(|| self.f_of(&numbers).map(Cow::Owned), Ok)?;
        Ok(Entries {
            hashes,
            numbers,
            log_p,
            log_weights,
            f,
        })
    }

    /// Whether a draw cannot be of a state that is kept, or that ever will be.
    #[inline(always)]
    pub(super) fn is_below_floor(&self, hash: StateHash, log_p: f64) -> bool {
        let is_exact = self.table.table.discrepancy.log_p == 0.0;
        self.floor.is_some_and(|Rank(least, least_hash)| {
            // A state's first log p may have been higher, by up to the tolerance.
            (log_p + self.table.settings().tolerance < least)
                | (is_exact & (log_p == least) & (hash < least_hash))
        })
    }

    fn hashes_of(&self, states: &States) -> Result<Vec<StateHash>> {
        let most = (states.len() * states.bytes_per_state() / MIN_BYTES_PER_THREAD).max(1);
        let threads = self.table.table.shards().len().min(most);
        let (mut hashes, chunk) = (
            memory::filled(StateHash::default(), states.len())?,
            parallel::chunk_len(states.len(), threads),
        );
        let chunks = (0..).step_by(chunk).zip(hashes.chunks_mut(chunk));
        let outcomes = parallel::map(threads, chunks, |(start, hashes)| {
            states.hash_into(start, hashes)
        });
        outcomes
            .into_iter()
            .collect::<Result<()>>()
            .map(|()| hashes)
    }

    /// The f that the table holds for each of these states.
    fn f_of(&self, states: &[u32]) -> Result<Vec<f64>> {
        let (pool, width) = (Pool::new(&self.table)?, self.table.width());
        let mut f = memory::zeros(states.len() * width)?;
        for (row, &state) in f.chunks_exact_mut(width.max(1)).zip(states) {
            if state != DROPPED {
                row.copy_from_slice(pool.f(state as usize));
            }
        }
        Ok(f)
    }
}
