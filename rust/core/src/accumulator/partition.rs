//! Splitting a table by hash, and joining the pieces that belong to one partition.

use std::num::NonZeroU32;

use super::columns::Columns;
use super::{Accumulator, Settings, merge};
use crate::error::refuse;
use crate::table::{Batch, Discrepancy, Extent, Row};
use crate::{Draws, Error, Interrupt, Layout, Numbers, Result, memory};

/// Draws with the values of their f, if they have one.
pub type Valued<'a> = (Draws<'a>, Option<(Layout, Numbers<'a>)>);

impl Accumulator {
    /// Cuts the table into `n_pieces`, by [`StateHash::partition`](crate::StateHash::partition).
    ///
    /// A table that holds one partition of `coarse` gives the partitions of `coarse × n_pieces`
    /// that lie within it, so states can be routed in several small steps. For a whole table,
    /// `coarse` is 1.
    pub fn split(&self, coarse: NonZeroU32, n_pieces: NonZeroU32) -> Result<Vec<Columns>> {
        self.settings.check_unbounded()?;
        let Some(fine) = coarse.checked_mul(n_pieces) else {
            refuse!("there are 2^32 partitions or more: use fewer");
        };
        let place = |row: &Row| (row.hash.partition(fine.get()) % n_pieces) as usize;
        let kept = self.kept()?;
        let mut sizes = memory::filled(0, n_pieces.get() as usize)?;
        kept.states().for_each(|state| sizes[place(state.row)] += 1);
        let mut pieces = memory::with_capacity(sizes.len())?;
        for size in sizes {
            pieces.push(Columns::new(&self.table, size)?);
        }
        for state in kept.states() {
            pieces[place(state.row)].push(state);
        }
        Ok(pieces)
    }

    /// An accumulator of all these batches, and their common layout, which empty ones have too.
    ///
    /// A repeated state's f is judged by `scale` as well: the size of each real part of f over
    /// the states of other partitions. It may be empty. Positions in errors run across the batches.
    pub fn join(
        settings: Settings,
        batches: &[Valued],
        scale: &[f64],
        discrepancy: &Discrepancy,
        interrupt: &mut Interrupt,
    ) -> Result<(Self, Option<Layout>)> {
        settings.check()?;
        settings.check_unbounded()?;
        let first = batches.first().and_then(|(_, f)| f.as_ref());
        let has_proposal = (batches.first()).is_some_and(|(draws, _)| draws.target.is_some());
        let mut joined = Self::shaped(settings, first.map(|(layout, _)| layout), has_proposal)?;
        joined.table.discrepancy.merge(discrepancy);
        let elsewhere = Extent {
            log_p: f64::NEG_INFINITY,
            f: memory::copied(scale)?,
        };
        let mut start = 0;
        for batch in batches {
            let mut outcome = joined.enter(batch, &elsewhere, interrupt);
            if let Some(position) = outcome.as_mut().err().and_then(Error::position_mut) {
                *position += start;
            }
            outcome?;
            start += batch.0.states.len();
        }
        let layout = joined.layout.clone();
        if joined.n_draws == 0 {
            joined = Self::new(settings)?;
        }
        Ok((joined, layout))
    }

    fn enter(
        &mut self,
        (draws, f): &Valued,
        elsewhere: &Extent,
        interrupt: &mut Interrupt,
    ) -> Result<()> {
        let (layout, values) = f.as_ref().map(|(layout, values)| (layout, *values)).unzip();
        Layout::check_match(self.layout(), layout)?;
        self.check_proposal(draws.target.is_some())?;
        draws.checked_total(self.n_draws)?;
        let len = draws.states.len();
        if Some(values.map_or(0, |values| values.len())) != len.checked_mul(self.width()) {
            refuse!("f must have {} numbers for each draw", self.width());
        }
        let mut transaction = self.begin(len)?;
        transaction.share_scale(elsewhere);
        transaction.enter(&Batch::new(draws, values), 0..len, interrupt)?;
        self.n_draws = transaction.commit();
        self.adopt_labels(layout);
        Ok(())
    }

    /// What the tolerance has let through, which must travel with one of the pieces.
    pub fn summed_discrepancy(&self) -> &Discrepancy {
        &self.table.discrepancy
    }

    /// A number that tells these draws from others, whatever their order.
    pub fn checksum(&self) -> Result<u64> {
        let kept = self.kept()?;
        Ok(kept.states().fold(self.n_draws, |sum, state| {
            sum.wrapping_add(state.row.hash.low.wrapping_mul(state.row.count))
        }))
    }
}

impl Settings {
    /// The settings of two partitions together, if they may be joined.
    #[doc(hidden)]
    pub fn joined(&self, other: &Self) -> Result<Self> {
        merge::check_settings(self, other)?;
        Ok(Self {
            log_p_step: Self::joint_step(self.log_p_step, other.log_p_step),
            ..*self
        })
    }

    fn check_unbounded(&self) -> Result<()> {
        if self.max_states.is_some() || self.compress {
            refuse!(
                "a capped or compressed accumulator keeps sums that belong to no one state, so it \
                 has no partitions: merge it whole"
            );
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::StateHash;

    fn parts(number: u32) -> NonZeroU32 {
        NonZeroU32::new(number).unwrap()
    }

    fn rejoined(piece: &Columns) -> Accumulator {
        let batch = (piece.draws(), Some((Layout::scalar(), piece.f[..].into())));
        let (settings, discrepancy) = (Settings::default(), Discrepancy::default());
        let joined = Accumulator::join(
            settings,
            &[batch],
            &[],
            &discrepancy,
            &mut Interrupt::never(),
        );
        joined.unwrap().0
    }

    #[test]
    fn two_small_splits_route_as_one_large_one() {
        let mut whole = Accumulator::new(Settings::default()).unwrap();
        for i in 1..500 {
            let state = StateHash::of_text(i.to_string());
            whole.add(state, 0.0, &[i as f64], i).unwrap();
        }
        let in_steps: Vec<Columns> = (whole.split(parts(1), parts(3)).unwrap().iter())
            .flat_map(|third| rejoined(third).split(parts(3), parts(5)).unwrap())
            .collect();
        for (number, piece) in (0..).zip(&in_steps) {
            assert!(piece.hash.iter().all(|hash| hash.partition(15) == number));
            assert!(
                piece
                    .count
                    .iter()
                    .zip(&piece.f)
                    .all(|(&c, &f)| c as f64 == f)
            );
        }
        let total: u64 = in_steps.iter().flat_map(|piece| &piece.count).sum();
        assert_eq!(total, whole.n_draws());
    }

    #[test]
    fn bounded_accumulators_do_not_split() {
        let settings = Settings {
            max_states: Some(3),
            ..Settings::default()
        };
        let capped = Accumulator::new(settings).unwrap();
        assert!(capped.split(parts(1), parts(2)).is_err());
    }
}
