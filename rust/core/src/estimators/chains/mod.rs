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

mod agreement;
mod cells;
mod folds;
mod jackknife;
mod replicates;
mod report;
mod visits;

pub use agreement::{Agreement, Balance};
pub use jackknife::Jackknifed;
pub use report::ChainEstimate;

use std::borrow::Borrow;

use self::folds::MIN_FOLDS;
use self::visits::Visits;
use crate::error::refuse;
use crate::{Accumulator, Error, Interrupt, Result, Settings, StateHash, States, memory};

/// How many draws are hashed at once.
const BLOCK: usize = 1024;

/// The estimate from one accumulator for each of at least four independent chains.
///
/// Empty accumulators are passed over.
pub fn combine(
    chains: &[impl Borrow<Accumulator>],
    interrupt: &mut Interrupt,
) -> Result<ChainEstimate> {
    let chains = memory::collected(chains.iter().map(Borrow::borrow))?;
    let pooled = pool(&chains, interrupt)?;
    let mut drawn = chains;
    drawn.retain(|chain| chain.n_draws() > 0);
    if drawn.len() < MIN_FOLDS {
        refuse!(
            "chains has {} with draws, but error bars need at least {MIN_FOLDS}, and an \
             accumulator does not keep the order of its draws: run more chains, stream each long \
             stretch of a chain into an accumulator of its own, or give the draws in order to \
             estimate_chains",
            drawn.len()
        );
    }
    let mut visits = Visits::new(&pooled.table)?;
    for group in folds::groups(drawn.len()) {
        visits.begin_fold();
        for shard in drawn[group].iter().flat_map(|chain| chain.table.shards()) {
            for rows in shard.rows().chunks(BLOCK) {
                visits.add(rows.iter().map(|row| (row.hash, row.count)))?;
                interrupt.poll()?;
            }
        }
    }
    report::estimate(&pooled, &visits, drawn.len(), interrupt)
}

/// The estimate from chains whose draws are known in order.
///
/// `states` holds the chains one after another, `lengths` says how long each is, and `pooled` has
/// taken exactly those draws. Fewer than four chains are cut into blocks.
pub fn estimate(
    pooled: &Accumulator,
    states: &States,
    lengths: &[usize],
    interrupt: &mut Interrupt,
) -> Result<ChainEstimate> {
    check_whole(pooled, "pooled")?;
    let total = lengths.iter().fold(0, |sum, &n| n.saturating_add(sum));
    if total != states.len() || total as u64 != pooled.n_draws() {
        refuse!("lengths, states and pooled differ in their number of draws: give the same to all");
    }
    if total < MIN_FOLDS {
        refuse!("the chains hold {total} draws: error bars need at least {MIN_FOLDS}");
    }
    let mut lengths = memory::copied(lengths)?;
    lengths.retain(|&length| length > 0);
    let mut visits = Visits::new(&pooled.table)?;
    let mut hashes = [StateHash::default(); BLOCK];
    for stretch in folds::stretches(&lengths) {
        visits.begin_fold();
        for start in stretch.clone().step_by(BLOCK) {
            let hashes = &mut hashes[..BLOCK.min(stretch.end - start)];
            states.hash_into(start, hashes)?;
            let runs = hashes.chunk_by(|a, b| a == b);
            visits.add(runs.map(|run| (run[0], run.len() as u64)))?;
            interrupt.poll()?;
        }
    }
    report::estimate(pooled, &visits, lengths.len(), interrupt)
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
