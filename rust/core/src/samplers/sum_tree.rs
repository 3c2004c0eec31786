//! Splitting a count among categories by halves.

use std::hint::select_unpredictable;

use super::binomial::Binomials;
use crate::random::{Generator, uniform};
use crate::{Result, memory};

const NODES_AT_ONCE: usize = 128;

/// Weights at the leaves of a binary tree, and at each node the sum of its two children.
///
/// One binomial draw at a node shares its count between the children, and a node with no count is
/// not visited. No mass is ever found by subtraction, so tiny ones keep their relative precision.
pub(super) struct SumTree {
    /// Node i has children 2i and 2i + 1. The root is node 1.
    nodes: Vec<f64>,
    /// Room for every node with its count.
    queue: Vec<(usize, u64)>,
    binomials: Binomials,
}

impl SumTree {
    /// A tree with room for this many weights.
    pub fn new(categories: usize) -> Result<Self> {
        let nodes = memory::filled(0.0, 2 * categories.next_power_of_two())?;
        let queue = memory::with_capacity(nodes.len())?;
        Ok(Self {
            nodes,
            queue,
            binomials: Binomials::default(),
        })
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
    pub fn split(&mut self, n: u64, rng: &mut Generator, mut take: impl FnMut(usize, u64)) {
        if n == 1 {
            return take(self.draw_one(rng), 1);
        }
        let Self {
            nodes,
            queue,
            binomials,
        } = self;
        let first_leaf = nodes.len() / 2;
        queue.clear();
        push_if_drawn(queue, 1, n);
        // Breadth first, so that the draws of a whole level can be made together.
        let mut next = 0;
        while queue.get(next).is_some_and(|&(node, _)| node < first_leaf) {
            let level_end = queue.len();
            for start in (next..level_end).step_by(NODES_AT_ONCE) {
                let batch = &queue[start..level_end.min(start + NODES_AT_ONCE)];
                let trials = batch
                    .iter()
                    .map(|&(node, n)| (n, nodes[lighter_child(nodes, node)] / nodes[node]));
                for (i, &to_lighter) in binomials.draw(rng, trials).iter().enumerate() {
                    let (node, n) = queue[start + i];
                    let left_is_lighter = lighter_child(nodes, node) == 2 * node;
                    let to_left = select_unpredictable(left_is_lighter, to_lighter, n - to_lighter);
                    push_if_drawn(queue, 2 * node, to_left);
                    push_if_drawn(queue, 2 * node + 1, n - to_left);
                }
            }
            next = level_end;
        }
        for &(leaf, count) in &queue[next..] {
            take(leaf - first_leaf, count);
        }
    }

    fn draw_one(&self, rng: &mut Generator) -> usize {
        let (nodes, mut node) = (&self.nodes, 1);
        while node < nodes.len() / 2 {
            let lighter = lighter_child(nodes, node);
            node = lighter ^ usize::from(uniform(rng) >= nodes[lighter] / nodes[node]);
        }
        node - nodes.len() / 2
    }
}

/// Draws are made for this child: its chance keeps its digits when the other's rounds to 1.
#[inline]
fn lighter_child(nodes: &[f64], node: usize) -> usize {
    2 * node + usize::from(nodes[2 * node + 1] < nodes[2 * node])
}

/// Has no branch on the count, which the processor could not predict.
#[inline]
fn push_if_drawn(queue: &mut Vec<(usize, u64)>, node: usize, count: u64) {
    let len = queue.len() + usize::from(count > 0);
    queue.push((node, count));
    queue.truncate(len);
}
