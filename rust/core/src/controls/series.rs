//! Sums down the columns of an array that has a row for each draw.

use multiversion::multiversion;

use crate::error::refuse;
use crate::numbers::with_items;
use crate::report::report;
use crate::{Numbers, Result, memory, parallel};

/// About a millisecond of work.
const ENTRIES_PER_TASK: usize = 1 << 19;

report! {
    /// For each column.
    pub struct Moments {
        /// Exact if the column is constant.
        pub mean: Vec<f64>,
        /// The standard deviation, which neither overflows nor underflows.
        pub spread: Vec<f64>,
        /// The mean distance from the mean.
        pub mean_distance: Vec<f64>,
        /// The least value.
        pub low: Vec<f64>,
        /// The greatest.
        pub high: Vec<f64>,
    }
}

/// The moments of rows of `width` numbers.
#[multiversion(targets("x86_64+avx2"))]
pub fn moments(series: &[f64], width: usize) -> Result<Moments> {
    if series.is_empty() || !series.len().is_multiple_of(width) {
        refuse!("moments need at least one whole row");
    }
    let (first, share) = (&series[..width], width as f64 / series.len() as f64);
    let zeros = || memory::filled(0.0, width);
    let copy = || memory::collected(first.iter().copied());
    let (mut mean, mut low, mut high) = (zeros()?, copy()?, copy()?);
    for row in series.chunks_exact(width) {
        let columns = mean.iter_mut().zip(&mut low).zip(&mut high);
        for (((mean, low), high), (&x, first)) in columns.zip(row.iter().zip(first)) {
            *mean += (x - first) * share;
            *low = if x < *low { x } else { *low };
            *high = if x > *high { x } else { *high };
        }
    }
    (mean.iter_mut().zip(first)).for_each(|(mean, first)| *mean += first);
    let scale = |(high, low): (&f64, &f64)| (0.5 * high - 0.5 * low).max(1e-300).recip();
    let scales = memory::collected(high.iter().zip(&low).map(scale))?;
    let (mut spread, mut mean_distance) = (zeros()?, zeros()?);
    for row in series.chunks_exact(width) {
        let columns = spread.iter_mut().zip(&mut mean_distance).zip(&scales);
        for (((squares, distance), scale), (x, mean)) in columns.zip(row.iter().zip(&mean)) {
            let offset = (x - mean) * scale;
            *squares += offset * offset;
            *distance += offset.abs();
        }
    }
    for ((spread, distance), scale) in spread.iter_mut().zip(&mut mean_distance).zip(scales) {
        (*spread, *distance) = ((*spread * share).sqrt() / scale, *distance * share / scale);
    }
    Ok(Moments {
        mean,
        spread,
        mean_distance,
        low,
        high,
    })
}

/// Stretches of consecutive draws, each to be summed with the weights of `taper`.
#[derive(Clone, Copy)]
pub struct Windows<'a> {
    /// The first draw of each.
    pub starts: &'a [usize],
    /// A weight for each draw of a window.
    pub taper: &'a [f64],
}

impl Windows<'_> {
    /// Writes a row of `sums` for each window of a series of `width` columns.
    pub fn of_series(self, series: Numbers, width: usize, sums: &mut [f64]) -> Result<()> {
        let n_draws = series.len().checked_div(width).unwrap_or(0);
        self.fill(n_draws, width, sums, |draw, weight, row| {
            add_weighted(series, draw * width, weight, row);
        })
    }

    /// The same, where `add` adds one of `n_draws` draws times its weight to a row.
    pub(super) fn fill(
        self,
        n_draws: usize,
        width: usize,
        sums: &mut [f64],
        add: impl Fn(usize, f64, &mut [f64]) + Sync,
    ) -> Result<()> {
        if (self.starts.iter()).any(|start| start.saturating_add(self.taper.len()) > n_draws)
            || Some(sums.len()) != width.checked_mul(self.starts.len())
        {
            refuse!("windows were asked for outside the draws");
        }
        by_rows(sums, width, width * self.taper.len(), |first, rows| {
            for (row, &start) in rows.chunks_exact_mut(width).zip(&self.starts[first..]) {
                row.fill(0.0);
                ((start..).zip(self.taper)).for_each(|(draw, &weight)| add(draw, weight, row));
            }
            Ok(())
        })
        .map(drop)
    }
}

#[allow(clippy::unnecessary_cast)]
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn add_weighted(series: Numbers, first: usize, weight: f64, row: &mut [f64]) {
    with_items!(series, items => {
        for (sum, &x) in row.iter_mut().zip(&items[first..]) {
            *sum += weight * x as f64;
        }
    });
}

/// Has `fill` write stretches of the rows of `output`, on several threads. It is told the first
/// row of its stretch. `cost` is the number of entries that are read for one row.
pub(super) fn by_rows<R: Send>(
    output: &mut [f64],
    width: usize,
    cost: usize,
    fill: impl Fn(usize, &mut [f64]) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let rows = ENTRIES_PER_TASK.div_ceil(cost.max(1));
    let tasks = output.chunks_mut((rows * width).max(1)).enumerate();
    parallel::map(parallel::default_threads(), tasks, |(task, stretch)| {
        fill(task * rows, stretch)
    })
    .into_iter()
    .collect()
}
