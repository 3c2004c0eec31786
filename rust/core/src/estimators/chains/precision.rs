//! The error that comes from the values given: a rounded log p, and what the tolerance let through.
//!
//! An error e in the log p of a state with probability π moves the average by π·(f − b)·e, where b
//! is the mean that the masses give. No jackknife sees that, since every fold has the same error.

use std::array;

use foldhash::HashMap;

use super::jackknife::Jackknifed;
use super::pool::Pool;
use super::visits::Visits;
use crate::numerics::buckets::plus;
use crate::numerics::rounding::{DECISIVE, NEGLIGIBLE, NEGLIGIBLE_IN_F};
use crate::report::report;
use crate::{Accumulator, Precision, Result, Rounding, StateHash, memory};

/// One state's part in the error.
struct Source {
    state: u32,
    /// States of one energy are rounded alike, so they share a level.
    level: u32,
    probability: f64,
    /// The probability times the standard deviation of the error in log p.
    influence: f64,
}

/// The errors in the masses of the states visited. It is empty if they have none.
#[derive(Default)]
pub(super) struct MassErrors {
    sources: Vec<Source>,
    n_levels: usize,
    /// The step to which the largest log p was rounded.
    pub(super) step: f64,
    /// The share of the variance that is due to the tolerance and not to rounding.
    differing_share: f64,
}

impl MassErrors {
    /// Those of the masses that the chains follow, which their visits can test.
    pub(super) fn of_drawn(
        pooled: &Accumulator,
        pool: &Pool,
        visits: &Visits,
        probability: impl Fn(usize) -> f64,
    ) -> Result<Self> {
        let (log_p, differing) = (|state| pool.log_p(state), pooled.discrepancy().log_p);
        let (rounding, is_stated) = match pooled.has_proposal() {
            true => (Rounding::of(visits.states().map(log_p)), false),
            false => (pooled.rounding(), pooled.settings().log_p_step.is_some()),
        };
        let errors = Self::new(visits, (rounding, differing), log_p, &probability)?;
        if !is_stated && Rounding::is_coarse(errors.step) && errors.are_ruled_out(visits)? {
            return Self::new(
                visits,
                (Rounding::stated(0.0), differing),
                log_p,
                probability,
            );
        }
        Ok(errors)
    }

    /// Those of p, for chains that follow a proposal.
    pub(super) fn of_target(
        pooled: &Accumulator,
        pool: &Pool,
        visits: &Visits,
        probability: impl Fn(usize) -> f64,
    ) -> Result<Self> {
        let causes = (pooled.rounding(), pooled.discrepancy().log_p);
        Self::new(
            visits,
            causes,
            |state| pool.target_log_p(state),
            probability,
        )
    }

    /// `differing` is the variance that the tolerance left in each log p.
    fn new(
        visits: &Visits,
        (rounding, differing): (Rounding, f64),
        log_p: impl Fn(usize) -> f64,
        probability: impl Fn(usize) -> f64,
    ) -> Result<Self> {
        if rounding.is_exact() && differing < NEGLIGIBLE {
            return Ok(Self::default());
        }
        let top = visits.states().map(&log_p).fold(f64::MIN, f64::max);
        // The largest value may be a round one, whose own step is 0 or that of the next range.
        let step = rounding.step(top).max(rounding.step(top - 1e-3));
        let (mut sources, mut levels) = (Vec::new(), HashMap::default());
        for state in visits.states() {
            let (log_p, probability) = (log_p(state), probability(state));
            sources.try_reserve(1)?;
            levels.try_reserve(1)?;
            let (depth, next) = ((top - log_p) / step.max(1e-9), levels.len() as u32);
            sources.push(Source {
                state: state as u32,
                level: *levels.entry((depth + 0.5) as u64).or_insert(next),
                probability,
                influence: probability * (rounding.step(log_p).powi(2) / 12.0 + differing).sqrt(),
            });
        }
        Ok(Self {
            sources,
            n_levels: levels.len(),
            step,
            differing_share: differing / (differing + step * step / 12.0).max(f64::MIN_POSITIVE),
        })
    }

    /// Whether the states of every fold are visited closer to their masses than such errors allow.
    fn are_ruled_out(&self, visits: &Visits) -> Result<bool> {
        let (n_folds, n_draws) = (visits.folds.len(), visits.n_draws() as f64);
        let mut sums = memory::filled((0.0, 0.0), visits.visitors.len())?;
        for fold in &visits.folds {
            for (state, count) in fold.entries() {
                let count = count as f64;
                sums[state].0 += count / n_draws;
                sums[state].1 += count * count / fold.n_draws as f64 / n_draws;
            }
        }
        let (mut evidence, mut largest_penalty) = (0.0, 0.0f64);
        for source in &self.sources {
            if visits.visitors[source.state as usize].count_ones() as usize == n_folds {
                let (share, square) = sums[source.state as usize];
                let noise = ((square - share * share) / (n_folds - 1) as f64).max(share / n_draws);
                let ratio = source.influence.powi(2) / noise;
                let surprise = (share - source.probability).powi(2) / noise;
                let penalty = ratio.ln_1p() / 2.0;
                evidence += surprise * ratio / (1.0 + ratio) / 2.0 - penalty;
                largest_penalty = largest_penalty.max(penalty);
            }
        }
        // The estimate of Z absorbs one state's error.
        Ok(evidence + largest_penalty < -DECISIVE)
    }

    /// Adds the errors in the values given to the allowances, and says how much that was.
    ///
    /// `from_masses` and `from_f` have a variance for each part of f, and the former then for log Z.
    pub(super) fn allow(
        &self,
        (from_masses, from_f): (&[f64], &[f64]),
        average: &mut Jackknifed,
        log_z: &mut Jackknifed,
    ) -> Result<Precision> {
        let from_f = from_f.iter().chain([&0.0]);
        let mut precision = Precision {
            log_p_step: self.step,
            rounding: memory::with_capacity(from_masses.len())?,
            discrepancy: memory::with_capacity(from_masses.len())?,
        };
        let allowances = average.allowance.iter_mut().chain(&mut log_z.allowance);
        for ((allowance, masses), f) in allowances.zip(from_masses).zip(from_f) {
            precision
                .rounding
                .push(masses * (1.0 - self.differing_share));
            precision
                .discrepancy
                .push(masses * self.differing_share + f);
            *allowance += masses + f;
        }
        Ok(precision)
    }

    /// The variance of Σπ·e·y: the larger of that with an error for each state or for each level.
    pub(super) fn variances<const W: usize>(
        &self,
        y: impl Fn(usize) -> [f64; W],
    ) -> Result<[f64; W]> {
        let (mut apart, mut levels) = ([0.0; W], memory::filled([0.0; W], self.n_levels)?);
        for source in &self.sources {
            let terms = y(source.state as usize).map(|y| source.influence * y);
            let level = &mut levels[source.level as usize];
            *level = plus(*level, terms);
            apart = array::from_fn(|i| apart[i] + terms[i] * terms[i]);
        }
        let shared = |i: usize| levels.iter().map(|level| level[i].powi(2)).sum();
        Ok(array::from_fn(|i| apart[i].max(shared(i))))
    }

    /// y less its mean over the states visited, as the shared states' mean has it.
    pub(super) fn about_mean<const W: usize>(
        &self,
        y: impl Fn(usize) -> [f64; W],
    ) -> impl Fn(usize) -> [f64; W] {
        let (mut mass, mut sums) = (f64::MIN_POSITIVE, [0.0; W]);
        for source in &self.sources {
            let y = y(source.state as usize);
            sums = array::from_fn(|i| sums[i] + source.probability * y[i]);
            mass += source.probability;
        }
        move |state| {
            let y = y(state);
            array::from_fn(|i| y[i] - sums[i] / mass)
        }
    }
}

report! {
    /// Factors whose products show how the errors in the masses move the parts of f together.
    ///
    /// Each has a row for each part. Errors share its few columns, with signs as if at random,
    /// which keeps the variance of every combination right on average (Charikar et al. 2002).
    #[derive(Clone, Debug, Default)]
    pub struct Sketches {
        /// The columns, or 0 if there is no error or only one part.
        pub n_columns: usize,
        /// With an error for each state.
        pub by_state: Vec<f64>,
        /// With one for each level.
        pub by_level: Vec<f64>,
    }
}

impl Sketches {
    pub(super) fn new(errors: &MassErrors, width: usize) -> Result<Self> {
        let most = if width > 1 {
            ((1 << 20) / width).clamp(8, 512)
        } else {
            0
        };
        let n_columns = errors.sources.len().min(most);
        Ok(Self {
            n_columns,
            by_state: memory::zeros(width * n_columns)?,
            by_level: memory::zeros(width * n_columns)?,
        })
    }

    /// Fills the rows from the `first` on, for the errors Σπ·e·y.
    pub(super) fn add<const W: usize>(
        &mut self,
        errors: &MassErrors,
        first: usize,
        y: impl Fn(usize) -> [f64; W],
    ) {
        let n_columns = self.n_columns;
        for (place, source) in errors
            .sources
            .iter()
            .enumerate()
            .take_while(|_| n_columns > 0)
        {
            let y = y(source.state as usize);
            let ways = [
                (&mut self.by_state, place),
                (&mut self.by_level, source.level as usize),
            ];
            for (factors, key) in ways {
                let sign = (StateHash::of_integer(key as i64).low & 2) as f64 - 1.0;
                for (i, y) in y.into_iter().enumerate() {
                    factors[(first + i) * n_columns + key % n_columns] +=
                        sign * source.influence * y;
                }
            }
        }
    }
}

/// For each part's average, the variance from repeats of f that differed within the tolerance.
pub(super) fn from_differing_f(
    pooled: &Accumulator,
    averages: &[f64],
    probabilities: impl Iterator<Item = f64>,
) -> Result<Vec<f64>> {
    let differing = pooled.discrepancy().f;
    // An error in a state's first f counts by that state's probability.
    let squares = match differing.iter().any(|&variance| variance > 0.0) {
        true => probabilities.map(|p| p * p).sum(),
        false => 0.0,
    };
    memory::collected(differing.iter().zip(averages).map(|(&variance, mean)| {
        let counts = variance > NEGLIGIBLE_IN_F * mean * mean;
        if counts { variance * squares } else { 0.0 }
    }))
}
