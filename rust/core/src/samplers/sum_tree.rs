//! Splitting a count among categories by halves.

use std::hint::select_unpredictable;

use super::binomial::rarer_outcomes;
use crate::Result;
use crate::random::Generator;

/// Weights at the leaves of a binary tree, and at each node the sum of its two children.
///
/// One binomial draw at a node shares its count between the children, and a node with no count is
/// not visited. No mass is ever found by subtraction, so tiny ones keep their relative precision.
pub(super) struct SumTree {
    /// Node i has children 2i and 2i + 1. The root is node 1.
    nodes: Vec<f64>,
}

impl SumTree {
    /// A tree with room for this many weights.
    pub fn new(categories: usize) -> Result<Self> {
        let nodes = crate::memory::filled(0.0, 2 * categories.next_power_of_two())?;
        Ok(Self { nodes })
    }

    /// Replaces the weights, and returns their total.
    pub fn load(&mut self, weights: impl ExactSizeIterator<Item = f64>) -> f64 {
        let mut width = self.nodes.len() / 2;
        let (leaves, padding) = self.nodes[width..].split_at_mut(weights.len());
        for (leaf, weight) in leaves.iter_mut().zip(weights) {
            *leaf = weight;
        }
        padding.fill(0.0);
        while width > 1 {
            let (parents, children) = self.nodes[width / 2..].split_at_mut(width / 2);
            for (parent, [left, right]) in parents.iter_mut().zip(children.as_chunks().0) {
                *parent = left + right;
            }
            width /= 2;
        }
        self.nodes[1]
    }

    /// Shares out `n` draws, and gives `take` each category that got any, in order, with its count.
    pub fn split(&self, n: u64, rng: &mut Generator, mut take: impl FnMut(usize, u64)) {
        if n > 0 {
            self.descend(1, n, rng, &mut take);
        }
    }

    fn descend(
        &self,
        mut node: usize,
        mut n: u64,
        rng: &mut Generator,
        take: &mut impl FnMut(usize, u64),
    ) {
        let first_leaf = self.nodes.len() / 2;
        while node < first_leaf {
            let (left, right) = (self.nodes[2 * node], self.nodes[2 * node + 1]);
            // The heavier side's chance may round to 1; the lighter side's keeps its digits.
            let rarer = rarer_outcomes(rng, n, left.min(right) / self.nodes[node]);
            let to_left = select_unpredictable(left <= right, rarer, n - rarer);
            if 0 < to_left && to_left < n {
                self.descend(2 * node, to_left, rng, take);
                (node, n) = (2 * node + 1, n - to_left);
            } else {
                node = 2 * node + usize::from(to_left == 0);
            }
        }
        take(node - first_leaf, n);
    }
}
