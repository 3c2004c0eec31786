//! What a walk along a timeline gathers: the sums over blocks, and each fold's visits.

use std::ops::Range;

use super::folds::FoldSet;
use super::folds::MIN_FOLDS;
use super::pool::Pool;
use super::timeline::{Chain, Cursor, Timeline};
use super::visits::{Fold, FoldCounter, Visits};
use crate::blocks::Blocks;
use crate::blocks::series::{Cell, Series};
use crate::{Result, memory, parallel};

/// The sums over blocks of each state's [`Pool::columns`], for an f of this width.
pub(super) fn blocks(
    timeline: &Timeline,
    pool: &Pool,
    width: usize,
    threads: usize,
) -> Result<Blocks> {
    let chains = &timeline.chains;
    let lengths = memory::collected(chains.iter().map(|chain| chain.draws.len() as u64))?;
    let mut blocks = Blocks::for_lengths(width + 2, &lengths)?;
    if chains.len() >= MIN_FOLDS && !chains.iter().all(|chain| chain.is_timed) {
        blocks.forget_order();
    }
    let chunk = parallel::chunk_len(chains.len(), threads);
    let groups = chains.chunks(chunk).zip(blocks.chains.chunks_mut(chunk));
    let filled = parallel::map(threads, groups, |(chains, all)| {
        let mut cursor = timeline.cursor(chains[0].draws.start);
        chains
            .iter()
            .zip(all)
            .try_for_each(|(chain, series)| match width {
                0 => fill(
                    series,
                    chain,
                    &mut cursor,
                    pool,
                    [0.0; 2],
                    [Cell::default(); 2],
                ),
                1 => fill(
                    series,
                    chain,
                    &mut cursor,
                    pool,
                    [0.0; 3],
                    [Cell::default(); 3],
                ),
                2 => fill(
                    series,
                    chain,
                    &mut cursor,
                    pool,
                    [0.0; 4],
                    [Cell::default(); 4],
                ),
                _ => {
                    let cells = memory::filled(Cell::default(), width + 2)?;
                    fill(
                        series,
                        chain,
                        &mut cursor,
                        pool,
                        memory::zeros::<f64>(width + 2)?,
                        cells,
                    )
                }
            })
    });
    filled.into_iter().collect::<Result<()>>().map(|()| blocks)
}

/// `row` and `cells` are room for the columns: arrays where they are few, to stay in registers.
fn fill(
    series: &mut Series,
    chain: &Chain,
    cursor: &mut Cursor,
    pool: &Pool,
    mut row: impl AsMut<[f64]>,
    mut cells: impl AsMut<[Cell]>,
) -> Result<()> {
    series.n_draws = chain.draws.len() as u64;
    series
        .cells
        .try_reserve_exact(series.n_blocks() * row.as_mut().len())?;
    for block in 0..series.n_blocks() {
        pool.columns(cursor.state() as usize, row.as_mut());
        for (cell, &origin) in cells.as_mut().iter_mut().zip(&*row.as_mut()) {
            *cell = Cell {
                origin,
                ..Cell::default()
            };
        }
        let end = chain.draws.start + series.start(block + 1) as usize;
        cells = cursor.fold_until(
            end,
            cells,
            #[inline(always)]
            |mut cells, state, n| {
                pool.columns(state as usize, row.as_mut());
                for (cell, &value) in cells.as_mut().iter_mut().zip(&*row.as_mut()) {
                    cell.add(value, n as i64 as f64);
                }
                cells
            },
        );
        series.cells.extend_from_slice(cells.as_mut());
    }
    Ok(())
}

/// The visits of the folds that are these ranges. `time` is the autocorrelation time.
///
/// Where a chain is cut, the draws on either side resemble each other. So those near the edge, and
/// all of a stay that reaches it, teach no other fold.
pub(super) fn visits(
    timeline: &Timeline,
    folds: &[Range<usize>],
    time: f64,
    n_states: usize,
    threads: usize,
) -> Result<Visits> {
    // Each thread needs a counter for every state, which only several runs a state repay.
    let threads = (1 + timeline.n_runs.div_ceil(n_states))
        .min(threads)
        .min(folds.len());
    let count = |group: Range<usize>| -> Result<Vec<(Fold, Vec<u32>)>> {
        let mut counter = FoldCounter::new(n_states)?;
        let mut cursor = timeline.cursor(folds[group.start].start);
        let fold = |draws: &Range<usize>| {
            let guard = (time as usize)
                .min(draws.len() / 8)
                .max(draws.len().div_ceil(4).min(8));
            let guards =
                [draws.start, draws.end].map(|at| guard * usize::from(timeline.is_inner(at)));
            let untaught = count_fold(&mut cursor, &mut counter, draws, guards)?;
            Ok((counter.finish()?, untaught))
        };
        folds[group].iter().map(fold).collect()
    };
    let groups = parallel::map(threads, parallel::split(0..folds.len(), threads), count);
    let groups = groups.into_iter().collect::<Result<Vec<_>>>()?;
    let (counted, untaught): (_, Vec<_>) = groups.into_iter().flatten().unzip();
    let mut visits = Visits::new(counted, n_states)?;
    let follow =
        |(k, fold): (usize, &Range<usize>)| FoldSet::from(timeline.is_inner(fold.start)) << k;
    let follows = folds.iter().enumerate().map(follow).sum();
    if follows != 0 {
        let mut teachers = memory::collected(visits.visitors.iter().copied())?;
        for (k, states) in untaught.iter().enumerate() {
            states
                .iter()
                .for_each(|&state| teachers[state as usize] &= !(1 << k));
        }
        visits.teachers = Some(teachers);
        visits.ignore_mere_neighbours(follows);
    }
    Ok(visits)
}

/// Counts a fold's visits, and returns the states that it visited only at its guarded ends.
fn count_fold(
    cursor: &mut Cursor,
    counter: &mut FoldCounter,
    draws: &Range<usize>,
    [head, tail]: [usize; 2],
) -> Result<Vec<u32>> {
    let (start, head_end) = (cursor.clone(), draws.start + head);
    let tail_start = (draws.end - tail).max(head_end);
    let listed = |cursor: &mut Cursor, end: usize, counter: &mut FoldCounter| {
        cursor.fold_until(end, Vec::new(), |mut runs, state, n| {
            counter.add(state, n);
            runs.push((state, n));
            runs
        })
    };
    let mut first = listed(cursor, head_end, counter);
    cursor.fold_until(tail_start, (), |(), state, n| counter.add(state, n));
    let mut last = listed(cursor, draws.end, counter);
    let is_one_stay =
        |runs: &[(u32, u64)]| !runs.is_empty() && runs.iter().all(|r| r.0 == runs[0].0);
    if is_one_stay(&first) || is_one_stay(&last) {
        for (runs, stay) in [&mut first, &mut last]
            .into_iter()
            .zip(end_stays(start, draws.end))
        {
            if is_one_stay(runs) {
                *runs = vec![stay];
            }
        }
    }
    first.append(&mut last);
    counter.only_in(&first)
}

/// The first stay and the last one up to `end`, as states with their lengths.
fn end_stays(mut cursor: Cursor, end: usize) -> [(u32, u64); 2] {
    let (mut first, none) = (None, (cursor.state(), 0));
    let last = cursor.fold_until(end, none, |stay, state, n| match state == stay.0 {
        true => (state, stay.1 + n),
        false => {
            first.get_or_insert(stay);
            (state, n)
        }
    });
    [first.unwrap_or(last), last]
}
