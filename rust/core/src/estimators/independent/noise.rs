//! An f that varies within a state.
//!
//! The weighted mean A of the states' means then has their noise too. Where f is nearly all noise
//! it can lose to the plain mean P, so the estimate is the blend P + λ(A − P) of least variance.

use super::block::Block;
use super::states::StateBlock;
use super::uncertain::Uncertain;
use crate::numerics::scatter;
use crate::{Result, memory};

/// A state drawn once borrows its variance from at least this many repeats of the rarest others.
const REPEATS_TO_BORROW: f64 = 30.0;

/// Sums of the states' scatter, each packed as [`scatter`] says. Weights are in units of 1/N².
#[derive(Debug, serde::Serialize, serde::Deserialize)]
pub(super) struct NoiseSums {
    width: usize,
    pub(super) scatter: Vec<f64>,
    /// Σu²q·s²/c: the noise in A that its variance between states lacks.
    in_average: Vec<f64>,
    /// Σ(u − c/N)²·s²/c: the noise in A − P.
    in_gap: Vec<f64>,
    /// The weights that those two give to the states drawn once, which have no s² of their own.
    of_singletons: [f64; 2],
    /// The repeats and the scatter of the states drawn 2 times, 3 or 4, 5 to 8, and so on.
    by_count: Vec<(f64, Vec<f64>)>,
    /// For each part, the squares of the states' terms in the noise of A, each over its repeats.
    roughness: Vec<f64>,
}

impl NoiseSums {
    pub(super) fn new(width: usize, with_products: bool) -> Result<Self> {
        let len = if with_products {
            width * (width + 1) / 2
        } else {
            width
        };
        Ok(Self {
            width,
            scatter: memory::filled(0.0, len)?,
            in_average: memory::filled(0.0, len)?,
            in_gap: memory::filled(0.0, len)?,
            of_singletons: [0.0; 2],
            by_count: Vec::new(),
            roughness: memory::filled(0.0, width)?,
        })
    }

    pub(super) fn add(&mut self, states: &StateBlock, block: &Block) -> Result<()> {
        let stored = |j: usize| states.parts.map_or(j, |parts| parts[j]);
        for i in 0..states.len {
            let (count, mean_count, w) = (states.counts[i], block.count[i], states.w[i]);
            let in_average = mean_count * mean_count * (1.0 - block.missed[i]);
            let in_gap = (mean_count - count).powi(2);
            if count == 1.0 {
                add(&mut self.of_singletons, &[in_average, in_gap]);
                continue;
            }
            let class = ((count - 1.0) as u64).ilog2() as usize;
            self.make_classes(class + 1)?;
            let (repeats, of_class) = &mut self.by_count[class];
            *repeats += count - 1.0;
            let (packed, per_pair) = (
                states.shard.scatter(states.numbers[i]),
                count * (count - 1.0),
            );
            let pairs = scatter::pairs(self.width, self.scatter.len() > self.width);
            for (at, (a, b)) in pairs.enumerate() {
                let own = w * w * scatter::entry(packed, states.stored_width, stored(a), stored(b));
                self.scatter[at] += own;
                self.in_average[at] += in_average * own / per_pair;
                self.in_gap[at] += in_gap * own / per_pair;
                of_class[at] += own;
                if a == b {
                    let term = mean_count * mean_count * own / per_pair;
                    self.roughness[a] += term * term / (count - 1.0);
                }
            }
        }
        Ok(())
    }

    fn make_classes(&mut self, n_classes: usize) -> Result<()> {
        while self.by_count.len() < n_classes {
            (self.by_count).push((0.0, memory::filled(0.0, self.scatter.len())?));
        }
        Ok(())
    }

    pub(super) fn merge(&mut self, other: &Self) -> Result<()> {
        add(&mut self.scatter, &other.scatter);
        add(&mut self.in_average, &other.in_average);
        add(&mut self.in_gap, &other.in_gap);
        add(&mut self.roughness, &other.roughness);
        add(&mut self.of_singletons, &other.of_singletons);
        self.make_classes(other.by_count.len())?;
        for (ours, theirs) in self.by_count.iter_mut().zip(&other.by_count) {
            ours.0 += theirs.0;
            add(&mut ours.1, &theirs.1);
        }
        Ok(())
    }

    /// Whether states repeated, and always with the same f.
    pub(super) fn is_absent(&self) -> bool {
        !self.by_count.is_empty() && self.scatter[..self.width].iter().all(|&sum| sum == 0.0)
    }

    /// The variance of a state drawn once.
    fn borrowed(&self) -> Result<Vec<f64>> {
        let (mut repeats, mut pooled) = (0.0, memory::filled(0.0, self.scatter.len())?);
        for (more, scatter) in &self.by_count {
            if repeats < REPEATS_TO_BORROW {
                repeats += more;
                add(&mut pooled, scatter);
            }
        }
        pooled
            .iter_mut()
            .for_each(|sum| *sum /= f64::max(repeats, 1.0));
        Ok(pooled)
    }

    /// Satterthwaite's degrees of freedom of each part's variance, after the `blend` that gave
    /// `shares`. `between` is the variance between states, with its allowance.
    pub(super) fn freedom(
        &self,
        average: &Uncertain,
        between: &[f64],
        shares: &[f64],
        (unit, n_singletons): (f64, u64),
    ) -> Result<Vec<f64>> {
        // With no other rare state, the noise of those drawn once shows only in their distance
        // from the rest.
        let is_alone = n_singletons > 0 && self.by_count.iter().take(3).all(|class| class.0 == 0.0);
        memory::collected((0..self.width).map(|j| {
            let whole = (average.variance[j] + average.allowance[j]) / shares[j].powi(2);
            let of_repeated = (self.roughness[j].sqrt() * unit * unit / whole).powi(2);
            let of_singletons = match is_alone && self.scatter[j] > 0.0 {
                true => (between[j] / whole).powi(2) / (n_singletons + 1) as f64,
                false => 0.0,
            };
            match of_repeated + of_singletons {
                inverse if inverse > 0.0 => inverse.recip().max(1.0),
                _ => f64::INFINITY,
            }
        }))
    }

    /// Turns `average` from A, with its variance between states, into the blend with `plain`; or,
    /// without that, only adds the noise. `unit` turns a weighted sum into an average.
    ///
    /// Returns λ for each part.
    pub(super) fn blend(
        &self,
        average: &mut Uncertain,
        plain: Option<&Uncertain>,
        unit: f64,
    ) -> Result<Vec<f64>> {
        let (width, borrowed) = (self.width, self.borrowed()?);
        let noise = |sums: &[f64], singletons: f64, i, j| {
            let entry = |packed| scatter::entry(packed, width, i, j);
            (entry(sums) + singletons * entry(&borrowed)) * unit * unit
        };
        let of_weighted =
            |i, j| average.entry(i, j) + noise(&self.in_average, self.of_singletons[0], i, j);
        let of_gap = |i, j| noise(&self.in_gap, self.of_singletons[1], i, j);
        let shares = memory::collected((0..width).map(|j| match (plain, of_gap(j, j)) {
            (Some(plain), gap) if gap > 0.0 => {
                let signal = (plain.variance[j] - of_weighted(j, j) + gap).max(0.0);
                signal / (signal + gap)
            }
            _ => 1.0,
        }))?;
        // V_P − (λa + λb)·S + λa·λb·(S + D), arranged so that nothing cancels as λ nears 1.
        let covariance = |i: usize, j: usize| {
            let (a, b) = (shares[i], shares[j]);
            let of_plain = plain.map_or(0.0, |plain| plain.entry(i, j));
            (1.0 - a) * (1.0 - b) * of_plain + (a + b - a * b) * of_weighted(i, j)
                - (a + b - 2.0 * a * b) * of_gap(i, j)
        };
        let value = |j: usize| {
            let gap = plain.map_or(0.0, |plain| plain.value[j] - average.value[j]);
            average.value[j] + (1.0 - shares[j]) * gap
        };
        let with_covariance = !average.covariance.is_empty();
        *average = Uncertain::new(width, with_covariance, value, covariance)?;
        Ok(shares)
    }
}

fn add(sums: &mut [f64], terms: &[f64]) {
    sums.iter_mut()
        .zip(terms)
        .for_each(|(sum, term)| *sum += term);
}
