//! Seeded random streams that are the same on every platform.

use rand::SeedableRng;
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
