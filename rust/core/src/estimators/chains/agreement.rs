//! Whether the folds agree with each other and with p.

use std::iter::Sum;
use std::ops::Add;

use super::balance::Balance;
use super::folds::FoldSet;
use super::replicates::Replicates;
use super::steepness::Steepness;
use super::visits::{Fold, Visits};
use crate::numerics::buckets::Buckets;
use crate::report::{Field, report};
use crate::{StateHash, parallel};

/// Statistics of whether the chains are independent and in equilibrium with p.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Agreement {
    /// On the mean of log p.
    pub log_p: Balance,
    /// On the mean of each real part of f.
    pub f: Vec<Balance>,
    /// The share of draws on states that another fold visited too.
    pub shared_draws: f64,
    /// How well the folds meet. For two folds, divide one's visits to the other's states by the
    /// number that the mass of those states predicts. Across every way of parting the folds in
    /// two, some pair reaches this ratio, so it is near 0 only if the folds form separate groups.
    /// NaN if no pair should meet often.
    pub least_overlap: f64,
    /// Whether two folds have the same counts on so many states that one must be a copy.
    pub has_copies: bool,
    /// The multiple of log p that the visits fit best.
    pub steepness: Steepness,
    /// The mean log p in the chains' first sixteenth less that in their last three quarters, in
    /// standard errors. NaN if the order of the draws is unknown.
    pub drift: f64,
    /// How closely the counts of some likely states fit p.
    #[doc(hidden)]
    pub closeness: Closeness,
}

impl From<Agreement> for Field {
    fn from(agreement: Agreement) -> Self {
        let of_log_p_then_f = |statistic: fn(&Balance) -> f64| {
            let balances = std::iter::once(&agreement.log_p).chain(&agreement.f);
            Self::Reals(balances.map(statistic).collect())
        };
        Self::Record(vec![
            ("r_hat_left", of_log_p_then_f(|balance| balance.r_hat_left)),
            ("t", of_log_p_then_f(|balance| balance.t)),
            ("shared_draws", agreement.shared_draws.into()),
            ("least_overlap", agreement.least_overlap.into()),
            ("has_copies", agreement.has_copies.into()),
            ("steepness", agreement.steepness.into()),
            ("closeness", agreement.closeness.into()),
        ])
    }
}

report! {
    /// Sums over some likely states of a squared gap in the count, over the count that is due.
    #[derive(Clone, Copy, Debug, Default)]
    pub struct Closeness {
        /// Their number.
        pub n_states: usize,
        /// Pearson's χ².
        pub observed: f64,
        /// What the spread between folds makes it on average.
        pub expected: f64,
    }
}

/// A p that was taken from these very counts fits them better than chance allows.
pub(super) fn closeness(visits: &Visits, probability: impl Fn(usize) -> f64) -> Closeness {
    const MOST_STATES: usize = 32;
    const LEAST_VISITS: f64 = 3.0;
    let n_draws = visits.n_draws() as f64;
    let is_likely = |&state: &usize| probability(state) * n_draws >= LEAST_VISITS;
    let states: Vec<usize> = visits
        .states()
        .filter(is_likely)
        .take(MOST_STATES)
        .collect();
    let (mut counts, mut squares) = ([0.0; MOST_STATES], [0.0; MOST_STATES]);
    for fold in &visits.folds {
        for (i, &state) in states.iter().enumerate() {
            let place = fold.states.binary_search(&(state as u32));
            let count = place.map_or(0.0, |place| fold.counts[place] as f64);
            counts[i] += count;
            squares[i] += count * count * n_draws / fold.n_draws as f64;
        }
    }
    let scale = counts.iter().sum::<f64>() / states.iter().map(|&s| probability(s)).sum::<f64>();
    let mut found = Closeness::default();
    for ((state, count), squares) in states.into_iter().zip(counts).zip(squares) {
        let due = scale * probability(state);
        found.n_states += 1;
        found.observed += (count - due).powi(2) / due;
        found.expected += (squares - count * count) / (visits.folds.len() - 1) as f64 / due;
    }
    found
}

/// See [`Agreement::least_overlap`].
pub(super) fn least_overlap(replicates: &Replicates, log_z: f64) -> f64 {
    // Less than either can be missed by chance.
    const LEAST_MASS: f64 = 0.1;
    const LEAST_VISITS: f64 = 20.0;
    if replicates.log_seen() - log_z < LEAST_MASS.ln() {
        return f64::NAN;
    }
    let (visits, probability) = (replicates.visits, replicates.cells.masses(log_z));
    let n_folds = visits.folds.len();
    let shares = parallel::split(0..visits.visitors.len(), replicates.threads);
    let masses = parallel::map(replicates.threads, shares, |states| {
        let terms = visits
            .states_in(states)
            .map(|state| (visits.visitors[state], probability(state)));
        sums_by_visitor(n_folds, terms)
    });
    let masses: Vec<f64> = (0..n_folds)
        .map(|j| masses.iter().map(|part| part[j]).sum())
        .collect();
    let meetings = parallel::map(replicates.threads, &visits.folds, |fold| {
        let terms = fold.entries().map(|(state, n)| (visits.visitors[state], n));
        // Most states have one visitor, whose visits to itself do not count.
        sums_by_visitor(
            n_folds,
            terms.filter(|(set, _)| set & set.wrapping_sub(1) != 0),
        )
    });
    let mut overlaps = vec![vec![f64::NAN; n_folds]; n_folds];
    for (k, (fold, seen)) in visits.folds.iter().zip(&meetings).enumerate() {
        for (j, &mass) in masses.iter().enumerate() {
            let expected = mass * fold.n_draws as f64;
            if j != k && mass >= LEAST_MASS && expected >= LEAST_VISITS {
                let both_ways = overlaps[j][k].min(seen[j] as f64 / expected);
                (overlaps[j][k], overlaps[k][j]) = (both_ways, both_ways);
            }
        }
    }
    weakest_link(&overlaps)
}

/// For each fold, the sum of the terms whose set has it.
fn sums_by_visitor<T>(n_folds: usize, terms: impl Iterator<Item = (FoldSet, T)>) -> Vec<T>
where
    T: Copy + Default + Add<Output = T> + Sum,
{
    // Summing by the pattern of four folds at a time spares a loop over each set.
    let n_fours = n_folds.div_ceil(4);
    let mut by_pattern = Buckets::new(16 * n_fours);
    for (turn, (set, term)) in terms.enumerate() {
        let mut four = set.trailing_zeros() as usize / 4;
        while let Some(rest @ 1..) = set.checked_shr(4 * four as u32) {
            by_pattern.add(turn, 16 * four + (rest as usize & 15), [term]);
            four += 1;
        }
    }
    let by_pattern = Buckets::totals([by_pattern]).into_flattened();
    let sum = |j: usize| {
        let patterns = (0..16).filter(|pattern| pattern >> (j % 4) & 1 == 1);
        patterns
            .map(|pattern| by_pattern[16 * (j / 4) + pattern])
            .sum()
    };
    (0..n_folds).map(sum).collect()
}

/// The least weight in a maximum spanning forest, by Kruskal's method. NaN stands for no edge.
pub(crate) fn weakest_link(weights: &[Vec<f64>]) -> f64 {
    let pairs = (0..weights.len()).flat_map(|k| (0..k).map(move |j| (j, k)));
    let mut edges: Vec<_> = pairs.filter(|&(j, k)| !weights[j][k].is_nan()).collect();
    edges.sort_by(|a, b| weights[b.0][b.1].total_cmp(&weights[a.0][a.1]));
    let (mut trees, mut weakest) = (Vec::from_iter(0..weights.len()), f64::NAN);
    for (j, k) in edges {
        let (kept, absorbed) = (trees[j], trees[k]);
        if kept != absorbed {
            let members = trees.iter_mut().filter(|tree| **tree == absorbed);
            members.for_each(|tree| *tree = kept);
            weakest = weights[j][k];
        }
    }
    weakest
}

/// See [`Agreement::has_copies`].
pub(crate) fn has_copies(visits: &Visits) -> bool {
    // Independent chains match by chance on a handful of states, but not on this many.
    const LEAST_STATES: usize = 12;
    let size = |fold: &Fold| (fold.states.len(), fold.n_draws);
    let fingerprint = |fold: &Fold| {
        fold.entries().fold(0u64, |sum, (state, count)| {
            let noise = StateHash::of_integer(state as i64).low;
            sum.wrapping_add(noise.wrapping_mul(count))
        })
    };
    let is_suspect = |fold: &&Fold| {
        let alike = visits.folds.iter().filter(|o| size(o) == size(fold));
        let is_shared = |(state, _): (usize, u64)| !visits.visitors[state].is_power_of_two();
        fold.states.len() >= LEAST_STATES && alike.count() > 1 && fold.entries().all(is_shared)
    };
    let suspects = visits.folds.iter().filter(is_suspect);
    let mut prints: Vec<u64> = suspects.map(fingerprint).collect();
    prints.sort_unstable();
    prints.windows(2).any(|pair| pair[0] == pair[1])
}
