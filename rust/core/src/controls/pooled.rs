//! Features that sum the residuals of all sites, so that a few dozen serve at any size.
//!
//! A site's value is read as a spin s from −1 to 1, whose conditional mean is t. With the weight w
//! of the site in an order parameter, and η = log c(x) − Σ c·log c, the five *terms* of a site are
//!
//! w·(s − t),  w²·η,  w²·(s − t)·t,  w·(s − t)·t²,  w²·(s − t)·t³.
//!
//! Each has mean zero given the sites that were conditioned on. So has its product with each
//! *factor* 1, a, a², a³, e and a·e, where a is the order parameter and e is log p, both as far as
//! those sites determine them. A feature is one such product, summed over the sites.

use multiversion::multiversion;

use super::padded::Padded;
use super::products::{GROUP, TERMS, contract};
use super::series::by_rows;
use super::sites::Sites;
use super::spins::{Spins, as_spins};
use super::tally::{Tally, count};
use crate::error::refuse;
use crate::numerics::lanes;
use crate::{Result, memory};

/// The order parameter levels off at this many standard deviations, so that its cube stays tame.
const REACH: f64 = 4.5;

/// The order parameters of draws of `count` sites of `values` values, with a row for each draw.
/// There is one for each row of `weights`, and if `by_value`, one more for each value, which
/// counts the sites that have it.
pub fn order_parameters(
    codes: &[u8],
    count: usize,
    values: usize,
    weights: &[f64],
    by_value: bool,
) -> Result<Vec<f64>> {
    if weights.is_empty() || !weights.len().is_multiple_of(count) || !(2..=256).contains(&values) {
        refuse!("an order parameter needs a weight for each site");
    }
    let n_weighted = weights.len() / count;
    let width = n_weighted + usize::from(by_value) * values;
    let mut totals = memory::filled(0.0, codes.len() / count * width)?;
    by_rows(&mut totals, width, count / 4, |first, rows| {
        let mut spins = memory::filled(0.0, count)?;
        for (codes, row) in (codes.chunks(count).skip(first)).zip(rows.chunks_exact_mut(width)) {
            as_spins(codes, values, &mut spins);
            let (weighted, counted) = row.split_at_mut(n_weighted);
            for (total, weights) in weighted.iter_mut().zip(weights.chunks(count)) {
                *total = lanes::dot(weights, &spins);
            }
            if by_value {
                counted.fill(-(count as f64));
                (codes.iter()).for_each(|&code| counted[usize::from(code).min(values - 1)] += 2.0);
            }
        }
        Ok(())
    })?;
    Ok(totals)
}

/// Which features to make.
#[derive(Clone, Copy)]
pub struct Pooling<'a> {
    /// A row for each weighted order parameter, and a column for each site.
    pub weights: &'a [f64],
    /// How many of its own terms each value keeps. With 0, values are no order parameters.
    pub value_terms: usize,
}

/// What the factors are made of.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    /// Whether the chances are given the earlier sites, and not all the others.
    pub given_earlier: bool,
    /// The mean of each order parameter.
    pub centres: &'a [f64],
    /// The standard deviation of each.
    pub spreads: &'a [f64],
    /// log p of each draw less its mean. Chances given the earlier sites need none.
    pub log_p: Option<&'a [f64]>,
}

impl Pooling<'_> {
    /// The one pass over the chances: writes the features of the draws from `start` on, and
    /// tallies those draws.
    ///
    /// A draw's features are a group for each row of weights; then, if values count, the sum of
    /// their groups, and each value's own terms.
    pub fn fill(
        self,
        sites: Sites,
        context: Context,
        start: usize,
        features: &mut [f64],
    ) -> Result<Tally> {
        let n_weighted = self.weights.len() / sites.count;
        let n_values = self.value_terms.min(1) * sites.columns_per_site;
        let width = (n_weighted + n_values.min(1)) * GROUP + n_values * self.value_terms.min(TERMS);
        if n_weighted == 0
            || n_values == 1
            || self.value_terms > TERMS
            || !self.weights.len().is_multiple_of(sites.count)
            || !features.len().is_multiple_of(width)
            || start.saturating_add(features.len() / width) > sites.draws()
            || [context.centres.len(), context.spreads.len()] != [n_weighted + n_values; 2]
            || (context.log_p).is_some_and(|log_p| log_p.len() != sites.draws())
        {
            refuse!("features were asked for outside the draws");
        }
        let tallies = by_rows(features, width, sites.columns(), |first, rows| {
            let draws = (start + first..).zip(rows.chunks_exact_mut(width));
            self.fill_stretch(sites, context, n_values, draws)
        })?;
        Ok((tallies.into_iter()).fold(Tally::new(sites.columns())?, Tally::joined))
    }

    fn fill_stretch<'a>(
        self,
        sites: Sites,
        context: Context,
        n_values: usize,
        draws: impl Iterator<Item = (usize, &'a mut [f64])>,
    ) -> Result<Tally> {
        let (mut spins, mut tally) = (Spins::new(sites.count)?, Tally::new(sites.columns())?);
        let (mut order, mut energy) = (Padded::new(sites.count)?, Padded::new(sites.count)?);
        let (mut ones, mut converted) = (Padded::new(sites.count)?, Padded::new(sites.columns())?);
        let mut logs = Padded::new(sites.columns())?;
        let mut weights = Vec::new();
        for own in self.weights.chunks(sites.count) {
            let mut padded = Padded::new(sites.count)?;
            padded[..sites.count].copy_from_slice(own);
            weights.push(padded);
        }
        let n_weighted = weights.len();
        ones.fill(1.0);
        for (draw, row) in draws {
            let (codes, chances) = (sites.row(draw), sites.chances_of(draw, &mut converted));
            count(
                &mut tally,
                codes,
                sites.row(draw.saturating_sub(1)),
                chances,
            );
            spins.read(codes, chances, &mut logs);
            find_energy(&spins, context, draw, &mut energy);
            let mut group = |spins: &Spins, weights: &[f64], parameter: usize| {
                find_order(
                    spins,
                    weights,
                    context,
                    parameter,
                    &mut order[..sites.count],
                );
                contract(spins, weights, &order, &energy, sites.address(draw + 1))
            };
            let (groups, by_value) = row.split_at_mut(row.len() - n_values * self.value_terms);
            let groups = groups.as_chunks_mut::<GROUP>().0;
            for (parameter, own) in weights.iter().enumerate() {
                groups[parameter] = group(&spins, own, parameter);
            }
            if n_values > 0 {
                groups[n_weighted].fill(0.0);
                for (value, own) in by_value.chunks_exact_mut(self.value_terms).enumerate() {
                    spins.read_one_value(codes, chances, &logs, value);
                    let features = group(&spins, &ones, n_weighted + value);
                    own.copy_from_slice(&features[..self.value_terms]);
                    (groups[n_weighted].iter_mut().zip(features)).for_each(|(sum, x)| *sum += x);
                }
            }
        }
        Ok(tally)
    }
}

/// Finds each site's e. Where that cannot be known, it stays 0.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn find_energy(spins: &Spins, context: Context, draw: usize, energy: &mut [f64]) {
    let sites = energy.iter_mut().zip(&*spins.surprise);
    if context.given_earlier {
        sites.fold(0.0, |earlier, (energy, surprise)| {
            *energy = earlier;
            earlier + surprise
        });
    } else if let Some(log_p) = context.log_p {
        // This is the mean of log p over the site's values, so it is the same at all of them.
        let log_p = log_p[draw];
        sites.for_each(|(energy, surprise)| *energy = log_p - surprise);
    }
}

/// Finds each site's a.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn find_order(spins: &Spins, weights: &[f64], context: Context, which: usize, order: &mut [f64]) {
    let (centre, scale) = (context.centres[which], 1.0 / context.spreads[which]);
    let usual = centre / order.len() as f64;
    let own = weights.iter().zip(&*spins.spin).map(|(w, s)| w * s);
    let sites = order.iter_mut().zip(own);
    if context.given_earlier {
        sites.fold(0.0, |earlier, (order, own)| {
            *order = earlier * scale;
            earlier + (own - usual)
        });
    } else {
        let total = lanes::dot(weights, &spins.spin) - centre;
        sites.for_each(|(order, own)| *order = (total - own) * scale);
    }
    for a in order {
        let held = a.clamp(-REACH, REACH);
        *a = held - held * held * held * (1.0 / (3.0 * REACH * REACH));
    }
}
