//! The products of one draw's terms and factors, summed over its sites.

use multiversion::multiversion;

use super::spins::{LANES, Spins};

pub(super) const TERMS: usize = 5;
const FACTORS: usize = 6;
/// The features of one order parameter, by factor and then by term.
pub(super) const GROUP: usize = FACTORS * TERMS;
/// The order parameter levels off at this many standard deviations, so that its cube stays tame.
const REACH: f64 = 4.5;

type Lanes = [f64; LANES];

/// `order` and `energy` are each site's a, before it is levelled off, and its e. Every slice is
/// padded as `spins` is.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub(super) fn contract(
    spins: &Spins,
    weights: &[f64],
    order: &[f64],
    energy: &[f64],
) -> [f64; GROUP] {
    let steps = spins.spin.len() / LANES;
    let (spin, mean) = (lanes(&spins.spin, steps), lanes(&spins.mean, steps));
    let (surprise, weights) = (lanes(&spins.surprise, steps), lanes(weights, steps));
    let (order, energy) = (lanes(order, steps), lanes(energy, steps));
    let mut sums = [[[0.0; LANES]; TERMS]; FACTORS];
    for step in 0..steps {
        let (mut terms, mut factors) = ([[0.0; LANES]; TERMS], [[1.0; LANES]; FACTORS]);
        for i in 0..LANES {
            let (w, t, e) = (weights[step][i], mean[step][i], energy[step][i]);
            let residual = w * (spin[step][i] - t);
            terms[0][i] = residual;
            terms[1][i] = w * w * surprise[step][i];
            terms[2][i] = w * t * residual;
            terms[3][i] = residual * (t * t);
            terms[4][i] = terms[2][i] * (t * t);
            let held = order[step][i].clamp(-REACH, REACH);
            let a = held - held * held * held * (1.0 / (3.0 * REACH * REACH));
            factors[1][i] = a;
            factors[2][i] = a * a;
            factors[3][i] = a * a * a;
            factors[4][i] = e;
            factors[5][i] = a * e;
        }
        // Written out, so that all the sums can stay in registers.
        add_products(&mut sums[0], &factors[0], &terms);
        add_products(&mut sums[1], &factors[1], &terms);
        add_products(&mut sums[2], &factors[2], &terms);
        add_products(&mut sums[3], &factors[3], &terms);
        add_products(&mut sums[4], &factors[4], &terms);
        add_products(&mut sums[5], &factors[5], &terms);
    }
    // Otherwise the compiler lays the lanes out to suit these last additions, not the loop.
    let (sums, mut features) = (std::hint::black_box(sums), [0.0; GROUP]);
    for (feature, [a, b, c, d, e, f, g, h]) in features.iter_mut().zip(sums.as_flattened()) {
        *feature = ((a + e) + (c + g)) + ((b + f) + (d + h));
    }
    features
}

#[inline(always)]
fn lanes(sites: &[f64], steps: usize) -> &[Lanes] {
    &sites.as_chunks().0[..steps]
}

#[inline(always)]
fn add_products(sums: &mut [Lanes; TERMS], factor: &Lanes, terms: &[Lanes; TERMS]) {
    for k in 0..TERMS {
        for i in 0..LANES {
            sums[k][i] += factor[i] * terms[k][i];
        }
    }
}
