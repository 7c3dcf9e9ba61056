//! An objective seen through a chart: all that a direction and a search need.

use faer::{Mat, MatRef};
use symparam::linalg::{dot, norm};
use symparam::{Params, Random};

use crate::archive::Archive;

/// The loss at a point.
#[derive(Debug, Clone, Copy)]
pub(super) struct Value {
    pub loss: f64,
    /// The norm of the chart's gradient.
    pub gradient_norm: f64,
    /// How much rounding may have changed the loss.
    pub noise: f64,
}

impl Value {
    pub const UNDEFINED: Self = Self { loss: f64::NAN, gradient_norm: f64::NAN, noise: 0.0 };

    /// `sensitivity` is the change of the loss for a relative change of 1 in the point.
    pub fn new(loss: f64, gradient_norm: f64, sensitivity: f64) -> Self {
        Self { loss, gradient_norm, noise: 2.0 * f64::EPSILON * (loss.abs() + sensitivity) }
    }

    pub fn is_finite(&self) -> bool {
        self.loss.is_finite() && self.gradient_norm.is_finite()
    }
}

/// A current point, a trial point along a direction from it, and the best point so far.
/// Gradients and steps are flat vectors, in coordinates that the surface chooses.
pub(super) trait Surface {
    /// Makes H, or its columns, the current point, to be followed by [`Self::read`].
    fn place(&mut self, h: MatRef<'_, f64>) -> symparam::Result<()>;
    fn place_params(&mut self, params: &Params) -> symparam::Result<()> {
        self.place(params.matrix().as_ref())
    }
    /// Evaluates the current point.
    fn read(&mut self) -> Value;
    fn gradient(&self) -> &[f64];
    fn evaluations(&self) -> usize;

    /// Turns gradients into their Newton steps in the metric. Two cost little more than one.
    fn precondition(&self, _vectors: &mut [&mut [f64]]) {}
    /// The squared length of a step in that metric.
    fn square(&self, step: &[f64]) -> f64 {
        dot(step, step)
    }
    /// The size of a step relative to the point, in any units.
    fn reach(&self, step: &[f64]) -> f64 {
        norm(step)
    }
    /// The length of the point itself, where the metric models the loss.
    fn extent(&self) -> Option<f64> {
        None
    }
    /// A random step.
    fn scatter(&self, random: &mut Random) -> Vec<f64> {
        self.gradient().iter().map(|_| random.normal()).collect()
    }
    /// Whether products with the Hessian cost no evaluations. Finding that out may cost some.
    fn has_free_hessian(&mut self) -> bool {
        false
    }
    /// Makes ready for products with the Hessian, which may change the coordinates.
    fn sharpen(&mut self) {}
    /// The Hessian at the current point, times a step.
    fn hessian(&mut self, step: &[f64]) -> Vec<f64>;

    /// Moves far in one step, if the metric shows where to.
    fn leap(&mut self, _here: Value) -> Option<Value> {
        None
    }

    /// The direction of the next trials, to be filled in, and the gradient.
    fn steer(&mut self) -> (&mut [f64], &[f64]);
    /// Evaluates the trial point at this multiple of the direction.
    fn try_length(&mut self, length: f64) -> Value;
    /// The derivative along the direction at the trial point.
    fn trial_slope(&self) -> f64;
    /// Hears that the trial failed. Says whether the same step would now lead elsewhere.
    fn reject(&mut self) -> bool {
        false
    }
    /// Makes the trial point the current one, and says whether the coordinates stay the same.
    /// `kept` is the share of the loss that the step left: where it is small, a fresh
    /// preconditioner is worth more than coordinates that stay.
    fn accept(&mut self, kept: f64) -> bool;

    fn keep(&mut self);
    /// The current matrix, or its columns.
    fn current(&self) -> Mat<f64>;
    /// The best one, and its parameters where the chart has them.
    fn best(&self) -> (Mat<f64>, Option<Params>);
    /// A `finished` run needs its best point alone.
    fn exchange(&mut self, archive: &mut Archive<'_>, finished: bool);
}
