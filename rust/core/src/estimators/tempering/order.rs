//! How the energies at neighbouring temperatures are ordered. This test needs no free energy, so a
//! bad fit cannot hide from it.
//!
//! For independent draws at β and at β′ > β, let x = (β′ − β)(E − E′) and y = tanh(x/2). Detailed
//! balance for swapping the two makes the mean of y equal that of y², whatever the density of states.

use super::ladder::{self, Ladder};
use crate::report::report;
use crate::{Interrupt, Result};

/// About how many pieces the folds are cut into, since few folds leave Student's test little power.
const PIECES: usize = 32;

/// About the most pairs that are kept for finding the cause of a misfit.
const KEPT_PAIRS: f64 = 32768.0;

report! {
    /// The first three lists are for the whole ladder, and then for each of its gaps.
    #[derive(Default)]
    pub struct Order {
        /// Σ(y − y²) in standard errors.
        t: Vec<f64>,
        degrees_of_freedom: Vec<f64>,
        /// Σy in standard errors: near 0 if both temperatures have one distribution, and negative if
        /// the lower energies are at the higher temperature.
        lean: Vec<f64>,
        /// The x of some pairs, from all the gaps.
        exponents: Vec<f64>,
    }
}

/// Sums over pairs of draws.
#[derive(Clone, Copy, Default)]
struct Pairs {
    count: f64,
    y: f64,
    squares: f64,
    /// The variance of Σ(y − y²) for independent pairs of these sizes.
    noise: f64,
}

impl std::ops::Add for Pairs {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            count: self.count + other.count,
            y: self.y + other.y,
            squares: self.squares + other.squares,
            noise: self.noise + other.noise,
        }
    }
}

impl Order {
    pub(super) fn new(ladder: &Ladder, interrupt: &mut Interrupt) -> Result<Self> {
        let (betas, n_folds, mut order) = (ladder.betas, ladder.folds.len(), Self::default());
        let per_fold = PIECES.div_ceil(n_folds);
        let n_draws: f64 = ladder.sizes().iter().flatten().sum();
        let mut turns = (0..(n_draws / KEPT_PAIRS).ceil() as usize).cycle();
        let mut tables = vec![vec![Pairs::default(); n_folds * per_fold]; betas.len()];
        for (number, fold) in ladder.folds.iter().enumerate() {
            for k in 1..betas.len() {
                let count = ladder::size(&fold[k - 1]).min(ladder::size(&fold[k]));
                // Swaps carry a state from one temperature to the next, so pair draws far apart.
                let later = ladder::energies(&fold[k]).skip(count / 2);
                let later = later.chain(ladder::energies(&fold[k]));
                let mut pairs = ladder::energies(&fold[k - 1]).zip(later);
                for piece in 0..per_fold {
                    let len = count * (piece + 1) / per_fold - count * piece / per_fold;
                    let terms = pairs.by_ref().take(len).map(|(first, second)| {
                        let x = (betas[k] - betas[k - 1]) * (first - second);
                        order
                            .exponents
                            .extend((turns.next() == Some(0)).then_some(x));
                        let y = (x / 2.0).tanh();
                        Pairs {
                            count: 1.0,
                            y,
                            squares: y * y,
                            noise: y * y * (1.0 - y * y),
                        }
                    });
                    let place = number * per_fold + piece;
                    tables[k][place] = terms.fold(Pairs::default(), |a, b| a + b);
                    tables[0][place] = tables[0][place] + tables[k][place];
                }
                interrupt.poll()?;
            }
        }
        for table in &tables {
            let (t, degrees_of_freedom) = score(table, per_fold, |sums| sums.y - sums.squares);
            order.t.push(t);
            order.degrees_of_freedom.push(degrees_of_freedom);
            order.lean.push(score(table, per_fold, |sums| sums.y).0);
        }
        Ok(order)
    }
}

/// A sum in standard errors, and its degrees of freedom.
fn score(pieces: &[Pairs], per_fold: usize, sum: fn(&Pairs) -> f64) -> (f64, f64) {
    // Where one state holds nearly all the mass, the rare pairs in the wrong order may all be
    // missing, and the spread between pieces with them.
    const LEAST_CORRELATION_TIME: f64 = 3.0;
    let total = |pieces: &[Pairs]| pieces.iter().fold(Pairs::default(), |a, &b| a + b);
    let all = total(pieces);
    let variance = |size: usize| {
        let groups = pieces.chunks(size).map(total).filter(|g| g.count > 0.0);
        let offsets = groups.map(|g| sum(&g) - sum(&all) * g.count / all.count);
        let (n, squares) = offsets.fold((0.0, 0.0), |(n, squares), x| (n + 1.0, squares + x * x));
        (squares * n / f64::max(n - 1.0, 1.0), n - 1.0)
    };
    // Pieces of one fold are not quite independent, so the whole folds must agree.
    let ((of_pieces, degrees_of_freedom), (of_folds, _)) = (variance(1), variance(per_fold));
    let noise = of_pieces
        .max(of_folds)
        .max(LEAST_CORRELATION_TIME * all.noise);
    let error = (noise + 1e-12 * all.squares).max(f64::MIN_POSITIVE).sqrt();
    (sum(&all) / error, degrees_of_freedom.max(1.0))
}
