//! When a descent is over, and what to call its end.

use faer::Mat;
use symparam::Set;

use super::{Descent, Method, Opening};
use crate::settings::Plan;
use crate::solver::stationarity::Stationarity;
use crate::solver::surface::Value;
use crate::{Chart, Optimizer, Stop};

/// The relative distance at which anchored L-BFGS is done: a few dozen roundings.
const FLOOR: f64 = 1e-14;
/// The same for the other methods, whose own rounding is larger.
const COARSE_FLOOR: f64 = 1e-12;
/// A run that can make no step at this distance has met the floor of a badly scaled problem.
const STUCK_FLOOR: f64 = 1e-8;
/// A run that ends with its budget at this distance has converged all the same.
const BUDGET_FLOOR: f64 = 1e-10;
/// So has either, if less than this share of the loss is left to gain.
const NEGLIGIBLE_GAIN: f64 = 1e-13;
/// Steps at the floor without a smaller gradient, after which L-BFGS gives up.
const IDLE_STEPS: usize = 4;
/// A gradient that falls to this share in one step is worth another, whatever the loss shows.
const RAPID: f64 = 0.3;
/// Stationarity costs a decomposition, and is measured when the gradient has fallen to this share.
const CHECK_INTERVAL: f64 = 0.1;
/// A start whose gradient explains less than this share of the loss may be a saddle.
const SADDLE_GAIN: f64 = 1e-10;
/// A matrix this large has lost all digits of its small singular values. A loss without a lower
/// bound that leads there has diverged.
const UNBOUNDED_NORM: f64 = 1e7;
/// In a chart that may crawl, a fall by less than this share of the loss is no progress.
const LEAST_GAIN: f64 = 1e-2;
/// A shear chart that keeps this share of its loss over half of the budget will not arrive.
const CRAWL: f64 = 0.1;

impl Descent<'_> {
    /// What is left of the loss above its lower bound.
    fn excess(&self, loss: f64) -> f64 {
        (loss - self.objective.lower_bound().unwrap_or(0.0)).abs()
    }

    fn measure(&mut self, h: Mat<f64>) -> Option<Stationarity> {
        Stationarity::measure(self.objective, self.plan.set, h.as_ref(), &mut self.evaluations)
    }

    /// Anchored L-BFGS knows its stationarity from its next step, at no cost.
    fn predicted(&self) -> Option<Stationarity> {
        let Method::Lbfgs(lbfgs) = &self.method else { return None };
        Some(Stationarity::new(
            lbfgs.predicted_fall(),
            lbfgs.scale,
            self.surface.extent()?,
            self.here.loss,
        ))
    }

    fn unbounded(&self, h: impl FnOnce() -> Mat<f64>) -> bool {
        self.objective.lower_bound().is_none() && h().norm_max() > UNBOUNDED_NORM
    }

    /// Whether the start ends the run already. If it may be a saddle, the first step is a kick.
    pub(super) fn judge_start(&mut self) -> Option<Stop> {
        let found = self.predicted().or_else(|| self.measure(self.surface.current()))?;
        self.gradient_mark = self.here.gradient_norm;
        // Only a loss at its lower bound proves that a stationary start is no saddle.
        let (excess, loss) = (self.excess(self.here.loss), self.here.loss.abs());
        let bounded = self.objective.lower_bound().is_some();
        if bounded
            && (excess <= self.here.noise
                || (found.distance <= FLOOR && found.gain * loss > SADDLE_GAIN * excess))
        {
            return Some(Stop::Converged);
        }
        if found.gain * loss <= SADDLE_GAIN * excess {
            self.opening = Opening::Kick;
        }
        None
    }

    /// Whether the current point ends the run. `before` is the gradient norm a step ago.
    pub(super) fn verdict(&mut self, before: f64) -> Option<Stop> {
        self.here.is_finite().then_some(())?;
        if self.here.loss < 0.0 && self.unbounded(|| self.surface.current()) {
            return Some(Stop::Diverged);
        }
        let (Value { gradient_norm, noise, loss }, mark) = (self.here, self.gradient_mark);
        let (found, floor) = match self.predicted() {
            Some(found) => {
                let at_floor = found.distance <= STUCK_FLOOR && found.gain * loss.abs() <= noise;
                self.idle = if at_floor && gradient_norm >= mark { self.idle + 1 } else { 0 };
                self.gradient_mark = if at_floor { mark.min(gradient_norm) } else { f64::INFINITY };
                if self.idle >= IDLE_STEPS {
                    return Some(Stop::Converged);
                }
                (found, FLOOR)
            }
            None if gradient_norm < CHECK_INTERVAL * mark => {
                self.gradient_mark = gradient_norm;
                (self.measure(self.surface.current())?, COARSE_FLOOR)
            }
            None => return None,
        };
        let done = match self.plan.tolerance {
            Some(tolerance) => found.distance <= tolerance,
            None => {
                found.distance <= floor
                    || (found.below_rounding() && gradient_norm >= RAPID * before)
            }
        };
        done.then_some(Stop::Converged)
    }

    /// Looks whether a run that stalled or ran out of steps has in fact converged or diverged.
    pub(super) fn second_look(&mut self, stop: Stop) -> Stop {
        if self.unbounded(|| self.best().0) {
            return Stop::Diverged;
        }
        if self.opening == Opening::Kick
            || (stop == Stop::OutOfSteps && self.plan.tolerance.is_some())
        {
            return stop;
        }
        let stuck = stop == Stop::Stalled && self.plan.optimizer == Optimizer::Lbfgs;
        let floor = if stuck { STUCK_FLOOR } else { BUDGET_FLOOR };
        // A stationary start counts only if the run has come back to rest after leaving it.
        let h = if self.best_in_doubt { self.surface.current() } else { self.best().0 };
        match self.measure(h) {
            Some(found) if found.distance <= floor || found.gain <= NEGLIGIBLE_GAIN => {
                Stop::Converged
            }
            _ => stop,
        }
    }

    /// The least fall from this loss that is progress.
    pub(super) fn progress(&self, loss: f64) -> f64 {
        let steady = self.plan.chart == Chart::Anchored && self.plan.optimizer == Optimizer::Lbfgs;
        if steady { 0.0 } else { LEAST_GAIN * self.excess(loss) }
    }

    /// Whether a shear chart gained too little in half of its budget.
    pub(super) fn too_slow(&self, halfway: f64, last: f64) -> bool {
        let shears = self.plan.chart == Chart::FiveFactor && self.objective.lower_bound().is_some();
        shears && self.excess(last) > CRAWL * self.excess(halfway)
    }
}

/// What to try after this end.
pub(super) fn advice(plan: &Plan, stop: Stop) -> Option<&'static str> {
    let five_factor = plan.chart == Chart::FiveFactor && plan.set == Set::General;
    Some(match (stop, plan.optimizer) {
        (Stop::Converged | Stop::Interrupted, _) => return None,
        (Stop::Diverged, Optimizer::Lbfgs) => {
            "the loss falls without end as the matrix grows; check that it has a lower bound"
        }
        (Stop::Diverged, _) => {
            "the last good iterate was kept; lower learning_rate, set clip, or use lbfgs, and \
                 check that the loss has a lower bound"
        }
        (Stop::Stalled, _) if five_factor => {
            "the five-factor chart is ill-conditioned and often stalls; use the anchored chart \
                 with L-BFGS (--chart anchored --optimizer lbfgs)"
        }
        (Stop::OutOfSteps, _) if five_factor => {
            "allow more steps or, since the five-factor chart crawls and often stalls, use the \
                 anchored chart with L-BFGS (--chart anchored --optimizer lbfgs)"
        }
        (Stop::Stalled, Optimizer::Lbfgs) => {
            "the matrix is not stationary; try another start, or restarts"
        }
        (Stop::Stalled, _) => "the matrix is not stationary; use lbfgs, or another learning_rate",
        (Stop::OutOfSteps, _) => "the loss was still falling; allow more steps",
    })
}
