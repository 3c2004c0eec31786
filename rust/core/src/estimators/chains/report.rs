//! From the visits to the estimate, its error bars and its diagnostics.

use super::agreement::{self, Agreement};
use super::averages::Averager;
use super::balance::Scales;
use super::jackknife::{Jackknife, Jackknifed};
use super::normaliser::Normaliser;
use super::pool::{MAX_LOG_P, Pool};
use super::precision::{MassErrors, Sketches, from_differing_f};
use super::proposal::Weights;
use super::replicates::Replicates;
use super::visits::Visits;
use super::{ChainOptions, Memory, steepness, threads_for};
use crate::blocks::Review;
use crate::error::refuse;
use crate::report::report;
use crate::{Accumulator, Importance, Interrupt, Layout, Precision, Result, memory, parallel};

report! {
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
        /// How the errors in the masses move the parts together.
        #[doc(hidden)]
        pub sketches: Sketches,
        /// Of each state's log p, f and mark.
        #[doc(hidden)]
        pub review: Review,
        /// What the chains were cut by.
        #[doc(hidden)]
        pub memory: Memory,
        /// By the number of a state, if they were asked for: its weight in the average.
        #[doc(hidden)]
        pub weights: Vec<f64>,
        /// What the weights say of a proposal.
        #[doc(hidden)]
        pub importance: Option<Importance>,
        /// The estimate of the proposal's log Z less the stated one, in standard errors; or NaN.
        #[doc(hidden)]
        pub t_log_z_q: f64,
    }
}

/// The estimate, but for `importance`. `review` is of the draws' [`Pool::columns`].
pub(crate) fn estimate(
    pooled: &Accumulator,
    pool: &Pool,
    visits: &Visits,
    review: Review,
    options: &ChainOptions,
    interrupt: &mut Interrupt,
) -> Result<ChainEstimate> {
    if options.log_z_q.is_some() && !pooled.has_proposal() {
        refuse!("log_z_q is given, but the draws have no log_q: give both, or neither");
    }
    let (heaviest, log_p) = relative_log_p(pool, visits, threads_for(pooled, pool.len()))?;
    let n_entries = visits.folds.iter().map(|fold| fold.states.len()).sum();
    let replicates = Replicates::new(visits, |s| log_p[s], threads_for(pooled, n_entries))?;
    let (jackknife, n_draws) = (Jackknife::new(&visits.sizes()), visits.n_draws());
    let scales = Scales {
        jackknife: &jackknife,
        n_draws: n_draws as f64,
        review: &review,
        resolution: pooled.tolerance().0 + 5e-7,
    };
    let drawn = Normaliser::new(&replicates, &jackknife);
    let probability = replicates.cells.masses(drawn.log_z);
    let errors = MassErrors::of_drawn(pooled, pool, visits, &probability)?;

    let moments = steepness::moments(&replicates, &log_p);
    let [imprecision] = errors.variances(errors.about_mean(|state| [log_p[state]]))?;
    let steepness = steepness::fit(
        &replicates,
        &moments,
        &log_p,
        (&scales, imprecision),
        interrupt,
    )?;
    // States never visited leave no trace in the jackknife. Their mass can be about one over the
    // effective number of draws, for which log p stands in.
    let unseen = (review.autocorrelation_time[0].max(1.0) / n_draws as f64).min(1.0);

    let weights = pooled
        .has_proposal()
        .then(|| Weights::new(pool, &replicates))
        .transpose()?;
    let under_p = |s: usize| probability(s) * weights.as_ref().map_or(1.0, |w| w.of_state[s]);
    let errors_in_p =
        (weights.as_ref()).map(|_| MassErrors::of_target(pooled, pool, visits, under_p));
    let errors_in_p = errors_in_p.transpose()?;
    let averager = Averager {
        pool,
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

    let mut of_states = match options.wants_weights {
        true => replicates.weights()?,
        false => Vec::new(),
    };
    if let Some(weights) = &weights {
        of_states
            .iter_mut()
            .zip(&weights.of_state)
            .for_each(|(share, w)| *share *= w);
    }
    Ok(ChainEstimate {
        layout: pooled.layout().cloned(),
        average: found.average,
        plain: found.plain,
        log_z,
        degrees_of_freedom: jackknife.degrees_of_freedom(),
        missing_mass: of_p.missing_mass(),
        n_draws,
        n_states: visits.n_states,
        n_chains: review.n_chains,
        n_folds: visits.folds.len(),
        agreement: Agreement {
            log_p: scales.balance(&moments[0], 0, imprecision),
            f: found.balances,
            shared_draws: replicates.shared_share(),
            least_overlap: agreement::least_overlap(&replicates, drawn.log_z),
            has_copies: agreement::has_copies(visits),
            steepness,
            drift: review.drift[0],
            closeness: agreement::closeness(visits, &probability),
        },
        precision,
        is_constant: found.is_constant,
        sketches: found.sketches,
        memory: Memory::of(&review, options),
        review,
        weights: of_states,
        importance: None,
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
    pool.rests().for_each(|rest| log_p[rest] = pool.log_p(rest));
    let found = Some(tops.into_iter().fold(none, heavier)).filter(|top| top.1 > none.1);
    let rest = || (pool.rests().start, pool.log_p(pool.rests().start));
    let (heaviest, top) = found.unwrap_or_else(rest);
    parallel::map(threads, log_p.chunks_mut(chunk), |logs| {
        logs.iter_mut()
            .for_each(|l| *l = (*l - top).max(-MAX_LOG_P));
    });
    Ok((heaviest, log_p))
}
