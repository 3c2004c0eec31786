//! Sets of exactly w faults among independent components.
//!
//! A binary tree over the components holds, at each node, the distribution of the number of faults
//! below it. A draw splits its w faults between the two sides of each node, by their exact chances
//! given the total. Nothing is rejected, so it does not matter how unequal the components are.
//!
//! Where it would seldom be rejected, a quicker draw is as exact: w components with replacement, in
//! proportion to their odds, and again if one comes up twice.

mod leaf;

use crate::error::refuse;
use crate::random::{self, Generator};
use crate::samplers::{Categorical, Categories};
use crate::{Interrupt, Result, memory};

/// Smaller chances count as 0, so that no product of two underflows.
const LEAST_CHANCE: f64 = 1e-150;

/// Below this chance of no repeat, the tree is the quicker.
const LEAST_ACCEPTANCE: f64 = 0.15;

/// The chances of consecutive numbers of faults, as a stretch of [`FaultSampler::chances`].
#[derive(Clone, Copy, Default)]
struct Node {
    fewest: usize,
    start: usize,
    len: usize,
}

/// Draws which components are faulty, given how many are (conditional Poisson sampling).
pub struct FaultSampler {
    /// 0 for those in `certain`.
    odds: Vec<f64>,
    certain: Vec<u32>,
    /// Node i has the children 2i and 2i + 1, and the later half are leaves.
    nodes: Vec<Node>,
    chances: Vec<f64>,
}

impl FaultSampler {
    /// For components that are faulty with these chances.
    pub fn new(chances: &[f64], interrupt: &mut Interrupt) -> Result<Self> {
        if chances.len() > i32::MAX as usize || !chances.iter().all(|c| (0.0..=1.0).contains(c)) {
            refuse!("chances must hold fewer than 2^31 numbers, each from 0 to 1");
        }
        let uncertain = |&chance: &f64| if chance < 1.0 { chance } else { 0.0 };
        let n_leaves = chances.len().div_ceil(leaf::SIZE).next_power_of_two();
        let mut certain = memory::with_capacity(chances.iter().filter(|&&c| c == 1.0).count())?;
        certain.extend(
            (0..)
                .zip(chances)
                .filter(|(_, c)| **c == 1.0)
                .map(|(i, _)| i),
        );
        let mut sampler = Self {
            odds: memory::collected(chances.iter().map(uncertain).map(|c| c / (1.0 - c)))?,
            certain,
            nodes: memory::filled(Node::default(), 2 * n_leaves)?,
            chances: Vec::new(),
        };
        let mut leaves = chances.chunks(leaf::SIZE);
        for node in n_leaves..2 * n_leaves {
            let own = leaves.next().unwrap_or_default().iter().map(uncertain);
            sampler.keep(node, 0, &leaf::count_chances(own))?;
        }
        for node in (1..n_leaves).rev() {
            let (left, right) = (sampler.nodes[2 * node], sampler.nodes[2 * node + 1]);
            let mut sums = memory::filled(0.0, left.len + right.len - 1)?;
            for (shift, a) in sampler.of(left).iter().enumerate() {
                let terms = sums[shift..].iter_mut().zip(sampler.of(right));
                terms.for_each(|(sum, b)| *sum += a * b);
            }
            sampler.keep(node, left.fewest + right.fewest, &sums)?;
            interrupt.poll()?;
        }
        Ok(sampler)
    }

    fn keep(&mut self, node: usize, fewest: usize, chances: &[f64]) -> Result<()> {
        let counts = |chance: &f64| *chance >= LEAST_CHANCE;
        let first = chances.iter().position(counts).unwrap_or(0);
        let kept = &chances[first..=chances.iter().rposition(counts).unwrap_or(0)];
        self.nodes[node] = Node {
            fewest: fewest + first,
            start: self.chances.len(),
            len: kept.len(),
        };
        self.chances.try_reserve(kept.len())?;
        self.chances.extend_from_slice(kept);
        Ok(())
    }

    fn of(&self, node: Node) -> &[f64] {
        &self.chances[node.start..][..node.len]
    }

    /// The fewest faults that can be drawn, and the chance of that number and of each further one.
    pub fn count_chances(&self) -> (usize, &[f64]) {
        let root = self.nodes[1];
        (self.certain.len() + root.fewest, self.of(root))
    }

    /// For each of `counts`, so many faulty components in increasing order, one set after another.
    pub fn draw(
        &self,
        counts: &[u32],
        rng: &mut Generator,
        interrupt: &mut Interrupt,
    ) -> Result<Vec<u32>> {
        let (fewest, chances) = self.count_chances();
        let possible = fewest..fewest + chances.len();
        if !counts.iter().all(|&n| possible.contains(&(n as usize))) {
            refuse!("counts holds a number of faults outside {possible:?}");
        }
        let mut faults = memory::with_capacity(counts.iter().map(|&n| n as usize).sum())?;
        let most_by_odds = self.most_by_odds();
        let by_odds = (most_by_odds > 0).then(|| Categorical::new(Categories::P(&self.odds)));
        let by_odds = by_odds.transpose()?;
        for counts in counts.chunks(256) {
            for &count in counts {
                let (start, count) = (faults.len(), count as usize - self.certain.len());
                match by_odds.as_ref().filter(|_| count <= most_by_odds) {
                    Some(table) => {
                        faults.resize(start + count, 0);
                        fill_distinct(&mut faults[start..], table, rng);
                    }
                    None => self.place(1, count, rng, &mut faults),
                }
                if !self.certain.is_empty() {
                    faults.extend_from_slice(&self.certain);
                    faults[start..].sort();
                }
            }
            interrupt.poll()?;
        }
        Ok(faults)
    }

    /// The most picks by the odds that are likely enough to have no repeat.
    fn most_by_odds(&self) -> usize {
        let (root, total) = (self.nodes[1], self.odds.iter().sum::<f64>());
        // For w picks that chance is w!·P(w) / (P(0)·total^w).
        let mut log_factor = self.odds.iter().map(|odds| odds.ln_1p()).sum::<f64>();
        let accepted = (1..root.fewest + root.len).take_while(|&count| {
            log_factor += (count as f64 / total).ln();
            let chance = count.checked_sub(root.fewest).map(|i| self.of(root)[i]);
            chance.is_none_or(|chance| chance.ln() + log_factor >= LEAST_ACCEPTANCE.ln())
        });
        accepted
            .last()
            .filter(|&count| count >= root.fewest)
            .unwrap_or(0)
    }

    /// Appends `count` faults from below a node.
    fn place(&self, mut node: usize, mut count: usize, rng: &mut Generator, faults: &mut Vec<u32>) {
        let n_leaves = self.nodes.len() / 2;
        while count > 0 && node < n_leaves {
            let on_left = self.split(node, count, random::uniform(rng));
            if on_left > 0 && on_left < count {
                self.place(2 * node, on_left, rng, faults);
                (node, count) = (2 * node + 1, count - on_left);
            } else {
                node = 2 * node + usize::from(on_left == 0);
            }
        }
        if count > 0 {
            let first = (node - n_leaves) * leaf::SIZE;
            let odds = &self.odds[first..self.odds.len().min(first + leaf::SIZE)];
            leaf::place(odds, count, rng, |i| faults.push((first + i) as u32));
        }
    }

    /// How many of a node's faults lie on its left, by inversion.
    #[inline]
    fn split(&self, node: usize, count: usize, uniform: f64) -> usize {
        let (own, left, right) = (
            self.nodes[node],
            self.nodes[2 * node],
            self.nodes[2 * node + 1],
        );
        let spare = count - left.fewest - right.fewest;
        let (least, most) = (spare.saturating_sub(right.len - 1), spare.min(left.len - 1));
        let mut rest = uniform * self.chances[own.start + count - own.fewest];
        let mut extra = least;
        // No branch depends on the draw. The last choice takes whatever rounding leaves.
        for j in least..most {
            rest -= self.chances[left.start + j] * self.chances[right.start + spare - j];
            extra += usize::from(rest >= 0.0);
        }
        left.fewest + extra
    }
}

fn fill_distinct(set: &mut [u32], table: &Categorical, rng: &mut Generator) {
    loop {
        set.fill_with(|| table.draw(rng) as u32);
        set.sort_unstable();
        if set.is_sorted_by(|a, b| a < b) {
            return;
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::random::Seed;

    proptest! {
        #![proptest_config(crate::testing::seeded(100))]

        #[test]
        fn every_count_gives_a_possible_set(chances in prop::collection::vec(
            prop_oneof![Just(0.0), Just(1.0), Just(1.0 - 1e-16), Just(1e-200), Just(1e-30), 0.0..1.0],
            0..150,
        )) {
            let stop = &mut Interrupt::never();
            let sampler = FaultSampler::new(&chances, stop).unwrap();
            let (fewest, of_counts) = sampler.count_chances();
            prop_assert!((of_counts.iter().sum::<f64>() - 1.0).abs() < 1e-12);
            for count in fewest..fewest + of_counts.len() {
                let set = sampler.draw(&[count as u32], &mut Seed::from(1).stream(0), stop).unwrap();
                prop_assert!(set.len() == count && set.is_sorted_by(|a, b| a < b));
                for (i, &chance) in (0..).zip(&chances) {
                    let is_possible = if set.contains(&i) { chance > 0.0 } else { chance < 1.0 };
                    prop_assert!(is_possible);
                }
            }
        }
    }
}
