//! An absolute log Z at every β.
//!
//! MBAR gives only ratios of Z. Where folds meet on the same states, those states' mass gives Z
//! itself. Where they seldom do, that estimate rests on rare events that its error bar cannot see,
//! so Z comes from the nearest temperature that is sound, its *anchor*, times MBAR's ratio.

use super::target::{Slots, Target, whole};

/// A direct estimate is sound with this many meetings, or with half as many as the best has.
const ENOUGH_MEETINGS: f64 = 200.0;

pub(super) struct Normaliser<'a> {
    /// The temperatures of the ladder.
    rungs: &'a [&'a Target],
    /// MBAR's Z times the exponential of this is Z. So a state's expected visits are D over it.
    pub(super) log_scale: f64,
    least_log_meetings: f64,
}

impl<'a> Normaliser<'a> {
    /// `None` if the folds do not meet.
    pub(super) fn new(rungs: &'a [&'a Target]) -> Option<Self> {
        let direct = rungs.iter().filter(|rung| rung.direct.is_some());
        let best = direct.max_by(|a, b| a.log_meetings.total_cmp(&b.log_meetings))?;
        let log_scale = best.direct.as_ref()?.0 - whole(&best.mbar_log_z());
        let enough = ENOUGH_MEETINGS.ln() + log_scale;
        Some(Self {
            rungs,
            log_scale,
            least_log_meetings: enough.min(best.log_meetings - 2f64.ln()),
        })
    }

    /// The target itself if it is sound.
    pub(super) fn anchor(&self, target: &'a Target) -> &'a Target {
        let all = self.rungs.iter().copied().chain([target]);
        let sound = all.filter(|t| t.direct.is_some() && t.log_meetings >= self.least_log_meetings);
        let distance = |other: &Target| (other.sums.beta - target.sums.beta).abs();
        let nearest = sound.min_by(|a, b| distance(a).total_cmp(&distance(b)));
        nearest.unwrap_or(target)
    }
}

/// log Z, and each slot's offset from it to first order.
pub(super) fn log_z(target: &Target, anchor: &Target) -> Option<(f64, Slots)> {
    let ((direct, inverse), ratio) = (anchor.direct.as_ref()?, target.log_ratio_to(anchor));
    let pairs = inverse.iter().zip(&ratio);
    let offsets = pairs.map(|(inverse, own)| (1.0 - inverse) + (own - whole(&ratio)));
    // Z cannot be less than the mass in hand.
    let value = (direct.max(anchor.log_seen) + whole(&ratio)).max(target.log_seen);
    Some((value, offsets.collect()))
}
