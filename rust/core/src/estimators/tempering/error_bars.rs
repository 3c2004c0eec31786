//! One β's estimates with their error bars, and what the intervals add for states never visited.

use super::normaliser::{self, Normaliser};
use super::precision::{Added, Precision};
use super::report::{Agreement, TemperedEstimate};
use super::summary::Summary;
use super::sums::largest_log_weight;
use super::target::{Slots, Target, whole};
use super::visits::Visits;
use crate::Result;
use crate::estimators::chains::jackknife::{Jackknife, variance};

/// What is the same at every β.
pub(super) struct ErrorBars<'a> {
    pub(super) jackknife: &'a Jackknife,
    pub(super) normaliser: Option<Normaliser<'a>>,
    pub(super) precision: Precision<'a>,
    pub(super) visits: &'a Visits<'a>,
    pub(super) summaries: &'a [Summary],
    pub(super) log_d: &'a [f64],
    pub(super) least_log_d: f64,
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
        let (to_log_z, to_parts) = self.precision.added(target)?;
        for (part, summary) in self.summaries.iter().enumerate().skip(1) {
            let (ours, plain) = (&self.average(target, part), &target.mbar(part));
            let Added {
                rounding,
                discrepancy,
            } = to_parts[part];
            let allowance = unseen * unseen * summary.spread(whole(ours)) + rounding + discrepancy;
            found.agreement.t.push(self.gap(target, part, allowance));
            found.rounding.push(rounding);
            found.discrepancy.push(discrepancy);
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
        let allowance = unseen.max(self.unseen_share(anchor)).powi(2)
            + to_log_z.rounding
            + to_log_z.discrepancy;
        found.rounding.push(to_log_z.rounding);
        found.discrepancy.push(to_log_z.discrepancy);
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
        let unseen = self.unseen_share(rung).powi(2);
        let allowance = unseen * self.summaries[0].spread(whole(&self.average(rung, 0)));
        agreement.energy_t.push(self.gap(rung, 0, allowance));
        let deviations = self.deviations(&rung.mbar(0));
        agreement.energy_r_hat.push(r_hat(rung, 0, &deviations));
    }

    /// MBAR's average less ours, in standard errors. They agree if the visits follow the masses.
    fn gap(&self, target: &Target, part: usize, allowance: f64) -> f64 {
        let (plain, ours) = (target.mbar(part), self.average(target, part));
        let gaps: Vec<f64> = plain.iter().zip(ours).map(|(a, b)| a - b).collect();
        // A rare state that came up less often than its mass says leaves the folds agreeing.
        let least = target.variances(part).0 / target.effective_draws() + allowance;
        let noise = variance(&self.deviations(&gaps)) + least;
        whole(&gaps) / noise.max(f64::MIN_POSITIVE).sqrt()
    }

    fn average(&self, target: &Target, part: usize) -> Slots {
        match &self.normaliser {
            Some(normaliser) if normaliser.is_sound(target) => target.averages[part].clone(),
            _ => target.mbar(part),
        }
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
        let limit = one_clump.unwrap_or(f64::INFINITY).max(self.least_log_d);
        let heaviest = largest_log_weight(target.sums.beta, &self.visits.energy, self.log_d, limit);
        (2.0 * clump * (heaviest - whole(&target.mbar_log_z())).exp()).min(1.0)
    }
}

/// Gelman and Rubin's R̂, for an estimate of a part with these jackknife deviations.
fn r_hat(target: &Target, part: usize, deviations: &[f64]) -> f64 {
    let between = variance(deviations) * deviations.len() as f64;
    (1.0 + between / target.variances(part).1.max(f64::MIN_POSITIVE)).sqrt()
}
