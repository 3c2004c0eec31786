//! The largest few of many values, whatever the order in which they come.

/// The largest distinct values, each with a count.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Largest {
    capacity: usize,
    /// No value below this can be among them.
    floor: f64,
    /// Sorted only now and then, so that adding takes a constant time.
    entries: Vec<(f64, f64)>,
}

impl Largest {
    pub(crate) fn new(capacity: usize) -> Self {
        Self {
            capacity,
            floor: f64::MIN,
            entries: Vec::new(),
        }
    }

    /// Whether this value could be kept. NaN and −∞ never are.
    #[inline(always)]
    pub(crate) fn admits(&self, value: f64) -> bool {
        value >= self.floor
    }

    #[inline]
    pub(crate) fn add(&mut self, value: f64, count: f64) {
        if self.admits(value) {
            self.entries.push((value, count));
            if self.entries.len() >= 2 * self.capacity {
                self.settle();
            }
        }
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        for &(value, count) in &other.entries {
            self.add(value, count);
        }
    }

    /// The values and their counts, largest first.
    pub(crate) fn sorted(&self) -> Vec<(f64, f64)> {
        let mut settled = self.clone();
        settled.settle();
        settled.entries
    }

    pub(crate) fn nbytes(&self) -> usize {
        size_of_val(&self.entries[..])
    }

    fn settle(&mut self) {
        self.entries.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        self.entries.dedup_by(|next, kept| {
            kept.1 += if next.0 == kept.0 { next.1 } else { 0.0 };
            next.0 == kept.0
        });
        self.entries.truncate(self.capacity);
        if let Some(&(least, _)) = self.entries.get(self.capacity - 1) {
            self.floor = least;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ties_are_counted_in_any_order() {
        for stride in [1, 7, 99] {
            let mut largest = Largest::new(3);
            (0..100).for_each(|i| largest.add(f64::from(i * stride % 10), 1.0));
            assert_eq!(largest.sorted(), [(9.0, 10.0), (8.0, 10.0), (7.0, 10.0)]);
        }
    }
}
