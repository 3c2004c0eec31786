//! Transformed rejection for binomial draws of large mean, worked as offsets from the mode.

use libm::{log, log1p};

use crate::random::{Generator, uniform_open};

/// The BTRS hat over a binomial distribution with p ≤ ½ and a mean of at least 10.
pub(super) struct Hat {
    n: u64,
    p: f64,
    /// The whole part of (n + 1)p.
    mode: u64,
    /// The rest of (n + 1)p.
    fraction: f64,
    spread: f64,
    /// The hat's shape, in Hörmann's notation.
    a: f64,
    b: f64,
}

/// A point under the hat.
#[derive(Clone, Copy, Default)]
pub(super) struct Attempt {
    /// The proposed count, less the mode.
    offset: i64,
    /// The first uniform's distance from the nearer end of its range.
    edge: f64,
    /// The second uniform.
    height: f64,
}

impl Hat {
    #[inline(always)]
    pub fn new(n: u64, p: f64) -> Self {
        // p = mantissa / 2^shift exactly, and the bounds on p and the mean put shift in 53..=113.
        let mantissa = (p.to_bits() & ((1 << 52) - 1)) | (1 << 52);
        let shift = 1075 - (p.to_bits() >> 52);
        let product = (u128::from(n) + 1) * u128::from(mantissa);
        let top_of_fraction = ((product << (128 - shift)) >> 75) as i64;
        let spread = (n as f64 * p * (1.0 - p)).sqrt();
        let b = 1.15 + 2.53 * spread;
        Self {
            n,
            p,
            spread,
            a: -0.0873 + 0.0248 * b + 0.01 * p,
            b,
            mode: (product >> shift) as u64,
            fraction: top_of_fraction as f64 / (1u64 << 53) as f64,
        }
    }

    #[inline(always)]
    pub fn attempt(&self, rng: &mut Generator) -> Attempt {
        let (u, height) = (uniform_open(rng) - 0.5, uniform_open(rng));
        let edge = 0.5 - u.abs();
        let centre = self.fraction - self.p;
        let offset = nearest((2.0 * self.a / edge + self.b) * u + centre);
        Attempt {
            offset,
            edge,
            height,
        }
    }

    #[inline(always)]
    pub fn count(&self, attempt: &Attempt) -> u64 {
        self.mode.wrapping_add_signed(attempt.offset)
    }

    /// Whether the attempt is in a box that lies wholly under the distribution.
    #[inline(always)]
    pub fn surely_accepts(&self, attempt: &Attempt) -> bool {
        (attempt.edge >= 0.07) & (attempt.height * self.b <= 0.92 * self.b - 4.2)
    }

    #[inline(always)]
    pub fn accepts(&self, attempt: &Attempt) -> bool {
        let Self { a, b, spread, .. } = *self;
        let square = attempt.edge * attempt.edge;
        let height =
            log(attempt.height * (2.83 * b + 5.1) * spread * square / (b * (a + b * square)));
        let (least, most) = log_ratio_bounds(attempt.offset as f64, spread * spread);
        if (height <= least) != (height <= most) {
            return height <= self.log_ratio(attempt.offset);
        }
        height <= least
    }

    /// log P(k)/P(mode), by Stirling's formula with the large terms cancelled on paper.
    #[cold]
    #[inline(never)] // or its set-up is hoisted out of the loop, and every draw pays for it
    fn log_ratio(&self, offset: i64) -> f64 {
        let Self { n, p, mode, .. } = *self;
        let Some(k) = mode.checked_add_signed(offset).filter(|&k| k <= n) else {
            return f64::NEG_INFINITY;
        };
        let offset = offset as f64;
        let (below, above) = (mode as f64 + 1.0, (n - mode) as f64 + 1.0);
        let slope = log1p((self.fraction + p - 1.0) / ((1.0 - p) * below));
        offset * slope - curvature(below, offset) - curvature(above, -offset)
            + (stirling_error(mode) - stirling_error(k))
            + (stirling_error(n - mode) - stirling_error(n - k))
    }
}

/// Bounds on [`Hat::log_ratio`] from the normal curve, which settle most tries.
#[inline]
fn log_ratio_bounds(offset: f64, variance: f64) -> (f64, f64) {
    let distance = offset.abs();
    let share = distance / variance;
    if share >= 0.5 {
        return (f64::NEG_INFINITY, 0.0);
    }
    let normal = -0.5 * share * distance;
    let slack = share * (0.5 + share * (0.8 + distance * (1.0 / 3.0)));
    (normal - slack, normal + slack)
}

/// The nearest integer, within ±2⁵⁰. `f64::round` is a library call on baseline x86-64.
#[inline]
fn nearest(x: f64) -> i64 {
    const LIMIT: f64 = (1u64 << 50) as f64;
    // Floats of this size are spaced 1 apart, so the addition rounds.
    const SHIFT: f64 = 6.0 * LIMIT;
    (x.clamp(-LIMIT, LIMIT) + SHIFT).to_bits() as i64 - SHIFT.to_bits() as i64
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

    /// log P(k + 1)/P(k).
    fn log_step(n: u64, p: f64, k: u64) -> f64 {
        log((n - k) as f64 * p / ((k + 1) as f64 * (1.0 - p)))
    }

    #[test]
    fn the_log_ratio_follows_the_recurrence() {
        for (n, p) in [(20, 0.5), (100, 0.1), (3000, 0.37), (1 << 62, 1e-17)] {
            let hat = Hat::new(n, p);
            let ratio = |k: u64| hat.log_ratio(k as i64 - hat.mode as i64);
            assert_eq!(ratio(hat.mode), 0.0);
            for k in 0..n.min(3000) {
                let error = ratio(k + 1) - ratio(k) - log_step(n, p, k);
                assert!(error.abs() < 1e-10, "n = {n}, k = {k}: {error}");
            }
        }
    }

    #[test]
    fn the_log_ratio_keeps_its_digits_at_huge_n() {
        // From log-gamma functions in 60-digit arithmetic.
        let hat = Hat::new(10u64.pow(18) + 1, 0.3);
        assert_eq!(hat.mode, 299_999_999_999_999_989);
        for (offset, exact) in [
            (-2_000_000_001, -9.52380954540582),
            (7, -1.1674100820838552e-16),
            (500_000_003, -0.595238102197298),
        ] {
            assert!((hat.log_ratio(offset) / exact - 1.0).abs() < 1e-14);
        }
    }

    #[test]
    fn the_bounds_hold_the_log_ratio() {
        for n in (20..400).chain([1000, 12_345, 1 << 20, 1 << 60]) {
            for mean in (0..50).map(|i| 10.0 * 1.097f64.powi(i)) {
                let p = (mean / n as f64).min(0.5);
                let hat = Hat::new(n, p);
                for k in 0..n.min(2 * hat.mode) {
                    let offset = k as f64 - hat.mode as f64;
                    let (least, most) = log_ratio_bounds(offset, n as f64 * p * (1.0 - p));
                    let ratio = hat.log_ratio(offset as i64);
                    assert!(least <= ratio && ratio <= most, "n = {n}, p = {p}, k = {k}");
                }
            }
        }
    }
}
