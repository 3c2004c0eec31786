//! Reading the body of a version 1 file. Nothing in it is trusted.

use std::io::Read;
use std::sync::Arc;

use super::frame::{Reader, altered};
use crate::accumulator::Columns;
use crate::accumulator::compress::{self, Bin, Compressed, FOLDED_ROWS, Folded, NODES};
use crate::numerics::moments::Moments;
use crate::table::{Row, Transaction};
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
    match body(&mut reader, threads, interrupt) {
        Err(error @ (Error::Interrupted | Error::Io(_))) => Err(error),
        // A wrong checksum explains any other fault, so it is reported first.
        outcome => reader.finish().and(outcome),
    }
}

fn ensure(is_sound: bool, why_not: &str) -> Result<()> {
    if is_sound {
        Ok(())
    } else {
        Err(altered(why_not))
    }
}

/// An error about bad input, as one about a bad file.
fn blame_file(error: Error) -> Error {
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
    let tolerance = f64::from_bits(reader.word()?);
    let max_states =
        Some(usize::try_from(reader.word()?).unwrap_or(usize::MAX)).filter(|&cap| cap > 0);
    let settings = Settings {
        tolerance,
        max_states,
        compress: flag(reader)?,
        threads,
    };
    settings.check().map_err(blame_file)?;
    let layout = layout(reader)?;
    let width = reader.fitting(layout.as_ref().map_or(0, Layout::width) as u64, 8)?;
    let (n_draws, n_states) = (reader.word()?, reader.word()?);
    let n_states = reader.fitting(n_states, 8 * (4 + settings.stored_width(width)))?;
    let cap = max_states.unwrap_or(usize::MAX);
    ensure(
        n_draws <= MAX_DRAWS && n_states <= cap,
        "it holds too many draws or states",
    )?;
    ensure(n_states > 0 || layout.is_none(), "it has an f but no state")?;

    let mut accumulator = Accumulator::shaped(settings, layout.as_ref())?;
    accumulator.n_draws = n_draws;
    let not_kept = rows(reader, &mut accumulator, n_states, interrupt)?;
    if max_states.is_some() {
        accumulator.overflow.n_draws = reader.word()?;
        moments(reader, &mut accumulator.overflow.moments, not_kept)?;
    }
    let adds_up = not_kept == accumulator.overflow.n_draws && (not_kept == 0 || n_states == cap);
    ensure(adds_up, "its counts do not add up")?;
    if let Some(sums) = &mut accumulator.compressed {
        compressed(reader, sums, width, n_draws)?;
    }
    ensure(reader.remaining() == 0, "it has bytes to spare")?;
    Ok(accumulator)
}

fn flag(reader: &mut Reader) -> Result<bool> {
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

fn layout(reader: &mut Reader) -> Result<Option<Layout>> {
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
    n_states: usize,
    interrupt: &mut Interrupt,
) -> Result<u64> {
    let (settings, tolerance, width) = (*into.settings(), into.tolerance(), into.table.width());
    let mut transaction = Transaction::begin(&mut into.table, n_states, tolerance, false)?;
    let (mut columns, mut f) = (Columns::new(width, n_states)?, memory::filled(0.0, width)?);
    let mut draws_left = into.n_draws;
    for number in 1..=n_states {
        let words = reader.bytes(8 * (4 + width))?.as_chunks().0;
        let [low, high, count, log_p] = [0, 1, 2, 3].map(|k| u64::from_le_bytes(words[k]));
        f.iter_mut()
            .zip(&words[4..])
            .for_each(|(part, &word)| *part = f64::from_le_bytes(word));
        ensure(
            (1..=draws_left).contains(&count),
            "its counts do not add up",
        )?;
        draws_left -= count;
        columns.push(
            &Row {
                hash: StateHash { high, low },
                count,
                log_p: f64::from_bits(log_p),
                f: 0.0,
            },
            &f,
        );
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

fn moments(reader: &mut Reader, into: &mut Moments, n_draws: u64) -> Result<()> {
    into.weight = n_draws as f64;
    for reals in [
        &mut into.origin,
        &mut into.offset,
        &mut into.squares,
        &mut into.products,
    ] {
        *reals = reader.reals(reals.len())?;
    }
    ensure(
        into.squares.iter().all(|&square| square >= 0.0),
        "a sum of squares is negative",
    )
}

fn compressed(
    reader: &mut Reader,
    into: &mut Compressed,
    width: usize,
    n_draws: u64,
) -> Result<()> {
    match &mut into.plain {
        Some(plain) if flag(reader)? => moments(reader, plain, n_draws)?,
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
