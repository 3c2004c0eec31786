//! A small summary of the states' masses, from which Z is solved.
//!
//! Solving takes several passes, and each costs an exponential and a logarithm a state. So the
//! states are first reduced to a few thousand weighted nodes in log p, which give every sum that
//! the solvers need to about 1e-14. Profiles of disjoint sets of states add.

use crate::accumulator::cap::{Kept, OverflowSums};
use crate::numerics::chebyshev::{self, Nodes};
use crate::numerics::largest::Largest;
use crate::numerics::moments::BLOCK;
use crate::numerics::rounding::Levels;
use crate::table::{Shard, Slippage};
use crate::{Accumulator, Result, parallel};

pub(super) const NODES: usize = 8;
const BINS_PER_NAT: f64 = 8.0;

/// States further than this below the largest are placed here. Even in 2⁶³ draws their expected
/// repeats are below 1e-28.
const DEEPEST_BIN: usize = 110 * BINS_PER_NAT as usize;

/// Summing a limited number of states at a time keeps rounding from piling up.
const STATES_PER_SUM: u64 = 1 << 14;

/// What the solvers need to know of some states. See [`Solution`](super::Solution).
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
    pub(super) slippage: Slippage,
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
            slippage: Slippage::default(),
            top_log_weight: None,
        }
    }
}

/// Up to `NODES` states by their positions, or more by their sums of Chebyshev polynomials.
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

/// The bin at a depth, and the position in it from −1 to 1.
#[inline(always)]
pub(super) fn locate(depth: f64) -> (usize, f64) {
    let scaled = (depth * BINS_PER_NAT).min(DEEPEST_BIN as f64);
    let bin = scaled as i32;
    (bin as usize, 2.0 * (scaled - f64::from(bin)) - 1.0)
}

pub(super) fn depth_at(bin: usize, position: f64) -> f64 {
    (bin as f64 + (position + 1.0) / 2.0) / BINS_PER_NAT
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
            self.add_sums(1, &chebyshev::polynomials(position));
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
        for terms in positions[..self.len]
            .iter()
            .map(|&x| chebyshev::polynomials::<NODES>(x))
        {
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
        let origin = kept.table.extent().log_p.ceil();
        let mut profile = Self::default();
        let of_shard = |shard| Self::of_shard(kept, shard, origin);
        for part in parallel::map(
            super::threads_for(kept.table),
            kept.table.shards(),
            of_shard,
        ) {
            profile.add(&part);
        }
        profile.n_draws = accumulator.n_draws();
        profile.n_kept_draws = accumulator.n_draws() - kept.overflow.n_draws;
        profile.tolerance = accumulator.settings().tolerance;
        profile.log_p_step = accumulator.settings().log_p_step;
        profile.slippage = kept.table.slippage.clone();
        if let OverflowSums::Weighted(draws) = &kept.overflow.sums {
            let rows = kept.table.shards().iter().flat_map(|shard| {
                kept.rows(shard)
                    .map(move |(number, _)| shard.log_weight(number))
            });
            profile.top_log_weight = Some(rows.fold(draws.log_scale, f64::max));
        }
        profile
    }

    fn of_shard(kept: &Kept, shard: &Shard, origin: f64) -> Self {
        let empty = || Self {
            origin,
            ..Self::default()
        };
        let (mut whole, mut part) = (Self::default(), empty());
        let (mut rows, mut levels) = (kept.rows(shard), Levels::new());
        // Placing a block before adding it spares each addition the wait for its bin's address.
        let mut places = [(0, 0.0); BLOCK];
        loop {
            let (mut len, mut n_singletons) = (0, 0);
            for (place, (number, row)) in places.iter_mut().zip(rows.by_ref()) {
                *place = locate(origin - row.log_p);
                n_singletons += u64::from(row.count == 1);
                levels.add(shard.target_log_p(number));
                len += 1;
            }
            for &(bin, position) in &places[..len] {
                part.bin(bin).add(position);
            }
            part.n_states += len as u64;
            part.n_singletons += n_singletons;
            if len < BLOCK || part.n_states >= STATES_PER_SUM {
                whole.add(&std::mem::replace(&mut part, empty()));
            }
            if len < BLOCK {
                whole.levels = levels.finish();
                return whole;
            }
        }
    }

    #[inline(always)]
    fn bin(&mut self, number: usize) -> &mut Bin {
        if number >= self.bins.len() {
            self.bins.resize(number + 1, Bin::default());
        }
        &mut self.bins[number]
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
        self.slippage.merge(&other.slippage);
    }

    fn add_bins(&mut self, bins: &[Bin], origin: f64) {
        let shift = locate(self.origin - origin).0;
        for (number, bin) in bins.iter().enumerate().filter(|(_, bin)| bin.len > 0) {
            self.bin((number + shift).min(DEEPEST_BIN)).merge(bin);
        }
    }

    pub(super) fn nodes(&self) -> Vec<Node> {
        let grid = Nodes::<NODES>::new();
        let mut nodes = Vec::new();
        // Deepest first, so that sums take their small terms before their large ones.
        for (number, bin) in self.bins.iter().enumerate().rev() {
            let (positions, shares) = match bin.is_summed() {
                true => (&grid.positions[..], grid.weights(&bin.numbers)),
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
