//! The error that comes from the values given: a rounded log p, and what the tolerance let through.
//!
//! An error e in a state's log p moves the average by a·(f − b)·e, where a is d, or u·w under a
//! proposal. Rounding to steps of δ gives e the variance δ²/12.

use super::block::Block;
use super::fit::FREQUENT;
use super::solution::Solution;
use super::states::StateBlock;
use super::uncertain::Spread;
use crate::numerics::moments::{BLOCK, Moments};
use crate::numerics::rounding::{DECISIVE, NEGLIGIBLE, NEGLIGIBLE_IN_F, Rounding, scrambled};
use crate::report::report;
use crate::{Result, memory};

report! {
    /// What the values given add to the variance. The intervals' allowance includes it.
    #[derive(Clone, Debug, Default)]
    pub struct Precision {
        /// The step to which the largest log p was rounded, or 0.
        pub log_p_step: f64,
        /// The variance from that, for each real part of f and then for log Z.
        pub rounding: Vec<f64>,
        /// Likewise the variance from repeats that differed within the tolerance.
        pub discrepancy: Vec<f64>,
    }
}

#[derive(Debug, serde::Serialize, serde::Deserialize)]
pub(super) struct MassErrors {
    /// f under the weights a²·Var(e), which is all if the states' errors are independent.
    by_state: Moments,
    /// But states of one energy share an error. So each level of log p also adds to one of these
    /// rows, with a sign of its own: a·sd(e), and then that times f − `origin`.
    by_level: Vec<f64>,
    origin: Option<Vec<f64>>,
    /// The log-likelihood of the frequent states' counts with rounding, less that without.
    evidence: f64,
    /// The largest penalty in that. Solving for Z absorbs one state's error.
    largest_penalty: f64,
}

impl MassErrors {
    /// `None` if log p has no error, or plays no part.
    pub(super) fn new(
        solution: &Solution,
        width: usize,
        with_products: bool,
    ) -> Result<Option<Self>> {
        let is_exact = solution.rounding.is_exact() && solution.discrepancy.log_p < NEGLIGIBLE;
        if is_exact || solution.is_plain() {
            return Ok(None);
        }
        Ok(Some(Self {
            by_state: Moments::new(width, with_products)?,
            by_level: memory::filled(0.0, n_level_rows(width) * (1 + width))?,
            origin: None,
            evidence: 0.0,
            largest_penalty: 0.0,
        }))
    }

    pub(super) fn add(
        &mut self,
        solution: &Solution,
        states: &StateBlock,
        block: &Block,
    ) -> Result<()> {
        let (width, f) = (self.by_state.width(), states.f());
        let leverage = match solution.profile.top_log_weight {
            Some(_) => &block.weights.average[..states.len],
            None => &block.weights.slope[..states.len],
        };
        let origin = self.origin.get_or_insert_with(|| {
            let heaviest = (0..states.len).max_by(|&a, &b| leverage[a].total_cmp(&leverage[b]));
            f[heaviest.unwrap_or(0) * width..][..width].to_vec()
        });
        let top_step = solution.rounding.step(solution.top);
        let per_level = top_step.max(1e-9).recip();
        let mut weights = [0.0; BLOCK];
        for (i, &a) in leverage.iter().enumerate().filter(|(_, a)| **a > 0.0) {
            let log_p = states.shard.target_log_p(states.numbers[i]);
            weights[i] = a * a * solution.mass_variance(log_p);
            let bits = scrambled((((solution.top - log_p) * per_level + 0.5) as i64 + 1) as f64);
            let signed = weights[i].sqrt().copysign(f64::from_bits(bits));
            let number = (bits >> 48) as usize & (n_level_rows(width) - 1);
            let row = &mut self.by_level[number * (1 + width)..][..1 + width];
            row[0] += signed;
            for (sum, (part, origin)) in
                row[1..].iter_mut().zip(f[i * width..].iter().zip(&*origin))
            {
                *sum += signed * (part - origin);
            }
        }
        if Rounding::is_coarse(solution.step_of_drawn_masses()) {
            for i in (0..states.len).filter(|&i| block.count[i] >= FREQUENT) {
                let (mean, ratio) = (block.count[i], weights[i] / block.count[i]);
                let surprise = (states.counts[i] - mean).powi(2) / mean;
                let penalty = ratio.ln_1p() / 2.0;
                self.evidence += surprise * ratio / (1.0 + ratio) / 2.0 - penalty;
                self.largest_penalty = self.largest_penalty.max(penalty);
            }
        }
        self.by_state.add_rows(&weights[..states.len], f)
    }

    /// Under `compress`, where f is known only by bins, and so not by levels.
    pub(super) fn set_moments(&mut self, by_state: Moments) -> Result<()> {
        self.by_level.clear();
        self.origin = Some(memory::filled(0.0, by_state.width())?);
        self.by_state = by_state;
        Ok(())
    }

    pub(super) fn merge(&mut self, other: &Self) {
        let (Some(ours), Some(theirs)) = (&self.origin, &other.origin) else {
            unreachable!("totals of no state are not merged");
        };
        let rows = self.by_level.chunks_exact_mut(1 + ours.len());
        for (row, more) in rows.zip(other.by_level.chunks_exact(1 + ours.len())) {
            row[0] += more[0];
            for j in 0..ours.len() {
                row[1 + j] += more[1 + j] + more[0] * (theirs[j] - ours[j]);
            }
        }
        self.by_state.merge(&other.by_state);
        self.evidence += other.evidence;
        self.largest_penalty = self.largest_penalty.max(other.largest_penalty);
    }

    /// The covariances of Σa·e·(f − centre), by state and by level.
    pub(super) fn spreads(
        &self,
        through: &Sensitivity,
        with_covariance: bool,
    ) -> Result<Vec<Spread>> {
        let (states, origin) = (&self.by_state, self.origin.as_deref().unwrap_or_default());
        let (width, centres) = (states.width(), &through.centres);
        let gap = |j: usize| states.mean(j) - centres[j];
        let by_state = |i, j| states.product(i, j) + states.weight * gap(i) * gap(j);
        let by_level = |i, j| {
            let error = |row: &[f64], j: usize| row[1 + j] + row[0] * (origin[j] - centres[j]);
            let rows = self.by_level.chunks_exact(1 + width);
            rows.map(|row| error(row, i) * error(row, j)).sum()
        };
        let spread = |sums: &dyn Fn(usize, usize) -> f64| {
            Spread::new(width, with_covariance, |i, j| {
                scaled(sums(i, j), through.to_average)
            })
        };
        Ok(vec![spread(&by_state)?, spread(&by_level)?])
    }

    /// Var Σa·e, whichever way is larger.
    fn of_weights(&self) -> f64 {
        let rows = self.by_level.chunks_exact(1 + self.by_state.width());
        (self.by_state.weight).max(rows.map(|row| row[0].powi(2)).sum())
    }
}

/// The variance of a multiple. No error stays none, even if the factor is infinite.
fn scaled(variance: f64, factor: f64) -> f64 {
    if variance == 0.0 {
        0.0
    } else {
        variance * factor * factor
    }
}

/// So many that the levels which matter seldom meet, unless f is too wide for that.
fn n_level_rows(width: usize) -> usize {
    if width <= 1024 { 128 } else { 8 }
}

/// How errors in the values given reach the estimate.
pub(super) struct Sensitivity {
    /// For each part, the value from which f counts.
    pub(super) centres: Vec<f64>,
    /// What turns a weighted sum into the average, and into log Z.
    pub(super) to_average: f64,
    pub(super) to_log_z: f64,
}

impl Precision {
    pub(super) fn new(
        solution: &Solution,
        errors: Option<&MassErrors>,
        squared_weights: f64,
        through: &Sensitivity,
        spreads: &[Spread],
    ) -> Self {
        let of_part = |j: usize| {
            spreads
                .iter()
                .map(|each| each.variance[j])
                .fold(0.0, f64::max)
        };
        let of_log_z = scaled(errors.map_or(0.0, MassErrors::of_weights), through.to_log_z);
        let variances: Vec<f64> = (0..through.centres.len())
            .map(of_part)
            .chain([of_log_z])
            .collect();

        let is_ruled_out = solution.profile.log_p_step.is_none()
            && errors.is_some_and(|sums| sums.evidence + sums.largest_penalty < -DECISIVE);
        let step = solution
            .rounding
            .step(solution.top - 1e-3)
            .max(solution.rounding.step(solution.top));
        let differing_share = match solution.discrepancy.log_p {
            0.0 => 0.0,
            differing => differing / (differing + step * step / 12.0),
        };
        let rounded_share = if is_ruled_out {
            0.0
        } else {
            1.0 - differing_share
        };
        let mut discrepancy: Vec<f64> = variances.iter().map(|all| all * differing_share).collect();
        for (j, (variance, centre)) in discrepancy.iter_mut().zip(&through.centres).enumerate() {
            // Under `compress`, one fingerprint stands for all the parts.
            let part = solution.options.parts.as_ref().map_or(j, |parts| parts[j]);
            let differing = solution
                .discrepancy
                .f
                .get(part)
                .or(solution.discrepancy.f.first());
            if let Some(differing) = differing.filter(|&&f| f > NEGLIGIBLE_IN_F * centre * centre) {
                *variance += differing * squared_weights * through.to_average.powi(2);
            }
        }
        Self {
            log_p_step: if is_ruled_out { 0.0 } else { step },
            rounding: variances.iter().map(|all| all * rounded_share).collect(),
            discrepancy,
        }
    }
}
