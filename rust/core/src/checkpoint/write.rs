//! Writing the body of a file of the current version.

use std::io::Write;

use super::FORMAT_VERSION;
use super::frame::{Measure, OVERHEAD, Sink, Writer};
use crate::accumulator::cap::{Kept, OverflowSums, State};
use crate::accumulator::compress::{Bin, Compressed};
use crate::numerics::moments::Moments;
use crate::numerics::weighted::WeightedDraws;
use crate::{Accumulator, Layout, Result};

/// An accumulator that is ready to be written, and the length of its file.
pub(super) struct PendingFile<'a> {
    accumulator: &'a Accumulator,
    kept: Kept<'a>,
    file_length: u64,
}

impl<'a> PendingFile<'a> {
    pub(super) fn new(accumulator: &'a Accumulator) -> Result<Self> {
        let mut pending = Self {
            accumulator,
            kept: accumulator.kept()?,
            file_length: 0,
        };
        let per_row = 4 + accumulator.table.width() + accumulator.table.extras().len();
        let rows = accumulator.n_states() as u64 * 8 * per_row as u64;
        let mut measure = Measure(OVERHEAD + rows);
        pending.before_rows(&mut measure)?;
        pending.after_rows(&mut measure)?;
        pending.file_length = measure.0;
        Ok(pending)
    }

    pub(super) fn file_length(&self) -> u64 {
        self.file_length
    }

    pub(super) fn write(&self, file: &mut dyn Write) -> Result<()> {
        let mut writer = Writer::start(file, FORMAT_VERSION, self.file_length)?;
        self.before_rows(&mut writer)?;
        for State { row, f, extras } in self.kept.states() {
            let words = [row.hash.low, row.hash.high, row.count, row.log_p.to_bits()];
            writer.bytes(words.map(u64::to_le_bytes).as_flattened())?;
            writer.reals(f)?;
            writer.reals(extras)?;
        }
        self.after_rows(&mut writer)?;
        writer.finish()
    }

    fn before_rows(&self, sink: &mut impl Sink) -> Result<()> {
        let settings = self.accumulator.settings();
        sink.reals(&[settings.tolerance])?;
        sink.word(settings.max_states.unwrap_or(0) as u64)?;
        sink.word(settings.compress.into())?;
        sink.word(settings.noisy.into())?;
        sink.word(self.accumulator.has_proposal().into())?;
        sink.word(settings.log_p_step.is_some().into())?;
        sink.reals(settings.log_p_step.as_slice())?;
        layout(sink, self.accumulator.layout())?;
        sink.word(self.accumulator.n_draws())?;
        sink.word(self.accumulator.n_states() as u64)?;
        let discrepancy = &self.accumulator.table.discrepancy;
        sink.reals(&[discrepancy.log_p])?;
        sink.reals(&discrepancy.f)
    }

    fn after_rows(&self, sink: &mut impl Sink) -> Result<()> {
        if self.accumulator.settings().max_states.is_some() {
            sink.word(self.kept.overflow.n_draws)?;
            match &self.kept.overflow.sums {
                OverflowSums::Even(sums) => moments(sink, sums)?,
                OverflowSums::Weighted(draws) => weighted(sink, draws)?,
            }
        }
        self.accumulator
            .compressed
            .as_ref()
            .map_or(Ok(()), |sums| compressed(sink, sums))
    }
}

pub(super) fn layout(sink: &mut impl Sink, layout: Option<&Layout>) -> Result<()> {
    let Some(layout) = layout else {
        return sink.word(0);
    };
    sink.word(1 + u64::from(layout.is_complex()))?;
    sink.word(layout.shape().len() as u64)?;
    layout
        .shape()
        .iter()
        .try_for_each(|&axis| sink.word(axis as u64))?;
    let labels = layout.labels().unwrap_or_default();
    sink.word(labels.len() as u64)?;
    labels.iter().try_for_each(|label| {
        sink.word(label.len() as u64)?;
        sink.bytes(label.as_bytes())
    })
}

fn moments(sink: &mut impl Sink, moments: &Moments) -> Result<()> {
    let Moments {
        origin,
        offset,
        squares,
        products,
        ..
    } = moments;
    [origin, offset, squares, products]
        .into_iter()
        .try_for_each(|reals| sink.reals(reals))
}

fn weighted(sink: &mut impl Sink, draws: &WeightedDraws) -> Result<()> {
    sink.reals(&[draws.log_scale])?;
    for sums in [&draws.by_weight, &draws.by_square] {
        sink.reals(&[sums.weight])?;
        moments(sink, sums)?;
    }
    for sizes in &draws.sizes {
        sink.reals(&[sizes.top, sizes.sum, sizes.squares])?;
        let largest = sizes.largest();
        sink.word(largest.len() as u64)?;
        for (log_size, count) in largest {
            sink.reals(&[log_size, count])?;
        }
    }
    Ok(())
}

fn compressed(sink: &mut impl Sink, compressed: &Compressed) -> Result<()> {
    sink.word(compressed.plain.is_some().into())?;
    compressed
        .plain
        .iter()
        .try_for_each(|plain| moments(sink, plain))?;
    sink.word(compressed.bins.len() as u64)?;
    for (&key, bin) in &compressed.bins {
        let (n_listed, arrays): (_, [&[f64]; 4]) = match &**bin {
            Bin::Listed { log_p, f } => (log_p.len(), [log_p, f, &[], &[]]),
            Bin::Folded(bin) => (0, [&bin.origin, &bin.shares, &bin.sums, &bin.squares]),
        };
        sink.word(key as u64)?;
        sink.word(n_listed as u64)?;
        arrays.into_iter().try_for_each(|reals| sink.reals(reals))?;
    }
    Ok(())
}
