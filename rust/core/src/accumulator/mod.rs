//! The accumulator: a table, its settings, and what bounded memory keeps beside it.

pub(crate) mod cap;
pub(crate) mod columns;
mod committed;
pub(crate) mod compress;
pub(crate) mod merge;
pub(crate) mod partition;
mod update;

use self::cap::Overflow;
use self::compress::Compressed;
use crate::error::refuse;
use crate::numerics::rounding::{Levels, Rounding};
use crate::parallel::MAX_THREADS;
use crate::table::{Discrepancy, Extras, Shard, Table, Tolerance};
use crate::{Layout, Result, parallel};

/// Masses rounded more coarsely than this say nothing.
const MAX_LOG_P_STEP: f64 = 100.0;

/// How an [`Accumulator`] works. Start from `Settings::default()` and set fields.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// Keep only this many states, the largest by (log p, hash). Other draws count as in a plain mean.
    pub max_states: Option<usize>,
    /// Keep sums of f over bins of log p in place of each state's f.
    pub compress: bool,
    /// How far a repeated state's values may differ: absolute on log p, relative to its scale on f.
    pub tolerance: f64,
    /// The most threads to use. `None` takes every core, up to 16.
    pub threads: Option<usize>,
    /// Let f vary within a state, and keep each state's mean and scatter.
    pub noisy: bool,
    /// The step to which log p was rounded, or 0 if it is exact. `None` finds it from the values.
    pub log_p_step: Option<f64>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            max_states: None,
            compress: false,
            tolerance: 1e-4,
            threads: None,
            noisy: false,
            log_p_step: None,
        }
    }
}

impl Settings {
    pub(crate) fn check(&self) -> Result<()> {
        if !(self.tolerance >= 0.0 && self.tolerance.is_finite()) {
            refuse!(
                "tolerance is {}: it must be finite and not negative",
                self.tolerance
            );
        }
        if let Some(threads) = self
            .threads
            .filter(|threads| !(1..=MAX_THREADS).contains(threads))
        {
            refuse!("threads is {threads}: it must be from 1 to {MAX_THREADS}");
        }
        if let Some(step) = self
            .log_p_step
            .filter(|step| !(0.0..=MAX_LOG_P_STEP).contains(step))
        {
            refuse!(
                "log_p_step is {step}: give the step to which log p was rounded, from 0 to \
                 {MAX_LOG_P_STEP}, such as 0.01 for two decimals"
            );
        }
        if self.noisy && self.compress {
            refuse!(
                "noisy and compress do not combine, since compress keeps no state's own f to \
                 average: leave compress out, and set max_states if memory is short"
            );
        }
        if self.max_states == Some(0) {
            refuse!("max_states is 0: it must be at least 1");
        }
        if self.max_states.is_some() && self.compress {
            refuse!(
                "max_states and compress do not combine, since a state can be dropped only while \
                 its own f is kept: choose one"
            );
        }
        Ok(())
    }
}

/// Gathers draws, and estimates from them at any time.
///
/// Every change is made wholly or not at all.
///
/// ```
/// use sumwise_core::{Accumulator, Options, Settings, StateHash};
///
/// let mut draws = Accumulator::new(Settings::default())?;
/// draws.add(StateHash::of_text("A"), 2f64.ln(), &[0.0], 2)?;
/// draws.add(StateHash::of_text("B"), 0.0, &[1.0], 1)?;
/// let result = draws.estimate(&Options::default())?;
/// assert!((result.average.value[0] - 0.431_413_749_059_795).abs() < 1e-12);
/// # Ok::<(), sumwise_core::Error>(())
/// ```
pub struct Accumulator {
    settings: Settings,
    /// Fixed by the first draw.
    layout: Option<Layout>,
    pub(crate) n_draws: u64,
    pub(crate) table: Table,
    pub(crate) overflow: Overflow,
    pub(crate) compressed: Option<Compressed>,
}

impl Accumulator {
    /// An empty accumulator.
    pub fn new(settings: Settings) -> Result<Self> {
        settings.check()?;
        Self::shaped(settings, None, false)
    }

    /// An empty accumulator that is ready for an f of this layout, and for draws from a proposal.
    pub(crate) fn shaped(
        settings: Settings,
        layout: Option<&Layout>,
        has_proposal: bool,
    ) -> Result<Self> {
        if has_proposal && settings.compress {
            refuse!(
                "log_q and compress do not combine, since each state has a weight of its own: \
                 leave compress out, and set max_states if memory is short"
            );
        }
        let threads = settings.threads.unwrap_or_else(parallel::default_threads);
        let width = layout.map_or(0, Layout::width);
        let extras = Extras::new(has_proposal, settings.noisy, width);
        Ok(Self {
            settings,
            layout: layout.cloned(),
            n_draws: 0,
            table: Table::new(threads, settings.stored_width(width), extras)?,
            overflow: Overflow::new(&settings, width, has_proposal)?,
            compressed: Compressed::new(&settings, width)?,
        })
    }

    /// The settings that it was made with.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The layout of f, or `None` if there is no f or no draw.
    pub fn layout(&self) -> Option<&Layout> {
        self.layout.as_ref()
    }

    /// Whether its draws came from a proposal.
    pub fn has_proposal(&self) -> bool {
        self.table.extras().has_target
    }

    /// States the step to which log p was rounded, as [`Settings::log_p_step`] does.
    pub fn set_log_p_step(&mut self, log_p_step: Option<f64>) -> Result<()> {
        let settings = Settings {
            log_p_step,
            ..self.settings
        };
        settings.check()?;
        self.settings = settings;
        Ok(())
    }

    /// The number of draws, repeats included.
    pub fn n_draws(&self) -> u64 {
        self.n_draws
    }

    /// The number of distinct states kept.
    pub fn n_states(&self) -> usize {
        self.table
            .len()
            .min(self.settings.max_states.unwrap_or(usize::MAX))
    }

    /// The bytes of memory held.
    pub fn nbytes(&self) -> usize {
        let compressed = self.compressed.as_ref().map_or(0, Compressed::nbytes);
        self.table.nbytes() + self.overflow.nbytes() + compressed
    }

    /// A copy, or an error if memory runs out.
    pub fn try_clone(&self) -> Result<Self> {
        Ok(Self {
            settings: self.settings,
            layout: self.layout.clone(),
            n_draws: self.n_draws,
            table: self.table.try_clone()?,
            overflow: self.overflow.try_clone()?,
            compressed: self
                .compressed
                .as_ref()
                .map(Compressed::try_clone)
                .transpose()?,
        })
    }

    pub(crate) fn width(&self) -> usize {
        self.layout.as_ref().map_or(0, Layout::width)
    }

    pub(crate) fn tolerance(&self) -> Tolerance {
        Tolerance(self.settings.tolerance)
    }

    /// The rounding of log p, as stated or as its values show it.
    #[doc(hidden)]
    pub fn rounding(&self) -> Rounding {
        if let Some(step) = self.settings.log_p_step {
            return Rounding::stated(step);
        }
        let of_shard =
            |shard: &Shard| Levels::of((0..shard.rows().len()).map(|row| shard.target_log_p(row)));
        let mut levels = Levels::none();
        for part in parallel::map(
            self.table.threads_for(self.table.len()),
            self.table.shards(),
            of_shard,
        ) {
            levels.merge(&part);
        }
        Rounding::find(&levels)
    }

    /// The variance that the tolerance has left in each state's log p and f.
    #[doc(hidden)]
    pub fn discrepancy(&self) -> Discrepancy {
        let n_repeats = self.n_draws - self.table.len() as u64;
        self.table.discrepancy.variances(n_repeats)
    }

    /// Refuses draws from a proposal beside draws from p itself.
    fn check_proposal(&self, has_proposal: bool) -> Result<()> {
        let (here, before) = match (has_proposal, self.has_proposal()) {
            (true, false) => ("given", "absent"),
            (false, true) => ("absent", "given"),
            _ => return Ok(()),
        };
        refuse!(
            "log_q is {here} here but {before} in earlier draws: all the draws of an accumulator \
             must follow one distribution, so keep these in another"
        )
    }

    /// Whether the table's parts of f pair up as complex numbers.
    fn stores_complex(&self) -> bool {
        !self.settings.compress && self.layout.as_ref().is_some_and(Layout::is_complex)
    }

    /// Takes the labels of draws that were just added, if the earlier ones had none.
    fn adopt_labels(&mut self, layout: Option<&Layout>) {
        if self
            .layout
            .as_ref()
            .is_some_and(|ours| ours.labels().is_none())
            && layout.is_some_and(|theirs| theirs.labels().is_some())
        {
            self.layout = layout.cloned();
        }
    }
}

impl Settings {
    /// How many numbers the table keeps of each state's f: under `compress`, one fingerprint.
    pub(crate) fn stored_width(&self, width: usize) -> usize {
        if self.compress { width.min(1) } else { width }
    }
}
