//! Sums over draws from a proposal, each of which has the importance weight w = p/q.

use super::largest::Largest;
use super::moments::{BLOCK, Moments};
use crate::Result;
use crate::report::{Field, Report};

/// Enough of the largest values for a fit to their tail, at any number of draws.
pub(crate) const TAIL: usize = 3001;

/// Each part of an f up to this width has its terms watched. A wider one has its largest part.
const MAX_WATCHED_PARTS: usize = 16;

/// Positive numbers that come as logarithms: their sum, their squares and the largest of them.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Sizes {
    /// The logarithm of the largest. The sums are relative to it.
    pub(crate) top: f64,
    pub(crate) sum: f64,
    pub(crate) squares: f64,
    pub(crate) largest: Largest,
}

impl Sizes {
    fn new() -> Self {
        Self {
            top: f64::MIN,
            sum: 0.0,
            squares: 0.0,
            largest: Largest::new(TAIL),
        }
    }

    /// The logarithms of the largest, each with its count of draws.
    pub fn largest(&self) -> Vec<(f64, f64)> {
        self.largest.sorted()
    }

    /// Kish's (Σw)²/Σw²: the number of equal draws that would be as even.
    pub fn effective_size(&self) -> f64 {
        self.sum * self.sum / self.squares.max(f64::MIN_POSITIVE)
    }

    fn add(&mut self, log_size: f64, count: f64) {
        self.add_sums(log_size, count, count);
        self.largest.add(log_size, count);
    }

    fn merge(&mut self, other: &Self) {
        self.add_sums(other.top, other.sum, other.squares);
        self.largest.merge(&other.largest);
    }

    fn add_sums(&mut self, top: f64, mut sum: f64, mut squares: f64) {
        let factor = (-(top - self.top).abs()).exp();
        if top > self.top {
            self.top = top;
            std::mem::swap(&mut self.sum, &mut sum);
            std::mem::swap(&mut self.squares, &mut squares);
        }
        self.sum += factor * sum;
        self.squares += factor * factor * squares;
    }
}

impl Report for Sizes {}

impl From<Sizes> for Field {
    fn from(sizes: Sizes) -> Self {
        let (logs, counts) = sizes.largest().into_iter().unzip();
        Self::Record(vec![
            ("logs", Self::Reals(logs)),
            ("counts", Self::Reals(counts)),
            ("effective_size", sizes.effective_size().into()),
        ])
    }
}

/// What ordinary importance sampling needs to know of some draws.
#[derive(Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct WeightedDraws {
    /// Weights are held as w·exp(−`log_scale`), which is at most 1.
    pub(crate) log_scale: f64,
    /// The moments of f under the weights, and under their squares.
    pub(crate) by_weight: Moments,
    pub(crate) by_square: Moments,
    /// The sizes of w, and then of w·f for each part that is watched.
    pub(crate) sizes: Vec<Sizes>,
}

impl WeightedDraws {
    pub(crate) fn new(width: usize, with_products: bool) -> Result<Self> {
        let n_watched = if width > MAX_WATCHED_PARTS { 1 } else { width };
        Ok(Self {
            log_scale: f64::MIN,
            by_weight: Moments::new(width, false)?,
            by_square: Moments::new(width, with_products)?,
            sizes: vec![Sizes::new(); 1 + n_watched],
        })
    }

    /// A copy with only these parts of f, or with all.
    pub(crate) fn selected(&self, parts: Option<&[usize]>) -> Result<Self> {
        Ok(Self {
            log_scale: self.log_scale,
            by_weight: self.by_weight.selected(parts)?,
            by_square: self.by_square.selected(parts)?,
            sizes: self.sizes[..parts.map_or(self.sizes.len(), |_| 1)].to_vec(),
        })
    }

    pub(crate) fn nbytes(&self) -> usize {
        let tails: usize = self.sizes.iter().map(|sizes| sizes.largest.nbytes()).sum();
        self.by_weight.nbytes() + self.by_square.nbytes() + tails
    }

    /// Makes room for weights up to this logarithm.
    pub(crate) fn raise_scale(&mut self, log_scale: f64) {
        if log_scale > self.log_scale {
            let factor = (self.log_scale - log_scale).exp();
            self.by_weight.scale(factor);
            self.by_square.scale(factor * factor);
            self.log_scale = log_scale;
        }
    }

    /// A weight as it is held.
    pub(crate) fn scaled(&self, log_w: f64) -> f64 {
        (log_w - self.log_scale).exp()
    }

    /// Adds at most `BLOCK` states, given their counts, log w and f.
    pub(crate) fn add_rows(&mut self, counts: &[f64], log_w: &[f64], f: &[f64]) -> Result<()> {
        self.raise_scale(log_w.iter().copied().fold(f64::MIN, f64::max));
        let (len, width) = (counts.len(), self.by_weight.width());
        let [mut weights, mut squares] = [[0.0; BLOCK]; 2];
        let per_watch = (width / (self.sizes.len() - 1).max(1)).max(1);
        for (i, (&count, &log_w)) in counts.iter().zip(log_w).enumerate() {
            let w = self.scaled(log_w);
            (weights[i], squares[i]) = (count * w, count * w * w);
            self.sizes[0].add(log_w, count);
            let watched = f[i * width..][..width].chunks(per_watch);
            for (sizes, parts) in self.sizes[1..].iter_mut().zip(watched) {
                let size = parts.iter().fold(0.0, |size, part| part.abs().max(size));
                if size > 0.0 {
                    sizes.add(log_w + size.ln(), count);
                }
            }
        }
        self.by_weight.add_rows(&weights[..len], f)?;
        self.by_square.add_rows(&squares[..len], f)
    }

    /// Adds other draws, which it leaves on the common scale.
    pub(crate) fn merge(&mut self, other: &mut Self) {
        self.raise_scale(other.log_scale);
        other.raise_scale(self.log_scale);
        self.by_weight.merge(&other.by_weight);
        self.by_square.merge(&other.by_square);
        for (ours, theirs) in self.sizes.iter_mut().zip(&other.sizes) {
            ours.merge(theirs);
        }
    }
}
