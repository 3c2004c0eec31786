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
//!
//! The third moment is Σ cᵤ²(tᵤ − t̄)³, the covariance of the sum with its estimated variance.

use super::push;
use crate::error::refuse;
use crate::report::report;
use crate::{Result, memory};

/// One stage of a sample: its rows fall into units, and its units into groups.
///
/// Where all the units have one group, chance or reach, it may be given once.
#[derive(Clone, Copy, Debug)]
pub struct Stage<'a> {
    /// The number of units.
    pub n_units: usize,
    /// Each row's unit, or −1 if it has none at this stage; `None` if each row is a unit.
    pub unit_of_row: Option<&'a [i64]>,
    /// Each unit's group, below the number of units, or −1 if it was selected independently.
    pub group: &'a [i64],
    /// Each unit's inclusion probability, or 0 if it could have been selected again.
    pub chance: &'a [f64],
    /// The product of the chances at earlier stages: the share of this stage's variance that those
    /// stages' own terms leave out.
    pub reach: &'a [f64],
}

report! {
    /// Some rows of a matrix for each subgroup. The matrix is zero elsewhere.
    #[derive(Debug, Default)]
    pub struct Blocks {
        /// Where each subgroup's rows start, and where the last one's end.
        pub starts: Vec<u64>,
        /// The number of each row. Empty if one subgroup has them all.
        pub rows: Vec<u64>,
        /// Their entries, row by row.
        pub values: Vec<f64>,
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Group {
    /// The number of units with a chance below 1.
    pub uncertain: usize,
    /// Σ cᵤ.
    pub weight: f64,
    /// Σ cᵤcᵥ over u < v, which gives 1 − Σa² without cancellation.
    pairs: f64,
    /// Σ cᵤ².
    squares: f64,
}

/// A weighted sum of cubes, in units that keep it within the range of a float.
#[derive(Clone, Copy, Default)]
struct Cubes {
    scale: f64,
    inverse: f64,
    sum: f64,
}

impl Cubes {
    #[inline]
    fn add(&mut self, weight: f64, value: f64) {
        if value.abs() > self.scale {
            self.sum *= (self.scale / value.abs()).powi(3);
            (self.scale, self.inverse) = (value.abs(), 1.0 / value.abs());
        }
        self.sum += weight * (value * self.inverse).powi(3);
    }
}

/// A group that has some of the units at hand.
struct Reached {
    group: usize,
    units: usize,
    /// Their Σ cᵤ².
    squares: f64,
    reach: f64,
    inverse_weight: f64,
    inflation: f64,
    /// The place of a unit to measure the others from, so that equal totals leave no rounding.
    anchor: usize,
}

/// Turns units' totals into residuals, for one set of units after another.
pub(super) struct Centring {
    pub groups: Vec<Group>,
    /// For each group, its place in `reached`, if it is there.
    places: Vec<Option<usize>>,
    reached: Vec<Reached>,
}

/// What the formula needs to know of a unit.
#[derive(Clone, Copy, Default)]
pub(super) struct Unit {
    pub group: i64,
    /// cᵤ.
    pub slack: f64,
    pub reach: f64,
}

impl Centring {
    pub fn new(stage: &Stage) -> Result<Self> {
        let units = stage.n_units;
        let lengths = [stage.group.len(), stage.chance.len(), stage.reach.len()];
        let count = stage.group.iter().max().map_or(-1, |&last| last.max(-1)) as i128 + 1;
        if lengths.iter().any(|&len| len != units && len != 1) || count > units as i128 {
            refuse!("each unit needs a chance, a reach and a group below {units}");
        }
        let mut groups = memory::filled(Group::default(), count as usize)?;
        for unit in (0..units).map(|unit| stage.unit(unit)) {
            if let Some(g) = unit.uncertain_group() {
                let group = &mut groups[g];
                group.pairs += unit.slack * group.weight;
                group.weight += unit.slack;
                group.squares += unit.slack * unit.slack;
                group.uncertain += 1;
            }
        }
        let places = memory::filled(None, groups.len())?;
        Ok(Self {
            groups,
            places,
            reached: Vec::new(),
        })
    }

    /// Replaces the `totals` of the `units` last given to `find_groups` by residuals. All other
    /// units' totals are 0.
    ///
    /// A group with only some of its units here is left uncentred, so that the others need no row.
    /// Its mean then goes to `excess`, whose squares are to be taken from the variance.
    ///
    /// `cube_roots` has an entry for each column, and gets the cube root of its third moment.
    pub fn apply(
        &self,
        units: impl Iterator<Item = Unit> + Clone,
        totals: &mut [f64],
        excess: &mut Blocks,
        cube_roots: &mut [f64],
    ) -> Result<()> {
        // A known width takes the inner loops out of the usual case.
        match cube_roots.len() {
            1 => self.centre(units, totals, 1, excess, cube_roots),
            width => self.centre(units, totals, width, excess, cube_roots),
        }
    }

    #[inline(always)]
    fn centre(
        &self,
        units: impl Iterator<Item = Unit> + Clone,
        totals: &mut [f64],
        width: usize,
        excess: &mut Blocks,
        cube_roots: &mut [f64],
    ) -> Result<()> {
        let row = |index: usize| index * width..(index + 1) * width;
        let is_whole = |reached: &Reached| reached.units == self.groups[reached.group].uncertain;
        let place_of = |unit: Unit| unit.uncertain_group().and_then(|g| self.places[g]);

        let mut anchors = memory::filled(0.0, self.reached.len() * width)?;
        for (place, reached) in self.reached.iter().enumerate() {
            if is_whole(reached) {
                anchors[row(place)].copy_from_slice(&totals[row(reached.anchor)]);
            }
        }
        let mut centres = memory::filled(0.0, anchors.len())?;
        for (unit, total) in units.clone().zip(totals.chunks_exact_mut(width)) {
            let Some(place) = place_of(unit) else {
                continue;
            };
            let share = unit.slack * self.reached[place].inverse_weight;
            for (total, at) in total.iter_mut().zip(row(place)) {
                *total -= anchors[at];
                centres[at] += share * *total;
            }
        }
        let mut cubes = memory::filled(Cubes::default(), width)?;
        for (unit, total) in units.zip(totals.chunks_exact_mut(width)) {
            let place = place_of(unit);
            let reached = place.map(|place| &self.reached[place]);
            let root = (unit.reach * unit.slack * reached.map_or(1.0, |own| own.inflation)).sqrt();
            let (is_centred, weight) = (reached.is_some_and(is_whole), unit.slack.sqrt());
            for (column, (total, cubes)) in total.iter_mut().zip(&mut cubes).enumerate() {
                let centre = place.map_or(0.0, |place| centres[place * width + column]);
                let residual = root * (*total - centre);
                cubes.add(weight, residual);
                *total = if is_centred { residual } else { root * *total };
            }
        }
        for (place, reached) in self.reached.iter().enumerate() {
            if !is_whole(reached) {
                let group = self.groups[reached.group];
                let root = (reached.reach * reached.inflation).sqrt();
                push(&mut excess.rows, reached.group as u64)?;
                for (centre, cubes) in centres[row(place)].iter().zip(&mut cubes) {
                    push(&mut excess.values, root * group.weight.sqrt() * centre)?;
                    cubes.add(group.squares - reached.squares, -root * centre);
                }
            }
        }
        for (root, cubes) in cube_roots.iter_mut().zip(cubes) {
            *root = cubes.scale * cubes.sum.cbrt();
        }
        Ok(())
    }

    /// Notes which groups have an uncertain unit among these.
    pub fn find_groups(&mut self, units: impl Iterator<Item = Unit>) -> Result<()> {
        for earlier in self.reached.drain(..) {
            self.places[earlier.group] = None;
        }
        for (anchor, unit) in units.enumerate() {
            let Some(group) = unit.uncertain_group() else {
                continue;
            };
            if let Some(place) = self.places[group] {
                self.reached[place].units += 1;
                self.reached[place].squares += unit.slack * unit.slack;
            } else {
                self.places[group] = Some(self.reached.len());
                push(
                    &mut self.reached,
                    Reached {
                        group,
                        units: 1,
                        squares: unit.slack * unit.slack,
                        reach: unit.reach,
                        inverse_weight: 1.0 / self.groups[group].weight,
                        inflation: self.groups[group].inflation(),
                        anchor,
                    },
                )?;
            }
        }
        Ok(())
    }

    /// The groups last found, each with its units' reach.
    pub fn found(&self) -> impl Iterator<Item = (Group, f64)> {
        self.reached
            .iter()
            .map(|reached| (self.groups[reached.group], reached.reach))
    }
}

impl Group {
    /// 1 / (1 − Σa²), or 0 for a group whose variance has no estimate.
    #[inline]
    pub fn inflation(&self) -> f64 {
        if self.pairs == 0.0 {
            0.0
        } else {
            self.weight * self.weight / (2.0 * self.pairs)
        }
    }
}

impl Unit {
    #[inline]
    pub fn uncertain_group(&self) -> Option<usize> {
        usize::try_from(self.group)
            .ok()
            .filter(|_| self.slack > 0.0)
    }

    /// Whether this is the first unit that chance decided on: any above it were certain.
    #[inline]
    pub fn is_leading(&self) -> bool {
        self.reach == 1.0 && self.slack > 0.0
    }
}

impl Stage<'_> {
    /// A matrix R with a row for each unit, such that RᵀR is this stage's term in the covariance of
    /// the column sums of `terms`, which has `width` columns.
    ///
    /// A group with one uncertain unit has no estimate. It gets zeros, and the caller must say so.
    pub fn residuals(&self, terms: &[f64], width: usize) -> Result<Vec<f64>> {
        Ok(self.centred(&mut Centring::new(self)?, terms, width)?.0)
    }

    /// The residuals, and the cube root of each column's third moment.
    pub(super) fn centred(
        &self,
        centring: &mut Centring,
        terms: &[f64],
        width: usize,
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        let mut totals = self.unit_totals(terms, width)?;
        let units = (0..self.n_units).map(|unit| self.unit(unit));
        centring.find_groups(units.clone())?;
        let mut cube_roots = memory::filled(0.0, width)?;
        centring.apply(units, &mut totals, &mut Blocks::default(), &mut cube_roots)?;
        Ok((totals, cube_roots))
    }

    #[inline]
    pub(super) fn unit(&self, unit: usize) -> Unit {
        Unit {
            group: self.group[unit.min(self.group.len() - 1)],
            slack: 1.0 - self.chance[unit.min(self.chance.len() - 1)],
            reach: self.reach[unit.min(self.reach.len() - 1)],
        }
    }

    pub(super) fn n_rows(&self) -> usize {
        self.unit_of_row.map_or(self.n_units, <[i64]>::len)
    }

    /// The unit of a row, or −1.
    #[inline]
    pub(super) fn unit_of(&self, row: usize) -> Result<i64> {
        let unit = self
            .unit_of_row
            .map_or(i64::try_from(row).ok(), |units| units.get(row).copied());
        match unit {
            Some(unit) if unit < self.n_units as i64 => Ok(unit),
            _ => refuse!("the stage lacks row {row}, or its unit"),
        }
    }

    fn unit_totals(&self, terms: &[f64], width: usize) -> Result<Vec<f64>> {
        if width == 0 || self.n_rows().checked_mul(width) != Some(terms.len()) {
            refuse!("terms must have a row of {width} for each row of the sample");
        }
        if self.unit_of_row.is_none() {
            return memory::copied(terms);
        }
        let mut totals = memory::filled(0.0, self.n_units.saturating_mul(width))?;
        for (row, terms) in terms.chunks_exact(width).enumerate() {
            let Ok(unit) = usize::try_from(self.unit_of(row)?) else {
                continue;
            };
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
        n_units: 3,
        unit_of_row: Some(&[0, 1, 1, 2, -1]),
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
                unit_of_row: Some(unit_of_row),
                group,
                ..STAGE
            };
            assert!(stage.residuals(&[0.0], 1).is_err());
        }
    }
}
