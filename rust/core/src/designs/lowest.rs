//! The n lowest keys of a long sequence, in one pass and in memory that follows n.

use crate::{Result, memory};

pub(super) struct Lowest {
    n: usize,
    /// Keys with their units: the n lowest, and up to n more that await the next cut.
    entries: Vec<(f64, u64)>,
    /// Only a key below this is worth offering.
    pub bound: f64,
}

impl Lowest {
    /// `n` must be at least 1.
    pub fn new(n: usize) -> Result<Self> {
        Ok(Self {
            n,
            entries: memory::with_capacity(2 * n)?,
            bound: f64::MAX,
        })
    }

    #[inline]
    pub fn offer(&mut self, key: f64, unit: u64) {
        self.entries.push((key, unit));
        if self.entries.len() == 2 * self.n {
            self.cut();
        }
    }

    /// The n lowest with the highest of them last, or all if there were fewer.
    pub fn finish(mut self) -> Vec<(f64, u64)> {
        if self.entries.len() >= self.n {
            self.cut();
        }
        self.entries
    }

    fn cut(&mut self) {
        let order = |a: &(f64, u64), b: &(f64, u64)| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1));
        self.bound = self.entries.select_nth_unstable_by(self.n - 1, order).1.0;
        self.entries.truncate(self.n);
    }
}
