//! The second pass: sums over the states, under each weighting that a report needs.

use super::fit::FitSums;
use super::{Inclusion, Solution};
use crate::accumulator::cap::Kept;
use crate::accumulator::compress::{self, Bin, Compressed, NODES};
use crate::chebyshev::Nodes;
use crate::error::refuse;
use crate::moments::{BLOCK, Moments};
use crate::table::Shard;
use crate::{Accumulator, Result, memory, parallel};

/// One item for each way of weighting the states. Weights are in units of 1/N or 1/N².
#[derive(Debug, serde::Serialize, serde::Deserialize)]
pub(super) struct Weightings<T> {
    /// The method's own weights, which give the average.
    pub(super) average: T,
    /// d: how the weights move with log Z.
    pub(super) slope: T,
    /// u·r and u²(1−q): the two terms of the variance.
    pub(super) once: T,
    pub(super) doubt: T,
    /// 1 a state, for the allowance.
    pub(super) even: T,
}

impl<T> Weightings<T> {
    fn each(&self) -> [&T; 5] {
        [
            &self.average,
            &self.slope,
            &self.once,
            &self.doubt,
            &self.even,
        ]
    }

    fn each_mut(&mut self) -> [&mut T; 5] {
        [
            &mut self.average,
            &mut self.slope,
            &mut self.once,
            &mut self.doubt,
            &mut self.even,
        ]
    }
}

/// The weights of a block of states.
struct Block {
    len: usize,
    pi: [f64; BLOCK],
    states: [Inclusion; BLOCK],
    weights: Weightings<[f64; BLOCK]>,
}

impl Block {
    fn new() -> Self {
        let [average, slope, once, doubt] = [[0.0; BLOCK]; 4];
        Self {
            len: 0,
            pi: [0.0; BLOCK],
            states: [Inclusion::rare(0.0, 1.0); BLOCK],
            weights: Weightings {
                average,
                slope,
                once,
                doubt,
                even: [1.0; BLOCK],
            },
        }
    }

    fn weigh(&mut self, solution: &Solution, depths: &[f64]) {
        self.len = depths.len();
        for (pi, &depth) in self.pi.iter_mut().zip(depths) {
            *pi = solution.probability(depth);
        }
        for (state, &pi) in self.states.iter_mut().zip(&self.pi[..self.len]) {
            *state = Inclusion::new(pi, solution.n);
        }
        for (i, (state, &depth)) in self.states.iter().zip(depths).enumerate() {
            self.weights.average[i] = solution.weight(depth, state);
            self.weights.slope[i] = state.slope();
            self.weights.once[i] = state.count() * state.once;
            self.weights.doubt[i] = state.doubt();
        }
    }

    fn add_to(&self, moments: &mut Weightings<Moments>, f: &[f64]) -> Result<()> {
        let mut pairs = moments.each_mut().into_iter().zip(self.weights.each());
        pairs.try_for_each(|(moments, weights)| moments.add_rows(&weights[..self.len], f))
    }
}

/// Sums that do not involve f, in the units of [`Weightings`].
#[derive(Debug, Default, serde::Serialize, serde::Deserialize)]
pub(super) struct Totals {
    /// Σd, Σu·r, Σu·r·π and Σu·(1−q).
    pub(super) slope: f64,
    pub(super) once: f64,
    pub(super) once_pi: f64,
    pub(super) missed: f64,
}

impl Totals {
    fn of(block: &Block) -> Self {
        let mut totals = Self::default();
        for (i, state) in block.states[..block.len].iter().enumerate() {
            totals.slope += block.weights.slope[i];
            totals.once += block.weights.once[i];
            totals.once_pi += block.weights.once[i] * block.pi[i];
            totals.missed += state.count() * state.missed;
        }
        totals
    }

    fn merge(&mut self, other: &Self) {
        self.slope += other.slope;
        self.once += other.once;
        self.once_pi += other.once_pi;
        self.missed += other.missed;
    }
}

/// Weighted sums of f over some states. See [`Solution::report`].
#[derive(Debug, serde::Serialize, serde::Deserialize)]
pub struct Sums {
    pub(super) totals: Totals,
    pub(super) fit: FitSums,
    pub(super) moments: Weightings<Moments>,
    /// f over all draws, if that is known.
    pub(super) plain: Option<Moments>,
}

impl Sums {
    fn empty(width: usize, with_products: bool) -> Result<Self> {
        let plain = || Moments::new(width, false);
        Ok(Self {
            totals: Totals::default(),
            fit: FitSums::default(),
            moments: Weightings {
                average: plain()?,
                slope: plain()?,
                once: plain()?,
                doubt: Moments::new(width, with_products)?,
                even: plain()?,
            },
            plain: Some(Moments::new(width, with_products)?),
        })
    }

    pub(super) fn of(accumulator: &Accumulator, kept: &Kept, solution: &Solution) -> Result<Self> {
        let (width, parts) = (accumulator.width(), solution.options.parts.as_deref());
        if let Some(part) = parts.into_iter().flatten().find(|&&part| part >= width) {
            refuse!("parts holds {part}, but f has {width} real parts: count them from 0");
        }
        let table_parts = if accumulator.compressed.is_some() {
            Some(&[][..])
        } else {
            parts
        };
        let of_shard = |shard| Self::of_shard(kept, shard, solution, table_parts);
        let mut sums = Self::empty(0, false)?;
        for part in parallel::map(
            super::threads_for(kept.table),
            kept.table.shards(),
            of_shard,
        ) {
            sums.merge(part?)?;
        }
        if let Some(compressed) = &accumulator.compressed {
            sums.take_f_from(compressed, width, solution)?;
        }
        if kept.overflow.n_draws > 0 {
            sums.add_overflow(&selected(&kept.overflow.moments, parts)?);
        }
        Ok(sums)
    }

    fn of_shard(
        kept: &Kept,
        shard: &Shard,
        solution: &Solution,
        parts: Option<&[usize]>,
    ) -> Result<Self> {
        let stored = kept.table.width();
        let width = parts.map_or(stored, <[usize]>::len);
        let mut sums = Self::empty(width, solution.options.covariance && width > 1)?;
        let (mut depths, mut counts, mut block) = ([0.0; BLOCK], [0.0; BLOCK], Block::new());
        let mut f = memory::filled(0.0, BLOCK.min(shard.rows().len()) * width)?;
        let mut rows = kept.rows(shard);
        loop {
            let mut len = 0;
            for (number, row) in rows.by_ref().take(BLOCK) {
                (depths[len], counts[len]) = (solution.depth(row.log_p), row.count as i64 as f64);
                match parts {
                    None if width == 1 => f[len] = row.f,
                    None => f[len * width..][..width].copy_from_slice(shard.f(number, width)),
                    Some(parts) => {
                        for (slot, &part) in f[len * width..].iter_mut().zip(parts) {
                            *slot = shard.f(number, stored)[part];
                        }
                    }
                }
                len += 1;
            }
            if len == 0 {
                return Ok(sums);
            }
            block.weigh(solution, &depths[..len]);
            block.add_to(&mut sums.moments, &f[..len * width])?;
            sums.totals.merge(&Totals::of(&block));
            sums.fit.add(
                solution,
                &counts[..len],
                &depths[..len],
                &block.pi[..len],
                &block.states[..len],
            );
            if let Some(plain) = &mut sums.plain {
                plain.add_rows(&counts[..len], &f[..len * width])?;
            }
        }
    }

    /// Takes the moments of f from its bins, since the table does not hold it.
    fn take_f_from(
        &mut self,
        compressed: &Compressed,
        width: usize,
        solution: &Solution,
    ) -> Result<()> {
        self.moments = Self::empty(width, false)?.moments;
        let (mut block, positions) = (Block::new(), Nodes::<NODES>::new().positions);
        for (&key, bin) in &compressed.bins {
            match &**bin {
                Bin::Listed { log_p, f } => {
                    let depths: Vec<f64> =
                        log_p.iter().map(|&log_p| solution.depth(log_p)).collect();
                    block.weigh(solution, &depths);
                    block.add_to(&mut self.moments, f)?;
                }
                Bin::Folded(folded) => {
                    let middle = solution.depth(compress::centre(key));
                    block.weigh(solution, &positions.map(|position| middle - position));
                    for (moments, weights) in self
                        .moments
                        .each_mut()
                        .into_iter()
                        .zip(block.weights.each())
                    {
                        folded.weigh(&std::array::from_fn(|k| weights[k]), moments)?;
                    }
                }
            }
        }
        let parts = solution.options.parts.as_deref();
        for moments in self.moments.each_mut() {
            *moments = selected(moments, parts)?;
        }
        self.plain = compressed
            .plain
            .as_ref()
            .map(|plain| selected(plain, parts))
            .transpose()?;
        Ok(())
    }

    /// Each draw past a cap counts as a state too rare to repeat: u = 1/N, q = 0, r = 1 and d = 0.
    fn add_overflow(&mut self, draws: &Moments) {
        self.totals.once += draws.weight;
        self.totals.missed += draws.weight;
        let Weightings {
            average,
            once,
            doubt,
            even,
            ..
        } = &mut self.moments;
        for moments in [average, once, doubt, even]
            .into_iter()
            .chain(&mut self.plain)
        {
            moments.merge(draws);
        }
    }

    /// Adds the sums of other states, made with the same solution.
    pub fn merge(&mut self, other: Self) -> Result<()> {
        if self.moments.even.weight == 0.0 {
            *self = other;
            return Ok(());
        }
        if other.moments.even.weight == 0.0 {
            return Ok(());
        }
        if self.moments.even.width() != other.moments.even.width() {
            refuse!("the parts' f differ in size: give every draw an f of one shape");
        }
        self.totals.merge(&other.totals);
        self.fit.merge(&other.fit);
        for (ours, theirs) in self
            .moments
            .each_mut()
            .into_iter()
            .zip(other.moments.each())
        {
            ours.merge(theirs);
        }
        match (&mut self.plain, &other.plain) {
            (Some(ours), Some(theirs)) => ours.merge(theirs),
            _ => self.plain = None,
        }
        Ok(())
    }
}

fn selected(moments: &Moments, parts: Option<&[usize]>) -> Result<Moments> {
    parts.map_or_else(|| moments.try_clone(), |parts| moments.select(parts))
}
