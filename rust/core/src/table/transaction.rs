//! Batches that enter the table wholly or not at all.

use std::ops::Range;

use super::agreement::DrawCheck;
use super::gather::Gatherer;
use super::insert::{Ledger, insert};
use super::tally::MAX_STRETCH;
use super::{Batch, Extent, Slippage, Table, Tolerance, check_f};
use crate::error::refuse;
use crate::{Error, Interrupt, MAX_DRAWS, Result, memory, parallel};

/// The records that a thread should gather in a round: enough to repay starting it, and few
/// enough to stay in cache.
const RECORDS_PER_STRETCH: usize = 1 << 15;

/// The most input that a thread reads in a round, so that interrupts are heard.
const BYTES_PER_STRETCH: usize = 32 << 20;

/// Less work than this, in bytes read, is done sooner by one thread.
const MIN_BYTES_TO_SHARE: usize = 512 << 10;

/// With fewer draws for a shard, trimming it afterwards would cost more than huge pages save.
const MIN_DRAWS_TO_GROW_AMPLY: usize = 1 << 16;

/// Changes to a table, which are undone unless committed.
pub(crate) struct Transaction<'a> {
    table: &'a mut Table,
    ledgers: Vec<Ledger>,
    gatherers: Vec<Gatherer>,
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

/// A row that a batch added, and the first position of its state.
#[derive(Clone, Copy)]
pub(crate) struct Arrival {
    pub(crate) position: usize,
    shard: u32,
    row: u32,
}

impl<'a> Transaction<'a> {
    pub(crate) fn begin(
        table: &'a mut Table,
        earlier_draws: u64,
        expected_draws: usize,
        tolerance: Tolerance,
        is_complex: bool,
    ) -> Result<Self> {
        let share = expected_draws / table.shards.len();
        let mut ledgers = memory::with_capacity(table.shards.len())?;
        for shard in &table.shards {
            let (undo, extent) = (
                shard.begin(share, table.width)?,
                Extent::empty(table.width)?,
            );
            ledgers.push(Ledger {
                undo,
                extent,
                slippage: Slippage::none(table.width)?,
                grows_amply: share >= MIN_DRAWS_TO_GROW_AMPLY,
                arrivals: None,
            });
        }
        let known = table.extent.clone();
        Ok(Self {
            table,
            ledgers,
            gatherers: Vec::new(),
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
        for (shard, ledger) in table.shards.iter_mut().zip(&self.ledgers) {
            shard.roll_back(&ledger.undo, table.width);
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
        self.ledgers
            .iter_mut()
            .for_each(|ledger| ledger.arrivals = Some(Vec::new()));
    }

    /// Enters a range of a batch's draws. An error names the first bad one.
    pub(crate) fn enter(
        &mut self,
        batch: &Batch,
        mut range: Range<usize>,
        interrupt: &mut Interrupt,
    ) -> Result<()> {
        let check = DrawCheck {
            batch,
            tolerance: self.tolerance,
            known: &self.known,
            is_complex: self.is_complex,
        };
        let (n_shards, width) = (self.table.shards.len(), self.table.width);
        let annex = self.table.annex();
        let scatter = batch.draws.scatter;
        if scatter.is_some_and(|all| all.len() != batch.draws.states.len() * annex.n_scatter) {
            refuse!("the scatter of f does not fit the states: pass what a noisy table gave");
        }
        let bytes_per_draw = batch.draws.states.bytes_per_state() + 8 * (width + 2 + annex.len());
        let longest = (BYTES_PER_STRETCH / bytes_per_draw).clamp(1, MAX_STRETCH);
        let threads_for =
            |items: usize| (1 + items * bytes_per_draw / MIN_BYTES_TO_SHARE).min(n_shards);
        let mut stretch = RECORDS_PER_STRETCH.min(longest);
        while !range.is_empty() {
            let threads = threads_for(range.len());
            let share = stretch.min(range.len().div_ceil(threads));
            if self.gatherers.len() < threads {
                self.gatherers
                    .resize_with(threads, || Gatherer::new(n_shards));
            }
            let gatherers = &mut self.gatherers[..threads];
            let bound = |k: usize| range.end.min(range.start + k * share);
            first_error(parallel::map(
                threads,
                gatherers.iter_mut().enumerate(),
                |(k, gatherer)| gatherer.gather(batch, width, annex, bound(k)..bound(k + 1)),
            ))?;

            for gatherer in &*gatherers {
                let Some(room) = self.room.checked_sub(gatherer.n_draws) else {
                    refuse!("counts changed while they were read: pass a copy");
                };
                self.room = room;
            }
            let n_records: usize = gatherers.iter().map(Gatherer::n_records).sum();
            let owners = self
                .table
                .shards
                .iter_mut()
                .zip(&mut self.ledgers)
                .enumerate();
            first_error(parallel::map(
                threads_for(2 * n_records),
                owners,
                |(k, (shard, ledger))| {
                    gatherers.iter().try_for_each(|from| {
                        insert(shard, ledger, &check, &from.routed[k], from.scatters(batch))
                    })
                },
            ))?;

            let draws_per_record = (threads * share) as f64 / n_records.max(1) as f64;
            stretch = longest.min((RECORDS_PER_STRETCH as f64 * draws_per_record) as usize);
            range.start = bound(threads);
            if !range.is_empty() {
                self.paused(|| interrupt.poll())?;
            }
        }
        Ok(())
    }

    /// The rows that the last `enter` added, in order of position.
    pub(crate) fn arrivals(&mut self) -> Result<Vec<Arrival>> {
        let mut all = Vec::new();
        for (number, (shard, ledger)) in self.table.shards.iter().zip(&mut self.ledgers).enumerate()
        {
            let positions = ledger.arrivals.take().unwrap_or_default();
            all.try_reserve_exact(positions.len())?;
            let rows = (shard.len - positions.len()) as u32..;
            all.extend(
                positions
                    .into_iter()
                    .zip(rows)
                    .map(|(position, row)| Arrival {
                        position,
                        shard: number as u32,
                        row,
                    }),
            );
        }
        all.sort_unstable_by_key(|arrival| arrival.position);
        Ok(all)
    }

    pub(crate) fn log_p_of(&self, arrival: Arrival) -> f64 {
        self.table.shards[arrival.shard as usize].rows[arrival.row as usize].log_p
    }

    /// Gives a new row its f, which came after the draws did.
    pub(crate) fn set_f(&mut self, arrival: Arrival, f: &[f64]) -> Result<()> {
        check_f(arrival.position, f)?;
        self.table.shards[arrival.shard as usize].set_f(arrival.row as usize, f);
        self.ledgers[arrival.shard as usize]
            .extent
            .include(f64::NEG_INFINITY, f);
        Ok(())
    }

    /// Gives f its width, in a table that was empty and had no f when the transaction began.
    pub(crate) fn set_width(&mut self, width: usize) -> Result<()> {
        for (shard, ledger) in self.table.shards.iter_mut().zip(&mut self.ledgers) {
            shard
                .wide
                .reserve(if width > 1 { shard.len * width } else { 0 })?;
            ledger.extent.f = memory::filled(0.0, width)?;
            ledger.slippage.f = memory::filled(0.0, width)?;
        }
        self.known.f = memory::filled(0.0, width)?;
        self.table.extent.f = memory::filled(0.0, width)?;
        self.table.slippage.f = memory::filled(0.0, width)?;
        self.table.width = width;
        Ok(())
    }

    /// Keeps the changes, and returns the number of draws with the earlier ones.
    pub(crate) fn commit(mut self) -> u64 {
        for (shard, ledger) in self.table.shards.iter_mut().zip(self.ledgers.drain(..)) {
            self.table.slippage.merge(&ledger.slippage);
            if ledger.grows_amply {
                shard.trim();
            }
            self.table
                .extent
                .include(ledger.extent.log_p, &ledger.extent.f);
        }
        MAX_DRAWS - self.room
    }
}

impl Drop for Transaction<'_> {
    fn drop(&mut self) {
        self.gatherers.clear();
        for (shard, ledger) in self.table.shards.iter_mut().zip(&self.ledgers) {
            shard.roll_back(&ledger.undo, self.table.width);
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
