//! The statistics by which chains are judged. Their limits and wording are the Python package's.

use super::batches::{Levels, MIN_CHAINS};
use super::dependence::{Grid, has_copies};
use super::drift::Stages;
use super::series::Cell;
use super::sums::Blocks;
use super::view::{Chain, Column, Stretch, View};
use crate::Result;
use crate::error::refuse;
use crate::report::report;

/// The shares of each chain that may be suggested as its warm-up.
const SKIPS: [f64; 7] = [0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5];
/// A score of drift that no limit is below, and one that a warm-up must be brought under.
const SUSPECT_DRIFT: f64 = 3.0;
const SETTLED_DRIFT: f64 = 2.0;

report! {
    /// What the sums over blocks show. Each list has an entry for each column, and each score is
    /// about as likely to be large as a standard normal variable is, if all is well.
    #[derive(Clone, Debug, Default)]
    pub struct Review {
        /// The chains that have draws.
        pub n_chains: usize,
        /// Their draws.
        pub n_draws: u64,
        /// Whether fewer than four chains were cut into pieces, which R̂ then compares.
        pub is_cut: bool,
        /// The most stretches, over all chains, that count as independent in every column.
        pub n_batches: usize,
        /// False if each chain repeated its first row throughout, and some had the chance not to.
        pub has_moved: bool,
        /// Whether two chains go through the same rows for too long to be chance.
        pub has_copies: bool,
        /// The plain mean.
        pub mean: Vec<f64>,
        /// That of one draw, or 0 if the column never varied.
        pub variance: Vec<f64>,
        /// The draws that are worth one independent draw. NaN if the column never varied.
        pub autocorrelation_time: Vec<f64>,
        /// Whether the batches were long enough to show all of it.
        pub has_levelled: Vec<bool>,
        /// The score of the growth in the error over the longest batches.
        pub rise_score: Vec<f64>,
        /// Gelman and Rubin's R̂.
        pub r_hat: Vec<f64>,
        /// Its score, were the draws independent.
        pub r_hat_score: Vec<f64>,
        /// The mean in the chains' first sixteenth less that in their last three quarters, in
        /// standard errors. NaN if that cannot be told.
        pub drift: Vec<f64>,
        /// Its score.
        pub drift_score: Vec<f64>,
        /// The share of each chain after which a drift is gone. NaN without one, or if it stays.
        pub skip: Vec<f64>,
        /// The score of each chain's resemblance to the next.
        pub resemblance_score: Vec<f64>,
        /// The most that one block, or one autocorrelation time, moves the mean.
        pub step: Vec<f64>,
        /// The number of batches at each level, from the fewest. It is not by column.
        pub batch_counts: Vec<u64>,
        /// For each column and then each level, the squared error that those batches give the mean.
        pub binning: Vec<f64>,
    }
}

impl Review {
    /// Takes in the columns of a review of other draws of the same chains.
    pub fn append(&mut self, other: Self) {
        if self.mean.is_empty() {
            *self = other;
            return;
        }
        self.n_chains = self.n_chains.max(other.n_chains);
        self.n_draws += other.n_draws;
        self.is_cut |= other.is_cut;
        self.n_batches = self.n_batches.min(other.n_batches);
        self.has_moved |= other.has_moved;
        self.has_copies |= other.has_copies;
        self.mean.extend(other.mean);
        self.variance.extend(other.variance);
        (self.autocorrelation_time).extend(other.autocorrelation_time);
        self.has_levelled.extend(other.has_levelled);
        self.rise_score.extend(other.rise_score);
        self.r_hat.extend(other.r_hat);
        self.r_hat_score.extend(other.r_hat_score);
        self.drift.extend(other.drift);
        self.drift_score.extend(other.drift_score);
        self.skip.extend(other.skip);
        self.resemblance_score.extend(other.resemblance_score);
        self.step.extend(other.step);
        // The two were cut differently.
        (self.batch_counts, self.binning) = Default::default();
    }
}

impl Blocks {
    /// The review of what is left once the share `skip` of each chain is dropped.
    pub fn review(&self, skip: f64) -> Result<Review> {
        let view = View::new(self, skip)?;
        if view.chains.is_empty() {
            refuse!("the chains hold no draws: add some first");
        }
        let (levels, stages, grid) = (Levels::new(&view)?, Stages::new(&view)?, Grid::new(&view)?);
        let (n, mut column) = (view.n_draws(), Column::default());
        let mut review = Review {
            n_chains: view.chains.len(),
            n_draws: n as u64,
            is_cut: view.is_ordered && view.chains.len() < MIN_CHAINS,
            n_batches: levels.cuts[levels.cuts.len() - 1].len(),
            has_moved: n == view.chains.len() as f64
                || (view.chains.iter()).any(|chain| has_moved(chain, self.width)),
            has_copies: has_copies(&view)?,
            batch_counts: levels.cuts.iter().map(|cut| cut.len() as u64).collect(),
            ..Review::default()
        };
        for number in 0..self.width {
            view.read(number, &mut column)?;
            let varies = column.variance > 0.0;
            let spreads = levels.spreads(&column);
            let mixing = levels.mixing(&spreads, !review.is_cut);
            (review.binning).extend(spreads.iter().map(|s| s.mean() * column.variance / n));
            let drift = stages.drift(&column);
            let is_long = |cut: &&Vec<Stretch>| n / cut.len() as f64 >= mixing.time;
            let steps = levels.cuts.iter().rfind(is_long).unwrap_or(&levels.cuts[0]);
            let step = steps
                .iter()
                .map(|s| column.sum(s).abs())
                .fold(0.0, f64::max);
            review.n_batches = review.n_batches.min(levels.cuts[mixing.level].len());
            review.mean.push(column.mean);
            review.variance.push(column.variance);
            (review.autocorrelation_time).push(if varies { mixing.time } else { f64::NAN });
            review.has_levelled.push(mixing.has_levelled);
            review.rise_score.push(mixing.rise);
            review.r_hat.push(if varies { mixing.r_hat } else { 1.0 });
            review.r_hat_score.push(mixing.disagreement);
            review.drift.push(drift.size);
            review.drift_score.push(drift.score);
            (review.resemblance_score).push(grid.as_ref().map_or(0.0, |g| g.resemblance(&column)));
            review.step.push(step * column.variance.sqrt() / n);
        }
        review.skip = self.warm_ups(skip, &review.drift_score)?;
        Ok(review)
    }

    /// See [`Review::skip`]. It is one step past the first share that will do, since a warm-up
    /// lasts longer than it shows.
    fn warm_ups(&self, skipped: f64, scores: &[f64]) -> Result<Vec<f64>> {
        let mut found = vec![f64::NAN; self.width];
        let mut open: Vec<_> = (0..self.width).collect();
        open.retain(|&number| scores[number] > SUSPECT_DRIFT);
        for (i, &skip) in SKIPS.iter().enumerate().filter(|(_, s)| **s > skipped) {
            if open.is_empty() {
                break;
            }
            let (view, mut column) = (View::new(self, skip)?, Column::default());
            let stages = Stages::new(&view)?;
            for &number in open.iter().filter(|_| !view.chains.is_empty()) {
                view.read(number, &mut column)?;
                if stages.drift(&column).score < SETTLED_DRIFT {
                    found[number] = *SKIPS.get(i + 1).unwrap_or(&skip);
                }
            }
            open.retain(|&number| found[number].is_nan());
        }
        Ok(found)
    }
}

fn has_moved(chain: &Chain, width: usize) -> bool {
    let differs = |(cell, first): (&Cell, &Cell)| {
        cell.origin != first.origin || cell.sum != 0.0 || cell.squares != 0.0
    };
    (chain.cells.iter().zip(chain.cells[..width].iter().cycle())).any(differs)
}
