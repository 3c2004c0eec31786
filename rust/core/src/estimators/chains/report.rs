//! From the visits to the estimate, its error bars and its diagnostics.

use super::agreement::{self, Agreement};
use super::averages::Averager;
use super::balance::Scales;
use super::jackknife::{Jackknife, Jackknifed};
use super::normaliser::Normaliser;
use super::pool::Pool;
use super::precision::{MassErrors, from_differing_f};
use super::proposal::{self, Weights};
use super::replicates::Replicates;
use super::timeline::Timeline;
use super::visits::Visits;
use super::{ChainOptions, Trace, drift, steepness, threads_for};
use crate::{Accumulator, Importance, Interrupt, Layout, Precision, Result, memory, parallel};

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
    /// What rounding and the tolerance add to the allowances.
    #[doc(hidden)]
    pub precision: Precision,
    /// For each real part of f, whether it never varied.
    #[doc(hidden)]
    pub is_constant: Vec<bool>,
    /// About how many independent draws the chains are worth.
    #[doc(hidden)]
    pub effective_draws: f64,
    /// What the weights say of a proposal.
    #[doc(hidden)]
    pub importance: Option<Importance>,
    /// The estimate of the proposal's log Z less the stated one, in standard errors; or NaN.
    #[doc(hidden)]
    pub t_log_z_q: f64,
}

pub(super) fn estimate(
    pooled: &Accumulator,
    trace: &Trace,
    options: &ChainOptions,
    interrupt: &mut Interrupt,
) -> Result<ChainEstimate> {
    let (pool, timeline) = (Pool::new(pooled)?, Timeline::new(trace)?);
    let (folds, threads) = (
        timeline.folds(options.pieces)?,
        threads_for(pooled, timeline.n_runs),
    );
    let visits = Visits::along(&timeline, &folds, pool.len(), threads)?;
    interrupt.poll()?;
    let (heaviest, log_p) = relative_log_p(&pool, &visits, threads)?;
    let drift = drift::early_drift(&timeline, &log_p, threads)?;

    let n_entries = visits.folds.iter().map(|fold| fold.states.len()).sum();
    let replicates = Replicates::new(&visits, |s| log_p[s], threads_for(pooled, n_entries))?;
    let (jackknife, n_draws) = (Jackknife::new(&visits.sizes()), visits.n_draws());
    let scales = Scales {
        jackknife: &jackknife,
        n_draws: n_draws as f64,
        resolution: pooled.tolerance().0 + 5e-7,
    };
    let drawn = Normaliser::new(&replicates, &jackknife);
    let probability = replicates.cells.masses(drawn.log_z);
    let errors = MassErrors::of_drawn(pooled, &pool, &visits, &probability)?;

    let moments = steepness::moments(&replicates, &log_p);
    let [imprecision] = errors.variances_about_mean(|state| [log_p[state]])?;
    let steepness = steepness::fit(
        &replicates,
        &moments,
        &log_p,
        (&scales, imprecision),
        interrupt,
    )?;
    // States never visited leave no trace in the jackknife. Their mass can be about one over the
    // effective number of draws, for which log p stands in.
    let mut effective_draws = scales.effective_draws(&moments[0]);
    let unseen = effective_draws.recip();

    let weights = pooled
        .has_proposal()
        .then(|| Weights::new(&pool, &replicates))
        .transpose()?;
    let under_p = |s: usize| probability(s) * weights.as_ref().map_or(1.0, |w| w.of_state[s]);
    let errors_in_p =
        (weights.as_ref()).map(|_| MassErrors::of_target(pooled, &pool, &visits, under_p));
    let errors_in_p = errors_in_p.transpose()?;
    let averager = Averager {
        pool: &pool,
        replicates: &replicates,
        scales: &scales,
        errors: &errors,
        target: weights.as_ref().zip(errors_in_p.as_ref()),
        heaviest: weights
            .as_ref()
            .map_or(heaviest, |weights| weights.heaviest),
        unseen,
    };
    let mut found = averager.averages(pooled.width(), interrupt)?;
    if found.is_constant.contains(&true) {
        // A chain can be slow where log p is flat. Any function of the state shows that.
        let [arbitrary] = replicates.parts(|state| [pool.hash(state).high as f64]);
        effective_draws = effective_draws.min(scales.effective_draws(&arbitrary));
    }

    let (origin, slack) = (pool.log_p(heaviest), scales.resolution + errors.step);
    let stated = (options.log_z_q).map(|log_z| drawn.stated(log_z - origin, slack + unseen));
    let stated = stated.transpose()?;
    let of_q = stated.as_ref().map_or(&drawn, |(stated, _)| stated);
    let of_p = (weights.as_ref()).map(|weights| of_q.of_target(weights, &replicates, &jackknife));
    let of_p = of_p.as_ref().unwrap_or(&drawn);
    let spread = (weights.as_ref()).map_or(1.0, |w| w.part.state_spread.max(1.0));
    let (mut log_z, allowance) = (Jackknifed::default(), spread * unseen * unseen);
    log_z.push(origin + of_p.log_z, &of_p.deviations, allowance);

    // Z is the mass of the states visited, over a share that the counts give.
    let to_log_z = (1.0 - drawn.missing_mass()).max(1e-100).recip();
    let errors_in_p = errors_in_p.as_ref().unwrap_or(&errors);
    found
        .imprecision
        .extend(errors_in_p.variances(|_| [to_log_z])?);
    let from_f = from_differing_f(pooled, &found.average.value, visits.states().map(under_p))?;
    let precision = errors_in_p.allow(
        (&found.imprecision, &from_f),
        &mut found.average,
        &mut log_z,
    )?;

    let importance = weights.map(|_| proposal::importance(&pool, &replicates, pooled.width()));
    Ok(ChainEstimate {
        layout: pooled.layout().cloned(),
        average: found.average,
        plain: found.plain,
        log_z,
        degrees_of_freedom: jackknife.degrees_of_freedom(),
        missing_mass: of_p.missing_mass(),
        n_draws,
        n_states: visits.n_states,
        n_chains: timeline.chains.len(),
        n_folds: folds.len(),
        agreement: Agreement {
            log_p: scales.balance(&moments[0], imprecision),
            f: found.balances,
            shared_draws: replicates.shared_share(),
            least_overlap: agreement::least_overlap(&replicates, drawn.log_z),
            has_copies: agreement::has_copies(&visits),
            steepness,
            drift,
        },
        precision,
        is_constant: found.is_constant,
        effective_draws,
        importance: importance.transpose()?,
        t_log_z_q: stated.as_ref().map_or(f64::NAN, |&(_, t)| t),
    })
}

/// The heaviest state visited, and each state's log p less its.
fn relative_log_p(pool: &Pool, visits: &Visits, threads: usize) -> Result<(usize, Vec<f64>)> {
    let (mut log_p, chunk) = (
        memory::zeros(pool.len())?,
        parallel::chunk_len(pool.len(), threads),
    );
    let heavier = |a: (usize, f64), b: (usize, f64)| if b.1 > a.1 { b } else { a };
    let none = (0, f64::NEG_INFINITY);
    let chunks = (0..).step_by(chunk).zip(log_p.chunks_mut(chunk));
    let tops = parallel::map(threads, chunks, |(first, logs)| {
        (visits.states_in(first..first + logs.len())).fold(none, |top, state| {
            logs[state - first] = pool.log_p(state);
            heavier(top, (state, logs[state - first]))
        })
    });
    let (heaviest, top) = tops.into_iter().fold(none, heavier);
    parallel::map(threads, log_p.chunks_mut(chunk), |logs| {
        logs.iter_mut().for_each(|l| *l = (*l - top).max(DEEPEST));
    });
    Ok((heaviest, log_p))
}
