//! The products of one draw's terms and factors, summed over its sites.

use multiversion::multiversion;

use super::padded::LANES;
use super::spins::Spins;
use crate::memory::prefetch;

pub(super) const TERMS: usize = 5;
const FACTORS: usize = 6;
/// The features of one order parameter, by factor and then by term.
pub(super) const GROUP: usize = FACTORS * TERMS;

type Lanes = [f64; LANES];

/// `order` and `energy` are each site's a and e. Every slice is padded as `spins` is.
///
/// Meanwhile it fetches the next chances, from `ahead` on, or the pass would take half as long again.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub(super) fn contract(
    spins: &Spins,
    weights: &[f64],
    order: &[f64],
    energy: &[f64],
    ahead: *const u8,
) -> [f64; GROUP] {
    let sites = [
        &spins.spin,
        &spins.mean,
        &spins.surprise,
        weights,
        order,
        energy,
    ];
    let mut features = [0.0; GROUP];
    // In two goes, so that the running sums fit the registers.
    let (by_order, by_energy) = features.split_at_mut(4 * TERMS);
    sum_products(sites, by_order, ahead, |a, _| [1.0, a, a * a, a * a * a]);
    sum_products(sites, by_energy, ahead, |a, e| [e, a * e]);
    features
}

#[inline(always)]
fn sum_products<const N: usize>(
    [spin, mean, surprise, weights, order, energy]: [&[f64]; 6],
    features: &mut [f64],
    ahead: *const u8,
    factors: impl Fn(f64, f64) -> [f64; N],
) {
    let steps = spin.len() / LANES;
    let (spin, mean, surprise) = (
        lanes(spin, steps),
        lanes(mean, steps),
        lanes(surprise, steps),
    );
    let (weights, order, energy) = (
        lanes(weights, steps),
        lanes(order, steps),
        lanes(energy, steps),
    );
    let mut sums = [[[0.0; LANES]; TERMS]; N];
    for step in 0..steps {
        prefetch(ahead.wrapping_add(step * size_of::<Lanes>()));
        let (mut terms, mut by) = ([[0.0; LANES]; TERMS], [[0.0; LANES]; N]);
        for i in 0..LANES {
            let (w, t) = (weights[step][i], mean[step][i]);
            let residual = w * (spin[step][i] - t);
            terms[0][i] = residual;
            terms[1][i] = w * w * surprise[step][i];
            terms[2][i] = w * t * residual;
            terms[3][i] = residual * (t * t);
            terms[4][i] = terms[2][i] * (t * t);
            let own = factors(order[step][i], energy[step][i]);
            for k in 0..N {
                by[k][i] = own[k];
            }
        }
        // Written out, since a loop would keep the sums in memory.
        add_products(&mut sums[0], &by[0], &terms);
        add_products(&mut sums[1], &by[1], &terms);
        if N > 2 {
            add_products(&mut sums[2], &by[2], &terms);
            add_products(&mut sums[3], &by[3], &terms);
        }
    }
    for k in 0..N {
        add_lanes(sums[k], &mut features[k * TERMS..]);
    }
}

/// Kept apart, or the compiler would lay the lanes out to suit these additions, and not the loop.
#[inline(never)]
fn add_lanes(sums: [Lanes; TERMS], features: &mut [f64]) {
    for (feature, [a, b, c, d, e, f, g, h]) in features.iter_mut().zip(&sums) {
        *feature = ((a + e) + (c + g)) + ((b + f) + (d + h));
    }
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
