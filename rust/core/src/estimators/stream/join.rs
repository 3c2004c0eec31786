//! Putting the chains of two streams side by side.

use super::Stream;
use super::slices::{MAX_GROUPS, Slices, Walker};
use crate::accumulator::cap::least_kept;
use crate::accumulator::merge::check_settings;
use crate::blocks::Blocks;
use crate::chains::pool::Pool;
use crate::error::refuse;
use crate::{Interrupt, MAX_DRAWS, Result, memory};

impl Stream {
    /// A stream with these chains and then the other's, as independent.
    pub fn joined(&self, other: &Self, interrupt: &mut Interrupt) -> Result<Self> {
        check_settings(&self.settings(), &other.settings())?;
        if self.n_draws > 0 && other.n_draws > 0 {
            self.form.check_match(&other.form)?;
        }
        if other.n_draws > MAX_DRAWS - self.n_draws {
            refuse!("together the accumulators hold more than 2^63 - 1 draws: check their counts");
        }
        let mut both = Self::new(self.n_chains() + other.n_chains(), self.settings())?;
        let first = if self.n_draws > 0 { self } else { other };
        (both.form, both.scales) = (first.form.clone(), first.scales.clone());
        both.form.adopt_labels(&other.form);
        both.n_draws = self.n_draws + other.n_draws;
        both.log_scale = self.log_scale.max(other.log_scale);

        let mut chains = memory::with_capacity(both.n_chains())?;
        for part in [self, other] {
            let mut blocks = part.blocks.part(part.blocks.width, |_| 0)?;
            part.form
                .scale_weights(&mut blocks, part.log_scale - both.log_scale);
            chains.append(&mut blocks.chains);
            both.table.merge_or_fault(&part.table, interrupt)?;
        }
        both.blocks = Blocks::of_stream(both.form.n_columns(), chains);
        // A state that either has dropped is below these, so each of these has all its visits.
        both.keep_only(least_kept(&both.table.table, both.cap())?);

        let groups = regrouped([self, other]);
        let mut walkers = memory::with_capacity(both.n_chains())?;
        for (part, groups) in [self, other].iter().zip(&groups) {
            let moved = |walker: &Walker| Walker {
                group: groups[walker.group],
                ..*walker
            };
            walkers.extend(part.slices.walkers.iter().map(moved));
        }
        let (pool, mut slices) = (
            Pool::new(&both.table)?,
            Slices::new(walkers, &both.blocks, 0),
        );
        slices.cover(pool.len())?;
        for (part, groups) in [self, other].iter().zip(&groups) {
            let own = Pool::new(&part.table)?;
            let number = |state| pool.number(own.hash(state)).map(|number| number as usize);
            slices.absorb(&part.slices, number, groups, both.table.n_states())?;
            interrupt.poll()?;
        }
        both.slices = slices;
        Ok(both)
    }
}

/// The new number of each group of the two. While they are too many, the smallest two unite.
fn regrouped(parts: [&Stream; 2]) -> [Vec<usize>; 2] {
    let mut sizes = Vec::new();
    for part in parts {
        let first = sizes.len();
        sizes.resize(first + part.slices.n_groups(), (0, 0));
        for (walker, chain) in part.slices.walkers.iter().zip(&part.blocks.chains) {
            let (n_draws, n_chains) = sizes[first + walker.group];
            sizes[first + walker.group] = (n_draws + chain.n_draws, n_chains + 1);
        }
    }
    let mut groups = Vec::from_iter(0..sizes.len());
    while sizes.len() > MAX_GROUPS {
        let mut order = Vec::from_iter(0..sizes.len());
        // By their chains first, since a group without draws may yet get them.
        order.sort_by_key(|&group| (sizes[group].1, sizes[group].0));
        let (kept, gone) = (order[0].min(order[1]), order[0].max(order[1]));
        let (n_draws, n_chains) = sizes.remove(gone);
        sizes[kept] = (sizes[kept].0 + n_draws, sizes[kept].1 + n_chains);
        for group in &mut groups {
            *group = if *group == gone {
                kept
            } else {
                *group - usize::from(*group > gone)
            };
        }
    }
    let second = groups.split_off(parts[0].slices.n_groups());
    [groups, second]
}
