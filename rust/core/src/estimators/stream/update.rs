//! Adding draws. All that can be wrong with them is found before anything is counted.

use std::ops::Range;

use super::slices::{Slices, length_for};
use super::walk::DROPPED;
use super::{Form, Stream};
use crate::accumulator::cap::{Rank, is_kept, least_kept};
use crate::blocks::Blocks;
use crate::chains::pool::{self, Pool};
use crate::error::refuse;
use crate::table::{Numbering, check_f, is_sound_f};
use crate::{Draws, Interrupt, MAX_DRAWS, Numbers, Quantity, Result, StateHash, memory};

/// About how many numbers are laid out as rows at once, so that they stay in cache.
const NUMBERS_PER_CHUNK: usize = 1 << 11;

/// How the entries of a batch fall to the chains, and what they bring besides states and f.
pub struct Batch<'a> {
    /// The chains from this one on have entries, one after another.
    pub first_chain: usize,
    /// How many each has.
    pub lengths: &'a [usize],
    /// The draws that each entry stands for, if not one.
    pub counts: Option<&'a [u64]>,
    /// A row of sound numbers for each entry.
    pub features: &'a [f64],
}

impl Batch<'_> {
    fn len(&self) -> usize {
        self.lengths.iter().fold(0, |sum, &n| n.saturating_add(sum))
    }

    /// Each chain that has entries, and those.
    fn spans(&self) -> impl Iterator<Item = (usize, Range<usize>)> {
        let spans = self
            .lengths
            .iter()
            .scan(0, |end, &n| Some(std::mem::replace(end, *end + n)..*end));
        (self.first_chain..)
            .zip(spans)
            .filter(|(_, span)| !span.is_empty())
    }

    fn n_draws(&self, span: Range<usize>) -> u64 {
        let sum = |counts: &[u64]| counts.iter().fold(0, |sum, &n| n.saturating_add(sum));
        self.counts
            .map_or(span.len() as u64, |counts| sum(&counts[span]))
    }

    fn count(&self, entry: usize) -> u64 {
        self.counts.map_or(1, |counts| counts[entry])
    }

    fn n_features(&self) -> usize {
        self.features.len() / self.len().max(1)
    }
}

/// The states to drop: the least rank kept, and the new number of each state.
struct Pruning(Option<Rank>, Vec<u32>);

impl Stream {
    /// Adds draws that have no masses, given the values of their f.
    pub fn update_series(&mut self, f: Quantity, batch: &Batch) -> Result<()> {
        let Quantity::Values(layout, values) = f else {
            refuse!("f is missing, and so is log_p: give the values of f, or states with log_p");
        };
        let mut room = memory::zeros(if matches!(values, Numbers::F64(_)) {
            0
        } else {
            values.len()
        })?;
        let f = match values {
            Numbers::F64(reals) => reals,
            _ => values.read(0..values.len(), &mut room),
        };
        let (width, n_features) = (layout.width(), batch.n_features());
        let form = Form {
            layout: Some(layout.clone()),
            n_features,
            ..Form::default()
        };
        if self.check(batch, f.len() / width, &form)? == 0 {
            return Ok(());
        }
        if !is_sound_f(f) {
            let mut drawn = f
                .chunks_exact(width)
                .enumerate()
                .filter(|(i, _)| batch.count(*i) > 0);
            drawn.try_for_each(|(i, f)| check_f(i, f))?;
        }
        let mut rows = self.make_room_in_blocks(batch, form)?;
        let copy =
            |entry: usize, row: &mut [f64]| row.copy_from_slice(&f[entry * width..][..width]);
        self.n_draws += match n_features {
            0 => batch
                .spans()
                .map(|(chain, span)| {
                    let f = &f[span.start * width..span.end * width];
                    let counts = batch.counts.map(|counts| &counts[span.clone()]);
                    self.blocks.chains[chain].extend(f, counts, width, self.blocks.capacity);
                    batch.n_draws(span)
                })
                .sum(),
            _ => extend(&mut self.blocks, batch, &mut rows, copy),
        };
        Ok(())
    }

    /// Adds draws with their states and masses. `draws` has the counts of `batch`.
    pub fn update(&mut self, draws: &Draws, f: Quantity, batch: &Batch) -> Result<()> {
        let mut form = self.form_of(draws, &f, batch.n_features());
        if self.check(batch, draws.states.len(), &form)? == 0 {
            return Ok(());
        }
        let mut numbers = memory::zeros(batch.len())?;
        (self.table).update_or_fault(draws, f, Some(&mut numbers), &mut Interrupt::never())?;
        form.layout = self.table.layout().cloned();
        let mut rows = self.make_room_in_blocks(batch, form)?;
        self.make_room_in_slices(batch)?;
        let pruning = self.pruning()?;
        if self.form.has_proposal {
            let pool = Pool::new(&self.table)?;
            let drawn = (0..numbers.len()).filter(|&entry| batch.count(entry) > 0);
            let log_weights = drawn.map(|entry| pool.log_weight(numbers[entry] as usize));
            let log_scale = log_weights.fold(self.log_scale, f64::max);
            self.form
                .scale_weights(&mut self.blocks, self.log_scale - log_scale);
            self.log_scale = log_scale;
        }

        // Where each chain stood, and then where it ends, before a pruning hides that.
        let (pool, mut starts) = (
            Pool::new(&self.table)?,
            memory::with_capacity(batch.lengths.len())?,
        );
        for (chain, span) in batch.spans() {
            let walker = &mut self.slices.walkers[chain];
            let n_draws = self.blocks.chains[chain].n_draws;
            let stay = pool.number(walker.state).filter(|_| n_draws > 0);
            starts.push((n_draws, stay.unwrap_or(DROPPED)));
            if let Some(last) = span.rev().find(|&entry| batch.count(entry) > 0) {
                walker.state = pool.hash(numbers[last] as usize);
            }
        }
        let (n_reviewed, log_scale) = (self.form.n_reviewed(), self.log_scale);
        self.n_draws += extend(
            &mut self.blocks,
            batch,
            &mut rows,
            #[inline(always)]
            |entry, row| {
                state_columns(&pool, numbers[entry] as usize, row, n_reviewed, log_scale);
            },
        );
        let stays = starts.iter_mut().map(|(_, stay)| stay);
        self.prune(pruning, numbers.iter_mut().chain(stays));
        for ((chain, span), (draw, stay)) in batch.spans().zip(starts) {
            let states = numbers[span.clone()].iter().copied();
            match batch.counts {
                Some(counts) => {
                    let entries = states.zip(counts[span].iter().copied());
                    self.slices
                        .walk(chain, draw, stay, entries.filter(|(_, n)| *n > 0));
                }
                None => self
                    .slices
                    .walk(chain, draw, stay, states.map(|state| (state, 1))),
            }
        }
        Ok(())
    }

    /// Adds a draw to the one chain if it is of the simplest kind, and says whether it was.
    pub fn try_add(&mut self, state: Option<(StateHash, f64)>, f: &[f64]) -> Result<bool> {
        let (form, draw) = (&self.form, self.n_draws);
        let mut row = [0.0; 32];
        let is_simple = (1..MAX_DRAWS).contains(&draw)
            && self.n_chains() == 1
            && (form.has_masses, form.width()) == (state.is_some(), f.len())
            && form.n_columns() == form.n_reviewed()
            && form.n_columns() <= row.len();
        if !is_simple || !is_sound_f(f) {
            return Ok(false);
        }
        let (row, capacity) = (&mut row[..form.n_columns()], self.blocks.capacity);
        self.blocks.chains[0].reserve(1, row.len(), capacity)?;
        if let Some((hash, log_p)) = state {
            let (n_states, limit) = (self.table.n_states() + 1, self.limit());
            if n_states >= limit || length_for(draw + 1, self.slices.per_group) > self.slices.length
            {
                return Ok(false);
            }
            self.slices
                .make_room(self.slices.of(0, draw), n_states, limit)?;
            self.table.add(hash, log_p, f, 1)?;
            let table = &self.table.table;
            let numbering = Numbering::new(table.shards().len());
            let number = |(shard, row)| numbering.number(shard, row);
            let (shard, place) = table.locate(hash).expect("it was just added");
            let (state, rows) = (number((shard, place)), &table.shards()[shard]);
            self.slices.cover(state as usize + 1)?;
            pool::columns(&rows.rows()[place], || rows.f(place, f.len()), row);
            let stay = match std::mem::replace(&mut self.slices.walkers[0].state, hash) {
                last if last == hash => state,
                last => table.locate(last).map_or(DROPPED, number),
            };
            self.slices.walk(0, draw, stay, std::iter::once((state, 1)));
        } else {
            row.copy_from_slice(f);
        }
        self.blocks.chains[0].extend(row, None, row.len(), capacity);
        self.n_draws += 1;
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
        let mut numbers = memory::zeros(batch.len())?;
        (self.table).update_or_fault(draws, f, Some(&mut numbers), &mut Interrupt::never())?;
        let pruning = self.pruning()?;
        self.prune(pruning, numbers.iter_mut());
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
        let (n_states, limit) = (self.table.n_states().min(self.limit()), self.limit());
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

    /// Gives the table's new states their records, and plans to drop any great surplus.
    fn pruning(&mut self) -> Result<Option<Pruning>> {
        let (pool, table) = (Pool::new(&self.table)?, &self.table.table);
        self.slices.cover(pool.len())?;
        if table.len() < self.limit() {
            return Ok(None);
        }
        self.slices.prepare_to_drop(table.len() - self.cap())?;
        let (least, mut numbers) = (
            least_kept(table, self.cap())?,
            memory::filled(DROPPED, pool.len())?,
        );
        let numbering = Numbering::new(table.shards().len());
        for (k, shard) in table.shards().iter().enumerate() {
            let kept = shard
                .rows()
                .iter()
                .enumerate()
                .filter(|(_, row)| is_kept(least, row));
            for (new, (old, _)) in kept.enumerate() {
                numbers[numbering.number(k, old) as usize] = numbering.number(k, new);
            }
        }
        Ok(Some(Pruning(least, numbers)))
    }

    /// Carries out a pruning, and gives `states` their new numbers.
    fn prune<'a>(&mut self, pruning: Option<Pruning>, states: impl Iterator<Item = &'a mut u32>) {
        if let Some(Pruning(least, numbers)) = pruning {
            self.keep_only(least);
            self.slices.renumber(&numbers);
            states.for_each(|state| *state = *numbers.get(*state as usize).unwrap_or(&DROPPED));
        }
    }

    /// Drops the table's states below a rank, with their draws.
    pub(super) fn keep_only(&mut self, least: Option<Rank>) {
        let table = &mut self.table.table;
        table.retain(|row| is_kept(least, row));
        let rows = table.shards().iter().flat_map(|shard| shard.rows());
        self.table.n_draws = rows.map(|row| row.count).sum();
    }
}

/// A state's columns but for the features.
#[inline(always)]
pub(super) fn state_columns(
    pool: &Pool,
    state: usize,
    row: &mut [f64],
    n_reviewed: usize,
    log_scale: f64,
) {
    let (reviewed, weighted) = row.split_at_mut(n_reviewed);
    pool.columns(state, reviewed);
    if let [w, terms @ ..] = weighted {
        *w = (pool.log_weight(state) - log_scale).exp();
        terms
            .iter_mut()
            .zip(&reviewed[1..])
            .for_each(|(term, f)| *term = *w * f);
    }
}

/// Adds a batch to blocks that have room, and returns its draws. `fill` gives an entry's columns
/// but for the features.
#[inline(always)]
fn extend(
    blocks: &mut Blocks,
    batch: &Batch,
    rows: &mut [f64],
    fill: impl Fn(usize, &mut [f64]),
) -> u64 {
    let (width, n_features) = (blocks.width, batch.n_features());
    for (chain, span) in batch.spans() {
        for start in span.clone().step_by(rows.len() / width) {
            let entries = start..span.end.min(start + rows.len() / width);
            let rows = &mut rows[..entries.len() * width];
            for (entry, row) in entries.clone().zip(rows.chunks_exact_mut(width)) {
                let (own, features) = row.split_at_mut(width - n_features);
                if batch.count(entry) > 0 {
                    fill(entry, own);
                }
                if n_features > 0 {
                    features.copy_from_slice(&batch.features[entry * n_features..][..n_features]);
                }
            }
            let counts = batch.counts.map(|counts| &counts[entries]);
            blocks.chains[chain].extend(rows, counts, width, blocks.capacity);
        }
    }
    batch.n_draws(0..batch.len())
}
