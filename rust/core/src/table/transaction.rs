//! Batches that enter the table wholly or not at all.

use std::ops::Range;

use super::agreement::DrawCheck;
use super::gather::{Gatherer, stretches};
use super::insert::{Delivery, insert};
use super::numbering::number_round;
use super::pace::{Pace, Round};
use super::tally::MAX_STRETCH;
use super::undo::Changes;
use super::{Arrivals, Batch, Discrepancy, Extent, Table, Tolerance};
use crate::error::refuse;
use crate::{Error, Interrupt, MAX_DRAWS, Result, memory, parallel};

/// The most input that a thread reads in a round, so that interrupts are heard.
const BYTES_PER_STRETCH: usize = 32 << 20;

/// Less work than this, in bytes read, is done sooner by one thread.
const MIN_BYTES_TO_SHARE: usize = 1 << 20;

/// Changes to a table, which are undone unless committed.
pub(crate) struct Transaction<'a> {
    table: &'a mut Table,
    changes: Vec<Changes>,
    gatherers: Vec<Gatherer>,
    pace: Pace,
    /// A place for the number of each draw's state, if the caller asked for them.
    numbers: Option<&'a mut [u32]>,
    tolerance: Tolerance,
    is_complex: bool,
    /// The table's extent, and any other that f's scale should include.
    known: Extent,
    /// How many more draws fit. The counts are taken as they are read, since another thread could
    /// refill the caller's array.
    room: u64,
    around_pauses: Option<AroundPause<'a>>,
}

/// Runs some work while a transaction stands still.
type AroundPause<'a> = Box<dyn Fn(&Transaction, &mut dyn FnMut()) + 'a>;

impl<'a> Transaction<'a> {
    pub(crate) fn begin(
        table: &'a mut Table,
        earlier_draws: u64,
        expected_draws: usize,
        tolerance: Tolerance,
        is_complex: bool,
    ) -> Result<Self> {
        memory::recycle_freed_blocks();
        let n_shards = table.shards.len();
        let (share, mut all_changes) =
            (expected_draws / n_shards, memory::with_capacity(n_shards)?);
        for shard in &table.shards {
            let (undo, extent) = (
                shard.begin(share, table.width)?,
                Extent::empty(table.width)?,
            );
            all_changes.push(Changes {
                undo,
                extent,
                discrepancy: Discrepancy::none(table.width)?,
                arrivals: None,
                rows: None,
            });
        }
        let known = table.extent.clone();
        Ok(Self {
            table,
            changes: all_changes,
            gatherers: Vec::new(),
            pace: Pace::new(expected_draws, n_shards),
            numbers: None,
            tolerance,
            is_complex,
            known,
            room: MAX_DRAWS - earlier_draws,
            around_pauses: None,
        })
    }

    pub(crate) fn table(&self) -> &Table {
        self.table
    }

    /// A copy of the table as it was at the start.
    pub(crate) fn table_before(&self) -> Result<Table> {
        let mut table = self.table.try_clone()?;
        for (shard, changes) in table.shards.iter_mut().zip(&self.changes) {
            shard.roll_back(&changes.undo, table.width);
        }
        Ok(table)
    }

    pub(crate) fn on_pause(&mut self, around: AroundPause<'a>) {
        self.around_pauses = Some(around);
    }

    /// Runs work that may call the caller's own code.
    pub(crate) fn paused<R>(&self, mut work: impl FnMut() -> Result<R>) -> Result<R> {
        let Some(around) = &self.around_pauses else {
            return work();
        };
        let mut outcome = Err(Error::Interrupted);
        around(self, &mut || outcome = work());
        outcome
    }

    /// Judges f by the scale of another table too.
    pub(crate) fn share_scale(&mut self, other: &Extent) {
        self.known.include(other.log_p, &other.f);
    }

    /// Makes the next `enter` note its new rows, for `arrivals`.
    pub(crate) fn note_arrivals(&mut self) {
        self.changes
            .iter_mut()
            .for_each(|changes| changes.arrivals = Some(Vec::new()));
    }

    /// Makes `enter` write the number of each draw's state, at the draw's position.
    pub(crate) fn note_numbers(&mut self, numbers: &'a mut [u32]) {
        self.numbers = Some(numbers);
        (self.changes.iter_mut()).for_each(|changes| changes.rows = Some(Vec::new()));
    }

    /// Enters a range of a batch's draws. An error names the first bad one.
    pub(crate) fn enter(
        &mut self,
        batch: &Batch,
        range: Range<usize>,
        interrupt: &mut Interrupt,
    ) -> Result<()> {
        let (width, extras) = (self.table.width, self.table.extras());
        let scatter = batch.draws.scatter;
        if scatter.is_some_and(|all| all.len() != batch.draws.states.len() * extras.n_scatter) {
            refuse!("the scatter of f does not fit the states: pass what a noisy table gave");
        }
        let bytes_per_draw = batch.draws.states.bytes_per_state() + 8 * (width + 2 + extras.len());
        let longest = (BYTES_PER_STRETCH / bytes_per_draw).clamp(1, MAX_STRETCH);
        let n_shards = self.table.shards.len();
        let threads = (1 + range.len() * bytes_per_draw / MIN_BYTES_TO_SHARE).min(n_shards);
        (self.gatherers).resize_with(threads, || Gatherer::new(n_shards));
        parallel::on_one_crew(|| self.take_rounds(batch, range, longest, interrupt))
    }

    /// Enters the range by rounds, in which no thread takes more than `longest` draws.
    fn take_rounds(
        &mut self,
        batch: &Batch,
        mut range: Range<usize>,
        longest: usize,
        interrupt: &mut Interrupt,
    ) -> Result<()> {
        let threads = self.gatherers.len();
        while !range.is_empty() {
            let end = range
                .end
                .min(range.start + threads * self.pace.stretch.min(longest));
            let (taken, earlier_len) = (range.start..end, self.table.len());
            let round = self.gather(batch, taken.clone())?;
            self.insert(batch, round)?;
            self.pace.learn(round, self.table.len() - earlier_len);
            if let Some(numbers) = &mut self.numbers {
                number_round(&self.gatherers, &self.changes, taken, numbers)?;
            }
            range.start = end;
            if !range.is_empty() {
                self.paused(|| interrupt.poll())?;
            }
        }
        Ok(())
    }

    /// A round's first step, in which each gatherer takes an equal stretch of the range.
    fn gather(&mut self, batch: &Batch, range: Range<usize>) -> Result<Round> {
        let (width, extras, tallies) = (self.table.width, self.table.extras(), self.pace.tallies());
        let threads = self.gatherers.len();
        let stretches = stretches(range.clone(), threads, self.numbers.as_deref_mut());
        first_error(parallel::map(
            threads,
            self.gatherers.iter_mut().zip(stretches),
            |(gatherer, stretch)| gatherer.gather(batch, width, extras, stretch, tallies),
        ))?;
        for gatherer in &self.gatherers {
            let Some(room) = self.room.checked_sub(gatherer.n_draws) else {
                refuse!("counts changed while they were read: pass a copy");
            };
            self.room = room;
        }
        Ok(Round {
            n_entries: range.len(),
            n_records: self.gatherers.iter().map(Gatherer::n_records).sum(),
        })
    }

    /// A round's second step, in which each shard takes what the gatherers routed to it.
    fn insert(&mut self, batch: &Batch, round: Round) -> Result<()> {
        let check = &DrawCheck {
            batch,
            tolerance: self.tolerance,
            known: &self.known,
            is_complex: self.is_complex,
        };
        let (gatherers, pace) = (&self.gatherers, &self.pace);
        let owners = self.table.shards.iter_mut().zip(&mut self.changes);
        first_error(parallel::map(
            gatherers.len(),
            owners.enumerate(),
            |(k, (shard, changes))| {
                let n_records = gatherers.iter().map(|from| from.routed[k].len()).sum();
                let foreseen = pace.foresee(round, shard.len, n_records);
                // Tallies seldom repeat each other, so they can repeat only the shard's states.
                let are_new =
                    matches!(&gatherers[..], [one] if one.has_tallied) && 4 * shard.len < n_records;
                changes.rows.iter_mut().for_each(Vec::clear);
                gatherers.iter().try_for_each(|from| {
                    let delivery = Delivery {
                        records: &from.routed[k],
                        scatters: from.scatters(batch),
                        check,
                        foreseen,
                        expects_repeats: pace.expects_repeats() && !are_new,
                    };
                    insert(shard, changes, &delivery)
                })
            },
        ))
    }

    /// The rows that the last `enter` added, from this range of its batch.
    pub(crate) fn arrivals(&mut self, range: Range<usize>) -> Result<Arrivals> {
        self.gatherers.clear();
        let noted = self
            .changes
            .iter_mut()
            .map(|changes| changes.arrivals.take().unwrap_or_default());
        Arrivals::new(noted.collect(), range)
    }

    /// Gives a range of the arrivals their f.
    pub(crate) fn set_f(&mut self, arrivals: &Arrivals, range: Range<usize>, f: &[f64]) {
        let (width, threads) = (self.table.width, self.table.threads_for(range.len() / 2));
        let owners = self
            .table
            .shards
            .iter_mut()
            .zip(&mut self.changes)
            .enumerate();
        parallel::map(threads, owners, |(k, (shard, changes))| {
            let rows = arrivals.in_shard((k, shard.len), range.clone());
            shard.set_all_f(rows, (f, width), &mut changes.extent);
        });
    }

    /// The log p of a range of the arrivals.
    pub(crate) fn log_p_of(&self, arrivals: &Arrivals, range: Range<usize>) -> Result<Vec<f64>> {
        let mut log_p = memory::filled(0.0, range.len())?;
        for (k, shard) in self.table.shards.iter().enumerate() {
            for (row, place) in arrivals.in_shard((k, shard.len), range.clone()) {
                log_p[place] = shard.rows[row].log_p;
            }
        }
        Ok(log_p)
    }

    /// Gives f its width, in a table that was empty and had no f when the transaction began.
    pub(crate) fn set_width(&mut self, width: usize) -> Result<()> {
        for (shard, changes) in self.table.shards.iter_mut().zip(&mut self.changes) {
            shard
                .wide
                .reserve(if width > 1 { shard.len * width } else { 0 })?;
            changes.extent.f = memory::filled(0.0, width)?;
            changes.discrepancy.f = memory::filled(0.0, width)?;
        }
        self.known.f = memory::filled(0.0, width)?;
        self.table.extent.f = memory::filled(0.0, width)?;
        self.table.discrepancy.f = memory::filled(0.0, width)?;
        self.table.width = width;
        Ok(())
    }

    /// Keeps the changes, and returns the number of draws with the earlier ones.
    pub(crate) fn commit(mut self) -> u64 {
        self.gatherers.clear();
        for (shard, changes) in self.table.shards.iter_mut().zip(self.changes.drain(..)) {
            self.table.discrepancy.merge(&changes.discrepancy);
            shard.trim(changes.undo.sizes);
            self.table
                .extent
                .include(changes.extent.log_p, &changes.extent.f);
        }
        MAX_DRAWS - self.room
    }
}

impl Drop for Transaction<'_> {
    fn drop(&mut self) {
        self.gatherers.clear();
        for (shard, changes) in self.table.shards.iter_mut().zip(&self.changes) {
            shard.roll_back(&changes.undo, self.table.width);
        }
    }
}

/// Of the threads' errors, the one at the earliest position.
fn first_error(results: Vec<Result<()>>) -> Result<()> {
    let errors = results.into_iter().filter_map(Result::err);
    let placed = errors.map(|mut error| (error.position_mut().map_or(usize::MAX, |at| *at), error));
    placed
        .min_by_key(|(position, _)| *position)
        .map_or(Ok(()), |(_, error)| Err(error))
}
