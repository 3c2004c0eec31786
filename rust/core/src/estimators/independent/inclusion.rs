//! What N independent draws mean for one state of probability π, free of cancellation.

use crate::numerics::lanes::{exp, polynomial};

/// The chances and the weight of one state.
///
/// With q = 1 − (1−π)ᴺ the chance of being drawn at all, the state's weight is u = π/q.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Inclusion {
    /// N·u − 1: the expected repeats of the state, given that it was drawn.
    pub(crate) repeats: f64,
    /// 1 − q: the chance of not being drawn.
    pub(crate) missed: f64,
    /// r: the chance of exactly one draw, given that it was drawn.
    pub(crate) once: f64,
    /// 1 − r.
    pub(crate) again: f64,
}

/// Below this π, and this Nπ, series take the place of differences that would cancel.
const SMALL_PI: f64 = 4e-3;
const SMALL_RATE: f64 = 0.25;

impl Inclusion {
    /// A probability above 1, as rounding may give, counts as certain.
    #[inline(always)]
    pub(crate) fn new(pi: f64, n: f64) -> Self {
        if Self::is_small(pi) {
            return Self::of_small(pi, n, Self::missed_if_small(pi, n));
        }
        if pi >= 1.0 {
            let once = f64::from(n == 1.0);
            return Self {
                repeats: n * pi - 1.0,
                missed: 0.0,
                once,
                again: 1.0 - once,
            };
        }
        let rate = -n * (-pi).ln_1p();
        let missed = (-rate).exp();
        let drawn = if rate < SMALL_RATE {
            -(-rate).exp_m1()
        } else {
            1.0 - missed
        };
        let count = n * pi / drawn;
        let once = count * missed / (1.0 - pi);
        Self {
            repeats: count - 1.0,
            missed,
            once,
            again: 1.0 - once,
        }
    }

    #[inline(always)]
    pub(crate) fn is_small(pi: f64) -> bool {
        pi < SMALL_PI
    }

    #[inline(always)]
    pub(crate) fn missed_if_small(pi: f64, n: f64) -> f64 {
        exp(-small_rate(pi, n))
    }

    /// Whether the state is seldom drawn. Then it `is_small` too.
    #[inline(always)]
    pub(crate) fn is_rare(pi: f64, n: f64) -> bool {
        // The rate is at most so many times N·π.
        Self::is_small(pi) & (n * pi * (1.0 + SMALL_PI) < SMALL_RATE)
    }

    /// `new` where `is_small`. It calls nothing and only selects, so that it vectorises.
    #[inline(always)]
    pub(crate) fn of_small(pi: f64, n: f64, missed: f64) -> Self {
        let (rare, count) = (Self::of_rare(pi, n), n * pi / (1.0 - missed));
        let once = count * missed * (1.0 / (1.0 - pi));
        let is_rare = small_rate(pi, n) < SMALL_RATE;
        Self {
            repeats: if is_rare { rare.repeats } else { count - 1.0 },
            missed,
            once: if is_rare { rare.once } else { once },
            again: if is_rare { rare.again } else { 1.0 - once },
        }
    }

    /// `new` where `is_rare`, which takes no exponential.
    #[inline(always)]
    pub(crate) fn of_rare(pi: f64, n: f64) -> Self {
        // N·u is the product of π/L = 1 + a and y/(1 − e⁻ʸ) = 1 + b, for L = −ln(1−π) and y = N·L.
        const GREGORY: [f64; 6] = [
            1. / 2.,
            1. / 12.,
            1. / 24.,
            19. / 720.,
            3. / 160.,
            863. / 60480.,
        ];
        let (a, b) = (
            -pi * polynomial(&GREGORY, pi),
            poisson_series(small_rate(pi, n)),
        );
        let repeats = a + b + a * b;
        let again = ((n - 1.0) * pi - repeats) * (1.0 / (1.0 - pi));
        Self {
            repeats,
            missed: 1.0 - n * pi / (1.0 + repeats),
            once: 1.0 - again,
            again,
        }
    }

    /// N·u: the expected count, given that the state was drawn.
    #[inline(always)]
    pub(crate) fn count(&self) -> f64 {
        1.0 + self.repeats
    }

    /// N·d = −N·∂u/∂log Z.
    #[inline(always)]
    pub(crate) fn slope(&self) -> f64 {
        self.count() * self.again
    }

    /// N²·u²·(1−q): the state's weight in a variance.
    #[inline(always)]
    pub(crate) fn variance_weight(&self) -> f64 {
        self.count() * self.count() * self.missed
    }
}

/// −N·ln(1−π), for a small π.
#[inline(always)]
fn small_rate(pi: f64, n: f64) -> f64 {
    const LOGARITHM: [f64; 7] = [1., 1. / 2., 1. / 3., 1. / 4., 1. / 5., 1. / 6., 1. / 7.];
    n * pi * polynomial(&LOGARITHM, pi)
}

/// t/(1 − e⁻ᵗ) − 1: the expected repeats of a Poisson count of mean t, given that it is not 0.
pub(crate) fn poisson_repeats(t: f64) -> f64 {
    if t < SMALL_RATE {
        poisson_series(t)
    } else {
        t / -(-t).exp_m1() - 1.0
    }
}

#[inline(always)]
fn poisson_series(t: f64) -> f64 {
    const BERNOULLI: [f64; 5] = [
        1. / 12.,
        -1. / 720.,
        1. / 30240.,
        -1. / 1209600.,
        1. / 47900160.,
    ];
    t / 2.0 + t * t * polynomial(&BERNOULLI, t * t)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sums the binomial's terms, which are all positive, relative to that of one draw.
    fn by_summation(pi: f64, n: f64) -> (f64, f64) {
        let (mut term, mut more, mut repeats) = (1.0, 0.0, 0.0);
        for count in (2..400).map(f64::from).take_while(|&count| count <= n) {
            term *= (n - count + 1.0) / count * pi / (1.0 - pi);
            more += term;
            repeats += (count - 1.0) * term;
        }
        (repeats / (1.0 + more), more / (1.0 + more))
    }

    #[test]
    fn a_rare_state_is_missed_as_often_as_the_binomial_says() {
        for (pi, n) in [
            (0.0, 10.0),
            (3.9e-3, 1.0),
            (3.9e-3, 63.0),
            (2.4e-7, 1e6),
            (1e-30, 1e18),
        ] {
            assert!(Inclusion::is_rare(pi, n) && small_rate(pi, n) < SMALL_RATE);
            let exact = (n * (-pi).ln_1p()).exp();
            assert!(
                (Inclusion::of_rare(pi, n).missed - exact).abs() < 1e-15,
                "{pi} {n}"
            );
        }
    }

    #[test]
    fn repeats_keep_their_digits_at_every_size() {
        for n in [2.0, 3.0, 50.0, 1e3, 1e6, 1e18] {
            for rate in [
                1e-200, 1e-12, 1e-3, 0.0079, 0.0081, 0.2, 0.249, 0.251, 1.0, 1.9,
            ] {
                let (found, (repeats, again)) =
                    (Inclusion::new(rate / n, n), by_summation(rate / n, n));
                assert!((found.repeats / repeats - 1.0).abs() < 1e-12, "{n} {rate}");
                assert!((found.again / again - 1.0).abs() < 1e-12, "{n} {rate}");
            }
        }
    }
}
