//! Averages over the draws of Markov chains, with log Z and jackknife error bars.
//!
//! The chains are put into a few independent *folds*. For each fold, let H be the states that the
//! other folds visited. Each of its visits to H counts as the p-weighted mean of f over H, and each
//! other visit as its own f. H is independent of the fold, so for stationary chains the average is
//! exactly unbiased, whatever their autocorrelation. Likewise the fold's share of visits in H, over
//! the mass of H, is unbiased for 1/Z.
//!
//! ```
//! use sumwise_core::{Accumulator, Interrupt, Settings, StateHash, chains};
//!
//! let mut all = Vec::new();
//! for stay in [60, 70, 80, 90] {
//!     let mut chain = Accumulator::new(Settings::default())?;
//!     chain.add(StateHash::of_text("A"), 3f64.ln(), &[0.0], stay)?;
//!     chain.add(StateHash::of_text("B"), 0.0, &[1.0], 30)?;
//!     all.push(chain);
//! }
//! let result = chains::combine(&all, &mut Interrupt::never())?;
//! assert!((result.average.value[0] - 0.25).abs() < 1e-12);
//! # Ok::<(), sumwise_core::Error>(())
//! ```

pub(crate) mod agreement;
mod along;
mod averages;
mod balance;
pub(crate) mod cells;
pub(crate) mod folds;
pub(crate) mod jackknife;
mod normaliser;
pub(crate) mod pool;
mod precision;
pub(crate) mod proposal;
mod replicates;
pub(crate) mod report;
mod runs;
mod steepness;
mod timeline;
mod trace;
pub(crate) mod visits;

pub use agreement::Agreement;
pub use balance::Balance;
#[doc(hidden)]
pub use folds::Memory;
pub use jackknife::Jackknifed;
pub use report::ChainEstimate;
pub use steepness::Steepness;
#[doc(hidden)]
pub use trace::Trace;

use std::borrow::Borrow;

use self::folds::{Cut, MIN_FOLDS};
use self::pool::Pool;
use self::timeline::Timeline;
use crate::error::refuse;
use crate::{Accumulator, Error, Interrupt, Result, Settings, States, memory, parallel};

/// Fewer draws, runs or states than this do not repay starting a thread.
const MIN_ITEMS_PER_THREAD: usize = 1 << 14;

/// How to read a [`Trace`].
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default)]
pub struct ChainOptions {
    /// That of another f on the same draws. They are cut as for that, unless this f is slower.
    pub like: Option<Memory>,
    /// Whether to cut them into as many as can be, whatever their autocorrelation.
    pub is_cut_finely: bool,
    /// Whether to find each state's weight.
    pub wants_weights: bool,
    /// The log Z of the proposal, if there is one and it is known.
    pub log_z_q: Option<f64>,
}

impl Trace {
    /// An empty trace, if the settings of `pooled` suit chains.
    pub fn new(pooled: &Accumulator) -> Result<Self> {
        check_whole(pooled, "pooled").map(|()| Self::default())
    }

    /// The estimate from these chains, whose draws `pooled` holds.
    pub fn estimate(
        &self,
        pooled: &Accumulator,
        options: &ChainOptions,
        interrupt: &mut Interrupt,
    ) -> Result<ChainEstimate> {
        check_whole(pooled, "pooled")?;
        let counts = self.segments.iter().map(|segment| segment.n_draws);
        if counts.fold(0, u64::saturating_add) != pooled.n_draws() {
            refuse!("the chains and pooled differ in their number of draws: give the same to both");
        }
        let (pool, timeline) = (Pool::new(pooled)?, Timeline::new(self)?);
        let (width, threads) = (pooled.width(), threads_for(pooled, timeline.n_runs));
        let mut estimate = parallel::on_one_crew(|| {
            let review = along::blocks(&timeline, &pool, width, threads)?.review(0.0)?;
            let memory = Memory::of(&review, options);
            let folds = timeline.folds(Cut::new(&review, options))?;
            let visits = along::visits(&timeline, &folds, memory.of_state, pool.len(), threads)?;
            interrupt.poll()?;
            report::estimate(pooled, &pool, &visits, review, options, interrupt)
        })?;
        if pooled.has_proposal() {
            let rows = pool
                .rows()
                .map(|(s, row)| (row.count as f64, pool.log_weight(s), pool.f(s)));
            estimate.importance = Some(proposal::importance(rows, width)?);
        }
        Ok(estimate)
    }
}

/// The estimate from one accumulator for each of at least four independent chains.
///
/// Empty accumulators are passed over.
pub fn combine(
    chains: &[impl Borrow<Accumulator>],
    interrupt: &mut Interrupt,
) -> Result<ChainEstimate> {
    let (pooled, trace) = gather(chains, interrupt)?;
    trace.estimate(&pooled, &ChainOptions::default(), interrupt)
}

/// The chains of [`combine`], as one pooled accumulator and its trace.
#[doc(hidden)]
pub fn gather(
    chains: &[impl Borrow<Accumulator>],
    interrupt: &mut Interrupt,
) -> Result<(Accumulator, Trace)> {
    let chains = memory::collected(chains.iter().map(Borrow::borrow))?;
    let pooled = pool(&chains, interrupt)?;
    let n_drawn = chains.iter().filter(|chain| chain.n_draws() > 0).count();
    if n_drawn < MIN_FOLDS {
        refuse!(
            "chains has {n_drawn} with draws, but error bars need at least {MIN_FOLDS}, and an \
             accumulator does not keep the order of its draws: run more chains, stream each long \
             stretch of a chain into an accumulator of its own, or give the draws in order to \
             estimate_chains"
        );
    }
    let mut trace = Trace::default();
    for chain in chains {
        trace.add_unordered(&pooled, chain)?;
        interrupt.poll()?;
    }
    Ok((pooled, trace))
}

/// The estimate from chains whose draws are known in order.
///
/// `states` holds the chains one after another, `lengths` says how long each is, and `pooled` has
/// taken exactly those draws. Chains are cut as finely as their autocorrelation allows.
pub fn estimate(
    pooled: &Accumulator,
    states: &States,
    lengths: &[usize],
    interrupt: &mut Interrupt,
) -> Result<ChainEstimate> {
    let mut trace = Trace::new(pooled)?;
    let states = Pool::new(pooled)?.number_states(states)?;
    trace.add_chains(pooled, &states, lengths, interrupt)?;
    trace.estimate(pooled, &ChainOptions::default(), interrupt)
}

/// The threads for a pass over so many items.
fn threads_for(pooled: &Accumulator, n_items: usize) -> usize {
    (n_items / MIN_ITEMS_PER_THREAD).clamp(1, pooled.table.shards().len())
}

/// All the chains in one table. Merging checks that they agree on each state's p and f.
fn pool(chains: &[&Accumulator], interrupt: &mut Interrupt) -> Result<Accumulator> {
    let first = chains.iter().find(|chain| chain.n_draws() > 0);
    let mut pooled = Accumulator::new(Settings {
        max_states: None,
        compress: false,
        ..first.map_or_else(Settings::default, |chain| *chain.settings())
    })?;
    for (number, chain) in chains.iter().enumerate() {
        check_whole(chain, format_args!("chains[{number}]"))?;
        pooled
            .merge(chain, interrupt)
            .map_err(|error| match error {
                Error::Invalid(problem) => Error::Invalid(format!(
                    "chains[{number}] disagrees with the chains before it: {}",
                    problem.replace("the other accumulator's", "its")
                )),
                other => other,
            })?;
    }
    Ok(pooled)
}

fn check_whole(chain: &Accumulator, name: impl std::fmt::Display) -> Result<()> {
    if chain.settings().noisy {
        refuse!(
            "noisy=True does not work for Markov chains: what else f depends on also decides how \
             long a chain stays in a state, so a state's mean f is biased. Put all that f depends \
             on into the state, with log_p of that whole state"
        );
    }
    let setting = match chain.settings() {
        settings if settings.compress => "compress",
        settings if settings.max_states.is_some() => "max_states",
        _ => return Ok(()),
    };
    refuse!(
        "{name} was made with {setting}, but chains are compared state by state, which needs \
         every state and its f: leave {setting} out, and thin the chains if memory is short"
    )
}
