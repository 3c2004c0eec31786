//! Each part over the distinct states, which says what a state never visited could be like.

use super::visits::Visits;
use crate::{Result, memory};

/// One part over the distinct states, each counted once.
#[derive(Clone, Copy)]
pub(super) struct Summary {
    low: f64,
    high: f64,
    /// The point of its range nearest to 0. Measured from there, a constant has no spread, an
    /// offset costs no digit, and nor does the chance of a rare event.
    pub(super) origin: f64,
    /// From the origin.
    pub(super) mean: f64,
    pub(super) variance: f64,
    /// Of its regression on the energy.
    pub(super) slope: f64,
    /// If it takes no other value, the ranges of energy on which it is `low` and `high`.
    outcomes: Option<[(f64, f64); 2]>,
}

const NO_RANGE: (f64, f64) = (f64::INFINITY, f64::NEG_INFINITY);

fn widen((low, high): &mut (f64, f64), value: f64) {
    (*low, *high) = (low.min(value), high.max(value));
}

impl Summary {
    pub(super) fn of_parts(visits: &Visits, n_parts: usize) -> Result<Vec<Self>> {
        let (n_states, mut ranges) = (visits.energy.len(), memory::filled(NO_RANGE, n_parts)?);
        for state in 0..n_states {
            for (part, range) in ranges.iter_mut().enumerate() {
                widen(range, visits.part(state, part));
            }
        }
        let mut all = memory::collected(ranges.into_iter().map(|(low, high)| Self {
            low,
            high,
            origin: low.max(0.0).min(high),
            mean: 0.0,
            variance: 0.0,
            slope: 0.0,
            outcomes: Some([NO_RANGE; 2]),
        }))?;
        // States that have mass only at β = 0 say nothing of those that others could miss.
        let counts = |state: &usize| visits.energy[*state] < visits.ceiling;
        let share = ((0..n_states).filter(counts).count() as f64).recip();
        for (state, &energy) in visits.energy.iter().enumerate() {
            let share = if counts(&state) { share } else { 0.0 };
            for (part, summary) in all.iter_mut().enumerate() {
                let value = visits.part(state, part);
                summary.mean += share * (value - summary.origin);
                match &mut summary.outcomes {
                    Some([range, _]) if value == summary.low => widen(range, energy),
                    Some([_, range]) if value == summary.high => widen(range, energy),
                    outcomes => *outcomes = None,
                }
            }
        }
        for state in (0..n_states).filter(counts) {
            let energy = visits.energy[state] - all[0].mean;
            for (part, summary) in all.iter_mut().enumerate() {
                let offset = visits.part(state, part) - summary.origin - summary.mean;
                summary.variance += share * offset * offset;
                summary.slope += share * offset * energy;
            }
        }
        let of_energy = all[0].variance.max(f64::MIN_POSITIVE);
        all.iter_mut().for_each(|part| part.slope /= of_energy);
        Ok(all)
    }

    pub(super) fn is_constant(&self) -> bool {
        self.low == self.high
    }

    /// The square of how far a state never visited may lie from an average, given from the origin.
    /// For a part of many values it is at most `most`.
    pub(super) fn spread(&self, average: f64, most: f64) -> f64 {
        let from = |value: f64| (value - self.origin - average).powi(2);
        let over_states = self.variance + (self.mean - average).powi(2);
        match self.outcomes {
            // Such a state is rare, so it lies on the upper side of a threshold in the energy.
            Some([low, high]) if high.1 < low.0 => from(self.low),
            Some([low, high]) if low.1 < high.0 => from(self.high),
            // An outcome may have come up only at other temperatures, and be possible at this one.
            Some(_) => over_states.max((self.high - self.low).powi(2) / 4.0),
            None => over_states.min(most),
        }
    }
}
