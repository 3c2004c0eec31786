//! An accumulator's whole batches, for code that runs in the middle of a change to it.
//!
//! A batch scheduler warns a job with a signal, whose handler saves. Handlers run whenever a long
//! update asks whether to stop, or inside a function f, and the update then holds the accumulator.

use scoped_tls_hkt::scoped_thread_local;

use super::Accumulator;
use super::compress::Compressed;
use crate::Result;
use crate::table::Transaction;

// Takes an accumulator's address. Changes nest when f updates another accumulator.
scoped_thread_local!(static VIEWS: for<'a> &'a (dyn Fn(usize) -> Option<Result<Accumulator>> + 'a));

/// Runs `work`, during which `view` gives the accumulator at this address as it was.
fn lending<R>(
    address: usize,
    view: &dyn Fn() -> Result<Accumulator>,
    work: impl FnOnce() -> R,
) -> R {
    let own = |wanted: usize| (wanted == address).then(view);
    match VIEWS.is_set() {
        true => {
            VIEWS.with(|outer| VIEWS.set(&|wanted| own(wanted).or_else(|| outer(wanted)), work))
        }
        false => VIEWS.set(&own, work),
    }
}

impl Accumulator {
    /// What tells this accumulator from others while it is changed.
    #[doc(hidden)]
    pub fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    /// A copy of the accumulator at this address, as it was before the change that this thread is
    /// making to it; or `None` if there is no such change.
    #[doc(hidden)]
    pub fn before_change(address: usize) -> Option<Result<Self>> {
        VIEWS.is_set().then(|| VIEWS.with(|view| view(address)))?
    }

    /// Runs work that leaves this accumulator alone, such as a change to a copy of it.
    #[doc(hidden)]
    pub fn while_unchanged<R>(&self, work: impl FnOnce() -> R) -> R {
        lending(self.address(), &|| self.try_clone(), work)
    }

    /// Starts a change to the table. The rest must stay as it is until that is committed.
    pub(crate) fn begin(&mut self, expected_draws: usize) -> Result<Transaction<'_>> {
        let (address, tolerance, is_complex) =
            (self.address(), self.tolerance(), self.stores_complex());
        let (settings, n_draws) = (self.settings, self.n_draws);
        let (layout, overflow, compressed) = (&self.layout, &self.overflow, &self.compressed);
        let mut transaction = Transaction::begin(
            &mut self.table,
            n_draws,
            expected_draws,
            tolerance,
            is_complex,
        )?;
        transaction.on_pause(Box::new(move |transaction, work| {
            let view = || {
                Ok(Self {
                    settings,
                    layout: layout.clone(),
                    n_draws,
                    table: transaction.table_before()?,
                    overflow: overflow.try_clone()?,
                    compressed: compressed.as_ref().map(Compressed::try_clone).transpose()?,
                })
            };
            lending(address, &view, work);
        }));
        Ok(transaction)
    }
}
