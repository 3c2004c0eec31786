//! One group's exactly unbiased estimate.
//!
//! For each draw, the states H of the other draws are summed exactly. The rest of the mass counts
//! at a baseline b, a mean of f over H, and the draw corrects that if it falls outside H:
//!
//! e = Σπ·f + (1 − Σπ)·b + [x ∉ H]·(f(x) − b).
//!
//! Given H this is unbiased whatever b is. The estimate is the mean of e over the draws.

use super::table::append;
use crate::Result;

/// Keeps a baseline defined when all its states are frequent.
const LEAST_WEIGHT: f64 = 1e-100;

/// The sums of a column over the items before each place, and from it on.
///
/// Leaving items out then takes no subtraction, which would cancel where one of them dominates.
#[derive(Default)]
pub(super) struct Running {
    pub(super) items: Vec<f64>,
    pub(super) before: Vec<f64>,
    pub(super) from: Vec<f64>,
}

impl Running {
    #[inline]
    pub(super) fn set(&mut self, items: impl ExactSizeIterator<Item = f64>) -> Result<()> {
        let len = items.len();
        self.items.clear();
        append(&mut self.items, items)?;
        for sums in [&mut self.before, &mut self.from] {
            let more = (len + 1).saturating_sub(sums.len());
            append(sums, std::iter::repeat_n(0.0, more))?;
        }
        let (before, from) = (&mut self.before[..=len], &mut self.from[..=len]);
        let (mut early, mut late) = (0.0, 0.0);
        from[len] = 0.0;
        for k in 0..len {
            (early, late) = (early + self.items[k], late + self.items[len - 1 - k]);
            (before[k + 1], from[len - 1 - k]) = (early, late);
        }
        Ok(())
    }

    #[inline(always)]
    pub(super) fn total(&self) -> f64 {
        self.from[0]
    }

    #[inline(always)]
    pub(super) fn without(&self, k: usize) -> f64 {
        self.before[k] + self.from[k + 1]
    }
}

/// A sum over a total weight, or 0 for no states.
#[inline(always)]
pub(super) fn mean(sum: f64, weight: f64) -> f64 {
    if weight > 0.0 { sum / weight } else { 0.0 }
}

/// One group's states, with those drawn once first. Its lists are reused from group to group.
#[derive(Default)]
pub(super) struct Group {
    /// Each state's place in the table's group.
    pub(super) places: Vec<usize>,
    pub(super) n_singletons: usize,
    pub(super) n: f64,
    pub(super) mass: f64,
    pub(super) pi: Vec<f64>,
    pub(super) counts: Vec<f64>,
    /// The baseline's weights when one draw is left out, and when two are.
    pub(super) less_one: Running,
    pub(super) less_two: Running,
    /// The estimate's weights.
    pub(super) weights: Vec<f64>,
    scratch: Running,
}

impl Group {
    pub(super) fn set(&mut self, log_pi: &[f64], counts: &[u64]) -> Result<()> {
        let len = counts.len();
        self.places.clear();
        self.places.try_reserve(len)?;
        self.places.extend((0..len).filter(|&k| counts[k] == 1));
        self.n_singletons = self.places.len();
        self.places.extend((0..len).filter(|&k| counts[k] > 1));
        for list in [&mut self.pi, &mut self.counts, &mut self.weights] {
            list.clear();
        }
        append(&mut self.pi, self.places.iter().map(|&k| log_pi[k].exp()))?;
        append(
            &mut self.counts,
            self.places.iter().map(|&k| counts[k] as i64 as f64),
        )?;
        (self.n, self.mass) = (self.counts.iter().sum(), self.pi.iter().sum());

        // For now the weights hold each state's chance to be among N − 2 draws.
        let (n, pi) = (self.n, &self.pi);
        append(
            &mut self.weights,
            pi.iter().map(|&pi| chance_drawn(pi, n - 2.0)),
        )?;
        let states = || pi.iter().zip(&self.weights);
        (self.less_two).set(states().map(|(&pi, &q)| baseline_weight(pi, q, n - 2.0)))?;
        (self.less_one)
            .set(states().map(|(&pi, &q)| baseline_weight(pi, q + (1.0 - q) * pi, n - 1.0)))?;
        self.find_weights()
    }

    /// The draws of states that repeat.
    pub(super) fn n_repeated(&self) -> f64 {
        self.n - self.n_singletons as f64
    }

    fn find_weights(&mut self) -> Result<()> {
        let (w, pi, m) = (&self.less_one, &self.pi, self.n_singletons);
        // Each draw hands some mass to its baseline, here over that baseline's total weight.
        let of_repeated = self.n_repeated() * (1.0 - self.mass) / w.total();
        (self.scratch).set((0..m).map(|s| mean(pi[s] - self.mass, w.without(s))))?;
        for (k, weight) in self.weights.iter_mut().enumerate() {
            let (own, of_singletons) = match k < m {
                true => (1.0 - pi[k], self.scratch.without(k)),
                false => (0.0, self.scratch.total()),
            };
            *weight = pi[k] + (own + w.items[k] * (of_repeated + of_singletons)) / self.n;
        }
        Ok(())
    }
}

#[inline(always)]
fn chance_drawn(pi: f64, n: f64) -> f64 {
    match n > 0.0 {
        true => -(n * (-pi.min(1.0)).ln_1p()).exp_m1(),
        false => 0.0,
    }
}

/// n²·π²(1−q)/q², for a state of chance q to be among n draws. It favours the rare states, which
/// are most like those not drawn.
#[inline(always)]
fn baseline_weight(pi: f64, q: f64, n: f64) -> f64 {
    match n > 0.0 && q > 1e-200 {
        true => ((n * pi / q).powi(2) * (1.0 - q)).max(LEAST_WEIGHT),
        false => 1.0,
    }
}
