//! The weights of a block of states, as columns that vector instructions can fill and sum.

use multiversion::multiversion;

use super::inclusion::Inclusion;
use crate::Result;
use crate::numerics::moments::{BLOCK, Moments};

pub(super) type Column = [f64; BLOCK];

/// One item for each way of weighting the states. Weights are in units of 1/N or 1/N².
///
/// Under a proposal each is also multiplied by the importance weight w, or by w² where it says so.
#[derive(Debug, serde::Serialize, serde::Deserialize)]
pub(super) struct Weightings<T> {
    /// The method's own weights, which give the average.
    pub(super) average: T,
    /// d: how the weights move with log Z.
    pub(super) slope: T,
    /// u·r, a term of the variance.
    pub(super) once: T,
    /// u²(1−q), its other term. By w².
    pub(super) variance: T,
    /// 1 a state, for the allowance. By w².
    pub(super) even: T,
}

impl<T> Weightings<T> {
    pub(super) fn each(&self) -> [&T; 5] {
        [
            &self.average,
            &self.slope,
            &self.once,
            &self.variance,
            &self.even,
        ]
    }

    pub(super) fn each_mut(&mut self) -> [&mut T; 5] {
        [
            &mut self.average,
            &mut self.slope,
            &mut self.once,
            &mut self.variance,
            &mut self.even,
        ]
    }
}

/// Each state's probability, the fields of its [`Inclusion`], and its weights.
pub(super) struct Block {
    pub(super) len: usize,
    pub(super) pi: Column,
    pub(super) repeats: Column,
    pub(super) missed: Column,
    pub(super) once: Column,
    pub(super) again: Column,
    /// N·u.
    pub(super) count: Column,
    pub(super) weights: Weightings<Column>,
    /// For the terms of sums.
    pub(super) scratch: [Column; 5],
}

impl Block {
    pub(super) fn new() -> Self {
        let zeros = [0.0; BLOCK];
        Self {
            len: 0,
            pi: zeros,
            repeats: zeros,
            missed: zeros,
            once: zeros,
            again: zeros,
            count: zeros,
            weights: Weightings {
                average: zeros,
                slope: zeros,
                once: zeros,
                variance: zeros,
                even: [1.0; BLOCK],
            },
            scratch: [zeros; 5],
        }
    }

    /// Finds what `n` draws mean for the states of the first `len` probabilities.
    pub(super) fn include(&mut self, len: usize, n: f64) {
        self.len = len;
        if !include_as_small(self, n) {
            // At most 250 states of a table are not small.
            for i in 0..len {
                if !Inclusion::is_small(self.pi[i]) {
                    self.set(i, Inclusion::new(self.pi[i], n));
                }
            }
        }
    }

    #[inline(always)]
    fn set(&mut self, i: usize, state: Inclusion) {
        self.repeats[i] = state.repeats;
        self.missed[i] = state.missed;
        self.once[i] = state.once;
        self.again[i] = state.again;
        self.count[i] = state.count();
        self.weights.slope[i] = state.slope();
        self.weights.once[i] = state.count() * state.once;
        self.weights.variance[i] = state.variance_weight();
    }

    /// Multiplies the weights by those of importance sampling.
    pub(super) fn reweigh(&mut self, w: &[f64]) {
        let weights = &mut self.weights;
        for (i, &w) in w.iter().enumerate() {
            weights.average[i] *= w;
            weights.slope[i] *= w;
            weights.once[i] *= w;
            weights.variance[i] *= w * w;
            weights.even[i] = w * w;
        }
    }

    pub(super) fn add_to(&self, moments: &mut Weightings<Moments>, f: &[f64]) -> Result<()> {
        let mut pairs = moments.each_mut().into_iter().zip(self.weights.each());
        pairs.try_for_each(|(moments, weights)| moments.add_rows(&weights[..self.len], f))
    }
}

/// Weighs the states as if every π were small, and says whether they were.
#[multiversion(targets("x86_64+avx2"))]
fn include_as_small(block: &mut Block, n: f64) -> bool {
    let (len, mut all_small) = (block.len.min(BLOCK), true);
    // In a large space nearly every block is of this kind.
    if (block.pi[..len].iter()).fold(true, |all, &pi| all & Inclusion::is_rare(pi, n)) {
        for i in 0..len {
            block.set(i, Inclusion::of_rare(block.pi[i], n));
        }
        return true;
    }
    // In one loop, each state's chain of steps is too long for the processor to overlap the next.
    for (missed, &pi) in block.missed.iter_mut().zip(&block.pi[..len]) {
        *missed = Inclusion::missed_if_small(pi, n);
        all_small &= Inclusion::is_small(pi);
    }
    for i in 0..len {
        block.set(i, Inclusion::of_small(block.pi[i], n, block.missed[i]));
    }
    all_small
}
