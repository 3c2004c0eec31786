//! Stretches of draws that were logged twice, as when a run restarts from an earlier checkpoint.

use super::series::{Draw, Runs};
use crate::{Interrupt, Result, memory};

/// Two stretches are compared if this many moves in a row agree.
const WINDOW: u32 = 8;
/// Even a walk along a line does not pass so many different states twice in step by chance.
const LEAST_STATES: usize = 24;
/// Each move has about a bit of chance in it, unless it swings straight back.
const LEAST_MOVES: usize = 128;

/// How many draws repeat an earlier stretch at their temperature, of any run.
pub(super) fn n_repeated(
    runs: &Runs,
    has_states: bool,
    interrupt: &mut Interrupt,
) -> Result<usize> {
    let symbol = |draw: &Draw| match has_states {
        true => draw.hash.low,
        false => draw.energy.to_bits(),
    };
    let (mut count, mut places) = (0, foldhash::HashMap::default());
    for rung in runs.by_rung()? {
        let mut symbols = memory::with_capacity(rung.iter().map(|s| s.draws.len()).sum())?;
        symbols.extend(rung.iter().flat_map(|series| &series.draws).map(symbol));
        places.clear();
        let (mut print, mut compared) = (0u64, 0);
        for i in (1..symbols.len()).filter(|&i| symbols[i] != symbols[i - 1]) {
            let mixed = (symbols[i] ^ symbols[i] >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            print = (print << (u64::BITS / WINDOW)).wrapping_add(mixed ^ mixed >> 32);
            // A quarter of the windows are enough, if their content chooses them.
            if i < compared || print >> 62 != 0 {
                continue;
            }
            places.try_reserve(1)?;
            if let Some(earlier) = places.insert(print, i) {
                let agrees = |&j: &usize| symbols[j] == symbols[j - (i - earlier)];
                let before = (compared.max(i - earlier)..i)
                    .rev()
                    .take_while(agrees)
                    .count();
                compared = i + (i..symbols.len()).take_while(agrees).count();
                let stretch = &symbols[i - before..compared];
                count += if is_beyond_chance(stretch) {
                    stretch.len()
                } else {
                    0
                };
            }
        }
        interrupt.poll()?;
    }
    Ok(count)
}

fn is_beyond_chance(stretch: &[u64]) -> bool {
    let moves = stretch.windows(3).filter(|w| w[2] != w[1] && w[2] != w[0]);
    let mut reached: Vec<u64> = moves.map(|w| w[2]).take(LEAST_MOVES).collect();
    let n_moves = reached.len();
    reached.sort_unstable();
    reached.dedup();
    n_moves == LEAST_MOVES || reached.len() >= LEAST_STATES
}
