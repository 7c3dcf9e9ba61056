//! How far to go: along a line, or within a trust region.

use super::surface::{Surface, Value};

/// The share of the predicted fall that a step must reach (Armijo).
const SUFFICIENT: f64 = 1e-4;
/// A step that reaches less than this share is poor, and one that misses less is good.
pub(super) const POOR: f64 = 0.25;
/// Rounding in the loss may be this many times the estimate, since the point also drifts.
pub(super) const NOISE_MARGIN: f64 = 100.0;
/// A step that failed shrinks to at least this share, and at most to half.
const LEAST_SHRINK: f64 = 0.1;
/// Each trial at least halves the step, so after these it is below rounding.
const TRIALS: u32 = f64::MANTISSA_DIGITS;

/// The least of the parabola with this first-order fall and this actual rise, as a share of the step.
fn shrink(slope: f64, rise: f64) -> f64 {
    let least = 0.5 * slope / (slope - rise);
    if least.is_nan() { LEAST_SHRINK } else { least.clamp(LEAST_SHRINK, 0.5) }
}

/// Backtracks from the whole of the surface's direction, until the loss is enough below `reference`.
/// Leaves the trial at the length returned.
pub(super) fn backtrack(
    surface: &mut dyn Surface,
    here: Value,
    slope: f64,
    reference: f64,
) -> Option<(f64, Value)> {
    (slope < 0.0).then_some(())?;
    let mut length = 1.0;
    for _ in 0..TRIALS {
        let value = surface.try_length(length);
        let (rise, predicted) = (value.loss - here.loss, length * slope);
        if value.is_finite() && rise.abs() <= NOISE_MARGIN * here.noise {
            // The loss cannot tell, so the slope must: past twice the best length it is a rise.
            let there = surface.trial_slope();
            if there < -slope {
                return Some((length, value));
            }
            length *= (slope / (slope - there)).max(LEAST_SHRINK);
        } else if value.is_finite() && value.loss <= reference + SUFFICIENT * predicted {
            return Some((length, value));
        } else if -predicted < here.noise {
            break;
        } else if !surface.reject() {
            length *= shrink(predicted, rise);
        }
    }
    None
}

/// A step of a quadratic model, within some radius.
pub(super) struct Proposal {
    pub step: Vec<f64>,
    pub length: f64,
    /// Whether the radius held it back.
    pub is_bounded: bool,
    /// The derivative along it, and the change of the loss that the model predicts.
    pub slope: f64,
    pub predicted: f64,
}

/// Finds a radius within which the model's step is good. A model may have cost many evaluations and
/// a trial costs one, so the radius also doubles while that gains. Leaves the trial at the step.
pub(super) fn trust(
    surface: &mut dyn Surface,
    here: Value,
    radius: &mut f64,
    mut propose: impl FnMut(f64) -> Proposal,
) -> Option<Value> {
    let (mut may_grow, mut best) = (true, f64::INFINITY);
    for _ in 0..TRIALS {
        let Proposal { step, length, is_bounded, slope, predicted } = propose(*radius);
        (predicted < 0.0).then_some(())?;
        surface.steer().0.copy_from_slice(&step);
        let value = surface.try_length(1.0);
        let rise = match value.loss - here.loss {
            _ if !value.is_finite() => f64::INFINITY,
            // The loss cannot tell, but the slopes at both ends can.
            rise if rise.abs() <= NOISE_MARGIN * here.noise => {
                0.5 * (slope + surface.trial_slope())
            }
            rise => rise,
        };
        let agreement = rise / predicted;
        if may_grow && best.is_finite() && rise >= best {
            (*radius, may_grow) = (0.5 * *radius, false);
        } else if may_grow && is_bounded && agreement > 1.0 - POOR {
            (*radius, best) = (2.0 * *radius, rise);
        } else if agreement > SUFFICIENT {
            *radius = if agreement < POOR { 0.5 * length } else { *radius };
            return Some(value);
        } else if -predicted < here.noise {
            break;
        } else if !surface.reject() {
            (*radius, may_grow) = (length * shrink(slope, rise), false);
        }
    }
    None
}
