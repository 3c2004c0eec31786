//! A small summary of the states' masses, from which Z is solved.
//!
//! Solving takes several passes, and each costs an exponential and a logarithm a state. So the
//! states are first reduced to a few thousand weighted nodes in log p, which give every sum that
//! the solvers need to about 1e-14. Profiles of disjoint sets of states add.

use std::array;

use multiversion::multiversion;
use wide::f64x2;

use crate::accumulator::cap::{Kept, OverflowSums};
use crate::numerics::chebyshev::Nodes;
use crate::numerics::largest::Largest;
use crate::numerics::moments::BLOCK;
use crate::numerics::rounding::Levels;
use crate::table::{Discrepancy, Row, Shard};
use crate::{Accumulator, Result, parallel};

pub(super) const NODES: usize = 8;
const BINS_PER_NAT: f64 = 8.0;

/// States further than this below the largest are placed here. Even in 2⁶³ draws their expected
/// repeats are below 1e-28.
const DEEPEST_BIN: usize = 110 * BINS_PER_NAT as usize;

/// Summing a limited number of states at a time keeps rounding from piling up.
const STATES_PER_SUM: u64 = 1 << 14;

/// What the solvers need to know of some states. See [`Solution`](crate::partitioned::Solution).
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Profile {
    /// A whole number at or just above every log p. Depths are measured down from it.
    pub(super) origin: f64,
    bins: Vec<Bin>,
    pub(super) n_draws: u64,
    /// The draws of states that are kept: all of them, unless there is a cap.
    pub(super) n_kept_draws: u64,
    pub(super) n_states: u64,
    pub(super) n_singletons: u64,
    pub(super) tolerance: f64,
    pub(super) log_p_step: Option<f64>,
    /// The largest values of the target's log p, which show its rounding.
    pub(super) levels: Largest,
    pub(super) discrepancy: Discrepancy,
    /// The logarithm of the largest importance weight, for draws from a proposal.
    pub(super) top_log_weight: Option<f64>,
}

impl Default for Profile {
    fn default() -> Self {
        Self {
            origin: 0.0,
            bins: Vec::new(),
            n_draws: 0,
            n_kept_draws: 0,
            n_states: 0,
            n_singletons: 0,
            tolerance: 0.0,
            log_p_step: None,
            levels: Levels::none(),
            discrepancy: Discrepancy::default(),
            top_log_weight: None,
        }
    }
}

/// Up to `NODES` states by their positions, or more by the sums of their positions' powers.
#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
struct Bin {
    len: usize,
    numbers: [f64; NODES],
}

/// Stands for `share` states whose log p is the profile's origin less `depth`.
#[derive(Clone, Copy)]
pub(super) struct Node {
    pub(super) depth: f64,
    pub(super) share: f64,
}

/// The bin at a depth, and the position in it from −1 to 1. It only selects, so that it vectorises.
#[inline(always)]
pub(super) fn locate(depth: f64) -> (usize, f64) {
    // Adding this leaves the nearest integer in the low bits.
    const ROUNDER: f64 = (3u64 << 51) as f64;
    let (scaled, deepest) = (depth * BINS_PER_NAT, DEEPEST_BIN as f64);
    let scaled = if scaled < deepest { scaled } else { deepest };
    let scaled = if scaled > 0.0 { scaled } else { 0.0 };
    let nearest = scaled + ROUNDER - ROUNDER;
    let bin = nearest - f64::from(nearest > scaled);
    let number = (bin + ROUNDER).to_bits() as u32;
    (number as usize, 2.0 * (scaled - bin) - 1.0)
}

pub(super) fn depth_at(bin: usize, position: f64) -> f64 {
    (bin as f64 + (position + 1.0) / 2.0) / BINS_PER_NAT
}

/// x⁰ to x⁷. They take half the work of the Chebyshev polynomials, whose sums follow from theirs.
#[inline(always)]
fn powers(x: f64) -> [f64; NODES] {
    let (first, square) = (f64x2::from([1.0, x]), f64x2::splat(x * x));
    let (second, fourth) = (first * square, square * square);
    bytemuck::cast([first, second, first * fourth, second * fourth])
}

/// ΣTⱼ(x) from Σxᵏ, by Tⱼ₊₁ = 2x·Tⱼ − Tⱼ₋₁. Cancellation costs the last sum two digits, but a
/// smooth function has next to nothing of that polynomial in so narrow a bin.
fn chebyshev_sums(of_powers: [f64; NODES]) -> [f64; NODES] {
    // Entry k of these is Σxᵏ·Tⱼ(x), for two neighbouring j. T₋₁ is T₁.
    let times_x = |sums: [f64; NODES], k: usize| sums.get(k + 1).copied().unwrap_or(0.0);
    let mut before: [f64; NODES] = array::from_fn(|k| times_x(of_powers, k));
    let mut current = of_powers;
    array::from_fn(|_| {
        let next = array::from_fn(|k| 2.0 * times_x(current, k) - before[k]);
        (before, current) = (current, next);
        before[0]
    })
}

impl Bin {
    fn is_summed(&self) -> bool {
        self.len > NODES
    }

    #[inline(always)]
    fn add(&mut self, position: f64) {
        if self.len < NODES {
            self.numbers[self.len] = position;
            self.len += 1;
        } else {
            self.add_sums(1, &powers(position));
        }
    }

    #[inline(always)]
    fn add_sums(&mut self, len: usize, sums: &[f64; NODES]) {
        if !self.is_summed() {
            self.sum_up();
        }
        self.numbers
            .iter_mut()
            .zip(sums)
            .for_each(|(ours, theirs)| *ours += theirs);
        self.len += len;
    }

    #[cold]
    fn sum_up(&mut self) {
        let positions = std::mem::take(&mut self.numbers);
        for terms in positions[..self.len].iter().map(|&x| powers(x)) {
            self.numbers
                .iter_mut()
                .zip(terms)
                .for_each(|(sum, term)| *sum += term);
        }
    }

    fn merge(&mut self, other: &Self) {
        if other.is_summed() {
            self.add_sums(other.len, &other.numbers);
        } else {
            other.numbers[..other.len]
                .iter()
                .for_each(|&position| self.add(position));
        }
    }
}

impl Profile {
    pub(super) fn of(accumulator: &Accumulator, kept: &Kept) -> Self {
        Self::with_bins_if(true, accumulator, kept)
    }

    /// The profile of all the draws. If none repeated and Z is not given, no mass is needed.
    pub(super) fn of_all(accumulator: &Accumulator, kept: &Kept, is_z_known: bool) -> Self {
        let has_repeats = accumulator.n_draws() > kept.table.len() as u64;
        Self::with_bins_if(is_z_known || has_repeats, accumulator, kept)
    }

    fn with_bins_if(needs_bins: bool, accumulator: &Accumulator, kept: &Kept) -> Self {
        let origin = kept.table.extent().log_p.ceil();
        let mut profile = Self::default();
        let of_shard = |shard| Self::of_shard(kept, shard, origin, needs_bins);
        for part in parallel::map(
            kept.table.threads_for(kept.table.len()),
            kept.table.shards(),
            of_shard,
        ) {
            profile.add(&part);
        }
        profile.n_draws = accumulator.n_draws();
        profile.n_kept_draws = accumulator.n_draws() - kept.overflow.n_draws;
        profile.tolerance = accumulator.settings().tolerance;
        profile.log_p_step = accumulator.settings().log_p_step;
        profile.discrepancy = kept.table.discrepancy.clone();
        if let OverflowSums::Weighted(draws) = &kept.overflow.sums {
            let rows = kept.table.shards().iter().flat_map(|shard| {
                kept.rows(shard)
                    .map(move |(number, _)| shard.log_weight(number))
            });
            profile.top_log_weight = Some(rows.fold(draws.log_scale, f64::max));
        }
        profile
    }

    fn of_shard(kept: &Kept, shard: &Shard, origin: f64, needs_bins: bool) -> Self {
        let empty = || Self {
            origin,
            ..Self::default()
        };
        let (mut whole, mut parts) = (Self::default(), [empty(), empty()]);
        let (mut levels, mut log_p) = (Levels::new(), [0.0; BLOCK]);
        let has_target = kept.table.extras().has_target;
        for rows in kept.blocks(shard) {
            let (len, n_singletons) = read(rows.map(|(_, row)| row), &mut log_p);
            if !has_target {
                levels.add_all(&log_p[..len]);
            }
            match needs_bins {
                true => add_states(&mut parts, &log_p[..len]),
                false => parts[0].n_states += len as u64,
            }
            whole.n_singletons += n_singletons;
            for part in parts
                .iter_mut()
                .filter(|part| part.n_states >= STATES_PER_SUM)
            {
                whole.add(&std::mem::replace(part, empty()));
            }
        }
        parts.iter().for_each(|part| whole.add(part));
        whole.levels = match has_target {
            true => Levels::of(
                kept.rows(shard)
                    .map(|(number, _)| shard.target_log_p(number)),
            ),
            false => levels.finish(),
        };
        whole
    }

    /// The bins, with as many more as it takes to reach this one.
    fn bins_through(&mut self, number: usize) -> &mut [Bin] {
        if number >= self.bins.len() {
            self.bins.resize(number + 1, Bin::default());
        }
        &mut self.bins
    }

    /// Adds the profile of other states, none of which is among these.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        if other.n_draws > crate::MAX_DRAWS - self.n_draws {
            crate::error::refuse!("together the parts hold more than 2^63 - 1 draws: check counts");
        }
        self.add(other);
        Ok(())
    }

    fn add(&mut self, other: &Self) {
        if other.n_states > 0 {
            if self.n_states == 0 || other.origin > self.origin {
                let (bins, origin) = (std::mem::take(&mut self.bins), self.origin);
                self.origin = other.origin;
                self.add_bins(&bins, origin);
            }
            self.add_bins(&other.bins, other.origin);
        }
        self.n_draws += other.n_draws;
        self.n_kept_draws += other.n_kept_draws;
        self.n_states += other.n_states;
        self.n_singletons += other.n_singletons;
        self.tolerance = self.tolerance.max(other.tolerance);
        let larger = |a: Option<f64>, b| a.into_iter().chain(b).reduce(f64::max);
        self.log_p_step = larger(self.log_p_step, other.log_p_step);
        self.top_log_weight = larger(self.top_log_weight, other.top_log_weight);
        self.levels.merge(&other.levels);
        self.discrepancy.merge(&other.discrepancy);
    }

    fn add_bins(&mut self, bins: &[Bin], origin: f64) {
        let shift = locate(self.origin - origin).0;
        for (number, bin) in bins.iter().enumerate().rev().filter(|(_, bin)| bin.len > 0) {
            let number = (number + shift).min(DEEPEST_BIN);
            self.bins_through(number)[number].merge(bin);
        }
    }

    pub(super) fn nodes(&self) -> Vec<Node> {
        let grid = Nodes::<NODES>::new();
        let mut nodes = Vec::new();
        // Deepest first, so that sums take their small terms before their large ones.
        for (number, bin) in self.bins.iter().enumerate().rev() {
            let (positions, shares) = match bin.is_summed() {
                true => (
                    &grid.positions[..],
                    grid.weights(&chebyshev_sums(bin.numbers)),
                ),
                false => (&bin.numbers[..bin.len], [1.0; NODES]),
            };
            let node = |(&position, share)| Node {
                depth: depth_at(number, position),
                share,
            };
            nodes.extend(positions.iter().zip(shares).map(node));
        }
        nodes
    }

    /// For each bin, whether it holds so many states that interpolating in it pays.
    pub(super) fn crowded_bins(&self) -> impl Iterator<Item = bool> {
        self.bins.iter().map(Bin::is_summed)
    }
}

/// Takes the log p of a block of rows. Returns how many there were, and how many singletons.
#[inline(never)]
fn read<'a>(rows: impl Iterator<Item = &'a Row>, log_p: &mut [f64; BLOCK]) -> (usize, u64) {
    rows.fold((0, 0), |(len, n_singletons), row| {
        log_p[len % BLOCK] = row.log_p;
        (len + 1, n_singletons + u64::from(row.count == 1))
    })
}

/// Adds up to `BLOCK` states to two profiles in turn, so that neighbours in one bin need not wait
/// for each other.
#[multiversion(targets("x86_64+avx2"))]
fn add_states([even, odd]: &mut [Profile; 2], log_p: &[f64]) {
    // Placing a block before adding it spares each addition the wait for its bin's address.
    let (mut numbers, mut positions, mut deepest) = ([0; BLOCK], [0.0; BLOCK], 0);
    let (numbers, origin) = (&mut numbers[..log_p.len()], even.origin);
    for ((number, position), log_p) in numbers.iter_mut().zip(&mut positions).zip(log_p) {
        let place = locate(origin - log_p);
        (*number, *position) = (place.0 as u32, place.1);
        deepest = deepest.max(*number);
    }
    let bins = (
        even.bins_through(deepest as usize),
        odd.bins_through(deepest as usize),
    );
    let (pairs, last) = numbers.as_chunks();
    for ([first, second], positions) in pairs.iter().zip(positions.as_chunks::<2>().0) {
        bins.0[*first as usize].add(positions[0]);
        bins.1[*second as usize].add(positions[1]);
    }
    if let [number] = last {
        bins.0[*number as usize].add(positions[log_p.len() - 1]);
    }
    even.n_states += log_p.len().div_ceil(2) as u64;
    odd.n_states += pairs.len() as u64;
}
