//! The faults among a few neighbouring components, for which a table is quicker to make than to keep.

use super::LEAST_CHANCE;
use crate::random::{self, Generator};

pub(super) const SIZE: usize = 16;

/// The chance of each number of faults, from 0.
pub(super) fn count_chances(components: impl Iterator<Item = f64>) -> [f64; SIZE + 1] {
    let mut chances = [0.0; SIZE + 1];
    chances[0] = 1.0;
    for (before, chance) in components.enumerate() {
        for count in (0..=before).rev() {
            chances[count + 1] += chances[count] * chance;
            chances[count] *= 1.0 - chance;
        }
    }
    chances.map(|chance| if chance < LEAST_CHANCE { 0.0 } else { chance })
}

/// Picks `count` components in increasing order, each set in proportion to its product of odds.
pub(super) fn place(odds: &[f64], count: usize, rng: &mut Generator, mut take: impl FnMut(usize)) {
    if count == 1 {
        return take(first_of(&sums_from(odds, &[1.0; SIZE + 1]), 0, rng));
    }
    let mut tables = [[1.0; SIZE + 1]; SIZE + 1];
    for size in 1..=count {
        tables[size] = sums_from(odds, &tables[size - 1]);
    }
    let mut start = 0;
    for table in tables[1..=count].iter().rev() {
        start = first_of(table, start, rng) + 1;
        take(start - 1);
    }
}

/// At i, the sum of the products over all sets of some size among the components from i on, given
/// the same for sets that are one smaller.
#[inline]
fn sums_from(odds: &[f64], smaller: &[f64; SIZE + 1]) -> [f64; SIZE + 1] {
    let mut sums = [0.0; SIZE + 1];
    for (i, odds) in odds.iter().enumerate().rev() {
        sums[i] = sums[i + 1] + odds * smaller[i + 1];
    }
    sums
}

/// The first member of a set that lies from `start` on. The sums fall by each one's share.
#[inline]
fn first_of(sums: &[f64; SIZE + 1], start: usize, rng: &mut Generator) -> usize {
    let level = random::uniform(rng) * sums[start];
    sums[1..].iter().filter(|&&sum| sum > level).count()
}
