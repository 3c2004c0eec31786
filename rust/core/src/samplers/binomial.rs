//! The binomial distribution.

use libm::{exp, log, log1p};

use crate::random::{Generator, uniform, uniform_open};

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
    if p > 0.5 {
        n - rarer_outcomes(rng, n, 1.0 - p)
    } else {
        rarer_outcomes(rng, n, p)
    }
}

/// [`binomial`] for `p` ≤ ½.
#[inline]
pub(super) fn rarer_outcomes(rng: &mut Generator, n: u64, p: f64) -> u64 {
    if p.is_nan() || p <= 0.0 {
        0
    } else if n <= FEW_TRIALS {
        (0..n).map(|_| u64::from(uniform(rng) < p)).sum()
    } else if n as f64 * p < LEAST_REJECTION_MEAN {
        by_inversion(rng, n, p)
    } else {
        Centred::new(n, p).by_rejection(rng)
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

/// A binomial distribution with p ≤ ½ and a mean of at least 10, seen from its mode.
struct Centred {
    n: u64,
    p: f64,
    /// The whole part of (n + 1)p.
    mode: u64,
    /// The rest of (n + 1)p.
    fraction: f64,
}

impl Centred {
    fn new(n: u64, p: f64) -> Self {
        // p = mantissa / 2^shift exactly, and the bounds on p and the mean put shift in 53..=113.
        let mantissa = (p.to_bits() & ((1 << 52) - 1)) | (1 << 52);
        let shift = 1075 - (p.to_bits() >> 52);
        let product = (u128::from(n) + 1) * u128::from(mantissa);
        let top_of_fraction = ((product << (128 - shift)) >> 75) as i64;
        Self {
            n,
            p,
            mode: (product >> shift) as u64,
            fraction: top_of_fraction as f64 / (1u64 << 53) as f64,
        }
    }

    fn by_rejection(&self, rng: &mut Generator) -> u64 {
        let spread = (self.n as f64 * self.p * (1.0 - self.p)).sqrt();
        let b = 1.15 + 2.53 * spread;
        let a = -0.0873 + 0.0248 * b + 0.01 * self.p;
        let centre = self.fraction - self.p + 0.5;
        loop {
            let (u, v) = (uniform_open(rng) - 0.5, uniform_open(rng));
            let edge = 0.5 - u.abs();
            let offset = floor((2.0 * a / edge + b) * u + centre);
            let Some(k) = self.mode.checked_add_signed(offset) else {
                continue;
            };
            if k > self.n {
                continue;
            }
            if edge >= 0.07 && v * b <= 0.92 * b - 4.2 {
                return k;
            }
            let hat = (2.83 + 5.1 / b) * spread / (a / (edge * edge) + b);
            if log(v * hat) <= self.log_ratio(k, offset as f64) {
                return k;
            }
        }
    }

    /// log P(k)/P(mode), by Stirling's formula with the large terms cancelled on paper.
    fn log_ratio(&self, k: u64, offset: f64) -> f64 {
        let Self { n, p, mode, .. } = *self;
        let (below, above) = (mode as f64 + 1.0, (n - mode) as f64 + 1.0);
        let slope = log1p((self.fraction + p - 1.0) / ((1.0 - p) * below));
        offset * slope - curvature(below, offset) - curvature(above, -offset)
            + (stirling_error(mode) - stirling_error(k))
            + (stirling_error(n - mode) - stirling_error(n - k))
    }
}

/// `f64::floor` is a library call on processors that we must support.
fn floor(x: f64) -> i64 {
    let truncated = x as i64;
    truncated.saturating_sub(i64::from(x < truncated as f64))
}

/// (size + step − ½)·log(1 + step/size) − step, without cancellation.
fn curvature(size: f64, step: f64) -> f64 {
    // log(1 + step/size) = 2·atanh(t) = 2t + 2t³/3 + …
    let t = step / (2.0 * size + step);
    if t.abs() > 0.05 {
        return (size + step - 0.5) * log1p(step / size) - step;
    }
    let square = t * t;
    let series = [11.0, 9.0, 7.0, 5.0, 3.0]
        .iter()
        .fold(0.0, |sum, odd| (sum + 1.0 / odd) * square);
    t * (step - 1.0 + (2.0 * (size + step) - 1.0) * series)
}

/// log k! − [(k + ½)·log(k + 1) − (k + 1) + ½·log 2π].
fn stirling_error(k: u64) -> f64 {
    let next = k as f64 + 1.0;
    if k < 16 {
        let factorial = (1..=k).product::<u64>() as f64;
        return log(factorial / std::f64::consts::TAU.sqrt()) - (next - 0.5) * log(next) + next;
    }
    let inverse = 1.0 / next;
    let series = [-1680.0, 1260.0, -360.0, 12.0]
        .iter()
        .fold(0.0, |sum, divisor| sum * inverse * inverse + 1.0 / divisor);
    series * inverse
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Seed;

    /// log P(k + 1)/P(k).
    fn log_step(n: u64, p: f64, k: u64) -> f64 {
        log((n - k) as f64 * p / ((k + 1) as f64 * (1.0 - p)))
    }

    #[test]
    fn the_log_ratio_follows_the_recurrence() {
        for (n, p) in [(20, 0.5), (100, 0.1), (3000, 0.37), (1 << 62, 1e-17)] {
            let centred = Centred::new(n, p);
            let ratio = |k: u64| centred.log_ratio(k, k as f64 - centred.mode as f64);
            assert_eq!(ratio(centred.mode), 0.0);
            for k in 0..n.min(3000) {
                let error = ratio(k + 1) - ratio(k) - log_step(n, p, k);
                assert!(error.abs() < 1e-10, "n = {n}, k = {k}: {error}");
            }
        }
    }

    #[test]
    fn the_log_ratio_keeps_its_digits_at_huge_n() {
        // From log-gamma functions in 60-digit arithmetic.
        let centred = Centred::new(10u64.pow(18) + 1, 0.3);
        assert_eq!(centred.mode, 299_999_999_999_999_989);
        for (offset, exact) in [
            (-2_000_000_001, -9.52380954540582),
            (7, -1.1674100820838552e-16),
            (500_000_003, -0.595238102197298),
        ] {
            let k = centred.mode.checked_add_signed(offset).unwrap();
            assert!((centred.log_ratio(k, offset as f64) / exact - 1.0).abs() < 1e-14);
        }
    }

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
