//! The results for f, gathered a few real parts at a time.

use std::array;

use super::balance::{Balance, Scales};
use super::jackknife::Jackknifed;
use super::pool::Pool;
use super::precision::{MassErrors, Sketches};
use super::proposal::{Weights, ratio};
use super::replicates::{Replicated, Replicates};
use crate::{Interrupt, Result, memory};

/// All that the averages need but f.
pub(super) struct Averager<'a> {
    pub(super) pool: &'a Pool<'a>,
    pub(super) replicates: &'a Replicates<'a>,
    pub(super) scales: &'a Scales<'a>,
    /// The errors in the masses that the chains follow.
    pub(super) errors: &'a MassErrors,
    /// Under a proposal, the weights and the errors in p.
    pub(super) target: Option<(&'a Weights, &'a MassErrors)>,
    /// The heaviest state. Sums are taken from its f, so that an offset costs no digit.
    pub(super) heaviest: usize,
    /// The mass that may lie on states never visited.
    pub(super) unseen: f64,
}

/// Each list has an entry for each real part of f.
pub(super) struct Averages {
    pub(super) average: Jackknifed,
    pub(super) plain: Jackknifed,
    pub(super) balances: Vec<Balance>,
    /// The variance from errors in the masses, which the allowance does not yet hold.
    pub(super) imprecision: Vec<f64>,
    pub(super) sketches: Sketches,
    pub(super) is_constant: Vec<bool>,
}

impl Averager<'_> {
    pub(super) fn averages(&self, width: usize, interrupt: &mut Interrupt) -> Result<Averages> {
        let n_folds = self.replicates.visits.folds.len();
        let mut found = Averages {
            average: Jackknifed::with_capacity(width, n_folds)?,
            plain: Jackknifed::with_capacity(width, n_folds)?,
            balances: memory::with_capacity(width)?,
            imprecision: memory::with_capacity(width)?,
            sketches: Sketches::new(self.target.map_or(self.errors, |(_, errors)| errors), width)?,
            is_constant: memory::with_capacity(width)?,
        };
        while found.balances.len() < width {
            interrupt.poll()?;
            match width - found.balances.len() {
                8.. => self.add_parts::<8>(&mut found)?,
                2.. => self.add_parts::<2>(&mut found)?,
                _ => self.add_parts::<1>(&mut found)?,
            }
        }
        Ok(found)
    }

    fn add_parts<const W: usize>(&self, found: &mut Averages) -> Result<()> {
        let first = found.balances.len();
        let origin: [f64; W] = array::from_fn(|i| self.pool.f(self.heaviest)[first + i]);
        let centred = |state: usize| self.f_less(origin, first, state);
        // The chains are judged on f itself, under the masses that they follow.
        let parts = self.replicates.parts(
            #[inline(always)]
            |state| self.f_less(origin, first, state),
        );
        let about_mean = self.errors.about_mean(centred);
        let imprecision = self.errors.variances(&about_mean)?;
        let balances = (0..W).map(|i| {
            self.scales
                .balance(&parts[i], 1 + first + i, imprecision[i])
        });
        found.balances.extend(balances);
        let Some((weights, errors)) = self.target else {
            for (part, origin) in parts.iter().zip(origin) {
                self.push(
                    found,
                    origin,
                    [&part.average, &part.plain],
                    part.state_spread,
                );
            }
            found.imprecision.extend(imprecision);
            found.sketches.add(self.errors, first, about_mean);
            return Ok(());
        };

        let w = &weights.of_state;
        let parts = (self.replicates).parts(|state| centred(state).map(|f| w[state] * f));
        let averages = parts
            .each_ref()
            .map(|p| ratio(&p.average, &weights.part.average));
        let residuals = |state: usize| -> [f64; W] {
            let f = centred(state);
            array::from_fn(|i| f[i] - averages[i].whole)
        };
        let (mut squares, mut n_states) = ([0.0; W], 0.0);
        for state in self.replicates.visits.states() {
            let residuals = residuals(state);
            squares = array::from_fn(|i| squares[i] + (w[state] * residuals[i]).powi(2));
            n_states += 1.0;
        }
        for i in 0..W {
            let plain = ratio(&parts[i].plain, &weights.part.plain);
            self.push(
                found,
                origin[i],
                [&averages[i], &plain],
                squares[i] / f64::max(n_states, 1.0),
            );
        }
        found.imprecision.extend(errors.variances(residuals)?);
        found.sketches.add(errors, first, residuals);
        Ok(())
    }

    /// A state's parts from the `first` on, less `origin`.
    #[inline(always)]
    fn f_less<const W: usize>(&self, origin: [f64; W], first: usize, state: usize) -> [f64; W] {
        let f = &self.pool.f(state)[first..][..W];
        array::from_fn(|i| f[i] - origin[i])
    }

    /// `spread` is the mean square of the part's terms over distinct states.
    fn push(&self, found: &mut Averages, origin: f64, means: [&Replicated; 2], spread: f64) {
        let results = [
            (&mut found.average, spread * self.unseen * self.unseen),
            (&mut found.plain, 0.0),
        ];
        for ((numbers, allowance), mean) in results.into_iter().zip(means) {
            let deviations = self.scales.jackknife.deviations(&mean.without);
            numbers.push(origin + mean.whole, &deviations, allowance);
        }
        found
            .is_constant
            .push(spread == 0.0 && means[1].whole == 0.0);
    }
}
