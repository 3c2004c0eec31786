//! One draw's sites as spins from −1 to 1, with their conditional means.

use multiversion::multiversion;

use super::padded::Padded;
use super::tally::differs;
use crate::Result;
use crate::numerics::lanes;

/// Smaller chances count as this inside a logarithm.
const LEAST_CHANCE: f64 = 1e-16;

/// One draw, as numbers for each site.
pub(super) struct Spins {
    pub spin: Padded,
    pub mean: Padded,
    /// The η of the second term.
    pub surprise: Padded,
}

impl Spins {
    pub(super) fn new(sites: usize) -> Result<Self> {
        Ok(Self {
            spin: Padded::new(sites)?,
            mean: Padded::new(sites)?,
            surprise: Padded::new(sites)?,
        })
    }

    /// Spreads the values evenly from −1 to 1. For more than two, also keeps the chances' `logs`.
    pub(super) fn read(&mut self, codes: &[u8], chances: &[f64], logs: &mut [f64]) {
        let values = chances.len() / codes.len();
        as_spins(codes, values, &mut self.spin);
        if values == 1 {
            return two_valued(&self.spin, chances, &mut self.mean, &mut self.surprise);
        }
        logarithms(chances, logs);
        let step = 2.0 / (values - 1) as f64;
        let rows = chances.chunks_exact(values).zip(logs.chunks_exact(values));
        for (site, (chances, logs)) in rows.enumerate() {
            let (mut mean_code, mut mean_log) = (0.0, 0.0);
            for (code, (chance, log)) in chances.iter().zip(logs).enumerate() {
                mean_code += chance * code as f64;
                mean_log += chance * log;
            }
            self.mean[site] = mean_code * step - 1.0;
            self.surprise[site] = logs[usize::from(codes[site]).min(values - 1)] - mean_log;
        }
    }

    /// Reads `value` as 1, and every other as −1.
    pub(super) fn read_one_value(
        &mut self,
        codes: &[u8],
        chances: &[f64],
        logs: &[f64],
        value: usize,
    ) {
        let values = chances.len() / codes.len();
        for (site, &code) in codes.iter().enumerate() {
            let (drawn, column) = (1.0 - differs(code, value as u8), site * values + value);
            self.spin[site] = 2.0 * drawn - 1.0;
            self.mean[site] = 2.0 * chances[column] - 1.0;
            self.surprise[site] = (drawn - chances[column]) * logs[column];
        }
    }
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub(super) fn as_spins(codes: &[u8], columns_per_site: usize, spins: &mut [f64]) {
    let step = 2.0 / (columns_per_site.max(2) - 1) as f64;
    for (spin, &code) in spins.iter_mut().zip(codes) {
        *spin = f64::from(code) * step - 1.0;
    }
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn two_valued(spins: &[f64], chances: &[f64], means: &mut [f64], surprises: &mut [f64]) {
    let outputs = means.iter_mut().zip(surprises);
    for ((mean, surprise), (spin, chance)) in outputs.zip(spins.iter().zip(chances)) {
        let log_odds = ln((chance + LEAST_CHANCE) / (1.0 - chance + LEAST_CHANCE));
        *mean = 2.0 * chance - 1.0;
        *surprise = 0.5 * (spin - *mean) * log_odds;
    }
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn logarithms(chances: &[f64], logs: &mut [f64]) {
    for (log, chance) in logs.iter_mut().zip(chances) {
        *log = ln(chance + LEAST_CHANCE);
    }
}

/// The logarithm of a positive normal number, to 10⁻¹². `f64::ln` would not vectorise.
#[inline(always)]
fn ln(x: f64) -> f64 {
    // 2·atanh(z)/z, in powers of z².
    const SERIES: [f64; 7] = [2., 2. / 3., 2. / 5., 2. / 7., 2. / 9., 2. / 11., 2. / 13.];
    const TWO_TO_52: f64 = (1u64 << 52) as f64;
    // x is a power of two times a number from √½ to √2.
    let shifted =
        (x.to_bits()).wrapping_add(1f64.to_bits() - std::f64::consts::FRAC_1_SQRT_2.to_bits());
    let biased = shifted >> 52;
    let rest = f64::from_bits(
        x.to_bits()
            .wrapping_sub(biased << 52)
            .wrapping_add(1f64.to_bits()),
    );
    let exponent = f64::from_bits(TWO_TO_52.to_bits() | biased) - (TWO_TO_52 + 1023.0);
    let z = (rest - 1.0) / (rest + 1.0);
    exponent * std::f64::consts::LN_2 + z * lanes::polynomial(&SERIES, z * z)
}
