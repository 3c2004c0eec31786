//! One step down the tree of prefixes of an autoregressive model.

use super::masses::{largest_log_p, relative};
use super::run::{Run, joined};
use super::sum_tree::SumTree;
use crate::error::refuse;
use crate::{Result, memory};

const ENTRIES_PER_TASK: usize = 1 << 14;

/// The draws that go on from one prefix with one symbol.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Branch {
    /// The prefix's position in the batch.
    pub prefix: usize,
    /// The next symbol.
    pub symbol: usize,
    /// The number of draws; at least 1.
    pub count: u64,
    /// The symbol's normalised log probability, given the prefix.
    pub log_p: f64,
}

/// Splits each prefix's count among its next symbols, by an exact multinomial draw.
///
/// `log_p` has a row for each entry of `counts`; rows need not be normalised. The branches come in
/// order of prefix, then symbol. `first` is the number of prefixes that were split before under
/// this seed. It gives each prefix its own stream, so the draws do not depend on the batching.
///
/// ```
/// use sumwise_core::samplers::{Run, branch};
///
/// let branches = branch(&[0.0, 0.0, f64::NEG_INFINITY, 3.0], &[1000, 7], 0, Run::new(1))?;
/// assert_eq!(branches[0].count + branches[1].count, 1000);
/// assert_eq!((branches[2].symbol, branches[2].count, branches[2].log_p), (1, 7, 0.0));
/// # Ok::<(), sumwise_core::Error>(())
/// ```
pub fn branch(log_p: &[f64], counts: &[u64], first: u64, run: Run) -> Result<Vec<Branch>> {
    let symbols = log_p.len().checked_div(counts.len()).unwrap_or(0);
    if symbols == 0 || symbols * counts.len() != log_p.len() {
        refuse!("log_p must have one row for each count, and neither may be empty");
    }
    let seed = run.seed;
    let rows_per_task = ENTRIES_PER_TASK.div_ceil(symbols);
    let parts = run.map(counts.chunks(rows_per_task), |task, counts| {
        let most = counts.iter().map(|&n| n.min(symbols as u64) as usize).sum();
        let mut branches = memory::with_capacity(most)?;
        let mut tree = SumTree::new(symbols)?;
        for (prefix, &n) in (task as usize * rows_per_task..).zip(counts) {
            let row = &log_p[prefix * symbols..][..symbols];
            let top = largest_log_p(row)?;
            let log_total = libm::log(tree.load(relative(row, top)));
            let mut rng = seed.stream(first.wrapping_add(prefix as u64));
            tree.split(n, &mut rng, |symbol, count| {
                branches.push(Branch {
                    prefix,
                    symbol,
                    count,
                    log_p: row[symbol] - top - log_total,
                });
            });
        }
        Ok(branches)
    })?;
    joined(parts)
}
