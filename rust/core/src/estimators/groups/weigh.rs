//! Every group's estimate of every part of f.

use std::ops::Range;

use super::table::{GroupTable, append, for_runs, span};
use super::variance::Pairs;
use super::weights::Group;
use crate::error::refuse;
use crate::report::report;
use crate::{Interrupt, Result, memory};

report! {
    /// Unless it says otherwise, a list has an entry for each real part of each group in turn.
    #[derive(Default)]
    pub struct Weighed {
        /// The estimate.
        pub value: Vec<f64>,
        /// Its variance: exactly unbiased, and so at times negative. NaN for one draw.
        pub variance: Vec<f64>,
        /// The jackknife's, which errs wide.
        pub jackknife: Vec<f64>,
        /// The mean of the draws.
        pub plain: Vec<f64>,
        /// Its variance. NaN for one draw.
        pub plain_variance: Vec<f64>,
        /// The mean of f over the states seen, under their probabilities.
        pub seen: Vec<f64>,
        /// The value at which the rest of the mass counts.
        pub baseline: Vec<f64>,
        /// The unweighted mean of (f − baseline)² over the states seen.
        pub spread: Vec<f64>,
        /// Each state's weight.
        pub weights: Vec<f64>,
    }
}

impl Weighed {
    fn lists(&mut self) -> [&mut Vec<f64>; 9] {
        [
            &mut self.value,
            &mut self.variance,
            &mut self.jackknife,
            &mut self.plain,
            &mut self.plain_variance,
            &mut self.seen,
            &mut self.baseline,
            &mut self.spread,
            &mut self.weights,
        ]
    }

    fn with_room(n_numbers: usize, n_states: usize) -> Result<Self> {
        let mut empty = Self::default();
        let [numbers @ .., weights] = empty.lists();
        for list in numbers {
            *list = memory::with_capacity(n_numbers)?;
        }
        *weights = memory::with_capacity(n_states)?;
        Ok(empty)
    }

    /// Adds one part of one group. `f` is in the group's own order, and is used up.
    fn push(&mut self, group: &Group, f: &mut [f64], pairs: &mut Pairs) -> Result<()> {
        // Counting from one of the values makes a constant exact.
        let (origin, n) = (f[f.len() - 1], group.n);
        let offset: f64 = (group.weights.iter().zip(&*f))
            .map(|(w, f)| w * (f - origin))
            .sum();
        f.iter_mut().for_each(|f| *f = (*f - origin) - offset);
        let (y, value) = (&*f, origin + offset);
        let dot = |weights: &[f64]| weights.iter().zip(y).map(|(w, y)| w * y).sum::<f64>();
        let plain = dot(&group.counts) / n;
        let baseline = dot(&group.less_one.items) / group.less_one.total();
        let squares: f64 = (group.counts.iter().zip(y))
            .map(|(c, y)| c * (y - plain).powi(2))
            .sum();
        let spread: f64 = y.iter().map(|y| (y - baseline).powi(2)).sum();
        let (variance, jackknife) = match n > 1.0 {
            true => pairs.variances(group, y)?,
            false => (f64::NAN, f64::NAN),
        };
        self.value.push(value);
        self.variance.push(variance);
        self.jackknife.push(jackknife);
        self.plain.push(value + plain);
        self.plain_variance.push(squares / (n * (n - 1.0)));
        self.seen
            .push(value + dot(&group.pi) / group.mass.max(f64::MIN_POSITIVE));
        self.baseline.push(value + baseline);
        self.spread.push(spread / y.len() as f64);
        Ok(())
    }
}

impl GroupTable<'_> {
    /// Takes a row of real parts of f for each state.
    pub fn weigh(
        &self,
        f: &[f64],
        threads: Option<usize>,
        interrupt: &mut Interrupt,
    ) -> Result<Weighed> {
        let width = f.len() / self.counts.len();
        if width * self.counts.len() != f.len() {
            refuse!("f must have a row for each state");
        }
        let mut all = Weighed::with_room(self.ends.len() * width, self.counts.len())?;
        let collect = |mut run: Weighed| {
            let pairs = all.lists().into_iter().zip(run.lists());
            pairs.for_each(|(all, run)| all.append(run));
            Ok(())
        };
        for_runs(
            self.ends,
            threads,
            interrupt,
            |run| self.weigh_run(run, f, width),
            collect,
        )?;
        Ok(all)
    }

    fn weigh_run(&self, groups: Range<usize>, f: &[f64], width: usize) -> Result<Weighed> {
        let first = span(self.ends, groups.start).start;
        let n_states = span(self.ends, groups.end - 1).end - first;
        let mut run = Weighed::with_room(groups.len() * width, n_states)?;
        run.weights.resize(n_states, 0.0);
        let (mut group, mut pairs, mut column) = (Group::default(), Pairs::default(), Vec::new());
        for states in groups.map(|number| span(self.ends, number)) {
            let start = states.start;
            group.set(&self.log_pi[states.clone()], &self.counts[states])?;
            for (place, &weight) in group.places.iter().zip(&group.weights) {
                run.weights[start - first + place] = weight;
            }
            for part in 0..width {
                column.clear();
                append(
                    &mut column,
                    group.places.iter().map(|k| f[(start + k) * width + part]),
                )?;
                run.push(&group, &mut column, &mut pairs)?;
            }
        }
        Ok(run)
    }
}
