//! Adding draws. All that can be wrong with them is found before anything is counted.

use super::batch::Batch;
use super::entries::reals;
use super::slices::{Slices, length_for};
use super::walk::DROPPED;
use super::{Form, Stream};
use crate::chains::pool::{self, Pool};
use crate::error::refuse;
use crate::table::{Numbering, check_f, is_sound_f};
use crate::{Draws, MAX_DRAWS, Quantity, Result, StateHash, memory, parallel};

/// About how many numbers are laid out as rows at once, so that they stay in cache.
const NUMBERS_PER_CHUNK: usize = 1 << 11;
/// From this many entries on, the blocks and the slices are filled on a thread each.
const MIN_ENTRIES_TO_SHARE: usize = 1 << 15;

impl Stream {
    /// Adds draws that have no masses, given the values of their f.
    pub fn update_series(&mut self, f: Quantity, batch: &Batch) -> Result<()> {
        let Quantity::Values(layout, values) = f else {
            refuse!("f is missing, and so is log_p: give the values of f, or states with log_p");
        };
        let (f, width, n_features) = (reals(values)?, layout.width(), batch.n_features());
        let form = Form {
            layout: Some(layout.clone()),
            n_features,
            ..Form::default()
        };
        let n_draws = self.check(batch, f.len() / width, &form)?;
        if n_draws == 0 {
            return Ok(());
        }
        if !is_sound_f(&f) {
            let mut drawn = f
                .chunks_exact(width)
                .enumerate()
                .filter(|(i, _)| batch.count(*i) > 0);
            drawn.try_for_each(|(i, f)| check_f(i, f))?;
        }
        let mut rows = self.make_room_in_blocks(batch, form)?;
        batch.extend(&mut self.blocks, &mut rows, |entry, row| match row {
            [only] => *only = f[entry],
            _ => row.copy_from_slice(&f[entry * width..][..width]),
        });
        self.n_draws += n_draws;
        Ok(())
    }

    /// Adds draws with their states and masses. `draws` has the counts of `batch`.
    pub fn update(&mut self, draws: &Draws, f: Quantity, batch: &Batch) -> Result<()> {
        let mut form = self.form_of(draws, &f, batch.n_features());
        let n_draws = self.check(batch, draws.states.len(), &form)?;
        if n_draws == 0 {
            return Ok(());
        }
        let mut entries = self.enter(draws, f)?;
        self.prune(entries.numbers.iter_mut())?;
        self.make_room_in_slices(batch)?;
        // Where each chain stands.
        let (pool, mut starts) = (
            Pool::new(&self.table)?,
            memory::with_capacity(batch.lengths.len())?,
        );
        for (chain, _) in batch.spans() {
            let draw = self.blocks.chains[chain].n_draws;
            let stay = pool
                .number(self.slices.walkers[chain].state)
                .filter(|_| draw > 0);
            starts.push((draw, stay.unwrap_or(DROPPED)));
        }
        form.layout = self.table.layout().cloned();
        let mut rows = self.make_room_in_blocks(batch, form)?;

        let drawn = entries
            .log_weights
            .iter()
            .enumerate()
            .filter(|(i, _)| batch.count(*i) > 0);
        let log_scale = drawn.fold(self.log_scale, |top, (_, &log)| top.max(log));
        (self.form).scale_weights(&mut self.blocks, self.log_scale - log_scale);
        (self.log_scale, self.n_draws) = (log_scale, self.n_draws + n_draws);
        let (width, blocks, slices) = (self.form.width(), &mut self.blocks, &mut self.slices);
        let mut sum = || match (width, blocks.width) {
            // Known widths make the commonest case several times as fast.
            (1, 3) => batch.extend(
                blocks,
                &mut rows,
                #[inline(always)]
                |i, row| entries.columns(i, &mut row[..3], 1, 0.0),
            ),
            _ => batch.extend(
                blocks,
                &mut rows,
                #[inline(always)]
                |i, row| entries.columns(i, row, width, log_scale),
            ),
        };
        let mut count = || {
            for ((chain, span), &(draw, stay)) in batch.spans().zip(&starts) {
                let counts = batch.counts.map(|counts| &counts[span.clone()]);
                slices.walk(chain, draw, stay, &entries.numbers[span.clone()], counts);
                if let Some(last) = span.rev().find(|&entry| batch.count(entry) > 0) {
                    slices.walkers[chain].state = entries.hashes[last];
                }
            }
        };
        let threads = self
            .table
            .table
            .shards()
            .len()
            .min(1 + batch.len() / MIN_ENTRIES_TO_SHARE);
        let tasks: [&mut (dyn FnMut() + Send); 2] = [&mut sum, &mut count];
        parallel::map(threads.min(2), tasks, |task| task());
        Ok(())
    }

    /// Adds a draw to the one chain if it is of the simplest kind, and says whether it was.
    pub fn try_add(&mut self, state: Option<(StateHash, f64)>, f: &[f64]) -> Result<bool> {
        let (form, draw, mut row) = (&self.form, self.n_draws, [0.0; 16]);
        let width = f.len() + 2 * usize::from(state.is_some());
        let is_simple = (1..MAX_DRAWS).contains(&draw)
            && self.n_chains() == 1
            && (form.has_masses, form.has_proposal, form.n_features) == (state.is_some(), false, 0)
            && width == self.blocks.width
            && width <= row.len();
        if !is_simple || !is_sound_f(f) {
            return Ok(false);
        }
        let (row, capacity) = (&mut row[..width], self.blocks.capacity);
        self.blocks.chains[0].reserve(1, width, capacity)?;
        match state {
            Some((hash, log_p)) if self.try_visit(hash, log_p, f)? => {
                pool::columns(hash, log_p, f, row)
            }
            Some(_) => return Ok(false),
            None => row.copy_from_slice(f),
        }
        self.blocks.chains[0].push(row, capacity);
        self.n_draws += 1;
        Ok(true)
    }

    /// Counts the one chain's next visit, unless the table or the slices are full.
    #[inline]
    fn try_visit(&mut self, hash: StateHash, log_p: f64, f: &[f64]) -> Result<bool> {
        let (draw, n_states, limit) = (self.n_draws, self.table.n_states() + 1, self.limit());
        let slice = self.slices.of(0, draw);
        if n_states >= limit || slice >= self.slices.per_group {
            return Ok(false);
        }
        self.slices.make_room(slice, n_states, limit)?;
        let enters = !(self.is_below_floor(hash, log_p) && log_p.is_finite());
        if enters {
            self.table.add(hash, log_p, f, 1)?;
        }
        let (table, last) = (&self.table.table, self.slices.walkers[0].state);
        let numbering = Numbering::new(table.shards().len());
        let number = |hash| {
            table
                .locate(hash)
                .map_or(DROPPED, |(k, row)| numbering.number(k, row))
        };
        let state = if enters { number(hash) } else { DROPPED };
        self.slices
            .cover(if enters { state as usize + 1 } else { 0 })?;
        self.slices.walk(
            0,
            draw,
            if last == hash { state } else { number(last) },
            &[state],
            None,
        );
        self.slices.walkers[0].state = hash;
        Ok(true)
    }

    /// Adds states that the chains evaluated, and need not have visited.
    pub fn score(&mut self, draws: &Draws, f: Quantity, batch: &Batch) -> Result<()> {
        let form = self.form_of(draws, &f, self.form.n_features);
        if self.check(batch, draws.states.len(), &form)? == 0 {
            return Ok(());
        }
        if let Some((chain, _)) = batch
            .spans()
            .find(|(k, _)| self.blocks.chains[*k].n_draws == 0)
        {
            refuse!(
                "chain {chain} has no draws for these states to belong to: call score after update \
                 or add has taken the steps that evaluated them"
            );
        }
        let mut numbers = self.enter(draws, f)?.numbers;
        self.prune(numbers.iter_mut())?;
        for (chain, span) in batch.spans() {
            (self.slices).score(chain, self.blocks.chains[chain].n_draws, &numbers[span]);
        }
        Ok(())
    }

    fn form_of(&self, draws: &Draws, f: &Quantity, n_features: usize) -> Form {
        let layout = match f {
            Quantity::None => None,
            Quantity::Values(layout, _) => Some((*layout).clone()),
            // The table checks what it returns.
            Quantity::Function(_) => Some(self.form.layout.clone().unwrap_or_default()),
        };
        Form {
            layout,
            has_masses: true,
            has_proposal: draws.target.is_some(),
            n_features,
        }
    }

    /// The number of draws in a batch of `len` entries, if it fits.
    fn check(&self, batch: &Batch, len: usize, form: &Form) -> Result<u64> {
        let chains = batch.first_chain.saturating_add(batch.lengths.len());
        let is_ragged = batch.counts.is_some_and(|counts| counts.len() != len)
            || batch.features.len() != len * batch.n_features();
        if batch.len() != len || chains > self.n_chains() || is_ragged {
            refuse!("the arguments differ in their chains or draws: give each one entry a draw");
        }
        let n_draws = batch.n_draws(0..len);
        if n_draws > MAX_DRAWS - self.n_draws {
            refuse!("counts takes the number of draws past 2^63 - 1: check the counts");
        }
        if self.n_draws > 0 && n_draws > 0 {
            self.form.check_match(form)?;
        }
        Ok(n_draws)
    }

    /// Returns room for some rows.
    fn make_room_in_blocks(&mut self, batch: &Batch, form: Form) -> Result<Vec<f64>> {
        let (width, capacity) = (form.n_columns(), self.blocks.capacity);
        for (chain, span) in batch.spans() {
            self.blocks.chains[chain].reserve(batch.n_draws(span), width, capacity)?;
        }
        match self.n_draws {
            0 => (self.form, self.blocks.width) = (form, width),
            _ => self.form.adopt_labels(&form),
        }
        memory::zeros((NUMBERS_PER_CHUNK / width).clamp(1, batch.len()) * width)
    }

    fn make_room_in_slices(&mut self, batch: &Batch) -> Result<()> {
        let (n_states, limit) = (self.table.n_states(), self.limit());
        let chains = &self.blocks.chains;
        let draws = |(k, span): (usize, _)| {
            (
                k,
                chains[k].n_draws..chains[k].n_draws + batch.n_draws(span),
            )
        };
        let longest = batch
            .spans()
            .map(|span| draws(span).1.end)
            .max()
            .unwrap_or(0);
        if length_for(longest, self.slices.per_group) > self.slices.length {
            let old = &self.slices;
            let mut longer = Slices::new(memory::copied(&old.walkers)?, &self.blocks, longest);
            longer.cover(old.records.len())?;
            longer.absorb(old, Some, &Vec::from_iter(0..old.n_groups()), n_states)?;
            self.slices = longer;
        }
        for (chain, draws) in batch
            .spans()
            .map(draws)
            .filter(|(_, draws)| !draws.is_empty())
        {
            for slice in self.slices.of(chain, draws.start)..=self.slices.of(chain, draws.end - 1) {
                self.slices.make_room(slice, n_states, limit)?;
            }
        }
        Ok(())
    }
}
