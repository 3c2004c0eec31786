//! How chains are grouped, or cut, into folds. It depends on their lengths alone.

use std::ops::Range;

/// With fewer, a jackknife replicate would have a fold with only one other to learn from.
pub(super) const MIN_FOLDS: usize = 4;

/// The jackknife costs the square of this, and gains little from more degrees of freedom.
pub(super) const MAX_FOLDS: usize = 32;

/// About how many blocks too few chains are cut into. More would be shorter, and less independent.
const BLOCKS: usize = 8;

/// `range` in `parts` nearly equal pieces.
fn split(range: Range<usize>, parts: usize) -> impl Iterator<Item = Range<usize>> {
    let (whole, rest) = (range.len() / parts, range.len() % parts);
    let bound = move |part: usize| range.start + part * whole + part * rest / parts;
    (0..parts).map(move |part| bound(part)..bound(part + 1))
}

/// The chains of each fold. Neighbours stay together, in case they are related.
pub(super) fn groups(n_chains: usize) -> impl Iterator<Item = Range<usize>> {
    split(0..n_chains, n_chains.min(MAX_FOLDS))
}

/// The draws of each fold, for chains that lie one after another. No length may be 0.
pub(super) fn stretches(lengths: &[usize]) -> Vec<Range<usize>> {
    let total: usize = lengths.iter().sum();
    let (mut folds, mut start) = (Vec::new(), 0);
    for group in groups(lengths.len()) {
        let length: usize = lengths[group].iter().sum();
        let blocks = match lengths.len() {
            MIN_FOLDS.. => 1,
            _ => ((BLOCKS * length + total / 2) / total).clamp(1, length),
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
