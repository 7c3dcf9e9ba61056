//! An objective seen through a chart: all that an optimizer needs.

use faer::{Mat, MatRef};
use symparam::Params;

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

/// The optimizer's coordinates after a step.
#[derive(Debug, Clone, Copy)]
pub(super) enum Coordinates {
    /// Earlier steps and gradients can be compared with later ones.
    Same,
    /// They cannot, and this is the inverse curvature to expect.
    New { scale: f64 },
}

/// A current point, a trial point along a direction from it, and the best point so far.
pub(super) trait Surface {
    /// Makes h the current point, to be followed by [`Self::read`].
    fn place(&mut self, h: MatRef<'_, f64>) -> symparam::Result<()>;
    fn place_params(&mut self, params: &Params) -> symparam::Result<()> {
        self.place(params.matrix().as_ref())
    }
    /// Evaluates the current point.
    fn read(&mut self) -> Value;
    /// The gradient at the current point, in the optimizer's coordinates.
    fn gradient(&self) -> &[f64];

    /// The direction of the next trials, to be filled in, and the gradient.
    fn steer(&mut self) -> (&mut [f64], &[f64]);
    /// Evaluates the trial point at this multiple of the direction.
    fn try_length(&mut self, length: f64) -> Value;
    /// The derivative along the direction at the trial point.
    fn trial_slope(&self) -> f64;
    /// Makes the trial point the current one. `kept` is the share of the loss that the step left:
    /// where it is small, a fresh preconditioner is worth more than coordinates that stay the same.
    fn accept(&mut self, kept: f64) -> Coordinates;

    /// Where the coordinates measure the change of the matrix itself, its size in them.
    fn extent(&self) -> Option<f64> {
        None
    }

    fn keep(&mut self);
    fn current(&self) -> Mat<f64>;
    /// The best matrix, and its parameters where the chart has them.
    fn best(&self) -> (Mat<f64>, Option<Params>);
    /// A `finished` run needs its best point alone.
    fn exchange(&mut self, archive: &mut Archive<'_>, finished: bool);
}
