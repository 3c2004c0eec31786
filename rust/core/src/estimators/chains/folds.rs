//! How chains are grouped, or cut, into folds. It depends on their lengths alone.

use std::hint::select_unpredictable;
use std::ops::Range;

use crate::parallel::split;

/// With fewer, a jackknife replicate would have a fold with only one other to learn from.
pub(crate) const MIN_FOLDS: usize = 4;

/// The jackknife costs the square of this, and gains little from more degrees of freedom.
pub(crate) const MAX_FOLDS: usize = 32;

/// A set of folds, one bit for each.
pub(crate) type FoldSet = u32;
const _: () = assert!(MAX_FOLDS <= FoldSet::BITS as usize);

/// About how many blocks too few chains are cut into. More would be shorter, and less independent.
const BLOCKS: u128 = 8;

/// The lowest and the highest fold of a set, if it has just one or two.
#[inline(always)]
pub(crate) fn few_visitors(set: FoldSet) -> Option<(usize, usize)> {
    let but_lowest = set & set.wrapping_sub(1);
    let are_few = (set != 0) & (but_lowest & but_lowest.wrapping_sub(1) == 0);
    are_few.then_some((set.trailing_zeros() as usize, (set | 1).ilog2() as usize))
}

/// The one other fold that visited a state of fold k: k itself if none did, `n_folds` if several.
#[inline(always)]
pub(crate) fn partner(visitors: FoldSet, k: usize, n_folds: usize) -> usize {
    let few = few_visitors(visitors);
    let (low, high) = few.unwrap_or((k, k));
    select_unpredictable(few.is_some(), low + high - k, n_folds)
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
