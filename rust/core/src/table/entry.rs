//! What one draw does to its state: it makes a new row, or it is checked and counted as a repeat.

use super::agreement::{DrawCheck, is_sound, is_sound_f};
use super::undo::Changes;
use super::{Extras, Row, check_f};
use crate::Result;
use crate::numerics::scatter::{self, Group};

/// One or more draws of a state, with all that the batch says of them.
pub(super) struct Draw<'a> {
    pub(super) row: &'a Row,
    pub(super) position: usize,
    /// Empty if the batch has no f.
    pub(super) f: &'a [f64],
    pub(super) scatter: &'a [f64],
}

/// A state's place in its shard.
pub(super) struct Entry<'a> {
    pub(super) number: usize,
    pub(super) log_p: f64,
    pub(super) count: &'a mut u64,
    /// Empty if the batch has no f.
    pub(super) f: &'a mut [f64],
    pub(super) extras: Extras,
    pub(super) extra_numbers: &'a mut [f64],
}

impl Entry<'_> {
    /// Checks a new state, whose row is a copy of the draw's, and fills in the rest.
    #[inline(always)]
    pub(super) fn begin(self, draw: &Draw, check: &DrawCheck, changes: &mut Changes) -> Result<()> {
        if !is_sound(draw.row) {
            check.check_new(draw.position, draw.row.log_p, draw.f)?;
        }
        if draw.f.len() > 1 {
            // The copy is checked, since another thread could refill the caller's array.
            self.f.copy_from_slice(draw.f);
            check_f(draw.position, self.f)?;
            changes.extent.include(self.log_p, self.f);
        }
        (self.extras).fill(self.extra_numbers, check, draw.position, draw.scatter)?;
        if let Some(arrivals) = &mut changes.arrivals {
            arrivals.push(draw.position);
        }
        Ok(())
    }

    /// Refuses a repeat that disagrees with the state, and notes what the tolerance lets through.
    #[inline(always)]
    pub(super) fn check(
        &self,
        draw: &Draw,
        check: &DrawCheck,
        changes: &mut Changes,
    ) -> Result<()> {
        let (tolerance, is_noisy) = (check.tolerance, self.extras.is_noisy());
        let Row { count, log_p, .. } = *draw.row;
        // The system's comparison finds the usual case with the widest instructions.
        let f_differs = !is_noisy && bytes(self.f) != bytes(draw.f);
        let f_passes = match is_noisy {
            true => is_sound_f(draw.f),
            false => !f_differs || tolerance.f_plainly_agrees(self.f, draw.f),
        };
        if !(f_passes && tolerance.log_p_plainly_agrees(self.log_p, log_p)) {
            let expected_f = if is_noisy { draw.f } else { &*self.f };
            check.check_repeat(draw.position, (self.log_p, expected_f), (log_p, draw.f))?;
        }
        changes.discrepancy.add_log_p(count, self.log_p, log_p);
        if f_differs {
            changes.discrepancy.add_f(count, self.f, draw.f);
        }
        if self.extras.has_target {
            let given = check.repeated_target_at(draw.position, self.extra_numbers[0])?;
            changes
                .discrepancy
                .add_log_p(count, self.extra_numbers[0], given);
        }
        Ok(())
    }

    /// Adds a repeat that agrees with the state.
    #[inline(always)]
    pub(super) fn add(self, draw: &Draw, changes: &mut Changes) {
        let noisy = (self.extras.is_noisy()).then_some((&*self.f, &*self.extra_numbers));
        changes.undo.note(self.number, *self.count, noisy);
        if self.extras.is_noisy() {
            let new = Group {
                count: draw.row.count,
                mean: draw.f,
                scatter: draw.scatter,
            };
            let kept_scatter = &mut self.extra_numbers[self.extras.first_scatter()..];
            scatter::pool(*self.count, self.f, kept_scatter, &new);
        }
        *self.count += draw.row.count;
    }
}

#[inline(always)]
fn bytes(reals: &[f64]) -> &[u8] {
    bytemuck::cast_slice(reals)
}
