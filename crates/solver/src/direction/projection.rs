//! The projection step: a long first step, straight to where the metric puts the least loss.
//!
//! The gradient and a two-sided metric are a quadratic model of the loss, also off the set. A fit to
//! good data has that model's minimum far from the start and near the set. Steps along the set go the
//! long way round: a ring's map in SI units is dozens of them from the identity.

use faer::Scale;
use symparam_core::columns::two_sided_defect;
use symparam_core::linalg::inner;

use crate::iterate::Iterate;
use crate::landscape::Landscape;
use crate::metric::{Block, Source};
use crate::space::{Point, Position};

/// A matrix with this defect is near the set, and a step of this relative length is short.
const NEAR: f64 = 0.05;
/// The share of the predicted decrease that shows the model to hold.
const HELD: f64 = 0.75;

/// The projection of the model's minimum, if the loss falls there as predicted.
pub(crate) fn projection_step(landscape: &Landscape<'_>, here: &Iterate) -> Option<Iterate> {
    let ([Point::Symplectic(point)], [Block::TwoSided { extent, source, .. }]) =
        (here.position.points.as_slice(), landscape.metric.blocks.as_slice())
    else {
        return None;
    };
    let (x, metric, gradient) = (&*point.x, &point.metric, &here.evaluation.gradients[0]);
    let multiple = metric.exact_multiple().unwrap_or(1.0);
    let step = metric.solve_right(metric.solved_left(gradient.as_ref())) * Scale(-0.5 / multiple);
    if -inner(gradient, &step) <= multiple * (NEAR * extent).powi(2) {
        return None;
    }
    let minimum = x + step;
    if two_sided_defect(minimum.as_ref()) > NEAR {
        return None;
    }
    let projected = point.project(minimum)?;
    let way = &projected - x;
    let predicted = inner(gradient, &way) + multiple * metric.square(way.as_ref());
    if predicted >= 0.0 {
        return None;
    }
    let own = (*source == Source::Own).then(|| landscape.task.loss.metric(0, projected.as_ref()));
    let reached =
        Position { points: vec![Point::Symplectic(point.moved_to(projected, own.flatten())?)] };
    let there = Iterate::evaluate(&landscape.task, &landscape.metric, (reached, None))?;
    (there.loss() - here.loss() <= HELD * predicted).then_some(there)
}
