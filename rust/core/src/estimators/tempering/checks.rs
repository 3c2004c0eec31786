//! Tests on the draws in their order. They need no free energy, so a bad fit cannot hide from them.

use super::ladder::{self, Ladder};
use super::series::Runs;
use crate::{Interrupt, Result, memory};

/// About how many pieces the folds are cut into, since few folds leave Student's test little power.
const PIECES: usize = 32;

/// How the energies at two neighbouring temperatures are ordered, or at all such pairs together.
///
/// For independent draws at β and at β′ > β, let y = tanh((β′ − β)(E − E′)/2). Detailed balance
/// for swapping the two makes the mean of y equal that of y², whatever the density of states.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Order {
    /// Σy over Σy²: 1 if the draws fit their β, 0 if both have one distribution, and negative if
    /// the lower energies are at the higher temperature.
    pub ratio: f64,
    /// Σ(y − y²) in standard errors.
    pub t: f64,
    /// Those of `t`.
    pub degrees_of_freedom: f64,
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

/// The order over the whole ladder, and then across each of its gaps.
pub(super) fn orders(ladder: &Ladder, interrupt: &mut Interrupt) -> Result<Vec<Order>> {
    let (betas, n_folds) = (ladder.betas, ladder.folds.len());
    let per_fold = PIECES.div_ceil(n_folds);
    let mut tables = vec![vec![Pairs::default(); n_folds * per_fold]; betas.len()];
    for (number, fold) in ladder.folds.iter().enumerate() {
        for k in 1..betas.len() {
            let count = ladder::size(&fold[k - 1]).min(ladder::size(&fold[k]));
            // Swaps carry one state from a temperature to the next, so pair draws far apart in time.
            let later = ladder::energies(&fold[k]).skip(count / 2);
            let later = later.chain(ladder::energies(&fold[k]));
            let mut pairs = ladder::energies(&fold[k - 1]).zip(later);
            for piece in 0..per_fold {
                let len = count * (piece + 1) / per_fold - count * piece / per_fold;
                let terms = pairs.by_ref().take(len).map(|(first, second)| {
                    let y = ((betas[k] - betas[k - 1]) * (first - second) / 2.0).tanh();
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
    Ok(tables.iter().map(|table| order(table, per_fold)).collect())
}

fn order(pieces: &[Pairs], per_fold: usize) -> Order {
    // Where one state holds nearly all the mass, the rare pairs in the wrong order may all be
    // missing, and the spread between pieces with them.
    const LEAST_CORRELATION_TIME: f64 = 3.0;
    let total = |pieces: &[Pairs]| pieces.iter().fold(Pairs::default(), |a, &b| a + b);
    let all = total(pieces);
    let excess = all.y - all.squares;
    let variance = |size: usize| {
        let groups = pieces.chunks(size).map(total).filter(|g| g.count > 0.0);
        let offsets = groups.map(|g| g.y - g.squares - excess * g.count / all.count);
        let (n, sum) = offsets.fold((0.0, 0.0), |(n, sum), x| (n + 1.0, sum + x * x));
        (sum * n / f64::max(n - 1.0, 1.0), n - 1.0)
    };
    // Pieces of one fold are not quite independent, so the whole folds must agree.
    let ((of_pieces, degrees_of_freedom), (of_folds, _)) = (variance(1), variance(per_fold));
    let noise = of_pieces
        .max(of_folds)
        .max(LEAST_CORRELATION_TIME * all.noise);
    Order {
        ratio: all.y / all.squares,
        t: excess / (noise + 1e-12 * all.squares).max(f64::MIN_POSITIVE).sqrt(),
        degrees_of_freedom: degrees_of_freedom.max(1.0),
    }
}

/// Σ β·E over a run's temperatures, early in the runs less later on, in standard errors.
pub(super) fn drift(runs: &Runs) -> Result<f64> {
    const STRETCHES: usize = 16;
    let mut means = memory::filled(None, runs.n_runs())?;
    for series in runs.series.iter().filter(|s| s.draws.len() >= STRETCHES) {
        let (len, first) = (series.draws.len(), series.draws[0].energy);
        let stretches: [f64; STRETCHES] = std::array::from_fn(|i| {
            let draws = &series.draws[len * i / STRETCHES..len * (i + 1) / STRETCHES];
            draws.iter().map(|draw| draw.energy - first).sum::<f64>() / draws.len() as f64
        });
        let late = &stretches[STRETCHES / 4..];
        let level = late.iter().sum::<f64>() / late.len() as f64;
        let sums = means[series.run].get_or_insert([0.0; STRETCHES]);
        for (sum, mean) in sums.iter_mut().zip(stretches) {
            *sum += series.beta * (mean - level);
        }
    }
    let runs = || means.iter().flatten();
    let (n_runs, n_late) = (runs().count() as f64, (STRETCHES - STRETCHES / 4) as f64);
    let early = runs().map(|means| means[0]).sum::<f64>() / n_runs;
    let late = runs().flat_map(|means| &means[STRETCHES / 4..]);
    let variance = late.map(|x| x * x).sum::<f64>() / (n_runs * (n_late - 1.0));
    let error = (variance * (1.0 + n_late.recip()) / n_runs).sqrt();
    Ok(if error > 0.0 { early / error } else { f64::NAN })
}

/// Whether two series go through the same states in the same order for too long to be chance.
pub(super) fn has_copies(runs: &Runs) -> Result<bool> {
    // Even a series that alternates between two states is told apart by when it moves.
    const LEAST_MOVES: usize = 64;
    let mut prints = memory::with_capacity(runs.series.len())?;
    for series in &runs.series {
        let stays = series.draws.chunk_by(|a, b| a.hash == b.hash);
        let (count, print) = stays.take(LEAST_MOVES).fold((0, 0u64), |(n, print), stay| {
            let word = stay[0].hash.low.wrapping_add(stay.len() as u64);
            (
                n + 1,
                (print.rotate_left(5) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15),
            )
        });
        if count == LEAST_MOVES {
            prints.push((series.beta.to_bits(), print));
        }
    }
    prints.sort_unstable();
    Ok(prints.windows(2).any(|pair| pair[0] == pair[1]))
}
