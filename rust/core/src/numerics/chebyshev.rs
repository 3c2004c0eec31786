//! Chebyshev interpolation on [−1, 1] through N nodes.
//!
//! Every weight is a smooth function g of log p. So a sum of g(x)·y over many states equals a sum
//! over a few nodes, with node weights that do not depend on g and can be found before Z is.

use std::array;
use std::f64::consts::PI;

/// T₀(x) to T_{N−1}(x).
#[inline(always)]
pub(crate) fn polynomials<const N: usize>(x: f64) -> [f64; N] {
    let mut terms = [1.0; N];
    terms[1] = x;
    for j in 2..N {
        terms[j] = 2.0 * x * terms[j - 1] - terms[j - 2];
    }
    terms
}

/// The polynomial with these Chebyshev coefficients, at x.
#[inline(always)]
pub(crate) fn evaluate<const N: usize>(coefficients: &[f64; N], x: f64) -> f64 {
    dot(coefficients, &polynomials(x))
}

pub(crate) struct Nodes<const N: usize> {
    pub(crate) positions: [f64; N],
    /// Row k holds the coefficients of the polynomial that is 1 at node k and 0 at the others.
    cardinals: [[f64; N]; N],
}

impl<const N: usize> Nodes<N> {
    pub(crate) fn new() -> Self {
        let positions = array::from_fn(|k| libm::cos(PI * (k as f64 + 0.5) / N as f64));
        let cardinals = positions.map(|x| {
            let mut row = polynomials::<N>(x).map(|term| term * 2.0 / N as f64);
            row[0] /= 2.0;
            row
        });
        Self {
            positions,
            cardinals,
        }
    }

    /// The nodes' weights that stand for points whose polynomials add up to `sums`.
    pub(crate) fn weights(&self, sums: &[f64; N]) -> [f64; N] {
        array::from_fn(|k| dot(&self.cardinals[k], sums))
    }

    /// The coefficients of the polynomial with these values at the nodes.
    pub(crate) fn coefficients(&self, values: &[f64; N]) -> [f64; N] {
        array::from_fn(|j| (0..N).map(|k| self.cardinals[k][j] * values[k]).sum())
    }
}

#[inline(always)]
fn dot<const N: usize>(a: &[f64; N], b: &[f64; N]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
