//! Arithmetic written so that the compiler turns it into vector instructions.
//!
//! The order of operations is fixed here, so every processor gives the same bits.

use std::{array, hint};

use multiversion::multiversion;

/// Independent running sums. Enough for four AVX2 registers, which hides an addition's latency.
const LANES: usize = 16;

/// The sum of `term(a[i], b[i])` over the items of `a`.
#[inline(always)]
fn sum_of(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    let (a_groups, a_rest) = a.as_chunks::<LANES>();
    let (b_groups, b_rest) = b[..a.len()].as_chunks::<LANES>();
    let mut sums = [0.0; LANES];
    for (a, b) in a_groups.iter().zip(b_groups) {
        sums = array::from_fn(|lane| sums[lane] + term(a[lane], b[lane]));
    }
    let rest = a_rest.iter().zip(b_rest).map(|(&a, &b)| term(a, b));
    // Otherwise the compiler lays the lanes out to suit the last few additions, not the loop.
    let sums = hint::black_box(sums);
    let quarters: [f64; LANES / 4] = array::from_fn(|lane| {
        let part = |k: usize| sums[k * LANES / 4 + lane];
        (part(0) + part(1)) + (part(2) + part(3))
    });
    (quarters.into_iter().chain(rest)).fold(0.0, |sum, next| sum + next)
}

#[multiversion(targets("x86_64+avx2"))]
pub(crate) fn sum(items: &[f64]) -> f64 {
    sum_of(items, items, |item, _| item)
}

/// Σa·b over the items of `a`.
#[multiversion(targets("x86_64+avx2"))]
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    sum_of(a, b, |a, b| a * b)
}

/// Σw·(x − origin) and Σw·(x − origin)².
#[multiversion(targets("x86_64+avx2"))]
pub(crate) fn sums_about(origin: f64, weights: &[f64], x: &[f64]) -> (f64, f64) {
    (
        sum_of(weights, x, |w, x| w * (x - origin)),
        sum_of(weights, x, |w, x| w * (x - origin) * (x - origin)),
    )
}

/// The polynomial with these coefficients, lowest power first. Estrin's scheme joins them in
/// pairs, where Horner's would make each step wait for the last.
#[inline(always)]
pub(crate) fn polynomial<const N: usize>(coefficients: &[f64; N], x: f64) -> f64 {
    let (mut terms, mut power) = (*coefficients, x);
    for level in 0..N.next_power_of_two().ilog2() {
        for k in 0..N / 2 {
            let (low, high) = ((2 * k) << level, (2 * k + 1) << level);
            if high < N {
                terms[low] += terms[high] * power;
            }
        }
        power *= power;
    }
    terms[0]
}

/// eˣ for x below 709, to two ulps, and 0 where it would be subnormal.
///
/// `f64::exp` is a call into the system's library, which keeps a loop from vectorising.
#[inline(always)]
pub(crate) fn exp(x: f64) -> f64 {
    // ln 2 in two parts. The first has 32 bits, so its product with the exponent is exact.
    const LN_2_HIGH: f64 = f64::from_bits(std::f64::consts::LN_2.to_bits() >> 21 << 21);
    const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;
    // Adding this leaves the nearest integer in the low bits.
    const ROUNDER: f64 = (3u64 << 51) as f64;
    // 1/2!, 1/3! and so on.
    const TAYLOR: [f64; 12] = {
        let (mut terms, mut k) = ([0.5; 12], 1);
        while k < terms.len() {
            terms[k] = terms[k - 1] / (k + 2) as f64;
            k += 1;
        }
        terms
    };
    let rounded = x * std::f64::consts::LOG2_E + ROUNDER;
    let exponent = rounded - ROUNDER;
    let rest = x - exponent * LN_2_HIGH - exponent * LN_2_LOW;
    let power_of_two = f64::from_bits(rounded.to_bits().wrapping_add(1023) << 52);
    let value = (1.0 + (rest + rest * rest * polynomial(&TAYLOR, rest))) * power_of_two;
    if x < -708.0 { 0.0 } else { value }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(2048))]

        #[test]
        fn exp_agrees_with_the_system(x in -708.0..708.0f64, shrink in 0..60) {
            let x = x / 2f64.powi(shrink);
            prop_assert!((exp(x) / x.exp() - 1.0).abs() <= 2.0 * f64::EPSILON);
        }

        #[test]
        fn the_vector_path_equals_the_baseline(a in prop::collection::vec(-1e3..1e3f64, 0..70)) {
            let b: Vec<f64> = a.iter().map(|a| a.sin()).collect();
            prop_assert_eq!(dot(&a, &b), sum_of(&a, &b, |a, b| a * b));
            prop_assert!((sum(&a) - a.iter().sum::<f64>()).abs() < 1e-9);
        }
    }

    #[test]
    fn exp_is_exact_at_its_ends() {
        assert_eq!(
            [0.0, -709.0, -1e300, f64::NEG_INFINITY].map(exp),
            [1.0, 0.0, 0.0, 0.0]
        );
    }
}
