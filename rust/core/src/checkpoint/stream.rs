//! The body of a file of version 3, which holds chains. Nothing in it is trusted.

use std::io::{Read, Write};

use super::frame::{Measure, OVERHEAD, Reader, Sink, Writer};
use super::read::{blame_file, ensure, flag, layout, real};
use super::{CHAINS_VERSION, write};
use crate::accumulator::cap::Rank;
use crate::blocks::Blocks;
use crate::blocks::series::{Cell, Opening, Series};
use crate::chains::pool::Pool;
use crate::error::refuse;
use crate::stream::slices::{MAX_GROUPS, Slices, Walker, members};
use crate::stream::{Form, Stream};
use crate::{Accumulator, Error, Interrupt, MAX_DRAWS, Result, Settings, StateHash, memory};

pub(super) fn write(stream: &Stream, file: &mut dyn Write) -> Result<()> {
    let (table, mut measure) = (stream.table.to_bytes()?, Measure(OVERHEAD));
    body(stream, &table, &mut measure)?;
    let mut writer = Writer::start(file, CHAINS_VERSION, measure.0)?;
    body(stream, &table, &mut writer)?;
    writer.finish()
}

fn body(stream: &Stream, table: &[u8], sink: &mut impl Sink) -> Result<()> {
    let (form, slices) = (&stream.form, &stream.slices);
    sink.word(table.len() as u64)?;
    table
        .chunks(1 << 16)
        .try_for_each(|bytes| sink.bytes(bytes))?;
    write::layout(sink, stream.layout())?;
    sink.words(&[
        stream.max_states.unwrap_or(0) as u64,
        form.has_masses.into(),
        form.n_features as u64,
        stream.scales.len() as u64,
    ])?;
    sink.reals(&stream.scales)?;
    let Rank(least, hash) = stream.floor.unwrap_or(Rank(f64::MIN, StateHash::default()));
    sink.reals(&[stream.log_scale, least])?;
    sink.words(&[hash.low, hash.high])?;
    sink.words(&[slices.n_scored, slices.n_unplaced, stream.n_chains() as u64])?;
    for (chain, walker) in stream.blocks.chains.iter().zip(&slices.walkers) {
        let Opening {
            print,
            n_moves,
            rows,
            stay,
        } = chain.opening;
        sink.words(&[
            chain.n_draws,
            chain.length,
            print,
            n_moves,
            rows[0],
            rows[1],
            stay,
        ])?;
        sink.words(&[
            walker.group as u64,
            walker.state.low,
            walker.state.high,
            walker.since,
        ])?;
        sink.words(&walker.scored)?;
        (chain.cells.iter())
            .try_for_each(|cell| sink.reals(&[cell.origin, cell.sum, cell.squares]))?;
    }
    for (state, row) in Pool::new(&stream.table)?.rows() {
        let record = slices.records.get(state).copied().unwrap_or_default();
        sink.words(&[row.hash.low, row.hash.high, record.visited, record.teachers])?;
        sink.bytes(&[record.scorers])?;
        members(record.visited)
            .try_for_each(|slice| write_count(sink, slices.count(&record, slice)))?;
    }
    Ok(())
}

/// Seven bits a byte, the lowest first. The top bit says that more follow.
fn write_count(sink: &mut impl Sink, mut count: u64) -> Result<()> {
    while count >= 128 {
        sink.bytes(&[count as u8 | 128])?;
        count >>= 7;
    }
    sink.bytes(&[count as u8])
}

fn read_count(reader: &mut Reader) -> Result<u64> {
    let (mut count, mut shift) = (0, 0);
    loop {
        let byte = reader.bytes(1)?[0];
        ensure(shift < 63, "a count is too large")?;
        (count, shift) = (count | u64::from(byte & 127) << shift, shift + 7);
        if byte < 128 {
            return Ok(count);
        }
    }
}

pub(super) fn read(
    file: &mut dyn Read,
    length: u64,
    threads: Option<usize>,
    interrupt: &mut Interrupt,
) -> Result<Stream> {
    Settings {
        threads,
        ..Settings::default()
    }
    .check()?;
    let mut reader = Reader::start(file, length)?;
    if reader.version != CHAINS_VERSION.into() {
        refuse!(
            "the file holds an Accumulator, which keeps no order of draws: open it with Accumulator.load"
        );
    }
    let outcome = read_chains(&mut reader, threads).and_then(|mut stream| {
        read_visits(&mut reader, &mut stream, interrupt)?;
        ensure(reader.remaining() == 0, "it goes on past its end").map(|()| stream)
    });
    match outcome {
        Err(error @ (Error::Interrupted | Error::Io(_))) => Err(error),
        // A wrong checksum explains any other fault, so it is reported first.
        outcome => reader.finish().and(outcome),
    }
}

fn read_chains(reader: &mut Reader, threads: Option<usize>) -> Result<Stream> {
    let len = reader.length(1)?;
    let table = Accumulator::from_bytes(reader.bytes(len)?, threads)?;
    let (layout, cap) = (layout(reader)?, reader.word()?);
    let (has_masses, n_features) = (flag(reader)?, reader.length(8)?);
    let form = Form {
        layout,
        has_masses,
        has_proposal: table.has_proposal(),
        n_features,
    };
    let max_states = Some(usize::try_from(cap).unwrap_or(usize::MAX)).filter(|&cap| cap > 0);
    let n_scales = reader.length(8)?;
    let (scales, log_scale, least) = (reader.reals(n_scales)?, real(reader)?, real(reader)?);
    let [low, high, n_scored, n_unplaced] = reader.words()?;
    let floor = (least > f64::MIN).then_some(Rank(least, StateHash { low, high }));
    let settings = Settings {
        max_states,
        ..*table.settings()
    };
    let mut stream = Stream::new(reader.length(13 * 8)?, settings).map_err(blame_file)?;
    let is_table_fit = match has_masses {
        true => table.n_draws() > 0 && table.width() == form.width(),
        false => table.n_draws() == 0,
    };
    ensure(
        is_table_fit && table.settings() == stream.table.settings(),
        "its table does not fit its chains",
    )?;

    let (width, mut walkers) = (form.n_columns(), memory::with_capacity(stream.n_chains())?);
    for chain in &mut stream.blocks.chains {
        let [n_draws, length, print, n_moves, last, before, stay] = reader.words()?;
        let [group, low, high, since, first_scored, scored] = reader.words()?;
        let least = n_draws
            .div_ceil(stream.blocks.capacity as u64)
            .next_power_of_two();
        let is_sound = n_draws <= MAX_DRAWS - stream.n_draws
            && length == least
            && (n_draws == 0 || width > n_features)
            && group < MAX_GROUPS as u64
            && since.max(scored).max(stay).max(n_moves) <= n_draws
            && (first_scored < scored || first_scored.max(scored) == 0)
            && n_scored.max(n_unplaced) <= MAX_DRAWS;
        ensure(is_sound, "a chain's numbers do not fit together")?;
        let n_cells = reader.fitting(n_draws.div_ceil(length).saturating_mul(width as u64), 24)?;
        let sums = reader.reals(3 * n_cells)?;
        let cell = |&[origin, sum, squares]: &[f64; 3]| Cell {
            origin,
            sum,
            squares,
        };
        let opening = Opening {
            print,
            n_moves,
            rows: [last, before],
            stay,
        };
        *chain = Series {
            length,
            n_draws,
            cells: memory::collected(sums.as_chunks().0.iter().map(cell))?,
            opening,
        };
        walkers.push(Walker {
            group: group as usize,
            state: StateHash { low, high },
            since,
            scored: [first_scored, scored],
        });
        stream.n_draws += n_draws;
    }
    ensure(
        stream.n_draws > 0 || width == 0,
        "it has an f or masses but no draw",
    )?;
    let blocks = Blocks::of_stream(width, std::mem::take(&mut stream.blocks.chains));
    let slices = Slices {
        n_scored,
        n_unplaced,
        ..Slices::new(walkers, &blocks, 0)
    };
    Ok(Stream {
        table,
        floor,
        slices,
        form,
        blocks,
        log_scale,
        scales,
        ..stream
    })
}

fn read_visits(reader: &mut Reader, stream: &mut Stream, interrupt: &mut Interrupt) -> Result<()> {
    let (pool, n_states, slices) = (
        Pool::new(&stream.table)?,
        stream.table.n_states(),
        &mut stream.slices,
    );
    let mut room = slices.sizes(&stream.blocks);
    let drawn = room
        .iter()
        .rev()
        .fold(0, |set, &size| set << 1 | u64::from(size > 0));
    slices.cover(pool.len())?;
    for i in 0..n_states {
        let ([low, high, visited, teachers], scorers) = (reader.words()?, reader.bytes(1)?[0]);
        let state = pool.number(StateHash { low, high });
        let is_sound =
            (visited | teachers) & !drawn == 0 && u64::from(scorers) >> slices.n_groups() == 0;
        ensure(
            is_sound && state.is_some(),
            "a state's visits do not fit its chains",
        )?;
        let state = state.unwrap_or_default() as usize;
        (
            slices.records[state].teachers,
            slices.records[state].scorers,
        ) = (teachers, scorers);
        for slice in members(visited) {
            let count = read_count(reader)?;
            ensure(
                (1..=room[slice]).contains(&count),
                "it has more visits than draws",
            )?;
            room[slice] -= count;
            slices.make_room(slice, n_states, n_states)?;
            slices.visit(state, slice, count);
        }
        if i % (1 << 14) == 0 {
            interrupt.poll()?;
        }
    }
    Ok(())
}
