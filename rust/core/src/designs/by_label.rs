//! Single passes over the rows of many subgroups, which keep a few numbers for each.

use crate::error::refuse;
use crate::{Result, memory};

/// A matrix whose rows fall into subgroups. Results have an entry for each column of each.
#[derive(Clone, Copy, Debug)]
pub struct Labelled<'a> {
    values: &'a [f64],
    width: usize,
    labels: Option<&'a [i64]>,
    count: usize,
}

/// How unevenly the magnitudes in a column are spread.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Unevenness {
    /// The effective number of rows that carry the sum of squares; NaN if all are zero.
    pub carriers: f64,
    /// The number of rows within a factor of 2 of the largest.
    pub near_top: u64,
}

impl<'a> Labelled<'a> {
    /// Rows of `width` values, with labels below `count`. With none, all rows have the label 0.
    pub fn new(
        values: &'a [f64],
        width: usize,
        labels: Option<&'a [i64]>,
        count: usize,
    ) -> Result<Self> {
        let fits = |labels: &[i64]| {
            labels.len().checked_mul(width) == Some(values.len())
                && labels
                    .iter()
                    .fold(true, |fit, &label| fit & ((label as usize) < count))
        };
        if width == 0 || count == 0 || !labels.is_none_or(fits) {
            refuse!("each row of {width} values needs a label below {count}");
        }
        Ok(Self {
            values,
            width,
            labels,
            count,
        })
    }

    /// The sums of the values times their rows' `weights`, after taking `centres` from them.
    pub fn weighted_sums(&self, weights: &[f64], centres: &[f64]) -> Result<Vec<f64>> {
        self.check(weights, centres)?;
        let mut sums = self.table(0.0)?;
        self.visit(|row, cell, value| sums[cell] += weights[row] * (value - centres[cell]));
        Ok(sums)
    }

    /// The terms of those sums, written to `terms`.
    pub fn weighted_terms(
        &self,
        weights: &[f64],
        centres: &[f64],
        terms: &mut [f64],
    ) -> Result<()> {
        self.check(weights, centres)?;
        let mut terms = terms.iter_mut();
        self.visit(|row, cell, value| {
            if let Some(term) = terms.next() {
                *term = weights[row] * (value - centres[cell]);
            }
        });
        Ok(())
    }

    /// That of the magnitudes, or with `from_least` of their distances from the least one.
    pub fn unevenness(&self, from_least: bool) -> Result<Vec<Unevenness>> {
        let mut ranges = self.table((if from_least { f64::INFINITY } else { 0.0 }, 0.0))?;
        self.visit(|_, cell, value| {
            let (least, most) = ranges[cell];
            ranges[cell] = (value.abs().min(least), value.abs().max(most));
        });
        ranges
            .iter_mut()
            .for_each(|(least, most)| *most = 1.0 / (*most - *least));
        let mut sums = self.table((0.0, 0.0, 0))?;
        self.visit(|_, cell, value| {
            let (least, scale) = ranges[cell];
            let square = ((value.abs() - least) * scale).powi(2);
            let (squares, fourths, near_top) = &mut sums[cell];
            *squares += square;
            *fourths += square * square;
            *near_top += u64::from(square >= 0.25);
        });
        memory::collected(
            sums.into_iter()
                .map(|(squares, fourths, near_top)| Unevenness {
                    carriers: squares * squares / fourths,
                    near_top,
                }),
        )
    }

    /// The standard deviation over the mean, where the values all have one sign. Elsewhere 0.
    pub fn relative_spreads(&self) -> Result<Vec<f64>> {
        let mut sums = self.table([0.0_f64; 4])?;
        self.visit(|_, cell, value| {
            let [n, sum, sizes, squares] = sums[cell];
            sums[cell] = [
                n + 1.0,
                sum + value,
                sizes + value.abs(),
                squares + value * value,
            ];
        });
        memory::collected(sums.into_iter().map(|[n, sum, sizes, squares]| {
            let spread = ((n * squares / (sum * sum) - 1.0) * n / (n - 1.0)).sqrt();
            if sum.abs() == sizes && spread.is_finite() {
                spread
            } else {
                0.0
            }
        }))
    }

    fn check(&self, weights: &[f64], centres: &[f64]) -> Result<()> {
        let rows = self.values.len() / self.width;
        if weights.len() != rows || Some(centres.len()) != self.count.checked_mul(self.width) {
            refuse!("each row needs a weight, and each column of each subgroup a centre");
        }
        Ok(())
    }

    fn table<T: Clone>(&self, start: T) -> Result<Vec<T>> {
        memory::filled(start, self.count.saturating_mul(self.width))
    }

    /// Gives each value, in order, with its row and its entry in a result.
    #[inline(always)]
    fn visit(&self, mut take: impl FnMut(usize, usize, f64)) {
        let label = |row: usize| self.labels.map_or(0, |labels| labels[row] as usize);
        if self.width == 1 {
            for (row, &value) in self.values.iter().enumerate() {
                take(row, label(row), value);
            }
            return;
        }
        for (row, values) in self.values.chunks_exact(self.width).enumerate() {
            for (cell, &value) in (label(row) * self.width..).zip(values) {
                take(row, cell, value);
            }
        }
    }
}
