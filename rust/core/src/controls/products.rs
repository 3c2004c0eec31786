//! The products of one draw's terms and factors, summed over its sites.

use multiversion::multiversion;

use super::pooled::Context;
use super::spins::Spins;
use crate::numerics::lanes;
use crate::{Result, memory};

pub(super) const TERMS: usize = 5;
const FACTORS: usize = 6;
/// The features of one order parameter, by factor and then by term.
pub(super) const GROUP: usize = FACTORS * TERMS;
/// The terms and factors of this many sites stay in the first cache.
const TILE: usize = 256;
const LANES: usize = 4;
/// The order parameter levels off at this many standard deviations, so that its cube stays tame.
const REACH: f64 = 4.5;

/// Working space for the features of one draw.
pub(super) struct Scratch {
    order: Vec<f64>,
    energy: Vec<f64>,
    tile: Tile,
}

/// Aligned, so that no vector straddles two cache lines.
#[repr(align(64))]
struct Tile {
    terms: [[f64; TILE]; TERMS],
    factors: [[f64; TILE]; FACTORS],
}

/// Running sums, by factor and term.
type LaneSums = [[f64; LANES]; TERMS];

impl Scratch {
    pub(super) fn new(sites: usize) -> Result<Self> {
        Ok(Self {
            order: memory::filled(0.0, sites)?,
            energy: memory::filled(0.0, sites)?,
            tile: Tile {
                terms: [[0.0; TILE]; TERMS],
                factors: [[1.0; TILE]; FACTORS],
            },
        })
    }

    /// Finds each site's e, if that can be known.
    pub(super) fn find_energy(&mut self, spins: &Spins, context: Context, draw: usize) -> bool {
        let sites = self.energy.iter_mut().zip(&spins.surprise);
        if context.given_earlier {
            sites.fold(0.0, |earlier, (energy, surprise)| {
                *energy = earlier;
                earlier + surprise
            });
        } else if let Some(log_p) = context.log_p {
            // This is the mean of log p over the site's values, so it is the same at all of them.
            let log_p = log_p[draw];
            sites.for_each(|(energy, surprise)| *energy = log_p - surprise);
        }
        context.given_earlier || context.log_p.is_some()
    }

    /// Finds each site's a, before it is levelled off.
    pub(super) fn find_order(
        &mut self,
        spins: &Spins,
        weights: &[f64],
        context: Context,
        parameter: usize,
    ) {
        let (centre, scale) = (context.centres[parameter], 1.0 / context.spreads[parameter]);
        let own = weights.iter().zip(&spins.spin).map(|(w, s)| w * s);
        let sites = self.order.iter_mut().zip(own);
        if context.given_earlier {
            let usual = centre / weights.len() as f64;
            sites.fold(0.0, |earlier, (order, own)| {
                *order = earlier * scale;
                earlier + (own - usual)
            });
        } else {
            let total = lanes::dot(weights, &spins.spin) - centre;
            sites.for_each(|(order, own)| *order = (total - own) * scale);
        }
    }

    /// Sums each product of a factor and a term over the sites.
    pub(super) fn contract(
        &mut self,
        spins: &Spins,
        weights: &[f64],
        has_energy: bool,
    ) -> [f64; GROUP] {
        let mut sums = [[[0.0; LANES]; TERMS]; FACTORS];
        let used = if has_energy { FACTORS } else { FACTORS - 2 };
        for (tile, weights) in weights.chunks(TILE).enumerate() {
            load_tile(self, spins, tile * TILE, weights);
            let pairs = self.tile.factors[..used].as_chunks().0;
            for (factors, sums) in pairs.iter().zip(sums.as_chunks_mut().0) {
                add_products(factors, &self.tile.terms, weights.len(), sums);
            }
        }
        let mut features = [0.0; GROUP];
        for (feature, [a, b, c, d]) in features.iter_mut().zip(sums.as_flattened()) {
            *feature = (a + c) + (b + d);
        }
        features
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn load_tile(scratch: &mut Scratch, spins: &Spins, first: usize, weights: &[f64]) {
    let count = weights.len().min(TILE);
    let tile = first..first + count;
    let (spin, mean) = (&spins.spin[tile.clone()], &spins.mean[tile.clone()]);
    let surprise = &spins.surprise[tile.clone()];
    let (order, energy) = (&scratch.order[tile.clone()], &scratch.energy[tile]);
    let (terms, factors) = (&mut scratch.tile.terms, &mut scratch.tile.factors);
    for i in 0..count {
        let (w, t) = (weights[i], mean[i]);
        let residual = w * (spin[i] - t);
        terms[0][i] = residual;
        terms[1][i] = w * w * surprise[i];
        terms[2][i] = w * residual * t;
        terms[3][i] = residual * (t * t);
        terms[4][i] = w * residual * t * (t * t);
    }
    for term in terms {
        term[count..count.next_multiple_of(LANES)].fill(0.0);
    }
    for i in 0..count {
        let held = order[i].clamp(-REACH, REACH);
        let a = held - held * held * held * (1.0 / (3.0 * REACH * REACH));
        factors[1][i] = a;
        factors[2][i] = a * a;
        factors[3][i] = a * a * a;
        factors[4][i] = energy[i];
        factors[5][i] = a * energy[i];
    }
}

/// Two factors at a time, whose ten sums stay in registers.
#[multiversion(targets("x86_64+avx2"))]
fn add_products(
    factors: &[[f64; TILE]; 2],
    terms: &[[f64; TILE]; TERMS],
    count: usize,
    sums: &mut [LaneSums; 2],
) {
    let mut running = *sums;
    for step in 0..count.div_ceil(LANES).min(TILE / LANES) {
        for (running, factor) in running.iter_mut().zip(factors) {
            let factor = &factor.as_chunks::<LANES>().0[step];
            for (running, term) in running.iter_mut().zip(terms) {
                let term = &term.as_chunks::<LANES>().0[step];
                for lane in 0..LANES {
                    running[lane] += factor[lane] * term[lane];
                }
            }
        }
    }
    *sums = running;
}
