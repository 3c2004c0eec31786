//! Designs that give each unit its own frequency. Each takes about one pass over the units.

pub use super::sampford::without_replacement;

use super::inclusion::check_chance;
use super::push;
use crate::error::refuse;
use crate::random::{Generator, Seed, uniform, uniform_open};
use crate::samplers::{Categories, Multinomial, Run};
use crate::{Result, memory};

/// `n` independent draws with chances in proportion to `p`.
pub fn with_replacement(p: &[f64], n: usize, seed: Seed) -> Result<Vec<u64>> {
    // Counting the draws needs no table, which would cost more to build than one sample saves.
    let mut units = memory::with_capacity(n)?;
    for [unit, count] in Multinomial::new(Categories::P(p))?.sparse(n as u64, Run::new(seed))? {
        units.extend(std::iter::repeat_n(unit, count as usize));
    }
    Ok(units)
}

/// Unit i once with chance `q[i]`, independently.
pub fn bernoulli(q: &[f64], rng: &mut Generator) -> Result<Vec<u64>> {
    let mut units = Vec::new();
    for (unit, &chance) in (0..).zip(q) {
        check_chance(unit, chance)?;
        if uniform(rng) < chance {
            push(&mut units, unit)?;
        }
    }
    Ok(units)
}

/// Unit i a Poisson number of times with mean `q[i]`, independently.
///
/// The units lie end to end, `q[i]` long, under a Poisson process of rate 1.
pub fn poisson(q: &[f64], rng: &mut Generator) -> Result<Vec<u64>> {
    let mut gap = || -libm::log(uniform_open(rng));
    let mut units = Vec::new();
    let mut ahead = gap();
    for (unit, &mean) in (0..).zip(q) {
        if !(0.0..f64::INFINITY).contains(&mean) {
            refuse!("q[{unit}] is {mean}: it must be finite and not negative");
        }
        ahead -= mean;
        while ahead < 0.0 {
            // Room for the expected arrivals, so that an absurd mean fails at once.
            units.try_reserve((1.0 - ahead) as usize)?;
            units.push(unit);
            ahead += gap();
        }
    }
    Ok(units)
}
