//! Counting a chain's visits, and noting which states each slice may teach.
//!
//! The draws on either side of a slice's edge resemble each other. So a stay teaches only if all
//! of it lies well inside one slice.

use std::hint::select_unpredictable;
use std::sync::Arc;

use super::slices::{Counts, MIN_LENGTH, Places, Record, SliceSet, Slices};
use crate::memory;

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
    fn around(draw: u64, slices: &Slices) -> Self {
        let mut length = slices.length;
        while length > MIN_LENGTH && draw < length / 2 * slices.per_group as u64 {
            length /= 2;
        }
        let (start, guard) = (draw & !(length - 1), (length / 4).min(8 + length / 32));
        Self {
            first: if start == 0 { 0 } else { start + guard },
            past_last: start + length - guard,
            end: start + length,
        }
    }
}

/// One slice, as it takes visits. A state that was dropped has no record.
struct Tally<'a> {
    records: &'a mut [Record],
    counts: &'a mut Counts,
    places: &'a mut Places,
    bit: SliceSet,
}

impl Tally<'_> {
    #[inline(always)]
    fn teach(&mut self, state: u32, teaches: bool) {
        if let Some(record) = self.records.get_mut(state as usize) {
            record.teachers |= select_unpredictable(teaches, self.bit, 0);
        }
    }

    #[inline(always)]
    fn visit(&mut self, state: u32, n: u64) {
        if let Some(record) = self.records.get_mut(state as usize) {
            record.visit(self.bit, self.counts, self.places, n);
        }
    }

    fn visit_and_teach(&mut self, states: &[u32]) {
        const AHEAD: usize = 16;
        for (i, &state) in states.iter().enumerate() {
            let later = states[(i + AHEAD).min(states.len() - 1)] as usize;
            memory::prefetch(
                self.records
                    .as_ptr()
                    .wrapping_add(later.min(self.records.len())),
            );
            self.visit(state, 1);
            self.teach(state, true);
        }
    }
}

impl Slices {
    /// Counts states, each `counts` times in a row, for a chain that has made `draw` draws so far
    /// and is in the state `stay`. Their slices must have room.
    #[inline]
    pub(super) fn walk(
        &mut self,
        chain: usize,
        mut draw: u64,
        mut stay: u32,
        states: &[u32],
        counts: Option<&[u64]>,
    ) {
        // The next entry, and its draws that are counted already.
        let (mut since, mut i, mut used) = (self.walkers[chain].since, 0, 0);
        let count = |i: usize| counts.map_or(1, |counts| counts[i]);
        let past_last = (0..states.len())
            .rfind(|&i| count(i) > 0)
            .map_or(0, |i| i + 1);
        while i < past_last {
            let (window, slice) = (Window::around(draw, self), self.of(chain, draw));
            let mut tally = Tally {
                records: &mut self.records,
                counts: Arc::get_mut(&mut self.counts[slice]).expect("room was made"),
                places: &mut self.places,
                bit: 1 << slice,
            };
            let mut may_hurry = counts.is_none() && states.len() > 1;
            while i < past_last && draw < window.end {
                if may_hurry && since >= window.first && draw < window.past_last {
                    let inside = &states[i..past_last.min(i + (window.past_last - draw) as usize)];
                    // Every stay but the last of these is known to end in time.
                    let len = inside
                        .iter()
                        .rposition(|&s| s != inside[inside.len() - 1])
                        .map_or(0, |j| j + 1);
                    if len > 0 {
                        tally.teach(stay, true);
                        tally.visit_and_teach(&inside[..len]);
                        (stay, i, draw) = (inside[len - 1], i + len, draw + len as u64);
                    }
                    may_hurry = false;
                }
                let n = (count(i) - used).min(window.end - draw);
                if n > 0 {
                    let moves = states[i] != stay;
                    tally.teach(
                        stay,
                        moves & (since >= window.first) & (draw <= window.past_last),
                    );
                    tally.visit(states[i], n);
                    (stay, since) = (states[i], select_unpredictable(moves, draw, since));
                }
                (draw, used) = (draw + n, used + n);
                if used == count(i) {
                    (i, used) = (i + 1, 0);
                }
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
            let (window, bit) = (Window::around(draw, self), 1 << self.of(chain, draw));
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
