//! A round's second step: enter the records that were routed to one shard.
//!
//! Repeats and new states come in no order that the processor could predict. So a first pass over
//! a block counts the exact repeats without a branch, and a second takes the rest one by one.

use super::agreement::{self, DrawCheck};
use super::annex::Scatters;
use super::index::{self, Probe};
use super::marks::{Marks, SPAN};
use super::shard::Shard;
use super::undo::Undo;
use super::{Extent, Record, Row, Slippage, check_f};
use crate::numerics::scatter::{self, Group};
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
    pub(super) slippage: Slippage,
    pub(super) grows_amply: bool,
    /// The positions of the newest rows, if the caller asked for them.
    pub(super) arrivals: Option<Vec<usize>>,
}

pub(super) fn insert(
    shard: &mut Shard,
    ledger: &mut Ledger,
    check: &DrawCheck,
    records: &[Record],
    scatters: Scatters,
) -> Result<()> {
    let (width, annex) = (ledger.extent.f.len(), shard.annex);
    if let Some(journal) = &mut ledger.undo.journal {
        // Each pass may write an entry for a record.
        journal.try_reserve(2 * records.len())?;
        if annex.is_noisy() {
            let values = records.len().saturating_mul(width + annex.len());
            ledger.undo.values.try_reserve(values)?;
        }
    }
    if let Some(arrivals) = &mut ledger.arrivals {
        arrivals.try_reserve(records.len())?;
    }
    let form = match check.batch.f {
        None => Form::Absent,
        Some(_) if width > 1 => Form::Wide,
        Some(_) => Form::Scalar,
    };
    let mut scratch = memory::filled(0.0, if form == Form::Wide { width } else { 0 })?;
    let enter = match (form, annex.len()) {
        (Form::Wide, 0) => enter_while_room::<true, false>,
        (Form::Wide, _) => enter_while_room::<true, true>,
        (_, 0) => enter_while_room::<false, false>,
        _ => enter_while_room::<false, true>,
    };
    for start in (0..records.len()).step_by(SPAN) {
        let (block, journal) = (&records[start..], ledger.undo.journal.as_mut());
        let mut rest = if shard.len >= MIN_ROWS_TO_PREFETCH && block.len() >= SPAN + AHEAD {
            count_exact_repeats::<true>(shard, journal, form, block)
        } else {
            count_exact_repeats::<false>(shard, journal, form, block)
        };
        while !rest.is_empty() {
            rest = enter(shard, ledger, check, block, scatters, rest, &mut scratch)?;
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
    let (block, extra) = (&records[..records.len().min(SPAN)], shard.annex.len());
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
    if PREFETCH && extra > 0 {
        let annexes = shard.annexes.as_ptr();
        for &number in &*numbers {
            memory::prefetch(annexes.wrapping_add(number * extra));
        }
    }
    if form == Form::Wide || extra > 0 {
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
fn enter_while_room<const WIDE: bool, const ANNEX: bool>(
    shard: &mut Shard,
    ledger: &mut Ledger,
    check: &DrawCheck,
    records: &[Record],
    scatters: Scatters,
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
    let (len, annex, annexes) = (&mut shard.len, shard.annex, &mut shard.annexes[..]);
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
        let scatter = match ANNEX {
            true => scatters.of(position, draw.count, annex.n_scatter),
            false => &[],
        };
        let annex_of = |number: usize| number * annex.len()..(number + 1) * annex.len();
        match index::find(slots, &rows[..*len], draw.hash) {
            Probe::Found { row: number } => {
                let row = &mut rows[number];
                let is_noisy = ANNEX && annex.is_noisy();
                let is_sound = !is_noisy || agreement::is_sound(&draw);
                if !has_scalar || is_noisy {
                    draw.f = row.f;
                }
                let plainly_agrees = is_sound && tolerance.plainly_agree(row, &draw);
                let kept_f = match WIDE {
                    true => &mut wide[number * width..][..width],
                    false => std::slice::from_mut(&mut row.f),
                };
                // The system's comparison finds the usual case with the widest instructions.
                let differs = !is_noisy && (!WIDE || bytes(kept_f) != bytes(f));
                if !plainly_agrees || (WIDE && differs && !tolerance.parts_plainly_agree(kept_f, f))
                {
                    let expected_f = if is_noisy { f } else { &*kept_f };
                    check.check_repeat(position, (row.log_p, expected_f), (draw.log_p, f))?;
                }
                ledger.slippage.add_log_p(draw.count, row.log_p, draw.log_p);
                if differs {
                    ledger.slippage.add_f(draw.count, kept_f, f);
                }
                if ANNEX && annex.has_target {
                    let kept = annexes[number * annex.len()];
                    let given = check.repeated_target_at(position, kept)?;
                    ledger.slippage.add_log_p(draw.count, kept, given);
                }
                if WIDE && is_noisy {
                    check_f(position, f)?;
                }
                if let Some(journal) = &mut ledger.undo.journal {
                    journal.push((number as u32, row.count));
                    if is_noisy {
                        let values = kept_f.iter().chain(&annexes[annex_of(number)]);
                        ledger.undo.values.extend(values);
                    }
                }
                if is_noisy {
                    let kept_scatter = &mut annexes[annex_of(number)][annex.first_scatter()..];
                    let new = Group {
                        count: draw.count,
                        mean: f,
                        scatter,
                    };
                    scatter::pool(row.count, kept_f, kept_scatter, &new);
                }
                row.count += draw.count;
            }
            Probe::Vacant { .. } if *len == room => return Ok(left),
            Probe::Vacant { slot } => {
                if !agreement::is_sound(&draw) {
                    check.check_new(position, draw.log_p, f)?;
                }
                if WIDE {
                    // The copy is checked, since another thread could refill the caller's array.
                    let kept_f = &mut wide[*len * width..][..width];
                    kept_f.copy_from_slice(f);
                    check_f(position, kept_f)?;
                }
                if ANNEX {
                    annex.fill(&mut annexes[annex_of(*len)], check, position, scatter)?;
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

fn bytes(reals: &[f64]) -> &[u8] {
    bytemuck::cast_slice(reals)
}
