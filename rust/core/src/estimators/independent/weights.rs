//! The estimate as a weight for each draw, which serves for any f.

use super::averages::Centre;
use super::block::Block;
use super::options::{Method, Options};
use super::profile::Profile;
use super::proposal_sums::TIE;
use super::report::Estimate;
use super::solution::Solution;
use super::totals::Totals;
use crate::error::refuse;
use crate::numerics::lanes::{dot, sum};
use crate::numerics::moments::BLOCK;
use crate::report::report;
use crate::table::{Numbering, Table};
use crate::{Accumulator, Result, memory, parallel};

report! {
    /// An estimate, and its states in order of their first entries.
    pub struct Weighted {
        /// As without the weights.
        pub estimate: Estimate,
        /// Each state's first entry.
        pub firsts: Vec<u64>,
        /// How often it was drawn.
        pub counts: Vec<u64>,
        /// Its log p.
        pub log_p: Vec<f64>,
        /// Its log q, if the draws came from a proposal.
        pub log_q: Option<Vec<f64>>,
        /// For each entry, the weight of one draw of its state.
        pub weights: Vec<f64>,
    }
}

impl Accumulator {
    /// The estimate and its weights, for a table of one batch with no cap.
    ///
    /// `numbers` are those that the update gave, and become places among the states returned.
    /// Entries whose count is 0 keep theirs.
    #[doc(hidden)]
    pub fn weighted(
        &self,
        options: &Options,
        numbers: &mut [u32],
        counts: Option<&[u64]>,
    ) -> Result<Weighted> {
        let kept = self.kept()?;
        let (solution, totals) = parallel::on_one_crew(|| -> Result<_> {
            let profile = Profile::of_all(self, &kept, options.method.log_z().is_some());
            let solution = Solution::new(&profile, options)?;
            let totals = Totals::of(self, &kept, &solution)?;
            Ok((solution, totals))
        })?;
        let averages = solution.averages(&totals)?;
        let centre = averages.centre;
        let mut found = Weighted {
            estimate: solution.completed(&totals, averages)?,
            firsts: memory::with_capacity(self.n_states())?,
            counts: memory::with_capacity(self.n_states())?,
            log_p: memory::with_capacity(self.n_states())?,
            log_q: centre
                .map(|_| memory::with_capacity(self.n_states()))
                .transpose()?,
            weights: Vec::new(),
        };
        found.list(kept.table, numbers, counts)?;
        let shares = Shares::new(
            &solution,
            &totals,
            found.log_q.as_ref().unwrap_or(&found.log_p),
        )?;
        found.weights = match (centre, &found.log_q, solution.profile.top_log_weight) {
            (Some(centre), Some(log_q), Some(top)) => {
                let logs = found.log_p.iter().zip(log_q);
                let w = memory::collected(logs.map(|(log_p, log_q)| (log_p - log_q - top).exp()))?;
                shares.under_proposal(&w, centre, solution.profile.n_draws as f64)?
            }
            _ => shares.average,
        };
        for (weight, &count) in found.weights.iter_mut().zip(&found.counts) {
            *weight /= count as i64 as f64;
        }
        let of_state = |&number: &u32| found.weights.get(number as usize).copied().unwrap_or(0.0);
        found.weights = memory::collected(numbers.iter().map(of_state))?;
        Ok(found)
    }
}

impl Weighted {
    fn list(&mut self, table: &Table, numbers: &mut [u32], counts: Option<&[u64]>) -> Result<()> {
        let shards = table.shards();
        let numbering = Numbering::new(shards.len());
        let most_rows = shards.iter().map(|shard| shard.rows().len()).max();
        let bound = numbering.bound(most_rows.unwrap_or(0)).unwrap_or(u32::MAX);
        let mut places = memory::filled(u32::MAX, bound as usize)?;
        for (entry, number) in numbers.iter_mut().enumerate() {
            if counts.is_some_and(|counts| counts.get(entry) == Some(&0)) {
                continue;
            }
            let Some(place) = places.get_mut(*number as usize) else {
                refuse!("numbers must be those of the table's one batch");
            };
            if *place == u32::MAX {
                let (shard, row) = numbering.place(*number as usize);
                let Some(shard) = shards.get(shard).filter(|shard| row < shard.rows().len()) else {
                    refuse!("numbers must be those of the table's one batch");
                };
                *place = self.firsts.len() as u32;
                self.firsts.push(entry as u64);
                self.counts.push(shard.rows()[row].count);
                self.log_p.push(shard.target_log_p(row));
                if let Some(log_q) = &mut self.log_q {
                    log_q.push(shard.rows()[row].log_p);
                }
            }
            *number = *place;
        }
        Ok(())
    }
}

/// Each state's share in estimates under the masses that the draws follow.
struct Shares {
    /// In a mean.
    average: Vec<f64>,
    /// N²·u²(1−q) and N·u·r, the terms of a variance. Only under a proposal.
    variance: Vec<f64>,
    once: Vec<f64>,
}

impl Shares {
    fn new(solution: &Solution, totals: &Totals, log_p: &[f64]) -> Result<Self> {
        let (n, sums) = (solution.profile.n_draws as f64, &totals.weights);
        // What the weights leave of 1 goes to the baseline, which is the average itself if it
        // has no weights of its own.
        let (to_variance, to_average) = match solution.options.method {
            Method::Calibrated { .. } if sums.variance > 0.0 => {
                ((1.0 - sums.average / n) / sums.variance, n.recip())
            }
            Method::HorvitzThompson { .. } => (0.0, n.recip()),
            _ => (0.0, sums.average.recip()),
        };
        let n_terms = solution.profile.top_log_weight.map_or(0, |_| log_p.len());
        let mut shares = Self {
            average: memory::collected(log_p.iter().map(|&log_p| solution.depth(log_p)))?,
            variance: memory::with_capacity(n_terms)?,
            once: memory::with_capacity(n_terms)?,
        };
        let mut block = Block::new();
        for chunk in shares.average.chunks_mut(BLOCK) {
            solution.weigh(&mut block, chunk);
            let weights = &block.weights;
            for (share, (u, term)) in chunk
                .iter_mut()
                .zip(weights.average.iter().zip(&weights.variance))
            {
                *share = u * to_average + term * to_variance;
            }
            if n_terms > 0 {
                shares.variance.extend(&weights.variance[..chunk.len()]);
                shares.once.extend(&weights.once[..chunk.len()]);
            }
        }
        Ok(shares)
    }

    /// The weights of κ + E(w·(f − κ))/W, where κ is itself a weighted mean of f.
    fn under_proposal(
        &self,
        w: &[f64],
        (centre, mean_w): (Centre, f64),
        n: f64,
    ) -> Result<Vec<f64>> {
        let total = sum(&self.variance);
        let baseline = dot(&self.variance, w) / total;
        let drift = (dot(&self.once, w) - baseline * sum(&self.once)) / n;
        let once_per_term = sum(&self.once) / total;
        let in_centre = memory::collected(w.iter().enumerate().map(|(k, &w)| match centre {
            Centre::Ratio => self.average[k] * w,
            Centre::Zero => 0.0,
            Centre::Heaviest => f64::from(w >= (-TIE).exp()),
            // The state's part in the covariance of w·f with w.
            Centre::Slope => {
                let once = self.once[k] - self.variance[k] * once_per_term;
                w * (self.variance[k] * (w - baseline) - drift * once)
            }
        }))?;
        let to_centre = match centre {
            Centre::Zero => 0.0,
            _ => (1.0 - dot(&self.average, w) / mean_w) / sum(&in_centre),
        };
        let weight = |k: usize| self.average[k] * w[k] / mean_w + to_centre * in_centre[k];
        memory::collected((0..w.len()).map(weight))
    }
}
