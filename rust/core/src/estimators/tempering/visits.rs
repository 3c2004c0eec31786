//! The distinct states, and how often each fold visited them at all temperatures together.

use super::ladder::Ladder;
use super::series::Draw;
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
    pub(super) energy: f64,
}

pub(super) struct Visits<'a> {
    /// Each state's energy above `lowest`, up to `ceiling`.
    pub(super) energy: Vec<f64>,
    pub(super) lowest: f64,
    pub(super) ceiling: f64,
    /// Each state's f. Empty if there is no f.
    pub(super) f: Vec<&'a [f64]>,
    pub(super) visitors: Vec<FoldSet>,
    /// For each fold k, its entries by [`partner`], in order of energy.
    pub(super) folds: Vec<Vec<Vec<Entry>>>,
    /// The share of draws on states that another fold visited too.
    pub(super) shared_draws: f64,
    /// Whether folds meet on the same states by chance. Blocks also meet where one ends and the
    /// next begins, and runs where they start from one state, swap states or repeat a stretch. But
    /// that says nothing about Z.
    pub(super) folds_meet: bool,
    /// Whether most states that runs share came up in them at the same time.
    pub(super) runs_swap_states: bool,
    pool: Pool<'a>,
    /// For each state of the pool, its number here.
    numbers: Vec<u32>,
}

/// What shows whether the visits to a state are independent.
#[derive(Clone, Copy)]
struct History {
    /// The visits from the middle half of any stretch.
    in_middle: u32,
    /// The fold that came first, and when, in 256ths of its stretch.
    fold: u8,
    time: u8,
    /// The time of the first visit from another fold.
    second_time: Option<u8>,
}

/// By chance, one in sixteen of the states that runs share would be this close in time.
fn are_simultaneous(histories: &[History]) -> bool {
    const NEAR: u8 = 8;
    const LEAST_STATES: usize = 12;
    // Runs may start from one state, and common states come up early in all of them.
    let pairs = histories
        .iter()
        .filter_map(|h| Some((h.time, h.second_time?)));
    let later = pairs.clone().filter(|&(first, _)| first > 4 * NEAR);
    let n_near = later.filter(|&(a, b)| a.abs_diff(b) <= NEAR).count();
    n_near >= LEAST_STATES && 2 * n_near > pairs.count()
}

impl<'a> Visits<'a> {
    pub(super) fn new(
        pooled: &'a Accumulator,
        ladder: &Ladder,
        n_repeated: usize,
        interrupt: &mut Interrupt,
    ) -> Result<Self> {
        let (pool, n_states, n_folds) = (Pool::new(pooled)?, pooled.n_states(), ladder.folds.len());
        let mut energy: Vec<f64> = memory::with_capacity(n_states)?;
        let mut f = memory::with_capacity(if pooled.width() > 0 { n_states } else { 0 })?;
        // Numbering the states by first visit keeps later passes in cache, whatever the threads.
        let mut numbers = memory::filled(u32::MAX, pool.len())?;
        let mut histories: Vec<History> = memory::with_capacity(n_states)?;
        let (mut counter, mut counted) = (FoldCounter::new(n_states)?, Vec::new());
        let mut found = [0; BLOCK];
        for (k, fold) in (0..).zip(&ladder.folds) {
            for stretch in fold.iter().flatten() {
                let middle = stretch.len() / 4..stretch.len() - stretch.len() / 4;
                let pace = 256.0 / stretch.len() as f64;
                for (start, draws) in (0..).step_by(BLOCK).zip(stretch.chunks(BLOCK)) {
                    let hashes: Vec<_> = draws.iter().map(|draw| draw.hash).collect();
                    pool.number_all(&hashes, &mut found[..draws.len()])?;
                    for (i, &in_pool) in (start..).zip(&found[..draws.len()]) {
                        let (number, time) =
                            (&mut numbers[in_pool as usize], (i as f64 * pace) as u8);
                        if *number == u32::MAX {
                            *number = energy.len() as u32;
                            energy.push(ladder.height(pool.log_p(in_pool as usize)));
                            histories.push(History {
                                in_middle: 0,
                                fold: k,
                                time,
                                second_time: None,
                            });
                            f.extend((pooled.width() > 0).then(|| pool.f(in_pool as usize)));
                        }
                        counter.add(*number, 1);
                        let history = &mut histories[*number as usize];
                        history.in_middle =
                            history.in_middle.saturating_add(middle.contains(&i).into());
                        if history.fold != k {
                            history.second_time.get_or_insert(time);
                        }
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
                groups[partner].push(Entry {
                    state,
                    count,
                    energy: energy[state],
                });
                shared += if partner == k { 0.0 } else { count };
            }
            for group in &mut groups {
                group.sort_unstable_by(|a: &Entry, b| a.energy.total_cmp(&b.energy));
            }
            folds.push(groups);
            interrupt.poll()?;
        }
        let of_shared = histories.iter().filter(|h| h.second_time.is_some());
        let in_middle: f64 = of_shared.map(|h| f64::from(h.in_middle)).sum();
        let runs_swap_states = !ladder.is_cut && are_simultaneous(&histories);
        // By chance the share in the middle is a half.
        let is_by_chance = in_middle > 0.25 * shared && shared > 4.0 * n_repeated as f64;
        Ok(Self {
            energy,
            lowest: ladder.lowest,
            ceiling: ladder.height(f64::INFINITY),
            f,
            visitors,
            folds,
            shared_draws: shared / pooled.n_draws() as f64,
            folds_meet: is_by_chance && !runs_swap_states,
            runs_swap_states,
            pool,
            numbers,
        })
    }

    /// Appends the state of each draw.
    pub(super) fn number(&self, draws: &[Draw], states: &mut Vec<u64>) -> Result<()> {
        let mut found = [0; BLOCK];
        for draws in draws.chunks(BLOCK) {
            let hashes: Vec<_> = draws.iter().map(|draw| draw.hash).collect();
            let found = &mut found[..draws.len()];
            self.pool.number_all(&hashes, found)?;
            states.extend(found.iter().map(|&i| u64::from(self.numbers[i as usize])));
        }
        Ok(())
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
