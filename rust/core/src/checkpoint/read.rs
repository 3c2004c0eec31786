//! Reading the body of a file of any version. Nothing in it is trusted.

use std::io::Read;
use std::sync::Arc;

use super::CHAINS_VERSION;
use super::frame::{Reader, altered};
use crate::accumulator::cap::{OverflowSums, State};
use crate::accumulator::columns::Columns;
use crate::accumulator::compress::{self, Bin, Compressed, FOLDED_ROWS, Folded, NODES};
use crate::error::refuse;
use crate::numerics::moments::Moments;
use crate::numerics::weighted::{TAIL, WeightedDraws};
use crate::table::{Extras, Row};
use crate::{
    Accumulator, Error, Interrupt, Layout, MAX_DRAWS, Result, Settings, StateHash, memory,
};

pub(super) fn accumulator(
    file: &mut dyn Read,
    length: u64,
    threads: Option<usize>,
    interrupt: &mut Interrupt,
) -> Result<Accumulator> {
    Settings {
        threads,
        ..Settings::default()
    }
    .check()?;
    let mut reader = Reader::start(file, length)?;
    if reader.version == CHAINS_VERSION.into() {
        refuse!("the file holds Markov chains: open it with ChainAccumulator.load");
    }
    match body(&mut reader, threads, interrupt) {
        Err(error @ (Error::Interrupted | Error::Io(_))) => Err(error),
        // A wrong checksum explains any other fault, so it is reported first.
        outcome => reader.finish().and(outcome),
    }
}

pub(super) fn ensure(is_sound: bool, why_not: &str) -> Result<()> {
    if is_sound {
        Ok(())
    } else {
        Err(altered(why_not))
    }
}

/// An error about bad input, as one about a bad file.
pub(super) fn blame_file(error: Error) -> Error {
    match error.worded() {
        Error::Invalid(why) => altered(why),
        other => other,
    }
}

fn body(
    reader: &mut Reader,
    threads: Option<usize>,
    interrupt: &mut Interrupt,
) -> Result<Accumulator> {
    let tolerance = real(reader)?;
    let max_states =
        Some(usize::try_from(reader.word()?).unwrap_or(usize::MAX)).filter(|&cap| cap > 0);
    let mut settings = Settings {
        tolerance,
        max_states,
        compress: flag(reader)?,
        threads,
        ..Settings::default()
    };
    let mut has_proposal = false;
    if reader.version >= 2 {
        (settings.noisy, has_proposal) = (flag(reader)?, flag(reader)?);
        settings.log_p_step = flag(reader)?.then(|| real(reader)).transpose()?;
    }
    settings.check().map_err(blame_file)?;
    let layout = layout(reader)?;
    let width = reader.fitting(layout.as_ref().map_or(0, Layout::width) as u64, 8)?;
    let (n_draws, n_states) = (reader.word()?, reader.word()?);
    let extras = Extras::new(has_proposal, settings.noisy, width);
    let per_row = 4 + settings.stored_width(width) + extras.len();
    let n_states = reader.fitting(n_states, 8 * per_row)?;
    let cap = max_states.unwrap_or(usize::MAX);
    ensure(
        n_draws <= MAX_DRAWS && n_states <= cap,
        "it holds too many draws or states",
    )?;
    ensure(
        n_states > 0 || (layout.is_none() && !has_proposal),
        "it has an f or a proposal but no state",
    )?;

    let mut accumulator =
        Accumulator::shaped(settings, layout.as_ref(), has_proposal).map_err(blame_file)?;
    if reader.version >= 2 {
        let discrepancy = &mut accumulator.table.discrepancy;
        (discrepancy.log_p, discrepancy.f) = (real(reader)?, reader.reals(discrepancy.f.len())?);
        ensure_squares(&[discrepancy.log_p])?;
        ensure_squares(&discrepancy.f)?;
    }
    let not_kept = rows(reader, &mut accumulator, n_draws, n_states, interrupt)?;
    accumulator.n_draws = n_draws;
    if max_states.is_some() {
        accumulator.overflow.n_draws = reader.word()?;
        match &mut accumulator.overflow.sums {
            OverflowSums::Even(sums) => moments(reader, sums, not_kept as f64)?,
            OverflowSums::Weighted(draws) => weighted(reader, draws)?,
        }
    }
    let adds_up = not_kept == accumulator.overflow.n_draws && (not_kept == 0 || n_states == cap);
    ensure(adds_up, "its counts do not add up")?;
    if let Some(sums) = &mut accumulator.compressed {
        compressed(reader, sums, width, n_draws)?;
    }
    ensure(reader.remaining() == 0, "it has bytes to spare")?;
    Ok(accumulator)
}

pub(super) fn real(reader: &mut Reader) -> Result<f64> {
    Ok(reader.reals(1)?[0])
}

fn ensure_squares(squares: &[f64]) -> Result<()> {
    let are_sound = squares.iter().all(|&square| square >= 0.0);
    ensure(are_sound, "a sum of squares is negative")
}

pub(super) fn flag(reader: &mut Reader) -> Result<bool> {
    let word = reader.word()?;
    ensure(word <= 1, "a flag is neither 0 nor 1")?;
    Ok(word == 1)
}

/// A count, then that many items of at least 8 bytes each.
fn list<T>(reader: &mut Reader, item: impl Fn(&mut Reader) -> Result<T>) -> Result<Vec<T>> {
    let count = reader.word()?;
    let count = reader.fitting(count, 8)?;
    let mut items = memory::with_capacity(count)?;
    for _ in 0..count {
        items.push(item(reader)?);
    }
    Ok(items)
}

pub(super) fn layout(reader: &mut Reader) -> Result<Option<Layout>> {
    let kind = reader.word()?;
    ensure(kind <= 2, "its f is of no known type")?;
    if kind == 0 {
        return Ok(None);
    }
    let shape = list(reader, |reader| {
        Ok(usize::try_from(reader.word()?).unwrap_or(usize::MAX))
    })?;
    let labels = list(reader, |reader| {
        let len = reader.word()?;
        let bytes = memory::copied(reader.bytes(reader.fitting(len, 1)?)?)?;
        String::from_utf8(bytes).map_err(|_| altered("a label is not UTF-8"))
    })?;
    let labels = Some(labels).filter(|labels| !labels.is_empty());
    Layout::new(shape, kind == 2, labels)
        .map(Some)
        .map_err(blame_file)
}

/// Enters the rows, and returns how many of the draws they leave unaccounted for.
fn rows(
    reader: &mut Reader,
    into: &mut Accumulator,
    mut draws_left: u64,
    n_states: usize,
    interrupt: &mut Interrupt,
) -> Result<u64> {
    let (settings, width) = (*into.settings(), into.table.width());
    let mut transaction = into.begin(n_states)?;
    let extras = transaction.table().extras();
    let mut columns = Columns::chunk(transaction.table(), n_states)?;
    let mut reals = memory::filled(0.0, width + extras.len())?;
    for number in 1..=n_states {
        let words = reader.bytes(8 * (4 + reals.len()))?.as_chunks().0;
        let [low, high, count, log_p] = [0, 1, 2, 3].map(|k| u64::from_le_bytes(words[k]));
        reals
            .iter_mut()
            .zip(&words[4..])
            .for_each(|(part, &word)| *part = f64::from_le_bytes(word));
        ensure(
            (1..=draws_left).contains(&count),
            "its counts do not add up",
        )?;
        draws_left -= count;
        let row = &Row {
            hash: StateHash { high, low },
            count,
            log_p: f64::from_bits(log_p),
            f: 0.0,
        };
        let (f, numbers) = reals.split_at(width);
        let scatter = &numbers[usize::from(extras.has_target)..];
        ensure_squares(&scatter[..scatter.len().min(width)])?;
        let fits = |sum: &f64| sum.is_finite() && (count > 1 || sum.to_bits() == 0);
        ensure(scatter.iter().all(fits), "a scatter does not fit its count")?;
        columns.push(State {
            row,
            f,
            extras: numbers,
        });
        if columns.is_full() || number == n_states {
            columns
                .enter(&mut transaction, &settings, interrupt)
                .map_err(blame_file)?;
        }
    }
    ensure(
        transaction.table().len() == n_states,
        "a state stands twice",
    )?;
    transaction.commit();
    Ok(draws_left)
}

fn moments(reader: &mut Reader, into: &mut Moments, weight: f64) -> Result<()> {
    into.weight = weight;
    for reals in [
        &mut into.origin,
        &mut into.offset,
        &mut into.squares,
        &mut into.products,
    ] {
        *reals = reader.reals(reals.len())?;
    }
    ensure_squares(&into.squares)
}

fn weighted(reader: &mut Reader, into: &mut WeightedDraws) -> Result<()> {
    into.log_scale = real(reader)?;
    for sums in [&mut into.by_weight, &mut into.by_square] {
        let weight = real(reader)?;
        ensure_squares(&[weight])?;
        moments(reader, sums, weight)?;
    }
    for sizes in &mut into.sizes {
        (sizes.top, sizes.sum, sizes.squares) = (real(reader)?, real(reader)?, real(reader)?);
        ensure_squares(&[sizes.sum, sizes.squares])?;
        let largest = list(reader, |reader| Ok((real(reader)?, real(reader)?)))?;
        let is_in_order = largest.len() <= TAIL && largest.is_sorted_by(|a, b| a.0 > b.0);
        ensure(is_in_order, "its largest weights are out of order")?;
        for (log_size, count) in largest {
            ensure(count >= 1.0, "its counts do not add up")?;
            sizes.largest.add(log_size, count);
        }
    }
    Ok(())
}

fn compressed(
    reader: &mut Reader,
    into: &mut Compressed,
    width: usize,
    n_draws: u64,
) -> Result<()> {
    match &mut into.plain {
        Some(plain) if flag(reader)? => moments(reader, plain, n_draws as f64)?,
        plain => *plain = None,
    }
    let bins = list(reader, |reader| {
        let (key, n_listed) = (reader.word()? as i64, reader.word()?);
        ensure(
            n_listed <= FOLDED_ROWS as u64,
            "a bin lists too many states",
        )?;
        if n_listed > 0 {
            let log_p = reader.reals(n_listed as usize)?;
            ensure(
                log_p.iter().all(|&log_p| compress::key_of(log_p) == key),
                "a state is in the wrong bin",
            )?;
            return Ok((
                key,
                Arc::new(Bin::Listed {
                    f: reader.reals(log_p.len() * width)?,
                    log_p,
                }),
            ));
        }
        let (origin, shares) = (reader.reals(width)?, reader.reals(NODES)?);
        let (sums, squares) = (reader.reals(NODES * width)?, reader.reals(NODES * width)?);
        let folded = Folded {
            origin,
            shares: std::array::from_fn(|k| shares[k]),
            sums,
            squares,
        };
        Ok((key, Arc::new(Bin::Folded(Box::new(folded)))))
    })?;
    ensure(
        !bins.is_empty() && bins.is_sorted_by(|a, b| a.0 < b.0),
        "its bins are out of order",
    )?;
    into.bins.extend(bins);
    Ok(())
}
