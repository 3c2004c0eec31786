//! Merging accumulators.

use super::columns::Columns;
use super::compress::Compressed;
use super::{Accumulator, Settings};
use crate::error::refuse;
use crate::{Error, Interrupt, Layout, MAX_DRAWS, Result};

impl Accumulator {
    /// Adds another accumulator's draws, as if they had all come here. On any error both are as
    /// they were.
    ///
    /// The two must have the same settings, unless `other` is empty or `self` is empty with the
    /// default ones. Only `threads` and `log_p_step` may differ, and the larger step holds.
    pub fn merge(&mut self, other: &Self, interrupt: &mut Interrupt) -> Result<()> {
        self.merge_or_fault(other, interrupt).map_err(Error::worded)
    }

    /// `merge`, with a bad state reported as a [`Fault`](crate::Fault).
    #[doc(hidden)]
    pub fn merge_or_fault(&mut self, other: &Self, interrupt: &mut Interrupt) -> Result<()> {
        if other.n_draws == 0 {
            return Ok(());
        }
        let Settings {
            threads,
            log_p_step,
            ..
        } = self.settings;
        let with_ours = |settings: Settings| Settings {
            threads,
            log_p_step,
            ..settings
        };
        if self.n_draws > 0 || self.settings != with_ours(Settings::default()) {
            check_settings(&self.settings, &other.settings)?;
        }
        let their_step = other.settings.log_p_step;
        if self.n_draws == 0 {
            let settings = with_ours(other.settings);
            let mut first = Self::shaped(settings, other.layout(), other.has_proposal())?;
            first.settings.log_p_step = log_p_step.into_iter().chain(their_step).reduce(f64::max);
            self.while_unchanged(|| first.absorb(other, interrupt))?;
            *self = first;
            return Ok(());
        }
        self.check_proposal(other.has_proposal())?;
        Layout::check_match(self.layout(), other.layout())?;
        if other.n_draws > MAX_DRAWS - self.n_draws {
            refuse!("together the accumulators hold more than 2^63 - 1 draws: check their counts");
        }
        self.prune_if_overfull()?;
        self.absorb(other, interrupt)?;
        self.settings.log_p_step = Settings::joint_step(log_p_step, their_step);
        Ok(())
    }

    fn absorb(&mut self, other: &Self, interrupt: &mut Interrupt) -> Result<()> {
        let (settings, if_disjoint) = (self.settings, self.table.len() + other.table.len());
        let kept = other.kept()?;
        let compressed = self.compressed.as_ref().map(Compressed::try_clone);
        let mut compressed = compressed.transpose()?;
        let mut transaction = self.begin(other.n_states())?;
        transaction.share_scale(other.table.extent());
        let mut columns = Columns::chunk(&other.table, other.n_states())?;
        for state in kept.states() {
            columns.push(state);
            if columns.is_full() {
                columns.enter(&mut transaction, &settings, interrupt)?;
            }
        }
        columns.enter(&mut transaction, &settings, interrupt)?;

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
        transaction.paused(|| interrupt.last_chance())?;
        transaction.commit();
        self.compressed = compressed;
        self.overflow.merge(kept.overflow);
        self.table.discrepancy.merge(&other.table.discrepancy);
        self.n_draws += other.n_draws;
        self.adopt_labels(other.layout());
        Ok(())
    }
}

impl Settings {
    /// The `log_p_step` of two shards together. That one is exact says nothing of the other.
    pub(super) fn joint_step(a: Option<f64>, b: Option<f64>) -> Option<f64> {
        match (a, b) {
            (Some(a), Some(b)) => Some(a.max(b)),
            _ => a.or(b).filter(|&step| step > 0.0),
        }
    }
}

pub(crate) fn check_settings(ours: &Settings, theirs: &Settings) -> Result<()> {
    let shown = |settings: &Settings| {
        [
            (
                "max_states",
                settings
                    .max_states
                    .map_or("None".into(), |cap| cap.to_string()),
            ),
            ("compress", settings.compress.to_string()),
            ("noisy", settings.noisy.to_string()),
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
