//! The second pass: weigh the states a block at a time, and add them to the totals.

use super::block::Block;
use super::solution::Solution;
use super::states::StateBlock;
use super::totals::{Totals, WeightSums};
use crate::accumulator::cap::{Kept, Overflow, OverflowSums};
use crate::accumulator::compress::{self, Bin, Compressed, NODES};
use crate::error::refuse;
use crate::numerics::chebyshev::Nodes;
use crate::numerics::lanes::dot;
use crate::numerics::moments::Moments;
use crate::table::Shard;
use crate::{Accumulator, Result, parallel};

impl Totals {
    pub(super) fn of(accumulator: &Accumulator, kept: &Kept, solution: &Solution) -> Result<Self> {
        let (width, parts) = (accumulator.width(), solution.options.parts.as_deref());
        if let Some(part) = parts.into_iter().flatten().find(|&&part| part >= width) {
            refuse!("parts holds {part}, but f has {width} real parts: count them from 0");
        }
        let table_parts = accumulator.compressed.as_ref().map_or(parts, |_| Some(&[]));
        let of_shard = |shard| Self::of_shard(kept, shard, solution, table_parts);
        let threads = kept.table.threads_for(kept.table.len());
        let mut totals = Self::empty(solution, 0, false)?;
        for part in parallel::map(threads, kept.table.shards(), of_shard) {
            totals.merge(part?)?;
        }
        if let Some(compressed) = &accumulator.compressed {
            totals.take_f_from(compressed, width, solution)?;
        }
        if kept.overflow.n_draws > 0 {
            totals.add_overflow(&kept.overflow, parts)?;
        }
        Ok(totals)
    }

    fn of_shard(
        kept: &Kept,
        shard: &Shard,
        solution: &Solution,
        parts: Option<&[usize]>,
    ) -> Result<Self> {
        let stored_width = kept.table.width();
        let width = parts.map_or(stored_width, <[usize]>::len);
        let mut totals = Self::empty(solution, width, kept.table.extras().is_noisy())?;
        let mut states = StateBlock::new(shard, stored_width, parts)?;
        if solution.is_plain() {
            return totals.of_plain_draws(kept, solution, &mut states);
        }
        let mut block = Block::new();
        for rows in kept.blocks(shard) {
            states.read(solution, rows);
            totals.add(solution, &mut states, &mut block)?;
        }
        if let Some(noise) = &totals.noise {
            let of_proposal = totals
                .proposal
                .as_mut()
                .map(|sums| &mut sums.draws.by_square);
            for over_draws in totals.plain.iter_mut().chain(of_proposal) {
                over_draws.add_scatter(1.0, &noise.scatter);
            }
        }
        Ok(totals)
    }

    /// States that were all drawn once and have the same weight, as the draws past a cap do.
    fn of_plain_draws(
        mut self,
        kept: &Kept,
        solution: &Solution,
        states: &mut StateBlock,
    ) -> Result<Self> {
        let mut draws = self.moments.even.try_clone()?;
        for rows in kept.blocks(states.shard) {
            states.read(solution, rows);
            draws.add_rows(&states.counts[..states.len], states.f())?;
            if let Some(seen) = &mut self.seen {
                seen.add(solution, states)?;
            }
        }
        self.fit.add_singletons(draws.weight);
        self.squared_weights = draws.weight;
        self.add_unrepeatable(draws.weight, &draws, &draws);
        Ok(self)
    }

    fn add(
        &mut self,
        solution: &Solution,
        states: &mut StateBlock,
        block: &mut Block,
    ) -> Result<()> {
        let len = states.len;
        if len == 0 {
            return Ok(());
        }
        solution.weigh(block, &states.depths[..len]);
        self.weights.merge(&WeightSums::of(block));
        (self.fit).add(
            solution,
            block,
            &states.counts[..len],
            &states.depths[..len],
        );
        if let Some(proposal) = &mut self.proposal {
            proposal.add(states, block)?;
            block.reweigh(&states.w[..len]);
        }
        block.add_to(&mut self.moments, states.f())?;
        self.squared_weights += dot(&block.weights.average[..len], &block.weights.average);
        if let Some(plain) = &mut self.plain {
            plain.add_rows(&states.counts[..len], states.f())?;
        }
        if let Some(seen) = &mut self.seen {
            seen.add(solution, states)?;
        }
        if let Some(mass_errors) = &mut self.mass_errors {
            mass_errors.add(solution, states, block)?;
        }
        (self.noise.as_mut()).map_or(Ok(()), |noise| noise.add(states, block))
    }

    /// Takes the moments of f from its bins, since the table does not hold it.
    fn take_f_from(
        &mut self,
        compressed: &Compressed,
        width: usize,
        solution: &Solution,
    ) -> Result<()> {
        let empty = Self::empty(solution, width, false)?;
        let mut by_mass_error = Moments::new(width, false)?;
        let mut by_mass = by_mass_error.try_clone()?;
        self.moments = empty.moments;
        self.moments.variance.products.clear();
        self.moments.even.products.clear();
        let (mut block, positions) = (Block::new(), Nodes::<NODES>::new().positions);
        for (&key, bin) in &compressed.bins {
            let nodes = positions.map(|position| compress::centre(key) + position);
            let middle = solution.depth(compress::centre(key));
            let (log_p, depths) = match &**bin {
                Bin::Listed { log_p, .. } => (
                    &log_p[..],
                    log_p.iter().map(|&x| solution.depth(x)).collect(),
                ),
                Bin::Folded(_) => (&nodes[..], positions.map(|x| middle - x).to_vec()),
            };
            solution.weigh(&mut block, &depths);
            let mut errors = block.weights.slope;
            for (weight, &log_p) in errors.iter_mut().zip(log_p) {
                *weight = weight.powi(2) * solution.mass_variance(log_p);
            }
            let pairs = self
                .moments
                .each_mut()
                .into_iter()
                .zip(block.weights.each());
            let is_bounded = self.seen.is_some();
            let pairs = pairs.chain(is_bounded.then_some((&mut by_mass, &block.pi)));
            for (moments, weights) in pairs.chain([(&mut by_mass_error, &errors)]) {
                match &**bin {
                    Bin::Listed { f, .. } => moments.add_rows(&weights[..log_p.len()], f)?,
                    Bin::Folded(sums) => {
                        sums.weigh(&std::array::from_fn(|k| weights[k]), moments)?
                    }
                }
            }
        }
        let parts = solution.options.parts.as_deref();
        for moments in self.moments.each_mut() {
            *moments = moments.selected(parts)?;
        }
        if let Some(mass_errors) = &mut self.mass_errors {
            mass_errors.set_moments(by_mass_error.selected(parts)?)?;
        }
        if let Some(seen) = &mut self.seen {
            seen.set_moments(by_mass.selected(parts)?)?;
        }
        let plain = compressed.plain.as_ref();
        self.plain = plain.map(|plain| plain.selected(parts)).transpose()?;
        Ok(())
    }

    fn add_overflow(&mut self, overflow: &Overflow, parts: Option<&[usize]>) -> Result<()> {
        let (by_weight, by_square) = match (&overflow.sums, &mut self.proposal) {
            (OverflowSums::Weighted(draws), Some(proposal)) => {
                let mut draws = draws.selected(parts)?;
                proposal.draws.merge(&mut draws);
                proposal.missed += draws.by_weight.weight;
                proposal.variance.merge(&draws.by_weight);
                (draws.by_weight, draws.by_square)
            }
            (OverflowSums::Even(draws), None) => (draws.selected(parts)?, draws.selected(parts)?),
            _ => refuse!("only some of the parts have log_q: give it to all or to none"),
        };
        self.add_unrepeatable(overflow.n_draws as f64, &by_weight, &by_square);
        Ok(())
    }

    /// Adds draws that count as states too rare to repeat, given f's moments under w and w².
    fn add_unrepeatable(&mut self, n_draws: f64, by_weight: &Moments, by_square: &Moments) {
        self.weights.merge(&WeightSums::unrepeatable(n_draws));
        let moments = &mut self.moments;
        for sums in [&mut moments.average, &mut moments.once] {
            sums.merge(by_weight);
        }
        for sums in [&mut moments.variance, &mut moments.even]
            .into_iter()
            .chain(&mut self.plain)
        {
            sums.merge(by_square);
        }
    }
}
