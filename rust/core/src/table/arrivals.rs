//! The states that a batch added, in the order in which they first came.

use std::ops::Range;

use multiversion::multiversion;

use crate::marks::{Marks, SPAN};
use crate::{Result, memory};

pub(crate) struct Arrivals {
    /// Each new state's first position.
    pub(crate) positions: Vec<usize>,
    /// For each shard and each of its new rows, the row's rank among the positions.
    ranks: Vec<Vec<usize>>,
}

impl Arrivals {
    /// From the positions of each shard's new rows, which are in order and within the range.
    pub(super) fn new(mut by_shard: Vec<Vec<usize>>, range: Range<usize>) -> Result<Self> {
        let positions = rank(&mut by_shard, range)?;
        Ok(Self {
            positions,
            ranks: by_shard,
        })
    }

    /// The arrivals of a range that went to a shard, which now has `n_rows`. Each comes as its
    /// row's number and its place in the range.
    pub(super) fn in_shard(
        &self,
        (shard, n_rows): (usize, usize),
        range: Range<usize>,
    ) -> impl Iterator<Item = (usize, usize)> {
        let ranks = &self.ranks[shard];
        let [start, end] = [range.start, range.end].map(|at| ranks.partition_point(|&r| r < at));
        let places = ranks[start..end].iter().map(move |rank| rank - range.start);
        (n_rows - ranks.len() + start..).zip(places)
    }
}

/// Replaces each position by its rank, and returns them all in order.
///
/// A mark for each position does that several times as fast as sorting.
#[multiversion(targets("x86_64+popcnt+bmi1"))]
fn rank(by_shard: &mut [Vec<usize>], range: Range<usize>) -> Result<Vec<usize>> {
    let place = |position: usize| {
        (
            (position - range.start) / SPAN,
            (position - range.start) % SPAN,
        )
    };
    let mut blocks = memory::filled(Marks::all(0), range.len().div_ceil(SPAN))?;
    for &position in by_shard.iter().flatten() {
        let (block, i) = place(position);
        blocks[block].insert(i);
    }
    let mut positions = memory::with_capacity(by_shard.iter().map(Vec::len).sum())?;
    let mut n_before = memory::with_capacity(blocks.len())?;
    for (block, marks) in blocks.iter().enumerate() {
        n_before.push(positions.len());
        positions.extend(marks.counted().map(|i| range.start + block * SPAN + i));
    }
    for position in by_shard.iter_mut().flatten() {
        let (block, i) = place(*position);
        *position = n_before[block] + blocks[block].count_below(i);
    }
    Ok(positions)
}
