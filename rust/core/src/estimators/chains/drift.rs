//! Whether log p was still on the move when the chains began.

use super::timeline::{Chain, Timeline};
use crate::parallel::{self, split};
use crate::{Result, memory};

/// Each chain is cut into this many stretches. The first is early, and the last three quarters late.
const STRETCHES: usize = 16;

/// See [`Agreement::drift`](super::Agreement::drift). `log_p` has an entry for each state.
pub(super) fn early_drift(timeline: &Timeline, log_p: &[f64], threads: usize) -> Result<f64> {
    let groups = split(0..timeline.chains.len(), threads).map(|group| &timeline.chains[group]);
    let groups = parallel::map(threads, groups, |chains| means(timeline, chains, log_p));
    let groups = groups.into_iter().collect::<Result<Vec<_>>>()?;
    let early = || groups.iter().flatten().map(|means| means[0]);
    let late = || {
        groups
            .iter()
            .flatten()
            .flat_map(|means| &means[STRETCHES / 4..])
    };
    let (n_early, n_late) = (early().count() as f64, late().count() as f64);
    let late_mean = late().sum::<f64>() / n_late;
    // The spread over chains and stretches alike holds whatever the autocorrelation.
    let variance = late().map(|mean| (mean - late_mean).powi(2)).sum::<f64>() / (n_late - 1.0);
    let error = (variance * (1.0 / n_early + 1.0 / n_late)).sqrt();
    let is_beyond_rounding = error > 1e-12 * late_mean.abs();
    Ok(match is_beyond_rounding {
        true => (early().sum::<f64>() / n_early - late_mean) / error,
        false => f64::NAN,
    })
}

/// The mean log p in each stretch, for each chain that can be cut so.
fn means(timeline: &Timeline, chains: &[Chain], log_p: &[f64]) -> Result<Vec<[f64; STRETCHES]>> {
    let is_fit = |chain: &&Chain| chain.is_timed && chain.draws.len() >= STRETCHES;
    let mut all = memory::with_capacity(chains.iter().filter(is_fit).count())?;
    for chain in chains.iter().filter(is_fit) {
        let (mut cursor, mut means) = (timeline.cursor(chain.draws.start), [0.0; STRETCHES]);
        for (mean, stretch) in means.iter_mut().zip(split(chain.draws.clone(), STRETCHES)) {
            let add = |sum: f64, state: u32, length: u64| {
                sum + length as i64 as f64 * log_p[state as usize]
            };
            *mean = cursor.fold_until(stretch.end, 0.0, add) / stretch.len() as f64;
        }
        all.push(means);
    }
    Ok(all)
}
