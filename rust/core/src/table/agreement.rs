//! Whether a draw is sound, and whether it agrees with its state's row.

use super::{Batch, Extent, Row, larger};
use crate::{Error, Fault, FaultKind, Masses, Result, memory};

/// The relative rounding of a model that computes in float32: four of its last place.
const FLOAT32_NOISE: f64 = 4.0 * f32::EPSILON as f64;

/// Past this, a difference in log p is more likely a mistake beside a large constant.
const MOST_HIDDEN_NOISE: f64 = 0.1;

/// The largest f. Sums of squares must stay finite over 2⁶³ draws.
pub(super) const MAX_F: f64 = 1e140;

/// How far a repeated state's values may differ.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tolerance(pub(crate) f64);

impl Tolerance {
    /// The slack on a log p of this size. A constant in log p changes it only as far as it costs
    /// a double its digits.
    #[inline(always)]
    pub(crate) fn on_log_p(self, log_p: f64) -> f64 {
        self.0 + FLOAT32_NOISE + 16.0 * f64::EPSILON * log_p.abs()
    }

    #[inline(always)]
    pub(super) fn log_p_plainly_agrees(self, kept: f64, given: f64) -> bool {
        (given - kept).abs() <= self.on_log_p(kept)
    }

    /// A float32 model's noise is allowed at the values' size: in full if float32 holds both, and
    /// otherwise up to a limit, since they may have been multiplied or printed since.
    pub(crate) fn log_p_agrees(self, kept: f64, given: f64) -> bool {
        let is_single = |x: f64| f64::from(x as f32) == x;
        let slack = match is_single(kept) && is_single(given) {
            true => self.on_log_p(kept) + FLOAT32_NOISE * kept.abs(),
            false => self.on_log_p(kept) + (FLOAT32_NOISE * kept.abs()).min(MOST_HIDDEN_NOISE),
        };
        kept == given || (slack.is_finite() && (given - kept).abs() <= slack)
    }

    #[inline(always)]
    fn f_agrees(self, kept: f64, given: f64, scale: f64) -> bool {
        (given - kept).abs() <= (self.0 + FLOAT32_NOISE) * scale
    }

    /// Whether the two agree without a look at f's scale over other states.
    #[inline(always)]
    pub(super) fn f_plainly_agrees(self, kept: &[f64], given: &[f64]) -> bool {
        let pairs = kept.iter().zip(given);
        pairs.fold(true, |all, (&kept, &given)| {
            all & self.f_agrees(kept, given, kept.abs())
        })
    }
}

/// What the tolerance let through: Σ(value − the state's first value)² over the repeats.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Discrepancy {
    /// Of log p.
    pub log_p: f64,
    /// Of each real part of f.
    pub f: Vec<f64>,
}

impl Discrepancy {
    pub(crate) fn none(width: usize) -> Result<Self> {
        let f = memory::filled(0.0, width)?;
        Ok(Self { log_p: 0.0, f })
    }

    #[inline(always)]
    pub(super) fn add_log_p(&mut self, count: u64, kept: f64, given: f64) {
        if kept != given {
            self.log_p += count as f64 * (given - kept).powi(2);
        }
    }

    #[inline(always)]
    pub(super) fn add_f(&mut self, count: u64, kept: &[f64], given: &[f64]) {
        for (sum, (kept, given)) in self.f.iter_mut().zip(kept.iter().zip(given)) {
            *sum += count as i64 as f64 * (given - kept).powi(2);
        }
    }

    /// Adds that of other repeats.
    pub fn merge(&mut self, other: &Self) {
        self.log_p += other.log_p;
        self.f.resize(self.f.len().max(other.f.len()), 0.0);
        for (ours, theirs) in self.f.iter_mut().zip(&other.f) {
            *ours += theirs;
        }
    }

    /// As the variance of each first value, which makes up half of a repeat's square.
    pub(crate) fn variances(&self, n_repeats: u64) -> Self {
        let per_value = |sum: &f64| sum / (2.0 * n_repeats.max(1) as f64);
        Self {
            log_p: per_value(&self.log_p),
            f: self.f.iter().map(per_value).collect(),
        }
    }
}

#[inline(always)]
pub(super) fn is_sound(row: &Row) -> bool {
    row.log_p.is_finite() & is_sound_f(&[row.f])
}

#[inline(always)]
pub(crate) fn is_sound_f(f: &[f64]) -> bool {
    f.iter().fold(true, |all, part| all & (part.abs() <= MAX_F))
}

/// Refuses an f that is not finite or is too large.
pub(crate) fn check_f(position: usize, f: &[f64]) -> Result<()> {
    if is_sound_f(f) {
        return Ok(());
    }
    let part = f
        .iter()
        .position(|part| part.is_nan() || part.abs() > MAX_F)
        .unwrap_or(0);
    let kind = match f[part].is_finite() {
        true => FaultKind::TooLarge,
        false => FaultKind::NotFinite,
    };
    let fault = Fault::new("f", position, f[part], kind);
    Err(fault.in_part(part, f.len()).into())
}

/// Looks closely at the draws that the quick tests do not pass.
pub(super) struct DrawCheck<'a> {
    pub(super) batch: &'a Batch<'a>,
    pub(super) tolerance: Tolerance,
    pub(super) known: &'a Extent,
    /// Whether the parts of f pair up as complex numbers, which share a scale.
    pub(super) is_complex: bool,
}

impl DrawCheck<'_> {
    #[cold]
    pub(super) fn check_new(&self, position: usize, log_p: f64, f: &[f64]) -> Result<()> {
        if log_p.is_finite() {
            return check_f(position, f);
        }
        let draws = &self.batch.draws;
        let given = draws.masses.numbers().get(position);
        Err(Fault::new(draws.masses_name(), position, given, FaultKind::NotFinite).into())
    }

    /// The target's log p for a draw from a proposal.
    pub(super) fn target_at(&self, position: usize) -> Result<f64> {
        let target = self.target();
        match target.log_at(position) {
            log_p if log_p < f64::INFINITY => Ok(log_p),
            _ => {
                let given = target.numbers().get(position);
                Err(Fault::new(target.name(), position, given, FaultKind::NotAMass).into())
            }
        }
    }

    /// `target_at`, for a state whose target's log p is known.
    pub(super) fn repeated_target_at(&self, position: usize, kept: f64) -> Result<f64> {
        let (target, given) = (self.target(), self.target_at(position)?);
        self.check_mass((target, target.name()), position, kept, given)?;
        Ok(given)
    }

    fn target(&self) -> Masses<'_> {
        self.batch.draws.target.unwrap_or(self.batch.draws.masses)
    }

    fn check_mass(
        &self,
        (masses, argument): (Masses, &'static str),
        position: usize,
        kept_log: f64,
        given_log: f64,
    ) -> Result<()> {
        if self.tolerance.log_p_agrees(kept_log, given_log) {
            return Ok(());
        }
        let (kept, given) = match masses {
            Masses::Log(_) => (kept_log, given_log),
            Masses::Linear(p) => (without_rounding(kept_log.exp()), p.get(position)),
        };
        Err(self.disagreement(argument, position, given, kept).into())
    }

    fn disagreement(
        &self,
        argument: &'static str,
        position: usize,
        given: f64,
        kept: f64,
    ) -> Fault {
        let kind = FaultKind::Disagrees {
            kept,
            tolerance: self.tolerance.0,
            are_fingerprints: false,
        };
        Fault::new(argument, position, given, kind)
    }

    /// Takes the log p and the f that the table has, and those of the draw at `position`.
    #[inline(never)]
    pub(super) fn check_repeat(
        &self,
        position: usize,
        (kept_log_p, kept_f): (f64, &[f64]),
        (log_p, f): (f64, &[f64]),
    ) -> Result<()> {
        self.check_new(position, log_p, f)?;
        let draws = &self.batch.draws;
        self.check_mass(
            (draws.masses, draws.masses_name()),
            position,
            kept_log_p,
            log_p,
        )?;
        if kept_f == f || f.is_empty() {
            return Ok(());
        }
        let scale = self.batch.scale.get_or_init(|| self.scale().ok());
        let scale = scale.as_ref().ok_or(Error::OutOfMemory)?;
        match (0..f.len()).find(|&j| !self.tolerance.f_agrees(kept_f[j], f[j], scale[j])) {
            Some(j) => Err(self
                .disagreement("f", position, f[j], kept_f[j])
                .in_part(j, f.len())
                .into()),
            None => Ok(()),
        }
    }

    /// Each part's largest size in the table and the whole batch, so that order does not matter.
    fn scale(&self) -> Result<Vec<f64>> {
        let mut scale = memory::copied(&self.known.f)?;
        let Some(f) = self.batch.f else {
            return Ok(scale);
        };
        let width = scale.len();
        let mut scratch = memory::filled(0.0, width)?;
        for i in (0..self.batch.draws.states.len())
            .filter(|&i| self.batch.draws.counts.is_none_or(|c| c[i] > 0))
        {
            for (size, part) in scale
                .iter_mut()
                .zip(f.read(i * width..(i + 1) * width, &mut scratch))
            {
                *size = larger(*size, part.abs());
            }
        }
        if self.is_complex {
            for pair in scale.as_chunks_mut::<2>().0 {
                *pair = [larger(pair[0], pair[1]); 2];
            }
        }
        Ok(scale)
    }
}

/// The p that the user most likely gave, before it went through log and exp.
fn without_rounding(p: f64) -> f64 {
    format!("{p:.12e}").parse().unwrap_or(p)
}
