//! How chains are grouped, or cut, into folds.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::ChainOptions;
use crate::Result;
use crate::blocks::Review;
use crate::error::refuse;
use crate::parallel::split;
use crate::report::report;

/// With fewer, a jackknife replicate would have a fold with only one other to learn from.
pub(crate) const MIN_FOLDS: usize = 4;

/// The jackknife costs the square of this, and gains little from more degrees of freedom.
pub(crate) const MAX_FOLDS: usize = 32;

/// A set of folds, one bit for each.
pub(crate) type FoldSet = u32;
const _: () = assert!(MAX_FOLDS <= FoldSet::BITS as usize);

/// About how many blocks too few chains are cut into. More would be shorter, and less independent.
pub(crate) const BLOCKS: u128 = 8;

/// Student's quantile is then within 9% of the normal one.
const WANTED_FOLDS: f64 = 16.0;

/// The shortest piece that a chain is cut into by choice, in autocorrelation times and in draws.
const MIN_TIMES_PER_PIECE: f64 = 8.0;
const MIN_DRAWS_PER_PIECE: f64 = 32.0;

/// Refuses too few draws to fill the folds.
pub(crate) fn check_draws(n_draws: u64) -> Result<()> {
    if n_draws < MIN_FOLDS as u64 {
        refuse!("the chains hold {n_draws} draws: error bars need at least {MIN_FOLDS}");
    }
    Ok(())
}

/// The lowest and the highest fold of a set, if it has just one or two.
#[inline(always)]
pub(crate) fn few_visitors(set: FoldSet) -> Option<(usize, usize)> {
    let but_lowest = set & set.wrapping_sub(1);
    let are_few = (set != 0) & (but_lowest & but_lowest.wrapping_sub(1) == 0);
    are_few.then_some((set.trailing_zeros() as usize, (set | 1).ilog2() as usize))
}

/// The one fold but k that teaches a state: k itself if none does, `n_folds` if several.
#[inline(always)]
pub(crate) fn partner(teachers: FoldSet, k: usize, n_folds: usize) -> usize {
    let others = teachers & !(1 << k);
    let only = select_unpredictable(others == 0, k, others.trailing_zeros() as usize);
    select_unpredictable(others & others.wrapping_sub(1) == 0, only, n_folds)
}

report! {
    /// How long the chains remember, which decides how they are cut.
    #[derive(Clone, Copy, Debug)]
    pub struct Memory {
        /// The most stretches that count as independent.
        pub n_batches: usize,
        /// The longest autocorrelation time.
        pub longest: f64,
        /// The same but for f, so that its parts have little effect on each other.
        pub of_state: f64,
    }
}

impl Memory {
    pub(crate) fn of(review: &Review, options: &ChainOptions) -> Self {
        let times = &review.autocorrelation_time;
        let own = Self {
            n_batches: review.n_batches,
            longest: times.iter().copied().fold(1.0, f64::max),
            of_state: times[0].max(times[times.len() - 1]).max(1.0),
        };
        options
            .like
            .filter(|like| own.longest <= 2.0 * like.longest)
            .unwrap_or(own)
    }
}

/// How finely chains are cut into pieces that count as chains.
#[derive(Clone, Copy)]
pub(crate) struct Cut {
    /// The pieces in all that are sought, and the most that count as independent.
    pub(crate) wanted: f64,
    pub(crate) allowed: f64,
}

impl Cut {
    pub(crate) fn new(review: &Review, options: &ChainOptions) -> Self {
        if options.is_cut_finely {
            let most = MAX_FOLDS as f64;
            return Self {
                wanted: most,
                allowed: most,
            };
        }
        let memory = Memory::of(review, options);
        let shortest = (MIN_TIMES_PER_PIECE * memory.longest).max(MIN_DRAWS_PER_PIECE);
        let allowed = (review.n_draws as f64 / shortest).min(memory.n_batches as f64);
        Self {
            wanted: WANTED_FOLDS,
            // Too few chains are cut whatever their autocorrelation.
            allowed: if review.is_cut && allowed < 1.5 * BLOCKS as f64 {
                0.0
            } else {
                allowed
            },
        }
    }

    /// The pieces of chains that have this share of the draws, and are cut at the same times.
    pub(crate) fn pieces(self, share: f64, n_chains: usize) -> usize {
        // Rounded up, unless it is only a little over: enough chains of about one length stay whole.
        let wanted = (self.wanted * share - 0.3).ceil();
        (wanted.min(self.allowed * share / n_chains as f64 + 1e-9) as usize).max(1)
    }
}

/// The chains of each fold. Neighbours stay together, in case they are related.
pub(crate) fn groups(n_chains: usize) -> impl Iterator<Item = Range<usize>> {
    split(0..n_chains, n_chains.clamp(1, MAX_FOLDS)).filter(|group| !group.is_empty())
}

/// The draws of each fold, for chains that lie one after another. No length may be 0.
pub(crate) fn stretches(lengths: &[usize]) -> Vec<Range<usize>> {
    let total = lengths.iter().sum::<usize>() as u128;
    let (mut folds, mut start) = (Vec::new(), 0);
    for group in groups(lengths.len()) {
        let length: usize = lengths[group].iter().sum();
        let blocks = match lengths.len() {
            MIN_FOLDS.. => 1,
            _ => (((BLOCKS * length as u128 + total / 2) / total) as usize).clamp(1, length),
        };
        folds.extend(split(start..start + length, blocks));
        start += length;
    }
    folds
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn folds_tile_the_draws(lengths in prop_oneof![
            prop::collection::vec(1..12usize, 1..5),
            prop::collection::vec(1..1000usize, 1..100),
        ]) {
            let (folds, total) = (stretches(&lengths), lengths.iter().sum::<usize>());
            prop_assert!((MIN_FOLDS.min(total)..=MAX_FOLDS).contains(&folds.len()));
            prop_assert!(folds.iter().all(|fold| !fold.is_empty()));
            prop_assert!(folds.into_iter().flatten().eq(0..total));
        }
    }
}
