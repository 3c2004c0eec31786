//! The variance of a sum as its terms enter one by one, for all the quantiles of a sample at once.

use super::variance::{Centring, Stage};
use crate::error::refuse;
use crate::{Result, memory};

/// A running sum that counts only for the subgroup that it was last added to.
#[derive(Clone, Copy, Default)]
struct Running {
    label: i64,
    sum: f64,
}

impl Running {
    /// Adds a term, and gives the rise in the square of the sum.
    fn add(&mut self, label: i64, term: f64) -> f64 {
        let before = if self.label == label { self.sum } else { 0.0 };
        (self.label, self.sum) = (label, before + term);
        term * (2.0 * before + term)
    }
}

impl Stage<'_> {
    /// After each of `terms`, this stage's part in the variance of the sum so far. `rows` gives
    /// their rows, and the sum starts afresh wherever the sorted `labels` change.
    pub fn running_variances(
        &self,
        rows: &[i64],
        labels: &[i64],
        terms: &[f64],
    ) -> Result<Vec<f64>> {
        if rows.len() != terms.len() || labels.len() != terms.len() {
            refuse!("each term needs a row and a label");
        }
        let groups = Centring::new(self)?.groups;
        let mut of_unit = memory::filled(Running::default(), self.n_units)?;
        let mut of_group = memory::filled(Running::default(), groups.len())?;
        let (mut found, mut variance) = (memory::copied(terms)?, Running::default());
        for ((&row, &label), term) in rows.iter().zip(labels).zip(&mut found) {
            let mut rise = 0.0;
            if let Ok(number) = usize::try_from(self.unit_of(row as usize)?) {
                let unit = self.unit(number);
                rise = unit.slack * of_unit[number].add(label, *term);
                if let Some(g) = unit.uncertain_group() {
                    rise -= of_group[g].add(label, unit.slack * *term) / groups[g].weight;
                    rise *= groups[g].inflation();
                }
                rise *= unit.reach;
            }
            variance.add(label, rise);
            *term = variance.sum;
        }
        Ok(found)
    }
}
