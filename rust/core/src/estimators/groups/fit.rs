//! Whether the counts of all groups together fit their probabilities.
//!
//! Let H be the states of a draw's fellows in its group. The draw falls in H with the chance Σπ,
//! and if it does, on each of those states in proportion to π. Each statistic compares the draws
//! with one of these two facts, and so has mean 0 in groups of any size. Two draws of a state each
//! count the other, which at most doubles a variance.

use std::ops::Range;

use super::table::{GroupTable, for_runs, span};
use crate::estimators::independent::z_score;
use crate::numerics::buckets::plus;
use crate::report::report;
use crate::{Interrupt, Result};

/// The multiple is sought between minus this and this.
const LARGEST_MULTIPLE: f64 = 50.0;

/// Within this z-score, one of Newton's steps finds the multiple.
const NEAR: f64 = 2.0;

report! {
    /// Each z-score has tails no heavier than about a standard normal's.
    pub struct PooledFit {
        /// The draws whose state came up again in their group.
        pub n_repeated: f64,
        /// The number that the probabilities predict.
        pub expected_repeated: f64,
        /// Positive if there are more than that.
        pub z_normaliser: f64,
        /// Positive if the counts rise with p more steeply than in proportion.
        pub z_temperature: f64,
        /// The multiple of log p that fits the counts best, or NaN if they cannot tell.
        pub multiple: f64,
    }
}

impl GroupTable<'_> {
    /// `slack` is how far each state's log probability may be off without blame.
    pub fn fit(
        &self,
        slack: &[f64],
        threads: Option<usize>,
        interrupt: &mut Interrupt,
    ) -> Result<PooledFit> {
        let mut sums = |multiple: f64| -> Result<[f64; 8]> {
            let mut total = [0.0; 8];
            let work = |run: Range<usize>| {
                let each = run.map(|group| self.terms(span(self.ends, group), slack, multiple));
                Ok(each.fold([0.0; 8], plus))
            };
            for_runs(self.ends, threads, interrupt, work, |run| {
                total = plus(total, run);
                Ok(())
            })?;
            Ok(total)
        };
        let [
            score,
            information,
            fourth,
            score_slack,
            repeated,
            expected,
            variance,
            count_slack,
        ] = sums(1.0)?;
        let finite = |z: f64| if z.is_nan() { 0.0 } else { z.clamp(-1e9, 1e9) };
        let step = 2.0 * (fourth / information).sqrt();
        let z_temperature = finite(z_score(score, score_slack, 2.0 * information, step));

        let (mut multiple, mut score, mut information) = (1.0, score, information);
        let (mut low, mut high) = (-LARGEST_MULTIPLE, LARGEST_MULTIPLE);
        // The score falls as the multiple rises.
        while z_temperature.abs() > NEAR && score.abs() > 1e-3 * information && high - low > 1e-3 {
            *(if score > 0.0 { &mut low } else { &mut high }) = multiple;
            let next = multiple + score / information;
            multiple = if low < next && next < high {
                next
            } else {
                (low + high) / 2.0
            };
            [score, information, ..] = sums(multiple)?;
        }
        Ok(PooledFit {
            n_repeated: repeated,
            expected_repeated: expected,
            z_normaliser: finite(z_score(
                repeated - expected,
                count_slack,
                2.0 * variance,
                2.0,
            )),
            z_temperature,
            multiple: match information > 1e-9 {
                true => (multiple + score / information).clamp(low, high),
                false => f64::NAN,
            },
        })
    }

    /// One group's terms of the sums in `fit`, if its states had p to the power `multiple`.
    fn terms(&self, states: Range<usize>, slack: &[f64], multiple: f64) -> [f64; 8] {
        let (logs, counts) = (&self.log_pi[states.clone()], &self.counts[states.clone()]);
        let slack = slack.get(states).unwrap_or_default();
        let heaviest = |a: f64, &b: &f64| if multiple * b > multiple * a { b } else { a };
        let top = logs.iter().fold(logs[0], heaviest);
        let (n, scale) = (counts.iter().sum::<u64>() as f64, top.exp());
        // Sums over the states of their shares times powers of x = log p − top.
        let (mut powers, mut of_slack, mut of_singletons) = ([0.0; 5], [0.0; 2], [0.0; 2]);
        let (mut repeated, mut repeated_x) = (0.0, 0.0);
        for (k, (&log_pi, &count)) in logs.iter().zip(counts).enumerate() {
            let (x, count) = ((log_pi - top).clamp(-700.0, 700.0), count as i64 as f64);
            let share = (multiple * x).exp();
            let (pi, off) = (share * scale, share * slack.get(k).unwrap_or(&0.0));
            powers = plus(
                powers,
                [1.0, x, x * x, x * x * x, x * x * (x * x)].map(|x| share * x),
            );
            of_slack = plus(of_slack, [off, off * x.abs()]);
            if count == 1.0 {
                of_singletons = plus(of_singletons, [pi, pi * pi]);
            } else {
                (repeated, repeated_x) = (repeated + count, repeated_x + count * x);
            }
        }
        let [_, mean, second, third, fourth] = powers.map(|sum| sum / powers[0]);
        let tails = fourth - mean * (4.0 * third - mean * (6.0 * second - 3.0 * mean * mean));
        let (mass, [single_mass, single_squares]) = (powers[0] * scale, of_singletons);
        let expected = n * mass - single_mass;
        let squares = n * mass * mass - 2.0 * mass * single_mass + single_squares;
        [
            repeated_x - repeated * mean,
            repeated * (second - mean * mean).max(0.0),
            repeated * tails.max(0.0),
            repeated * (of_slack[1] - mean * of_slack[0]) / powers[0],
            repeated,
            expected,
            (expected - squares).max(0.0),
            n * of_slack[0] * scale,
        ]
    }
}
