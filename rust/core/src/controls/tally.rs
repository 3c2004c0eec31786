//! What was drawn, beside what the chances predict.

use multiversion::multiversion;

use crate::report::report;
use crate::{Result, memory};

report! {
    /// For each column of chances, sums over some draws.
    pub struct Tally {
        /// How often the site had the column's value.
        pub seen: Vec<f64>,
        /// The sum of its chances.
        pub expected: Vec<f64>,
        /// How often the site took or left that value between one draw and the next.
        pub changes: Vec<f64>,
        /// The sum of its squared residuals, which is about how often the unlikely came up.
        pub surprises: Vec<f64>,
        /// The most by which a site's chances miss a sum of 1. Infinite if one is not from 0 to 1,
        /// or if a site has a value that has no chance listed.
        pub flaw: f64,
    }
}

impl Tally {
    pub(super) fn new(columns: usize) -> Result<Self> {
        Ok(Self {
            seen: memory::filled(0.0, columns)?,
            expected: memory::filled(0.0, columns)?,
            changes: memory::filled(0.0, columns)?,
            surprises: memory::filled(0.0, columns)?,
            flaw: 0.0,
        })
    }

    pub(super) fn joined(mut self, other: Self) -> Self {
        let add = |sums: &mut [f64], more: &[f64]| {
            (sums.iter_mut().zip(more)).for_each(|(sum, x)| *sum += x);
        };
        add(&mut self.seen, &other.seen);
        add(&mut self.expected, &other.expected);
        add(&mut self.changes, &other.changes);
        add(&mut self.surprises, &other.surprises);
        self.flaw = self.flaw.max(other.flaw);
        self
    }
}

/// Counts one draw, which came after the codes `before`.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
#[allow(clippy::manual_range_contains)] // which would not vectorise
pub(super) fn count(tally: &mut Tally, codes: &[u8], before: &[u8], chances: &[f64]) {
    let (values, mut is_sound) = (chances.len() / codes.len(), true);
    for &chance in chances {
        is_sound &= (chance >= 0.0) & (chance <= 1.0);
    }
    let highest = codes.iter().copied().fold(0, u8::max);
    if !is_sound || usize::from(highest) >= values.max(2) {
        tally.flaw = f64::INFINITY;
    }
    let pairs = codes.iter().zip(before);
    let sums = (tally.expected.iter_mut().zip(&mut tally.surprises)).zip(chances);
    if values == 1 {
        let counts = (tally.seen.iter_mut().zip(&mut tally.changes)).zip(pairs);
        for (((sum, squares), chance), ((seen, changes), (&now, &before))) in sums.zip(counts) {
            *seen += f64::from(now);
            *changes += f64::from(now ^ before);
            *sum += chance;
            *squares += (f64::from(now) - chance) * (f64::from(now) - chance);
        }
        return;
    }
    for ((sum, squares), chance) in sums {
        *sum += chance;
        *squares += chance * chance;
    }
    for (site, ((&now, &before), chances)) in pairs.zip(chances.chunks_exact(values)).enumerate() {
        let column = |code: u8| site * values + usize::from(code).min(values - 1);
        tally.seen[column(now)] += 1.0;
        tally.surprises[column(now)] += 1.0 - 2.0 * chances[column(now) - column(0)];
        tally.changes[column(now)] += differs(now, before);
        tally.changes[column(before)] += differs(now, before);
        tally.flaw = tally.flaw.max((chances.iter().sum::<f64>() - 1.0).abs());
    }
}

/// 1 or 0. A comparison would become a branch, taken at random.
#[inline(always)]
pub(super) fn differs(a: u8, b: u8) -> f64 {
    f64::from(u32::from(a ^ b).wrapping_neg() >> 31)
}
