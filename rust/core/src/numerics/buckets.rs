//! Sums by a small key.

use std::array;
use std::ops::Add;

/// Neighbouring terms often share a key. They go to different copies of its sum, since an addition
/// that waits for the last one to pass through memory takes a dozen cycles.
const COPIES: usize = 4;

/// `W` sums for each key.
pub(crate) struct Buckets<T, const W: usize>(Vec<[[T; W]; COPIES]>);

impl<T: Copy + Default + Add<Output = T>, const W: usize> Buckets<T, W> {
    pub(crate) fn new(n_keys: usize) -> Self {
        Self(vec![[[T::default(); W]; COPIES]; n_keys])
    }

    /// `turn` counts the calls. Any number gives the same sums, but for rounding.
    #[inline(always)]
    pub(crate) fn add(&mut self, turn: usize, key: usize, terms: [T; W]) {
        let sums = &mut self.0[key][turn % COPIES];
        *sums = plus(*sums, terms);
    }

    /// Each key's sums, over all the parts. There must be at least one.
    pub(crate) fn totals(parts: impl IntoIterator<Item = Self>) -> Vec<[T; W]> {
        let mut totals = Vec::new();
        for part in parts {
            totals.resize(part.0.len(), [T::default(); W]);
            for (total, copies) in totals.iter_mut().zip(part.0) {
                *total = copies.into_iter().fold(*total, plus);
            }
        }
        totals
    }
}

#[inline(always)]
pub(crate) fn plus<T: Copy + Add<Output = T>, const W: usize>(a: [T; W], b: [T; W]) -> [T; W] {
    array::from_fn(|i| a[i] + b[i])
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(100))]

        #[test]
        fn totals_are_the_sums_by_key(
            terms in prop::collection::vec((0..2usize, 0..9usize, 0..5usize, 0..99u64), 0..200),
        ) {
            let (mut parts, mut expected) = ([Buckets::new(5), Buckets::new(5)], [[0; 2]; 5]);
            for (part, turn, key, term) in terms {
                parts[part].add(turn, key, [1, term]);
                expected[key][0] += 1;
                expected[key][1] += term;
            }
            prop_assert_eq!(Buckets::totals(parts), expected);
        }
    }
}
