//! From slices to folds, and their visits.

use super::Stream;
use super::entries::weighted_columns;
use super::slices::{SliceSet, members};
use crate::accumulator::cap::{is_kept, least_kept};
use crate::blocks::Review;
use crate::chains::ChainOptions;
use crate::chains::folds::{BLOCKS, Cut, FoldSet, MAX_FOLDS, MIN_FOLDS};
use crate::chains::pool::{Pool, Rest};
use crate::chains::visits::{Fold, Visits};
use crate::parallel::split;
use crate::{Result, memory};

/// With a fold more for each group, to round up, these still fit.
const WANTED_FOLDS: usize = MAX_FOLDS - super::slices::MAX_GROUPS;

/// The slices that are left after a warm-up, as folds.
pub(super) struct Folds {
    /// The fold of each slice that is `used`.
    pub(super) of_slice: Vec<usize>,
    used: SliceSet,
    sizes: Vec<u64>,
    /// The folds that go on from the one before.
    follows: FoldSet,
}

impl Folds {
    pub(super) fn are_cut(&self) -> bool {
        self.follows != 0
    }
}

impl Stream {
    /// `sizes` are those of the slices, and 0 for those dropped. `None` if they are too few.
    pub(super) fn folds(
        &self,
        sizes: &[u64],
        review: &Review,
        options: &ChainOptions,
    ) -> Option<Folds> {
        let (slices, mut cut) = (&self.slices, Cut::new(review, options));
        cut.wanted = WANTED_FOLDS as f64;
        let groups = || sizes.chunks(slices.per_group);
        let n_groups = groups()
            .filter(|group| group.iter().any(|&size| size > 0))
            .count();
        let mut folds = Folds {
            of_slice: vec![0; sizes.len()],
            used: 0,
            sizes: Vec::new(),
            follows: 0,
        };
        for (group, own) in groups().enumerate() {
            let times: Vec<usize> = (0..own.len()).filter(|&time| own[time] > 0).collect();
            let share = own.iter().sum::<u64>() as f64 / review.n_draws as f64;
            let n_chains = slices
                .walkers
                .iter()
                .filter(|walker| walker.group == group)
                .count();
            let pieces = match n_groups {
                ..MIN_FOLDS => cut
                    .pieces(share, n_chains)
                    .max((BLOCKS as f64 * share).round() as usize),
                // Whole groups can learn from scored states whose time is unknown.
                _ if self.has_unplaced_scores() && !options.is_cut_finely => 1,
                _ => cut.pieces(share, n_chains),
            };
            let pieces = split(0..times.len(), pieces.min(times.len()).max(1));
            for (piece, range) in pieces.filter(|range| !range.is_empty()).enumerate() {
                folds.follows |= FoldSet::from(piece > 0) << folds.sizes.len();
                for slice in times[range.clone()]
                    .iter()
                    .map(|time| group * own.len() + time)
                {
                    folds.of_slice[slice] = folds.sizes.len();
                    folds.used |= 1 << slice;
                }
                folds
                    .sizes
                    .push(times[range].iter().map(|&time| own[time]).sum());
            }
        }
        (folds.sizes.len() >= MIN_FOLDS).then_some(folds)
    }

    /// Whether most of the states scored could not be given to one slice.
    pub(super) fn has_unplaced_scores(&self) -> bool {
        self.slices.n_unplaced > self.slices.n_scored / 2
    }

    /// The visits to the states under the cap. Each fold's other draws are one of the rests.
    pub(super) fn visits(&self, folds: &Folds, pool: &Pool) -> Result<(Visits, Vec<Rest>)> {
        let (slices, n_folds) = (&self.slices, folds.sizes.len());
        let least = least_kept(&self.table.table, self.cap())?;
        let mut kept = memory::with_capacity(self.table.n_states())?;
        kept.extend(
            pool.rows()
                .filter(|(_, row)| is_kept(least, row))
                .map(|(state, _)| state),
        );
        kept.sort_unstable();

        let folds_of =
            |set| members(set & folds.used).fold(0, |all: FoldSet, s| all | 1 << folds.of_slice[s]);
        let group = |g: usize| (SliceSet::MAX >> (64 - slices.per_group)) << (g * slices.per_group);
        let mut teachers = memory::zeros(pool.len() + n_folds)?;
        let mut all = Vec::from_iter(folds.sizes.iter().map(|&n_draws| Fold {
            states: Vec::new(),
            counts: Vec::new(),
            n_draws,
        }));
        for state in kept {
            let record = &slices.records[state];
            teachers[state] = folds_of(match folds.follows {
                // Whole chains are independent, so they need no guard.
                0 => members(record.scorers.into()).fold(record.visited, |set, g| set | group(g)),
                _ => record.teachers,
            });
            for slice in members(record.visited & folds.used) {
                all[folds.of_slice[slice]].add(state as u32, slices.count(record, slice))?;
            }
        }

        let mut visits = Visits::new(all, teachers.len())?;
        visits
            .visitors
            .iter_mut()
            .zip(&teachers)
            .for_each(|(set, teachers)| *set |= teachers);
        visits.n_states = visits.states().count();
        visits.teachers = Some(teachers);
        visits.ignore_mere_neighbours(folds.follows);
        let mut rests = Vec::new();
        for (k, fold) in visits.folds.iter_mut().enumerate() {
            let (n_draws, rest) = self.rest(folds, k, fold, pool)?;
            fold.add((pool.len() + k) as u32, n_draws)?;
            rests.push(rest);
        }
        Ok((visits, rests))
    }

    /// The draws of fold k that are not among these visits: what the blocks have, less those.
    fn rest(&self, folds: &Folds, k: usize, fold: &Fold, pool: &Pool) -> Result<(u64, Rest)> {
        let (form, width) = (&self.form, self.form.weighted().end);
        let (mut origins, mut sums) = (Vec::new(), memory::zeros::<f64>(width)?);
        for (chain, series) in self.blocks.chains.iter().enumerate() {
            for (block, row) in series.cells.chunks_exact(self.blocks.width).enumerate() {
                let slice = self.slices.of(chain, series.start(block));
                if folds.used >> slice & 1 == 1 && folds.of_slice[slice] == k {
                    if origins.is_empty() {
                        origins = memory::collected(row[..width].iter().map(|cell| cell.origin))?;
                    }
                    for ((sum, cell), origin) in sums.iter_mut().zip(row).zip(&origins) {
                        *sum += cell.sum + series.size(block) as f64 * (cell.origin - origin);
                    }
                }
            }
        }
        let weight = |sums: &[f64], n: u64| {
            sums.get(form.n_reviewed())
                .map(|sum| sum + n as f64 * origins[form.n_reviewed()])
        };
        let (all_weight, mut row) = (weight(&sums, fold.n_draws), memory::zeros(width)?);
        for (state, count) in fold.entries() {
            let (reviewed, weighted) = row.split_at_mut(form.n_reviewed());
            pool.columns(state, reviewed);
            weighted_columns(
                || pool.log_weight(state) - self.log_scale,
                pool.f(state),
                weighted,
            );
            for ((sum, value), origin) in sums.iter_mut().zip(&row).zip(&origins) {
                *sum -= count as f64 * (value - origin);
            }
        }
        let n_draws = fold.n_draws - fold.counts.iter().sum::<u64>();
        let mean = |column: usize| {
            origins[column]
                + if n_draws > 0 {
                    sums[column] / n_draws as f64
                } else {
                    0.0
                }
        };
        let mut rest = Rest {
            log_p: mean(0),
            log_weight: f64::NEG_INFINITY,
            f: memory::collected((1..1 + form.width()).map(mean))?,
        };
        // Less weight than this is what rounding left of the states kept.
        if n_draws > 0 && weight(&sums, n_draws) > all_weight.map(|all| 1e-12 * all) {
            let (w, terms) = (mean(form.n_reviewed()), form.weighted().skip(1));
            rest.log_weight = w.ln() + self.log_scale;
            for (f, term) in rest.f.iter_mut().zip(terms) {
                // Rounding must not make a constant vary.
                let weighted = mean(term) / w;
                *f = if (weighted - *f).abs() > 1e-12 * f.abs() {
                    weighted
                } else {
                    *f
                };
            }
        }
        Ok((n_draws, rest))
    }
}
