//! The order in which chains visited their states, noted a batch at a time.

use std::ops::Range;

use foldhash::HashMap;

use super::pool::Pool;
use super::runs::Runs;
use super::threads_for;
use crate::error::refuse;
use crate::{Accumulator, Interrupt, Result, memory, parallel};

/// The draws that one thread takes at a time.
const DRAWS_PER_TASK: usize = 1 << 15;

/// The tasks between two looks at the interrupt.
const TASKS_PER_ROUND: usize = 64;

/// Which chain made each draw of one pooled accumulator, and in what order.
///
/// Give every batch to the accumulator first, and then the numbers that it gave the draws' states
/// to the trace.
#[derive(Default)]
pub struct Trace {
    pub(super) stores: Vec<Runs>,
    pub(super) segments: Vec<Segment>,
    chain_of_label: HashMap<u64, usize>,
    n_chains: usize,
}

/// Consecutive draws of one chain, as some runs of one store.
pub(super) struct Segment {
    pub(super) chain: usize,
    pub(super) store: usize,
    pub(super) runs: Range<usize>,
    pub(super) n_draws: u64,
    /// False for an accumulator's rows, which keep no order.
    pub(super) is_ordered: bool,
}

/// A chain's number, and its entries in a batch.
type Span = (usize, Range<usize>);

impl Trace {
    /// The number of chains so far, those without draws included.
    pub fn n_chains(&self) -> usize {
        self.n_chains
    }

    /// Takes later draws as new chains, whatever their labels.
    pub fn forget_labels(&mut self) {
        self.chain_of_label.clear();
    }

    /// Adds whole chains that lie one after another.
    pub fn add_chains(
        &mut self,
        pooled: &Accumulator,
        states: &[u32],
        lengths: &[usize],
        interrupt: &mut Interrupt,
    ) -> Result<()> {
        if lengths.iter().fold(0, |sum, &n| n.saturating_add(sum)) != states.len() {
            refuse!("lengths and states differ in their number of draws: give the same to both");
        }
        let spans = spans_of(
            lengths
                .iter()
                .enumerate()
                .map(|(k, &n)| (self.n_chains + k, n)),
        )?;
        self.n_chains += lengths.len();
        self.add_spans(pooled, states, None, &spans, interrupt)
    }

    /// Adds each entry to the chain with its label. Without labels, all are of one chain.
    pub fn add(
        &mut self,
        pooled: &Accumulator,
        states: &[u32],
        counts: Option<&[u64]>,
        labels: Option<&[u64]>,
        interrupt: &mut Interrupt,
    ) -> Result<()> {
        let len = states.len();
        if [counts, labels].iter().flatten().any(|c| c.len() != len) {
            refuse!("counts, labels and states differ in length: give one for each draw");
        }
        let Some(labels) = labels else {
            let spans = [(self.chain_of(0)?, 0..len)];
            return self.add_spans(pooled, states, counts, &spans, interrupt);
        };
        let mut order = memory::with_capacity(len)?;
        for same in labels.chunk_by(|a, b| a == b) {
            let (chain, start) = (self.chain_of(same[0])?, order.len());
            order.extend((start..start + same.len()).map(|entry| (chain, entry)));
        }
        order.sort_by_key(|&(chain, _)| chain);
        let chains = order.chunk_by(|a, b| a.0 == b.0);
        let spans = spans_of(chains.map(|entries| (entries[0].0, entries.len())))?;
        let states = memory::collected(order.iter().map(|&(_, entry)| states[entry]))?;
        let sorted = |counts: &[u64]| memory::collected(order.iter().map(|&(_, i)| counts[i]));
        let counts = counts.map(sorted).transpose()?;
        self.add_spans(pooled, &states, counts.as_deref(), &spans, interrupt)
    }

    /// Adds a whole chain whose order is unknown. `pooled` must have merged it.
    pub fn add_unordered(&mut self, pooled: &Accumulator, chain: &Accumulator) -> Result<()> {
        let (pool, mut runs, mut n_draws) = (Pool::new(pooled)?, Runs::default(), 0);
        for shard in chain.table.shards() {
            for rows in shard.rows().chunks(DRAWS_PER_TASK) {
                let hashes = memory::collected(rows.iter().map(|row| row.hash))?;
                let counts = memory::collected(rows.iter().map(|row| row.count))?;
                let mut states = memory::filled(0, rows.len())?;
                pool.number_all(&hashes, &mut states)?;
                n_draws += runs.add_rows(&states, &counts)?;
            }
        }
        let segment = Segment {
            chain: self.n_chains,
            store: 0,
            runs: 0..runs.len(),
            n_draws,
            is_ordered: false,
        };
        self.n_chains += 1;
        self.keep(runs, vec![segment])
    }

    /// Chains are numbered as their labels first appear.
    fn chain_of(&mut self, label: u64) -> Result<usize> {
        self.chain_of_label.try_reserve(1)?;
        let chain = *self.chain_of_label.entry(label).or_insert(self.n_chains);
        self.n_chains = self.n_chains.max(chain + 1);
        Ok(chain)
    }

    /// The spans tile the batch, in order.
    fn add_spans(
        &mut self,
        pooled: &Accumulator,
        states: &[u32],
        counts: Option<&[u64]>,
        spans: &[Span],
        interrupt: &mut Interrupt,
    ) -> Result<()> {
        let len = states.len();
        for first in (0..len).step_by(DRAWS_PER_TASK * TASKS_PER_ROUND) {
            let starts = (first..len).step_by(DRAWS_PER_TASK).take(TASKS_PER_ROUND);
            let task = |start: usize| {
                let range = start..len.min(start + DRAWS_PER_TASK);
                record(states, counts, spans, range)
            };
            for recorded in parallel::map(threads_for(pooled, (len - first) / 8), starts, task) {
                let (runs, segments) = recorded?;
                self.keep(runs, segments)?;
            }
            interrupt.poll()?;
        }
        Ok(())
    }

    fn keep(&mut self, mut runs: Runs, segments: Vec<Segment>) -> Result<()> {
        let store = self.stores.len();
        self.stores.try_reserve(1)?;
        self.segments.try_reserve(segments.len())?;
        runs.trim();
        self.stores.push(runs);
        let drawn = segments.into_iter().filter(|segment| segment.n_draws > 0);
        (self.segments).extend(drawn.map(|segment| Segment { store, ..segment }));
        Ok(())
    }
}

/// The spans of chains that lie one after another, from their numbers and lengths.
fn spans_of(chains: impl Iterator<Item = (usize, usize)>) -> Result<Vec<Span>> {
    let (mut spans, mut start) = (Vec::new(), 0);
    for (chain, length) in chains {
        spans.try_reserve(1)?;
        spans.push((chain, start..start + length));
        start += length;
    }
    Ok(spans)
}

/// A range of a batch's entries, as a store and its segments.
fn record(
    states: &[u32],
    counts: Option<&[u64]>,
    spans: &[Span],
    range: Range<usize>,
) -> Result<(Runs, Vec<Segment>)> {
    let spans = &spans[spans.partition_point(|(_, span)| span.end <= range.start)..];
    let spans = &spans[..spans.partition_point(|(_, span)| span.start < range.end)];
    let (mut runs, mut segments) = (Runs::default(), memory::with_capacity(spans.len())?);
    for (chain, span) in spans {
        let (first_run, span) = (
            runs.len(),
            span.start.max(range.start)..span.end.min(range.end),
        );
        let n_draws = match counts {
            Some(counts) => runs.add_rows(&states[span.clone()], &counts[span])?,
            None => {
                runs.add_draws(&states[span.clone()])?;
                span.len() as u64
            }
        };
        segments.push(Segment {
            chain: *chain,
            store: 0,
            runs: first_run..runs.len(),
            n_draws,
            is_ordered: true,
        });
    }
    Ok((runs, segments))
}
