//! Counting a chain's visits, and noting which states each slice may teach.
//!
//! The draws on either side of a slice's edge resemble each other. So a stay teaches only if all
//! of it lies well inside one slice.

use std::hint::select_unpredictable;
use std::sync::Arc;

use super::slices::{Slices, length_for};

/// Stands for a state that the cap has dropped.
pub(super) const DROPPED: u32 = u32::MAX;

/// The slice of a draw as it would be if its chain were the longest. How other chains were batched
/// then has no effect.
struct Window {
    /// The draws that teach.
    first: u64,
    past_last: u64,
    end: u64,
}

impl Window {
    #[inline]
    fn around(draw: u64, per_group: usize) -> Self {
        let length = length_for(draw + 1, per_group);
        let (start, guard) = (draw & !(length - 1), (length / 4).min(8 + length / 32));
        Self {
            first: if start == 0 { 0 } else { start + guard },
            past_last: start + length - guard,
            end: start + length,
        }
    }
}

impl Slices {
    /// Counts states with their numbers of draws, for a chain that has made `draw` so far and is
    /// in the state `stay`. Their slices must have room.
    #[inline(always)]
    pub(super) fn walk(
        &mut self,
        chain: usize,
        mut draw: u64,
        mut stay: u32,
        mut entries: impl Iterator<Item = (u32, u64)>,
    ) {
        let (mut since, mut next) = (self.walkers[chain].since, entries.next());
        while next.is_some() {
            let (window, slice) = (Window::around(draw, self.per_group), self.of(chain, draw));
            let counts = Arc::get_mut(&mut self.counts[slice]).expect("room was made");
            let (records, bit) = (&mut self.records[..], 1 << slice);
            while let Some((state, left)) = next.filter(|_| draw < window.end) {
                let (moves, n) = (state != stay, left.min(window.end - draw));
                let teaches = moves & (since >= window.first) & (draw <= window.past_last);
                if let Some(record) = records.get_mut(stay as usize) {
                    record.teachers |= select_unpredictable(teaches, bit, 0);
                }
                if let Some(record) = records.get_mut(state as usize) {
                    record.visit(bit, counts, &mut self.places, n);
                }
                (stay, since) = (state, select_unpredictable(moves, draw, since));
                draw += n;
                next = if n < left {
                    Some((state, left - n))
                } else {
                    entries.next()
                };
            }
        }
        self.walkers[chain].since = since;
    }

    /// Notes states that a chain of `n_draws` evaluated, in order, since it last did so.
    pub(super) fn score(&mut self, chain: usize, n_draws: u64, states: &[u32]) {
        let scored = &mut self.walkers[chain].scored;
        if scored[1] < n_draws {
            *scored = [scored[1], n_draws];
        }
        let (start, span, len) = (scored[0], scored[1] - scored[0], states.len() as u64);
        // With as many for each draw, each state's draw is known. Otherwise it is only about there.
        let margin = if len.is_multiple_of(span) {
            0
        } else {
            span.div_ceil(8)
        };
        for (i, &state) in states.iter().enumerate() {
            let draw = start + (i as u128 * u128::from(span) / u128::from(len)) as u64;
            let (window, bit) = (
                Window::around(draw, self.per_group),
                1 << self.of(chain, draw),
            );
            let is_inside = |by: u64| draw >= window.first + by && draw + by < window.past_last;
            self.n_unplaced += u64::from(is_inside(0) && !is_inside(margin));
            if let Some(record) = self.records.get_mut(state as usize) {
                record.teachers |= if is_inside(margin) { bit } else { 0 };
                record.scorers |= 1 << self.walkers[chain].group;
            }
        }
        self.n_scored += len;
    }
}
