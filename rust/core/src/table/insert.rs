//! A round's second step: enter the records that were routed to one shard.
//!
//! Repeats and new states come in no order that the processor could predict. So a block of records
//! is first looked up without a branch. Then one loop counts the plain repeats, and another takes
//! the rest in order.

use super::agreement::{DrawCheck, is_sound_f};
use super::entry::{Draw, Entry};
use super::extras::Scatters;
use super::index::{self, Probe};
use super::shard::Shard;
use super::undo::Changes;
use super::{Extras, Record, Row, larger};
use crate::marks::{Marks, SPAN};
use crate::{Result, memory};

/// How many records ahead to ask for a slot.
const AHEAD: usize = 32;

/// Likewise for a wide f, which takes many cache lines.
const WIDE_AHEAD: usize = 3;

/// A smaller index stays in cache, and so do its rows.
const MIN_SLOTS_TO_PREFETCH: usize = 1 << 15;

/// The records that one thread routed to a shard, and what it takes to enter them.
pub(super) struct Delivery<'a> {
    pub(super) records: &'a [Record],
    pub(super) scatters: Scatters<'a>,
    pub(super) check: &'a DrawCheck<'a>,
    /// The rows to make room for, if the shard fills up.
    pub(super) foreseen: usize,
    /// If not, the records are taken in order with no look-up first.
    pub(super) expects_repeats: bool,
}

/// What comes with each draw: so many real parts of f, and its extras.
#[derive(Clone, Copy)]
struct Shape(usize, Extras);

pub(super) fn insert(shard: &mut Shard, changes: &mut Changes, delivery: &Delivery) -> Result<()> {
    let (n_records, width) = (delivery.records.len(), changes.extent.f.len());
    changes.undo.reserve(n_records, width, shard.extras)?;
    if let Some(arrivals) = &mut changes.arrivals {
        arrivals.try_reserve(n_records)?;
    }
    if let Some(rows) = &mut changes.rows {
        rows.try_reserve(n_records)?;
    }
    let first_new = shard.len;
    // Each closure gets a copy of the loops, in which the common shapes are constants.
    match Shape(delivery.check.batch.f.map_or(0, |_| width), shard.extras) {
        Shape(0, Extras::NONE) => insert_as(|| Shape(0, Extras::NONE), shard, changes, delivery),
        Shape(1, Extras::NONE) => insert_as(|| Shape(1, Extras::NONE), shard, changes, delivery),
        Shape(1, Extras::NOISY) => insert_as(|| Shape(1, Extras::NOISY), shard, changes, delivery),
        shape => insert_as(|| shape, shard, changes, delivery),
    }?;
    let new_rows = shard.rows()[first_new..].iter();
    let (log_p, f) = new_rows.fold((f64::NEG_INFINITY, 0.0), |(log_p, f), row| {
        (larger(log_p, row.log_p), larger(f, row.f.abs()))
    });
    changes.extent.include(log_p, &[f]);
    Ok(())
}

fn insert_as(
    shape: impl Fn() -> Shape + Copy,
    shard: &mut Shard,
    changes: &mut Changes,
    delivery: &Delivery,
) -> Result<()> {
    let (Shape(width, extras), stored_width) = (shape(), changes.extent.f.len());
    let mut scratch = memory::filled(0.0, if width > 1 { width } else { 0 })?;
    let (mut numbers, mut room) = ([0; SPAN], shard.room(stored_width));
    for start in (0..delivery.records.len()).step_by(SPAN) {
        let records = &delivery.records[start..];
        let mut rest = Marks::all(records.len().min(SPAN));
        if delivery.expects_repeats {
            let known = look_up(shard, records, &mut numbers).map(|i| (i, numbers[i] as usize));
            if width <= 1 && !extras.has_target {
                rest = count_plain_repeats(shape, shard, changes, delivery, records, known, rest);
            }
        }
        while !rest.is_empty() {
            let block = (records, rest, &mut numbers);
            rest = enter_while_room(shape, shard, changes, delivery, block, room, &mut scratch)?;
            if !rest.is_empty() {
                shard.make_room_for(delivery.foreseen, stored_width)?;
                room = shard.room(stored_width);
            }
        }
        if let Some(rows) = &mut changes.rows {
            rows.extend_from_slice(&numbers[..records.len().min(SPAN)]);
        }
    }
    Ok(())
}

/// Of the first `SPAN` records, returns those that seem to have a row, and writes its number.
#[inline(never)]
fn look_up(shard: &Shard, records: &[Record], numbers: &mut [u32; SPAN]) -> Marks {
    let (rows, slots) = (shard.rows(), &shard.slots[..]);
    let Some(last) = rows.len().checked_sub(1) else {
        return Marks::all(0);
    };
    let block = &records[..records.len().min(SPAN)];
    let mut find = |i: usize| {
        let number = index::likely_row(slots, block[i].row.hash);
        numbers[i] = number as u32;
        number
    };
    if slots.len() < MIN_SLOTS_TO_PREFETCH {
        return Marks::passing(block.len(), |i| find(i) <= last);
    }
    let known = Marks::passing(block.len(), |i| {
        if let Some(coming) = records.get(i + AHEAD) {
            index::prefetch_slot(slots, coming.row.hash);
        }
        let number = find(i);
        // A row may straddle two cache lines.
        memory::prefetch(&rows[number.min(last)].hash);
        memory::prefetch(&rows[number.min(last)].f);
        number <= last
    });
    if let extra @ 1.. = shard.extras.len() {
        let extra_numbers = shard.extra_numbers.as_ptr();
        known.for_each(|i| {
            memory::prefetch(extra_numbers.wrapping_add(numbers[i] as usize * extra))
        });
    }
    known
}

/// Adds the records that need no check, since they equal their row bit for bit but for a noisy f.
/// `known` pairs records with rows. Returns what is left of `rest`.
#[inline(never)]
fn count_plain_repeats(
    shape: impl Fn() -> Shape,
    shard: &mut Shard,
    changes: &mut Changes,
    delivery: &Delivery,
    records: &[Record],
    known: impl Iterator<Item = (usize, usize)>,
    mut rest: Marks,
) -> Marks {
    let (Shape(width, extras), mut open) = (shape(), Open::new(shard));
    for (i, number) in known {
        let (kept, given) = (&open.rows[number], &records[i].row);
        let is_f_plain = match extras.is_noisy() {
            true => is_sound_f(&[given.f]),
            false => width == 0 || kept.f.to_bits() == given.f.to_bits(),
        };
        if kept.hash == given.hash && kept.log_p.to_bits() == given.log_p.to_bits() && is_f_plain {
            let draw = delivery.draw(shape(), &records[i], &mut []);
            open.entry(shape(), number).add(&draw, changes);
            rest.remove(i);
        }
    }
    rest
}

/// Enters the chosen records, and writes their rows' numbers, until one needs more room. Returns
/// those that are left.
#[inline(never)]
fn enter_while_room(
    shape: impl Fn() -> Shape,
    shard: &mut Shard,
    changes: &mut Changes,
    delivery: &Delivery,
    (records, mut chosen, numbers): (&[Record], Marks, &mut [u32; SPAN]),
    room: usize,
    scratch: &mut [f64],
) -> Result<Marks> {
    if room == 0 {
        return Ok(chosen);
    }
    let (Shape(width, _), check, mut open) = (shape(), delivery.check, Open::new(shard));
    let upcoming = if delivery.expects_repeats {
        &[]
    } else {
        records
    };
    while let (left, Some(i)) = (chosen, chosen.next()) {
        if let Some(coming) = upcoming.get(i + AHEAD) {
            index::prefetch_slot(open.slots, coming.row.hash);
        }
        if width > 1
            && let Some((f, coming)) = check.batch.f.zip(records.get(i + WIDE_AHEAD))
        {
            f.prefetch(coming.position * width..(coming.position + 1) * width);
            let number = index::likely_row(open.slots, coming.row.hash);
            if number < *open.len {
                memory::prefetch_start(&open.wide[number * width..][..width]);
            }
        }
        let (draw, len) = (delivery.draw(shape(), &records[i], scratch), *open.len);
        match index::find(open.slots, &open.rows[..len], draw.row.hash) {
            Probe::Found { row } => {
                numbers[i] = row as u32;
                let entry = open.entry(shape(), row);
                entry.check(&draw, check, changes)?;
                entry.add(&draw, changes);
            }
            Probe::Vacant { .. } if len == room => return Ok(left),
            Probe::Vacant { group } => {
                numbers[i] = len as u32;
                index::occupy(open.slots, group, draw.row.hash, len);
                open.rows[len] = *draw.row;
                *open.len = len + 1;
                open.entry(shape(), len).begin(&draw, check, changes)?;
            }
        }
    }
    Ok(chosen)
}

impl Delivery<'_> {
    /// A record with its f and its scatter. A wide f that is not `f64` is converted in `scratch`.
    #[inline(always)]
    fn draw<'a>(&'a self, shape: Shape, record: &'a Record, scratch: &'a mut [f64]) -> Draw<'a> {
        let (Shape(width, extras), &Record { ref row, position }) = (shape, record);
        let f = match (width, self.check.batch.f) {
            (1, _) => std::slice::from_ref(&row.f),
            (2.., Some(f)) => f.read(position * width..(position + 1) * width, scratch),
            _ => &[],
        };
        let scatter = self.scatters.of(position, row.count, extras.n_scatter);
        Draw {
            row,
            position,
            f,
            scatter,
        }
    }
}

/// A shard's buffers as plain slices, which a loop can keep in registers.
struct Open<'a> {
    len: &'a mut usize,
    rows: &'a mut [Row],
    slots: &'a mut [u32],
    wide: &'a mut [f64],
    extra_numbers: &'a mut [f64],
}

impl<'a> Open<'a> {
    #[inline(always)]
    fn new(shard: &'a mut Shard) -> Self {
        Self {
            len: &mut shard.len,
            rows: &mut shard.rows,
            slots: &mut shard.slots,
            wide: &mut shard.wide,
            extra_numbers: &mut shard.extra_numbers,
        }
    }

    #[inline(always)]
    fn entry(&mut self, Shape(width, extras): Shape, number: usize) -> Entry<'_> {
        let row = &mut self.rows[number];
        Entry {
            number,
            log_p: row.log_p,
            count: &mut row.count,
            f: match width {
                1 => std::slice::from_mut(&mut row.f),
                _ => &mut self.wide[number * width..][..width],
            },
            extras,
            extra_numbers: &mut self.extra_numbers[number * extras.len()..][..extras.len()],
        }
    }
}
