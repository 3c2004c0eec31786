//! How a batch falls to the chains, and its way into the blocks.

use std::ops::Range;

use crate::blocks::Blocks;

/// How the entries of a batch fall to the chains, and what they bring besides states and f.
pub struct Batch<'a> {
    /// The chains from this one on have entries, one after another.
    pub first_chain: usize,
    /// How many each has.
    pub lengths: &'a [usize],
    /// The draws that each entry stands for, if not one.
    pub counts: Option<&'a [u64]>,
    /// A row of sound numbers for each entry.
    pub features: &'a [f64],
}

impl Batch<'_> {
    pub(super) fn len(&self) -> usize {
        self.lengths.iter().fold(0, |sum, &n| n.saturating_add(sum))
    }

    /// Each chain that has entries, and those.
    pub(super) fn spans(&self) -> impl Iterator<Item = (usize, Range<usize>)> {
        let spans = self
            .lengths
            .iter()
            .scan(0, |end, &n| Some(std::mem::replace(end, *end + n)..*end));
        (self.first_chain..)
            .zip(spans)
            .filter(|(_, span)| !span.is_empty())
    }

    pub(super) fn n_draws(&self, span: Range<usize>) -> u64 {
        let sum = |counts: &[u64]| counts.iter().fold(0, |sum, &n| n.saturating_add(sum));
        self.counts
            .map_or(span.len() as u64, |counts| sum(&counts[span]))
    }

    pub(super) fn count(&self, entry: usize) -> u64 {
        self.counts.map_or(1, |counts| counts[entry])
    }

    pub(super) fn n_features(&self) -> usize {
        self.features.len() / self.len().max(1)
    }

    /// Adds the entries to blocks that have room. `fill` gives an entry's columns but for the
    /// features, and `rows` is room for some of those.
    #[inline(always)]
    pub(super) fn extend(
        &self,
        blocks: &mut Blocks,
        rows: &mut [f64],
        fill: impl Fn(usize, &mut [f64]),
    ) {
        let (width, n_features) = (blocks.width, self.n_features());
        for (chain, span) in self.spans() {
            for start in span.clone().step_by(rows.len() / width) {
                let entries = start..span.end.min(start + rows.len() / width);
                let rows = &mut rows[..entries.len() * width];
                for (entry, row) in entries.clone().zip(rows.chunks_exact_mut(width)) {
                    let (own, features) = row.split_at_mut(width - n_features);
                    fill(entry, own);
                    if n_features > 0 {
                        features
                            .copy_from_slice(&self.features[entry * n_features..][..n_features]);
                    }
                }
                let counts = self.counts.map(|counts| &counts[entries]);
                blocks.chains[chain].extend(rows, counts, width, blocks.capacity);
            }
        }
    }
}
