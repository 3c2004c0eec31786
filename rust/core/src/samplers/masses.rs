//! Unnormalised masses, checked and brought into a range where they can be added.

use std::borrow::Cow;

use crate::error::refuse;
use crate::{Result, memory};

/// The number of categories that share one entry of [`Weights::block_sums`].
pub(super) const BLOCK: usize = 256;

/// The masses of some categories. They need not sum to 1.
#[derive(Clone, Copy, Debug)]
pub enum Categories<'a> {
    /// Finite and not negative, and not all zero.
    P(&'a [f64]),
    /// Logarithms: below +∞, and not all −∞.
    LogP(&'a [f64]),
}

/// Numbers in proportion to the masses, with a positive total that is far from overflow.
pub(crate) struct Weights<'a> {
    pub values: Cow<'a, [f64]>,
    pub block_sums: Vec<f64>,
    pub total: f64,
}

impl<'a> Categories<'a> {
    /// Checks the masses. Ordinary `P` is read once and not copied.
    pub(crate) fn weights(self) -> Result<Weights<'a>> {
        match self {
            Self::P([]) => refuse!("p is empty: give at least one category"),
            Self::LogP([]) => refuse!("log_p is empty: give at least one category"),
            Self::P(p) => {
                let weights = Weights::new(Cow::Borrowed(p))?;
                if weights.total > 0.0 && weights.total < f64::MAX / 2.0 {
                    return Ok(weights);
                }
                let top = largest_p(p)?;
                Weights::new(memory::collected(p.iter().map(|p| p / top))?.into())
            }
            Self::LogP(log_p) => {
                let top = largest_log_p(log_p)?;
                Weights::new(memory::collected(relative(log_p, top))?.into())
            }
        }
    }
}

impl<'a> Weights<'a> {
    fn new(values: Cow<'a, [f64]>) -> Result<Self> {
        let block_sums = memory::collected(values.chunks(BLOCK).map(block_sum))?;
        let total = pairwise_sum(&block_sums);
        Ok(Self {
            values,
            block_sums,
            total,
        })
    }
}

/// The masses as multiples of the one whose logarithm is `top`.
pub(super) fn relative(log_p: &[f64], top: f64) -> impl ExactSizeIterator<Item = f64> {
    log_p.iter().map(move |log_p| libm::exp(log_p - top))
}

fn largest_p(p: &[f64]) -> Result<f64> {
    if let Some(i) = p.iter().position(|p| !(0.0..f64::INFINITY).contains(p)) {
        refuse!(
            "p[{i}] is {:?}: it must be finite and not negative; pass logarithms as log_p",
            p[i]
        );
    }
    let top = p.iter().copied().fold(0.0, f64::max);
    if top == 0.0 {
        refuse!("p is zero everywhere: give a category some mass, or pass log_p if p underflowed");
    }
    Ok(top)
}

/// The largest entry of `log_p`, which is checked on the way.
pub(super) fn largest_log_p(log_p: &[f64]) -> Result<f64> {
    let mut top = f64::NEG_INFINITY;
    for (i, &entry) in log_p.iter().enumerate() {
        if entry.is_nan() || entry == f64::INFINITY {
            refuse!("log_p[{i}] is {entry}: it must be finite, or -inf for a mass of zero");
        }
        if entry > top {
            top = entry;
        }
    }
    if top == f64::NEG_INFINITY {
        refuse!("log_p is -inf everywhere: give a category some mass");
    }
    Ok(top)
}

/// The sum, or NaN if an entry is negative. The lanes let the compiler use vector instructions.
fn block_sum(block: &[f64]) -> f64 {
    const LANES: usize = 8;
    let (mut sums, mut least) = ([0.0; LANES], [0.0; LANES]);
    let mut take = |row: &[f64]| {
        for ((sum, least), &entry) in sums.iter_mut().zip(&mut least).zip(row) {
            *sum += entry;
            *least = if *least < entry { *least } else { entry };
        }
    };
    let (rows, rest) = block.as_chunks::<LANES>();
    rows.iter().for_each(|row| take(row));
    take(rest);
    if least.iter().any(|&least| least < 0.0) {
        return f64::NAN;
    }
    sums.iter().sum()
}

fn pairwise_sum(terms: &[f64]) -> f64 {
    if terms.len() <= 8 {
        return terms.iter().sum();
    }
    let (left, right) = terms.split_at(terms.len() / 2);
    pairwise_sum(left) + pairwise_sum(right)
}
