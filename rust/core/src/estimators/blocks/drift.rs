//! Whether a column was still on the move when the chains began.

use super::view::{Column, Stretch, View};
use crate::{Result, memory};

/// Each chain is cut into this many stretches. The first is early, and the last three quarters late.
const STRETCHES: usize = 16;

/// Past this skewness of the early mean, a rare event that came early could pass for a drift.
const MAX_SKEWNESS: f64 = 0.5;

pub(super) struct Stages {
    first_blocks: Vec<Stretch>,
    early: Vec<Stretch>,
    /// The same number for each chain.
    late: Vec<Stretch>,
    late_blocks: Vec<Stretch>,
}

#[derive(Clone, Copy)]
pub(super) struct Drift {
    /// The early mean less the late one, in standard errors.
    pub(super) size: f64,
    /// Its size as a normal score, which allows for few stretches and for heavy tails.
    pub(super) score: f64,
}

const UNKNOWN: Drift = Drift {
    size: f64::NAN,
    score: 0.0,
};

impl Stages {
    pub(super) fn new(view: &View) -> Result<Self> {
        let most = view.chains.iter().map(|chain| chain.blocks.len()).max();
        let count = most.unwrap_or(0).min(STRETCHES);
        let is_fit = |blocks: &std::ops::Range<usize>| blocks.len() >= count.max(4);
        let all = view.chains.iter().map(|chain| chain.blocks.clone());
        let chains = all.filter(|blocks| view.is_ordered && is_fit(blocks));
        let n = chains.clone().count();
        let mut stages = Self {
            first_blocks: memory::with_capacity(n)?,
            early: memory::with_capacity(n)?,
            late: memory::with_capacity(n * count)?,
            late_blocks: memory::with_capacity(chains.clone().map(|b| b.len()).sum())?,
        };
        for blocks in chains {
            let edge = |i: usize| blocks.start + blocks.len() * i / count;
            let stretch = |i: usize| view.stretch(edge(i)..edge(i + 1));
            let block = |block: usize| view.stretch(block..block + 1);
            stages.first_blocks.push(block(blocks.start));
            stages.early.push(stretch(0));
            stages.late.extend((count / 4..count).map(stretch));
            (stages.late_blocks).extend((edge(count / 4)..blocks.end).map(block));
        }
        Ok(stages)
    }

    pub(super) fn drift(&self, column: &Column) -> Drift {
        let (n_early, n_late) = (self.early.len() as f64, self.late.len() as f64);
        let mean = |stretches: &[Stretch]| {
            let draws: f64 = stretches.iter().map(|stretch| stretch.n_draws).sum();
            (
                stretches.iter().map(|s| column.sum(s)).sum::<f64>() / draws,
                draws,
            )
        };
        let ((early, early_draws), (late, late_draws)) = (mean(&self.early), mean(&self.late));
        let square = |s: &Stretch, centre: f64| s.n_draws * (column.mean_over(s) - centre).powi(2);
        let squares = |all: &[Stretch], centre| all.iter().map(|s| square(s, centre)).sum::<f64>();
        // The spread over chains and stretches alike holds whatever the autocorrelation.
        let mut spread = (squares(&self.late, late), n_late - 1.0);
        let is_frozen = spread.0 < 1e-20 * late_draws;
        if is_frozen && n_early >= 4.0 {
            spread = (squares(&self.early, early).max(1e-12), n_early - 1.0);
        } else if is_frozen || n_early == 0.0 {
            return UNKNOWN;
        }
        let ((squares, freedom), gap) = (spread, early - late);
        let size = gap / (squares / freedom * (early_draws.recip() + late_draws.recip())).sqrt();
        let mut t = size.abs();
        if t > 2.0 && !is_frozen {
            let terms = self.late_blocks.iter().map(|block| square(block, late));
            let (second, fourth) = terms.fold((0.0, 0.0), |(a, b), x| (a + x, b + x * x));
            // As for a sum of rare events, whose squared skewness is their excess kurtosis.
            let n_blocks = self.late_blocks.len() as f64;
            let kurtosis = (fourth / (second * second) - 3.0 / n_blocks).max(1e-9);
            let skewness = (kurtosis * late_draws / early_draws).sqrt();
            let (first, first_draws) = mean(&self.first_blocks);
            let lead = (first - late) * gap.signum() / (second / n_blocks / first_draws).sqrt();
            // A warm-up, unlike a rare event, is there from the first draw.
            if skewness > MAX_SKEWNESS && lead < 3.0 {
                return Drift { size, score: 0.0 };
            }
            // Wilson and Hilferty's (1931) normal score of a gamma variable.
            t = 6.0 / skewness * ((1.0 + skewness * t / 2.0).cbrt() - 1.0) + skewness / 6.0;
        }
        Drift {
            size,
            score: normal_score(t, freedom),
        }
    }
}

/// The normal variable that is as far out as Student's `t` (Wallace 1959).
pub(super) fn normal_score(t: f64, freedom: f64) -> f64 {
    ((freedom - 0.5) * (t * t / freedom).ln_1p())
        .sqrt()
        .copysign(t)
}
