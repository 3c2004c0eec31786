//! A round's second step: enter the records that were routed to one shard.

use super::agreement::{self, Judge};
use super::gather::Record;
use super::index::{self, Probe};
use super::shard::{Shard, Undo};
use super::{Extent, check_f};
use crate::{Result, memory};

/// How many records ahead to ask for a row. Its slot is asked for twice as far ahead.
const AHEAD: usize = 12;

/// A shard with fewer rows stays in cache.
const MIN_ROWS_TO_PREFETCH: usize = 1 << 13;

/// What one shard keeps during a transaction. Padded, because its thread writes to it.
#[repr(align(128))]
pub(super) struct Ledger {
    pub(super) undo: Undo,
    pub(super) extent: Extent,
    /// The positions of the newest rows, if the caller asked for them.
    pub(super) arrivals: Option<Vec<usize>>,
}

pub(super) fn insert(
    shard: &mut Shard,
    ledger: &mut Ledger,
    judge: &Judge,
    mut records: &[Record],
) -> Result<()> {
    if let Some(journal) = &mut ledger.undo.journal {
        journal.try_reserve(records.len())?;
    }
    if let Some(arrivals) = &mut ledger.arrivals {
        arrivals.try_reserve(records.len())?;
    }
    let width = ledger.extent.f.len();
    let mut room = shard.room(width);
    while !records.is_empty() {
        let taken = match (room, width > 1 && judge.batch.f.is_some()) {
            (0, _) => 0,
            (_, true) => insert_while_room::<true>(shard, room, ledger, judge, records)?,
            (_, false) => insert_while_room::<false>(shard, room, ledger, judge, records)?,
        };
        records = &records[taken..];
        if !records.is_empty() {
            room = shard.make_room(width)?;
        }
    }
    Ok(())
}

/// Enters records until one needs a row past `room`, and returns how many it entered.
fn insert_while_room<const WIDE: bool>(
    shard: &mut Shard,
    room: usize,
    ledger: &mut Ledger,
    judge: &Judge,
    records: &[Record],
) -> Result<usize> {
    let (rows, slots, wide) = (
        &mut shard.rows[..],
        &mut shard.slots[..],
        &mut shard.wide[..],
    );
    let len = &mut shard.len;
    let (tolerance, width) = (judge.tolerance, ledger.extent.f.len());
    let has_scalar = !WIDE && judge.batch.f.is_some();
    let prefetching = *len >= MIN_ROWS_TO_PREFETCH;
    let mut scratch = memory::filled(0.0, if WIDE { width } else { 0 })?;
    for (
        i,
        &Record {
            row: mut draw,
            position,
        },
    ) in records.iter().enumerate()
    {
        if prefetching && let Some(far) = records.get(i + 2 * AHEAD) {
            index::prefetch_slot(slots, far.row.hash);
            let row = index::likely_row(slots, records[i + AHEAD].row.hash);
            let row = &rows[if row < *len { row } else { 0 }];
            // A row may straddle two cache lines.
            memory::prefetch(&row.hash);
            memory::prefetch(&row.f);
        }
        let scalar = [draw.f];
        let f = match judge.batch.f {
            Some(f) if WIDE => f.read(position * width..(position + 1) * width, &mut scratch),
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
                    judge.check_repeat(position, (row.log_p, kept_f), (draw.log_p, f))?;
                }
                if let Some(journal) = &mut ledger.undo.journal {
                    journal.push((number as u32, row.count));
                }
                row.count += draw.count;
            }
            Probe::Vacant { .. } if *len == room => return Ok(i),
            Probe::Vacant { slot } => {
                if !agreement::is_sound(&draw) {
                    judge.check_new(position, draw.log_p, f)?;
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
    Ok(records.len())
}
