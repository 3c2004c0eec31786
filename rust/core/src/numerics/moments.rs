//! Weighted means and spreads of f, which merge without cancellation.

use ndarray::linalg::general_mat_mul;
use ndarray::{ArrayView2, ArrayViewMut2};

use crate::numerics::{lanes, scatter};
use crate::{Result, memory};

/// The most rows to give `Moments::add_rows` at once.
pub(crate) const BLOCK: usize = 256;

/// The total weight, mean and summed squared deviations of weighted rows of f.
///
/// The mean is held as an origin, which is one of the rows, plus an offset. So a constant f has
/// no spread at all, and adding 1e9 to f costs the spread no digit.
#[derive(Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Moments {
    pub(crate) weight: f64,
    pub(crate) origin: Vec<f64>,
    pub(crate) offset: Vec<f64>,
    /// Σw·(f − mean)², for each part.
    pub(crate) squares: Vec<f64>,
    /// Σw·(f − mean)(f − mean)ᵀ in row order, or nothing if it is not kept.
    pub(crate) products: Vec<f64>,
}

impl Moments {
    pub(crate) fn new(width: usize, with_products: bool) -> Result<Self> {
        let n_products = if with_products {
            width.saturating_mul(width)
        } else {
            0
        };
        Ok(Self {
            weight: 0.0,
            origin: memory::filled(0.0, width)?,
            offset: memory::filled(0.0, width)?,
            squares: memory::filled(0.0, width)?,
            products: memory::filled(0.0, n_products)?,
        })
    }

    pub(crate) fn try_clone(&self) -> Result<Self> {
        Ok(Self {
            weight: self.weight,
            origin: memory::copied(&self.origin)?,
            offset: memory::copied(&self.offset)?,
            squares: memory::copied(&self.squares)?,
            products: memory::copied(&self.products)?,
        })
    }

    pub(crate) fn width(&self) -> usize {
        self.origin.len()
    }

    pub(crate) fn nbytes(&self) -> usize {
        8 * (3 * self.width() + self.products.len())
    }

    pub(crate) fn mean(&self, part: usize) -> f64 {
        self.origin[part] + self.offset[part]
    }

    /// This mean less another's.
    pub(crate) fn gap(&self, other: &Self, part: usize) -> f64 {
        (self.origin[part] - other.origin[part]) + (self.offset[part] - other.offset[part])
    }

    /// Σw·(f_i − mean_i)(f_j − mean_j), or NaN if that was not kept.
    pub(crate) fn product(&self, i: usize, j: usize) -> f64 {
        match self.products.get(i * self.width() + j) {
            _ if i == j => self.squares[i],
            Some(&product) => product,
            None => f64::NAN,
        }
    }

    /// Adds rows of f, one for each weight. At most `BLOCK` rows at a time bounds the
    /// cancellation in summing about one of them.
    pub(crate) fn add_rows(&mut self, weights: &[f64], f: &[f64]) -> Result<()> {
        let width = self.width();
        let total = lanes::sum(weights);
        if total <= 0.0 || width == 0 {
            self.weight += total;
            return Ok(());
        }
        // A row of at least about the mean weight lies within 23 deviations of the mean.
        let enough = total / (2 * weights.len()) as f64;
        let heavy = weights.iter().position(|&weight| weight >= enough);
        let origin = &f[heavy.unwrap_or(0) * width..][..width];
        if width == 1 {
            let (sum, square) = lanes::sums_about(origin[0], weights, f);
            self.add_sums(total, origin, &[sum], &[square]);
            return Ok(());
        }
        let mut both = memory::filled(0.0, 2 * width)?;
        let (sums, squares) = both.split_at_mut(width);
        for (&weight, row) in weights
            .iter()
            .zip(f.chunks_exact(width))
            .filter(|pair| *pair.0 > 0.0)
        {
            for ((sum, square), (part, origin)) in sums
                .iter_mut()
                .zip(&mut *squares)
                .zip(row.iter().zip(origin))
            {
                let weighted = weight * (part - origin);
                *sum += weighted;
                *square += weighted * (part - origin);
            }
        }
        if !self.products.is_empty() {
            let mut centred = memory::with_capacity(f.len())?;
            for (weight, row) in weights.iter().zip(f.chunks_exact(width)) {
                let root = weight.sqrt();
                centred.extend((0..width).map(|j| root * (row[j] - origin[j] - sums[j] / total)));
            }
            add_product(&mut self.products, &centred, &centred, weights.len());
        }
        self.add_sums(total, origin, sums, squares);
        Ok(())
    }

    /// Adds rows given by their total weight, Σw·(f − origin) and Σw·(f − origin)².
    pub(crate) fn add_sums(&mut self, weight: f64, origin: &[f64], sums: &[f64], squares: &[f64]) {
        self.absorb(weight, |j| {
            let offset = sums[j] / weight;
            (origin[j], offset, (squares[j] - offset * sums[j]).max(0.0))
        });
    }

    /// Adds another's rows. Products that it lacks become NaN.
    pub(crate) fn merge(&mut self, other: &Self) {
        if other.weight > 0.0 {
            let width = self.width();
            for (at, product) in self.products.iter_mut().enumerate() {
                *product += other.product(at / width, at % width);
            }
        }
        self.absorb(other.weight, |j| {
            (other.origin[j], other.offset[j], other.squares[j])
        });
    }

    /// Adds `factor` times the packed scatter that lies within rows already added.
    pub(crate) fn add_scatter(&mut self, factor: f64, packed: &[f64]) {
        let width = self.width();
        for (square, within) in self.squares.iter_mut().zip(packed) {
            *square += factor * within;
        }
        for (at, product) in self.products.iter_mut().enumerate() {
            *product += factor * scatter::entry(packed, width, at / width, at % width);
        }
    }

    /// Multiplies every weight.
    pub(crate) fn scale(&mut self, factor: f64) {
        self.weight *= factor;
        for sum in self.squares.iter_mut().chain(&mut self.products) {
            *sum *= factor;
        }
    }

    /// The moments of some parts alone, or of all.
    pub(crate) fn selected(&self, parts: Option<&[usize]>) -> Result<Self> {
        parts.map_or_else(|| self.try_clone(), |parts| self.select(parts))
    }

    fn select(&self, parts: &[usize]) -> Result<Self> {
        let mut chosen = Self::new(parts.len(), !self.products.is_empty())?;
        chosen.weight = self.weight;
        for (j, &part) in parts.iter().enumerate() {
            chosen.origin[j] = self.origin[part];
            chosen.offset[j] = self.offset[part];
            chosen.squares[j] = self.squares[part];
        }
        for (at, product) in chosen.products.iter_mut().enumerate() {
            *product = self.product(parts[at / parts.len()], parts[at % parts.len()]);
        }
        Ok(chosen)
    }

    /// The pairwise update of Chan, Golub and LeVeque. `part` gives origin, offset and squares.
    #[inline]
    fn absorb(&mut self, weight: f64, part: impl Fn(usize) -> (f64, f64, f64)) {
        if weight <= 0.0 {
            return;
        }
        let (width, total) = (self.width(), self.weight + weight);
        let (our_share, their_share) = (self.weight / total, weight / total);
        let coupling = self.weight * their_share;
        let gap = |j: usize, ours: &[f64], our_offset: &[f64]| {
            let (origin, offset, _) = part(j);
            (origin - ours[j]) + (offset - our_offset[j])
        };
        for (i, row) in self.products.chunks_exact_mut(width.max(1)).enumerate() {
            let scaled = coupling * gap(i, &self.origin, &self.offset);
            for (j, product) in row.iter_mut().enumerate() {
                *product += scaled * gap(j, &self.origin, &self.offset);
            }
        }
        for j in 0..width {
            let ((origin, offset, squares), gap) = (part(j), gap(j, &self.origin, &self.offset));
            self.squares[j] += squares + coupling * gap * gap;
            if weight > self.weight {
                (self.origin[j], self.offset[j]) = (origin, offset - our_share * gap);
            } else {
                self.offset[j] += their_share * gap;
            }
        }
        self.weight = total;
    }
}

/// Adds AᵀB to `sum`. All are in row order, and A and B have `n_rows` rows.
pub(crate) fn add_product(sum: &mut [f64], a: &[f64], b: &[f64], n_rows: usize) {
    let view = |items| ArrayView2::from_shape((n_rows, <[f64]>::len(items) / n_rows), items);
    let sum = ArrayViewMut2::from_shape((a.len() / n_rows, b.len() / n_rows), sum);
    let (Ok(a), Ok(b), Ok(mut sum)) = (view(a), view(b), sum) else {
        unreachable!("callers pass whole rows, and a sum of the product's size");
    };
    general_mat_mul(1.0, &a.t(), &b, 1.0, &mut sum);
}
