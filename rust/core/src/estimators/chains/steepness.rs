//! The multiple of log p that the visits fit best.

use super::balance::Scales;
use super::replicates::{Part, Replicates};
use crate::report::report;
use crate::{Interrupt, Result};

/// A fit that has not settled by then has no finite answer.
const MOST_STEPS: usize = 16;

report! {
    /// The visits fit p to the power `value` best: 1 for chains in equilibrium with p.
    #[derive(Clone, Copy, Debug)]
    #[non_exhaustive]
    pub struct Steepness {
        /// NaN if the shared states do not determine it, as when all have the same p.
        pub value: f64,
        /// Its standard error.
        pub standard_error: f64,
    }
}

/// log p and its square, as [`fit`] takes them.
pub(super) fn moments(replicates: &Replicates, log_p: &[f64]) -> [Part; 2] {
    replicates.parts(|state| [log_p[state], log_p[state] * log_p[state]])
}

/// Finds the power of p under which the estimate of the mean log p equals its plain mean.
///
/// Newton's method, from the `moments` under p itself. One step is enough for visits that fit.
pub(super) fn fit(
    replicates: &Replicates,
    at_one: &[Part; 2],
    log_p: &[f64],
    (scales, imprecision): (&Scales, f64),
    interrupt: &mut Interrupt,
) -> Result<Steepness> {
    let (mut power, mut low, mut high) = (1.0f64, f64::NEG_INFINITY, f64::INFINITY);
    let mut latest = None;
    for _ in 0..MOST_STEPS {
        let [first, second] = latest.as_ref().unwrap_or(at_one);
        let information = |slot: usize| {
            let square = second.shared_means[slot];
            let variance = square - first.shared_means[slot].powi(2);
            let is_beyond_rounding = variance > 1e-12 * square;
            replicates.shared_counts[slot] * if is_beyond_rounding { variance } else { 0.0 }
        };
        let slope = replicates.undeleted().map(information).sum::<f64>() / scales.n_draws;
        let gap = first.plain.whole - first.average.whole;
        let standard_error = (scales.gap_variance(first, 0) + imprecision).sqrt() / slope;
        let step = gap / slope;
        if step.abs() <= (2.0 * standard_error).min(0.5 / slope.sqrt()) && slope > 0.0 {
            let value = power + step;
            return Ok(Steepness {
                value,
                standard_error,
            });
        }
        if !step.is_finite() && latest.is_none() && gap.abs() <= 1e-9 * first.state_spread.sqrt() {
            break;
        }
        *(if gap > 0.0 { &mut low } else { &mut high }) = power;
        let reach = power.abs().max(1.0);
        power += step.clamp(-reach, reach);
        if !(low < power && power < high) {
            power = (low + high) / 2.0;
        }
        if !power.is_finite() {
            break;
        }
        interrupt.poll()?;
        let tilted = Replicates::new(replicates.visits, |s| power * log_p[s], replicates.threads)?;
        latest = Some(moments(&tilted, log_p));
    }
    Ok(Steepness {
        value: f64::NAN,
        standard_error: f64::NAN,
    })
}
