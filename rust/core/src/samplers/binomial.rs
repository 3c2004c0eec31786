//! The binomial distribution.

use libm::{exp, log1p};

use super::binomial_hat::{Attempt, Hat};
use crate::random::{Generator, uniform};

/// Up to this many trials, it is quickest to run each.
const FEW_TRIALS: u64 = 16;
/// The rejection method's hat is valid from this mean on.
const LEAST_REJECTION_MEAN: f64 = 10.0;

/// The number of successes in `n` independent trials that each succeed with chance `p`.
///
/// ```
/// use sumwise_core::{random::Seed, samplers::binomial};
///
/// let heads = binomial(&mut Seed::from(1).stream(0), 10u64.pow(18), 0.5);
/// assert!(heads.abs_diff(5 * 10u64.pow(17)) < 5_000_000_000);
/// ```
///
/// Any `n` will do. A `p` above 1 counts as 1, and a negative or NaN one as 0.
///
/// Small means use inversion. Others use the transformed rejection BTRS (Hörmann 1993, "The
/// generation of binomial random variates", J. Statist. Comput. Simul. 46). A float cannot hold
/// every count past 2⁵³, so here the mode is an exact integer and only the distance from it is a
/// float. What remains is the grain of a 53-bit uniform: at n = 10¹⁸, a relative 10⁻⁶ or so in the
/// chance of any one likely count.
#[inline]
pub fn binomial(rng: &mut Generator, n: u64, p: f64) -> u64 {
    let rarer_p = if p > 0.5 { 1.0 - p } else { p };
    let rarer = without_rejection(rng, n, rarer_p).unwrap_or_else(|| {
        let hat = Hat::new(n, rarer_p);
        loop {
            let attempt = hat.attempt(rng);
            if hat.surely_accepts(&attempt) || hat.accepts(&attempt) {
                return hat.count(&attempt);
            }
        }
    });
    if p > 0.5 { n - rarer } else { rarer }
}

/// Many binomial draws at once.
///
/// Each step of the rejection method is its own loop over the draws that still need it, with no
/// branch on a random outcome. The processor can then overlap the draws.
#[derive(Default)]
pub(super) struct Binomials {
    /// The draws that need rejection: each one's position, hat and latest attempt.
    hard: Vec<(usize, Hat, Attempt)>,
    /// Which of those are not settled.
    open: Vec<usize>,
    counts: Vec<u64>,
}

impl Binomials {
    /// A draw for each `(n, p)`, where p ≤ ½. A hundred or so at a time stay in the nearest cache.
    #[inline]
    pub fn draw(
        &mut self,
        rng: &mut Generator,
        trials: impl Iterator<Item = (u64, f64)>,
    ) -> &[u64] {
        let Self { hard, open, counts } = self;
        hard.clear();
        counts.clear();
        counts.extend(trials.enumerate().map(|(position, (n, p))| {
            without_rejection(rng, n, p).unwrap_or_else(|| {
                hard.push((position, Hat::new(n, p), Attempt::default()));
                0
            })
        }));
        open.extend(0..hard.len());
        while !open.is_empty() {
            retain(open, |i| {
                let (position, hat, attempt) = &mut hard[i];
                *attempt = hat.attempt(rng);
                counts[*position] = hat.count(attempt);
                !hat.surely_accepts(attempt)
            });
            retain(open, |i| {
                let (_, hat, attempt) = &hard[i];
                !hat.accepts(attempt)
            });
        }
        counts
    }
}

/// [`Vec::retain`] without a branch on the answer.
#[inline(always)]
fn retain(items: &mut Vec<usize>, mut wanted: impl FnMut(usize) -> bool) {
    let (all, mut kept) = (items.as_mut_slice(), 0);
    for i in 0..all.len() {
        let item = all[i];
        all[kept] = item;
        kept += usize::from(wanted(item));
    }
    items.truncate(kept);
}

/// A draw with `p` ≤ ½, unless the mean is so large that it needs a [`Hat`].
#[inline(always)]
fn without_rejection(rng: &mut Generator, n: u64, p: f64) -> Option<u64> {
    if n <= FEW_TRIALS {
        Some((0..n).map(|_| u64::from(uniform(rng) < p)).sum())
    } else if n as f64 * p >= LEAST_REJECTION_MEAN {
        None
    } else {
        Some(if p > 0.0 { by_inversion(rng, n, p) } else { 0 })
    }
}

fn by_inversion(rng: &mut Generator, n: u64, p: f64) -> u64 {
    let odds = p / (1.0 - p);
    let chance_of_none = exp(n as f64 * log1p(-p));
    loop {
        let (mut left, mut chance, mut k) = (uniform(rng), chance_of_none, 0);
        // Rounding may leave the chances a hair short of 1. They then reach 0, and we draw again.
        while chance > 0.0 {
            if left < chance {
                return k;
            }
            left -= chance;
            chance *= odds * (n - k) as f64 / (k + 1) as f64;
            k += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Seed;

    #[test]
    fn chances_at_the_ends_are_certain() {
        let mut rng = Seed::from(1).stream(0);
        for n in [0, 5, 1000, u64::MAX] {
            for (p, k) in [(0.0, 0), (-1.0, 0), (f64::NAN, 0), (1.0, n), (2.0, n)] {
                assert_eq!(binomial(&mut rng, n, p), k);
            }
        }
    }
}
