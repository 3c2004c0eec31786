//! An absolute log Z at every β, and at which β the masses are worth using.
//!
//! MBAR gives only ratios of Z. Where folds meet on the same states, those states' mass gives Z
//! itself. Where they seldom do, that estimate rests on rare events that its error bar cannot see,
//! and so do the averages that use it. There the averages are MBAR's, and Z is that of the nearest
//! *sound* temperature, its *anchor*, times MBAR's ratio.

use super::target::{Slots, Target, whole};
use crate::estimators::chains::jackknife::{Jackknife, variance};

/// With this share of the weight on H, meetings are no rare events.
const ENOUGH_SHARE: f64 = 0.1;

/// Nor are they with this many.
const ENOUGH_MEETINGS: f64 = 200.0;

pub(super) struct Normaliser<'a> {
    jackknife: &'a Jackknife,
    /// The temperature of the ladder with the most meetings, and all those that are sound.
    best: &'a Target,
    anchors: Vec<&'a Target>,
    /// MBAR's Z times the exponential of this is Z. So a state's expected visits are D over it.
    pub(super) log_scale: f64,
}

impl<'a> Normaliser<'a> {
    /// From the temperatures of the ladder. `None` if the folds do not meet.
    pub(super) fn new(rungs: &[&'a Target], jackknife: &'a Jackknife) -> Option<Self> {
        let direct = rungs.iter().filter(|rung| rung.direct.is_some());
        let best = direct.max_by(|a, b| a.log_meetings.total_cmp(&b.log_meetings))?;
        let mut normaliser = Self {
            jackknife,
            best,
            anchors: Vec::new(),
            log_scale: best.direct.as_ref()?.0 - whole(&best.mbar_log_z()),
        };
        let sound = rungs.iter().filter(|rung| normaliser.is_sound(rung));
        normaliser.anchors = sound.copied().collect();
        Some(normaliser)
    }

    pub(super) fn is_sound(&self, target: &Target) -> bool {
        let meetings = (target.log_meetings - self.log_scale).exp();
        let beats_ratio = || {
            let ratio = target.log_ratio_to(self.best);
            meetings * variance(&self.jackknife.deviations(&ratio[..ratio.len() - 1])) >= 1.0
        };
        target.direct.is_some()
            && (target.share_on_h() >= ENOUGH_SHARE
                || target.log_meetings >= self.best.log_meetings - 2f64.ln()
                || meetings >= ENOUGH_MEETINGS && beats_ratio())
    }

    /// The target itself if it is sound.
    pub(super) fn anchor(&self, target: &'a Target) -> &'a Target {
        if self.is_sound(target) {
            return target;
        }
        let distance = |other: &Target| (other.sums.beta - target.sums.beta).abs();
        let anchors = self.anchors.iter().copied();
        let nearest = anchors.min_by(|a, b| distance(a).total_cmp(&distance(b)));
        nearest.unwrap_or(self.best)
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
