//! What a stream says once a warm-up is dropped.

use std::ops::Range;

use super::Stream;
use crate::blocks::{BlockMeans, Blocks, Review};
use crate::chains::folds::check_draws;
use crate::chains::pool::Pool;
use crate::chains::{ChainEstimate, ChainOptions, proposal, report as chain_report};
use crate::error::refuse;
use crate::report::report;
use crate::{Importance, Interrupt, Layout, Result, parallel};

report! {
    /// What the blocks show, and what the masses add to that.
    pub struct StreamEstimate {
        /// The form of f, or `None` if there is no f.
        pub layout: Option<Layout>,
        /// Whether the draws have masses, and so the columns of log p and of the mark.
        pub has_masses: bool,
        /// The number of columns that are features.
        pub n_features: usize,
        /// Of the columns that are neither weighted nor features.
        pub review: Review,
        /// Where `states` finds that the folds meet, the batches are its folds.
        pub blocks: BlockMeans,
        /// `None` without masses, or with too few slices to fill the folds.
        pub states: Option<ChainEstimate>,
        /// The share of the draws that was dropped.
        pub skipped: f64,
        /// Under a proposal, the sizes of the blocks' mean weights.
        pub importance: Option<Importance>,
        /// How many equally weighted draws the weights are worth, or NaN.
        pub effective_size: f64,
        /// Whether most of the states scored went unused, since their time is unknown.
        pub has_unused_scores: bool,
    }
}

impl Stream {
    /// The estimate without the share `skip` of each chain, or as little more as can be dropped.
    pub fn estimate(
        &self,
        skip: f64,
        options: &ChainOptions,
        interrupt: &mut Interrupt,
    ) -> Result<StreamEstimate> {
        if !(0.0..1.0).contains(&skip) {
            refuse!("skip is {skip}: give the share of each chain to drop, at least 0 and below 1");
        }
        if options.log_z_q.is_some() && !self.form.has_proposal {
            refuse!("log_z_q is given, but the draws have no log_q: give both, or neither");
        }
        check_draws(self.n_draws)?;
        let (slices, chains) = (&self.slices, &self.blocks.chains);
        let starts = self.warm_ups(skip);
        let by_slice =
            |chain: usize| (starts[slices.walkers[chain].group] / chains[chain].length) as usize;
        let by_block = |chain: usize| chains[chain].first_after(skip);
        let mut sizes = if self.form.has_masses {
            slices.sizes(&self.blocks)
        } else {
            Vec::new()
        };
        for (own, start) in sizes.chunks_mut(slices.per_group).zip(&starts) {
            own[..(start / slices.length) as usize].fill(0);
        }
        if sizes.iter().any(|&size| size > 0) {
            let mut found = self.of_blocks(by_slice)?;
            if let Some(folds) = self.folds(&sizes, &found.review, options) {
                let pool = Pool::new(&self.table)?;
                let (visits, rests) = self.visits(&folds, &pool)?;
                let (pool, review) = (pool.with_rests(&rests), found.review.clone());
                let states = parallel::on_one_crew(|| {
                    chain_report::estimate(&self.table, &pool, &visits, review, options, interrupt)
                })?;
                if states.agreement.shared_draws > 0.0 {
                    let blocks = chains.iter().enumerate().flat_map(|(k, chain)| {
                        (by_slice(k)..chain.n_blocks())
                            .map(move |block| slices.of(k, chain.start(block)))
                    });
                    let pairs = found.blocks.batches.iter_mut().zip(blocks);
                    pairs.for_each(|(batch, slice)| *batch = folds.of_slice[slice] as u64);
                }
                found.has_unused_scores = self.has_unplaced_scores() && folds.are_cut();
                found.states = Some(states);
                return Ok(found);
            }
        }
        let found = self.of_blocks(by_block)?;
        if found.blocks.batches.last() == Some(&0) || check_draws(found.review.n_draws).is_err() {
            refuse!("skip is {skip}, which leaves too few draws for an error bar: drop less");
        }
        Ok(found)
    }

    /// The draws that each group of chains drops, in whole slices.
    fn warm_ups(&self, skip: f64) -> Vec<u64> {
        let mut starts = vec![0; self.slices.n_groups()];
        for (walker, chain) in self.slices.walkers.iter().zip(&self.blocks.chains) {
            let start =
                ((skip * chain.n_draws as f64).round() as u64).next_multiple_of(self.slices.length);
            starts[walker.group] = starts[walker.group].max(start);
        }
        starts
    }

    /// All but what needs the states, from each chain's `first` block on.
    fn of_blocks(&self, first: impl Fn(usize) -> usize) -> Result<StreamEstimate> {
        let form = &self.form;
        let kept = self.blocks.part(self.blocks.width, first)?;
        if kept.chains.iter().all(|chain| chain.n_draws == 0) {
            refuse!("skip leaves no draws: drop less");
        }
        let mut review = kept.part(form.n_reviewed(), |_| 0)?.review(0.0)?;
        let skipped = 1.0 - review.n_draws as f64 / self.n_draws as f64;
        review
            .skip
            .iter_mut()
            .for_each(|more| *more = skipped + (1.0 - skipped) * *more);
        let blocks = kept.means(&review)?;
        let rows = blocks.means.chunks_exact(kept.width).map(|row| {
            let (w, terms) = (row[form.weighted().start], &row[form.weighted()][1..]);
            (
                1.0,
                w.max(0.0).ln(),
                Vec::from_iter(
                    terms
                        .iter()
                        .map(|term| if w > 0.0 { term / w } else { 0.0 }),
                ),
            )
        });
        Ok(StreamEstimate {
            layout: form.layout.clone(),
            has_masses: form.has_masses,
            n_features: form.n_features,
            importance: form
                .has_proposal
                .then(|| proposal::importance(rows, form.width()))
                .transpose()?,
            effective_size: effective_size(&kept, form.weighted()),
            review,
            blocks,
            states: None,
            skipped,
            has_unused_scores: false,
        })
    }
}

/// (Σw)²/Σw², for the first of the `weighted` columns.
fn effective_size(blocks: &Blocks, weighted: Range<usize>) -> f64 {
    let mut total = crate::blocks::series::Cell::default();
    for chain in blocks.chains.iter().take_while(|_| !weighted.is_empty()) {
        for (block, row) in chain.cells.chunks_exact(blocks.width).enumerate() {
            total = total.joined(row[weighted.start], chain.size(block) as f64);
        }
    }
    total.sum * total.sum / total.squares
}
