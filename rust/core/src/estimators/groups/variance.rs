//! One group's exactly unbiased variance, and its jackknife.
//!
//! Made from the other N − 2 draws, the values e of two draws are independent. So the mean of their
//! products over all pairs is unbiased for the squared truth, and the squared estimate less that
//! mean for the variance. That difference moves when a constant is added to f. A term of mean 0
//! cancels the move, and most of the noise: for each draw, the change in its e from leaving out a
//! second draw, times twice the estimate from the other draws.

use super::table::append;
use super::weights::{Group, Running, mean};
use crate::Result;

/// The pairs cost the square of the states drawn once. Past this many, linearising is as good.
const MOST_SINGLETONS: usize = 256;

/// Lists that are reused from group to group.
#[derive(Default)]
pub(super) struct Pairs {
    /// f under the baseline's weights.
    less_one: Running,
    less_two: Running,
    /// For a draw of each state: over the other draws, the sum of its e without that draw, and of
    /// their e without it.
    sums: Vec<[f64; 2]>,
}

impl Pairs {
    /// The variance and the jackknife's, for y = f − the estimate. Needs two draws.
    pub(super) fn variances(&mut self, group: &Group, y: &[f64]) -> Result<(f64, f64)> {
        let (n, m, pi) = (group.n, group.n_singletons, &group.pi[..y.len()]);
        for (sums, w) in [
            (&mut self.less_one, &group.less_one),
            (&mut self.less_two, &group.less_two),
        ] {
            sums.set(w.items.iter().zip(y).map(|(w, y)| w * y))?;
        }
        if m > MOST_SINGLETONS {
            let variance = linearised(group, y, self.less_one.total() / group.less_one.total());
            return Ok((variance, variance));
        }
        let seen: f64 = pi.iter().zip(y).map(|(pi, y)| pi * y).sum();
        let missing = 1.0 - group.mass;
        // The estimate from all states but perhaps one, and the e of a draw of that one.
        let from = |(wy, w): (&Running, &Running), left_out: Option<usize>| match left_out {
            None => [seen + missing * wy.total() / w.total(); 2],
            Some(k) => {
                let baseline = mean(wy.without(k), w.without(k));
                let rest = seen - pi[k] * y[k] + (missing + pi[k]) * baseline;
                [rest, rest + y[k] - baseline]
            }
        };
        let (one, two) = (
            (&self.less_one, &group.less_one),
            (&self.less_two, &group.less_two),
        );

        // Pairs with a draw of a state that repeats. Only both draws of a state leave it out.
        let (repeated, whole) = (group.n_repeated(), from(two, None)[0]);
        let mut products = repeated * (repeated - 1.0) * whole * whole;
        let mut of_repeated = [(repeated - 1.0) * whole; 2];
        self.sums.clear();
        append(&mut self.sums, std::iter::repeat_n([0.0; 2], y.len()))?;
        for (k, sums) in self.sums.iter_mut().enumerate() {
            if k < m {
                let [rest, own] = from(two, Some(k));
                products += 2.0 * repeated * rest * own;
                *sums = [repeated * own, repeated * rest];
                of_repeated = [of_repeated[0] + rest, of_repeated[1] + own];
            } else {
                let own = if group.counts[k] == 2.0 {
                    from(two, Some(k))[1]
                } else {
                    whole
                };
                products += 2.0 * (own * own - whole * whole);
                *sums = of_repeated.map(|sum| sum + (own - whole));
            }
        }
        products += pairs_of_singletons(&mut self.sums[..m], group, y, &self.less_two, seen);

        let (mut correction, mut centre, of_all) = (0.0, 0.0, from(one, None));
        for (k, (&count, sums)) in group.counts.iter().zip(&self.sums).enumerate() {
            let [rest, own] = if k < m { from(one, Some(k)) } else { of_all };
            correction += count * rest * (own - sums[0] / (n - 1.0));
            centre += count * sums[1] / n;
        }
        let square = |(count, sums): (&f64, &[f64; 2])| count * (sums[1] - centre).powi(2);
        let squares: f64 = group.counts.iter().zip(&self.sums).map(square).sum();
        let n_pairs = n * (n - 1.0);
        Ok((
            0.0 - products / n_pairs - 2.0 * correction / n,
            squares / n_pairs,
        ))
    }
}

/// Adds the pairs of states drawn once to `sums`, and returns the sum of their products.
fn pairs_of_singletons(
    sums: &mut [[f64; 2]],
    group: &Group,
    y: &[f64],
    wy: &Running,
    seen: f64,
) -> f64 {
    let (w, pi, mut products) = (&group.less_two, &group.pi, 0.0);
    for s in 0..sums.len() {
        let (mut early_w, mut early_wy) = (w.before[s], wy.before[s]);
        let (seen, missing) = (seen - pi[s] * y[s], pi[s] - group.mass);
        let mut of_s = sums[s];
        for t in s + 1..sums.len() {
            let baseline = mean(early_wy + wy.from[t + 1], early_w + w.from[t + 1]);
            let shared = seen - pi[t] * y[t] + (missing + pi[t]) * baseline;
            let (first, second) = (shared + y[s], shared + y[t]);
            products += 2.0 * first * second;
            of_s = [of_s[0] + first, of_s[1] + second];
            sums[t] = [sums[t][0] + second, sums[t][1] + first];
            (early_w, early_wy) = (early_w + w.items[t], early_wy + wy.items[t]);
        }
        sums[s] = of_s;
    }
    products
}

/// The limit for many states, whose counts are then independent but for their total.
///
/// A state due λ draws has the weight (λ + [drawn once])/N if drawn, of variance λe^(−λ)·(1 + λ)/N².
fn linearised(group: &Group, y: &[f64], baseline: f64) -> f64 {
    let (n, mut squares, mut drift) = (group.n, 0.0, 0.0);
    for (pi, y) in group.pi.iter().zip(&y[..group.n_singletons]) {
        squares += (1.0 + n * pi) * (y - baseline).powi(2);
        drift += y - baseline;
    }
    (squares - drift * drift / n) / (n * (n - 1.0))
}
