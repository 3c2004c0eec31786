//! One β's estimates with their error bars, and what the intervals add for states never visited.

use super::mixture::Levels;
use super::normaliser::{self, Normaliser};
use super::precision::{Added, Precision};
use super::report::{Curve, Gaps, TemperedEstimate};
use super::summary::Summary;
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
    pub(super) levels: &'a Levels,
    /// Of each state, if `precision` needs it.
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
        let (to_log_z, to_parts) = self.precision.added(target, self.log_d)?;
        for (part, summary) in self.summaries.iter().enumerate().skip(1) {
            let (ours, plain, added) = (
                self.average(target, part),
                target.mbar(part),
                to_parts[part],
            );
            let unseen = unseen * unseen * self.unseen_spread(target, part);
            let allowance = unseen + added.rounding + added.discrepancy;
            self.push_gap(target, part, allowance, &mut found.gaps)?;
            let deviations = self.deviations(&ours);
            push(&mut found.r_hat_left, r_hat(target, part, &deviations))?;
            (found.average).push(summary.origin + whole(&ours), &deviations, unseen, added)?;
            (found.plain).push_bare(summary.origin + whole(&plain), &self.deviations(&plain))?;
        }

        let anchor = self
            .normaliser
            .as_ref()
            .map_or(target, |n| n.anchor(target));
        let (log_z, deviations) = match normaliser::log_z(target, anchor) {
            Some((log_z, offsets)) => (log_z, self.deviations(&offsets)),
            None => (f64::INFINITY, vec![f64::NAN; found.n_folds]),
        };
        let unseen = unseen.max(self.unseen_share(anchor)).powi(2);
        (found.log_z).push(log_z - beta * lowest, &deviations, unseen, to_log_z)?;
        let log_share_seen = (target.log_seen - log_z).max(f64::NEG_INFINITY);
        found.missing_mass.push(0.0 - log_share_seen.exp_m1());
        let ratio = target.log_ratio_to(first);
        let value = whole(&ratio) - (beta - first.sums.beta) * lowest;
        found
            .log_z_ratio
            .push_bare(value, &self.deviations(&ratio))?;

        let (reach, draws, sums) = (&mut found.reach, target.effective_draws(), &target.sums);
        let squared_shares = sums
            .of_fold
            .iter()
            .map(|w| (w / whole(&sums.weight)).powi(2));
        reach
            .effective_folds
            .push(squared_shares.sum::<f64>().recip());
        reach.effective_draws.push(draws);
        (reach.independent_draws).push(draws / self.correlation_time(target));
        reach.error_draws.push(target.error_draws());
        Ok(())
    }

    /// Appends one β of the ladder to the gaps in the energy.
    pub(super) fn test_energy(&self, rung: &Target, gaps: &mut Gaps) -> Result<()> {
        let allowance = self.unseen_share(rung).powi(2) * self.unseen_spread(rung, 0);
        self.push_gap(rung, 0, allowance, gaps)
    }

    fn push_gap(
        &self,
        target: &Target,
        part: usize,
        allowance: f64,
        gaps: &mut Gaps,
    ) -> Result<()> {
        let (plain, ours) = (target.mbar(part), self.average(target, part));
        let slots: Vec<f64> = plain.iter().zip(ours).map(|(a, b)| a - b).collect();
        push(&mut gaps.size, whole(&slots))?;
        push(
            &mut gaps.variance,
            variance(&self.deviations(&slots)) + allowance,
        )?;
        push(
            &mut gaps.least_variance,
            target.variances(part).0 / target.effective_draws(),
        )
    }

    /// The square of how far a part may lie from its average on a state never visited.
    fn unseen_spread(&self, target: &Target, part: usize) -> f64 {
        // Where nothing repeats, such states are like those drawn. A prior's may be vastly larger.
        const MOST_DEVIATIONS: f64 = 5.0;
        let most = match self.visits.folds_meet {
            true => f64::INFINITY,
            false => MOST_DEVIATIONS.powi(2) * target.variances(part).0,
        };
        self.summaries[part].spread(whole(&self.average(target, part)), most)
    }

    /// Whether the average at a β is more than MBAR's.
    pub(super) fn uses_masses(&self, target: &Target) -> bool {
        self.normaliser.as_ref().is_some_and(|n| n.is_sound(target))
    }

    fn average(&self, target: &Target, part: usize) -> Slots {
        match self.uses_masses(target) {
            true => target.averages[part].clone(),
            false => target.mbar(part),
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
        let limit = one_clump
            .unwrap_or(f64::INFINITY)
            .max(self.levels.least_log_d());
        let heaviest = self.levels.largest_log_weight(target.sums.beta, limit);
        (2.0 * clump * (heaviest - whole(&target.mbar_log_z())).exp()).min(1.0)
    }
}

/// Gelman and Rubin's R̂, for an estimate of a part with these jackknife deviations.
fn r_hat(target: &Target, part: usize, deviations: &[f64]) -> f64 {
    let between = variance(deviations) * deviations.len() as f64;
    (1.0 + between / target.variances(part).1.max(f64::MIN_POSITIVE)).sqrt()
}

impl Curve {
    fn push(&mut self, value: f64, deviations: &[f64], unseen: f64, added: Added) -> Result<()> {
        push(&mut self.unseen, unseen)?;
        push(&mut self.rounding, added.rounding)?;
        push(&mut self.discrepancy, added.discrepancy)?;
        self.push_bare(value, deviations)
    }

    /// For a curve that has no allowances.
    fn push_bare(&mut self, value: f64, deviations: &[f64]) -> Result<()> {
        self.deviations.try_reserve(deviations.len())?;
        self.deviations.extend_from_slice(deviations);
        push(&mut self.value, value)
    }
}

fn push(list: &mut Vec<f64>, value: f64) -> Result<()> {
    list.try_reserve(1)?;
    list.push(value);
    Ok(())
}
