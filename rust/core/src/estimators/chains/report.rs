//! From the visits to the estimate, its error bars and its diagnostics.

use std::array;

use super::agreement::{self, Agreement};
use super::balance::{Balance, Scales};
use super::jackknife::{Jackknife, Jackknifed, variance};
use super::pool::Pool;
use super::replicates::Replicates;
use super::timeline::Timeline;
use super::visits::Visits;
use super::{ChainOptions, Trace, drift, steepness, threads_for};
use crate::{Accumulator, Interrupt, Layout, Result, memory};

/// How far below the largest a log p can count, so that its square stays finite.
const DEEPEST: f64 = -1e50;

/// What Markov chains say about f and Z.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ChainEstimate {
    /// The form of f, or `None` if there is no f.
    pub layout: Option<Layout>,
    /// The average of f.
    pub average: Jackknifed,
    /// The sample mean of the same draws, with an error bar from the spread between folds.
    pub plain: Jackknifed,
    /// log Z: +∞, with NaN for its variance, if no two folds share a state.
    pub log_z: Jackknifed,
    /// Those of the Student intervals.
    pub degrees_of_freedom: f64,
    /// The share of Z on states that were not visited.
    pub missing_mass: f64,
    /// The number of draws.
    pub n_draws: u64,
    /// The number of distinct states.
    pub n_states: usize,
    /// The number of chains that have draws.
    pub n_chains: usize,
    /// The number of groups or blocks of them that count as independent.
    pub n_folds: usize,
    /// Whether the chains agree with each other and with p.
    pub agreement: Agreement,
}

pub(super) fn estimate(
    pooled: &Accumulator,
    trace: &Trace,
    options: &ChainOptions,
    interrupt: &mut Interrupt,
) -> Result<ChainEstimate> {
    let (pool, timeline) = (Pool::new(pooled)?, Timeline::new(trace, options.skip)?);
    let (folds, threads) = (
        timeline.folds(options.pieces)?,
        threads_for(pooled, timeline.n_runs),
    );
    let visits = Visits::along(&timeline, &folds, pool.len(), threads)?;
    interrupt.poll()?;
    let (heaviest, log_p) = relative_log_p(&pool, &visits)?;
    let drift = drift::early_drift(&timeline, &log_p, threads)?;

    let n_entries = visits.folds.iter().map(|fold| fold.states.len()).sum();
    let replicates = Replicates::new(&visits, |s| log_p[s], threads_for(pooled, n_entries))?;
    let (jackknife, n_draws) = (Jackknife::new(&visits.sizes()), visits.n_draws());
    let scales = Scales {
        jackknife: &jackknife,
        n_draws: n_draws as f64,
        resolution: pooled.tolerance().0 + 5e-7,
    };
    let moments = steepness::moments(&replicates, &log_p);
    let steepness = steepness::fit(&replicates, &moments, &log_p, (&scales, 0.0), interrupt)?;

    // States never visited leave no trace in the jackknife. Their mass can be about one over the
    // effective number of draws, for which log p stands in.
    let noise = variance(&jackknife.deviations(&moments[0].plain.without));
    let unseen = (noise / moments[0].draw_variance)
        .max(scales.n_draws.recip())
        .min(1.0);

    let (width, n_folds) = (pooled.width(), folds.len());
    let mut averages = Averages {
        pool: &pool,
        replicates: &replicates,
        scales: &scales,
        origin: if width > 0 { pool.f(heaviest) } else { &[] },
        unseen,
        average: Jackknifed::with_capacity(width, n_folds)?,
        plain: Jackknifed::with_capacity(width, n_folds)?,
        balances: memory::with_capacity(width)?,
    };
    while averages.balances.len() < width {
        interrupt.poll()?;
        match width - averages.balances.len() {
            8.. => averages.add_parts::<8>(),
            2.. => averages.add_parts::<2>(),
            _ => averages.add_parts::<1>(),
        }
    }

    // Z cannot be less than the mass in hand.
    let (mut log_z, log_seen) = (Jackknifed::default(), replicates.log_seen());
    let (relative_log_z, deviations) = match replicates.normaliser() {
        Some((log_z, inverse)) => (log_z.max(log_seen), jackknife.deviations(&inverse.without)),
        None => (f64::INFINITY, vec![f64::NAN; n_folds]),
    };
    log_z.push(
        pool.log_p(heaviest) + relative_log_z,
        &deviations,
        unseen * unseen,
    );
    Ok(ChainEstimate {
        layout: pooled.layout().cloned(),
        average: averages.average,
        plain: averages.plain,
        log_z,
        degrees_of_freedom: jackknife.degrees_of_freedom(),
        missing_mass: 0.0 - (log_seen - relative_log_z).exp_m1(),
        n_draws,
        n_states: visits.states().count(),
        n_chains: timeline.chains.len(),
        n_folds,
        agreement: Agreement {
            log_p: scales.balance(&moments[0], 0.0),
            f: averages.balances,
            shared_draws: replicates.shared_share(),
            least_overlap: agreement::least_overlap(&replicates, relative_log_z),
            has_copies: agreement::has_copies(&visits),
            steepness,
            drift,
        },
    })
}

/// The heaviest state visited, and each state's log p less its.
fn relative_log_p(pool: &Pool, visits: &Visits) -> Result<(usize, Vec<f64>)> {
    let mut log_p = memory::filled(0.0, pool.len())?;
    let (mut heaviest, mut top) = (0, f64::NEG_INFINITY);
    for state in visits.states() {
        log_p[state] = pool.log_p(state);
        if log_p[state] > top {
            (heaviest, top) = (state, log_p[state]);
        }
    }
    log_p.iter_mut().for_each(|l| *l = (*l - top).max(DEEPEST));
    Ok((heaviest, log_p))
}

/// The results for f, gathered a few parts at a time.
struct Averages<'a> {
    pool: &'a Pool<'a>,
    replicates: &'a Replicates<'a>,
    scales: &'a Scales<'a>,
    /// f at the heaviest state. Sums are taken from there.
    origin: &'a [f64],
    /// The mass that may lie on states never visited.
    unseen: f64,
    average: Jackknifed,
    plain: Jackknifed,
    balances: Vec<Balance>,
}

impl Averages<'_> {
    fn add_parts<const W: usize>(&mut self) {
        let (first, jackknife) = (self.balances.len(), self.scales.jackknife);
        let origin: [f64; W] = array::from_fn(|i| self.origin[first + i]);
        let parts = self.replicates.parts::<W>(|state| {
            let f = &self.pool.f(state)[first..][..W];
            array::from_fn(|i| f[i] - origin[i])
        });
        for (part, origin) in parts.iter().zip(origin) {
            let allowance = part.state_spread * self.unseen * self.unseen;
            for (numbers, found, allowance) in [
                (&mut self.average, &part.average, allowance),
                (&mut self.plain, &part.plain, 0.0),
            ] {
                let deviations = jackknife.deviations(&found.without);
                numbers.push(origin + found.whole, &deviations, allowance);
            }
            self.balances.push(self.scales.balance(part, 0.0));
        }
    }
}
