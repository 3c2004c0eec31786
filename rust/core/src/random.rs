//! Seeded random streams that are the same on every platform.

use rand::{Rng, SeedableRng};
use xxhash_rust::xxh3::xxh3_128_with_seed;

/// The generator behind every sampler and design.
pub type Generator = rand_xoshiro::Xoshiro256PlusPlus;

/// 256 random bits, from which any number of independent streams follow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seed(pub [u8; 32]);

impl Seed {
    /// The stream with this index. Give each fixed block of work its own, and the draws will not
    /// depend on the number of threads.
    pub fn stream(&self, index: u64) -> Generator {
        let mut message = [0; 40];
        message[..32].copy_from_slice(&self.0);
        message[32..].copy_from_slice(&index.to_le_bytes());
        let mut state = [0; 32];
        state[..16].copy_from_slice(&xxh3_128_with_seed(&message, 0).to_le_bytes());
        state[16..].copy_from_slice(&xxh3_128_with_seed(&message, 1).to_le_bytes());
        Generator::from_seed(state)
    }
}

impl From<u64> for Seed {
    fn from(number: u64) -> Self {
        let mut bytes = [0; 32];
        bytes[..8].copy_from_slice(&number.to_le_bytes());
        Self(bytes)
    }
}

// The conversions below are written out because `rand` may change its own between releases.

/// The spacing of uniform floats, 2⁻⁵³.
const STEP: f64 = f64::EPSILON / 2.0;

/// 64 random bits.
#[inline]
pub fn bits(rng: &mut Generator) -> u64 {
    rng.next_u64()
}

/// A uniform float in [0, 1).
#[inline]
pub fn uniform(rng: &mut Generator) -> f64 {
    (bits(rng) >> 11) as f64 * STEP
}

/// A uniform float in (0, 1), symmetric about ½. Its logarithm is finite.
#[inline]
pub fn uniform_open(rng: &mut Generator) -> f64 {
    ((bits(rng) >> 11) | 1) as f64 * STEP
}

/// An exactly uniform integer in `0..bound`, by Lemire's multiplication. A bound of 0 gives 0.
#[inline]
pub fn below(rng: &mut Generator, bound: u64) -> u64 {
    loop {
        let product = u128::from(bits(rng)) * u128::from(bound);
        let low = product as u64;
        if low >= bound || low >= bound.wrapping_neg() % bound {
            return (product >> 64) as u64;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_huge_bound_favours_no_residue() {
        // Without rejection, this bound would make half of all draws multiples of 3.
        let mut rng = Seed::from(1).stream(0);
        let multiples = (0..90_000)
            .filter(|_| below(&mut rng, 3 << 62).is_multiple_of(3))
            .count();
        assert!(multiples.abs_diff(30_000) < 550); // 3.9 standard deviations: α = 1e-4
    }

    #[test]
    fn the_smallest_bounds_give_zero() {
        let mut rng = Seed::from(1).stream(0);
        assert_eq!((below(&mut rng, 0), below(&mut rng, 1)), (0, 0));
    }
}
