//! Variances for many subgroups of a sample at once, in time that follows the number of rows.
//!
//! A subgroup's terms are zero outside it, so its residuals need a row only for the units that it
//! reaches. Its variance is the sum of their squares, less those of a row for each group that it
//! reaches in part.

use std::ops::Range;

use super::push;
use super::variance::{Blocks, Centring, Stage, Unit};
use crate::error::refuse;
use crate::{Result, memory};

/// Separate sets of a sample's rows.
#[derive(Clone, Copy, Debug)]
pub struct Subgroups<'a> {
    /// The rows that are in some set, or `None` for all.
    pub rows: Option<&'a [i64]>,
    /// The set of each of those.
    pub labels: &'a [i64],
    /// The number of sets.
    pub count: usize,
}

/// The subgroups' rows, set by set.
struct Sorted {
    starts: Vec<usize>,
    /// The number of each row's unit.
    numbers: Vec<i64>,
    /// The units themselves if each row is one, since looking so many up would miss the cache.
    units: Option<Vec<Unit>>,
    terms: Vec<f64>,
}

/// What a subgroup's variance rests on, at one stage.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Support {
    /// Its units that were the first that chance decided on.
    pub leading_units: u64,
    /// The groups of fixed size that hold those.
    pub leading_groups: u64,
    /// Whether it reaches a unit that is the only uncertain one of its group.
    pub has_lone_unit: bool,
    /// Whether all its rows lie in one leading unit.
    pub is_in_one_unit: bool,
}

/// A stage's term in the covariances of subgroups' sums: RᵀR − EᵀE.
pub(super) struct StageSplit {
    /// R, whose rows are units.
    pub residuals: Blocks,
    /// E, whose rows are groups.
    pub excess: Blocks,
    /// One for each subgroup.
    pub support: Vec<Support>,
    /// The cube root of the third moment of each column in each subgroup.
    pub cube_roots: Vec<f64>,
}

impl Sorted {
    /// Adds up the rows of each unit in a `span`, moving the totals down to `first`, and gives
    /// their end. `places` holds each unit's latest place among the totals, plus one.
    fn add_up(
        &mut self,
        span: Range<usize>,
        first: usize,
        width: usize,
        places: &mut [usize],
    ) -> usize {
        let mut end = first;
        for at in span {
            let Ok(unit) = usize::try_from(self.numbers[at]) else {
                continue;
            };
            let is_new = places[unit] <= first;
            if is_new {
                self.numbers[end] = self.numbers[at];
                end += 1;
                places[unit] = end;
            }
            let (from, to) = (at * width, (places[unit] - 1) * width);
            for part in 0..width {
                let before = if is_new { 0.0 } else { self.terms[to + part] };
                self.terms[to + part] = before + self.terms[from + part];
            }
        }
        end
    }
}

impl Support {
    /// That of the `units` whose groups were last found. `only` is the unit of all their rows.
    fn of(centring: &Centring, units: impl Iterator<Item = Unit>, only: Option<Unit>) -> Self {
        Self {
            leading_units: units.filter(Unit::is_leading).count() as u64,
            leading_groups: centring.found().filter(|&(_, reach)| reach == 1.0).count() as u64,
            has_lone_unit: centring
                .found()
                .any(|(group, reach)| group.uncertain == 1 && reach > 0.0),
            is_in_one_unit: only.is_some_and(|unit| unit.is_leading()),
        }
    }

    /// Takes in that of another stage.
    pub fn add(&mut self, other: &Self) {
        self.leading_units += other.leading_units;
        self.leading_groups += other.leading_groups;
        self.has_lone_unit |= other.has_lone_unit;
        self.is_in_one_unit |= other.is_in_one_unit;
    }

    pub fn degrees_of_freedom(&self, is_ratio: bool) -> f64 {
        let spent = self.leading_groups.max(is_ratio.into());
        match self.leading_units {
            0 => f64::INFINITY,
            units => units.saturating_sub(spent).max(1) as f64,
        }
    }
}

impl Stage<'_> {
    /// The same as `split` for the whole sample. Its residuals have every unit, and no list of them.
    pub(super) fn whole(&self, terms: &[f64], width: usize) -> Result<StageSplit> {
        let mut centring = Centring::new(self)?;
        let (values, cube_roots) = self.centred(&mut centring, terms, width)?;
        let only = match self.unit_of_row {
            None => (self.n_units == 1).then_some(0),
            Some(units) => units
                .first()
                .copied()
                .filter(|&first| first >= 0 && units.iter().all(|&unit| unit == first)),
        };
        let units = (0..self.n_units).map(|unit| self.unit(unit));
        let support = Support::of(&centring, units, only.map(|unit| self.unit(unit as usize)));
        let block = |rows, values| Blocks {
            starts: vec![0, rows],
            rows: Vec::new(),
            values,
        };
        Ok(StageSplit {
            residuals: block(self.n_units as u64, values),
            excess: block(0, Vec::new()),
            support: vec![support],
            cube_roots,
        })
    }

    /// This stage's part in each subgroup's variance. `terms` has `width` columns, and a row for
    /// each of `subgroups.labels`.
    pub(super) fn split(
        &self,
        subgroups: Subgroups,
        terms: &[f64],
        width: usize,
    ) -> Result<StageSplit> {
        let mut centring = Centring::new(self)?;
        let mut sorted = self.sorted(subgroups, terms, width)?;
        let (mut ends, mut support) = (vec![0], Vec::new());
        let mut excess = Blocks {
            starts: vec![0],
            ..Blocks::default()
        };
        let mut cube_roots = memory::filled(0.0, subgroups.count.saturating_mul(width))?;
        let mut places = memory::filled(
            0,
            if sorted.units.is_some() {
                0
            } else {
                self.n_units
            },
        )?;
        let (mut looked_up, mut filled) = (Vec::new(), 0);
        for set in 0..subgroups.count {
            let (first, span) = (filled, sorted.starts[set]..sorted.starts[set + 1]);
            let all_have_units = sorted.numbers[span.clone()].iter().all(|&unit| unit >= 0);
            let units = if let Some(units) = &sorted.units {
                &units[span]
            } else {
                let end = sorted.add_up(span, first, width, &mut places);
                looked_up.clear();
                looked_up.try_reserve(end - first)?;
                looked_up.extend(
                    sorted.numbers[first..end]
                        .iter()
                        .map(|&unit| self.unit(unit as usize)),
                );
                &looked_up[..]
            };
            filled += units.len();
            centring.find_groups(units.iter().copied())?;
            let totals = &mut sorted.terms[first * width..filled * width];
            let roots = &mut cube_roots[set * width..][..width];
            centring.apply(units.iter().copied(), totals, &mut excess, roots)?;
            let only = units.first().filter(|_| all_have_units && units.len() == 1);
            push(
                &mut support,
                Support::of(&centring, units.iter().copied(), only.copied()),
            )?;
            push(&mut ends, filled as u64)?;
            push(&mut excess.starts, excess.rows.len() as u64)?;
        }
        sorted.numbers.truncate(filled);
        sorted.terms.truncate(filled * width);
        let rows = sorted.numbers.into_iter().map(i64::cast_unsigned).collect();
        let residuals = Blocks {
            starts: ends,
            rows,
            values: sorted.terms,
        };
        Ok(StageSplit {
            residuals,
            excess,
            support,
            cube_roots,
        })
    }

    /// A counting sort, which reads in order. Gathering each set's rows would miss the cache.
    fn sorted(&self, subgroups: Subgroups, terms: &[f64], width: usize) -> Result<Sorted> {
        let Subgroups {
            rows,
            labels,
            count,
        } = subgroups;
        let n = rows.map_or(self.n_rows(), <[i64]>::len);
        if labels.len() != n || n.checked_mul(width) != Some(terms.len()) {
            refuse!("each row of the subgroups needs a label and {width} terms");
        }
        let mut starts = memory::filled(0, count.saturating_add(1))?;
        for &label in labels {
            if label as usize >= count {
                refuse!("a row is in subgroup {label}, but there are only {count}");
            }
            starts[label as usize + 1] += 1;
        }
        for set in 0..count {
            starts[set + 1] += starts[set];
        }
        let mut next = memory::copied(&starts)?;
        let (mut numbers, mut moved) = (memory::filled(0, n)?, memory::filled(0.0, terms.len())?);
        let rows_are_units = self
            .unit_of_row
            .is_none_or(|units| units.iter().zip(0..).all(|(&unit, row)| unit == row));
        let mut units = rows_are_units
            .then(|| memory::filled(Unit::default(), n))
            .transpose()?;
        for (at, &label) in labels.iter().enumerate() {
            let unit = self.unit_of(rows.map_or(at, |rows| rows[at] as usize))?;
            let to = next[label as usize];
            next[label as usize] += 1;
            numbers[to] = unit;
            if let Some(units) = &mut units {
                units[to] = self.unit(unit as usize);
            }
            match width {
                1 => moved[to] = terms[at],
                _ => moved[to * width..][..width].copy_from_slice(&terms[at * width..][..width]),
            }
        }
        Ok(Sorted {
            starts,
            numbers,
            units,
            terms: moved,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_outside_the_sample_are_errors() {
        let stage = Stage {
            n_units: 1,
            unit_of_row: Some(&[0, 7]),
            group: &[0],
            chance: &[0.0],
            reach: &[1.0],
        };
        for (row, label) in [(1, 0), (2, 0), (-1, 0), (0, 1), (0, -1)] {
            let subgroups = Subgroups {
                rows: Some(&[row]),
                labels: &[label],
                count: 1,
            };
            assert!(stage.split(subgroups, &[1.0], 1).is_err());
        }
    }
}
