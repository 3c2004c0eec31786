//! From the visits to the estimate, its error bars and its diagnostics.

use std::slice;

use super::agreement::{self, Agreement, Balance};
use super::jackknife::{Jackknife, Jackknifed, variance};
use super::replicates::Replicates;
use super::visits::Visits;
use crate::{Accumulator, Interrupt, Layout, Result, memory};

/// The parts of f taken in one pass. Each needs a sum for every pair of folds.
const PARTS_PER_PASS: usize = 64;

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
    visits: &Visits,
    n_chains: usize,
    interrupt: &mut Interrupt,
) -> Result<ChainEstimate> {
    let (width, n_states, n_folds) = (pooled.width(), pooled.n_states(), visits.folds.len());
    let (top, n_draws) = (pooled.table.extent().log_p, pooled.n_draws() as f64);
    let mut log_p = memory::with_capacity(n_states)?;
    let mut f = memory::with_capacity(if width > 0 { n_states } else { 0 })?;
    for shard in pooled.table.shards() {
        let rows = shard.rows();
        log_p.extend(rows.iter().map(|row| (row.log_p - top).max(f64::MIN)));
        if width > 0 {
            f.extend((0..rows.len()).map(|row| shard.f(row, width)));
        }
    }
    let (replicates, jackknife) = (Replicates::new(visits, &log_p)?, Jackknife::new(visits));
    let resolution = pooled.tolerance().on_log_p(top);
    let balance = |part: &_| Balance::of(part, &jackknife, n_draws, resolution);

    // States never visited leave no trace in the jackknife. Their mass can be about one over the
    // effective number of draws, for which log p stands in.
    let of_log_p = &replicates.parts(|state| slice::from_ref(&log_p[state]), 0..1)?[0];
    let noise = variance(&jackknife.deviations(&of_log_p.plain.without));
    let unseen = (noise / of_log_p.draw_variance)
        .max(n_draws.recip())
        .min(1.0);

    let mut average = Jackknifed::with_capacity(width, n_folds)?;
    let mut plain = Jackknifed::with_capacity(width, n_folds)?;
    let mut balances = memory::with_capacity(width)?;
    for start in (0..width).step_by(PARTS_PER_PASS) {
        interrupt.poll()?;
        for part in replicates.parts(|state| f[state], start..width.min(start + PARTS_PER_PASS))? {
            for (numbers, found, allowance) in [
                (
                    &mut average,
                    &part.average,
                    part.state_spread * unseen * unseen,
                ),
                (&mut plain, &part.plain, 0.0),
            ] {
                let deviations = jackknife.deviations(&found.without);
                numbers.push(part.origin + found.whole, &deviations, allowance);
            }
            balances.push(balance(&part));
        }
    }

    // Z cannot be less than the mass in hand.
    let (mut log_z, log_seen) = (Jackknifed::default(), replicates.log_seen());
    let (relative_log_z, deviations) = match replicates.normaliser() {
        Some((log_z, inverse)) => (log_z.max(log_seen), jackknife.deviations(&inverse.without)),
        None => (f64::INFINITY, vec![f64::NAN; n_folds]),
    };
    log_z.push(top + relative_log_z, &deviations, unseen * unseen);
    let probability = |state: usize| (log_p[state] - relative_log_z).exp();
    Ok(ChainEstimate {
        layout: pooled.layout().cloned(),
        average,
        plain,
        log_z,
        degrees_of_freedom: jackknife.degrees_of_freedom(),
        missing_mass: 0.0 - (log_seen - relative_log_z).exp_m1(),
        n_draws: pooled.n_draws(),
        n_states,
        n_chains,
        n_folds,
        agreement: Agreement {
            log_p: balance(of_log_p),
            f: balances,
            shared_draws: replicates.shared_share(),
            least_overlap: agreement::least_overlap(visits, probability),
            has_copies: agreement::has_copies(visits),
        },
    })
}
