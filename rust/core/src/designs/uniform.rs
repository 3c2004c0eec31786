//! Designs that treat all of the units `0..size` alike. Time and memory follow the sample.

use crate::error::refuse;
use crate::random::{Generator, below, bits};
use crate::samplers::binomial;
use crate::{Result, memory};

/// A sample of more than one unit in this many is quickest to draw by a walk over all units.
const DENSE: u64 = 8;
/// The number of draws made at a time.
const BLOCK: usize = 64;

/// `n` independent draws, in the order drawn.
pub fn with_replacement(size: u64, n: usize, rng: &mut Generator) -> Result<Vec<u64>> {
    if size == 0 && n > 0 {
        refuse!("size is 0: there is nothing to draw");
    }
    let mut units = memory::filled(0, n)?;
    fill(&mut units, size, rng);
    Ok(units)
}

/// `n` distinct units, with every such set equally likely.
///
/// ```
/// use sumwise_core::{random::Seed, designs::uniform};
///
/// let units = uniform::without_replacement(10u64.pow(18), 3, &mut Seed::from(1).stream(0))?;
/// assert!(units[0] < units[1] && units[1] < units[2]);
/// # Ok::<(), sumwise_core::Error>(())
/// ```
pub fn without_replacement(size: u64, n: usize, rng: &mut Generator) -> Result<Vec<u64>> {
    if n as u64 > size {
        refuse!("n is {n}, but there are only {size} units: lower it");
    }
    if n as u64 > size / DENSE {
        return walk(size, n, rng);
    }
    // Redrawing the repeats favours no unit, so it favours no set.
    let mut units = ascending(size, n, rng)?;
    units.dedup();
    while units.len() < n {
        let more = ascending(size, n - units.len(), rng)?;
        merge_into(&mut units, &more);
        units.dedup();
    }
    Ok(units)
}

/// Each unit once with chance `q`, independently.
pub fn bernoulli(size: u64, q: f64, rng: &mut Generator) -> Result<Vec<u64>> {
    if !(0.0..=1.0).contains(&q) {
        refuse!("q is {q}: a chance must be from 0 to 1");
    }
    let n = usize::try_from(binomial(rng, size, q)).unwrap_or(usize::MAX);
    without_replacement(size, n, rng)
}

/// Each unit a Poisson number of times with mean `q`, independently.
pub fn poisson(size: u64, q: f64, rng: &mut Generator) -> Result<Vec<u64>> {
    if !(0.0..f64::INFINITY).contains(&q) {
        refuse!("q is {q}: it must be finite and not negative");
    }
    // By Le Cam's bound, this binomial is within mean/2⁶⁴ of the Poisson in total variation.
    let n = binomial(rng, u64::MAX, size as f64 * q / u64::MAX as f64);
    with_replacement(size, usize::try_from(n).unwrap_or(usize::MAX), rng)
}

/// Takes each unit in turn with the chance (still wanted) / (still to come).
fn walk(size: u64, n: usize, rng: &mut Generator) -> Result<Vec<u64>> {
    let mut units = memory::filled(0, n)?;
    let (mut unit, mut taken) = (0, 0);
    while taken < n {
        units[taken] = unit;
        taken += usize::from(below(rng, size - unit) < (n - taken) as u64);
        unit += 1;
    }
    Ok(units)
}

/// Fills `draws` with exactly uniform numbers below `size`.
fn fill(draws: &mut [u64], size: u64, rng: &mut Generator) {
    let Ok(small @ 1..) = u32::try_from(size) else {
        return draws.fill_with(|| below(rng, size));
    };
    // Lemire's multiplication on each half of a word, with the rare refusals left for afterwards.
    let refused = small.wrapping_neg() % small;
    let scaled = |half: u64| match half * size {
        product if product as u32 >= refused => product >> 32,
        _ => size,
    };
    for block in draws.chunks_mut(BLOCK) {
        let (pairs, odd) = block.as_chunks_mut::<2>();
        let mut stream = rng.clone(); // a local copy stays in registers
        let mut highest = 0;
        for pair in pairs {
            let word = bits(&mut stream);
            *pair = [scaled(word & u64::from(u32::MAX)), scaled(word >> 32)];
            highest = highest.max(pair[0].max(pair[1]));
        }
        *rng = stream;
        odd.fill_with(|| below(rng, size));
        if highest == size {
            for draw in block.iter_mut().filter(|draw| **draw == size) {
                *draw = below(rng, size);
            }
        }
    }
}

/// `n` independent draws, sorted in linear time: by their leading bits, then by insertion.
fn ascending(size: u64, n: usize, rng: &mut Generator) -> Result<Vec<u64>> {
    let mut units = memory::filled(0, n)?;
    // Below this range the set-up costs more than it saves; above it, the counters overflow.
    if !(256..u32::MAX as usize).contains(&n) {
        fill(&mut units, size, rng);
        units.sort_unstable();
        return Ok(units);
    }
    let shift = size.ilog2().saturating_sub(n.ilog2());
    let bucket = |draw: u64| (draw >> shift) as usize;
    let mut next = memory::filled(0u32, bucket(size) + 1)?;
    // Making the draws twice is quicker than touching fresh memory to keep them.
    for_each_draw(size, n, &mut rng.clone(), |draw| next[bucket(draw)] += 1);
    let mut start = 0;
    for slot in &mut next {
        start += std::mem::replace(slot, start);
    }
    for_each_draw(size, n, rng, |draw| {
        let slot = &mut next[bucket(draw)];
        units[*slot as usize] = draw;
        *slot += 1;
    });
    sort_nearly_sorted(&mut units);
    Ok(units)
}

fn for_each_draw(size: u64, n: usize, rng: &mut Generator, mut take: impl FnMut(u64)) {
    let mut block = [0; BLOCK];
    for done in (0..n).step_by(BLOCK) {
        let draws = &mut block[..BLOCK.min(n - done)];
        fill(draws, size, rng);
        draws.iter().for_each(|&draw| take(draw));
    }
}

/// Insertion sort of two or more items. The first two steps of each insertion need no branch.
fn sort_nearly_sorted(units: &mut [u64]) {
    units[..2].sort_unstable();
    let (mut second, mut last) = (units[0], units[1]);
    for end in 2..units.len() {
        let unit = units[end];
        let lower = unit.min(last);
        last = unit.max(last);
        units[end - 2] = lower.min(second);
        second = lower.max(second);
        let mut at = end - 2;
        while at > 0 && units[at - 1] > units[at] {
            units.swap(at - 1, at);
            at -= 1;
        }
    }
    let end = units.len();
    units[end - 2..].copy_from_slice(&[second, last]);
}

/// Merges two ascending lists in place, from the back. `units` must have the room reserved.
fn merge_into(units: &mut Vec<u64>, more: &[u64]) {
    let mut unmoved = units.len();
    units.extend_from_slice(more);
    for (before, &unit) in more.iter().enumerate().rev() {
        let place = units[..unmoved].partition_point(|&other| other < unit);
        units.copy_within(place..unmoved, place + before + 1);
        units[place + before] = unit;
        unmoved = place;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Seed;

    #[test]
    fn the_linear_sort_agrees_with_the_standard_one() {
        let mut rng = Seed::from(1).stream(0);
        for size in [1, 2, 255, 256, 1000, 1 << 20, u64::MAX] {
            for n in [0, 1, 256, 3000] {
                let mut draws = with_replacement(size, n, &mut rng.clone()).unwrap();
                let ours = ascending(size, n, &mut rng).unwrap();
                draws.sort_unstable();
                assert_eq!(ours, draws);
            }
        }
    }

    #[test]
    fn half_words_favour_no_residue() {
        // Without rejection, this size would make half of all draws multiples of 3.
        let units = with_replacement(3 << 30, 90_001, &mut Seed::from(4).stream(0)).unwrap();
        let multiples = units.iter().filter(|unit| unit.is_multiple_of(3)).count();
        assert_eq!(units.len(), 90_001);
        assert!(multiples.abs_diff(30_000) < 550); // α = 1e-4
    }

    #[test]
    fn samples_without_replacement_are_full_and_ascending() {
        let mut rng = Seed::from(2).stream(0);
        for (size, n) in [(0, 0), (5, 5), (16, 2), (8000, 1000), (8000, 1001)] {
            let units = without_replacement(size, n, &mut rng).unwrap();
            assert_eq!(units.len(), n);
            assert!(units.is_sorted_by(|a, b| a < b) && units.iter().all(|&unit| unit < size));
        }
    }

    #[test]
    fn impossible_requests_are_errors() {
        let mut rng = Seed::from(3).stream(0);
        assert!(without_replacement(3, 4, &mut rng).is_err());
        assert!(with_replacement(0, 1, &mut rng).is_err());
        assert!(with_replacement(9, usize::MAX, &mut rng).is_err());
        assert!(bernoulli(9, f64::NAN, &mut rng).is_err());
        assert!(poisson(u64::MAX, 1e9, &mut rng).is_err());
    }
}
