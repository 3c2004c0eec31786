//! A trace's chains laid end to end, so that a fold is a range of draws.

use std::ops::Range;

use foldhash::HashSet;

use super::folds::{self, Cut, MIN_FOLDS};
use super::runs::{Place, Runs};
use super::trace::{Segment, Trace};
use crate::error::refuse;
use crate::{Result, memory, parallel};

pub(super) struct Chain {
    /// Its draws on the timeline. There is at least one.
    pub(super) draws: Range<usize>,
    /// False for an accumulator, which cannot be cut into blocks.
    is_ordered: bool,
    /// False too for a histogram of distinct states, whose order need not be that of time.
    pub(super) is_timed: bool,
}

/// A segment in its place on the timeline.
struct Placed<'a> {
    store: &'a Runs,
    runs: Range<usize>,
    draws: Range<usize>,
}

pub(super) struct Timeline<'a> {
    pub(super) chains: Vec<Chain>,
    segments: Vec<Placed<'a>>,
    pub(super) n_runs: usize,
}

impl<'a> Timeline<'a> {
    pub(super) fn new(trace: &'a Trace) -> Result<Self> {
        let mut sorted: Vec<&Segment> = memory::collected(trace.segments.iter())?;
        sorted.sort_by_key(|segment| segment.chain);
        let (mut chains, mut segments) = (Vec::new(), memory::with_capacity(sorted.len())?);
        let mut end = 0usize;
        for chain in sorted.chunk_by(|a, b| a.chain == b.chain) {
            let (start, is_ordered) = (end, chain[0].is_ordered);
            for segment in chain {
                let length = usize::try_from(segment.n_draws).ok();
                let Some(next) = length.and_then(|length| end.checked_add(length)) else {
                    refuse!("the chains hold too many draws for this platform: check the counts");
                };
                segments.push(Placed {
                    store: &trace.stores[segment.store],
                    runs: segment.runs.clone(),
                    draws: std::mem::replace(&mut end, next)..next,
                });
            }
            chains.try_reserve(1)?;
            chains.push(Chain {
                draws: start..end,
                is_ordered,
                is_timed: is_ordered && !is_histogram(trace, chain)?,
            });
        }
        folds::check_draws(end as u64)?;
        Ok(Self {
            chains,
            n_runs: segments.iter().map(|segment| segment.runs.len()).sum(),
            segments,
        })
    }

    /// The draws of each fold, with each chain first cut into pieces that count as chains.
    pub(super) fn folds(&self, cut: Cut) -> Result<Vec<Range<usize>>> {
        let (mut lengths, total) = (Vec::new(), self.n_draws());
        for chain in &self.chains {
            let share = chain.draws.len() as f64 / total as f64;
            let pieces = if chain.is_timed {
                cut.pieces(share, 1)
            } else {
                1
            };
            let pieces = pieces.clamp(1, chain.draws.len());
            lengths.try_reserve(pieces)?;
            lengths.extend(parallel::split(chain.draws.clone(), pieces).map(|piece| piece.len()));
        }
        let mut folds = folds::stretches(&lengths);
        folds.dedup_by(|later, earlier| {
            let ended = self.chains.partition_point(|c| c.draws.end <= later.start);
            let chain = &self.chains[ended];
            let must_join = !chain.is_ordered && chain.draws.start < later.start;
            if must_join {
                earlier.end = later.end;
            }
            must_join
        });
        if folds.len() >= MIN_FOLDS {
            Ok(folds)
        } else {
            refuse!(
                "error bars need at least {MIN_FOLDS} chains, or as many draws in order to cut \
                 into blocks (a saved accumulator keeps no order): give more"
            )
        }
    }

    pub(super) fn n_draws(&self) -> usize {
        self.chains.last().map_or(0, |chain| chain.draws.end)
    }

    /// Whether a draw has another of its chain before it.
    pub(super) fn is_inner(&self, draw: usize) -> bool {
        let ended = self.chains.partition_point(|chain| chain.draws.end <= draw);
        (self.chains.get(ended)).is_some_and(|chain| chain.draws.start < draw)
    }

    /// A reader of the draws from `start` on.
    pub(super) fn cursor(&self, start: usize) -> Cursor<'_> {
        let passed = self.segments.partition_point(|s| s.draws.end <= start);
        let mut cursor = Cursor {
            segments: &self.segments[passed..],
            place: Place::default(),
            position: start,
        };
        cursor.enter_segment();
        cursor
    }
}

/// Whether a chain came as rows with counts, and never returns to a state.
fn is_histogram(trace: &Trace, chain: &[&Segment]) -> Result<bool> {
    let mut seen = HashSet::default();
    for segment in chain {
        let store = &trace.stores[segment.store];
        if !store.are_counted() {
            return Ok(false);
        }
        for run in segment.runs.clone() {
            seen.try_reserve(1)?;
            if !seen.insert(store.state(run)) {
                return Ok(false);
            }
        }
    }
    Ok(true)
}

/// Reads a timeline in order.
#[derive(Clone)]
pub(super) struct Cursor<'a> {
    /// Those from the present one on.
    segments: &'a [Placed<'a>],
    place: Place,
    position: usize,
}

impl Cursor<'_> {
    /// That of the next draw.
    pub(super) fn state(&self) -> u32 {
        self.segments[0].store.state(self.place.run)
    }

    /// Finds `position` in the present segment.
    fn enter_segment(&mut self) {
        let Some(segment) = self.segments.first() else {
            return;
        };
        self.place = Place {
            run: segment.runs.start,
            used: 0,
        };
        let passed = (self.position - segment.draws.start) as u64;
        (segment.store).fold(&mut self.place, passed, (), |(), _, _| ());
    }

    /// Folds the runs from here up to the draw `end`, as states with their lengths.
    #[inline(always)]
    pub(super) fn fold_until<T>(
        &mut self,
        end: usize,
        mut total: T,
        mut add: impl FnMut(T, u32, u64) -> T,
    ) -> T {
        while self.position < end {
            let segment = &self.segments[0];
            let stop = end.min(segment.draws.end);
            let n_draws = (stop - self.position) as u64;
            total = (segment.store).fold(&mut self.place, n_draws, total, &mut add);
            self.position = stop;
            if stop == segment.draws.end {
                self.segments = &self.segments[1..];
                self.enter_segment();
            }
        }
        total
    }
}
