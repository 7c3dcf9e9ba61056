//! The methods' stopping tests. They only say when to ask the optimality check, so one that is met too
//! early costs evaluations, and cannot make a result wrong.

use symparam_core::linalg::dot;

use crate::archive::Archive;
use crate::check::surrounds_zero;
use crate::direction::Proposal;
use crate::driver::Reading;
use crate::iterate::Iterate;
use crate::landscape::Landscape;
use crate::space::Coordinates;

/// A step of this many roundings is the floor.
const FLOOR: f64 = 64.0;
/// A step whose relative size is the precision to this power adds no digit of use: 1e-10 in f64.
const SETTLED: f64 = 0.64;
/// Differences put the floor at the precision to this power, which is their error: 4e-11.
const DIFFERENCED: f64 = 2.0 / 3.0;
/// A gradient that falls to this share in one step is progress, whatever the loss shows.
const PROGRESS: f64 = 0.3;
/// The steps without a visible decrease and without a smaller gradient, after which a method halts:
/// if its model puts the minimum near, and if it does not, as in a flat valley or under noise.
const IDLE_STEPS: (usize, usize) = (4, 20);
/// At a kink, the model's predicted decrease vanishes, and the gradient does not. Below this share of
/// the gradient's square, the hull of the latest gradients is tested.
const KINKED: f64 = 1e-9;

/// The test of a method that has a model of the loss, on the step which that proposes. Every figure
/// is a ratio, so that nothing depends on the scale of the loss or on units.
#[derive(Debug, Clone)]
pub(super) struct StepTest {
    last_gradient: f64,
    /// The least gradient norm since the predicted decrease sank into the noise, and the steps since that.
    least_gradient: f64,
    idle: usize,
    /// The steps that have looked like a kink.
    kinked: usize,
}

impl Default for StepTest {
    fn default() -> Self {
        Self { last_gradient: 0.0, least_gradient: f64::INFINITY, idle: 0, kinked: 0 }
    }
}

impl StepTest {
    /// To be asked once at each iterate.
    pub fn is_met(
        &mut self,
        proposal: &Proposal,
        landscape: &Landscape<'_>,
        here: &Iterate,
        tolerance: Option<f64>,
    ) -> bool {
        let (metric, position, task) = (&landscape.metric, &here.position, &landscape.task);
        let (decrease, precision) = (proposal.decrease(here), task.loss.precision());
        // The step's length relative to the point: in the metric, which may hide small entries, and in
        // balanced units, which costs two products.
        let size = || position.size(&metric.plain(position, &proposal.step));
        let distance = match metric.is_natural() {
            true => size(),
            false => (2.0 * decrease * proposal.scale).sqrt() / metric.extent(position),
        };
        let is_within =
            |limit: f64| distance <= limit && (metric.is_natural() || size() <= limit.sqrt());

        let is_quick = here.gradient_norm < PROGRESS * self.last_gradient;
        self.last_gradient = here.gradient_norm;
        if decrease > landscape.noise(here) {
            (self.least_gradient, self.idle) = (f64::INFINITY, 0);
        } else if here.gradient_norm < self.least_gradient {
            (self.least_gradient, self.idle) = (here.gradient_norm, 0);
        } else {
            self.idle += 1;
        }
        let is_idle =
            self.idle >= if distance <= precision.sqrt() { IDLE_STEPS.0 } else { IDLE_STEPS.1 };
        // A differenced Jacobian times large residuals is a gradient of errors, which no step improves on.
        let is_blurred = here.evaluation.fit.is_some()
            && task.loss.is_differenced()
            && decrease <= landscape.noise(here);

        let floor = if task.loss.is_differenced() {
            precision.powf(DIFFERENCED)
        } else {
            FLOOR * precision
        };
        let is_invisible = tolerance.is_none()
            && decrease <= 0.25 * precision * here.loss().abs()
            && is_within(precision.powf(if is_quick { SETTLED } else { 0.5 }));
        is_idle
            || is_blurred
            || is_invisible
            || is_within(tolerance.unwrap_or(floor))
            || self.is_at_kink(decrease, landscape, here)
    }

    fn is_at_kink(&mut self, decrease: f64, landscape: &Landscape<'_>, here: &Iterate) -> bool {
        if decrease > KINKED * dot(&here.gradient, &here.gradient) {
            return false;
        }
        self.kinked += 1;
        // The test costs a quadratic program in as many unknowns as there are coordinates.
        self.kinked.is_multiple_of(here.gradient.len().div_ceil(16))
            && surrounds_zero(&landscape.task, &here.position, &here.evaluation)
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        archive.number("stopping.last_gradient", &mut self.last_gradient);
        archive.number("stopping.least_gradient", &mut self.least_gradient);
        archive.count("stopping.idle", &mut self.idle);
        archive.count("stopping.kinked", &mut self.kinked);
    }
}

/// The test of Adam and SGD. They have no model, so the largest gradient so far stands for the curvature.
#[derive(Debug, Clone, Default)]
pub struct GradientTest {
    curvature: f64,
}

impl GradientTest {
    /// Whether the distance to a stationary point seems to be within the tolerance. Without one, it
    /// must be at the rounding of this precision, or too short for the loss to show.
    #[inline]
    pub fn is_met(&mut self, here: Reading, precision: f64, tolerance: Option<f64>) -> bool {
        let (slope, loss) = (here.gradient_norm, here.loss.abs());
        // While a run diverges, its loss outgrows its gradient, which would pass for negligible.
        let is_rising = 0.0 < self.curvature && self.curvature < slope;
        self.curvature = self.curvature.max(slope);
        if is_rising {
            return false;
        }
        // These methods round more than one with a model, but lower precision has fewer digits to spare.
        let floor = precision * if precision > f64::EPSILON { 10.0 } else { 1e4 };
        let distance = slope / self.curvature.max(f64::MIN_POSITIVE);
        let is_met = match tolerance {
            Some(tolerance) => distance <= tolerance,
            None => {
                distance <= floor
                    || slope <= floor * loss
                    || slope * distance <= 0.01 * precision * loss
            }
        };
        if is_met {
            // If the check refutes this point, the guess was too large.
            self.curvature *= 0.1;
        }
        is_met
    }

    /// Saves or loads it.
    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        archive.number("curvature", &mut self.curvature);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gradient_must_fall_further_after_each_halt_at_any_scale_of_the_loss() {
        for unit in [1e-20, 1.0, 1e20] {
            let mut test = GradientTest::default();
            let halts = [1.0, 1e-2, 5e-4, 2e-4, 5e-5].map(|slope| {
                let here = Reading { loss: unit, gradient_norm: unit * slope, noise: 0.0 };
                test.is_met(here, f64::EPSILON, Some(1e-3))
            });
            assert_eq!(halts, [false, false, true, false, true]);
        }
    }

    #[test]
    fn a_run_that_diverges_does_not_halt() {
        let mut test = GradientTest::default();
        for size in [1.0_f64, 1e3, 1e15, 1e60] {
            let here = Reading { loss: size.powi(4), gradient_norm: size.powi(3), noise: 0.0 };
            assert!(!test.is_met(here, f64::EPSILON, None), "{size:e}");
        }
    }
}
