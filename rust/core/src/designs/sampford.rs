//! Sampford's design: a fixed number of distinct units, with exactly the given chances.
//!
//! A set s has probability in proportion to Π θᵢ · Σ (1 − πᵢ) over its units, where πᵢ is the chance
//! and θᵢ = πᵢ/(1 − πᵢ) (Sampford 1967, "On sampling without replacement with unequal probabilities
//! of selection", Biometrika 54). Sampford's own procedure starts again at any repeat, and never
//! ends for a large sample. The two here take a few passes over the units at worst.

use super::inclusion::{check_chance, sum};
use super::lowest::Lowest;
use super::push;
use crate::error::refuse;
use crate::random::{Generator, uniform, uniform_open};
use crate::{Result, memory};

/// Distinct units, of which unit i is one with chance `chances[i]`. The chances must sum to a whole
/// number, as those from [`inclusion_probabilities`](crate::designs::inclusion_probabilities) do.
pub fn without_replacement(chances: &[f64], rng: &mut Generator) -> Result<Vec<u64>> {
    let (mut certain, mut spread) = (Vec::new(), 0.0);
    for (unit, &chance) in (0..).zip(chances) {
        check_chance(unit, chance)?;
        spread += chance * (1.0 - chance);
        if chance == 1.0 {
            push(&mut certain, unit)?;
        }
    }
    let total = sum(chances, |chance| chance);
    if (total - total.round()).abs() > 1e-11 * total {
        refuse!("the chances sum to {total}: they must sum to a whole number");
    }
    let n = total.round() as usize - certain.len();
    if n == 0 {
        return Ok(certain);
    }
    let mut units = loop {
        // Each is accepted often on its own side of this line, and rarely far on the other.
        let attempt = if spread < 1.0 {
            by_coin_flips(chances, n, spread, rng)?
        } else {
            by_ranking(chances, n, rng)?
        };
        if let Some(units) = attempt {
            break units;
        }
    };
    units.try_reserve_exact(certain.len())?;
    units.extend(certain);
    units.sort_unstable();
    Ok(units)
}

/// Picks a unit k in proportion to πₖ(1 − πₖ), flips a coin for each other unit, and accepts if that
/// makes `n`. Summed over k, the probability of a set is Sampford's.
fn by_coin_flips(
    chances: &[f64],
    n: usize,
    spread: f64,
    rng: &mut Generator,
) -> Result<Option<Vec<u64>>> {
    let mut ahead = uniform(rng) * spread;
    let Some(picked) = chances.iter().position(|chance| {
        ahead -= chance * (1.0 - chance);
        ahead < 0.0
    }) else {
        return Ok(None);
    };
    let mut units = Vec::new();
    for (unit, &chance) in chances.iter().enumerate() {
        if unit == picked || (chance < 1.0 && uniform(rng) < chance) {
            push(&mut units, unit as u64)?;
        }
    }
    Ok((units.len() == n).then_some(units))
}

/// Ranks the units by odds(U)/θ for uniform U and takes the first `n` (Rosén's Pareto sampling),
/// then accepts with a chance that makes the result exact.
///
/// If the last unit taken is k, with key x, the density of (s, k, x) is g(x)·Π θᵢ / (1 + θₖx) for
/// some g. Accepting in proportion to (1 + θₖx)(1 − πₖ) = 1 − πₖ + πₖx, over its bound max(1, x),
/// leaves Π θᵢ · (1 − πₖ) times a function of x alone. In a large sample x is near 1, and so is the
/// chance of acceptance.
fn by_ranking(chances: &[f64], n: usize, rng: &mut Generator) -> Result<Option<Vec<u64>>> {
    let mut lowest = Lowest::new(n)?;
    for (unit, &chance) in (0..).zip(chances) {
        let u = uniform_open(rng);
        let (above, below) = (u * (1.0 - chance), (1.0 - u) * chance);
        if above < lowest.bound * below && chance < 1.0 {
            lowest.offer(above / below, unit);
        }
    }
    let ranked = lowest.finish();
    let Some(&(key, last)) = ranked.get(n - 1) else {
        return Ok(None);
    };
    let chance = chances[last as usize];
    if uniform(rng) * key.max(1.0) >= 1.0 - chance + chance * key {
        return Ok(None);
    }
    memory::collected(ranked.iter().map(|&(_, unit)| unit)).map(Some)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Seed;

    const CHANCES: [f64; 6] = [0.9, 0.1, 0.7, 0.05, 0.85, 0.4];

    /// Pearson's statistic against Sampford's formula, over the 20 sets of 3.
    fn chi_squared(mut attempt: impl FnMut() -> Option<Vec<u64>>) -> f64 {
        let draws = 400_000;
        let mut counts = [0.0; 64];
        for units in std::iter::repeat_with(&mut attempt).flatten().take(draws) {
            counts[units.iter().map(|unit| 1 << unit).sum::<usize>()] += 1.0;
        }
        let mass = |set: usize| {
            let chosen = || (0..6).filter(|i| set >> i & 1 == 1).map(|i| CHANCES[i]);
            chosen().map(|p| p / (1.0 - p)).product::<f64>() * (3.0 - chosen().sum::<f64>())
        };
        let sets = || (0..64usize).filter(|set| set.count_ones() == 3);
        let scale = draws as f64 / sets().map(mass).sum::<f64>();
        sets()
            .map(|set| (counts[set] - scale * mass(set)).powi(2) / (scale * mass(set)))
            .sum()
    }

    #[test]
    fn both_procedures_give_sampfords_probabilities() {
        let mut rng = Seed::from(1).stream(0);
        let spread = CHANCES.iter().map(|p| p * (1.0 - p)).sum();
        let limit = 50.8; // α = 1e-4 on 19 degrees of freedom
        assert!(chi_squared(|| by_coin_flips(&CHANCES, 3, spread, &mut rng).unwrap()) < limit);
        assert!(chi_squared(|| by_ranking(&CHANCES, 3, &mut rng).unwrap()) < limit);
    }

    #[test]
    fn a_nearly_fixed_sample_ends() {
        let mut rng = Seed::from(2).stream(0);
        let chances = [1e-14, 1.0 - 1e-14, 0.0, 1.0];
        assert_eq!(without_replacement(&chances, &mut rng).unwrap(), [1, 3]);
    }

    #[test]
    fn chances_must_sum_to_a_whole_number() {
        assert!(without_replacement(&[0.5, 0.7], &mut Seed::from(3).stream(0)).is_err());
    }
}
