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

use super::products::{GROUP, Scratch, TERMS};
use super::sites::{Sites, by_rows};
use super::spins::{Spins, as_spins};
use crate::error::refuse;
use crate::numerics::lanes;
use crate::{Result, memory};

/// The order parameters: one for each row of `weights`, and for sites of more than two values
/// one more for each value, which counts the sites that have it.
#[derive(Clone, Copy)]
pub struct Pooling<'a> {
    sites: Sites<'a>,
    weights: &'a [f64],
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

impl<'a> Pooling<'a> {
    /// `weights` has a row for each order parameter and a column for each site.
    pub fn new(sites: Sites<'a>, weights: &'a [f64]) -> Result<Self> {
        if weights.is_empty() || !weights.len().is_multiple_of(sites.count) {
            refuse!("an order parameter needs a weight for each site");
        }
        Ok(Self { sites, weights })
    }

    fn weighted(&self) -> usize {
        self.weights.len() / self.sites.count
    }

    fn counted(&self) -> usize {
        match self.sites.columns_per_site {
            1 => 0,
            values => values,
        }
    }

    /// The number of order parameters.
    pub fn order_parameters(&self) -> usize {
        self.weighted() + self.counted()
    }

    /// The number of features: a group for each row of weights; then, for sites of more than two
    /// values, the sum of the values' groups, and each value's own terms.
    pub fn features(&self) -> usize {
        (self.weighted() + self.counted().min(1)) * GROUP + self.counted() * TERMS
    }

    /// The order parameters, with a row for each draw.
    pub fn totals(&self) -> Result<Vec<f64>> {
        let (sites, width) = (self.sites, self.order_parameters());
        let mut totals = memory::filled(0.0, sites.draws() * width)?;
        by_rows(&mut totals, width, sites.count, |first, rows| {
            let mut spins = memory::filled(0.0, sites.count)?;
            for (draw, row) in (first..).zip(rows.chunks_exact_mut(width)) {
                as_spins(sites.row(draw), sites.columns_per_site, &mut spins);
                let (weighted, counted) = row.split_at_mut(self.weighted());
                for (total, weights) in weighted.iter_mut().zip(self.weights.chunks(sites.count)) {
                    *total = lanes::dot(weights, &spins);
                }
                if !counted.is_empty() {
                    counted.fill(-(sites.count as f64));
                    (sites.row(draw).iter()).for_each(|&code| counted[sites.index(code)] += 2.0);
                }
            }
            Ok(())
        })?;
        Ok(totals)
    }

    /// Writes the features of the draws from `start` on, a row for each.
    pub fn fill(&self, context: Context, start: usize, features: &mut [f64]) -> Result<()> {
        let (sites, width) = (self.sites, self.features());
        if !features.len().is_multiple_of(width)
            || start.saturating_add(features.len() / width) > sites.draws()
            || [context.centres.len(), context.spreads.len()] != [self.order_parameters(); 2]
            || (context.log_p).is_some_and(|log_p| log_p.len() != sites.draws())
        {
            refuse!("features were asked for outside the draws");
        }
        by_rows(features, width, 4 * sites.columns(), |first, rows| {
            self.fill_stretch(context, start + first, rows)
        })
    }

    fn fill_stretch(&self, context: Context, first: usize, rows: &mut [f64]) -> Result<()> {
        let sites = self.sites;
        let (mut spins, mut scratch) = (Spins::new(sites.count)?, Scratch::new(sites.count)?);
        let ones = memory::filled(1.0, sites.count)?;
        let mut converted = memory::filled(0.0, sites.columns())?;
        let mut logs = memory::filled(0.0, sites.count * self.counted())?;
        for (draw, row) in (first..).zip(rows.chunks_exact_mut(self.features())) {
            let (codes, chances) = (sites.row(draw), sites.chances_of(draw, &mut converted));
            spins.read(codes, chances, &mut logs);
            let has_energy = scratch.find_energy(&spins, context, draw);
            let mut group = |spins: &Spins, weights: &[f64], parameter: usize| {
                scratch.find_order(spins, weights, context, parameter);
                scratch.contract(spins, weights, has_energy)
            };
            row.fill(0.0);
            let (groups, by_value) = row.split_at_mut(row.len() - self.counted() * TERMS);
            let groups = groups.as_chunks_mut::<GROUP>().0;
            for (parameter, weights) in self.weights.chunks(sites.count).enumerate() {
                groups[parameter] = group(&spins, weights, parameter);
            }
            for (value, own) in by_value.chunks_exact_mut(TERMS).enumerate() {
                spins.read_one_value(codes, chances, &logs, value);
                let features = group(&spins, &ones, self.weighted() + value);
                own.copy_from_slice(&features[..TERMS]);
                (groups[self.weighted()].iter_mut().zip(features)).for_each(|(sum, x)| *sum += x);
            }
        }
        Ok(())
    }
}
