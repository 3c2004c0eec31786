//! Whether the folds agree with each other and with p.

use super::jackknife::{Jackknife, variance};
use super::replicates::Part;
use super::visits::{Fold, Visits};
use crate::StateHash;

/// How well the folds agree on the mean of one quantity.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Balance {
    /// Gelman and Rubin's R̂ between the folds: near 1 if each has seen the whole distribution.
    pub r_hat: f64,
    /// R̂ with the estimate's spread between folds in place of the plain mean's: the disagreement
    /// that the masses leave.
    pub r_hat_left: f64,
    /// The plain mean less the estimate, in jackknife standard errors of that difference. Both are
    /// unbiased for chains in equilibrium with p, so it then follows Student's t.
    pub t: f64,
}

impl Balance {
    /// `resolution` is the least difference that counts, relative to the quantity's spread.
    pub(super) fn of(part: &Part, jackknife: &Jackknife, n_draws: f64, resolution: f64) -> Self {
        let (plain, average) = (&part.plain, &part.average);
        let n_folds = part.fold_means.len() as f64;
        let means = jackknife.shares.iter().zip(&part.fold_means);
        let between: f64 = means
            .map(|(w, mean)| w * (mean - plain.whole).powi(2))
            .sum();
        let within = (part.draw_variance - between).max(0.0);
        let r_hat = |squared_error: f64| {
            let pooled = within + squared_error * n_folds;
            match pooled > 0.0 && n_draws > n_folds {
                true => (pooled / within * (1.0 - n_folds / n_draws)).sqrt(),
                false => 1.0,
            }
        };

        let pairs = plain.without.iter().zip(&average.without);
        let gaps: Vec<f64> = pairs.map(|(plain, average)| plain - average).collect();
        let floor = part.state_spread / n_draws.powi(2) + part.draw_variance * resolution.powi(2);
        let noise = variance(&jackknife.deviations(&gaps)) + floor;
        let t = match noise > 0.0 {
            true => (plain.whole - average.whole) / noise.sqrt(),
            false => 0.0,
        };
        Self {
            r_hat: r_hat(between / (n_folds - 1.0)),
            r_hat_left: r_hat(variance(&jackknife.deviations(&average.without))),
            t,
        }
    }
}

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
    /// Two folds overlap by the ratio of one's visits to the other's states to the number that
    /// their mass predicts. This is the best overlap across the worst split of the folds in two,
    /// so it is near 0 only if no fold links the two sides. NaN if no pair should overlap much.
    pub least_overlap: f64,
    /// Whether two folds have the same counts on so many states that one must be a copy.
    pub has_copies: bool,
}

/// See [`Agreement::least_overlap`]. `probability` is a state's p over the estimate of Z.
pub(super) fn least_overlap(visits: &Visits, probability: impl Fn(usize) -> f64) -> f64 {
    // Less than either can be missed by chance.
    const LEAST_MASS: f64 = 0.1;
    const LEAST_VISITS: f64 = 20.0;
    let mass = |fold: &Fold| fold.entries.iter().map(|e| probability(e.state)).sum();
    let masses: Vec<f64> = visits.folds.iter().map(mass).collect();
    if masses.iter().all(|&mass| mass < LEAST_MASS) {
        return f64::NAN;
    }
    let mut overlaps = vec![vec![f64::NAN; masses.len()]; masses.len()];
    for (k, fold) in visits.folds.iter().enumerate() {
        let mut seen = vec![0; masses.len()];
        for entry in &fold.entries {
            let mut others = visits.visitors(entry.state) & !(1 << k);
            while others != 0 {
                seen[others.trailing_zeros() as usize] += entry.count;
                others &= others - 1;
            }
        }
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

/// The least weight in a maximum spanning forest, by Kruskal's method. NaN stands for no edge.
fn weakest_link(weights: &[Vec<f64>]) -> f64 {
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
pub(super) fn has_copies(visits: &Visits) -> bool {
    // Independent chains match by chance on a handful of states, but not on this many.
    const LEAST_STATES: usize = 12;
    let size = |fold: &Fold| (fold.entries.len(), fold.n_draws);
    let fingerprint = |fold: &Fold| {
        fold.entries.iter().fold(0u64, |sum, entry| {
            let noise = StateHash::of_integer(entry.state as i64).low;
            sum.wrapping_add(noise.wrapping_mul(entry.count))
        })
    };
    let is_suspect = |fold: &&Fold| {
        let alike = visits
            .folds
            .iter()
            .filter(|other| size(other) == size(fold));
        fold.entries.len() >= LEAST_STATES && alike.count() > 1
    };
    let suspects = visits.folds.iter().filter(is_suspect);
    let mut prints: Vec<u64> = suspects.map(fingerprint).collect();
    prints.sort_unstable();
    prints.windows(2).any(|pair| pair[0] == pair[1])
}
