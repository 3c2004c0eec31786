//! An f too large to keep for each state, as sums over bins of log p.
//!
//! A bin keeps its states' f as they are while that takes less room. After that it keeps sums of
//! f and f² at Chebyshev nodes, from which any weighted sum follows once Z is known.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Settings;
use crate::numerics::chebyshev::{self, Nodes};
use crate::numerics::moments::{self, BLOCK, Moments};
use crate::{Error, FaultKind, Interrupt, Numbers, Result, memory};

/// Degree 16 over a width of 2 gives the weights to a relative error of 1e-9.
pub(crate) const NODES: usize = 17;

/// A folded bin holds this many numbers for each part of f: an origin, and two sums a node.
pub(crate) const FOLDED_ROWS: usize = 1 + 2 * NODES;

/// Past this, a bin's ends cannot be told apart.
pub(crate) const MAX_LOG_P: f64 = 1e15;

pub(crate) struct Compressed {
    /// Bin k holds log p from 2k up to 2k + 2. Shared, so that an update copies only what it touches.
    pub(crate) bins: BTreeMap<i64, Arc<Bin>>,
    /// The moments of f over all draws, or `None` if f was a function, never called for repeats.
    pub(crate) plain: Option<Moments>,
}

pub(crate) enum Bin {
    Listed { log_p: Vec<f64>, f: Vec<f64> },
    Folded(Box<Folded>),
}

/// For each node, the sums of 1, f − origin and (f − origin)², weighted by its cardinal polynomial.
pub(crate) struct Folded {
    pub(crate) origin: Vec<f64>,
    pub(crate) shares: [f64; NODES],
    pub(crate) sums: Vec<f64>,
    pub(crate) squares: Vec<f64>,
}

/// The bin of a log p.
pub(crate) fn key_of(log_p: f64) -> i64 {
    (log_p / 2.0).floor() as i64
}

/// The log p in the middle of a bin.
pub(crate) fn centre(key: i64) -> f64 {
    2.0 * key as f64 + 1.0
}

/// A weighted mean of f's parts, which the table keeps to notice a repeat with another f.
/// The weights are uneven, so that moving an amount from one part to another shows.
pub(super) fn fingerprint(f: &[f64]) -> f64 {
    let weight = |j: usize| f64::from(1024 + (j as u32).wrapping_mul(633) % 1024) / 2048.0;
    let mut sums = [0.0; 4];
    for (k, parts) in f.chunks(4).enumerate() {
        for (lane, part) in parts.iter().enumerate() {
            sums[lane] += weight(4 * k + lane) * part;
        }
    }
    if let [only] = f {
        *only
    } else {
        sums.iter().sum::<f64>() / f.len() as f64
    }
}

/// Says so where an error's values are fingerprints and not f itself.
pub(super) fn explained(mut error: Error, settings: &Settings) -> Error {
    if let Error::Fault(fault) = &mut error
        && let FaultKind::Disagrees {
            are_fingerprints, ..
        } = &mut fault.kind
    {
        *are_fingerprints = settings.compress && fault.argument == "f";
    }
    error
}

impl Compressed {
    /// Empty sums, or `None` if these settings and this width call for none.
    pub(crate) fn new(settings: &Settings, width: usize) -> Result<Option<Self>> {
        if !settings.compress || width == 0 {
            return Ok(None);
        }
        Ok(Some(Self {
            bins: BTreeMap::new(),
            plain: Some(Moments::new(width, false)?),
        }))
    }

    pub(super) fn try_clone(&self) -> Result<Self> {
        let plain = self.plain.as_ref().map(Moments::try_clone).transpose()?;
        Ok(Self {
            bins: self.bins.clone(),
            plain,
        })
    }

    pub(super) fn nbytes(&self) -> usize {
        let numbers = |bin: &Arc<Bin>| match &**bin {
            Bin::Listed { log_p, f } => log_p.len() + f.len(),
            Bin::Folded(folded) => NODES + FOLDED_ROWS * folded.origin.len(),
        };
        8 * self.bins.values().map(numbers).sum::<usize>()
            + self.plain.as_ref().map_or(0, Moments::nbytes)
    }

    /// Adds states seen for the first time, as pairs of log p and f.
    pub(super) fn add_states(&mut self, states: &mut [(f64, &[f64])]) -> Result<()> {
        states.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        for group in states.chunk_by(|a, b| key_of(a.0) == key_of(b.0)) {
            let key = key_of(group[0].0);
            let mut bin = self.take(key)?;
            bin.add(centre(key), group)?;
            self.bins.insert(key, Arc::new(bin));
        }
        Ok(())
    }

    pub(super) fn add_to_plain(
        &mut self,
        f: Numbers,
        counts: Option<&[u64]>,
        interrupt: &mut Interrupt,
    ) -> Result<()> {
        let Some(plain) = &mut self.plain else {
            return Ok(());
        };
        let width = plain.width();
        let len = f.len() / width;
        let mut scratch = memory::filled(0.0, BLOCK.min(len) * width)?;
        for start in (0..len).step_by(BLOCK) {
            let mut weights = Vec::with_capacity(BLOCK);
            for i in start..len.min(start + BLOCK) {
                let count = counts.map_or(1, |counts| counts[i]);
                if count > 0 {
                    f.copy_into(i * width, &mut scratch[weights.len() * width..][..width]);
                    weights.push(count as f64);
                }
            }
            plain.add_rows(&weights, &scratch[..weights.len() * width])?;
            interrupt.poll()?;
        }
        Ok(())
    }

    /// Adds the sums of other states.
    pub(super) fn merge(&mut self, other: &Self) -> Result<()> {
        for (&key, theirs) in &other.bins {
            let bin = match (self.take(key)?, &**theirs) {
                (mut ours, Bin::Listed { log_p, f }) => {
                    ours.add(centre(key), &listed(log_p, f))?;
                    ours
                }
                (Bin::Listed { log_p, f }, theirs) => {
                    let mut copy = theirs.try_clone()?;
                    copy.add(centre(key), &listed(&log_p, &f))?;
                    copy
                }
                (Bin::Folded(mut ours), Bin::Folded(theirs)) => {
                    ours.merge(theirs);
                    Bin::Folded(ours)
                }
            };
            self.bins.insert(key, Arc::new(bin));
        }
        match (&mut self.plain, &other.plain) {
            (Some(ours), Some(theirs)) => ours.merge(theirs),
            _ => self.plain = None,
        }
        Ok(())
    }

    /// Removes a bin to change it, copying it if another accumulator still holds it.
    fn take(&mut self, key: i64) -> Result<Bin> {
        match self.bins.remove(&key) {
            Some(bin) => Arc::try_unwrap(bin).or_else(|shared| shared.try_clone()),
            None => Ok(Bin::Listed {
                log_p: Vec::new(),
                f: Vec::new(),
            }),
        }
    }
}

fn listed<'a>(log_p: &[f64], f: &'a [f64]) -> Vec<(f64, &'a [f64])> {
    let width = f.len().checked_div(log_p.len()).unwrap_or(1);
    log_p.iter().copied().zip(f.chunks_exact(width)).collect()
}

impl Bin {
    fn try_clone(&self) -> Result<Self> {
        Ok(match self {
            Self::Listed { log_p, f } => Self::Listed {
                log_p: log_p.clone(),
                f: memory::copied(f)?,
            },
            Self::Folded(folded) => Self::Folded(Box::new(Folded {
                origin: memory::copied(&folded.origin)?,
                shares: folded.shares,
                sums: memory::copied(&folded.sums)?,
                squares: memory::copied(&folded.squares)?,
            })),
        })
    }

    fn add(&mut self, centre: f64, states: &[(f64, &[f64])]) -> Result<()> {
        let Some(&(_, first)) = states.first() else {
            return Ok(());
        };
        match self {
            Self::Folded(folded) => folded.add(centre, states)?,
            Self::Listed { log_p, f } if log_p.len() + states.len() <= FOLDED_ROWS => {
                f.try_reserve_exact(states.len() * first.len())?;
                for (state_log_p, state_f) in states {
                    log_p.push(*state_log_p);
                    f.extend_from_slice(state_f);
                }
            }
            Self::Listed { log_p, f } => {
                let mut folded = Folded {
                    origin: memory::copied(first)?,
                    shares: [0.0; NODES],
                    sums: memory::filled(0.0, NODES * first.len())?,
                    squares: memory::filled(0.0, NODES * first.len())?,
                };
                folded.add(centre, &listed(log_p, f))?;
                folded.add(centre, states)?;
                *self = Self::Folded(Box::new(folded));
            }
        }
        Ok(())
    }
}

impl Folded {
    fn add(&mut self, centre: f64, states: &[(f64, &[f64])]) -> Result<()> {
        let nodes = Nodes::<NODES>::new();
        let mut centred = memory::with_capacity(BLOCK.min(states.len()) * self.origin.len())?;
        for block in states.chunks(BLOCK) {
            let share_of = |log_p: f64| nodes.weights(&chebyshev::polynomials(log_p - centre));
            let shares: Vec<[f64; NODES]> = block.iter().map(|state| share_of(state.0)).collect();
            centred.clear();
            for (shares, (_, f)) in shares.iter().zip(block) {
                self.shares
                    .iter_mut()
                    .zip(shares)
                    .for_each(|(sum, share)| *sum += share);
                centred.extend(
                    f.iter()
                        .zip(&self.origin)
                        .map(|(part, origin)| part - origin),
                );
            }
            moments::add_product(&mut self.sums, shares.as_flattened(), &centred, block.len());
            centred.iter_mut().for_each(|part| *part *= *part);
            moments::add_product(
                &mut self.squares,
                shares.as_flattened(),
                &centred,
                block.len(),
            );
        }
        Ok(())
    }

    fn merge(&mut self, other: &Self) {
        let width = self.origin.len();
        for at in 0..NODES * width {
            let (share, shift) = (
                other.shares[at / width],
                other.origin[at % width] - self.origin[at % width],
            );
            self.sums[at] += other.sums[at] + share * shift;
            self.squares[at] += other.squares[at] + shift * (2.0 * other.sums[at] + share * shift);
        }
        self.shares
            .iter_mut()
            .zip(other.shares)
            .for_each(|(sum, share)| *sum += share);
    }

    /// Adds the bin's states to `moments`, given the weight of a state at each node.
    pub(crate) fn weigh(&self, weights: &[f64; NODES], moments: &mut Moments) -> Result<()> {
        let width = self.origin.len();
        let (mut sums, mut squares) = (memory::filled(0.0, width)?, memory::filled(0.0, width)?);
        moments::add_product(&mut sums, weights, &self.sums, NODES);
        moments::add_product(&mut squares, weights, &self.squares, NODES);
        let total = weights
            .iter()
            .zip(self.shares)
            .map(|(weight, share)| weight * share)
            .sum();
        moments.add_sums(total, &self.origin, &sums, &squares);
        Ok(())
    }
}
