//! Adding draws.

use std::ops::Range;

use super::Accumulator;
use super::cap::Overflow;
use super::compress::{self, Compressed};
use crate::draws::Function;
use crate::error::refuse;
use crate::table::{Arrivals, Batch, Row, Transaction, check_f, is_sound_f};
use crate::{
    Draws, Error, Interrupt, Layout, MAX_DRAWS, Masses, Numbers, Quantity, Result, StateHash,
    States, memory,
};

/// About how many real parts of f are held at once, outside the table.
const PARTS_PER_CHUNK: usize = 1 << 23;

/// The states in the first call of a function whose width is unknown and may be huge.
const FIRST_COMPRESSED_CHUNK: usize = 64;

impl Accumulator {
    /// Adds `count` draws of one state. `f` holds its real parts, and is empty if there is no f.
    pub fn add(&mut self, state: StateHash, log_p: f64, f: &[f64], count: u64) -> Result<()> {
        if self.try_add(state, log_p, f, count)? {
            return Ok(());
        }
        let layout = match self
            .layout
            .as_ref()
            .filter(|layout| layout.width() == f.len())
        {
            Some(layout) => layout.clone(),
            None if f.len() <= 1 => Layout::scalar(),
            None => Layout::new(vec![f.len()], false, None)?,
        };
        let (state, log_p, count) = ([state], [log_p], [count]);
        let draws = Draws::new(States::hashes(&state), Masses::Log(log_p[..].into()));
        let f = if f.is_empty() {
            Quantity::None
        } else {
            Quantity::Values(&layout, f.into())
        };
        self.update(&draws.with_counts(&count), f, &mut Interrupt::never())
    }

    /// The common case of `add`, without a transaction. Says whether it applied.
    #[inline]
    fn try_add(&mut self, hash: StateHash, log_p: f64, f: &[f64], count: u64) -> Result<bool> {
        let is_simple = self.n_draws > 0
            && f.len() <= 1
            && f.len() == self.table.width()
            && !self.settings.compress
            && self.table.extras().len() == 0
            && !self.is_overfull()
            && (1..=MAX_DRAWS - self.n_draws).contains(&count);
        let row = Row {
            hash,
            count,
            log_p,
            f: f.first().copied().unwrap_or(0.0),
        };
        let added = is_simple && self.table.try_add(row, self.tolerance())?;
        self.n_draws += if added { count } else { 0 };
        Ok(added)
    }

    /// Adds a batch of draws. On any error the accumulator is as it was.
    pub fn update(&mut self, draws: &Draws, f: Quantity, interrupt: &mut Interrupt) -> Result<()> {
        self.update_or_fault(draws, f, None, interrupt)
            .map_err(Error::worded)
    }

    /// `update`, with a bad draw reported as a [`Fault`](crate::Fault).
    ///
    /// `numbers` gets the number of each draw's state, for a [`Trace`](crate::chains::Trace).
    #[doc(hidden)]
    pub fn update_or_fault(
        &mut self,
        draws: &Draws,
        mut f: Quantity,
        numbers: Option<&mut [u32]>,
        interrupt: &mut Interrupt,
    ) -> Result<()> {
        let (len, total) = (draws.states.len(), draws.checked_total(self.n_draws)?);
        if numbers.as_ref().is_some_and(|numbers| numbers.len() != len) {
            refuse!("numbers and states differ in length: give one for each draw");
        }
        if total == 0 {
            return Ok(());
        }
        let layout = match f {
            Quantity::Function(_) if self.settings.noisy => refuse!(
                "f is a function, which is called once for each state, but with noisy every draw \
                 needs its own f: pass its values"
            ),
            Quantity::Values(layout, values) => {
                if Some(values.len()) != len.checked_mul(layout.width()) {
                    refuse!(
                        "f has {} numbers: give {} for each draw",
                        values.len(),
                        layout.width()
                    );
                }
                Some(layout)
            }
            _ => None,
        };
        let has_proposal = draws.target.is_some();
        if self.n_draws > 0 {
            self.check_proposal(has_proposal)?;
            match f {
                Quantity::Function(_) if self.layout.is_some() => {}
                Quantity::Function(_) => Layout::check_match(None, Some(&Layout::scalar()))?,
                _ => Layout::check_match(self.layout(), layout)?,
            }
        }
        // A transaction cannot undo the first draw's layout, nor the pruning between the steps of
        // a capped batch. Both work on a copy, which is empty or no larger than the cap.
        if self.n_draws == 0 || len > self.draws_per_step() {
            let mut copy = match self.n_draws {
                0 => Self::shaped(self.settings, layout, has_proposal)?,
                _ => self.try_clone()?,
            };
            self.while_unchanged(|| copy.take_steps(draws, &mut f, numbers, interrupt))?;
            if copy.n_draws > 0 {
                *self = copy;
            }
        } else {
            self.take_steps(draws, &mut f, numbers, interrupt)?;
        }
        self.adopt_labels(layout);
        Ok(())
    }

    fn take_steps(
        &mut self,
        draws: &Draws,
        f: &mut Quantity,
        mut numbers: Option<&mut [u32]>,
        interrupt: &mut Interrupt,
    ) -> Result<()> {
        let fingerprints;
        let stored = match *f {
            Quantity::Values(layout, values) if self.settings.compress => {
                let find = || fingerprints_of(draws, values, layout.width(), interrupt);
                fingerprints = self.while_unchanged(find)?;
                Some(fingerprints[..].into())
            }
            Quantity::Values(_, values) => Some(values),
            _ => None,
        };
        let (batch, len, step) = (
            Batch::new(draws, stored),
            draws.states.len(),
            self.draws_per_step(),
        );
        for start in (0..len).step_by(step) {
            self.prune_if_overfull()?;
            self.take_step(
                &batch,
                start..len.min(start.saturating_add(step)),
                f,
                numbers.as_deref_mut(),
                interrupt,
            )?;
        }
        Ok(())
    }

    fn take_step(
        &mut self,
        batch: &Batch,
        range: Range<usize>,
        f: &mut Quantity,
        numbers: Option<&mut [u32]>,
        interrupt: &mut Interrupt,
    ) -> Result<()> {
        let settings = self.settings;
        let compressed = self.compressed.as_ref().map(Compressed::try_clone);
        let mut compressed = compressed.transpose()?;
        let mut function_layout = match f {
            Quantity::Function(_) => self.layout.clone(),
            _ => None,
        };
        let mut transaction = self.begin(range.len())?;
        if compressed.is_some() || matches!(f, Quantity::Function(_)) {
            transaction.note_arrivals();
        }
        if let Some(numbers) = numbers {
            transaction.note_numbers(numbers);
        }
        let entered = transaction.enter(batch, range.clone(), interrupt);
        entered.map_err(|error| compress::explained(error, &settings))?;

        let mut overflow = None;
        match (f, &mut compressed) {
            (Quantity::Function(function), _) => {
                let arrivals = transaction.arrivals(range.clone())?;
                let (positions, mut first) = (&arrivals.positions, 0);
                while first < positions.len() {
                    let most = match &function_layout {
                        Some(layout) => PARTS_PER_CHUNK.div_ceil(layout.width()),
                        None if settings.compress => FIRST_COMPRESSED_CHUNK,
                        None => PARTS_PER_CHUNK,
                    };
                    let chunk = first..positions.len().min(first + most);
                    let (layout, values) =
                        transaction.paused(|| call(function, &positions[chunk.clone()]))?;
                    let width = layout.width();
                    if function_layout.is_none() {
                        // Only in the empty copy that takes the first batch.
                        transaction.set_width(settings.stored_width(width))?;
                        overflow = Some(Overflow::new(
                            &settings,
                            width,
                            batch.draws.target.is_some(),
                        )?);
                        compressed = Compressed::new(&settings, width)?;
                        function_layout = Some(layout.clone());
                    }
                    Layout::check_match(function_layout.as_ref(), Some(&layout))?;
                    first = chunk.end;
                    store(
                        &mut transaction,
                        compressed.as_mut(),
                        &arrivals,
                        chunk,
                        &values,
                    )?;
                }
                if let Some(compressed) = &mut compressed {
                    compressed.plain = None;
                }
            }
            (Quantity::Values(layout, values), Some(compressed)) => {
                let width = layout.width();
                let arrivals = transaction.arrivals(range.clone())?;
                let most = PARTS_PER_CHUNK.div_ceil(width);
                for (first, chunk) in (0..).step_by(most).zip(arrivals.positions.chunks(most)) {
                    let mut rows = memory::filled(0.0, chunk.len() * width)?;
                    for (row, position) in rows.chunks_exact_mut(width).zip(chunk) {
                        values.copy_into(position * width, row);
                    }
                    store(
                        &mut transaction,
                        Some(compressed),
                        &arrivals,
                        first..first + chunk.len(),
                        &rows,
                    )?;
                    transaction.paused(|| interrupt.poll())?;
                }
                transaction
                    .paused(|| compressed.add_to_plain(*values, batch.draws.counts, interrupt))?;
            }
            _ => {}
        }

        transaction.paused(|| match range.end == batch.draws.states.len() {
            true => interrupt.last_chance(),
            false => interrupt.poll(),
        })?;
        self.n_draws = transaction.commit();
        if let Some(overflow) = overflow {
            (self.layout, self.overflow) = (function_layout, overflow);
        }
        self.compressed = compressed;
        Ok(())
    }
}

fn call(function: &mut Function, positions: &[usize]) -> Result<(Layout, Vec<f64>)> {
    let (layout, values) = function(positions)?;
    if values.len() != positions.len() * layout.width() {
        refuse!(
            "f returned {} numbers for {} states: return one value a state",
            values.len(),
            positions.len()
        );
    }
    Ok((layout, values))
}

/// Keeps the f of a range of the arrivals: in their rows, or else in the bins.
fn store(
    transaction: &mut Transaction,
    compressed: Option<&mut Compressed>,
    arrivals: &Arrivals,
    range: Range<usize>,
    values: &[f64],
) -> Result<()> {
    let positions = &arrivals.positions[range.clone()];
    let rows = || values.chunks_exact(values.len() / positions.len());
    if !is_sound_f(values) {
        (positions.iter().zip(rows())).try_for_each(|(&position, f)| check_f(position, f))?;
    }
    let Some(compressed) = compressed else {
        transaction.set_f(arrivals, range, values);
        return Ok(());
    };
    let fingerprints = memory::collected(rows().map(compress::fingerprint))?;
    transaction.set_f(arrivals, range.clone(), &fingerprints);
    let logs = transaction.log_p_of(arrivals, range)?;
    for ((&position, &log_p), &fingerprint) in positions.iter().zip(&logs).zip(&fingerprints) {
        check_f(position, &[fingerprint])?;
        if log_p.abs() > compress::MAX_LOG_P {
            let problem = format!("is {log_p:e}, too large to compress: subtract a constant");
            return Err(Error::Draw {
                argument: "log_p",
                position,
                problem,
            });
        }
    }
    compressed.add_states(&mut memory::collected(logs.into_iter().zip(rows()))?)
}

fn fingerprints_of(
    draws: &Draws,
    f: Numbers,
    width: usize,
    interrupt: &mut Interrupt,
) -> Result<Vec<f64>> {
    let mut fingerprints = memory::filled(0.0, draws.states.len())?;
    let mut scratch = memory::filled(0.0, width)?;
    let between_polls = PARTS_PER_CHUNK.div_ceil(width);
    for (i, fingerprint) in fingerprints.iter_mut().enumerate() {
        if draws.counts.is_none_or(|counts| counts[i] > 0) {
            let row = f.read(i * width..(i + 1) * width, &mut scratch);
            check_f(i, row)?;
            *fingerprint = compress::fingerprint(row);
        }
        if (i + 1) % between_polls == 0 {
            interrupt.poll()?;
        }
    }
    Ok(fingerprints)
}
