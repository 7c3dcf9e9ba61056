//! A long first step, straight to where the metric puts the least loss.

use faer::Scale;
use symparam::columns::two_sided_defect;
use symparam::linalg::inner;

use super::AnchoredSurface;
use crate::geometry::Point;
use crate::search::POOR;
use crate::surface::{Surface, Value};

/// A matrix with this defect is near the set, and a step of this relative length is short.
const NEAR: f64 = 0.05;

impl AnchoredSurface<'_> {
    /// The gradient and the metric are a quadratic model of the loss, also off the set. Where its
    /// minimum is far from here and near the set, as that of a fit to good data is, steps along the
    /// set would go the long way round. So its projection is tried, and taken if the model held.
    pub(super) fn try_minimum(&mut self, here: Value) -> Option<Value> {
        let (point @ Point { x, metric, .. }, gradient) = (&self.here.point, &self.here.ambient);
        let multiple = metric.exact_multiple().unwrap_or(1.0);
        let step = metric.solve_right(metric.solve_left(gradient.clone())) * Scale(-0.5 / multiple);
        let is_long = -0.5 * inner(gradient, &step) > multiple * (NEAR * self.extent).powi(2);
        let minimum = Some(x + step).filter(|y| is_long && two_sided_defect(y.as_ref()) <= NEAR)?;
        let projected = point.project(minimum)?;
        let way = &projected - x;
        let promised = inner(gradient, &way) + multiple * metric.square(way.as_ref());
        (promised < 0.0).then_some(())?;
        let value = self.evaluate_trial(Some(projected), 0.0);
        (value.is_finite() && value.loss - here.loss <= (1.0 - POOR) * promised).then_some(())?;
        self.accept(0.0);
        Some(value)
    }
}
