//! Inclusion probabilities in proportion to size.

use super::lowest::Lowest;
use crate::Result;
use crate::error::refuse;

/// Fills `chances` with numbers in proportion to `sizes`, but capped at 1, that sum to `n`.
///
/// ```
/// let mut chances = [0.0; 3];
/// sumwise_core::designs::inclusion_probabilities(&[1.0, 1.0, 8.0], 2, &mut chances)?;
/// assert_eq!(chances, [0.5, 0.5, 1.0]);
/// # Ok::<(), sumwise_core::Error>(())
/// ```
pub fn inclusion_probabilities(sizes: &[f64], n: usize, chances: &mut [f64]) -> Result<()> {
    if chances.len() != sizes.len() || !(1..=sizes.len()).contains(&n) {
        refuse!("n must be from 1 to the number of sizes, and each size needs a chance");
    }
    let (mut positive, mut lowest) = (0, Lowest::new(n)?);
    for (unit, &size) in (0..).zip(sizes) {
        if !(0.0..f64::INFINITY).contains(&size) {
            refuse!("p[{unit}] is {size}: it must be finite and not negative");
        }
        positive += usize::from(size > 0.0);
        if -size < lowest.bound {
            lowest.offer(-size, unit);
        }
    }
    if positive < n {
        refuse!("n is {n}, but p is positive for {positive} units: lower n, or raise some p");
    }
    let mut largest = lowest.finish();
    largest.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
    let (free, rest) = if positive == n {
        (1, -largest[0].0)
    } else {
        below_the_cap(sizes, largest.iter().map(|entry| -entry.0), -largest[0].0)
    };
    if rest.is_infinite() {
        refuse!("the sum of p overflows: divide p by its largest entry");
    }
    for (chance, size) in chances.iter_mut().zip(sizes) {
        let share = size / rest * free as f64;
        // A unit that rounding keeps just short of certainty would count as a random one.
        *chance = if share > 1.0 - 8.0 * f64::EPSILON {
            1.0
        } else {
            share
        };
    }
    Ok(())
}

/// The places left when the certain units have theirs, and the total size of the other units.
///
/// Only the n `largest` can be certain. Going up from the `least` of them adds sizes and never
/// subtracts one, so none is lost to rounding.
fn below_the_cap(sizes: &[f64], largest: impl Iterator<Item = f64>, least: f64) -> (usize, f64) {
    let mut rest = sum(sizes, |size| if size <= least { size } else { 0.0 });
    let (mut free, mut carried) = (0, 0.0);
    for size in largest {
        if size > least {
            if size * free as f64 > rest {
                break;
            }
            // Kahan's summation, since these terms may be many and alike.
            let next = rest + (size - carried);
            (carried, rest) = ((next - rest) - (size - carried), next);
        }
        free += 1;
    }
    (free, rest)
}

/// A pairwise sum, whose rounding does not grow with the number of terms.
pub(super) fn sum(items: &[f64], term: impl Fn(f64) -> f64 + Copy) -> f64 {
    if items.len() <= 32 {
        return items.iter().map(|&item| term(item)).sum();
    }
    let (left, right) = items.split_at(items.len() / 2);
    sum(left, term) + sum(right, term)
}

#[inline]
pub(super) fn check_chance(unit: u64, chance: f64) -> Result<()> {
    if !(0.0..=1.0).contains(&chance) {
        refuse!("the chance of unit {unit} is {chance}: it must be from 0 to 1");
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chances<const N: usize>(sizes: [f64; N], n: usize) -> [f64; N] {
        let mut chances = [f64::NAN; N];
        inclusion_probabilities(&sizes, n, &mut chances).unwrap();
        chances
    }

    #[test]
    fn capping_one_unit_can_cap_the_next() {
        let sizes = [1e300, 1.0, 0.0, 1e100, 3.0];
        assert_eq!(chances(sizes, 3), [1.0, 0.25, 0.0, 1.0, 0.75]);
    }

    #[test]
    fn ties_share_the_places() {
        assert_eq!(
            chances([2.0, 2.0, 9.0, 2.0, 2.0], 4)[..3],
            [0.75, 0.75, 1.0]
        );
    }

    #[test]
    fn a_census_is_certain_whatever_the_rounding() {
        assert_eq!(chances([0.1; 49], 49), [1.0; 49]);
    }
}
