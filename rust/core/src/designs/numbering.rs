//! Numbers for labels and points, so that equal ones can be found without sorting.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::hash::Hash;

use foldhash::fast::RandomState;

use super::push;
use crate::error::refuse;
use crate::{Result, memory};

/// The distinct rows of a table, numbered from 0 in order of first appearance.
#[derive(Debug, PartialEq, Eq)]
pub struct Numbering {
    /// The number of each row.
    pub numbers: Vec<u64>,
    /// The first row with each number.
    pub firsts: Vec<u64>,
}

/// Numbers the rows of a table that has `width` words in each.
///
/// ```
/// let numbering = sumwise_core::designs::number_rows(&[7, 3, 7], 1)?;
/// assert_eq!((numbering.numbers, numbering.firsts), (vec![0, 1, 0], vec![0, 1]));
/// # Ok::<(), sumwise_core::Error>(())
/// ```
pub fn number_rows(words: &[u64], width: usize) -> Result<Numbering> {
    if width == 0 || !words.len().is_multiple_of(width) {
        refuse!("{} words do not make rows of {width}", words.len());
    }
    // Short keys go in the table itself, which saves a cache miss on each comparison.
    match width {
        1 => number(words.iter().copied()),
        2 => number(words.chunks_exact(2).map(|row| (row[0], row[1]))),
        _ => number(words.chunks_exact(width)),
    }
}

fn number<K: Copy + Eq + Hash>(keys: impl ExactSizeIterator<Item = K>) -> Result<Numbering> {
    let (mut numbers, mut firsts) = (memory::with_capacity(keys.len())?, Vec::new());
    let mut known = HashMap::with_hasher(RandomState::default());
    for (row, key) in (0..).zip(keys) {
        known.try_reserve(1)?;
        numbers.push(match known.entry(key) {
            Entry::Occupied(entry) => *entry.get(),
            Entry::Vacant(entry) => {
                push(&mut firsts, row)?;
                *entry.insert(firsts.len() as u64 - 1)
            }
        });
    }
    Ok(Numbering { numbers, firsts })
}
