//! The one variance formula behind every design.
//!
//! Let tᵤ be the sum of the weighted values in a selected unit u, and cᵤ = 1 − (its chance). Units
//! that were selected independently each add cᵤtᵤ². A group of fixed size adds
//!
//! ```text
//! Σ cᵤ(tᵤ − t̄)² / (1 − Σ aᵤ²),   where aᵤ = cᵤ / Σc and t̄ = Σ aᵤtᵤ.
//! ```
//!
//! This is Hájek's approximation with Deville's factor. Where the chances in a group are equal it is
//! the unbiased textbook estimator, for draws without replacement and, at chance 0, with it.

use crate::error::refuse;
use crate::{Result, memory};

/// One stage of a sample: its rows fall into units, and its units into groups.
#[derive(Clone, Copy, Debug)]
pub struct Stage<'a> {
    /// Each row's unit, or −1 if the row has none at this stage. A unit may have no rows.
    pub unit_of_row: &'a [i64],
    /// Each unit's group, below the number of units, or −1 if it was selected independently.
    pub group: &'a [i64],
    /// Each unit's inclusion probability, or 0 if it could have been selected again.
    pub chance: &'a [f64],
    /// The product of the chances at earlier stages: the share of this stage's variance that those
    /// stages' own terms leave out.
    pub reach: &'a [f64],
}

#[derive(Clone, Copy, Default)]
struct Group {
    /// Σ cᵤ.
    weight: f64,
    /// Σ cᵤcᵥ over u < v, which gives 1 − Σa² without cancellation.
    pairs: f64,
    /// A unit to measure the others from, so that equal totals leave no rounding behind.
    anchor: usize,
}

impl Stage<'_> {
    /// A matrix R with a row for each unit, such that RᵀR is this stage's term in the covariance of
    /// the column sums of `terms`, which has `width` columns.
    ///
    /// A group with one uncertain unit has no estimate. It gets zeros, and the caller must say so.
    pub fn residuals(&self, terms: &[f64], width: usize) -> Result<Vec<f64>> {
        let groups = self.groups()?;
        let mut totals = self.unit_totals(terms, width)?;
        let grouped = || (0..self.group.len()).filter(|&unit| self.group[unit] >= 0);
        let row = |index: usize| index * width..(index + 1) * width;

        let mut anchors = memory::with_capacity(groups.len() * width)?;
        for group in &groups {
            anchors.extend_from_slice(&totals[row(group.anchor)]);
        }
        let mut centres = memory::filled(0.0, anchors.len())?;
        for unit in grouped() {
            let g = self.group[unit] as usize;
            let share = (1.0 - self.chance[unit]) / groups[g].weight;
            for (at, of_group) in row(unit).zip(row(g)) {
                totals[at] -= anchors[of_group];
                centres[of_group] += share * totals[at];
            }
        }
        for (unit, total) in totals.chunks_exact_mut(width).enumerate() {
            let mut factor = self.reach[unit] * (1.0 - self.chance[unit]);
            if let Ok(g) = usize::try_from(self.group[unit]) {
                let Group { weight, pairs, .. } = groups[g];
                if pairs == 0.0 {
                    total.fill(0.0);
                    continue;
                }
                factor *= weight * weight / (2.0 * pairs);
                for (total, centre) in total.iter_mut().zip(&centres[row(g)]) {
                    *total -= centre;
                }
            }
            let root = factor.sqrt();
            total.iter_mut().for_each(|total| *total *= root);
        }
        Ok(totals)
    }

    fn groups(&self) -> Result<Vec<Group>> {
        let units = self.group.len();
        let count = self.group.iter().max().map_or(-1, |&last| last.max(-1)) as i128 + 1;
        if self.chance.len() != units || self.reach.len() != units || count > units as i128 {
            refuse!("each unit needs a chance, a reach and a group below {units}");
        }
        let mut groups = memory::filled(Group::default(), count as usize)?;
        for (unit, (&g, chance)) in self.group.iter().zip(self.chance).enumerate() {
            if g >= 0 && *chance < 1.0 {
                let group = &mut groups[g as usize];
                group.pairs += (1.0 - chance) * group.weight;
                group.weight += 1.0 - chance;
                group.anchor = unit;
            }
        }
        Ok(groups)
    }

    fn unit_totals(&self, terms: &[f64], width: usize) -> Result<Vec<f64>> {
        if width == 0 || self.unit_of_row.len().checked_mul(width) != Some(terms.len()) {
            refuse!("terms must have a row of {width} for each row of the sample");
        }
        let units = self.group.len();
        let mut totals = memory::filled(0.0, units.saturating_mul(width))?;
        for (&unit, terms) in self.unit_of_row.iter().zip(terms.chunks_exact(width)) {
            let Ok(unit) = usize::try_from(unit) else {
                continue;
            };
            if unit >= units {
                refuse!("a row is in unit {unit}, but there are only {units} units");
            }
            for (total, term) in totals[unit * width..].iter_mut().zip(terms) {
                *total += term;
            }
        }
        Ok(totals)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const STAGE: Stage = Stage {
        unit_of_row: &[0, 1, 1, 2, -1],
        group: &[0, 0, -1],
        chance: &[0.5, 0.5, 0.75],
        reach: &[1.0, 1.0, 0.25],
    };

    #[test]
    fn a_group_and_an_independent_unit_match_the_textbook() {
        // Values 1 and 3 of 4 units have variance 4²·(1 − ½)·2/2 = 8; then ¼·¼·8² = 4.
        let residuals = STAGE.residuals(&[2.0, 5.0, 1.0, 8.0, 99.0], 1).unwrap();
        assert_eq!(residuals, [-2.0, 2.0, 2.0]);
    }

    #[test]
    fn inconsistent_arrays_are_errors() {
        assert!(STAGE.residuals(&[0.0; 4], 1).is_err());
        for (unit_of_row, group) in [(&[3], &[0, 0, 0]), (&[0], &[0, 0, i64::MAX])] {
            let stage = Stage {
                unit_of_row,
                group,
                ..STAGE
            };
            assert!(stage.residuals(&[0.0], 1).is_err());
        }
    }
}
