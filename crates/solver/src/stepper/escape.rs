//! A step away from a point at which the gradient cannot be trusted to show the way: a saddle, or a kink.

use symparam_core::Random;
use symparam_core::linalg::axpy;

use crate::landscape::{Iterate, Landscape};
use crate::search::Line;

/// The relative size of the step: enough for a saddle's downward curvature to show far above
/// rounding, and within the basin of most minima.
pub(super) const ESCAPE: f64 = 0.03;
/// Where the loss is undefined, the step is cut to this share, at most this many times.
const RETREAT: (f64, usize) = (0.1, 6);

/// An iterate at about this relative distance, in a random direction along which the loss varies.
pub(super) fn displace(
    landscape: &Landscape<'_>,
    from: &Iterate,
    size: f64,
    random: &mut Random,
) -> Option<Iterate> {
    let along = |direction: &[f64]| {
        let ray = landscape.ray(from, direction).straightened();
        let lengths =
            std::iter::successors(Some(size / ray.size()), |length| Some(-RETREAT.0 * length));
        lengths.take(RETREAT.1).find_map(|length| ray.at(length))
    };
    let probe = along(&landscape.scatter(from, random))?;
    // The change of the gradient has no part along which the loss is flat.
    let mut variation = probe.gradient.clone();
    axpy(&mut variation, -1.0, &from.gradient);
    landscape.metric.precondition(&from.position, &mut [&mut variation]);
    from.face.project(&mut variation);
    along(&variation).or(Some(probe))
}
