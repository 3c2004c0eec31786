//! How the error of a mean grows with the length of the batches that it is taken from.
//!
//! The autocorrelation time τ is the variance of a batch's mean, times its length, over the
//! variance of one draw, at a length where that has levelled off.

use super::view::{Chain, Column, Stretch, View};
use crate::Result;

/// With fewer chains than this, the longest batches are about `PIECES` parts of all the draws.
pub(super) const MIN_CHAINS: usize = 4;
const PIECES: f64 = 8.0;

/// The chance, over all columns, of taking longer batches than are needed. That costs little.
const NEEDLESS_RATE: f64 = 0.1;

/// The draws cut ever more finely: first into the longest batches, and last into blocks.
pub(super) struct Levels {
    pub(super) cuts: Vec<Vec<Stretch>>,
    n_draws: f64,
    /// The score past which longer batches show more error than chance explains.
    limit: f64,
}

/// What the levels show of one column.
pub(super) struct Mixing {
    /// The finest whose batches count as independent.
    pub(super) level: usize,
    pub(super) time: f64,
    pub(super) has_levelled: bool,
    /// How far the longest batches show more error than those a quarter as long, as a normal score.
    pub(super) rise: f64,
    pub(super) r_hat: f64,
    /// How far the longest batches differ more than independent draws would, as a normal score.
    pub(super) disagreement: f64,
}

impl Levels {
    pub(super) fn new(view: &View) -> Result<Self> {
        let length = |chain: &Chain| view.stretch(chain.blocks.clone()).n_draws;
        let longest = match view.chains.len() {
            MIN_CHAINS.. => view.chains.iter().map(length).fold(0.0, f64::max),
            _ => view.n_draws() / PIECES,
        };
        let mut cuts: Vec<Vec<Stretch>> = Vec::new();
        for level in 0..usize::BITS {
            let cut = view.cut(|chain| {
                let share = length(chain) / longest;
                let first = if share > 1.0 { share.round() } else { share };
                (first * (1u64 << level) as f64 + 0.5) as usize
            })?;
            if cuts.last().is_some_and(|last| last.len() == cut.len()) {
                break;
            }
            cuts.push(cut);
        }
        let tests = (view.width * cuts.len()) as f64;
        Ok(Self {
            limit: (2.0 * (tests / NEEDLESS_RATE).ln()).sqrt() - 0.8,
            cuts,
            n_draws: view.n_draws(),
        })
    }

    /// The sum of squares between the batches of each level, and its degrees of freedom.
    pub(super) fn spreads(&self, column: &Column) -> Vec<Spread> {
        let spread = |cut: &Vec<Stretch>| Spread {
            squares: column.between(cut),
            freedom: cut.len() as f64 - 1.0,
        };
        self.cuts.iter().map(spread).collect()
    }

    pub(super) fn mixing(&self, spreads: &[Spread], has_whole_chains: bool) -> Mixing {
        let n = self.n_draws;
        let draws = Spread {
            squares: n,
            freedom: n - 1.0,
        };
        let time = |level: usize| spreads[level].mean() / draws.mean();
        let length = |level: usize| n / self.cuts[level].len() as f64;
        // The rule of Lee et al. (2011) weighs the bias of short batches against the noise of few.
        // It cannot see a faint slow mode beneath fast noise, so no longer batch may show more.
        let is_enough = |&level: &usize| {
            let shows_more = |longer: &Spread| longer.score(spreads[level]) > self.limit;
            length(level).powi(3) >= 2.0 * n * time(level).powi(2)
                && !spreads[..level].iter().any(shows_more)
        };
        let found = (0..spreads.len()).rev().find(is_enough);
        let level = found.unwrap_or(0);
        // Batches of length B miss (τ² − 1)/2B of an autocorrelation that decays exponentially.
        // Where draws alternate, that is negative.
        let missed = ((time(level).powi(2) - 1.0) / (2.0 * length(level))).max(-time(level) / 2.0);
        let rise = (spreads.get(2)).map_or(0.0, |&shorter| spreads[0].score(shorter));
        // A trend that whole chains share shows between their halves, which are half as precise.
        let halves = spreads.get(1).filter(|_| has_whole_chains);
        let excess = halves.map_or(0.0, |halves| halves.excess(n) / 2.0);
        Mixing {
            level,
            time: time(level) + missed,
            has_levelled: found.is_some() && rise <= self.limit,
            rise,
            r_hat: (1.0 + spreads[0].excess(n).max(excess)).sqrt(),
            disagreement: halves
                .map_or(0.0, |h| h.score(draws))
                .max(spreads[0].score(draws)),
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Spread {
    squares: f64,
    freedom: f64,
}

impl Spread {
    pub(super) fn mean(self) -> f64 {
        self.squares / self.freedom
    }

    /// R̂² − 1 between these batches, for `n` draws in all (Gelman and Rubin 1992).
    fn excess(self, n: f64) -> f64 {
        let (count, within) = (self.freedom + 1.0, n - self.squares);
        if self.freedom < 1.0 || n <= count {
            return 0.0;
        }
        let within = if within > 1e-12 * n { within } else { 0.0 };
        (1.0 + self.mean() * count / within) * (1.0 - count / n) - 1.0
    }

    /// The F test that the batches of `finer` are independent, as a normal score (Paulson 1942).
    fn score(self, finer: Self) -> f64 {
        let rest = Self {
            squares: (finer.squares - self.squares).max(1e-12 * finer.squares),
            freedom: finer.freedom - self.freedom,
        };
        if self.freedom < 1.0 || rest.freedom < 1.0 || self.mean() <= rest.mean() {
            return 0.0;
        }
        let root = (self.mean() / rest.mean()).cbrt();
        let [a, b] = [self, rest].map(|spread| 2.0 / (9.0 * spread.freedom));
        ((1.0 - b) * root - (1.0 - a)) / (b * root * root + a).sqrt()
    }
}
