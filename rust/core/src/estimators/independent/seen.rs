//! What is certain of a bounded f: its sum over the states seen, whose probabilities are known.

use super::solution::Solution;
use super::states::StateBlock;
use crate::numerics::moments::{BLOCK, Moments};
use crate::report::report;
use crate::{Result, memory};

report! {
    /// The states in the table. Each list has an entry for each real part of f.
    #[derive(Clone, Debug)]
    pub struct Seen {
        /// Their probability, or 0 if Z is not given.
        pub mass: f64,
        /// How far rounding and the tolerance may have moved that.
        pub slack: f64,
        /// The mean of f under their probabilities.
        pub mean: Vec<f64>,
        /// Its least value on them; +∞ under `compress`.
        pub least: Vec<f64>,
        /// Its largest.
        pub most: Vec<f64>,
    }
}

#[derive(Debug, serde::Serialize, serde::Deserialize)]
pub(super) struct SeenSums {
    by_mass: Moments,
    slack: f64,
    ranges: Vec<(f64, f64)>,
}

const NO_RANGE: (f64, f64) = (f64::INFINITY, f64::NEG_INFINITY);

impl SeenSums {
    pub(super) fn new(width: usize) -> Result<Self> {
        Ok(Self {
            by_mass: Moments::new(width, false)?,
            slack: 0.0,
            ranges: memory::filled(NO_RANGE, width)?,
        })
    }

    pub(super) fn add(&mut self, solution: &Solution, states: &StateBlock) -> Result<()> {
        for f in states.f().chunks_exact(self.ranges.len().max(1)) {
            self.widen(f.iter().map(|&part| (part, part)));
        }
        let Some(log_z) = solution.known_target_log_z() else {
            return Ok(());
        };
        let (mut masses, differing) = ([0.0; BLOCK], 3.0 * solution.discrepancy.log_p.sqrt());
        for (mass, &number) in masses.iter_mut().zip(&states.numbers[..states.len]) {
            let log_p = states.shard.target_log_p(number);
            *mass = (log_p - log_z).exp();
            self.slack += *mass * (solution.rounding.step(log_p) + differing);
        }
        self.by_mass.add_rows(&masses[..states.len], states.f())
    }

    /// Under `compress`, where f is known only by bins.
    pub(super) fn set_moments(&mut self, by_mass: Moments) -> Result<()> {
        self.ranges = memory::filled(NO_RANGE, by_mass.width())?;
        if self.by_mass.weight > 0.0 {
            self.by_mass = by_mass;
            // The bins give their sums to about this.
            self.slack += 1e-8;
        } else {
            self.by_mass = Moments::new(by_mass.width(), false)?;
        }
        Ok(())
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.by_mass.merge(&other.by_mass);
        self.slack += other.slack;
        self.widen(other.ranges.iter().copied());
    }

    fn widen(&mut self, ranges: impl Iterator<Item = (f64, f64)>) {
        for (ours, (least, most)) in self.ranges.iter_mut().zip(ranges) {
            *ours = (ours.0.min(least), ours.1.max(most));
        }
    }

    pub(super) fn finish(&self) -> Result<Seen> {
        Ok(Seen {
            mass: self.by_mass.weight,
            slack: self.slack,
            mean: memory::collected((0..self.ranges.len()).map(|j| self.by_mass.mean(j)))?,
            least: memory::collected(self.ranges.iter().map(|range| range.0))?,
            most: memory::collected(self.ranges.iter().map(|range| range.1))?,
        })
    }
}
