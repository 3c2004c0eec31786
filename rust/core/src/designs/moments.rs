//! The variance and skewness of each subgroup's sums, over all the stages of a sample.

use super::subgroups::{StageSplit, Subgroups, Support};
use super::variance::{Blocks, Stage};
use crate::error::refuse;
use crate::report::report;
use crate::{Result, memory};

/// What is left of a difference of squares is rounding if it is below this share of their sum.
const ROUNDING: f64 = 1e-14;
const LEAST_SQUARE: f64 = 1e-300;

report! {
    /// A stage's term in the covariances of subgroups' sums: RᵀR − EᵀE.
    #[derive(Debug)]
    pub struct StageResiduals {
        /// R, whose rows are units.
        pub residuals: Blocks,
        /// E, whose rows are groups, if it has any.
        pub excess: Option<Blocks>,
    }

    /// The first three arrays have an entry for each column of each subgroup, and the others one
    /// for each subgroup.
    #[derive(Debug)]
    pub struct Moments {
        /// The estimated variance.
        pub variance: Vec<f64>,
        /// The skewness of the sum, as it bears on Student's statistic.
        pub skewness: Vec<f64>,
        /// Whether the variance overflows or underflows.
        pub is_out_of_range: Vec<bool>,
        /// The leading units less their groups. A ratio costs one where no group has paid it.
        pub degrees_of_freedom: Vec<f64>,
        /// Whether it reaches a unit that is the only uncertain one of its group.
        pub has_lone_unit: Vec<bool>,
        /// Whether this is a ratio with all its rows in one leading unit.
        pub is_in_one_unit: Vec<bool>,
        /// Whether none of those flags is set.
        pub is_ordinary: bool,
        /// What the covariances follow from.
        pub stages: Vec<StageResiduals>,
    }
}

impl Moments {
    /// Those of the sums of `terms`, which has `width` columns and a row for each member of the
    /// `subgroups`, or of the whole sample.
    pub fn of(
        stages: &[Stage],
        subgroups: Option<Subgroups>,
        terms: &[f64],
        width: usize,
        is_ratio: bool,
    ) -> Result<Self> {
        if width == 0 {
            refuse!("terms must have a column");
        }
        let split = |stage: &Stage| match subgroups {
            Some(subgroups) => stage.split(subgroups, terms, width),
            None => stage.whole(terms, width),
        };
        let splits = stages.iter().map(split).collect::<Result<Vec<_>>>()?;
        let count = subgroups.map_or(1, |subgroups| subgroups.count);
        let mut support = memory::filled(Support::default(), count)?;
        for split in &splits {
            for (all, own) in support.iter_mut().zip(&split.support) {
                all.add(own);
            }
        }
        let freedom = |support: &Support| support.degrees_of_freedom(is_ratio);
        let degrees_of_freedom = memory::collected(support.iter().map(freedom))?;
        let (variance, is_out_of_range) = variances(&splits, count, width)?;
        let skewness = memory::collected(variance.iter().enumerate().map(|(cell, variance)| {
            let cubes = splits
                .iter()
                .map(|split| (split.cube_roots[cell] / variance.sqrt()).powi(3));
            // The usual correction for the bias of a sample's skewness.
            let n = degrees_of_freedom[cell / width] + 1.0;
            let skewness = cubes.sum::<f64>() * (n * (n - 1.0)).sqrt() / (n - 2.0);
            if skewness.is_finite() { skewness } else { 0.0 }
        }))?;
        let has_lone_unit = memory::collected(support.iter().map(|own| own.has_lone_unit))?;
        let is_in_one_unit =
            memory::collected(support.iter().map(|own| is_ratio && own.is_in_one_unit))?;
        let flags = [&is_out_of_range, &has_lone_unit, &is_in_one_unit];
        Ok(Self {
            is_ordinary: !flags.iter().any(|flags| flags.contains(&true)),
            variance,
            skewness,
            is_out_of_range,
            degrees_of_freedom,
            has_lone_unit,
            is_in_one_unit,
            stages: splits
                .into_iter()
                .map(|split| StageResiduals {
                    residuals: split.residuals,
                    excess: Some(split.excess).filter(|excess| !excess.rows.is_empty()),
                })
                .collect(),
        })
    }
}

/// Each column's variance in each subgroup, and whether it is outside the range of a float.
fn variances(splits: &[StageSplit], count: usize, width: usize) -> Result<(Vec<f64>, Vec<bool>)> {
    // The sums of squares of R and of E, and whether any entry is not zero.
    let mut sums = memory::filled(([0.0; 2], false), count.saturating_mul(width))?;
    for split in splits {
        for (which, blocks) in [&split.residuals, &split.excess].into_iter().enumerate() {
            for (sums, span) in sums.chunks_exact_mut(width).zip(blocks.starts.windows(2)) {
                let values = &blocks.values[span[0] as usize * width..span[1] as usize * width];
                for row in values.chunks_exact(width) {
                    for ((squares, any), value) in sums.iter_mut().zip(row) {
                        squares[which] += value * value;
                        *any |= *value != 0.0;
                    }
                }
            }
        }
    }
    let net = |&([r, e], _): &([f64; 2], bool)| {
        if r - e < ROUNDING * (r + e) {
            0.0
        } else {
            r - e
        }
    };
    let is_lost = |&([r, e], any): &([f64; 2], bool)| {
        any && !(LEAST_SQUARE..f64::INFINITY).contains(&(r + e))
    };
    Ok((
        memory::collected(sums.iter().map(net))?,
        memory::collected(sums.iter().map(is_lost))?,
    ))
}
