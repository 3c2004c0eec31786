//! Fewer points with the same sums, so that the cost of many temperatures does not grow with the
//! draws. Every weight is a smooth function of the energy, so a dense stretch of energies can be
//! replaced by its Chebyshev nodes.

use crate::numerics::chebyshev::{Nodes, polynomials};
use crate::{Result, memory};

/// Over a span of 1/(β_max − β_min) in energy, these interpolate every term to about 10⁻¹³.
const NODES: usize = 12;

/// Energies in increasing order, each with a row of terms.
pub(super) struct Points {
    pub(super) energy: Vec<f64>,
    pub(super) rows: Vec<f64>,
    pub(super) width: usize,
    nodes: Nodes<NODES>,
}

impl Points {
    pub(super) fn new(width: usize) -> Self {
        Self {
            energy: Vec::new(),
            rows: Vec::new(),
            width,
            nodes: Nodes::new(),
        }
    }

    pub(super) fn clear(&mut self) {
        self.energy.clear();
        self.rows.clear();
    }

    /// Whether there would be at most `limit` after another stretch.
    pub(super) fn has_room(&self, limit: usize) -> bool {
        self.energy.len() + NODES <= limit
    }

    /// Takes in the first stretch of `items`, which are in order of energy, and returns the rest.
    /// `fill` writes each item's row in turn.
    pub(super) fn take_stretch<'a, T>(
        &mut self,
        items: &'a [T],
        span: f64,
        energy: impl Fn(&T) -> f64,
        mut fill: impl FnMut(&T, &mut [f64]),
    ) -> Result<&'a [T]> {
        let low = energy(&items[0]);
        let len = items.iter().take_while(|x| energy(x) - low <= span).count();
        let (near, rest) = items.split_at(len);
        let levels = || near.chunk_by(|a, b| energy(a) == energy(b));
        let (width, start) = (self.width, self.rows.len());
        let n_points = levels().take(NODES + 1).count();
        self.energy.try_reserve(NODES)?;
        // The last two rows are scratch.
        self.rows.try_reserve((NODES + 2) * width)?;
        self.rows
            .resize(start + (n_points.min(NODES) + 2) * width, 0.0);
        let (rows, scratch) = self.rows[start..].split_at_mut(n_points.min(NODES) * width);
        let (total, own) = scratch.split_at_mut(width);
        let mut add_up = |level: &[T], total: &mut [f64]| {
            fill(&level[0], total);
            for item in &level[1..] {
                fill(item, own);
                total.iter_mut().zip(&*own).for_each(|(sum, x)| *sum += x);
            }
        };

        if n_points <= NODES {
            for (level, row) in levels().zip(rows.chunks_mut(width)) {
                self.energy.push(energy(&level[0]));
                add_up(level, row);
            }
        } else {
            let (nodes, radius) = (&self.nodes, (energy(&near[len - 1]) - low) / 2.0);
            let mut sums = memory::filled([0.0; NODES], width)?;
            for level in levels() {
                add_up(level, total);
                let terms = polynomials::<NODES>((energy(&level[0]) - low) / radius - 1.0);
                for (sums, value) in sums.iter_mut().zip(&*total) {
                    *sums = std::array::from_fn(|j| sums[j] + value * terms[j]);
                }
            }
            self.energy
                .extend(nodes.positions.map(|x| low + radius * (x + 1.0)));
            for (column, sums) in sums.iter().enumerate() {
                for (row, weight) in rows.chunks_mut(width).zip(nodes.weights(sums)) {
                    row[column] = weight;
                }
            }
        }
        self.rows.truncate(self.energy.len() * width);
        Ok(rest)
    }

    /// From energies in any order, each with the number of draws that it stands for.
    pub(super) fn counted(mut pairs: Vec<(f64, f64)>, span: f64) -> Result<Self> {
        // This sort is quick on runs that are in order already.
        pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (mut points, mut rest) = (Self::new(1), &pairs[..]);
        while !rest.is_empty() {
            rest = points.take_stretch(rest, span, |pair| pair.0, |pair, row| row[0] = pair.1)?;
        }
        Ok(points)
    }

    /// The energies of [`Self::counted`] with their counts.
    pub(super) fn pairs(&self) -> impl Iterator<Item = (f64, f64)> {
        self.energy.iter().copied().zip(self.rows.iter().copied())
    }
}
