//! The numbers that a state keeps beside its row, in a noisy table or under a proposal.

use super::agreement::DrawCheck;
use crate::Result;
use crate::numerics::scatter;

/// What a state's extras hold: the target's log p, and then the scatter of f. Most hold nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Extras {
    /// The row's own log p is then the proposal's.
    pub(crate) has_target: bool,
    /// With any, the row's f is the mean over its draws.
    pub(crate) n_scatter: usize,
}

impl Extras {
    pub(super) const NONE: Self = Self {
        has_target: false,
        n_scatter: 0,
    };
    /// That of a noisy scalar f.
    pub(super) const NOISY: Self = Self {
        has_target: false,
        n_scatter: 1,
    };

    pub(crate) fn new(has_target: bool, is_noisy: bool, width: usize) -> Self {
        Self {
            has_target,
            n_scatter: if is_noisy { scatter::len(width) } else { 0 },
        }
    }

    #[inline(always)]
    pub(crate) fn len(self) -> usize {
        self.first_scatter() + self.n_scatter
    }

    #[inline(always)]
    pub(crate) fn is_noisy(self) -> bool {
        self.n_scatter > 0
    }

    #[inline(always)]
    pub(super) fn first_scatter(self) -> usize {
        usize::from(self.has_target)
    }

    /// Fills a new state's extras from the draw at `position`.
    #[inline(always)]
    pub(super) fn fill(
        self,
        numbers: &mut [f64],
        check: &DrawCheck,
        position: usize,
        scatter: &[f64],
    ) -> Result<()> {
        if self.has_target {
            numbers[0] = check.target_at(position)?;
        }
        for (j, sum) in numbers[self.first_scatter()..].iter_mut().enumerate() {
            *sum = scatter.get(j).copied().unwrap_or(0.0);
        }
        Ok(())
    }
}

/// The packed scatter of records that stand for several draws, by their position.
#[derive(Clone, Copy, Default)]
pub(super) struct Scatters<'a> {
    /// Empty if each record's draws all had one f.
    pub(super) numbers: &'a [f64],
    /// The position that the numbers start at.
    pub(super) first: usize,
}

impl<'a> Scatters<'a> {
    #[inline(always)]
    pub(super) fn of(self, position: usize, count: u64, n_scatter: usize) -> &'a [f64] {
        if n_scatter == 0 || count == 1 || self.numbers.is_empty() {
            return &[];
        }
        &self.numbers[(position - self.first) * n_scatter..][..n_scatter]
    }
}
