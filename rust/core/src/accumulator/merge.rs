//! Merging accumulators.

use super::compress::{self, Compressed};
use super::{Accumulator, Settings};
use crate::error::refuse;
use crate::table::{Batch, Row, Transaction};
use crate::{
    Draws, Error, Interrupt, Layout, MAX_DRAWS, Masses, Result, StateHash, States, memory,
};

/// About how many numbers go into the table at once.
const NUMBERS_PER_CHUNK: usize = 1 << 19;

impl Accumulator {
    /// Adds another accumulator's draws, as if they had all come here. On any error both are as
    /// they were.
    ///
    /// The two must have the same settings, threads aside, unless `other` is empty or `self` is
    /// empty with the default ones.
    pub fn merge(&mut self, other: &Self, interrupt: &mut Interrupt) -> Result<()> {
        self.merge_or_fault(other, interrupt).map_err(Error::worded)
    }

    /// `merge`, with a bad state reported as a [`Fault`](crate::Fault).
    #[doc(hidden)]
    pub fn merge_or_fault(&mut self, other: &Self, interrupt: &mut Interrupt) -> Result<()> {
        if other.n_draws == 0 {
            return Ok(());
        }
        let theirs = Settings {
            threads: self.settings.threads,
            ..other.settings
        };
        if self.n_draws > 0
            || self.settings
                != (Settings {
                    threads: theirs.threads,
                    ..Settings::default()
                })
        {
            check_settings(&self.settings, &theirs)?;
        }
        if self.n_draws == 0 {
            let mut first = Self::shaped(theirs, other.layout())?;
            first.absorb(other, interrupt)?;
            *self = first;
            return Ok(());
        }
        Layout::check_match(self.layout(), other.layout())?;
        if other.n_draws > MAX_DRAWS - self.n_draws {
            refuse!("together the accumulators hold more than 2^63 - 1 draws: check their counts");
        }
        self.prune_if_overfull()?;
        self.absorb(other, interrupt)
    }

    fn absorb(&mut self, other: &Self, interrupt: &mut Interrupt) -> Result<()> {
        let (tolerance, is_complex) = (self.tolerance(), self.stores_complex());
        let if_disjoint = self.table.len() + other.table.len();
        let kept = other.kept()?;
        let mut transaction =
            Transaction::begin(&mut self.table, other.n_states(), tolerance, is_complex)?;
        transaction.share_scale(other.table.extent());
        let mut columns = Columns::new(other.table.width(), other.n_states())?;
        for (row, f) in kept.states() {
            columns.push(row, f);
            if columns.is_full() {
                columns.enter(&mut transaction, &self.settings, interrupt)?;
            }
        }
        columns.enter(&mut transaction, &self.settings, interrupt)?;

        let mut compressed = self
            .compressed
            .as_ref()
            .map(Compressed::try_clone)
            .transpose()?;
        if let (Some(ours), Some(theirs)) = (&mut compressed, &other.compressed) {
            let shared = if_disjoint - transaction.table().len();
            if shared > 0 {
                refuse!(
                    "the compressed accumulators share {shared} states, whose f would count twice: \
                     route each state to one shard by its hash, or do not compress"
                );
            }
            ours.merge(theirs)?;
        }
        interrupt.last_chance()?;
        transaction.commit();
        self.compressed = compressed;
        self.overflow.merge(&kept.overflow);
        self.n_draws += other.n_draws;
        self.adopt_labels(other.layout());
        Ok(())
    }
}

fn check_settings(ours: &Settings, theirs: &Settings) -> Result<()> {
    let shown = |settings: &Settings| {
        [
            (
                "max_states",
                settings
                    .max_states
                    .map_or("None".into(), |cap| cap.to_string()),
            ),
            ("compress", settings.compress.to_string()),
            ("tolerance", format!("{:e}", settings.tolerance + 0.0)),
        ]
    };
    match shown(ours)
        .into_iter()
        .zip(shown(theirs))
        .find(|(ours, theirs)| ours != theirs)
    {
        Some(((name, ours), (_, theirs))) => refuse!(
            "{name} is {ours} in one accumulator and {theirs} in the other: make every shard with \
             the same settings"
        ),
        None => Ok(()),
    }
}

/// Rows from elsewhere, turned into the columns of a batch a chunk at a time.
pub(crate) struct Columns {
    hashes: Vec<StateHash>,
    counts: Vec<u64>,
    log_p: Vec<f64>,
    f: Vec<f64>,
}

impl Columns {
    pub(crate) fn new(width: usize, n_rows: usize) -> Result<Self> {
        let len = n_rows.min(NUMBERS_PER_CHUNK / (4 + width)).max(1);
        Ok(Self {
            hashes: memory::with_capacity(len)?,
            counts: memory::with_capacity(len)?,
            log_p: memory::with_capacity(len)?,
            f: memory::with_capacity(len * width)?,
        })
    }

    #[inline]
    pub(crate) fn push(&mut self, row: &Row, f: &[f64]) {
        self.hashes.push(row.hash);
        self.counts.push(row.count);
        self.log_p.push(row.log_p);
        self.f.extend(f.iter().copied());
    }

    pub(crate) fn is_full(&self) -> bool {
        self.hashes.len() == self.hashes.capacity()
    }

    /// Enters the rows, and makes room for more.
    pub(crate) fn enter(
        &mut self,
        transaction: &mut Transaction,
        settings: &Settings,
        interrupt: &mut Interrupt,
    ) -> Result<()> {
        let draws = Draws::new(
            States::hashes(&self.hashes),
            Masses::Log(self.log_p[..].into()),
        );
        let f = (!self.f.is_empty()).then(|| self.f[..].into());
        let batch = Batch::new(&draws.with_counts(&self.counts), f);
        transaction
            .enter(&batch, 0..self.hashes.len(), interrupt)
            .map_err(|error| match compress::explained(error, settings) {
                Error::Fault(mut fault) => {
                    fault.state = Some(self.hashes[fault.position]);
                    Error::Fault(fault)
                }
                other => other,
            })?;
        self.hashes.clear();
        self.counts.clear();
        self.log_p.clear();
        self.f.clear();
        interrupt.poll()
    }
}
