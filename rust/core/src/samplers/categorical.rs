//! The categorical distribution.

use std::hint::select_unpredictable;

use super::{Categories, Run};
use crate::error::refuse;
use crate::random::{self, Generator};
use crate::{Result, memory};

const DRAWS_PER_TASK: usize = 1 << 16;

/// Draws index i with probability in proportion to its mass, in constant time.
///
/// ```
/// use sumwise_core::random::Seed;
/// use sumwise_core::samplers::{Categorical, Categories};
///
/// let die = Categorical::new(Categories::P(&[1.0, 0.0, 3.0]))?;
/// assert_ne!(die.draw(&mut Seed::from(1).stream(0)), 1);
/// # Ok::<(), sumwise_core::Error>(())
/// ```
///
/// This is Walker's alias method: equal columns, each shared between its own category and one
/// other. The table is built in integers, so rounding does not pile up, and a column fits one word,
/// so a draw costs one random word and one memory access.
///
/// Categories are rounded to multiples of about 2⁻⁶⁴ of the total, and a mass of zero is never drawn.
/// There may be up to 2³¹ categories.
#[derive(Clone, Debug)]
pub struct Categorical {
    /// The own category's share in the high bits, and the other category in the low bits.
    columns: Vec<u64>,
    alias_mask: u64,
}

impl Categorical {
    /// Up to here, all rounding together is less than one column, so no empty one is left over.
    const MOST_CATEGORIES: usize = 1 << 31;

    /// Builds the table, in linear time.
    pub fn new(masses: Categories) -> Result<Self> {
        let weights = masses.weights()?;
        let len = weights.values.len();
        if len > Self::MOST_CATEGORIES {
            refuse!("there are {len} categories, and the limit is 2^31: use multinomial");
        }
        let alias_bits = len.ilog2() + 1;
        let full = 1u64 << (64 - alias_bits);
        let all = len as f64 * full as f64;
        let share = |weight: &f64| (weight / weights.total * all + 0.5) as u64;
        let shares = memory::collected(weights.values.iter().map(share))?;

        // A column that the sweep leaves alone is full, up to rounding, and is its own alias.
        let mut columns = memory::collected((0..len).map(|i| i as u64))?;
        let mut light = (0..len).filter(|&i| shares[i] < full);
        let heavy = (0..len).filter(|&i| shares[i] >= full);
        // A donor that has given too much is the next to be topped up.
        let mut short = light.next().map(|i| (i, shares[i]));
        for donor in heavy {
            let mut left = shares[donor];
            while let Some((i, share)) = short {
                columns[i] = (share << alias_bits) | donor as u64;
                left -= full - share;
                if left < full {
                    short = Some((donor, left));
                    break;
                }
                short = light.next().map(|i| (i, shares[i]));
            }
        }
        Ok(Self {
            columns,
            alias_mask: (1 << alias_bits) - 1,
        })
    }

    /// The number of categories, with those of zero mass.
    pub fn categories(&self) -> usize {
        self.columns.len()
    }

    /// One draw.
    #[inline]
    pub fn draw(&self, rng: &mut Generator) -> usize {
        self.look_up(random::bits(rng))
    }

    /// Fills `draws` with independent draws.
    pub fn fill(&self, draws: &mut [u64], run: Run) -> Result<()> {
        let seed = run.seed;
        run.map(draws.chunks_mut(DRAWS_PER_TASK), |task, draws| {
            let mut rng = seed.stream(task);
            // A loop of look-ups alone keeps more cache misses in flight.
            for batch in draws.chunks_mut(512) {
                batch.fill_with(|| random::bits(&mut rng));
                for slot in batch {
                    *slot = self.look_up(*slot) as u64;
                }
            }
            Ok(())
        })?;
        Ok(())
    }

    #[inline]
    fn look_up(&self, word: u64) -> usize {
        let product = u128::from(word) * self.columns.len() as u128;
        let (index, height) = ((product >> 64) as usize, product as u64);
        let column = self.columns[index];
        let alias = (column & self.alias_mask) as usize;
        select_unpredictable((height | self.alias_mask) < column, index, alias)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// Each category's probability, read off the table.
    fn probabilities(table: &Categorical) -> Vec<f64> {
        let mut shares = vec![0u128; table.categories()];
        for (i, column) in table.columns.iter().enumerate() {
            let own = u128::from(column & !table.alias_mask);
            shares[i] += own;
            shares[(column & table.alias_mask) as usize] += (1 << 64) - own;
        }
        let all = ((shares.len() as u128) << 64) as f64;
        shares.iter().map(|&share| share as f64 / all).collect()
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn the_table_holds_the_masses(
            mut p in prop::collection::vec(
                prop_oneof![Just(0.0), Just(1.0), 0.0..2.0, (-50.0..9.0).prop_map(libm::exp)],
                0..200,
            )
        ) {
            p.push(1.0);
            let total: f64 = p.iter().sum();
            let table = Categorical::new(Categories::P(&p)).unwrap();
            for (held, p) in probabilities(&table).into_iter().zip(p) {
                prop_assert!((held - p / total).abs() < 2e-15);
                prop_assert!(p > 0.0 || held == 0.0);
            }
        }
    }

    #[test]
    fn the_extreme_words_miss_empty_categories() {
        let table = Categorical::new(Categories::P(&[0.0, 1.0, 0.0, 0.0])).unwrap();
        for word in [0, 1 << 63, (1 << 63) - 1, u64::MAX] {
            assert_eq!(table.look_up(word), 1);
        }
    }
}
