//! The distinct states, and how often each fold visited them at all temperatures together.

use super::ladder::Ladder;
use crate::estimators::chains;
use crate::estimators::chains::folds::{FoldSet, partner};
use crate::estimators::chains::pool::Pool;
use crate::estimators::chains::visits::FoldCounter;
use crate::{Accumulator, Interrupt, Result, memory};

/// How many draws are looked up at once.
const BLOCK: usize = 1024;

/// One fold's visits to one state.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub(super) state: usize,
    pub(super) count: f64,
}

pub(super) struct Visits<'a> {
    /// Each state's energy above `lowest`, so that a constant in the energy costs no digit.
    pub(super) energy: Vec<f64>,
    pub(super) lowest: f64,
    /// Each state's f. Empty if there is no f.
    pub(super) f: Vec<&'a [f64]>,
    pub(super) visitors: Vec<FoldSet>,
    /// For each fold k, its entries by [`partner`].
    pub(super) folds: Vec<Vec<Vec<Entry>>>,
    /// The share of draws on states that another fold visited too.
    pub(super) shared_draws: f64,
    /// Whether folds meet on the same states by chance. Blocks also meet where one ends and the
    /// next begins, and runs where they start from one state, but that says nothing about Z.
    pub(super) folds_meet: bool,
}

impl<'a> Visits<'a> {
    pub(super) fn new(
        pooled: &'a Accumulator,
        ladder: &Ladder,
        interrupt: &mut Interrupt,
    ) -> Result<Self> {
        let (pool, n_states, n_folds) = (Pool::new(pooled)?, pooled.n_states(), ladder.folds.len());
        let mut energy: Vec<f64> = memory::with_capacity(n_states)?;
        let mut f = memory::with_capacity(if pooled.width() > 0 { n_states } else { 0 })?;
        // Numbering the states by first visit keeps later passes in cache, whatever the threads.
        let mut numbers = memory::filled(u32::MAX, pool.len())?;
        // Each state's visits from the middle half of any stretch.
        let mut in_middle = memory::filled(0u32, n_states)?;
        let (mut counter, mut counted) = (FoldCounter::new(n_states)?, Vec::new());
        let mut found = [0; BLOCK];
        for fold in &ladder.folds {
            for stretch in fold.iter().flatten() {
                let middle = stretch.len() / 4..stretch.len() - stretch.len() / 4;
                for (start, draws) in (0..).step_by(BLOCK).zip(stretch.chunks(BLOCK)) {
                    let hashes: Vec<_> = draws.iter().map(|draw| draw.hash).collect();
                    pool.number_all(&hashes, &mut found[..draws.len()])?;
                    for (i, &in_pool) in (start..).zip(&found[..draws.len()]) {
                        let number = &mut numbers[in_pool as usize];
                        if *number == u32::MAX {
                            *number = energy.len() as u32;
                            energy.push(pool.log_p(in_pool as usize));
                            f.extend((pooled.width() > 0).then(|| pool.f(in_pool as usize)));
                        }
                        counter.add(*number, 1);
                        let state = *number as usize;
                        in_middle[state] =
                            in_middle[state].saturating_add(middle.contains(&i).into());
                    }
                    interrupt.poll()?;
                }
            }
            counted.push(counter.finish()?);
        }

        let counted = chains::visits::Visits::new(counted, n_states)?;
        let (mut folds, mut shared, visitors) = (Vec::new(), 0.0, counted.visitors);
        for (k, fold) in counted.folds.into_iter().enumerate() {
            let mut groups = vec![Vec::new(); n_folds + 1];
            for (state, count) in fold.entries() {
                let (partner, count) = (partner(visitors[state], k, n_folds), count as f64);
                groups[partner].try_reserve(1)?;
                groups[partner].push(Entry { state, count });
                shared += if partner == k { 0.0 } else { count };
            }
            folds.push(groups);
        }
        let of_shared = in_middle.iter().zip(&visitors);
        let of_shared = of_shared.filter(|(_, set)| set.count_ones() > 1);
        let in_middle: f64 = of_shared.map(|(&count, _)| f64::from(count)).sum();
        let lowest = energy.iter().copied().fold(f64::INFINITY, f64::min);
        energy.iter_mut().for_each(|energy| *energy -= lowest);
        Ok(Self {
            energy,
            lowest,
            f,
            visitors,
            folds,
            shared_draws: shared / pooled.n_draws() as f64,
            // By chance the share is a half.
            folds_meet: in_middle > 0.25 * shared,
        })
    }

    /// A *part* of a state: its energy for 0, and then each real part of its f.
    #[inline]
    pub(super) fn part(&self, state: usize, part: usize) -> f64 {
        match part {
            0 => self.energy[state],
            _ => self.f[state][part - 1],
        }
    }
}
