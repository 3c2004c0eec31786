//! Draws from a proposal q, averaged under p.
//!
//! With w = p/q, both w and w·f are functions of the state, so the estimator applies to them with
//! q as the mass. The average is κ + Σu·w·(f − κ)/W. If W, the mean of w, has to be estimated, κ is
//! the average itself. If both normalisers give W, κ is the slope of w·f on w, unless a few weights
//! would decide that slope.

use super::averages::{Averages, Centre, Importance};
use super::options::Method;
use super::precision::Sensitivity;
use super::proposal_sums::{ProposalSums, TIE};
use super::solution::Solution;
use super::totals::Totals;
use super::uncertain::{Spread, UNSEEN_DRAWS, Uncertain, per_draw};
use crate::error::refuse;
use crate::numerics::moments::Moments;
use crate::{Result, memory};

/// A mean of w so many standard errors below W shows that its largest values were not drawn.
const SHORTFALL: f64 = 3.0;

/// A function of the state.
#[derive(Clone, Copy)]
enum Term {
    /// w.
    Weight,
    /// w·(f − κ) for one part, where κ is `shift` above the mean of f under u·w.
    Part { part: usize, shift: f64 },
}

/// The estimator's sums of any [`Term`], in units of 1/N.
struct Estimator<'a> {
    totals: &'a Totals,
    sums: &'a ProposalSums,
    method: Method,
    n: f64,
}

impl Estimator<'_> {
    fn deviation(&self, moments: &Moments, term: Term) -> f64 {
        match term {
            Term::Weight => 1.0,
            Term::Part { part, shift } => moments.gap(&self.totals.moments.average, part) - shift,
        }
    }

    /// The sum of a term, under a weighting by w.
    fn first(&self, moments: &Moments, term: Term) -> f64 {
        moments.weight * self.deviation(moments, term)
    }

    /// The sum of a product of terms, under a weighting by w².
    fn second(&self, moments: &Moments, a: Term, b: Term) -> f64 {
        let spread = match (a, b) {
            (Term::Part { part: i, .. }, Term::Part { part: j, .. }) => moments.product(i, j),
            _ => 0.0,
        };
        spread + self.first(moments, a) * self.deviation(moments, b)
    }

    fn baseline(&self, term: Term) -> f64 {
        let (weights, moments) = (&self.totals.weights, &self.totals.moments);
        match self.method {
            Method::HorvitzThompson { .. } => 0.0,
            Method::Calibrated { .. } if weights.variance > 0.0 => {
                self.first(&self.sums.variance, term) / weights.variance
            }
            Method::SelfConsistent | Method::Unbiased if weights.slope > 0.0 => {
                self.first(&moments.slope, term) / weights.slope
            }
            _ => self.first(&moments.average, term) / weights.average,
        }
    }

    /// The estimate of a term's mean under q.
    fn mean(&self, term: Term) -> f64 {
        let unspent = (self.method.log_z()).map_or(0.0, |_| self.n - self.totals.weights.average);
        (self.first(&self.totals.moments.average, term) + unspent * self.baseline(term)) / self.n
    }

    /// Σu²(1−q)·y and Σu·r·y, for y a term less its baseline.
    fn residual_sums(&self, term: Term) -> (f64, f64) {
        let (weights, baseline) = (&self.totals.weights, self.baseline(term));
        (
            self.first(&self.sums.variance, term) - baseline * weights.variance,
            self.first(&self.totals.moments.once, term) - baseline * weights.once,
        )
    }

    /// The covariance of two terms' estimated means.
    fn covariance(&self, a: Term, b: Term) -> f64 {
        let ((variance_a, once_a), (_, once_b)) = (self.residual_sums(a), self.residual_sums(b));
        let squares = self.second(&self.totals.moments.variance, a, b)
            - self.baseline(a) * self.first(&self.sums.variance, b)
            - self.baseline(b) * variance_a;
        per_draw(squares - once_a * (once_b / self.n), self.n)
    }

    fn unseen(&self, a: Term, b: Term) -> f64 {
        let spread = self.second(&self.totals.moments.even, a, b) / self.totals.weights.even;
        UNSEEN_DRAWS * (spread + self.baseline(a) * self.baseline(b)) / (self.n * self.n)
    }

    fn centre(&self, term: Term) -> f64 {
        match term {
            Term::Weight => 0.0,
            Term::Part { part, shift } => self.totals.moments.average.mean(part) + shift,
        }
    }

    /// κ + Σc·w·(f − κ)/(N·W): the same estimate with the counts for weights.
    fn by_counts(&self, terms: &[Term], mean_w: f64, with_covariance: bool) -> Result<Uncertain> {
        let (draws, n) = (&self.sums.draws, self.n);
        let first = |j: usize| self.first(&draws.by_weight, terms[j]);
        let value = |j| self.centre(terms[j]) + first(j) / n / mean_w;
        let covariance = |i: usize, j: usize| {
            let squares = self.second(&draws.by_square, terms[i], terms[j]);
            per_draw(squares - first(i) * (first(j) / n), n) / mean_w / mean_w
        };
        Uncertain::new(terms.len(), with_covariance, value, covariance)
    }

    /// The slope of w·f on w, less the mean of f under u·w.
    fn slope_on_weight(&self, part: usize) -> f64 {
        let weight = Term::Weight;
        self.covariance(Term::Part { part, shift: 0.0 }, weight) / self.covariance(weight, weight)
    }

    fn choose_centre(&self, known_w: Option<f64>) -> Centre {
        let variance = self.covariance(Term::Weight, Term::Weight);
        let varies = variance > 1e-9 * per_draw(self.totals.moments.variance.weight, self.n);
        match (known_w, self.method) {
            (Some(_), Method::HorvitzThompson { .. }) => Centre::Zero,
            (Some(known), _) if varies && self.lacks_largest_weights(known) => Centre::Heaviest,
            (Some(_), _) if varies => Centre::Slope,
            _ => Centre::Ratio,
        }
    }

    /// Whether the weights fall far short of W, and the largest hold a tenth of their squares.
    ///
    /// The rest of W then lies on states of still larger weight. It counts at f = κ, and the least
    /// trace of a rare event in a fitted κ could outweigh the event's whole chance.
    fn lacks_largest_weights(&self, known_w: f64) -> bool {
        let (draws, weight) = (&self.sums.draws, Term::Weight);
        let shortfall = (known_w - self.mean(weight)) / self.covariance(weight, weight).sqrt();
        let largest = draws.sizes[0].largest();
        let tied = largest
            .iter()
            .filter(|each| each.0 >= draws.log_scale - TIE);
        let of_largest: f64 = tied.map(|each| each.1).sum();
        shortfall > SHORTFALL && of_largest > 0.1 * draws.by_square.weight
    }

    /// f where w is largest, less its mean under u·w. A cap may have dropped those states, and
    /// then only an f that is mostly 0 there can be told.
    fn at_largest_weights(&self, part: usize) -> Option<f64> {
        let ((log_w, heaviest), draws) = (&self.sums.heaviest, &self.sums.draws);
        let average = &self.totals.moments.average;
        if *log_w >= draws.log_scale - TIE {
            return Some(heaviest.gap(average, part));
        }
        let by_square = &draws.by_square;
        let variance = by_square.squares[part] / by_square.weight;
        (by_square.mean(part).powi(2) < 0.1 * variance).then(|| -average.mean(part))
    }
}

impl Solution {
    pub(super) fn under_proposal(&self, totals: &Totals, sums: &ProposalSums) -> Result<Averages> {
        let (method, n) = (self.options.method, self.profile.n_draws as f64);
        let (width, with_covariance) = (totals.width(), self.options.covariance);
        let estimator = Estimator {
            totals,
            sums,
            method,
            n,
        };
        let terms_with = |shift: &dyn Fn(usize) -> f64| {
            memory::collected((0..width).map(|part| Term::Part {
                part,
                shift: shift(part),
            }))
        };
        let (weighted, weight) = (&totals.moments.average, Term::Weight);
        let found_w = estimator.mean(weight);
        let known_w = (self.options.target_log_z.zip(method.log_z()))
            .map(|(log_z, log_z_q)| (log_z - log_z_q - sums.draws.log_scale).exp());
        let mean_w = known_w.unwrap_or(found_w);
        if !(mean_w > 1e-150 && mean_w < 1e150) {
            refuse!(
                "the weights p/q do not fit log_z and log_z_q, by a factor past 1e150: give each on \
                 the scale of its own masses, or leave log_z out"
            );
        }
        let to_ratio = |part| estimator.mean(Term::Part { part, shift: 0.0 }) / found_w;
        let uncentred = |part| -weighted.mean(part);
        let centre = estimator.choose_centre(known_w);
        let slope = |part| match estimator.slope_on_weight(part) {
            slope if slope.is_finite() => slope,
            _ => to_ratio(part),
        };
        let terms = terms_with(&|part| match centre {
            Centre::Ratio => to_ratio(part),
            Centre::Zero => uncentred(part),
            Centre::Slope => slope(part),
            Centre::Heaviest => (estimator.at_largest_weights(part)).unwrap_or_else(|| slope(part)),
        })?;
        let average = Uncertain::new(
            width,
            with_covariance,
            |j| estimator.centre(terms[j]) + estimator.mean(terms[j]) / mean_w,
            |i, j| estimator.covariance(terms[i], terms[j]) / mean_w / mean_w,
        )?;
        let unseen = Spread::new(width, with_covariance, |i, j| {
            estimator.unseen(terms[i], terms[j]) / mean_w / mean_w
        })?;

        let by_weight = &sums.draws.by_weight;
        let plain = match known_w {
            Some(known) => estimator.by_counts(&terms_with(&uncentred)?, known, with_covariance)?,
            None => {
                let centred = terms_with(&|part| by_weight.gap(weighted, part))?;
                estimator.by_counts(&centred, by_weight.weight / n, with_covariance)?
            }
        };
        let to_blend_with = (known_w.filter(|_| totals.noise.is_some()))
            .map(|known| estimator.by_counts(&terms, known, with_covariance))
            .transpose()?;

        let error_in_w =
            estimator.covariance(weight, weight).max(0.0) + estimator.unseen(weight, weight);
        let slack = self.profile.tolerance + self.rounding.step(self.top) + 1e-6;
        let leans = |j: usize| {
            let through_w = (estimator.centre(terms[j]) / mean_w).powi(2) * error_in_w;
            through_w > (average.variance[j] + unseen.variance[j]) / 2.0
        };
        let importance = Importance {
            sizes: sums.draws.sizes.clone(),
            mean_weight: known_w.map_or(f64::NAN, |known| found_w / known),
            z_mean_weight: (found_w - mean_w) / (error_in_w + (slack * mean_w).powi(2)).sqrt(),
            leans_on_weights: known_w.is_none() || (0..width).any(leans),
        };
        let unaccounted = method.log_z().map_or(0.0, |_| n * mean_w - weighted.weight);
        Ok(Averages {
            missing_mass: ((sums.missed + unaccounted) / (n * mean_w)).clamp(0.0, 1.0),
            log_z: self.target_normaliser(&estimator),
            sensitivity: Sensitivity {
                centres: memory::collected(terms.iter().map(|&term| estimator.centre(term)))?,
                to_average: (n * mean_w).recip(),
                to_log_z: self
                    .options
                    .target_log_z
                    .map_or((n * found_w).recip(), |_| 0.0),
            },
            average,
            unseen,
            plain,
            to_blend_with,
            importance: Some(importance),
            centre: Some((centre, mean_w)),
        })
    }

    /// log Z of q, given or solved, plus the logarithm of the mean weight.
    fn target_normaliser(&self, estimator: &Estimator) -> Uncertain {
        if let Some(log_z) = self.options.target_log_z {
            return Uncertain::one(log_z, 0.0, 0.0);
        }
        let (weights, n, weight) = (&estimator.totals.weights, estimator.n, Term::Weight);
        let (of_q, mean_w) = (self.normaliser(weights), estimator.mean(weight));
        // The error in a solved log Z is that of Σu, over Σd.
        let (variance, once) = estimator.residual_sums(weight);
        let between = match estimator.method.log_z() {
            Some(_) => 0.0,
            None => {
                per_draw(variance - once * (weights.once / n), n) * (n / weights.slope) / mean_w
            }
        };
        let own = estimator.covariance(weight, weight) / mean_w / mean_w;
        let variance = of_q.variance[0] + 2.0 * between + own;
        Uncertain::one(
            of_q.value[0] + (estimator.sums.draws.log_scale + mean_w.ln()),
            if variance < 0.0 { 0.0 } else { variance },
            of_q.allowance[0].max(estimator.unseen(weight, weight) / mean_w / mean_w),
        )
    }
}
