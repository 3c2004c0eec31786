//! One β's estimates with their error bars, and what the intervals add for states never visited.

use super::normaliser::{self, Normaliser};
use super::report::{Agreement, TemperedEstimate};
use super::rounding::Rounding;
use super::sums::largest_log_weight;
use super::target::{Target, whole};
use super::visits::{Summary, Visits};
use crate::Result;
use crate::estimators::chains::jackknife::{Jackknife, variance};

/// What is the same at every β.
pub(super) struct ErrorBars<'a> {
    pub(super) jackknife: Jackknife,
    pub(super) normaliser: Option<Normaliser<'a>>,
    pub(super) rounding: Rounding<'a>,
    pub(super) visits: &'a Visits<'a>,
    pub(super) summaries: &'a [Summary],
    pub(super) log_d: &'a [f64],
}

impl<'a> ErrorBars<'a> {
    /// Appends one β to each list. Ratios of Z are to `first`.
    pub(super) fn report(
        &self,
        target: &'a Target,
        first: &Target,
        found: &mut TemperedEstimate,
    ) -> Result<()> {
        let (beta, lowest) = (target.sums.beta, self.visits.lowest);
        let unseen = self.unseen_share(target);
        let (rounded_log_z, rounded) = self.rounding.variances(target, self.summaries)?;
        for (part, summary) in self.summaries.iter().enumerate().skip(1) {
            let (ours, plain) = (&target.averages[part], &target.mbar(part));
            let allowance = unseen * unseen * spread(summary, whole(ours)) + rounded[part];
            for (numbers, r_hats, slots, allowance) in [
                (
                    &mut found.average,
                    &mut found.agreement.r_hat_left,
                    ours,
                    allowance,
                ),
                (&mut found.plain, &mut found.agreement.r_hat, plain, 0.0),
            ] {
                let deviations = self.deviations(slots);
                numbers.push(summary.origin + whole(slots), &deviations, allowance);
                r_hats.push(r_hat(target, part, &deviations));
            }
        }

        let anchor = self
            .normaliser
            .as_ref()
            .map_or(target, |n| n.anchor(target));
        let (log_z, deviations) = match normaliser::log_z(target, anchor) {
            Some((log_z, offsets)) => (log_z, self.deviations(&offsets)),
            None => (f64::INFINITY, vec![f64::NAN; found.n_folds]),
        };
        let allowance = unseen.max(self.unseen_share(anchor)).powi(2) + rounded_log_z;
        found
            .log_z
            .push(log_z - beta * lowest, &deviations, allowance);
        let log_share_seen = (target.log_seen - log_z).max(f64::NEG_INFINITY);
        found.missing_mass.push(0.0 - log_share_seen.exp_m1());
        let ratio = target.log_ratio_to(first);
        let value = whole(&ratio) - (beta - first.sums.beta) * lowest;
        found.log_z_ratio.push(value, &self.deviations(&ratio), 0.0);

        let (agreement, draws) = (&mut found.agreement, target.effective_draws());
        let shares = target
            .sums
            .of_fold
            .iter()
            .map(|w| w / whole(&target.sums.weight));
        agreement
            .effective_folds
            .push(shares.map(|w| w * w).sum::<f64>().recip());
        agreement.effective_draws.push(draws);
        agreement
            .independent_draws
            .push(draws / self.correlation_time(target));
        Ok(())
    }

    /// Appends one β of the ladder to the statistics of the energy.
    pub(super) fn test_energy(&self, rung: &Target, agreement: &mut Agreement) {
        let (ours, plain) = (&rung.averages[0], rung.mbar(0));
        let gaps: Vec<f64> = plain.iter().zip(ours).map(|(a, b)| a - b).collect();
        // A rare excitation that came up less often than its mass says leaves the folds agreeing.
        let least = rung.variances(0).0 / rung.effective_draws()
            + self.unseen_share(rung).powi(2) * spread(&self.summaries[0], whole(ours));
        let noise = variance(&self.deviations(&gaps)) + least;
        agreement
            .energy_t
            .push(whole(&gaps) / noise.max(f64::MIN_POSITIVE).sqrt());
        agreement
            .energy_r_hat
            .push(r_hat(rung, 0, &self.deviations(&plain)));
    }

    fn deviations(&self, slots: &[f64]) -> Vec<f64> {
        self.jackknife.deviations(&slots[..slots.len() - 1])
    }

    /// How many draws are worth one independent one, going by the energy.
    fn correlation_time(&self, target: &Target) -> f64 {
        let (noise, draws) = (
            variance(&self.deviations(&target.mbar(0))),
            target.effective_draws(),
        );
        (noise * draws / target.variances(0).0).max(1.0).min(draws)
    }

    /// The share of Z that one state could hold and never be visited, which no replicate shows.
    ///
    /// Visits come in clumps, so only a state that is due less than about one clump can be missed.
    /// This is the weight of two clumps on the heaviest such state. The states that just one fold
    /// visited show how long a clump is.
    fn unseen_share(&self, target: &Target) -> f64 {
        let (weight, visits) = target.sums.alone;
        let clump = (visits / weight).min(self.correlation_time(target));
        let one_clump = self.normaliser.as_ref().map(|n| n.log_scale + clump.ln());
        let rarest = self.log_d.iter().copied().fold(f64::INFINITY, f64::min);
        let limit = one_clump.unwrap_or(f64::INFINITY).max(rarest);
        let heaviest = largest_log_weight(target.sums.beta, &self.visits.energy, self.log_d, limit);
        (2.0 * clump * (heaviest - whole(&target.mbar_log_z())).exp()).min(1.0)
    }
}

/// The mean of (part − average)² over the distinct states.
fn spread(summary: &Summary, average: f64) -> f64 {
    summary.variance + (summary.mean - average).powi(2)
}

/// Gelman and Rubin's R̂, for an estimate of a part with these jackknife deviations.
fn r_hat(target: &Target, part: usize, deviations: &[f64]) -> f64 {
    let between = variance(deviations) * deviations.len() as f64;
    (1.0 + between / target.variances(part).1.max(f64::MIN_POSITIVE)).sqrt()
}
