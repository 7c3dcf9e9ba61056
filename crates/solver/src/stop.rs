//! When a descent is over, and what to call its end. Every figure is a ratio, so no rule depends on
//! the scale of the loss or on the units of the matrix.

use std::borrow::Cow;

use symparam::Set;

use super::search::NOISE_MARGIN;
use super::surface::{Surface, Value};
use crate::archive::Archive;
use crate::settings::Plan;
use crate::{Chart, Stop};

/// The distance of a few dozen roundings. A method without a metric rounds more, and gets a hundred
/// times as much.
const FLOOR: f64 = 64.0 * f64::EPSILON;
/// Half the digits: the distance at which a loss that is not zero stops telling points apart.
const ROOT_EPSILON: f64 = 1.5e-8;
/// A gradient that falls to this share is progress, whatever the loss shows.
const PROGRESS: f64 = 0.3;
/// Steps at the floor without a smaller gradient, after which a run is over.
const IDLE_STEPS: usize = 4;

/// A method's own Newton step.
pub(super) struct Estimate<'a> {
    surface: &'a dyn Surface,
    step: Cow<'a, [f64]>,
    fall: f64,
    scale: f64,
    extent: f64,
}

/// How near a stationary point is.
#[derive(Debug, Clone, Copy)]
pub(super) struct Nearness {
    /// The estimated ‖X − X*‖ / ‖X‖ in the metric.
    distance: f64,
    /// The same in balanced units, where that can matter. A metric may hide small entries.
    reach: f64,
    /// The estimated fall of the loss on the way there.
    pub fall: f64,
    /// The fall that rounding would hide, in the loss or in the matrix.
    hidden: f64,
    loss: f64,
}

impl<'a> Estimate<'a> {
    /// From the step, its fall, and the inverse curvature. Nothing where the surface has no metric.
    pub fn new(
        surface: &'a dyn Surface,
        step: Cow<'a, [f64]>,
        fall: f64,
        scale: f64,
    ) -> Option<Self> {
        Some(Self { extent: surface.extent()?, surface, step, fall: fall.abs(), scale })
    }

    /// The reach costs a product, and is left out while the end is far, unless `thorough`.
    pub fn nearness(&self, value: Value, thorough: bool) -> Nearness {
        let distance = (self.fall * self.scale).sqrt() / self.extent;
        let reach = if thorough || distance <= ROOT_EPSILON {
            self.surface.reach(&self.step)
        } else {
            f64::INFINITY
        };
        let hidden = value.noise + (FLOOR * self.extent).powi(2);
        Nearness { distance, reach, fall: self.fall, hidden, loss: value.loss }
    }
}

impl Nearness {
    fn within(&self, distance: f64) -> bool {
        self.distance <= distance && self.reach <= distance.sqrt()
    }

    /// Whether the point is stationary as far as a loss with this much left to lose can tell.
    pub fn is_level(&self, excess: f64) -> bool {
        self.fall <= ROOT_EPSILON.powf(1.25) * excess
    }

    /// Whether it is within rounding of a stationary point.
    pub fn is_at_floor(&self) -> bool {
        self.within(FLOOR)
    }

    /// Whether a run that has ended here, for this reason, has converged all the same. One that
    /// can make no step is allowed the floor of a badly scaled problem.
    pub fn excuses(&self, stuck: bool) -> bool {
        let distance = if stuck { ROOT_EPSILON } else { ROOT_EPSILON.powf(1.25) };
        self.distance.max(self.reach * ROOT_EPSILON.sqrt().sqrt()) <= distance
            || self.fall <= NOISE_MARGIN * self.hidden
    }
}

/// The rule for a run that goes on.
pub(super) struct Rule {
    /// The least gradient norm at the floor, or that at the last measurement; and the steps since.
    mark: f64,
    idle: usize,
}

impl Rule {
    pub fn new() -> Self {
        Self { mark: f64::INFINITY, idle: 0 }
    }

    /// Whether a method without an estimate should measure now. That costs a decomposition.
    pub fn is_due(&mut self, gradient_norm: f64) -> bool {
        let due = gradient_norm < PROGRESS * PROGRESS * self.mark;
        self.mark = if due { gradient_norm } else { self.mark };
        due
    }

    /// Whether the run has converged, after a step from one gradient norm to the other.
    pub fn is_met(
        &mut self,
        plan: &Plan,
        found: Nearness,
        is_own: bool,
        [before, now]: [f64; 2],
    ) -> bool {
        if is_own {
            let at_floor = found.distance <= ROOT_EPSILON && found.fall <= found.hidden;
            self.idle = if at_floor && now >= self.mark { self.idle + 1 } else { 0 };
            self.mark = if at_floor { self.mark.min(now) } else { f64::INFINITY };
        }
        let is_invisible =
            found.within(ROOT_EPSILON) && found.fall <= 0.25 * f64::EPSILON * found.loss.abs();
        self.idle >= IDLE_STEPS
            || match plan.tolerance {
                Some(tolerance) => found.distance <= tolerance && found.reach <= tolerance.sqrt(),
                None => {
                    found.within(if is_own { FLOOR } else { NOISE_MARGIN * FLOOR })
                        || (is_invisible && now >= PROGRESS * before)
                }
            }
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        archive.number("checked_gradient", &mut self.mark);
        archive.count("idle", &mut self.idle);
    }
}

/// What to try after this end.
pub(super) fn advice(plan: &Plan, stop: Stop) -> Option<&'static str> {
    let five_factor = plan.chart == Chart::FiveFactor && plan.set == Set::General;
    Some(match (stop, plan.optimizer.is_first_order()) {
        (Stop::Converged | Stop::Interrupted, _) => return None,
        (Stop::Diverged, false) => {
            "the loss falls without end as the matrix grows; check that it has a lower bound"
        }
        (Stop::Diverged, true) => {
            "the last good iterate was kept; lower learning_rate, set clip, or use lbfgs, and \
                 check that the loss has a lower bound"
        }
        (Stop::Stalled, _) if five_factor => {
            "the five-factor chart is ill-conditioned and often stalls; use the anchored chart \
                 with the default optimizer (--chart anchored --optimizer auto)"
        }
        (Stop::OutOfSteps, _) if five_factor => {
            "allow more steps or, since the five-factor chart crawls and often stalls, use the \
                 anchored chart with the default optimizer (--chart anchored --optimizer auto)"
        }
        (Stop::Stalled, false) => "the matrix is not stationary; try another start, or restarts",
        (Stop::Stalled, true) => {
            "the matrix is not stationary; use lbfgs, or another learning_rate"
        }
        (Stop::OutOfSteps, _) => "the loss was still falling; allow more steps",
    })
}
