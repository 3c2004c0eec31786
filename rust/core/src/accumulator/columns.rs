//! States as columns: the form in which they pass from one table to another.

use super::Settings;
use super::cap::State;
use super::compress;
use crate::table::{Batch, Extras, Table, Transaction};
use crate::{Draws, Error, Interrupt, Masses, Result, StateHash, States, memory};

/// About how many numbers go into a table at once.
const NUMBERS_PER_CHUNK: usize = 1 << 19;

/// Some of a table's states.
#[derive(Clone, Debug)]
pub struct Columns {
    /// Each state's hash.
    pub hash: Vec<StateHash>,
    /// How often it was drawn.
    pub count: Vec<u64>,
    /// Its log p.
    pub log_p: Vec<f64>,
    /// Its log q, if the draws came from a proposal.
    pub log_q: Option<Vec<f64>>,
    /// The real parts of its f, one state after another.
    pub f: Vec<f64>,
    /// Likewise the packed scatter of its f, if the table is noisy.
    pub scatter: Vec<f64>,
}

impl Columns {
    /// Room for this many of a table's states.
    pub(crate) fn new(table: &Table, len: usize) -> Result<Self> {
        let Extras {
            has_target,
            n_scatter,
        } = table.extras();
        Ok(Self {
            hash: memory::with_capacity(len)?,
            count: memory::with_capacity(len)?,
            log_p: memory::with_capacity(len)?,
            log_q: (has_target.then(|| memory::with_capacity(len))).transpose()?,
            f: memory::with_capacity(len * table.width())?,
            scatter: memory::with_capacity(len * n_scatter)?,
        })
    }

    /// Room for a chunk of so many states.
    pub(crate) fn chunk(table: &Table, n_states: usize) -> Result<Self> {
        let most = NUMBERS_PER_CHUNK / (4 + table.width() + table.extras().len());
        Self::new(table, n_states.min(most).max(1))
    }

    #[inline]
    pub(crate) fn push(&mut self, state: State) {
        let (row, f, extras) = (state.row, state.f, state.extras);
        self.hash.push(row.hash);
        self.count.push(row.count);
        self.f.extend(f.iter().copied());
        let (log_p, scatter) = match &mut self.log_q {
            Some(log_q) => {
                log_q.push(row.log_p);
                (extras[0], &extras[1..])
            }
            None => (row.log_p, extras),
        };
        self.log_p.push(log_p);
        self.scatter.extend(scatter.iter().copied());
    }

    pub(crate) fn is_full(&self) -> bool {
        self.hash.len() == self.hash.capacity()
    }

    pub(crate) fn draws(&self) -> Draws<'_> {
        let masses = Masses::Log(self.log_p[..].into());
        let draws = Draws::new(States::hashes(&self.hash), masses);
        let draws = draws.with_counts(&self.count).with_scatter(&self.scatter);
        (self.log_q.as_ref()).map_or(draws, |log_q| draws.with_proposal(log_q[..].into()))
    }

    /// Enters the states, and makes room for more.
    pub(crate) fn enter(
        &mut self,
        transaction: &mut Transaction,
        settings: &Settings,
        interrupt: &mut Interrupt,
    ) -> Result<()> {
        let f = (!self.f.is_empty()).then(|| self.f[..].into());
        transaction
            .enter(&Batch::new(&self.draws(), f), 0..self.hash.len(), interrupt)
            .map_err(|error| match compress::explained(error, settings) {
                Error::Fault(mut fault) => {
                    fault.state = Some(self.hash[fault.position]);
                    Error::Fault(fault)
                }
                other => other,
            })?;
        self.hash.clear();
        self.count.clear();
        let reals = [&mut self.log_p, &mut self.f, &mut self.scatter];
        reals
            .into_iter()
            .chain(&mut self.log_q)
            .for_each(Vec::clear);
        transaction.paused(|| interrupt.poll())
    }
}
