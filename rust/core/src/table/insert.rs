//! A round's second step: enter the records that were routed to one shard.
//!
//! Repeats and new states come in no order that the processor could predict. So a first pass over
//! a block counts the exact repeats without a branch, and a second takes the rest one by one.

use super::agreement::{self, DrawCheck};
use super::index::{self, Probe};
use super::marks::{Marks, SPAN};
use super::shard::{Shard, Undo};
use super::{Extent, Record, Row, check_f};
use crate::{Result, memory};

/// How many records ahead to ask for a slot.
const AHEAD: usize = 32;

/// Likewise for a wide f, which takes many cache lines.
const WIDE_AHEAD: usize = 3;

/// A shard with fewer rows stays in cache.
const MIN_ROWS_TO_PREFETCH: usize = 1 << 13;

/// What one shard keeps during a transaction. Padded, because its thread writes to it.
#[repr(align(128))]
pub(super) struct Ledger {
    pub(super) undo: Undo,
    pub(super) extent: Extent,
    pub(super) grows_amply: bool,
    /// The positions of the newest rows, if the caller asked for them.
    pub(super) arrivals: Option<Vec<usize>>,
}

pub(super) fn insert(
    shard: &mut Shard,
    ledger: &mut Ledger,
    check: &DrawCheck,
    records: &[Record],
) -> Result<()> {
    if let Some(journal) = &mut ledger.undo.journal {
        // Each pass may write an entry for a record.
        journal.try_reserve(2 * records.len())?;
    }
    if let Some(arrivals) = &mut ledger.arrivals {
        arrivals.try_reserve(records.len())?;
    }
    let width = ledger.extent.f.len();
    let form = match check.batch.f {
        None => Form::Absent,
        Some(_) if width > 1 => Form::Wide,
        Some(_) => Form::Scalar,
    };
    let mut scratch = memory::filled(0.0, if form == Form::Wide { width } else { 0 })?;
    let enter = match form {
        Form::Wide => enter_while_room::<true>,
        _ => enter_while_room::<false>,
    };
    for start in (0..records.len()).step_by(SPAN) {
        let (block, journal) = (&records[start..], ledger.undo.journal.as_mut());
        let mut rest = if shard.len >= MIN_ROWS_TO_PREFETCH && block.len() >= SPAN + AHEAD {
            count_exact_repeats::<true>(shard, journal, form, block)
        } else {
            count_exact_repeats::<false>(shard, journal, form, block)
        };
        while !rest.is_empty() {
            rest = enter(shard, ledger, check, block, rest, &mut scratch)?;
            if !rest.is_empty() {
                shard.make_room(width, ledger.grows_amply)?;
            }
        }
    }
    Ok(())
}

/// Where a batch has its f.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    Absent,
    /// In the records.
    Scalar,
    /// In the batch, at the records' positions.
    Wide,
}

/// Of the first `SPAN` records, counts those that equal their row bit for bit. Returns the others.
#[inline(never)]
fn count_exact_repeats<const PREFETCH: bool>(
    shard: &mut Shard,
    journal: Option<&mut Vec<(u32, u64)>>,
    form: Form,
    records: &[Record],
) -> Marks {
    let (rows, slots) = (&mut shard.rows[..shard.len], &shard.slots[..]);
    let block = &records[..records.len().min(SPAN)];
    let Some(last) = rows.len().checked_sub(1) else {
        return Marks::all(block.len());
    };
    let numbers = &mut [0; SPAN][..block.len()];
    for (i, (number, record)) in numbers.iter_mut().zip(block).enumerate() {
        if PREFETCH {
            index::prefetch_slot(slots, records[i + AHEAD].row.hash);
        }
        *number = index::likely_row(slots, record.row.hash).min(last);
        if PREFETCH {
            // A row may straddle two cache lines.
            memory::prefetch(&rows[*number].hash);
            memory::prefetch(&rows[*number].f);
        }
    }
    if form == Form::Wide {
        return Marks::all(block.len());
    }
    if let Some(journal) = journal {
        journal.extend(
            numbers
                .iter()
                .map(|&number| (number as u32, rows[number].count)),
        );
    }
    let f_mask = if form == Form::Scalar { u64::MAX } else { 0 };
    let mut others = Marks::default();
    for (&number, Record { row: draw, .. }) in numbers.iter().zip(block).rev() {
        let row = &mut rows[number];
        let is_equal = difference(row, draw, f_mask) == 0;
        row.count += std::hint::select_unpredictable(is_equal, draw.count, 0);
        others.prepend(!is_equal);
    }
    others
}

#[inline(always)]
fn difference(a: &Row, b: &Row, f_mask: u64) -> u64 {
    (a.hash.high ^ b.hash.high)
        | (a.hash.low ^ b.hash.low)
        | (a.log_p.to_bits() ^ b.log_p.to_bits())
        | (a.f.to_bits() ^ b.f.to_bits()) & f_mask
}

/// Enters the chosen records until one needs more room, and returns those that are left.
fn enter_while_room<const WIDE: bool>(
    shard: &mut Shard,
    ledger: &mut Ledger,
    check: &DrawCheck,
    records: &[Record],
    mut chosen: Marks,
    scratch: &mut [f64],
) -> Result<Marks> {
    let (tolerance, width) = (check.tolerance, ledger.extent.f.len());
    let room = shard.room(width);
    if room == 0 {
        return Ok(chosen);
    }
    let (rows, slots, wide) = (
        &mut shard.rows[..],
        &mut shard.slots[..],
        &mut shard.wide[..],
    );
    let len = &mut shard.len;
    let has_scalar = !WIDE && check.batch.f.is_some();
    while let (left, Some(i)) = (chosen, chosen.next()) {
        let Record {
            row: mut draw,
            position,
        } = records[i];
        if WIDE && let Some((f, coming)) = check.batch.f.zip(records.get(i + WIDE_AHEAD)) {
            f.prefetch(coming.position * width..(coming.position + 1) * width);
            let number = index::likely_row(slots, coming.row.hash);
            if number < *len {
                memory::prefetch_start(&wide[number * width..][..width]);
            }
        }
        let scalar = [draw.f];
        let f = match check.batch.f {
            Some(f) if WIDE => f.read(position * width..(position + 1) * width, scratch),
            _ => &scalar[..usize::from(has_scalar)],
        };
        match index::find(slots, &rows[..*len], draw.hash) {
            Probe::Found { row: number } => {
                let row = &mut rows[number];
                let kept_f = if WIDE {
                    &wide[number * width..][..width]
                } else {
                    &[row.f][..]
                };
                if !has_scalar {
                    draw.f = row.f;
                }
                if !tolerance.plainly_agree(row, &draw)
                    || (WIDE && !tolerance.parts_plainly_agree(kept_f, f))
                {
                    check.check_repeat(position, (row.log_p, kept_f), (draw.log_p, f))?;
                }
                if let Some(journal) = &mut ledger.undo.journal {
                    journal.push((number as u32, row.count));
                }
                row.count += draw.count;
            }
            Probe::Vacant { .. } if *len == room => return Ok(left),
            Probe::Vacant { slot } => {
                if !agreement::is_sound(&draw) {
                    check.check_new(position, draw.log_p, f)?;
                }
                if WIDE {
                    check_f(position, f)?;
                    wide[*len * width..][..width].copy_from_slice(f);
                }
                if let Some(arrivals) = &mut ledger.arrivals {
                    arrivals.push(position);
                }
                ledger.extent.include(draw.log_p, f);
                index::occupy(slots, slot, draw.hash, *len);
                rows[*len] = draw;
                *len += 1;
            }
        }
    }
    Ok(chosen)
}
