//! Whether a draw is sound, and whether it agrees with its state's row.

use super::{Batch, Extent, Row, larger};
use crate::{Error, Fault, FaultKind, Masses, Result, memory};

/// Four ulps of single precision: the noise of a float32 model, at any magnitude.
const FLOAT32_NOISE: f64 = 4.0 * f32::EPSILON as f64;

/// The largest f. Sums of squares must stay finite over 2⁶³ draws.
const MAX_F: f64 = 1e140;

/// How far a repeated state's values may differ.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tolerance(pub(crate) f64);

impl Tolerance {
    /// The slack on a log p of this size.
    #[inline(always)]
    pub(crate) fn on_log_p(self, log_p: f64) -> f64 {
        self.0 + FLOAT32_NOISE * log_p.abs()
    }

    #[inline(always)]
    fn log_p_agrees(self, kept: f64, given: f64) -> bool {
        (given - kept).abs() <= self.on_log_p(kept)
    }

    #[inline(always)]
    fn f_agrees(self, kept: f64, given: f64, scale: f64) -> bool {
        (given - kept).abs() <= (self.0 + FLOAT32_NOISE) * scale
    }

    /// Whether the two agree without a look at f's scale over other states.
    #[inline(always)]
    pub(super) fn plainly_agree(self, kept: &Row, given: &Row) -> bool {
        self.log_p_agrees(kept.log_p, given.log_p) & self.f_agrees(kept.f, given.f, kept.f.abs())
    }

    /// Likewise for a wide f.
    #[inline(always)]
    pub(super) fn parts_plainly_agree(self, kept: &[f64], given: &[f64]) -> bool {
        // The usual case, which the system's comparison finds with the widest instructions.
        if bytemuck::cast_slice::<_, u8>(kept) == bytemuck::cast_slice::<_, u8>(given) {
            return true;
        }
        let pairs = kept.iter().zip(given);
        pairs.fold(true, |all, (&kept, &given)| {
            all & self.f_agrees(kept, given, kept.abs())
        })
    }
}

#[inline(always)]
pub(super) fn is_sound(row: &Row) -> bool {
    row.log_p.is_finite() & (row.f.abs() <= MAX_F)
}

/// Refuses an f that is not finite or is too large.
pub(crate) fn check_f(position: usize, f: &[f64]) -> Result<()> {
    if f.iter().fold(true, |all, part| all & (part.abs() <= MAX_F)) {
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
        let masses = self.batch.masses;
        let given = masses.numbers().get(position);
        Err(Fault::new(masses.name(), position, given, FaultKind::NotFinite).into())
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
        let disagreement = |argument, given, kept| {
            let kind = FaultKind::Disagrees {
                kept,
                tolerance: self.tolerance.0,
                are_fingerprints: false,
            };
            Fault::new(argument, position, given, kind)
        };
        if !self.tolerance.log_p_agrees(kept_log_p, log_p) {
            let (kept, given) = match self.batch.masses {
                Masses::Log(_) => (kept_log_p, log_p),
                Masses::Linear(p) => (without_rounding(kept_log_p.exp()), p.get(position)),
            };
            return Err(disagreement(self.batch.masses.name(), given, kept).into());
        }
        let scale = self.batch.scale.get_or_init(|| self.scale().ok());
        let scale = scale.as_ref().ok_or(Error::OutOfMemory)?;
        match (0..f.len()).find(|&j| !self.tolerance.f_agrees(kept_f[j], f[j], scale[j])) {
            Some(j) => Err(disagreement("f", f[j], kept_f[j])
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
        for i in
            (0..self.batch.states.len()).filter(|&i| self.batch.counts.is_none_or(|c| c[i] > 0))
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
