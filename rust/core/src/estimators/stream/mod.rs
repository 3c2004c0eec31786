//! Markov chains of any length, in bounded memory.
//!
//! Two structures hold all that is kept. [`Blocks`] has sums over every draw. With masses, a table
//! has the heaviest states, and [`Slices`] the visits to them in each stretch of time.

mod batch;
mod cap;
mod entries;
mod estimate;
mod folds;
mod join;
pub(crate) mod slices;
mod update;
mod walk;

pub use batch::Batch;
pub use estimate::StreamEstimate;

use self::slices::Slices;
use crate::accumulator::cap::Rank;
use crate::blocks::Blocks;
use crate::blocks::series::{Cell, Series};
use crate::error::refuse;
use crate::{Accumulator, Layout, Result, Settings, memory};

pub(crate) const MAX_CHAINS: usize = 1 << 24;

/// What every draw brings. The first fixes it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Form {
    pub(crate) layout: Option<Layout>,
    pub(crate) has_masses: bool,
    pub(crate) has_proposal: bool,
    pub(crate) n_features: usize,
}

/// The columns of the blocks are, with masses, log p, the parts of f and the state's mark, and
/// otherwise the parts of f alone; then under a proposal w and w·f; and last the features.
impl Form {
    pub(crate) fn width(&self) -> usize {
        self.layout.as_ref().map_or(0, Layout::width)
    }

    fn n_reviewed(&self) -> usize {
        self.width() + 2 * usize::from(self.has_masses)
    }

    fn weighted(&self) -> std::ops::Range<usize> {
        self.n_reviewed()..self.n_reviewed() + usize::from(self.has_proposal) * (1 + self.width())
    }

    pub(crate) fn n_columns(&self) -> usize {
        self.weighted().end + self.n_features
    }

    /// Multiplies the weights that some blocks hold by e to this power.
    fn scale_weights(&self, blocks: &mut Blocks, log_factor: f64) {
        let (chains, factor) = (blocks.chains.iter_mut(), log_factor.exp());
        for chain in chains.take_while(|_| self.has_proposal && log_factor < 0.0) {
            for row in chain.cells.chunks_exact_mut(self.n_columns()) {
                row[self.weighted()]
                    .iter_mut()
                    .for_each(|cell| cell.scale(factor));
            }
        }
    }

    /// Refuses draws that do not bring what earlier ones did.
    fn check_match(&self, new: &Self) -> Result<()> {
        let flags = |form: &Self| [("log_p", form.has_masses), ("log_q", form.has_proposal)];
        for ((name, before), (_, now)) in flags(self).into_iter().zip(flags(new)) {
            if before != now {
                let (here, earlier) = if now {
                    ("given", "absent")
                } else {
                    ("absent", "given")
                };
                refuse!(
                    "{name} is {here} here but {earlier} in earlier draws: give it with all the \
                     draws of an accumulator, or with none"
                );
            }
        }
        Layout::check_match(self.layout.as_ref(), new.layout.as_ref())?;
        if self.n_features != new.n_features {
            refuse!(
                "conditionals and zero_mean give {} features here but {} in earlier draws: give \
                 the same ones with all the draws of an accumulator",
                new.n_features,
                self.n_features
            );
        }
        Ok(())
    }

    /// Takes the labels of later draws, if the earlier ones had none.
    fn adopt_labels(&mut self, later: &Self) {
        let is_labelled = |form: &Self| form.layout.as_ref().is_some_and(|l| l.labels().is_some());
        if !is_labelled(self) && is_labelled(later) {
            self.layout = later.layout.clone();
        }
    }
}

/// Gathers the draws of some chains in order, and estimates from them at any time.
pub struct Stream {
    pub(crate) max_states: Option<usize>,
    /// It has no cap of its own, since the slices must follow each pruning.
    pub(crate) table: Accumulator,
    /// The least rank that the last pruning kept.
    pub(crate) floor: Option<Rank>,
    pub(crate) slices: Slices,
    pub(crate) form: Form,
    pub(crate) blocks: Blocks,
    pub(crate) n_draws: u64,
    /// The blocks hold each weight p/q over e to this power, which is the largest so far.
    pub(crate) log_scale: f64,
    /// What the caller needs to make later features as it made the first.
    pub scales: Vec<f64>,
}

impl Stream {
    /// An empty one. Of the settings, `compress` and `noisy` are not used.
    pub fn new(n_chains: usize, settings: Settings) -> Result<Self> {
        settings.check()?;
        if !(1..=MAX_CHAINS).contains(&n_chains) {
            refuse!("n_chains is {n_chains}: it must be from 1 to {MAX_CHAINS}");
        }
        let blocks = Blocks::of_stream(0, memory::filled(Series::new(1), n_chains)?);
        Ok(Self {
            max_states: settings.max_states,
            table: Accumulator::new(Settings {
                max_states: None,
                compress: false,
                noisy: false,
                ..settings
            })?,
            slices: Slices::new(slices::first_walkers(n_chains)?, &blocks, 0),
            floor: None,
            form: Form::default(),
            blocks,
            n_draws: 0,
            log_scale: f64::MIN,
            scales: Vec::new(),
        })
    }

    /// Those that it was made with.
    pub fn settings(&self) -> Settings {
        Settings {
            max_states: self.max_states,
            ..*self.table.settings()
        }
    }

    /// As [`Accumulator::set_log_p_step`].
    pub fn set_log_p_step(&mut self, step: Option<f64>) -> Result<()> {
        self.table.set_log_p_step(step)
    }

    /// The number of chains, those without draws included.
    pub fn n_chains(&self) -> usize {
        self.blocks.chains.len()
    }

    /// The number of draws in all.
    pub fn n_draws(&self) -> u64 {
        self.n_draws
    }

    /// The number of distinct states kept.
    pub fn n_states(&self) -> usize {
        self.table.n_states().min(self.cap())
    }

    /// The layout of f, or `None` if there is no f or no draw.
    pub fn layout(&self) -> Option<&Layout> {
        self.form.layout.as_ref()
    }

    /// The bytes of memory held.
    pub fn nbytes(&self) -> usize {
        let of_chain = |c: &Series| size_of::<Series>() + c.cells.capacity() * size_of::<Cell>();
        let blocks: usize = self.blocks.chains.iter().map(of_chain).sum();
        self.table.nbytes() + self.slices.nbytes() + blocks
    }

    /// A copy, or an error if memory runs out. The two share their counts until those change.
    pub fn try_clone(&self) -> Result<Self> {
        Ok(Self {
            table: self.table.try_clone()?,
            slices: self.slices.try_clone()?,
            form: self.form.clone(),
            blocks: self.blocks.part(self.blocks.width, |_| 0)?,
            scales: memory::copied(&self.scales)?,
            ..*self
        })
    }
}
